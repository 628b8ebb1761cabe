import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import ctglm
from ctglm import Roster
from tests.census.conftest import OPTIONS

COLUMNS = {
    "household": ["area", "house"],
    "line": "line",
    "age": "age",
    "sex": "sex",
    "mother": "mother",
}


@pytest.fixture
def small():
    rows = [
        ("a", 1, 1, 30, 2, 0),
        ("a", 1, 2, 35, 1, 0),
        ("a", 1, 3, 2, 1, 1),
        ("a", 1, 4, 1, 2, np.nan),
    ]
    rows += [("b", 1, 2, 25, 2, 0), ("b", 1, 1, 0, 1, 2), ("b", 1, 3, 80, 2, 0)]
    return pd.DataFrame(rows, columns=["area", "house", "line", "age", "sex", "mother"])


def test_every_outcome_is_reported(small):
    odd = [
        ("a", 1, 5, 3, 1, 2),
        ("a", 1, 6, 3, 2, 6),
        ("a", 1, 7, 3, 1, 9),
        ("b", 1, 4, 3, 1, 3),
        ("a", 1, 8, 0, 1, 4),
    ]
    frame = pd.concat([small, pd.DataFrame(odd, columns=small.columns)]).sample(
        frac=1, random_state=0
    )
    before = frame.copy()
    with pytest.warns(ctglm.DataWarning, match=r"5 links rejected.*not a woman \(1\)"):
        roster = Roster.from_frame(frame, **COLUMNS)
    assert list(roster.report["people"]) == [2, 1, 0, 1, 1, 1, 2, 0]
    assert_frame_equal(frame, before)


@pytest.mark.parametrize("partitioned", [False, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"line": [1, 2, 3, 3, 1, 1, 3]},
            "duplicate lines within a household in 2 rows, such as household",
        ),
        ({"age": [30, 999, 2, 1, 25, 0, 999]}, r"not an age in 2 rows: 999 \(2\).*missing_ages"),
        ({"sex": list("PLLPPLP")}, "Nobody has 'sex' equal to 2.*female="),
        ({"house": [1, 1, 1, 1, 1, 1, np.nan]}, "'house' is missing in 1 row"),
    ],
)
def test_bad_rosters(small, partitioned, change, message):
    frame = small.assign(**change)
    with pytest.raises(ValueError, match=message):
        Roster.from_frame(dd.from_pandas(frame, npartitions=3) if partitioned else frame, **COLUMNS)


def test_age_98_is_suspect_until_declared(small):
    frame = small.replace({"age": {80: 98}})
    with pytest.warns(ctglm.DataWarning, match=r"98 \(1\).*missing_ages"):
        Roster.from_frame(frame, **COLUMNS)
    roster = Roster.from_frame(frame, **COLUMNS, missing_ages=[98])
    assert roster.report.loc["age unknown", "people"] == 1 and roster.population().sum() == 6


def test_presets(census, roster):
    data = census.data
    other = Roster.from_long_form(data.rename(columns=lambda c: c.replace("P3", "r3")), **OPTIONS)
    assert_frame_equal(other.report, roster.report)
    names = {
        "household": "SERIAL",
        "P301": "PERNUM",
        "P304": "SEX",
        "P306": "AGE",
        "P308": "MOMLOC",
        "weight": "PERWT",
    }
    step = (data["P308"] > 0) & (data.index % 50 == 0)
    ipums = Roster.from_ipums(data.rename(columns=names).assign(STEPMOM=3 * step)).report["people"]
    assert ipums["rejected: a stepmother"] == step.sum()
    assert ipums["linked"] == roster.report.loc["linked", "people"] - step.sum()


def everything(roster, life_table):
    born = ("birth_year", "birth_month")
    return [
        ctglm.own_children(roster, life_table, by="province", step=5, mother_alive="mother_alive"),
        ctglm.direct_method(roster, "recent_births", months=17.5, by="province"),
        ctglm.lexis_method(roster, born, (2022, 6)),
        ctglm.mean_parity(roster, "children_born"),
        roster.population("province"),
    ]


@pytest.mark.parametrize("order", ["sorted", "shuffled", "with an empty part"])
def test_dask_agrees_with_pandas(census, roster, order):
    data = census.data.sample(frac=1, random_state=0) if order == "shuffled" else census.data
    frame = dd.from_pandas(data.reset_index(drop=True), npartitions=11)
    if order == "with an empty part":
        frame = dd.concat([frame, dd.from_pandas(data[:0], npartitions=1)])
    parted = Roster.from_long_form(frame, **OPTIONS)
    assert parted.members.parts.shuffled == (order == "shuffled")
    assert_frame_equal(parted.report, roster.report)
    for a, b in zip(
        everything(parted, census.life_table), everything(roster, census.life_table), strict=True
    ):
        xr.testing.assert_allclose(a, b)


@pytest.mark.filterwarnings("ignore:::distributed")
def test_a_distributed_client(census, roster, tmp_path):
    data = census.data.sample(frac=1, random_state=1).astype({"household": str})
    dd.from_pandas(data.reset_index(drop=True), npartitions=4).to_parquet(tmp_path)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        parted = Roster.from_long_form(dd.read_parquet(tmp_path), **OPTIONS)
        result = ctglm.own_children(parted, census.life_table, by="province")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 8
    xr.testing.assert_allclose(result, ctglm.own_children(roster, census.life_table, by="province"))


def test_lines_can_be_long_identifiers(small):
    frame = small.assign(
        line=small["line"] + 2**40, mother=small["mother"].where(small["mother"] > 0) + 2**40
    )
    assert Roster.from_frame(frame, **COLUMNS).report.loc["linked", "people"] == 2
