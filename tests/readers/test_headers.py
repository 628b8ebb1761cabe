import openpyxl
import pytest

import ctglm
from ctglm import read_table
from tests.readers.test_tables import write

ROWS = "ACEH,2.1,2.0,2.6,2.5\nBALI,1.9,1.8,2.2,2.1\n"
VALUES = [["ACEH", 2.1, 2.0, 2.6, 2.5], ["BALI", 1.9, 1.8, 2.2, 2.1]]
NAMES = ["Provinsi", "Kota 2020", "Kota 2021", "Desa 2020", "Desa 2021"]
WEB = "Provinsi,,,,\n,Angka,,,\n,Kota,,Desa,\n,2020,2021,2020,2021\n"
LAYOUTS = {
    "web": WEB,
    "titled": "Tabel 1,,,,\n\n" + WEB,
    "dated title": "Tabel,3.1,,,\n" + WEB,
    "years as floats": WEB.replace("2020", "2020.0"),
    "ragged": "Provinsi\n,Angka\n,Kota,,Desa\n,2020,2021,2020,2021\n",
    "numbered": WEB + "(1),(2),(3),(4),(5)\n",
    "name on top": "Provinsi,Kota,,Desa,\n,2020,2021,2020,2021\n",
    "name at the bottom": ",Kota,,Desa,\nProvinsi,2020,2021,2020,2021\n",
    "name underneath": ",Kota,Kota,Desa,Desa\n,2020,2021,2020,2021\nProvinsi,,,,\n",
}


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_stacked_headers(tmp_path, layout, delimiter):
    frame = read_table(write(tmp_path, (LAYOUTS[layout] + ROWS).replace(",", delimiter)))
    assert list(frame) == NAMES and frame.values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Provinsi,\n,Angka\n,2020\nACEH,2.4\nBALI,-\n", ["2020"]),
        ("Provinsi,,\n,Angka,\n,15-19,20-24\n,2020,2020\nACEH,1,2\nBALI,3,4\n", ["15-19", "20-24"]),
        ("Provinsi,,\n,Angka,\n,2020,2021\nACEH,1999,2005\nBALI,3,4\n", ["2020", "2021"]),
        ("Provinsi,,\n,Umur,\n,7,8\n,2020,2020\nACEH,1,2\nBALI,3,4\n", ["7", "8"]),
        (
            "Provinsi,Kode,Kota,,Semua\n,,L,P,\nACEH,11,1,2,3\nBALI,51,3,4,7\n",
            ["Kode", "Kota L", "Kota P", "Semua"],
        ),
    ],
)
def test_names_come_from_the_levels_that_vary(tmp_path, text, names):
    frame = read_table(write(tmp_path, text))
    assert list(frame) == ["Provinsi", *names] and list(frame["Provinsi"]) == ["ACEH", "BALI"]


def test_a_stack_with_options_or_repeated(tmp_path):
    path = write(tmp_path, WEB + ROWS + WEB + ROWS)
    assert read_table(path).values.tolist() == VALUES * 2
    assert list(read_table(path, "desa 2021")["desa 2021"]) == [2.5, 2.1] * 2
    assert read_table(path, names=list("abcde")).values.tolist() == VALUES * 2


def test_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    header = [["Provinsi", "Angka"], [None, "Kota", None, "Desa"], [None, 2020, 2021, 2020, 2021]]
    for row in [["Tabel 1"], *([None, *row] for row in header + VALUES)]:
        book.active.append(row)
    for cells in ("B2:B4", "C2:F2", "C3:D3", "E3:F3"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    frame = read_table(tmp_path / "t.xlsx")
    assert list(frame) == NAMES and frame.values.tolist() == VALUES


@pytest.mark.parametrize("row", [",5,6", ",1.5,2.5", ",x,6", ",-,-", ",5,5"])
def test_a_row_with_no_label_is_still_data(tmp_path, row):
    frame = read_table(write(tmp_path, f"area,a,b\n{row}\nKota,1,2\nDesa,3,4\n"))
    assert list(frame) == ["area", "a", "b"] and len(frame) == 3


@pytest.mark.parametrize("header", ["area,a,b", "area,2010,2020"])
def test_centred_titles_are_not_levels(tmp_path, header):
    for titles in (",Tabel 1,\n,Penduduk,\n", ",,Tabel 1\n,,Penduduk\n"):
        frame = read_table(write(tmp_path, f"{titles}{header}\nKota,1,2\nDesa,3,4\n"))
        assert list(frame) == header.split(",") and len(frame) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [("2.4,ACEH\n2.0,BALI\n", "holds numbers"), ("a,b,\n2020,2020,\n1,2,ACEH\n", "only years")],
)
def test_a_misjudged_header_is_announced(tmp_path, text, message):
    with pytest.warns(ctglm.DataWarning, match=message):
        read_table(write(tmp_path, text))


def test_doubtful_stacks_are_announced_or_refused(tmp_path):
    path = write(tmp_path, "area,births\n,2020\nKota,1\nDesa,3\n")
    with pytest.warns(ctglm.DataWarning, match="header=1"):
        assert len(read_table(path)) == 2
    assert len(read_table(path, header=1)) == 3
    with pytest.raises(ValueError, match="unclear which columns"):
        read_table(write(tmp_path, "area,,Kota,,,Desa,\n,a,b,c,a,b,c\nX,1,2,3,4,5,6\n"))


@pytest.mark.parametrize(
    "titles",
    [
        "Rates by year and age (squares, whole years)\nLast modified: 01/01/2020\n",
        "Rates by year and age\nLast modified on 01/01/2020\n",
        "Table 1 Birth rates\n",
    ],
)
def test_titles_over_aligned_text(tmp_path, titles):
    text = "Code Year  Age  ASFR\nXX   2000  12-  0.01\nXX   2000  13   0.02\nXX   2000  55+  .\n"
    frame = read_table(write(tmp_path, titles + text, name="t.txt"))
    assert list(frame) == ["Code", "Year", "Age", "ASFR"]
    assert list(frame["Age"]) == ["12-", "13", "55+"] and frame["ASFR"][1] == 0.02
