"""Figures of family size and of births averted."""

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import choose
from ctglm.core.messages import Message
from ctglm.core.types import Axes
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.figures import intervals
from ctglm.presentation.figures.canvas import axes, colour, tick_format
from ctglm.presentation.figures.labels import pattern_labels
from ctglm.presentation.plots.groups import ranked
from ctglm.presentation.plots.keys import reference_label
from ctglm.presentation.plots.rates import draw_series
from ctglm.presentation.style import Style, current_style, styled

_MOST_GAPS = 12
_AVERTED = ("averted", "births", "births_without", "cbr", "tfr")


def family_size(table: xr.Dataset, *, ax: Axes | None = None, language: str | None = None) -> Axes:
    """Draw each group's gap in children, with its parts and their intervals.

    Parameters
    ----------
    table : Dataset
        From `ctglm.family_size`. If it has no reference, children per woman are drawn. With more
        than 12 gaps, only their totals are; `ranked` draws any one part.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    language : {"en", "id"}, optional
        The language of the words, and with it the decimal mark. The default is English.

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
    with styled(Style.of(language)):
        if not isinstance(table, xr.Dataset) or "children" not in table:
            raise ValueError("Pass the table that family_size returns.")
        if "starting" not in table:
            return ranked(table, "children", ax=ax)
        style = current_style()
        names = {k: style.text(style.heading(k)) for k in ("starting", "spacing", "stopping")}
        names["children_difference"] = style.text(Message("figures.total"))
        frame, groups = tidy(table.drop_dims(["age", "parity"], errors="ignore")), {}
        keys = frame[list(table["children"].dims)]
        for label, (_, row) in zip(pattern_labels(keys), frame.iterrows(), strict=True):
            parts = [row.reindex([k, f"{k}_lower", f"{k}_upper"]).to_numpy(float) for k in names]
            if np.array(parts)[:, 0].any():
                groups[label] = pd.DataFrame(
                    parts, list(names.values()), ["estimate", "lower", "upper"]
                )
        if not 0 < len(groups) <= _MOST_GAPS:
            return ranked(table, "children_difference", ax=ax)
        title = Message("figures.gap")
        if "reference" in table.attrs:
            title = Message(
                "figures.gap_from", reference=reference_label(keys, table.attrs["reference"])
            )
        return intervals.parts(groups, title, ax)


def births_averted(
    result: xr.Dataset,
    name: str = "averted",
    *,
    ax: Axes | None = None,
    language: str | None = None,
) -> Axes:
    """Draw a result of `ctglm.births_averted`: lines over ``year`` if it has one, or else bars.

    Parameters
    ----------
    result : Dataset
        The projection.
    name : {"averted", "births", "births_without", "cbr", "tfr"}
        The variable to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Without it, more than eight lines get small panels, as in `rates`.
    language : {"en", "id"}, optional
        The language of the words, and with it the decimal mark. The default is English.

    Returns
    -------
    matplotlib.axes.Axes
    """
    with styled(Style.of(language)):
        style, numbers = current_style(), tick_format(",.10g")
        choose("variable", name, _AVERTED)
        title = Message("figures.cbr") if name == "cbr" else style.heading(name)
        if "year" in result.dims:
            ax = axes(ax, style.variable("year"), title)
            ax.locator_params(axis="x", integer=True)
            ax.yaxis.set_major_formatter(numbers)
            return draw_series(result, name, "year", result["year"], ax)
        table, ax = tidy(result[[name]]), axes(ax, title, "")
        ax.barh(range(len(table)), table[name], color=colour(0))
        ax.xaxis.set_major_formatter(numbers)
        ax.locator_params(axis="x", nbins=5)
        intervals.name_rows(ax, pattern_labels(table[list(result.dims)]))
        return ax
