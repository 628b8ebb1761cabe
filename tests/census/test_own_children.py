import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import LifeTable, Roster, own_children
from tests.census.conftest import OPTIONS
from tests.helpers import assert_digits, poisson


@pytest.fixture
def colombia_1978(shared):
    table, life = (
        ctglm.read_table(shared / "colombia_1978" / f"{n}.csv")
        for n in ("own_children", "life_table")
    )
    return table, LifeTable.from_frame(life)


def tabulated(data):
    """The own-children table, by a plain merge."""
    women = data[data["P304"] == 2]
    mothers = women[["household", "P301", "P306"]].set_axis(
        ["household", "P308", "mother_age"], axis=1
    )
    children = data[data["P306"] < 15].merge(mothers, how="left").fillna({"mother_age": 99})
    counts = children.groupby(["mother_age", "P306"])["weight"].sum()
    grid = pd.MultiIndex.from_product(
        [[*range(10, 70), 99], range(15)], names=["mother_age", "child_age"]
    )
    table = counts.reindex(grid, fill_value=0).reset_index(name="children")
    return table.assign(women=table["mother_age"].map(women.groupby("P306")["weight"].sum()))


def test_colombia_1978(colombia_1978):
    result = own_children(*colombia_1978, years=5, ages=(15, 50))
    assert_digits(result["tfr"], "3.7563 3.5432 4.0037 4.2625 4.6053")
    assert result["asfr"].dims == ("years_before", "age")
    with pytest.raises(ValueError, match=r"no mother_age 10.*ages=\(15, 50\)"):
        own_children(*colombia_1978)


def test_the_synthetic_census_gives_its_tfr_within_one_percent():
    census = ctglm.datasets.simulate_census(1_500_000, provinces=1, e0_female=60)
    roster = Roster.from_long_form(
        census.data, household="household", weight="weight", keep=["mother_alive"]
    )
    for correction in (None, "mother_alive"):
        result = own_children(roster, census.life_table, years=10, mother_alive=correction)
        assert_allclose(result["tfr_pooled"], census.truth["tfr"], rtol=0.01)


def test_the_formulas_written_out(census, roster):
    table, life = tabulated(census.data), census.life_table
    C = table.pivot(index="child_age", columns="mother_age", values="children")
    W, Lf, (x, j) = table.groupby("mother_age")["women"].first(), life.women, (4, 27)
    births = (
        C.loc[x].sum()
        / C.loc[x, :98].sum()
        * C.loc[x, j + x : j + x + 1].sum()
        / (2 * life.children[x])
    )
    exposure = Lf[j] * (W / Lf)[[j + x, j + x + 1]].mean()
    for source in (roster, table):
        cell = own_children(source, life, years=5).sel(years_before=x, age=j)
        assert_allclose([cell["births"], cell["exposure"]], [births, exposure])
    children = census.data[census.data["P306"] == x]
    alive = np.average(children["mother_alive"], weights=children["weight"])
    for correction in ("mother_alive", [alive] * 5):
        cell = own_children(roster, life, years=5, mother_alive=correction).sel(
            years_before=x, age=j
        )
        assert_allclose(
            [cell["births"], cell["exposure"]], [births * alive, W[[j + x, j + x + 1]].mean()]
        )


def test_pooling_sums_births_and_exposure(census, roster):
    single, grouped = (own_children(roster, census.life_table, step=step) for step in (1, 5))
    sums = single[["births", "exposure"]].sel(age=slice(25, 29)).sum()
    assert_allclose(grouped["asfr_pooled"].sel(age=25), sums["births"] / sums["exposure"])
    assert_allclose(grouped["tfr_pooled"], 5 * grouped["asfr_pooled"].sum())


def test_errors_against_the_jackknife():
    census = ctglm.datasets.simulate_census(30_000, provinces=1)
    data, life = census.data.assign(unit=census.data["block"] % 30), census.life_table
    result = own_children(
        Roster.from_long_form(data, household="household", weight="weight", psu="unit"),
        life,
        step=5,
    )
    repeats = [
        own_children(tabulated(data[data["unit"] != unit]), life, step=5) for unit in range(30)
    ]
    for name in ("tfr", "tfr_pooled", "asfr_pooled"):
        spread = np.std([repeat[name] for repeat in repeats], axis=0) * np.sqrt(29)
        assert_allclose(result[f"{name}_se"], spread, rtol=0.02)


def test_groups_with_their_own_life_tables(census, roster):
    tables = {code: LifeTable.coale_demeny_west(e0) for code, e0 in ((11, 50), (12, 60), (13, 70))}
    result = own_children(roster, tables, by="province")
    alone = Roster.from_long_form(census.data.query("province == 12"), **OPTIONS)
    for name in ("tfr", "tfr_se"):
        assert_allclose(result[name].sel(province=12), own_children(alone, tables[12])[name])
    with pytest.raises(ValueError, match="no entry for 13"):
        own_children(roster, {11: tables[11], 12: tables[12]}, by="province")


def test_children_take_their_mothers_group(census):
    data = census.data
    school = pd.Series(np.where(data["household"] % 2, "high", "low")).mask(data["P306"] < 10)

    def run(values, **options):
        roster = Roster.from_long_form(
            data.assign(school=values), household="household", keep=["school"]
        )
        return own_children(roster, census.life_table, by="school", **options), own_children(
            roster, census.life_table
        )

    pooled, whole = run(school, traits="school")
    assert_allclose(pooled["births"].sum("school"), whole["births"])
    with pytest.warns(ctglm.DataWarning, match="traits="):
        assert_allclose(run(school.fillna("low"))[0]["exposure"], pooled["exposure"])
    assert_allclose(run(school)[0]["births"], pooled["births"])


def test_a_group_with_no_linked_children(census):
    data = census.data.assign(P308=census.data["P308"].mask(census.data["province"] == 12, 0))
    with pytest.warns(ctglm.DataWarning, match="1 group with no linked children.*province=12"):
        result = own_children(
            Roster.from_long_form(data, **OPTIONS), census.life_table, by="province"
        )
    assert list(np.isnan(result["tfr_pooled"])) == [False, True, False]
    with pytest.raises(ValueError, match="no linked children"):
        own_children(Roster.from_long_form(data.assign(P308=0), **OPTIONS), census.life_table)


def test_a_short_life_table(census, roster):
    life = census.life_table
    with pytest.raises(
        ValueError, match=r"too short: it lacks 3 of the 8 ages needed for children \(5, 6, 7\)"
    ):
        own_children(roster, LifeTable(life.children[:5], life.women), years=8)


def test_the_chain_to_coale_trussell(census):
    roster = Roster.from_long_form(
        census.data, household="household", keep=["province", "ever_married"]
    )
    table = own_children(roster, census.life_table, by="province", step=5)
    married = ctglm.share_married(roster, "ever_married", 1, by="province")
    marital = ctglm.marital_table(table, married)
    assert_allclose((marital["exposure"] / table["exposure"])[0], married)
    with pytest.warns(ctglm.DataWarning, match="not whole numbers"):
        assert poisson("births ~ C(province)", marital).indices()["M"].is_monotonic_increasing
    single = ctglm.share_married(roster, "ever_married", 1, step=1)
    for shares in (single, single.to_series()):
        with pytest.raises(ValueError, match="step"):
            ctglm.marital_table(table, shares)


@pytest.mark.filterwarnings("ignore:.*have no mother linked")
@pytest.mark.parametrize("blank", [False, True])
def test_unlinked_children_are_shared_within_their_own_province(census, blank):
    data = census.data
    apart = (data["province"] == 12) & (data["household"] % 10 < 3)
    school = (data["household"] % 3).mask(blank & (data["P306"] < 5))
    data = data.assign(school=school, P308=data["P308"].mask(apart, 0))
    roster = Roster.from_long_form(
        data, household="household", psu="block", keep=["province", "school"]
    )
    options = {"step": 5, "traits": () if blank else "school"}
    both = own_children(roster, census.life_table, by=["province", "school"], **options)
    assert_allclose(
        both["births"].sum("school"),
        own_children(roster, census.life_table, by="province", step=5)["births"],
    )


def test_each_group_of_a_ready_table_must_be_whole(census):
    table, life = tabulated(census.data), census.life_table
    for broken, message in [
        (table.query("mother_age >= 15"), "no mother_age 10.* for area=b"),
        (table.query("child_age > 0"), "no child_age 0 for area=b"),
        (table.replace({"mother_age": {99: 0}}).fillna(0), "children but no women"),
    ]:
        with pytest.raises(ValueError, match=message):
            own_children(
                pd.concat([table.assign(area="a"), broken.assign(area="b")]), life, by="area"
            )


def test_absent_infants_and_inverted_codes_are_noticed(census):
    data, life = census.data, census.life_table
    with pytest.warns(ctglm.DataWarning, match="no children at all aged 0"):
        own_children(Roster.from_long_form(data[data["P306"] > 0], **OPTIONS), life)
    inverted = Roster.from_long_form(data.assign(mother_alive=1 - data["mother_alive"]), **OPTIONS)
    with pytest.raises(ValueError, match="mothers are in the household"):
        own_children(inverted, life, mother_alive="mother_alive")
