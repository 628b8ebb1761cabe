"""The wait for the next birth of a woman who does not stop, which sterility may cut off.

With ``z(t) = (log(t - 6.5) - mu) / sigma`` and a standard distribution H, the birth comes in
month t with the chance ``[H(z(t + 1)) - H(z(t))] w(t)``. The weight
``w(t) = F(age + t / 12) / F(age)`` is her chance of still being fecund, where
``F(age) = 1 / (1 + exp((age - sterility) / 3))``.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ctglm.core.provenance import SHORTEST_INTERVAL
from ctglm.core.types import Array, Numbers

# The months of an interval that are no part of the wait.
LEAD = SHORTEST_INTERVAL - 1
STERILITY_SCALE = 3
_NODES = 16


class WaitDistribution(NamedTuple):
    """A symmetric standard distribution: its cdf, its density and the slope of its log density."""

    cdf: Callable[[Array], Array]
    pdf: Callable[[Array], Array]
    score: Callable[[Array], Array]


# These have names so that a fit can be pickled, as for another process.
def _normal_pdf(z: Array) -> Array:
    return np.asarray(np.exp(z * z / -2) / np.sqrt(2 * np.pi))


def _logistic_pdf(z: Array) -> Array:
    return np.asarray(special.expit(z) * special.expit(-z))


def _logistic_score(z: Array) -> Array:
    return np.tanh(z / -2)


WAIT_DISTRIBUTIONS = {
    "lognormal": WaitDistribution(special.ndtr, _normal_pdf, np.negative),
    "loglogistic": WaitDistribution(special.expit, _logistic_pdf, _logistic_score),
}


def log_wait(months: Numbers) -> Array:
    """Return the log wait at the start of a month, since a birth lies at its month's middle."""
    return np.asarray(np.log(months - LEAD - 0.5))


def fecund(age: Numbers, sterility: Numbers) -> Array:
    """Return F, the share of women who can still bear a child."""
    return np.asarray(special.expit((sterility - age) / STERILITY_SCALE))


def still_fecund(age: Array, months: Numbers, sterility: Numbers, slopes: bool = False) -> Array:
    """Return w along a new first axis, and with ``slopes`` two derivatives in sterility too."""
    now, then = fecund(age, sterility), fecund(age + months / 12, sterility)
    weight = then / now
    if not slopes:
        return weight[None]
    slope = (now - then) / STERILITY_SCALE
    curve = (now * (1 - now) - then * (1 - then)) / STERILITY_SCALE**2
    return np.array([weight, weight * slope, weight * (slope**2 + curve)])


@cache
def _gauss_rule(months: int) -> Array:
    """Return nodes and weights for a sum over the months from 7 up to this one.

    It is Gauss's rule for that discrete measure, by Stieltjes' procedure (Gautschi 2004, section
    2.2). In the cube root of the wait, both H and F are close to polynomials.
    """
    month = np.arange(SHORTEST_INTERVAL, months, dtype=float)
    if (n := len(month)) <= _NODES:
        return np.array([np.resize([*month, SHORTEST_INTERVAL], _NODES), np.arange(_NODES) < n])
    x, basis = np.cbrt(month - LEAD - 0.5), np.zeros((_NODES, n))
    basis[0] = n**-0.5
    for k in range(1, _NODES):
        raised = x * basis[k - 1]
        for _ in range(2):
            raised -= (basis @ raised) @ basis
        basis[k] = raised / np.linalg.norm(raised)
    nodes, vectors = linalg.eigh((basis * x) @ basis.T)
    return np.array([nodes**3 + LEAD + 0.5, n * vectors[0] ** 2])


class Tails(NamedTuple):
    """A chance that is ``constant + sum(weight * (1 - H(z)))`` over some log waits.

    The last axis is the rows. The first axis of ``weight`` and ``constant`` has their derivatives
    in the age of sterility, if that is estimated.
    """

    log_wait: Array
    weight: Array
    constant: Array

    @classmethod
    def no_birth(
        cls, age: Array, months: Array, sterility: Numbers | None, slopes: bool
    ) -> "Tails":
        """Return the chance of no birth before a month from 7 on, for a woman who does not stop.

        Summed by parts, it is ``1 - w(6) + w(t - 1) S(t) + sum of [w(u - 1) - w(u)] S(u)`` over
        the months u from 7 to t - 1, where ``S = 1 - H``. So a short rule replaces a long sum.
        """
        if sterility is None:
            n = len(months)
            return cls(log_wait(months)[None], np.ones((1, 1, n)), np.zeros((1, n)))
        lengths, which = np.unique(months, return_inverse=True)
        rules = np.reshape([_gauss_rule(int(t)) for t in lengths], (-1, 2, _NODES))
        month, size = rules.transpose(1, 2, 0).take(which, axis=2)

        def weight(at: Numbers) -> Array:
            return still_fecund(age, at, sterility, slopes)

        falls, constant = (weight(month - 1) - weight(month)) * size, -weight(LEAD)
        constant[0] += 1
        weights = np.concatenate([weight(months - 1)[:, None], falls], axis=1)
        return cls(log_wait(np.vstack([months, month])), weights, constant)

    @classmethod
    def birth_in(
        cls, age: Array, months: Array, sterility: Numbers | None, slopes: bool
    ) -> "Tails":
        """Return the chance of the birth in one month, from 7 on."""
        n = len(months)
        w = np.ones((1, n)) if sterility is None else still_fecund(age, months, sterility, slopes)
        return cls(log_wait(np.array([months, months + 1])), np.stack([w, -w], axis=1), 0 * w)
