import re
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from ctglm import LifeTable, Roster, own_children
from ctglm.cli.main import main
from tests.census.conftest import KEEP, OPTIONS

WEST = LifeTable.coale_demeny_west(70)
FALLING = [LifeTable.coale_demeny_west(e0) for e0 in (70, 62, 55, 45)]
BORN = ("birth_year", "birth_month")


def as_frame(table):
    return pd.DataFrame({"Lx_both": table.children, "Lx_female": table.women}).reset_index()


def ready(youngest=10, oldest=70, children=15):
    table = pd.MultiIndex.from_product(
        [range(youngest, oldest + 1), range(children)], names=["mother_age", "child_age"]
    ).to_frame(index=False)
    fertile = (table["mother_age"] - table["child_age"]).between(16, 44)
    return table.assign(
        children=fertile * (60 + table["mother_age"] + 3 * table["child_age"]),
        women=2000 - 15 * table["mother_age"],
    )


def linked(data, *more, **options):
    return Roster.from_long_form(data, **OPTIONS | {"keep": [*KEEP, *more]} | options)


@pytest.mark.parametrize("last", [80, "80+"])
def test_an_open_last_row(last):
    frame = as_frame(WEST)
    whole = pd.concat([frame, pd.DataFrame([[last, 2.1, 2.4]], columns=frame.columns)])
    table = LifeTable.from_frame(whole)
    assert_allclose([table.women, table.children], [WEST.women, WEST.children])
    with pytest.raises(ValueError, match="rises with age"):
        LifeTable.from_frame(frame.assign(Lx_both=frame["Lx_both"].mask(frame["age"] == 60, 0.9)))
    rounded = frame.assign(Lx_female=frame["Lx_female"].mask(frame["age"] > 77, 0))
    assert LifeTable.from_frame(rounded).women.index[-1] == 77


def test_a_life_table_for_each_year_against_a_literal_calculation():
    table = ready()
    children = table.set_index(["child_age", "mother_age"])["children"]
    women = table.groupby("mother_age")["women"].first()

    def women_then(age, back):
        number = women[age + back]
        for year in range(back):
            now = age + back - year
            number *= FALLING[year].women[now - 1] / FALLING[year].women[now]
        return number

    result = own_children(table, FALLING, years=4)
    for x in range(4):
        alive = FALLING[x].children[0]
        for age in range(1, x + 1):
            alive *= FALLING[x - age].children[age] / FALLING[x - age].children[age - 1]
        births = [(children[x, j + x] + children[x, j + x + 1]) / 2 / alive for j in range(10, 50)]
        years = [(women_then(j, x) + women_then(j, x + 1)) / 2 for j in range(10, 50)]
        assert_allclose(result["births"][x], births)
        assert_allclose(result["exposure"][x], years)
    with pytest.raises(ValueError, match="4 years, and 5 are needed.*years=4"):
        own_children(table, FALLING, years=5)


def test_yearly_tables_by_group_and_with_errors(roster):
    tables = {11: FALLING, 12: [WEST] * 3, 13: WEST}
    mixed, fixed = (own_children(roster, x, by="province", step=5) for x in (tables, WEST))
    xr.testing.assert_allclose(mixed.sel(province=[12, 13]), fixed.sel(province=[12, 13]))
    for name in ("tfr", "tfr_se"):
        assert (mixed[name] > fixed[name]).sel(province=11, years_before=[1, 2]).all()


def test_yearly_tables_from_a_frame_and_the_command_line(tmp_path, capsys):
    years = pd.concat(as_frame(x).assign(year=2022 - i) for i, x in enumerate([WEST, *FALLING]))
    expected = own_children(ready(), FALLING, step=5)["tfr"]
    tables = LifeTable.by_year(years, latest=2021)
    assert_allclose(own_children(ready(), tables, step=5)["tfr"], expected)
    with pytest.raises(ValueError, match="lacks 2020"):
        LifeTable.by_year(years[years["year"] != 2020], latest=2021)
    with pytest.raises(ValueError, match="by_year"):
        LifeTable.from_frame(years)
    ready().to_csv(tmp_path / "own.csv", index=False)
    years.to_csv(tmp_path / "life.csv", index=False)
    for flags in (
        ["--life-table", str(tmp_path / "life.csv"), "--latest", "2021"],
        ["--e0-by-year", "70", "62", "55"],
    ):
        main(["own-children", str(tmp_path / "own.csv"), *flags, "--csv"])
        printed = pd.read_csv(StringIO(capsys.readouterr().out))
        assert_allclose(printed.groupby("years_before")["tfr"].first(), expected)


@pytest.mark.parametrize("limits", [(15, 60, 15), (15, 49, 15), (17, 64, 15), (10, 70, 5)])
def test_advice_for_a_short_table_works(limits):
    with pytest.raises(ValueError, match="ask for less") as error:
        own_children(ready(*limits), WEST, years=15, ages=(15, 50))
    advice = re.findall(r"years=(\d+) and ages=\((\d+), (\d+)\)", str(error.value).split("less")[1])
    assert advice
    for years, low, high in np.array(advice, dtype=int):
        assert own_children(ready(*limits), WEST, years=years, ages=(low, high))["tfr"].min() > 0


def test_the_un_index_on_five_year_groups(roster):
    sexes = [roster.population().sel(sex=sex).to_series() for sex in ("male", "female")]
    groups = [x.groupby(np.minimum(x.index // 5 * 5, 75)).sum() for x in sexes]
    labels = [f"{age}-{age + 4}" for age in range(0, 75, 5)] + ["75+"]
    for form in (
        lambda x: x,
        list,
        lambda x: x.set_axis(labels),
        lambda x: x.set_axis(labels)[::-1].astype("Float64"),
        lambda x: x.set_axis(labels).rename_axis("age").to_xarray(),
        lambda x: pd.concat([pd.Series({0: 9, 1: x[0] - 9}), x.iloc[1:]]),
    ):
        assert_allclose(ctglm.un_age_sex_index(*map(form, groups)), ctglm.un_age_sex_index(*sexes))
    with pytest.raises(ValueError, match="70-74"):
        ctglm.un_age_sex_index(*(x.iloc[:15].set_axis([*labels[:14], "70+"]) for x in groups))
    with pytest.raises(ValueError, match="20-24"):
        ctglm.un_age_sex_index(*(x.drop(20) for x in groups))
    with pytest.raises(ValueError, match="single ages"):
        ctglm.whipple_index(groups[0].set_axis(labels))


def test_unknown_months_of_birth(census, roster):
    data = census.data.assign(
        birth_month=census.data["birth_month"].mask(np.arange(len(census.data)) % 4 == 0, 98)
    )
    with pytest.raises(ValueError, match="missing="):
        ctglm.lexis_method(linked(data), BORN, (2022, 6))
    with pytest.warns(ctglm.DataWarning, match=r"[\d,]+ women and children with a year of birth"):
        result = ctglm.lexis_method(linked(data), BORN, (2022, 6), missing=[98])
    assert_allclose(result["tfr"], ctglm.lexis_method(roster, BORN, (2022, 6))["tfr"], rtol=0.01)


def test_interview_dates_by_household(census, roster):
    # Moving a household's every date by the same months changes nothing.
    data = census.data
    shift = data["household"].to_numpy().astype(int) % 9
    born = data["birth_year"].astype(int) * 12 + data["birth_month"] - 1 + shift
    seen = 2022 * 12 + 5 + shift
    data = data.assign(
        birth_year=born // 12, birth_month=born % 12 + 1, year=seen // 12, month=seen % 12 + 1
    )
    data["date"] = pd.to_datetime(data[["year", "month"]].assign(day=9))
    moved, expected = (
        linked(data, "year", "month", "date"),
        ctglm.lexis_method(roster, BORN, (2022, 6)),
    )
    for columns in (("year", "month"), "date"):
        xr.testing.assert_allclose(ctglm.lexis_method(moved, BORN, columns), expected)
    with pytest.raises(ValueError, match="'date' is missing"):
        ctglm.lexis_method(
            linked(data.assign(date=data["date"].mask(shift == 0)), "date"), BORN, "date"
        )


def test_codes_for_no_mother(census, roster):
    name = next(name for name in census.data if name.endswith("308"))
    lines = census.data[name].fillna(0)
    data = census.data.assign(**{name: lines.mask(lines == 0, 98 + lines.index.to_series() % 2)})
    with pytest.warns(ctglm.DataWarning, match=r"no_mother=\(98, 99\)"):
        linked(data)
    pd.testing.assert_frame_equal(linked(data, no_mother=[98, 99]).report, roster.report)


def everything(roster):
    own = own_children(roster, WEST, by="province", mother_alive="mother_alive", step=5)
    married = ctglm.share_married(roster, "ever_married", 1, by="province")
    return [
        own,
        own_children(roster, {11: WEST, 12: WEST, 13: WEST}, by="province", step=5),
        ctglm.marital_table(own, married),
        ctglm.direct_method(roster, "recent_births", months=17.5, by="province"),
        ctglm.lexis_method(roster, BORN, (2022, 6), by="province", missing=[98]),
        ctglm.mean_parity(roster, "children_born", by="province", blank_is_zero=True),
        roster.population("province"),
    ]


def test_nullable_columns(census, roster):
    data = census.data.convert_dtypes()
    data = data.astype({name: "Int64" for name in data if data[name].dtype.kind in "iu"})
    for found, expected in zip(everything(linked(data)), everything(roster), strict=True):
        xr.testing.assert_allclose(found, expected)
    table = ready().assign(area=1)
    xr.testing.assert_allclose(
        own_children(
            table.astype("Int64"), LifeTable.from_frame(as_frame(WEST).convert_dtypes()), by="area"
        ),
        own_children(table, WEST, by="area"),
    )
    counts = pd.Series(100, pd.Index(range(90), dtype="Int64"), dtype="Int64")
    assert ctglm.whipple_index(counts) == 100 and ctglm.myers_index(counts) == 0


@pytest.mark.filterwarnings("ignore::ctglm.DataWarning")
def test_nullable_columns_with_gaps(census):
    data = census.data.astype(float)
    for i, name in enumerate(data.columns.difference(["household", "weight", "block"])):
        if name != "mother_alive":
            data.loc[data.index[i::97], name] = np.nan
    found, expected = (everything(linked(x, strata=None)) for x in (data.convert_dtypes(), data))
    for a, b in zip(found, expected, strict=True):
        xr.testing.assert_allclose(a, b)


def test_polars_rosters(census, roster):
    polars = pytest.importorskip("polars")
    data = polars.DataFrame({name: x.to_numpy() for name, x in census.data.items()})
    pd.testing.assert_frame_equal(linked(data.lazy()).report, roster.report)


def test_village_codes_in_netcdf(census, tmp_path):
    data = census.data.assign(village=census.data["province"].astype("int64") + 3_201_010_000)
    roster = linked(data, "village")
    for table in (
        own_children(roster, WEST, by="village", step=5),
        roster.population("village").to_dataset(),
    ):
        table.to_netcdf(tmp_path / "t.nc", engine="scipy")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "t.nc", engine="scipy"), table)
