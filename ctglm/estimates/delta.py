"""The delta method: quantities that carry their Jacobians in the parameters.

If parameters have the covariance V, a smooth function of them with the Jacobian J has, to first
order, the covariance J V J' (van der Vaart 1998, chapter 3).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse, special

from ctglm.core.types import Array

# The way back from the scale on which an interval is symmetric, and its derivative.
Link = tuple[Callable[[Array], Array], Callable[[Array], Array]]
IDENTITY: Link = (np.asarray, np.ones_like)
LOG: Link = (np.exp, np.exp)
LOGIT: Link = (special.expit, lambda x: special.expit(x) * special.expit(-x))

Matrix: TypeAlias = Array | sparse.sparray

_STEP = 1e-5
_AT_ONCE = 4_000_000


def scaled_rows(matrix: sparse.sparray, factors: Array | float) -> sparse.csr_array:
    """Multiply each row by its factor. scipy's own way converts the matrix twice."""
    result = sparse.csr_array(matrix, copy=True)
    each = np.broadcast_to(np.ravel(factors), result.shape[0])
    result.data = result.data * each.repeat(np.diff(result.indptr))
    return result


@dataclass(frozen=True)
class Quantity:
    """Values, and a row of derivatives in the parameters for each, in flattened order."""

    value: Array
    jacobian: sparse.csr_array

    def take(self, rows: Array) -> "Quantity":
        """Return some rows of a quantity with one value to a row."""
        return Quantity(self.value[rows], self.jacobian[rows])

    def through(self, link: Link) -> "Quantity":
        """Return a function of the values, given it and its derivative."""
        with np.errstate(all="ignore"):
            return Quantity(link[0](self.value), scaled_rows(self.jacobian, link[1](self.value)))

    def back(self, link: Link) -> tuple["Quantity", Link]:
        """Return values on their own scale on that of their interval, where there is a way."""
        if link is LOGIT:
            return self.through((special.logit, lambda p: 1 / (p * (1 - p)))), link
        return (self.log(), link) if link is LOG else (self, IDENTITY)

    def log(self) -> "Quantity":
        """Return the logarithm."""
        return self.through((np.log, np.reciprocal))

    def combined(self, weights: Matrix, shape: tuple[int, ...] = (-1,)) -> "Quantity":
        """Return sums or differences of the values, one for each row of ``weights``."""
        weights = sparse.csr_array(weights)
        return Quantity((weights @ self.value.ravel()).reshape(shape), weights @ self.jacobian)

    def totals(self, codes: Array, weights: Array, shape: tuple[int, ...]) -> "Quantity":
        """Return weighted sums by code; ``shape`` is that of the result."""
        codes, weights = (np.broadcast_to(x, self.value.shape).ravel() for x in (codes, weights))
        size = (int(np.prod(shape)), len(codes))
        return self.combined(sparse.coo_array((weights, (codes, np.arange(size[1]))), size), shape)

    def variance(self, covariance: Matrix) -> Array:
        """Return each value's variance, given the covariance of the parameters."""
        jacobian, result = self.jacobian, np.zeros(self.value.size)
        size = _AT_ONCE // len(covariance) if isinstance(covariance, np.ndarray) else len(result)
        for first in range(0, len(result), max(size, 1)):
            rows = jacobian if size >= len(result) else jacobian[first : first + size]
            result[first : first + size] = rows.multiply(rows @ covariance).sum(axis=1)
        return np.maximum(result, 0).reshape(self.value.shape)


def stack(parts: Sequence[Quantity]) -> Quantity:
    """Return quantities end to end."""
    jacobian = sparse.csr_array(sparse.vstack([part.jacobian for part in parts]))
    return Quantity(np.concatenate([part.value for part in parts]), jacobian)


def chain(function: Callable[[list[Array]], Array], inputs: Sequence[Quantity]) -> Quantity:
    """Apply a function that works row by row, and may give each row several values."""
    point = [quantity.value for quantity in inputs]
    with np.errstate(all="ignore"):
        value = np.asarray(function(point), dtype=float)
        row = np.repeat(np.arange(point[0].size), value.size // point[0].size)
        jacobian = sparse.csr_array((value.size, inputs[0].jacobian.shape[1]))
        for k, quantity in enumerate(inputs):
            up, down = (
                function([*point[:k], point[k] + step, *point[k + 1 :]]) for step in (_STEP, -_STEP)
            )
            slope = np.ravel(up - down) / (2 * _STEP)
            if slope.any():
                through = sparse.csr_array(
                    (slope, row, np.arange(value.size + 1)), (value.size, point[0].size)
                )
                jacobian = jacobian + through @ quantity.jacobian
    return Quantity(value, jacobian)


def linearised(value: Array, slopes: Sequence[Array], inputs: Sequence[Quantity]) -> Quantity:
    """Return values that each depend on one row of the inputs, given their derivatives in those."""
    pairs = zip(slopes, inputs, strict=True)
    return Quantity(value, sparse.csr_array(sum(scaled_rows(x.jacobian, d) for d, x in pairs)))
