"""Estimates with their intervals, one to a row."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ctglm.core.checks import optional
from ctglm.core.types import Array, Axes
from ctglm.presentation.figures.canvas import axes, colour, legend, make_room, text

# More rows than this go unnamed.
_MOST_NAMED = 60
_MARKERS = "osD^vPoX"


def _draw(
    ax: Axes, y: Array, table: pd.DataFrame, i: int, label: str | None, size: float = 4
) -> None:
    ax.hlines(y, table["lower"], table["upper"], color=colour(i), linewidth=size / 4, alpha=0.7)
    ax.plot(
        table["estimate"],
        y,
        _MARKERS[i % len(_MARKERS)],
        color=colour(i),
        markersize=size,
        label=label,
    )


def _name_rows(ax: Axes, labels: Sequence[str]) -> None:
    ax.set_yticks(range(len(labels)), [text(label) for label in labels], fontsize="small")
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    make_room(ax, len(labels))


def ranked(table: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    """Draw ``estimate``, ``lower`` and ``upper`` from the highest down, named by the index."""
    lacking = int(table["estimate"].isna().sum())
    table = table.dropna(subset="estimate").sort_values("estimate", ascending=False)
    named = len(table) <= _MOST_NAMED
    ax = axes(ax, text(title), "" if named else "Rank")
    _draw(ax, np.arange(len(table)) + (not named), table, 0, None, 4 if named else 1.5)
    if named:
        _name_rows(ax, list(table.index))
    else:
        ax.set_ylim(len(table) + 1, 0)
    if lacking:
        ax.set_title(f"{lacking:,} with no estimate are not shown", fontsize="small")
    ax.grid(axis="x", color="#E5E5E5")
    return ax


def ranked_over_time(tables: Mapping[str, pd.DataFrame], title: str, ax: Axes | None) -> Axes:
    """Draw the same rows in each period, in the order of the last."""
    last = list(tables.values())[-1]
    order, named = np.argsort(-last["estimate"].to_numpy()), len(last) <= _MOST_NAMED
    ax = axes(ax, text(title), "" if named else "Rank in the last period")
    for i, (period, table) in enumerate(tables.items()):
        y = np.arange(len(order)) + (not named) + 0.7 * ((i + 0.5) / len(tables) - 0.5)
        _draw(ax, y, table.iloc[order], i, text(period), 3 if named else 1.5)
    if named:
        _name_rows(ax, list(last.index[order]))
    else:
        ax.set_ylim(len(order) + 1, 0)
    ax.grid(axis="x", color="#E5E5E5")
    return legend(ax, loc="lower right")


def coefficients(table: pd.DataFrame, ratios: bool, ax: Axes | None) -> Axes:
    """Draw a table indexed by (heading, label, fit), with a colour for each fit."""
    ax, rows = axes(ax, "Rate ratio" if ratios else "Coefficient", ""), list[tuple[str, str]]()
    for heading, label in table.index.droplevel(2).unique():
        rows += [(heading, "")] * ((heading, "") not in rows) + [(heading, label)]
    place, fits = {row: i for i, row in enumerate(rows)}, table.groupby(level=2, sort=False)
    for i, (name, estimates) in enumerate(fits):
        y = np.array([place[row[:2]] for row in estimates.index]) + 0.6 * (
            (i + 0.5) / len(fits) - 0.5
        )
        _draw(ax, y, estimates, i, text(name) if len(fits) > 1 else None)
    ax.axvline(int(ratios), color="#999999", linewidth=0.8, zorder=0)
    _name_rows(ax, [label or heading for heading, label in rows])
    for tick, (_, label) in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("normal" if label else "bold")
    if ratios:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        if high < 8 * low:
            ticker = optional("matplotlib.ticker", "plot", "Plotting")
            ax.xaxis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("" if high < 8 * low or high > 100 * low else _some_ticks)
    return legend(ax, loc="upper left", bbox_to_anchor=(1, 1))


def _some_ticks(x: float, _: object) -> str:
    return f"{x:g}" if f"{x:e}"[0] in "25" else ""


def parts(groups: Mapping[str, pd.DataFrame], title: str, ax: Axes | None) -> Axes:
    """Draw each group's parts as bars with intervals, and the last, their total, in its colour."""
    ax, labels, headings = axes(ax, title, ""), list[str](), []
    for heading, table in groups.items():
        headings += [len(labels)] * bool(heading)
        labels += [heading] * bool(heading)
        y = len(labels) + np.arange(len(table))
        ax.barh(y, table["estimate"], 0.6, color=[*[colour(5)] * (len(table) - 1), colour(4)])
        _draw(ax, y, table, 6, None, 4)
        labels += [f"{k[:1].upper()}{k[1:]}: {x:+z.2f}" for k, x in table["estimate"].items()]
    ax.axvline(0, color="black", linewidth=0.8)
    _name_rows(ax, labels)
    for row in headings:
        ax.get_yticklabels()[row].set_fontweight("bold")
    return ax
