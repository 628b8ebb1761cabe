"""The chapter as people read it."""

import re
import shutil
import subprocess
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest

import ctglm
from ctglm.cli.main import main


@pytest.fixture(scope="module")
def tables(shared):
    keep = {"v025": "place", "v106": "school"}
    return ctglm.chapter(ctglm.read_dhs(shared / "dhs_model" / "women_with_calendar.zip", keep))


def rows_of(path):
    return [
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in path.read_text("utf-8").splitlines()
        if line.startswith("|")
    ]


def test_the_tables_are_those_of_a_dhs_report(tables, tmp_path):
    tables.write(path := tmp_path / "a.md")
    rows = rows_of(path)
    for row in (
        ["15-19", "77", "163", "119"],
        ["**TFR (15-49)**", "**3.5**", "**5.7**", "**4.7**"],
        ["**Total**", "**4.7**", "**8.6**", "**5.7**"],
        ["Higher", "(1.4)", "4.7", "(3.1)"],
        ["40-44", "73", "[126]", "", ""],
        ["20-24", "11.5", "36.2", "49.6", "–", "–", "42.0", "1,428", "a"],
        ["Higher", r"\*", r"\*", r"\*", "6"],
        ["TFR (15-49)", "4.718", "0.180", "22,861", "22,998", "2.48", "3.8", "4.362", "5.074"],
    ):
        assert row in rows
    text = path.read_text("utf-8")
    assert "**Residence**" in text and "fewer than 25 unweighted cases" in text


def test_word_in_indonesian_with_labels(tables, tmp_path):
    labels = {"school": {"school": "Ijazah <b>", "higher": "=S1"}}
    tables.write(tmp_path / "bab.docx", language="id", labels=labels)
    document = docx.Document(tmp_path / "bab.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[1].rows]
    assert ["Perdesaan", "5,7", "10,4", "6,1"] in rows and ["=S1", "(1,4)", "4,7", "(3,1)"] in rows
    assert rows[4][0] == "Ijazah <b>" and len(document.inline_shapes) == 5
    assert "8.348 perempuan" in document.paragraphs[1].text


def test_a_workbook_has_the_estimates_and_numbers_in_its_tables(tables, tmp_path):
    tables.write(path := tmp_path / "bab.xlsx", language="id")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames[:3] == ["results", "notes", "Tabel 1"] and book.active.title == "Tabel 1"
    cells = {row[0].value: row for row in book["Tabel 2"].rows}
    assert cells["Jumlah"][1].value == pytest.approx(4.718102)
    assert cells["Perguruan tinggi"][1].number_format == '"("#,##0.0")"'
    tables.write(tmp_path / "bab.csv")
    for read in (ctglm.read_table(path), pd.read_csv(tmp_path / "bab.csv")):
        pd.testing.assert_series_equal(read["se"], tables.estimates["se"])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is absent")
def test_latex_compiles_within_the_page(tables, tmp_path):
    tables.write(tmp_path / "bab.tex", language="id")
    (tmp_path / "a.tex").write_text(
        r"\documentclass{article}\begin{document}\input bab \end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, capture_output=True)
    log = (tmp_path / "a.log").read_text("latin-1")
    too_wide = re.findall(r"Overfull \\hbox \(([\d.]+)pt.*\n\[\]\s*\n", log)
    assert done.returncode == 0 and max(map(float, too_wide), default=0) < 3


def test_the_command_needs_only_the_file(shared, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["chapter", str(shared / "dhs_model" / "ZZIR62FL.SAV")]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"TFR \(15-49\) +3.5 +5.7 +4.7", out) and "Wealth quintile" in out
    assert "The age at first union is left out" in out and "warning" not in err
    file = str(shared / "dhs_model" / "ever_married.csv")
    assert main(["chapter", file, "--lang", "id", "--out", "bab.html"]) == 0
    page = Path("bab.html").read_text("utf-8")
    assert '<html lang="id">' in page and "Perkotaan" in page and "adalah 2,40 anak" in page
