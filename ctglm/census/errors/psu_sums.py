"""The linearised variance of core.variance, from sums that parts of whole PSUs can add up.

It holds for quantities whose linearised values total 0, as those of rates and scores do. A lone PSU
is then centred on the grand mean by leaving it as it is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.census.linking import People
from ctglm.census.members import Members
from ctglm.core.groups import distinct, drop_unused, encode
from ctglm.core.types import Array
from ctglm.core.variance import Reach

# The people who are counted, those whose groups they take, and the cell of each.
Counted = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Counting:
    """How people's weights go into counts over (group, cell)."""

    people: Callable[[People], Counted]
    levels: dict[str, pd.Index]
    cells: int

    @classmethod
    def of(
        cls, people: Callable[[People], Counted], table: pd.DataFrame, by: list[str], cells: int
    ) -> "Counting":
        """Take the groups from a table, in the order that its `Grouping` has them."""
        return cls(
            people, {name: drop_unused(*encode(table[name].values))[1] for name in by}, cells
        )

    @property
    def groups(self) -> int:
        """The number of groups."""
        return int(np.prod([len(levels) for levels in self.levels.values()]))

    def by_psu(self, people: People, psu: Array, psus: int) -> sparse.csr_array:
        """Return each PSU's counts."""
        own, source, cell = self.people(people)
        group, known = np.zeros(len(own), dtype=np.int64), people.weight[own] > 0
        for name, levels in self.levels.items():
            codes, found = encode(people.columns[name].take(source), sort=False)
            codes = np.append(pd.Index(np.asarray(levels)).get_indexer(np.asarray(found)), -1)[
                codes
            ]
            group, known = group * len(levels) + codes, known & (codes >= 0)
        places = psu[own[known]], (group * self.cells + cell)[known]
        return sparse.csr_array(
            (people.weight[own[known]], places), (psus, self.groups * self.cells)
        )


class Linear(NamedTuple):
    """Some counts, the derivatives of quantities in them, and their groups' domains."""

    counting: Counting
    slopes: sparse.csr_array  # over (group and cell, domain and quantity)
    domains: sparse.csr_array  # over (group, domain)


class _Sums(NamedTuple):
    products: Array | sparse.csr_array
    by_stratum: sparse.csr_array
    psus: sparse.csr_array  # over (stratum, domain)


def _sums(people: People, parts: Sequence[Linear], sizes: pd.Series, jointly: bool) -> _Sums:
    psu, example = distinct(
        [people.columns[k] for k in ("stratum", "psu") if k in people.columns], len(people.age)
    )
    stratum = np.zeros(len(example), dtype=int)
    if "stratum" in people.columns:
        stratum = sizes.index.get_indexer(np.asarray(people.columns["stratum"].take(example)))
    counts = [part.counting.by_psu(people, psu, len(example)) for part in parts]
    values = counts[0] @ parts[0].slopes
    for own, part in zip(counts[1:], parts[1:], strict=True):
        values = values + own @ part.slopes
    first = parts[0].counting
    in_group = sparse.csr_array(
        (counts[0].data, counts[0].indices // first.cells, counts[0].indptr),
        (len(example), first.groups),
    )
    present = (in_group @ parts[0].domains > 0).astype(float)
    n = sizes.to_numpy()[stratum]
    factor = n / np.maximum(n - 1, 1)
    if jointly:
        products = sparse.csr_array(values.T @ values.multiply(factor[:, None]))
    else:
        products = np.bincount(
            values.indices,
            values.data**2 * np.repeat(factor, np.diff(values.indptr)),
            values.shape[1],
        )
    member = sparse.csr_array(
        (np.ones(len(stratum)), (stratum, np.arange(len(stratum)))), (len(sizes), len(stratum))
    )
    return _Sums(products, member @ values, member @ present)


def _add(found: list[_Sums]) -> _Sums:
    return _Sums(*(sum(own[1:], own[0]) for own in zip(*found, strict=True)))


def variance(members: Members, parts: Sequence[Linear], jointly: bool) -> tuple[Array, Reach]:
    """Return variances over (domain, quantity), or ``jointly`` each domain's covariance matrix."""
    sizes, domains = members.sizes(), parts[0].domains.shape[1]
    sums = members.parts.total(partial(_sums, parts=parts, sizes=sizes, jointly=jointly), _add)
    n, psus = sizes.to_numpy(), sums.psus
    reach = Reach(n, psus.sum(axis=0).astype(int), (psus > 0).sum(axis=0))
    centred = sparse.csr_array(sums.by_stratum.multiply(((n > 1) / np.maximum(n - 1, 1))[:, None]))
    if jointly:
        whole = sparse.csr_array(sums.products - sums.by_stratum.T @ centred)
        k = whole.shape[0] // domains
        found = np.array(
            [whole[i * k : (i + 1) * k, i * k : (i + 1) * k].toarray() for i in range(domains)]
        )
    else:
        found = (
            (sums.products - sums.by_stratum.multiply(centred).sum(axis=0))
            .clip(0)
            .reshape(domains, -1)
        )
    found[reach.psus < 2] = np.nan
    return found, reach
