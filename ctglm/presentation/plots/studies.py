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
    """Draw each group's difference in children, split into starting, spacing and stopping.

    Each part is drawn with its confidence interval.

    Parameters
    ----------
    table : xarray.Dataset
        The result of `ctglm.family_size`. If it has no reference group, the children per woman are
        drawn. If it has more than 12 differences, only their totals are drawn. Use `ranked` to draw
        one part for many groups.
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
    >>> synthetic = ctglm.datasets.simulate_lives(600).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "place"})
    >>> first = ctglm.CoaleMcNeil.from_formula(
    ...     "event_age ~ place", ctglm.first_event(survey, "birth"), design=survey.design
    ... ).fit()
    >>> later = ctglm.ParityProgression.from_formula(
    ...     "months ~ place | place", ctglm.birth_intervals(survey), design=survey.design
    ... ).fit()
    >>> table = ctglm.family_size(first, later, by="place", reference="urban")
    >>> ctglm.plots.family_size(table).get_xlabel()
    'Difference in children per woman, from urban'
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
    """Draw the births that family planning averts, or another result of that projection.

    A result with the dimension ``year`` is drawn as lines. Any other result is drawn as bars.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `ctglm.births_averted`.
    name : {"averted", "births", "births_without", "cbr", "tfr"}, default "averted"
        The variable to draw.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made, with small panels if there are
        more than eight lines.
    language : {"en", "id"}, optional
        The language of the figure: English or Indonesian. It also sets the decimal mark. If it is
        left out, the figure is in English.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the figure, or of its first panel. Save the whole figure with
        ``ax.figure.savefig("figure.png")``.

    Examples
    --------
    >>> import ctglm
    >>> result = ctglm.births_averted(
    ...     baseline_cbr=20,
    ...     prevalence_points=5,
    ...     effectiveness=ctglm.method_effectiveness({"pill": 0.4, "injection": 0.6}),
    ...     growth=0.01,
    ...     population=1_000_000,
    ... )
    >>> ax = ctglm.plots.births_averted(result)
    >>> ax.get_xlabel()
    'Births averted'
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
