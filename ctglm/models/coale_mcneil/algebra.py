"""The Coale-McNeil log-likelihood and its derivatives in the mean, log sd, logit and log shape."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ctglm.core.records import stored
from ctglm.core.types import Array
from ctglm.models.coale_mcneil import log_gamma
from ctglm.models.coale_mcneil.distribution import CoaleMcNeilDistribution
from ctglm.models.engine.likelihood import RowData, Terms

# Beyond these shapes the distribution is an exponential or a normal, to any data.
SHAPES = (0.01, 500.0)
_PAIRS = ((0, 0), (0, 1), (1, 1))
# Rounding and truncation in a second difference are about equal at this step.
_STEP = 5e-4
# Where an age group is evaluated: the middle of each year, if it has five.
_ACROSS = np.linspace(-0.4, 0.4, 5)


@stored("Events")
@dataclass(frozen=True)
class CensoredAges(RowData):
    """What each cell says: a share had the event in [low, high), and the rest not by ``seen``.

    In a table of current status, ``high`` and ``seen`` are the middle of an age group, and
    ``spread`` is its width if that is over a year.
    """

    share: Array
    low: Array
    high: Array
    seen: Array
    spread: Array
    truncated: bool


@dataclass(frozen=True)
class _LogGamma(RowData):
    mean: Array
    lam: Array
    k: Array
    digamma: Array

    def z(self, age: Array) -> Array:
        return self.lam * (age - self.mean) - self.digamma

    def chain(self, z: Array, first: Array, second: Array) -> Array:
        """Chain derivatives in z to (mean, log sd), and then to each of their pairs."""
        # z falls with the mean by lambda, and with the log sd by t; lambda falls with it too.
        t, lam = z + self.digamma, self.lam
        both = first + t * second
        return np.array([-lam * first, -t * first, lam**2 * second, lam * both, t * both])

    def interval(self, low: Array, high: Array) -> Array:
        """Return log P(low <= age < high), two first derivatives and three second ones."""
        ends = self.z(low), self.z(high)
        value = log_gamma.log_between(*ends, self.k)
        slopes = np.zeros((5, len(value)))
        for z, sign in zip(ends, (-1, 1), strict=True):
            # Each end moves the chance by its density, whose own slope is exp(-z) - k times it.
            density = np.exp(log_gamma.log_pdf(z, self.k) - value)
            z = np.where(density > 0, z, 0)
            slopes += sign * self.chain(z, density, density * (np.exp(-z) - self.k))
        # From the chance's second derivatives to those of its logarithm.
        slopes[2:] -= [slopes[i] * slopes[j] for i, j in _PAIRS]
        return np.vstack([value, slopes])

    def averaged(self, low: Array, high: Array, spread: Array) -> Array:
        """Return `interval` for women whose ages are spread evenly around its finite end."""
        if not spread.any():
            return self.interval(low, high)
        parts = np.array([self.interval(low + x * spread, high + x * spread) for x in _ACROSS])
        # The derivatives of a mean of chances are those of its parts, weighted by their shares.
        total = special.logsumexp(parts[:, 0], axis=0)
        parts[:, 3:] += np.stack([parts[:, 1 + i] * parts[:, 1 + j] for i, j in _PAIRS], axis=1)
        slopes = (np.exp(parts[:, :1] - total) * parts[:, 1:]).sum(axis=0)
        slopes[2:] -= [slopes[i] * slopes[j] for i, j in _PAIRS]
        return np.vstack([total - np.log(len(_ACROSS)), slopes])

    def point(self, age: Array) -> Array:
        """Return the log density, with derivatives as `interval` has them."""
        z = self.z(age)
        slopes = self.chain(z, np.exp(-z) - self.k, -np.exp(-z))
        slopes[1] -= 1
        return np.vstack([log_gamma.log_pdf(z, self.k) + np.log(self.lam), slopes])


def middle_and_spread(start: Array, end: Array) -> tuple[Array, Array]:
    """Return age groups' middles, and their widths where over a year, which are averaged across."""
    return (start + end) / 2, np.where(end - start > 1, end - start, 0)


def share_by(distribution: CoaleMcNeilDistribution, age: Array, spread: Array) -> Array:
    """Return a distribution function averaged over age groups, given their middles and spreads."""
    return np.mean(
        [distribution.cdf(age + x * spread) for x in (_ACROSS if spread.any() else [0])], axis=0
    )


def fixed_shape(events: CensoredAges, eta: list[Array], k: Array | float) -> Terms:
    """Return the terms in the mean, the log sd and, unless truncated, the logit."""
    n = len(events.share)
    shapes, which = np.unique(k, return_inverse=True)
    which = np.broadcast_to(which.ravel(), n)
    lam = np.sqrt(special.polygamma(1, shapes))[which] * np.exp(-eta[1])
    distribution = _LogGamma(eta[0], lam, shapes[which], special.digamma(shapes)[which])

    total, at = np.zeros((6, n)), np.flatnonzero(events.share > 0)
    had, low, high = distribution.take(at), events.low[at], events.high[at]
    exact = np.array_equal(low, high)
    total[:, at] = events.share[at] * (
        had.point(low) if exact else had.averaged(low, high, events.spread[at])
    )
    if events.truncated:
        total -= distribution.interval(np.full(n, -np.inf), events.seen)
        return Terms(total[0], list(total[1:3]), dict(zip(_PAIRS, total[3:], strict=True)))

    logit = eta[2]
    ever, never = special.expit(logit), special.expit(-logit)
    total[0] += events.share * special.log_expit(logit)
    slope, curve, cross = events.share * never, -ever * never, np.zeros((2, n))

    # Women with no event yet are a mixture: those who will have it later, and those who never will.
    at = np.flatnonzero(events.share < 1)
    later = distribution.take(at).averaged(
        events.seen[at], np.full(len(at), np.inf), events.spread[at]
    )
    rest, odds = 1 - events.share[at], logit[at] + later[0]
    # `will` is her chance of having it later, given that she has not had it yet.
    will, variance = special.expit(odds), special.expit(odds) * special.expit(-odds)
    total[0, at] += rest * (special.log_expit(-logit[at]) - special.log_expit(-odds))
    total[1:, at] += rest * will * later[1:]
    total[3:, at] += rest * variance * np.array([later[1 + i] * later[1 + j] for i, j in _PAIRS])
    slope[at] += rest * (never[at] - special.expit(-odds))
    curve[at] += rest * variance
    cross[:, at] = rest * variance * later[1:3]
    second = dict(zip(_PAIRS, total[3:], strict=True))
    second |= {(0, 2): cross[0], (1, 2): cross[1], (2, 2): curve}
    return Terms(total[0], [total[1], total[2], slope], second)


def free_shape(events: CensoredAges, eta: list[Array], log_shape: Array) -> Terms:
    """Return the terms with the log shape as a last predictor, differenced numerically."""
    inside = (log_shape > np.log(SHAPES[0])) & (log_shape < np.log(SHAPES[1]))
    log_shape = np.where(inside, log_shape, 0)
    down, at, up = (fixed_shape(events, eta, np.exp(log_shape + h)) for h in (-_STEP, 0, _STEP))
    last = len(at.first)
    second = {(j, last): (up.first[j] - down.first[j]) / (2 * _STEP) for j in range(last)}
    second[last, last] = (up.value - 2 * at.value + down.value) / _STEP**2
    first = [*at.first, (up.value - down.value) / (2 * _STEP)]
    return Terms(np.where(inside, at.value, -np.inf), first, {**at.second, **second})


def shape_at(log_sd: Array, lam: float) -> Array:
    """Return the shape that gives this sd when lambda is held."""
    values, which = np.unique(log_sd, return_inverse=True)
    return log_gamma.shape_of((lam * np.exp(values)) ** 2)[which.reshape(np.shape(log_sd))]


def fixed_lambda(events: CensoredAges, eta: list[Array], lam: float) -> Terms:
    """Return the terms when lambda is held, so that the shape follows the sd."""
    k = shape_at(eta[1], lam)
    value, (*first, shape), free = free_shape(events, eta, np.log(k))
    shapes, which = np.unique(k, return_inverse=True)
    trigamma, tetragamma, pentagamma = (special.polygamma(n, shapes)[which] for n in (1, 2, 3))
    # Two derivatives of log k in log sd, from trigamma(k) = (lam sd)^2.
    slope = 2 * trigamma / (k * tetragamma)
    bend = slope * (2 - slope * (1 + k * pentagamma / tetragamma))
    # The chain rule then folds the shape, the last predictor, into the log sd.
    last = len(first)
    second = {pair: curve for pair, curve in free.items() if last not in pair}
    for j in range(last):
        pair = min(j, 1), max(j, 1)
        second[pair] = second[pair] + free[j, last] * slope * (2 if j == 1 else 1)
    second[1, 1] = second[1, 1] + free[last, last] * slope**2 + shape * bend
    first[1] = first[1] + shape * slope
    return Terms(value, first, second)
