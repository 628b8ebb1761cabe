"""The random effects of all groups as one vector u, and which of them each row has.

This stands for the sparse matrix Z of Bates and others (2015), which is never formed. Rows that
have the same group under every term share a *combination* of groups, and so the same few entries of
u. Those are listed from the smallest nested groups up, and then come the terms that cross them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ctglm.core.groups import distinct
from ctglm.core.types import Array
from ctglm.models.engine.groupings import GroupingFactors, parent_of
from ctglm.models.formulas.random import Effect, RandomTerm


@dataclass(frozen=True)
class GroupingLevel:
    """One term: its place in the formula, among a combination's effects, and in the long vector."""

    index: int
    columns: slice
    span: slice
    group: Array  # of each combination
    weight: Array  # of each level

    @property
    def width(self) -> int:
        """The effects of one group."""
        return int(self.columns.stop - self.columns.start)


@dataclass(frozen=True)
class RandomEffectsStructure:
    """The levels, of which the first ``depth`` are nested, and each row's combination."""

    levels: list[GroupingLevel]
    depth: int
    effects: list[Effect]
    combination: Array

    @classmethod
    def of(
        cls, terms: tuple[RandomTerm, ...], groupings: GroupingFactors, rows: Array
    ) -> "RandomEffectsStructure":
        """Lay out the effects for some rows, among which every group is found."""
        codes, chain = [grouping.codes[rows] for grouping in groupings.terms], groupings.chain()
        combination, example = distinct(codes, len(rows))
        levels, effects, end = [], list[Effect](), 0
        for i in [*chain, *(i for i in range(len(terms)) if i not in chain)]:
            columns = slice(len(effects), len(effects) + len(terms[i].effects))
            span = slice(end, end := end + terms[i].levels * len(terms[i].effects))
            levels.append(
                GroupingLevel(i, columns, span, codes[i][example], groupings.terms[i].weight)
            )
            effects += terms[i].effects
        return cls(levels, len(chain), effects, combination)

    @property
    def chain(self) -> list[GroupingLevel]:
        """The nested levels."""
        return self.levels[: self.depth]

    @property
    def size(self) -> int:
        """The length of the long vector."""
        return int(self.levels[-1].span.stop)

    @cached_property
    def places(self) -> Array:
        """The place in the long vector of each combination's effects."""
        return np.hstack(
            [t.span.start + t.group[:, None] * t.width + np.arange(t.width) for t in self.levels]
        )

    @cached_property
    def weight(self) -> Array:
        """That of each effect's group."""
        return np.concatenate([np.repeat(level.weight, level.width) for level in self.levels])

    @cached_property
    def parents(self) -> list[Array]:
        """The next larger group of each combination, and then of each nested level's groups."""
        groups = [level.group for level in self.chain]
        above = [*groups[1:], np.zeros_like(groups[0])]
        return [groups[0], *map(parent_of, groups, above)]

    @cached_property
    def _adders(self) -> list[sparse.csr_array]:
        return [sparse.csr_array((np.ones(len(x)), (x, np.arange(len(x))))) for x in self.parents]

    def add_up(self, step: int, values: Array) -> Array:
        """Sum values over the children of each of ``parents[step]``."""
        sums = self._adders[step] @ values.reshape(len(values), -1)
        return np.asarray(sums).reshape(len(sums), *values.shape[1:])

    def scatter(self, values: Array) -> Array:
        """Sum values over (combination, effect) into the long vector."""
        return np.bincount(self.places.ravel(), values.ravel(), self.size)
