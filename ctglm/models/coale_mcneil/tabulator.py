"""The check of a Coale-McNeil fit: the share who have had the event by some ages, and the median.

Histories give Kaplan and Meier's curve, in completed years. In an ever-married sample, women who
marry after the interview are absent. That is censoring in reversed time, so the same curve is made
from the oldest age down (Lynden-Bell 1971). Current status gives the shares themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctglm.core.ages import AGE_GROUP, TOLERANCE, age_label
from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message
from ctglm.core.spelling import either, option
from ctglm.core.types import Array
from ctglm.models.checking.product_limit import (
    FEWEST_AT_RISK,
    Shares,
    followed,
    median,
    product_limit,
)
from ctglm.models.checking.remedies import better_formula, missed_covariates
from ctglm.models.checking.tabulator import (
    Compared,
    Comparison,
    EventCounts,
    Gap,
    Tabulator,
    by_level,
)
from ctglm.models.checking.variables import Variable
from ctglm.models.coale_mcneil.algebra import share_by
from ctglm.models.coale_mcneil.likelihood import EventProblem
from ctglm.presentation.figures.checks import LevelCurves

# The ages of DHS's tables, and two later ones that show how many never have the event.
_AGES = 15, 18, 20, 22, 25, 30, 40
# The differences that are large: in the median, in years, and in a share.
_LARGE_MEDIAN, _LARGE_SHARE = 0.5, 0.1
# Events before this age are rare, and share one bin.
_FIRST_EDGE = 12


class RiskSets(NamedTuple):
    """Each bin in which a cell is at risk, and the share of its women who have the event there."""

    cell: Array
    bin: Array
    events: Array


class RiskTotals(NamedTuple):
    """Totals over (level, bin). All but the women are weighted."""

    observed: Array
    expected: Array
    at_risk: Array
    women: Array


def _median_limits(variable: Variable, gaps: Array) -> Array:
    """Return the gap in each level's median that is large.

    A trend, such as that over cohorts, is the change from the first quartile to the last. If those
    two are missed on opposite sides, their gaps add up, and so they share the limit.
    """
    limits = np.full(len(gaps), _LARGE_MEDIAN)
    known = np.flatnonzero(np.isfinite(gaps))
    if variable.edges is not None and len(known) > 1:
        ends = known[[0, -1]]
        if gaps[ends].prod() < 0:
            limits[ends] *= np.abs(gaps[ends]) / np.abs(gaps[ends]).sum()
    return limits


@dataclass(frozen=True)
class EventTabulator(Tabulator):
    """What the two kinds of data have in common. ``width`` is the years that an age covers."""

    problem: EventProblem
    width: float

    @cached_property
    def _risk_sets(self) -> RiskSets:
        raise NotImplementedError

    @property
    def _ages(self) -> Array:
        """The age that each bin's point on a curve is at."""
        raise NotImplementedError

    def _chances(self, eta: list[Array]) -> Array:
        """Return each entry's chance of the event."""
        raise NotImplementedError

    def _curve(self, table: RiskTotals) -> Shares:
        """Return the share who have had the event, at each of `_ages`."""
        raise NotImplementedError

    def _shares(self, table: RiskTotals, curve: Shares) -> tuple[list[Compared], Shares]:
        """Return the shares that are compared."""
        raise NotImplementedError

    def counts(self, eta: list[Array]) -> EventCounts:
        """Return the events, which are binomial given the women at risk."""
        cell, bins, events = self._risk_sets
        weight, chance = self.problem.objective.weight[cell], self.mean(self._chances, eta)
        expected = weight * chance
        return EventCounts(cell, bins, weight * events, expected, expected * (1 - chance))

    @cached_property
    def _entries(self) -> RiskTotals:
        problem, counts = self.problem, self.counts(self.eta)
        women = problem.cells.total(problem.observations.units)[counts.cell]
        at_risk = problem.objective.weight[counts.cell]
        return RiskTotals(counts.observed, counts.expected, at_risk, women)

    def _table(self, variable: Variable) -> RiskTotals:
        cell, bins, _ = self._risk_sets
        size = len(self._ages)
        return RiskTotals(*(by_level(variable, cell, bins, size, x) for x in self._entries))

    def compare(self, variables: Sequence[Variable]) -> list[Comparison]:
        """Return the median, and then the shares."""
        comparisons = []
        for variable in variables:
            table = self._table(variable)
            curve = self._curve(table)
            names, shares = self._shares(table, curve)
            observed, fitted, slopes = median(self._ages, curve).beside(shares)
            limit = np.full(observed.shape, _LARGE_SHARE)
            limit[:, 0] = _median_limits(variable, observed[:, 0] - fitted[:, 0])
            quantities = [Compared("median", "check.median"), *names]
            comparisons.append(Comparison(variable, quantities, observed, fitted, limit, slopes))
        return comparisons

    def curves(self, variable: Variable) -> LevelCurves:
        """Return both curves at every age."""
        curve = self._curve(self._table(variable))
        ages = np.tile(self._ages, (variable.size, 1))
        return LevelCurves(self._ages, curve.fitted, ages, curve.observed, ages > 0)

    def remedies(self, gaps: Sequence[Gap]) -> list[Message]:
        """Offer a formula, or else a free shape, or else the estimate without a model."""
        family, formula = self.problem.rows.family, self.problem.observations.covariates.formula
        parts = 2 if family.sample == "ever" else 3
        remedies, unhelped = better_formula(formula, missed_covariates(gaps), parts)
        held = family.shape is not None and family.lam is None
        if held and not remedies and gaps[0].variable.is_whole_sample:
            return [Message("check.try_shape", option=option("shape", "free"))]
        if unhelped or not remedies:
            how = either("check() or nonparametric()", "shape", "--report")
            remedies.append(Message("check.use_direct", how=how))
        return remedies

    def notes(self, comparisons: Sequence[Comparison]) -> list[Message]:
        """Say how the shares are estimated."""
        return [Message(f"check.about_{self.problem.rows.family.sample}", n=FEWEST_AT_RISK)]


@dataclass(frozen=True)
class HistoryTabulator(EventTabulator):
    """Ages at the event, by year of age. A year counts only if a woman has lived it all."""

    @cached_property
    def _edges(self) -> Array:
        seen, step = self.problem.likelihood.events.seen, max(self.width, 1)
        first = max(min(_FIRST_EDGE, seen.min()) // step, 1)
        return np.append(0, np.arange(first, (seen.max() + TOLERANCE) // step + 1) * step)

    @property
    def _ages(self) -> Array:
        return self._edges[1:]

    @property
    def _truncated(self) -> bool:
        return self.problem.rows.family.sample == "ever"

    @cached_property
    def _risk_sets(self) -> RiskSets:
        events = self.problem.likelihood.events
        lived = np.searchsorted(self._ages, events.seen + TOLERANCE)
        at_event = np.searchsorted(self._ages, events.low + TOLERANCE)
        at_event[events.share == 0] = len(self._ages)
        if self._truncated:
            first, stop = at_event, np.maximum(lived, at_event)
        else:
            first, stop = np.zeros_like(lived), np.minimum(lived, at_event + 1)
        sizes = stop - first
        cell = np.repeat(np.arange(len(sizes)), sizes)
        bins = np.arange(len(cell)) - (np.cumsum(sizes) - stop)[cell]
        return RiskSets(cell, bins, 1.0 * (bins == at_event[cell]))

    @cached_property
    def _nodes(self) -> tuple[Array, Array, Array]:
        """The distinct pairs of predictors and age, by a cell and an edge; and each entry's two."""
        cell, bins, _ = self._risk_sets
        pattern = distinct(self.points(self.eta)[0], len(self.problem.cells))[0]
        cells, edges = np.tile(cell, 2), np.append(bins, bins + 1)
        node, example = distinct([pattern[cells], edges], len(cells))
        return cells[example], edges[example], node.reshape(2, -1)

    def _chances(self, eta: list[Array]) -> Array:
        cell, edge, node = self._nodes
        with np.errstate(all="ignore"):
            distribution, ever = self.problem.rows.family.distribution([x[cell] for x in eta])
            before, after = (ever * distribution.cdf(self._edges[edge]))[node]
        return ratio(after - before, after if self._truncated else 1 - before, 1).clip(0, 1)

    def _curve(self, table: RiskTotals) -> Shares:
        known, ends = followed(table.women), np.arange(len(self._ages))
        if not self._truncated:
            return product_limit(table.observed, table.expected, table.at_risk, ends).known(known)
        # A first bin with no events is the oldest age, by which everyone has had the event.
        backwards = [np.pad((x * known)[:, ::-1], [(0, 0), (1, 0)]) for x in table[:3]]
        later = product_limit(backwards[0], backwards[1], backwards[2], ends[::-1])
        return Shares(1 - later.observed, 1 - later.fitted, -later.slopes[:, :, :0:-1]).known(known)

    def _shares(self, table: RiskTotals, curve: Shares) -> tuple[list[Compared], Shares]:
        points = np.flatnonzero(np.isin(self._ages, _AGES))
        names = [
            Compared(Message("check.share_name", age=age), "check.share", age)
            for age in self._ages[points].tolist()
        ]
        return names, curve.take(points)


@dataclass(frozen=True)
class StatusTabulator(EventTabulator):
    """Whether each woman has had the event, by her current age."""

    @cached_property
    def _bins(self) -> tuple[Array, Array]:
        """The middle of each single year or wider group of age, and the bin of each cell."""
        events = self.problem.likelihood.events
        middle = np.where(events.spread > 1, events.seen, np.floor(events.seen) + 0.5)
        ages, bins = np.unique(middle, return_inverse=True)
        return ages, bins

    @property
    def _ages(self) -> Array:
        return self._bins[0]

    @property
    def one_bin_each(self) -> bool:
        """True: the women of a cell have one age."""
        return True

    @cached_property
    def _risk_sets(self) -> RiskSets:
        share = self.problem.likelihood.events.share
        return RiskSets(np.arange(len(share)), self._bins[1], share)

    def _chances(self, eta: list[Array]) -> Array:
        events = self.problem.likelihood.events
        with np.errstate(all="ignore"):
            distribution, ever = self.problem.rows.family.distribution(eta)
            return np.asarray(ever * share_by(distribution, events.seen, events.spread))

    def _pooled(self, table: RiskTotals, members: Array) -> Shares:
        """Return the shares in some sets of bins, given as a mask over (set, bin)."""
        at_risk = table.at_risk @ members.T
        observed = ratio(table.observed @ members.T, at_risk)
        fitted = ratio(table.expected @ members.T, at_risk)
        slopes = ratio(members, at_risk[:, :, None], 0)
        return Shares(observed, fitted, slopes).known(table.women @ members.T >= FEWEST_AT_RISK)

    def _curve(self, table: RiskTotals) -> Shares:
        # Single years are pooled in threes, so that the curve seldom crosses one half twice.
        members = 1.0 * (np.abs(self._ages[:, None] - self._ages) < 1.5)
        members[[0, -1]] = np.eye(len(members))[[0, -1]]
        return self._pooled(table, members)

    def _shares(self, table: RiskTotals, curve: Shares) -> tuple[list[Compared], Shares]:
        width = np.ones(len(self._ages))
        width[self._bins[1]] = np.maximum(self.problem.likelihood.events.spread, 1)
        group = np.where(width > 1, self._ages, self._ages // AGE_GROUP * AGE_GROUP)
        members = group == np.unique(group)[:, None]
        names = []
        for own in members:
            ages = age_label((self._ages - width / 2)[own][0], (self._ages + width / 2)[own][-1])
            names.append(Compared(Message("check.status_name", ages=ages), "check.status", ages))
        return names, self._pooled(table, 1.0 * members)
