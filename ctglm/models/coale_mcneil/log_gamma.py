"""The mirrored log-gamma distribution in standard form, G(z) = Q(k, exp(-z)), worked in logarithms.

scipy's own logarithms underflow in the doubly exponential left tail, where real files have data.
"""

import numpy as np
from scipy import special

from ctglm.core.types import Array, Numbers

_TINY = 1e-280
# Beyond these, one tail has lost digits that the other keeps.
_NEARLY_ALL, _NEAR_ZERO = 0.99, -1e-4
_SOLVED, _NO_EFFECT = 1e-13, 1e-18


def _exp_minus(z: Numbers) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(-z)


def _arrays(z: Numbers, k: Numbers) -> tuple[Array, Array, Array]:
    z, k = np.broadcast_arrays(np.asarray(z, dtype=float), np.asarray(k, dtype=float))
    return z, k, _exp_minus(z)


def log_pdf(z: Numbers, k: Numbers) -> Array:
    """Return the log density."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(z), -np.inf, -k * z - _exp_minus(z) - special.gammaln(k))


def log_cdf(z: Numbers, k: Numbers) -> Array:
    """Return log G."""
    z, k, u = _arrays(z, k)
    # scipy's upper gamma is many times slower than the lower, so use it only where it must be.
    upper = np.asarray(special.gammainc(k, u))
    small = upper > _NEARLY_ALL
    with np.errstate(divide="ignore"):
        result = np.asarray(np.log1p(-upper))
        result[small] = np.log(special.gammaincc(k[small], u[small]))
    if (far := (result < np.log(_TINY)) & np.isfinite(u)).any():
        z, k, u = z[far], k[far], u[far]
        # The asymptotic series of the upper incomplete gamma function.
        term, series = np.ones(len(u)), np.zeros(len(u))
        for order in range(1, 60):
            term *= (k - order) / u
            series += term
            if np.abs(term).max() < _NO_EFFECT:
                break
        result[far] = -(k - 1) * z - u - special.gammaln(k) + np.log1p(series)
    return result


def log_sf(z: Numbers, k: Numbers) -> Array:
    """Return log(1 - G)."""
    z, k, u = _arrays(z, k)
    with np.errstate(divide="ignore"):
        result = np.asarray(np.log(special.gammainc(k, u)))
    if (near := result > _NEAR_ZERO).any():
        result[near] = np.log1p(-special.gammaincc(k[near], u[near]))
    if (far := (result < np.log(_TINY)) | (u < _TINY)).any():
        z, k, u = z[far], k[far], u[far]
        # Kummer's series for the lower one.
        result[far] = -k * z - u - special.gammaln(k + 1) + np.log(special.hyp1f1(1, k + 1, u))
    return result


def log_between(low: Array, high: Array, k: Numbers) -> Array:
    """Return log(G(high) - G(low)), from whichever tail keeps the digits."""
    low, high, k = np.broadcast_arrays(low, high, k)
    result, right = np.empty(low.shape), low > -np.log(k)
    for at, tail, near, far in ((right, log_sf, low, high), (~right, log_cdf, high, low)):
        larger = tail(near[at], k[at])
        with np.errstate(divide="ignore", invalid="ignore"):
            difference = np.log(-np.expm1(tail(far[at], k[at]) - larger))
        result[at] = np.where(np.isinf(larger), -np.inf, larger + difference)
    return result


def shape_of(variance: Numbers) -> Array:
    """Return the k whose trigamma is ``variance``."""
    k = 0.5 + 1 / np.asarray(variance, dtype=float)
    for _ in range(60):
        # Newton's method on 1 / trigamma, which is convex and so cannot overshoot.
        trigamma = special.polygamma(1, k)
        step = trigamma * (1 - trigamma / variance) / special.polygamma(2, k)
        k = k + step
        if not np.any(np.abs(step) > _SOLVED * k):
            break
    return k
