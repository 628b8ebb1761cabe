"""Laplace's likelihood, against glmmTMB, dense algebra, quadrature and the truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import ctglm
from ctglm import CoaleMcNeil, CoaleTrussellNB, CoaleTrussellPoisson
from ctglm.models.engine.likelihood import Mergeable
from tests.helpers import assert_within, poisson

BOTH = "births ~ urban + (1 | district) | urban + (1 | district)"


def test_mexico_against_glmmtmb(mexico):
    episodes = ctglm.lexis(mexico, window=60, ages=(20, 50)).drop(columns="weight")
    episodes = episodes.rename(columns={"stratum": "area", "psu": "cluster"})
    options = {"standard": "coale_trussell", "all_women": True}
    one = poisson("births ~ (1 | area)", episodes, **options)
    assert_within([*one.params, *one.bse[:2]], "-1.20156 0.82530 0.16678 0.01371 0.01584", 1e-4)
    two = poisson("births ~ (1 | area) | (1 | area)", episodes, **options)
    assert_within(two.params, "-1.20094 0.83323 0.18524 0.16518 0.440", 1e-3)
    assert_within([*two.bse[:2], two.llf - one.llf], "0.01476 0.01984 11.662", 1e-3)
    with pytest.warns(ctglm.BoundaryWarning, match="sd:cluster:logM is on the boundary"):
        three = poisson("births ~ (1 | area) + (1 | cluster) | (1 | area)", episodes, **options)
    assert list(three.params.index[2:]) == [
        "sd:area:logM",
        "sd:area:m",
        "corr:area:logM:m",
        "sd:cluster:logM",
    ]
    assert_allclose(three.params, [*two.params, 0], atol=1e-3)
    assert list(three.boundary) == [False] * 5 + [True]


def test_nested_and_crossed_effects_against_dense_algebra(rows):
    rows = rows[rows["district"] < 1400].assign(
        cohort=lambda x: x["woman"] % 9, x=lambda x: x["years"] / 10
    )
    formula = "births ~ (1 + x | district) + (1 | cluster) + (1 | cohort) | (1 | cohort)"
    model = CoaleTrussellPoisson.from_formula(
        formula, rows, standard="coale_trussell", correlated=False
    )
    params = np.array([-0.6, 0.8, 0.2, 0.1, 0.15, 0.1, 0.3])
    age, y = rows["age_start"].to_numpy(), rows["births"].to_numpy()
    v, x = model.standard.v(age), rows["x"].to_numpy()
    columns = [("district", 1), ("district", x), ("cluster", 1), ("cohort", 1), ("cohort", v)]
    Z = np.hstack(
        [
            sd * pd.get_dummies(rows[k]).to_numpy() * np.reshape(z, (-1, 1))
            for sd, (k, z) in zip(params[2:], columns, strict=True)
        ]
    )
    u, fixed = (
        np.zeros(Z.shape[1]),
        rows["exposure"].to_numpy() * model.standard.n(age) * np.exp(-0.6 + 0.8 * v),
    )
    for _ in range(8):
        mu = fixed * np.exp(Z @ u)
        information = Z.T * mu @ Z + np.eye(len(u))
        u += np.linalg.solve(information, Z.T @ (y - mu) - u)
    expected = stats.poisson.logpmf(y, mu).sum() - u @ u / 2 - np.linalg.slogdet(information)[1] / 2
    assert_allclose(model.loglike(params), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "terms",
    [
        "(1 + years | district) + (1 | psu) | (1 | district)",
        "(1 | province / district) + (1 | cohort) | (1 | cohort)",
        "urban + (1 | woman) + (1 | district) + (1 | cohort)",
    ],
)
@pytest.mark.parametrize("family", [CoaleTrussellPoisson, CoaleTrussellNB])
def test_the_gradient_under_weights(districts, weighted, terms, family):
    rows = weighted[weighted["woman"] % 8 == 0].assign(
        cohort=lambda x: x["woman"] % 9, years=lambda x: x["years"] / 9
    )
    model = family.from_formula(f"births ~ {terms}", rows, design=districts.design)
    optimiser, size = model.multilevel.optimiser(), model.multilevel.laplace.structure.size
    x = np.random.default_rng(0).uniform(0.1, 0.5, model.nparams)
    numeric = approx_fprime(x, lambda x: optimiser.at(x, np.zeros(size)).value, 1e-4, centered=True)
    assert_allclose(optimiser.at(x, np.zeros(size)).gradient, numeric, rtol=1e-4, atol=1e-3)


def test_errors_are_those_of_the_likelihoods_curvature(rows):
    fit = poisson(BOTH, rows)
    expected = np.sqrt(
        np.diag(np.linalg.inv(-approx_hess(fit.params.to_numpy(), fit.model.loglike, 1e-3)))
    )
    assert_allclose(fit.bse, expected, rtol=2e-3)


def test_series_in_m_are_the_rows_own_likelihood(rows):
    problem = CoaleTrussellPoisson.from_formula(BOTH, rows).problem
    profile = problem.observations.groupings.terms[0].codes[problem.cells.example]
    eta, given = (
        [np.linspace(-2, 0, 120), np.linspace(-3, 6, 120)],
        (profile, problem.objective.weight),
    )
    fast, plain = (
        problem.likelihood.for_patterns(*given)(eta),
        Mergeable.for_patterns(problem.likelihood, *given)(eta),
    )
    for found, expected in zip(
        *([x.value, *x.first, *x.second.values()] for x in (fast, plain)), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-8)


def test_a_womans_frailty_is_integrated_and_recovered(rows):
    rng, standard = np.random.default_rng(1), ctglm.Standard.named("xie")
    age, woman = rows["age_start"].to_numpy(), pd.factorize(rows["woman"])[0]
    mean = rows["exposure"].to_numpy() * standard.n(age) * np.exp(-0.5 + standard.v(age))
    y = rng.poisson(mean * np.exp(rng.normal(0, 0.4, woman.max() + 1))[woman])
    fit = poisson("births ~ (1 | woman)", rows.assign(births=y), standard="xie")
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    each = [np.bincount(woman, stats.poisson.logpmf(y, mean * np.exp(0.4 * x))) for x in nodes]
    exact = special.logsumexp(each, 0, (weights / weights.sum())[:, None]).sum()
    assert_allclose(fit.model.loglike([-0.5, 1, 0.4]), exact, atol=0.01)
    assert (np.abs(fit.params - [-0.5, 1, 0.4]) < 2.5 * fit.bse).all()


def test_the_search_leaves_a_false_boundary(rows):
    fit = poisson(BOTH, rows)
    for sds in ([0, 0, 0], [0.2, 0, 0], [0.2, 0.2, 1]):
        assert_allclose(fit.model.fit([*fit.params[:4], *sds]).params, fit.params, atol=2e-3)
    with pytest.warns(Warning, match="did not converge"):
        assert not fit.model.fit(maxiter=0).converged


@pytest.mark.filterwarnings("ignore:corr.* is on the boundary")
def test_variances_are_recovered_under_sumarno_with_informative_weights():
    found = {"design": [], "none": []}
    for seed in range(4):
        made = ctglm.datasets.simulate_districts(300, seed=seed, sd_psu=0.25, informative=0.6)
        survey = ctglm.read_dhs(made.data, keep=["district", "urban"])
        episodes = ctglm.lexis(survey, window=60, marital=True)
        level = np.log(made.truth["M"]) - made.truth["effect_logM"] - 0.25**2 / 2
        true = [level[made.truth["urban"] == 0].iloc[0], 0.7, 0.185, 0.165]
        names = ["logM:Intercept", "m:Intercept", "sd:district:logM", "sd:district:m"]
        found["design"].append(poisson(BOTH, episodes, design=survey.design).params[names] - true)
        found["none"].append(
            poisson(BOTH, episodes.drop(columns=["weight", "stratum", "psu"])).params[names] - true
        )
    assert (np.abs(np.mean(found["design"], axis=0)) < 0.04).all()
    assert np.mean(found["none"], axis=0)[0] > 0.15


def test_coale_mcneil_recovers_the_spread_of_districts(districts):
    unions = ctglm.first_event(districts, "union")
    model = CoaleMcNeil.from_formula(
        "event_age ~ urban + (1 | district)", unions, design=districts.design
    )
    fit = model.fit()
    true = pd.Series({"mean:Intercept": 20.5, "mean:urban": 2, "sd:district:mean": 1})
    assert ((fit.params[true.index] - true).abs() < 2.5 * fit.bse[true.index]).all()
    assert fit.effects("district")["mean"].std() > 1


@pytest.mark.filterwarnings("ignore:.* is on the boundary")
def test_a_slope_on_the_calendar_year_needs_no_centring(rows):
    fits = [
        poisson("births ~ x + (1 + x | district)", rows.assign(x=rows["years"] + k))
        for k in (0, 2000)
    ]
    assert_allclose(fits[0].llf, fits[1].llf, atol=0.01)
