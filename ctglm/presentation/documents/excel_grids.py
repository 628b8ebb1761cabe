"""Tables for a reader on a sheet of Excel, in which the numbers are still numbers."""

import re
from collections.abc import Sequence
from math import ceil, isfinite
from typing import Any

from ctglm.core import limits
from ctglm.presentation.documents.blocks import SIDES, Grid
from ctglm.presentation.documents.characters import printable
from ctglm.presentation.style import Number

# In characters: the widths of a column, and the least of all the columns under a note.
_NARROWEST, _WIDEST, _NOTE = 9, 40, 90
_LINE = 15  # in points
_AROUND_DIGITS = re.compile(r"(\D*?)-?\d(?:[\d.,]*\d)?(\D*)")


def text_cell(sheet: Any, text: str) -> Any:
    """Return a cell whose text stays text, though it begin with = or #."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, printable(text)[: limits.EXCEL_CHARACTERS.most])
    cell.data_type = "s"
    return cell


def _cell(sheet: Any, text: str) -> Any:
    """Return a number with the format that shows it as it is printed, or else the text."""
    from openpyxl.cell import WriteOnlyCell

    if not text:
        return WriteOnlyCell(sheet)
    if (
        isinstance(text, Number)
        and isfinite(text.value)
        and (signs := _AROUND_DIGITS.fullmatch(text))
    ):
        cell, (before, after) = WriteOnlyCell(sheet, text.value), signs.groups()
        digits = "#,##0" + ("." + "0" * text.places) * (text.places > 0)
        cell.number_format = f'"{before}"' * bool(before) + digits + f'"{after}"' * bool(after)
        return cell
    return text_cell(sheet, text)


class _Sheet:
    """Appends styled rows to a sheet that can only be written from top to bottom."""

    def __init__(self, sheet: Any, widths: list[int]) -> None:
        from openpyxl.utils import get_column_letter

        self._sheet, self._widths, self._rows = sheet, widths, 0
        for j, width in enumerate(widths, start=1):
            sheet.column_dimensions[get_column_letter(j)].width = width
        sheet.sheet_view.showGridLines = False
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.fitToHeight = 0

    def append(
        self, cells: Sequence[tuple[str, int]], sides: str, bold: bool = False, rules: str = ""
    ) -> None:
        """Add a row of texts, each over its number of columns, with a rule on top or bottom."""
        from openpyxl.styles import Alignment, Border, Font, Side
        from openpyxl.worksheet.cell_range import CellRange

        self._rows += 1
        border, row, lines = Border(**dict.fromkeys(rules.split(), Side("thin"))), list[Any](), 1
        font = Font(name="Calibri", size=11, bold=True)
        for (text, n), side in zip(cells, sides, strict=True):
            made = [_cell(self._sheet, x) for x in (text, *[""] * (n - 1))]
            made[0].alignment = Alignment(SIDES[side], "top", wrap_text=True)
            if bold:
                made[0].font = font
            for cell in made if rules else ():
                cell.border = border
            if n > 1:
                merged = CellRange(None, len(row) + 1, self._rows, len(row) + n, self._rows)
                self._sheet.merged_cells.ranges.add(merged)
                # Excel does not find the height of merged cells by itself.
                lines = max(lines, ceil(len(text) / sum(self._widths[len(row) :][:n])))
            row += made
        if lines > 1:
            self._sheet.row_dimensions[self._rows].height = _LINE * lines
        self._sheet.append(row)


def _widths(grids: Sequence[Grid]) -> list[int]:
    widths = [_NARROWEST] * max(grid.width for grid in grids)
    for grid in grids:
        cells = [x for row in grid.rows if not grid.heads(row) for x in enumerate(row)]
        cells += [(j, word) for j, heading in enumerate(grid.header) for word in heading.split()]
        for j, text in cells:
            widths[j] = min(max(widths[j], *(len(x) + 2 for x in text.split("\n"))), _WIDEST)
    return widths + [_NARROWEST] * ceil(max(_NOTE - sum(widths), 0) / _NARROWEST)


def add_grids(worksheet: Any, grids: Sequence[Grid]) -> None:
    """Write tables one below another, with their titles and notes."""
    sheet = _Sheet(worksheet, widths := _widths(grids))
    for grid in grids:
        if grid.title:
            sheet.append([(grid.title, len(widths))], "l", bold=True)
        if grid.spans:
            sheet.append(grid.spans, "c" * len(grid.spans), True, "top")
        sheet.append(
            [(x, 1) for x in grid.filled(grid.header)],
            grid.sides,
            True,
            "bottom" + " top" * (not grid.spans),
        )
        for i, row in enumerate(grid.rows):
            cells = [(x, grid.width if grid.heads(row) else 1) for x in row]
            bold, rules = grid.heads(row) or i in grid.totals, "bottom" * (i == len(grid.rows) - 1)
            sheet.append(cells, "l" if grid.heads(row) else grid.sides, bold, rules)
        for note in grid.notes:
            sheet.append([(note, len(widths))], "l")
        sheet.append([], "")
