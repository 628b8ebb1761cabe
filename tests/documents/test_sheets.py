import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import ctglm
from ctglm.core.tables import storable
from ctglm.presentation.documents.sheets import as_csv
from tests.helpers import poisson

TABLE = pd.DataFrame({"=name": ["=1+1", "@x", "-3", "Bogot\u00e1"], "value": [-1.5, 2, 3, 4]})


def test_csv_keeps_text_as_text(tmp_path):
    ctglm.write_table(TABLE, tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines == ["'=name,value", "'=1+1,-1.5", "'@x,2.0", "-3,3.0", "Bogot\u00e1,4.0"]


def test_excel_keeps_text_as_text(tmp_path):
    ctglm.write_table(TABLE, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(c.value, c.data_type) for c in sheet["A"][:2]] == [("=name", "s"), ("=1+1", "s")]


def test_summaries_escape_labels(natural):
    data = natural.replace({"population": {"Tunis": "<script>&_$"}})
    summary = poisson("births ~ 0 + population", data).summary(title="=cmd")
    assert "<script>" not in summary._repr_html_() and "&lt;script&gt;" in summary.as_html()
    assert summary.as_csv().startswith("'=cmd") and r"\&\_\$" in summary.as_latex()


def test_datasets_round_trip_through_netcdf(tmp_path, survey, episodes):
    tables = [
        ctglm.rates(episodes, by="residence", design=survey.design),
        poisson("births ~ residence", episodes, design=survey.design).schedule(),
        ctglm.CoaleTrussellPoisson.fit_each(
            "births ~ 1", episodes, "residence", design=survey.design
        ),
    ]
    for i, table in enumerate(tables):
        table.to_netcdf(tmp_path / f"{i}.nc", engine="scipy")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{i}.nc", engine="scipy"), table)
        ctglm.write_table(table, tmp_path / f"{i}.csv")
        written = {name.split(":")[0] for name in ctglm.read_table(tmp_path / f"{i}.csv")}
        assert set(table.data_vars) < written


def round_trip(table, tmp_path):
    table.to_netcdf(tmp_path / "t.nc", engine="scipy")
    back = xr.load_dataset(tmp_path / "t.nc", engine="scipy")
    xr.testing.assert_equal(back, table)
    return back


@pytest.mark.parametrize(
    "levels",
    [
        np.array([3201010001, 3201010002]),
        pd.array([3201010001, 3201010002], dtype="Int64"),
        pd.Categorical([3201010001, 3201010002]),
        np.array([1, 200], dtype=np.uint8),
        np.array([False, True]),
        pd.array([False, True], dtype="boolean"),
        pd.cut([1, 7], [0, 6, 12]),
        pd.to_datetime(["2012-01-01", "2017-01-01"]),
        np.array(["Bogot\u00e1", "a/b c"]),
    ],
    ids=lambda levels: str(levels.dtype),
)
def test_any_labels_round_trip(tmp_path, brostrom, levels):
    data = pd.concat([brostrom] * 2, ignore_index=True)
    data["village"] = levels.take(np.repeat([0, 1], len(brostrom)))
    label = str(levels[0]) if isinstance(levels[0], pd.Interval) else levels[0]
    for table in (
        ctglm.rates(data, by="village"),
        ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", data, "village"),
    ):
        back = round_trip(table, tmp_path)
        assert back["births"].sel(village=label).sum() == brostrom["births"].sum()
        assert table["births"].sel(village=label).sum() == brostrom["births"].sum()
        assert "3201010001.0" not in as_csv(table)
    round_trip(poisson("births ~ C(village)", data).schedule(), tmp_path)


@pytest.mark.parametrize("term", ["I(yrs > 6)", "I(yrs/b)", "I(yrs / b)", "Q('years at school')"])
def test_terms_round_trip(tmp_path, brostrom, term):
    data = pd.concat([brostrom.assign(yrs=n, b=2, **{"years at school": n}) for n in (3, 9)])
    table = poisson(f"births ~ {term}", data).schedule()
    assert set(round_trip(storable(table), tmp_path).variables) == set(table.variables)
