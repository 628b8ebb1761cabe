"""Ages at an event and at interview, checked and turned into what the likelihood needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.ages import TOLERANCE, read_ages
from ctglm.core.checks import amounts, count, listing, numbers, refuse
from ctglm.core.messages import Message
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.models.coale_mcneil.algebra import CensoredAges, middle_and_spread
from ctglm.models.engine.likelihood import RowData

_IMPLAUSIBLY_YOUNG = 8
_OLDEST = 120
_FIVE_YEARS = 5
# The share of a step by which a stored age may be off its grid.
_OFF_GRID = 0.01


class _Unstated(int):
    """A default that is an ordinary number, but can be told from the same number given."""


YEARS = _Unstated(1)


@stored("EventRows")
@dataclass(frozen=True)
class EventRows(RowData):
    """Each row's response, current age and women, and what they say of the event."""

    response: Array
    age: Array
    events: CensoredAges
    counts: Array


@dataclass(frozen=True)
class Reader:
    """Reads one kind of sample, leaving out of ``rows`` those that say nothing."""

    sample: str
    width: float
    rows: Rows

    def read(self, response: pd.Series, current: pd.Series, counts: Array) -> EventRows:
        """Return every row of the frame."""
        read = self._read_status if self.sample == "status" else self._read_histories
        return EventRows(*read(response, current, counts), counts)

    def _current_ages(self, values: pd.Series) -> tuple[Array, Array]:
        age, end = (
            read_ages(values, self.width) if self.sample == "status" else (numbers(values),) * 2
        )
        self.rows.drop_missing(age, values.name)
        remedy = (
            "Give ages in years. If they are in months, divide them by 12 and pass width=1/12. "
            "Replace codes for an unknown age with missing values."
        )
        bad = self.rows.used & ((age <= 0) | (end > _OLDEST))
        refuse(bad, f"Column {values.name!r} is not a possible age", remedy, values)
        self._on_grid(age, values.name)
        return age, end

    def _on_grid(self, age: Array, name: object) -> None:
        if self.width:
            steps = age / min(self.width, 1)
            remedy = (
                "If the ages are months divided by 12, pass width=1/12. If they are exact ages, "
                f"pass {option('width', 0)}."
            )
            off = self.rows.used & (np.abs(steps - np.round(steps)) > _OFF_GRID)
            refuse(off, f"Column {name!r} is finer than {option('width', self.width)}", remedy, age)

    def _require_width(self, ages: Array, name: object) -> None:
        """Refuse to take the starts of age groups for single years."""
        unique = np.unique(ages[~np.isnan(ages)])
        if self.width is YEARS and len(unique) > 2 and np.diff(unique).min() >= _FIVE_YEARS:
            raise ValueError(
                f"Column {name!r} holds the ages {listing(unique, 4)}, which do not say what they "
                f"cover. Pass {option('width', 5)} if they start five-year groups, or "
                f"{option('width', 1)} for single years."
            )

    def _read_status(
        self, response: pd.Series, current: pd.Series, n: Array
    ) -> tuple[Array, Array, CensoredAges]:
        age, end = self._current_ages(current)
        if (end - age == 1)[self.rows.used].all():
            self._require_width(age[self.rows.used], current.name)
        had = amounts(response)
        self.rows.drop_missing(had, response.name)
        remedy = (
            "For current status, give 0 or 1 for each woman. If a row stands for several women, "
            f"use {option('counts')} to name the column that has their number."
        )
        refuse(
            self.rows.used & (had > n), f"Column {response.name!r} exceeds the women", remedy, had
        )
        middle, spread = middle_and_spread(age, end)
        share = had / np.where(n > 0, n, 1)
        return (
            had,
            age,
            CensoredAges(share, np.full(len(n), -np.inf), middle, middle, spread, False),
        )

    def _read_histories(
        self, response: pd.Series, current: pd.Series, n: Array
    ) -> tuple[Array, Array, CensoredAges]:
        age, _ = self._current_ages(current)
        event, name = numbers(response), f"Column {response.name!r}"
        remedy = (
            "If these are codes for 'never', mark them missing first, as in "
            f"data[{response.name!r}].replace([88, 99], float('nan'))."
        )
        refuse(
            self.rows.used & (event > age + TOLERANCE),
            f"{name} is after the current age",
            remedy,
            event,
        )
        remedy = (
            "Give a missing value to women who have not had the event. If the column only says "
            f"whether they have had it, pass {option('sample', 'status')}."
        )
        refuse(self.rows.used & (event <= 1), f"{name} is not a possible age", remedy, event)
        self._on_grid(event, response.name)
        self._require_width(event[self.rows.used], response.name)
        # The interval that holds the current age is only partly lived, so it is not used.
        seen = age if self.width <= 1 else age // self.width * self.width
        had = event + self.width <= seen + self.width * _OFF_GRID
        if self.sample == "ever":
            self.rows.drop(np.isnan(event), Message("left_out.no_event"))
            self.rows.drop(~had, Message("left_out.event_at_current_age"))
        low = np.where(had, event, 0)
        return (
            event,
            age,
            CensoredAges(had * 1.0, low, low + self.width, seen, 0 * seen, self.sample == "ever"),
        )


def check_sample(rows: EventRows, sample: str, width: float, ever_married: bool) -> list[Message]:
    """Refuse a sample that says too little, and return warnings about one that can be fitted."""
    events, response, histories = rows.events, rows.response, sample != "status"
    if not events.share.any():
        raise ValueError(
            f"No event happened before the current age in the {len(response):,} rows used. Check "
            "that the column on the left of ~ holds the age at the event."
        )
    ages = pd.unique(events.low[events.share > 0] if histories else events.seen)
    if len(ages) < 3:
        raise ValueError(
            f"The data cover {count(len(ages), 'age')}, too few for a mean and an sd (standard "
            "deviation). Use data with at least 3 different ages."
        )
    everyone, messages = ~np.isnan(response) if histories else events.share == 1, []
    if width < 1 and histories and not (np.append(rows.age, response[everyone]) % 1).any():
        messages.append(Message("coale_mcneil.whole_ages", option=option("width", round(width, 4))))
    if sample != "ever" and (ever_married or everyone.all()):
        messages.append(Message("coale_mcneil.ever_married", option=option("sample", "ever")))
    if histories and (young := np.count_nonzero(response < _IMPLAUSIBLY_YOUNG)):
        messages.append(Message("coale_mcneil.young_events", n=young, age=_IMPLAUSIBLY_YOUNG))
    return messages
