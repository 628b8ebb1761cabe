"""The parts of a document, in plain text that each format then escapes in its own way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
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
    """A table of text, which each format renders in one place.

    A row of one cell heads those below it, and a cell may have several lines. The header may be
    empty.
    """

    header: list[str]
    rows: list[list[str]]
    stubs: int = 1  # the columns that hold labels
    title: str = ""
    notes: list[str] = field(default_factory=list)
    align: str = ""  # l, c or r for each column, in place of the format's own choice

    @property
    def all_rows(self) -> list[list[str]]:
        """The header, if there is one, and the rows."""
        return [self.header, *self.rows] if self.header else self.rows

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return max(map(len, self.all_rows), default=0)

    def sides(self, numbers: str) -> str:
        """Return l, c or r for each column: labels go left, and the rest as ``numbers`` says."""
        return self.align or ("l" * self.stubs + numbers * self.width)[: self.width]

    def heads(self, row: list[str]) -> bool:
        """Tell whether a row is a heading."""
        return len(row) < self.width

    def filled(self, row: list[str]) -> list[str]:
        """Return a row with a cell for every column."""
        return row + [""] * (self.width - len(row))


@dataclass(frozen=True)
class Picture:
    """A figure, as PNG."""

    image: bytes
    caption: str


SIDES = {"l": "left", "c": "center", "r": "right"}
Block: TypeAlias = Heading | Paragraph | Grid | Picture


def texts_of(blocks: Sequence[Block]) -> Iterator[str]:
    """Yield all the text of a document."""
    for block in blocks:
        if isinstance(block, Grid):
            yield from (block.title, *block.header, *block.notes)
            yield from (cell for row in block.rows for cell in row)
        else:
            yield block.caption if isinstance(block, Picture) else block.text
