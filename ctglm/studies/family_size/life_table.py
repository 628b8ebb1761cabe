"""A woman's births from age 10 to 50, given the chances of her first and of each later one.

Let x_k(a) be the chance of a delivery at age a that leaves her with k children. Her next comes at
age b with the chance ``y_k(b) = sum over a of x_k(a) (1 - p_k(a)) q_k(a, b) F(b) / F(a)``, where q
is the distribution of the wait. With the share t of twins, ``x_k = (1 - t) y_(k-1) + t y_(k-2)``,
and y_0 is her first birth. This is the parity progression life table of Feeney (1983), by age.

Arrays carry their derivatives along their last axis: first the value, then a slope in each
parameter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ctglm.core.types import Array
from ctglm.models.parity_progression.waits import (
    LEAD,
    STERILITY_SCALE,
    WaitDistribution,
    fecund,
    log_wait,
)

AGES = 10, 50
MOST_CHILDREN = 30
# A standard score that stands for a wait which cannot happen, and a chance that is not followed.
_NEVER, _NEGLIGIBLE = -40.0, 1e-7
# No birth comes before the last one. So q is triangular, and is held in bands of so many ages.
_BAND = 60


@dataclass(frozen=True)
class AgeGrid:
    """Ages from 10 to 50, in steps of some months."""

    step: int

    @cached_property
    def edges(self) -> Array:
        """The exact ages at which steps begin and end."""
        return np.arange(AGES[0] * 12, AGES[1] * 12 + 1, self.step) / 12

    @cached_property
    def ages(self) -> Array:
        """The mean age in completed months at a birth in each step, in years."""
        return np.asarray(self.edges[:-1] + (self.step - 1) / 24)

    @cached_property
    def log_waits(self) -> Array:
        """From a birth in each step (rows), the log wait until each edge; NaN if it is too soon."""
        months = np.round(12 * (self.edges - self.ages[:, None]))
        return log_wait(np.where(months > LEAD, months, np.nan))


@dataclass(frozen=True)
class Waits:
    """The log median and log spread of the wait over (parity, age), from parity 1 on."""

    grid: AgeGrid
    distribution: WaitDistribution
    location: Array
    spread: Array

    @cached_property
    def _bands(self) -> dict[tuple[int, int], Array]:
        return {}

    def _band(self, k: int, first: int) -> Array:
        """Return q and its slopes in the two predictors, over (3, age, next age), from one age."""
        if (k, first) not in self._bands:
            ages = slice(first, first + _BAND)
            location, scale = self.location[k, ages, None], np.exp(-self.spread[k, ages, None])
            z = np.fmax((self.grid.log_waits[ages, first:] - location) * scale, _NEVER)
            fall = -self.distribution.pdf(z)
            self._bands[k, first] = np.diff([self.distribution.cdf(z), fall * scale, fall * z])
        return self._bands[k, first]

    def carried(self, k: int, term: int, values: Array) -> Array:
        """Return values by age at one birth as sums by age at the next, at parity ``k + 1``.

        ``term`` chooses the weights: 0 for q, 1 for its slope in the location, 2 in the spread.
        """
        sums = np.zeros(values.shape)
        earliest = int(np.argmax(values.any(axis=1)))
        for first in range(earliest - earliest % _BAND, len(values), _BAND):
            sums[first:] += self._band(k, first)[term].T @ values[first : first + _BAND]
        return sums


def _own_slopes(predictor: Array) -> tuple[Array, Array]:
    """Return the places of the few parameters that a predictor depends on, and its slopes there."""
    used = 1 + np.flatnonzero(predictor[..., 1:].any(axis=(0, 1)))
    return used, predictor[..., used]


def deliveries(first: Array, eta: list[Array], waits: Waits, twins: float) -> Array:
    """Return y over (parity before it, age), given y_0 and the predictors over (parity, age).

    The last predictor is the age of sterility, which is infinite where there is none.
    """
    location, logit, spread, sterility = eta
    able = fecund(waits.grid.ages, sterility[0, 0, 0])[:, None]
    log_able = (1 - able) / STERILITY_SCALE * sterility[0, 0, 1:]
    moving = [_own_slopes(location), _own_slopes(spread)]
    flows = [0 * first, first]
    while len(flows) <= MOST_CHILDREN and flows[-1][:, 0].sum() > _NEGLIGIBLE:
        k = min(len(flows) - 2, len(logit) - 1)
        born, stop = (1 - twins) * flows[-1] + twins * flows[-2], special.expit(logit[k, :, :1])
        going = born * (1 - stop) / able
        going[:, 1:] -= going[:, :1] * (stop * logit[k, :, 1:] + log_able)
        arriving = waits.carried(k, 0, going)
        for term, (used, slopes) in enumerate(moving, start=1):
            arriving[:, used] += waits.carried(k, term, going[:, :1] * slopes[k])
        arriving *= able
        arriving[:, 1:] += arriving[:, :1] * log_able
        flows.append(arriving)
    return np.array(flows[1:])


def totals(flows: Array, twins: float) -> tuple[Array, Array]:
    """Return the chance of reaching each parity from 1 on, and the births in each year of age."""
    leaving = np.zeros((MOST_CHILDREN + 1, flows.shape[-1]))
    leaving[1 : len(flows) + 1] = flows.sum(axis=1)
    by_age = flows.sum(axis=0).reshape(AGES[1] - AGES[0], -1, flows.shape[-1]).sum(axis=1)
    return leaving[1:] + twins * leaving[:-1], (1 + twins) * by_age
