"""Refitting a model on resamples of its PSUs, clusters, women or rows."""

import numpy as np

from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.estimates.sample import Sample
from ctglm.models.engine.identification import runaway
from ctglm.models.engine.problem import Problem
from ctglm.models.inference.fit_result import FitResult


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
    estimates = []
    for _ in range(times):
        solution = problem.reweighted(sample.resample(rng)).objective.maximise(
            fit_result.params[None]
        )
        lost = runaway(problem.design, solution)[0] & ~fit_result.boundary
        if solution.converged[0] and not lost.any():
            estimates.append(solution.params[0])
    if failed := times - len(estimates):
        warn(Message("fit.failed_resamples", n=failed))
    return estimates
