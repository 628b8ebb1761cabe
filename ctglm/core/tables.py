"""Between long DataFrames and xarray tables over age and populations."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.ages import read_ages
from ctglm.core.checks import as_list, column, listing, refuse
from ctglm.core.groups import drop_unused, encode
from ctglm.core.spelling import option
from ctglm.core.types import Array, Labelled, Names, Selection, Values, Variable


def coordinate(values: ArrayLike) -> Array:
    """Return labels in a type that NetCDF can store."""
    values = np.asarray(values)
    return values.astype(str) if values.dtype == object else values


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
    return result.assign_coords({dim: coordinate(result[dim]) for dim in result.indexes})


def age_coordinates(edges: Array) -> dict[str, Array | Variable]:
    """Return ``age``, the start of each interval, and ``age_end`` beside it."""
    return {"age": edges[:-1], "age_end": ("age", edges[1:])}


@dataclass(frozen=True)
class Grouping:
    """The cells of a cross-classification, and the cell of each row."""

    codes: Array
    coords: dict[str, Array]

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
        if grouping.size > 1_000_000:
            raise ValueError(
                f"Crossing {listing(coords)} makes {grouping.size:,} groups; the limit is "
                "1,000,000. Group by fewer columns, or by one code for nested areas."
            )
        return grouping

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each column."""
        return tuple(len(levels) for levels in self.coords.values())

    @property
    def size(self) -> int:
        """The number of cells, empty ones included."""
        return int(np.prod(self.shape, dtype=float))

    def describe(self, cells: ArrayLike) -> str:
        """Name the cells where a mask is true."""
        if not self.coords:
            return "the whole sample"
        places = zip(*np.unravel_index(np.flatnonzero(cells), self.shape), strict=True)
        return listing(
            " ".join(f"{k}={v[i]}" for (k, v), i in zip(self.coords.items(), at, strict=True))
            for at in places
        )

    def variable(self, values: Array, *dims: str) -> Variable:
        """Turn an array over (cell, *dims) into an xarray variable over (*dims, *by)."""
        values = np.moveaxis(values, 0, -1)
        return (*dims, *self.coords), values.reshape(values.shape[:-1] + self.shape)


def as_frame(
    data: object, age: str | None = None, width: float | None = None, response: str = "births"
) -> pd.DataFrame:
    """Return a DataFrame as it is, or a Dataset with one row per cell and its age bounds."""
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
    return frame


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


def pattern_coordinates(table: pd.DataFrame, taken: Sequence[str]) -> dict[str, Array | Variable]:
    """Return a table's covariates as coordinates along ``pattern``."""
    clashes = {name: f"{name}_covariate" for name in (*taken, "pattern")}
    coords = {k: ("pattern", coordinate(v)) for k, v in table.rename(columns=clashes).items()}
    return {"pattern": np.arange(len(table)), **coords}
