"""Dates as century-month codes: months since December 1899."""

import fnmatch
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ctglm.core.checks import as_list, column, listing, match_column, numbers, refuse
from ctglm.core.types import Array, Numbers

DateColumns = str | tuple[str, str]

_MARK_MISSING = "If these are codes for 'none' or 'unknown', list them in missing=."


def century_month(year: Numbers, month: Numbers) -> Array:
    """Return the century-month code of a year and month."""
    return np.asarray((year - 1900) * 12 + month)[()]


def birth_columns(frame: pd.DataFrame, births: str | Sequence[DateColumns]) -> list[DateColumns]:
    """Return the columns of births, with each pattern such as ``b*2`` replaced by its matches."""
    return [name for source in as_list(births) for name in _matching(frame, source)]


def _matching(frame: pd.DataFrame, source: DateColumns) -> list[DateColumns]:
    if not (isinstance(source, str) and set(source) & set("*?[")):
        return [source]
    if match_column(frame.columns, source) is not None:
        return [source]
    matches = [name for name in frame if fnmatch.fnmatchcase(str(name).lower(), source.lower())]
    if not matches:
        raise ValueError(
            f"No column matches {source!r}. The columns are: {listing(frame.columns, 12)}."
        )
    return matches


def _without(values: pd.Series, missing: Sequence[object]) -> pd.Series:
    return values.mask(values.isin(missing)) if len(missing) else values


def read_dates(frame: pd.DataFrame, source: DateColumns, missing: Sequence[object] = ()) -> Array:
    """Read century-month codes, dates, or a pair of year and month columns; NaN means none."""
    if isinstance(source, tuple | list):
        return _from_year_and_month(frame, source, missing)
    values = _without(column(frame, source), missing)
    kind = values.dtype.kind
    if kind not in "iuf" and isinstance(values.dtype, pd.PeriodDtype):
        values, kind = values.dt.to_timestamp(), "M"
    elif kind not in "iufM" and values.astype(str).str.match(r"\d{4}-\d\d").any():
        dates = pd.to_datetime(values, format="ISO8601", errors="coerce")
        remedy = "Write dates as 2017-08-31."
        refuse(dates.isna() & values.notna(), f"Column {source!r} is not a date", remedy, values)
        values, kind = dates, "M"
    if kind == "M":
        return century_month(numbers(values.dt.year), numbers(values.dt.month))
    remedy = (
        "Give century-month codes, (year, month) columns or dates; convert text such as "
        f"01/02/2017 with pandas.to_datetime and its format. {_MARK_MISSING}"
    )
    codes = numbers(values, remedy)
    if kind not in "iu":
        refuse(codes > np.floor(codes), f"Column {source!r} is not a whole month", remedy, codes)
    return codes


def _from_year_and_month(
    frame: pd.DataFrame, pair: Sequence[str], missing: Sequence[object]
) -> Array:
    if len(pair) != 2:
        raise ValueError(
            f"A date in parts needs (year, month) columns, not {pair!r}. Give exactly two names."
        )
    year, month = (numbers(_without(column(frame, name), missing)) for name in pair)
    bad = ~np.isnan(year) & ((year < 1000) | (year > 3000) | (year % 1 > 0))
    remedy = f"Give the columns as (year, month). {_MARK_MISSING}"
    refuse(bad, f"Column {pair[0]!r} is not a four-digit year", remedy, year)
    bad = ~np.isnan(year) & ~np.isin(month, np.arange(1, 13))
    remedy = "A date that has a year also needs a month. Impute the missing months first."
    refuse(bad, f"Column {pair[1]!r} is not a month from 1 to 12", remedy, month)
    bad = np.isnan(year) & np.isin(month, np.arange(1, 13))
    refuse(
        bad,
        f"Column {pair[0]!r} is missing, although the month is given,",
        "Impute the year first.",
    )
    return century_month(year, month)
