"""Writing a table or a report, in the format that its name asks for."""

import os
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm.core import limits
from ctglm.core.checks import choose, optional
from ctglm.core.messages import LANGUAGES, Message, warn
from ctglm.core.recognition import recognised
from ctglm.core.types import Table
from ctglm.core.writing import replacing
from ctglm.presentation.documents.blocks import Block, Grid, localised, texts_of
from ctglm.presentation.documents.characters import printable, warn_of_unprintable
from ctglm.presentation.documents.excel import as_workbook
from ctglm.presentation.documents.footnotes import footnotes_of, key_to_bounds
from ctglm.presentation.documents.latex import as_latex
from ctglm.presentation.documents.markdown import as_markdown
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.sheets import as_csv, with_index_named
from ctglm.presentation.documents.web import as_page
from ctglm.presentation.documents.word import as_word, check_cells
from ctglm.presentation.style import POINT, Labels, Style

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
    decimal: str = POINT,
    language: str | None = None,
) -> None:
    """Write a table of results as data, or for a reader.

    Parameters
    ----------
    table : DataFrame or Dataset
        Any table that ctglm returns. That of ``fit_each`` gets one row per population, with
        columns such as ``params:m:Intercept`` and ``bse:m:Intercept``.
    path : str or path
        A name ending in ``.docx``, ``.tex``, ``.html`` or ``.md`` gives rounded tables for a
        reader, with headings in words and the notes below. Rates get a row for each group, with
        the ages across. ``.csv`` gives the data: one row per cell, with every digit. ``.xlsx`` has
        the data on its first sheet, the notes on its second, and the tables for a reader after.
    title : str
        The caption of the tables for a reader.
    labels : dict, optional
        Your own words for their columns and levels.
    digits : int
        Decimals. A column of very small numbers gets more, and rates per 1,000 get two fewer.
    decimal : {".", ","}
        Their decimal mark. If it is left out, it is that of the language.
    language : {"en", "id"}, optional
        English, which is the default, or Indonesian. The data in CSV and Excel do not change.

    Notes
    -----
    Your text stays text in every format. In CSV, which is UTF-8 with the mark that Excel looks for,
    text that begins with ``=``, ``+``, ``-`` or ``@`` gets a leading apostrophe. In Excel, codes
    of 16 digits or more are text. An index of years or codes that has no name is written as the
    column ``index``. If the writing fails, any old file stays as it was.

    Examples
    --------
    >>> import ctglm, pathlib, tempfile
    >>> survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(2000).data, keep=["v025"])
    >>> rates = ctglm.rates(ctglm.lexis(survey), by="v025", design=survey.design)
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "tabel.md"
    >>> ctglm.write_table(rates, path, language="id")
    >>> "Perdesaan" in path.read_text("utf-8")
    True
    """
    format_of(path := Path(path))
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value")
    if not isinstance(table, xr.Dataset | pd.DataFrame) and (
        hasattr(table, "summary") or hasattr(table, "as_latex")
    ):
        raise TypeError(
            "That is a fit or its summary. Write regression_table(fit), or fit.to_frame()."
        )
    if not isinstance(table, xr.Dataset | pd.DataFrame):
        # A comparison of designs prints as a table, and holds one.
        held = getattr(table, "table", None)
        table = held if isinstance(held, pd.DataFrame) else pd.DataFrame(table)
    if table.attrs.get("written") and (labels or digits != Style().digits):
        warn(Message("write_table.text_already"))
    style = Style.of(language, labels, digits, decimal)
    if language is None and table.attrs.get("language") in LANGUAGES:
        decimal = table.attrs.get("decimal", ".") if decimal is POINT else decimal
        style = Style.of(table.attrs["language"], labels, digits, decimal)
    write_results(table, path, style, title)


def write_results(
    table: Table, path: Path, style: Style, title: str = "", shown: Table | None = None
) -> None:
    """Write a table, of which a reader may be ``shown`` another form."""
    kind = format_of(path)
    table = with_index_named(table) if isinstance(table, pd.DataFrame) else table
    shown = table if shown is None else shown
    cells = sum(x.size for x in shown.values()) if isinstance(shown, xr.Dataset) else shown.size
    if kind == ".docx":
        check_cells(cells, path.name)
    blocks: Sequence[Block] = []
    if kind not in (".csv", ".xlsx") or (kind == ".xlsx" and cells <= limits.READABLE_CELLS.most):
        blocks = readable(shown, style, title)
    if kind in (".csv", ".xlsx"):
        notes = [*key_to_bounds(table), *footnotes_of(table)]
        sheets = {Message("cells.table"): blocks} if blocks else {}
        write_data(table, path, style, notes, sheets)
    else:
        write_document(blocks, path, style)


def write_data(
    table: Table,
    path: Path,
    style: Style,
    notes: Sequence[str],
    sheets: Mapping[Message, Sequence[Block]],
    opens_at: int = 0,
) -> None:
    """Write CSV, or a workbook that also has the ``notes``, and ``sheets`` for a reader."""
    with replacing(path) as file:
        if format_of(path) == ".csv":
            file.write(_for_excel(as_csv(table, os.linesep), path))
            return
        grids = {
            style.text(name): [x for x in localised(blocks, style) if isinstance(x, Grid)]
            for name, blocks in sheets.items()
        }
        notes = [style.text(recognised(x)) for x in notes]
        file.write(as_workbook(table, notes, style.digits, path.name, grids, opens_at))


def write_document(blocks: Sequence[Block], path: Path, style: Style) -> None:
    """Write a document as one file, in a style's language."""
    kind, blocks = format_of(path), localised(blocks, style)
    with replacing(path) as file:
        warn_of_unprintable(texts_of(blocks), path.name)
        if kind == ".docx":
            file.write(as_word(blocks, path.name, style.language))
            return
        if kind == ".html":
            text = as_page(blocks, style.language)
        else:
            text = (as_latex if kind == ".tex" else as_markdown)(blocks)
        file.write(printable(text).replace("\n", os.linesep).encode())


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
