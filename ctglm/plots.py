"""Figures. Each draws on the axes it is given, or on new ones, and returns them.

They need the extra ``plot``. Results also have their own ``plot`` method.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import as_list, choose, listing
from ctglm.core.tables import CALENDAR_YEARS
from ctglm.core.types import Array, Axes, NewData, Options, Table
from ctglm.estimates.delta import LOG
from ctglm.models.coale_trussell.results import CoaleTrussellResults, lives_of, observed_rates
from ctglm.models.results.plotted_patterns import choose_patterns, pattern_labels
from ctglm.models.results.prediction import patterns
from ctglm.models.standards.standard import STANDARDS, Standard
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.documents.style import Labels, Style
from ctglm.presentation.figures import intervals
from ctglm.presentation.figures.canvas import axes, colour, dashes, legend, make_room, marker, text
from ctglm.presentation.figures.names import name_points
from ctglm.presentation.reports import regression
from ctglm.presentation.reports.regression import Fits

__all__ = [
    "areas",
    "births_averted",
    "change",
    "coefficients",
    "family_size",
    "indices",
    "log_ratio",
    "ranked",
    "rates",
    "small_areas",
    "standards",
    "trend",
]
_MOST_GAPS = 12
_TITLES = {
    "children": "Children per woman",
    "children_difference": "Children per woman",
    "median_interval": "Median interval, in months",
    "share_stopping": "Share who stop after a birth",
}


def standards(
    which: str = "n", names: Sequence[str | Standard] = STANDARDS, *, ax: Axes | None = None
) -> Axes:
    """Draw the standards against age.

    Parameters
    ----------
    which : {"n", "v"}
        Natural fertility, put on the Hutterites' scale where that is known, or control.
    names : list of str or Standard
        The standards to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    titles = {"n": "n, scaled so that the Hutterites have M = 1", "v": "v, the pattern of control"}
    ax = axes(ax, "Age", titles[choose("curve", which, titles)])
    for i, standard in enumerate(map(Standard.named, as_list(names))):
        age = np.linspace(*standard.ages, 800)
        values = standard.n(age) * (standard.hutterite_M or 1) if which == "n" else standard.v(age)
        ax.plot(age, values, dashes(i), color=colour(i), label=text(standard.name))
    return legend(ax)


def indices(source: CoaleTrussellResults | Table, *, ax: Axes | None = None) -> Axes:
    """Draw populations in the plane of M and m, with their intervals.

    Parameters
    ----------
    source : CoaleTrussellResults, DataFrame or Dataset
        A fit, its ``indices()``, or the result of ``fit_each``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Points are named if there are at most 40.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(source, xr.Dataset):
        source = source.drop_dims("parameter", errors="ignore")
    table = tidy(source if isinstance(source, xr.Dataset | pd.DataFrame) else source.indices())
    if not {"M", "m"} <= set(table):
        raise ValueError("The table has no M and m. fit_each gives them for 'births ~ 1'.")
    table = table.dropna(subset=["M", "m"])
    ax = axes(ax, "M (the level of marital fertility)", "m (its fall with age)")
    x, y = (
        np.array([table[k] - table[f"{k}_lower"], table[f"{k}_upper"] - table[k]])
        if f"{k}_lower" in table
        else None
        for k in ("M", "m")
    )
    style: Options = {
        "fmt": "o",
        "color": colour(0),
        "ecolor": "#BBBBBB",
        "elinewidth": 0.8,
        "markersize": 4,
    }
    ax.errorbar(table["M"].to_numpy(), table["m"].to_numpy(), xerr=x, yerr=y, **style)
    names = table.iloc[:, : table.columns.get_loc("M")]
    if len(table) <= 40 and names.shape[1]:
        make_room(ax, 26 * (len(table) > 12), 1.5 * (len(table) > 12))
        name_points(ax, table["M"].to_numpy(), table["m"].to_numpy(), pattern_labels(names))
    return ax


def ranked(table: Table, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw groups from the highest to the lowest, with their intervals.

    Parameters
    ----------
    table : DataFrame or Dataset
        From `ctglm.rates`, ``margins``, ``fit_each`` or the like.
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
    ends = {
        choose("variable", name, table): "estimate",
        f"{name}_lower": "lower",
        f"{name}_upper": "upper",
    }
    if isinstance(table, xr.Dataset):
        frame = tidy(table[[k for k in ends if k in table]])
        labels = frame[[k for k in frame if k not in (*ends, "pattern", "age_end")]]
    else:
        frame = tidy(table)
        first = next((k for k in frame if f"{k}_se" in frame), name)
        labels = frame.iloc[:, : frame.columns.get_loc(first)]
    rows = frame.reindex(columns=list(ends)).rename(columns=ends).set_axis(pattern_labels(labels))
    less = f", less that of {table.attrs['reference']}" if "reference" in table.attrs else ""
    return intervals.ranked(rows, _title(table, name) + less * (name != "children"), ax)


def _title(table: Table, name: str) -> str:
    if name == "tfr" and table.attrs.get("marital"):
        return "TMFR"
    return name.upper() if name in ("tfr", "tmfr", "gfr") else _TITLES.get(name, name)


def small_areas(table: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw each area's smoothed TFR, with its interval, against the direct one.

    Parameters
    ----------
    table : Dataset
        From `ctglm.small_areas`. Areas with no direct estimate are not drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    direct, tfr = table[choose("variable", "tfr_direct", table)].to_numpy(), table["tfr"].to_numpy()
    ax = axes(ax, "Direct TFR", "Smoothed TFR, with its interval")
    ax.vlines(direct, table["tfr_lower"], table["tfr_upper"], color="#CCCCCC", linewidth=0.5)
    ax.plot(direct, tfr, "o", color=colour(0), markersize=3)
    ends = [np.nanmin(direct), np.nanmax(direct)]
    ax.plot(ends, ends, color="black", linewidth=0.8, label="No smoothing")
    return legend(ax, loc="upper left")


def coefficients(
    fits: Fits,
    part: str | None = None,
    *,
    labels: Labels | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the coefficients of one or more fits, with their intervals.

    Parameters
    ----------
    fits, labels, alpha
        As in `ctglm.regression_table`. Intercepts, and estimates on a boundary, are not drawn.
    part : str, optional
        One part, such as ``"m"``. ``"logM"`` is drawn as rate ratios. The default is every part.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    style, ratios = Style(labels=labels or {}), part == "logM"
    table = regression.coefficients(regression.named_fits(fits), style, alpha)
    if part is not None:
        table = table.loc[[choose("part", part, table.index.unique(0))]]
    table = table[~table["constant"]]
    if not len(table):
        raise ValueError("There are no coefficients to draw but intercepts.")
    values = table[["estimate", "lower", "upper"]].mask(table["boundary"].eq(True), axis=0)
    values.loc[table["reference"], "estimate"] = 0
    values = values.rename(lambda name: regression.part_title(name, ratios, style), level=0)
    return intervals.coefficients(np.exp(values) if ratios else values, ratios, ax)


def change(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the parts of a gap in TMFR, with their intervals.

    Parameters
    ----------
    table : DataFrame
        From ``decompose_change``.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(table, pd.DataFrame) or "total" not in table.index:
        raise ValueError("Pass the table that decompose_change returns.")
    names = {"spacing": "spacing (due to M)", "stopping": "stopping (due to m)"}
    return intervals.parts({"": table.rename(names)}, "Change in TMFR (births per woman)", ax)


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


def areas(fit: CoaleTrussellResults, newdata: NewData = None, *, ax: Axes | None = None) -> Axes:
    """Shade the fertility that M and m take from the standard, as in ``decompose``.

    Parameters
    ----------
    fit : CoaleTrussellResults
        The fit.
    newdata : DataFrame or dict, optional
        One covariate pattern; needed if the fit has several.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = fit.indices(newdata)
    if len(table) != 1:
        raise ValueError(f"The areas are for one pattern, not {len(table)}. Choose with newdata=.")
    M, m = table["M"].iloc[0], table["m"].iloc[0]
    standard, ages = fit.model.standard, fit.model.spec.covered
    parts, age = fit.decompose(newdata).iloc[0], np.linspace(ages[0], ages[1], 600)
    asked = patterns(fit, newdata)
    lives = lives_of(fit, asked.estimate)
    rates = asked.estimate.averaging(
        lambda x: {str(s): (lives.log_rates(x, age, age, s), LOG) for s in (False, True)}
    )
    natural, fitted = (np.exp(x.value[0]) for x, _ in rates(asked.covariates).values())
    top = standard.n(age)
    ax = axes(ax, "Age", "Births per woman-year")
    ax.plot(age, top, color="black", label=f"Standard: {parts['standard']:.2f}")
    layers = {"spacing": (natural, top), "stopping": (fitted, natural), "tmfr": (0, fitted)}
    words = {"spacing": "Spacing (due to M)", "stopping": "Stopping (due to m)", "tmfr": "TMFR"}
    for i, (name, bounds) in enumerate(layers.items()):
        label = f"{words[name]}: {parts[name]:.2f}"
        ax.fill_between(age, *bounds, color=colour(i), alpha=0.4, linewidth=0, label=label)
    ax.set(ylim=(0, None), title=f"From the standard to TMFR: M = {M:.3f}, m = {m:.3f}")
    return legend(ax, "Births per woman")


def log_ratio(
    fit: CoaleTrussellResults, newdata: NewData = None, *, ax: Axes | None = None
) -> Axes:
    """Draw log(rate / n) against v, which the model says is a line with slope m.

    Parameters
    ----------
    fit : CoaleTrussellResults
        The fit. Age groups with no births have no logarithm, and are not drawn.
    newdata : DataFrame or dict, optional
        The covariate patterns to draw. The default is the eight with the most exposure.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    shown = choose_patterns(fit, newdata, fit.model.problem.values.exposure)
    lines = fit.indices(shown.newdata, ages=fit.model.spec.fitted)
    observed = observed_rates(fit, shown)
    ax = axes(ax, "v (older ages to the left)", "log(rate / n)")
    for i, (label, table) in enumerate(zip(shown.labels, observed, strict=True)):
        table = table[table["births"] > 0]
        n, v = fit.model.standard.means(table["age_start"], table["age_end"])
        ax.plot(v, np.log(table["rate"] / n), "o", color=colour(i))
        ends = np.array([v.min(initial=-1), 0])
        line = np.log(lines["M"].iloc[i]) + lines["m"].iloc[i] * ends
        ax.plot(ends, line, dashes(i), color=colour(i), label=text(label))
    return legend(ax, shown.note)


def _series(table: xr.Dataset, name: str, along: str, x: ArrayLike, ax: Axes) -> Axes:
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
    return _series(table, name, "age", middle, axes(ax, "Age", "Births per woman-year"))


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
    ax = axes(ax, text(title), text(_title(table, name).upper()))
    time = labels if labels.dtype.kind in "iuf" else np.arange(len(labels))
    if (
        all(found := [re.search(r"(19|20)\d\d", str(label)) for label in labels])
        and labels.dtype.kind == "U"
    ):
        years = np.array([int(year[0]) for year in found if year])
        time = years if len(set(years)) == len(years) else time
    shown = slice(None, None, 1 + len(time) // 16)
    ax.set_xticks(time[shown], [text(listing([label])) for label in labels[shown]])
    ax.xaxis.set_inverted(backwards)
    order = np.argsort(time)
    return _series(table.isel({along: order}), name, along, time[order], ax)


def _holds_years(labels: Array) -> bool:
    return labels.dtype.kind in "iuf" and bool(
        CALENDAR_YEARS[0] <= labels.min() <= labels.max() <= CALENDAR_YEARS[1]
    )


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
        return _series(result, name, "year", result["year"], ax)
    table, ax = tidy(result[[name]]), axes(ax, title, "")
    labels = [text(label) for label in pattern_labels(table[list(result.dims)])]
    ax.barh(range(len(table)), table[name], color=colour(0), tick_label=labels)
    ax.yaxis.set_inverted(True)
    return ax
