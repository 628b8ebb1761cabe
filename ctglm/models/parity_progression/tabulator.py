"""The check of a parity-progression fit: the share with a next birth by some months."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.spelling import either
from ctglm.core.types import Array
from ctglm.models.checking.product_limit import followed, product_limit
from ctglm.models.checking.remedies import better_formula, missed_covariates
from ctglm.models.checking.tabulator import (
    Compared,
    Comparison,
    EventCounts,
    Gap,
    Tabulator,
)
from ctglm.models.checking.variables import Variable
from ctglm.models.parity_progression.life_tables import LifeTables, monthly
from ctglm.models.parity_progression.likelihood import IntervalProblem
from ctglm.presentation.figures.checks import LevelCurves

MONTHS_DRAWN = 180
_MONTHS = np.array([18, 24, 36, 48, 60, 84, 120, 180])
# The curves go month by month. Their errors need only the events of each half year.
_BIN = 6
_LARGE_SHARE = 0.04


@dataclass(frozen=True)
class IntervalTabulator(Tabulator):
    """Intervals at risk and next births, by month."""

    problem: IntervalProblem
    margin: ClassVar[float] = 2.5
    headline: ClassVar[int] = _MONTHS.tolist().index(60)

    def _tables(self, variables: Sequence[Variable], months: int) -> list[LifeTables]:
        groupings = [(variable.codes, variable.size) for variable in variables]
        at_points = [
            LifeTables.of(self.problem, x, groupings, months) for x in self.points(self.eta)
        ]
        return [
            replace(tables[0], expected=np.mean([table.expected for table in tables], axis=0))
            for tables in zip(*at_points, strict=True)
        ]

    def _summed_hazards(self, eta: list[Array]) -> Array:
        """Return the sum of each cell's hazards in its months at risk, as (bin, cell)."""
        sums = np.zeros((_MONTHS[-1] // _BIN, len(self.problem.cells)))
        for month, (cells, hazard) in enumerate(monthly(self.problem.likelihood, eta, _MONTHS[-1])):
            sums[month // _BIN, cells] += hazard
        return sums

    def compare(self, variables: Sequence[Variable]) -> list[Comparison]:
        """Return the share who have had the next birth before each of some months."""
        names = [
            Compared(Message("check.next_birth_name", month=month), "check.next_birth", month)
            for month in _MONTHS.tolist()
        ]
        comparisons = []
        for variable, table in zip(variables, self._tables(variables, _MONTHS[-1]), strict=True):
            shares = product_limit(table.observed, table.expected, table.at_risk, _MONTHS - 1)
            observed, fitted, slopes = shares.known(followed(table.intervals)[:, _MONTHS - 1])
            # A bin's slope is the mean of its months' slopes, over the births expected in them.
            expected = table.expected.reshape(variable.size, 1, -1, _BIN)
            sums = (slopes.reshape(*observed.shape, -1, _BIN) * expected).sum(axis=3)
            slopes = ratio(sums, expected.sum(axis=3), 0)
            limit = np.full(observed.shape, _LARGE_SHARE)
            comparisons.append(Comparison(variable, names, observed, fitted, limit, slopes))
        return comparisons

    def counts(self, eta: list[Array]) -> EventCounts:
        """Return the observed and the expected births of each half year."""
        rows, weight = self.problem.likelihood, self.problem.objective.weight
        expected = self.mean(self._summed_hazards, eta)
        starts = np.arange(len(expected)) * _BIN
        end = rows.months + rows.closed
        cell, bins = np.nonzero((starts < end[:, None]) & (starts + _BIN > rows.entry[:, None]))
        observed = rows.closed[cell] & (rows.months[cell] // _BIN == bins)
        mean = weight[cell] * expected[bins, cell]
        return EventCounts(cell, bins, weight[cell] * observed, mean, mean)

    def curves(self, variable: Variable) -> LevelCurves:
        """Return the fitted curve by month, and the observed one at the end of each year."""
        observed, fitted = self._tables([variable], MONTHS_DRAWN)[0].shares()
        months = np.arange(1, MONTHS_DRAWN + 1)
        points = np.tile(months[11::12], (variable.size, 1))
        return LevelCurves(months, fitted, points, observed[:, 11::12], points > 0)

    def remedies(self, gaps: Sequence[Gap]) -> list[Message]:
        """Offer a formula, or else the estimate without a model."""
        formula = self.problem.observations.covariates.formula
        remedies, unhelped = better_formula(formula, missed_covariates(gaps), 3)
        if unhelped or not remedies:
            how = either("check() or nonparametric()", "sterility", "--report")
            remedies += [Message("check.other_shape"), Message("check.use_direct", how=how)]
        return remedies

    def notes(self, comparisons: Sequence[Comparison]) -> list[Message]:
        """Say how the shares are estimated."""
        return [Message("check.about_intervals")]
