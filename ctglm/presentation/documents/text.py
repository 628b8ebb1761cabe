"""Tables as plain text, for a terminal."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from itertools import islice

import pandas as pd

from ctglm.presentation.documents.blocks import Block, Grid, Picture
from ctglm.presentation.documents.columns import label_cells
from ctglm.presentation.style import current_style

_WIDTH, _NARROWEST = 100, 8
_ALIGN = {"l": "<", "c": "^", "r": ">"}

NumberFormat = Callable[[float], str]


def padded(rows: Sequence[list[str]], sides: str) -> list[list[str]]:
    """Return rows whose cells are as wide as their columns, each aligned to its side."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    formats = [f"{_ALIGN[side]}{width}" for side, width in zip(sides, widths, strict=True)]
    return [list(map(format, row, formats)) for row in rows]


def _lines(grid: Grid, indent: str, gap: str) -> list[str]:
    full = iter(padded([row for row in grid.all_rows if not grid.heads(row)], grid.sides))
    return [row[0] if grid.heads(row) else indent + gap.join(next(full)) for row in grid.all_rows]


def _table(grid: Grid) -> list[str]:
    """Return a table whose headings are broken into lines, as narrow as its cells allow."""
    full = [[cell.replace("\n", " ") for cell in row] for row in grid.rows]
    cells = [row for row in full if not grid.heads(row)]
    widths = [max((len(row[j]) for row in cells), default=0) for j in range(grid.width)]
    header = [grid.header] if grid.header else []
    if sum(max(len(x), n) + 2 for x, n in zip(grid.header, widths, strict=False)) > _WIDTH:
        header = _stacked(grid.header, [max(n, _NARROWEST) for n in widths])
    lines = _lines(Grid([], header + full, align=grid.sides), indent="  ", gap="  ")
    if not grid.spans:
        return lines
    each = iter(map(len, padded(header + cells, grid.sides)[0]))
    rooms = [sum(islice(each, n)) + 2 * (n - 1) for _, n in grid.spans]
    above = _stacked([text for text, _ in grid.spans], rooms)
    above.append(["-" * n * bool(text) for (text, _), n in zip(grid.spans, rooms, strict=True)])
    return ["  " + "  ".join(map(str.center, row, rooms)) for row in above] + lines


def _stacked(headings: list[str], widths: list[int]) -> list[list[str]]:
    """Return the rows that headings fill when they are broken, each ending in the last row."""
    broken = [
        textwrap.wrap(x, n, break_long_words=False, break_on_hyphens=False)
        for x, n in zip(headings, widths, strict=True)
    ]
    tallest = max(map(len, broken))
    return list(map(list, zip(*([""] * (tallest - len(x)) + x for x in broken), strict=True)))


def as_text(blocks: Sequence[Block]) -> str:
    """Return tables whose rows are indented under their headings, with the notes below."""
    lines: list[str] = []
    for block in blocks:
        if isinstance(block, Grid):
            lines += [*textwrap.wrap(block.title, _WIDTH), *map(str.rstrip, _table(block)), ""]
            lines += [textwrap.fill(x, _WIDTH, subsequent_indent="  ") for x in block.notes]
            lines += [""] * bool(block.notes)
        elif not isinstance(block, Picture):
            lines += [textwrap.fill(block.text, _WIDTH, break_on_hyphens=False), ""]
    return "\n".join(lines).rstrip()


def _number_format(values: pd.Series) -> NumberFormat:
    """Return one format for a column, with more decimals if all its numbers are small."""
    largest = values.abs().max()
    return f"{{:.{6 if 0 < largest < 0.01 else 1 if largest >= 100 else 4}f}}".format


def _column(values: pd.Series, number: NumberFormat | None, missing: str) -> list[str]:
    """Return a column's heading and cells. Labels, counts and dates are as pandas prints them."""
    if values.dtype.kind == "f":
        number = number or _number_format(values)
    text = values.to_frame().to_string(index=False, formatters=[number], na_rep=missing)
    return text.split("\n") if len(values) else [str(values.name)]


def as_columns(
    table: pd.DataFrame,
    formats: Mapping[str, NumberFormat] | None = None,
    missing: str = "NaN",
) -> str:
    """Return a frame as close columns under their own names, as the commands print it.

    In another language than English, the names, levels and marks are those of the current style.
    """
    if "age" in table and "age_end" in table:
        ends, table = table["age_end"], table.drop(columns="age_end")
        table.insert(table.columns.get_loc("age") + 1, "age_end", ends)
    columns = [_column(x, (formats or {}).get(name), missing) for name, x in table.items()]
    if (style := current_style()).language != "en":
        for cells, (name, values) in zip(columns, table.items(), strict=True):
            worded = values.dtype.kind not in "iuf"
            cells[0] = style.text(style.heading(name, values if worded else ()))
            cells[1:] = (
                map(style.text, label_cells(values, style))
                if worded
                else (style.marks(x.strip()) for x in cells[1:])
            )
    header, *rows = map(list, zip(*columns, strict=True))
    grid = Grid(header, rows, align="r" * len(header))
    return "\n".join(_lines(grid, indent="", gap=" ") if style.language == "en" else _table(grid))
