"""Figures of rates by age and through time."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import choose, listing
from ctglm.core.tables import CALENDAR_YEARS
from ctglm.core.types import Array, Axes, Options
from ctglm.models.results.plotted_patterns import pattern_labels
from ctglm.presentation.figures.canvas import axes, colour, dashes, legend, marker, text
from ctglm.presentation.plots.groups import axis_title


def rates(table: xr.Dataset, name: str = "asfr", *, ax: Axes | None = None) -> Axes:
    """Draw age-specific rates, with a line for each group.

    Parameters
    ----------
    table : Dataset
        From `ctglm.rates`, `ctglm.own_children` or another method.
    name : str
        The variable to draw, such as ``"asfr_pooled"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Bands are drawn for up to eight lines.

    Returns
    -------
    matplotlib.axes.Axes
    """
    choose("variable over age", name, [k for k, v in table.items() if "age" in v.dims])
    middle = (table["age"] + table["age_end"]).to_numpy() / 2
    return draw_series(table, name, "age", middle, axes(ax, "Age", "Births per woman-year"))


def trend(
    table: xr.Dataset, name: str = "tfr", *, ax: Axes | None = None, along: str | None = None
) -> Axes:
    """Draw a rate through time, with a line for each group.

    Parameters
    ----------
    table : Dataset
        With the dimension ``period`` or ``years_before``, or one of pooled surveys.
    name : str
        The variable to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Time runs from left to right.
    along : str, optional
        The dimension of time, if the surveys were pooled under another name than ``survey``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    dims = table[choose("variable", name, table.data_vars)].dims
    times: list[str] = [dim for dim in ("period", "years_before", "survey") if dim in dims]
    times += [str(dim) for dim in dims if _holds_years(table[dim].to_numpy())]
    if along is None and not times:
        raise ValueError(
            "A trend needs periods or surveys: use rates(by='period') after lexis(periods=...), or "
            "rates(by='survey') after pool. Name any other dimension with along=."
        )
    along = choose("dimension", along or times[0], dims)
    labels = table[along].to_numpy()
    backwards = along in ("period", "years_before") and not _holds_years(labels)
    titles = {"period": "First year of the period"}
    title = (
        "Years before, at the period's end" if backwards else titles.get(along, along.capitalize())
    )
    ax = axes(ax, text(title), text(axis_title(table, name).upper()))
    time = labels if labels.dtype.kind in "iuf" else np.arange(len(labels))
    if (
        all(matches := [re.search(r"(19|20)\d\d", str(label)) for label in labels])
        and labels.dtype.kind == "U"
    ):
        years = np.array([int(year[0]) for year in matches if year])
        time = years if len(set(years)) == len(years) else time
    shown = slice(None, None, 1 + len(time) // 16)
    ax.set_xticks(time[shown], [text(listing([label])) for label in labels[shown]])
    ax.xaxis.set_inverted(backwards)
    order = np.argsort(time)
    return draw_series(table.isel({along: order}), name, along, time[order], ax)


def _holds_years(labels: Array) -> bool:
    return labels.dtype.kind in "iuf" and bool(
        CALENDAR_YEARS[0] <= labels.min() <= labels.max() <= CALENDAR_YEARS[1]
    )


def draw_series(table: xr.Dataset, name: str, along: str, x: ArrayLike, ax: Axes) -> Axes:
    """Draw a variable along one dimension, with a line for each cell of the others."""
    others = [dim for dim in table[name].dims if dim != along]
    cells = list(np.ndindex(*(table.sizes[dim] for dim in others)))
    for i, cell in enumerate(cells):
        part = table.isel(dict(zip(others, cell, strict=True)))
        label = pattern_labels(pd.DataFrame([{dim: part[dim].item() for dim in others}]))[0]
        style: Options = {
            "color": colour(i),
            "linestyle": dashes(i),
            "marker": marker(i),
            "markersize": 3,
        }
        ax.plot(x, part[name], label=text(label) if others else None, **style)
        if f"{name}_lower" in part and len(cells) <= 8:
            bounds = part[f"{name}_lower"], part[f"{name}_upper"]
            ax.fill_between(x, *bounds, color=colour(i), alpha=0.15, linewidth=0)
    ax.set_ylim(bottom=min(0, float(table[name].min())))
    return legend(ax)
