"""Maximising a problem, and all that a fit knows once that is done."""

from dataclasses import dataclass

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ctglm.core.checks import BoundaryWarning, DataWarning, count, warn
from ctglm.core.records import stored
from ctglm.core.types import Array, Caution
from ctglm.core.variance import Sample
from ctglm.models.engine.identification import named, runaway
from ctglm.models.engine.likelihood import Search
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.covariance import Covariance, Request, covariance

# With fewer clusters than this, normal theory would make intervals too short.
MANY_CLUSTERS = 100


@stored("Outcome")
@dataclass(frozen=True)
class Outcome:
    """Where a fit ended, how sure that is, and what it warned of."""

    params: Array
    boundary: Array
    inverse: Array  # of the observed information
    covariance: Covariance
    use_t: bool
    converged: bool
    iterations: int
    notes: list[str]


def fit(
    spec: Spec, problem: Problem, start: Array, search: Search, request: Request, use_t: bool | None
) -> Outcome:
    """Maximise the likelihood, work out the errors, and raise every warning."""
    solution = problem.objective.maximise(start[None], search)
    params, inverse = solution.params[0], solution.inverse[0]
    infinite = runaway(problem.design, solution)[0]
    cautions = spec.cautions(problem, params, request.kind)
    if not solution.converged[0]:
        message = (
            f"The fit did not converge in {count(solution.iterations, 'iteration')}, so these "
            "are not estimates. Raise maxiter, simplify the formula or give start_params."
        )
        cautions.append(Caution(message, ConvergenceWarning))
    if infinite.any():
        message = spec.explain(problem, named(problem.names, infinite))
        cautions.append(Caution(message, BoundaryWarning))
    errors, doubts = covariance(problem, params, inverse, infinite, request)
    cautions += [Caution(message, DataWarning) for message in doubts]
    for caution in cautions:
        warn(*caution)
    if use_t is None:
        few = errors.df is not None and (errors.df < MANY_CLUSTERS or bool(errors.thin))
        use_t = errors.kind == "survey" or few
    boundary, notes = infinite | spec.on_boundary(params), [c.message for c in cautions]
    converged = bool(solution.converged[0])
    return Outcome(params, boundary, inverse, errors, use_t, converged, solution.iterations, notes)


def resampled(
    problem: Problem, outcome: Outcome, times: int, rng: np.random.Generator
) -> list[Array]:
    """Refit on resamples of clusters, and return the estimates of those that have finite ones."""
    observations = problem.observations
    sample = outcome.covariance.clusters or observations.sample
    if sample is None:
        if (observations.units != 1).any():
            raise ValueError("Counts cannot be resampled by row. Fit one row per woman.")
        women = observations.women
        sample = Sample.clustered(np.arange(len(observations)) if women is None else women)
    if np.ptp(sample.psu) == 0:
        raise ValueError("The rows lie in one PSU, so there is nothing to resample.")
    estimates = []
    for _ in range(times):
        solution = problem.reweighted(sample.resample(rng)).objective.maximise(outcome.params[None])
        lost = runaway(problem.design, solution)[0] & ~outcome.boundary
        if solution.converged[0] and not lost.any():
            estimates.append(solution.params[0])
    if failed := times - len(estimates):
        warn(f"{count(failed, 'resample')} had no finite estimate and were left out.")
    return estimates
