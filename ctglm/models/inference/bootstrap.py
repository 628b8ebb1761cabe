"""Refitting a model on resamples of its PSUs, clusters, women or rows."""

from collections.abc import Callable

import numpy as np

from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.estimates.sample import Sample
from ctglm.models.engine.identification import runaway
from ctglm.models.engine.likelihood import Objective
from ctglm.models.engine.problem import Problem
from ctglm.models.inference.fit_result import FitResult

# The share of cells in a resample below which it saves time to copy them.
_WORTH_DROPPING = 0.7


def _objectives(problem: Problem, psu: Array) -> Callable[[Array], Objective]:
    """Return the way from a factor for each PSU's weight to the function to maximise."""
    if (patterns := problem.design.of_groups()) is not None:
        pattern, weight = problem.design.group[problem.cells.of_row], np.ones(len(psu))
        if totals := problem.rows.for_resamples(pattern, psu, problem.weighted(weight)):
            return lambda factor: totals(factor).objective(patterns)

    def of_cells(factor: Array) -> Objective:
        objective = problem.reweighted(factor[psu]).objective
        # A resample leaves out over a third of the PSUs, and cells with no weight need no work.
        drawn = np.flatnonzero(objective.weight > 0)
        fewer = 0 < len(drawn) < _WORTH_DROPPING * len(objective.weight)
        return objective.take(drawn) if fewer else objective

    return of_cells


def resampled(
    problem: Problem, fit_result: FitResult, times: int, rng: np.random.Generator
) -> list[Array]:
    """Refit on resamples of clusters, and return the estimates of those that have finite ones."""
    observations = problem.observations
    sample = fit_result.covariance.clusters or observations.sample
    if sample is None:
        if (observations.units != 1).any():
            raise ValueError("Counts cannot be resampled by row. Fit one row per woman.")
        women = observations.women
        sample = Sample.clustered(np.arange(len(observations)) if women is None else women)
    if np.ptp(sample.psu) == 0:
        raise ValueError("The rows lie in one PSU, so there is nothing to resample.")
    estimates, objective = [], _objectives(problem, sample.psu)
    for _ in range(times):
        solution = objective(sample.resample_psus(rng)).maximise(fit_result.params[None])
        lost = runaway(problem.design, solution)[0] & ~fit_result.boundary
        if solution.converged[0] and not lost.any():
            estimates.append(solution.params[0])
    if failed := times - len(estimates):
        warn(Message("fit.failed_resamples", n=failed))
    return estimates
