"""The Coale-McNeil distribution of age at first marriage or birth."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ctglm.core.checks import choose, positive
from ctglm.core.types import Array
from ctglm.models.coale_mcneil import log_gamma

STANDARD_SHAPE = 0.604
# Coale's Swedish standard, whose origin is 0 and scale 1.
_SWEDISH_MEAN, _SWEDISH_SD = 11.36, 6.583


class CoaleMcNeilDistribution:
    """The density ``lam / Gamma(k) exp(-alpha (x - theta) - exp(-lam (x - theta)))``.

    It has the methods of a frozen scipy distribution, and its parameters broadcast.

    Parameters
    ----------
    mean, sd : float or array_like
        The mean and standard deviation of the age at the event, among those who have it.
    shape : float or array_like
        ``k = alpha / lam``.

    Attributes
    ----------
    alpha, lam, theta, shape
        Coale and McNeil's parameters.
    origin, scale
        Coale's a0 and k: the shift and stretch of the Swedish standard that has this mean and sd.

    Examples
    --------
    >>> from ctglm import CoaleMcNeilDistribution
    >>> distribution = CoaleMcNeilDistribution.from_alpha(alpha=0.604 * 0.39, lam=0.39, theta=14.96)
    >>> print(f"{distribution.mean():.3f} {distribution.std():.3f}")
    18.873 4.863
    """

    def __init__(self, mean: ArrayLike, sd: ArrayLike, shape: ArrayLike = STANDARD_SHAPE) -> None:
        self._mean, self._sd = np.asarray(mean, dtype=float)[()], positive("sd", sd)
        self.shape = positive("shape", shape)
        self.lam = np.sqrt(special.polygamma(1, self.shape)) / self._sd
        self.alpha = self.shape * self.lam
        self.theta = self._mean + special.digamma(self.shape) / self.lam
        self.scale = self._sd / _SWEDISH_SD
        self.origin = self._mean - _SWEDISH_MEAN * self.scale

    @classmethod
    def from_alpha(
        cls, alpha: ArrayLike, lam: ArrayLike, theta: ArrayLike
    ) -> "CoaleMcNeilDistribution":
        """Make the distribution from Coale and McNeil's alpha, lambda and theta."""
        lam = positive("lam", lam)
        k = positive("alpha", alpha) / lam
        return cls(
            np.asarray(theta) - special.digamma(k) / lam, np.sqrt(special.polygamma(1, k)) / lam, k
        )

    @classmethod
    def from_origin(cls, origin: ArrayLike, scale: ArrayLike) -> "CoaleMcNeilDistribution":
        """Make the distribution, with the standard shape, from Coale's origin and scale."""
        scale = positive("scale", scale)
        return cls(np.asarray(origin) + _SWEDISH_MEAN * scale, _SWEDISH_SD * scale)

    def _z(self, x: ArrayLike) -> Array:
        return self.lam * (np.asarray(x, dtype=float) - self.theta)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log density."""
        return log_gamma.log_pdf(self._z(x), self.shape) + np.log(self.lam)

    def logcdf(self, x: ArrayLike) -> Array:
        """Return the log of the distribution function."""
        return log_gamma.log_cdf(self._z(x), self.shape)[()]

    def logsf(self, x: ArrayLike) -> Array:
        """Return the log of the survival function."""
        return log_gamma.log_sf(self._z(x), self.shape)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Return the distribution function."""
        return np.exp(self.logcdf(x))

    def sf(self, x: ArrayLike) -> Array:
        """Return the survival function."""
        return np.exp(self.logsf(x))

    def ppf(self, q: ArrayLike) -> Array:
        """Return quantiles."""
        return self.theta - stats.loggamma.isf(q, self.shape) / self.lam

    def isf(self, q: ArrayLike) -> Array:
        """Return the inverse of the survival function."""
        return self.theta - stats.loggamma.ppf(q, self.shape) / self.lam

    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]:
        """Return the central interval that holds this share."""
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> Array:
        """Draw ages at random."""
        size = np.shape(self.theta) if size is None else size
        draws = stats.loggamma.rvs(self.shape, size=size, random_state=random_state)
        return self.theta - draws / self.lam

    def mean(self) -> Array:
        """Return the mean."""
        return self._mean

    def median(self) -> Array:
        """Return the median."""
        return self.ppf(0.5)

    def std(self) -> Array:
        """Return the standard deviation."""
        return self._sd

    def var(self) -> Array:
        """Return the variance."""
        return self._sd**2

    def stats(self, moments: str = "mv") -> Array | tuple[Array, ...]:
        """Return any of the mean, variance, skewness and excess kurtosis, named by ``"mvsk"``."""
        second, third, fourth = (special.polygamma(order, self.shape) for order in (1, 2, 3))
        every = {
            "m": self._mean,
            "v": self.var(),
            "s": -third / second**1.5,
            "k": fourth / second**2,
        }
        requested = {choose("moment", letter, every) for letter in moments}
        values = tuple(value for letter, value in every.items() if letter in requested)
        return values[0] if len(values) == 1 else values

    def __repr__(self) -> str:
        mean, sd, shape = (np.round(x, 4) for x in (self._mean, self._sd, self.shape))
        return f"CoaleMcNeilDistribution(mean={mean}, sd={sd}, shape={shape})"
