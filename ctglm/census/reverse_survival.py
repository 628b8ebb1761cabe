"""The own-children estimator, as a function of a vector of counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctglm.census.life_table import LifeTable, person_years
from ctglm.census.linking import OLDEST
from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.estimates.variance import jacobians

# For each age of child: one cell per age of mother, then these three for unlinked children.
UNLINKED, ORPHANS, MOTHER_UNKNOWN = OLDEST + 1, OLDEST + 2, OLDEST + 3
WIDTH = OLDEST + 4


@dataclass(frozen=True)
class ReverseSurvival:
    """Counts over (..., years + 1, WIDTH) to rates; the last row of counts is women by age."""

    years: int
    edges: Array
    # One for each year before the census, the most recent first.
    life_tables: tuple[LifeTable, ...]
    # Timaeus's correction: shares by age of child, or True to take them from the counts.
    mother_alive: Array | bool

    @cached_property
    def _children_surviving(self) -> Array:
        """The share of each year's births alive at the census, after the years since."""
        share = np.ones(self.years)
        for t, table in enumerate(self.life_tables):
            lived = person_years(table, "children", np.arange(self.years - t))
            share[t:] *= lived / np.append(1, lived[:-1])
        return share

    @cached_property
    def _women_before(self) -> Array:
        """Women of each age 0, 1, ... years before the census, per survivor at the census."""
        low, high = int(self.edges[0]), int(self.edges[-1])
        cohorts, rows = np.ones(high - low + self.years), [np.ones(high - low)]
        for t, table in enumerate(self.life_tables):
            if self.mother_alive is False:
                lived = person_years(table, "women", np.arange(low, high + self.years - t))
                cohorts = cohorts[1:] * lived[:-1] / lived[1:]
            rows.append(cohorts[: high - low])
        return np.array(rows)

    def totals(self, counts: Array) -> tuple[Array, Array]:
        """Return births and exposure over (..., years before, age group)."""
        low, high = int(self.edges[0]), int(self.edges[-1])
        x, j = np.arange(self.years)[:, None], np.arange(low, high)
        children, women = counts[..., :-1, :], counts[..., -1, :]
        linked = children[..., :UNLINKED].sum(axis=-1)
        unlinked = children[..., UNLINKED:].sum(axis=-1)
        everyone = linked + unlinked
        factor = np.where(everyone == 0, 1, ratio(everyone, linked))
        factor = factor / self._children_surviving
        if self.mother_alive is True:
            known = unlinked - children[..., MOTHER_UNKNOWN]
            factor = factor * (
                1 - ratio(children[..., ORPHANS], known, 0) * ratio(unlinked, everyone, 0)
            )
        elif self.mother_alive is not False:
            factor = factor * self.mother_alive
        births = factor[..., None] * (children[..., x, j + x] + children[..., x, j + x + 1]) / 2
        before = self._women_before
        exposure = (women[..., j + x] * before[:-1] + women[..., j + x + 1] * before[1:]) / 2
        starts = (self.edges[:-1] - low).astype(int)
        return np.add.reduceat(births, starts, axis=-1), np.add.reduceat(exposure, starts, axis=-1)

    def rates(self, births: Array, exposure: Array) -> Array:
        """Return rates over (..., each year and then all pooled, each age group and then TFR)."""
        births, exposure = (
            np.concatenate([x, x.sum(axis=-2, keepdims=True)], axis=-2) for x in (births, exposure)
        )
        asfr = ratio(births, exposure)
        return np.concatenate([asfr, (asfr @ np.diff(self.edges))[..., None]], axis=-1)

    def gradient(self, counts: Array, cells: Array, of_totals: bool = False) -> Array:
        """Return the derivatives of `rates`, or of `totals`, in some cells."""

        def statistic(rows: Array) -> Array:
            totals = self.totals(rows.reshape(-1, *counts.shape))
            return np.stack(totals, axis=1) if of_totals else self.rates(*totals)

        return np.asarray(jacobians(statistic, counts.reshape(1, -1), cells)[0])
