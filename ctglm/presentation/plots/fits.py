"""Figures of fitted models and their standards."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import as_list, choose
from ctglm.core.types import Axes, NewData, Options, Table
from ctglm.estimates.delta import LOG
from ctglm.models.coale_trussell.results import CoaleTrussellResults, cohort_of, observed_rates
from ctglm.models.results.plotted_patterns import choose_patterns, pattern_labels
from ctglm.models.results.prediction import patterns
from ctglm.models.standards.standard import STANDARDS, Standard
from ctglm.presentation.coefficients import Fits, coefficient_table, named_fits, part_title
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.figures import intervals
from ctglm.presentation.figures.canvas import axes, colour, dashes, legend, make_room, text
from ctglm.presentation.figures.names import name_points
from ctglm.presentation.style import Labels, Style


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
    table = coefficient_table(named_fits(fits), style, alpha)
    if part is not None:
        table = table.loc[[choose("part", part, table.index.unique(0))]]
    table = table[~table["constant"]]
    if not len(table):
        raise ValueError("There are no coefficients to draw but intercepts.")
    values = table[["estimate", "lower", "upper"]].mask(table["boundary"].eq(True), axis=0)
    values.loc[table["reference"], "estimate"] = 0
    values = values.rename(lambda name: part_title(name, ratios, style), level=0)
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
    pattern = patterns(fit, newdata)
    lives = cohort_of(fit, pattern.estimate)
    rates = pattern.estimate.averaging(
        lambda x: {str(s): (lives.log_rates(x, age, age, s), LOG) for s in (False, True)}
    )
    natural, fitted = (np.exp(x.value[0]) for x, _ in rates(pattern.covariates).values())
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
    for i, (label, table) in enumerate(zip(pattern_labels(shown.table), observed, strict=True)):
        table = table[table["births"] > 0]
        n, v = fit.model.standard.means(table["age_start"], table["age_end"])
        ax.plot(v, np.log(table["rate"] / n), "o", color=colour(i))
        ends = np.array([v.min(initial=-1), 0])
        line = np.log(lines["M"].iloc[i]) + lines["m"].iloc[i] * ends
        ax.plot(ends, line, dashes(i), color=colour(i), label=text(label))
    return legend(ax, shown.note)
