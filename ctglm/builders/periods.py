"""The stretch of time that episodes cover: windows before the interview, or calendar periods."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd

from ctglm.builders.dates import century_month
from ctglm.core import limits
from ctglm.core.checks import as_list, whole_number
from ctglm.core.types import Array
from ctglm.core.window import Window

Edge: TypeAlias = float | str | date | pd.Period

DEFAULT_WINDOW = 36
_EARLIEST_YEAR = 1800


@dataclass(frozen=True)
class Periods:
    """Edges in century months or, unless ``calendar``, in months after the interview."""

    edges: Array
    labels: Array | None
    calendar: bool

    @classmethod
    def of(cls, window: int, periods: int, years: Sequence[Edge] | None) -> "Periods":
        """Check the arguments of `lexis`."""
        window, periods = whole_number("window", window), whole_number("periods", periods)
        years = None if years is None else as_list(years)
        limits.PERIODS.check(
            periods if years is None else len(years) - 1,
            "There would be {} periods",
            "Use fewer periods.",
        )
        if years is None:
            limits.MONTHS.check(
                window * periods, "window times periods is {} months", "Give the window in months."
            )
            edges = np.arange(-periods, 1) * window
            labels = -edges[1:] // 12 if window % 12 == 0 else -edges[1:] / 12
            return cls(edges, labels if periods > 1 else None, False)
        edges = np.array([_month(edge) for edge in years])
        if (
            len(edges) < 2
            or (np.diff(edges) <= 0).any()
            or (periods, window) != (1, DEFAULT_WINDOW)
        ):
            raise ValueError(
                "years must be two or more years in rising order, such as range(2010, 2018). If "
                "you give years, leave out window and periods."
            )
        year, month = np.divmod(edges - 1, 12)
        return cls(
            edges, np.round(1900 + year + month / 12, 3) if month.any() else 1900 + year, True
        )

    @property
    def window(self) -> Window:
        """All the periods together."""
        time, (first, end) = "calendar" if self.calendar else "months", self.edges[[0, -1]].tolist()
        return Window(time=time, length=end - first, first=first)

    @property
    def label_edges(self) -> str:
        """The edges in years, as the labels count them, as text for a table's attribute."""
        years = 1900 + (self.edges - 1) / 12 if self.calendar else -self.edges[::-1] / 12
        return " ".join(f"{x:z.10g}" for x in years)

    def origin(self, interview: Array) -> Array:
        """Return the date that each woman's edges count from."""
        return np.zeros_like(interview) if self.calendar else interview


def _month(edge: Edge) -> int:
    if isinstance(edge, date | pd.Period):
        return int(century_month(edge.year, edge.month))
    if (
        isinstance(edge, float)
        and edge > _EARLIEST_YEAR
        and abs(edge * 12 - round(edge * 12)) < 0.01
    ):
        return int(century_month(0, 1 + round(edge * 12)))
    if not isinstance(edge, str):
        return int(century_month(whole_number("Each of years", edge, _EARLIEST_YEAR), 1))
    match = re.fullmatch(r"(\d{4})(?:-(0?[1-9]|1[0-2]))?", edge.strip())
    if match is None:
        raise ValueError(
            f"Each of years must be a year, or a month such as '2010-07', not {edge!r}."
        )
    return int(century_month(int(match[1]), int(match[2] or 1)))
