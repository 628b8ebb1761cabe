"""The variance of totals under a stratified sample of PSUs, drawn with replacement.

With t_hi the totals of PSU i in stratum h, which has n_h PSUs and the sum S_h,

    V = sum_h n_h / (n_h - 1) * (sum_i t_hi t_hi' - S_h S_h' / n_h)

(Cochran 1977, chapter 11; Wolter 2007, chapter 6). A domain keeps every PSU of the sample, with
totals of 0 in those where it has no rows. A stratum with one PSU is centred on the mean of all
PSUs, as ``survey.lonely.psu = "adjust"`` does in R. The degrees of freedom are the domain's PSUs
less its strata (Korn and Graubard 1999), unless few strata hold most of its weight: see
`satterthwaite`.

V needs only sums over PSUs, so a roster that does not fit in memory can be added up in parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ctglm.core.groups import distinct, members, ratio, totals
from ctglm.core.messages import Message
from ctglm.core.types import Array, Selection

# The usual degrees of freedom stand if their 95% intervals would cover at least this often.
_LEAST_COVERAGE = 0.93


def satterthwaite(variance: Array, df: Array, domain: Array, size: int) -> Array:
    """Return each domain's effective degrees of freedom, (sum v_h)^2 / sum (v_h^2 / d_h).

    Its stratum h adds v_h to the variance, which is estimated on d_h degrees of freedom
    (Satterthwaite 1946).
    """
    total, noise = (np.bincount(domain, x, size) for x in (variance, variance**2 / df))
    return ratio(total**2, noise, np.inf)


@dataclass(frozen=True)
class DomainDegreesOfFreedom:
    """A sample's PSUs in each stratum, and the PSUs and strata in which each domain has rows."""

    sizes: Array
    psus: Array
    strata: Array
    effective: Array | None = None  # from `satterthwaite`, if the weights are known

    @cached_property
    def df(self) -> Array:
        """Each domain's PSUs less its strata, or the effective number if that is far lower."""
        usual = np.asarray(self.psus - self.strata)
        if self.effective is None:
            return usual
        coverage = 1 - 2 * special.stdtr(self.effective, special.stdtrit(usual, 0.025))
        return np.where(coverage < _LEAST_COVERAGE, self.effective.round(), usual).astype(int)

    def warnings(self, name: Callable[[Array], str], among: Array | bool = True) -> list[Message]:
        """Say which domains get no error or no interval; ``name`` names those in a mask."""
        faults = {
            "design.one_psu": self.psus == 1,
            "design.no_freedom": (self.psus > 1) & (self.df == 0),
        }
        return [
            Message(code, groups=name(x & among)) for code, x in faults.items() if (x & among).any()
        ]

    def describe(self, method: str = "linearised") -> Message:
        """Say what the standard errors rest on."""
        df, psus = self.df[self.psus > 0], self.sizes.sum()
        freedom = Message("errors.freedom", df=df[0])
        if df.min() < df.max():
            freedom = Message("errors.freedom_by_group", least=df.min(), most=df.max())
        if len(self.psus) == 1 and self.psus[0] < psus:
            freedom = Message("errors.freedom_of_domain", freedom=freedom, psus=self.psus[0])
        design = Message(
            "errors.design",
            method=Message(f"errors.{method}"),
            psus=psus,
            strata=len(self.sizes),
            freedom=freedom,
        )
        if (self.df < self.psus - self.strata).any():
            design = Message("errors.satterthwaite", design=design)
        lone = np.count_nonzero(self.sizes == 1)
        return Message("errors.lone_psus", design=design, n=lone) if lone else design


@dataclass(frozen=True)
class PsuSums:
    """The sums over PSUs that V needs, in each domain."""

    sizes: Array  # n_h
    # For each stratum in which a domain has rows: the two, the PSUs with rows, and S_h.
    domain: Array
    stratum: Array
    psus: Array
    totals: Array
    # Each domain's sum of t t' n_h / (n_h - 1), or only its diagonal.
    products: Array
    effective_df: Array | None = None

    @classmethod
    def of(
        cls,
        values: Array,
        domain: Array,
        stratum: Array,
        domains: int,
        sizes: Array,
        diagonal: bool = False,
    ) -> "PsuSums":
        """Sum rows of ``values``, each of which has the totals of one domain in one PSU."""
        n = sizes[stratum]
        products = cross_products(values, n / np.maximum(n - 1, 1), domain, domains, diagonal)
        return cls(sizes, domain, stratum, np.ones(len(n)), values, products)._by_stratum()

    @classmethod
    def added(cls, parts: Sequence["PsuSums"], domains: Sequence[Array], size: int) -> "PsuSums":
        """Add parts that have no PSU in common, given the place of their domains among ``size``."""
        products = np.zeros((size, *parts[0].products.shape[1:]))
        for part, place in zip(parts, domains, strict=True):
            products[place[place >= 0]] += part.products[place >= 0]
        rows = [
            (place[x.domain], x.stratum, x.psus, x.totals)
            for x, place in zip(parts, domains, strict=True)
        ]
        domain, stratum, psus, sums = map(np.concatenate, zip(*rows, strict=True))
        kept = domain >= 0
        return cls(
            parts[0].sizes, domain[kept], stratum[kept], psus[kept], sums[kept], products
        )._by_stratum()

    def _by_stratum(self) -> "PsuSums":
        cell, first = distinct([self.domain, self.stratum], len(self.domain))
        psus, sums = (totals(cell, x, len(first)) for x in (self.psus, self.totals))
        return PsuSums(
            self.sizes, self.domain[first], self.stratum[first], psus, sums, self.products
        )

    @property
    def freedom(self) -> DomainDegreesOfFreedom:
        """The PSUs and strata of each domain."""
        psus, strata = (np.bincount(self.domain, x, len(self.products)) for x in (self.psus, None))
        return DomainDegreesOfFreedom(self.sizes, psus.astype(int), strata, self.effective_df)

    def domain_totals(self) -> Array:
        """Return the totals of each domain."""
        return totals(self.domain, self.totals, len(self.products))

    def covariance(self) -> Array:
        """Return V for each domain, or its diagonal. One PSU alone gives NaN."""
        size, n = len(self.products), self.sizes[self.stratum]
        lone, mean = n == 1, self.domain_totals() / self.sizes.sum()
        absent = np.count_nonzero(self.sizes == 1) - np.bincount(self.domain[lone], minlength=size)
        terms = [
            (self.totals, -1 / np.maximum(n - 1, 1), self.domain),
            # That has taken the lone PSUs out, so put back their deviations from the mean of all.
            (self.totals[lone] - mean[self.domain[lone]], np.ones(lone.sum()), self.domain[lone]),
            (mean, absent, np.arange(size)),
        ]
        values, weight, domain = map(np.concatenate, zip(*terms, strict=True))
        result = cross_products(values, weight, domain, size, self.products.ndim == 2)
        result += self.products
        result[self.freedom.psus < 2] = np.nan
        return result


def cross_products(
    values: Array, weight: Array | None, domain: Array, size: int, diagonal: bool = False
) -> Array:
    """Return each domain's weighted sum of x x' over its rows x, or the diagonal of that."""
    weighted = values if weight is None else values * weight[:, None]
    if diagonal:
        return totals(domain, values * weighted, size)
    products = np.empty((size, values.shape[1], values.shape[1]))
    each: Sequence[Selection] = members(domain, size) if size > 1 else [slice(None)]
    for i, rows in enumerate(each):
        products[i] = weighted[rows].T @ values[rows]
    return products
