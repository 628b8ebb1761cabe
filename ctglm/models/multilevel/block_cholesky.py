"""The sparse matrix of the random effects' information, factorised one tier at a time.

Eliminating a nested group touches only the groups that it lies in. So each tier is a stack of small
dense *fronts*, over a group's own effects and its ancestors', and the work is linear in the number
of groups. Crossed effects come last, as one dense block.
"""

import numpy as np
from scipy import linalg

from ctglm.core.types import Array
from ctglm.models.multilevel.structure import RandomEffectsStructure


def _invert(blocks: Array) -> tuple[Array, Array]:
    """Return the inverses and log determinants of matrices that must be positive definite."""
    if blocks.shape[1] > 2:
        root = np.linalg.cholesky(blocks)
        return np.linalg.inv(blocks), 2 * np.log(np.einsum("nii->ni", root)).sum(axis=1)
    # LAPACK takes ten times as long over matrices this small.
    first, adjugate, determinant = blocks[:, 0, 0], np.ones_like(blocks), blocks[:, 0, 0]
    if blocks.shape[1] == 2:
        adjugate = blocks[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        determinant = first * blocks[:, 1, 1] - blocks[:, 0, 1] ** 2
    if not ((first > 0) & (determinant > 0)).all():
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return adjugate / determinant[:, None, None], np.log(determinant)


def _turned(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)


class BlockCholesky:
    """The groups' weights on the diagonal, plus a small matrix for each atom.

    Attributes
    ----------
    logdet : float
        The log determinant relative to that of the weights, with each group's part weighted.
    """

    def __init__(self, layout: RandomEffectsStructure, atoms: Array, damping: float = 1.0) -> None:
        self.layout, self.logdet = layout, 0.0
        self._width, self._nested = layout.chain[-1].own.stop, layout.chain[-1].span.stop
        self._inverses, self._gains = list[Array](), list[Array]()
        front = atoms[:, : self._width, : self._width]
        for step, tier in enumerate(layout.chain):
            front, d = layout.add_up(step, front), tier.width
            inverse, logdet = _invert(
                front[:, :d, :d] + damping * tier.weight[:, None, None] * np.eye(d)
            )
            gain = inverse @ front[:, :d, d:]
            front = front[:, d:, d:] - front[:, d:, :d] @ gain
            self._inverses.append(inverse)
            self._gains.append(gain)
            self.logdet += float(tier.weight @ (logdet - d * np.log(tier.weight)))
        self.crossed = layout.size - self._nested
        if self.crossed:
            self._eliminate_crossed(atoms, damping)

    def _eliminate_crossed(self, atoms: Array, damping: float) -> None:
        places, q = self.layout.places, self.crossed
        flat = places[:, :, None] * q + (places[:, None, self._width :] - self._nested)
        columns = np.bincount(
            flat.ravel(), atoms[:, :, self._width :].ravel(), self.layout.size * q
        )
        between, own = np.split(columns.reshape(-1, q), [self._nested])
        self._through = self._solve_nested(between)
        self._root = linalg.cholesky(
            own + damping * np.eye(q) - between.T @ self._through, check_finite=False
        )
        self.logdet += 2 * float(np.log(np.diag(self._root)).sum())

    def _solve_nested(self, columns: Array) -> Array:
        layout, m, solved = self.layout, columns.shape[1], []
        carry = np.zeros((len(layout.chain[0].weight), self._width, m))
        for step, tier in enumerate(layout.chain):
            own = carry[:, : tier.width] + columns[tier.span].reshape(-1, tier.width, m)
            solved.append(self._inverses[step] @ own)
            carry = layout.add_up(
                step + 1, carry[:, tier.width :] - _turned(self._gains[step]) @ own
            )
        result = np.empty_like(columns)
        for step, tier in reversed(list(enumerate(layout.chain))):
            above = carry[layout.parents[step + 1]]
            own = solved[step] - self._gains[step] @ above
            result[tier.span], carry = own.reshape(-1, m), np.concatenate([own, above], axis=1)
        return result

    def solve(self, right: Array) -> Array:
        """Return the inverse times a vector, or times the columns of a matrix."""
        nested, rest = np.split(right.reshape(len(right), -1), [self._nested])
        first = self._solve_nested(nested)
        if self.crossed:
            rest = linalg.cho_solve(
                (self._root, False), rest - self._through.T @ nested, check_finite=False
            )
            first -= self._through @ rest
        return np.vstack([first, rest]).reshape(right.shape)

    def fronts(self) -> list[Array]:
        """Return, for each nested group, the derivative of ``logdet`` in its front.

        That is also the covariance of its own and its ancestors' effects, given any crossed ones.
        """
        layout, found = self.layout, [np.zeros((1, 0, 0))]
        for step, tier in reversed(list(enumerate(layout.chain))):
            above, gain = found[0][layout.parents[step + 1]], self._gains[step]
            between = -gain @ above
            own = tier.weight[:, None, None] * self._inverses[step] - between @ _turned(gain)
            found.insert(0, np.block([[own, between], [_turned(between), above]]))
        return found[:-1]

    def crossed_loadings(self) -> Array:
        """Return columns whose product is the covariance that is due to the crossed effects."""
        if not self.crossed:
            return np.zeros((self.layout.size, 0))
        root = linalg.solve_triangular(self._root, np.eye(self.crossed), check_finite=False)
        return np.vstack([-self._through @ root, root])

    def slopes(self) -> Array:
        """Return the derivative of ``logdet`` in each atom's matrix."""
        layout, width = self.layout, self._width
        finest = self.fronts()[0]
        if not self.crossed:
            return np.asarray(finest[layout.parents[0]])
        inverse = linalg.cho_solve((self._root, False), np.eye(self.crossed), check_finite=False)
        columns = np.vstack([-self._through @ inverse, inverse])
        own = np.empty((len(finest), width), dtype=int)
        own[layout.parents[0]] = layout.places[:, :width]
        finest = finest - columns[own] @ _turned(self._through[own])
        right = columns[layout.places[:, :, None], layout.places[:, None, width:] - self._nested]
        left = np.concatenate([finest[layout.parents[0]], _turned(right[:, :width])], axis=1)
        return np.concatenate([left, right], axis=2)
