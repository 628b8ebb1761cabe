"""Maximising a likelihood with no random effects, and the steps that close every fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ctglm.core.messages import Message, warn_and_note
from ctglm.core.records import stored
from ctglm.core.types import Array, Options
from ctglm.models.engine.identification import named, runaway
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.covariance import Covariance, CovarianceOptions, covariance

# With fewer clusters than this, normal theory would make intervals too short.
MANY_CLUSTERS = 100


@stored("Outcome")
@dataclass(frozen=True)
class FitResult:
    """A fit's estimates, their covariance and its warnings."""

    params: Array
    boundary: Array
    inverse: Array  # of the observed information
    covariance: Covariance
    use_t: bool
    converged: bool
    iterations: int
    notes: list[str]


class Maximum(NamedTuple):
    """Where an optimiser stopped; ``infinite`` flags the fixed effects with no finite estimate."""

    params: Array
    inverse: Array
    infinite: Array
    converged: bool
    iterations: int


def conclude(
    spec: Spec,
    problem: Problem,
    maximum: Maximum,
    errors: Covariance,
    warnings: Sequence[Message],
    use_t: bool | None,
    remedy: str = "fit.remedy",
) -> FitResult:
    """Raise every warning, flag the boundaries, and choose t or the normal distribution."""
    params, inverse, infinite, converged, iterations = maximum
    fixed = params[: len(infinite)]
    messages = spec.diagnostics(problem, fixed, errors.kind)
    if not converged:
        messages.append(Message("convergence.fit", n=iterations, remedy=Message(remedy)))
    if infinite.any():
        messages.append(spec.explain(problem, named(problem.names, infinite)))
    warn_and_note(notes := list[str](), *messages, *warnings)
    if use_t is None:
        few = errors.df is not None and (errors.df < MANY_CLUSTERS or bool(errors.sparse_levels))
        use_t = errors.kind == "survey" or few
    boundary = infinite | spec.on_boundary(fixed)
    return FitResult(params, boundary, inverse, errors, use_t, converged, iterations, notes)


class Fitted(NamedTuple):
    """A fit's result, what else it has worked out, and the parameters that it started from."""

    result: FitResult
    kept: Options
    start: Array


@dataclass(frozen=True)
class SingleLevel:
    """A problem whose rows are independent, given their covariates. See also `Multilevel`."""

    spec: Spec
    problem: Problem

    def loglike(self, params: Array) -> float:
        """Return the log-likelihood."""
        return self.problem.loglike(params)

    def cell_predictors(self, params: Array) -> list[Array]:
        """Return each linear predictor in each cell."""
        return self.problem.predictors(params)

    def check_method(self, method: str) -> None:
        """Accept any of statsmodels' optimisers, since every derivative is known."""

    def fit(
        self,
        start: Array | None,
        options: OptimiserOptions,
        errors: CovarianceOptions,
        use_t: bool | None,
    ) -> Fitted:
        """Maximise the likelihood by Newton's method, and work out the errors."""
        problem = self.problem
        start = problem.start() if start is None else start
        solution = problem.objective.maximise(start[None], options)
        params, inverse = solution.params[0], solution.inverse[0]
        infinite = runaway(problem.design, solution)[0]
        maximum = Maximum(
            params, inverse, infinite, bool(solution.converged[0]), solution.iterations
        )
        matrix, warnings = covariance(problem, params, inverse, infinite, errors)
        return Fitted(conclude(self.spec, problem, maximum, matrix, warnings, use_t), {}, start)
