"""Figures that compare groups or areas."""

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import choose
from ctglm.core.types import Axes, Table
from ctglm.models.results.plotted_patterns import pattern_labels
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.figures import intervals
from ctglm.presentation.figures.canvas import axes, colour, legend, marker, text

_TITLES = {
    "children": "Children per woman",
    "children_difference": "Children per woman",
    "median_interval": "Median interval, in months",
    "share_stopping": "Share who stop after a birth",
}


def ranked(table: Table, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw groups from the highest to the lowest, with their intervals.

    Parameters
    ----------
    table : DataFrame or Dataset
        From `ctglm.rates`, ``margins``, ``fit_each`` or the like. Small areas with periods get a
        colour for each period, and are ranked by the last.
    name : str, optional
        What to rank by. The default is ``tfr``, ``tmfr``, ``mean``, ``children`` or
        ``share_stopping``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Up to 60 groups are named.

    Returns
    -------
    matplotlib.axes.Axes
    """
    usual = ("tfr_pooled", "tfr", "tmfr", "mean", "children", "share_stopping")
    name = name or next((k for k in usual if k in table), "tfr")
    choose("variable", name, table)
    if (
        isinstance(table, xr.Dataset)
        and "tfr_change" in table
        and table[name].ndim == 2
        and "age" not in table[name].dims
    ):
        period = table[name].dims[1]
        tables = {
            str(level): _rows(table.isel({period: i}, drop=True), name)
            for i, level in enumerate(table[period].to_numpy())
        }
        return intervals.ranked_over_time(tables, axis_title(table, name), ax)
    less = f", less that of {table.attrs['reference']}" if "reference" in table.attrs else ""
    return intervals.ranked(
        _rows(table, name), axis_title(table, name) + less * (name != "children"), ax
    )


def _rows(table: Table, name: str) -> pd.DataFrame:
    """Return a variable's estimates and bounds, indexed by the name of each group."""
    ends = {name: "estimate", f"{name}_lower": "lower", f"{name}_upper": "upper"}
    if isinstance(table, xr.Dataset):
        frame = tidy(table[[k for k in ends if k in table]])
        labels = frame[[k for k in frame if k not in (*ends, "pattern", "age_end")]]
    else:
        frame = tidy(table)
        first = next((k for k in frame if f"{k}_se" in frame), name)
        labels = frame.iloc[:, : frame.columns.get_loc(first)]
    return frame.reindex(columns=list(ends)).rename(columns=ends).set_axis(pattern_labels(labels))


def axis_title(table: Table, name: str) -> str:
    """Return the words for one of a table's variables."""
    if name == "tfr" and table.attrs.get("marital"):
        return "TMFR"
    return name.upper() if name in ("tfr", "tmfr", "gfr") else _TITLES.get(name, name)


def small_areas(table: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw each area's smoothed TFR, with its interval, against the direct one.

    Parameters
    ----------
    table : Dataset
        From `ctglm.small_areas`. Areas with no direct estimate are not drawn. Each period has
        its own colour.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    direct = table[choose("variable", "tfr_direct", table)].to_numpy()
    ax = axes(ax, "Direct TFR", "Smoothed TFR, with its interval")
    lower, upper = (table[f"tfr_{end}"].to_numpy().ravel() for end in ("lower", "upper"))
    ax.vlines(direct.ravel(), lower, upper, color="#CCCCCC", linewidth=0.5)
    periods = table[table["tfr"].dims[1]].to_numpy() if direct.ndim > 1 else [None]
    x, y = (values.reshape(-1, len(periods)) for values in (direct, table["tfr"].to_numpy()))
    for i, period in enumerate(periods):
        label = None if period is None else text(period)
        ax.plot(x[:, i], y[:, i], marker(i), color=colour(i), markersize=3, label=label)
    ends = [np.nanmin(direct), np.nanmax(direct)]
    ax.plot(ends, ends, color="black", linewidth=0.8, label="No smoothing")
    return legend(ax, loc="upper left")
