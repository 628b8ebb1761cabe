"""The one table of births and woman-years under every direct rate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctglm.core.groups import distinct, members, ratio, totals
from ctglm.core.tables import Grouping
from ctglm.core.types import Array, Numbers, Values
from ctglm.estimates.linearisation import cross_products
from ctglm.estimates.sample import Domains, Sample
from ctglm.estimates.table_errors import TableErrors
from ctglm.estimates.variance import Linearisation, VarianceSource, Withheld, design_variance


def split_totals(sums: Array) -> tuple[Array, Array, Array]:
    """Return the births of each age band, the exposure of each, and the births outside them all."""
    bands = sums.shape[1] // 2
    return sums[:, :bands], sums[:, bands:-1], sums[:, -1]


def poisson_variance(sums: Array) -> Linearisation:
    """Take the births in such totals as Poisson counts, and the exposure as known."""
    bands = sums.shape[1] // 2
    return Linearisation.of_counts(sums, np.repeat([1, 0, 1], [bands, bands, 1]))


@dataclass(frozen=True)
class Tabulation:
    """Rows that each lie in one group and age band, and their totals as `split_totals` reads them.

    Only the general fertility rate counts the ``early`` births, which lie outside every band.
    """

    grouping: Grouping
    band: Array
    bands: int
    births: Array
    exposure: Array
    sample: Sample | None = None
    early: Array | None = None

    def _summed(self, code: Array, size: int, weight: Numbers = 1) -> Array:
        cell, sums = code * self.bands + self.band, np.zeros((size, 2 * self.bands + 1))
        for part, values in zip(split_totals(sums), (self.births, self.exposure), strict=False):
            part[:] = np.bincount(cell, values * weight, part.size).reshape(part.shape)
        if self.early is not None:
            sums[:, -1] = np.bincount(code, self.early * weight, size)
        return sums

    def by_band(self, values: Array) -> Array:
        """Sum any value of the rows over (group, band), without weights."""
        cell = self.grouping.codes * self.bands + self.band
        return np.bincount(cell, values, self.grouping.size * self.bands).reshape(-1, self.bands)

    @cached_property
    def domains(self) -> Domains:
        """The groups, as domains of the sample."""
        assert self.sample is not None
        return Domains(self.sample, self.grouping.codes, self.grouping.size)

    @cached_property
    def unit_totals(self) -> Array:
        """The weighted totals of each group in each PSU."""
        return self._summed(self.domains.unit, self.domains.units, self.domains.sample.weight)

    @cached_property
    def totals(self) -> Array:
        """The totals of each group, weighted if there is a sample."""
        if self.sample is None:
            return self._summed(self.grouping.codes, self.grouping.size)
        return totals(self.domains.domain, self.unit_totals, self.grouping.size)

    def variance(self, method: str = "linearised") -> VarianceSource:
        """Return the design's variance, or without one that of Poisson counts."""
        if self.sample is None:
            return poisson_variance(self.totals)
        return design_variance(self.domains, self.unit_totals, method)

    def paired_variance(self, base: Array, method: str) -> VarianceSource | None:
        """Return that of each group's totals beside its ``base``'s; None if independent."""
        if self.sample is None:
            return None
        unit, pair, is_base = _with_bases(self.domains.domain, base)
        sample = replace(self.sample, weight=np.ones(len(unit)), psu=self.domains.psu[unit])
        pairs, both = (
            Domains(sample, pair, len(base)),
            _side_by_side(self.unit_totals[unit], is_base),
        )
        return design_variance(pairs, totals(pairs.unit, both, pairs.units), method)

    def random_sample_variance(self, women: Values) -> Linearisation:
        """Return the variance that a simple random sample of as many women would have.

        It is W / (n - 1) * sum w t t', over n women with totals t and weights w that sum to W. The
        totals need no centring, because the linearised values of a rate have the mean 0.
        """
        group, size = self.grouping.codes, self.grouping.size
        woman, example = distinct([group, women] if size > 1 else [women], len(group))
        group, weight = group[example], self.domains.sample.weight[example]
        n, population = (np.bincount(group, x, size) for x in (None, weight))
        products = cross_products(self._summed(woman, len(example)), weight, group, size)
        return Linearisation(self.totals, None, products * ratio(population, n - 1)[:, None, None])


@dataclass(frozen=True)
class CensusTabulation(Tabulation):
    """Cells of a census table, whose ``errors`` are those of its roster, or else are withheld."""

    errors: TableErrors | None = None

    def _slopes(self) -> tuple[Array, Array]:
        """Return the derivatives of the totals in each row's births, and in its exposure."""
        unit = np.eye(2 * self.bands + 1)
        return unit[self.band], unit[self.band + self.bands]

    def variance(self, method: str = "linearised") -> VarianceSource:
        """Return the variance between the roster's PSUs."""
        if self.errors is None:
            return Withheld(self.totals, None)
        sums = self.errors.sums(self._slopes(), self.grouping.codes, self.grouping.size)
        return Linearisation(self.totals, sums.freedom, sums.covariance())

    def paired_variance(self, base: Array, method: str) -> VarianceSource | None:
        """Return that of each group's totals beside its ``base``'s."""
        if self.errors is None:
            return None
        row, pair, is_base = _with_bases(self.grouping.codes, base)
        in_births, in_exposure = (_side_by_side(x[row], is_base) for x in self._slopes())
        sums = self.errors.take(row).sums((in_births, in_exposure), pair, len(base))
        both = np.hstack([self.totals, self.totals[base]])
        return Linearisation(both, sums.freedom, sums.covariance())


def _with_bases(group: Array, base: Array) -> tuple[Array, Array, Array]:
    """List every group's items and then those of its base: the item, the group, and which it is."""
    items_of = members(group, len(base))
    theirs = [items_of[code] for code in base]
    item = np.concatenate([np.arange(len(group)), *theirs])
    pair = np.append(group, np.repeat(np.arange(len(base)), list(map(len, theirs))))
    return item, pair, np.arange(len(item)) >= len(group)


def _side_by_side(values: Array, is_base: Array) -> Array:
    return np.hstack([values * ~is_base[:, None], values * is_base[:, None]])
