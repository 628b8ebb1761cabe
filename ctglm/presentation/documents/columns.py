"""One variable of a table as columns of text, under headings in words."""

from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd
from pandas.api.types import is_hashable

from ctglm.core.messages import Message, catalogue
from ctglm.core.recognition import recognised
from ctglm.estimates.estimate import ENDINGS
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.style import Style, confidence_level, decimals

PARTS = (*ENDINGS[1:], "_pvalue")
# Whole numbers in any other column may be years or codes, which take no mark between thousands.
_COUNTS = (
    *("women", "births", "births_without", "averted", "woman_years", "exposure", "people"),
    *("weighted", "n", "nobs", "intervals", "closed", "events", "design_df"),
)
_LARGE_COUNT = 100
# The columns whose values are ctglm's own words, and not the user's.
_OWN_WORDS = ("status", "outcome", "part", "test", "groups", "method", "note")


class Column(NamedTuple):
    """A column's heading, its cells, and any heading that it shares with its neighbours."""

    heading: str
    cells: list[str]
    spanner: str = ""


def grid_of(stubs: list[Column], values: list[Column], title: str = "") -> Grid:
    """Set columns side by side, after those of their labels."""
    columns = stubs + values
    rows = [list(row) for row in zip(*(x.cells for x in columns), strict=True)]
    spanners = [x.spanner for x in columns]
    return Grid([x.heading for x in columns], rows, len(stubs), title, spanners=spanners)


def own_word(text: str, style: Style) -> str:
    """Return a word that ctglm put in a cell, such as "(missing)", as a message if it has one."""
    if f"cells.{text}" in catalogue():
        return style.worded(text, Message(f"cells.{text}"))
    return style.label(text) or recognised(text)


def hashable(values: pd.Series) -> list[Hashable]:
    """Return a column's values, with any list or the like as text."""
    return [x if is_hashable(x) else str(x) for x in values]


def label_cells(values: pd.Series, style: Style) -> list[str]:
    """Write a column's levels."""
    places = max(style.digits, 3)
    levels = [round(x, places) if isinstance(x, float) else x for x in hashable(values)]
    if values.name in _OWN_WORDS:
        return [
            own_word(x, style) if isinstance(x, str) else style.word(x) if pd.notna(x) else ""
            for x in levels
        ]
    if values.dtype == bool:
        return [style.worded(str(x), Message(f"cells.{x}")) for x in levels]
    return style.levels(levels, values.name)


def cells(values: pd.Series, style: Style, places: int | None = None) -> list[str]:
    """Write a column of numbers with the same decimals, or else one of levels."""
    # Long codes beside a missing one would be rounded if they became floats.
    if values.dtype == object and not any(isinstance(x, int) and x != float(x) for x in values):
        values = values.infer_objects()
    if values.dtype.kind not in "iuf":
        return label_cells(values, style)
    name, numbers = str(values.name), values.astype(float)
    if name.endswith("pvalue"):
        return [style.pvalue(x) for x in numbers]
    if places is None:
        places = decimals(numbers, style.digits)
        # Fewer decimals must not turn a small weight or exposure into 0.
        if name == "percent" or name in _COUNTS and _fit_few_decimals(numbers):
            large = name != "percent" and numbers.max() >= _LARGE_COUNT
            places = min(places, style.digits, 0 if large else 1) or int(name == "percent")
    if places or name in _COUNTS:
        return [style.number(x, places) for x in numbers]
    whole = "{:.0f}" if values.dtype.kind == "f" else "{:d}"
    return ["" if pd.isna(x) else whole.format(x) for x in values]


def _fit_few_decimals(counts: pd.Series) -> bool:
    return bool(counts.max() >= _LARGE_COUNT or counts[counts > 0].min() >= 1)


def _places(frame: pd.DataFrame, name: Hashable, style: Style) -> int:
    return decimals(frame[name].astype(float), style.digits) or style.digits


def _intervals(frame: pd.DataFrame, name: Hashable, style: Style, places: int) -> list[str] | None:
    if f"{name}_lower" not in frame or f"{name}_upper" not in frame:
        return None
    bounds = zip(frame[f"{name}_lower"], frame[f"{name}_upper"], strict=True)
    return [style.interval(low, high, places) for low, high in bounds]


def interval_heading(alpha: float | None) -> Message:
    """Return the heading of a column of intervals."""
    if alpha is None:
        return Message("cells.any_interval")
    return Message("cells.interval", level=confidence_level(alpha))


def estimate_columns(
    frame: pd.DataFrame,
    name: Hashable,
    style: Style,
    alpha: float | None,
    places: int | None = None,
) -> list[Column]:
    """Return an estimate, and any error, interval and p-value, under one heading."""
    places, spanner = _places(frame, name, style) if places is None else places, style.heading(name)
    columns = [Column(Message("columns.estimate"), cells(frame[name], style, places), spanner)]
    intervals = _intervals(frame, name, style, places)
    if any(style.label(f"{name}_{end}") for end in ("lower", "upper")):
        intervals = None
    for part in PARTS:
        if intervals and part == "_lower":
            columns.append(Column(interval_heading(alpha), intervals, spanner))
        elif (key := f"{name}{part}") in frame and not (intervals and part == "_upper"):
            heading = style.label(key) or Message(f"columns.{part[1:]}")
            columns.append(Column(heading, cells(frame[key], style, places), spanner))
    return columns if columns[1:] else [Column(spanner, columns[0].cells)]


def with_errors(frame: pd.DataFrame, name: Hashable, style: Style, places: int) -> list[str]:
    """Return each estimate with its error in parentheses."""
    estimates = cells(frame[name], style, places)
    if f"{name}_se" not in frame:
        return estimates
    errors = cells(frame[f"{name}_se"], style, places)
    return [f"{x} ({se})" if se else x for x, se in zip(estimates, errors, strict=True)]


def merged_column(frame: pd.DataFrame, name: Hashable, style: Style) -> Column:
    """Return each estimate with its error, and below it its interval and p-value."""
    places = _places(frame, name, style)
    lines = [with_errors(frame, name, style, places)]
    lines += filter(None, [_intervals(frame, name, style, places)])
    if f"{name}_pvalue" in frame:
        pvalues = cells(frame[f"{name}_pvalue"], style)
        lines.append([p and (f"p < {p[1:]}" if p[0] == "<" else f"p = {p}") for p in pvalues])
    stacked = ["\n".join(filter(None, cell)) for cell in zip(*lines, strict=True)]
    return Column(style.heading(name), stacked)
