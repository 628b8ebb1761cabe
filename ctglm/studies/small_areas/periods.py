"""The rounds or periods of a small-area study, and their order in time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.checks import column, listing
from ctglm.core.groups import drop_unused, encode
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.provenance import REACH, provenance_of, surveys_of
from ctglm.core.tables import CALENDAR_YEARS, coordinate
from ctglm.core.types import Array
from ctglm.models.engine.groupings import lies_in

# Surveys that are nearer than this may be two samples of one round.
_MONTHS_APART = 3


@dataclass(frozen=True)
class StudyPeriods:
    """Each row's period, and each period's label and time."""

    codes: Array
    labels: Array
    times: Array

    @classmethod
    def of(
        cls, frame: pd.DataFrame, name: str | None, used: Array, notes: list[str]
    ) -> "StudyPeriods":
        """Place the periods in time, and say in which order."""
        if name is None:
            return cls(np.zeros(len(used), dtype=np.int64), np.zeros(1), np.zeros(1))
        values = column(frame, name)
        codes, levels = drop_unused(*encode(values.values[used]))
        labels, dates = coordinate(levels), _interview_dates(frame, used, codes)
        if dates is not None and np.diff(np.sort(dates)).min(initial=np.inf) >= _MONTHS_APART:
            times: Array | None = dates
        else:
            times = _times_in_labels(frame, name, labels)
        # Pooled rounds come in the order that they were given in, but other text in that of the
        # alphabet.
        by_alphabet = labels.tolist() == sorted(labels.tolist()) and not getattr(
            values.dtype, "ordered", False
        )
        guessed = times is None and dates is None and by_alphabet
        times = np.arange(len(labels), dtype=float) if times is None else times
        if len(labels) > 1:
            order = Message(
                "small_areas.order", name=name, labels=listing(labels[np.argsort(times)], 12)
            )
            if guessed:
                warn_and_note(notes, Message("small_areas.guessed_order", order=order))
            else:
                notes.append(order)
        return cls(codes.astype(np.int64), labels, times)

    @property
    def previous(self) -> Array:
        """The period before each, or -1 for the first."""
        order, previous = np.argsort(self.times), np.full(len(self.times), -1)
        previous[order[1:]] = order[:-1]
        return previous


def _interview_dates(frame: pd.DataFrame, used: Array, codes: Array) -> Array | None:
    """Return each period's mean date of interview, if the periods are whole pooled surveys."""
    dates, surveys = dict(frame.attrs.get("interviews", [])), surveys_of(frame)
    if len(surveys) == 1 or not set(pd.unique(surveys[used])) <= set(dates):
        return None
    survey, known = encode(surveys[used])
    if not lies_in(survey, codes):
        return None
    return np.asarray(np.bincount(codes, known.map(dates).to_numpy()[survey]) / np.bincount(codes))


def _times_in_labels(frame: pd.DataFrame, name: str, labels: Array) -> Array | None:
    """Return the times that labels stand for, if they are dates, numbers or text with years."""
    if labels.dtype.kind == "M":
        return np.asarray(labels.astype("datetime64[D]").astype(float))
    text = pd.Series(labels.astype(str))
    times = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    if np.isnan(times).any():
        years = text.str.extract(r"(?<!\d)((?:19|20)\d\d)(?!\d)")[0].astype(float)
        return years.to_numpy() if years.notna().all() and years.is_unique else None
    # lexis and own_children count years back from the interview, and rates keeps their labels.
    of_lexis = REACH in frame or (provenance_of(frame).recorded and "woman" not in frame)
    counted_back = name.lower() == "years_before" or (name.lower() == "period" and of_lexis)
    return -times if counted_back and times.max() < CALENDAR_YEARS[0] else times
