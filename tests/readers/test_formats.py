from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ctglm
from ctglm import read_table
from ctglm.builders.dates import read_dates
from ctglm.core.tables import as_pandas
from tests.helpers import poisson

DAYS = (date(2017, 8, 31) - date(1960, 1, 1)).days
SECONDS = (date(2017, 8, 31) - date(1582, 10, 14)).days * 86_400


def shown(tmp_path, suffix, display, values, **options):
    path, frame = tmp_path / f"t.{suffix}", pd.DataFrame({"X": np.array(values, dtype=float)})
    write = getattr(pyreadstat, f"write_{suffix}")
    write(frame, str(path), variable_format={"X": display}, **options)
    return read_table(path)["X"]


@pytest.mark.parametrize(
    ("suffix", "display", "value", "expected"),
    [
        *(("dta", x, DAYS, "2017-08-31") for x in ("%td", "%tdDD/NN/CCYY", "%d", "%-td")),
        ("dta", "%tm", 57 * 12 + 7, "2017-08-01"),
        ("dta", "%tmMon_CCYY", -1, "1959-12-01"),
        ("dta", "%tq", 57 * 4 + 2, "2017-07-01"),
        ("dta", "%th", 57 * 2 + 1, "2017-07-01"),
        ("dta", "%tw", 57 * 52 + 51, "2017-12-24"),
        ("dta", "%ty", 2017, "2017-01-01"),
        ("dta", "%tc", DAYS * 86_400_000 + 1500, "2017-08-31 00:00:01.5"),
        ("dta", "%tC", DAYS * 86_400_000 + 27_000, "2017-08-31"),
        *(
            ("sav", x, SECONDS, "2017-08-31")
            for x in ("MOYR8", "QYR8", "WKYR10", "DATE11", "EDATE10", "JDATE7", "DATETIME20")
        ),
        ("por", "ADATE10", SECONDS, "2017-08-31"),
    ],
)
def test_dates(tmp_path, suffix, display, value, expected):
    dates = shown(tmp_path, suffix, display, [value, np.nan])
    assert dates.dtype.kind == "M" and dates[0] == pd.Timestamp(expected) and pd.isna(dates[1])


@pytest.mark.parametrize("display", ["TIME8", "DTIME11"])
def test_times_of_day(tmp_path, display):
    times = shown(tmp_path, "sav", display, [34_200, 90_000, np.nan])
    assert list(times[:2]) == [pd.Timedelta("09:30:00"), pd.Timedelta(hours=25)]
    assert pd.isna(times[2])


def test_numbers_that_are_not_dates(tmp_path):
    assert list(shown(tmp_path, "sav", "MONTH3", [8])) == [8]
    with pytest.warns(ctglm.DataWarning, match="not a date in 1 row"):
        assert list(shown(tmp_path, "dta", "%ty", [2017, 98])) == [2017, 98]
    labels = {"X": {9998: "don't know"}}
    with pytest.warns(ctglm.DataWarning, match="among its dates"):
        dates = shown(tmp_path, "dta", "%tm", [0, 9998], variable_value_labels=labels)
    assert dates[0] == pd.Timestamp("1960-01-01") and pd.isna(dates[1])


def test_stata_months_reach_the_builders_as_dates(tmp_path):
    frame = pd.DataFrame({"seen": [691.0], "born": [331.0]})
    pyreadstat.write_dta(
        frame, str(tmp_path / "t.dta"), variable_format=dict.fromkeys(frame, "%tm")
    )
    assert list(read_dates(read_table(tmp_path / "t.dta"), "seen")) == [117 * 12 + 8]


def test_portable_files(tmp_path):
    frame = pd.DataFrame({"AREA": ["Kota", "Desa"], "N": [1.5, 2.0]})
    pyreadstat.write_por(frame, str(tmp_path / "t.por"))
    assert read_table(tmp_path / "t.por").values.tolist() == frame.values.tolist()
    assert list(read_table(tmp_path / "t.por", "n")["n"]) == [1.5, 2]
    (tmp_path / "t.por").write_text("not data")
    with pytest.raises(ValueError, match="Cannot read t.por"):
        read_table(tmp_path / "t.por")


def test_parquet_decimals_and_dates(tmp_path):
    pd.DataFrame(
        {
            "x": [Decimal("1.25"), None],
            "code": [Decimal(3201010001), Decimal(2)],
            "id": [Decimal(10**17 + 1), Decimal(10**17)],
            "day": [date(2017, 8, 31), None],
        }
    ).to_parquet(tmp_path / "t.parquet")
    frame = read_table(tmp_path / "t.parquet")
    assert [frame[name].dtype.kind for name in ("x", "code", "day")] == ["f", "i", "M"]
    assert list(frame.iloc[0, :3]) == [1.25, 3201010001, "100000000000000001"]


def test_polars_frames(natural):
    polars = pytest.importorskip("polars")
    plain = natural.astype({"population": object})
    data = polars.DataFrame(plain.to_dict("list"))
    for given in (data, data.lazy()):
        assert_allclose(
            poisson("births ~ population", given).llf, poisson("births ~ population", plain).llf
        )
        xr.testing.assert_equal(ctglm.rates(given), ctglm.rates(plain))


def test_polars_types():
    polars = pytest.importorskip("polars")
    frame = as_pandas(
        polars.DataFrame(
            {
                "level": polars.Series(["low", None], dtype=polars.Enum(["low", "high"])),
                "word": polars.Series(["a", None], dtype=polars.Categorical),
                "x": [Decimal("1.25"), None],
                "flag": [True, None],
                "id": [2**53 + 1, None],
                "day": [date(2017, 8, 31), None],
            }
        )
    )
    assert list(frame["level"].cat.categories) == ["low", "high"] and frame.iloc[1].isna().all()
    assert list(frame.iloc[0]) == ["low", "a", 1.25, True, 2**53 + 1, pd.Timestamp("2017-08-31")]


def test_dask_frames_get_a_true_message(natural):
    parts = pytest.importorskip("dask.dataframe").from_pandas(natural, npartitions=2)
    with pytest.raises(TypeError, match=r"Dask DataFrame.*compute\(\)"):
        poisson("births ~ 1", parts)
    assert as_pandas(natural) is natural


def test_nullable_columns_in_parquet(tmp_path):
    pd.DataFrame({"n": pd.array([1, None], dtype="Int64")}).to_parquet(tmp_path / "t.parquet")
    assert_frame_equal(read_table(tmp_path / "t.parquet"), pd.DataFrame({"n": [1, np.nan]}))
