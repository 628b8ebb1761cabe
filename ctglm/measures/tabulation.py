"""The one table of births and woman-years under every direct rate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ctglm.core.groups import distinct, encode, members, ratio, totals
from ctglm.core.tables import Grouping
from ctglm.core.types import Array, Numbers, Selection, Values
from ctglm.estimates.linearisation import cross_products
from ctglm.estimates.sample import Domains, Sample
from ctglm.estimates.table_errors import TableErrors
from ctglm.estimates.variance import Linearisation, VarianceSource, Withheld, design_variance

_STRETCH = 16_000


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

    def _summed(
        self, code: Array, size: int, weight: Numbers = 1, rows: Selection = slice(None)
    ) -> Array:
        """Return the totals of some rows, by each one's code."""
        width, weight = 2 * self.bands + 1, np.broadcast_to(weight, code.shape)
        cell, births = code * width + self.band[rows], self.births[rows]
        sums = np.bincount(cell + self.bands, self.exposure[rows] * weight, size * width)
        # Few rows have a birth.
        born = np.flatnonzero(births > 0)
        np.add.at(sums, cell[born], births[born] * weight[born])
        if self.early is not None:
            born = np.flatnonzero(self.early[rows] > 0)
            np.add.at(sums, (code[born] + 1) * width - 1, self.early[rows][born] * weight[born])
        return sums.reshape(size, width)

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
        pairs = Domains(sample, pair, len(base))
        both = _side_by_side(self.unit_totals[unit], is_base)
        return design_variance(pairs, totals(pairs.unit, both, pairs.units), method)

    def random_sample_variance(self, women: Values) -> Linearisation:
        """Return the variance that a simple random sample of as many women would have.

        It is W / (n - 1) * sum w t t', over n women with totals t and weights w that sum to W. The
        totals need no centring, because the linearised values of a rate have the mean 0.
        """
        size, weight = self.grouping.size, self.domains.sample.weight
        products = np.zeros((size, *[self.totals.shape[1]] * 2))
        n, population = np.zeros((2, size))
        for rows, woman, last in _stretches_of_women(self.grouping, women):
            group, weights = self.grouping.codes[rows][last], weight[rows][last]
            scaled = self._summed(woman, len(last), np.sqrt(weights)[woman], rows)
            # The women are in order of group, so a stretch has only some of the groups.
            groups = slice(group[0], group[-1] + 1)
            group = group - group[0]
            products[groups] += cross_products(scaled, None, group, group[-1] + 1)
            n[groups] += np.bincount(group)
            population[groups] += np.bincount(group, weights)
        return Linearisation(self.totals, None, products * ratio(population, n - 1)[:, None, None])


def _stretches_of_women(
    grouping: Grouping, women: Values
) -> Iterator[tuple[Selection, Array, Array]]:
    """Yield a few whole women at a time: their rows, each row's woman, and each one's last row."""
    key, order = np.asarray(women), None
    if grouping.size > 1 or key.dtype.kind not in "iu" or (key[1:] < key[:-1]).any():
        key = distinct([grouping.codes, encode(women, sort=False)[0]], len(key), sort=True)[0]
        key = key[order := np.argsort(key, kind="stable")]
    starts = np.unique(np.searchsorted(key, key[::_STRETCH]))
    for start, end in pairwise([*starts, len(key)]):
        opens = np.append(True, key[start + 1 : end] != key[start : end - 1])
        rows = slice(start, end) if order is None else order[start:end]
        yield rows, np.cumsum(opens) - 1, np.flatnonzero(np.roll(opens, -1))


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
