"""Dates and times that Stata and SPSS store as numbers, known only by their display formats."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.readers.labels import Code, missing_codes, special_answers

_STATA = re.compile(r"%-?(?:t([cCdwmqhyb])|d)")
_SPSS_DATES = re.compile(r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*")
_SPSS_TIMES = re.compile(r"[DM]?TIME[\d.]*")
_STATA_START, _SPSS_START = np.datetime64("1960-01-01", "ms"), np.datetime64("1582-10-14", "ms")
_SECOND, _DAY = 1000, 86_400_000
_MONTHS = {"m": 1, "q": 3, "h": 6}
_WEEKS = 52
# Periods in a year, to tell which numbers can be dates at all.
_A_YEAR = {"d": 365.25, "w": _WEEKS, "m": 12, "q": 4, "h": 2}
_A_YEAR |= {"c": 365.25 * _DAY, "C": 365.25 * _DAY}
_YEARS = (1582, 9999)
# The months that began after a leap second, which Stata's %tC counts.
_LEAPS = np.array(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009)]
    + ["2017-01"],
    dtype="datetime64[ms]",
)


def _unit(display: str) -> str | None:
    """Return Stata's letter for a format's unit, or 'date' or 'time' for SPSS's seconds."""
    if match := _STATA.match(display):
        return match[1] or "d"
    if _SPSS_DATES.fullmatch(display):
        return "date"
    return "time" if _SPSS_TIMES.fullmatch(display) else None


def is_dated(display: str | None) -> bool:
    """Tell whether a display format makes a number a date or a time."""
    return _unit(display or "") is not None


def _milliseconds(values: Array) -> Array:
    return np.asarray(np.rint(values).astype(np.int64).astype("timedelta64[ms]"))


def _month_start(months: Array) -> Array:
    start = _STATA_START.astype("datetime64[M]") + months.astype(np.int64)
    return np.asarray(start.astype("datetime64[ms]"))


def _convert(values: Array, unit: str) -> Array:
    if unit in ("date", "time"):
        elapsed = _milliseconds(values * _SECOND)
        return elapsed if unit == "time" else np.asarray(_SPSS_START + elapsed)
    if unit == "C":
        leaps = (np.sort(_LEAPS) - _STATA_START).astype(float) + _SECOND * np.arange(len(_LEAPS))
        values = values - _SECOND * np.searchsorted(leaps, values, side="right")
    if unit in "cC":
        return np.asarray(_STATA_START + _milliseconds(values))
    values = np.floor(values)
    if unit == "d":
        return np.asarray(_STATA_START + _milliseconds(values * _DAY))
    if unit == "w":
        years, weeks = np.divmod(values, _WEEKS)
        return np.asarray(_month_start(12 * years) + _milliseconds(weeks * 7 * _DAY))
    return _month_start(12 * (values - 1960) if unit == "y" else values * _MONTHS[unit])


def _impossible(values: Array, unit: str) -> Array:
    if unit in ("date", "time"):
        years = _YEARS[0] + np.abs(values) * _SECOND / _A_YEAR["c"]
    else:
        years = values if unit == "y" else 1960 + values / _A_YEAR[unit]
    return np.asarray((years < _YEARS[0]) | (years >= _YEARS[1]))


def as_dates(values: pd.Series, display: str, labels: Mapping[Code, str]) -> pd.Series:
    """Return numbers as dates, each period as its first day; times of day become durations."""
    name, unit = values.name, _unit(display)
    if unit is None or unit == "b":
        warn(Message("file.business_calendar", name=name, display=display))
        return values
    raw = values.to_numpy(dtype=float)
    absent = np.isnan(raw) | values.isin(missing_codes(labels)).to_numpy()
    if (bad := _impossible(raw, unit) & ~absent).any():
        warn(
            Message(
                "file.not_dates",
                name=name,
                display=display,
                n=bad.sum(),
                values=listing(pd.unique(raw[bad])),
            )
        )
        return values
    if codes := special_answers(values, labels, only_missing=True):
        warn(Message("file.missing_dates", name=name, codes=codes))
    dates = _convert(np.where(absent, 0, raw), unit)
    return pd.Series(dates, values.index, name=values.name).mask(absent)
