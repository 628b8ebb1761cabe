"""How well each design predicts births that it was not fitted to: cross-validation by PSU.

The PSUs are dealt to ten folds. A design is fitted to nine folds, and scored on the rows of the
tenth by the weighted Poisson log-likelihood (Stone 1974). Whole PSUs are held out, because women of
one PSU are alike. The difference between two designs is a total over PSUs, so its error is the
design's linearised one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.types import Array
from ctglm.estimates.sample import Domains, Sample
from ctglm.models.coale_trussell.diagnostics.age_cells import AgeCells, is_grouped
from ctglm.models.coale_trussell.least_squares import Points
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.engine.identification import runaway

FOLDS, _SEED = 10, 0
# From each row's share in a fit, which is 0 or 1, to the parameters; None if there are none.
Estimator = Callable[[Array], Array | None]


@dataclass(frozen=True)
class Folds:
    """The PSUs of some rows, and the fold of each row."""

    domains: Domains
    of_row: Array

    @classmethod
    def of(cls, problem: RateProblem) -> "Folds | None":
        """Deal the PSUs, or else the women, or else the rows; None for a table, which has none."""
        observations = problem.observations
        if is_grouped(problem) or observations.estimated:
            return None
        women = np.arange(len(observations)) if observations.women is None else observations.women
        domains = Domains(observations.sample or Sample.clustered(women))
        if domains.units < 2:
            return None
        # Sorted by their own labels, the PSUs get the same folds in any order of the rows.
        sample = domains.sample
        keys = {"stratum": np.asarray(sample.strata)[domains.stratum].astype(str)}
        if sample.labels is not None:
            keys["psu"] = np.asarray(sample.labels)[domains.psu].astype(str)
        order = pd.DataFrame(keys).sort_values(list(keys), kind="stable").index
        fold = np.empty(domains.units, dtype=int)
        fold[order] = np.random.default_rng(_SEED).permutation(domains.units) % FOLDS
        return cls(domains, fold[domains.unit])

    def scores(self, poisson: RateProblem, estimator: Estimator) -> Array | None:
        """Return each PSU's held-out log-likelihood; None if a fold leaves no estimate."""
        values = np.empty(len(self.of_row))
        for fold in np.unique(self.of_row):
            held = self.of_row == fold
            params = estimator(1.0 * ~held)
            if params is None:
                return None
            eta = poisson.predictors(params[: poisson.design.width])
            values[held] = poisson.row_values(eta)[held]
        return np.bincount(self.domains.unit, values)

    def against_best(self, scores: Sequence[Array | None]) -> tuple[Array, Array]:
        """Return each design's total less the best one's, and the standard error of that."""
        nothing = np.full(self.domains.units, np.nan)
        by_psu = np.column_stack([nothing if x is None else x for x in scores])
        best = np.argmax(np.nan_to_num(by_psu.sum(axis=0), nan=-np.inf))
        # Two methods may give one fit, as where alpha is 0. They then differ only by rounding.
        differences = np.round(by_psu - by_psu[:, [best]], 7) + 0.0
        variance = np.diag(self.domains.covariance(differences)[0])
        return differences.sum(axis=0), np.sqrt(variance.clip(0))


def by_likelihood(fit: CoaleTrussellResults) -> Estimator:
    """Return the way to fit a Poisson or negative binomial model again, from its estimates."""
    problem, start = fit.model.problem, fit.fit_result.params
    # A level with no births at all has no finite estimate, but it predicts none, as it should.
    infinite = fit.fit_result.boundary & ~fit.model.spec.on_boundary(start)

    def estimate(share: Array) -> Array | None:
        solution = problem.reweighted(share).objective.maximise(start[None])
        lost = runaway(problem.design, solution)[0] & ~infinite
        return solution.params[0] if solution.converged[0] and not lost.any() else None

    return estimate


def by_least_squares(fit: CoaleTrussellResults) -> Estimator:
    """Return the same for the classical method."""
    spec, problem = fit.model.spec, fit.model.problem
    cells = AgeCells.of(problem, spec.ages)

    def estimate(share: Array) -> Array | None:
        training = replace(problem, weight=problem.weighted(share))
        points = Points.of(spec, replace(cells, problem=training))
        params, _, rank, _ = np.linalg.lstsq(points.x, points.y, rcond=None)
        return params if rank == len(params) else None

    return estimate
