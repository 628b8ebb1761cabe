"""The numbers that a census table holds, so that a model fitted to it gets valid errors.

The table's births and exposure are functions of a roster's counts, and a model's score is linear in
births and in exposure. So the chain rule turns each PSU's counts into its linearised score, whose
covariance is then that of any survey (Binder 1983).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.core.counts import Counts
from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.provenance import Provenance
from ctglm.core.tables import held_errors
from ctglm.core.types import Array, Selection
from ctglm.estimates.linearisation import PsuSums
from ctglm.estimates.psu_totals import PsuTotals

# Columns of a frame of cells, beside their labels and values.
_PLACE, _SHARE, _SHARE_PLACE, _ROW = "#place", "#share", "#share place", "#row"


@dataclass(frozen=True)
class EstimatedCells:
    """A table's labelled cells, each PSU's counts, and the derivatives of the cells in the counts.

    The cells' ``#place`` runs over (group, cell of a group). With births and exposure, each group's
    derivatives are those of all its births and then of all its exposure.
    """

    cells: pd.DataFrame
    labels: list[str]
    counts: PsuTotals
    jacobian: Callable[[], sparse.csr_array]  # worked out only if a model asks

    @classmethod
    def of(
        cls,
        table: xr.Dataset,
        by: list[str],
        counts: PsuTotals,
        jacobian: Callable[[], sparse.csr_array],
    ) -> "EstimatedCells":
        """Note the cells of a new table."""
        labels = [*by, *(str(dim) for dim in table[next(iter(table))].dims if dim not in by)]
        cells = table.to_dataframe(labels).reset_index()
        return cls(cells.assign(**{_PLACE: np.arange(len(cells))}), labels, counts, jacobian)

    def places_of(self, married: xr.DataArray) -> pd.DataFrame | None:
        """Return the cell of each of some proportions married, if all are as they were made."""
        cells = self.cells.rename(columns={_PLACE: _SHARE_PLACE})
        dims = list(map(str, married.dims))
        if not dims or not set(dims) <= set(self.labels):
            return None
        for name in set(self.labels) & set(married.coords) - set(dims):
            cells = cells[cells[name] == married[name].item()]
        matched = _as_rows(married).merge(cells, on=dims)
        matched = matched[np.isclose(matched["married"], matched[_SHARE], equal_nan=True)]
        if len(matched) != married.size or matched.duplicated(dims).any():
            return None
        return matched[[*dims, _SHARE, _SHARE_PLACE]]


def _as_rows(married: xr.DataArray) -> pd.DataFrame:
    if not married.dims:
        return pd.DataFrame({_SHARE: [married.item()]})
    return married.reset_coords(drop=True).to_dataframe(_SHARE).reset_index()


@dataclass(frozen=True, eq=False)  # pandas compares the attrs of frames that it joins
class TableErrors:
    """Births and exposure from a roster, the exposure perhaps times the ``shares`` married."""

    estimated: EstimatedCells
    cells: pd.DataFrame
    shares: EstimatedCells | None = None

    def times(self, married: xr.DataArray, shares: object) -> "TableErrors":
        """Return those of the table whose exposure is multiplied by some proportions."""
        checksum = self.estimated.counts.checksum
        if not (
            isinstance(shares, EstimatedCells) and np.array_equal(shares.counts.checksum, checksum)
        ):
            shares = None
        places = None if shares is None else shares.places_of(married)
        given, dims = _as_rows(married) if places is None else places, list(married.dims)
        cells = self.cells.merge(given, on=dims) if dims else self.cells.merge(given, "cross")
        cells = cells.assign(exposure=cells["exposure"] * cells[_SHARE])
        return TableErrors(self.estimated, cells, None if places is None else shares)

    def caveats(self) -> list[Message]:
        """Say what the errors leave out, if that could matter."""
        return [Message("census_fit.shares_known")] * (_SHARE in self.cells and self.shares is None)

    @classmethod
    def of_rows(cls, frame: pd.DataFrame, used: Selection, counts: Counts) -> "TableErrors | None":
        """Return those of some rows, if they are still cells of their table or sums of cells.

        The methods below are for what this returns, whose cells each know their row.
        """
        if not isinstance(errors := held_errors(frame), TableErrors):
            return None
        if not (labels := [name for name in errors.estimated.labels if name in frame]):
            return None
        n = len(counts.births)
        rows = frame[labels].iloc[used].astype(object).assign(**{_ROW: np.arange(n)})
        cells = rows.merge(errors.cells.astype(dict.fromkeys(labels, object)), on=labels)
        sums = [np.bincount(cells[_ROW], cells[k], n) for k in ("births", "exposure")]
        unchanged = np.allclose(sums, [counts.births, counts.exposure], rtol=1e-6, atol=0)
        return replace(errors, cells=cells) if unchanged else None

    def take(self, rows: Array) -> "TableErrors":
        """Return those of some rows, which may repeat."""
        chosen = pd.DataFrame({"#old": rows, _ROW: np.arange(len(rows))})
        return replace(self, cells=chosen.merge(self.cells.rename(columns={_ROW: "#old"})))

    @property
    def _cells_of_a_group(self) -> int:
        return len(self.estimated.cells) // self.estimated.counts.groups

    def psus(self, codes: Array) -> Array:
        """Return the most PSUs that the rows with each code can rest on."""
        cells, psus = self.cells, self.estimated.counts.present.sum(axis=0)
        group, code = cells[_PLACE].to_numpy() // self._cells_of_a_group, codes[cells[_ROW]]
        first = distinct([code, group], len(code))[1]
        return np.bincount(code[first], psus[group[first]])

    def sums(self, slopes: tuple[Array, Array], domain: Array, size: int) -> PsuSums:
        """Return those of each domain's quantities, given their slopes in births and exposure."""
        cells, estimated, each = self.cells, self.estimated, self._cells_of_a_group
        row, k = cells[_ROW].to_numpy(), slopes[0].shape[1]
        in_births, in_exposure = slopes[0][row], slopes[1][row]
        columns = (domain[row, None] * k + np.arange(k)).ravel()

        def matrix(values: Array, places: Array, height: int) -> sparse.csr_array:
            entries = sparse.csr_array(
                (values.ravel(), (places.repeat(k), columns)), (height, size * k)
            )
            entries.eliminate_zeros()
            return entries

        group, cell = np.divmod(cells[_PLACE].to_numpy(), each)
        first, height = 2 * each * group + cell, 2 * len(estimated.cells)
        share = np.reshape(cells.get(_SHARE, 1.0), (-1, 1))
        in_cells = matrix(in_births, first, height) + matrix(
            in_exposure * share, first + each, height
        )
        of_shares = None
        if (shares := self.shares) is not None:
            all_women = estimated.cells["exposure"].to_numpy()[cells[_PLACE], None]
            places = cells[_SHARE_PLACE].to_numpy()
            in_shares = matrix(in_exposure * all_women, places, len(shares.cells))
            of_shares = shares.counts.totals @ (shares.jacobian() @ in_shares)
        shape = estimated.counts.groups, size
        domains = sparse.csr_array((np.ones(len(row)), (group, domain[row])), shape)
        return estimated.counts.sums(estimated.jacobian() @ in_cells, domains, added=of_shares)


def is_estimated(frame: pd.DataFrame, provenance: Provenance) -> bool:
    """Tell whether births and exposure are a roster's estimates, with errors of their own."""
    return provenance.census_estimates or isinstance(held_errors(frame), TableErrors)
