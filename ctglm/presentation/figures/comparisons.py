"""Estimates side by side."""

import pandas as pd

from ctglm.core.messages import Message
from ctglm.core.types import Axes, Options
from ctglm.presentation.figures.canvas import axes, colour, legend, make_room, text

_MARKERS = {"least_squares": "^", "poisson": "o", "nb": "s"}
_MOST_ROWS = 12


def designs(table: pd.DataFrame, index: str, ax: Axes | None) -> Axes:
    """Draw an index by row, with a colour for each standard and a marker for each method."""
    names = {"m": "m", "M": Message("figures.hutterite_M"), "tmfr": "TMFR"}
    names["heldout"] = Message("figures.heldout")
    ax, table = axes(ax, names[index], ""), table.dropna(subset=index)
    rows = pd.Index(table["row"].unique())
    note = (
        Message("figures.first_of", n=_MOST_ROWS, total=len(rows)) if len(rows) > _MOST_ROWS else ""
    )
    rows = rows[:_MOST_ROWS]
    groups = table[table["row"].isin(rows)].groupby(["standard", "method"], observed=True)
    for i, ((standard, method), part) in enumerate(groups):
        y = rows.get_indexer(part["row"]) + 0.7 * ((i + 0.5) / len(groups) - 0.5)
        value, lower, upper = (part[index + end].to_numpy() for end in ("", "_lower", "_upper"))
        spread = [value - lower, upper - value]
        style: Options = {
            "color": colour(part["standard"].cat.codes.iloc[0]),
            "markersize": 4,
            "linewidth": 0.8,
        }
        ax.errorbar(
            value,
            y,
            xerr=spread,
            fmt=_MARKERS[method],
            label=text(
                Message("lists.commas", items=[standard, Message(f"figures.method_{method}")])
            ),
            **style,
        )
    if index == "heldout":
        ax.axvline(0, color="grey", linewidth=0.8, zorder=1)
    ax.set_yticks(range(len(rows)), [text(row) for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    # Each estimate needs a third of the height of a line of text.
    make_room(ax, max(19, len(rows) * (len(groups) + 2) / 3))
    return legend(ax, note, loc="upper left", bbox_to_anchor=(1, 1))
