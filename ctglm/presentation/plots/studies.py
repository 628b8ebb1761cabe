"""Figures of family size and of births averted."""

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import choose
from ctglm.core.types import Axes
from ctglm.models.results.plotted_patterns import pattern_labels
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.figures import intervals
from ctglm.presentation.figures.canvas import axes, colour, text
from ctglm.presentation.plots.groups import ranked
from ctglm.presentation.plots.rates import draw_series

_MOST_GAPS = 12


def family_size(table: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw each group's gap in children, with its parts and their intervals.

    Parameters
    ----------
    table : Dataset
        From `ctglm.family_size`. If it has no reference, children per woman are drawn. With more
        than 12 gaps, only their totals are; `ranked` draws any one part.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ctglm
    >>> truth = ctglm.datasets.simulate_lives(500, by="residence").truth
    >>> ctglm.plots.family_size(truth).get_xlabel()
    'Difference in children per woman'
    """
    if not isinstance(table, xr.Dataset) or "children" not in table:
        raise ValueError("Pass the table that family_size returns.")
    if "starting" not in table:
        return ranked(table, "children", ax=ax)
    names = {name: name for name in ("starting", "spacing", "stopping")}
    names["total"] = "children_difference"
    frame, groups = tidy(table.drop_dims(["age", "parity"], errors="ignore")), {}
    for label, (_, row) in zip(
        pattern_labels(frame[list(table["children"].dims)]), frame.iterrows(), strict=True
    ):
        parts = [
            row.reindex([k, f"{k}_lower", f"{k}_upper"]).to_numpy(float) for k in names.values()
        ]
        if np.array(parts)[:, 0].any():
            groups[label] = pd.DataFrame(parts, list(names), ["estimate", "lower", "upper"])
    if not 0 < len(groups) <= _MOST_GAPS:
        return ranked(table, names["total"], ax=ax)
    base = f", from {table.attrs['reference']}" if "reference" in table.attrs else ""
    return intervals.parts(groups, text(f"Difference in children per woman{base}"), ax)


def births_averted(result: xr.Dataset, name: str = "averted", *, ax: Axes | None = None) -> Axes:
    """Draw a result of `ctglm.births_averted`: lines over ``year`` if it has one, or else bars.

    Parameters
    ----------
    result : Dataset
        The projection.
    name : {"averted", "births", "births_without", "cbr", "tfr"}
        The variable to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    titles = {
        "averted": "Births averted",
        "births": "Births",
        "births_without": "Births without family planning",
    }
    titles |= {"cbr": "Births per 1,000 people", "tfr": "TFR"}
    title = titles[choose("variable", name, titles)]
    if "year" in result.dims:
        ax = axes(ax, "Year", title)
        ax.locator_params(axis="x", integer=True)
        return draw_series(result, name, "year", result["year"], ax)
    table, ax = tidy(result[[name]]), axes(ax, title, "")
    labels = [text(label) for label in pattern_labels(table[list(result.dims)])]
    ax.barh(range(len(table)), table[name], color=colour(0), tick_label=labels)
    ax.yaxis.set_inverted(True)
    return ax
