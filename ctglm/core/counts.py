"""Births and exposure over age intervals: the one shape that models and rates take."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import TOLERANCE, age_bounds, outside
from ctglm.core.checks import amounts, column, count, match_column, numbers, refuse
from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.provenance import BIRTH_AGE
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.spelling import option
from ctglm.core.types import Array, Options, Table, Values

# How far an age may have moved in a file that keeps three decimals.
_ROUNDING = 1e-3
# Years: more than a survey's usual window, more than a life, and those before any exposure.
_LONG, _LIFETIME, _CHILDHOOD = 10, 90, 5
_ENOUGH, _NEARLY_ALL, _MOSTLY_MARRIED = 30, 0.98, 30


@stored("Counts")
@dataclass(frozen=True)
class Counts:
    """Births, woman-years and the age interval of each row."""

    births: Array
    exposure: Array
    start: Array
    end: Array
    # The exact age at each row's births, or NaN, if the rows have a column for it.
    birth_age: Array | None = None

    def take(self, rows: Rows) -> "Counts":
        """Return the rows in use."""
        age = None if self.birth_age is None else rows.take(self.birth_age)
        births, exposure, start, end = map(
            rows.take, (self.births, self.exposure, self.start, self.end)
        )
        return Counts(births, exposure, start, end, age)


def age_options(data: Table, age: str | None, width: float | None) -> Options:
    """Return the arguments that find the ages in ``as_frame(data, age, width)``."""
    if isinstance(data, xr.Dataset) and age in (None, "age"):
        return {"age": None, "width": None}
    return {"age": age, "width": width}


def read_counts(
    frame: pd.DataFrame,
    rows: Rows,
    births: pd.Series,
    *,
    exposure: str = "exposure",
    age: str | None = None,
    width: float | None = None,
    ages: tuple[float, float] | None = None,
) -> Counts:
    """Check births, exposure and ages, and leave out the rows that say nothing."""
    start, end = age_bounds(frame, age, width)
    rows.drop_missing(start + end, age or "age")
    if ages is not None:
        reason = Message("left_out.outside_ages", low=ages[0], high=ages[1])
        rows.drop(outside(start, end, ages, rows.used), reason)
    y, years = amounts(births), amounts(column(frame, exposure))
    rows.drop_missing(y, births.name)
    rows.drop_missing(years, exposure)
    empty = years == 0
    refuse(
        empty & (y > 0) & rows.used,
        f"Column {births.name!r} has births where {exposure!r} is 0 (births with no exposure)",
        "Correct the exposure, or remove the rows.",
    )
    rows.drop(empty, Message("left_out.empty"))
    remedy = f"Close the interval, or leave it out with {option('ages')}."
    refuse(np.isinf(end) & rows.used, "The age interval is open-ended", remedy)
    if _LONG < years.max(initial=0, where=rows.used) < _LIFETIME:
        _refuse_lifetimes(rows.take(years), rows.take(start), rows.take(end), births.name)
    return Counts(y, years, start, end)


def _refuse_lifetimes(years: Array, start: Array, end: Array, name: object) -> None:
    """Refuse rows that put a woman's whole life at her present age."""
    older = start >= _MOSTLY_MARRIED
    if older.sum() < _ENOUGH or not np.ptp(start[older]):
        return
    # A small cell of a table may hold as many woman-years, but not one more at each later age.
    slope = np.polyfit(start[older], years[older], 1)[0]
    possible, beyond = np.mean(years < end - _CHILDHOOD), np.mean(years > 2 * (end - start) + 1)
    if possible > _NEARLY_ALL and beyond > 1 / 3 and slope > 2 / 3:
        raise ValueError(
            f"In {count(beyond * len(years), 'row')}, the exposure is far longer than the row's "
            f"ages, and it grows with age. So {name} seems to be children ever born, and all of "
            f"them would count as born at the mother's present age. "
            + Message("marital_rows.from_lifetimes")
        )


def birth_ages(frame: pd.DataFrame, counts: Counts) -> Array | None:
    """Return the exact age at each row's births, where a builder has recorded it."""
    if (name := match_column(frame.columns, BIRTH_AGE)) is None:
        return None
    age, start, end = numbers(frame[name]), counts.start, counts.end
    inside = (age >= start - _ROUNDING) & (age <= end + _ROUNDING)
    # A row that has been given wider ages than it lived is a cell of a table, and is scored as one.
    exact = inside & (end > start) & (counts.exposure >= end - start - 2 * _ROUNDING)
    exact &= end - start <= 1 + _ROUNDING
    # An age on a birthday belongs to the row, and not to its neighbour.
    margin = np.minimum(10 * TOLERANCE, (end - start) / 2)
    return np.where(exact, np.clip(age, start + margin, end - margin), np.nan)


def not_counted(births: Array) -> list[Message]:
    """Say why Poisson errors do not suit births that are not whole numbers."""
    if np.array_equal(births, np.rint(births)):
        return []
    if not (fractions := np.count_nonzero(np.abs(births - np.rint(births)) > 1e-6)):
        return []
    return [Message("counts.fractional", n=fractions)]


def repeated_rows(women: Values | None, start: Array, end: Array) -> list[Message]:
    """Say if women live the same ages twice, as after a merge that matched more than one row."""
    if women is None or not (end > start).any():
        return []
    if isinstance(women, np.ndarray) and women.dtype.kind in "iu":
        later = (women[1:] > women[:-1]) | ((women[1:] == women[:-1]) & (start[1:] > start[:-1]))
        if later.all():
            return []
    # Rows that were given the ages of their group or year repeat, and harmlessly.
    exact = np.flatnonzero((start % 1 > 0) | (end % 1 > 0))
    repeats = len(exact) - len(distinct([women[exact], start[exact], end[exact]], len(exact))[1])
    if repeats <= len(exact) / 100:
        return []
    return [Message("counts.repeated", n=repeats)]
