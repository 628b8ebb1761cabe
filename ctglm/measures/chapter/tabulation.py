"""Every indicator of the chapter, as the DHS Program defines it (Guide to DHS Statistics)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctglm.builders.background import residence_of
from ctglm.builders.columns import PREGNANT
from ctglm.builders.intervals import preceding_intervals
from ctglm.builders.marriage import first_unions
from ctglm.builders.women import ever_married, mothers
from ctglm.core.ages import age_label
from ctglm.core.checks import listing, match_column
from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message, code_of, warn, warn_and_note
from ctglm.core.types import Array
from ctglm.estimates.sample import Sample
from ctglm.measures.chapter.indicators import NO_FACTOR, Indicators, Universe, of_ages
from ctglm.measures.chapter.period_rates import PeriodRates
from ctglm.measures.chapter.respondents import ALL, OLDEST, STEP, YOUNGEST, ChapterWomen, Groups

MOST_CHILDREN = 10
INTERVAL_BANDS = (7, 18, 24, 36, 48, 60)
EXACT_AGES = (15, 18, 20, 22, 25)
TEENS, MEDIANS_FROM, COMPLETED_FROM = (15, 20), 25, 40
YEARS_OF_BIRTHS = 15
_RECENT_MONTHS = 60
_BIRTH_ORDERS = {"2-3": 2, "4-6": 4, "7+": 7}
_MOTHERS_AGES = (15, 20, 30, 40)
_WHIPPLE_FROM, _DIGITS = 23, 10


def band_labels(edges: tuple[int, ...]) -> list[str]:
    """Return labels such as 7-17 and, for the last band, 60+."""
    return [*map(age_label, edges, edges[1:]), f"{edges[-1]}+"]


def interval_indicators() -> list[str]:
    """Return the names of the shares in each band of months."""
    return [
        f"interval_{x.replace('-', '_').replace('+', '_plus')}" for x in band_labels(INTERVAL_BANDS)
    ]


def parity_indicators(prefix: str) -> list[str]:
    """Return the names of the shares with each number of children."""
    return [
        f"{prefix}parity_{k}" + "_plus" * (k == MOST_CHILDREN) for k in range(MOST_CHILDREN + 1)
    ]


@dataclass(frozen=True)
class ChapterTabulation:
    """Works out each table's indicators, if the histories have its columns."""

    respondents: ChapterWomen
    indicators: Indicators

    def run(self, by: list[str]) -> None:
        """Add all the indicators, for everyone and by each background variable."""
        respondents, notes = self.respondents, self.indicators.notes
        everyone, *background = map(respondents.groups, [ALL, *by])
        for groups in background:
            if groups.variable == respondents.rounds and not respondents.comparable.all():
                notes.append(Message("chapter.round_with_fewer_ages"))
            if n := np.count_nonzero(respondents.latest & (groups.codes < 0)):
                notes.append(Message("chapter.missing", n=n, name=groups.variable))
        if respondents.represented[respondents.latest].all():
            everyone, *background = self._rates([everyone, *background])
            known = [
                x.among(respondents.represented & respondents.comparable)
                for x in (everyone, *background)
            ]
            self._current_status(known)
            self._parity("", known[0])
            self._first_event("first_union", self._unions(), known)
            self._first_event("first_birth", self._first_births(), known)
            self._teenagers(known)
            self._heaping(known[0])
        else:
            warn_and_note(notes, Message("chapter.no_factors"))
        if "currently_married" in respondents.women:
            married = everyone.among(respondents.women["currently_married"].to_numpy(dtype=bool))
            self._parity("married_", replace(married, factor=None))
        else:
            notes.append(Message("chapter.no_marital_status"))
        if respondents.rounds and {"chapter.no_union", "chapter.no_marital_status"} & set(
            map(code_of, notes)
        ):
            notes.append(Message("chapter.every_round"))
        self._intervals([everyone, *background])
        self._births_by_year()

    def _rates(self, background: list[Groups]) -> list[Groups]:
        respondents, notes = self.respondents, self.indicators.notes
        period_rates = PeriodRates(respondents, self.indicators)
        suited = [period_rates.current(groups) for groups in background]
        residence = residence_of(respondents.histories)
        done = [groups.variable for groups in background]
        for name in filter(None, (residence, respondents.rounds)):
            if name not in done and respondents.women[name][respondents.latest].notna().any():
                period_rates.current(respondents.groups(name))
        if residence is None:
            notes.append(Message("chapter.no_residence"))
        if not respondents.represented[respondents.chosen].all():
            warn_and_note(notes, Message("chapter.round_without_factors"))
        period_rates.trend()
        return suited

    def _women(
        self, groups: Groups, low: int = YOUNGEST, high: int = OLDEST, sample: Sample | None = None
    ) -> Universe:
        aged = groups.among(self.respondents.aged(low, high))
        return Universe(self.indicators, sample or self.respondents.sample, aged)

    def _by_age(self, everyone: Groups, edges: Array | list[int]) -> Groups:
        """Return the whole sample's age groups."""
        codes = np.searchsorted(edges, self.respondents.age, side="right") - 1
        codes = np.where((everyone.codes >= 0) & (codes < len(edges) - 1), codes, -1)
        return replace(
            everyone, variable="age", codes=codes, levels=list(map(age_label, edges, edges[1:]))
        )

    @property
    def _age_edges(self) -> Array:
        low, high = self.respondents.ages
        return np.arange(low, high + 1, STEP)

    @cached_property
    def _children(self) -> Array:
        return np.bincount(
            mothers(self.respondents.histories)[0], minlength=len(self.respondents.age)
        )

    @cached_property
    def _pregnant(self) -> Array | None:
        """Who is pregnant, which is NaN where the data do not say."""
        women = self.respondents.women
        name = PREGNANT if PREGNANT in women else match_column(women.columns, "pregnant")
        if name is not None and women[name].dropna().isin([0, 1]).all():
            values = women[name].to_numpy(dtype=float, na_value=np.nan)
            if not (unknown := np.isnan(values[self.respondents.latest])).all():
                if unknown.any():
                    self.indicators.notes.append(
                        Message("chapter.unknown_pregnancy", n=unknown.sum())
                    )
                return np.asarray(values)
        self.indicators.notes.append(Message("chapter.no_pregnancy"))
        return None

    def _current_status(self, background: list[Groups]) -> None:
        oldest, pregnant = self.respondents.ages[1], self._pregnant
        for groups in background:
            if pregnant is not None:
                self._women(groups.among(~np.isnan(pregnant))).shares({"pregnant": pregnant})
            if self.respondents.ages[0] <= COMPLETED_FROM < oldest:
                name = of_ages("children", COMPLETED_FROM, oldest)
                self._women(groups, COMPLETED_FROM).ratios({name: self._children})

    def _parity(self, prefix: str, everyone: Groups) -> None:
        capped = np.minimum(self._children, MOST_CHILDREN)
        flags = {name: capped == k for k, name in enumerate(parity_indicators(prefix))}
        for groups in (self._by_age(everyone, self._age_edges), everyone):
            women = self._women(groups)
            women.shares(flags, never_married=np.arange(MOST_CHILDREN + 1) == 0)
            women.ratios({f"{prefix}children": self._children})

    def _age_at(self, date: Array) -> Array:
        return np.asarray((date - self.respondents.women["born"].to_numpy()) // 12)

    def _first_births(self) -> tuple[Array, Array]:
        date = np.full(len(self.respondents.age), np.nan)
        np.fmin.at(date, *mothers(self.respondents.histories))
        return self._age_at(date), np.ones(len(date), dtype=bool)

    def _unions(self) -> tuple[Array, Array] | None:
        """Return the ages at first union, and the women for whom it is known whether and when."""
        respondents, notes = self.respondents, self.indicators.notes
        if (
            "union" not in respondents.women
            or respondents.women["union"][respondents.latest].isna().all()
        ):
            notes.append(Message("chapter.no_union"))
            return None
        date, known = first_unions(respondents.histories, notes)
        return self._age_at(date), known

    def _dated(self, groups: Groups, age: Array, known: Array) -> tuple[Groups, Sample]:
        """Leave out undated events, for which dated ones of the same age and group stand in."""
        sample, had = self.respondents.sample, ~np.isnan(age) | ~known
        if known.all():
            return groups, sample
        cell = distinct([groups.codes, self.respondents.age // STEP], len(age))[0]
        everyone, dated = (np.bincount(cell, sample.weight * x) for x in (had, had & known))
        raised = ratio(everyone, dated, 1)
        return groups.among(known), replace(
            sample, weight=sample.weight * np.where(had, raised[cell], 1)
        )

    def _first_event(
        self, event: str, ages: tuple[Array, Array] | None, background: list[Groups]
    ) -> None:
        if ages is None:
            return
        (age, _), (low, high) = ages, self.respondents.ages
        dated = [self._dated(groups, *ages) for groups in background]
        everyone, sample = dated[0]
        cohorts = [
            self._age_edges,
            *(np.array([x, high]) for x in (20, MEDIANS_FROM) if low <= x < high - STEP),
        ]
        for edges in cohorts:
            groups, youngest = self._by_age(everyone, edges), edges[:-1]
            for exact in EXACT_AGES:
                # Only an age group that has wholly reached an age can say who had the event by it.
                if len(reached := np.flatnonzero(youngest >= exact)):
                    older = self._by_age(everyone, edges[reached[0] :])
                    self._women(older, sample=sample).shares({f"{event}_by_{exact}": age < exact})
            women = self._women(groups, sample=sample)
            women.shares({f"no_{event}": np.isnan(age)}, never_married=1)
            women.median(f"median_{event}", age, youngest)
        youngest_age = max(low, MEDIANS_FROM)
        for groups, sample in dated if youngest_age < high else ():
            women = self._women(groups, youngest_age, sample=sample)
            women.median(f"median_{event}", age, youngest_age)

    @cached_property
    def _filled_from(self) -> int:
        """The age from which an ever-married sample shows how many women have each single age.

        The factor of an age takes in any younger ages at which no married woman was interviewed.
        """
        respondents = self.respondents
        low, high = respondents.span
        absent = np.setdiff1d(
            np.arange(low, min(high, MEDIANS_FROM)), respondents.age[respondents.latest]
        )
        if not (len(absent) and ever_married(respondents.histories)[respondents.latest].all()):
            return YOUNGEST
        note = Message("chapter.no_married_women", ages=listing(absent))
        self.indicators.notes.append(note)
        # A subset often lacks these ages by chance, while its factors still cover them.
        if len(absent) > 1 and respondents.chosen.all():
            warn(note)
        return int(absent.max()) + 2

    def _teenagers(self, background: list[Groups]) -> None:
        if self.respondents.ages[0] > TEENS[0]:
            return
        mother, pregnant = self._children > 0, self._pregnant
        single_years = self._by_age(background[0], np.arange(TEENS[0], TEENS[1] + 1))
        if self._filled_from > TEENS[0]:
            single_years = replace(single_years, suited=False)
        for groups in (single_years, *background):
            # Most teenagers have not married, so another group's factor would decide the result.
            withheld = "" if groups.suited else NO_FACTOR
            self._women(groups, *TEENS).shares({"teen_mothers": mother}, withheld=withheld)
            if pregnant is not None:
                flags = {
                    "teen_pregnant_first": (pregnant == 1) & ~mother,
                    "teen_childbearing": (pregnant == 1) | mother,
                }
                asked = groups.among(~np.isnan(pregnant))
                self._women(asked, *TEENS).shares(flags, withheld=withheld)

    def _of_births(self, groups: Groups, mother: Array) -> Universe:
        return Universe(self.indicators, self.respondents.sample.take(mother), groups)

    def _intervals(self, background: list[Groups]) -> None:
        respondents = self.respondents
        births = preceding_intervals(respondents.histories)
        interview = respondents.women["interview"].to_numpy()[births["mother"]]
        births = births[interview - births["date"] < _RECENT_MONTHS]
        mother, months = births["mother"].to_numpy(), births["months"].to_numpy()
        low, high = respondents.ages
        edges = [low, *(x for x in _MOTHERS_AGES if low < x < high), high]
        each = [
            Groups(x.variable, x.among(respondents.aged(low, high)).codes[mother], x.levels)
            for x in (self._by_age(background[0], edges), *background)
        ]
        order = np.searchsorted(list(_BIRTH_ORDERS.values()), births["order"], side="right") - 1
        each.append(Groups("birth_order", order, list(_BIRTH_ORDERS)).among(each[1].codes >= 0))
        band = np.searchsorted(INTERVAL_BANDS, months, side="right") - 1
        for groups in each:
            universe = self._of_births(groups, mother)
            universe.shares({name: band == i for i, name in enumerate(interval_indicators())})
            universe.median("median_interval", months)

    def _heaping(self, everyone: Groups) -> None:
        """Add the share at each age, Whipple's index, and Myers' blended shares of last digits."""
        age, (low, high) = self.respondents.age, self.respondents.span
        if (low := max(low, self._filled_from)) >= high:
            return
        women = self._women(everyone)
        flags = {f"aged_{x}": age == x for x in range(low, high)}
        women.shares(flags, never_married=np.column_stack(list(flags.values())))
        if low <= _WHIPPLE_FROM and (cycles := (high - _WHIPPLE_FROM) // STEP) > 1:
            heaped = 100 * STEP * (age % STEP == 0)
            adults = self._women(everyone, _WHIPPLE_FROM, _WHIPPLE_FROM + STEP * cycles)
            adults.ratios({"whipple_index": heaped}, never_married=heaped[:, None])
        if span := (high - low - _DIGITS + 1) // _DIGITS * _DIGITS:
            # Ten ranges of whole decades begin at successive ages, so no digit is always first.
            starts = low + np.arange(_DIGITS)
            ranges = ((age[:, None] >= starts) & (age[:, None] < starts + span)).sum(axis=1)
            tops = {f"last_digit_{k}": ranges * (age % _DIGITS == k) for k in range(_DIGITS)}
            women.ratios(tops, ranges[:, None], np.column_stack(list(tops.values())))

    def _births_by_year(self) -> None:
        """Add each year's births over the mean of those of the years on either side."""
        respondents, (mother, date) = self.respondents, mothers(self.respondents.histories)
        years = (respondents.women["interview"].to_numpy()[mother] - date) // 12
        counted = (respondents.latest & respondents.aged(*respondents.ages))[mother]
        counted &= years <= YEARS_OF_BIRTHS
        universe = self._of_births(Groups(ALL, np.where(counted, 0, -1), [ALL]), mother)
        universe.shares({f"births_in_year_{k}": years == k for k in range(YEARS_OF_BIRTHS + 1)})
        middle = np.arange(1, YEARS_OF_BIRTHS)
        tops = {f"birth_ratio_{k}": 2 * (years == k) for k in middle}
        universe.ratios(tops, np.abs(years[:, None] - middle) == 1)
