"""Births and unions, checked against the dates of the women whose they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.builders.columns import MARK_MISSING
from ctglm.builders.dates import DateColumns, read_dates
from ctglm.core.checks import choose, listing
from ctglm.core.messages import Message, warn, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.types import Array

# Months of age. A birth before the first is warned of, and one before the second dropped if asked.
_SUSPECT, _TOO_YOUNG = 8 * 12, 10 * 12
# A column of events: its name, and the women's rows and the dates where it is filled.
Source = tuple[DateColumns, Array, Array]


@dataclass(frozen=True)
class DateValidator:
    """Refuses impossible dates, or leaves them out and says so."""

    invalid: str
    notes: list[str]

    def __post_init__(self) -> None:
        choose("invalid", self.invalid, ("raise", "drop"))

    def possible(
        self, event: str, faults: dict[str, Array], dates: Array, sources: Sequence[Source]
    ) -> Array:
        """Return which events have none of the faults, which are keyed as their messages are."""
        bad, clauses = np.zeros(len(dates), dtype=bool), []
        for fault, mask in faults.items():
            if (mask := mask & ~bad).any():
                source = np.repeat(range(len(sources)), [len(rows) for _, rows, _ in sources])
                columns = listing(
                    dict.fromkeys(str(sources[i][0]) for i in np.unique(source[mask]))
                )
                examples = listing(pd.unique(dates[mask]))
                code = f"impossible_{event}.{fault}"
                clauses.append(Message(code, n=mask.sum(), columns=columns, dates=examples))
                bad |= mask
        if clauses and self.invalid == "raise":
            remedy = f"To leave them out, pass {option('invalid', 'drop')}."
            raise ValueError(f"{'; '.join(clauses)}. {MARK_MISSING} {remedy}")
        if clauses:
            message = Message(f"impossible_{event}.left_out", n=bad.sum(), faults=clauses)
            warn_and_note(self.notes, message)
        return ~bad


def _stack(sources: Sequence[Source]) -> tuple[Array, Array]:
    """Return the woman and date of every event, one source after another."""
    woman = np.concatenate([np.zeros(0, dtype=int), *(woman for _, woman, _ in sources)])
    return woman, np.concatenate([np.zeros(0), *(date for _, _, date in sources)])


def births_table(
    women: pd.DataFrame,
    sources: Sequence[Source],
    validator: DateValidator,
) -> pd.DataFrame:
    """Return one row per birth, from the name, the mothers' rows and the dates of each source."""
    mother, date = _stack(sources)
    age = date - women["born"].to_numpy()[mother]
    faults = {
        "undated": np.isnan(date),
        "after_interview": date > women["interview"].to_numpy()[mother],
        "before_mother": age <= 0,
    }
    if validator.invalid == "drop":
        faults["too_young"] = age < _TOO_YOUNG
    good = validator.possible("birth", faults, date, sources)
    if young := np.count_nonzero(good & (age < _SUSPECT)):
        warn(Message("histories.young_mothers", n=young))
    if not good.all():
        mother, date = mother[good], date[good]
    columns = {"woman": women["woman"].values[mother], "date": date.astype(np.int64)}
    return pd.DataFrame(columns, copy=False)


def dated(frame: pd.DataFrame, source: DateColumns, missing: Sequence[object]) -> Source:
    """Return a column's name, and the rows and dates in which it is filled."""
    dates = read_dates(frame, source, missing)
    rows = np.flatnonzero(~np.isnan(dates))
    return source, rows, dates[rows]


@dataclass(frozen=True)
class Marriages:
    """Each woman's first union, whether hers was lost as impossible, and every union if known."""

    first: Array
    lost: Array
    table: pd.DataFrame | None = None


def read_unions(
    frame: pd.DataFrame,
    women: dict[str, Array],
    union: DateColumns | None,
    unions: Sequence[tuple[DateColumns, DateColumns]],
    missing: Sequence[object],
    validator: DateValidator,
) -> Marriages:
    """Read the date of first union, the start and end of each union, or both."""
    if any(isinstance(pair, str) or len(pair) != 2 for pair in unions):
        raise ValueError(
            "unions must be pairs of columns, such as [('start1', 'end1'), ('start2', 'end2')]."
        )
    sources, ends = [], []
    # A first union that is not among the unions has no end, and is no span of exposure.
    alone = union is not None and union not in [start for start, _ in unions]
    for start, end in [*([(union, None)] if union and alone else []), *unions]:
        first = read_dates(frame, start, missing)
        last = np.full(len(frame), np.nan) if end is None else read_dates(frame, end, missing)
        rows = np.flatnonzero(~np.isnan(first) | ~np.isnan(last))
        sources.append((start, rows, first[rows]))
        ends.append(last[rows])
    (woman, began), ended = _stack(sources), np.concatenate(ends)
    interview, born = women["interview"][woman], women["born"][woman]
    faults = {
        "after_interview": began > interview,
        "before_birth": began <= born,
        "no_start": np.isnan(began),
        "backwards": ended < began,
        "late_end": ended > interview,
    }
    good = validator.possible("union", faults, np.where(ended > interview, ended, began), sources)
    first, lost = np.full(len(frame), np.nan), np.zeros(len(frame), dtype=bool)
    # An end after the interview casts no doubt on the start.
    started = good | ((ended > interview) & (began <= interview) & (began > born))
    np.fmin.at(first, woman[started], began[started])
    # Her first union is unknown if the one that was dropped may have been it.
    later = (began > first[woman]) & (began <= interview)
    lost[woman[~started & ~later]] = True
    if not unions:
        return Marriages(first, lost)
    good[: len(sources[0][1]) * alone] = False
    table = {"woman": woman[good], "start": began[good].astype(np.int64), "end": ended[good]}
    return Marriages(first, lost, pd.DataFrame(table))
