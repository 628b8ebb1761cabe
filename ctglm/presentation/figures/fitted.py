"""Observed values against fitted curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.messages import Message
from ctglm.core.types import Array, Axes
from ctglm.presentation.figures.canvas import axes, colour, dashes, has_room, legend, text
from ctglm.presentation.figures.labels import level_labels
from ctglm.presentation.figures.panels import (
    MOST_FITTED,
    MOST_LINES,
    GroupCurves,
    Look,
    draw_curves,
)
from ctglm.presentation.style import current_style


def _with_points(
    ax: Axes,
    keys: pd.DataFrame,
    x: Array,
    curves: Sequence[Array],
    observed: Sequence[pd.Series],
    note: str,
    titles: tuple[str, str],
    size: float = 4,
) -> None:
    """Draw the first of ``curves``, in a band if its bounds follow, and any observed points.

    The ``titles`` are those for a figure without points, and with them.
    """
    y, *bounds = curves
    ax.set_title(text(titles[bool(observed)]))

    def draw(ax: Axes, i: int, look: Look) -> None:
        shade = colour(look.series)
        if bounds and look.band:
            ax.fill_between(x, bounds[0][i], bounds[1][i], color=shade, alpha=0.15, linewidth=0)
        ax.plot(x, y[i], dashes(look.series), color=shade, lw=1.5 * look.scale, label=look.label)
        if observed:
            ax.plot(observed[i].index, observed[i], "o", color=shade, ms=size * look.scale)

    draw_curves(ax, GroupCurves(keys, x, y, draw, MOST_FITTED, note=note, bare_title=titles[0]))


def _with_bounds(curves: xr.Dataset, name: str) -> list[Array]:
    ends = ("", "_lower", "_upper")
    return [curves[name + end].transpose("pattern", "age").to_numpy() for end in ends]


def schedules(
    curves: xr.Dataset,
    keys: pd.DataFrame,
    observed: Sequence[pd.DataFrame],
    note: str,
    ax: Axes | None,
) -> Axes:
    """Draw fitted fertility schedules, and observed rates at the middle of their age groups."""
    ax = axes(ax, Message("figures.age"), Message("figures.rate"))
    standard = curves.attrs["standard"]
    titles = (
        Message("figures.fitted", standard=standard),
        Message("figures.observed_and_fitted", standard=standard),
    )
    points = [x["rate"].set_axis((x["age_start"] + x["age_end"]) / 2) for x in observed]
    _with_points(
        ax, keys, curves["age"].to_numpy(), _with_bounds(curves, "rate"), points, note, titles
    )
    ax.set_ylim(bottom=0)
    return ax


def proportions(
    curves: xr.Dataset,
    keys: pd.DataFrame,
    observed: Sequence[pd.Series],
    note: str,
    ax: Axes | None,
) -> Axes:
    """Draw the fitted share who have had the event, and its nonparametric estimate."""
    ax = axes(ax, Message("figures.exact_age"), Message("figures.had_event"))
    titles = Message("figures.coale_mcneil"), Message("figures.nonparametric")
    shares = _with_bounds(curves, "proportion")
    _with_points(ax, keys, curves["age"].to_numpy(), shares, observed, note, titles, 3)
    ax.set_ylim(0, 1.02)
    return ax


def next_births(observed: pd.DataFrame, expected: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw Kaplan-Meier and fitted shares with the next birth, by month, for each parity."""
    style, labels = current_style(), level_labels(observed.columns, "parity")
    ax = axes(ax, style.variable("since_birth"), Message("figures.had_next_birth"))
    for i, (parity, share) in enumerate(observed.items()):
        ax.step(share.index, share, where="post", color=colour(i), label=text(labels[i]))
        ax.plot(share.index, expected[parity], "--", color=colour(i), linewidth=1)
    ax.set(xlim=(0, None), ylim=(0, 1.02), title=text(Message("figures.kaplan_meier")))
    ax.set_xticks(range(0, max(observed.index, default=0) + 1, 24))
    return legend(ax, style.variable("parity"), loc="upper left")


def splines(
    age: Array,
    curves: Array,
    middles: Array,
    observed: Array,
    names: pd.Index | None,
    ax: Axes | None,
) -> Axes:
    """Draw quadratic splines, and the rates that they were fitted to."""
    keys = pd.DataFrame(index=[0])
    if names is not None:
        keys = names.to_frame(index=False)
        # An index with no name has no words to put before its numbers.
        keys = keys if all(names.names) else keys.apply(lambda x: np.array(level_labels(x)))
    n = len(keys) if has_room(ax) else min(len(keys), MOST_LINES)
    note = Message("figures.first_of", n=n, total=len(keys)) if n < len(keys) else ""
    ax = axes(ax, Message("figures.age"), Message("figures.rate"))
    titles = Message("figures.splines"), Message("figures.spline")
    points = [pd.Series(rates, middles) for rates in observed]
    _with_points(ax, keys[:n], age, [curves[:n]], points, note, titles)
    ax.set_ylim(bottom=0)
    return ax
