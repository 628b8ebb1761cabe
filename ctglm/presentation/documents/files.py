"""Writing a table or a report, in the format that its name asks for."""

import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm.core.checks import choose, optional
from ctglm.core.messages import Message, warn
from ctglm.core.writing import replacing
from ctglm.presentation.documents.blocks import Block, Grid, texts_of
from ctglm.presentation.documents.characters import printable, warn_of_unprintable
from ctglm.presentation.documents.excel import as_workbook
from ctglm.presentation.documents.latex import as_latex
from ctglm.presentation.documents.markdown import as_markdown
from ctglm.presentation.documents.readable import footnotes_of, key_to_bounds, readable
from ctglm.presentation.documents.sheets import as_csv, with_index_named
from ctglm.presentation.documents.web import as_page
from ctglm.presentation.documents.word import as_word, check_cells
from ctglm.presentation.style import Labels, Style

REPORTS = (".html", ".docx")
TABLES = (".csv", ".xlsx", ".tex", ".md", *REPORTS)
# The module that a format needs, and the extra that has it.
_NEEDS = {
    ".xlsx": ("openpyxl", "excel", "Writing Excel files"),
    ".docx": ("docx", "report", "Writing Word files"),
    ".md": ("tabulate", "report", "Writing Markdown"),
}


def format_of(path: Path, report: bool = False) -> str:
    """Return the ending of a table's or a report's name, if that format can be written here."""
    words, endings = ("type of report", REPORTS) if report else ("file type", TABLES)
    kind = choose(words, path.suffix.lower(), endings)
    if kind in _NEEDS:
        optional(*_NEEDS[kind])
    return kind


def write_table(
    table: pd.DataFrame | xr.Dataset,
    path: str | PathLike[str],
    *,
    title: str = "",
    labels: Labels | None = None,
    digits: int = 3,
    decimal: str = ".",
) -> None:
    """Write a table of results as data, or for a reader.

    Parameters
    ----------
    table : DataFrame or Dataset
        Any table that ctglm returns. That of ``fit_each`` gets one row per population, with
        columns such as ``params:m:Intercept`` and ``bse:m:Intercept``.
    path : str or path
        A name ending in ``.csv`` or ``.xlsx`` gives one row per cell, with every digit; Excel shows
        ``digits`` of them, and has the notes on a second sheet. ``.docx``, ``.tex``, ``.html`` and
        ``.md`` give rounded tables that fit a page, with the notes below.
    title : str
        The caption, in those four formats.
    labels : dict, optional
        Your own words for columns and levels, in those formats.
    digits : int
        Decimals. A column of very small numbers gets more.
    decimal : {".", ","}
        The decimal mark in those formats.

    Notes
    -----
    Your text stays text in every format. In CSV, which is UTF-8 with the mark that Excel looks for,
    text that begins with ``=``, ``+``, ``-`` or ``@`` gets a leading apostrophe. In Excel, codes
    of 16 digits or more are text. An index of years or codes that has no name is written as the
    column ``index``. If the writing fails, any old file stays as it was.
    """
    path, style = Path(path), Style(digits, decimal, labels or {})
    kind = format_of(path)
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value")
    if not isinstance(table, xr.Dataset | pd.DataFrame) and (
        hasattr(table, "summary") or hasattr(table, "as_latex")
    ):
        raise TypeError(
            "That is a fit or its summary. Write regression_table(fit), or fit.to_frame()."
        )
    table = table if isinstance(table, xr.Dataset | pd.DataFrame) else pd.DataFrame(table)
    if table.attrs.get("written") and style != Style():
        warn(Message("write_table.text_already"))
    table = with_index_named(table) if isinstance(table, pd.DataFrame) else table
    if kind == ".docx":
        cells = sum(x.size for x in table.values()) if isinstance(table, xr.Dataset) else table.size
        check_cells(cells, path.name)
    with replacing(path) as file:
        if kind == ".csv":
            file.write(_for_excel(as_csv(table, os.linesep), path))
        elif kind == ".xlsx":
            notes = [*key_to_bounds(table), *footnotes_of(table)]
            file.write(as_workbook(table, notes, digits, path.name))
        else:
            # LaTeX's usual page is narrower than Word's.
            grids = readable(table, style, title, page=0.75 if kind == ".tex" else 1)
            file.write(_document(grids, kind, path.name))


def write_report(blocks: Sequence[Block], path: Path) -> None:
    """Write a document as one file."""
    kind = format_of(path, report=True)
    with replacing(path) as file:
        file.write(_document(blocks, kind, path.name))


def _for_excel(text: str, path: Path) -> bytes:
    """Return UTF-8 with the mark that Excel looks for."""
    try:
        return text.encode("utf-8-sig")
    except UnicodeEncodeError as error:
        near = error.object[max(error.start - 20, 0) : error.end]
        raise ValueError(
            f"Cannot write {path}: the text {near!a} is damaged. Read the data again with the "
            "right encoding."
        ) from None


def _document(blocks: Sequence[Block], kind: str, name: str) -> bytes:
    warn_of_unprintable(texts_of(blocks), name)
    if kind == ".docx":
        return as_word(blocks, name)
    if kind == ".html":
        text = as_page(blocks)
    else:
        text = (as_latex if kind == ".tex" else as_markdown)(
            [x for x in blocks if isinstance(x, Grid)]
        )
    return printable(text).replace("\n", os.linesep).encode()
