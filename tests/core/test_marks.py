"""What rows mean outlives what users do to them, or its loss is noticed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.datasets import simulate_survey
from tests.helpers import JOURNEYS, poisson, through_csv

COLUMNS = ctglm.SurveyDesign("weight", "stratum", "psu")
journeys = pytest.mark.parametrize("journey", JOURNEYS.values(), ids=JOURNEYS)


@pytest.fixture(scope="module")
def rounds():
    return [ctglm.read_dhs(simulate_survey(2000, seed=seed).data) for seed in range(3)]


@pytest.fixture(scope="module")
def married():
    """A synthetic ever-married file in which the educated marry later, and the whole sample."""
    whole = simulate_survey(20_000, seed=2).data
    late = (whole["v509"].isna() | (whole["v509"] - whole["v011"] > 22 * 12)).to_numpy()
    draws = np.random.default_rng(0).integers(0, 4, (2, len(whole)))
    level = np.where(late, draws.max(axis=0), draws[0])
    whole = whole.assign(v106=level, sex_of_head=whole.index % 2, v020=0)
    wed, data = whole["v509"].notna(), whole.assign(v020=1)
    for name, keys in {"awfactt": ["v012"], "awfacte": ["v012", "v106"]}.items():
        sums = whole.assign(wed=whole["v005"] * wed).groupby(keys)[["v005", "wed"]].transform("sum")
        data[name] = 100 * (sums["v005"] / sums["wed"])
    return data[wed], whole


KEEP = {"v106": "education", "sex_of_head": "head"}


@journeys
def test_appended_surveys_are_refused(rounds, journey):
    rows = journey(pd.concat([ctglm.lexis(s, marital=True) for s in rounds], ignore_index=True))
    for design, message in (
        (rounds[0].design, "does not cover them all"),
        (COLUMNS, "80 PSU numbers in common"),
    ):
        with pytest.raises(ValueError, match=f"3 surveys.*{message}.*pool"):
            poisson("births ~ 1", rows, design=design)
        with pytest.raises(ValueError, match=message):
            ctglm.rates(rows, design=design)


def test_appended_first_events_are_refused(rounds):
    rows = pd.concat([ctglm.first_event(survey, "union") for survey in rounds])
    with pytest.raises(ValueError, match="3 surveys"):
        ctglm.CoaleMcNeil.from_formula("event_age ~ 1", rows, design=rounds[0].design)


@pytest.mark.parametrize("own", [True, False])
def test_appended_surveys_are_noticed_without_their_marks(rounds, own):
    rows = pd.concat([ctglm.lexis(s, marital=True) for s in rounds]).drop(columns="ctglm_exposure")
    with pytest.warns(
        ctglm.DataWarning, match="more than one weight or PSU|repeat a woman"
    ) as caught:
        ctglm.rates(rows, design=COLUMNS if own else rounds[0].design)
    assert "more than one weight" in str(caught[0].message)


def test_surveys_numbered_apart_pool_in_silence(rounds):
    parts = [ctglm.lexis(s, marital=True, ages=(20, 50)) for s in rounds]
    rows = pd.concat(
        [part.assign(stratum=part["stratum"] + 100 * i) for i, part in enumerate(parts)]
    )
    fit = poisson("births ~ 1", rows, design=COLUMNS)
    assert fit.df_resid == 3 * (80 - 40)
    assert f"{sum(part['woman'].nunique() for part in parts):,}" in str(fit.summary())


def test_another_surveys_design_warns(rounds, survey):
    with pytest.warns(ctglm.DataWarning, match="belongs to other histories"):
        ctglm.rates(ctglm.lexis(rounds[0]), design=survey.design)


def test_a_merge_that_repeats_rows_warns(plain):
    twice = plain.merge(pd.DataFrame({"residence": ["urban", "rural"] * 2}), on="residence")
    for call in (ctglm.rates, lambda rows: poisson("births ~ 1", rows)):
        with pytest.warns(ctglm.DataWarning, match="repeat a woman's ages"):
            call(twice)


def test_marital_and_all_women_rows_do_not_mix_in_silence(survey):
    rows = pd.concat(
        [ctglm.lexis(survey, marital=flag).assign(kind=flag) for flag in (False, True)]
    )
    for call in (ctglm.rates, lambda *a, **k: poisson("births ~ 1", *a, **k)):
        with pytest.warns(ctglm.DataWarning, match="mix marital with all-women"):
            call(rows, design=survey.design)
    table = ctglm.rates(rows, by="kind", design=survey.design)
    assert table["tfr"][0] < table["tfr"][1]


def test_marks_that_were_summed_say_nothing(survey):
    episodes = ctglm.lexis(survey, ages=(20, 50))[
        ["age_start", "births", "exposure", "ctglm_exposure"]
    ]
    table = through_csv(episodes.groupby(episodes.pop("age_start") // 5 * 5).sum().reset_index())
    assert "marital" not in ctglm.rates(table, age="age_start", width=5).attrs


def test_a_users_own_columns_mean_nothing(plain):
    theirs = through_csv(plain.drop(columns=["ctglm_exposure", "ctglm_window"]).assign(awfact=2.0))
    assert_allclose(ctglm.rates(theirs)["woman_years"].sum(), plain["exposure"].sum())
    assert not poisson("births ~ residence", theirs).notes


@journeys
def test_an_ever_married_subgroup_gets_its_own_factor(married, journey):
    survey, whole = (ctglm.read_dhs(data, keep=KEEP) for data in married)
    episodes, everyone = journey(ctglm.lexis(survey)), ctglm.lexis(whole)
    true = ctglm.rates(everyone, subset="education >= 2", design=whole.design)["tfr"]
    chosen = episodes[episodes["education"] >= 2]
    renamed = episodes.assign(high=episodes["education"] >= 2).drop(columns="education")
    for tfr in (
        ctglm.rates(chosen, design=survey.design)["tfr"],
        ctglm.rates(episodes, subset="education >= 2", design=survey.design)["tfr"],
        ctglm.rates(renamed, by="high", design=survey.design)["tfr"][1],
    ):
        assert_allclose(tfr, true, rtol=0.005)
    with pytest.warns(ctglm.DataWarning, match="no all-women factor for the subset"):
        ctglm.rates(episodes[episodes["head"] == 1].drop(columns="head"), design=survey.design)
    with pytest.warns(ctglm.DataWarning, match="all-women factor of the whole sample"):
        poisson("births ~ 1", chosen, design=survey.design, all_women=True)


def test_filters_by_age_or_period_keep_the_whole_samples_factor(married):
    survey = ctglm.read_dhs(married[0], keep=KEEP)
    episodes = ctglm.lexis(survey, periods=2, ages=(15, 45))
    both = ctglm.rates(episodes, by="period", design=survey.design)
    one = ctglm.rates(
        episodes.query("period == 3 and age_start >= 20"), ages=(20, 45), design=survey.design
    )
    assert_allclose(one["asfr"], both["asfr"].sel(period=3)[1:])


def test_women_filtered_before_building_are_noticed(married):
    survey = ctglm.read_dhs(married[0], keep=KEEP)
    true = ctglm.rates(ctglm.lexis(survey), subset="education >= 2", design=survey.design)["tfr"]
    survey.women = survey.women.query("education >= 2")
    assert_allclose(ctglm.rates(ctglm.lexis(survey), design=survey.design)["tfr"], true)
    survey.women = survey.women.query("head == 1")
    with pytest.warns(ctglm.DataWarning, match="no all-women factor"):
        ctglm.rates(ctglm.lexis(survey), design=survey.design)


@pytest.mark.parametrize("rounded", [False, True])
def test_episodes_stored_without_marks_keep_their_subgroup_factors(married, rounded):
    survey = ctglm.read_dhs(married[0], keep=KEEP)
    episodes = ctglm.lexis(survey)
    old = through_csv(episodes.loc[:, ~episodes.columns.str.startswith("ctglm_")])
    if rounded:
        old = through_csv(old.join(episodes.filter(like="ctglm_").astype("float32").astype(float)))
    with pytest.warns(ctglm.DataWarning, match="lack the columns"):
        table = ctglm.rates(old, by="education", design=COLUMNS)
    assert_allclose(table["tfr"], ctglm.rates(episodes, by="education", design=COLUMNS)["tfr"])


@journeys
def test_an_ever_married_sample_stays_one(married, journey):
    survey = ctglm.read_dhs(married[0].drop(columns=["awfactt", "awfacte"]))
    births = journey(ctglm.first_event(survey, "birth"))
    with pytest.warns(ctglm.DataWarning, match="looks like an ever-married sample"):
        ctglm.CoaleMcNeil.from_formula("event_age ~ 1", births, design=survey.design)


def test_flags_and_factors_that_disagree(shared):
    frame = pd.read_csv(shared / "dhs_model" / "ever_married.csv")
    for blank in (np.nan, 100):
        with pytest.raises(ValueError, match="no all-women factor"):
            ctglm.lexis(ctglm.read_dhs(frame.assign(v020=1, awfactt=blank)))
    with pytest.warns(ctglm.DataWarning, match="read as ever-married"):
        survey = ctglm.read_dhs(frame.assign(v020=0))
    assert_allclose(ctglm.rates(ctglm.lexis(survey), design=survey.design)["tfr"], 2.404, atol=5e-4)
    with pytest.warns(ctglm.DataWarning, match="blank for 1,507 women"):
        ctglm.read_dhs(frame.assign(awfactt=frame["awfactt"].mask(frame.index % 2 == 0)))


def test_a_factor_is_not_applied_to_a_sample_with_single_women(synthetic):
    with pytest.warns(ctglm.DataWarning, match="factor is not used"):
        assert not ctglm.read_dhs(synthetic.data.assign(awfactt=120)).ever_married


def test_appended_files_with_one_survey_code_are_refused(synthetic):
    first = synthetic.data.assign(v000="ID3", v023=synthetic.data["v022"])
    dates = ["v008", "v011", "v509", *first.filter(like="b3_")]
    both = pd.concat([first, first.assign(**{name: first[name] + 38 for name in dates})])
    with pytest.raises(ValueError, match="160 PSUs have interviews .* years apart"):
        ctglm.read_dhs(both)
    with pytest.warns(ctglm.DataWarning, match="years apart"):
        ctglm.BirthHistories.from_frame(both, interview="v008", born="v011", births=[], psu="v021")


@pytest.mark.parametrize("route", ["frame", "csv", "xlsx", "netcdf", "two columns"])
def test_a_weighted_table_stays_one(route, tmp_path):
    census = ctglm.datasets.simulate_census(20_000)
    roster = ctglm.Roster.from_long_form(
        census.data, household="household", weight="weight", keep=["ever_married"]
    )
    own = ctglm.own_children(roster, census.life_table, step=5)
    table = ctglm.marital_table(own, ctglm.share_married(roster, "ever_married", 1))
    if route == "netcdf":
        table.to_netcdf(tmp_path / "t.nc", engine="scipy")
        table = pytest.importorskip("xarray").load_dataset(tmp_path / "t.nc").to_dataframe()
    elif route in ("csv", "xlsx"):
        ctglm.write_table(table, tmp_path / f"t.{route}")
        table = ctglm.read_table(tmp_path / f"t.{route}")
    else:
        table = (table if route == "frame" else table[["births", "exposure"]]).to_dataframe()
    with pytest.warns(ctglm.DataWarning, match="weighted totals"):
        poisson("births ~ 1", table.reset_index(), age="age", width=5)
