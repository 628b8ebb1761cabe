"""All that prediction needs, and tables of quantities by covariate pattern.

Each linear predictor is x'b, plus an offset z'u if there are random effects. A quantity is a
function of a row's predictors, and gets its error by the delta method (`ctglm.estimates.delta`).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.core import limits
from ctglm.core.messages import Message
from ctglm.core.tables import pattern_coordinates, storable
from ctglm.core.types import Array
from ctglm.estimates.delta import Link, Matrix, Quantity, chain, scaled_rows
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.estimates.estimate import ENDINGS, Estimate, Variables, columns_of, result_table, stacked
from ctglm.models.formulas.design import Design
from ctglm.models.formulas.formula import Covariates, Formula
from ctglm.models.formulas.random import Effect
from ctglm.models.inference.degrees_of_freedom import DegreesOfFreedom

_ROWS_AT_ONCE, _DERIVATIVES_AT_ONCE, _USUAL_WIDTH = 5_000, 4_000_000, 20

# For some covariates, each quantity on the scale of its interval, and the way back from there.
Quantities = Callable[[Covariates], Mapping[str, tuple[Quantity, Link]]]
# The same, for functions of each row's own linear predictors.
Functions = Mapping[str, tuple[Callable[[list[Array]], Array], Link]]


def predictors(design: Design, params: Array) -> list[Quantity]:
    """Return each linear predictor in each row of a design."""
    jacobians = design.jacobians()
    for jacobian in jacobians:
        jacobian.resize((jacobian.shape[0], len(params)))
    return list(map(Quantity, design.predictors(params[None]), jacobians))


@dataclass(frozen=True)
class RandomEffectOffset:
    """One random effect at each place. Jacobians may be wide, so they are made on request."""

    value: Array
    jacobian: Callable[[Array], sparse.csr_array]  # of some places


@dataclass(frozen=True)
class RandomEffectOffsets:
    """Random effects over (place, node), and the weights by which nodes are averaged.

    With ``loadings``, Jacobians are in independent factors, on which the parameters have those.
    """

    effects: Mapping[Effect, RandomEffectOffset]
    weights: Array
    loadings: sparse.csr_array | None = None
    shared: int = 1  # the factors that every place depends on


@dataclass(frozen=True)
class ParameterEstimates:
    """A formula's parameters, with their covariance and degrees of freedom."""

    formula: Formula
    params: Array
    covariance: Matrix
    freedom: DegreesOfFreedom
    offsets: RandomEffectOffsets | None = None

    @property
    def reference(self) -> ReferenceDistribution:
        """The distribution of each parameter over its error."""
        if not self.freedom.sparse_levels:
            return ReferenceDistribution(self.freedom.df)
        return self.freedom.each(sparse.csr_array(sparse.identity(len(self.params))))

    @property
    def weights(self) -> Array:
        """Those of the nodes over which random effects are averaged."""
        return np.ones(1) if self.offsets is None else self.offsets.weights

    def stretches(self, n: int, points: int = 1, most: int = _ROWS_AT_ONCE) -> list[Array]:
        """Split rows, each with values at some points, into parts whose Jacobians fit in memory."""
        width = max(1 if self.offsets is None else self.offsets.shared, _USUAL_WIDTH)
        at_once = _DERIVATIVES_AT_ONCE // (width * len(self.weights) * max(points, 1))
        return np.array_split(np.arange(n), -(-n // np.clip(at_once, 1, most)))

    def at_nodes(self, covariates: Covariates) -> Covariates:
        """Return each row once for each node, with its place among the random effects."""
        if (offsets := self.offsets) is None:
            return covariates
        # Effects of particular groups need each row's group, which `patterns` gives.
        assert covariates.place is not None or offsets.loadings is None
        nodes = len(offsets.weights)
        row, node = np.divmod(np.arange(covariates.n * nodes), nodes)
        place = node + (0 if covariates.place is None else covariates.place[row] * nodes)
        return replace(covariates.take(row), place=place)

    def _offsets(
        self, covariates: Covariates
    ) -> Iterator[tuple[int, RandomEffectOffset, Array | float]]:
        """Yield each random effect's part, its values by place, and what it is multiplied by."""
        if self.offsets is not None:
            # Rows that have not passed `at_nodes` would lose their random effects.
            assert covariates.place is not None
            slopes = covariates.slopes(list(self.offsets.effects), np.arange(covariates.n))
            for (effect, offset), slope in zip(self.offsets.effects.items(), slopes, strict=True):
                yield effect.part, offset, slope

    def values(self, covariates: Covariates) -> list[Array]:
        """Return each linear predictor in each row, with the random effects of its place."""
        eta = covariates.design().predictors(self.params[None])
        for part, offset, slope in self._offsets(covariates):
            eta[part] = eta[part] + offset.value[covariates.place] * slope
        return eta

    def predictors(self, covariates: Covariates) -> list[Quantity]:
        """Return the same with their Jacobians."""
        eta = predictors(covariates.design(), self.params)
        if self.offsets is not None and self.offsets.loadings is not None:
            eta = [Quantity(x.value, x.jacobian @ self.offsets.loadings) for x in eta]
        for part, offset, slope in self._offsets(covariates):
            place, fixed = np.asarray(covariates.place), eta[part]
            random = Quantity(offset.value[place], offset.jacobian(place))
            jacobian = sparse.csr_array(fixed.jacobian + scaled_rows(random.jacobian, slope))
            eta[part] = Quantity(fixed.value + random.value * slope, jacobian)
        return eta

    def averaging(self, quantities: Quantities) -> Quantities:
        """Return the quantities as means over the nodes of the random effects, if there are any."""
        if (offsets := self.offsets) is None:
            return quantities
        nodes = len(offsets.weights)

        def means(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            at_nodes = dict(quantities(self.at_nodes(covariates)))
            for name, (x, link) in at_nodes.items() if nodes > 1 else ():
                size = x.value.size // (covariates.n * nodes)
                places = np.arange(x.value.size).reshape(-1, nodes, size).swapaxes(1, 2).ravel()
                starts = np.arange(0, len(places) + 1, nodes)
                each = np.tile(offsets.weights, len(starts) - 1)
                weights = sparse.csr_array((each, places, starts))
                at_nodes[name] = (
                    x.through(link).combined(weights, (covariates.n, *x.value.shape[1:])).back(link)
                )
            return at_nodes

        return means

    def rowwise(self, functions: Functions) -> Quantities:
        """Return quantities that are functions of each row's own predictors."""

        def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            eta = self.predictors(covariates)
            return {name: (chain(f, eta), link) for name, (f, link) in functions.items()}

        return quantities

    def of(self, quantity: Quantity, link: Link, alpha: float) -> Estimate:
        """Return a function of the parameters, with its errors by the delta method."""
        distribution = self.freedom.each(quantity.jacobian)
        return Estimate.by_delta_method(quantity, link, self.covariance, distribution, alpha)

    def notes(self, view: str) -> list[str]:
        """Say whose random effects the results have, if there are any."""
        return [Message(f"multilevel.{view}")] if self.formula.random else []


@dataclass(frozen=True)
class CovariatePatterns:
    """Rows of covariates, as users know them and as the formula does, with their estimate."""

    estimate: ParameterEstimates
    table: pd.DataFrame
    covariates: Covariates
    view: str  # whether the groups are "typical", an "average" or the rows' "own"
    levels: Mapping[int, Array]  # each row's group, under each random term that the rows name

    def mean(self, function: Callable[[list[Array], Array], Array]) -> Array:
        """Return a function of the predictors and of their rows, as a mean over any nodes."""
        weights, n = self.estimate.weights, self.covariates.n
        eta = self.estimate.values(self.estimate.at_nodes(self.covariates))
        values = function(eta, np.repeat(np.arange(n), len(weights)))
        return np.moveaxis(values.reshape(n, len(weights), *values.shape[1:]), 1, -1) @ weights

    def indices(
        self, make: Callable[[ParameterEstimates], Quantities], alpha: float
    ) -> pd.DataFrame:
        """Return the table, with each quantity's value, error and bounds beside it."""
        values = columns_of(self._estimates(make, alpha))
        clashes = {name: f"{name}_covariate" for name in values}
        table = self.table.rename(columns=clashes)
        return pd.concat([table, pd.DataFrame(values, table.index)], axis=1)

    def curves(
        self,
        make: Callable[[ParameterEstimates], Quantities],
        alpha: float,
        ages: Mapping[str, object],
        notes: Sequence[str] | None = None,
    ) -> xr.Dataset:
        """Return the same for quantities over age or the like, given that dimension first."""
        dims: tuple[str, ...] = "pattern", next(iter(ages))
        points = np.size(np.asarray(ages[dims[1]]))
        limits.POINTS.check(
            points * self.covariates.n,
            f"{self.covariates.n:,} patterns at {points:,} values of {dims[1]} make {{}} points",
            "Choose fewer patterns with newdata, or fewer ages.",
        )
        estimates = self._estimates(make, alpha, points)
        taken = [name + end for name in estimates for end in ENDINGS]
        coords = {**pattern_coordinates(self.table, [*taken, *ages]), **ages}
        all_notes = [*(notes or ()), *self.estimate.notes(self.view)]
        variables: Variables = {name: (dims, x) for name, x in estimates.items()}
        return storable(result_table(variables, coords, all_notes or notes))

    def _estimates(
        self, make: Callable[[ParameterEstimates], Quantities], alpha: float, points: int = 1
    ) -> dict[str, Estimate]:
        estimate = self.estimate
        quantities = estimate.averaging(make(estimate))
        parts = [
            {k: estimate.of(*x, alpha) for k, x in quantities(self.covariates.take(rows)).items()}
            for rows in estimate.stretches(self.covariates.n, points)
        ]
        return {name: stacked([part[name] for part in parts]) for name in parts[0]}
