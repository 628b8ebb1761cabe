"""The chapter's tables, laid out as in a DHS report. Each comes with its caption."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from ctglm.core.ages import age_label
from ctglm.core.messages import Message, code_of
from ctglm.measures.chapter.indicators import of_ages
from ctglm.measures.chapter.period_rates import UNSUITED_FACTOR
from ctglm.measures.chapter.respondents import ALL, STEP, tfr_indicator
from ctglm.measures.chapter.tabulation import (
    COMPLETED_FROM,
    EXACT_AGES,
    INTERVAL_BANDS,
    MEDIANS_FROM,
    MOST_CHILDREN,
    YEARS_OF_BIRTHS,
    band_labels,
    interval_indicators,
    parity_indicators,
)
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.columns import interval_heading
from ctglm.presentation.reports.chapter.cells import (
    NOT_APPLICABLE,
    ChapterCells,
    Line,
    Measure,
    cases,
)
from ctglm.presentation.style import marked

Captioned: TypeAlias = Iterator[tuple[Message, Grid]]
PERCENT, PER_1000 = 100, 1000
EVENTS = ("first_union", "first_birth")


def _words(key: str) -> Message:
    return Message(f"chapter.{key}")


@dataclass(frozen=True)
class ChapterTables(ChapterCells):
    """Each method yields nothing if the histories lacked its columns."""

    @property
    def age_groups(self) -> list[tuple[int, int]]:
        """The half-open limits of each."""
        return [(x, x + STEP) for x in range(*self.results.ages, STEP)]

    @property
    def tfr(self) -> Measure:
        """The total fertility rate, over the ages that the survey has."""
        ages = self.results.ages
        return Measure(tfr_indicator(*ages), Message("chapter.tfr", ages=age_label(*ages)))

    @property
    def _completed(self) -> Measure:
        ages = COMPLETED_FROM, self.results.ages[1]
        return Measure(
            of_ages("children", *ages), Message("chapter.completed", ages=age_label(*ages))
        )

    @property
    def _pregnant(self) -> Measure:
        return Measure(
            "pregnant", Message("chapter.pregnant", ages=age_label(*self.results.ages)), PERCENT
        )

    def _median(self, event: str) -> Measure:
        ages = age_label(max(MEDIANS_FROM, self.results.ages[0]), self.results.ages[1])
        return Measure(f"median_{event}", Message(f"chapter.median_{event}_at", ages=ages))

    @property
    def _factor_notes(self) -> list[str]:
        """The warnings of all-women factors, which also belong under the tables."""
        return [note for note in self.results.notes if code_of(note) in UNSUITED_FACTOR]

    def _rates(self, columns: list[Line], spanner: str, totals: list[Measure], *notes: str) -> Grid:
        """Return a table with the age groups down, and then their totals."""
        by_age = [Measure(of_ages("asfr", *x), age_label(*x), PER_1000, 0) for x in self.age_groups]
        measures = by_age + [x for x in totals if self.has(x.indicator, columns[0].variable or "")]
        estimates = [[self.row(x.indicator, *line[1:3]) for line in columns] for x in measures]
        return Grid(
            [Message("variables.age_group"), *(line.label for line in columns)],
            [
                [x.heading, *(self.cell(row, x) for row in rows)]
                for x, rows in zip(measures, estimates, strict=True)
            ],
            notes=[*notes, *self.keys(row for rows in estimates for row in rows)],
            spanners=["", *("" if line.total else spanner for line in columns)],
            totals=frozenset(range(len(by_age), len(measures))),
        )

    @property
    def _totals(self) -> list[Measure]:
        return [self.tfr, Measure("gfr", Message("columns.gfr"), PER_1000, 0)]

    @property
    def _rate_notes(self) -> list[str]:
        cut_off = self.results.limit == self.results.ages[1]
        return [_words("rate_units"), *[_words("oldest_rate")] * cut_off]

    def by_residence(self) -> list[Line]:
        """Return town and country, if they are known, and the total."""
        levels = self.lines(self.tfr.indicator, self.results.residence or "")
        return [*levels, Line(_words("total"), ALL, ALL, total=True)]

    def current(self) -> Captioned:
        """Yield the rates by residence."""
        if self.has(self.tfr.indicator):
            columns = self.by_residence()
            heading = self.heading(self.results.residence or "", columns)
            yield (
                _words("current"),
                self._rates(columns, heading, self._totals, *self._rate_notes, *self._factor_notes),
            )

    def by_background(self) -> Captioned:
        """Yield the TFR, the share pregnant and completed fertility."""
        if measures := [
            x for x in (self.tfr, self._pregnant, self._completed) if self.has(x.indicator)
        ]:
            lines, notes = (
                self.background(self.tfr.indicator),
                [_words("tfr_window"), *self._factor_notes],
            )
            yield _words("by_background"), self.grid(_words("background"), lines, measures, *notes)

    def periods(self) -> list[Line]:
        """Return the five-year periods, from the latest back."""
        return self.lines(of_ages("asfr", *self.age_groups[0]), "period")

    def trends(self) -> Captioned:
        """Yield the rates of each period, and of each pooled survey."""
        if periods := self.periods():
            low, high = self.results.ages
            shared = low, min(self.results.limit - STEP * (len(periods) - 1), high)
            total = Measure(
                of_ages("tfr", *shared), Message("chapter.tfr", ages=age_label(*shared))
            )
            notes = _words("trend_units"), Message("rate_tables.partial")
            grid = self._rates(periods, Message("rate_tables.years_before"), [total], *notes)
            for (_, end), row in zip(self.age_groups, grid.rows, strict=False):
                for i, text in enumerate(row[1:]):
                    if end == self.results.limit - STEP * i and any(map(str.isdigit, text)):
                        row[i + 1] = marked(text, "[", "]")
                    elif text == NOT_APPLICABLE:
                        row[i + 1] = ""
            yield _words("trends"), grid
        if rounds := self.lines(self.tfr.indicator, self.results.rounds or ""):
            heading = self.heading(self.results.rounds or "", rounds)
            yield _words("rounds"), self._rates(rounds, heading, self._totals, *self._rate_notes)

    def children(self) -> Captioned:
        """Yield the distribution of children ever born, for all women and for married women."""
        heads = [*map(str, range(MOST_CHILDREN)), f"{MOST_CHILDREN}+"]
        for prefix, caption in (("", "children"), ("married_", "married_children")):
            if self.has(mean := f"{prefix}children"):
                pairs = zip(parity_indicators(prefix), heads, strict=True)
                measures = [Measure(*pair, PERCENT, spanner=_words("parity")) for pair in pairs]
                measures += [
                    cases(mean, _words("women")),
                    Measure(mean, _words("mean_children"), places=2),
                ]
                lines = [*self.lines(mean, "age"), Line(_words("total"), ALL, ALL, total=True)]
                yield _words(caption), self.grid(Message("variables.age"), lines, measures)

    def intervals(self) -> Captioned:
        """Yield the distribution of birth intervals."""
        pairs = zip(interval_indicators(), band_labels(INTERVAL_BANDS), strict=True)
        measures = [Measure(*pair, PERCENT, spanner=_words("months")) for pair in pairs]
        measures += [
            cases("median_interval", _words("births")),
            Measure("median_interval", Message("columns.median_interval")),
        ]
        lines = self.background("median_interval", ["age", "birth_order"])
        lines[0] = Line(_words("mothers_age"))
        yield (
            _words("intervals"),
            self.grid(_words("background"), lines, measures, _words("intervals_note")),
        )

    def first_events(self) -> Captioned:
        """Yield the ages at first union and at first birth by cohort, and their medians."""
        events, groups = [x for x in EVENTS if self.has(f"no_{x}", "age")], len(self.age_groups)
        for event in events:
            spanner, never = _words(f"{event}_by"), f"no_{event}"
            measures = [
                Measure(f"{event}_by_{x}", str(x), PERCENT, spanner=spanner) for x in EXACT_AGES
            ]
            measures += [Measure(never, _words(never), PERCENT), cases(never, _words("women"))]
            measures.append(Measure(f"median_{event}", Message(f"chapter.median_{event}")))
            lines = [Line(*x[:3], i >= groups) for i, x in enumerate(self.lines(never, "age"))]
            yield (
                _words(event),
                self.grid(Message("variables.current_age"), lines, measures, _words("not_reached")),
            )
        if self.results.by and (
            measures := [x for x in map(self._median, events) if self.has(x.indicator)]
        ):
            lines = self.background(measures[0].indicator)
            yield (
                _words("medians"),
                self.grid(_words("background"), lines, measures, *self._factor_notes),
            )

    def _teen_measures(self) -> list[Measure]:
        names = ("teen_mothers", "teen_pregnant_first", "teen_childbearing")
        return [
            Measure(x, _words(x), PERCENT, spanner=_words("teens_who"))
            for x in names
            if self.has(x)
        ]

    def teenagers(self) -> Captioned:
        """Yield the shares of teenagers who have begun childbearing."""
        if measures := self._teen_measures():
            lines, measures = (
                self.background("teen_mothers", ["age"]),
                [*measures, cases("teen_mothers", _words("women"))],
            )
            yield _words("teenagers"), self.grid(_words("background"), lines, measures)

    def _error_measures(self, measure: Measure) -> list[Measure]:
        """Return the columns of a table of sampling errors, with two more decimals than usual."""
        name, scale, places = (
            measure.indicator,
            measure.scale,
            measure.places + 1 + (measure.scale == 1),
        )
        bounds, counts = interval_heading(self.results.alpha), _words("cases")
        return [
            Measure(name, Message("columns.estimate"), scale, places),
            Measure(name, Message("columns.se"), scale, places, number="se"),
            Measure(name, _words("unweighted"), 1, 0, counts, "n"),
            Measure(name, Message("columns.weighted"), 1, 0, counts, "weighted"),
            Measure(name, "DEFT", places=2, number="deft"),
            Measure(name, Message("rate_tables.tfr_rse"), PERCENT, number="rse"),
            Measure(name, Message("columns.lower"), scale, places, bounds, "lower"),
            Measure(name, Message("columns.upper"), scale, places, bounds, "upper"),
        ]

    def sampling_errors(self) -> Captioned:
        """Yield the errors of the main indicators for the whole sample, and then by background."""
        teens = [
            Measure(x.indicator, _words(f"{x.indicator}_share"), PERCENT)
            for x in self._teen_measures()
        ]
        interval = Measure("median_interval", Message("columns.median_interval"))
        main = [
            self.tfr,
            self._pregnant,
            self._completed,
            interval,
            *map(self._median, EVENTS),
            *teens[::2],
        ]
        main = [x for x in main if self.has(x.indicator)]
        others = [
            *(
                Measure(
                    of_ages("asfr", *x), Message("chapter.asfr", ages=age_label(*x)), PER_1000, 0
                )
                for x in self.age_groups
            ),
            Measure("gfr", Message("rate_tables.gfr"), PER_1000, 0),
            *(Measure(x, _words(f"mean_{x}_share")) for x in ("children", "married_children")),
        ]
        stub = Message("columns.indicator")
        parts = [
            self.grid(stub, [Line(x.heading, ALL, ALL)], self._error_measures(x))
            for x in (*main, *others)
            if self.has(x.indicator)
        ]
        notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        yield (
            _words("errors_of_all"),
            replace(parts[0], rows=[x.rows[0] for x in parts], notes=notes),
        )
        for measure in main if self.results.by else ():
            lines = self.background(measure.indicator)
            grid = self.grid(_words("background"), lines, self._error_measures(measure))
            yield Message("chapter.errors_of", indicator=measure.heading), grid

    def _with_interval(self, row: dict[str, float], scale: float) -> list[str]:
        lower, upper = (scale * row[end] for end in ("lower", "upper"))
        return [self.cell(row, Measure("", "", scale)), self.style.interval(lower, upper, 1)]

    def heaping(self) -> Captioned:
        """Yield the shares of the ages' last digits, and Whipple's index."""
        measures = [
            Measure(f"last_digit_{k}", str(k), PERCENT, spanner=_words("last_digit"))
            for k in range(10)
        ]
        measures = [x for x in measures if self.has(x.indicator)]
        notes = [_words("digits_note")] * bool(measures)
        if self.has("whipple_index"):
            measures.append(Measure("whipple_index", _words("whipple")))
            notes.append(_words("whipple_note"))
        if measures:
            grid = self.grid("", [Line(Message("columns.estimate"), ALL, ALL)], measures, *notes)
            errors = [self.cell(self.row(x.indicator), Measure(*x[:5], "se")) for x in measures]
            yield (
                _words("heaping"),
                replace(grid, rows=[*grid.rows, [Message("columns.se"), *errors]]),
            )

    def births_by_year(self) -> Captioned:
        """Yield the births of each year before the survey, and their birth ratios."""
        rows, shown = [], []
        for year in range(YEARS_OF_BIRTHS):
            share, ratio = (self.row(f"{x}_{year}") for x in ("births_in_year", "birth_ratio"))
            births = self.style.number(share["estimate"] * share["weighted"], 0)
            rows.append(
                [
                    str(year),
                    births,
                    *(self._with_interval(ratio, PERCENT) if ratio else [NOT_APPLICABLE] * 2),
                ]
            )
            shown.append(ratio)
        header = [Message("rate_tables.years_before"), _words("births"), _words("birth_ratio")]
        notes = [_words("birth_ratio_note"), *self.keys(shown)]
        yield (
            _words("births_by_year"),
            Grid([*header, interval_heading(self.results.alpha)], rows, notes=notes),
        )
