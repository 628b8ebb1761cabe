"""A roster's sampling errors, from sums that its parts of whole PSUs add up.

The sums of `PsuSums` do not grow with the roster. Each PSU's own totals do, so they are kept only
within a limit, for a model that may later be fitted to the table.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.census.linking import People, combine
from ctglm.census.members import Members
from ctglm.census.partitions.running import InMemory
from ctglm.core import limits
from ctglm.core.groups import distinct, drop_unused, encode
from ctglm.core.messages import Message
from ctglm.core.tables import Grouping, hold_errors
from ctglm.core.types import Array, Values
from ctglm.estimates.linearisation import DomainDegreesOfFreedom, PsuSums
from ctglm.estimates.psu_totals import PsuTotals
from ctglm.estimates.table_errors import EstimatedCells, TableErrors

# In the calibration study, intervals of the TFR cover 90-92% on 3 degrees of freedom.
_FEW_DEGREES = 5
# The people who are counted, those whose groups they take, and the cell of each.
Counted = tuple[Array, Array, Array]


def numbered_psus(people: People, sizes: pd.Series) -> tuple[Array, PsuTotals]:
    """Return each person's PSU within a part, and those PSUs with no totals yet."""
    design = [people.columns[k] for k in ("stratum", "psu") if k in people.columns]
    psu, example = distinct(design, len(people.age))
    stratum = np.zeros(len(example), dtype=int)
    if "stratum" in people.columns:
        stratum = sizes.index.get_indexer(np.asarray(design[0].take(example)))
    checksum = np.bincount(psu, people.weight * people.age, len(example))
    return psu, PsuTotals(
        sparse.csr_array((len(example), 0)), 1, stratum, sizes.to_numpy(), checksum
    )


def _group_codes(values: Mapping[str, Values], levels: Mapping[str, Values], n: int) -> Array:
    """Return the place of each of ``n`` rows in a cross-classification, or -1 if it has none."""
    group = np.zeros(n, dtype=np.int64)
    for name, known in levels.items():
        codes, seen = encode(values[name], sort=False)
        codes = np.append(pd.Index(np.asarray(known)).get_indexer(np.asarray(seen)), -1)[codes]
        group = np.where((group < 0) | (codes < 0), -1, group * len(known) + codes)
    return group


def _levels(table: pd.DataFrame, by: list[str]) -> dict[str, Values]:
    """Return the levels of a table's groups, in the order that its `Grouping` has them."""
    return {name: drop_unused(*encode(table[name].values))[1].values for name in by}


@dataclass(frozen=True)
class RosterSums:
    """The sums for the variance of each group, and each PSU's totals if those are kept."""

    sums: PsuSums | None
    totals: PsuTotals | None

    @classmethod
    def added(
        cls, parts: Sequence["RosterSums"], places: Sequence[Array] | None = None, size: int = 0
    ) -> "RosterSums":
        """Add parts that have the same groups, or whose groups have ``places`` among ``size``."""
        sums, totals = [x.sums for x in parts if x.sums], [x.totals for x in parts if x.totals]
        if places is not None:
            totals = [x.regrouped(place, size) for x, place in zip(totals, places, strict=False)]
        elif sums:
            size = len(sums[0].products)
            places = [np.arange(size)] * len(sums)
        return cls(
            PsuSums.added(sums, places, size) if sums and places else None,
            PsuTotals.stacked(totals) if totals else None,
        )


def counted_sums(
    members: Members,
    counted: Callable[[People], Counted],
    table: pd.DataFrame,
    by: list[str],
    cells: int,
    slopes: sparse.csr_array | None = None,
) -> RosterSums:
    """Count people again by PSU, in the groups of a ``table`` that a first pass has made.

    ``slopes`` are the derivatives of each group's quantities in its counts.
    """
    keep = members.people <= limits.CENSUS_FITS.most
    if slopes is None and not keep:
        return RosterSums(None, None)
    work = partial(_count, counted, _levels(table, by), cells, members.sizes(), slopes, keep)
    return members.parts.total(work, RosterSums.added)


def _count(
    counted: Callable[[People], Counted],
    levels: dict[str, Values],
    cells: int,
    sizes: pd.Series,
    slopes: sparse.csr_array | None,
    keep: bool,
    people: People,
) -> RosterSums:
    (psu, psus), (person, source, cell) = numbered_psus(people, sizes), counted(people)
    group = _group_codes(people.keys(list(levels), source), levels, len(person))
    known = (group >= 0) & (people.weight[person] > 0)
    shape = len(psus.stratum), cells * int(np.prod([len(x) for x in levels.values()]))
    places = psu[person[known]], (group * cells + cell)[known]
    counts = sparse.csr_array((people.weight[person[known]], places), shape)
    totals = replace(psus, totals=counts, cells=cells)
    sums = None if slopes is None else totals.sums(slopes, diagonal=True)
    return RosterSums(sums, totals if keep else None)


@dataclass(frozen=True)
class RateSums:
    """A table of births and exposure by group and age, with their sums over PSUs, in one pass."""

    table: pd.DataFrame
    groups: pd.DataFrame  # the labels of those in ``errors``
    errors: RosterSums

    @classmethod
    def of(
        cls, members: Members, tabulate: Callable[..., pd.DataFrame], by: list[str], bands: int
    ) -> "RateSums":
        """Sum ``tabulate(people, keys)``, which has ``cell``, ``#births`` and ``#exposure``."""
        if not members.design:
            return cls(
                members.total(partial(tabulate, keys=by)), pd.DataFrame(), RosterSums(None, None)
            )
        sizes = members.sizes()
        keep = isinstance(members.parts, InMemory) or sizes.sum() <= limits.RATE_FITS.most
        return members.parts.total(
            partial(cls._of_part, tabulate, by, bands, sizes, keep), cls._added
        )

    @classmethod
    def _of_part(
        cls,
        tabulate: Callable[..., pd.DataFrame],
        by: list[str],
        bands: int,
        sizes: pd.Series,
        keep: bool,
        people: People,
    ) -> "RateSums":
        psu, psus = numbered_psus(people, sizes)
        table = tabulate(replace(people, columns={**people.columns, "psu": psu}), keys=[*by, "psu"])
        rows, cells = table[table["cell"] >= 0], 2 * bands + 1
        group, example = distinct([rows[name].values for name in by], len(rows))
        births = group * cells + rows["cell"].to_numpy()
        places = np.tile(rows["psu"].to_numpy(dtype=int), 2), np.append(births, births + bands)
        shape = len(psus.stratum), max(len(example), 1) * cells
        values = sparse.csr_array((np.append(rows["#births"], rows["#exposure"]), places), shape)
        totals = replace(psus, totals=values, cells=cells)
        errors = RosterSums(totals.sums(), totals if keep else None)
        return cls(combine([table.drop(columns="psu")]), rows[by].iloc[example], errors)

    @classmethod
    def _added(cls, parts: list["RateSums"]) -> "RateSums":
        groups = pd.concat([x.groups for x in parts if len(x.groups)] or [parts[0].groups])
        codes, example = distinct([values.values for _, values in groups.items()], len(groups))
        places = np.split(codes, np.cumsum([len(x.groups) for x in parts[:-1]]))
        # A part with no women has one group, which is empty.
        places = [place if len(place) else np.array([-1]) for place in places]
        errors = RosterSums.added([x.errors for x in parts], places, max(len(example), 1))
        return cls(combine([x.table for x in parts]), groups.iloc[example], errors)

    def in_order(self, table: pd.DataFrame, by: list[str], size: int) -> RosterSums:
        """Return the errors in the order of the ``size`` groups of some of the table's rows."""
        labels = {name: self.groups[name].values for name in by}
        place = _group_codes(labels, _levels(table, by), len(self.groups))
        return RosterSums.added([self.errors], [place], size)


def narrow_intervals(freedom: DomainDegreesOfFreedom, grouping: Grouping) -> list[Message]:
    """Name the groups whose intervals are given but cover less often than they claim."""
    if not (few := (freedom.df > 0) & (freedom.df <= _FEW_DEGREES)).any():
        return []
    return [Message("census.few_psus", groups=grouping.describe(few), df=_FEW_DEGREES)]


def hold_table_errors(
    table: xr.Dataset,
    by: list[str],
    totals: PsuTotals | None,
    jacobian: Callable[[], sparse.csr_array],
) -> None:
    """Give a new table of births and exposure what a fit needs, if the PSUs' totals were kept."""
    if totals is not None:
        cells = EstimatedCells.of(table[["births", "exposure"]], by, totals, jacobian)
        hold_errors(table, TableErrors(cells, cells.cells))
