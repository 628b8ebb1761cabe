import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from tests.crossing.cases import case_of
from tests.helpers import JOURNEYS, misfitting, poisson


@pytest.fixture
def fits(survey, episodes):
    unions = ctglm.first_event(survey, "union")
    marriage = ctglm.CoaleMcNeil.from_formula("event_age ~ residence", unions, design=survey.design)
    return marriage.fit(), poisson("births ~ residence", episodes, design=survey.design)


def test_against_quadrature_and_direct_rates(survey, fits):
    marriage, marital = fits
    full, rural = ctglm.general_fertility(marriage, marital), {"residence": "rural"}
    law, ever = marriage.distribution(rural), marriage.indices(rural)["ever"][0]
    M, m = marital.indices(rural).loc[0, ["M", "m"]]
    rate = marital.model.standard.rate
    tfr = integrate.quad(lambda age: ever * law.cdf(age) * rate(M, m, age), 15, 50)[0]
    assert_allclose([full["tfr"][1], full["asfr"][1].sum()], tfr)
    assert_allclose(
        full["standard"] - full["marriage"] - full["spacing"] - full["stopping"], full["tfr"]
    )
    direct = ctglm.rates(ctglm.lexis(survey), by="residence", design=survey.design)
    assert_allclose((full["tfr"].values - direct["tfr"]) / direct["tfr_se"], 0, atol=1.5)


@misfitting
def test_observed_proportions(fits):
    marital, half = fits[1], pd.Series(0.5, index=np.arange(15, 50, 5))
    full = ctglm.general_fertility(half, marital, ages=(20, 50))
    assert_allclose(2 * full["stopping"], marital.decompose()["stopping"])
    for bad, message in ((half * 100, "percentages"), (half[1:], "do not cover")):
        with pytest.raises(ValueError, match=message):
            ctglm.general_fertility(bad, marital)


@misfitting
def test_fits_that_cannot_be_combined(survey, fits):
    with pytest.raises(ValueError, match="includes marriage already"):
        ctglm.general_fertility(
            fits[0],
            poisson("births ~ 1", ctglm.lexis(survey), design=survey.design, all_women=True),
        )
    unions = ctglm.first_event(survey, "union")
    truncated = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ 1", unions, sample="ever", design=survey.design
    ).fit()
    with pytest.raises(ValueError, match="ever="):
        ctglm.general_fertility(truncated, fits[1])
    assert ctglm.general_fertility(truncated, fits[1], ever=0.9)["married"].max() < 0.9


@pytest.mark.parametrize("journey", [ctglm.rates, *JOURNEYS.values()])
def test_all_women_fits_are_noticed_after_a_merge_or_a_table(survey, fits, journey):
    episodes = ctglm.lexis(survey).drop(columns=["weight", "stratum", "psu"]).assign(duration=3)
    with pytest.warns(ctglm.DataWarning, match="all-women rates"):
        fit = poisson("births ~ 1", journey(episodes))
    with pytest.raises(ValueError, match="includes marriage already"):
        ctglm.general_fertility(fits[0], fit)


def test_episodes_that_lost_their_mark_are_not_guessed_at(plain, fits):
    episodes = JOURNEYS["csv"](plain.drop(columns="ctglm_exposure"))
    with pytest.warns(ctglm.DataWarning, match="not marked as marital"):
        ctglm.general_fertility(fits[0], poisson("births ~ 1", episodes))


@pytest.mark.parametrize("formula", ["births ~ residence | residence", "births ~ duration | 0"])
@misfitting
def test_errors_against_the_jackknife_of_both_fits(formula):
    data = ctglm.datasets.simulate_survey(3000, seed=2, cluster_sd=0.3).data
    data = data.assign(v021=data["v021"] % 40, v022=1, v023=1)
    # Where women marry later they also bear fewer children, so the two fits' errors go together.
    late = data["v021"] < 20
    data.loc[late, "v509"] = (data["v509"] + 18).where(data["v509"] + 18 < data["v008"])
    data.loc[late, "b3_01"] = np.nan
    histories = ctglm.BirthHistories.from_frame(
        data,
        interview="v008",
        born="v011",
        union="v509",
        births=list(data.filter(like="b3_")),
        psu="v021",
        keep={"v025": "residence"},
    )
    rows = ctglm.first_event(histories, "union"), ctglm.lexis(histories, marital=True)

    def estimate(without=-1):
        unions, episodes = (x[x["psu"] != without] for x in rows)
        marriage = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", unions, design=histories.design)
        marital = poisson(formula, episodes, design=histories.design)
        return ctglm.general_fertility(marriage.fit(), marital, {"residence": "rural"}).squeeze()

    whole, replicates = estimate(), [estimate(psu) for psu in range(40)]
    assert "PSUs that the two fits share" in whole.attrs["notes"]
    for name in ("tfr", "marriage", "spacing"):
        jackknife = np.sqrt(39 * np.var([x[name] for x in replicates]))
        assert_allclose(whole[f"{name}_se"], jackknife, rtol=0.06)


@pytest.mark.parametrize("name", ["poisson plain", "poisson duration random"])
def test_errors_against_numerical_derivatives(name):
    fits = [case_of(x).fit for x in ("mcneil random", name)]
    fits = [fit.averaged() if "sd:district:logM" in fits[1].params else fit for fit in fits]
    names = ["tfr", "marriage", "spacing", "stopping", "married", "marital_rate", "asfr"]

    def table(fits):
        return ctglm.general_fertility(*fits, {"urban": 1}, ages=(20, 32))

    def values(params, k):
        moved = list(fits)
        moved[k] = copy.copy(fits[k])
        moved[k].params = pd.Series(params, fits[k].params.index)
        found = table(moved)
        return np.hstack([found[name][0] for name in names])

    slopes = [approx_fprime(x.params.to_numpy(), values, 1e-6, (k,)) for k, x in enumerate(fits)]
    variance = sum(
        np.diag(d @ x.cov_params_default @ d.T) for d, x in zip(slopes, fits, strict=True)
    )
    found = table(fits)
    assert_allclose(np.hstack([found[f"{name}_se"][0] for name in names]), variance**0.5, rtol=1e-4)
