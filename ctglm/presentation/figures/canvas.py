"""Axes, colours and labels that all figures share."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ctglm.core.checks import choose, optional
from ctglm.core.types import Axes, Options
from ctglm.core.writing import make_folder, replacing

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_SIZE = (7.5, 4.8)
_OURS = "ctglm"
# The label of a figure, such as a map, whose detail needs more dots to the inch.
FINE = "ctglm fine"
_LEGEND_ROWS, _MOST_IN_LEGEND = 20, 40


def colour(i: int) -> str:
    """Return the colour of the i-th series."""
    return _COLOURS[i % len(_COLOURS)]


def dashes(i: int) -> str:
    """Return a line style that tells series apart once the colours repeat."""
    return ("-", "--", ":", "-.")[i // len(_COLOURS) % 4]


def marker(i: int) -> str:
    """Return a marker that does the same, also once the line styles repeat."""
    return "os^Dv"[i // len(_COLOURS) % 5]


def text(label: object) -> str:
    """Return a label that matplotlib will neither read as mathematics nor hide."""
    label = str(label).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    """Return the caller's axes, or new ones, labelled."""
    if ax is None:
        pyplot = optional("matplotlib.pyplot", "plot", "Plotting")
        figure, ax = pyplot.subplots(figsize=_SIZE, layout="constrained")
        figure.set_gid(_OURS)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, title: str = "", **place: Any) -> Axes:
    """Add a legend if anything is labelled, and return the axes."""
    if (n := len(ax.get_legend_handles_labels()[1])) > _MOST_IN_LEGEND:
        ax.set_title(f"{n:,} lines, too many to name", loc="right", fontsize="small")
    elif n:
        options: Options = {"fontsize": "small", "title_fontsize": "small"}
        if n > len(_COLOURS):
            # So many would cover the lines, so they go beside them.
            options |= {
                "fontsize": "x-small",
                "ncols": 1 + (n - 1) // _LEGEND_ROWS,
                "handlelength": 3,
            }
            options |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            make_room(ax, 0, 1.3 * options["ncols"])
        ax.legend(frameon=False, title=text(title) or None, **(options | place))
    return ax


def make_room(ax: Axes, rows: int, inches_across: float = 0) -> None:
    """Enlarge a figure of ours for named rows, or for a legend; a caller's own is left alone."""
    figure = ax.get_figure()
    if figure is not None and figure.get_gid() == _OURS:
        width, height = _SIZE[0] + inches_across, 1.2 + 0.19 * rows if rows else _SIZE[1]
        figure.figure.set_size_inches(width, max(height, 2.8))


def _drawn(draw: Callable[..., object]) -> Any:
    figure = optional("matplotlib.figure", "plot", "Plotting").Figure(_SIZE, layout="constrained")
    figure.set_gid(_OURS)
    draw(ax=figure.subplots())
    return figure


def _dpi(figure: Any) -> int:
    return 220 if figure.get_label() == FINE else 130


def figure_file(path: Path) -> Path:
    """Return the file that a figure would go to, if its format can be drawn here."""
    canvas = optional("matplotlib.backend_bases", "plot", "Plotting").FigureCanvasBase
    path = path if path.suffix[1:] else Path(f"{str(path).rstrip('.')}.png")
    choose(
        "type of figure", path.suffix.lower(), [f".{x}" for x in canvas.get_supported_filetypes()]
    )
    return path


def save(draw: Callable[..., object], path: Path) -> None:
    """Write ``draw(ax=...)`` to a file, without opening a window. Its folder is made if need be."""
    path, figure = figure_file(path), _drawn(draw)
    make_folder(path)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=_dpi(figure))


def as_png(draw: Callable[..., object]) -> bytes:
    """Return the same as PNG."""
    figure = _drawn(draw)
    figure.savefig(image := io.BytesIO(), format="png", dpi=_dpi(figure))
    return image.getvalue()
