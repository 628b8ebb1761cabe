"""Poisson and negative-binomial births around the rate ``M n(a) exp(m v(a) + s(a))``.

The predictors are log M, m, the coefficients of any baseline s, and then any alpha.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse, special

from ctglm.core.ages import AGE_GROUP
from ctglm.core.counts import Counts
from ctglm.core.groups import distinct, ratio
from ctglm.core.types import Array, Numbers, Selection
from ctglm.models.coale_trussell.baseline import CorrectedStandard
from ctglm.models.coale_trussell.negative_binomial import negative_binomial
from ctglm.models.coale_trussell.offsets import scaled_exposure
from ctglm.models.coale_trussell.power_series import WIDEST_V, ChebyshevSeries
from ctglm.models.engine.cells import Cells
from ctglm.models.engine.likelihood import (
    Mergeable,
    Objective,
    OptimiserOptions,
    PatternTotals,
    Terms,
)
from ctglm.models.engine.newton import Solution
from ctglm.models.engine.problem import Problem
from ctglm.models.standards.quadrature import Quadrature

_TINY = 1e-300
_CELLS_LOOKED_AT = 10_000
_CELLS_TO_A_SERIES = 6
# The cells from which a whole fit gains by series.
_MANY_CELLS = 5_000
_TYPICAL_M = 0.5
# Values of alpha to try beside its moment estimate, and the gain that makes one better than 0.
_ALPHAS, _REAL_GAIN = (0.003, 0.03, 0.3, 3), 1e-9


class Rates(NamedTuple):
    """Rates or their logarithms, and two derivatives of the logarithm in m."""

    value: Array
    slope: Array
    curve: Numbers


class JointRates(NamedTuple):
    """The same, with derivatives in m and then in each coefficient of a baseline."""

    value: Array
    slopes: list[Array]
    curves: dict[tuple[int, int], Array]  # by pair of slopes (j <= k)


@dataclass(frozen=True)
class Births(Mergeable):
    """Births and woman-years, and the standard over each row's ages."""

    births: Array
    exposure: Array
    interval: Array  # each row's place in `rule`
    rule: Quadrature
    has_m: bool
    # v and n at births whose exact ages are known; NaN and 1 for the rest.
    birth_v: Array | None = None
    birth_n: Array | None = None
    # A code that is equal in cells with the same integral, where enough are to save work.
    integral: Array | None = None
    # The baseline's terms at those births, as (row, term); 0 for the rest.
    birth_terms: Array | None = None
    overdispersed: ClassVar[bool] = False

    @classmethod
    def of(cls, counts: Counts, corrected: CorrectedStandard, integrate: str, has_m: bool) -> Self:
        """Look up the standard, once for each distinct interval."""
        interval, example = distinct([counts.start, counts.end], len(counts.start))
        start, end = counts.start[example], counts.end[example]
        rule = corrected.rule(start, end, integrate)
        if rule.loglinear and rule.basis is None:
            # Under a step standard, all the intervals inside one age group are alike.
            age_group = (start + end) / 2 // AGE_GROUP
            alike, example = distinct([rule.weight[0], rule.v[0], age_group], len(example))
            narrow = alike.astype(np.min_scalar_type(-len(example)))
            interval, rule = narrow.take(interval), rule.take(example)
        rows, age = (
            cls(counts.births, scaled_exposure(counts), interval, rule, has_m),
            counts.birth_age,
        )
        if age is None or not (~np.isnan(age) & (counts.births > 0)).any():
            return rows
        known, v, n = ~np.isnan(age), age * np.nan, np.ones(len(age))
        v[known], n[known] = corrected.standard.v(age[known]), corrected.standard.n(age[known])
        if not corrected.terms:
            return replace(rows, birth_v=v, birth_n=n)
        terms = np.zeros((len(age), corrected.terms))
        terms[known] = corrected.columns(age[known]).T
        return replace(rows, birth_v=v, birth_n=n, birth_terms=terms)

    def sharing(self, cells: Cells) -> Self:
        """Note which of these cells have the same integral: those with the same m and ages."""
        few = min(len(cells), _CELLS_LOOKED_AT)
        # With a continuous covariate, the first cells already show that few are alike.
        if 2 * len(distinct([*cells.keys_of(1, slice(few)), self.interval[:few]], few)[1]) >= few:
            return self
        return replace(self, integral=distinct([*cells.keys_of(1), self.interval], len(cells))[0])

    @cached_property
    def _shared(self) -> tuple[Selection, Selection]:
        """Each row's integral, and one row with each integral."""
        if self.integral is None:
            return slice(None), slice(None)
        return distinct([self.integral], len(self.interval))

    def rates(self, eta: Sequence[Array]) -> Rates:
        """Return each row's mean rate."""
        which, example = self._shared
        moments = self._corrected(eta).moments(eta[1][example], self.interval[example])
        shape, slope, curve = (x[which] for x in moments)
        return Rates(np.exp(eta[0]) * shape, slope, curve)

    def mean_rates(self, eta: Sequence[Array]) -> Array:
        """Return the same without derivatives."""
        which, example = self._shared
        shape = self._corrected(eta).means(eta[1][example], self.interval[example])
        return np.asarray(np.exp(eta[0]) * shape[which])

    def _corrected(self, eta: Sequence[Array]) -> Quadrature:
        if self.rule.basis is None:
            return self.rule
        # The baseline's coefficients are the same in every row.
        return self.rule.corrected(np.array([x[0] for x in eta[2 : 2 + len(self.rule.basis)]]))

    def joint_rates(self, eta: Sequence[Array]) -> JointRates:
        """Return each row's mean rate, with all the derivatives of its logarithm."""
        if self.rule.basis is None:
            rate, slope, curve = self.rates(eta)
            return JointRates(rate, [slope], {(0, 0): np.asarray(curve)})
        which, example = self._shared
        rule = self._corrected(eta)
        shape, slopes, curves = rule.joint_moments(eta[1][example], self.interval[example])
        return JointRates(
            np.exp(eta[0]) * shape[which],
            [slope[which] for slope in slopes],
            {pair: curve[which] for pair, curve in curves.items()},
        )

    def at_m(self, m: float) -> Rates:
        """Return the rate at M = 1 and one m in each of the rule's intervals, not in each row."""
        intervals = np.arange(len(self.rule.first))
        with np.errstate(invalid="ignore"):
            return Rates(*self.rule.moments(np.full(len(intervals), m), intervals))

    def at_births(self, eta: Sequence[Array], rates: JointRates) -> JointRates:
        """Return the log rate that a birth is scored at: its own age's, or else its row's mean."""
        log_rate = np.log(np.maximum(rates.value, _TINY))
        if self.birth_v is None:
            return JointRates(log_rate, rates.slopes, rates.curves)
        dated = ~np.isnan(self.birth_v)
        columns = [self.birth_v]
        if self.birth_terms is not None:
            columns += list(self.birth_terms.T)
        # At one age the log rate is log M + m v + s, and log n is left to `constant`.
        at_birth = eta[0] + sum(x * column for x, column in zip(eta[1:], columns, strict=False))
        return JointRates(
            np.where(dated, at_birth, log_rate),
            [np.where(dated, *pair) for pair in zip(columns, rates.slopes, strict=True)],
            {pair: curve * ~dated for pair, curve in rates.curves.items()},
        )

    def _chained(self, eta: list[Array], rates: JointRates, count: Terms) -> Terms:
        """Return the terms in log M, m and a baseline, given a ``count``'s in its log mean.

        The count's terms leave out ``y log(mu)``, since births are scored at their own rate.
        """
        y, at_birth = self.births, self.at_births(eta, rates)
        (once,), twice = count.first, count.second[0, 0]
        crosses = [twice * slope for slope in rates.slopes]
        first = [once + y]
        second = {(0, 0): twice}
        for j, slope in enumerate(rates.slopes):
            first.append(once * slope + y * at_birth.slopes[j])
            second[0, j + 1] = crosses[j]
        for (j, k), curve in rates.curves.items():
            bend = once * curve + y * at_birth.curves[j, k]
            second[j + 1, k + 1] = crosses[j] * rates.slopes[k] + bend
        return Terms(count.value + y * at_birth.value, first, second)

    def constant(self) -> Array:
        """Return each row's ``y log(exposure) - log y!``, with log n at dated births."""
        result, some = np.zeros(len(self.births)), np.flatnonzero(self.births)
        births = self.births[some]
        result[some] = births * np.log(self.exposure[some]) - special.gammaln(births + 1)
        if self.birth_n is not None:
            result[some] += births * np.log(np.maximum(self.birth_n[some], _TINY))
        return result

    def level(self, weight: Array, m: float) -> float:
        """Return the one M that fits the total of births, given m."""
        expected = self.at_m(m).value.take(self.interval)
        expected *= self.exposure
        return float((self.births @ weight) / (expected @ weight))

    def start(self, weight: Array) -> list[float]:
        """Start from a typical m, and the M that goes with it."""
        m = _TYPICAL_M if self.has_m else 0.0
        return [np.log(self.level(weight, m)), m]


@dataclass(frozen=True)
class PoissonBirths(Births):
    """Poisson births, for which a cell needs only its totals."""

    def keys(self) -> list[Array]:
        """Merge rows with the same ages, whose births are scored in the same way."""
        return [self.interval, *([] if self.birth_v is None else [np.isnan(self.birth_v)])]

    def merged(self, cells: Cells, weight: Array | None, totals: Array) -> Self:
        """Return each cell's mean births and exposure."""
        births, exposure = (
            x if weight is None else x * weight for x in (self.births, self.exposure)
        )
        mean_births, v = ratio(cells.total(births), totals, 0), None
        if self.birth_v is not None:
            # The log rate is linear in v, so the births of a cell need only their mean v.
            sums = cells.total(births * self.birth_v)
            v = ratio(sums, mean_births * totals, 0) + 0 * sums
        years, interval = ratio(cells.total(exposure), totals, 0), self.interval[cells.example]
        merged = type(self)(mean_births, years, interval, self.rule, self.has_m, v)
        if self.birth_terms is not None:
            sums = np.column_stack([cells.total(births * term) for term in self.birth_terms.T])
            merged = replace(merged, birth_terms=ratio(sums, (mean_births * totals)[:, None], 0))
        return merged.sharing(cells)

    def terms(self, eta: list[Array]) -> Terms:
        """Return ``y log(rate at birth) - mu`` and its derivatives."""
        if self.rule.loglinear and self.rule.basis is None and self.birth_v is None:
            return self._loglinear_terms(eta)
        rates = self.joint_rates(eta)
        minus_mu = -self.exposure * rates.value
        return self._chained(eta, rates, Terms(minus_mu, [minus_mu], {(0, 0): minus_mu}))

    def _loglinear_terms(self, eta: list[Array]) -> Terms:
        """Return `terms` where each row has one n and one v, as in a Poisson regression."""
        interval = self.interval.astype(np.intp, copy=False)
        v, log_n = self.rule.v[0].take(interval), np.log(np.maximum(self.rule.weight[0], _TINY))
        log_rate = eta[0] + eta[1] * v + log_n.take(interval)
        minus_mu = -self.exposure * np.exp(log_rate)
        residual, cross = self.births + minus_mu, minus_mu * v
        second = {(0, 0): minus_mu, (0, 1): cross, (1, 1): cross * v}
        return Terms(self.births * log_rate + minus_mu, [residual, residual * v], second)

    def maximise(
        self, objective: Objective[Self], start: Array, options: OptimiserOptions
    ) -> Solution:
        """Work on covariate patterns, if the covariates are categorical and the cells are many."""
        design = objective.design
        suited = len(design.group) >= _MANY_CELLS and self._gains_by_series(design.group)
        if not suited or (patterns := design.of_groups()) is None:
            return objective.newton(start, options)
        totals = PatternTotals(self.for_patterns(design.group, objective.weight))
        return totals.objective(patterns).newton(start, options)

    def _gains_by_series(self, pattern: Array) -> bool:
        if self.rule.basis is not None:
            return False
        suited = np.ptp(self.rule.v) < WIDEST_V and (self.rule.weight > 0).all()
        enough = len(pattern) >= _CELLS_TO_A_SERIES * pattern.max()
        return bool(suited and enough and not self.rule.loglinear)

    def for_patterns(self, pattern: Array, weight: Array) -> Callable[[list[Array]], Terms]:
        """Use series in m, where covariate patterns have rows enough to gain by it."""
        if not self._gains_by_series(pattern):
            return super().for_patterns(pattern, weight)
        return self._series(pattern, weight).terms

    def for_resamples(
        self, pattern: Array, psu: Array, weight: Array
    ) -> Callable[[Array], PatternTotals] | None:
        """Keep series for each pattern in each PSU, so that a resample only has to add them up."""
        unit, example = distinct([pattern, psu], len(psu))
        if not self._gains_by_series(unit):
            return None
        units, places = self._series(unit, weight), (pattern[example], np.arange(len(example) + 1))

        def resample(factor: Array) -> PatternTotals:
            def exact(eta: list[Array], chosen: Array) -> Terms:
                return self._from_rows(pattern, weight * factor[psu], eta, chosen)

            weights = sparse.csc_array((factor[psu[example]], *places))
            return PatternTotals(units.summed(weights, exact).terms)

        return resample

    def _series(self, pattern: Array, weight: Array) -> ChebyshevSeries:
        totals = self.births * weight, self.exposure * weight
        exact = partial(self._from_rows, pattern, weight)
        return ChebyshevSeries.of(self.rule, (pattern, self.interval), *totals, self.birth_v, exact)

    def _from_rows(self, pattern: Array, weight: Array, eta: list[Array], chosen: Array) -> Terms:
        rows = np.flatnonzero(chosen[pattern])
        renumbered = (np.cumsum(chosen) - 1)[pattern[rows]]
        return Mergeable.for_patterns(self.take(rows), renumbered, weight[rows])(
            [x[chosen] for x in eta]
        )

    def row_terms(self, merged: Self, eta: list[Array], cell: Array) -> tuple[Array, list[Array]]:
        """Rows of one cell share a rate, but not their births and exposure."""
        of_cells = merged.joint_rates(eta)
        rates = JointRates(of_cells.value[cell], [slope[cell] for slope in of_cells.slopes], {})
        row_eta = [] if self.birth_v is None else [values[cell] for values in eta]
        at_birth, mu = self.at_births(row_eta, rates), self.exposure * rates.value
        pairs = zip(at_birth.slopes, rates.slopes, strict=True)
        first = [self.births * own - mu * mean for own, mean in pairs]
        return self.births * at_birth.value - mu, [self.births - mu, *first]


@dataclass(frozen=True)
class NegativeBinomialBirths(Births):
    """Births with the variance ``mu + alpha mu^2``; alpha is the last predictor."""

    overdispersed = True

    def keys(self) -> list[Array]:
        """Totals are not sufficient here: only identical rows merge."""
        dated = [] if self.birth_v is None else [self.birth_v]
        if self.birth_terms is not None:
            dated += list(self.birth_terms.T)
        return [self.interval, self.births, self.exposure, *dated]

    def merged(self, cells: Cells, weight: Array | None, totals: Array) -> Self:
        """Return one row of each cell."""
        return self.take(cells.example).sharing(cells)

    def terms(self, eta: list[Array]) -> Terms:
        """Return the log-likelihood and its derivatives."""
        rates, alpha = self.joint_rates(eta), len(eta) - 1
        count = negative_binomial(self.births, self.exposure * rates.value, eta[alpha])
        in_mean = Terms(count.value, [count.by_mean - self.births], {(0, 0): count.by_mean_twice})
        value, first, second = self._chained(eta, rates, in_mean)
        in_alpha = {(0, alpha): count.by_both, (alpha, alpha): count.by_alpha_twice}
        for j, slope in enumerate(rates.slopes):
            in_alpha[j + 1, alpha] = count.by_both * slope
        return Terms(value, [*first, count.by_alpha], {**second, **in_alpha})

    def maximise(
        self, objective: Objective[Self], start: Array, options: OptimiserOptions
    ) -> Solution:
        """Fit the Poisson model, and then free alpha wherever that gains anything."""
        design = objective.design
        weight = objective.weight
        solution = as_poisson(objective, start, options)
        rest = solution.params[:, :-1]
        mu = self.exposure * self.mean_rates(design.predictors(solution.params))

        def profile(alpha: Array) -> Array:
            spread = design.predictors(np.column_stack([rest, alpha]))[-1]
            return design.total(weight * negative_binomial(self.births, mu, spread).value)

        # At alpha = 0, the score over the expected information is the moment estimate.
        information = design.total(weight * mu**2) / 2
        excess = design.total(weight * ((self.births - mu) ** 2 - self.births)) / 2
        moment = np.maximum(ratio(excess, information, 0), 0)
        # The likelihood can dip at 0 and still peak inside, so look further afield too.
        tries = np.array([moment * 0, moment, moment / 8, *(moment * 0 + a for a in _ALPHAS)])
        gains = np.array([profile(alpha) for alpha in tries]) - _REAL_GAIN * (tries > 0)
        alpha = np.choose(np.argmax(gains, axis=0), tries)
        if alpha.any():
            free = np.ones(start.shape, dtype=bool) if options.free is None else options.free.copy()
            free[:, -1] &= alpha > 0
            solution = objective.newton(np.column_stack([rest, alpha]), replace(options, free=free))
        # At the boundary, alpha keeps the variance of the score test.
        inverse = solution.inverse.copy()
        inverse[alpha == 0, -1, -1] = ratio(1, information)[alpha == 0]
        return replace(solution, inverse=inverse)


RateProblem: TypeAlias = Problem[Counts, Births]


def expected_births(problem: RateProblem, eta: list[Array]) -> Array:
    """Return each row's expected births, given the cells' predictors."""
    return problem.likelihood.mean_rates(eta)[problem.cells.of_row] * problem.rows.exposure


def as_poisson(objective: Objective, start: Array, options: OptimiserOptions) -> Solution:
    """Return a negative binomial's fit with alpha held at 0."""
    is_alpha = np.arange(start.shape[1]) == start.shape[1] - 1
    free = np.broadcast_to(
        ~is_alpha if options.free is None else options.free & ~is_alpha, start.shape
    )
    return objective.newton(np.where(is_alpha, 0, start), replace(options, free=free))
