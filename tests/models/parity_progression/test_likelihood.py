import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ctglm
from tests.helpers import (
    assert_derivatives,
    birth_before,
    linearised_covariance,
    misfitting,
    progression,
    unweighted,
)

FORMULA = "months ~ residence + I(age - 25) | residence + parity | residence"
WAIT_DISTRIBUTIONS = {"lognormal": stats.norm, "loglogistic": stats.logistic}


@pytest.fixture(scope="module")
def rows(lives):
    return unweighted(ctglm.birth_intervals(lives, window=96)).iloc[:1500]


@pytest.mark.parametrize("distribution", WAIT_DISTRIBUTIONS)
@pytest.mark.parametrize("sterility", [None, 41, 37.5, "free"])
def test_the_likelihood_is_the_sum_over_months(rows, sterility, distribution):
    model = ctglm.ParityProgression.from_formula(
        FORMULA, rows, baseline=False, sterility=sterility, distribution=distribution
    )
    params = np.array([3.6, -0.1, 0.01, -2, 0.3, 0.4, -0.6, 0.1, *[43.0] * (sterility == "free")])
    rural, at = (rows["residence"] == "rural").to_numpy(), np.arange(len(rows))
    eta = 3.6 - 0.1 * rural + 0.01 * (rows["age"] - 25), -2 + 0.3 * rural + 0.4 * rows["parity"]
    age = 43 if sterility == "free" else sterility
    B = birth_before(*eta, 0.1 * rural - 0.6, rows["age"], age, WAIT_DISTRIBUTIONS[distribution])
    now, then, entered = (B[at, t] for t in (rows["months"], rows["months"] + 1, rows["entry"]))
    literal = np.log(np.where(rows["closed"], then - now, 1 - now) / (1 - entered))
    assert_allclose(model.loglikeobs(params), literal, atol=1e-5)
    assert_derivatives(model, params)


def true_intervals(n, seed, sterility):
    """Synthetic intervals from the model, each seen for a random time."""
    rng = np.random.default_rng(seed)
    x, age = rng.integers(0, 2, n), rng.uniform(17, 42, n)
    wait = np.floor(6.5 + np.exp(3.5 + 0.3 * x + 0.6 * rng.normal(size=n)))
    sterile_at = sterility + 3 * special.logit(
        1 - rng.random(n) * special.expit((sterility - age) / 3)
    )
    wait[(rng.random(n) < special.expit(-1.5 + 0.8 * x)) | (age + wait / 12 > sterile_at)] = np.inf
    seen = np.ceil(rng.random(n) * 12 * (50 - age))
    return pd.DataFrame(
        {"x": x, "age": age, "months": np.minimum(wait, seen), "closed": wait < seen}
    )


def test_the_truth_is_recovered_with_the_age_of_sterility():
    data = true_intervals(30_000, 0, 39)
    fit = progression("months ~ x | x", data, baseline=False, sterility="free")
    assert_allclose((fit.params - [3.5, 0.3, -1.5, 0.8, np.log(0.6), 39]) / fit.bse, 0, atol=3)
    assert fit.goodness_of_fit().deviance_pvalue > 0.01
    wrong = progression("months ~ x | x", data, baseline=False, sterility=43)
    assert fit.compare_lr_test(wrong)[1] < 1e-6
    longer = progression(
        "months ~ x | x", data, baseline=False, sterility=39, distribution="loglogistic"
    )
    assert longer.goodness_of_fit().deviance_pvalue < 1e-6
    with pytest.raises(ValueError, match="not a special case"):
        fit.compare_lr_test(longer)


@misfitting
def test_survey_errors_are_the_textbook_sandwich(lives):
    rows = ctglm.birth_intervals(lives)
    fit = progression(FORMULA, rows, design=lives.design)
    bread = np.linalg.inv(fit.model.hessian(fit.params))
    meat = linearised_covariance(fit.model.score_obs(fit.params), rows["stratum"], rows["psu"])
    assert_allclose(fit.cov_params(), bread @ meat @ bread, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@misfitting
def test_cutting_an_interval_in_two_changes_nothing(rows, seed):
    rng = np.random.default_rng(seed)
    cut = rng.integers(rows["entry"], rows["months"] + 1)
    halves = pd.concat([rows.assign(months=cut, closed=False), rows.assign(entry=cut)])
    whole, split = (
        progression(FORMULA, x.drop(columns="woman"), baseline=False) for x in (rows, halves)
    )
    assert_allclose(split.params, whole.params, atol=1e-7)
    assert split.llf == pytest.approx(whole.llf)


def test_arrays_give_the_formulas_fit(rows):
    x = np.column_stack([np.ones(len(rows)), rows["residence"] == "rural"])
    given = {name: rows[name] for name in ("closed", "entry", "age")}
    fit = ctglm.ParityProgression(rows["months"], x, x, x, **given).fit()
    same = progression("months ~ residence | residence | residence", rows, baseline=False)
    assert_allclose(fit.params, same.params)
    found = fit.predict(x[:3], "share_stopping", exog_stop=x[:3], exog_spread=x[:3])
    assert_allclose(found, same.predict(which="share_stopping")[:3])
