"""The chapter as one document: its summary, sections, figures, methods and appendices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.messages import Message, code_of
from ctglm.measures.chapter.indicators import KEYS, NUMBERS, of_ages
from ctglm.measures.chapter.respondents import STEP
from ctglm.measures.chapter.results import ChapterEstimates
from ctglm.measures.chapter.tabulation import YEARS_OF_BIRTHS
from ctglm.presentation.documents.blocks import Block, Grid, Heading, Paragraph, localised
from ctglm.presentation.documents.files import REPORTS, format_of, write_data, write_document
from ctglm.presentation.documents.text import as_text
from ctglm.presentation.figures import chapter as figures
from ctglm.presentation.reports.chapter.cells import Line
from ctglm.presentation.reports.chapter.tables import PER_1000, PERCENT, Captioned, ChapterTables
from ctglm.presentation.reports.report import Report, ReportOptions, origin
from ctglm.presentation.style import confidence_level

_Figures = Iterator[tuple[Message, Callable[..., object]]]
_MOST_BARS, _MOST_CURVES = 56, 6
# The indicators of the opening paragraph, with their scales and decimals.
_SUMMARY = {
    "median_interval": (1, 1),
    "median_first_union": (1, 1),
    "median_first_birth": (1, 1),
    "teen_mothers": (PERCENT, 1),
}
# Notes that say which tables are absent, or whom they are about, and so open the chapter.
_OPENING = (
    *("latest", "part_of_survey", "fewer_ages", "every_round"),
    *("no_residence", "no_pregnancy", "no_union", "no_marital_status"),
)


def estimates_of(results: ChapterEstimates) -> pd.DataFrame:
    """Return the columns that users get."""
    table = results.rows[[*KEYS, *NUMBERS, "n"]].copy()
    table.attrs = {"alpha": results.alpha, "notes": list(results.notes)}
    return table


@dataclass(frozen=True)
class ChapterDocument:
    """Sets out a chapter's tables. A command has ``warnings`` from reading the file, too."""

    tables: ChapterTables
    warnings: Sequence[str] = ()

    def blocks(self, with_figures: bool = False, with_errors: bool = True) -> list[Block]:
        """Return the whole chapter."""
        tables, results = self.tables, self.tables.results
        report = Report(ReportOptions(Path(), tables.style))

        def section(key: str, captioned: Captioned, *drawn: Callable[[], _Figures]) -> None:
            if not (grids := list(captioned)):
                return
            report.blocks.append(Heading(Message(f"chapter.section_{key}")))
            add(grids, *drawn)

        def add(grids: Sequence[tuple[Message, Grid]], *drawn: Callable[[], _Figures]) -> None:
            for caption, grid in grids:
                report.grid(caption, grid)
            for caption, draw in (x for one in drawn if with_figures and grids for x in one()):
                report.figure(caption, draw, results.alpha)

        warnings = list(dict.fromkeys([*self.warnings, *results.warnings]))
        opening = [x for x in results.notes if code_of(x).removeprefix("chapter.") in _OPENING]
        report.blocks += [Heading(Message("chapter.title"), 1), Paragraph(self._summary())]
        report.blocks += [Paragraph(note) for note in opening if note not in warnings]
        if warnings:
            report.blocks += [Heading(Message("report.warnings")), *map(Paragraph, warnings)]
        section("current", tables.current(), self._by_residence)
        add(list(tables.by_background()), self._by_background)
        section("trends", tables.trends(), self._trends)
        section("children", tables.children())
        section("intervals", tables.intervals())
        section("first_events", tables.first_events())
        section("teenagers", tables.teenagers())
        report.blocks += [Heading(Message("report.methods")), *map(Paragraph, self._methods())]
        if notes := [x for x in results.notes if x not in warnings and x not in opening]:
            report.blocks += [Heading(Message("districts.notes")), *map(Paragraph, notes)]

        report.appendix("A", Message("chapter.section_errors"))
        report.paragraph(Message("chapter.errors_text"))
        for caption, grid in list(tables.sampling_errors())[: None if with_errors else 1]:
            report.grid(caption, grid)
        report.appendix("B", Message("chapter.section_quality"))
        add(list(tables.heaping()), self._ages)
        add(list(tables.births_by_year()), self._births)
        return report.blocks

    def _summary(self) -> Message:
        tables, results, number = self.tables, self.tables.results, self.tables.style.number
        who = "ever_married" if results.ever_married else "all"
        sentences = [
            Message(f"chapter.sample_{who}", n=results.women, ages=age_label(*results.span))
        ]
        if results.condition:
            sentences.append(Message("chapter.subset", condition=results.condition))
        for name, (scale, places) in {tables.tfr.indicator: (1, 2), **_SUMMARY}.items():
            row = tables.row(name)
            if row and not row["flag"] and np.isfinite([row[k] for k in NUMBERS]).all():
                value, low, high = (
                    number(scale * row[k], places) for k in ("estimate", "lower", "upper")
                )
                level = confidence_level(results.alpha)
                bounds = Message("chapter.bounds", level=level, low=low, high=high)
                key = name if name in _SUMMARY else "tfr"
                sentences.append(Message(f"chapter.summary_{key}", value=value, bounds=bounds))
        return Message("lists.sentences", sentences=sentences)

    def _methods(self) -> list[Message]:
        results = self.tables.results
        errors = [
            Message("errors.sentence", method=results.errors),
            Message("chapter.methods_intervals"),
        ]
        paragraphs = [Message("chapter.methods"), Message("lists.sentences", sentences=errors)]
        return paragraphs + [Message("chapter.methods_factors")] * (
            results.ever_married and self.tables.has("children")
        )

    def _curves(self, lines: list[Line], title: str = "") -> Callable[..., object]:
        tables = self.tables
        names = [of_ages("asfr", *x) for x in tables.age_groups]
        curves = {
            line.label: tables.frame(
                (tables.row(x, line.variable, line.level) for x in names), PER_1000
            )
            for line in lines[-_MOST_CURVES:]
        }
        ages = [age_label(*x) for x in tables.age_groups]
        x, y = Message("variables.age_group"), Message("chapter.axis_rates")
        return partial(figures.curves, curves, ages, x, y, title)

    def _by_residence(self) -> _Figures:
        lines = self.tables.by_residence()
        yield Message("chapter.figure_current"), self._curves(lines[:-1] or lines)

    def _by_background(self) -> _Figures:
        tables, name = self.tables, self.tables.tfr.indicator
        *_, total = lines = tables.background(name)
        groups = [
            (tables.heading(x, tables.lines(name, x)), tables.lines(name, x))
            for x in tables.results.by
        ]
        # Hundreds of districts would not fit, and are in the table.
        groups = [
            x for x in groups if len(lines) <= _MOST_BARS or len(x[1]) <= _MOST_BARS // len(groups)
        ]
        frames = [
            (
                heading,
                tables.frame(tables.row(name, *x[1:3]) for x in levels).set_axis(
                    pd.Index([x.label for x in levels], dtype=object)
                ),
            )
            for heading, levels in [*groups, ("", [total])]
        ]
        if groups:
            yield (
                Message("chapter.figure_background"),
                partial(figures.bars, frames, tables.tfr.heading),
            )

    def _trends(self) -> _Figures:
        tables = self.tables
        if rounds := tables.lines(tables.tfr.indicator, tables.results.rounds or ""):
            yield Message("chapter.figure_rounds"), self._curves(rounds)
        else:
            draw = self._curves(tables.periods(), Message("rate_tables.years_before"))
            yield Message("chapter.figure_trends"), draw

    def _shares(self, prefix: str, values: Sequence[int]) -> pd.DataFrame:
        rows = (self.tables.row(f"{prefix}_{x}") for x in values)
        return self.tables.frame(rows, PERCENT).set_axis(values)

    def _ages(self) -> _Figures:
        ages, labels = (
            [x for x in range(*self.tables.results.ages) if self.tables.has(f"aged_{x}")],
            (Message("variables.age"), Message("chapter.axis_women")),
        )
        heaps = [age % STEP == 0 for age in ages]
        yield (
            Message("chapter.figure_ages"),
            partial(figures.columns, self._shares("aged", ages), heaps, *labels),
        )

    def _births(self) -> _Figures:
        years, labels = (
            range(YEARS_OF_BIRTHS + 1),
            (Message("rate_tables.years_before"), Message("chapter.axis_births")),
        )
        shares, recent = self._shares("births_in_year", years), [year < STEP for year in years]
        yield Message("chapter.figure_births"), partial(figures.columns, shares, recent, *labels)

    def text(self) -> str:
        """Return the chapter for a terminal, with the errors of the whole sample only."""
        return as_text(localised(self.blocks(with_errors=False), self.tables.style))

    def write(self, path: Path, command: Sequence[str] = ()) -> None:
        """Write the chapter in the format that a file's name asks for."""
        kind, style, results = format_of(path), self.tables.style, self.tables.results
        drawn = kind in REPORTS and find_spec("matplotlib") is not None
        blocks = [] if kind == ".csv" else self.blocks(drawn)
        if kind in REPORTS and not drawn:
            blocks.insert(2, Paragraph(Message("chapter.no_figures")))
        if kind not in (".csv", ".xlsx"):
            write_document(blocks + origin(command), path, style)
            return
        sheets = {_sheet(x.title): [x] for x in blocks if isinstance(x, Grid)}
        notes = [
            self._summary(),
            *self._methods(),
            Message("chapter.units"),
            *dict.fromkeys([*self.warnings, *results.notes]),
        ]
        write_data(estimates_of(results), path, style, notes, sheets, opens_at=2)


def _sheet(title: str) -> Message:
    assert isinstance(title, Message)
    return Message("chapter.sheet", n=title.values["n"])
