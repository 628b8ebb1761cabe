"""A fit beside its data: the observed points and the fitted curve of each level of a covariate."""

import textwrap
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.core.messages import Message
from ctglm.core.types import Array, Axes, Options
from ctglm.presentation.figures.canvas import axes, colour, dashes, has_room, text
from ctglm.presentation.figures.labels import level_labels
from ctglm.presentation.figures.panels import (
    MOST_FITTED,
    MOST_PANELS,
    GroupCurves,
    Look,
    draw_curves,
    split,
)
from ctglm.presentation.style import current_style

# A panel names this many levels. Of more, it names the few that fit worst.
MOST_NAMED, WORST_NAMED = 6, 3
_GREY, _HEADROOM, _LETTERS_IN_A_NAME = "#BDBDBD", 1.08, 28


class LevelCurves(NamedTuple):
    """Observed points and fitted curves. A value is NaN where there is none."""

    x: Array  # (point,)
    fitted: Array  # (level, point)
    observed_x: Array  # (level, bin)
    observed: Array  # (level, bin)
    reliable: Array  # (level, bin): whether a point rests on enough women to set the scale


class Panel(NamedTuple):
    """One covariate's levels and curves, with the levels in order from the one that fits worst."""

    name: str
    labels: list[Hashable]
    curves: LevelCurves
    worst: Sequence[int]


class Titles(NamedTuple):
    """The words on the two axes, and above the figure."""

    x: str
    y: str
    heading: str


@dataclass(frozen=True)
class _Drawing:
    """Draws one covariate's levels below a ``top``, at which higher points become triangles."""

    curves: LevelCurves
    top: float

    def level(self, ax: Axes, i: int, look: Look, shade: str | None = None) -> None:
        curves, shade = self.curves, shade or colour(look.series)
        line: Options = {"color": shade, "lw": 1.5 * look.scale, "label": look.label}
        ax.plot(curves.x, curves.fitted[i], dashes(look.series), **line)
        x, y, solid = curves.observed_x[i], curves.observed[i], curves.reliable[i]
        point: Options = {"color": shade, "ms": 4 * look.scale, "linestyle": ""}
        below = y <= self.top
        ax.plot(x[below & solid], y[below & solid], marker="o", **point)
        if (hollow := below & ~solid).any():
            ax.plot(x[hollow], y[hollow], marker="o", mfc="white", **point)
        if (above := y > self.top).any():
            edge = np.full(above.sum(), self.top)
            ax.plot(x[above], edge, marker="^", mfc="white", clip_on=False, **point)


def _top(panels: Sequence[Panel]) -> float:
    """Return the top of the scale, which a point or a curve of a few women does not set."""
    values = []
    for curves in (panel.curves for panel in panels):
        reliable = curves.reliable if curves.reliable.any() else ~curves.reliable
        values += [curves.observed[reliable], curves.fitted[reliable.any(axis=1)].ravel()]
    every = np.concatenate(values)
    return _HEADROOM * float(every[np.isfinite(every)].max(initial=0) or 1)


def _name(panel: Panel) -> str:
    style = current_style()
    return style.text(style.variable(panel.name, panel.labels))


def _draw_panel(ax: Axes, panel: Panel, top: float) -> None:
    drawing, labels = _Drawing(panel.curves, top), level_labels(panel.labels, panel.name)
    named, title = list(range(len(labels))), None
    if len(labels) > MOST_NAMED:
        named = list(panel.worst[:WORST_NAMED])
        title = text(Message("figures.worst", n=len(named), total=len(labels)))
        for i in panel.worst[WORST_NAMED:]:
            drawing.level(ax, i, Look(0, None, scale=0.4), _GREY)
    for series, i in enumerate(named):
        label = text(textwrap.shorten(labels[i], _LETTERS_IN_A_NAME, placeholder="…"))
        drawing.level(ax, i, Look(series, label, scale=0.85))
    ax.legend(title=title, frameon=False, fontsize="small", title_fontsize="small")


def draw_check(panels: Sequence[Panel], titles: Titles, ax: Axes | None) -> Axes:
    """Draw a panel for each covariate. The levels of a lone covariate may get a panel each."""
    top, first = _top(panels), panels[0]
    heading = [titles.heading]
    if any(((x.curves.observed <= top) & ~x.curves.reliable).any() for x in panels):
        heading.append(Message("figures.few_women"))
    if any((x.curves.observed > top).any() for x in panels):
        heading.append(Message("figures.above_scale"))
    words = "\n".join(map(text, heading))
    most = MOST_PANELS if has_room(ax) else MOST_NAMED
    ax = axes(ax, titles.x, titles.y)
    ax.set_title(words, fontsize="medium")
    if len(panels) > 1:
        ax.figure.figure.suptitle(words, fontsize="medium")
        across = 2 if len(panels) <= 8 else 3
        each = split(ax, [_name(panel) for panel in panels], across)[1]
        for own, panel in zip(each, panels, strict=True):
            _draw_panel(own, panel, top)
            # These panels are wide enough to show every fifth or tenth year.
            own.locator_params(axis="x", nbins=7)
    elif len(first.labels) > most:
        _draw_panel(ax, first, top)
    else:
        keys = pd.DataFrame({first.name: pd.Series(first.labels, dtype=object)})
        draw, curves = _Drawing(first.curves, top).level, first.curves
        draw_curves(
            ax, GroupCurves(keys, curves.x, curves.fitted, draw, MOST_FITTED, note=_name(first))
        )
    ax.set_ylim(0, top)
    return ax
