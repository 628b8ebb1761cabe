"""Each shortcut for large data gives what the plain calculation gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ctglm import CoaleTrussellNB, CoaleTrussellPoisson, SurveyDesign
from ctglm.core.groups import combined, distinct
from ctglm.models.coale_trussell.likelihoods import PoissonBirths
from ctglm.models.engine.likelihood import OptimiserOptions, PatternTotals
from ctglm.models.inference import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
DESIGN = SurveyDesign("weight", "stratum", "psu")


@pytest.fixture
def rows(episodes):
    """Synthetic episodes with a 0-1 number, a continuous one, and a few large PSUs."""
    x = np.random.default_rng(0).normal(size=len(episodes))
    urban, psu = (episodes["residence"] == "urban").astype(int), episodes["woman"] % 40
    return episodes.assign(urban=urban, x=x, psu=psu, stratum=psu % 4)


def assert_same(found, expected):
    assert_allclose(found.params, expected.params, rtol=0, atol=1e-10)
    assert_allclose(found.bse, expected.bse, rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("births ~ x + urban + education | urban + x", [1, 1]),
        ("births ~ urban * x | education:urban", [2, 0]),
        ("births ~ urban + years | x", [1, 1]),
    ],
)
def test_a_0_1_number_is_held_once_for_each_group(monkeypatch, rows, formula, columns):
    monkeypatch.setattr("ctglm.models.formulas.formula._MANY_ROWS", np.inf)
    expected = CoaleTrussellPoisson.from_formula(formula, rows, design=DESIGN).fit()
    monkeypatch.setattr("ctglm.models.formulas.formula._MANY_ROWS", 0)
    fit = CoaleTrussellPoisson.from_formula(formula, rows, design=DESIGN).fit()
    assert [block.dense.shape[1] for block in fit.model.problem.design.blocks] == columns
    assert_same(fit, expected)
    assert_array_equal(fit.exog, expected.exog)
    assert_allclose(fit.predict(rows), expected.predict(rows))


@pytest.mark.parametrize("formula", ["births ~ x + education | x", "births ~ x + years | duration"])
def test_some_rows_of_a_design_have_the_cross_product_of_their_matrix(rows, formula):
    model = CoaleTrussellPoisson.from_formula(formula, rows, design=DESIGN)
    whole, rng = model.problem.design, np.random.default_rng(1)
    # The first group loses all its rows.
    some = np.flatnonzero(
        (rng.random(len(whole.group)) < 0.5) & (whole.group >= whole.group[-1] / 3)
    )
    (a, b), weight = whole.matrices(some), rng.random(len(some))
    found = whole.take(some).hessian({(0, 0): weight, (0, 1): weight, (1, 1): weight})[0]
    assert_allclose(found, (np.hstack([a, b]).T * weight) @ np.hstack([a, b]), atol=1e-8)


def test_a_fit_by_series_is_the_fit_by_cells(monkeypatch, rows):
    monkeypatch.setattr("ctglm.models.coale_trussell.likelihoods._MANY_CELLS", 0)
    model = CoaleTrussellPoisson.from_formula("births ~ education | residence", rows, design=DESIGN)
    objective, start = model.problem.objective, model.problem.start()[None]
    expected = objective.newton(start, OptimiserOptions())
    monkeypatch.setattr(PoissonBirths, "terms", None)
    found = objective.maximise(start)
    assert_allclose(found.params, expected.params, rtol=0, atol=1e-10)
    assert_allclose(found.inverse, expected.inverse, rtol=0, atol=1e-10)


def test_each_psus_series_add_up_even_where_m_is_beyond_their_range(rows):
    model = CoaleTrussellPoisson.from_formula("births ~ 1 | residence", rows, design=DESIGN)
    problem, psu = model.problem, rows["psu"].to_numpy()
    factor = np.random.default_rng(2).integers(0, 3, psu.max() + 1).astype(float)
    quick, slow = bootstrap._objectives(problem, psu)(factor), problem.reweighted(factor[psu])
    assert isinstance(quick.likelihood, PatternTotals)
    for params in np.array([[[-1, 1, 0.2]], [[-1, 1, 5]]]):
        pairs = zip(quick.evaluate(params), slow.objective.evaluate(params), strict=True)
        for found, expected in pairs:
            assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("family", [CoaleTrussellPoisson, CoaleTrussellNB])
@pytest.mark.parametrize("formula", ["births ~ residence | residence", "births ~ education | x"])
def test_the_bootstrap_refits_all_the_rows_with_each_draws_weights(rows, family, formula):
    fit = family.from_formula(formula, rows, design=DESIGN).fit()
    problem, rng = fit.model.problem, np.random.default_rng(3)
    draws = (problem.reweighted(problem.observations.sample.resample(rng)) for _ in range(5))
    expected = [draw.objective.maximise(fit.params.to_numpy()[None]).params[0] for draw in draws]
    assert_allclose(fit.bootstrap(5, rng=3)[2], expected, rtol=0, atol=1e-9)


def test_codes_of_many_rows_have_no_gaps_and_leave_the_key_alone():
    key = np.random.default_rng(4).integers(0, 50_000, 100_000)
    before, (codes, example) = key.copy(), distinct([key], len(key), sort=True)
    assert_array_equal(codes, np.unique(key, return_inverse=True)[1])
    assert_array_equal(key[example][codes], before)
    assert_array_equal(combined([key], len(key))[0], before)
