"""Block Cholesky factorisation of H = W + L'Z'DZL, the information about the random effects u.

Eliminating a nested group touches only the groups that it lies in. For the group's own block A, its
ancestors' block C and the block B between them,

    log |H| = log |A| + log |C - B' A^-1 B|,

and the Schur complement C - B' A^-1 B is passed up to its parent. So each grouping level is a stack
of small dense frontal matrices, and the work is linear in the number of groups (Pinheiro and Bates
2000, section 2.2; Duff and Reid 1983). Crossed effects come last, as one dense block. The entries
of H^-1 that the gradient needs follow from the top down (Takahashi, Fagan and Chin 1973).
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
    """The groups' weights on the diagonal, plus a small matrix for each combination.

    Attributes
    ----------
    logdet : float
        The log determinant relative to that of the weights, with each group's part weighted.
    """

    def __init__(
        self, structure: RandomEffectsStructure, blocks: Array, damping: float = 1.0
    ) -> None:
        self.structure, self.logdet = structure, 0.0
        self._width, self._nested = structure.chain[-1].columns.stop, structure.chain[-1].span.stop
        self._inverses, self._gains = list[Array](), list[Array]()
        front = blocks[:, : self._width, : self._width]
        for step, level in enumerate(structure.chain):
            front, d = structure.add_up(step, front), level.width
            inverse, logdet = _invert(
                front[:, :d, :d] + damping * level.weight[:, None, None] * np.eye(d)
            )
            gain = inverse @ front[:, :d, d:]
            front = front[:, d:, d:] - front[:, d:, :d] @ gain
            self._inverses.append(inverse)
            self._gains.append(gain)
            self.logdet += float(level.weight @ (logdet - d * np.log(level.weight)))
        self.crossed = structure.size - self._nested
        if self.crossed:
            self._eliminate_crossed(blocks, damping)

    def _eliminate_crossed(self, blocks: Array, damping: float) -> None:
        places, q = self.structure.places, self.crossed
        flat = places[:, :, None] * q + (places[:, None, self._width :] - self._nested)
        columns = np.bincount(
            flat.ravel(), blocks[:, :, self._width :].ravel(), self.structure.size * q
        )
        between, crossed = np.split(columns.reshape(-1, q), [self._nested])
        self._through = self._solve_nested(between)
        self._root = linalg.cholesky(
            crossed + damping * np.eye(q) - between.T @ self._through, check_finite=False
        )
        self.logdet += 2 * float(np.log(np.diag(self._root)).sum())

    def _solve_nested(self, columns: Array) -> Array:
        structure, m, solved = self.structure, columns.shape[1], []
        carry = np.zeros((len(structure.chain[0].weight), self._width, m))
        for step, level in enumerate(structure.chain):
            block = carry[:, : level.width] + columns[level.span].reshape(-1, level.width, m)
            solved.append(self._inverses[step] @ block)
            carry = structure.add_up(
                step + 1, carry[:, level.width :] - _turned(self._gains[step]) @ block
            )
        result = np.empty_like(columns)
        for step, level in reversed(list(enumerate(structure.chain))):
            above = carry[structure.parents[step + 1]]
            block = solved[step] - self._gains[step] @ above
            result[level.span], carry = block.reshape(-1, m), np.concatenate([block, above], axis=1)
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
        structure, fronts = self.structure, [np.zeros((1, 0, 0))]
        for step, level in reversed(list(enumerate(structure.chain))):
            above, gain = fronts[0][structure.parents[step + 1]], self._gains[step]
            between = -gain @ above
            block = level.weight[:, None, None] * self._inverses[step] - between @ _turned(gain)
            fronts.insert(0, np.block([[block, between], [_turned(between), above]]))
        return fronts[:-1]

    def crossed_loadings(self) -> Array:
        """Return columns whose product is the covariance that is due to the crossed effects."""
        if not self.crossed:
            return np.zeros((self.structure.size, 0))
        root = linalg.solve_triangular(self._root, np.eye(self.crossed), check_finite=False)
        return np.vstack([-self._through @ root, root])

    def slopes(self) -> Array:
        """Return the derivative of ``logdet`` in each combination's matrix."""
        structure, width = self.structure, self._width
        finest = self.fronts()[0]
        if not self.crossed:
            return np.asarray(finest[structure.parents[0]])
        inverse = linalg.cho_solve((self._root, False), np.eye(self.crossed), check_finite=False)
        columns = np.vstack([-self._through @ inverse, inverse])
        nested = np.empty((len(finest), width), dtype=int)
        nested[structure.parents[0]] = structure.places[:, :width]
        finest = finest - columns[nested] @ _turned(self._through[nested])
        right = columns[
            structure.places[:, :, None], structure.places[:, None, width:] - self._nested
        ]
        left = np.concatenate([finest[structure.parents[0]], _turned(right[:, :width])], axis=1)
        return np.concatenate([left, right], axis=2)
