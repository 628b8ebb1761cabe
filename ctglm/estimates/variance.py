"""Where the variance of a function of totals comes from.

A *statistic* turns rows of totals into rows of quantities: a weighted mean is
``lambda totals: totals[:, [0]] / totals[:, [1]]``. It needs no derivatives of its own, but must be
arithmetic that works on complex numbers too. Any `VarianceSource` then makes it an `Estimate`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ctglm.core.groups import distinct, ratio, totals
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.estimates.estimate import Estimate
from ctglm.estimates.linearisation import DomainDegreesOfFreedom, PsuSums, cross_products
from ctglm.estimates.sample import Domains

Statistic: TypeAlias = Callable[[Array], Array]
METHODS = ("linearised", "jackknife", "jackknife_dhs")

_COMPLEX_STEP, _AT_ONCE = 1e-20, 1_000_000
# What rounding leaves of a total, and of a squared relative error, that should be 0.
_TOTAL_ROUNDING, _VARIANCE_ROUNDING = 1e-12, 1e-14


def jacobians(statistic: Statistic, points: Array, columns: Array | None = None) -> Array:
    """Return derivatives over (point, total, quantity), in all the totals or in some ``columns``.

    The complex step, Im f(x + ih) / h, is exact to rounding (Squire and Trapp 1998).
    """
    columns = np.arange(points.shape[1]) if columns is None else columns
    steps = np.zeros((len(columns), points.shape[1]), dtype=complex)
    steps[np.arange(len(columns)), columns] = 1j * _COMPLEX_STEP
    slopes = []
    for some in np.array_split(points, min(len(points), 1 + len(points) * steps.size // _AT_ONCE)):
        with np.errstate(all="ignore"):
            moved = statistic((some[:, None] + steps).reshape(-1, points.shape[1])).imag
        slopes.append(np.where(np.isfinite(moved), moved, 0).reshape(len(some), len(steps), -1))
    return np.concatenate(slopes) / _COMPLEX_STEP


@dataclass(frozen=True)
class VarianceSource(ABC):
    """The totals of each domain, with a way to the covariance of any statistic of them."""

    totals: Array
    freedom: DomainDegreesOfFreedom | None  # None where there is no design

    @abstractmethod
    def covariance(self, statistic: Statistic) -> Array:
        """Return it over (domain, quantity, quantity)."""

    @abstractmethod
    def describe(self) -> Message:
        """Say what the standard errors rest on."""

    def estimate(self, statistic: Statistic, alpha: float = 0.05) -> Estimate:
        """Return a statistic over (domain, quantity)."""
        value, covariance = statistic(self.totals), self.covariance(statistic)
        variance = np.einsum("dii->di", covariance)
        variance[variance < _VARIANCE_ROUNDING * value**2] = 0
        df = None if self.freedom is None else self.freedom.df[:, None]
        return Estimate(value, covariance, ReferenceDistribution(df), alpha)


@dataclass(frozen=True)
class Linearisation(VarianceSource):
    """Taylor's approximation G' V G, for a statistic's gradient G and the totals' covariance V."""

    totals_covariance: Array

    @classmethod
    def of(cls, sums: PsuSums) -> "Linearisation":
        """Take V from the spread between PSUs, of a survey or of a roster's parts."""
        return cls(sums.domain_totals(), sums.freedom, sums.covariance())

    @classmethod
    def of_counts(cls, totals: Array, counted: Array) -> "Linearisation":
        """Take each total's variance as itself times ``counted``: 1 if Poisson, and 0 if known."""
        return cls(totals, None, (totals * counted)[:, :, None] * np.eye(totals.shape[1]))

    def covariance(self, statistic: Statistic) -> Array:
        """Return it over (domain, quantity, quantity)."""
        gradient = jacobians(statistic, self.totals)
        return np.asarray(gradient.transpose(0, 2, 1) @ self.totals_covariance @ gradient)

    def describe(self) -> Message:
        """Say what the standard errors rest on."""
        return Message("errors.poisson") if self.freedom is None else self.freedom.describe()


@dataclass(frozen=True)
class Jackknife(VarianceSource):
    """The spread of a statistic as each PSU is left out in turn (Wolter 2007, chapter 4).

    If ``stratified``, V = sum_h (n_h - 1) / n_h * sum_i (f_hi - f)(f_hi - f)', where f_hi lacks PSU
    i of stratum h and has the rest of h raised by n_h / (n_h - 1). DHS reports ignore strata, and
    use (n - 1) / n * sum_i (f_i - f)(f_i - f)' over the domain's n PSUs.
    """

    domains: Domains
    unit_totals: Array
    stratified: bool

    def _replicates(self) -> tuple[Array, Array, Array]:
        """Return each replicate's change in the totals, its domain and its weight."""
        units, unit_totals = self.domains, self.unit_totals
        if not self.stratified:
            return -unit_totals, units.domain, 1 - 1 / units.freedom.psus[units.domain]
        cell, first = distinct([units.domain, units.stratum], units.units)
        n = units.sample.sizes[units.stratum[first]]
        # The rest of its stratum stands in for the PSU that is left out; a lone one just goes.
        gain = totals(cell, unit_totals, len(first)) * ratio(1, n - 1, 0)[:, None]
        factor = np.where(n > 1, (n - 1) / n, 1)
        changes = np.vstack([gain[cell] - unit_totals / factor[cell, None], gain])
        # The PSUs that hold none of the domain's rows all give the same replicate.
        weight = np.append(factor[cell], factor * (n - np.bincount(cell)))
        return changes, np.append(units.domain, units.domain[first]), weight

    def covariance(self, statistic: Statistic) -> Array:
        """Return it over (domain, quantity, quantity)."""
        changes, domain, weight = self._replicates()
        replicates = self.totals[domain] + changes
        replicates[np.abs(replicates) < _TOTAL_ROUNDING * np.abs(self.totals[domain])] = 0
        gaps = np.where(
            weight[:, None] > 0, statistic(replicates) - statistic(self.totals)[domain], 0
        )
        covariance = cross_products(gaps, weight, domain, len(self.totals))
        covariance[self.domains.freedom.psus < 2] = np.nan
        return covariance

    def describe(self) -> Message:
        """Say what the standard errors rest on."""
        return self.domains.freedom.describe("jackknife" if self.stratified else "jackknife_dhs")


@dataclass(frozen=True)
class Withheld(VarianceSource):
    """Totals whose errors are not known, and would be too small if they were taken as counts."""

    def covariance(self, statistic: Statistic) -> Array:
        """Return NaN."""
        domains, quantities = statistic(self.totals).shape
        return np.full((domains, quantities, quantities), np.nan)

    def describe(self) -> Message:
        """Say so."""
        return Message("errors.withheld")


def design_variance(
    domains: Domains, unit_totals: Array, method: str = "linearised"
) -> VarianceSource:
    """Return the source that one of `METHODS` names, for the weighted totals of each unit."""
    if method == "linearised":
        return Linearisation.of(domains.sums(unit_totals))
    sums = totals(domains.domain, unit_totals, domains.size)
    return Jackknife(sums, domains.freedom, domains, unit_totals, method == "jackknife")
