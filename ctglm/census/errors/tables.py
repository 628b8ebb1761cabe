"""A census table's way back to its roster, by which a model fitted to it gets valid errors."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.census.errors.psu_sums import Counting, Linear, variance
from ctglm.census.members import Members
from ctglm.core.groups import distinct
from ctglm.core.types import Array
from ctglm.core.variance import Reach

# Columns of a table of cells, beside its labels and values.
PLACE, _SHARE, _SHARE_PLACE, _ROW = "#place", "#share", "#share place", "#row"


@dataclass(frozen=True)
class Estimates:
    """Labelled cells, and their derivatives in a roster's counts.

    The cells' ``#place`` runs over (group, cell of a group). With births and exposure, each group's
    derivatives are those of all its births and then of all its exposure.
    """

    members: Callable[[], Members | None]
    counting: Counting
    jacobian: Callable[[], sparse.csr_array]
    cells: pd.DataFrame
    labels: list[str]

    @classmethod
    def of(
        cls,
        members: Members,
        counting: Counting,
        jacobian: Callable[[], sparse.csr_array],
        table: xr.Dataset,
    ) -> "Estimates":
        """Note the cells of a new table."""
        order = [
            *counting.levels,
            *(str(dim) for dim in table[next(iter(table))].dims if dim not in counting.levels),
        ]
        cells = table.to_dataframe(order).reset_index()
        # A table must not keep a shuffled roster's temporary files from being removed.
        held = weakref.ref(members) if members.parts.shuffled else lambda: members
        return cls(held, counting, jacobian, cells.assign(**{PLACE: np.arange(len(cells))}), order)


@dataclass(frozen=True)
class CensusErrors:
    """Births and exposure from a roster, the exposure perhaps times the ``shares`` married."""

    estimates: Estimates
    cells: pd.DataFrame
    psus: Array  # of each group
    shares: Estimates | None = None

    def times(self, married: xr.DataArray, source: object) -> "CensusErrors":
        """Return that of the table whose exposure is multiplied by some proportions."""
        dims = [str(dim) for dim in married.dims]
        given = (
            married.reset_coords(drop=True).to_dataframe(_SHARE).reset_index()
            if dims
            else pd.DataFrame({_SHARE: [married.item()]})
        )
        shares = (
            source
            if isinstance(source, Estimates) and source.members() is self.estimates.members()
            else None
        )
        if shares is not None:
            own = shares.cells.rename(columns={PLACE: _SHARE_PLACE})
            for name in set(shares.labels) & set(married.coords) - set(dims):
                own = own[own[name] == married[name].item()]
            found = (
                given.merge(own, "left", dims or None)
                if set(dims) <= set(shares.labels) and dims
                else given
            )
            if "married" in found:
                found = found[np.isclose(found["married"], found[_SHARE], equal_nan=True)]
            exact = (
                "married" in found and len(found) == len(given) and not found.duplicated(dims).any()
            )
            given, shares = (
                (found[[*dims, _SHARE, _SHARE_PLACE]], shares) if exact else (given, None)
            )
        cells = self.cells.merge(given, on=dims) if dims else self.cells.merge(given, "cross")
        return replace(
            self, cells=cells.assign(exposure=cells["exposure"] * cells[_SHARE]), shares=shares
        )

    @property
    def caveat(self) -> str:
        """What the errors leave out, if that could matter."""
        if _SHARE not in self.cells or self.shares is not None:
            return ""
        return (
            "Errors take the proportions married as known, since they are not as share_married "
            "gave them for this roster."
        )

    def _matched(self, rows: pd.DataFrame) -> pd.DataFrame | None:
        """Return the cells that each row sums, unless the rows are no longer those of the table."""
        labels = [name for name in self.estimates.labels if name in rows]
        if not labels or self.estimates.members() is None:
            return None
        own = rows[labels].astype(object).assign(**{_ROW: np.arange(len(rows))})
        found = own.merge(self.cells.astype(dict.fromkeys(labels, object)), on=labels)
        sums = [np.bincount(found[_ROW], found[k], len(rows)) for k in ("births", "exposure")]
        same = np.allclose(np.transpose(sums), rows[["#births", "#exposure"]], rtol=1e-6, atol=0)
        return found if same else None

    def holds_for(self, rows: pd.DataFrame) -> bool:
        """Tell whether rows, with ``#births`` and ``#exposure``, are cells of the table or sums."""
        return self._matched(rows) is not None

    def reach(self, rows: pd.DataFrame, codes: Array) -> Array:
        """Return the most PSUs that the rows with each code can rest on."""
        cells = self._matched(rows)
        assert cells is not None
        group, code = (
            cells[PLACE].to_numpy() // (len(self.estimates.cells) // len(self.psus)),
            codes[cells[_ROW]],
        )
        first = distinct([code, group], len(code))[1]
        return np.bincount(code[first], self.psus[group[first]])

    def covariance(
        self, rows: pd.DataFrame, slopes: tuple[Array, Array], domain: Array, size: int
    ) -> tuple[Array, Reach]:
        """Return each domain's covariance of sums that have these slopes in births and exposure."""
        cells, own, members = self._matched(rows), self.estimates, self.estimates.members()
        if cells is None or members is None:
            raise ValueError("The table's roster is gone. Keep it until the model is fitted.")
        row, k = cells[_ROW].to_numpy(), slopes[0].shape[1]
        columns = domain[row, None] * k + np.arange(k)

        def spread(values: Array, places: Array, height: int) -> sparse.csr_array:
            return sparse.csr_array(
                (values.ravel(), (np.repeat(places, k), columns.ravel())), (height, size * k)
            )

        each, share = (
            len(own.cells) // own.counting.groups,
            np.reshape(cells.get(_SHARE, 1.0), (-1, 1)),
        )
        group, cell = np.divmod(cells[PLACE].to_numpy(), each)
        first, height = 2 * each * group + cell, 2 * len(own.cells)
        through = spread(slopes[0][row], first, height) + spread(
            slopes[1][row] * share, first + each, height
        )
        inside = sparse.csr_array(
            (np.ones(len(row)), (group, domain[row])), (own.counting.groups, size)
        )
        parts = [Linear(own.counting, own.jacobian() @ through, inside)]
        if self.shares is not None:
            everyone = own.cells["exposure"].to_numpy()[cells[PLACE], None]
            through = spread(
                slopes[1][row] * everyone, cells[_SHARE_PLACE].to_numpy(), len(self.shares.cells)
            )
            parts.append(Linear(self.shares.counting, self.shares.jacobian() @ through, inside))
        return variance(members, parts, jointly=True)
