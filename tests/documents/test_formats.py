"""What every format says of a table, and the formats that summaries and commands share."""

import csv
import html
import io
import re
import sys

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import ctglm
from ctglm.core.messages import code_of
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.text import as_columns
from tests.helpers import poisson


def notes_in(path):
    if path.suffix == ".docx":
        return "\n".join(x.text for x in docx.Document(path).paragraphs)
    if path.suffix == ".xlsx":
        return "\n".join(row[0].value for row in openpyxl.load_workbook(path)["notes"])
    return path.read_text("utf-8").replace(r"\%", "%")


@pytest.mark.parametrize("ending", [".docx", ".html", ".tex", ".md", ".xlsx"])
def test_documents_state_the_level_of_intervals(tmp_path, survey, episodes, ending):
    wide = ctglm.rates(episodes, by="residence", design=survey.design, alpha=0.2)
    narrow, path = wide[["tfr", "tfr_lower", "tfr_upper"]], tmp_path / f"a{ending}"
    renamed = {"tfr_lower": "bawah", "tfr_upper": "atas"}
    for table, labels in ((wide, None), (narrow, None), (narrow, renamed)):
        ctglm.write_table(table, path, labels=labels)
        assert re.findall(r"(\d+)% intervals", notes_in(path)) == ["80"]
    ctglm.write_table(wide[["tfr"]], path)
    assert "% intervals" not in notes_in(path)


def test_notes_below_tables_are_records(survey, episodes):
    notes = [
        x for grid in readable(ctglm.rates(episodes, design=survey.design)) for x in grid.notes
    ]
    errors = next(note for note in notes if code_of(note) == "footnotes.errors")
    assert code_of(notes[0]) == "footnotes.bounds"
    assert code_of(errors.values["text"]).startswith("errors.")


def test_a_summary_has_the_same_cells_in_every_format(monkeypatch, natural):
    monkeypatch.setitem(sys.modules, "tabulate", None)
    summary = poisson("births ~ population", natural).summary()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row if cell]
    page = summary.as_html()
    assert [html.unescape(x) for x in re.findall(">([^<\n]+)<", page)] == cells
    assert page.count('<table class="simpletable">') == 2
    latex = summary.as_latex().replace("$-$", "-")
    assert "{lrlr}" in latex and "{lrrrrrr}" in latex
    assert all(cell in latex for cell in cells if re.fullmatch(r"[-\d.]+", cell))


def test_columns_are_laid_out_as_pandas_does():
    table = pd.DataFrame(
        {
            "a\nlabel": ["x\ny", None, ""],
            "level": pd.Categorical([1.5, None, 2.0]),
            "n": [1, -20, 3],
            "known": [True, False, True],
            "rate": [0.25, np.nan, -1.0],
            "flag": ["*", "", ""],
        }
    )
    expected = table.to_string(index=False, formatters={"rate": "{:.4f}".format})
    assert as_columns(table) == expected
