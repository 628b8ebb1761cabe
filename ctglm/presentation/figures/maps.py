"""Areas coloured by their values, in one panel or several, with the key below."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import optional
from ctglm.core.messages import Message
from ctglm.core.types import Array, Axes
from ctglm.presentation.figures.canvas import colour, mark_ticks, text, tick_format
from ctglm.presentation.figures.labels import level_labels
from ctglm.presentation.figures.outlines import Outlines

_NO_ESTIMATE, _EDGE = "#BDBDBD", "#4D4D4D"
# The hatching of each flag, and its marker where an area is too small for hatching.
_FLAGS = (("/////", "^"), ("xxxxxx", "X"), ("......", "s"), ("-----", "D"))
_FLAG_WORDS = {"": "maps.no_flag", "rse>25%": "maps.rse_25", "rse>50%": "maps.rse_50"}
_FLAG_COLOURS = {"": "#CFE8F7", "rse>25%": "#E69F00", "rse>50%": "#7A2200"}
# In inches: the figure's greatest width and height, and the room for its key.
_WIDTH, _HEIGHT, _HEIGHT_OF_PANELS, _KEY = 9.0, 5.5, 9.0, 1.15
# In points: the side of an area that needs a dot, or a flag's marker, and the size of a dot.
_TINY, _TOO_SMALL_TO_HATCH, _DOT = 2.0, 6.0, 2.8


def _matplotlib(module: str) -> Any:
    return optional(f"matplotlib.{module}", "maps", "A map")


@dataclass(frozen=True)
class ColourScale:
    """What the colours mean: a ``mappable`` for numbers, or else the colour of each category."""

    label: str
    mappable: Any = None
    categories: Mapping[Any, Any] | None = None
    percent: bool = False
    extend: str = "neither"
    column: Hashable = None

    @classmethod
    def of(
        cls,
        values: pd.Series,
        label: str,
        diverging: bool,
        percent: bool,
        cmap: Any,
        limits: tuple[float, float] | None,
    ) -> "ColourScale":
        """Choose colours that readers with colour blindness can tell apart."""
        colors, palettes = _matplotlib("colors"), optional("matplotlib", "maps", "A map").colormaps
        cmap = palettes[cmap] if isinstance(cmap, str) else cmap
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = list(values.cat.categories)
            if cmap is None and set(levels) <= set(_FLAG_COLOURS):
                return cls(label, categories={k: _FLAG_COLOURS[k] for k in levels})
            if cmap is None and not values.cat.ordered:
                # The palette's black and grey would pass for borders and for no estimate.
                fills = [*map(colour, range(6)), "#F0E442", "#332288"]
            else:
                fills = list((cmap or palettes["YlOrBr"])(np.linspace(0.1, 0.85, len(levels))))
            return cls(label, categories=dict(zip(levels, fills, strict=False)), column=values.name)
        if cmap is None:
            # The darkest shades would hide the hatching, and blue-greens can look grey.
            name, ends = ("RdBu_r", (0.1, 0.9)) if diverging else ("YlOrBr", (0.05, 0.85))
            name = "Blues" if percent else name
            cmap = colors.ListedColormap(palettes[name](np.linspace(*ends, 255)))
        least, most = values.min(), values.max()
        reach = max(abs(least), abs(most))
        low, high = limits or ((-reach, reach) if diverging else (least, most))
        if low == high:
            low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
        mappable = _matplotlib("cm").ScalarMappable(colors.Normalize(low, high), cmap)
        return cls(label, mappable, None, percent, extend)

    def colours(self, values: pd.Series) -> Array:
        """Return the colour of each value, which is grey where there is none."""
        known = values.notna().to_numpy()
        fills = np.tile(_matplotlib("colors").to_rgba(_NO_ESTIMATE), (len(values), 1))
        if self.categories is None:
            fills[known] = self.mappable.to_rgba(values[known].to_numpy(float))
        elif known.any():
            named = [self.categories[x] for x in values[known]]
            fills[known] = _matplotlib("colors").to_rgba_array(named)
        return fills


def panel_axes(figure: Any, n: int, outlines: Outlines) -> list[Axes]:
    """Shape a figure to its maps, and return their axes."""
    tallest = _HEIGHT if n == 1 else _HEIGHT_OF_PANELS

    def width(columns: int) -> float:
        return float(min(_WIDTH / columns, tallest / np.ceil(n / columns) / outlines.height))

    columns = max(range(1, n + 1), key=width)
    rows = -(-n // columns)
    height = rows * (width(columns) * outlines.height + 0.3 * (n > 1))
    figure.clear()
    figure.set_size_inches(max(columns * width(columns), 6.5 if n == 1 else 7.5), height + _KEY)
    if n == 1:
        # A layout engine misjudges the key under axes whose shape is fixed.
        figure.set_layout_engine("none")
        return [figure.add_axes((0.01, 0.01, 0.98, 0.98))]
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(n)]


def draw_maps(
    axes: list[Axes], outlines: Outlines, panels: Mapping[str, pd.DataFrame], scale: ColourScale
) -> None:
    """Draw panels that have a ``value``, a ``flag`` and an ``area`` for each polygon."""
    west, south, east, north = outlines.bounds
    for ax, title in zip(axes, panels, strict=True):
        ax.set(xlim=(west, east), ylim=(south, north), aspect=outlines.aspect)
        ax.set_axis_off()
        if title:
            ax.set_title(text(title), fontsize="medium")
    if len(axes) == 1:
        _leave_room(axes[0], _KEY if scale.mappable else 0.85)
    x, y = outlines.points.T
    in_view = (west <= x) & (x <= east) & (south <= y) & (y <= north)
    flags = sorted({flag for panel in panels.values() for flag in panel["flag"]} - {""})
    # The usual flags look the same on every map, whichever of them it has.
    order = list(_FLAG_WORDS)[1:] if set(flags) <= set(_FLAG_WORDS) else flags
    marks = {flag: _FLAGS[order.index(flag) % len(_FLAGS)] for flag in flags}
    dotted = False
    for ax, panel in zip(axes, panels.values(), strict=True):
        dotted |= _draw_panel(ax, outlines, panel, scale, marks, in_view)
    lacking = any(panel["value"][in_view].isna().any() for panel in panels.values())
    _draw_key(axes, scale, marks, lacking, dotted)


def _leave_room(ax: Axes, inches: float) -> None:
    """Keep the key inside the space of the axes, unless a layout engine will see to that."""
    engine = ax.figure.figure.get_layout_engine()
    if engine is not None and type(engine).__name__ != "PlaceHolderLayoutEngine":
        ax.set_anchor("S")
        return
    box = ax.get_position(original=True)
    room = min(inches * ax.figure.dpi / ax.figure.bbox.height, box.height / 2)
    ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))


def _draw_panel(
    ax: Axes,
    outlines: Outlines,
    panel: pd.DataFrame,
    scale: ColourScale,
    marks: Mapping[str, tuple[str, str]],
    in_view: Array,
) -> bool:
    """Draw the areas, and tell whether any needed a dot."""
    collection, fills = _matplotlib("collections").PathCollection, scale.colours(panel["value"])
    # A city goes on top of the regency around it, which may have no hole for it.
    order = np.argsort(-outlines.areas, kind="stable")
    paths = [outlines.paths[i] for i in order]
    style = {"facecolors": fills[order], "edgecolors": _EDGE, "linewidths": 0.15}
    ax.add_collection(collection(paths, gid="areas", **style), autolim=False)
    flagged = (panel["flag"] != "").to_numpy()[order]
    for i in order[flagged.argmax() :] if flagged.any() else ():
        # Each is drawn again in turn, so that no hatching covers a smaller area.
        hatch = marks.get(panel["flag"].iloc[i], (None,))[0]
        patch = _matplotlib("patches").PathPatch(
            outlines.paths[i],
            facecolor=fills[i],
            edgecolor="#222222" if hatch else _EDGE,
            lw=0.15,
            hatch=hatch,
        )
        ax.add_artist(_thin(patch)).set_in_layout(False)

    box, width = ax.get_position(), outlines.bounds[2] - outlines.bounds[0]
    across, up = np.multiply(ax.figure.bbox.size, box.size) * 72 / ax.figure.dpi
    points_per_unit = min(across, up / outlines.height) / width
    by_area = pd.Series(outlines.areas).groupby(panel["area"].to_numpy())
    side = np.sqrt(by_area.transform("sum").to_numpy() * outlines.aspect) * points_per_unit
    largest = in_view & np.isin(np.arange(len(side)), by_area.idxmax())
    # On a very small map nearly every area is tiny, and dots would hide them all.
    dot = min(_DOT, 0.65 * float(np.median(side[largest])))
    tiny = largest & (side < _TINY * dot / _DOT)
    for flag, (_, marker) in {"": ("", "o"), **marks}.items():
        small = largest & (side < _TOO_SMALL_TO_HATCH) if flag else tiny
        if (chosen := small & (panel["flag"] == flag).to_numpy()).any():
            ax.scatter(
                outlines.points[chosen, 0],
                outlines.points[chosen, 1],
                s=(1.4 * max(dot, 2) if flag else dot) ** 2,
                c=fills[chosen],
                marker=marker,
                edgecolors="black",
                linewidths=0.4 if flag else 0.25,
                zorder=3,
            )
    return bool(tiny.any())


def _thin(patch: Any) -> Any:
    """Let the colour show between the lines, where matplotlib is new enough."""
    if hasattr(patch, "set_hatch_linewidth"):
        patch.set_hatch_linewidth(0.4)
    return patch


def _key_words(levels: Iterable[Hashable], column: Hashable = None) -> list[str]:
    levels, codes = list(levels), {**_FLAG_WORDS, "partial": "figures.partial"}
    return [
        Message(codes[level]) if level in codes else words
        for level, words in zip(levels, level_labels(levels, column), strict=True)
    ]


def _draw_key(
    axes: list[Axes],
    scale: ColourScale,
    marks: Mapping[str, tuple[str, str]],
    lacking: bool,
    dotted: bool,
) -> None:
    def patch(fill: Any, hatch: str | None = None) -> Any:
        style = {"facecolor": fill, "edgecolor": "#222222", "linewidth": 0.4, "hatch": hatch}
        return _thin(_matplotlib("patches").Patch(**style))

    def point(marker: str) -> Any:
        style = {"color": "black", "markerfacecolor": "white", "markeredgewidth": 0.5}
        return _matplotlib("lines").Line2D([], [], ls="", marker=marker, markersize=4.5, **style)

    fills = scale.categories or {}
    entries = dict(zip(_key_words(fills, scale.column), map(patch, fills.values()), strict=True))
    for words, (hatch, marker) in zip(_key_words(marks), marks.values(), strict=True):
        entries[words] = (patch("white", hatch), point(marker))
    if lacking:
        entries[Message("maps.no_estimate")] = patch(_NO_ESTIMATE)
    if dotted:
        entries[Message("maps.dot")] = point("o")
    figure, several = axes[0].figure, len(axes) > 1
    if scale.mappable is not None:
        percent = tick_format(".4g", 100, "%") if scale.percent else None
        # With one map, the bar hangs from it, and so stays close whatever the shape of the axes.
        place = (
            {"ax": axes, "shrink": 0.5, "aspect": 35, "pad": 0.02}
            if several
            else {"cax": _below(axes[0], 0.2, 0.6)}
        )
        bar = figure.colorbar(
            scale.mappable,
            orientation="horizontal",
            format=percent and _matplotlib("ticker").FuncFormatter(percent),
            extend=scale.extend,
            **place,
        )
        bar.set_label(text(scale.label))
        mark_ticks(bar.ax)
    if entries:
        options = {
            "frameon": False,
            "fontsize": "small",
            "ncols": 2 if len(entries) == 4 else 3,
            "title": None if scale.mappable else text(scale.label),
            "handlelength": 2.6,
            "handler_map": {tuple: _matplotlib("legend_handler").HandlerTuple(None, 0.1)},
        }
        handles, labels = list(entries.values()), list(map(text, entries))
        if several:
            figure.legend(handles, labels, loc="outside lower center", **options)
        else:
            drop = _lowered(axes[0], 0.62 if scale.mappable else 0)
            axes[0].legend(
                handles,
                labels,
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=drop,
                **options,
            )


def _lowered(ax: Axes, inches: float) -> Any:
    shift = _matplotlib("transforms").ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    return ax.transAxes + shift


def _below(ax: Axes, left: float, width: float) -> Axes:
    """Return axes for a colour bar, an eighth of an inch high, just under a map."""
    transforms = _matplotlib("transforms")
    inches = ax.figure.dpi_scale_trans + transforms.ScaledTranslation(0, 0, ax.transAxes)
    blend = transforms.blended_transform_factory(ax.transAxes, inches)
    return ax.inset_axes((left, -0.18, width, 0.125), transform=blend)
