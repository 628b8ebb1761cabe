"""Tests of whether women differ in fertility by more than their covariates and chance explain."""

from typing import Any

import numpy as np
from scipy import optimize, stats

from ctglm.core.checks import Array
from ctglm.core.groups import distinct, ratio
from ctglm.models.count_likelihoods import negative_binomial

# With this many births in each year of age, on average, every year gets a level of its own.
_BIRTHS_PER_AGE = 20
_LARGEST_VARIANCE = 50


def between_women(
    women: Any, age: Array, births: Array, expected: Array, parameters: int
) -> dict[str, list[float]]:
    """Return the statistic, df, ratio and p-value of two tests on each woman's total."""
    year, absorbed = distinct([np.floor(age)], len(age))[0], 0.0
    df = -parameters
    if births.sum() >= _BIRTHS_PER_AGE * (year.max() + 1):
        # A standard that misses the age pattern is not variation between women.
        seen = np.bincount(year, births)
        expected = expected * ratio(seen, np.bincount(year, expected), 0)[year]
        absorbed = ratio(np.bincount(year, expected**2), seen, 0).sum()
        # The years' levels take the place of the two intercepts.
        parameters = max(parameters - 2, 0)
        df = -parameters - len(seen)
    woman = np.arange(len(age)) if women is None else distinct([women], len(age))[0]
    y, mu = np.bincount(woman, births), np.bincount(woman, expected)
    df += len(y)
    # Each parameter takes about one typical woman's variance from the squared residuals.
    absorbed += parameters * (mu**2).sum() / mu.sum()
    excess = ((y - mu) ** 2 - y).sum() + absorbed
    # Dean's score test, referred to the chi-squared law with its first three cumulants.
    variance, third = 2 * (mu**2).sum(), (4 * mu**2 + 8 * mu**3).sum()
    shape = 8 * variance**3 / third**2
    pvalue = stats.chi2.sf(shape + excess * np.sqrt(2 * shape / variance), shape)
    dispersion = 1 + excess / y.sum()

    def deviance(frailty: float) -> float:
        likelihood = negative_binomial(y, mu, np.full(len(y), frailty))[0].sum()
        return float(-2 * likelihood - absorbed * frailty / (1 + frailty * mu.mean()))

    best = optimize.minimize_scalar(deviance, bounds=(0, _LARGEST_VARIANCE), method="bounded")
    drop = max(deviance(0) - best.fun, 0)
    return {
        "pearson": [dispersion * df, df, dispersion, pvalue],
        "deviance": [drop, 1, np.nan, boundary_pvalue(drop)],
    }


def boundary_pvalue(likelihood_ratio: float) -> float:
    """Return the p-value of a variance whose null value, 0, is the edge of its range."""
    return float(stats.chi2.sf(likelihood_ratio, 1) / 2) if likelihood_ratio > 0 else 1.0
