"""Design-based means, shares and medians, also of all women from an ever-married sample.

Each is built on a ratio of weighted totals, R = sum w y / sum w x, whose variance is that of the
total of z = (y - R x) / sum w x (Wolter 2007, chapter 6).

An ever-married woman with the all-women factor f also stands for f - 1 never-married women of her
age, whose z is z0. DHS takes f as known, which gives her the one value z + (f - 1) z0. But f comes
from the same households, so it is as uncertain as if the others had been interviewed. Under simple
random sampling, the variance is then sum w^2 [z^2 + (f - 1) z0^2], and not
sum w^2 [z + (f - 1) z0]^2. The design's variance is multiplied by the ratio of those two.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ctglm.core.groups import ratio, totals
from ctglm.core.types import Array, Numbers
from ctglm.estimates.estimate import Estimate
from ctglm.estimates.sample import Domains
from ctglm.estimates.variance import design_variance

# What rounding leaves of a share that should be 0 or 1.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ShareEstimate(Estimate):
    """Shares, whose intervals are symmetric in the logit, as in Stata and R's ``svyciprop``.

    A share of 0 or 1 has no spread to work from, so it gets Clopper and Pearson's limit.
    """

    cases: Numbers = np.nan

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper ends of the intervals."""
        share = np.clip(self.value, 0, 1)
        half = self.distribution.critical(self.alpha) * ratio(self.se, share * (1 - share))
        with np.errstate(all="ignore"):
            lower, upper = (special.expit(special.logit(share) + x) for x in (-half, half))
        limit = (self.alpha / 2) ** ratio(1, self.cases)
        ends = [share < _ROUNDING, share > 1 - _ROUNDING]
        return np.select(ends, [0, limit], lower), np.select(ends, [1 - limit, 1], upper)


@dataclass(frozen=True)
class QuantileEstimate(Estimate):
    """Quantiles, with bounds that need not be symmetric."""

    lower: Numbers = np.nan
    upper: Numbers = np.nan

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper ends of the intervals."""
        return np.asarray(self.lower), np.asarray(self.upper)


@dataclass(frozen=True)
class RatioEstimator:
    """Rows in their ``domains``, with any all-women ``factor``.

    Values are over (row, quantity). Each method returns estimates over (domain, quantity), and the
    square roots of their design effects.
    """

    domains: Domains
    alpha: float
    factor: Array | None = None

    @property
    def domain(self) -> Array:
        """That of each row."""
        return np.asarray(self.domains.domain[self.domains.unit], dtype=np.int64)

    @property
    def cases(self) -> Array:
        """The rows of each domain."""
        return np.bincount(self.domain, minlength=self.domains.size)

    @property
    def weighted(self) -> Array:
        """The weight of each domain, with that of its never-married women."""
        weight = self.domains.sample.weight
        return self._sums(weight if self.factor is None else weight * self.factor)

    def _sums(self, values: Array) -> Array:
        return totals(self.domain, values, self.domains.size)

    def ratios(
        self, top: Array, bottom: Numbers = 1.0, never_married: Numbers = 0.0
    ) -> tuple[Estimate, Array]:
        """Return ratios of totals; by default, means.

        A woman who has not married has ``never_married`` on top, and the same ``bottom``.
        """
        top = np.asarray(top, dtype=float).reshape(len(top), -1)
        bottom, weight = np.broadcast_to(bottom, top.shape), self.domains.sample.weight[:, None]
        k = top.shape[1]
        others = 0.0 if self.factor is None else self.factor[:, None] - 1
        values = weight * np.hstack([top + others * never_married, bottom * (1 + others)])
        source = design_variance(
            self.domains, totals(self.domains.unit, values, self.domains.units)
        )
        estimate = source.estimate(lambda sums: ratio(sums[:, :k], sums[:, k:]), self.alpha)

        expected = np.nan_to_num(estimate.value)[self.domain] * bottom
        own, single = top - expected, never_married - expected
        squares = (own + others * single) ** 2
        random = (
            self._sums(weight * squares)
            * self._sums(weight)
            / np.maximum(self.cases - 1, 1)[:, None]
        )
        deft = np.sqrt(ratio(estimate.variance * source.totals[:, k:] ** 2, random))
        variance = estimate.variance
        if self.factor is not None:
            interviewed = self._sums(weight**2 * (own**2 + others * single**2))
            variance = variance * ratio(interviewed, self._sums(weight**2 * squares), 1)
        return replace(estimate, covariance=variance, limits=(0, np.inf)), deft

    def shares(self, flags: Array, never_married: Numbers = 0.0) -> tuple[Estimate, Array]:
        """Return the shares of rows with each flag."""
        estimate, deft = self.ratios(flags, never_married=never_married)
        return ShareEstimate(**vars(estimate), cases=self.cases[:, None]), deft

    def median(self, values: Array) -> tuple[Estimate, Array]:
        """Return the median of completed years or months, where NaN is later than any.

        It is x + (1/2 - P(< x)) / P(= x), for the x at which half is passed (Croft and others,
        Guide to DHS Statistics). The bounds are the quantiles at those of the share below the
        median, and the error is their distance over twice the critical value (Woodruff 1952).
        """
        known, size = ~np.isnan(values), self.domains.size
        grid = int(values[known].max(initial=0)) + 1
        cell = self.domain[known] * grid + values[known].astype(np.int64)
        mass = np.bincount(cell, self.domains.sample.weight[known], size * grid).reshape(size, grid)
        mass = ratio(mass, self.weighted[:, None], 0)
        through = mass.cumsum(axis=1)

        def quantile(share: Array) -> Array:
            share = np.maximum(share, 0)
            x = (through > share + _ROUNDING).argmax(axis=1)[:, None]
            at, up_to = (np.take_along_axis(y, x, axis=1) for y in (mass, through))
            never = np.where(np.isnan(share), np.nan, np.inf)
            return np.where(up_to > share + _ROUNDING, x + 1 - ratio(up_to - share, at), never)

        median = quantile(np.full((size, 1), 0.5))
        median[np.isinf(median)] = np.nan
        below = np.nan_to_num(np.clip(median[self.domain, 0] - values, 0, 1))
        share, deft = self.ratios(below)
        critical = share.distribution.critical(self.alpha)
        shares = (0.5 + sign * critical * share.se for sign in (-1, 1))
        lower, upper = (np.where(np.isnan(median), np.nan, quantile(x)) for x in shares)
        # Where too few have had the event, the interval is open. Its lower half gives the error.
        half = np.where(np.isinf(upper), median - lower, (upper - lower) / 2)
        variance = (half / critical) ** 2
        arguments = median, variance, share.distribution, self.alpha
        return QuantileEstimate(*arguments, lower=lower, upper=upper), deft
