"""The t or normal distribution that an estimate over its standard error is referred to."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ctglm.core.types import Array, Numbers


@dataclass(frozen=True)
class ReferenceDistribution:
    """Student's t on ``df`` degrees of freedom, or the normal distribution if that is None.

    ``relative_bias`` is the mean of the squared error over the true variance. Where few PSUs put it
    below 1, intervals are widened by its square root. With 0 degrees of freedom all is NaN.
    """

    df: Numbers | None = None
    relative_bias: Numbers = 1.0

    def critical(self, alpha: float) -> Array:
        """Return what a standard error is multiplied by to give half an interval."""
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {alpha!r}.")
        below = (
            special.ndtri(alpha / 2) if self.df is None else special.stdtrit(self._df, alpha / 2)
        )
        return np.asarray(-below / np.sqrt(self.relative_bias))

    def pvalues(self, statistic: Array) -> Array:
        """Return two-sided p-values."""
        below = -np.abs(statistic) * np.sqrt(self.relative_bias)
        tail = special.ndtr(below) if self.df is None else special.stdtr(self._df, below)
        return np.asarray(2 * tail)

    @property
    def _df(self) -> Array:
        df = np.asarray(self.df, dtype=float)
        return np.where(df > 0, df, np.nan)


NORMAL = ReferenceDistribution()
