"""Tests of whether women differ in fertility by more than their covariates and chance explain."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array, Values
from ctglm.models.coale_trussell.likelihoods import RateProblem, expected_births
from ctglm.models.coale_trussell.negative_binomial import negative_binomial
from ctglm.models.inference.goodness import GoodnessOfFit
from ctglm.models.inference.nested import boundary_pvalue

# With this many births in each year of age, on average, every year gets a level of its own.
_BIRTHS_PER_AGE = 20
_LARGEST_VARIANCE = 50


def between_women(problem: RateProblem, params: Array) -> dict[str, list[float]]:
    """Return the statistic, df, ratio and p-value of two tests on each woman's total."""
    counts, women = problem.values, problem.observations.women
    expected = expected_births(problem, problem.predictors(params))
    parameters = problem.design.slices[1].stop
    tests = _tests(women, (counts.start + counts.end) / 2, counts.births, expected, parameters)
    mothers = np.flatnonzero(counts.births)
    once = women is None or len(pd.unique(women[mothers])) == len(mothers)
    if problem.rows.birth_v is None or not once:
        return tests
    warn(Message("coale_trussell.one_birth_each"))
    return {name: [*row[:3], np.nan] for name, row in tests.items()}


def in_table(fit: GoodnessOfFit) -> dict[str, list[float]]:
    """Return the same for the tests of fit on a table's rows."""
    df = fit.df if fit.df > 0 else np.nan
    if np.isnan(fit.pearson_pvalue + fit.deviance_pvalue) and fit.df > 0:
        warn(fit.notes[-1])
    return {
        "pearson": [fit.pearson_chi2, fit.df, fit.pearson_chi2 / df, fit.pearson_pvalue],
        "deviance": [fit.deviance, fit.df, fit.deviance / df, fit.deviance_pvalue],
    }


def _tests(
    women: Values | None, age: Array, births: Array, expected: Array, parameters: int
) -> dict[str, list[float]]:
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
    # Dean's score test, referred to the chi-squared distribution with its first three cumulants.
    variance, third = 2 * (mu**2).sum(), (4 * mu**2 + 8 * mu**3).sum()
    shape = 8 * variance**3 / third**2
    pvalue = stats.chi2.sf(shape + excess * np.sqrt(2 * shape / variance), shape)
    dispersion = 1 + excess / y.sum()

    def deviance(frailty: float) -> float:
        # The last term gives back what fitting the means took from the likelihood's slope.
        likelihood = negative_binomial(y, mu, np.full(len(y), frailty)).value.sum()
        return float(-2 * likelihood - absorbed * frailty / (1 + frailty * mu.mean()))

    best = optimize.minimize_scalar(deviance, bounds=(0, _LARGEST_VARIANCE), method="bounded")
    drop = max(deviance(0) - best.fun, 0)
    return {
        "pearson": [dispersion * df, df, dispersion, pvalue],
        "deviance": [drop, 1, np.nan, boundary_pvalue(drop)],
    }
