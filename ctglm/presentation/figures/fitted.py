"""Observed values against fitted curves."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from ctglm.core.types import Array, Axes
from ctglm.presentation.figures.canvas import axes, colour, dashes, legend, text


def _bands(ax: Axes, curves: xr.Dataset, name: str, labels: Sequence[str]) -> None:
    for i, label in enumerate(labels):
        curve = curves.isel(pattern=i)
        bounds = curve[f"{name}_lower"], curve[f"{name}_upper"]
        ax.fill_between(curve["age"], *bounds, color=colour(i), alpha=0.15, linewidth=0)
        ax.plot(curve["age"], curve[name], dashes(i), color=colour(i), label=text(label))


def schedules(
    curves: xr.Dataset,
    labels: Sequence[str],
    observed: Sequence[pd.DataFrame],
    note: str,
    ax: Axes | None,
) -> Axes:
    """Draw fitted fertility schedules, and observed rates at the middle of their age groups."""
    ax = axes(ax, "Age", "Births per woman-year")
    _bands(ax, curves, "rate", labels)
    for i, table in enumerate(observed):
        middle = (table["age_start"] + table["age_end"]) / 2
        ax.plot(middle, table["rate"], "o", color=colour(i), markersize=4)
    ax.set_ylim(bottom=0)
    points = "Observed (points) and fitted" if observed else "Fitted"
    ax.set_title(f"{points} fertility, {text(curves.attrs['standard'])} standard")
    return legend(ax, note)


def proportions(
    curves: xr.Dataset,
    labels: Sequence[str],
    observed: Sequence[pd.Series],
    note: str,
    ax: Axes | None,
) -> Axes:
    """Draw the fitted share who have had the event, and its nonparametric estimate."""
    ax = axes(ax, "Exact age", "Proportion who have had the event")
    _bands(ax, curves, "proportion", labels)
    for i, series in enumerate(observed):
        ax.plot(series.index, series, "o", color=colour(i), markersize=3)
    ax.set_ylim(0, 1.02)
    ax.set_title("Nonparametric (points) and Coale-McNeil" if observed else "Coale-McNeil")
    return legend(ax, note)


def next_births(observed: pd.DataFrame, expected: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw Kaplan-Meier and fitted shares with the next birth, by month, for each parity."""
    ax = axes(ax, "Months since the last birth", "Share who have had the next birth")
    for i, (parity, share) in enumerate(observed.items()):
        ax.step(share.index, share, where="post", color=colour(i), label=text(parity))
        ax.plot(share.index, expected[parity], "--", color=colour(i), linewidth=1)
    ax.set(xlim=(0, None), ylim=(0, 1.02), title="Kaplan-Meier (solid) and fitted (dashed)")
    ax.set_xticks(range(0, max(observed.index, default=0) + 1, 24))
    return legend(ax, "Parity", loc="upper left")


def splines(
    age: Array,
    curves: Array,
    middles: Array,
    observed: Array,
    labels: Sequence[object],
    ax: Axes | None,
) -> Axes:
    """Draw quadratic splines, and the rates that they were fitted to."""
    ax = axes(ax, "Age", "Births per woman-year")
    for i, label in enumerate(labels[:8]):
        ax.plot(age, curves[i], color=colour(i), label=text(label) or None)
        ax.plot(middles, observed[i], "o", color=colour(i), markersize=4)
    ax.set(ylim=(0, None), title="Observed rates (points) and the quadratic spline")
    return legend(ax, f"the first 8 of {len(labels)}" if len(labels) > 8 else "")
