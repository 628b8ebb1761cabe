"""Figures of rates by age and through time."""

import re
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import Unstated, choose
from ctglm.core.messages import Message
from ctglm.core.periods import period_ends
from ctglm.core.types import Array, Axes, Options
from ctglm.presentation.figures.canvas import axes, colour, dashes, marker, remark, text
from ctglm.presentation.figures.panels import GroupCurves, Look, draw_curves
from ctglm.presentation.plots.groups import axis_title
from ctglm.presentation.plots.keys import holds_years, time_labels, with_ranges
from ctglm.presentation.style import Style, current_style, styled

_TOTAL = Unstated("tfr")
# Why a rate with each flag is drawn hollow. Too few woman-years may hide a cut-off in the flag.
_HOLLOW = {"partial": "figures.cut_off", "<250": "figures.few", "<125": "figures.few"}
_LETTERS_ALONG = 80


def rates(
    table: xr.Dataset, name: str = "asfr", *, ax: Axes | None = None, language: str | None = None
) -> Axes:
    """Draw age-specific fertility rates, with a line for each group.

    From 9 to 40 groups are drawn in small panels that share their scales. More than 40 groups are
    drawn as grey lines, with their median on top. A rate has a hollow point if its ``flag`` says
    that it is imprecise, or that its age group is only partly observed.

    Parameters
    ----------
    table : xarray.Dataset
        The result of `ctglm.rates`, `ctglm.own_children` or another method that gives rates by age.
    name : str, default "asfr"
        The variable to draw, such as ``"asfr_pooled"``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw all the lines on. Their confidence intervals are shaded if there are at
        most eight lines. If it is left out, a new figure is made.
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
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> table = ctglm.rates(ctglm.lexis(survey), by="residence", design=survey.design)
    >>> ax = ctglm.plots.rates(table, language="id")
    >>> ax.get_xlabel()
    'Umur'
    """
    with styled(Style.of(language)):
        choose("variable over age", name, [k for k, v in table.items() if "age" in v.dims])
        middle = (table["age"] + table["age_end"]).to_numpy() / 2
        ax = axes(ax, Message("figures.age"), Message("figures.rate"))
        return draw_series(table, name, "age", middle, ax)


def trend(
    table: xr.Dataset,
    name: str = _TOTAL,
    *,
    ax: Axes | None = None,
    along: str | None = None,
    language: str | None = None,
) -> Axes:
    """Draw the trend of the TFR or of another rate over time, with a line for each group.

    Time runs from left to right. More than eight groups are drawn in small panels or in grey, as in
    `rates`.

    Parameters
    ----------
    table : xarray.Dataset
        A table of rates with the dimension ``period``, ``years_before`` or ``survey``.
    name : str, default "tfr"
        The variable to draw. An early period may have no TFR, because its oldest ages were not
        observed. In that case, if you leave out ``name``, the rate of each age group is drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. If it is left out, a new figure is made.
    along : str, optional
        The dimension that holds the time. Give it if you pooled the surveys under a name other than
        ``survey``.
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
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.lexis(survey, periods=3, ages=(15, 40))
    >>> table = ctglm.rates(episodes, by="period", design=survey.design)
    >>> ax = ctglm.plots.trend(table)
    >>> ax.get_xlabel()
    'Years before the survey'
    """
    with styled(Style.of(language)):
        dims = table[choose("variable", name, table.data_vars)].dims
        times: list[str] = [dim for dim in ("period", "years_before", "survey") if dim in dims]
        times += [str(dim) for dim in dims if holds_years(table[dim].to_numpy())]
        if along is None and not times:
            raise ValueError(
                "A trend needs periods or surveys. Use rates(by='period') after "
                "lexis(periods=...), or rates(by='survey') after pool. If another dimension holds "
                "the time, name it with along=."
            )
        along = choose("dimension", along or times[0], dims)
        ax = axes(ax, _time_title(table, along), axis_title(table, name))
        if name is _TOTAL and _lacks_totals(table, along):
            remark(ax, Message("figures.no_total", total=axis_title(table, name)))
            ax.set_ylabel(text(Message("figures.rate")))
            name = "asfr"
        time, labels = _times(table[along].to_numpy()), time_labels(table, along)
        shown = slice(
            None, None, 1 + len(time) * max(5, 1 + max(map(len, labels))) // _LETTERS_ALONG
        )
        ax.set_xticks(time[shown], list(map(text, labels[shown])))
        ax.xaxis.set_inverted(_runs_backwards(table, along))
        order = np.argsort(time)
        return draw_series(table.isel({along: order}), str(name), along, time[order], ax)


def _runs_backwards(table: xr.Dataset, along: str) -> bool:
    return along in ("period", "years_before") and not holds_years(table[along].to_numpy())


def _time_title(table: xr.Dataset, along: str) -> str:
    style = current_style()
    if style.label(along) is not None:
        return style.variable(along)
    if along == "period" and period_ends(table, table[along].to_numpy()) is None:
        return Message(
            "figures.period_end" if _runs_backwards(table, along) else "figures.period_start"
        )
    if _runs_backwards(table, along):
        return Message("figures.before_survey" if along == "period" else "figures.before_count")
    words = style.variable(along)
    return words if isinstance(words, Message) else words.capitalize()


def _times(labels: Array) -> Array:
    """Return where each label goes: at its number, at the year in its name, or else in turn."""
    if labels.dtype.kind in "iuf":
        return labels
    years = [int(x[0]) for label in labels if (x := re.search(r"(19|20)\d\d", str(label)))]
    dated = labels.dtype.kind == "U" and len(set(years)) == len(labels)
    return np.array(years) if dated else np.arange(len(labels))


def _lacks_totals(table: xr.Dataset, along: str) -> bool:
    """Tell whether some period has rates by age, but no group's total."""
    if "asfr" not in table or along not in table["asfr"].dims:
        return False
    total, by_age = (
        x.count([k for k in x.dims if k != along]) for x in (table["tfr"], table["asfr"])
    )
    return bool(((total == 0) & (by_age > 0)).any())


def draw_series(table: xr.Dataset, name: str, along: str, x: ArrayLike, ax: Axes) -> Axes:
    """Draw a variable along one dimension, with a line for each cell of the others."""
    x, others = np.asarray(x), [dim for dim in table[name].dims if dim != along]

    def by_line(variable: str) -> Array:
        return table[variable].transpose(*others, along).to_numpy().reshape(-1, len(x))

    y = by_line(name)
    bounds = [by_line(k) for k in (f"{name}_lower", f"{name}_upper") if k in table]
    flags = by_line("flag") if name == "asfr" and "flag" in table else np.full(y.shape, "")
    hollow = np.isin(flags, list(_HOLLOW)) & np.isfinite(y)
    if reasons := [code for flag, code in _HOLLOW.items() if flag in flags[hollow]]:
        remark(ax, Message("figures.hollow", reasons=list(map(Message, dict.fromkeys(reasons)))))

    def draw(ax: Axes, i: int, look: Look) -> None:
        shade, shape = colour(look.series), marker(look.series)
        style: Options = {"marker": shape, "markersize": 3.5 * look.scale, "lw": 1.5 * look.scale}
        ax.plot(x, y[i], color=shade, linestyle=dashes(look.series), label=look.label, **style)
        if bounds and look.band:
            ax.fill_between(x, bounds[0][i], bounds[1][i], color=shade, alpha=0.15, linewidth=0)
        if (at := hollow[i]).any():
            style = {"marker": shape, "edgecolors": shade, "linewidths": look.scale, "zorder": 3}
            ax.scatter(x[at], y[i, at], (5.5 * look.scale) ** 2, "white", **style)

    keys = pd.DataFrame(list(product(*(table[dim].to_numpy() for dim in others))), columns=others)
    curves = GroupCurves(
        with_ranges(keys, table), x, y, draw, together=("age", "period"), beside="age" in others
    )
    ax = draw_curves(ax, curves)
    ax.set_ylim(bottom=min(0, float(table[name].min())))
    return ax
