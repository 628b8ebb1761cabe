import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.datasets import simulate_survey
from tests.helpers import JOURNEYS, poisson

KEEP = {"v025": "residence", "v106": "education"}


def fielded(year, women=3000, **options):
    data = simulate_survey(women, seed=year, **options).data
    dates = ["v008", "v011", "v509", *data.filter(like="b3_")]
    return data.assign(**{name: data[name] + 12 * (year - 2017) for name in dates})


@pytest.fixture(scope="module")
def files():
    return {2007: fielded(2007, ever_married=True), 2012: fielded(2012), 2017: fielded(2017, 4000)}


@pytest.fixture
def rounds(files):
    return {year: ctglm.read_dhs(data, keep=KEEP) for year, data in files.items()}


@pytest.mark.parametrize("by", [[], ["residence"]])
@pytest.mark.parametrize("marital", [False, True])
def test_each_survey_keeps_its_own_rates_and_errors(rounds, by, marital):
    before = rounds[2007].women.copy()
    pooled = ctglm.pool(rounds)
    episodes = JOURNEYS["csv"](ctglm.lexis(pooled, marital=marital))
    table = ctglm.rates(episodes, by=["survey", *by], design=pooled.design)
    for year, one in rounds.items():
        alone = ctglm.rates(
            JOURNEYS["csv"](ctglm.lexis(one, marital=marital)), by=by, design=one.design
        )
        for name in ("tfr", "tfr_se", "tfr_upper", "tfr_deff", "woman_years"):
            assert_allclose(table[name].sel(survey=year), alone[name], err_msg=name)
    pd.testing.assert_frame_equal(rounds[2007].women, before)
    assert [label.get_text() for label in ctglm.plots.trend(table).get_xticklabels()] == [
        "2007",
        "2012",
        "2017",
    ]


def test_a_pooled_fit_is_the_separate_fits(rounds):
    pooled = ctglm.pool(rounds, populations={2007: 4e7, 2012: 6e7, 2017: 7e7})
    assert_allclose(pooled.women.groupby("survey", observed=True)["weight"].sum(), [4e7, 6e7, 7e7])
    assert "scaled to each survey's population" in " ".join(pooled.notes)
    fit = poisson(
        "births ~ survey | survey", ctglm.lexis(pooled, marital=True), design=pooled.design
    )
    each = [
        poisson("births ~ 1", ctglm.lexis(s, marital=True), design=s.design)
        for s in rounds.values()
    ]
    assert fit.df_resid == sum(one.df_resid for one in each)
    columns = ["M", "M_se", "m", "m_se"]
    assert_allclose(
        fit.indices()[columns], pd.concat([one.indices()[columns] for one in each]), rtol=1e-6
    )


def test_a_filtered_survey_keeps_its_count_of_psus(rounds):
    one = rounds[2012]
    one.women = one.women[one.women["psu"] % 3 > 0]
    pooled = ctglm.pool({"only": one})
    assert_allclose(
        *(ctglm.rates(ctglm.lexis(s), design=s.design)["tfr_se"] for s in (one, pooled))
    )


def test_calendar_periods_reach_as_far_as_each_survey_does(rounds):
    pooled = ctglm.pool({year: rounds[year] for year in (2012, 2017)})
    episodes = ctglm.lexis(pooled, years=[2009, 2013])
    with pytest.warns(ctglm.DataWarning, match="partly covered in survey=2017:"):
        ctglm.rates(episodes, by="survey", design=pooled.design)


def test_only_an_ever_married_round_is_truncated(rounds):
    pooled = ctglm.pool(rounds)
    unions, options = ctglm.first_event(pooled, "union"), {"design": pooled.design}
    with pytest.warns(ctglm.DataWarning, match="ever-married"):
        ctglm.CoaleMcNeil.from_formula("event_age ~ survey", unions, **options)
    ctglm.CoaleMcNeil.from_formula(
        "event_age ~ survey", unions, subset="survey > 2007", **options
    ).fit()


def test_a_round_without_its_factor_gives_no_all_women_rates(files, rounds):
    rounds[2007] = ctglm.read_dhs(files[2007].drop(columns="awfactt"), keep=KEEP)
    rounds[2002] = ctglm.read_dhs(fielded(2002, ever_married=True), keep=KEEP)
    with pytest.raises(ValueError, match="no all-women factor"):
        ctglm.lexis(ctglm.pool(rounds))


def test_labels_are_matched_by_their_text(rounds):
    women = rounds[2012].women
    women["residence"] = (
        women["residence"]
        .cat.reorder_categories(["rural", "urban"])
        .cat.rename_categories(str.title)
    )
    pooled = ctglm.pool(rounds).women
    assert list(pooled["residence"].cat.categories) == ["urban", "rural"]
    assert list(pooled["residence"][pooled["survey"] == 2012]) == list(
        women["residence"].str.lower()
    )
    women["education"] = women["education"].cat.rename_categories({"primary": "SD"})
    with pytest.warns(ctglm.DataWarning, match="'primary' only in 2007, 2017; 'SD' only in 2012"):
        ctglm.pool(rounds)
    women["education"] = women["education"].cat.codes
    with pytest.raises(ValueError, match="'education' has labels in .* but numbers in 2012"):
        ctglm.pool(rounds)


def test_bad_pools(files, rounds):
    with pytest.raises(ValueError, match="2 surveys have no column in common"):
        ctglm.pool({1: rounds[2012], 2: ctglm.read_dhs(files[2017], keep="v024")})
    with pytest.raises(ValueError, match="one number for each survey"):
        ctglm.pool(rounds, populations={2012: 1})
    with pytest.warns(ctglm.DataWarning, match="'education' is absent from 2"):
        pooled = ctglm.pool(
            {1: rounds[2012], 2: ctglm.read_dhs(files[2017], keep={"v025": "residence"})}
        )
    assert pooled.women["education"].isna().sum() == 4000
    rounds[2012].women["weight"] *= 1000
    with pytest.warns(ctglm.DataWarning, match="mean weights differ widely"):
        ctglm.pool(rounds)


def test_read_dhs_takes_several_files(files, rounds):
    pooled = ctglm.read_dhs([files[2017], files[2007], files[2012]], keep=KEEP)
    pd.testing.assert_frame_equal(pooled.women, ctglm.pool(rounds).women)
    assert np.array_equal(pooled.births, ctglm.pool(rounds).births)
    with pytest.raises(ValueError, match="does not tell them apart"):
        ctglm.read_dhs([files[2017], files[2017]])
    with pytest.raises(ValueError, match="In survey b: Unknown column 'v106'"):
        ctglm.read_dhs({"a": files[2017], "b": files[2012].drop(columns="v106")}, keep=KEEP)
