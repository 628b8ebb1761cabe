import openpyxl
import pandas as pd
import xarray as xr

import ctglm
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
