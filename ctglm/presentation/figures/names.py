"""Names beside points, placed so that none is printed over another."""

from collections.abc import Sequence

import numpy as np

from ctglm.core.types import Array, Axes
from ctglm.presentation.figures.canvas import text

# In points: how far from its point a name may go, and how near needs no line.
_REACH, _NEAR = np.arange(4, 150, 7), 12
_DIRECTIONS = np.exp(1j * np.pi * (np.arange(16) / 8 + 1 / 4))


def name_points(ax: Axes, x: Array, y: Array, labels: Sequence[str]) -> None:
    """Put each name at the nearest free place inside the axes, with a line if that is far."""
    figure = ax.figure.figure
    figure.draw_without_rendering()
    scale, frame = figure.dpi / 72, ax.bbox.extents
    points = ax.transData.transform(np.column_stack([x, y]))
    taken = np.hstack([points - 3 * scale, points + 3 * scale])
    displacements = np.outer(_REACH, _DIRECTIONS).ravel()
    offsets = np.column_stack([displacements.real, displacements.imag]) * scale
    away = offsets / np.abs(offsets).max(axis=1, keepdims=True)
    # The crowded middle chooses first.
    for i in np.argsort(np.hypot(*(points - np.median(points, axis=0)).T)):
        trial = ax.text(0, 0, text(labels[i]), fontsize="small")
        half = np.array(trial.get_window_extent().size) / 2 + scale
        trial.remove()
        centres = points[i] + offsets + away * half
        boxes = np.hstack([centres - half, centres + half])[:, None]
        overlaps = ((boxes[..., :2] < taken[:, 2:]) & (boxes[..., 2:] > taken[:, :2])).all(axis=2)
        outside = ((boxes[:, 0, :2] < frame[:2]) | (boxes[:, 0, 2:] > frame[2:])).any(axis=1)
        best = int(np.argmin(overlaps.sum(axis=1) + 2 * outside))
        taken = np.vstack([taken, boxes[best]])
        shift = tuple((centres[best] - points[i]) / scale)
        ax.annotate(
            text(labels[i]),
            (x[i], y[i]),
            shift,
            textcoords="offset points",
            fontsize="small",
            ha="center",
            va="center",
            in_layout=False,
        )
        if abs(displacements[best]) > _NEAR:
            end = ax.transData.inverted().transform(points[i] + offsets[best])
            ax.plot(
                [x[i], end[0]],
                [y[i], end[1]],
                color="#555555",
                linewidth=0.4,
                scalex=False,
                scaley=False,
            )
