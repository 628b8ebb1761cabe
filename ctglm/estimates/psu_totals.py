"""Each PSU's totals in many groups and cells, of which it has only a few."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ctglm.core.groups import distinct
from ctglm.core.types import Array
from ctglm.estimates.linearisation import PsuSums

_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class PsuTotals:
    """Weighted totals over (PSU, group and cell of a group), for every PSU of a roster or part."""

    totals: sparse.csr_array
    cells: int  # of one group
    stratum: Array  # of each PSU
    sizes: Array  # the PSUs in each stratum of the whole roster
    checksum: Array  # of each PSU's people, by which two tables are seen to have one roster

    @classmethod
    def stacked(cls, parts: Sequence["PsuTotals"]) -> "PsuTotals":
        """Put together parts that have the same groups."""
        return replace(
            parts[0],
            totals=sparse.csr_array(sparse.vstack([x.totals for x in parts], "csr")),
            stratum=np.concatenate([x.stratum for x in parts]),
            checksum=np.concatenate([x.checksum for x in parts]),
        )

    @property
    def groups(self) -> int:
        """The number of groups."""
        return int(self.totals.shape[1] // self.cells)

    @property
    def present(self) -> sparse.csr_array:
        """1 for each PSU and group in which it has anyone."""
        t, shape = self.totals, (len(self.stratum), self.groups)
        entries = sparse.csr_array(
            (np.ones(t.nnz), t.indices // self.cells, t.indptr.copy()), shape
        )
        entries.sum_duplicates()
        return entries.sign()

    def regrouped(self, place: Array, size: int) -> "PsuTotals":
        """Move each group to its place among ``size`` groups; one with the place -1 is dropped."""
        kept = np.flatnonzero(place >= 0)
        indicator = sparse.csr_array((np.ones(len(kept)), (kept, place[kept])), (len(place), size))
        indicator = sparse.csr_array(sparse.kron(indicator, sparse.identity(self.cells), "csr"))
        return replace(self, totals=self.totals @ indicator)

    def sums(
        self,
        slopes: sparse.csr_array | None = None,
        domains: sparse.csr_array | None = None,
        diagonal: bool = False,
        added: sparse.csr_array | None = None,
    ) -> PsuSums:
        """Return the sums for the variance of the totals, or of linear functions of them.

        ``slopes`` run over (group and cell, domain and quantity). ``domains`` flags the groups in
        each domain; by default each group is one. ``added`` are further values of each PSU.
        """
        t, present = self.totals, self.present if domains is None else self.present @ domains
        size = present.shape[1]
        k = (t if slopes is None else slopes).shape[1] // size
        parts = []
        for psus in np.array_split(np.arange(t.shape[0]), 1 + present.nnz * k // _AT_ONCE):
            values = t[psus] if slopes is None else t[psus] @ slopes
            values = (values if added is None else values + added[psus]).tocoo()
            rows = present[psus].tocoo()
            psu, domain = np.append(values.row, rows.row), np.append(values.col // k, rows.col)
            unit, first = distinct([psu, domain], len(psu))
            dense = np.zeros((len(first), k))
            dense[unit[: values.nnz], values.col % k] = values.data
            stratum = self.stratum[psus][psu[first]]
            parts.append(PsuSums.of(dense, domain[first], stratum, size, self.sizes, diagonal))
            parts = [PsuSums.added(parts, [np.arange(size)] * len(parts), size)]
        return parts[0]
