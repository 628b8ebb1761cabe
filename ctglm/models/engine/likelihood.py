"""A model's mathematics, in its linear predictors, and the chain rule to its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from ctglm.core.types import Array, Numbers, Selection
from ctglm.models.engine.cells import Cells
from ctglm.models.engine.newton import LONG_STEP, MAX_ITERATIONS, Solution, maximise
from ctglm.models.formulas.design import Design, SecondDerivatives


class Terms(NamedTuple):
    """Each row's log-likelihood, and its derivatives in the linear predictors.

    `Likelihood.terms` returns this.

    Parameters
    ----------
    value : ndarray
        The log-likelihood of each row.
    first : list of ndarray
        Its derivative in each predictor.
    second : dict
        Its second derivatives, by pair of predictors ``(j, k)`` with j <= k. A pair that is left
        out is 0.

    Examples
    --------
    These are the terms of a Poisson model with one predictor, for two rows.

    >>> import numpy as np
    >>> from ctglm.extend import Terms
    >>> births, mean = np.array([0.0, 3.0]), np.array([0.5, 2.0])
    >>> terms = Terms(births * np.log(mean) - mean, [births - mean], {(0, 0): -mean})
    >>> terms.first[0].tolist()
    [-0.5, 1.0]
    """

    value: Array
    first: list[Array]
    second: SecondDerivatives


@dataclass(frozen=True)
class Likelihood:
    """The data of some rows, and their log-likelihood.

    Write a subclass that is a frozen dataclass, and give it a method `terms`. Each of its fields
    is an array with one value for each row. A fit merges the rows that agree in all fields and
    covariates, and it works on large data in parts. So a row's terms must depend on that row alone.

    See Also
    --------
    ctglm.extend.FormulaModel : Fits your likelihood, from a formula and a table.

    Examples
    --------
    This is a Poisson likelihood. The last line gives each row's value at a birth rate of 0.25.

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> from ctglm.extend import Likelihood, Terms
    >>> @dataclass(frozen=True)
    ... class Births(Likelihood):
    ...     response: np.ndarray
    ...     exposure: np.ndarray
    ...
    ...     def terms(self, eta):
    ...         y, mu = self.response, self.exposure * np.exp(eta[0])
    ...         return Terms(y * np.log(mu) - mu, [y - mu], {(0, 0): -mu})
    >>> rows = Births(response=np.array([0.0, 3.0]), exposure=np.array([2.0, 10.0]))
    >>> rows.terms([np.log([0.25, 0.25])]).value.round(3).tolist()
    [-0.5, 0.249]
    """

    def terms(self, eta: list[Array]) -> Terms:
        """Return each row's log-likelihood and its derivatives, given the linear predictors.

        Every subclass must have this method.

        Parameters
        ----------
        eta : list of ndarray
            The linear predictors. There is one array for each part of the formula.

        Returns
        -------
        Terms
            The log-likelihood of each row, without its weight, and its derivatives.

        Examples
        --------
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> from ctglm.extend import Likelihood, Terms
        >>> @dataclass(frozen=True)
        ... class Births(Likelihood):
        ...     response: np.ndarray
        ...     exposure: np.ndarray
        ...
        ...     def terms(self, eta):
        ...         y, mu = self.response, self.exposure * np.exp(eta[0])
        ...         return Terms(y * np.log(mu) - mu, [y - mu], {(0, 0): -mu})
        >>> rows = Births(response=np.array([0.0, 3.0]), exposure=np.array([2.0, 10.0]))
        >>> rows.terms([np.log([0.25, 0.25])]).first[0].round(3).tolist()
        [-0.5, 0.5]
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method terms(self, eta).")

    def mean(self, eta: list[Array]) -> Array:
        """Return each row's prediction.

        Write this method if you want to use ``predict``. It cannot use the field ``response``,
        which is NaN in new data.

        Parameters
        ----------
        eta : list of ndarray
            The linear predictors. There is one array for each part of the formula.

        Returns
        -------
        ndarray
            The expected response of each row.

        Examples
        --------
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> from ctglm.extend import Likelihood
        >>> @dataclass(frozen=True)
        ... class Births(Likelihood):
        ...     response: np.ndarray
        ...     exposure: np.ndarray
        ...
        ...     def mean(self, eta):
        ...         return self.exposure * np.exp(eta[0])
        >>> rows = Births(response=np.array([0.0, 3.0]), exposure=np.array([2.0, 10.0]))
        >>> rows.mean([np.log([0.25, 0.25])]).round(3).tolist()
        [0.5, 2.5]
        """
        raise NotImplementedError(f"To predict, {type(self).__name__} needs mean(self, eta).")

    def start(self, weight: Array) -> Sequence[float]:
        """Return the values from which the fit starts its search.

        Write this method only if 0 is a bad start for a linear predictor.

        Parameters
        ----------
        weight : ndarray
            The weight of each row.

        Returns
        -------
        sequence of float
            One value for each linear predictor. Those that you leave out start from 0.

        Examples
        --------
        This starts from the logarithm of the overall birth rate.

        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> from ctglm.extend import Likelihood
        >>> @dataclass(frozen=True)
        ... class Births(Likelihood):
        ...     response: np.ndarray
        ...     exposure: np.ndarray
        ...
        ...     def start(self, weight):
        ...         return [np.log(weight @ self.response / (weight @ self.exposure))]
        >>> rows = Births(response=np.array([0.0, 3.0]), exposure=np.array([2.0, 10.0]))
        >>> np.exp(rows.start(np.ones(2))).round(3).tolist()
        [0.25]
        """
        return []


@dataclass(frozen=True)
class RowData:
    """A record in which each array, and each record of this kind, has one entry for each row."""

    def take(self, rows: Selection) -> Self:
        """Return some of the rows."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {k: x[rows] for k, x in values.items() if isinstance(x, np.ndarray)}
        records = {k: x.take(rows) for k, x in values.items() if isinstance(x, RowData)}
        return replace(self, **arrays, **records)


@dataclass(frozen=True)
class Mergeable(Likelihood, RowData):
    """How the engine merges, splits and maximises a likelihood; a model may know a better way."""

    def keys(self) -> list[Array]:
        """Return arrays that are all equal in rows that can share a cell."""
        values = (getattr(self, field.name) for field in fields(self))
        return [x for x in values if isinstance(x, np.ndarray)]

    def merged(self, cells: Cells, weight: Array | None, totals: Array) -> Self:
        """Return the likelihood of one unit of each cell's weight, given those ``totals``."""
        return self.take(cells.example)

    def constant(self) -> Numbers:
        """Return the part of each row's log-likelihood that `terms` leaves out."""
        return 0.0

    def row_terms(self, merged: Self, eta: list[Array], cell: Array) -> tuple[Array, list[Array]]:
        """Return each row's value and first derivatives, given its cell and the cells' ``eta``."""
        terms = merged.terms(eta)
        return terms.value[cell], [slope[cell] for slope in terms.first]

    def for_patterns(self, pattern: Array, weight: Array) -> Callable[[list[Array]], Terms]:
        """Return weighted `terms` for patterns: sets of rows that have the same predictors."""

        def terms(eta: list[Array]) -> Terms:
            value, first, second = self.terms([x.take(pattern) for x in eta])
            sums = [np.bincount(pattern, weight * x) for x in (value, *first, *second.values())]
            return Terms(
                sums[0],
                sums[1 : 1 + len(first)],
                dict(zip(second, sums[1 + len(first) :], strict=True)),
            )

        return terms

    def for_resamples(
        self, pattern: Array, psu: Array, weight: Array
    ) -> Callable[[Array], "PatternTotals"] | None:
        """Return a way from a factor for each PSU's weight to `for_patterns`, if one is quick."""
        return None

    def outcomes(self) -> list[tuple[Array, Self]]:
        """Return the share of each cell that has each outcome, if its observations differ."""
        return []

    def maximise(
        self, objective: "Objective[Self]", start: Array, options: "OptimiserOptions"
    ) -> Solution:
        """Find the maximum."""
        return objective.newton(start, options)


L = TypeVar("L", bound=Mergeable)


@dataclass(frozen=True)
class PatternTotals(Mergeable):
    """The likelihood of covariate patterns, as `Mergeable.for_patterns` gives it."""

    of_patterns: Callable[[list[Array]], Terms]

    def terms(self, eta: list[Array]) -> Terms:
        """Return each pattern's weighted log-likelihood and its derivatives."""
        return self.of_patterns(eta)

    def objective(self, design: Design) -> "Objective[Self]":
        """Return the function to maximise, given a design with one row for each pattern."""
        return Objective(self, design, np.ones(len(design.group)))


@dataclass(frozen=True)
class OptimiserOptions:
    """How to look for a maximum; ``watch`` is shown the parameters after each step."""

    maxiter: int = MAX_ITERATIONS
    free: Array | None = None
    watch: Callable[[Array], object] | None = None


@dataclass(frozen=True)
class Objective(Generic[L]):
    """The weighted log-likelihood of some cells, as a function of the parameters."""

    likelihood: L
    design: Design
    weight: Array

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        """Return the value, gradient and Hessian of each problem."""
        design, weight = self.design, self.weight
        value, first, second = self.likelihood.terms(design.predictors(params))
        if self._weighted:
            value, first = weight * value, [weight * slope for slope in first]
            second = {pair: weight * curve for pair, curve in second.items()}
        return design.total(value), design.gradient(first), design.hessian(second)

    def take(self, cells: Array) -> "Objective[L]":
        """Return the log-likelihood of some of the cells."""
        return Objective(self.likelihood.take(cells), self.design.take(cells), self.weight[cells])

    @cached_property
    def _weighted(self) -> bool:
        return bool((self.weight != 1).any())

    @cached_property
    def _stretches(self) -> list["Objective[L]"]:
        return [
            Objective(self.likelihood.take(span), design, self.weight[span])
            for span, design in self.design.stretches
        ] or [self]

    def newton(self, start: Array, options: OptimiserOptions) -> Solution:
        """Maximise from ``start`` by Newton's method."""
        costly, scales = len(self._stretches) > 1, self.design.scales()

        def evaluate(params: Array) -> tuple[Array, Array, Array]:
            value, gradient, hessian = self._stretches[0].evaluate(params)
            for stretch in self._stretches[1:]:
                more = stretch.evaluate(params)
                value, gradient, hessian = value + more[0], gradient + more[1], hessian + more[2]
            return value, gradient, hessian

        def reach(step: Array) -> Array:
            # An upper bound will do for a short step, and it needs no pass over the cells.
            if costly and (bound := np.abs(step) @ scales)[0] < LONG_STEP:
                return np.asarray(bound)
            return np.max([stretch.design.reach(step) for stretch in self._stretches], axis=0)

        return maximise(
            evaluate,
            start,
            free=options.free,
            reach=reach,
            maxiter=options.maxiter,
            watch=options.watch,
            costly=costly,
        )

    def maximise(self, start: Array, options: OptimiserOptions | None = None) -> Solution:
        """Find the maximum, in the likelihood's own way."""
        return self.likelihood.maximise(self, start, options or OptimiserOptions())
