"""Where each random effect lies in one long vector, and the patterns of groups that rows have.

Rows that have the same group under every term form an *atom*. Each atom touches a few effects,
listed from the smallest nested groups up, and then those of terms that cross them.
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
    """One term: its place in the formula, among an atom's effects, and in the long vector."""

    index: int
    own: slice
    span: slice
    level: Array  # of each atom
    weight: Array  # of each level

    @property
    def width(self) -> int:
        """The effects of one group."""
        return int(self.own.stop - self.own.start)


@dataclass(frozen=True)
class RandomEffectsStructure:
    """The tiers, of which the first ``depth`` are nested, and the atom of each of some rows."""

    tiers: list[GroupingLevel]
    depth: int
    effects: list[Effect]
    atom: Array

    @classmethod
    def of(
        cls, terms: tuple[RandomTerm, ...], groupings: GroupingFactors, rows: Array
    ) -> "RandomEffectsStructure":
        """Lay out the effects for some rows, among which every group is found."""
        codes, chain = [own.codes[rows] for own in groupings.terms], groupings.chain()
        atom, example = distinct(codes, len(rows))
        tiers, effects, end = [], list[Effect](), 0
        for i in [*chain, *(i for i in range(len(terms)) if i not in chain)]:
            own = slice(len(effects), len(effects) + len(terms[i].effects))
            span = slice(end, end := end + terms[i].levels * len(terms[i].effects))
            tiers.append(GroupingLevel(i, own, span, codes[i][example], groupings.terms[i].weight))
            effects += terms[i].effects
        return cls(tiers, len(chain), effects, atom)

    @property
    def chain(self) -> list[GroupingLevel]:
        """The nested tiers."""
        return self.tiers[: self.depth]

    @property
    def size(self) -> int:
        """The length of the long vector."""
        return int(self.tiers[-1].span.stop)

    @cached_property
    def places(self) -> Array:
        """The place in the long vector of each atom's effects."""
        return np.hstack(
            [t.span.start + t.level[:, None] * t.width + np.arange(t.width) for t in self.tiers]
        )

    @cached_property
    def weight(self) -> Array:
        """That of each effect's group."""
        return np.concatenate([np.repeat(tier.weight, tier.width) for tier in self.tiers])

    @cached_property
    def parents(self) -> list[Array]:
        """The group in the next nested tier of each atom, and then of each tier's groups."""
        levels = [tier.level for tier in self.chain]
        above = [*levels[1:], np.zeros_like(levels[0])]
        return [levels[0], *map(parent_of, levels, above)]

    @cached_property
    def _adders(self) -> list[sparse.csr_array]:
        return [sparse.csr_array((np.ones(len(x)), (x, np.arange(len(x))))) for x in self.parents]

    def add_up(self, step: int, values: Array) -> Array:
        """Sum values over the children of each of ``parents[step]``."""
        sums = self._adders[step] @ values.reshape(len(values), -1)
        return np.asarray(sums).reshape(len(sums), *values.shape[1:])

    def scatter(self, values: Array) -> Array:
        """Sum values over (atom, effect) into the long vector."""
        return np.bincount(self.places.ravel(), values.ravel(), self.size)
