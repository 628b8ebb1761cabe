"""From birth histories to the intervals between births."""

import numpy as np
import pandas as pd

from ctglm.builders.histories import BirthHistories
from ctglm.builders.women import (
    build,
    checked_women,
    drop_factors,
    mothers,
    provenance_of_rows,
    with_carried,
)
from ctglm.core import limits
from ctglm.core.checks import whole_number
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.provenance import DELIVERED, EVENT_PROVENANCE, PARITY, SHORTEST_INTERVAL, Kind
from ctglm.core.types import Array
from ctglm.core.window import EVENT_WINDOW, Window


def birth_intervals(histories: BirthHistories, window: int | None = None) -> pd.DataFrame:
    """Return each woman's birth intervals, ready for `ParityProgression`.

    An interval starts at a delivery. It ends at the next delivery, or else at the interview. A
    birth less than 7 months after a delivery is counted as part of that delivery, as twins are.
    Births in the month of the interview are left out, because only a part of that month was
    observed.

    Parameters
    ----------
    histories : BirthHistories
        The women and their births. An ever-married sample needs no all-women factor here.
    window : int, optional
        Use only this number of whole months before the interview. If it is left out, each woman's
        whole life is used.

    Returns
    -------
    pandas.DataFrame
        One row for each interval. The columns are:

        - ``woman``, which identifies her;
        - ``parity``, her number of births so far, at the start of the interval;
        - ``age``, her age in years at the start of the interval;
        - ``entry``, the months of the interval that had passed when the window began;
        - ``months``, the length of the interval;
        - ``closed``, which is True if a birth ended the interval;
        - the columns of the survey design, and those that were kept.

        Do not remove the columns that begin with ``ctglm_``. Models need them.

    Examples
    --------
    >>> import ctglm
    >>> survey = ctglm.read_dhs(ctglm.datasets.simulate_lives(500).data)
    >>> list(ctglm.birth_intervals(survey, window=60))[:6]
    ['woman', 'parity', 'age', 'entry', 'months', 'closed']
    """
    women = checked_women(histories)
    window = None if window is None else whole_number("window", window, 1, limits.MONTHS)
    interview, (mother, date) = women["interview"].to_numpy(), mothers(histories)
    order = np.lexsort((date, mother))
    order = order[(date < interview[mother])[order]]
    mother, date = mother[order], date[order].astype(np.int64)
    if not len(mother):
        raise ValueError(
            "No woman has a birth before her interview, so there is no interval. Check the "
            "columns of birth dates."
        )

    first = np.flatnonzero(_opens_delivery(mother, date))
    delivered = np.diff(first, append=len(mother))
    parity = first + delivered - np.searchsorted(mother, mother[first])
    mother, date = mother[first], date[first]
    closed = np.append(mother[1:] == mother[:-1], False)
    months = np.where(closed, np.roll(date, -1), interview[mother]) - date
    entry = np.maximum(interview[mother] - (window or np.inf) - date, 0).astype(np.int64)
    columns = {
        PARITY: parity,
        "age": (date - women["born"].to_numpy()[mother]) / 12,
        "entry": entry,
        "months": months,
        "closed": closed,
    }
    # A closed interval includes the month of the birth that ends it.
    inside = months + closed > entry
    covered = Window("intervals", length=window or 0)
    notes = covered.notes()
    if window and window < 12:
        warn_and_note(notes, Message("episodes.short_window", window=window))
    columns = with_carried(histories, mother[inside], {k: x[inside] for k, x in columns.items()})
    drop_factors(columns)
    columns[DELIVERED] = delivered[inside]
    columns[EVENT_PROVENANCE] = provenance_of_rows(
        histories, mother[inside], Kind.LATE_ENTRY if window else Kind(0)
    )
    columns[EVENT_WINDOW] = covered.code(histories.notes)
    return build(histories, columns, notes)


def preceding_intervals(histories: BirthHistories) -> pd.DataFrame:
    """Return each birth after a woman's first delivery, with the months since the one before.

    Twins each have the interval of their delivery, and its birth ``order``. ``mother`` is her row.
    """
    mother, date = mothers(histories)
    order = np.lexsort((date, mother))
    mother, date = mother[order], date[order]
    opens = _opens_delivery(mother, date) if len(mother) else np.zeros(0, dtype=bool)
    first, delivery = np.flatnonzero(opens), np.cumsum(opens) - 1
    earlier = (first - np.searchsorted(mother, mother[first]))[delivery]
    months = np.diff(date[first], prepend=0)[delivery]
    births = pd.DataFrame({"mother": mother, "date": date, "order": earlier + 1, "months": months})
    return births[earlier > 0]


def _opens_delivery(mother: Array, date: Array) -> Array:
    """Return which births, in order of mother and date, are the first of their delivery."""
    opens = np.append(True, (np.diff(mother) != 0) | (np.diff(date) >= SHORTEST_INTERVAL))
    while True:
        # In a chain of short gaps, a birth may be far enough from the delivery's first.
        latest = np.maximum.accumulate(np.where(opens, np.arange(len(date)), 0))
        far = date - date[latest] >= SHORTEST_INTERVAL
        if not far.any():
            return np.asarray(opens)
        opens |= far & ~np.roll(far, 1)
