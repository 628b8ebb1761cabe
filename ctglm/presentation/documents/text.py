"""Tables as plain text, for a terminal."""

import textwrap
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from ctglm.presentation.documents.blocks import Grid

_WIDTH = 100
_ALIGN = {"l": "<", "c": "^", "r": ">"}

NumberFormat = Callable[[float], str]


def padded(rows: Sequence[list[str]], sides: str) -> list[list[str]]:
    """Return rows whose cells are as wide as their columns, each aligned to its side."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    formats = [f"{_ALIGN[side]}{width}" for side, width in zip(sides, widths, strict=True)]
    return [list(map(format, row, formats)) for row in rows]


def _lines(grid: Grid, indent: str, gap: str) -> list[str]:
    full = iter(padded([row for row in grid.all_rows if not grid.heads(row)], grid.sides("r")))
    return [row[0] if grid.heads(row) else indent + gap.join(next(full)) for row in grid.all_rows]


def as_text(grids: Sequence[Grid]) -> str:
    """Return tables whose rows are indented under their headings, with the notes below."""
    lines: list[str] = []
    for grid in grids:
        lines += map(str.rstrip, _lines(grid, indent="  ", gap="  "))
        lines += ["", *(textwrap.fill(x, _WIDTH, subsequent_indent="  ") for x in grid.notes)]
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
    """Return a frame as close columns under their own names, as the commands print it."""
    if "age" in table and "age_end" in table:
        ends, table = table["age_end"], table.drop(columns="age_end")
        table.insert(table.columns.get_loc("age") + 1, "age_end", ends)
    columns = [_column(x, (formats or {}).get(name), missing) for name, x in table.items()]
    header, *rows = map(list, zip(*columns, strict=True))
    return "\n".join(_lines(Grid(header, rows, stubs=0), indent="", gap=" "))
