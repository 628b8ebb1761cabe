"""The groups that random effects belong to, and how they nest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.groups import distinct
from ctglm.core.records import stored
from ctglm.core.types import Array

# Fewer groups than this are too few for a variance.
FEW_LEVELS = 8
# Goodman and Kruskal's lambda above which groups count as nested.
_NESTED = 0.8


@stored("Grouped")
@dataclass(frozen=True)
class GroupingFactor:
    """Each row's group under one random term, and each group's labels and weight."""

    codes: Array
    labels: dict[str, pd.Series]
    weight: Array
    sampled: bool = False  # whether the groups are PSUs, or lie inside them

    def __len__(self) -> int:
        return len(self.weight)


@stored("Groupings")
@dataclass(frozen=True)
class GroupingFactors:
    """The groups of each random term; ``scaling`` turns rows' sampling weights into theirs."""

    terms: tuple[GroupingFactor, ...] = ()
    scaling: Array | None = None

    def columns(self) -> dict[str, pd.Series]:
        """Return each row's value of the columns that name its groups."""
        return {
            name: labels.iloc[grouping.codes].reset_index(drop=True)
            for grouping in self.terms
            for name, labels in grouping.labels.items()
        }

    def chain(self) -> list[int]:
        """Return the terms that each lie inside the next, from the smallest groups up."""
        order = sorted(
            range(len(self.terms)), key=lambda i: (not self.terms[i].sampled, -len(self.terms[i]))
        )
        chain = order[:1]
        for i in order[1:]:
            if lies_in(self.terms[chain[-1]].codes, self.terms[i].codes):
                chain.append(i)
        return chain


def parent_of(inner: Array, outer: Array) -> Array:
    """Return an outer code for each inner one."""
    parent = np.zeros(inner.max() + 1, dtype=outer.dtype)
    parent[inner] = outer
    return parent


def lies_in(inner: Array, outer: Array) -> bool:
    """Tell whether all rows with one inner code have one outer code."""
    return bool((parent_of(inner, outer)[inner] == outer).all())


def largest(codes: Array, amounts: Array) -> Array:
    """Return the largest of some amounts for each code."""
    most = np.zeros(codes.max() + 1)
    np.maximum.at(most, codes, amounts)
    return most


def mostly_in(inner: Array, outer: Array) -> bool:
    """Tell whether groups lie in others but for a few rows, by Goodman and Kruskal's lambda."""
    pair, example = distinct([inner, outer], len(inner))
    strays = len(inner) - largest(inner[example], np.bincount(pair)).sum()
    return bool(strays < (1 - _NESTED) * (len(inner) - np.bincount(outer).max()))
