"""Estimates with their intervals, one to a row."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ctglm.core.checks import optional
from ctglm.core.messages import Message
from ctglm.core.types import Array, Axes
from ctglm.presentation.figures.canvas import (
    axes,
    colour,
    has_room,
    is_ours,
    legend,
    make_room,
    remark,
    text,
    tick_format,
)
from ctglm.presentation.style import current_style

# More rows than this go unnamed.
_MOST_NAMED = 60
# As many names as a page holds.
_ROWS_ON_A_PAGE = 66
# With more, the eye needs a line from the name to the estimate.
_FEW_ROWS = 20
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


def name_rows(ax: Axes, labels: Sequence[str], headings: Sequence[int] = ()) -> None:
    """Name the rows from the top down, or as many of them as a page of ours holds."""
    step = -(-len(labels) // _ROWS_ON_A_PAGE) if is_ours(ax) else 1
    named = [
        i
        for i in range(len(labels))
        if i in headings or i % step == 0 and all(abs(i - k) >= step for k in headings)
    ]
    ax.set_yticks(named, [text(labels[i]) for i in named], fontsize="small")
    for i, tick in zip(named, ax.get_yticklabels(), strict=False):
        tick.set_fontweight("bold" if i in headings else "normal")
    if step > 1:
        remark(ax, Message("figures.some_named", n=step))
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    make_room(ax, len(labels))


def ranked(table: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    """Draw ``estimate``, ``lower`` and ``upper`` from the highest down, named by the index."""
    lacking = int(table["estimate"].isna().sum())
    table = table.dropna(subset="estimate").sort_values("estimate", ascending=False)
    named = len(table) <= _MOST_NAMED
    ax = axes(ax, title, "" if named else Message("figures.rank"))
    _draw(ax, np.arange(len(table)) + (not named), table, 0, None, 4 if named else 1.5)
    if named:
        name_rows(ax, list(table.index))
    else:
        ax.set_ylim(len(table) + 1, 0)
    if lacking:
        remark(ax, Message("figures.not_shown", n=lacking))
    ax.grid(axis="x", color="#E5E5E5")
    return ax


def ranked_over_time(tables: Mapping[str, pd.DataFrame], title: str, ax: Axes | None) -> Axes:
    """Draw the same rows in each period, in the order of the last."""
    last = list(tables.values())[-1]
    order, named = np.argsort(-last["estimate"].to_numpy()), len(last) <= _MOST_NAMED
    ax = axes(ax, title, "" if named else Message("figures.last_rank"))
    for i, (period, table) in enumerate(tables.items()):
        y = np.arange(len(order)) + (not named) + 0.7 * ((i + 0.5) / len(tables) - 0.5)
        _draw(ax, y, table.iloc[order], i, text(period), 3 if named else 1.5)
    if named:
        name_rows(ax, list(last.index[order]))
        make_room(ax, len(order) * max(1, len(tables) / 2))
    else:
        ax.set_ylim(len(order) + 1, 0)
    ax.grid(axis="x", color="#E5E5E5")
    return legend(ax, loc="lower right")


def coefficients(table: pd.DataFrame, ratios: bool, ax: Axes | None) -> Axes:
    """Draw a table indexed by (heading, label, fit), with a colour for each fit."""
    ax = axes(ax, Message("figures.rate_ratio" if ratios else "figures.coefficient"), "")
    rows, fits = list[tuple[str, str]](), table.index.unique(2)
    for heading, label in table.index.droplevel(2).unique():
        rows += [(heading, "")] * ((heading, "") not in rows) + [(heading, label)]
    if len(rows) > _MOST_NAMED and len(table.index.unique(0)) > 1 and has_room(ax):
        return _side_by_side(ax, table)
    place = {row: i for i, row in enumerate(rows)}
    _draw_fits(ax, table, np.array([place[row[:2]] for row in table.index]), fits, int(ratios))
    headings = [i for i, (_, label) in enumerate(rows) if not label]
    name_rows(ax, [label or heading for heading, label in rows], headings)
    if ratios:
        _scale_of_ratios(ax)
    return legend(ax, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_fits(ax: Axes, table: pd.DataFrame, y: Array, fits: pd.Index, no_effect: int) -> None:
    size = 4 if y.max() < _ROWS_ON_A_PAGE else 2
    for i, name in enumerate(fits):
        own, shift = table.index.get_level_values(2) == name, 0.6 * ((i + 0.5) / len(fits) - 0.5)
        _draw(ax, y[own] + shift, table[own], i, text(name) if len(fits) > 1 else None, size)
    ax.axvline(no_effect, color="#999999", linewidth=0.8, zorder=0)
    if y.max() > _FEW_ROWS:
        ax.grid(axis="y", color="#EEEEEE", linewidth=0.6)
        ax.set_axisbelow(True)


def _side_by_side(ax: Axes, table: pd.DataFrame) -> Axes:
    """Give each heading a panel, so that a row's name is written once."""
    headings, labels, fits = (table.index.unique(level) for level in range(3))
    grid = ax.figure.add_gridspec(1, len(headings))
    ax.set_subplotspec(grid[0])
    panels = [ax, *(ax.figure.add_subplot(grid[i], sharey=ax) for i in range(1, len(headings)))]
    name_rows(ax, list(labels))
    # The panel's title needs the place of the remark.
    ax.figure.supxlabel(
        "\n".join(filter(None, [ax.get_xlabel(), ax.get_title("right")])), fontsize="medium"
    )
    ax.set_title("", loc="right")
    for panel, heading in zip(panels, headings, strict=True):
        part = table[table.index.get_level_values(0) == heading]
        _draw_fits(
            axes(panel, "", ""), part, labels.get_indexer(part.index.get_level_values(1)), fits, 0
        )
        title = textwrap.fill(current_style().text(heading), 50 // len(headings))
        panel.set_title(text(title), fontsize="small", fontweight="bold")
        panel.tick_params(axis="y", length=0, labelleft=panel is ax)
        panel.locator_params(axis="x", nbins=10 // len(headings))
    if len(fits) > 1:
        entries = ax.get_legend_handles_labels()
        ax.figure.legend(
            *entries, loc="outside upper right", ncols=4, frameon=False, fontsize="small"
        )
    return ax


def _scale_of_ratios(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    plain, ticker = tick_format("g"), optional("matplotlib.ticker", "plot", "Plotting")
    if high < 8 * low:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(plain)
    between = 8 * low <= high <= 100 * low
    ax.xaxis.set_minor_formatter(partial(_some_ticks, plain) if between else ticker.NullFormatter())


def _some_ticks(plain: Callable[[float, object], str], x: float, place: object) -> str:
    return plain(x, place) if f"{x:e}"[0] in "25" else ""


def parts(groups: Mapping[str, pd.DataFrame], title: str, ax: Axes | None) -> Axes:
    """Draw each group's parts as bars with intervals, and the last, their total, in its colour."""
    ax, labels, headings = axes(ax, title, ""), list[str](), []
    style = current_style()
    for heading, table in groups.items():
        headings += [len(labels)] * bool(heading)
        labels += [heading] * bool(heading)
        y = len(labels) + np.arange(len(table))
        ax.barh(y, table["estimate"], 0.6, color=[*[colour(5)] * (len(table) - 1), colour(4)])
        _draw(ax, y, table, 6, None, 4)
        labels += [
            f"{style.text(k)}: {style.marks(f'{x:+z.2f}')}" for k, x in table["estimate"].items()
        ]
    ax.axvline(0, color="black", linewidth=0.8)
    name_rows(ax, labels, headings)
    return ax
