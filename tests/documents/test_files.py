"""What reaches a file is what the table held, or else the old file stays."""

import csv
import errno
import io
import os
import tempfile
import zipfile
from decimal import Decimal

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import ctglm
from ctglm.presentation.documents.blocks import Grid, Paragraph
from ctglm.presentation.documents.files import TABLES, write_document
from ctglm.presentation.documents.sheets import as_csv
from ctglm.presentation.figures.canvas import save
from ctglm.presentation.style import Style
from tests.helpers import poisson
from tests.reports.test_tables import text_of

TFR = pd.DataFrame({"tfr": [2.6, 2.4]})
# Above 2 ** 53, so that a float cannot hold it.
CODE = 9171011203990001


def written(table, path):
    ctglm.write_table(table, path)
    if path.suffix == ".xlsx":
        return [list(row) for row in openpyxl.load_workbook(path).active.values]
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file))
    return text_of(path)


WRITERS = {
    **{f"table{kind}": lambda path: ctglm.write_table(TFR, path) for kind in TABLES},
    **{
        f"report{k}": lambda path: write_document([Paragraph("a")], path, Style())
        for k in (".html", ".docx")
    },
    "figure.png": lambda path: save(ctglm.plots.standards, path),
    "women.dta": lambda path: ctglm.datasets.simulate_survey(200).write(path),
    "women.sav": lambda path: ctglm.datasets.simulate_survey(200).write(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch, name):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / name).write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=f"{name}: No space"):
        WRITERS[name](path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("name", "shape", "value", "message"),
    [
        ("a.xlsx", (1_048_576, 1), 0, "a.xlsx has 1,048,576 rows; the limit is 1,048,575.*csv"),
        ("a.xlsx", (1, 16_385), 0, "16,385 columns; the limit is 16,384"),
        ("a.xlsx", (1, 1), "x" * 32_768, "column '0', has 32,768 characters"),
        ("a.docx", (100_001, 5), 0, "a.docx would have 500,005 cells; the limit is 500,000"),
        ("a.csv", (1, 1), "Bogot\udce1", "a.csv: the text .*Bogot.* is damaged"),
    ],
    ids=["rows", "columns", "characters", "Word", "encoding"],
)
def test_what_does_not_fit_is_refused(tmp_path, name, shape, value, message):
    (path := tmp_path / name).write_bytes(b"old")
    table = pd.DataFrame(np.full(shape, value), dtype=object if value else None)
    with pytest.raises(ValueError, match=message):
        ctglm.write_table(table, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@pytest.mark.parametrize("short", [1, 20_000], ids=["at the end", "half way"])
def test_a_full_disk_under_the_sheets_of_a_workbook(tmp_path, monkeypatch, short):
    resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    table = pd.DataFrame(np.ones((300, 4)))
    ctglm.write_table(table, path := tmp_path / "a.xlsx")
    with zipfile.ZipFile(path) as archive:
        size = archive.getinfo("xl/worksheets/sheet1.xml").file_size
    old, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match="Cannot write .*a.xlsx.*disk full"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size - short, limits[1]))
        try:
            ctglm.write_table(table, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == old


def test_a_report_too_has_a_limit(tmp_path):
    grid = Grid(["a"] * 10, [["1"] * 10] * 25_001)
    with pytest.raises(ValueError, match="500,020 cells"):
        write_document([grid, grid], tmp_path / "a.docx", Style())


@pytest.mark.parametrize("kind", TABLES[1:])
def test_control_characters_become_spaces_with_a_warning(tmp_path, kind):
    table = pd.DataFrame({"pl\x00ace": ["West\x0bJava", "\x01", "Bali\uffff"], "n": [1, 2, 3]})
    table.attrs["notes"] = ["a\x1bnote"]
    with pytest.warns(ctglm.DataWarning, match=rf"a{kind} cannot show .* 5 places: 'pl\\x00ace'"):
        text = str(written(table, tmp_path / f"a{kind}"))
    assert "West Java" in text and "pl ace" in text


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("index", [[2012, 2017], range(2012, 2018, 5), [3201, 3202]], ids=str)
def test_an_index_without_a_name_is_kept(tmp_path, kind, index):
    table = TFR.set_axis(index)
    before = table.copy()
    text = str(written(table, tmp_path / f"a{kind}"))
    assert all(str(label) in text for label in index)
    assert_frame_equal(table, before)


def test_row_numbers_add_no_column(tmp_path, plain, natural):
    fit = poisson("births ~ education + residence", plain)
    indices = fit.indices()
    rates = ctglm.rates(plain, by="residence").to_dataframe().reset_index()
    for table in (
        TFR,
        TFR[::-1],
        pd.concat([TFR, TFR]),
        indices[indices["residence"] == "rural"],
        indices.sort_values("tmfr").tail(3),
        indices.loc[[5], ["tmfr", "tmfr_se"]],
        rates.loc[rates["residence"] == "rural", ["age", "asfr", "asfr_se"]],
        natural[natural["age_start"] == 25],
        plain[50:60],
    ):
        assert written(table, tmp_path / "a.csv")[0] == list(table)
    women = pd.DataFrame({"education": "primary", "residence": ["urban", "rural"]}, [2012, 2017])
    for table in (fit.indices(women), pd.concat([indices[:1]] * 2).set_axis([11, 12])):
        rows = written(table, tmp_path / "a.csv")
        assert [row[0] for row in rows] == ["index", *map(str, table.index)]


@pytest.mark.parametrize("kind", TABLES)
def test_long_codes_keep_every_digit(tmp_path, kind):
    columns = [
        np.array([CODE, 1]),
        pd.array([CODE, None], dtype="Int64"),
        pd.Categorical.from_codes([0, -1], [CODE]),
        pd.Series([CODE, None], dtype=object),
        [Decimal(CODE), None],
        [3201011203990001.0, np.nan],
    ]
    table = pd.DataFrame(dict(zip("abcdef", columns, strict=True)))
    for own in (table, table.assign(n=1).set_index(list(table))):
        found = written(own, tmp_path / f"a{kind}")
        assert str(found).count(str(CODE)) == 5 and "3201011203990001" in str(found)
        if kind == ".xlsx":
            assert found[1][:6] == [str(CODE)] * 5 + ["3201011203990001"] and found[2][0] == "1"


def test_a_workbook_is_read_back(tmp_path):
    table = pd.DataFrame({"code": [CODE, CODE + 2], "tfr": [2.5, 2.25], "se": [np.nan, 0.5]})
    ctglm.write_table(table, tmp_path / "a.xlsx")
    back = ctglm.read_table(tmp_path / "a.xlsx")
    assert list(map(int, back.pop("code"))) == [CODE, CODE + 2]
    assert_frame_equal(back, table[["tfr", "se"]])


def test_excel_keeps_the_type_of_other_values(tmp_path):
    day = pd.Timestamp("2017-07-01")
    values = [999_999_999_999_999, 0.25, 1e20, True, day, "007", "#N/A", "x" * 32_767]
    others = [np.nan, pd.NaT, -np.inf, pd.Interval(0, 6), day.tz_localize("UTC")]
    rows = written(pd.DataFrame([values + others]), tmp_path / "a.xlsx")
    assert rows[1] == [*values, None, None, "-inf", "(0, 6]", "2017-07-01 00:00:00+00:00"]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_break_of_line_stays_within_its_cell(tmp_path, monkeypatch, brostrom, end):
    monkeypatch.setattr(os, "linesep", end)
    cells = ["x\r=5+5", "x\n=5+5", 'x"\r\n=5+5', "a\x01b"]
    rows = written(pd.DataFrame({"a\r=1": [*cells, "\r=5+5"], "n": 1}), tmp_path / "a.csv")
    assert rows == [["a\r=1", "n"], *([cell, "1"] for cell in cells), ["'\r=5+5", "1"]]
    assert (tmp_path / "a.csv").read_bytes().endswith(f'",1{end}'.encode())
    printed = as_csv(pd.DataFrame({"a": cells}))
    assert list(csv.reader(io.StringIO(printed, newline="")))[1:] == [[cell] for cell in cells]
    summary = poisson("births ~ 1", brostrom).summary(title=cells[0]).as_csv()
    assert next(csv.reader(io.StringIO(summary, newline=""))) == cells[:1]


def test_a_long_word_table_has_every_row(tmp_path):
    rows = [[f" <{i}> & ", f"{i}\n[a\tb]"] for i in range(4000)]
    write_document([Grid(["place", "n"], [["Java"], *rows])], tmp_path / "a.docx", Style())
    found = [
        [x.text for x in row.cells] for row in docx.Document(tmp_path / "a.docx").tables[0].rows
    ]
    assert found == [["place", "n"], ["Java", "Java"], *rows]


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_with_no_rows_has_its_header(tmp_path, kind):
    assert "tfr" in str(written(TFR[:0], tmp_path / f"a{kind}")).lower()


@pytest.mark.parametrize(
    ("options", "level", "z"), [({}, 95, 1.959964), ({"alpha": 0.2}, 80, 1.281552)]
)
def test_a_note_gives_the_level_that_the_bounds_have(tmp_path, brostrom, options, level, z):
    table = poisson("births ~ 1", brostrom).indices(**options)
    m, se = table.loc[0, ["m", "m_se"]]
    wide = written(table, tmp_path / "a.md")
    assert f"[{m - z * se:.3f}, {m + z * se:.3f}]" in wide and f" {level}% intervals in" in wide
    narrow = written(table[["m", "m_lower", "m_upper"]], tmp_path / "a.md")
    assert f"{m - z * se:.3f}" in narrow and f"those of {level}% intervals" in narrow


def test_a_dataset_is_counted_before_it_is_spread(tmp_path):
    table = xr.Dataset({"a": ("x", np.zeros(100_000)), "b": ("y", np.zeros(100_000))})
    with pytest.raises(ValueError, match="10,000,000,000 rows"):
        ctglm.write_table(table, tmp_path / "a.xlsx")
