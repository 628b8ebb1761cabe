"""Recognising rows whose bounds depend on their births, such as birth intervals."""

import numpy as np

from ctglm.core.ages import TOLERANCE
from ctglm.core.checks import Array
from ctglm.core.counts import Counts

# Short rows must have this many times the relative fertility of long ones, and by this many errors.
_EXCESS, _ERRORS = 1.5, 4
_MOST_IN_A_SPELL = 5
_MONTH = 1 / 12


def ends_at_births(counts: Counts, expected: Array) -> bool:
    """Tell whether births crowd into the short rows, as where a birth cuts its row short."""
    births, years = counts.births, counts.exposure
    if births.max() > _MOST_IN_A_SPELL or (births % 1).any():
        return False
    # A birth with a very short row of its own is scored at its own age already.
    if years[births > 0].max() <= _MONTH + TOLERANCE:
        return False
    order = np.argsort(years)
    cumulative = np.cumsum(expected[order])
    short = years < years[order[np.searchsorted(cumulative, cumulative[-1] / 2)]] - TOLERANCE
    share, seen, total = expected[short].sum() / cumulative[-1], births[short].sum(), births.sum()
    crowded = seen * (1 - share) > _EXCESS * (total - seen) * share
    return bool(crowded and seen - total * share > _ERRORS * np.sqrt(total * share * (1 - share)))
