"""The figures of a fertility chapter, from tables with ``estimate``, ``lower`` and ``upper``."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ctglm.core.types import Axes
from ctglm.presentation.figures.canvas import axes, colour, legend, set_height, text

_HEIGHT, _FLAT = 3.6, 2.8


def curves(
    tables: Mapping[str, pd.DataFrame], ages: Sequence[str], x: str, y: str, title: str, ax: Axes
) -> Axes:
    """Draw a line with its band for each table, whose index is the place among the ``ages``."""
    ax = axes(ax, x, y)
    for i, (name, table) in enumerate(tables.items()):
        ax.plot(
            table["estimate"],
            marker="osD^v"[i % 5],
            markersize=4,
            color=colour(i),
            label=text(name),
        )
        ax.fill_between(
            table.index, table["lower"], table["upper"], color=colour(i), alpha=0.15, lw=0
        )
    ax.set_xticks(range(len(ages)), ages)
    ax.set_ylim(bottom=0)
    set_height(ax, _HEIGHT)
    return legend(ax, title)


def columns(table: pd.DataFrame, marked: Sequence[bool], x: str, y: str, ax: Axes) -> Axes:
    """Draw a bar with its interval at each number of the index; some have another colour."""
    ax = axes(ax, x, y)
    ax.bar(table.index, table["estimate"], color=[colour(4 if one else 5) for one in marked])
    ax.vlines(table.index, table["lower"], table["upper"], color="#333333", linewidth=0.8)
    ax.set_xticks(table.index[:: 1 if len(table) <= 20 else 5])
    set_height(ax, _FLAT)
    return ax


def bars(groups: Sequence[tuple[str, pd.DataFrame]], x: str, ax: Axes) -> Axes:
    """Draw each group's rows, which its index names, under its heading if it has one."""
    ax, labels, headings = axes(ax, x, ""), list[str](), list[int]()
    for heading, table in groups:
        headings.append(len(labels))
        labels += [heading] * bool(heading)
        y = len(labels) + np.arange(len(table))
        ax.barh(y, table["estimate"], 0.7, color=colour(5 if heading else 4))
        ax.hlines(y, table["lower"], table["upper"], color="#333333", linewidth=0.8)
        labels += list(table.index)
    ax.set_yticks(range(len(labels)), list(map(text, labels)))
    for row in headings:
        ax.get_yticklabels()[row].set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(len(labels) - 0.4, -0.6), axisbelow=True)
    ax.grid(axis="x", color="#E5E5E5")
    set_height(ax, 0.8 + 0.19 * len(labels))
    return ax
