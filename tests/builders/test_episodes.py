from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits, poisson


def month_by_month(histories, months, marital):
    """Count exposure and births one woman-month at a time."""
    exposure, births = Counter(), Counter()
    dated = Counter(zip(histories.births["woman"], histories.births["date"], strict=True))
    for w in histories.women.itertuples():
        for month in months(w):
            age = (month - w.born) // 12
            if 15 <= age < 50 and (not marital or month >= w.union):
                exposure[w.woman, age] += 1
                births[w.woman, age] += dated[w.woman, month]
    return exposure, births


@pytest.mark.parametrize("marital", [False, True])
@pytest.mark.parametrize(
    ("options", "months"),
    [
        ({"window": 17}, lambda w: range(w.interview - 17, w.interview)),
        ({"window": 30, "periods": 3}, lambda w: range(w.interview - 90, w.interview)),
        ({"years": [2010, 2013, 2019]}, lambda w: range(1321, w.interview)),
    ],
)
def test_lexis_matches_a_count_of_months(options, months, marital):
    histories = ctglm.read_dhs(ctglm.datasets.simulate_survey(300, seed=3).data)
    exposure, births = month_by_month(histories, months, marital)
    episodes = ctglm.lexis(histories, marital=marital, **options)
    totals = episodes.groupby(["woman", episodes["age_start"] // 1])[["exposure", "births"]].sum()
    assert (totals["exposure"] * 12).round().to_dict() == dict(exposure)
    assert totals["births"].to_dict() == dict(births)


def test_splitting_into_periods_conserves_totals_and_fits(survey):
    whole = ctglm.lexis(survey, window=72, marital=True)
    parts = ctglm.lexis(survey, window=24, periods=3, marital=True)
    assert sorted(parts["period"].unique()) == [0, 2, 4]
    assert_allclose(parts[["births", "exposure"]].sum(), whole[["births", "exposure"]].sum())
    latest = ctglm.lexis(survey, window=24, marital=True)
    assert parts.query("period == 0")["births"].sum() == latest["births"].sum()
    # Under a continuous standard, shorter rows say more about when births happened.
    options = {"design": survey.design, "standard": "xie"}
    fits = [poisson("births ~ residence", data, **options) for data in (whole, parts)]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-7)
    trend = poisson("births ~ period | period", parts, design=survey.design)
    assert abs(trend.tvalues["logM:period"]) < 3


def test_last_birth_by_hand():
    frame = pd.DataFrame(
        {"i": 1400, "b": 1040, "c1": [1390, 1400, np.nan], "c2": [1390, 1300, np.nan]}
    )
    histories = ctglm.BirthHistories.from_frame(frame, interview="i", born="b", births=["c1", "c2"])
    totals = ctglm.last_birth(histories).groupby("woman")[["exposure", "births"]].sum()
    assert_allclose(totals, [[9.5 / 12, 1], [5, 0], [5, 0]])


def test_who_counts_as_married(synthetic, survey):
    data = synthetic.data
    current = data["v502"] == "currently in union"
    everyone = set(ctglm.lexis(survey, marital="ever")["woman"])
    for choice, women in {"current": current, "first": current & (data["v503"] == "once")}.items():
        assert set(ctglm.lexis(survey, marital=choice)["woman"]) == everyone & set(
            data.index[women]
        )
    with pytest.raises(ValueError, match="needs v502"):
        ctglm.lexis(ctglm.read_dhs(data.drop(columns="v502")), marital="current")
    with pytest.raises(ValueError, match="no date of first union"):
        ctglm.lexis(ctglm.read_dhs(data.drop(columns="v509")), marital=True)


def test_first_event(synthetic, survey):
    data = synthetic.data
    unions = ctglm.first_event(survey, "union")
    assert_allclose(unions["event_age"], (data["v509"] - data["v011"]) // 12)
    assert_allclose(unions["current_age"], data["v012"])
    births = ctglm.first_event(survey, "birth", width=1 / 12)
    assert_allclose(births["event_age"] * 12, data.filter(like="b3_").min(axis=1) - data["v011"])


def test_colombia_all_women(colombia):
    episodes = ctglm.lexis(colombia)
    assert (len(episodes), episodes["births"].sum()) == (19_204, 2_123)
    assert_digits(episodes["exposure"].sum(), "14696.5")
    assert_digits(ctglm.rates(episodes, step=1)["tfr"], "4.527827")


def test_colombia_last_births_overstate_both_indices(colombia):
    for build, printed in ((ctglm.last_birth, "-0.291 0.721"), (ctglm.lexis, "-0.446 0.506")):
        assert_digits(
            poisson("births ~ 1", build(colombia, window=60, marital=True)).params, printed
        )


@pytest.mark.parametrize(
    "options",
    [{"window": 0}, {"window": 2.5}, {"ages": (50, 15)}, {"years": [2010]}, {"marital": "yes"}],
)
def test_bad_arguments(survey, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ctglm.lexis(survey, **options)
