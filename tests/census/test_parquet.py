import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

from ctglm import Roster
from ctglm.cli.main import main
from tests.census.conftest import OPTIONS

FAULTS = {
    "lacks a kept column": (lambda d: d.drop(columns="province"), "'province' is absent from 1"),
    "lacks a question": (lambda d: d.drop(columns="P308"), "'P308' is absent from 1"),
    "another case": (lambda d: d.rename(columns={"P306": "p306"}), "'P306' is spelled otherwise"),
    "text": (lambda d: d.astype({"household": str}), "'household' holds numbers, but not in 1"),
}


def write(data, folder, number=1, change=lambda part: part):
    for i, rows in enumerate(np.array_split(np.arange(len(data)), 3)):
        part = data.iloc[rows]
        (change(part) if i == number else part).to_parquet(folder / f"p{i}.parquet", index=False)
    return [folder / f"p{i}.parquet" for i in range(3)]


@pytest.mark.parametrize("number", [0, 2])
@pytest.mark.parametrize("given", ["folder", "pattern", "list", "concat"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_file_that_differs_is_named(census, tmp_path, fault, given, number):
    change, message = FAULTS[fault]
    paths = write(census.data, tmp_path, number, change)
    if given == "concat":
        frame = dd.concat([dd.read_parquet(path) for path in paths])
        message = "" if fault == "another case" else message
    else:
        source = {"folder": tmp_path, "pattern": str(tmp_path / "*.parquet"), "list": paths}[given]
        frame = dd.read_parquet(source)
    with pytest.raises(ValueError, match=f"{message}.*p{number}.parquet.*Export"):
        Roster.from_long_form(frame, **OPTIONS)


def test_the_command_names_the_file(census, tmp_path, capsys):
    paths = write(census.data, tmp_path, 1, FAULTS["lacks a question"][0])
    assert main(["own-children", str(tmp_path), "--household", "household", "--e0", "70"]) == 1
    assert str(paths[1]) in capsys.readouterr().err


def test_whole_weights_in_the_first_file_do_not_round_the_others(census, tmp_path):
    data = census.data.sample(frac=1, random_state=0).assign(weight=2.5)
    paths = write(data, tmp_path, 0, lambda d: d.assign(weight=2))
    expected = Roster.from_long_form(pd.concat(map(pd.read_parquet, paths)), **OPTIONS).report
    assert_frame_equal(Roster.from_long_form(dd.read_parquet(tmp_path), **OPTIONS).report, expected)


def test_harmless_differences_are_read(census, roster, tmp_path):
    data = census.data.assign(unused=1).rename(columns={"weight": "w"})
    write(data, tmp_path, 1, lambda d: d.drop(columns="unused").astype({"P306": float}))
    frame = dd.read_parquet(tmp_path).rename(columns={"w": "weight"})
    assert_frame_equal(Roster.from_long_form(frame, **OPTIONS).report, roster.report)


def test_a_column_held_in_the_names_of_folders(census, roster, tmp_path):
    census.data.assign(island=census.data["household"] % 2).to_parquet(
        tmp_path, partition_cols=["island"]
    )
    options = OPTIONS | {"keep": ["island"]}
    found = Roster.from_long_form(dd.read_parquet(tmp_path), **options)
    assert_frame_equal(found.report, roster.report)


@pytest.mark.parametrize("parts", [0, 1, 5])
@pytest.mark.parametrize("shuffled", [False, True])
def test_households_are_linked_whatever_their_blanks(census, roster, parts, shuffled):
    data = census.data.sample(frac=1, random_state=0) if shuffled else census.data
    spellings = ("H {:06}", "  H  {:06}", "H {:06} ")
    names = [spellings[i % 3].format(x) for i, x in enumerate(data["household"])]
    data = data.assign(household=names).reset_index(drop=True)
    found = Roster.from_long_form(dd.from_pandas(data, parts) if parts else data, **OPTIONS)
    assert_frame_equal(found.report, roster.report)
    xr.testing.assert_allclose(found.population("province"), roster.population("province"))


def test_households_that_differ_only_in_blanks_stay_apart():
    rows = [
        ("1  2", 1, 30, 2, 0),
        ("1  2", 2, 3, 1, 1),
        (" 1 2", 1, 30, 1, 0),
        (" 1 2", 2, 40, 2, 0),
    ]
    rows += [(" 1 2", 3, 5, 1, 2)]
    names = ["household", "line", "age", "sex", "mother"]
    frame, roles = pd.DataFrame(rows, columns=names), {name: name for name in names}
    assert Roster.from_frame(frame, **roles).report.loc["linked", "people"] == 2
    with pytest.raises(ValueError, match="'household' is missing in 2 rows"):
        Roster.from_frame(frame.replace({"household": {"1  2": "  "}}), **roles)
