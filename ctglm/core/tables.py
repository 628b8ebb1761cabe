"""Between long DataFrames and xarray tables over age and populations."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core import limits
from ctglm.core.ages import read_ages
from ctglm.core.checks import as_list, column, listing, refuse
from ctglm.core.groups import drop_unused, encode
from ctglm.core.messages import Message
from ctglm.core.notes import notes_of
from ctglm.core.spelling import option
from ctglm.core.types import Array, DatasetVariable, Labelled, Names, Selection, Values

if TYPE_CHECKING:
    import polars

T = TypeVar("T")

# Floats hold every whole number below this.
EXACT = 2**53
# Labels between these are taken for calendar years.
CALENDAR_YEARS = (1800, 2200)
# The attribute ``units`` of every table of rates.
RATE_UNITS = "births per woman-year"
_ERRORS = "ctglm_errors"
_NUMERIC = {"integer": np.int64, "floating": float, "mixed-integer-float": float, "boolean": bool}


def coordinate(values: ArrayLike) -> Array:
    """Return labels as numbers, dates or text, whichever way pandas held them."""
    values = np.asarray(values)
    if values.dtype != object:
        return values
    kind, absent = _NUMERIC.get(pd.api.types.infer_dtype(values.ravel())), pd.isna(values)
    if kind is None:
        return values.astype(str)
    return np.where(absent, np.nan, values).astype(float) if absent.any() else values.astype(kind)


def stored_coordinate(dim: str, values: ArrayLike) -> xr.Variable:
    """Return labels along a dimension, with the type in which NetCDF 3 can store them."""
    labels, encoding = coordinate(values), {}
    if labels.dtype.kind in "iu" and labels.size:
        # Its integers are signed and of 32 bits, which a village's code of ten digits exceeds.
        largest = max(int(labels.max()), -int(labels.min()))
        if largest < EXACT:
            encoding["dtype"] = "int32" if largest <= np.iinfo(np.int32).max else "float64"
    return xr.Variable(dim, labels, encoding=encoding)


def storable(table: xr.Dataset) -> xr.Dataset:
    """Hold covariates with a space in their names as variables, the only way that NetCDF can."""
    return table.reset_coords([k for k in table.coords if " " in str(k) and k not in table.dims])


def from_decimals(values: pd.Series) -> pd.Series:
    """Return decimals as numbers; identifiers too long for a float stay exact, as text."""
    floats = values.astype(object).where(values.notna(), np.nan).astype(float)
    if (floats.dropna() % 1 != 0).any():
        return floats
    if (floats.abs() >= EXACT).any():
        return values.map(lambda value: str(int(value)), na_action="ignore")
    return floats if floats.hasnans else floats.astype(np.int64)


def is_dask(data: object) -> bool:
    """Tell a Dask frame, without importing Dask."""
    return type(data).__module__.startswith("dask") and hasattr(data, "columns")


def as_pandas(data: T) -> T | pd.DataFrame:
    """Return a Polars frame as a pandas one, refuse a Dask one, and return the rest as it is."""
    if is_dask(data):
        raise TypeError(
            "This is a Dask DataFrame, which only Roster reads in parts. Choose the rows and "
            "columns that you need, and load them with .compute()."
        )
    library = sys.modules.get("polars")
    if library is None or not isinstance(data, library.DataFrame | library.LazyFrame):
        return data
    return pd.DataFrame({part.name: _from_polars(part) for part in data.lazy().collect()})


def _from_polars(values: "polars.Series") -> pd.Series:
    """Convert one column; Polars' own conversion would need pyarrow."""
    kind = values.dtype.base_type().__name__
    if kind == "Enum":
        levels = values.dtype.categories.to_list()  # type: ignore[attr-defined]
        return pd.Series(pd.Categorical(values.to_list(), levels))
    if kind == "Decimal":
        return from_decimals(pd.Series(values.to_list(), dtype=object))
    if kind == "Datetime":
        values = values.dt.replace_time_zone(None)
    if values.null_count() and kind == "Boolean":
        return pd.Series(values.to_list(), dtype="boolean")
    if values.null_count() and values.dtype.is_integer() and (values.abs() >= EXACT).any():
        return pd.Series(values.to_list(), dtype="Int64")
    return pd.Series(values.to_numpy(), copy=True)


def as_labelled(values: Labelled) -> xr.DataArray:
    """Return numbers as a DataArray, whose dimensions take the names of any pandas axes."""
    if isinstance(values, pd.Series):
        values = values.to_xarray()
    elif isinstance(values, pd.DataFrame):
        axes = zip(values.axes, ("index", "columns"), strict=True)
        values = xr.DataArray(
            values.to_numpy(), [(axis.name or name, coordinate(axis)) for axis, name in axes]
        )
    result: xr.DataArray = xr.DataArray(values).astype(float)
    return result.assign_coords(
        {dim: stored_coordinate(str(dim), result[dim]) for dim in result.indexes}
    )


def age_coordinates(edges: Array) -> dict[str, Array | DatasetVariable]:
    """Return ``age``, the start of each interval, and ``age_end`` beside it."""
    return {"age": edges[:-1], "age_end": ("age", edges[1:])}


@dataclass(frozen=True)
class Grouping:
    """The cells of a cross-classification, and the cell of each row."""

    codes: Array
    levels: dict[str, Array]

    @classmethod
    def of(cls, frame: pd.DataFrame, by: Names, rows: Selection = slice(None)) -> "Grouping":
        """Classify some rows of a frame, in which none of ``by`` is missing."""
        codes, coords = np.zeros(len(frame), dtype=np.int64)[rows], {}
        for name in as_list(by):
            if name in coords or name == "age":
                raise ValueError(f"by cannot repeat a column or name 'age', as {name!r} does.")
            part, levels = drop_unused(*encode(column(frame, name).values[rows]))
            codes, coords[name] = codes * len(levels) + part, coordinate(levels)
        grouping = cls(codes, coords)
        limits.GROUPS.check(
            grouping.size,
            f"Crossing {listing(coords)} makes {{}} groups",
            "Group by fewer columns, or by one code for nested areas.",
        )
        return grouping

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The levels of each column, as the coordinates of a table."""
        return {name: stored_coordinate(name, levels) for name, levels in self.levels.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each column."""
        return tuple(len(levels) for levels in self.levels.values())

    @property
    def size(self) -> int:
        """The number of cells, empty ones included."""
        return int(np.prod(self.shape, dtype=float))

    def describe(self, cells: ArrayLike) -> str:
        """Name the cells where a mask is true."""
        if not self.levels:
            return Message("lists.whole_sample")
        places = zip(*np.unravel_index(np.flatnonzero(cells), self.shape), strict=True)
        return listing(
            " ".join(f"{k}={v[i]}" for (k, v), i in zip(self.levels.items(), at, strict=True))
            for at in places
        )

    def variable(self, values: Array, *dims: str) -> DatasetVariable:
        """Turn an array over (cell, *dims) into an xarray variable over (*dims, *by)."""
        values = np.moveaxis(values, 0, -1)
        return (*dims, *self.levels), values.reshape(values.shape[:-1] + self.shape)


def as_frame(
    data: object, age: str | None = None, width: float | None = None, response: str = "births"
) -> pd.DataFrame:
    """Return a DataFrame as it is, or a Dataset with one row per cell and its age bounds."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        return pd.DataFrame(data)
    if not isinstance(data, xr.Dataset):
        raise TypeError(
            f"data must be a DataFrame or an xarray Dataset, not a {type(data).__name__}. "
            "Birth histories go through lexis, last_birth or first_event first."
        )
    # Other dimensions would repeat each cell, and so shrink the errors.
    counted = [name for name in data if str(name).lower() in re.findall(r"\w+", response.lower())]
    counted = [response] if response in data else counted
    if counted:
        data = data.drop_dims([dim for dim in data.dims if dim not in data[counted].dims])
    frame = (data if data.dims else data.expand_dims("row")).to_dataframe().reset_index()
    for dim in data.dims:
        if frame[dim].dtype.kind not in "biufM":
            frame[dim] = pd.Categorical(frame[dim], pd.unique(frame[dim]))
    if age in (None, "age") and "age" in frame and "age_start" not in frame:
        frame["age_start"], frame["age_end"] = _dataset_ages(frame, width)
    frame.attrs = dict(data.attrs)
    if "notes" in data.attrs:
        frame.attrs["notes"] = notes_of(data)
    if (errors := held_errors(data)) is not None:
        frame.attrs[_ERRORS] = errors
    return frame


def hold_errors(table: xr.Dataset | xr.DataArray, errors: object) -> None:
    """Keep the numbers that a new table's sampling errors come from, on its ages.

    The ``encoding`` of a coordinate outlives selection, sums and pickling, and goes into no file.
    """
    table["age"].encoding[_ERRORS] = errors


def held_errors(table: object) -> object:
    """Return what `hold_errors` kept for a table, or for the frame that `as_frame` made of it."""
    if isinstance(table, xr.Dataset | xr.DataArray):
        return table["age"].encoding.get(_ERRORS) if "age" in table.coords else None
    return getattr(table, "attrs", {}).get(_ERRORS)


def population_dims(data: xr.Dataset) -> list[str]:
    """Return the dimensions that tell a Dataset's populations apart."""
    return [str(dim) for dim in data.get("births", data).dims if dim != "age"]


def _dataset_ages(frame: pd.DataFrame, width: float | None) -> tuple[Values, Values]:
    if "age_end" in frame:
        if width is not None:
            wrong = ~np.isclose(frame["age_end"] - frame["age"], width)
            refuse(wrong, f"{option('width', width)} contradicts 'age_end'", "Leave width out.")
        return frame["age"], frame["age_end"]
    if width is None and frame["age"].dtype.kind in "iuf":
        # The coordinate holds interval starts, so its spacing is the width.
        gaps = set(np.diff(np.unique(frame["age"])))
        width = gaps.pop() if gaps in ({1}, {5}) else None
    return read_ages(frame["age"], width)


def pattern_coordinates(table: pd.DataFrame, taken: Sequence[str]) -> dict[str, object]:
    """Return a table's covariates as coordinates along ``pattern``."""
    clashes = {name: f"{name}_covariate" for name in (*taken, "pattern")}
    coords = {k: stored_coordinate("pattern", v) for k, v in table.rename(columns=clashes).items()}
    return {"pattern": np.arange(len(table)), **coords}
