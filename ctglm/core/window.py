"""Whose time a built frame's rows are, and which time, as one number that a column can hold.

pandas drops a frame's ``attrs`` in a merge, and a CSV file has none. So the notes that say what the
rows are can be made again from this column. Its numbers have the form of those in `provenance`.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.messages import Message, code_of
from ctglm.core.provenance import CODE_BASE, provenance_codes
from ctglm.core.types import Array

EXPOSURE_WINDOW, EVENT_WINDOW = "ctglm_window", "ctglm_event_window"
SYNTHETIC = "data.synthetic"

# The order of these is part of what users have stored.
_ROWS = ("unknown", "all", "all_scaled", "ever", "current", "first", "in_union", "intervals")
_TIMES = ("months", "calendar", "last_birth", "spells")
# A calendar window is its first century month, counted from 1750, and its length.
_EARLIEST, _LENGTHS = -1800, 1800
_MOST_WINDOWS = 12
_SHAPE = (2, len(_ROWS), len(_TIMES), 4_300 * _LENGTHS)


@dataclass(frozen=True)
class Window:
    """Which ``rows``, and their ``time``: ``length`` months, or spells, or 0 for a whole life."""

    rows: str = "unknown"
    time: str = "months"
    length: int = 0
    first: int = 0  # the century month in which a calendar window opens

    def notes(self) -> list[str]:
        """Say what the rows are."""
        if self.time == "spells":
            return [Message("window.exposure", of=Message("rows.spells", n=self.length))]
        if self.rows == "intervals":
            return [Message("window.intervals", when=self._when())]
        if self.rows in ("all", "all_scaled"):
            return [Message("window.exposure", of=Message(f"rows.{self.rows}", when=self._when()))]
        if self.rows == "unknown":
            return []
        married = Message("rows.married", who=Message(f"rows.{self.rows}"), when=self._when())
        return [Message("window.exposure", of=married)]

    def _when(self) -> Message:
        if self.time != "calendar":
            return (
                Message(f"time.{self.time}", n=self.length) if self.length else Message("time.life")
            )
        years, months = np.divmod([self.first - 1, self.first + self.length - 2], 12)
        first, last = (f"{1900 + y}-{m + 1:02d}" for y, m in zip(years, months, strict=True))
        if months[0] == 0 and months[1] == 11:
            return Message("time.years", first=1900 + years[0], last=1900 + years[1])
        return Message("time.calendar", first=first, last=last)

    def code(self, notes: Iterable[str]) -> Array:
        """Return the column's value; ``notes`` show whether the data are synthetic."""
        size = self.length
        if self.time == "calendar":
            size += (self.first - _EARLIEST) * _LENGTHS if size < _LENGTHS else _SHAPE[-1]
        parts = (_ROWS.index(self.rows), _TIMES.index(self.time), size)
        synthetic = SYNTHETIC in map(code_of, notes)
        flat = np.ravel_multi_index(
            (synthetic, *(parts if size < _SHAPE[-1] else (0, 0, 0))), _SHAPE
        )
        return np.asarray(CODE_BASE + 2 * flat + 1, dtype=np.int32)[()]


def window_notes(frame: pd.DataFrame, name: str | None = None) -> list[str]:
    """Return the notes that one column of windows stands for, or by default either column."""
    notes: list[str] = []
    for column in [name] if name else [EXPOSURE_WINDOW, EVENT_WINDOW]:
        codes = pd.unique(provenance_codes(frame, column))
        # Rows that were summed or averaged may have any number here.
        for flat in (codes - CODE_BASE) // 2 if codes.all() and len(codes) <= _MOST_WINDOWS else ():
            if flat < np.prod(_SHAPE):
                synthetic, rows, time, length = map(int, np.unravel_index(flat, _SHAPE))
                first, length = (
                    divmod(length, _LENGTHS) if _TIMES[time] == "calendar" else (0, length)
                )
                notes += [Message(SYNTHETIC)] * synthetic
                notes += Window(_ROWS[rows], _TIMES[time], length, first + _EARLIEST).notes()
    return list(dict.fromkeys(notes))
