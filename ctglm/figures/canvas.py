"""Axes, colours and labels that all figures share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ctglm.core.checks import optional
from ctglm.core.types import Axes, Options

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_SIZE = (7.5, 4.8)


def colour(i: int) -> str:
    """Return the colour of the i-th series."""
    return _COLOURS[i % len(_COLOURS)]


def dashes(i: int) -> str:
    """Return a line style that tells series apart once the colours repeat."""
    return ("-", "--", ":", "-.")[i // len(_COLOURS) % 4]


def text(label: object) -> str:
    """Return a label that matplotlib will neither read as mathematics nor hide."""
    label = str(label).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    """Return the caller's axes, or new ones, labelled."""
    if ax is None:
        pyplot = optional("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots(figsize=_SIZE, layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, title: str = "", **place: Any) -> Axes:
    """Add a legend if anything is labelled, and return the axes."""
    if n := len(ax.get_legend_handles_labels()[1]):
        options: Options = {"fontsize": "small", "title_fontsize": "small", "ncols": 1 + n // 14}
        ax.legend(frameon=False, title=text(title) or None, **options, **place)
    return ax


def save(draw: Callable[..., object], path: Path) -> None:
    """Write ``draw(ax=...)`` to a file, without opening a window."""
    figure = optional("matplotlib.figure", "plot", "Plotting").Figure(_SIZE, layout="constrained")
    draw(ax=figure.subplots())
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
