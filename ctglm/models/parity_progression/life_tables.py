"""Birth intervals followed month by month, with their observed and their expected births."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ctglm.core.types import Array
from ctglm.models.checking.product_limit import cumulative, followed
from ctglm.models.parity_progression.likelihood import (
    SPREAD,
    STOP,
    WAIT,
    IntervalLikelihood,
    IntervalProblem,
)
from ctglm.models.parity_progression.waits import LEAD, fecund, log_wait


@dataclass(frozen=True)
class LifeTables:
    """Intervals at risk, and observed and expected births, over (group, month)."""

    intervals: Array  # at risk, unweighted
    at_risk: Array
    observed: Array
    expected: Array

    @classmethod
    def of(
        cls,
        problem: IntervalProblem,
        eta: list[Array],
        groupings: Sequence[tuple[Array, int]],
        months: int | None = None,
    ) -> list["LifeTables"]:
        """Return a table for each grouping, given as each cell's group and the number of groups."""
        rows, weight = problem.likelihood, problem.objective.weight
        intervals = problem.cells.total(problem.observations.units * (problem.weighted(1.0) > 0))
        end = rows.months + rows.closed
        months = int(end.max()) if months is None else months

        expected = [np.zeros((size, months)) for _, size in groupings]
        for month, (cells, hazard) in enumerate(monthly(rows, eta, months)):
            births = weight[cells] * hazard
            for table, (group, size) in zip(expected, groupings, strict=True):
                table[:, month] = np.bincount(group[cells], births, size)

        def by_month(group: Array, size: int, month: Array, values: Array) -> Array:
            codes = group.astype(np.int64) * (months + 1) + np.minimum(month, months)
            return np.bincount(codes, values, size * (months + 1)).reshape(size, -1)[:, :-1]

        def open_in(group: Array, size: int, values: Array) -> Array:
            entered = by_month(group, size, rows.entry, values)
            return np.cumsum(entered - by_month(group, size, end, values), axis=1)

        tables = []
        for (group, size), births in zip(groupings, expected, strict=True):
            counted = open_in(group, size, intervals)
            # Weights that were added and taken away again leave rounding errors.
            at_risk = open_in(group, size, weight) * (counted > 0)
            observed = by_month(group, size, rows.months, weight * rows.closed)
            tables.append(cls(counted, at_risk, observed, births))
        return tables

    def shares(self) -> tuple[Array, Array]:
        """Return the observed and the fitted share with a birth before the end of each month."""
        known = np.where(followed(self.intervals), 1, np.nan)
        observed = cumulative(self.observed, self.at_risk) * known
        return observed, cumulative(self.expected, self.at_risk) * known


def monthly(
    rows: IntervalLikelihood, eta: list[Array], months: int
) -> Iterator[tuple[Array, Array]]:
    """Yield, for each month from 0, the rows that last into it and their hazards while at risk."""
    end = rows.months + rows.closed
    # The longest come first, so the intervals that last into any month are the first rows.
    order = np.argsort(-end, kind="stable")
    lasting = np.searchsorted(-end[order], -np.arange(min(months, end.max())))
    entry = rows.entry[order]
    for month, hazard in enumerate(_hazards(rows.take(order), [x[order] for x in eta], lasting)):
        yield order[: len(hazard)], hazard * (entry[: len(hazard)] <= month)


def _hazards(rows: IntervalLikelihood, eta: list[Array], lasting: Array) -> Iterator[Array]:
    """Yield the hazard in each month from 0, for as many of the first rows as last into it."""
    size, scale = len(rows.months), np.exp(-eta[SPREAD])
    sterility = rows.sterility_at(eta, np.arange(size))
    sterility = np.broadcast_to(np.inf if sterility is None else sterility, size)
    going = special.expit(-eta[STOP]) / fecund(rows.age, sterility)
    survival, reached = np.ones(size), np.zeros(size)
    for month, n in enumerate(lasting):
        if month < LEAD:
            yield np.zeros(n)
            continue
        over = rows.distribution.cdf((log_wait(month + 1) - eta[WAIT][:n]) * scale[:n])
        chance = going[:n] * (over - reached[:n]) * fecund(rows.age[:n] + month / 12, sterility[:n])
        yield chance / survival[:n]
        survival, reached = np.maximum(survival[:n] - chance, np.finfo(float).tiny), over
