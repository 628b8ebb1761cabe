"""Degrees of freedom for pooled cells, and whether a chi-squared distribution holds on them.

A cell that expects mu events adds 2 (y log(y / mu) - y + mu) to the deviance, and (y - mu)^2 / mu
to Pearson's statistic. Each has the mean 1 and the variance 2 only when mu is large (McCullagh and
Nelder 1989, section 4.4). Their true moments give the size that a nominal 5% test would have.
"""

from functools import cache

import numpy as np
from scipy import special, stats

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.estimates.delta import Quantity

# A 5% test is offered if it is expected to reject a true model this often.
_TOLERABLE = (0.025, 0.08)
# Above this expected count, a cell's deviance is chi-squared for every purpose.
_LARGE = 50
_NONE = 1e-6


def absorbed(expected: Quantity, variance: Array, covariance: Array) -> Array:
    """Return how much of each cell's degree of freedom the estimates use up.

    A parameter that was estimated from differences within cells costs them nothing (Chernoff and
    Lehmann 1954). ``variance`` is that of the observed counts.
    """
    return ratio(expected.variance(covariance), variance, 0).clip(0, 1)


@cache
def _deviance_moments() -> tuple[Array, Array, Array]:
    """Return log means of a Poisson count, with the mean and variance of its deviance."""
    mu, y = np.geomspace(_NONE, _LARGE, 200)[:, None], np.arange(4 * _LARGE)
    chance, deviance = stats.poisson.pmf(y, mu), 2 * special.kl_div(y, mu)
    mean = (chance * deviance).sum(axis=1)
    return np.log(mu[:, 0]), mean, (chance * deviance**2).sum(axis=1) - mean**2


def holds(expected: Array, df: float) -> tuple[bool, bool]:
    """Tell whether the deviance, and Pearson's statistic, keep their level on these cells."""
    # A level with no births has cells that expect none, and that add nothing.
    expected = expected[expected > _NONE]
    if not len(expected) or df <= 0:
        return False, False
    grid, means, variances = _deviance_moments()
    mean = np.interp(np.log(expected), grid, means, right=1).mean()
    variance = np.interp(np.log(expected), grid, variances, right=2).mean()
    critical, fine = stats.chi2.isf(0.05, df), []
    for m, v in ((mean, variance), (1, (2 + 1 / expected).mean())):
        # The scaled chi-squared distribution with the statistic's own mean and variance.
        size = stats.chi2.sf(critical * 2 * m / v, 2 * df * m**2 / v)
        fine.append(bool(_TOLERABLE[0] <= size <= _TOLERABLE[1]))
    return fine[0], fine[1]
