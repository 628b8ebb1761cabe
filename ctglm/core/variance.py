"""The one linearised variance, and the one rule for degrees of freedom, under every estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import sparse, special

from ctglm.core.checks import count
from ctglm.core.groups import distinct, members, ratio, totals
from ctglm.core.records import stored
from ctglm.core.types import Array, Numbers, Selection, Values

# Quantities whose PSU totals are held at once.
_AT_ONCE = 64
_ROUNDING = 1e-12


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
        factor = np.ones(len(self.stratum))
        for n, psus in zip(self.sizes, members(self.stratum, len(self.sizes)), strict=True):
            if n > 1:
                factor[psus] = rng.multinomial(n - 1, np.full(n, 1 / n))[: len(psus)] * n / (n - 1)
            else:
                # Mean 1 and variance 1, which is what centring on the grand mean gives a lone PSU.
                factor[psus] = 2 * rng.integers(0, 2, len(psus))
        return factor[self.psu]


class Reach:
    """A sample's PSUs in each stratum, and the PSUs and strata that each domain has rows in."""

    def __init__(self, sizes: Array, psus: Array, strata: Array) -> None:
        self.sizes, self.psus, self.size, self.df = sizes, psus, len(psus), psus - strata

    def cautions(self, name: Callable[[Array], str], among: Array | bool = True) -> list[str]:
        """Say which groups get no error or no interval; ``name`` names those in a mask."""
        single, scattered = among & (self.psus == 1), among & (self.psus > 1) & (self.df == 0)
        messages = []
        if single.any():
            messages.append(f"One PSU gives no standard error: NaN for {name(single)}.")
        if scattered.any():
            messages.append(
                f"Each PSU of {name(scattered)} lies in a different stratum, which leaves no "
                "degrees of freedom: intervals and p-values are NaN. Use a wider domain, or a "
                "design with fewer strata."
            )
        return messages

    def describe(self, method: str = "Taylor linearisation") -> str:
        """Say what the standard errors rest on."""
        sizes, held = self.sizes, self.df[self.psus > 0]
        text = f"{method} over {sizes.sum():,} PSUs in {count(len(sizes), 'stratum', 'strata')}, "
        if held.min() < held.max():
            text += f"{held.min():,} to {held.max():,} degrees of freedom by group"
        else:
            text += f"{count(held[0], 'degree')} of freedom"
        if self.size == 1 and self.psus[0] < sizes.sum():
            text += f" from the {count(self.psus[0], 'PSU')} with rows"
        if lonely := int((sizes == 1).sum()):
            text += f"; strata with one PSU ({lonely}) are centred on the grand mean"
        return text


class Domains(Reach):
    """Groups of a sample's rows, each with its own covariance and degrees of freedom.

    An estimator sums its linearised values by ``unit``: the rows of one group in one PSU.
    """

    def __init__(self, sample: Sample, group: Array | None = None, size: int = 1) -> None:
        self.sample = sample
        keys = [sample.psu] if group is None or size == 1 else [group, sample.psu]
        self.unit, example = distinct(keys, len(sample.psu))
        self.group = np.zeros(len(example), dtype=np.int64) if group is None else group[example]
        self.psu = sample.psu[example]
        self.stratum = sample.stratum[self.psu]
        first = distinct([self.group, self.stratum], len(example))[1]
        psus, strata = (np.bincount(x, minlength=size) for x in (self.group, self.group[first]))
        super().__init__(sample.sizes, psus, strata)

    @cached_property
    def units(self) -> list[Array]:
        """The units of each group."""
        return members(self.group, self.size)

    def _spread(self, group: int, unit_totals: Array) -> Array:
        """Return a matrix whose cross-product is the covariance of the sum of the totals."""
        stratum, n = self.stratum[self.units[group]], self.sample.sizes
        centre = totals(stratum, unit_totals, len(n)) / n[:, None]
        centre[n == 1] = unit_totals.sum(axis=0) / n.sum()
        factor = n / np.maximum(n - 1, 1)
        # The PSUs that hold none of the group's rows each have the total 0.
        empty = n - np.bincount(stratum, minlength=len(n))
        deviations = (unit_totals - centre[stratum]) * np.sqrt(factor[stratum])[:, None]
        return np.vstack([deviations, centre * np.sqrt(factor * empty)[:, None]])

    def covariance(self, unit_totals: Array, group: int = 0) -> Array:
        """Return the covariance of one group's sums, from the totals of every unit."""
        spread = self._spread(group, unit_totals[self.units[group]])
        return spread.T @ spread

    def errors(
        self, unit_totals: Array | sparse.csr_array, gradient: Callable[[int], Array], width: int
    ) -> Array:
        """Return errors over (group, quantity), given each group's gradient (total, quantity)."""
        variance = np.full((self.size, width), np.nan)
        for group in np.flatnonzero(self.psus > 1).tolist():
            own, slopes = unit_totals[self.units[group]], gradient(group)
            for first in range(0, width, _AT_ONCE):
                some = slice(first, first + _AT_ONCE)
                variance[group, some] = (self._spread(group, own @ slopes[:, some]) ** 2).sum(
                    axis=0
                )
        return np.sqrt(variance)

    def jackknife(
        self, unit_totals: Array, statistic: Callable[[Array], Array], stratified: bool
    ) -> Array:
        """Return errors over (group, quantity), by leaving out one PSU at a time.

        ``statistic`` turns rows of totals into rows of quantities.
        """
        sums = totals(self.group, unit_totals, self.size)
        if stratified:
            part, example = distinct([self.group, self.stratum], len(self.group))
            n, owner = self.sample.sizes[self.stratum[example]], self.group[example]
            # The rest of its stratum stands in for the PSU that is left out; a lone one just goes.
            gain = totals(part, unit_totals, len(example)) * ratio(1, n - 1, 0)[:, None]
            factor, raised = (
                np.where(n > 1, (n - 1) / n, 1),
                np.where(n > 1, n / np.maximum(n - 1, 1), 1),
            )
            moves = np.vstack([gain[part] - unit_totals * raised[part, None], gain])
            # The PSUs that hold none of the group's rows all give the same replicate.
            weight = np.append(factor[part], factor * (n - np.bincount(part)))
            group = np.append(self.group, owner)
        else:
            moves, group, weight = -unit_totals, self.group, 1 - 1 / self.psus[self.group]
        replicates = sums[group] + moves
        # What is left of a total that one PSU held alone is rounding error.
        replicates[np.abs(replicates) < _ROUNDING * np.abs(sums[group])] = 0
        gaps = statistic(replicates) - statistic(sums)[group]
        variance = totals(
            group, np.where(weight[:, None] > 0, gaps**2, 0) * weight[:, None], self.size
        )
        return np.where(self.psus[:, None] > 1, np.sqrt(variance), np.nan)


@runtime_checkable
class CellErrors(Protocol):
    """What knows the sampling errors of a table whose births and exposure are estimates."""

    @property
    def caveat(self) -> str:
        """What the errors leave out, if anything."""

    def holds_for(self, rows: pd.DataFrame) -> bool:
        """Tell whether rows, with ``#births`` and ``#exposure``, are still the table's."""

    def reach(self, rows: pd.DataFrame, codes: Array) -> Array:
        """Return the most PSUs that the rows with each code can rest on."""

    def covariance(
        self, rows: pd.DataFrame, slopes: tuple[Array, Array], domain: Array, size: int
    ) -> tuple[Array, Reach]:
        """Return each domain's covariance of sums with these slopes in births and exposure."""


def critical_value(alpha: float, df: Numbers | None) -> Array:
    """Return two-sided t quantiles: normal where ``df`` is None, and NaN where it is 0."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {alpha!r}.")
    if df is None:
        return -special.ndtri(alpha / 2)
    df = np.asarray(df, dtype=float)
    return -special.stdtrit(np.where(df > 0, df, np.nan), alpha / 2)
