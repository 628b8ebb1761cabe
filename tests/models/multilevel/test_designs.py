"""Random effects under survey designs, and their errors against quadrature done by hand."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import ctglm
from ctglm import DataWarning, SurveyDesign
from tests.helpers import linearised_covariance, misfitting, poisson

FORMULA = "births ~ urban + (1 | district) | urban"


def with_slips(made, slips):
    """Give some married women the next district's code."""
    data = made.data.copy()
    women = data.index[data["v509"].notna() & (data["v012"] > 25) & (data["district"] == 1101)]
    data.loc[women[:slips], "district"] = 1102
    return ctglm.read_dhs(data, keep=["district", "urban", "v024"]), data.loc[women[0], "v021"]


def test_one_womans_wrong_district_changes_next_to_nothing(made):
    (right, _), (wrong, psu) = with_slips(made, 0), with_slips(made, 1)
    fit = poisson(FORMULA, ctglm.lexis(right, marital=True), design=right.design)
    rows = ctglm.lexis(wrong, marital=True, ages=(20, 50))
    with pytest.warns(DataWarning, match=f"1 PSU lies in more than one district: psu {psu:.0f}\\."):
        slipped = poisson(FORMULA, rows, design=wrong.design)
    assert_allclose(slipped.params, fit.params, atol=0.003)
    assert_allclose(slipped.effects()["M_se"][2:], fit.effects()["M_se"][2:], rtol=0.02)
    # All effects are nested again, on which the speed rests.
    assert slipped.model.multilevel.laplace.structure.depth == 2
    assert_allclose(slipped.predict(rows[:200]), slipped.fittedvalues[:200], rtol=1e-6)
    with pytest.warns(DataWarning, match=f"1 PSU lies in more than one area: psu {psu:.0f}\\."):
        areas = ctglm.small_areas(ctglm.lexis(wrong), design=wrong.design)
    expected = ctglm.small_areas(ctglm.lexis(right), design=right.design)
    assert_allclose(areas["tfr"], expected["tfr"], rtol=0.01)
    with pytest.warns(DataWarning, match="1 PSU lies in more than one area"):
        areas = ctglm.small_areas(ctglm.lexis(wrong), design=wrong.design, covariates="urban")
    expected = ctglm.small_areas(ctglm.lexis(right), design=right.design, covariates="urban")
    assert_allclose(areas["tfr"], expected["tfr"], rtol=0.01)


@pytest.mark.parametrize("terms", ["(1 | district / psu)", "(1 | district) + (1 | district:psu)"])
def test_psus_that_the_formula_nests_are_not_added_again(made, terms):
    (right, _), (wrong, _) = with_slips(made, 0), with_slips(made, 1)
    fit = poisson(f"births ~ {terms}", ctglm.lexis(right, marital=True), design=right.design)
    with pytest.warns(DataWarning, match="1 PSU lies in more than one district"):
        slipped = poisson(
            f"births ~ {terms}", ctglm.lexis(wrong, marital=True), design=wrong.design
        )
    assert_allclose(slipped.to_frame().iloc[:, :2], fit.to_frame().iloc[:, :2], atol=0.003)


def test_a_grouping_that_really_crosses_psus_leaves_them_whole(districts, weighted):
    model = ctglm.CoaleTrussellPoisson.from_formula(
        "births ~ (1 | lot)", weighted.assign(lot=weighted["woman"] % 9), design=districts.design
    )
    assert model.metadata.formula.random[1].levels == weighted["psu"].nunique()


@misfitting  # by chance, in one rate of this sample
def test_psus_that_are_numbered_within_strata_can_be_predicted(weighted):
    rows = weighted.assign(psu=weighted.groupby("stratum")["psu"].rank("dense"))
    fit = poisson(FORMULA, rows, design=SurveyDesign("weight", "stratum", "psu"))
    assert_allclose(fit.predict(rows[::300]), fit.fittedvalues[::300], rtol=1e-6)


@pytest.fixture(scope="module")
def clustered():
    """Births in 120 PSUs, which vary more than the model allows, and each PSU's likelihood."""
    rng, psu = np.random.default_rng(1), np.repeat(np.arange(120), 12)
    x, n = rng.normal(size=len(psu)), ctglm.Standard.named("coale_trussell").n(22)
    slope = 0.2 + rng.normal(0, 0.25, 120)[psu]
    births = rng.poisson(10 * n * np.exp(slope * x + rng.normal(0, 0.3, 120)[psu]))
    rows = pd.DataFrame({"births": births, "x": x, "psu": psu, "stratum": psu % 5, "weight": 2.0})
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def loglikes(p):
        mu = 10 * n * np.exp(p[0] + p[1] * x[:, None] + p[2] * nodes)
        logs = stats.poisson.logpmf(births[:, None], mu).reshape(120, 12, -1).sum(axis=1)
        return special.logsumexp(logs, axis=1, b=weights / weights.sum())

    return rows.assign(exposure=10.0, age_start=20, age_end=25), loglikes


def test_survey_errors_are_the_sandwich_of_the_marginal_likelihood(clustered):
    rows, loglikes = clustered
    design = SurveyDesign("weight", "stratum", "psu")
    fit = poisson("births ~ x + (1 | psu) | 0", rows, design=design, standard="coale_trussell")
    params, psus = fit.params.to_numpy(), np.arange(120)
    bread = np.linalg.inv(approx_hess(params, lambda p: loglikes(p).sum()))
    meat = linearised_covariance(approx_fprime(params, loglikes, centered=True), psus % 5, psus)
    assert_allclose(fit.bse, np.sqrt(np.diag(bread @ meat @ bread)), rtol=0.01)
    assert fit.bse.iloc[1] > 1.5 * np.sqrt(-bread[1, 1])


def test_the_interval_of_an_sd_is_near_that_of_the_profile_likelihood(clustered):
    rows, loglikes = clustered
    plain = rows.drop(columns=["weight", "stratum"]).rename(columns={"psu": "g"})
    fit = poisson("births ~ x + (1 | g) | 0", plain, standard="coale_trussell")
    top = loglikes(fit.params.to_numpy()).sum()
    for bound in fit.conf_int().iloc[-1]:
        best = optimize.minimize(lambda p, sd=bound: -loglikes([*p, sd]).sum(), fit.params[:2])
        assert_allclose(2 * (top + best.fun), stats.chi2.ppf(0.95, 1), rtol=0.1)


def test_variances_have_no_wald_test(clustered):
    plain = clustered[0].drop(columns=["weight", "stratum"]).rename(columns={"psu": "g"})
    model = ctglm.CoaleTrussellPoisson.from_formula("births ~ x + (x | g) | 0", plain)
    fit = model.fit(retall=True)
    for test in (fit.t_test, fit.wald_test, fit.f_test):
        for hypothesis in ("sd:g:logM = 0", "corr:g:logM:logM:x = 0", np.eye(5)):
            with pytest.raises(ValueError, match="Use variance_test"):
                test(hypothesis)
    steps = fit.mle_retvals["allvecs"]
    assert len(steps) == fit.mle_retvals["iterations"] + 1 > 2
    assert model.loglike(steps[0]) < fit.llf - 0.1
    assert_allclose(steps[-1], fit.params, atol=1e-3)
    # At other parameters, each group has the effects that are most likely there.
    assert_allclose(model.predict(steps[0], plain[:50]), model.predict(steps[0])[:50], rtol=1e-6)


def marriages(seed, slope, sd=1.45, districts=60):
    """Synthetic first unions, whose log sd rises by ``slope`` with the district's mean."""
    rng, n = np.random.default_rng(seed), 100 * districts
    later, district, psu = rng.normal(0, sd, districts), np.arange(n) // 100, np.arange(n) // 25
    rng.normal(size=psu.max() + 1 + districts)
    z = ctglm.CoaleMcNeilDistribution(0, 1).ppf(rng.random(n))
    rng.random(n)
    age = np.floor(21 + later[district] + 4.5 * np.exp(slope * later)[district] * z).clip(9)
    now = rng.integers(15, 50, n)
    age[(age > now) | (rng.random(n) > 0.96)] = np.nan
    rows = pd.DataFrame({"event_age": age, "current_age": now, "district": district, "psu": psu})
    weight = rng.lognormal(0, 0.4, psu.max() + 1)[psu]
    return rows.assign(stratum=district // 8, weight=weight), 21 + later


def first_unions(formula, rows):
    design = SurveyDesign("weight", "stratum", "psu")
    return ctglm.CoaleMcNeil.from_formula(formula, rows, design=design).fit()


def test_districts_that_spread_wider_need_an_effect_in_log_sd():
    alike, _ = marriages(1, 0)
    assert 1.1 < first_unions("event_age ~ (1 | district)", alike).params["sd:district:mean"] < 1.6
    # With this seed, the search for the groups' effects once stalled on its way from 0.
    rows, truth = marriages(1, 0.15, 2.5)
    with pytest.warns(DataWarning, match=re.escape("second part: ... | (1 | district)")):
        assert first_unions("event_age ~ (1 | district)", rows).params.iloc[3] < 0.75 * truth.std()
    fit = first_unions("event_age ~ (1 | district) | (1 | district)", rows)
    assert fit.params["corr:district:mean:logsd"] > 0.99
    assert_allclose(fit.params["sd:district:mean"], truth.std(), rtol=0.1)
    fit.save(file := io.BytesIO())
    own = fit.load(io.BytesIO(file.getvalue())).effects()
    assert ((own["mean_lower"] < truth) & (truth < own["mean_upper"])).mean() > 0.9


@pytest.mark.filterwarnings("ignore:.*errors take the two fits as independent")
def test_general_fertility_of_districts_covers_their_truth(made, districts):
    design, new = districts.design, made.truth.reset_index()[["district", "urban"]]
    both = "births ~ urban + (1 | district) | urban + (1 | district)"
    marital = poisson(both, ctglm.lexis(districts, marital=True), design=design)
    unions = ctglm.first_event(districts, "union")
    marriage = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ urban + (1 | district)", unions, design=design
    )
    table = ctglm.general_fertility(marriage.fit(), marital, new)
    truth = made.truth["tfr"].to_numpy()
    assert 0.9 < ((table["tfr_lower"] < truth) & (truth < table["tfr_upper"])).mean() < 0.99
    assert np.corrcoef(table["tfr"], truth)[0, 1] > 0.8
    assert (
        list(table["district"]) == list(new["district"]) and "groups named" in table.attrs["notes"]
    )


def test_margins_by_larger_and_smaller_areas_have_their_districts_effects(rows):
    fit = poisson("births ~ urban + (1 | district)", rows)
    districts = fit.margins(by="district").set_index("district")["tmfr"]
    for by in ("province", "cluster"):
        own = rows.assign(x=districts[rows["district"]].to_numpy() * rows["exposure"])
        sums = own.groupby(by, observed=True)[["x", "exposure"]].sum()
        assert_allclose(fit.margins(by=by)["tmfr"], sums["x"] / sums["exposure"])
    # A covariate of the formula is compared between typical districts.
    assert_allclose(fit.margins(by="urban")["tmfr"], fit.indices()["tmfr"])


def test_the_distribution_of_an_average_group_is_not_that_of_all_women():
    fit = first_unions("event_age ~ (1 | district)", marriages(2, 0, 3, 20)[0])
    assert_allclose(fit.distribution({"district": 3}).mean(), fit.effects()["mean"][3])
    with pytest.warns(DataWarning, match=r"within one group.*schedule"):
        fit.averaged().distribution()
