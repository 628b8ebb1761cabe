"""Degrees of freedom for pooled cells, and whether a chi-squared law holds on them."""

from functools import cache

import numpy as np
from scipy import sparse, special, stats

from ctglm.core.checks import Array
from ctglm.core.groups import ratio

# A 5% test is offered if it is expected to reject a true model this often.
_TOLERABLE = (0.025, 0.08)
# Above this expected count, a cell's deviance is chi-squared for every purpose.
_LARGE = 50


def absorbed(slopes: sparse.csr_array, variance: Array, covariance: Array) -> Array:
    """Return how much of each cell's degree of freedom the estimates use up.

    A parameter that was estimated from differences within cells costs them nothing (Chernoff and
    Lehmann 1954). ``slopes`` are the derivatives of the expected counts in the parameters.
    """
    size = max(4_000_000 // len(covariance), 1)
    parts = (slopes[first : first + size] for first in range(0, len(variance), size))
    fitted = np.concatenate([part.multiply(part @ covariance).sum(axis=1) for part in parts])
    return ratio(fitted, variance, 0).clip(0, 1)


@cache
def _deviance_moments() -> tuple[Array, Array, Array]:
    """Return log means of a Poisson count, with the mean and variance of its deviance."""
    mu, y = np.geomspace(1e-6, _LARGE, 200)[:, None], np.arange(4 * _LARGE)
    chance, deviance = stats.poisson.pmf(y, mu), 2 * special.kl_div(y, mu)
    mean = (chance * deviance).sum(axis=1)
    return np.log(mu[:, 0]), mean, (chance * deviance**2).sum(axis=1) - mean**2


def holds(expected: Array, df: float) -> tuple[bool, bool]:
    """Tell whether the deviance, and Pearson's statistic, keep their level on these cells."""
    # A level with no births has cells that expect none, and that add nothing.
    expected = expected[expected > 1e-6]
    if not len(expected) or df <= 0:
        return False, False
    grid, means, variances = _deviance_moments()
    mean = np.interp(np.log(expected), grid, means, right=1).mean()
    variance = np.interp(np.log(expected), grid, variances, right=2).mean()
    critical, fine = stats.chi2.isf(0.05, df), []
    for m, v in ((mean, variance), (1, (2 + 1 / expected).mean())):
        # The scaled chi-squared law with the statistic's own mean and variance.
        size = stats.chi2.sf(critical * 2 * m / v, 2 * df * m**2 / v)
        fine.append(bool(_TOLERABLE[0] <= size <= _TOLERABLE[1]))
    return fine[0], fine[1]
