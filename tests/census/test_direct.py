import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.census.conftest import OPTIONS
from tests.helpers import assert_digits

BORN = ("birth_year", "birth_month")


def test_bps_direct_and_lexis_rates():
    assert_digits(1000 * ctglm.direct_rate(1242, 10.73e6, months=17.5), "0.079")
    with pytest.warns(ctglm.DataWarning, match="not whole numbers"):
        table = ctglm.rates(ctglm.datasets.load("bps_lexis"), by="source")
    assert_digits(1000 * table["asfr"], "0.156 0.336")


def test_direct_method_and_means_against_pandas(census, roster):
    women = census.data.query("P304 == 2 and 10 <= P306 < 50")

    def mean(name):
        keys = [women["P306"] // 5, women["province"]]
        return (
            (women[name] * women["weight"]).groupby(keys).sum()
            / women["weight"].groupby(keys).sum()
        ).unstack()

    direct = ctglm.direct_method(roster, "recent_births", months=17.5, twins=0.01, by="province")
    assert_allclose(direct["asfr"], mean("recent_births") * 1.01 * 12 / 17.5)
    assert_allclose(direct["woman_years"].sum(), len(women) * 17.5 / 12)
    assert_allclose(
        ctglm.share_married(roster, "ever_married", [1], by="province"), mean("ever_married")
    )
    assert_allclose(
        ctglm.mean_parity(roster, "children_born", by="province"), mean("children_born")
    )


def test_the_lexis_method_equals_birth_histories_of_linked_children(census, roster):
    data = census.data.assign(year=2022, month=6)
    women = data.query("P304 == 2 and P306 >= 9")
    histories = ctglm.BirthHistories.from_tables(
        women,
        data[data["P308"] > 0].assign(P301=lambda d: d["P308"]),
        woman=["household", "P301"],
        date=BORN,
        interview=("year", "month"),
        born=BORN,
        weight="weight",
        strata="province",
        psu="block",
    )
    expected = ctglm.rates(ctglm.lexis(histories, ages=(10, 50)), design=histories.design)
    result = ctglm.lexis_method(roster, BORN, (2022, 6))
    for name in ("asfr", "asfr_se", "tfr_se", "woman_years"):
        assert_allclose(result[name], expected[name])


def test_codes_and_blanks(census):
    def roster(**change):
        return ctglm.Roster.from_long_form(census.data.assign(**change), **OPTIONS)

    parity = census.data["children_born"]
    blanks = roster(children_born=parity.mask(parity == 0))
    assert_allclose(
        ctglm.mean_parity(blanks, "children_born", blank_is_zero=True),
        ctglm.mean_parity(roster(), "children_born"),
    )
    with pytest.warns(ctglm.DataWarning, match="women left out"):
        ctglm.mean_parity(blanks, "children_born")
    with pytest.raises(ValueError, match="not a number of children"):
        ctglm.mean_parity(roster(children_born=parity.replace(5, 99)), "children_born")
    with pytest.raises(ValueError, match="a count, not a code"):
        ctglm.direct_method(roster(recent_births=2), "recent_births", months=17.5)
    with pytest.raises(ValueError, match=r"not a number of children .*found 9"):
        ctglm.direct_method(
            roster(recent_births=census.data["recent_births"].replace(2, 9)), "recent_births"
        )
    with pytest.raises(ValueError, match="has no births"):
        ctglm.direct_method(roster(recent_births=np.nan), "recent_births")
    with pytest.warns(ctglm.DataWarning, match="equal to 7"):
        ctglm.share_married(blanks, "ever_married", [1, 7])
    with pytest.raises(ValueError, match=r"\+0.5 years older"):
        ctglm.lexis_method(blanks, BORN, (2022, 12))
    with pytest.raises(ValueError, match="value_counts"):
        ctglm.whipple_index(census.data["P306"])
    with pytest.raises(ValueError, match="Add it to keep="):
        ctglm.direct_method(blanks, "P306")


def test_four_methods(census, roster):
    options = {"births": "recent_births", "months": 17.5, "born": BORN, "census": (2022, 6)}
    whole = ctglm.four_methods(roster, census.life_table, **options, fixed={"alpha": 13.42})
    assert list(whole) == ["direct", "own_children", "lexis", "spline"]
    assert_allclose(whole["spline"], census.truth["asfr"][:5].mean(), rtol=0.2)
    table = ctglm.four_methods(roster, census.life_table, by="province", **options)
    own = ctglm.own_children(roster, census.life_table, by="province", step=5)
    assert_allclose(table["own_children"], own["asfr_pooled"].sel(age=10))
    assert table.notna().all().all() and len(ctglm.plots.trend(own).lines) == 3


def test_philippine_age_heaping(shared):
    table = ctglm.read_table(shared / "philippines_1990" / "phpop1990.dat", names=["age", "people"])
    people = table.set_index("age")["people"]
    assert_digits(
        [ctglm.myers_index(people, (0, 90)), ctglm.whipple_index(people)], "1.927535 112.254"
    )


def test_heaping_at_its_extremes(roster):
    age = np.arange(100)
    smooth, heaped = 200.0 - age, 1.0 * (age % 10 == 0)
    assert_allclose(
        [ctglm.myers_index(smooth), ctglm.un_age_sex_index(smooth, smooth)], 0, atol=0.01
    )
    assert_allclose([ctglm.myers_index(heaped), ctglm.whipple_index(heaped)], [90, 500])
    # One male group 10% too large: its sex ratio moves twice, and three age ratios move.
    men = np.where(age // 5 == 6, 110.0, 100)
    assert_allclose(
        ctglm.un_age_sex_index(men, np.full(100, 100)), (3 * 20 + 10 + 2 * (100 - 200 / 2.1)) / 13
    )
    people = roster.population("province")
    index = ctglm.un_age_sex_index(people.sel(sex="male"), people.sel(sex="female"))
    assert index.dims == ("province",) and ctglm.myers_index(people, (10, 70)).shape == (2, 3)
    with pytest.raises(ValueError, match="single ages"):
        ctglm.whipple_index(pd.Series(1, index=range(0, 80, 5)))


@pytest.mark.parametrize("method", ["direct", "lexis", "own children"])
def test_areas_of_very_few_psus_warn_that_their_intervals_are_narrow(census, method):
    first = census.data["province"] == census.data["province"].iloc[0]
    blocks = census.data["block"].where(~first, -(census.data["block"] % 4))
    roster = ctglm.Roster.from_long_form(census.data.assign(block=blocks), **OPTIONS)
    calls = {
        "direct": lambda: ctglm.direct_method(roster, "recent_births", months=17.5, by="province"),
        "lexis": lambda: ctglm.lexis_method(roster, BORN, (2022, 6), by="province"),
        "own children": lambda: ctglm.own_children(roster, census.life_table, by="province"),
    }
    with pytest.warns(ctglm.DataWarning, match="cover about 90%"):
        table = calls[method]()
    assert table["design_df"].min() == 3
    assert "cover about 90%" in table.attrs["notes"]


def test_a_roster_without_psus_gives_no_kind_of_error():
    data = ctglm.datasets.simulate_census(5000).data
    roster = ctglm.Roster.from_long_form(
        data, household="household", weight="weight", keep=["recent_births"]
    )
    table = ctglm.direct_method(roster, "recent_births", months=17.5)
    assert "tfr" in table and not [k for k in table if k.endswith(("_se", "_rse", "_lower"))]
