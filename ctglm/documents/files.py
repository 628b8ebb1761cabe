"""Writing a table or a report, in the format that its name asks for."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm.core.checks import choose, warn
from ctglm.documents.blocks import Block
from ctglm.documents.latex import as_latex
from ctglm.documents.markdown import as_markdown
from ctglm.documents.readable import notes_of, readable
from ctglm.documents.sheets import as_csv, write_excel
from ctglm.documents.style import Labels, Style
from ctglm.documents.web import as_page
from ctglm.documents.word import write_word

REPORTS = (".html", ".docx")
TABLES = (".csv", ".xlsx", ".tex", ".md", *REPORTS)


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
    text that begins with ``=``, ``+``, ``-`` or ``@`` gets a leading apostrophe.
    """
    path, style = Path(path), Style(digits, decimal, labels or {})
    kind = choose("file type", path.suffix.lower(), TABLES)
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
        warn(
            "This table's cells are text already. Give labels, digits and decimal to "
            "regression_table."
        )
    if kind == ".csv":
        path.write_text(as_csv(table), encoding="utf-8-sig")
    elif kind == ".xlsx":
        write_excel(table, path, notes_of(table), digits)
    elif kind in REPORTS:
        write_report(readable(table, style, title), path)
    else:
        # LaTeX's usual page is narrower than Word's.
        write, page = (as_latex, 0.75) if kind == ".tex" else (as_markdown, 1)
        path.write_text(write(readable(table, style, title, page=page)), encoding="utf-8")


def write_report(blocks: Sequence[Block], path: Path) -> None:
    """Write a document as one file."""
    if choose("type of report", path.suffix.lower(), REPORTS) == ".docx":
        write_word(blocks, path)
    else:
        path.write_text(as_page(blocks), encoding="utf-8")
