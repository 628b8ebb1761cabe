"""Tables as Markdown."""

import html
import re
from collections.abc import Sequence

from ctglm.presentation.documents.blocks import SIDES, Grid
from ctglm.presentation.documents.characters import printable

# An underscore inside a word marks nothing, and nor does a bracket that no link follows.
_MARKS = re.compile(r"[\\`*|#~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])")
# What begins a list, a rule or a link. Pandoc's lists also count by letters and Roman numbers.
_OPENING = re.compile(
    r"^(?:\(?(?:\d+|[a-z]|[ivxlcdm]+)(?=[.)](?: |$))|(?=\[|[-+](?:[- ]|$)))", re.I
)


def _escape(text: str) -> str:
    return _MARKS.sub(r"\\\g<0>", html.escape(" ".join(printable(text).split()), quote=False))


def _paragraph(text: str) -> str:
    # To Pandoc, a colon would make the note a caption or a definition.
    return re.sub("^(Table)?:", r"\1&#58;", _OPENING.sub(r"\g<0>\\", _escape(text)))


def _grid(grid: Grid) -> list[str]:
    from tabulate import tabulate

    rows = [
        grid.filled([f"**{_escape(row[0])}**"]) if grid.heads(row) else list(map(_escape, row))
        for row in grid.rows
    ]
    sides = [SIDES[side] for side in grid.sides("r")]
    header = list(map(_escape, grid.filled(grid.header)))
    table = tabulate(rows, header, "pipe", disable_numparse=True, colalign=sides if rows else None)
    title = _escape(grid.title)
    return [*[f"**{title}**"] * bool(title), table, *map(_paragraph, grid.notes)]


def as_markdown(grids: Sequence[Grid]) -> str:
    """Return pipe tables, with their titles and notes."""
    return "\n\n".join(part for grid in grids for part in _grid(grid)) + "\n"
