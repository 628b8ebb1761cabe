"""The ages that a fit has seen, and what is known of its predictions beyond them."""

import numpy as np

from ctglm.core.ages import AGE_GROUP, TOLERANCE, age_label
from ctglm.core.counts import Counts
from ctglm.core.messages import Message
from ctglm.core.spelling import option
from ctglm.core.types import Ages, Array, Numbers
from ctglm.models.standards.standard import Standard

# Fertility below a fit's ages differs from the fit's if by this factor, and by this many errors.
_MATERIAL, _ERRORS = 1.25, 3


def enclosing_age_groups(first: Numbers, last: Numbers, ages: Ages) -> tuple[Array, Array]:
    """Return the limits of the five-year groups that reach from one age to another."""
    low = np.maximum((first + TOLERANCE) // AGE_GROUP * AGE_GROUP, ages[0])
    return low, np.minimum(np.ceil((last - TOLERANCE) / AGE_GROUP) * AGE_GROUP, ages[1])


def extrapolated(fitted: Ages, ages: Ages) -> list[Message]:
    """Say if some ages lie beyond those that were fitted."""
    sides = [(ages[0], min(fitted[0], ages[1]))] * bool(ages[0] < fitted[0] - TOLERANCE)
    sides += [(max(fitted[1], ages[0]), ages[1])] * bool(ages[1] > fitted[1] + TOLERANCE)
    if not sides:
        return []
    beyond = [age_label(np.floor(a), np.floor(b - TOLERANCE) + 1) for a, b in sides]
    return [
        Message(
            "coale_trussell.extrapolated",
            fitted=age_label(*fitted),
            beyond=beyond,
            option=option("ages", fitted),
        )
    ]


def younger_level(counts: Counts, chosen: Array, first: float, standard: Standard) -> float:
    """Return M in the five years before an age over M in the five after it, or 1 if it is near."""
    young = np.flatnonzero(chosen & (counts.end <= first + TOLERANCE))
    if not (len(young) and standard.ages[0] + AGE_GROUP <= first <= standard.ages[1] - AGE_GROUP):
        return 1.0
    rows = np.flatnonzero(chosen & (np.abs(counts.start + TOLERANCE - first) < AGE_GROUP))
    # Sums by whole age need the standard at ten ages only.
    year = (counts.start[rows] + TOLERANCE - first + AGE_GROUP).astype(np.int64)
    births, exposure = (
        np.bincount(year, np.nan_to_num(x[rows]), 2 * AGE_GROUP)
        for x in (counts.births, counts.exposure)
    )
    if (counts.end[young] - counts.start[young]).max() > 1 + TOLERANCE:
        natural = standard.n(first + np.repeat([-AGE_GROUP, AGE_GROUP], AGE_GROUP) / 2)
    else:
        natural = standard.n(first + np.arange(-AGE_GROUP, AGE_GROUP) + 0.5)
    seen, expected = (x.reshape(2, -1).sum(axis=1) for x in (births, exposure * natural))
    if not (seen.all() and expected.all()):
        return 1.0
    gap = np.log(seen[0] / expected[0] * expected[1] / seen[1])
    clear = abs(gap) > max(np.log(_MATERIAL), _ERRORS * np.sqrt((1 / seen).sum()))
    return float(np.exp(gap)) if clear else 1.0
