"""The likelihood ratio of two fits, one of which is a special case of the other.

2 (l_full - l_restricted) is chi-squared on the k parameters that were freed. If one of them is a
variance that was 0, it is an equal mixture of chi-squared on k and on k - 1 (Self and Liang 1987).
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.fit_result import FitResult

# What is left of a column, relative to its size, once a design that holds it is taken out.
_SPANNED = 1e-6


class Nested(NamedTuple):
    """One of two fits to compare."""

    spec: Spec
    problem: Problem
    fit_result: FitResult
    llf: float


def same_rows(a: list[Array], b: list[Array]) -> bool:
    """Tell whether two models observed the same things."""
    return len(a) == len(b) and all(
        np.array_equal(x, y, equal_nan=True) for x, y in zip(a, b, strict=True)
    )


def boundary_pvalue(statistic: float, df: int = 1) -> float:
    """Return the p-value of a likelihood ratio, one of whose ``df`` nulls is a variance of 0."""
    if statistic <= 0:
        return 1.0
    fewer = stats.chi2.sf(statistic, df - 1) if df > 1 else 0.0
    return float(stats.chi2.sf(statistic, df) + fewer) / 2


def likelihood_ratio_test(full: Nested, restricted: Nested) -> tuple[float, float, int]:
    """Return the statistic, its p-value and its degrees of freedom."""
    fits = full, restricted
    if any(fit.problem.observations.sampled for fit in fits):
        raise ValueError("A likelihood ratio is not valid under a survey design. Use wald_test.")
    random = [fit.problem.observations.covariates.formula.random for fit in fits]
    if [term.parameters for term in random[0]] != [term.parameters for term in random[1]]:
        raise ValueError("The fits differ in their random effects. Test those with variance_test.")
    if not same_rows(*(fit.spec.observed(fit.problem.values) for fit in fits)):
        raise ValueError(
            "The fits use different rows. Leave out the same rows from both, and refit."
        )
    if not same_rows(*(fit.spec.offsets(fit.problem.values) for fit in fits)):
        raise ValueError(
            "The fits have different offsets, so neither is a special case of the other. Compare "
            "them by AIC with compare_fits."
        )
    df = len(full.fit_result.params) - len(restricted.fit_result.params)
    if (
        df < 1
        or not full.spec.nests(restricted.spec)
        or not spans(full.problem, restricted.problem)
    ):
        raise ValueError(
            "The restricted fit is not a special case of this one. Call compare_lr_test on the "
            "larger model, or compare the two by AIC with compare_fits."
        )
    if any(fit.fit_result.covariance.kind != "nonrobust" for fit in fits):
        warn(Message("tests.dependent_rows"))
    statistic = max(2 * (full.llf - restricted.llf), 0.0)
    bounded = [fit.spec.on_boundary(np.zeros(len(fit.problem.names))).sum() for fit in fits]
    if bounded[0] > bounded[1]:
        return statistic, boundary_pvalue(statistic, df), df
    return statistic, float(stats.chi2.sf(statistic, df)), df


def spans(full: Problem, restricted: Problem) -> bool:
    """Tell whether each of the restricted model's predictors can be made from the full one's."""
    rng = np.random.default_rng(0)
    # One random mixture of the columns is in the span just when all of them are.
    eta = restricted.predictors(rng.normal(size=len(restricted.names)) / restricted.design.scales())
    rows = [values[restricted.cells.of_row] for values in eta]
    means = [values[full.cells.example] for values in rows]
    means += [np.zeros(len(full.cells))] * (len(full.design.blocks) - len(means))
    nearest = full.predictors(np.linalg.solve(full.gram, full.design.gradient(means)[0]))
    pairs = zip(rows, nearest, strict=False)
    return all(np.abs(target - near[full.cells.of_row]).max() < _SPANNED for target, near in pairs)
