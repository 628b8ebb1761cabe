"""The check of a Coale-Trussell fit: rates by age group, and the TMFR from those rates.

A level's rate in an age group is its weighted births over its weighted woman-years. The fitted rate
has the expected births of the same rows in place of the births. TMFR sums each rate times the width
of its group.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.core.ages import AGE_GROUP, TOLERANCE, age_band, age_edges, age_label
from ctglm.core.checks import listing
from ctglm.core.groups import LOOKED_AT, distinct, ratio, totals
from ctglm.core.messages import Message
from ctglm.core.provenance import PARITY, SINCE_BIRTH, UNION_AGE
from ctglm.core.spelling import either, option
from ctglm.core.types import Ages, Array
from ctglm.models.checking.remedies import better_formula, missed_covariates
from ctglm.models.checking.tabulator import (
    Compared,
    Comparison,
    EventCounts,
    Gap,
    Tabulator,
    interpolation_weights,
)
from ctglm.models.checking.variables import Variable
from ctglm.models.coale_trussell.baseline import CorrectedStandard
from ctglm.models.coale_trussell.life import DURATION, TimeScale
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.coale_trussell.offsets import offset_of
from ctglm.models.formulas.syntax import split_formula
from ctglm.presentation.figures.checks import LevelCurves

# The differences that are large: in births per woman, and as a share of a rate.
LARGE_TOTAL, LARGE_RATE = 0.15, 0.1
# Covariates whose levels no woman can keep from the first age to the last.
_STAGES = DURATION, PARITY, SINCE_BIRTH, UNION_AGE, "age_start", "age_end"
_MOST_COMBINATIONS = 200_000
_POINTS_DRAWN, _STEP_OF_M = 141, 0.02
# A point on fewer woman-years than this does not set the scale of a figure.
_ENOUGH_YEARS = 50


class AgeTotals(NamedTuple):
    """Weighted totals, of each cell or over (level, age group)."""

    births: Array
    expected: Array
    exposure: Array


@dataclass(frozen=True)
class RateComparison(Comparison):
    """A comparison, with the totals that it was made from."""

    totals: AgeTotals = field(kw_only=True)


def age_groups(start: Array, end: Array, ages: Ages) -> Array:
    """Return five-year edges, or a table's own if its distinct intervals cross those."""
    edges = age_edges(ages, AGE_GROUP)
    crossing = age_band(start + TOLERANCE, edges) < age_band(end - TOLERANCE, edges)
    order = np.argsort(start)
    if crossing.any() and (start[order][1:] >= end[order][:-1] - TOLERANCE).all():
        return np.append(start[order], end.max())
    return edges


def rates_compared(edges: Array) -> list[Compared]:
    """Return the rate in each age group, as a quantity."""
    quantities = []
    for start, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        ages = age_label(start, end)
        name = Message("check.rate_name", ages=ages)
        quantities.append(Compared(name, "check.rate", ages, (start, end)))
    return quantities


@dataclass(frozen=True)
class RateTabulator(Tabulator):
    """Births and exposure, by five-year age group."""

    problem: RateProblem
    corrected: CorrectedStandard
    ages: Ages
    time_scale: TimeScale
    marital: bool | None

    @cached_property
    def _groups(self) -> tuple[Array, Array]:
        """The edges of the age groups, and the group in which the middle of each cell lies."""
        counts, interval = self.problem.values, self.problem.likelihood.interval
        row = np.zeros(len(self.problem.likelihood.rule.first), dtype=np.int64)
        row[interval] = self.problem.cells.example
        start, end = counts.start[row], counts.end[row]
        edges = age_groups(start, end, self.ages)
        return edges, age_band((start + end) / 2, edges).astype(np.int8).take(interval)

    @property
    def one_bin_each(self) -> bool:
        """True: each cell lies in one age group."""
        return True

    def _expected(self, eta: list[Array]) -> Array:
        """Return the births expected of one unit of each cell's weight."""
        likelihood = self.problem.likelihood
        return np.asarray(likelihood.exposure * self.mean(likelihood.mean_rates, eta))

    @cached_property
    def _cells(self) -> AgeTotals:
        problem = self.problem
        likelihood, weight = problem.likelihood, problem.objective.weight
        exposure = likelihood.exposure * weight
        if offset_of(problem.values) is not None:
            exposure = problem.cells.total(problem.weighted(problem.values.exposure))
        return AgeTotals(likelihood.births * weight, self._expected(self.eta) * weight, exposure)

    def _tables(self, variables: Sequence[Variable]) -> list[AgeTotals]:
        """Return each variable's totals, in one pass over the cells if their levels are few."""
        edges, group = self._groups
        shape = [*(variable.size for variable in variables), len(edges) - 1]
        if len(variables) > 1 and np.prod(shape, dtype=float) > _MOST_COMBINATIONS:
            return [self._tables([variable])[0] for variable in variables]
        codes = np.zeros(len(group), dtype=np.int32)
        for size, part in zip(shape, [*(x.codes for x in variables), group], strict=True):
            codes *= size
            codes += part
        codes = codes.astype(np.intp)
        sums = [np.bincount(codes, x, np.prod(shape)).reshape(shape) for x in self._cells]
        tables = []
        for k in range(len(variables)):
            others = tuple(j for j in range(len(variables)) if j != k)
            tables.append(AgeTotals(*(x.sum(axis=others) for x in sums)))
        return tables

    def _has_total(self, variable: Variable) -> bool:
        """Tell whether a woman could stay at one level through all the ages."""
        time_scale = self.time_scale
        if time_scale.chosen_by_births or variable.is_whole_sample:
            return not time_scale.chosen_by_births
        stages = {*time_scale.rising, *(name for name, _, _ in time_scale.union_bands)}
        if any(name in stages or name.lower() in _STAGES for name in variable.columns):
            return False
        women = self.problem.observations.women
        if not time_scale.no_totals_reason or women is None or variable.name == "period":
            return True
        # Some covariate moves with her births or her age, and it may be this one.
        first = women[:LOOKED_AT]
        level = variable.codes[self.problem.cells.of_row[:LOOKED_AT]]
        return len(distinct([first, level], len(first))[1]) == len(pd.unique(first))

    def compare(self, variables: Sequence[Variable]) -> list[Comparison]:
        """Return the TMFR, or else the rate at all ages, and then the rate in each age group."""
        edges = self._groups[0]
        comparisons: list[Comparison] = []
        for variable, table in zip(variables, self._tables(variables), strict=True):
            years = table.exposure
            per_year = ratio(1, years, 0)
            has_total = self._has_total(variable)
            if has_total:
                total = "check.tfr" if self.marital is False else "check.tmfr"
                overall = Compared("tmfr", total, age_label(edges[0], edges[-1]))
                of_overall = np.diff(edges) * per_year
            else:
                overall = Compared("rate", "check.rate", age_label(edges[0], edges[-1]))
                of_overall = ratio(years > 0, years.sum(axis=1, keepdims=True), 0)
            of_rates = per_year[:, :, None] * np.eye(len(edges) - 1)
            slopes = np.concatenate([of_overall[:, None], of_rates], axis=1)

            seen = np.where(slopes.any(axis=2), 1.0, np.nan)
            observed = np.einsum("lqb,lb->lq", slopes, table.births) * seen
            fitted = np.einsum("lqb,lb->lq", slopes, table.expected) * seen
            limit = LARGE_RATE * np.maximum(observed, fitted)
            if has_total:
                limit[:, 0] = LARGE_TOTAL
            else:
                # The gap must also add up to births, over the years that women spend at the level.
                lived = ratio(years, years.sum(axis=0), 0) @ np.diff(edges)
                limit[:, 0] = np.maximum(limit[:, 0], ratio(LARGE_TOTAL, lived, np.inf))
            quantities = [overall, *rates_compared(edges)]
            variance = None
            if not self.problem.rows.overdispersed:
                variance = np.einsum("lqb,lb->lq", slopes**2, table.expected)
            comparisons.append(
                RateComparison(
                    variable, quantities, observed, fitted, limit, slopes, variance, totals=table
                )
            )
        return comparisons

    def counts(self, eta: list[Array]) -> EventCounts:
        """Return one entry for each cell."""
        weight, mu = self.problem.objective.weight, self._expected(eta)
        variance = mu + eta[-1] * mu**2 if self.problem.rows.overdispersed else mu
        cell = np.arange(len(mu))
        return EventCounts(
            cell, self._groups[1], self._cells.births, weight * mu, weight * variance
        )

    def shares(self) -> tuple[Array, Array]:
        """Return each row's share of its cell's births, and of its exposure."""
        problem, cell = self.problem, self.problem.cells.of_row
        exposure = problem.likelihood.exposure * problem.objective.weight
        of_births = problem.weighted(problem.rows.births) * ratio(1, self._cells.births, 0)[cell]
        return of_births, problem.weighted(problem.rows.exposure) * ratio(1, exposure, 0)[cell]

    def _is_shared(self, gap: Gap) -> bool:
        """Tell whether a gap would be small if the fit had the whole sample's rates by age."""
        if gap.variable.is_whole_sample:
            return True
        comparison = gap.comparison
        assert isinstance(comparison, RateComparison)
        table = comparison.totals
        correction = ratio(table.births.sum(axis=0), table.expected.sum(axis=0), 1)
        slopes = comparison.slopes[gap.level, gap.quantity]
        left = slopes @ (table.births - table.expected * correction)[gap.level]
        observed, fitted = gap.values
        limit = comparison.limit[gap.level, gap.quantity]
        return bool(abs(left) < max(limit, abs(observed - fitted) / 2))

    def remedies(self, gaps: Sequence[Gap]) -> list[Message]:
        """Offer the baseline for what all women share, a formula for the rest, or direct rates."""
        can_correct = self.corrected.baseline is None and not self.time_scale.follows_age
        formula = self.problem.observations.covariates.formula
        if not (self.problem.rows.has_m or formula.from_arrays) and any(map(self._is_shared, gaps)):
            response, (first, _) = split_formula(formula.text, 2)
            better = Message("check.try_formula", formula=f"{response} ~ {first} | 1")
            return [Message("check.fixed_m"), better]
        own = [gap for gap in gaps if not (can_correct and self._is_shared(gap))]
        remedies, unhelped = better_formula(formula, missed_covariates(own), 2)
        if len(own) < len(gaps):
            first_step = [Message("check.try_baseline", option=option("baseline", True))]
            if remedies:
                first_step.append(Message("check.next_step"))
            remedies = first_step + remedies
        if unhelped or not remedies:
            remedies.append(direct_rates(unhelped))
        return remedies

    def notes(self, comparisons: Sequence[Comparison]) -> list[Message]:
        """Say what the rates are, and which totals lack an age group."""
        edges = self._groups[0]
        notes = [Message("check.about_rates", ages=age_label(edges[0], edges[-1]))]
        for comparison in comparisons:
            variable = comparison.variable
            short = np.isnan(comparison.observed[:, 1:]).any(axis=1)
            if not self._has_total(variable):
                notes.append(Message("check.no_total", name=variable.name))
            elif short.any():
                levels = listing(variable.labels[k] for k in np.flatnonzero(short))
                notes.append(Message("check.short_total", name=variable.name, levels=levels))
        return notes

    def curves(self, variable: Variable) -> LevelCurves:
        """Return the observed rates, and at each exact age the mean rate of the level's women."""
        problem, (edges, group) = self.problem, self._groups
        table, bins = self._tables([variable])[0], len(edges) - 1
        place = variable.codes.astype(np.int64) * bins + group
        counts, of_row = problem.values, place[problem.cells.of_row]
        lived = problem.weighted(counts.exposure * (counts.start + counts.end) / 2)
        mean_age = ratio(totals(of_row, lived, table.births.size), table.exposure.ravel())
        years = totals(of_row, counts.exposure, table.births.size).reshape(-1, bins)

        # Cells with nearly the same m have the same curve, but for its level.
        step, example = distinct([np.round(self.eta[1] / _STEP_OF_M)], len(place))
        age = np.linspace(edges[0], edges[-1] - 1e-6, _POINTS_DRAWN)
        with np.errstate(all="ignore"):
            shapes = np.nan_to_num(self.corrected.means(self.eta, self.eta[1][example], age, age))
            level = self.mean(lambda eta: np.exp(eta[0]), self.eta)
            size = level * problem.likelihood.exposure * problem.objective.weight
        mixture = totals(place * len(example) + step, size, table.births.size * len(example))
        by_group = (mixture.reshape(-1, len(example)) @ shapes).reshape(variable.size, bins, -1)

        # The women of one age group give way to those of the next, between the groups' middles.
        middles = (edges[:-1] + edges[1:]) / 2
        nearness = interpolation_weights(age, middles)
        fitted = ratio((by_group * nearness).sum(axis=1), table.exposure @ nearness)
        fitted[table.exposure[:, age_band(age, edges)] == 0] = np.nan
        observed = ratio(table.births, table.exposure)
        return LevelCurves(
            age, fitted, mean_age.reshape(-1, bins), observed, years >= _ENOUGH_YEARS
        )


def direct_rates(variables: Sequence[Variable]) -> Message:
    """Point to the direct rates, by the first of some covariates whose levels are a column."""
    names = [x.name for x in variables if x.edges is None and x.columns == [x.name]]
    if variables and not names:
        return Message("check.use_direct", how=either("check()", "standard", "--report"))
    in_python = f"rates(..., by={names[0]!r})" if names else "rates()"
    in_command = f"ctglm rates --by {names[0]}" if names else "ctglm rates"
    return Message("check.use_direct", how=either(in_python, "standard", in_command))
