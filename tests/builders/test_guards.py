"""Ways of matching, coding and choosing rows that would give a wrong number in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import BirthHistories, DataWarning
from tests.helpers import poisson

DATES = {"interview": "v008", "born": "v011", "births": [f"b3_0{i}" for i in range(1, 9)]}


@pytest.fixture(scope="module")
def pooled():
    return ctglm.read_dhs({k: ctglm.datasets.simulate_survey(1000, seed=k).data for k in (1, 2)})


def test_changes_never_move_a_woman_to_another_survey(pooled):
    changes = pd.DataFrame({"survey": 2, "woman": range(100), "date": "1990-01", "job": 1})
    with pytest.raises(ValueError, match="100 rows.*runs on from survey to survey"):
        ctglm.lexis(pooled, changes=changes)
    episodes = ctglm.lexis(pooled, changes=changes.assign(woman=range(1000, 1100)))
    assert set(episodes.loc[episodes["job"] == 1, "survey"]) == {2}


def test_changes_by_cluster_use_each_surveys_own_numbers(pooled):
    changes = pd.DataFrame({"survey": 2, "psu": [3, 4], "date": "1990-01", "clinic": 1})
    with pytest.raises(ValueError, match="survey_psu"):
        ctglm.lexis(pooled, changes=changes)
    episodes = ctglm.lexis(pooled, changes=changes.rename(columns={"psu": "survey_psu"}))
    own = episodes["survey_psu"].isin([3, 4]) & (episodes["survey"] == 2)
    assert own.any() and (own == (episodes["clinic"] == 1)).all()


def test_a_files_own_woman_is_not_taken_for_the_row(synthetic):
    lives = BirthHistories.from_frame(synthetic.data.assign(woman=range(1, 4001)), **DATES)
    with pytest.raises(ValueError, match="row number"):
        ctglm.lexis(lives, changes=pd.DataFrame({"woman": [1], "date": "2015-01", "job": 1}))


def test_dates_and_labels_of_changes(survey):
    changes = pd.DataFrame({"woman": range(50), "date": 654, "residence": "Urban "})
    with pytest.warns(DataWarning, match="before the woman was born"):
        episodes = ctglm.lexis(survey, changes=changes)
    assert list(episodes["residence"].cat.categories) == ["urban", "rural"]


def test_one_for_yes_and_two_for_no_is_not_twins():
    spells = pd.DataFrame({"a": 20.0, "b": 23.0, "event": [1] * 85 + [2] * 15})
    with pytest.raises(ValueError, match="not 0 or 1 in 15 spells"):
        ctglm.split_spells(spells, start="a", end="b", birth="event")


@pytest.mark.parametrize("beforehand", [False, True])
@pytest.mark.parametrize("subset", ["parity >= 1", "parity <= 2", "since_birth != '0-17'"])
def test_rows_chosen_by_parity_have_no_total(survey, subset, beforehand):
    rows = ctglm.lexis(survey, window=60, marital=True, parity=True, since_birth=[18])
    options = {"design": survey.design, "ages": (20, 45), "subset": None if beforehand else subset}
    rows = rows.query(subset, engine="python") if beforehand else rows
    with pytest.warns(DataWarning, match="chosen by parity"):
        assert ctglm.rates(rows, **options)["tfr"].isnull()
    with pytest.warns(DataWarning, match="chosen by parity"):
        assert poisson("births ~ 1", rows, **options).indices()["tmfr"].isna().all()


@pytest.mark.parametrize("by", ["residence", "period"])
def test_other_groups_keep_their_totals(survey, by):
    options = {"window": 12, "periods": 3, "ages": (15, 45)}
    tables = [
        ctglm.rates(ctglm.lexis(survey, parity=cut, **options), by=by, design=survey.design)
        for cut in (False, True)
    ]
    assert_allclose(tables[0]["tfr"], tables[1]["tfr"])


def test_rates_by_children_ever_born(synthetic):
    survey = ctglm.read_dhs(synthetic.data, keep=["v201"])
    with pytest.warns(DataWarning) as said:
        ctglm.rates(ctglm.lexis(survey), by="v201", design=survey.design)
    assert any("counts the very births" in str(x.message) for x in said)


def test_an_ever_married_file_read_by_its_columns():
    data = ctglm.datasets.simulate_survey(1000, ever_married=True).data
    dates = DATES | {"births": list(data.filter(like="b3_"))}
    with pytest.warns(DataWarning, match="has an all-women factor"):
        BirthHistories.from_frame(data, **dates)
    with pytest.warns(DataWarning, match="no never-married women"):
        ctglm.lexis(BirthHistories.from_frame(data.drop(columns="awfactt"), union="v509", **dates))


def test_doubtful_ends_of_unions():
    woman = pd.DataFrame({"now": [1400], "born": 1040, "a": 1340, "c": 1388, "d": np.nan})
    options = {"interview": "now", "born": "born", "births": [], "unions": [("a", "b"), ("c", "d")]}
    with pytest.warns(DataWarning, match="1 union has no end"):
        ctglm.lexis(
            BirthHistories.from_frame(woman.assign(b=np.nan), **options), marital="in_union"
        )
    for end, duration in ((1500, 4.5), (1300, np.nan)):
        with pytest.warns(DataWarning, match="1 union left out"):
            lives = BirthHistories.from_frame(woman.assign(b=end), invalid="drop", **options)
        assert_allclose(ctglm.lexis(lives, marital="in_union")["duration"], duration)
