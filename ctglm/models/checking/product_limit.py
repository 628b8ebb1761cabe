"""Kaplan-Meier curves of observed and of fitted events, and their medians.

With N_b at risk and O_b events in bin b, the share who have had the event by the end of bin t is

    F(t) = 1 - prod_{b <= t} (1 - O_b / N_b)

(Kaplan and Meier 1958). The fitted curve has E_b in place of O_b, where E_b sums the model's
hazards over the same women at risk. So censoring and late entry do the same to both curves.
"""

from typing import NamedTuple

import numpy as np

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.models.checking.tabulator import interpolation_weights

# A curve ends where fewer women than this are still at risk.
FEWEST_AT_RISK = 10
_SAME_AGE = 1e-6


class Shares(NamedTuple):
    """Observed and fitted values, and their derivatives in the events of each bin."""

    observed: Array  # (level, point)
    fitted: Array  # (level, point)
    slopes: Array  # (level, point, bin)

    def take(self, points: Array) -> "Shares":
        """Return some of the points."""
        return Shares(self.observed[:, points], self.fitted[:, points], self.slopes[:, points])

    def known(self, mask: Array) -> "Shares":
        """Return the values with NaN where a mask over (level, point) is false."""
        observed = np.where(mask, self.observed, np.nan)
        return Shares(observed, np.where(mask, self.fitted, np.nan), self.slopes)

    def beside(self, other: "Shares") -> "Shares":
        """Return these points, followed by the other's."""
        return Shares(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))


def followed(women: Array) -> Array:
    """Tell, over (level, bin), whether enough women are at risk in that bin or in a later one."""
    enough = women[:, ::-1] > FEWEST_AT_RISK - 0.5
    return np.asarray(np.logical_or.accumulate(enough, axis=1)[:, ::-1])


def cumulative(events: Array, at_risk: Array) -> Array:
    """Return F at the end of each bin, as (level, bin)."""
    return np.asarray(1 - np.cumprod(1 - ratio(events, at_risk, 0), axis=1))


def product_limit(observed: Array, expected: Array, at_risk: Array, ends: Array) -> Shares:
    """Return F at the end of the bins ``ends``. The other arrays are (level, bin).

    The derivative of F(t) in O_b is (1 - F(t)) / (N_b - O_b). It is taken half way between the
    observed and the expected events, where it gives their difference most exactly.
    """
    middle = (observed + expected) / 2
    waiting = 1 - cumulative(middle, at_risk)[:, ends]
    before = np.arange(at_risk.shape[1]) <= ends[:, None]
    slopes = waiting[:, :, None] * ratio(1, at_risk - middle, 0)[:, None, :] * before
    curves = [cumulative(events, at_risk)[:, ends] for events in (observed, expected)]
    return Shares(curves[0], curves[1], slopes)


def median(ages: Array, shares: Shares) -> Shares:
    """Return the age at which each curve first passes one half, by linear interpolation.

    The two medians differ by the gap between the curves at the observed median, over the fitted
    curve's slope between them. So the derivatives need no slope of the observed curve, which would
    be noisy (Woodruff 1952).
    """
    levels, _, bins = shares.slopes.shape
    observed = np.array([[_crossing(ages, curve)] for curve in shares.observed])
    fitted = np.array([[_crossing(ages, curve)] for curve in shares.fitted])
    slopes = np.zeros((levels, 1, bins))
    for level in np.flatnonzero(np.isfinite(observed + fitted)):
        known = np.isfinite(shares.fitted[level])
        x = ages[known]
        age = observed[level, 0]
        span = np.array([min(age, fitted[level, 0]) - _SAME_AGE, max(age, fitted[level, 0])])
        rise = np.diff(np.interp(span, x, shares.fitted[level, known])) / np.diff(span)
        nearness = interpolation_weights(age, x)
        slopes[level, 0] = ratio(-nearness @ shares.slopes[level, known], rise)
    return Shares(observed, fitted, slopes)


def _crossing(ages: Array, curve: Array) -> float:
    known = np.isfinite(curve)
    ages, curve = ages[known], curve[known]
    passed = np.flatnonzero(curve >= 0.5)
    if not len(passed) or passed[0] == 0:
        return np.nan
    pair = slice(passed[0] - 1, passed[0] + 1)
    return float(np.interp(0.5, curve[pair], ages[pair]))
