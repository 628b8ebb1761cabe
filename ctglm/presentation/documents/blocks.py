"""The parts of a document, in plain text that each format then escapes in its own way."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, zip_longest
from typing import TypeAlias

from ctglm.core.recognition import recognised
from ctglm.presentation.style import Style

_WORD = re.compile(r"[^\W\d]{2}")
_LOOKED_AT = 500


@dataclass(frozen=True)
class Heading:
    """The document's title at level 1, or a section's at level 2."""

    text: str
    level: int = 2
    new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Prose, or ``code`` to be shown as typed."""

    text: str
    code: bool = False


@dataclass(frozen=True)
class Grid:
    """A table of text, which each format renders in one place.

    A row of one cell heads those below it, and a cell may have several lines. The header may be
    empty. Neighbouring columns with the same ``spanners`` share one heading above their own.
    """

    header: list[str]
    rows: list[list[str]]
    stubs: int = 1  # the columns that hold labels
    title: str = ""
    notes: list[str] = field(default_factory=list)
    align: str = ""  # l, c or r for each column, in place of the format's own choice
    spanners: list[str] = field(default_factory=list)  # one for each column, or none
    totals: frozenset[int] = frozenset()  # the rows that stand out

    @property
    def all_rows(self) -> list[list[str]]:
        """The header, if there is one, and the rows."""
        return [self.header, *self.rows] if self.header else self.rows

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return max(map(len, self.all_rows), default=0)

    @cached_property
    def sides(self) -> str:
        """For each column, l, c or r: words go left, and numbers right."""
        full = [row for row in self.rows if not self.heads(row)]
        return self.align or "".join(
            "l" if i < self.stubs or _is_worded([row[i] for row in full]) else "r"
            for i in range(self.width)
        )

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each heading above the header, with its number of columns; none if all are empty."""
        spans = [(text, len(list(columns))) for text, columns in groupby(self.spanners)]
        return spans if any(self.spanners) else []

    @property
    def flat_header(self) -> list[str]:
        """The header for a format with no spanners, each of which goes before its first column."""
        firsts = [x for text, n in self.spans for x in [text, *[""] * (n - 1)]]
        pairs = zip_longest(firsts, self.header, fillvalue="")
        return [": ".join(filter(None, pair)) for pair in pairs]

    def take(self, columns: Sequence[int]) -> "Grid":
        """Return the table with only some of its columns."""

        def taken(cells: list[str]) -> list[str]:
            return cells if self.heads(cells) else [cells[i] for i in columns]

        rows = list(map(taken, self.rows))
        return replace(self, header=taken(self.header), rows=rows, spanners=taken(self.spanners))

    def heads(self, row: list[str]) -> bool:
        """Tell whether a row is a heading."""
        return len(row) < self.width

    def filled(self, row: list[str]) -> list[str]:
        """Return a row with a cell for every column."""
        return row + [""] * (self.width - len(row))


def has_words(text: str) -> bool:
    """Tell words, which may be broken between lines, from numbers and their marks."""
    return _WORD.search(text) is not None


def _is_worded(cells: list[str]) -> bool:
    filled = list(filter(None, cells[:_LOOKED_AT]))
    return bool(filled) and all(map(has_words, filled))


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
            yield from (block.title, *block.spanners, *block.header, *block.notes)
            yield from (cell for row in block.rows for cell in row)
        else:
            yield block.caption if isinstance(block, Picture) else block.text


def localised(blocks: Sequence[Block], style: Style) -> list[Block]:
    """Return a document with its messages in a style's language and marks."""
    if (style.language, style.decimal) == ("en", "."):
        return list(blocks)

    def each(texts: list[str]) -> list[str]:
        return list(map(style.text, texts))

    def one(block: Block) -> Block:
        if isinstance(block, Grid):
            return replace(
                block,
                title=style.text(block.title),
                spanners=each(block.spanners),
                header=each(block.header),
                rows=list(map(each, block.rows)),
                notes=each(list(map(recognised, block.notes))),
            )
        if isinstance(block, Picture):
            return replace(block, caption=style.text(block.caption))
        prose = isinstance(block, Paragraph) and not block.code
        return replace(block, text=style.text(recognised(block.text) if prose else block.text))

    return list(map(one, blocks))
