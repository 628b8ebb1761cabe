import gzip
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ctglm
from ctglm import read_table
from tests.helpers import poisson

CLEAN = """area,age,births,exposure
Kota,20-24,1090,2615.5
Kota,25-29,250,643.9
Desa,30-34,,897
Desa,35-39,157,1746.7
"""
EXPECTED = pd.DataFrame(
    {
        "area": ["Kota", "Kota", "Desa", "Desa"],
        "age": ["20-24", "25-29", "30-34", "35-39"],
        "births": [1090, 250, np.nan, 157],
        "exposure": [2615.5, 643.9, 897, 1746.7],
    }
)
INDONESIAN = (
    CLEAN.replace(",", ";").replace(".", ",").replace("1090", "1.090").replace("2615", "2.615")
)
TEXTS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": INDONESIAN,
    "sep line": "sep=;\n" + INDONESIAN,
    "quoted thousands": CLEAN.replace("1090", '"1,090"').replace("2615.5", '"2,615.5"'),
    "spaced thousands": INDONESIAN.replace(".", "\u00a0"),
    "title": "Tabel 1. Kelahiran, 2020\n\n" + CLEAN,
    "padded title": "Tabel 1;;;\nJawa, Bali;2020;;\n;;;\n" + INDONESIAN,
    "numbered columns": CLEAN.replace("exposure\n", "exposure\n(1),(2),(3),(4)\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "full width": CLEAN.replace("643.9", "\uff16\uff14\uff13\uff0e\uff19"),
    "repeated header": CLEAN.replace("Desa,30", "area,age,births,exposure\nDesa,30"),
    **{
        f"missing {mark}": CLEAN.replace(",,", f",{mark},")
        for mark in ("..", "-", "\u2013", ".", "NA")
    },
}


def write(tmp_path, text, encoding="utf-8", name="table.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("spelling", TEXTS)
def test_spellings(tmp_path, spelling):
    assert_frame_equal(read_table(write(tmp_path, TEXTS[spelling])), EXPECTED)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    frame = read_table(write(tmp_path, INDONESIAN.replace("-", "\u2013"), encoding))
    assert_frame_equal(frame, EXPECTED.assign(age=EXPECTED["age"].str.replace("-", "\u2013")))


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Bogot\u00e1", "cp1252"),
        (
            "Московская область",
            "cp1251",
        ),
    ],
)
def test_a_guessed_code_page_is_announced(tmp_path, word, encoding):
    path = write(tmp_path, CLEAN.replace("Kota", word), encoding)
    with pytest.warns(ctglm.DataWarning, match="encoding="):
        assert read_table(path)["area"][0] == word
    assert read_table(path, encoding=encoding)["area"][0] == word


def test_any_letter_case_and_age_label_give_the_clean_fit(tmp_path, brostrom):
    rows = [
        f"{r.age_start} \u2014 {r.age_end - 1} Tahun;{r.births};{r.exposure}"
        for r in brostrom.itertuples()
    ]
    path = write(tmp_path, "\n".join(["Umur;BIRTHS;Exposure", *rows]))
    assert_allclose(
        poisson("births ~ 1", read_table(path), age="umur").llf, poisson("births ~ 1", brostrom).llf
    )
    assert list(read_table(path, ["exposure", "births"])) == ["exposure", "births"]
    with pytest.warns(ctglm.DataWarning, match="letter cases"):
        assert (
            read_table(write(tmp_path, CLEAN.replace("Kota,25", "KOTA,25")))["area"].nunique() == 2
        )


def test_the_decimal_mark_is_decided_for_the_whole_file(tmp_path):
    path = write(tmp_path, "births;exposure\n6.437;261,5\n12.712;643,9\n")
    assert list(read_table(path, ["births"])["births"]) == [6437, 12712]
    path = write(tmp_path, "births;exposure\n6.437;261\n12.712;643\n")
    with pytest.raises(ValueError, match=r"'6.437' could be.*decimal="):
        read_table(path)
    assert [read_table(path, decimal=mark)["births"][0] for mark in ".,"] == [6.437, 6437]
    assert read_table(write(tmp_path, "a,b\n6.437,1\n"))["a"][0] == 6.437
    with pytest.warns(ctglm.DataWarning, match="read as a decimal"):
        read_table(write(tmp_path, "a,b\n6.437,1\n350,2\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1,5;2.5\n", "mixes decimal"),
        ('a,b\n"1,500",2\n', "decimal="),
        (CLEAN.replace("643.9", "643,9"), "Line 3 has a value"),
        (CLEAN.replace("Kota,25", '"Kota,25'), "quotation mark"),
        (CLEAN.replace("exposure", "births"), "repeats births"),
        ("", "no rows"),
    ],
)
def test_unclear_files_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(tmp_path, text))


def test_notes_totals_and_missing_headers_are_announced(tmp_path):
    with pytest.warns(ctglm.DataWarning, match="Sumber: BPS"):
        assert_frame_equal(read_table(write(tmp_path, CLEAN + "\nSumber: BPS,,,\n")), EXPECTED)
    with pytest.warns(ctglm.DataWarning, match="count twice"):
        read_table(write(tmp_path, CLEAN + ",Jumlah/Total,1497,5903.1\n"))
    path = write(tmp_path, " 0  1817\n10    16\n", name="ages.dat")
    with pytest.warns(ctglm.DataWarning, match="no header"):
        assert read_table(path).shape == (2, 2)
    assert read_table(path, names=["age", "n"]).to_dict("list") == {"age": [0, 10], "n": [1817, 16]}


def test_text_that_looks_like_something_else_stays_text(tmp_path):
    frame = read_table(write(tmp_path, "id,school\n3201010101010001,None\n3201010101010002,SD\n"))
    assert frame.values.tolist() == [["3201010101010001", "None"], ["3201010101010002", "SD"]]


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Tabel 1"],
        [],
        list(EXPECTED),
        *EXPECTED.astype(object).where(EXPECTED.notna(), "-").values.tolist(),
    ]:
        book.active.append([None, *row])
    book.active["E5"] = " 643,9 "
    book.create_sheet("Notes", 0).append(["About"])
    book.save(path := tmp_path / "table.xlsx")
    assert_frame_equal(read_table(path), EXPECTED)
    book.copy_worksheet(book["Sheet"])
    book.save(path)
    with pytest.raises(ValueError, match="sheet="):
        read_table(path)
    assert_frame_equal(read_table(path, sheet="Sheet"), EXPECTED)


def test_dbf(tmp_path):
    fields = [(b"AREA", b"C", 6), (b"AGE", b"C", 6), (b"BIRTHS", b"N", 6), (b"EXPOSURE", b"N", 8)]
    data = struct.pack("<4BIHH20x", 3, 120, 1, 1, 4, 33 + 32 * 4, 27)
    data += b"".join(struct.pack("<11sc4xB15x", *field) for field in fields) + b"\r"
    for line in CLEAN.splitlines()[1:]:
        cells = zip(line.split(","), fields, strict=True)
        data += b" " + b"".join(cell.encode().rjust(field[2]) for cell, field in cells)
    (tmp_path / "TABLE.DBF").write_bytes(data + b"\x1a")
    assert_frame_equal(read_table(tmp_path / "TABLE.DBF", list(EXPECTED)), EXPECTED)


def test_parquet_and_archives(tmp_path):
    EXPECTED.to_parquet(tmp_path / "t.parquet")
    assert_frame_equal(
        read_table(tmp_path / "t.parquet", ["exposure", "area"]), EXPECTED[["exposure", "area"]]
    )
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_frame_equal(read_table(tmp_path / "t.csv.gz"), EXPECTED)
    with zipfile.ZipFile(path := tmp_path / "t.zip", "w") as archive:
        archive.writestr("a/one.csv", CLEAN)
        archive.writestr("two.csv", "x,y\n1,2\n")
    with pytest.raises(ValueError, match="member="):
        read_table(path)
    assert_frame_equal(read_table(path, member="one.csv"), EXPECTED)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels(tmp_path, suffix):
    frame = pd.DataFrame({"place": [3, 1, 2, 1], "years": [0, 12, 99, 5], "date": [8888] * 4})
    labels = {
        "place": {1: "town", 2: "other", 3: "other"},
        "years": {0: "none", 99: "Missing"},
        "date": {8888: "No birth"},
    }
    path = tmp_path / f"t.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(frame, str(path), variable_value_labels=labels)
    with pytest.warns(ctglm.DataWarning, match="'years' has codes for missing"):
        table = read_table(path)
    assert list(table["place"].cat.categories) == ["town", "other (2)", "other (3)"]
    assert_allclose(table[["years", "date"]], frame[["years", "date"]])
    assert_allclose(read_table(path, labels=False), frame)


@pytest.mark.parametrize(
    "name", ["x.dta", "x.sav", "x.zip", "x.xlsx", "x.xls", "x.dbf", "x.parquet", "x.csv"]
)
def test_damaged_files_get_a_value_error(tmp_path, name):
    (tmp_path / name).write_bytes(b"\x00\x01 this is not data \xff")
    with pytest.raises(ValueError):
        read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",2010,2015\nAceh,100,110\nBali,200,210\n", ["column_1", "2010", "2015"]),
        (",status,school\nAceh,kawin,SD\nBali,cerai,SMP\n", ["column_1", "status", "school"]),
        (
            "Tabel 1,Penduduk\narea,2010,2020\nAceh,100,110\nBali,200,210\n",
            ["area", "2010", "2020"],
        ),
        ("area,births,\nAceh,1,2\nBali,3,4\n", ["area", "births", "column_3"]),
    ],
)
def test_headers_with_years_or_empty_cells(tmp_path, text, names):
    frame = read_table(write(tmp_path, text))
    assert list(frame) == names and list(frame.iloc[:, 0]) == ["Aceh", "Bali"]


def test_codes_do_not_decide_the_decimal_mark(tmp_path):
    path = write(tmp_path, "kode;exposure\n32.10;1.848\n32.01;950\n")
    with pytest.raises(ValueError, match="decimal="):
        read_table(path)
    frame = read_table(path, text="KODE", decimal=",")
    assert frame.values.tolist() == [["32.10", 1848], ["32.01", 950]]
    with pytest.warns(ctglm.DataWarning, match="leading zeros"):
        read_table(write(tmp_path, "id,n\n0012,1\n012,2\n"))


def test_gaps_in_aligned_text_are_refused(tmp_path):
    with pytest.raises(ValueError, match="Line 3 has 2 of 3"):
        read_table(write(tmp_path, "a b c\n1 2 3\n1   3\n4 5 6\n", name="t.dat"))


@pytest.mark.parametrize(
    "members", [("2012/data.csv", "2017/data.csv"), ("data.txt", "layout.csv")]
)
def test_a_zip_is_never_guessed(tmp_path, members):
    with zipfile.ZipFile(path := tmp_path / "t.zip", "w") as archive:
        for name in members:
            archive.writestr(name, CLEAN)
    with pytest.raises(ValueError, match="member="):
        read_table(path)
    assert_frame_equal(read_table(path, member=members[0]), EXPECTED)


def test_parquet_keeps_an_index_of_years(tmp_path):
    pd.DataFrame({"n": [5, 6]}, pd.RangeIndex(2010, 2012, name="year")).to_parquet(
        tmp_path / "t.parquet"
    )
    assert read_table(tmp_path / "t.parquet").values.tolist() == [[2010, 5], [2011, 6]]
