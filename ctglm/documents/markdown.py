"""Tables as Markdown."""

import html
import re
from collections.abc import Sequence

from ctglm.core.checks import optional
from ctglm.documents.blocks import Grid

# An underscore inside a word marks nothing, and nor does a bracket that no link follows.
_MARKS = re.compile(r"[\\`*|#~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])|^[-+=](?= )|(?<=^\d)\.(?= )")


def _escape(text: str) -> str:
    return _MARKS.sub(r"\\\g<0>", html.escape(" ".join(text.split()), quote=False))


def _grid(grid: Grid) -> list[str]:
    tabulate = optional("tabulate", "report", "Writing Markdown").tabulate
    rows = [
        grid.filled([f"**{_escape(row[0])}**"]) if grid.heads(row) else list(map(_escape, row))
        for row in grid.rows
    ]
    sides = ["left"] * grid.stubs + ["right"] * (len(grid.header) - grid.stubs)
    header = list(map(_escape, grid.header))
    table = tabulate(rows, header, "pipe", disable_numparse=True, colalign=sides if rows else None)
    return [*[f"**{_escape(grid.title)}**"] * bool(grid.title), table, *map(_escape, grid.notes)]


def as_markdown(grids: Sequence[Grid]) -> str:
    """Return pipe tables, with their titles and notes."""
    return "\n\n".join(part for grid in grids for part in _grid(grid)) + "\n"
