"""Names for the types that recur in signatures."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    # matplotlib is an extra, and slow to import.
    Axes = object

Array: TypeAlias = np.ndarray[Any, Any]
Names: TypeAlias = str | Iterable[str]
Ages: TypeAlias = tuple[float, float]
# A number, or an array that it broadcasts against.
Numbers: TypeAlias = Array | float
# What pandas holds a column in.
Values: TypeAlias = Array | pd.api.extensions.ExtensionArray
# Some rows of an array: their positions, a mask or a slice.
Selection: TypeAlias = Array | slice
Table: TypeAlias = pd.DataFrame | xr.Dataset
Subset: TypeAlias = str | ArrayLike | None
NewData: TypeAlias = Table | pd.Series | Mapping[str, object] | ArrayLike | None
# Numbers by age, year or region, with or without labels.
Labelled: TypeAlias = xr.DataArray | pd.Series | pd.DataFrame | ArrayLike
# A variable or a coordinate of a Dataset: its dimensions, and its values.
DatasetVariable: TypeAlias = tuple[str | tuple[str, ...], Array]
# Keyword arguments that are passed on to another function, which checks them.
Options: TypeAlias = dict[str, Any]
