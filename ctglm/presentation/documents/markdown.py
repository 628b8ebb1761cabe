"""Tables as Markdown."""

import html
import re
from collections.abc import Sequence

from ctglm.presentation.documents.blocks import SIDES, Block, Grid, Heading, Paragraph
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

    def bold(text: str) -> str:
        return text and f"**{text}**"

    cells = [list(map(_escape, row)) for row in grid.rows]
    rows = [
        grid.filled(list(map(bold, row))) if grid.heads(row) or i in grid.totals else row
        for i, row in enumerate(cells)
    ]
    sides = [SIDES[side] for side in grid.sides]
    header = list(map(_escape, grid.filled(grid.flat_header)))
    table = tabulate(rows, header, "pipe", disable_numparse=True, colalign=sides if rows else None)
    title = _escape(grid.title)
    return [*[f"**{title}**"] * bool(title), table, *map(_paragraph, grid.notes)]


def _block(block: Block) -> list[str]:
    if isinstance(block, Grid):
        return _grid(block)
    if isinstance(block, Heading):
        return [f"{'#' * block.level} {_escape(block.text)}"]
    if isinstance(block, Paragraph):
        return ["    " + " ".join(block.text.split()) if block.code else _paragraph(block.text)]
    return []


def as_markdown(blocks: Sequence[Block]) -> str:
    """Return pipe tables, with their titles and notes. Figures are left out."""
    return "\n\n".join(part for block in blocks for part in _block(block)) + "\n"
