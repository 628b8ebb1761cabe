import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from ctglm import Standard
from tests.helpers import assert_digits, assert_within, poisson

AGES = np.arange(20, 50, 5)
XIE = Standard.named("xie")


def simulated(standard, M, m, years=20_000, seed=0):
    rates = standard.rate(M, m, AGES, AGES + 5)
    births = years * rates if seed is None else np.random.default_rng(seed).poisson(years * rates)
    dims = ("population", "age")
    return xr.Dataset(
        {"births": (dims, births), "exposure": (dims, years + 0 * rates)}, {"age": AGES}
    )


def test_sumarnos_curve(natural):
    fit = ctglm.fit_natural_standard(natural)
    assert list(fit.params.index) == ["a", "b", "c", "d"] and fit.df == 47
    assert_digits([*fit.params, fit.deviance], "0.88847 29.8747 14.7714 0.019573 254.91")
    fit = ctglm.fit_natural_standard(natural[::-1], reference="Hutterites A", reference_M=1.229)
    assert_digits(fit.params["a"], "0.723")
    printed = "1.229 1.218 1.101 1.060 1.035 0.986 0.929 0.913 0.843 0.781"
    assert_within(fit.populations["M"][::-1], printed, 0.001)


def test_xies_free_n(natural):
    fit = ctglm.fit_natural_standard(natural, form="free", reference_M=1.229)
    assert_within(
        fit.populations["M"], "1.229 1.219 1.101 1.059 1.035 0.990 0.930 0.914 0.843 0.780", 0.001
    )
    assert_digits([fit.deviance, fit.df], "229.39 45")
    formula = "births ~ 0 + C(age_start) + C(population, Treatment('Hutterites A'))"
    glm = smf.glm(
        formula, natural, exposure=natural["exposure"], family=sm.families.Poisson()
    ).fit()
    assert_allclose(fit.bse / fit.params, glm.bse[:6], rtol=1e-5)


def test_curves_by_least_squares():
    years = ctglm.datasets.load("single_year_standard")
    fit = ctglm.fit_standard_curve(years, "n", age="age", width=0)
    assert_digits(100 * fit.relative_error, "1.81")
    assert_digits(100 * (years["n_curve"] - years["n"]).abs().sum() / years["n"].sum(), "2.1")
    v = Standard.named("sumarno").means(AGES, AGES + 5)[1]
    assert_digits(100 * np.abs(v - XIE.v(AGES)).sum() / np.abs(XIE.v(AGES)).sum(), "6.87")
    fit = ctglm.fit_standard_curve(pd.DataFrame({"age": AGES, "v": v}), "v", age="age", width=5)
    assert_allclose(fit.params, [0.903, 7.40, 15.21])
    fit = ctglm.fit_standard_curve(
        pd.DataFrame({"age": AGES, "v": XIE.v(AGES)}), "v", age="age", width=5
    )
    errors = [x - XIE.v(AGES) for x in (fit.standard.means(AGES, AGES + 5)[1], v)]
    assert errors[0] @ errors[0] <= errors[1] @ errors[1]


def test_simulated_tables_return_their_n():
    M = np.linspace(1, 0.6, 8)
    fit = ctglm.fit_natural_standard(simulated(Standard.named("sumarno"), M, 0 * M))
    assert_allclose((fit.params - [0.888474, 29.87466, 14.77141, 0.0195729]) / fit.bse, 0, atol=3)
    fit = ctglm.fit_natural_standard(simulated(XIE, M, 0 * M), form="free")
    assert_allclose((fit.params - XIE.n(AGES)) / fit.bse, 0, atol=3)


def test_simulated_tables_return_their_v_with_honest_errors():
    rng = np.random.default_rng(0)
    M, m = rng.uniform(0.5, 1, 15), rng.uniform(0.1, 1.6, 15)
    exact = ctglm.fit_control_standard(simulated(XIE, M, m, seed=None), anchor=(30, -0.717))
    assert_allclose(exact.params, XIE.v(AGES), atol=1e-7)
    assert_allclose(exact.populations[["M", "m"]].T, [M, m], rtol=1e-6)
    fits = [ctglm.fit_control_standard(simulated(XIE, M, m, seed=seed)) for seed in range(100)]
    assert_allclose(
        np.std([fit.params for fit in fits], axis=0), fits[0].bse, rtol=0.25, atol=1e-12
    )
    assert fits[0].df == 90 - 30 - 4


def test_arithmetic_means():
    M, m = np.array([0.8, 1.0, 1.2]), np.array([0.5, 1.0, 1.5])
    fit = ctglm.fit_mean_standard(
        simulated(XIE, M, 0 * m, seed=None), simulated(XIE, M / 2, m, seed=None)
    )
    assert_allclose(fit.params, [*XIE.n(AGES), *XIE.v(AGES)], atol=1e-12)
    assert_allclose(fit.populations["m"], m)
    assert_allclose(fit.bse.iloc[0], 0.46 * 0.2 / np.sqrt(3))


def test_the_models_accept_each_estimate(natural, brostrom):
    years = ctglm.datasets.load("single_year_standard")
    fits = {
        "sumarno": ctglm.fit_natural_standard(natural),
        "xie": ctglm.fit_control_standard(
            simulated(XIE, np.ones(2), np.array([0.5, 1]), seed=None)
        ),
    }
    for name, fit in fits.items():
        own, published = (poisson("births ~ 1", brostrom, standard=s) for s in (fit.standard, name))
        assert_allclose(own.params, published.params, atol=1e-4)
    for fit in (
        ctglm.fit_natural_standard(natural, form="free", control="xie"),
        ctglm.fit_mean_standard(natural),
        ctglm.fit_standard_curve(years, "n", age="age", width=1, other="coale_trussell"),
    ):
        assert (
            abs(poisson("births ~ 1", brostrom, standard=fit.standard).params.iloc[1] - 0.37) < 0.1
        )
        assert "Relative error" in repr(fit)


def test_tables_that_cannot_identify_a_standard(natural):
    with pytest.raises(ValueError, match="cannot identify"):
        ctglm.fit_natural_standard(natural.query("age_start < 35"))
    with pytest.raises(ValueError, match="leave a gap"):
        ctglm.fit_natural_standard(natural.query("age_start != 35"))
    with pytest.raises(ValueError, match="Did you mean 'Hutterites A'"):
        ctglm.fit_natural_standard(natural, reference="Hutterite A")
