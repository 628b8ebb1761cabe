"""Workbooks for Excel, written a row at a time."""

import io
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core import limits
from ctglm.core.types import Table
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.characters import warn_of_unprintable
from ctglm.presentation.documents.excel_grids import add_grids, text_cell
from ctglm.presentation.documents.sheets import rows_in, tidy
from ctglm.presentation.style import decimals, is_whole

_USE_CSV = "Write a .csv file, which has no limit."
# Excel keeps 15 digits of a number.
_LONG_CODE = 10**15
_END = b"</worksheet>"
# Of a column, in characters.
_NARROWEST, _WIDEST = 8, 60

# Each column's heading, and then its values.
SheetColumns = list[list[object]]


def _is_long_code(value: Any) -> bool:
    return is_whole(value) and abs(int(value)) >= _LONG_CODE


def _value(value: Any) -> object:
    """Return what a cell can hold, which is text for anything that Excel would change."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, int | float | Decimal):
        if _is_long_code(value):
            return str(int(value))
        return str(value) if value in (np.inf, -np.inf) else value
    if isinstance(value, date | time | timedelta) and getattr(value, "tzinfo", None) is None:
        return value
    return str(value) or None


def _column(values: pd.Series) -> list[object]:
    # Taken as objects at once, a category's codes would pass through floats.
    given = list(values)
    cells = list(map(_value, given))
    if not any(map(_is_long_code, given)):
        return cells
    if all(is_whole(x) for x, cell in zip(given, cells, strict=True) if cell is not None):
        # Codes of one column must be of one type, for Excel to sort and match them.
        return [str(int(x)) if isinstance(x, int | float | Decimal) else x for x in cells]
    return cells


def _add_sheet(
    book: Any, title: str, frame: pd.DataFrame, columns: SheetColumns, digits: int
) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: object, places: int = 0) -> Any:
        if isinstance(value, str):
            return text_cell(sheet, value)
        made = WriteOnlyCell(sheet, value)
        if places:
            made.number_format = "0." + "0" * places
        return made

    sheet, shown = book.create_sheet(title), []
    sheet.freeze_panes = "A2"
    for i, ((name, values), cells) in enumerate(zip(frame.items(), columns, strict=True), start=1):
        floats = values.dtype.kind == "f"
        texts = [str(name), *(str(x) for x in cells[:200] if isinstance(x, str) or not floats)]
        width = min(max(_NARROWEST, *map(len, texts)) + 2, _WIDEST)
        sheet.column_dimensions[get_column_letter(i)].width = width
        shown.append(decimals(values.astype(float), digits) if floats else 0)
    rows = zip(*columns, strict=True)
    header = list(map(cell, next(rows, ())))
    for heading in header:
        heading.font = Font(name="Calibri", size=11, bold=True)
    sheet.append(header)
    for row in rows:
        sheet.append([x if x is None else cell(x, n) for x, n in zip(row, shown, strict=True)])


def _texts(columns: SheetColumns, name: str) -> Iterator[str]:
    """Yield all text, refusing any that Excel would cut short."""
    for column in columns:
        texts = [x for x in column if isinstance(x, str)]
        problem = f"A cell for {name}, in column {str(column[0])[:40]!r}, has {{}} characters"
        limits.EXCEL_CHARACTERS.check(max(map(len, texts), default=0), problem, _USE_CSV)
        yield from texts


def _is_complete(file: io.BytesIO) -> bool:
    with zipfile.ZipFile(file) as archive:
        for name in (x for x in archive.namelist() if x.startswith("xl/worksheets/sheet")):
            with archive.open(name) as sheet:
                sheet.seek(-len(_END), io.SEEK_END)
                if sheet.read() != _END:
                    return False
    return True


@contextmanager
def _saved_to(file: io.BytesIO) -> Iterator[Any]:
    """Yield a workbook. openpyxl passes its sheets through temporary files, which may not fit."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    full = OSError(f"the temporary folder {tempfile.gettempdir()} has no room for its sheets")
    try:
        yield book
        for sheet in book.worksheets:
            sheet.close()
        book.save(file)
    except BaseException as error:
        for sheet in book.worksheets:
            # Each step may fail in turn. The files would stay until Python ends.
            with suppress(Exception):
                sheet.close()
            with suppress(Exception):
                sheet._writer.close()
            with suppress(Exception):
                sheet._writer.cleanup()
        if type(error).__name__ == "SerialisationError":
            raise full from error
        raise
    # If only the last lines do not fit, lxml says nothing.
    if not _is_complete(file):
        raise full


def as_workbook(
    table: Table,
    notes: Sequence[str],
    digits: int,
    name: str,
    readable: Mapping[str, Sequence[Grid]],
    opens_at: int = 0,
) -> bytes:
    """Write every digit but show a few. The notes have a sheet, and so has each of ``readable``."""
    limits.EXCEL_ROWS.check(rows_in(table), f"The table for {name} has {{}} rows", _USE_CSV)
    frame = tidy(table)
    limits.EXCEL_COLUMNS.check(frame.shape[1], f"The table for {name} has {{}} columns", _USE_CSV)
    size = limits.EXCEL_CHARACTERS.most
    lines = [note[i : i + size] for note in map(str, notes) for i in range(0, len(note), size)]
    frames = {"results": frame} | ({"notes": pd.DataFrame({"notes": lines})} if lines else {})
    sheets = {
        title: [[_value(heading), *_column(values)] for heading, values in part.items()]
        for title, part in frames.items()
    }
    warn_of_unprintable((x for sheet in sheets.values() for x in _texts(sheet, name)), name)
    with _saved_to(file := io.BytesIO()) as book:
        for title, columns in sheets.items():
            _add_sheet(book, title, frames[title], columns, digits)
        for title, grids in readable.items():
            add_grids(book.create_sheet(title), grids)
        book.active = opens_at
    return file.getvalue()
