"""Fitting a table to a page: the size of its type and its columns, or its parts if it is too wide.

Words may be broken between lines, and numbers never. Widths are in ems of a serif type, and are a
little more than those of Times and of Computer Modern.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np

from ctglm.core.types import Array
from ctglm.presentation.documents.blocks import Grid, has_words

_NARROW, _WIDE = set(" .,:;'|()[]-ijlft"), set("mw%+<>=×")
BOLD = 1.1
# A column of words is broken into lines only beyond the first, and is never wider than the second.
_SHORT, _LONG = 9.0, 26.0
# Numbers are easier to read in a column of at least this width.
_AIRY = 3.6
# Labels and headings are not broken at their hyphens, which lie within ranges such as 15-19.
RANGE = re.compile(r"\d-\d")
_SPACE = re.compile(r"[ \n]+")


@lru_cache(maxsize=4096)
def ems(text: str) -> float:
    """Return the width of one line."""
    return sum(
        0.34
        if c in _NARROW
        else 0.8
        if c in _WIDE or c.isupper()
        else 1.0
        if c > "\u2e7f"
        else 0.52
        for c in text
    )


def wrapped(text: str, width: float) -> str:
    """Return words with a new line wherever they would pass a width in ems."""
    lines: list[str] = []
    for word in _SPACE.split(text):
        if lines and ems(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)


def _longest_word(text: str) -> float:
    return min(max(map(ems, _SPACE.split(text))), _LONG)


def _needs(grid: Grid) -> Array:
    """Return each column's least width, that of its whole cells, and that with a whole heading."""
    needs = np.zeros((3, grid.width))
    full = [(i, row) for i, row in enumerate(grid.rows) if not grid.heads(row)]
    for j, heading in enumerate(grid.filled(grid.header)):
        least = whole = BOLD * _longest_word(heading)
        for cell, total in {(row[j], i in grid.totals) for i, row in full}:
            scale, line = BOLD if total else 1, max(map(ems, cell.split("\n")))
            if has_words(cell):
                least = max(least, scale * max(_longest_word(cell), min(line, _SHORT)))
                whole = max(whole, scale * min(line, _LONG))
            else:
                least = max(least, scale * line)
        whole = max(least, whole)
        needs[:, j] = least, whole, max(whole, min(BOLD * ems(heading), _LONG))
    first = 0
    for text, n in grid.spans:
        columns = needs[:, first : first + n]
        columns += (
            np.maximum(BOLD * _longest_word(text) - columns.sum(axis=1, keepdims=True), 0) / n
        )
        first += n
    return needs


@dataclass(frozen=True)
class FittedGrid:
    """A table with the size of its type, and the room for each column's text, in points."""

    grid: Grid
    size: float
    widths: list[float]


def fitted(grid: Grid, page: float, sizes: Sequence[float], gap: float) -> list[FittedGrid]:
    """Fit a table to a ``page`` with a ``gap`` beside each column, in the largest of the ``sizes``.

    A table that is too wide even then is cut into parts, each of which has the labels.
    """
    needs, room = _needs(grid), page - gap * grid.width
    for need, size in [*((1, x) for x in sizes[:2]), *((0, x) for x in sizes[1:])]:
        if size * needs[need].sum() <= room:
            return [FittedGrid(grid, size, (size * _spread(needs, room / size)).tolist())]
    values = np.arange(grid.stubs, grid.width)
    if len(values) < 2 or grid.align:
        return [FittedGrid(grid, sizes[-1], (needs[0] * room / needs[0].sum()).tolist())]
    points = sizes[1] * needs[0] + gap
    beside = max(page - points[: grid.stubs].sum(), points[values].max())
    parts = np.array_split(values, min(max(ceil(points[values].sum() / beside), 2), len(values)))
    grids = [replace(grid, title="", notes=[]).take([*range(grid.stubs), *part]) for part in parts]
    grids[0], grids[-1] = replace(grids[0], title=grid.title), replace(grids[-1], notes=grid.notes)
    return [part for one in grids for part in fitted(one, page, sizes, gap)]


def _spread(needs: Array, room: float) -> Array:
    """Give spare room to the cells, to narrow columns, to the headings, and then to all alike."""
    widths = needs[0]
    for wanted in (needs[1], _AIRY, needs[2], room):
        lacking = np.maximum(wanted - widths, 0)
        widths = widths + lacking * min((room - widths.sum()) / max(lacking.sum(), 1e-9), 1)
    return np.asarray(widths)
