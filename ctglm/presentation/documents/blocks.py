"""The parts of a document, in plain text that each format then escapes in its own way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias


@dataclass(frozen=True)
class Heading:
    """The document's title at level 1, or a section's at level 2."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    """Prose, or ``code`` to be shown as typed."""

    text: str
    code: bool = False


@dataclass(frozen=True)
class Grid:
    """A table. A row of one cell heads those below it, and a cell may have several lines."""

    header: list[str]
    rows: list[list[str]]
    stubs: int = 1  # the columns that hold labels
    title: str = ""
    notes: list[str] = field(default_factory=list)

    def heads(self, row: list[str]) -> bool:
        """Tell whether a row is a heading."""
        return len(row) < len(self.header)

    def filled(self, row: list[str]) -> list[str]:
        """Return a row with a cell for every column."""
        return row + [""] * (len(self.header) - len(row))


@dataclass(frozen=True)
class Picture:
    """A figure, as PNG."""

    image: bytes
    caption: str


Block: TypeAlias = Heading | Paragraph | Grid | Picture


def texts_of(blocks: Sequence[Block]) -> Iterator[str]:
    """Yield all the text of a document."""
    for block in blocks:
        if isinstance(block, Grid):
            yield from (block.title, *block.header, *block.notes)
            yield from (cell for row in block.rows for cell in row)
        else:
            yield block.caption if isinstance(block, Picture) else block.text
