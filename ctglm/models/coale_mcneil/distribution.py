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
    r"""Coale and McNeil's distribution of the age at first marriage or at first birth.

    It describes only the women who ever have the event. Its methods have the names that scipy's
    distributions use. Give arrays as parameters to describe several populations at once.

    Parameters
    ----------
    mean : float or array_like
        The mean age at the event, in years.
    sd : float or array_like
        The standard deviation of the age at the event, in years.
    shape : float or array_like, default 0.604
        The shape, ``k = alpha / lam``. A smaller shape gives a longer tail of late ages.

    Attributes
    ----------
    alpha : float or ndarray
        Coale and McNeil's alpha. At high ages, it is the yearly rate of the event.
    lam : float or ndarray
        Their lambda, which sets how fast the density rises at young ages.
    theta : float or ndarray
        Their theta, which shifts the distribution along the ages.
    shape : float or ndarray
        The shape, ``alpha / lam``.
    origin : float or ndarray
        Coale's a0: the starting age of his Swedish standard, when it is shifted and stretched to
        have this mean and standard deviation.
    scale : float or ndarray
        Coale's k: how much that standard is stretched.

    Notes
    -----
    The density at age x is

    .. math::

        g(x) = \frac{\lambda}{\Gamma(\alpha / \lambda)}
        \exp\left(-\alpha (x - \theta) - e^{-\lambda (x - \theta)}\right).

    References
    ----------
    Coale and McNeil (1972), for the distribution.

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
        """Make the distribution from Coale and McNeil's alpha, lambda and theta.

        Parameters
        ----------
        alpha : float or array_like
            The yearly rate of the event at high ages. It must be above 0.
        lam : float or array_like
            Lambda, which sets how fast the density rises at young ages. It must be above 0.
        theta : float or array_like
            The age that sets where the distribution lies.

        Returns
        -------
        CoaleMcNeilDistribution
            The distribution, with the shape ``alpha / lam``.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution.from_alpha(alpha=0.24, lam=0.39, theta=15)
        >>> round(float(marriage.mean()), 1)
        18.8
        """
        lam = positive("lam", lam)
        k = positive("alpha", alpha) / lam
        return cls(
            np.asarray(theta) - special.digamma(k) / lam, np.sqrt(special.polygamma(1, k)) / lam, k
        )

    @classmethod
    def from_origin(cls, origin: ArrayLike, scale: ArrayLike) -> "CoaleMcNeilDistribution":
        """Make the distribution from Coale's origin and scale.

        Parameters
        ----------
        origin : float or array_like
            Coale's a0: about the age at which the first events happen.
        scale : float or array_like
            Coale's k: the years that match one year of his Swedish standard. It must be above 0.

        Returns
        -------
        CoaleMcNeilDistribution
            It has the standard shape. Its mean is ``origin + 11.36 * scale``, and its standard
            deviation is ``6.583 * scale``.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution.from_origin(origin=14, scale=0.5)
        >>> round(float(marriage.mean()), 2)
        19.68
        """
        scale = positive("scale", scale)
        return cls(np.asarray(origin) + _SWEDISH_MEAN * scale, _SWEDISH_SD * scale)

    def _z(self, x: ArrayLike) -> Array:
        return self.lam * (np.asarray(x, dtype=float) - self.theta)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the logarithm of the density at exact ages.

        Parameters
        ----------
        x : float or array_like
            Exact ages, in years.

        Returns
        -------
        float or ndarray
            The log of `pdf`. It stays accurate where the density is very small.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> round(float(marriage.logpdf(20)), 3)
        -2.372
        """
        return log_gamma.log_pdf(self._z(x), self.shape) + np.log(self.lam)

    def logcdf(self, x: ArrayLike) -> Array:
        """Return the logarithm of the proportion who have had the event by exact ages.

        Parameters
        ----------
        x : float or array_like
            Exact ages, in years.

        Returns
        -------
        float or ndarray
            The log of `cdf`. It stays accurate at very young ages.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> round(float(marriage.logcdf(20)), 3)
        -0.691
        """
        return log_gamma.log_cdf(self._z(x), self.shape)[()]

    def logsf(self, x: ArrayLike) -> Array:
        """Return the logarithm of the proportion who have not yet had the event at exact ages.

        Parameters
        ----------
        x : float or array_like
            Exact ages, in years.

        Returns
        -------
        float or ndarray
            The log of `sf`. It stays accurate at very high ages.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> round(float(marriage.logsf(20)), 3)
        -0.696
        """
        return log_gamma.log_sf(self._z(x), self.shape)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density at exact ages.

        Parameters
        ----------
        x : float or array_like
            Exact ages, in years.

        Returns
        -------
        float or ndarray
            The proportion of all events that happen per year of age, at each age.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> marriage.pdf([15, 20, 25]).round(3).tolist()
        [0.049, 0.093, 0.039]
        """
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Return the proportion who have had the event by exact ages (the distribution function).

        Parameters
        ----------
        x : float or array_like
            Exact ages, in years.

        Returns
        -------
        float or ndarray
            The proportion, among women who ever have the event.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> marriage.cdf([15, 20, 25]).round(3).tolist()
        [0.053, 0.501, 0.825]
        """
        return np.exp(self.logcdf(x))

    def sf(self, x: ArrayLike) -> Array:
        """Return the proportion who have not yet had the event (the survival function).

        Parameters
        ----------
        x : float or array_like
            Exact ages, in years.

        Returns
        -------
        float or ndarray
            One minus `cdf`.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> marriage.sf([15, 20, 25]).round(3).tolist()
        [0.947, 0.499, 0.175]
        """
        return np.exp(self.logsf(x))

    def ppf(self, q: ArrayLike) -> Array:
        """Return the age by which a given proportion have had the event (a quantile).

        Parameters
        ----------
        q : float or array_like
            Proportions, from 0 to 1.

        Returns
        -------
        float or ndarray
            Exact ages, in years.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> marriage.ppf([0.25, 0.5, 0.75]).round(1).tolist()
        [17.5, 20.0, 23.4]
        """
        return self.theta - stats.loggamma.isf(q, self.shape) / self.lam

    def isf(self, q: ArrayLike) -> Array:
        """Return the age at which a given proportion have not yet had the event.

        Parameters
        ----------
        q : float or array_like
            Proportions, from 0 to 1.

        Returns
        -------
        float or ndarray
            Exact ages, in years. This is the inverse of `sf`.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> round(float(marriage.isf(0.1)), 1)
        27.5
        """
        return self.theta - stats.loggamma.ppf(q, self.shape) / self.lam

    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]:
        """Return the two ages between which a given proportion of the events happen.

        Parameters
        ----------
        confidence : float or array_like
            The proportion, from 0 to 1.

        Returns
        -------
        lower : float or ndarray
            The younger age. Half of the other events happen before it.
        upper : float or ndarray
            The older age. Half of the other events happen after it.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> [round(float(age), 1) for age in marriage.interval(0.9)]
        [14.9, 30.5]
        """
        tail = (1 - np.asarray(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> Array:
        """Draw ages at the event at random.

        Parameters
        ----------
        size : int or tuple of int, optional
            The number of ages, or the shape of their array. By default, one age is drawn for each
            set of parameters.
        random_state : int or numpy.random.Generator, optional
            The seed of the random numbers. Give one to get the same ages every time.

        Returns
        -------
        float or ndarray
            Exact ages, in years.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> round(float(marriage.rvs(10_000, random_state=1).mean()))
        21
        """
        size = np.shape(self.theta) if size is None else size
        draws = stats.loggamma.rvs(self.shape, size=size, random_state=random_state)
        return self.theta - draws / self.lam

    def mean(self) -> Array:
        """Return the mean age at the event.

        Returns
        -------
        float or ndarray
            The mean, in years.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> float(marriage.mean())
        21.0
        """
        return self._mean

    def median(self) -> Array:
        """Return the median age at the event.

        Returns
        -------
        float or ndarray
            The age by which half of the events have happened.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> round(float(marriage.median()), 2)
        19.99
        """
        return self.ppf(0.5)

    def std(self) -> Array:
        """Return the standard deviation of the age at the event.

        Returns
        -------
        float or ndarray
            The standard deviation, in years.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> float(marriage.std())
        5.0
        """
        return self._sd

    def var(self) -> Array:
        """Return the variance of the age at the event.

        Returns
        -------
        float or ndarray
            The square of the standard deviation.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> float(marriage.var())
        25.0
        """
        return self._sd**2

    def stats(self, moments: str = "mv") -> Array | tuple[Array, ...]:
        """Return the mean, variance, skewness or excess kurtosis.

        Parameters
        ----------
        moments : str, default "mv"
            One letter for each value that you want: ``m`` for the mean, ``v`` for the variance,
            ``s`` for the skewness and ``k`` for the excess kurtosis.

        Returns
        -------
        float, ndarray or tuple
            One value for one letter. For several letters, a tuple in the order m, v, s, k.

        Examples
        --------
        >>> import ctglm
        >>> marriage = ctglm.CoaleMcNeilDistribution(mean=21, sd=5)
        >>> [round(float(value), 3) for value in marriage.stats("mvsk")]
        [21.0, 25.0, 1.433, 3.57]
        """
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
