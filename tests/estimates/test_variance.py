"""The layer for estimates, against R's survey, the textbook formula and its own other sources."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import ctglm
from ctglm.core.groups import totals
from ctglm.estimates.delta import LOG
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.estimates.estimate import Estimate, result_table, stacked
from ctglm.estimates.linearisation import PsuSums
from ctglm.estimates.psu_totals import PsuTotals
from ctglm.estimates.sample import Domains
from ctglm.estimates.survey import draw
from ctglm.estimates.variance import design_variance, jacobians
from tests.helpers import linearised_covariance


def ratios(sums):
    return sums[:, :-1] / sums[:, -1:]


def ratio_estimate(domains, columns, method="linearised"):
    values = np.column_stack(columns) * domains.sample.weight[:, None]
    unit_totals = totals(domains.unit, values, domains.units)
    return design_variance(domains, unit_totals, method).estimate(ratios)


@pytest.fixture(scope="module")
def women(shared):
    return pd.read_stata(shared / "dhs_model" / "ZZIR62FL.DTA", convert_categoricals=False)


@pytest.fixture(scope="module")
def domains(women):
    return Domains(draw(ctglm.SurveyDesign("v005", "v022", "v021"), women))


def test_a_mean_a_share_and_a_ratio_match_r(women, domains):
    # survey 4.1.1, with survey.lonely.psu = "adjust": svymean and svyratio.
    means = ratio_estimate(domains, [women["v201"], women["v025"] == 1, np.ones(len(women))])
    assert_allclose(means.value, [[2.769343379433, 0.451131543576]], rtol=1e-10)
    expected = [[0.00465996849664, -0.00113516698905], [-0.00113516698905, 0.000696576879952]]
    assert_allclose(means.covariance[0], expected, rtol=1e-9)
    assert means.distribution.df == 190
    ratio = ratio_estimate(domains, [women["v201"], women["v012"]])
    assert_allclose(
        [ratio.value, ratio.se], [[[0.09789275832389]], [[0.00237429467142]]], rtol=1e-9
    )


def test_woodruffs_interval_for_a_median_matches_r(women, domains):
    age, weight = women["v012"].to_numpy(), domains.sample.weight
    order = np.argsort(age)

    def quantile(p):
        return age[order][np.searchsorted(np.cumsum(weight[order]) / weight.sum(), p)]

    share = ratio_estimate(domains, [age <= quantile(0.5), np.ones(len(age))])
    assert [quantile(0.5), *quantile(np.ravel(share.bounds()))] == [27, 27, 28]


@pytest.mark.parametrize("seed", range(8))
def test_sums_in_parts_give_the_textbook_variance_of_any_totals(seed):
    rng = np.random.default_rng(seed)
    sizes = np.append(rng.integers(1, 6, 5), 8)
    stratum = np.repeat(np.arange(6), sizes)
    # Totals with a mean far from 0, in three domains that each miss some PSUs.
    values = rng.gamma(3, 2, (len(stratum), 3, 2)) * (rng.random((len(stratum), 3, 1)) < 0.7)
    expected = [linearised_covariance(values[:, d], stratum, range(len(stratum))) for d in range(3)]
    parts = []
    for psus in np.array_split(rng.permutation(len(stratum)), 3):
        part = sparse.csr_array(values[psus].reshape(-1, 6))
        parts.append(PsuTotals(part, 2, stratum[psus], sizes, np.zeros(len(psus))))
    sums = PsuSums.added([part.sums() for part in parts], [np.arange(3)] * 3, 3)
    assert_allclose(sums.covariance(), expected, rtol=1e-10)
    assert_allclose(sums.freedom.psus, values.any(axis=2).sum(axis=0))
    diagonal = PsuTotals.stacked(parts).sums(diagonal=True).covariance()
    assert_allclose(diagonal, np.einsum("dii->di", expected), rtol=1e-10)


def test_the_jackknife_of_a_total_is_its_linearised_variance():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"psu": np.arange(60), "stratum": np.arange(60) % 7})
    domains = Domains(draw(ctglm.SurveyDesign(None, "stratum", "psu"), frame), np.arange(60) % 2, 2)
    values = rng.gamma(2, size=(60, 3))
    found = [
        design_variance(domains, values, x).covariance(np.copy) for x in ("linearised", "jackknife")
    ]
    assert_allclose(*found, rtol=1e-10)


def test_the_complex_step_is_exact():
    points = np.array([[2.0, 4.0], [3.0, 1e-9]])
    expected = np.stack([1 / points[:, 1], -points[:, 0] / points[:, 1] ** 2], axis=1)
    assert_allclose(jacobians(ratios, points)[..., 0], expected, rtol=1e-14)


def test_a_table_has_the_intervals_of_its_link_its_freedom_and_its_level():
    value, df = np.log([[2.0, 3.0], [4.0, 5.0]]), np.array([[3], [30]])
    estimate = Estimate(value, np.full((2, 2), 0.04), ReferenceDistribution(df), 0.2, LOG)
    for whole in (estimate, stacked([estimate[:1], estimate[1:]])):
        table = result_table({"x": (("a", "b"), whole), "y": (("a",), whole[:, 1])}, {})
        assert_allclose(table["x_upper"], np.exp(value + 0.2 * stats.t.ppf(0.9, df)))
        assert_allclose(table["x_se"], 0.2 * np.exp(value))
        assert_allclose(table["y_lower"], table["x_lower"][:, 1])
        assert table.attrs["alpha"] == 0.2


def test_every_table_of_intervals_records_their_level(survey, episodes):
    census = ctglm.datasets.simulate_census(20_000)
    roster = ctglm.Roster.from_long_form(census.data, household="household", psu="block")
    model, options = ctglm.CoaleTrussellPoisson, {"design": survey.design, "alpha": 0.2}
    fit = model.from_formula("births ~ 1", episodes, design=survey.design).fit()
    first = ctglm.first_event(survey, "union")
    marriage = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", first, design=survey.design).fit()
    tables = [
        ctglm.rates(episodes, **options),
        ctglm.rate_10_14(survey, alpha=0.2),
        ctglm.own_children(roster, census.life_table, alpha=0.2),
        model.fit_each("births ~ 1", episodes, "residence", **options),
        fit.schedule(alpha=0.2),
        fit.indices(alpha=0.2),
        marriage.schedule(alpha=0.2),
        ctglm.general_fertility(marriage, fit, alpha=0.2),
    ]
    assert [table.attrs["alpha"] for table in tables] == [0.2] * len(tables)
