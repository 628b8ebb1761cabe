"""How a fit's coefficients follow its data, which the errors of a check must allow for.

To first order, the coefficients move by H^-1 U, for the information H and the score U. Random
effects count as coefficients here, and H then includes the precision of their distribution
(Henderson 1975).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ctglm.core.groups import distinct
from ctglm.core.types import Array
from ctglm.estimates.delta import scaled_rows
from ctglm.models.engine.likelihood import Terms
from ctglm.models.engine.newton import Solution
from ctglm.models.engine.problem import Problem
from ctglm.models.formulas.design import SeparateDesign
from ctglm.models.inference.fit_result import FitResult
from ctglm.models.multilevel.fitting import Multilevel
from ctglm.models.multilevel.laplace import Laplace

# This share of the diagonal keeps H invertible where a coefficient is on its way to infinity.
_RIDGE = 1e-10
_MOST_STEPS, _SMALL_GAIN = 10, 0.01


@dataclass(frozen=True)
class Estimation:
    """A fit's predictors in each cell, and the equations that its coefficients solve."""

    problem: Problem  # with the weights of the score
    eta: list[Array]
    # Each predictor's derivatives, as (cell, coefficient). Most checks never need them.
    jacobians: Callable[[], list[sparse.csr_array]]
    solve: Callable[[Array], Array]  # multiplies (coefficient, any) by H^-1
    # The last coefficients are standard normal effects, with these weights.
    effect_weights: Array = field(default_factory=lambda: np.zeros(0))
    # Those of them whose groups lie inside one PSU.
    within_psu: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    # Points about ``eta`` that stand for what is not known of the effects.
    deviations: Sequence[list[Array]] = ()

    @classmethod
    def single_level(cls, problem: Problem, result: FitResult) -> "Estimation":
        """Describe a fit without random effects."""
        eta = problem.predictors(result.params)
        return cls(problem, eta, problem.design.jacobians, result.inverse.__matmul__)

    @classmethod
    def separate(cls, problem: Problem, design: SeparateDesign, solution: Solution) -> "Estimation":
        """Describe fits to several populations, whose coefficients are put end to end."""
        width = design.width

        def jacobians() -> list[sparse.csr_array]:
            result = []
            for x in problem.design.jacobians():
                columns = x.indices + width * np.repeat(design.problem, np.diff(x.indptr))
                shape = x.shape[0], width * design.problems
                result.append(sparse.csr_array((x.data, columns, x.indptr), shape))
            return result

        def solve(values: Array) -> Array:
            blocks = values.reshape(design.problems, width, -1)
            return np.asarray(np.nan_to_num(solution.inverse) @ blocks).reshape(values.shape)

        return cls(problem, design.predictors(solution.params), jacobians, solve)

    @classmethod
    def multilevel(cls, model: Multilevel, result: FitResult) -> "Estimation":
        """Describe a fit with random effects, given what the data say of each group.

        A residual has the mean 0 only if it is averaged over the effects, given the data. Their
        modes alone would do for large groups, but not for small ones. So the effects are taken as
        normal, and are centred where the mean score is 0 (Ormerod and Wand 2012).
        """
        laplace, mode = model.laplace, model.evaluate(result.params).mode
        weight = laplace.structure.weight
        # A dispersion does not move the fitted events, and a step could take it below 0.
        held = result.boundary[: laplace.fixed] | model.spec.on_boundary(np.zeros(laplace.fixed))
        free = sparse.diags(np.append(~held, np.ones(len(weight))))
        x = [sparse.csr_array(jacobian @ free) for jacobian in laplace.jacobians(mode.point)]

        deviations, change = laplace.deviations(mode), np.zeros(x[0].shape[1])
        for _ in range(_MOST_STEPS):
            eta = [values + j @ change for values, j in zip(mode.eta, x, strict=True)]
            terms = [laplace.terms(list(map(np.add, eta, point))) for point in deviations]
            firsts = np.mean([one.first for one in terms], axis=0)
            score = np.sum([j.T @ first for j, first in zip(x, firsts, strict=True)], axis=0)
            score[laplace.fixed :] -= weight * (mode.u + change[laplace.fixed :])
            factorised = linalg.splu(_information(terms, x, np.append(held, weight)))
            step = factorised.solve(score)
            change += step
            if abs(step @ score) < _SMALL_GAIN:
                break
        eta = [
            (values + j @ change)[laplace.pattern] for values, j in zip(mode.eta, x, strict=True)
        ]
        return cls(
            laplace.problem,
            eta,
            lambda: [jacobian[laplace.pattern] for jacobian in x],
            factorised.solve,
            weight,
            _within_psu(laplace),
            [[change[laplace.pattern] for change in point] for point in deviations],
        )


def _information(
    terms: list[Terms], x: list[sparse.csr_array], precision: Array
) -> sparse.csc_matrix:
    """Return the mean H over some points, given the predictors' Jacobians."""
    matrix = sparse.csr_array(sparse.diags(precision))
    for j, k in terms[0].second:
        curve = np.mean([one.second[j, k] for one in terms], axis=0)
        product = x[j].T @ scaled_rows(x[k], -curve)
        matrix = matrix + (product if j == k else product + product.T)
    return sparse.csc_matrix(matrix + sparse.diags(_RIDGE * np.abs(matrix.diagonal())))


def _within_psu(laplace: Laplace) -> Array:
    observations = laplace.problem.observations
    inside = np.zeros(laplace.structure.size, dtype=bool)
    if observations.sample is not None:
        for level in laplace.structure.levels:
            codes = observations.groupings.terms[level.index].codes
            pairs = distinct([codes, observations.sample.psu], len(codes))[1]
            inside[level.span] = len(pairs) == len(level.weight)
    return inside
