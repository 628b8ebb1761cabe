"""Figures that compare groups or areas."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import choose
from ctglm.core.messages import Message
from ctglm.core.types import Axes, Table
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.figures import intervals
from ctglm.presentation.figures.canvas import axes, colour, legend, marker, text
from ctglm.presentation.figures.labels import level_labels, pattern_labels
from ctglm.presentation.plots.keys import reference_label, with_ranges
from ctglm.presentation.style import Style, current_style, styled

_TITLES = {
    "children_difference": "columns.children",
    "median_interval": "figures.median_interval",
    "share_stopping": "figures.share_stopping",
}


def ranked(
    table: Table, name: str | None = None, *, ax: Axes | None = None, language: str | None = None
) -> Axes:
    """Draw groups, such as provinces, from the highest value to the lowest.

    Each group has its confidence interval. The groups are named if there are at most 60.

    Parameters
    ----------
    table : pandas.DataFrame or xarray.Dataset
        A table of estimates by group, such as the result of `ctglm.rates`, ``margins`` or
        ``fit_each``. Small areas with periods get a colour for each period, and are ranked by the
        last period.
    name : str, optional
        The variable to draw. If it is left out, it is the first of these that the table has:
        ``tfr_pooled``, ``tfr``, ``tmfr``, ``mean``, ``children`` and ``share_stopping``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v024": "province"})
    >>> table = ctglm.rates(ctglm.lexis(survey), by="province", design=survey.design)
    >>> ax = ctglm.plots.ranked(table, "tfr")
    >>> ax.get_xlabel()
    'TFR'
    """
    with styled(Style.of(language)):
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
                label: _rows(table.isel({period: i}, drop=True), name)
                for i, label in enumerate(_period_names(table, period))
            }
            return intervals.ranked_over_time(tables, axis_title(table, name), ax)
        title = axis_title(table, name)
        if "reference" in table.attrs and name != "children":
            reference = reference_label(_split(table, name)[0], table.attrs["reference"])
            title = Message("figures.less", title=title, reference=reference)
        return intervals.ranked(_rows(table, name), title, ax)


def _period_names(table: xr.Dataset, dim: Hashable) -> list[str]:
    keys = with_ranges(pd.DataFrame({dim: table[dim].to_numpy()}), table)
    return level_labels(keys[dim], dim)


def _split(table: Table, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the labels of a variable's groups, and its estimates with their bounds."""
    ends = {name: "estimate", f"{name}_lower": "lower", f"{name}_upper": "upper"}
    if isinstance(table, xr.Dataset):
        frame = tidy(table[[k for k in ends if k in table]])
        labels = frame[[k for k in frame if k not in (*ends, "pattern", "age_end")]]
    else:
        frame = tidy(table)
        first = next((k for k in frame if f"{k}_se" in frame), name)
        labels = frame.iloc[:, : frame.columns.get_loc(first)]
    return labels, frame.reindex(columns=list(ends)).rename(columns=ends)


def _rows(table: Table, name: str) -> pd.DataFrame:
    """Return a variable's estimates and bounds, indexed by the name of each group."""
    keys, values = _split(table, name)
    return values.set_axis(pattern_labels(with_ranges(keys, table)))


def axis_title(table: Table, name: str) -> str:
    """Return the words for one of a table's variables."""
    style = current_style()
    if name == "tfr" and table.attrs.get("marital"):
        return style.heading("tmfr")
    return (
        Message(_TITLES[name]) if name in _TITLES and not style.label(name) else style.heading(name)
    )


def small_areas(table: xr.Dataset, *, ax: Axes | None = None, language: str | None = None) -> Axes:
    """Draw each small area's smoothed TFR against its direct estimate.

    The direct estimate comes from the area's own sample only. The smoothed total fertility rate
    (TFR) is drawn with its interval.

    Parameters
    ----------
    table : xarray.Dataset
        The result of `ctglm.small_areas`. Areas with no direct estimate are not drawn. Each period
        has its own colour.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_districts(12).data
    >>> survey = ctglm.read_dhs(synthetic, keep=["district"])
    >>> table = ctglm.small_areas(ctglm.lexis(survey), by="district", design=survey.design)
    >>> ax = ctglm.plots.small_areas(table)
    >>> ax.get_ylabel()
    'Smoothed TFR, with its interval'
    """
    with styled(Style.of(language)):
        direct = table[choose("variable", "tfr_direct", table)].to_numpy()
        ax = axes(ax, current_style().heading("tfr_direct"), Message("figures.smoothed"))
        lower, upper = (table[f"tfr_{end}"].to_numpy().ravel() for end in ("lower", "upper"))
        ax.vlines(direct.ravel(), lower, upper, color="#CCCCCC", linewidth=0.5)
        periods = _period_names(table, table["tfr"].dims[1]) if direct.ndim > 1 else [""]
        x, y = (values.reshape(-1, len(periods)) for values in (direct, table["tfr"].to_numpy()))
        for i, period in enumerate(periods):
            label = text(period) or None
            ax.plot(x[:, i], y[:, i], marker(i), color=colour(i), markersize=3, label=label)
        ends = [np.nanmin(direct), np.nanmax(direct)]
        ax.plot(
            ends, ends, color="black", linewidth=0.8, label=text(Message("figures.no_smoothing"))
        )
        return legend(ax, loc="upper left")
