"""The one file that holds all of an analysis's results, and how they came about."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ctglm import __version__
from ctglm.core.messages import Message
from ctglm.core.types import Options, Table
from ctglm.presentation.documents.blocks import Block, Grid, Heading, Paragraph, Picture
from ctglm.presentation.documents.files import write_document
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.figures.canvas import as_png
from ctglm.presentation.style import Style, confidence_level, styled


@dataclass(frozen=True)
class ReportOptions:
    """Where a report goes, how it writes numbers, and how its results came about."""

    path: Path
    style: Style = field(default_factory=Style)
    # The words of the command line, with the program's name; none for a call from Python.
    command: Sequence[str] = ()
    # Read only when the report is written, so a list may grow until then.
    warnings: Sequence[str] = ()
    # The condition that chose the rows.
    subset: str | None = None
    # The arguments of `RegressionLayout` that the user has chosen.
    regression: Options = field(default_factory=dict)


@dataclass
class Report:
    """Collects results, and numbers the tables and figures as they are added."""

    options: ReportOptions
    blocks: list[Block] = field(default_factory=list)
    tables: int = 0
    figures: int = 0
    # What goes before the numbers of an appendix.
    letter: str = ""

    def appendix(self, letter: str, title: str) -> None:
        """Begin an appendix on a new page, with numbers of its own."""
        self.letter, self.tables, self.figures = letter, 0, 0
        self.blocks.append(
            Heading(Message("report.appendix", letter=letter, title=title), new_page=True)
        )

    def table(self, caption: str, table: Table, notes: Sequence[str] | None = None) -> None:
        """Add a table, with its own notes unless others are given. Its parts are numbered apart."""
        first, *others = readable(table, self.options.style, notes=notes)
        self.grid(caption if not others or not first.title else first.title, first)
        for grid in others:
            self.grid(grid.title or caption, grid)

    def grid(self, caption: str, grid: Grid) -> None:
        """Add a table that is text already."""
        self.tables += 1
        title = Message("report.table", n=f"{self.letter}{self.tables}", caption=caption)
        self.blocks.append(replace(grid, title=title))

    def figure(self, caption: str, draw: Callable[..., object], alpha: float | None = None) -> None:
        """Add what ``draw(ax=...)`` draws. The caption gives the level of any ``alpha``."""
        self.figures += 1
        if alpha is not None:
            level = confidence_level(alpha)
            caption = Message("captions.with_intervals", caption=caption, level=level)
        title = Message("report.figure", n=f"{self.letter}{self.figures}", caption=caption)
        with styled(self.options.style):
            self.blocks.append(Picture(as_png(draw), title))

    def paragraph(self, text: str) -> None:
        """Add prose among the results."""
        self.blocks.append(Paragraph(text))

    def write(self, title: str, methods: Sequence[str], notes: Sequence[str] = ()) -> None:
        """Write any warnings, the results, the ``methods`` with any ``notes``, and the command."""
        if subset := self.options.subset:
            methods = [Message("methods.subset", condition=subset, methods=x) for x in methods]
        blocks: list[Block] = [Heading(title, 1)]
        if warnings := dict.fromkeys(self.options.warnings):
            blocks += [Heading(Message("report.warnings")), *map(Paragraph, warnings)]
        blocks += [Heading(Message("report.results")), *self.blocks]
        blocks += [Heading(Message("report.methods")), *map(Paragraph, dict.fromkeys(methods))]
        if notes:
            blocks += [Heading(Message("districts.notes")), *map(Paragraph, notes)]
        write_document(
            blocks + origin(self.options.command), Path(self.options.path), self.options.style
        )


def origin(command: Sequence[str]) -> list[Block]:
    """Say what made a document."""
    if not command:
        return [Paragraph(Message("report.made_with", version=__version__))]
    return [
        Heading(Message("report.command")),
        Paragraph(Message("report.made_by", version=__version__)),
        Paragraph(" ".join(map(_quoted, command)), code=True),
    ]


def _quoted(word: str) -> str:
    """Quote a word in the one way that both Windows and Unix shells read."""
    return word if re.fullmatch(r"[\w./:=,@+-]+", word) else '"' + word.replace('"', r"\"") + '"'
