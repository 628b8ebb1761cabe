"""All that prediction needs, and tables of quantities by covariate pattern."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.core.groups import ratio
from ctglm.core.tables import pattern_coordinates, storable
from ctglm.core.types import Array, NewData
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.formula import Covariates, Formula
from ctglm.models.formulas.random import Effect
from ctglm.models.inference.delta import (
    IDENTITY,
    Link,
    Matrix,
    Quantity,
    chain,
    interval,
    predictors,
)
from ctglm.models.inference.freedom import Freedom, Reference

PATTERNS_AT_ONCE = 5_000

# For some covariates, each quantity on the scale of its interval, and the way back from there.
Quantities = Callable[[Covariates], Mapping[str, tuple[Quantity, Link]]]
# The same, for functions of each row's own linear predictors.
Functions = Mapping[str, tuple[Callable[[list[Array]], Array], Link]]


@dataclass(frozen=True)
class Patterns:
    """Rows of covariates, as users know them and as the formula does."""

    table: pd.DataFrame
    covariates: Covariates

    @classmethod
    def new(cls, formula: Formula, data: NewData) -> "Patterns":
        """Read new data."""
        frame = new_frame(formula, data, {})
        covariates = formula.apply(frame)
        return cls(covariates.table().set_axis(frame.index), covariates)


@dataclass(frozen=True)
class Shifts:
    """Random effects over (place, node), and the weights by which nodes are averaged.

    With ``loadings``, Jacobians are in independent factors, on which the parameters have those.
    """

    effects: Mapping[Effect, Quantity]
    weights: Array
    loadings: sparse.csr_array | None = None


@dataclass(frozen=True)
class Estimate:
    """A formula's parameters, with their covariance and degrees of freedom."""

    formula: Formula
    params: Array
    covariance: Matrix
    freedom: Freedom
    shifts: Shifts | None = None

    @property
    def reference(self) -> Reference:
        """The law of each parameter over its error."""
        return self.freedom.each(sparse.csr_array(sparse.identity(len(self.params))))

    def values(self, covariates: Covariates) -> list[Array]:
        """Return each linear predictor in each row."""
        return covariates.design().predictors(self.params[None])

    def predictors(self, covariates: Covariates) -> list[Quantity]:
        """Return the same with their Jacobians, and with the random effects of each row's place."""
        eta, shifts = predictors(covariates.design(), self.params), self.shifts
        if shifts is None or covariates.place is None:
            return eta
        if shifts.loadings is not None:
            eta = [Quantity(x.value, x.jacobian @ shifts.loadings) for x in eta]
        slopes = covariates.slopes(list(shifts.effects), np.arange(covariates.n))
        for (effect, shift), slope in zip(shifts.effects.items(), slopes, strict=True):
            own, fixed = shift.take(covariates.place), eta[effect.part]
            jacobian = sparse.csr_array(
                fixed.jacobian + own.jacobian.multiply(np.reshape(slope, (-1, 1)))
            )
            eta[effect.part] = Quantity(fixed.value + own.value * slope, jacobian)
        return eta

    def averaging(self, quantities: Quantities) -> Quantities:
        """Return the quantities as means over the nodes of the random effects, if there are any."""
        if (shifts := self.shifts) is None:
            return quantities
        nodes = len(shifts.weights)

        def means(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            row, node = np.divmod(np.arange(covariates.n * nodes), nodes)
            place = node + (0 if covariates.place is None else covariates.place[row] * nodes)
            found = dict(quantities(replace(covariates.take(row), place=place)))
            for name, (x, link) in found.items() if nodes > 1 else ():
                each = sparse.kron(shifts.weights[None], sparse.identity(x.value.size // len(row)))
                weights = sparse.kron(sparse.identity(covariates.n), each)
                found[name] = (
                    x.through(link).combined(weights, (covariates.n, *x.value.shape[1:])).back(link)
                )
            return found

        return means

    def rowwise(self, functions: Functions) -> Quantities:
        """Return quantities that are functions of each row's own predictors."""

        def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            eta = self.predictors(covariates)
            return {name: (chain(f, eta), link) for name, (f, link) in functions.items()}

        return quantities

    def interval(self, name: str, quantity: Quantity, link: Link, alpha: float) -> dict[str, Array]:
        """Return a quantity with its error and bounds."""
        law = self.freedom.each(quantity.jacobian)
        return interval(name, quantity, link, self.covariance, law, alpha)

    def tested(self, name: str, quantity: Quantity, alpha: float) -> dict[str, Array]:
        """Return a difference with its error and bounds, and the p-value of its being 0."""
        found = self.interval(name, quantity, IDENTITY, alpha)
        statistic = ratio(found[name], found[f"{name}_se"])
        return found | {f"{name}_pvalue": self.freedom.each(quantity.jacobian).pvalues(statistic)}

    def table(self, quantities: Quantities, patterns: Patterns, alpha: float) -> pd.DataFrame:
        """Return the patterns, with each quantity's value, error and bounds beside them."""
        values = self._intervals(quantities, patterns.covariates, alpha)
        clashes = {name: f"{name}_covariate" for name in values}
        return patterns.table.rename(columns=clashes).assign(**values)

    def curves(
        self, quantities: Quantities, patterns: Patterns, alpha: float, ages: Mapping[str, object]
    ) -> xr.Dataset:
        """Return the same for quantities over age or the like, given that dimension first."""
        values = self._intervals(quantities, patterns.covariates, alpha)
        dims = "pattern", next(iter(ages))
        variables = {name: (dims, value) for name, value in values.items()}
        return storable(
            xr.Dataset(variables, {**pattern_coordinates(patterns.table, [*values, *ages]), **ages})
        )

    def _intervals(
        self, quantities: Quantities, covariates: Covariates, alpha: float
    ) -> dict[str, Array]:
        parts = []
        for rows in np.array_split(np.arange(covariates.n), 1 + covariates.n // PATTERNS_AT_ONCE):
            part: dict[str, Array] = {}
            for name, (quantity, link) in self.averaging(quantities)(covariates.take(rows)).items():
                part |= self.interval(name, quantity, link, alpha)
            parts.append(part)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
