"""The standard error of observed minus fitted, as in a generalised score test (Boos 1992).

To first order, a difference is d = sum_b g_b (O_b - E_b), over one level's observed and expected
events in each bin. The expected events depend on the estimates, so a row's influence on d is

    sum_b g_b (o_b - e_b) - J H^-1 u,    J = sum_b g_b dE_b / dtheta,

where o, e and the score u are the row's own, with its weight. The variance of the total influence
is taken as the fit's own errors are: between PSUs or clusters, from a census table's roster, or
else under the model.

Few events make d skewed, and a variance from the residuals is then smallest just when the events
are fewest. So the variance is taken one third of the way from the expected events to the observed
ones. That makes d over its error agree with the signed root of the deviance, which is nearly normal
even for small counts (McCullagh and Nelder 1989, section 2.4).

Where a few PSUs hold most of a level's weight, its variance may be far too small by chance, so it
has few degrees of freedom. But a variance that is kept well above the one under the model cannot be
far too small. So d is also tested with such a *floored* variance, on the degrees of freedom that
equal PSUs would have. The p-value is the smaller of the two.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.estimates.delta import scaled_rows
from ctglm.estimates.linearisation import PsuSums
from ctglm.estimates.sample import Domains, Sample
from ctglm.estimates.table_errors import TableErrors
from ctglm.models.checking.estimation import Estimation
from ctglm.models.checking.tabulator import Comparison, EventCounts, Tabulator
from ctglm.models.checking.variables import Variable
from ctglm.models.inference.sparse_levels import LevelSupport

_STEP = 1e-6
TOWARDS_OBSERVED = 1 / 3
# A difference with less than this share of its variance left is one that the fit makes 0.
_ABSORBED = 1e-7
# The floor of a variance, as a multiple of the one that independent women would give.
_FLOOR = 1.5
_VALUES_AT_ONCE, _MOST_AT_ONCE = 4_000_000, 100
# From influences as (unit, quantity), their slopes as (place, quantity), and each one's level.
Centring = Callable[[Array, Array, Array], Array]


class StandardErrors(NamedTuple):
    """The errors of some differences, as (level, quantity)."""

    estimated: Array
    floored: Array


@dataclass(frozen=True)
class Residuals:
    """A fit's events, and how the expected ones depend on its coefficients."""

    tabulator: Tabulator
    estimation: Estimation

    @cached_property
    def counts(self) -> EventCounts:
        """The events at the estimates."""
        return self.tabulator.counts(self.estimation.eta)

    @cached_property
    def jacobians(self) -> list[sparse.csr_array]:
        """Each predictor's derivatives, as (cell, coefficient)."""
        return self.estimation.jacobians()

    @cached_property
    def slopes(self) -> list[Array]:
        """The derivative of each entry's expected events, in each predictor."""
        eta, slopes = self.estimation.eta, []
        for k in range(len(eta)):
            shifted = [*eta[:k], eta[k] + _STEP, *eta[k + 1 :]]
            slopes.append((self.tabulator.counts(shifted).expected - self.counts.expected) / _STEP)
        return slopes

    def by_cell(self, values: Array, place: Array, places: int) -> sparse.csr_array:
        """Return the entries' values as (cell, place), where a place is one bin of one level."""
        cells = len(self.tabulator.problem.cells)
        starts = np.append(0, np.cumsum(np.bincount(self.counts.cell, minlength=cells)))
        return sparse.csr_array((values, place, starts), (cells, places))

    def in_coefficients(self, first: list[Array]) -> sparse.csr_array:
        """Chain each cell's derivatives in the predictors to (cell, coefficient)."""
        return sparse.csr_array(sum(map(scaled_rows, self.jacobians, first)))


class Spread:
    """Independent *units*, and the way from their influences to a variance."""

    # How far the variance already lies from the expected events towards the observed ones.
    observed_share = 1.0

    def __init__(self, residuals: Residuals) -> None:
        self.residuals = residuals
        self.problem = residuals.tabulator.problem

    def scores(self) -> sparse.csr_array:
        """Return the scores as (unit, coefficient)."""
        raise NotImplementedError

    def totals(self, place: Array, places: int) -> sparse.csr_array:
        """Return the residuals as (unit, place)."""
        raise NotImplementedError

    def variance(self, influence: Array) -> Array:
        """Return the variance of each total, given the influences as (unit, quantity)."""
        return np.asarray((influence**2).sum(axis=0))

    def centring(self, variable: Variable, place: Array, places: int) -> Centring:
        """Return what takes a level's own misfit out of the influences on its differences."""
        return lambda influence, slopes, level: influence

    def excess(self) -> Array:
        """Return each entry's observed less expected events, with the squares of the weights."""
        return self.residuals.counts.observed - self.residuals.counts.expected

    def df(self, variable: Variable) -> Array:
        """Return the degrees of freedom of each level."""
        return np.full(variable.size, np.inf)

    def df_if_equal(self, variable: Variable) -> Array:
        """Return those that each level would have, if its units had equal weights."""
        return self.df(variable)

    def variance_under_model(self) -> Array:
        """Return that of each entry's observed events, with the squares of the weights."""
        return self.residuals.counts.variance


class IndependentWomen(Spread):
    """Cells of identical women or intervals, each of which is independent of the rest."""

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.problem.objective.weight)

    def scores(self) -> sparse.csr_array:
        """Return scores whose squares add up as those of the cell's women would."""
        likelihood, tabulator = self.problem.likelihood, self.residuals.tabulator
        first = tabulator.mean(lambda eta: np.array(likelihood.terms(eta).first), tabulator.eta)
        return self.residuals.in_coefficients([slope * self._root for slope in first])

    def totals(self, place: Array, places: int) -> sparse.csr_array:
        """Return residuals whose squares do the same."""
        values = self.excess() / self._root[self.residuals.counts.cell]
        return self.residuals.by_cell(values, place, places)


class IndependentCounts(Spread):
    """Cells that are one count each, whose residual is taken to be its sd under the model."""

    observed_share = 0.0

    def _residual(self) -> Array:
        return np.sqrt(self.residuals.counts.variance)

    def scores(self) -> sparse.csr_array:
        """Return the scores: a count's residual, times dE / dtheta, over its variance."""
        factor = ratio(self._residual(), self.residuals.counts.variance, 0)
        return self.residuals.in_coefficients([x * factor for x in self.residuals.slopes])

    def totals(self, place: Array, places: int) -> sparse.csr_array:
        """Return the residuals as (cell, place)."""
        return self.residuals.by_cell(self._residual(), place, places)


class CensusCounts(IndependentCounts):
    """Cells of a census table, whose births and exposure are estimates from a roster."""

    observed_share = 1.0

    def __init__(self, residuals: Residuals, errors: TableErrors) -> None:
        super().__init__(residuals)
        self._errors = errors

    def _residual(self) -> Array:
        return np.ones(len(self.problem.cells))

    def _sums(self, influence: Array) -> PsuSums:
        cell = self.problem.cells.of_row
        expected = self.residuals.counts.expected[cell] * self.residuals.tabulator.shares()[1]
        rate = expected / self.problem.values.exposure
        slopes = influence[cell], -influence[cell] * rate[:, None]
        return self._errors.sums(slopes, np.zeros(len(cell), dtype=int), 1)

    def variance(self, influence: Array) -> Array:
        """Return the variance between the roster's PSUs, given the influence of one birth."""
        return np.diag(self._sums(influence).covariance()[0])

    @cached_property
    def _of_all_births(self) -> PsuSums:
        return self._sums(np.ones((len(self.problem.cells), 1)))

    def excess(self) -> Array:
        """Take the weight of a birth from the variance of all the births."""
        weight = self._of_all_births.covariance().item() / self.residuals.counts.expected.sum()
        return np.asarray(super().excess() * weight)

    def df(self, variable: Variable) -> Array:
        """Return the roster's degrees of freedom, or fewer for a level with few PSUs."""
        psus = self._errors.psus(variable.codes[self.problem.cells.of_row].astype(int))
        return np.minimum(psus - 1, self._of_all_births.freedom.df[0])


class ClusteredRows(Spread):
    """The PSUs of a survey, or any other clusters of rows."""

    def __init__(self, residuals: Residuals, sample: Sample) -> None:
        super().__init__(residuals)
        self._domains = Domains(sample)
        self._shares = residuals.tabulator.shares()
        self._supports: dict[str, LevelSupport] = {}

    def _by_unit(self, values: Array) -> sparse.csr_array:
        """Return a value of each row as (unit, cell)."""
        cells = self.problem.cells
        shape = self._domains.units, len(cells)
        return sparse.csr_array((values, (self._domains.unit, cells.of_row)), shape)

    def scores(self) -> sparse.csr_array:
        """Return the scores as (PSU, coefficient)."""
        weighted, tabulator = self.residuals.estimation.problem, self.residuals.tabulator
        first = tabulator.mean(lambda eta: np.array(weighted.row_scores(eta)), tabulator.eta)
        pairs = zip(first, self.residuals.jacobians, strict=True)
        return sparse.csr_array(sum(self._by_unit(score) @ x for score, x in pairs))

    @cached_property
    def _unit_shares(self) -> list[sparse.csr_array]:
        return [self._by_unit(share) for share in self._shares]

    def totals(self, place: Array, places: int) -> sparse.csr_array:
        """Return the residuals as (PSU, place)."""
        counts, (of_observed, of_expected) = self.residuals.counts, self._unit_shares
        observed = of_observed @ self.residuals.by_cell(counts.observed, place, places)
        return observed - of_expected @ self.residuals.by_cell(counts.expected, place, places)

    def variance(self, influence: Array) -> Array:
        """Return the linearised variance."""
        domains = self._domains
        sums = PsuSums.of(influence, domains.domain, domains.stratum, 1, domains.sample.sizes, True)
        return np.asarray(sums.covariance()[0])

    def centring(self, variable: Variable, place: Array, places: int) -> Centring:
        """Give each PSU its share of the difference, by its expected events, and take that away.

        Otherwise a level that is not a stratum has its misfit in every PSU's influence, and k PSUs
        could never give a t above the root of k.
        """
        counts = self.residuals.counts
        expected = self._unit_shares[1] @ self.residuals.by_cell(counts.expected, place, places)
        # Centring hides some of the spread between few PSUs, as fitting a mean does.
        shown = 1 - self._support(variable).absorbed

        def centred(influence: Array, slopes: Array, level: Array) -> Array:
            sizes = expected @ np.abs(slopes)
            own = influence - ratio(sizes, sizes.sum(axis=0), 0) * influence.sum(axis=0)
            return np.asarray(own * ratio(1, np.sqrt(shown[level])))

        return centred

    def _support(self, variable: Variable) -> LevelSupport:
        if variable.name not in self._supports:
            level = variable.codes[self.problem.cells.of_row]
            support = level_support(self._domains, level, variable.size, self._weight)
            self._supports[variable.name] = support
        return self._supports[variable.name]

    @cached_property
    def _weight(self) -> Array:
        """That of one woman in each row."""
        return self.problem.weighted(1 / self.problem.observations.units)

    @cached_property
    def _mean_weights(self) -> list[Array]:
        """That of an observed event in each entry, and that of an expected one."""
        cell = self.residuals.counts.cell
        return [self.problem.cells.total(self._weight * share)[cell] for share in self._shares]

    def excess(self) -> Array:
        """Return each entry's observed less expected events, with the squares of the weights."""
        counts = self.residuals.counts
        of_observed, of_expected = self._mean_weights
        return np.asarray(of_observed * counts.observed - of_expected * counts.expected)

    def variance_under_model(self) -> Array:
        """Return that of each entry's observed events, with the squares of the weights."""
        return np.asarray(self._mean_weights[1] * self.residuals.counts.variance)

    def df(self, variable: Variable) -> Array:
        """Return the design's degrees of freedom, or fewer for a level with few PSUs."""
        return self._support(variable).df

    def df_if_equal(self, variable: Variable) -> Array:
        """Return each level's PSUs less its strata."""
        level = variable.codes[self.problem.cells.of_row].astype(np.int64)
        return Domains(self._domains.sample, level, variable.size).freedom.df


def level_support(domains: Domains, level: Array, size: int, weight: Array) -> LevelSupport:
    """Return the PSUs and degrees of freedom of ``size`` levels, given each row's level."""
    whole = domains.freedom
    if size == 1:
        return LevelSupport(whole.psus, whole.df, np.zeros(1))
    levels = Domains(domains.sample, level.astype(np.int64), size)
    support = LevelSupport.of(levels, weight**2)
    # A level may have one PSU in each of several strata, and so no df by the usual rule.
    df = np.minimum(np.where(levels.freedom.df > 0, levels.freedom.df, np.inf), support.df)
    return replace(support, df=np.where(support.psus > 1, np.minimum(df, whole.df), 0))


def spread_of(residuals: Residuals, clusters: Sample | None, table: TableErrors | None) -> Spread:
    """Choose the units, given a fit's clusters or the errors of its census table."""
    if clusters is not None:
        return ClusteredRows(residuals, clusters)
    if table is not None:
        return CensusCounts(residuals, table)
    kind = IndependentCounts if residuals.tabulator.one_bin_each else IndependentWomen
    return kind(residuals)


@dataclass(frozen=True)
class DifferenceErrors:
    """The standard errors of one fit's differences. Nothing is worked out until one is needed."""

    residuals: Residuals
    make_spread: Callable[[Residuals], Spread]

    @cached_property
    def spread(self) -> Spread:
        """The independent units."""
        return self.make_spread(self.residuals)

    @cached_property
    def _scores(self) -> sparse.csr_array:
        return self.spread.scores()

    @cached_property
    def _excess(self) -> Array:
        return self.spread.excess()

    @cached_property
    def _variance_under_model(self) -> Array:
        return self.spread.variance_under_model()

    def standard_errors(self, comparison: Comparison, wanted: Array) -> StandardErrors:
        """Return the errors, with NaN where ``wanted`` is false."""
        residuals, counts = self.residuals, self.residuals.counts
        levels, _, bins = comparison.slopes.shape
        places = levels * bins
        place = comparison.variable.codes[counts.cell].astype(np.int64) * bins + counts.bin

        totals = self.spread.totals(place, places)
        centred = self.spread.centring(comparison.variable, place, places)
        # The derivatives of the expected events, as (place, coefficient).
        pairs = zip(residuals.slopes, residuals.jacobians, strict=True)
        parts = [residuals.by_cell(slope, place, places).T @ x for slope, x in pairs]
        jacobian = sparse.csr_array(sum(parts))
        expected = np.bincount(place, counts.expected, places)
        variance = np.bincount(place, counts.variance, places)
        # The variance of a Poisson, binomial or negative binomial count rises so with its mean.
        rise = 2 * ratio(variance, expected, 1) - 1
        change = rise * np.bincount(place, self._excess, places)
        change *= TOWARDS_OBSERVED - self.spread.observed_share
        floor = _FLOOR * np.bincount(place, self._variance_under_model, places)

        estimated = np.full(wanted.shape, np.nan)
        floored = estimated.copy()
        at_once = np.clip(_VALUES_AT_ONCE // totals.shape[0], 1, _MOST_AT_ONCE)
        chosen = np.argwhere(wanted)
        for part in np.array_split(chosen, -(-len(chosen) // at_once)):
            level, quantity = part.T
            slopes = np.zeros((levels, bins, len(part)))
            slopes[level, :, np.arange(len(part))] = comparison.slopes[level, quantity]
            slopes = slopes.reshape(places, -1)
            response = residuals.estimation.solve(jacobian.T @ slopes)
            influence, of_effects = self._influence(totals @ slopes, response)
            of_total = self.spread.variance(centred(influence, slopes, level)) + of_effects
            # What one event in each place adds to the difference, once the fit has followed it.
            net = slopes - ratio(jacobian @ response, variance[:, None], 0)
            moved = np.maximum(of_total + change @ net**2, TOWARDS_OBSERVED * of_total)
            absorbed = of_total < _ABSORBED * (variance @ slopes**2)
            estimated[level, quantity] = np.where(absorbed, 0, np.sqrt(moved))
            raised = np.maximum(moved, floor @ net**2)
            floored[level, quantity] = np.where(absorbed, 0, np.sqrt(raised))
        return StandardErrors(estimated, floored)

    def _influence(self, direct: Array, response: Array) -> tuple[Array, Array]:
        """Return the influences as (unit, quantity), and the variance that random effects add.

        ``direct`` is the residuals' own part of the influences, and ``response`` is H^-1 J'.
        """
        estimation = self.residuals.estimation
        first = len(response) - len(estimation.effect_weights)
        # A group's true effect is drawn at random too. Inside a PSU, that draw is part of the PSU's
        # influence, where it cancels the effect's own score. Any other adds its own variance.
        response = response.copy()
        response[first:][estimation.within_psu] = 0
        of_effects = ((estimation.effect_weights[:, None] * response[first:]) ** 2).sum(axis=0)
        return direct - self._scores @ response, of_effects
