"""The likelihood of birth intervals: a mixture of women who stop and women who wait.

This is a mixture cure model (Farewell 1982), which Yamaguchi and Ferguson (1995) used for births.
With the chance p of stopping, no birth comes before month t with the chance
``S(t) = p + (1 - p) R(t)``, where R is that chance for a woman who does not stop. An open interval
has the likelihood ``S(months) / S(entry)``, and a closed one
``(1 - p) [R(months) - R(months + 1)] / S(entry)``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
from scipy import special

from ctglm.core.provenance import SHORTEST_INTERVAL
from ctglm.core.types import Array, Numbers
from ctglm.models.engine.likelihood import Mergeable, Terms
from ctglm.models.engine.problem import Problem
from ctglm.models.parity_progression.reading import Intervals
from ctglm.models.parity_progression.waits import LEAD, Tails, WaitDistribution

# The places of the linear predictors.
WAIT, STOP, SPREAD, STERILITY = range(4)
FREE, USUAL_STERILITY = "free", 41
_TYPICAL_STOPPING, _LEAST_SPREAD = 0.15, 0.4


def _chance(
    distribution: WaitDistribution, tails: Tails, eta: list[Array], differenced: bool = False
) -> Terms:
    """Return the chance that some tails make up, and its derivatives in the predictors."""
    scale = np.exp(-eta[SPREAD])
    z = (tails.log_wait - eta[WAIT]) * scale
    # Two tails that are both near 1 are better subtracted from their other side.
    side = np.where(z[0] < 0, -1, 1) if differenced else 1
    tail = side * distribution.cdf(-side * z)
    density = distribution.pdf(z)
    score = distribution.score(z)

    def total(values: Array, order: int = 0) -> Array:
        return np.asarray(np.einsum("kn,kn->n", tails.weight[order], values))

    outward, bend = density * z, density * score
    stretch = bend * z + density
    first = [total(density) * scale, 0 * scale, total(outward)]
    second = {
        (WAIT, WAIT): -total(bend) * scale**2,
        (WAIT, SPREAD): -total(stretch) * scale,
        (SPREAD, SPREAD): -total(stretch * z),
    }
    if len(eta) > STERILITY:
        first.append(total(tail, 1) + tails.constant[1])
        second[WAIT, STERILITY] = total(density, 1) * scale
        second[SPREAD, STERILITY] = total(outward, 1)
        second[STERILITY, STERILITY] = total(tail, 2) + tails.constant[2]
    return Terms(total(tail) + tails.constant[0], first, second)


def _mixed(waiting: Terms, logit: Array, stopped: float) -> Terms:
    """Return the log of ``p * stopped + (1 - p) * waiting``, and its derivatives."""
    p, q = special.expit(logit), special.expit(-logit)
    value = p * stopped + q * waiting.value
    first = [q * slope / value for slope in waiting.first]
    first[STOP] = p * q * (stopped - waiting.value) / value
    second = {}
    for j, k in combinations_with_replacement(range(len(first)), 2):
        if j == k == STOP:
            curve = (q - p) * first[STOP]
        elif STOP in (j, k):
            curve = -p * first[j + k - STOP]
        else:
            curve = q * waiting.second[j, k] / value
        second[j, k] = curve - first[j] * first[k]
    return Terms(np.log(value), first, second)


@dataclass(frozen=True)
class IntervalLikelihood(Mergeable):
    """The predictors are log wait, logit of stopping, log spread and any age of sterility."""

    months: Array
    entry: Array
    closed: Array
    age: Array  # at the opening birth; 0 where sterility is left out, so that more rows merge
    distribution: WaitDistribution
    sterility: float | str | None

    @cached_property
    def _factors(self) -> list[tuple[Array, Array, bool, int]]:
        """The rows of each factor of the likelihood, their months, if it is a birth, its power."""
        factors = [
            (self.closed, self.months, True, 1),
            (~self.closed & (self.months >= SHORTEST_INTERVAL), self.months, False, 1),
            (self.entry >= SHORTEST_INTERVAL, self.entry, False, -1),
        ]
        return [(np.flatnonzero(at), t[at], birth, k) for at, t, birth, k in factors if at.any()]

    def sterility_at(self, eta: list[Array], rows: Array) -> Numbers | None:
        """Return the age of sterility in some rows: the estimate, the given one, or None."""
        return eta[STERILITY][rows] if isinstance(self.sterility, str) else self.sterility

    def _tails(self, eta: list[Array]) -> list[Tails]:
        return [
            (Tails.birth_in if birth else Tails.no_birth)(
                self.age[rows], months, self.sterility_at(eta, rows), self.sterility == FREE
            )
            for rows, months, birth, _ in self._factors
        ]

    @cached_property
    def _fixed_tails(self) -> list[Tails]:
        return self._tails([])

    def terms(self, eta: list[Array]) -> Terms:
        """Return each interval's log-likelihood, and its derivatives."""
        n, pairs = len(self.months), list(combinations_with_replacement(range(len(eta)), 2))
        sums = np.zeros((1 + len(eta) + len(pairs), n))
        with np.errstate(all="ignore"):
            tails = self._tails(eta) if self.sterility == FREE else self._fixed_tails
            for (rows, _, birth, power), factor_tails in zip(self._factors, tails, strict=True):
                at = [x.take(rows) for x in eta]
                value, first, second = _mixed(
                    _chance(self.distribution, factor_tails, at, birth), at[STOP], float(not birth)
                )
                for total, x in zip(sums, (value, *first, *second.values()), strict=True):
                    total[rows] += power * x
        second = dict(zip(pairs, sums[1 + len(eta) :], strict=True))
        return Terms(sums[0], list(sums[1 : 1 + len(eta)]), second)

    def survival(self, eta: list[Array], months: Array) -> Terms:
        """Return the log chance of no birth before some months, and its derivatives."""
        return replace(self, months=months, entry=0 * months, closed=months < 0).terms(eta)

    def start(self, weight: Array) -> list[float]:
        """Start from the closed intervals' own mean and sd."""
        logs, weight = np.log(self.months[self.closed] - LEAD), weight[self.closed]
        mean = np.average(logs, weights=weight)
        sd = max(np.sqrt(np.average((logs - mean) ** 2, weights=weight)), _LEAST_SPREAD)
        return [mean, special.logit(_TYPICAL_STOPPING), np.log(sd), USUAL_STERILITY]


IntervalProblem: TypeAlias = Problem[Intervals, IntervalLikelihood]
