"""Observations and their likelihood, ready to be maximised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Generic, TypeVar

import numpy as np

from ctglm.core.types import Array, Numbers
from ctglm.models.engine.cells import Cells
from ctglm.models.engine.likelihood import L, Objective
from ctglm.models.engine.observations import Observations
from ctglm.models.formulas.design import Design, SecondDerivatives

# A model's own record of each row, from which it makes its likelihood.
V = TypeVar("V")


@dataclass(frozen=True)
class Problem(Generic[V, L]):
    """The rows of a fit and the cells that they merge into, with the likelihood of each."""

    observations: Observations
    values: V  # the model's record of each row, such as its births and exposure
    rows: L  # the likelihood of each row
    weight: Array | None  # of each row
    cells: Cells
    objective: Objective[L]

    @classmethod
    def of(
        cls, observations: Observations, values: V, rows: L, groups: Sequence[Array] = ()
    ) -> "Problem[V, L]":
        """Merge rows into cells, but never across ``groups`` or those of random effects."""
        groups = [*groups, *(grouping.codes for grouping in observations.groupings.terms)]
        cells = Cells.merge(observations.covariates, rows.keys(), groups)
        design, weight = observations.covariates.design(cells.example), observations.weight
        return cls(observations, values, rows, weight, cells, _weigh(rows, cells, design, weight))

    def split(self, *codes: Array) -> tuple["Problem[V, L]", Array]:
        """Return the problem with no cell across the rows' codes, and each new cell's old one."""
        finer = self.of(self.observations, self.values, self.rows, [self.cells.of_row, *codes])
        return finer, self.cells.of_row[finer.cells.example]

    def reweighted(self, factor: Array) -> "Problem[V, L]":
        """Return the same problem, with each row's weight multiplied."""
        weight = self.weighted(factor)
        return replace(
            self, weight=weight, objective=_weigh(self.rows, self.cells, self.design, weight)
        )

    @property
    def likelihood(self) -> L:
        """The likelihood of the cells."""
        return self.objective.likelihood

    @property
    def design(self) -> Design:
        """The design matrices of the cells."""
        return self.objective.design

    @property
    def names(self) -> list[str]:
        """The names of the fixed parameters."""
        return self.observations.covariates.formula.names

    @cached_property
    def gram(self) -> Array:
        """The cross-product of each part's design over the cells."""
        ones = np.ones(len(self.cells))
        return self.design.hessian({(k, k): ones for k in range(len(self.design.blocks))})[0]

    @cached_property
    def constant(self) -> float:
        """The part of the log-likelihood that no parameter touches."""
        return float(np.sum(self.weighted(self.rows.constant())))

    def weighted(self, values: Numbers) -> Array:
        """Multiply a value of each row by its weight."""
        return np.asarray(values if self.weight is None else values * self.weight)

    def predictors(self, params: Array) -> list[Array]:
        """Return each linear predictor in each cell."""
        return self.design.predictors(params[None])

    def start(self) -> Array:
        """Return the parameters that bring each predictor nearest to its starting value."""
        given = list(self.likelihood.start(self.objective.weight))
        targets = (given + [0.0] * len(self.design.blocks))[: len(self.design.blocks)]
        moments = self.design.gradient([np.full(len(self.cells), x) for x in targets])[0]
        return np.linalg.solve(self.gram, moments)

    def loglike(self, params: Array) -> float:
        """Return the weighted log-likelihood."""
        value = self.likelihood.terms(self.predictors(params)).value
        return float(value @ self.objective.weight) + self.constant

    def row_values(self, eta: list[Array]) -> Array:
        """Return each row's weighted log-likelihood, given the cells' predictors."""
        values = self.rows.row_terms(self.likelihood, eta, self.cells.of_row)[0]
        return self.weighted(values + self.rows.constant())

    def row_scores(self, eta: list[Array]) -> list[Array]:
        """Return each row's weighted derivative in each predictor."""
        slopes = self.rows.row_terms(self.likelihood, eta, self.cells.of_row)[1]
        return [self.weighted(slope) for slope in slopes]

    def score_totals(self, eta: list[Array], unit: Array, units: int) -> Array:
        """Return the scores in the parameters, summed by each row's unit."""
        return self.design.unit_totals(self.row_scores(eta), self.cells.of_row, unit, units)

    def outer_product(self, params: Array) -> Array:
        """Return the sum, over independent observations, of each one's score times itself."""
        return self.design.hessian(self._score_products(self.predictors(params)))[0]

    def _score_products(self, eta: list[Array]) -> SecondDerivatives:
        pairs = list(combinations_with_replacement(range(len(eta)), 2))
        units, outcomes = self.observations.units, self.likelihood.outcomes()
        if not outcomes:
            scores = self.row_scores(eta)
            return {(j, k): self.cells.total(scores[j] * scores[k] / units) for j, k in pairs}
        squares = self.cells.total(self.weighted(1.0) ** 2 / units)
        slopes = [(share, outcome.terms(eta).first) for share, outcome in outcomes]
        return {
            (j, k): squares * np.sum([p * s[j] * s[k] for p, s in slopes], axis=0) for j, k in pairs
        }


def _weigh(rows: L, cells: Cells, design: Design, weight: Array | None) -> Objective[L]:
    totals = cells.total(weight)
    return Objective(rows.merged(cells, weight, totals), design, totals)
