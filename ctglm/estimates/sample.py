"""The weights, PSUs and strata of some rows, and the domains that the rows fall into."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ctglm.core.groups import distinct, drop_unused, members
from ctglm.core.records import stored
from ctglm.core.types import Array, Selection, Values
from ctglm.estimates.linearisation import DomainDegreesOfFreedom, PsuSums, satterthwaite


@stored("Sample")
@dataclass(frozen=True)
class Sample:
    """A design applied to the rows of a frame."""

    weight: Array
    psu: Array  # of each row
    stratum: Array  # of each PSU that has rows
    sizes: Array  # PSUs in each stratum of the whole sample
    strata: pd.Index
    labels: Array | None = None  # of each PSU that has rows, by which two fits can be matched

    @classmethod
    def clustered(cls, groups: Values) -> "Sample":
        """Return an unweighted sample of clusters in one stratum."""
        psu, example = distinct([groups], len(groups))
        n = len(example)
        stratum, labels = np.zeros(n, dtype=int), np.asarray(groups[example])
        return cls(np.ones(len(psu)), psu, stratum, np.array([n]), pd.Index([0]), labels)

    def take(self, rows: Selection) -> "Sample":
        """Return a domain, whose PSUs are still counted in the whole sample."""
        return replace(self, weight=self.weight[rows], psu=self.psu[rows])

    def resample(self, rng: np.random.Generator) -> Array:
        """Return Rao and Wu's bootstrap factor for each row's weight."""
        return self.resample_psus(rng)[self.psu]

    def resample_psus(self, rng: np.random.Generator) -> Array:
        """Return that factor for each PSU."""
        factor = np.ones(len(self.stratum))
        for n, psus in zip(self.sizes, members(self.stratum, len(self.sizes)), strict=True):
            if n > 1:
                factor[psus] = rng.multinomial(n - 1, np.full(n, 1 / n))[: len(psus)] * n / (n - 1)
            else:
                # Mean 1 and variance 1, which is what centring on the grand mean gives a lone PSU.
                factor[psus] = 2 * rng.integers(0, 2, len(psus))
        return factor


class Domains:
    """Groups of a sample's rows, each with its own covariance and degrees of freedom.

    An estimator sums its values by ``unit``: the rows of one domain in one PSU. Each unit has its
    ``domain``, ``psu`` and ``stratum``.
    """

    def __init__(self, sample: Sample, domain: Array | None = None, size: int = 1) -> None:
        self.sample, self.size = sample, size
        if domain is None or size == 1:
            self.unit, psus = drop_unused(sample.psu, pd.RangeIndex(len(sample.stratum)))
            self.psu, self.domain = psus.to_numpy(), np.zeros(len(psus), dtype=np.int64)
        else:
            self.unit, example = distinct([domain, sample.psu], len(sample.psu))
            self.psu, self.domain = sample.psu[example], domain[example]
        self.units, self.stratum = len(self.psu), sample.stratum[self.psu]

    @cached_property
    def freedom(self) -> DomainDegreesOfFreedom:
        """The degrees of freedom, taking a stratum's variance as its sum of squared weights."""
        cell, first = distinct([self.domain, self.stratum], self.units)
        domain, sample = self.domain[first], self.sample
        psus, strata = (np.bincount(x, minlength=self.size) for x in (self.domain, domain))
        if (strata < 2).all():
            return DomainDegreesOfFreedom(sample.sizes, psus, strata)
        squares = np.bincount(cell, np.bincount(self.unit, sample.weight**2, self.units))
        df = np.maximum(np.bincount(cell) - 1, 1)
        effective = np.where(strata > 1, satterthwaite(squares, df, domain, self.size), np.inf)
        return DomainDegreesOfFreedom(sample.sizes, psus, strata, effective)

    def sums(self, unit_totals: Array) -> PsuSums:
        """Return what the linearised variance needs of some totals."""
        sums = PsuSums.of(unit_totals, self.domain, self.stratum, self.size, self.sample.sizes)
        return replace(sums, effective_df=self.freedom.effective)

    def covariance(self, unit_totals: Array) -> Array:
        """Return each domain's covariance of the sums of the totals."""
        return self.sums(unit_totals).covariance()
