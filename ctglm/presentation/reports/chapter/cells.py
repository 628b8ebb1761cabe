"""A chapter's estimates as rows of text, with DHS's marks for those that rest on few cases."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctglm.core.dhs_labels import standard_variable
from ctglm.core.messages import Message
from ctglm.measures.chapter.indicators import CENSORED, FEW, KEYS, NO_CASES, NO_FACTOR, TOO_FEW
from ctglm.measures.chapter.respondents import ALL
from ctglm.measures.chapter.results import ChapterEstimates
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.style import Style, marked

NOT_APPLICABLE = "–"
_SIGNS = {NO_CASES: NOT_APPLICABLE, TOO_FEW: "*", CENSORED: "a", NO_FACTOR: "b"}


class Measure(NamedTuple):
    """A column: an indicator times a scale, or another of its numbers, such as ``weighted``."""

    indicator: str
    heading: str
    scale: float = 1
    places: int = 1
    spanner: str = ""
    number: str = "estimate"


class Line(NamedTuple):
    """A row of a table: its label, and whose estimates it has. A heading has no ``variable``."""

    label: str
    variable: str | None = None
    level: object = None
    total: bool = False


def cases(indicator: str, heading: str) -> Measure:
    """Return the column of an indicator's weighted number of cases."""
    return Measure(indicator, heading, places=0, number="weighted")


@dataclass(frozen=True)
class ChapterCells:
    """Looks estimates up, and writes them in a style."""

    results: ChapterEstimates
    style: Style

    @cached_property
    def _rows(self) -> dict[tuple[Any, ...], dict[str, Any]]:
        return {tuple(row[k] for k in KEYS): row for row in self.results.rows.to_dict("records")}

    @cached_property
    def _levels(self) -> dict[tuple[str, str], list[object]]:
        levels: dict[tuple[str, str], list[object]] = {}
        for indicator, variable, level in self._rows:
            levels.setdefault((indicator, variable), []).append(level)
        return levels

    def has(self, indicator: str, variable: str = ALL) -> bool:
        """Tell whether the histories had the columns for an indicator."""
        return (indicator, variable) in self._levels

    def row(
        self, indicator: str, variable: str | None = ALL, level: object = ALL
    ) -> dict[str, Any]:
        """Return all the numbers of one estimate, or none."""
        return self._rows.get((indicator, variable, level), {})

    def frame(self, rows: Iterable[dict[str, Any]], scale: float = 1) -> pd.DataFrame:
        """Return estimates with their bounds, for a figure."""
        return scale * pd.DataFrame(rows, columns=["estimate", "lower", "upper"], dtype=float)

    def lines(self, indicator: str, variable: str) -> list[Line]:
        """Return a line for each level of a variable."""
        levels = self._levels.get((indicator, variable), [])
        words = self.style.levels(levels, self.results.sources.get(variable, variable))
        # A file's labels are in lower case, and a report's are not.
        words = [Message(x.code, **x.values) if isinstance(x, Message) else x for x in words]
        return [
            Line(self.style.label(level, variable) or word, variable, level)
            for level, word in zip(levels, words, strict=True)
        ]

    def heading(self, variable: str, lines: Sequence[Line]) -> str:
        """Return the words for a variable."""
        source = self.results.sources.get(variable, variable)
        levels = [line.level for line in lines if line.variable == variable]
        usual = standard_variable(variable, levels) or standard_variable(source, levels)
        return self.style.worded(variable, usual)

    def background(self, indicator: str, first: Sequence[str] = ()) -> list[Line]:
        """Return the levels of each background variable under its heading, and then the total."""
        lines = []
        for variable in (*first, *self.results.by):
            if levels := self.lines(indicator, variable):
                lines += [Line(self.heading(variable, levels)), *levels]
        return [*lines, Line(Message("chapter.total"), ALL, ALL, total=True)]

    def cell(self, row: dict[str, Any], measure: Measure) -> str:
        """Write one of an estimate's numbers."""
        if not row:
            return NOT_APPLICABLE
        if measure.number == "estimate" and row["flag"] in _SIGNS:
            return _SIGNS[row["flag"]]
        numbers = {**row, "rse": row["se"] / (row["estimate"] or np.nan)}
        text = self.style.number(measure.scale * numbers[measure.number], measure.places)
        return (
            marked(text, "(", ")") if measure.number == "estimate" and row["flag"] == FEW else text
        )

    def keys(self, rows: Iterable[dict[str, Any]]) -> list[str]:
        """Say what the marks on these estimates mean."""
        kinds = {
            (
                row["flag"],
                "rate" * row["indicator"].startswith(("asfr", "gfr"))
                + "total" * row["indicator"].startswith("tfr"),
            )
            for row in rows
            if row.get("flag")
        }
        return [Message(f"chapter.key_{flag}{kind and '_'}{kind}") for flag, kind in sorted(kinds)]

    def grid(
        self, stub: str, lines: Sequence[Line], measures: Sequence[Measure], *notes: str
    ) -> Grid:
        """Return a table with a row for each line, and a column for each measure."""
        rows, shown = [], []
        for line in lines:
            estimates = [self.row(x.indicator, line.variable, line.level) for x in measures]
            texts = map(self.cell, estimates, measures) if line.variable else ()
            rows.append([line.label, *texts])
            shown += [
                x for x, one in zip(estimates, measures, strict=True) if one.number == "estimate"
            ]
        return Grid(
            [stub, *(x.heading for x in measures)],
            rows,
            notes=[*notes, *self.keys(shown)],
            spanners=["", *(x.spanner for x in measures)],
            totals=frozenset(i for i, line in enumerate(lines) if line.total),
        )
