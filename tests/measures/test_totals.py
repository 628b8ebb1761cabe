"""Totals that mean what they say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import JOURNEYS, assert_digits, poisson_histories


@pytest.fixture(scope="module")
def constant():
    return poisson_histories(60_000, lambda age, _: 0.2 - (age - 15) / 200, married_at=(14, 16))


@pytest.mark.parametrize("journey", [lambda frame: frame, JOURNEYS["csv"]])
@pytest.mark.parametrize(
    ("options", "flagged", "shared"),
    [({"periods": 2}, [False, True], 45), ({"years": range(2012, 2018)}, [True] * 4 + [False], 45)],
)
def test_periods_that_lack_the_oldest_women_are_flagged(
    constant, journey, options, flagged, shared
):
    episodes = journey(ctglm.lexis(constant, **options))
    with pytest.warns(ctglm.DataWarning, match=rf"45-49 are only partly.*ages=\(15, {shared}\)"):
        table = ctglm.rates(episodes, by="period")
    assert list(table["flag"][-1] == "partial") == flagged
    assert (table["flag"][:-1] == "").all()
    table = ctglm.rates(episodes, by="period", ages=(15, shared))
    assert_allclose((table["tfr"] - 3.75) / table["tfr_se"], 0, atol=3)


def test_one_early_period_is_flagged_but_a_long_window_is_not(constant):
    episodes = ctglm.lexis(constant, periods=2)
    assert (ctglm.rates(episodes)["flag"] == "").all()
    with pytest.warns(ctglm.DataWarning, match="partly covered in the whole sample"):
        ctglm.rates(episodes[episodes["period"] == 3])


def test_the_general_fertility_rate_counts_births_before_15(dhs):
    for built, ages in (((15, 50), None), ((10, 50), (15, 50)), ((14, 50), (15, 45))):
        episodes = ctglm.lexis(dhs, ages=built)
        tables = [ctglm.rates(episodes, by=by, design=dhs.design, ages=ages) for by in ("v025", ())]
        assert_digits(1000 * np.append(*(t["gfr_15_44"] for t in tables)), "119 200 163")


def test_rates_by_duration_cover_every_duration(survey):
    episodes = ctglm.lexis(survey, marital=True).drop(columns=["weight", "stratum", "psu"])
    table = ctglm.rates(episodes, age="duration", width=0)
    assert table["age"][0] == 0 and table["births"].sum() == episodes["births"].sum()
    assert "gfr_15_44" not in table
    bare = ctglm.rates(episodes[["duration", "births", "exposure"]], age="duration", width=0)
    assert bare["tfr"] == table["tfr"]


@pytest.mark.parametrize("unit", [1e-3, 365])
def test_exposure_in_the_wrong_unit_warns(brostrom, unit):
    with pytest.warns(ctglm.DataWarning, match="implausible"):
        ctglm.rates(brostrom.assign(exposure=brostrom["exposure"] * unit))


def test_a_period_that_lacks_the_oldest_ages_says_so_after_a_merge(survey):
    rows = ctglm.lexis(survey, window=60, periods=4)
    rows.attrs = {}
    with pytest.warns(
        ctglm.DataWarning, match="exposure at ages 15-39 only|partly covered"
    ) as caught:
        ctglm.rates(rows, subset="period == 10", design=survey.design)
    assert any("15-39 only" in str(x.message) for x in caught)
