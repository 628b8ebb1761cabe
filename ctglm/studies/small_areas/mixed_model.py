"""A normal model of vectors for areas within regions, solved one level at a time.

Area d has the observations z = X b + v_r + u_d + e, with the covariances G_r, K_d and N_d for the
last three, and a normal prior on b. With W_d = (K_d + N_d)^-1, Woodbury's identity gives the
inverse P of the covariance of all z, with b integrated out, from small matrices alone:

    Q_r = (G_r^-1 + sum W_d)^-1,    H x = W_d (x_d - Q_r sum W x),    P = H - H X F X' H,

where F is the posterior covariance of b. The predictions are then best linear unbiased, as in the
multivariate Fay-Herriot model (Rao and Molina 2015, chapters 5 and 8).
"""

from functools import cached_property

import numpy as np

from ctglm.core.groups import totals
from ctglm.core.types import Array


def _transposed(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)


class MixedModel:
    """The solution for observations whose N_d is ``noise`` plus a diagonal of 1 / ``precision``.

    A precision of 0 is a cell with no sample. Arrays of vectors run over (area, cell, column).
    """

    def __init__(
        self,
        z: Array,
        precision: Array,
        noise: Array,
        covariances: tuple[Array, Array],
        fixed: tuple[Array, Array],
        region: Array,
    ) -> None:
        (self.areas, self.regions), (self.design, prior) = covariances, fixed
        self.region, self.noise, unit = region, noise, np.eye(z.shape[1])
        root = np.sqrt(precision[:, :, None] * precision[:, None, :])
        self._w = root * np.linalg.inv(unit + root * (self.areas + noise))
        self._region_w = self.by_region(self._w)
        self._q = np.linalg.solve(unit + self.regions @ self._region_w, self.regions)
        self._residual_design = self._within(self.design)
        self._hx = self._w @ self._residual_design
        flat = self._hx.reshape(-1, self.design.shape[2])
        self._f = np.linalg.inv(self.design.reshape(flat.shape).T @ flat + prior)
        self.coefficients = self._f @ flat.T @ z.ravel()
        self.scores = self.project(z[:, :, None])

    def by_region(self, values: Array) -> Array:
        """Sum over the areas of each region."""
        sums = totals(self.region, values.reshape(len(values), -1), len(self.regions))
        return sums.reshape(-1, *values.shape[1:])

    def _within(self, x: Array) -> Array:
        """Take from vectors what their region's effect would be predicted as."""
        return np.asarray(x - (self._q @ self.by_region(self._w @ x))[self.region])

    def _estimated(self, x: Array) -> Array:
        return np.asarray(self._f @ np.tensordot(self._hx, x, ([0, 1], [0, 1])))

    def project(self, x: Array) -> Array:
        """Return P x."""
        return np.asarray(self._w @ self._within(x) - self._hx @ self._estimated(x))

    def effects(self, x: Array) -> Array:
        """Return the predictions of X b + v + u that observations x would give."""
        scores = self.project(x)
        regions = self.regions @ self.by_region(scores)
        return np.asarray(
            self.design @ self._estimated(x) + regions[self.region] + self.areas @ scores
        )

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        """The blocks of P on its diagonal, and its sums over each region's areas."""

        def block(w: Array, q: Array, hx: Array) -> Array:
            return np.asarray(w - w @ q @ w - hx @ self._f @ _transposed(hx))

        areas = block(self._w, self._q[self.region], self._hx)
        return areas, block(self._region_w, self._q, self.by_region(self._hx))

    def precisions_given_b(self) -> Array:
        """Return the diagonal of H."""
        spread = np.einsum("dij,dij->di", self._w @ self._q[self.region], self._w)
        return np.asarray(np.einsum("dii->di", self._w) - spread)

    def shrinkage(self) -> Array:
        """Return I - K W: the weight that each area's prediction gives to those of like areas."""
        return np.asarray(np.eye(self._w.shape[1]) - self.areas @ self._w)

    def errors(self) -> tuple[Array, Array]:
        """Return each area's covariance of the errors in `effects`: given b, and due to b."""
        left = self.shrinkage()
        fixed = left @ self._residual_design
        regions = left @ self._q[self.region] @ _transposed(left)
        return left @ self.areas + regions, fixed @ self._f @ _transposed(fixed)
