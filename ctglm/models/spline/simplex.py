"""Nelder and Mead's search, for many small problems at once."""

from collections.abc import Callable

import numpy as np

from ctglm.core.types import Array

_ITERATIONS, _CLOSE, _LEVEL, _FIRST_STEP = 2000, 1e-6, 1e-16, 0.05
# How far beyond the others' centre the worst point goes: reflected, expanded, or drawn in.
_COEFFICIENTS = np.array([1, 2, 0.5, -0.5])


def minimise(function: Callable[[Array, Array], Array], start: Array) -> Array:
    """Return each problem's best point.

    ``function`` takes points over (some problems, point, coordinate), and which those problems are.
    """
    (n, d), active = start.shape, np.arange(len(start))
    points = start[:, None] * (1 + _FIRST_STEP * np.eye(d + 1, d, -1))
    values = function(points, active)
    for _ in range(_ITERATIONS):
        order = np.argsort(values[active], axis=1, kind="stable")
        x, f = points[active[:, None], order], values[active[:, None], order]
        points[active], values[active] = x, f
        going = (np.abs(x - x[:, :1]).max(axis=(1, 2)) > _CLOSE) | (f[:, -1] - f[:, 0] > _LEVEL)
        if not going.any():
            break
        active, x, f = active[going], x[going], f[going]
        centre = x[:, :-1].mean(axis=1, keepdims=True)
        trials = centre + _COEFFICIENTS[:, None] * (centre - x[:, -1:])
        trial_values = function(trials, active)
        reflected, expanded, outside, inside = trial_values.T
        choice = np.select(
            [reflected < f[:, 0], reflected < f[:, -2], reflected < f[:, -1]],
            [1 * (expanded < reflected), 0, np.where(outside <= reflected, 2, -1)],
            np.where(inside < f[:, -1], 3, -1),
        )
        moved, stuck = np.flatnonzero(choice >= 0), active[choice < 0]
        points[active[moved], -1] = trials[moved, choice[moved]]
        values[active[moved], -1] = trial_values[moved, choice[moved]]
        if len(stuck):
            points[stuck] = (points[stuck] + points[stuck, :1]) / 2
            values[stuck] = function(points[stuck], stuck)
    return np.asarray(points[np.arange(n), values.argmin(axis=1)])
