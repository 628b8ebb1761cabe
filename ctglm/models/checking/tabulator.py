"""What a model supplies for its check: one tabulation, for both observed and fitted events.

Events are counted in *bins*, which are groups of age or of duration. A *quantity*, such as a rate
or a median, is a function of one level's events in all the bins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ctglm.core.messages import Message
from ctglm.core.types import Ages, Array
from ctglm.models.checking.variables import Variable
from ctglm.models.engine.problem import Problem
from ctglm.presentation.figures.checks import LevelCurves


class Compared(NamedTuple):
    """A quantity's name in the table, and the code of the message that gives both its values."""

    name: str
    message: str
    at: str | float = ""  # the ages or the month that the message names
    # The ages of a rate, of which a fit warns only when rates at those ages are asked for.
    on_request: Ages | None = None


@dataclass(frozen=True)
class Comparison:
    """The quantities at each level of one variable. A value is NaN if the data do not give it."""

    variable: Variable
    quantities: Sequence[Compared]
    observed: Array  # (level, quantity)
    fitted: Array  # (level, quantity)
    limit: Array  # (level, quantity): the difference that is large enough to warn of
    slopes: Array  # (level, quantity, bin): the derivatives in the level's events
    # (level, quantity): that of the observed value under the model, where it is simple to find
    variance: Array | None = None


class EventCounts(NamedTuple):
    """Weighted events, with one entry for each bin in which a cell is at risk."""

    cell: Array
    bin: Array
    observed: Array
    expected: Array
    variance: Array  # of the observed events, under the model


class Gap(NamedTuple):
    """One quantity that a fit misses."""

    comparison: Comparison
    level: int
    quantity: int

    @property
    def variable(self) -> Variable:
        """The covariate, or the whole sample."""
        return self.comparison.variable

    @property
    def compared(self) -> Compared:
        """What was compared."""
        return self.comparison.quantities[self.quantity]

    @property
    def values(self) -> tuple[float, float]:
        """The observed and the fitted value."""
        at = self.level, self.quantity
        return float(self.comparison.observed[at]), float(self.comparison.fitted[at])

    @property
    def size(self) -> float:
        """The difference, as a multiple of the least that is warned of."""
        observed, fitted = self.values
        return float(abs(observed - fitted) / self.comparison.limit[self.level, self.quantity])


@dataclass(frozen=True)
class Tabulator:
    """A fit's cells with their predictors ``eta``, and the model's way to tabulate them."""

    problem: Problem
    eta: list[Array]
    # With random effects, expected events are means over these changes of the predictors.
    deviations: Sequence[list[Array]] = field(default=(), kw_only=True)
    # The errors by which a difference must also exceed its limit.
    margin: ClassVar[float] = 0.0
    # The place of the quantity that a summary shows.
    headline: ClassVar[int] = 0

    def points(self, eta: list[Array]) -> list[list[Array]]:
        """Return the predictors over which expected events are averaged."""
        return [list(map(np.add, eta, point)) for point in self.deviations] or [eta]

    def mean(self, function: Callable[[list[Array]], Array], eta: list[Array]) -> Array:
        """Return the mean of a function over those predictors."""
        values = [function(point) for point in self.points(eta)]
        return values[0] if len(values) == 1 else np.mean(values, axis=0)

    def compare(self, variables: Sequence[Variable]) -> list[Comparison]:
        """Return the observed and the fitted quantities."""
        raise NotImplementedError

    def counts(self, eta: list[Array]) -> EventCounts:
        """Return the events at some predictors. The entries are the same at any predictors."""
        raise NotImplementedError

    def curves(self, variable: Variable) -> LevelCurves:
        """Return what a figure shows of each level."""
        raise NotImplementedError

    def remedies(self, gaps: Sequence[Gap]) -> list[Message]:
        """Say what to try."""
        raise NotImplementedError

    def notes(self, comparisons: Sequence[Comparison]) -> list[Message]:
        """Say what the quantities are."""
        raise NotImplementedError

    @property
    def one_bin_each(self) -> bool:
        """Whether each cell is one count in one bin, so that its variance is known."""
        return False

    def shares(self) -> tuple[Array, Array]:
        """Return each row's share of its cell's observed events, and of its expected ones."""
        problem = self.problem
        share = problem.weighted(np.ones(len(problem.observations)))
        share = share / problem.objective.weight[problem.cells.of_row]
        return share, share


@runtime_checkable
class Checkable(Protocol):
    """The options of a model that has a check."""

    def tabulator(self, problem: Problem, eta: list[Array]) -> Tabulator:
        """Return the model's tabulation."""


def by_level(variable: Variable, cell: Array, bins: Array, size: int, values: Array) -> Array:
    """Sum some entries' values into (level, bin), given that there are ``size`` bins."""
    codes = variable.codes[cell].astype(np.int64) * size + bins
    return np.bincount(codes, values, variable.size * size).reshape(variable.size, size)


def interpolation_weights(x: Array | float, points: Array) -> Array:
    """Return the weight of each point in linear interpolation at ``x``, as (point, *x.shape)."""
    return np.array([np.interp(x, points, unit) for unit in np.eye(len(points))])
