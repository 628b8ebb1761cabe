"""The Poisson likelihood of many rows with the same M and m, at the cost of one.

Their expected births are M times a smooth function of m, and the log rates at their births are
log M plus another. Both functions are held as Chebyshev series, which are exact to rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ctglm.core.types import Array
from ctglm.models.engine.likelihood import Terms
from ctglm.models.standards.quadrature import Quadrature

# The series hold where m is within the second of the first, if v spans no more than the last.
_MIDDLE, _HALF, _DEGREE, WIDEST_V = 1.0, 2.5, 24, 3.5
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_DERIVATIVE = np.vstack(
    [chebyshev.chebder(np.eye(_DEGREE + 1), scl=1 / _HALF), np.zeros(_DEGREE + 1)]
).T


@dataclass(frozen=True)
class ChebyshevSeries:
    """Each covariate pattern's births, and its two functions with two derivatives of each."""

    births: Array
    coefficients: Array  # over (pattern, function and derivative, term)
    exact: Callable[[list[Array], Array], Terms]  # of the patterns in a mask, from their rows

    @classmethod
    def of(
        cls,
        rule: Quadrature,
        places: tuple[Array, Array],
        births: Array,
        exposure: Array,
        birth_v: Array | None,
        exact: Callable[[list[Array], Array], Terms],
    ) -> "ChebyshevSeries":
        """Sum weighted rows, whose ``places`` are their patterns and their intervals in a rule."""
        m, pattern = _MIDDLE + _HALF * _NODES, places[0]
        means, shape = rule.outer(m).T, (pattern.max() + 1, len(rule.first))
        v = np.full(len(births), np.nan) if birth_v is None else birth_v
        expected = sparse.coo_array((exposure, places), shape) @ means
        logs = sparse.coo_array((births * np.isnan(v), places), shape) @ np.log(means)
        logs += np.outer(np.bincount(pattern, np.nan_to_num(births * v)), m)
        steps = [_TO_SERIES, _TO_SERIES @ _DERIVATIVE, _TO_SERIES @ _DERIVATIVE @ _DERIVATIVE]
        series = np.stack([values @ step for values in (expected, logs) for step in steps], axis=1)
        return cls(np.bincount(pattern, births), series, exact)

    def summed(
        self, weights: sparse.csc_array, exact: Callable[[list[Array], Array], Terms]
    ) -> "ChebyshevSeries":
        """Return the series of weighted sums of these patterns, one for each row of ``weights``."""
        sums = weights @ self.coefficients.reshape(len(self.births), -1)
        series = sums.reshape(-1, *self.coefficients.shape[1:])
        return ChebyshevSeries(weights @ self.births, series, exact)

    def terms(self, eta: list[Array]) -> Terms:
        """Return each pattern's log-likelihood and its derivatives."""
        x = (eta[1] - _MIDDLE) / _HALF
        values = np.einsum(
            "pft,pt->fp", self.coefficients, np.ascontiguousarray(chebyshev.chebvander(x, _DEGREE))
        )
        (mu, mu_slope, mu_curve), (log, slope, curve) = np.exp(eta[0]) * values[:3], values[3:]
        second = {(0, 0): -mu, (0, 1): -mu_slope, (1, 1): curve - mu_curve}
        approximate = Terms(
            self.births * eta[0] + log - mu, [self.births - mu, slope - mu_slope], second
        )
        if (beyond := np.abs(x) > 1).any():
            from_rows = self.exact(eta, beyond)
            pairs = zip(
                (approximate.value, *approximate.first, *second.values()),
                (from_rows.value, *from_rows.first, *from_rows.second.values()),
                strict=True,
            )
            for series, exact in pairs:
                series[beyond] = exact
        return approximate
