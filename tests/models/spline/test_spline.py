import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import ctglm
from ctglm import QuadraticSpline, fit_quadratic_spline
from tests.helpers import assert_digits

BPS = {"R": 0.13056, "alpha": 13.42, "P": 26.45, "H": 36.36}
AGES = np.arange(15, 50, 5)
RATES = ctglm.datasets.load("bps_asfr")["asfr"]


def test_bps_table_6_2():
    table, spline = ctglm.datasets.load("bps_spline"), QuadraticSpline(**BPS)
    means = 1000 * spline.rate(table["age_start"], table["age_end"], average="quarters")
    assert_digits(means, " ".join(f"{x:.3f}" for x in table["mean"]))
    fit = fit_quadratic_spline(RATES, AGES, average="quarters", fixed=BPS)
    assert_digits(
        [1000 * fit.rate(10, 15), 100 * fit.relative_error, 1e6 * fit.sse], "0.272 4.01 70.4"
    )


def test_least_squares_on_bps_table_6_1():
    fit = fit_quadratic_spline(RATES, AGES)
    assert list(fit.params.index) == ["R", "alpha", "P", "H"]
    assert_digits(fit.params, "0.13476 12.717 27.040 36.037")
    assert_digits([100 * fit.relative_error, 1000 * fit.rate(10, 15)], "2.23 0.857")
    profile = fit.alpha_profile([12, fit.params["alpha"], 14])
    assert profile["rate"].is_monotonic_decreasing and profile["sse"].argmin() == 1
    assert len(fit.plot().lines) == 2


@pytest.mark.parametrize(("P", "H", "beta"), [(26, 36, 50), (24, 28, 40), (25, 46, 53)])
def test_the_five_conditions(P, H, beta):
    spline = QuadraticSpline(0.2, 14, P, H)
    assert_allclose(spline.rate([10, 14, P, H, beta, 60]), [0, 0, 0.2, 0.1, 0, 0], atol=1e-12)
    assert_allclose(spline.rate([P - 1e-4, beta - 1e-4]), [0.2, 0], atol=1e-9)
    assert_allclose(
        spline.rate(12, 55) * 43, integrate.quad(spline.rate, 12, 55, limit=200)[0], rtol=1e-7
    )


def schedules(seed, n, noise, ages=AGES, width=5):
    rng = np.random.default_rng(seed)
    P = rng.uniform(20, 32, n)
    truth = np.column_stack(
        [rng.uniform(0.08, 0.3, n), rng.uniform(11, 17, n), P, P + rng.uniform(4, 15, n)]
    )
    rates = QuadraticSpline(*truth.T).rate(ages, ages + width)
    return truth, np.abs(rates * rng.lognormal(0, noise, rates.shape))


def test_many_populations_in_single_years():
    ages = np.arange(12, 50)
    truth, rates = schedules(0, 12, 0, ages, 1)
    cube = xr.DataArray(rates.reshape(3, 4, -1), {"a": list("xyz"), "b": range(4), "age": ages}).T
    fit = fit_quadratic_spline(cube)
    assert_allclose(fit.params.swaplevel().sort_index(), truth, rtol=1e-5)


def test_the_optimum_is_global():
    _, rates = schedules(1, 12, 0.15)
    fit = fit_quadratic_spline(pd.DataFrame(rates), AGES)
    for observed, sse in zip(rates, fit.sse, strict=True):

        def error(x, observed=observed):
            means = QuadraticSpline(x[0], x[1], x[1] + x[2], x[1] + x[2] + x[3]).rate(
                AGES, AGES + 5
            )
            return ((means - observed) ** 2).sum(axis=-1)

        bounds = [(0, 0.6), (5, 22), (1, 22), (1, 22)]
        options = {
            "seed": 0,
            "tol": 1e-7,
            "vectorized": True,
            "updating": "deferred",
            "polish": False,
        }
        assert sse <= optimize.differential_evolution(error, bounds, **options).fun * (1 + 1e-5)


def test_bad_rates():
    with pytest.raises(ValueError, match="in 7 cells.*per 1,000"):
        fit_quadratic_spline(RATES * 1000, AGES)
    with pytest.raises(ValueError, match="width=1"):
        fit_quadratic_spline(RATES, range(20, 27))
    with pytest.warns(ctglm.DataWarning, match="1 population with missing rates"):
        fit = fit_quadratic_spline([RATES, RATES * np.nan], AGES)
    assert list(fit.rate(10, 15).isna()) == [False, True]
