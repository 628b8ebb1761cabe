"""The negative-binomial log-likelihood, less the terms that hold no parameter."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ctglm.core.types import Array

# Stirling's series for log-gamma: powers of 1/x and their coefficients.
_STIRLING = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680}
# Below these, the direct formulas lose digits and the series take over.
_SERIES_BELOW, _STIRLING_BELOW = 0.02, 0.05
_LOG1P_OVER_X = np.polynomial.Polynomial([(-1) ** k / (k + 1) for k in range(11)])
_SERIES = [_LOG1P_OVER_X.deriv(order).coef for order in range(3)]


def _log1p_over_x(x: Array) -> list[Array]:
    """Return log(1 + x) / x and two derivatives, without cancellation near 0."""
    small = x < _SERIES_BELOW
    safe = np.where(small, 1.0, x)
    value = np.log1p(safe) / safe
    first = (1 / (1 + safe) - value) / safe
    result = [value, first, (-1 / (1 + safe) ** 2 - 2 * first) / safe]
    if len(near := x[small]):
        for exact, series in zip(result, _SERIES, strict=True):
            exact[small] = np.polynomial.polynomial.polyval(near, series)
    return result


def _stirling(u: Array) -> Array:
    value = sum(c * u**k for k, c in _STIRLING.items())
    first = sum(c * k * u ** (k - 1) for k, c in _STIRLING.items())
    second = sum(c * k * (k - 1) * u ** (k - 2) for k, c in _STIRLING.items() if k > 1)
    return np.array([value, first, second])


def _log_rising(y: Array, alpha: Array) -> Array:
    """Return log[Gamma(y + 1/alpha) alpha^y / Gamma(1/alpha)] and two derivatives in alpha."""
    result = np.zeros((3, len(y)))
    matters = (y != 0) & (y != 1)
    # Differences of gamma functions lose every digit as alpha nears 0, where the fit often is.
    for rows, rising in (
        (alpha >= _STIRLING_BELOW, _by_gamma_functions),
        (alpha < _STIRLING_BELOW, _by_stirling),
    ):
        if (at := matters & rows).any():
            result[:, at] = rising(y[at], alpha[at])
    return result


def _by_gamma_functions(n: Array, alpha: Array) -> Array:
    r = 1 / alpha
    # Derivatives in r = 1 / alpha, which the last line turns into those in alpha.
    slope = special.digamma(n + r) - special.digamma(r) - n / r
    # The trigamma function is zeta(2, x), which polygamma reaches by a slower way.
    curve = special.zeta(2, n + r) - special.zeta(2, r) + n / r**2
    value = special.gammaln(n + r) - special.gammaln(r) - n * np.log(r)
    return np.array([value, -(r**2) * slope, r**4 * curve + 2 * r**3 * slope])


def _by_stirling(n: Array, a: Array) -> Array:
    h, shrink = _log1p_over_x(a * n), 1 / (1 + a * n)
    top, bottom = _stirling(a * shrink), _stirling(a)
    # Stirling's series for both gamma functions, with the terms that cancel taken out by hand.
    return -bottom + [
        (n - 0.5) * np.log1p(a * n) + n * (h[0] - 1) + top[0],
        (n - 0.5) * n * shrink + n**2 * h[1] + top[1] * shrink**2,
        -(n - 0.5) * (n * shrink) ** 2
        + n**3 * h[2]
        + top[2] * shrink**4
        - 2 * n * top[1] * shrink**3,
    ]


class Derivatives(NamedTuple):
    """A log-likelihood, and its derivatives in the log of the mean and in alpha."""

    value: Array
    by_mean: Array
    by_mean_twice: Array
    by_alpha: Array
    by_alpha_twice: Array
    by_both: Array


def negative_binomial(y: Array, mu: Array, alpha: Array) -> Derivatives:
    """Return the log-likelihood less ``y log mu - log y!``, and its derivatives.

    The derivatives are of the whole log-likelihood, and hold at alpha = 0 too.
    """
    negative, alpha = alpha < 0, np.maximum(alpha, 0)
    # With h(x) = log(1 + x) / x, the term (y + 1/alpha) log(1 + alpha mu) is mu h (1 + alpha y).
    rising, h, shrink = _log_rising(y, alpha), _log1p_over_x(alpha * mu), 1 / (1 + alpha * mu)
    return Derivatives(
        value=np.where(negative, -np.inf, rising[0] - mu * h[0] * (1 + alpha * y)),
        by_mean=(y - mu) * shrink,
        by_mean_twice=-mu * (1 + alpha * y) * shrink**2,
        by_alpha=rising[1] - y * mu * shrink - mu**2 * h[1],
        by_alpha_twice=rising[2] + y * (mu * shrink) ** 2 - mu**3 * h[2],
        by_both=-(y - mu) * mu * shrink**2,
    )


def deviance(y: Array, mu: Array, alpha: Array | float = 0.0) -> Array:
    """Return each count's deviance under the variance ``mu + alpha mu^2``."""
    at_y, at_mu = (x * _log1p_over_x(alpha * x)[0] for x in (y, mu))
    return np.maximum(2 * (special.rel_entr(y, mu) - (1 + alpha * y) * (at_y - at_mu)), 0)
