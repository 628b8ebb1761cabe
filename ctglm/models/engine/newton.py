"""The safeguarded Newton driver, which solves a stack of independent problems at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctglm.core.types import Array

# Parameters (problems, k) to the value (problems,), gradient and Hessian.
Function = Callable[[Array], tuple[Array, Array, Array]]

MAX_ITERATIONS = 200
# The most that one step may move a linear predictor.
_MAX_REACH = 5.0
_HALVINGS = 30
# A move in the predictors that leaves the Hessian as it is, to all the digits that errors need.
_UNSEEN = 1e-7
# The gain in log-likelihood below which a problem is solved: for a short step, and for a long one.
_SMALL_GAIN, _SMALL_GAIN_AT_LENGTH, LONG_STEP = 1e-9, 1e-6, 0.5
# The relative error of a sum of many terms.
_ROUNDING = 1e-12
# Scaled eigenvalues: the least that is inverted, and the lowest that still counts as concave.
_FLAT, _CONVEX = 1e-15, -1e-7


@dataclass(frozen=True)
class Solution:
    """Where the driver stopped, in each problem."""

    params: Array
    value: Array
    inverse: Array  # of minus the Hessian
    step: Array  # the next step: nearly zero, unless the maximum is at infinity
    converged: Array
    iterations: int


def scaled_eigen(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and vectors of matrices scaled to a unit diagonal, and the scale."""
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / scale[..., :, None] / scale[..., None, :])
    return values, vectors, scale


def uphill(gradient: Array, hessian: Array, free: Array) -> tuple[Array, Array, Array]:
    """Return an uphill step, the inverse information, and whether the surface is concave."""
    both = free[:, :, None] & free[:, None, :]
    values, vectors, scale = scaled_eigen(np.where(both, -hessian, np.eye(free.shape[1])))
    vectors = vectors / scale[:, :, None]
    # Reflecting negative curvature keeps the step uphill far from the maximum.
    shrunk = vectors / np.maximum(np.abs(values), _FLAT)[:, None, :]
    along = np.einsum("bij,bi->bj", vectors, np.where(free, gradient, 0))
    step = np.einsum("bij,bj->bi", shrunk, along) * free
    return step, (shrunk @ vectors.transpose(0, 2, 1)) * both, values[:, 0] > _CONVEX


def maximise(
    objective: Function,
    start: Array,
    *,
    free: Array | None = None,
    reach: Callable[[Array], Array] | None = None,
    maxiter: int = MAX_ITERATIONS,
    watch: Callable[[Array], object] | None = None,
    costly: bool = False,
) -> Solution:
    """Maximise each problem over its ``free`` parameters; ``reach`` sizes steps, to cap them.

    A ``costly`` objective is not evaluated again after a last step too short to change it.
    """

    def evaluate(params: Array) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            value, gradient, hessian = objective(params)
            valid = np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
        return np.where(valid, value, -np.inf), gradient, hessian

    params = np.array(start, dtype=float)
    value, gradient, hessian = evaluate(params)
    active = np.isfinite(value)
    if not active.any():
        raise ValueError(
            "The likelihood cannot be computed at the starting values. Check the data for "
            "impossible values, or give other start_params."
        )
    free = (np.ones(params.shape, dtype=bool) if free is None else free) & active[:, None]
    converged, iterations = np.zeros(len(params), dtype=bool), 0
    while True:
        step, inverse, concave = uphill(gradient, hessian, free)
        gain = np.einsum("bi,bi->b", np.where(free, gradient, 0), step)
        length = np.zeros(len(params)) if reach is None else reach(step)
        # Long steps that gain nothing lead to infinity; going on would only swamp the other errors.
        enough = np.where(length > LONG_STEP, _SMALL_GAIN_AT_LENGTH, _SMALL_GAIN)
        enough = enough + _ROUNDING * np.abs(value)
        close = active & concave & (gain < enough)
        converged |= close
        if iterations == maxiter or not active.any():
            return Solution(params, value, inverse, step, converged, iterations)
        iterations += 1
        if costly and close.all() and (length < _UNSEEN).all():
            if watch is not None:
                watch(params + step)
            return Solution(
                params + step, value + gain / 2, inverse, 0 * step, converged, iterations
            )
        # A problem that is close takes this last step too, which squares its error.
        size = active / np.maximum(length / _MAX_REACH, 1)
        floor = value - _SMALL_GAIN - _ROUNDING * np.abs(value)
        for halving in range(_HALVINGS + 1):
            trial = params + size[:, None] * step
            new = evaluate(trial)
            worse = (new[0] < floor) & (size > 0)
            if not worse.any():
                break
            size = np.where(worse, np.where(close | (halving >= _HALVINGS - 1), 0, size / 2), size)
        params, (value, gradient, hessian) = trial, new
        active &= ~close & (size > 0)
        if watch is not None:
            watch(params)
