"""Rosters that lack some people, or some of their details."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctglm


def build(data, **options):
    keep = ["birth_year", "birth_month", "recent_births", "province"]
    return ctglm.Roster.from_long_form(data, household="household", keep=keep, **options)


def by_lexis(roster):
    return ctglm.lexis_method(roster, ("birth_year", "birth_month"), (2022, 6))


@pytest.mark.filterwarnings("ignore:.*links rejected")
@pytest.mark.parametrize(("who", "share"), [("P306 < 15", 0.1), ("P304 == 2 and P306 >= 15", 0.05)])
def test_unknown_ages_warn_with_the_size_of_the_bias(census, who, share):
    data = census.data
    lost = data.eval(who) & (np.random.default_rng(0).random(len(data)) < share)
    roster = build(data.assign(P306=data["P306"].mask(lost, 999)), missing_ages=[999])
    with pytest.warns(ctglm.DataWarning, match="unknown age") as caught:
        biased = ctglm.own_children(roster, census.life_table, step=5)["tfr_pooled"]
    size, way = re.search(r"about ([\d.]+)% too (\w+)", str(caught[0].message)).groups()
    bias = biased / ctglm.own_children(build(data), census.life_table, step=5)["tfr_pooled"] - 1
    assert_allclose(float(size) / 100 * (1 if way == "high" else -1), bias, atol=0.015)


@pytest.mark.filterwarnings("ignore:.*links rejected")
def test_a_roster_of_females_gives_no_count_of_children(census):
    roster = build(census.data.query("P304 == 2"))
    for method in (by_lexis, lambda r: ctglm.own_children(r, census.life_table)):
        with pytest.raises(ValueError, match="are girls"):
            method(roster)
    # Women's own reports need nobody else.
    assert_allclose(
        *(ctglm.direct_method(r, "recent_births")["tfr"] for r in (roster, build(census.data)))
    )
    with pytest.warns(ctglm.DataWarning, match="of the children are boys"):
        by_lexis(build(census.data.query("P304 == 2 or household % 2 == 0")))


def test_many_unlinked_children_warn(census):
    data = census.data
    roster = build(data.assign(P308=data["P308"].mask(data["household"] % 5 < 2, 0)))
    for method in (by_lexis, lambda r: ctglm.own_children(r, census.life_table, step=5)):
        with pytest.warns(ctglm.DataWarning, match=r"4\d% of the children .* no mother linked"):
            method(roster)


def test_groups_have_their_own_degrees_of_freedom_and_no_weightless_women(census):
    data = census.data.assign(psu=census.data["block"] // 40)
    data["weight"] = data["weight"].mask(data["psu"] == 2, 0)
    roster = build(data, weight="weight", psu="psu")
    df = data.query("weight > 0").groupby("province")["psu"].nunique() - 1
    own = ctglm.own_children(roster, census.life_table, by="province", step=5)
    half = (own["tfr_pooled_upper"] - own["tfr_pooled"]) / own["tfr_pooled_se"]
    assert_allclose(half, stats.t.isf(0.025, df))
    direct = ctglm.direct_method(roster, "recent_births", by="province")
    assert list(direct["design_df"]) == list(df) and "the weight is 0" in direct.attrs["notes"]
    assert direct["woman_years"].sum() == len(
        data.query("P304 == 2 and 10 <= P306 < 50 and weight > 0")
    )


@pytest.mark.filterwarnings("ignore:.*links rejected")
def test_each_group_is_checked(census):
    data, born = census.data, ("birth_year", "birth_month")
    with pytest.raises(ValueError, match="in province=11 are girls"):
        ctglm.own_children(
            build(data.query("province > 11 or P304 == 2")), census.life_table, by="province"
        )
    apart = (data["province"] == 11) & (data["household"] % 8 == 0)
    with pytest.warns(ctglm.DataWarning, match="in province=11 have no mother linked"):
        ctglm.lexis_method(
            build(data.assign(P308=data["P308"].mask(apart, 0))), born, (2022, 6), by="province"
        )


@pytest.mark.filterwarnings("ignore:.*links rejected")
def test_a_roster_without_single_women_warns(census):
    roster = build(census.data.query("not (P306 >= 15 and ever_married == 0)"))
    with pytest.warns(ctglm.DataWarning, match="far fewer women aged 15-19"):
        ctglm.direct_method(roster, "recent_births")
