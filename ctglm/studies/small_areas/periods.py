"""The rounds or periods of a small-area study, and their order in time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.checks import column
from ctglm.core.groups import drop_unused, encode
from ctglm.core.tables import CALENDAR_YEARS, coordinate
from ctglm.core.types import Array


@dataclass(frozen=True)
class StudyPeriods:
    """Each row's period, and each period's label and time."""

    codes: Array
    labels: Array
    times: Array

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str | None, used: Array) -> "StudyPeriods":
        """Take numbers as times, and other labels as evenly spaced in their own order."""
        if name is None:
            return cls(np.zeros(len(used), dtype=np.int64), np.zeros(1), np.zeros(1))
        codes, levels = drop_unused(*encode(column(frame, name).values[used]))
        labels = coordinate(levels)
        times = pd.to_numeric(pd.Series(labels.astype(str)), errors="coerce").to_numpy(dtype=float)
        if np.isnan(times).any():
            times = np.arange(len(labels), dtype=float)
        # lexis and own_children count years back from the interview.
        elif name.lower() in ("period", "years_before") and times.max() < CALENDAR_YEARS[0]:
            counted_back = (
                name.lower() == "years_before" or "ctglm_reach" in frame or times.min() == 0
            )
            times = -times if counted_back else times
        return cls(codes.astype(np.int64), labels, times)

    @property
    def previous(self) -> Array:
        """The period before each, or -1 for the first."""
        order, previous = np.argsort(self.times), np.full(len(self.times), -1)
        previous[order[1:]] = order[:-1]
        return previous
