import csv
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import ctglm
from ctglm import read_table
from tests.readers.files import FORMATS, written

POSITIONS = {
    "caseid": ["        1  1  2", "        1 12  1", "       11  2  1", "      101112 13"],
    "vcal_1": ["    00BPPPP11", "    000000000", "  55555000BPP", " 000000000000"],
    "vcal_2": ["       1     ", "  1          ", "   5    W    ", "1            "],
    "hhid": ["       1 101", "       1 102", "      12 101", "      12 102"],
    # The same kinds of text, known by their contents alone.
    "person": ["  1  1  2", "  1 12  1", " 11  2  1", "101112 13"],
    "months": ["   0BPPP0", "   000000", "   111111", "   000000"],
    "reasons": ["          1   ", "  1           ", "       5      ", "             3"],
    "remark": ["  two in front", "two  inside", "none", " one"],
}
# These formats fill text up with blanks, and their readers take the filling off again.
FILLED = ("dta", "sav", "dbf")


def read_text(tmp_path, content, name="t.csv", **options):
    (tmp_path / name).write_bytes(content.encode())
    return read_table(tmp_path / name, **options)


@pytest.mark.parametrize("ending", FORMATS)
def test_positions_survive(tmp_path, ending):
    frame = read_table(written(pd.DataFrame(POSITIONS).assign(n=7), tmp_path, ending))
    cut = str.rstrip if ending in FILLED else str
    for name, values in POSITIONS.items():
        assert list(map(cut, frame[name])) == list(map(cut, values)), name
    assert list(frame["n"]) == [7] * 4


@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize(
    ("typed", "levels"),
    [
        (["urban", "urban ", " urban", "rural"], ["urban"] * 3 + ["rural"]),
        (["URBAN", "   URBAN", "  RURAL ", "RURAL"], ["URBAN"] * 2 + ["RURAL"] * 2),
        (["Jawa  Barat", "Jawa Barat", "Bali", "Aceh "], ["Jawa Barat"] * 2 + ["Bali", "Aceh"]),
        (["   SD", "  SMP", "   SD", "  SMA"], ["SD", "SMP", "SD", "SMA"]),
        (["  L", "  P", "L", "  P"], ["L", "P", "L", "P"]),
        (["Aceh   ", "Bali   ", "Banten ", "Jakarta"], ["Aceh", "Bali", "Banten", "Jakarta"]),
        (["  5-9", "10-14", "15-19", "  0-4"], ["5-9", "10-14", "15-19", "0-4"]),
        (["A001", " A001", "A002 ", "A003"], ["A001", "A001", "A002", "A003"]),
    ],
)
def test_labels_are_trimmed_alike(tmp_path, ending, typed, levels):
    path = written(pd.DataFrame({"n": [1, 2, 3, 4], "label": typed}), tmp_path, ending)
    assert list(read_table(path)["label"]) == levels


@pytest.mark.parametrize("ending", FORMATS)
def test_text_keeps_what_would_pass_for_labels(tmp_path, ending):
    values = ["  1", " 11", "111", "  1"]
    path = written(pd.DataFrame({"n": [1, 2, 3, 4], "used": values}), tmp_path, ending)
    assert list(read_table(path, text="USED")["used"]) == values


def test_parquet_categories_keep_their_order(tmp_path):
    levels = ["urban", "urban ", " rural"]
    frame = pd.DataFrame({"x": pd.Categorical([*levels, None], levels, ordered=True)})
    found = read_table(written(frame, tmp_path, "parquet"))["x"].cat
    assert list(found.categories) == ["urban", "rural"] and found.ordered
    assert list(found.codes) == [0, 0, 1, -1]


def test_labels_of_text_codes_follow_their_blanks(tmp_path):
    frame, labels = pd.DataFrame({"x": [" u", " r"] * 3}), {"x": {" u": "urban", " r": "rural"}}
    pyreadstat.write_sav(
        frame.astype(object), str(tmp_path / "t.sav"), variable_value_labels=labels
    )
    assert list(read_table(tmp_path / "t.sav")["x"]) == ["urban", "rural"] * 3


@pytest.mark.parametrize(
    "text",
    [
        'area, n, x\n"Kota, A", 1090, 2.5\nDesa, 7, -10.25\n',
        'area, n, x\n  "Kota, A",  1090,    2.5\n       Desa,     7, -10.25\n',
        "area    |    n   |   x\nKota, A |  1090  |  2.5  \nDesa    |    7   | -10.25\n",
        'area        n       x\n"Kota, A"  1090    2.5\n   Desa       7  -10.25\n',
        'area,n,x\n"Kota, A", 1090,2.5  \n  area, n, x\nDesa ,7  ,   -10.25\n',
    ],
)
def test_files_set_out_with_blanks(tmp_path, text):
    frame = read_text(tmp_path, text, "t.txt")
    assert frame.to_dict("list") == {
        "area": ["Kota, A", "Desa"],
        "n": [1090, 7],
        "x": [2.5, -10.25],
    }


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1\u00a0101", "1\u00a0173"], [1101, 1173]),
        (["  1 101", " 12 173"], [1101, 12173]),
        (["          1.5", "  -2         "], [1.5, -2]),
        (["   12  ", "  1234 "], [12, 1234]),
    ],
)
def test_numbers_among_blanks_are_numbers(tmp_path, cells, values):
    for ending in ("csv", "quoted.csv", "xlsx"):
        path = written(pd.DataFrame({"x": cells, "area": ["a", "b"]}), tmp_path, ending)
        assert list(read_table(path)["x"]) == values


def test_a_blank_after_the_delimiter_is_not_text(tmp_path):
    assert list(read_text(tmp_path, "n, kode\n1, 0310\n2, 0320\n", text="kode")["kode"]) == [
        "0310",
        "0320",
    ]
    # With no sign of such blanks in the header or in other columns, they are the calendar's.
    rows, expected = "1,   0BP\n2,  0000\n", ["   0BP", "  0000"]
    assert list(read_text(tmp_path, "n,vcal_1\n" + rows)["vcal_1"]) == expected
    assert list(read_text(tmp_path, rows, names=["n", "vcal_1"])["vcal_1"]) == expected
    with pytest.warns(ctglm.DataWarning, match="Sumber"):
        assert len(read_text(tmp_path, "a, b, c\n1, 2, 3\n4, 5, 6\nSumber: BPS, , \n")) == 2


@pytest.mark.parametrize("gap", ["", " "])
def test_quoted_cells_are_not_touched(tmp_path, gap):
    cells = ['a,  "b"', "c, ", '  d\n  "e"  f', "g  h", "i"]
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL, lineterminator="\0").writerows([x] for x in cells)
    rows = (f"{i},{gap}{x},{gap}  1  {i}\n" for i, x in enumerate(out.getvalue().split("\0")[:-1]))
    frame = read_text(tmp_path, f"n,{gap}note,{gap}caseid\n" + "".join(rows), text="note")
    assert list(frame["note"]) == cells
    assert list(frame["caseid"]) == [f"  1  {i}" for i in range(5)]


def test_an_empty_calendar_is_not_a_missing_one(tmp_path):
    frame = read_text(tmp_path, "n,VCAL$2\n1,      \n2,   5  \n3,NA\n4,\n")
    assert list(frame["VCAL$2"].fillna("missing")) == ["      ", "   5  ", "missing", "missing"]


@pytest.fixture(scope="module")
def model_women(shared):
    return read_table(shared / "dhs_model" / "women_with_calendar.zip", labels=False)


@pytest.mark.parametrize("ending", FORMATS)
def test_the_model_calendar_shows_who_uses_a_method(model_women, tmp_path, ending):
    frame = model_women[["caseid", "v018", "v312", "vcal_1", "vcal_2"]]
    women = read_table(written(frame.fillna({"vcal_2": ""}), tmp_path, ending))
    now = [text[int(at) - 1] for text, at in zip(women["vcal_1"], women["v018"], strict=True)]
    using = ~np.isin(now, list("0BPT"))
    assert round(100 * np.average(using, weights=model_women["v005"]), 1) == 23.7
    assert np.array_equal(using, women["v312"] != 0)
    assert (
        list(women["caseid"]) == list(frame["caseid"]) and women["caseid"][0] == "        1  1  2"
    )
    assert women["vcal_2"].fillna("").str.rstrip().nunique() == 413


def test_the_model_births_find_their_mothers(model_women, tmp_path):
    dates = list(model_women.filter(regex=r"^b3_"))
    births = model_women.melt("caseid", dates, value_name="b3").dropna()[["caseid", "b3"]]
    options = {"interview": "v008", "born": "v011"}
    expected = ctglm.BirthHistories.from_frame(model_women, births=dates, **options).births
    for caseid in (births["caseid"], births["caseid"].str.split().str.join(" ")):
        table = read_table(written(births.assign(caseid=caseid), tmp_path, "csv"))
        found = ctglm.BirthHistories.from_tables(
            model_women, table, woman="caseid", date="b3", **options
        ).births
        assert len(found) == 23_666
        assert list(found["woman"]) == list(model_women["caseid"][expected["woman"]])
