"""Tests of fit and of dispersion, under a true model and a false one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import misfitting, poisson

SUMARNO = ctglm.Standard.named("sumarno")


def rows(women, seed, frailty=0.0, standard=SUMARNO):
    """Five synthetic years of each woman's life."""
    rng, woman = np.random.default_rng(seed), np.repeat(np.arange(women), 5)
    start = rng.integers(20, 46, women)[woman] + np.tile(np.arange(5), women)
    mu = standard.rate(0.7, 0.5, np.arange(20, 50), np.arange(21, 51))[start - 20]
    mu *= rng.gamma(1 / frailty, frailty, women)[woman] if frailty else 1
    columns = {"woman": woman, "age_start": start, "age_end": start + 1, "exposure": 1.0}
    return pd.DataFrame({**columns, "births": rng.poisson(mu), "x": rng.normal(size=women)[woman]})


def test_coale_mcneil_does_not_subtract_parameters_that_its_cells_pool_over():
    pvalues, law = [], ctglm.CoaleMcNeilDistribution(21, 4.5)
    for seed in range(25):
        rng = np.random.default_rng(seed)
        age, event = rng.integers(20, 50, 3000), np.floor(law.rvs(3000, rng))
        event[(event > age) | (rng.random(3000) > 0.9)] = np.nan
        data = pd.DataFrame(
            {"event_age": event, "current_age": age, "area": rng.integers(0, 34, 3000)}
        )
        fit = ctglm.CoaleMcNeil.from_formula("event_age ~ C(area)", data).fit().goodness_of_fit()
        pvalues.append(fit.pearson_pvalue)
    assert fit.df == fit.by_cohort["df"].sum() - 3
    assert 0.35 < np.mean(pvalues) < 0.65


def test_coale_trussell_does_not_either():
    formula = "births ~ bs(x, df=6) | bs(x, df=6)"
    fits = [poisson(formula, rows(3000, seed)).goodness_of_fit() for seed in range(40)]
    assert 0.4 < np.mean([fit.deviance_pvalue for fit in fits]) < 0.6
    assert 24 - 14 < fits[0].df < 24 - 2


def test_sparse_cells_give_no_p_value():
    fit = poisson("births ~ C(woman % 30)", rows(300, 0))
    goodness = fit.goodness_of_fit(step=1)
    assert np.isnan(goodness.deviance_pvalue) and "too few for a p-value" in goodness.notes[-1]


def test_alpha_fitted_to_a_table_leaves_no_test_of_fit(natural):
    goodness = ctglm.CoaleTrussellNB.from_formula("births ~ 1", natural).fit().goodness_of_fit()
    assert np.isnan(goodness.pearson_pvalue) and "alpha was fitted" in goodness.notes[-1]


@misfitting
def test_overdispersion_is_variation_between_women():
    def pvalues(surveys, **options):
        return np.array(
            [
                poisson("births ~ 1", rows(600, s, **options)).overdispersion()["pvalue"]
                for s in range(surveys)
            ]
        )

    assert ((pvalues(40, frailty=0.5) < 0.05).mean(axis=0) > 0.95).all()
    assert ((pvalues(300) < 0.05).mean(axis=0) < 0.09).all()
    wrong = poisson("births ~ 1", rows(60_000, 0), standard="coale_trussell")
    assert wrong.goodness_of_fit().deviance_pvalue < 1e-6
    table = wrong.overdispersion()
    assert abs(table.loc["pearson", "ratio"] - 1) < 0.03 and (table["pvalue"] > 0.01).all()


def test_last_births_cannot_show_variation_between_women(survey):
    episodes = ctglm.last_birth(survey, marital=True).drop(columns=["weight", "stratum", "psu"])
    with pytest.warns(ctglm.DataWarning, match="two births"):
        assert poisson("births ~ 1", episodes).overdispersion()["pvalue"].isna().all()


def test_alpha_is_tested_and_bounded_on_one_side():
    data = rows(300, 3, frailty=0.2)
    fit = ctglm.CoaleTrussellNB.from_formula("births ~ 1", data).fit()
    assert 0 < fit.params["alpha"] < 1.96 * fit.bse["alpha"]
    assert fit.conf_int().loc["alpha", 0] == 0 == fit.to_frame().loc["alpha", "lower"]
    pvalue = fit.overdispersion().loc["likelihood_ratio", "pvalue"]
    fit.remove_data()
    assert_allclose(fit.pvalues["alpha"], pvalue)


def test_current_status_asks_what_spaced_ages_cover():
    law, age = ctglm.CoaleMcNeilDistribution(25, 5), np.arange(15, 50, 5)
    share = 0.9 * law.cdf(age[:, None] + np.arange(0.5, 5)).mean(axis=1)
    table = pd.DataFrame({"age": age, "women": 10_000, "married": np.rint(10_000 * share)})
    options = {"sample": "status", "current_age": "age", "counts": "women"}
    with pytest.raises(ValueError, match="Pass width=5"):
        ctglm.CoaleMcNeil.from_formula("married ~ 1", table, **options)
    fits = [
        ctglm.CoaleMcNeil.from_formula("married ~ 1", table, width=w, **options).fit()
        for w in (5, 1)
    ]
    assert_allclose(fits[0].params.iloc[0], 25, atol=0.005)
    assert fits[1].params.iloc[0] < 23.5
