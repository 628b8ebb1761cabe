"""Curves of many groups: on one axes, in small panels, or as a spread about their median."""

import textwrap
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.types import Array, Axes
from ctglm.presentation.figures.canvas import (
    FINE,
    axes,
    colour,
    has_room,
    legend,
    set_height,
    text,
)
from ctglm.presentation.figures.labels import pattern_labels
from ctglm.presentation.style import current_style

# As many panels as can be read on a page, and as many lines as have a colour each.
MOST_PANELS, MOST_LINES = 40, 8
# Fitted curves have points as well as bands, so fewer of them can share their axes.
MOST_FITTED = 4
_MOST_BANDS_IN_A_SMALL_PANEL = 3
_LETTERS_ACROSS, _TYPE, _REFERENCE = 90, 9, "#A6A6A6"


@dataclass(frozen=True)
class Look:
    """How to draw a group: as which series, with what label and band, and how large."""

    series: int
    label: str | None
    band: bool = True
    scale: float = 1


@dataclass(frozen=True)
class GroupCurves:
    """A row of ``keys`` and of ``y`` for each group, which ``draw(ax, row, look)`` draws.

    Up to ``most`` groups share their axes. A key named in ``together`` is the last to be split
    among panels. The ``note`` heads the legend, which goes ``beside`` crowded axes.
    Of too many groups only ``y`` is drawn, so ``bare_title`` then replaces any words about points.
    """

    keys: pd.DataFrame
    x: Array
    y: Array
    draw: Callable[[Axes, int, Look], None]
    most: int = MOST_LINES
    together: Sequence[Hashable] = ()
    note: str = ""
    beside: bool = False
    bare_title: str = ""


def _codes(keys: pd.DataFrame) -> Array:
    """Number the distinct rows, in the order in which they come."""
    return pd.factorize(distinct([x.values for _, x in keys.items()], len(keys))[0])[0]


def panel_keys(
    keys: pd.DataFrame, most: int, together: Sequence[Hashable] = ()
) -> list[Hashable] | None:
    """Return the fewest keys by which panels have ``most`` lines, if a page holds those panels."""
    order = _longest_first(keys, together)
    for n in range(1, len(order) + 1):
        if _codes(keys[order[:n]]).max() >= MOST_PANELS:
            break
        if _codes(keys[order[n:]]).max() < most:
            # Keys that only repeat the panel's, as an area's name does its code, go in its title.
            panels = _codes(keys[order[:n]]).max()
            return [
                k
                for k in keys
                if k in order[:n]
                or keys[k].nunique() > 1
                and _codes(keys[[*order[:n], k]]).max() == panels
            ]
    return None


def _longest_first(keys: pd.DataFrame, together: Sequence[Hashable]) -> list[Hashable]:
    varying = [name for name in keys if keys[name].nunique(dropna=False) > 1]
    return sorted(varying, key=lambda name: (name in together, -keys[name].nunique()))


def draw_curves(ax: Axes, curves: GroupCurves) -> Axes:
    """Draw on axes that have their titles, or in panels of which they become the first."""
    rows = np.arange(len(curves.keys))
    if len(rows) > curves.most and has_room(ax):
        # Crossing provinces with districts makes many groups that do not exist.
        rows = rows[np.isfinite(curves.y).any(axis=1)]
    keys = curves.keys.iloc[rows]
    if len(rows) <= curves.most or not has_room(ax):
        for i, (row, label) in enumerate(zip(rows, pattern_labels(keys), strict=True)):
            name = text(label) if keys.shape[1] else None
            curves.draw(ax, int(row), Look(i, name, len(rows) <= MOST_LINES))
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if curves.beside else {}
        return legend(ax, curves.note, **place)
    if (outer := panel_keys(keys, curves.most, curves.together)) is None:
        return _spreads(ax, curves, rows)
    return _small_multiples(ax, curves, rows, outer)


def _small_multiples(ax: Axes, curves: GroupCurves, rows: Array, outer: list[Hashable]) -> Axes:
    keys = curves.keys.iloc[rows]
    inner = keys[[k for k in _longest_first(keys, ()) if k not in outer]]
    panel, series = _codes(keys[outer]), _codes(inner)
    heading, panels = split(ax, _first(pattern_labels(keys[outer]), panel))
    large = len(panels) <= 6
    band = large or series.max() < _MOST_BANDS_IN_A_SMALL_PANEL
    for row, i, j, label in zip(rows, panel, series, pattern_labels(inner), strict=True):
        name = text(label) if inner.shape[1] else None
        curves.draw(panels[i], row, Look(j, name, band, 0.9 if large else 0.65))
    if not inner.shape[1]:
        median, label = _quantile(curves.y[rows], 0.5), Message("figures.median", n=len(rows))
        for each in panels:
            each.plot(curves.x, median, color=_REFERENCE, lw=1.2, zorder=1.5, label=text(label))
    return _key_above(panels, [heading, curves.note], 4)


def _spreads(ax: Axes, curves: GroupCurves, rows: Array) -> Axes:
    """Draw more groups than can be named, with a panel for each level of any short key."""
    keys, outer = curves.keys.iloc[rows], list[Hashable]()
    for name in reversed(_longest_first(keys, curves.together)[1:]):
        outer += [name] * bool(_codes(keys[[*outer, name]]).max() < 12)
    ax.set_title("", loc="right")
    ax.set_title(text(curves.bare_title))
    panel, heading, panels = _codes(keys[outer]), "", [ax]
    if outer:
        heading, panels = split(ax, _first(pattern_labels(keys[outer]), panel))
    n = int(np.bincount(panel).max())
    # Panels share their legend, and may differ in how many groups they have.
    one = Message("figures.one_group") if outer else Message("figures.each_group", n=n)
    for i, each in enumerate(panels):
        y = curves.y[rows[panel == i]]
        lines = each.plot(curves.x, y.T, color=_REFERENCE, lw=0.5, alpha=0.8 if n < 100 else 0.4)
        lines[0].set_label(text(one))
        label = text(current_style().heading("median"))
        each.plot(curves.x, _quantile(y, 0.5), color=colour(0), linewidth=2, label=label)
        for share, label in ((0.1, text(Message("figures.middle_groups"))), (0.9, "_")):
            each.plot(curves.x, _quantile(y, share), "--", color=colour(0), lw=1, label=label)
    return _key_above(panels, [heading, curves.note], 2) if outer else legend(ax, curves.note)


def _quantile(y: Array, share: float) -> Array:
    # Unlike numpy, pandas does not warn of a point at which no group has a value.
    return pd.DataFrame(y).quantile(share).to_numpy()


def _first(labels: list[str], codes: Array) -> list[str]:
    return [labels[i] for i in np.unique(codes, return_index=True)[1]]


def split(ax: Axes, titles: list[str], across: int | None = None) -> tuple[str, list[Axes]]:
    """Return the title that the axes had, and named panels with shared scales in their place."""
    n, figure, heading = len(titles), ax.figure.figure, ax.get_title() or ax.get_title("right")
    if across is None:
        across = 2 if n in (2, 4) else 3 if n <= 9 else 4 if n <= 20 else 5
    down = -(-n // across)
    set_height(ax, 1.3 + down * {2: 2.9, 3: 2.1, 4: 1.6, 5: 1.3}[across])
    ax.set_title("", loc="right")
    figure.set_label(FINE)
    figure.supxlabel(ax.get_xlabel(), fontsize="medium")
    figure.supylabel(ax.get_ylabel(), fontsize="medium")
    grid = figure.add_gridspec(down, across)
    ax.set_subplotspec(grid[0])
    panels = [ax, *(figure.add_subplot(grid[i], sharex=ax, sharey=ax) for i in range(1, n))]
    upright = _thin_ticks(ax, _LETTERS_ACROSS // across)
    # Upright names under the end of a short last row would push that whole row down.
    first_named = across * (down - 1) if upright else n - across
    for i, (each, title) in enumerate(zip(panels, titles, strict=True)):
        axes(each, "", "").grid(axis="y", color="#EEEEEE", linewidth=0.6)
        each.set_axisbelow(True)
        lines = textwrap.wrap(title, _LETTERS_ACROSS // across, max_lines=3, placeholder="…")
        each.set_title(text("\n".join(lines)), fontsize=_TYPE, pad=3)
        each.tick_params(
            labelsize=_TYPE, length=2, labelleft=i % across == 0, labelbottom=i >= first_named
        )
        each.tick_params(axis="x", labelrotation=90 * upright)
        each.set_xmargin(0.12 if upright else 0.06)
    return heading, panels


def _thin_ticks(ax: Axes, letters: int) -> bool:
    """Keep the ticks that fit in so many letters, and tell if their names must stand upright."""
    ax.locator_params(axis="y", nbins=4)
    if type(ax.xaxis.get_major_locator()).__name__ != "FixedLocator":
        ax.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
        return False
    ticks, names = ax.get_xticks(), [x.get_text() for x in ax.get_xticklabels()]
    longest = max(map(len, names))
    upright = longest > 5 and len(names) * (longest + 1) > letters
    step = -(-len(names) * (3 if upright else longest + 1) // (letters + 2))
    ax.set_xticks(ticks[::step], names[::step])
    return upright


def _key_above(panels: list[Axes], headings: list[str], columns: int) -> Axes:
    """Give the panels one legend, whose title is the figure's, since a layout has room for one."""
    entries: dict[str, Any] = {}
    for each in panels:
        handles, labels = each.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    parts = "\n".join(map(text, headings)).splitlines()
    lines = [line for part in parts for line in textwrap.wrap(part, _LETTERS_ACROSS)]
    panels[0].figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=max(1, min(columns, 110 // (7 + max(map(len, entries))))),
        title="\n".join(lines) or None,
        fontsize=_TYPE,
        frameon=False,
    )
    return panels[0]
