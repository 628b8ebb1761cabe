"""The one kind of result: values with their sampling errors, and the table that shows them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import xarray as xr

from ctglm.core.groups import ratio
from ctglm.core.notes import annotate
from ctglm.core.provenance import EXPOSURE_PROVENANCE, Kind, provenance_code
from ctglm.core.tables import Grouping
from ctglm.core.types import Array, DatasetVariable, Numbers
from ctglm.estimates.delta import IDENTITY, Link, Matrix, Quantity
from ctglm.estimates.distributions import NORMAL, ReferenceDistribution

# What a table's columns add to the name of an estimate.
ENDINGS = ("", "_se", "_lower", "_upper")
# An error this wide comes from a parameter at infinity, and its bounds mean nothing.
_BOUNDLESS = 300


@dataclass(frozen=True)
class Estimate:
    """Values with their covariance, their degrees of freedom and the level of their intervals.

    With h the inverse ``link``, s the standard error of a value x and t the critical value, a table
    shows h(x), its error h'(x) s and the Wald interval from h(x - t s) to h(x + t s).
    """

    value: Array
    # Between the values along the last axis; or, in the shape of the values, their variances alone.
    covariance: Array
    distribution: ReferenceDistribution = NORMAL
    alpha: float = 0.05
    link: Link = IDENTITY
    limits: tuple[float, float] = (-np.inf, np.inf)  # of the bounds
    tested: bool = False  # whether a table shows the p-value of its being 0

    @classmethod
    def by_delta_method(
        cls,
        quantity: Quantity,
        link: Link,
        covariance: Matrix,
        distribution: ReferenceDistribution,
        alpha: float,
    ) -> "Estimate":
        """Take the variance J V J' of a quantity with Jacobian J in parameters of covariance V.

        The ``distribution`` is that of all the values, or of each in flattened order.
        """
        with np.errstate(all="ignore"):
            variance = quantity.variance(covariance)
        variance = np.where(variance < _BOUNDLESS**2, variance, np.nan)
        each = _rearranged(distribution, (variance.size,), lambda x: x.reshape(variance.shape))
        return cls(quantity.value, variance, each, alpha, link)

    @property
    def variance(self) -> Array:
        """That of each value."""
        full = self.covariance.ndim > self.value.ndim
        variance = np.einsum("...ii->...i", self.covariance) if full else self.covariance
        return np.where(np.isnan(self.value), np.nan, np.maximum(variance, 0))

    @property
    def se(self) -> Array:
        """The standard errors, on the scale of the link."""
        return np.asarray(np.sqrt(self.variance))

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper ends of the intervals."""
        half = self.distribution.critical(self.alpha) * self.se
        with np.errstate(all="ignore"):
            lower, upper = self.link[0](self.value - half), self.link[0](self.value + half)
        return np.clip(lower, *self.limits), np.clip(upper, *self.limits)

    def columns(self, name: str) -> dict[str, Array]:
        """Return the values, errors and bounds, under a name with each of `ENDINGS`."""
        inverse, slope = self.link
        with np.errstate(all="ignore"):
            arrays = inverse(self.value), slope(self.value) * self.se, *self.bounds()
        columns = {name + end: x for end, x in zip(ENDINGS, arrays, strict=True)}
        if self.tested:
            columns[f"{name}_pvalue"] = self.distribution.pvalues(ratio(self.value, self.se))
        return columns

    def __getitem__(self, index: Any) -> Self:
        """Return some of the values, with their variances."""
        distribution = _rearranged(self.distribution, self.value.shape, lambda x: x[index])
        return replace(
            self,
            value=self.value[index],
            covariance=self.variance[index],
            distribution=distribution,
        )


def _rearranged(
    distribution: ReferenceDistribution, shape: tuple[int, ...], arrange: Callable[[Array], Array]
) -> ReferenceDistribution:
    """Return a distribution whose arrays, which broadcast to ``shape``, follow the values."""
    df, bias = distribution.df, distribution.relative_bias
    return ReferenceDistribution(
        arrange(np.broadcast_to(np.asarray(df), shape)) if np.ndim(np.asarray(df)) else df,
        arrange(np.broadcast_to(bias, shape)) if np.ndim(bias) else bias,
    )


@dataclass(frozen=True)
class RateEstimate(Estimate):
    """Rates, whose interval r exp(-t s / r) to r exp(t s / r) is symmetric in the logarithm.

    A rate of 0 has no spread to work from, so it gets the exact Poisson limit on its woman-years.
    """

    woman_years: Numbers = np.nan

    @classmethod
    def of(cls, rates: Estimate, woman_years: Numbers = np.nan) -> "RateEstimate":
        """Give estimates the intervals of rates."""
        return cls(**vars(rates), woman_years=woman_years)

    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper ends of the intervals."""
        rate = self.value
        factor = np.exp(self.distribution.critical(self.alpha) * ratio(self.se, rate))
        limit = ratio(-np.log(self.alpha / 2), self.woman_years)
        return np.where(rate == 0, 0, rate / factor), np.where(rate == 0, limit, rate * factor)


def stacked(parts: Sequence[Estimate]) -> Estimate:
    """Return estimates of one quantity, which were worked out a few rows at a time, as one."""

    def joined(arrays: Iterable[Numbers | None]) -> Array:
        pairs = zip(arrays, parts, strict=True)
        return np.concatenate(
            [np.broadcast_to(np.asarray(x), part.value.shape) for x, part in pairs]
        )

    if len(parts) == 1:
        return parts[0]
    df = None if parts[0].distribution.df is None else joined(x.distribution.df for x in parts)
    return replace(
        parts[0],
        value=joined(x.value for x in parts),
        covariance=joined(x.variance for x in parts),
        distribution=ReferenceDistribution(df, joined(x.distribution.relative_bias for x in parts)),
    )


def columns_of(estimates: Mapping[str, Estimate | Array]) -> dict[str, Array]:
    """Return the columns of several estimates, and of plain arrays among them."""
    columns: dict[str, Array] = {}
    for name, x in estimates.items():
        columns |= x.columns(name) if isinstance(x, Estimate) else {name: x}
    return columns


Variables: TypeAlias = dict[str, tuple[tuple[str, ...], Estimate | Array]]


def result_table(
    variables: Variables,
    coords: Mapping[str, object],
    notes: Iterable[str] | None = None,
    grouping: Grouping | None = None,
    kind: Kind | None = None,
    **attrs: object,
) -> xr.Dataset:
    """Return estimates as a Dataset, which records the level of their intervals as ``alpha``.

    Each variable comes with its dimensions. With a ``grouping``, it has the groups before those.
    A table of births and exposure is given its ``kind``, which a model that is fitted to it reads.
    """
    data: dict[str, DatasetVariable] = {}
    for name, (dims, x) in variables.items():
        for key, values in columns_of({name: x}).items():
            data[key] = (dims, values) if grouping is None else grouping.variable(values, *dims)
        if isinstance(x, Estimate):
            attrs["alpha"] = x.alpha
    if kind is not None:
        data[EXPOSURE_PROVENANCE] = (), provenance_code(kind)
        attrs |= kind.attributes()
    table = xr.Dataset(data, {**coords, **({} if grouping is None else grouping.coords)})
    return annotate(table, notes, attrs)
