"""Axes, colours and labels that all figures share."""

import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ctglm.core.checks import choose, optional
from ctglm.core.messages import Message
from ctglm.core.types import Axes, Options
from ctglm.core.writing import make_folder, replacing
from ctglm.presentation.style import Style, current_style

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_SIZE = (7.5, 4.8)
# At the width of a report's text, this height fills a page.
_TALLEST = 10.8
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
    """Return a label in the current style, safe from being read as mathematics or hidden."""
    label = re.sub(r"(?<!\\)\$", r"\\$", current_style().text(label))
    return " " + label if label.startswith("_") else label


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    """Return the caller's axes, or new ones, labelled."""
    if ax is None:
        pyplot = optional("matplotlib.pyplot", "plot", "Plotting")
        figure, ax = pyplot.subplots(figsize=_SIZE, layout="constrained")
        figure.set_gid(_OURS)
    ax.set(xlabel=text(x), ylabel=text(y))
    ax.spines[["top", "right"]].set_visible(False)
    mark_ticks(ax)
    return ax


def mark_ticks(ax: Axes) -> None:
    """Give the numbers on both axes the current decimal mark, for good."""
    if current_style().decimal == ",":
        from ctglm.presentation.figures.ticks import use_comma

        use_comma(ax.xaxis)
        use_comma(ax.yaxis)


def tick_format(spec: str, scale: float = 1, unit: str = "") -> Callable[[float, object], str]:
    """Return a formatter of ticks, which keeps the marks of the current style."""
    return partial(_tick, current_style().decimal, spec, scale, unit)


def _tick(decimal: str, spec: str, scale: float, unit: str, x: float, _: object) -> str:
    return Style(decimal=decimal).marks(format(scale * x, spec)) + unit


def remark(ax: Axes, words: str) -> None:
    """Say above the axes what they leave out, under anything that is said there already."""
    lines = filter(None, [ax.get_title("right"), text(words)])
    ax.set_title("\n".join(lines), loc="right", fontsize="small")


def legend(ax: Axes, title: str = "", **place: Any) -> Axes:
    """Add a legend if anything is labelled, and return the axes."""
    # A change of scale since the axes were made has brought new formatters.
    mark_ticks(ax)
    if (n := len(ax.get_legend_handles_labels()[1])) > _MOST_IN_LEGEND:
        remark(ax, Message("figures.too_many_lines", n=n))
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


def is_ours(ax: Axes) -> bool:
    """Tell a figure that ctglm made, and so may reshape, from a caller's own."""
    figure = ax.get_figure()
    return figure is not None and figure.get_gid() == _OURS


def has_room(ax: Axes | None) -> bool:
    """Tell whether panels may take the place of the axes: they are ours, alone and still empty."""
    return ax is None or (is_ours(ax) and len(ax.figure.axes) == 1 and not ax.has_data())


def set_height(ax: Axes, inches: float, inches_across: float = 0) -> None:
    """Resize a figure of ours, up to a page; a caller's own is left alone."""
    if is_ours(ax):
        ax.figure.figure.set_size_inches(_SIZE[0] + inches_across, min(max(inches, 2.8), _TALLEST))


def make_room(ax: Axes, rows: float, inches_across: float = 0) -> None:
    """Enlarge a figure of ours for named rows, or for a legend."""
    set_height(ax, 1.2 + 0.19 * rows if rows else _SIZE[1], inches_across)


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
