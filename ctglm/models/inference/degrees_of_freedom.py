"""The t or F distribution that each quantity of a fit is referred to.

A fit's degrees of freedom d are its domain's PSUs minus strata. But a district's coefficient in a
national fit is estimated from that district's PSUs alone: its level is *sparse*. If sparse level i
has d_i degrees of freedom and the share s_i of a quantity's variance, Satterthwaite (1946) gives

    1 / df = sum_i s_i^2 / d_i + (1 - sum_i s_i)^2 / d.

The squared error is also divided by its relative bias, which is the spread that fitting leaves.
Both are worked out under the model, as Bell and McCaffrey (2002) do, taking a level's PSUs as
alike. For several constraints at once this is the approximate Hotelling test of Tipton and
Pustejovsky (2015).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctglm.core.groups import ratio
from ctglm.core.records import stored
from ctglm.core.types import Array
from ctglm.estimates.distributions import ReferenceDistribution

# Where sparse levels cost less than this, the domain's own distribution stands.
_SLIGHT_LOSS, _SLIGHT_DF = 0.97, 0.6
# An error that shows less of the variance than this comes from lone PSUs, and supports no interval.
_LEAST_SHOWN = 0.25
_AT_ONCE = 4_000_000


@stored("ThinLevels")
@dataclass(frozen=True)
class SparseLevels:
    """The levels of one term that lie in few PSUs, and their part in the estimates' variance."""

    term: str
    df: Array  # of each level
    first: Array  # each level's first column in `loadings`
    loadings: Array  # a level's columns times their transpose give its part of `working`
    working: Array  # the covariance of the estimates under the model
    expected: Array  # what the linearised covariance is on average, under the model

    def each(self, jacobian: sparse.csr_array, df: float) -> tuple[Array, Array]:
        """Return the degrees of freedom and the share shown, for each row's quantity."""
        total, expected = (
            jacobian.multiply(jacobian @ matrix).sum(axis=1)
            for matrix in (self.working, self.expected)
        )
        parts = np.add.reduceat((jacobian @ self.loadings) ** 2, self.first, axis=1)
        shares = ratio(parts, total[:, None], 0)
        rest = np.maximum(1 - shares.sum(axis=1), 0)
        return 1 / (shares**2 @ (1 / self.df) + rest**2 / df), ratio(expected, total, 1)

    def jointly(self, constraints: Array, df: float) -> tuple[float, float]:
        """Return the same for one test of several constraints."""
        values, vectors = np.linalg.eigh(constraints @ self.working @ constraints.T)
        # Restated so, the constraints are uncorrelated and have the variance 1.
        white = (vectors / np.sqrt(np.abs(values))).T @ constraints
        q, loadings = len(white), white @ self.loadings

        def spread(share: Array) -> float:
            """Return the summed variances of a Wishart matrix's entries, times its df."""
            return float((share**2).sum() + np.trace(share) ** 2)

        blocks = np.split(loadings, self.first[1:], axis=1)
        noise = sum(
            spread(block.T @ block) / level_df
            for block, level_df in zip(blocks, self.df, strict=True)
        )
        noise += spread(np.eye(q) - loadings @ loadings.T) / df
        return q * (q + 1) / noise, float(np.trace(white @ self.expected @ white.T)) / q


@dataclass(frozen=True)
class DegreesOfFreedom:
    """A fit's degrees of freedom (None for normal theory), and the levels that have fewer."""

    df: float | None
    sparse_levels: tuple[SparseLevels, ...] = ()

    def each(self, jacobian: sparse.csr_array) -> ReferenceDistribution:
        """Return the distribution of each quantity, given its derivatives in the parameters."""
        if not self.sparse_levels or not self.df:
            return ReferenceDistribution(self.df)
        size = max(_AT_ONCE // max(max(levels.loadings.shape) for levels in self.sparse_levels), 1)
        parts = [jacobian[first : first + size] for first in range(0, jacobian.shape[0], size)]
        with np.errstate(all="ignore"):
            by_term = [
                np.hstack([levels.each(p, self.df) for p in parts]) for levels in self.sparse_levels
            ]
        return self._weakest(np.array(by_term))

    def jointly(self, constraints: Array) -> ReferenceDistribution:
        """Return that of a joint test; its ``df`` takes the place of d in the adjusted F."""
        if not self.sparse_levels or not self.df:
            return ReferenceDistribution(self.df)
        with np.errstate(all="ignore"):
            return self._weakest(
                np.array([t.jointly(constraints, self.df) for t in self.sparse_levels]),
                len(constraints),
            )

    def _weakest(self, by_term: Array, q: int = 1) -> ReferenceDistribution:
        assert self.df is not None
        df, bias = np.minimum(by_term[:, 0].min(axis=0), self.df), by_term[:, 1].min(axis=0)
        matters = (df - q + 1 < _SLIGHT_DF * (self.df - q + 1)) | (bias < _SLIGHT_LOSS)
        df = np.where(bias < _LEAST_SHOWN, 0, df)
        bias = np.clip(bias, _LEAST_SHOWN, 1)
        return ReferenceDistribution(np.where(matters, df, self.df), np.where(matters, bias, 1.0))
