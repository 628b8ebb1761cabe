"""Births and exposure over age intervals: the one shape that models and rates take."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_bounds, outside
from ctglm.core.checks import Array, amounts, column, refuse
from ctglm.core.rows import Rows


@dataclass(frozen=True)
class Counts:
    """Births, woman-years and the age interval of each row."""

    births: Array
    exposure: Array
    start: Array
    end: Array

    def take(self, rows: Rows) -> "Counts":
        """Return the rows in use."""
        return Counts(*map(rows.take, (self.births, self.exposure, self.start, self.end)))


def age_options(data: Any, age: str | None, width: float | None) -> dict[str, Any]:
    """Return the arguments that find the ages in ``as_frame(data, age, width)``."""
    if isinstance(data, xr.Dataset) and age in (None, "age"):
        return {"age": None, "width": None}
    return {"age": age, "width": width}


def read_counts(
    frame: pd.DataFrame,
    rows: Rows,
    births: pd.Series,
    *,
    exposure: str = "exposure",
    age: str | None = None,
    width: float | None = None,
    ages: tuple[float, float] | None = None,
) -> Counts:
    """Check births, exposure and ages, and leave out the rows that say nothing."""
    start, end = age_bounds(frame, age, width)
    rows.drop_missing(start + end, age or "age")
    if ages is not None:
        rows.drop(outside(start, end, ages, rows.used), f"outside ages {ages[0]:g} to {ages[1]:g}")
    y, years = amounts(births), amounts(column(frame, exposure))
    rows.drop_missing(y, births.name)
    rows.drop_missing(years, exposure)
    empty = years == 0
    refuse(
        empty & (y > 0) & rows.used,
        f"Column {births.name!r} has births where {exposure!r} is 0 (births with no exposure)",
        "Correct the exposure, or remove the rows.",
    )
    rows.drop(empty, "no exposure and no births")
    remedy = "Close the interval, or leave it out with ages=."
    refuse(np.isinf(end) & rows.used, "The age interval is open-ended", remedy)
    return Counts(y, years, start, end)


def is_marital(frame: pd.DataFrame) -> bool | None:
    """Tell whether exposure is married women's, from a builder's marks; None if there are none."""
    if "marital" in frame.attrs:
        return bool(frame.attrs["marital"])
    # A merge loses attrs, but not the columns that only one kind of episodes has.
    return False if "awfact" in frame else True if "duration" in frame else None


def filtered_subgroups(frame: pd.DataFrame, used: Any) -> list[str]:
    """Return the columns that have their own all-women factor, and one value in these rows."""
    own = [str(name).removeprefix("awfact_") for name in frame if str(name).startswith("awfact_")]
    return [name for name in own if name in frame and frame[name].iloc[used].nunique() == 1]
