"""The calendar that a DHS file's dates are in."""

import re

import numpy as np
import pandas as pd

from ctglm.builders.dates import read_dates
from ctglm.core.checks import listing, numbers
from ctglm.core.messages import Message, warn_and_note

# By country: its calendar, the year of its first survey, and the months that turn its century-month
# codes into Gregorian ones. Nepal's count from 1900 of its own era, but from 2000 in the 1996 file.
_CALENDARS = {
    "ET": ("calendar.ethiopian", 2000, (92,)),
    "NP": ("calendar.nepali", 1996, (-681, 519)),
    "AF": ("calendar.afghan", 2010, (255,)),
}
# No DHS survey is taken to be this late.
_LATEST = 2045
_NEPAL_1996 = (1952, 1953)
# A phase, the digit of v000, lasts about five years, and the middle of the first was 1987.
_FIRST_PHASE, _PHASE_YEARS = 1987.5, 5
# Standard variables that hold century-month codes, and those that hold other parts of dates.
_MONTH_CODES = re.compile(r"v(008|011|017|211|230|242|317|509)|[bp]3_\d+")
_OTHER_DATES = re.compile(r"v(00[679]|008a|01[06]|31[56]|50[78])|[bp](1|2|17|18)_\d+")
# From here up, a century-month code says why there is no date.
_SPECIAL = 9990


def calendar_shift(frame: pd.DataFrame, survey: str, notes: list[str]) -> int:
    """Return the months to add to a file's dates to make them Gregorian."""
    if survey and survey[:2] not in _CALENDARS:
        return 0
    months = read_dates(frame, "v008")
    if np.isnan(months).all():
        return 0
    year = 1900 + (np.nanmedian(months) - 1) / 12
    if not survey:
        if year >= _LATEST or int(year) in _NEPAL_1996:
            warn_and_note(
                notes,
                Message("calendar.maybe_nepali", year=int(year)),
            )
        return 0
    code, first, shifts = _CALENDARS[survey[:2]]
    calendar = Message(code)
    possible = [x for x in (0, *shifts) if first <= year + x / 12 < _LATEST]
    shift = _likeliest(possible or [0], year, frame, survey, notes)
    if shift:
        notes.append(Message("calendar.converted", calendar=calendar, shift=shift))
    else:
        warn_and_note(
            notes,
            Message("calendar.not_converted", survey=survey, calendar=calendar, year=int(year)),
        )
    return shift


def _likeliest(
    shifts: list[int], year: float, frame: pd.DataFrame, survey: str, notes: list[str]
) -> int:
    """Choose between dates as issued and dates that the user has converted, by the phase."""
    if len(shifts) == 1:
        return shifts[0]
    if survey[2:3].isdigit():
        middle = _FIRST_PHASE + _PHASE_YEARS * (int(survey[2]) - 1)
        return min(shifts, key=lambda shift: abs(year + shift / 12 - middle))
    # A user who has converted the dates may have left the year of interview as it was.
    stated = pd.Series(numbers(frame["v007"])).median() if "v007" in frame else year
    if 2 < (year - stated) % 100 < 50:
        return 0
    warn_and_note(
        notes,
        Message(
            "calendar.no_phase",
            survey=survey,
            years=[int(year + shift / 12) for shift in shifts],
            country=survey[:2],
        ),
    )
    return shifts[-1]


def in_calendar(kept: dict[str, pd.Series], shift: int, notes: list[str]) -> dict[str, pd.Series]:
    """Return kept columns, by their DHS names, with century-month codes converted like the rest."""
    if not shift:
        return kept
    codes = [k for k, x in kept.items() if _MONTH_CODES.fullmatch(k) and x.dtype.kind in "iuf"]
    dates = [k for k in kept if _MONTH_CODES.fullmatch(k) or _OTHER_DATES.fullmatch(k)]
    if left := [name for name in dates if name not in codes]:
        warn_and_note(
            notes,
            Message("calendar.kept_dates", names=listing(left)),
        )
    return kept | {k: kept[k] + shift * (numbers(kept[k]) < _SPECIAL) for k in codes}
