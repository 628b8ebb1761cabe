"""Schmertmann's (2003) quadratic spline for a fertility schedule."""

import numpy as np
from numpy.typing import ArrayLike

from ctglm.core.checks import choose
from ctglm.core.types import Array

AVERAGES = ("exact", "quarters")


def _coefficients(alpha: Array, P: Array, H: Array) -> tuple[Array, Array, Array]:
    """Return the knots and coefficients (..., 5) of the unit-peak shape, and the last age."""
    beta = np.maximum(np.minimum(50, 4 * H - 3 * P), (4 * H - P) / 3)
    rise = np.minimum(0.75, 0.25 + 0.025 * (P - alpha))
    knots = np.stack([alpha, alpha + rise * (P - alpha), P, (P + H) / 2, (H + beta) / 2], axis=-1)
    # The shape is 1 and flat at P, which fixes the first two.
    # It is 1/2 at H, and 0 and flat at beta, which fixes the rest.
    first = 1 / (rise * (P - alpha) ** 2)
    second = -first / (1 - rise)
    # From P on, those two make 1 + (first + second) (x - P)^2, so the third joins them as `bend`.
    fall, whole, tail = H - P, beta - P, (beta - H) / 2
    middle = whole - fall / 2
    fourth = (whole * (whole - tail) / (2 * fall**2) - 1) / (
        middle * (middle - tail) - whole * (whole - tail) / 4
    )
    bend = -1 / (2 * fall**2) - fourth / 4
    fifth = -(bend * whole + fourth * middle) / tail
    return knots, np.stack([first, second, bend - first - second, fourth, fifth], axis=-1), beta


def shape_means(alpha: Array, P: Array, H: Array, start: Array, end: Array, average: str) -> Array:
    """Return the unit-peak shape's means over (..., intervals); an empty interval is a point."""
    knots, theta, beta = _coefficients(*np.broadcast_arrays(alpha, P, H))

    def powers(age: Array, power: int) -> Array:
        beyond = np.maximum(np.minimum(age, beta[..., None])[..., None] - knots[..., None, :], 0)
        squares = beyond * beyond
        return np.einsum("...ak,...k->...a", squares if power == 2 else squares * beyond, theta)

    def values(age: Array) -> Array:
        return np.where(age < beta[..., None], powers(age, 2), 0)

    if (start == end).all():
        return values(start)
    if choose("average", average, AVERAGES) == "exact":
        return (powers(end, 3) - powers(start, 3)) / (3 * (end - start))
    points = [np.arange(low, high - 1e-9, 0.25) for low, high in zip(start, end, strict=True)]
    sizes = np.array([len(ages) for ages in points])
    return (
        np.add.reduceat(values(np.concatenate(points)), np.cumsum(sizes) - sizes, axis=-1) / sizes
    )


class QuadraticSpline:
    r"""A smooth curve of fertility by age, which is set by its peak rate and three ages.

    To estimate the four parameters from observed rates, use `fit_quadratic_spline`.

    Parameters
    ----------
    R : float or array_like
        The rate at the peak, in births per woman-year.
    alpha : float or array_like
        The age at which fertility starts.
    P : float or array_like
        The age at which fertility has its peak. It must be above ``alpha``.
    H : float or array_like
        The age at which fertility has fallen to half of its peak. It must be above ``P``.

    Notes
    -----
    From age alpha to the last age of childbearing, the rate at age x is

    .. math::

        f(x) = R \sum_{k=0}^{4} \theta_k \max(x - t_k, 0)^2.

    At other ages it is 0. The five knots t, the coefficients theta and the last age all follow from
    alpha, P and H.

    References
    ----------
    Schmertmann (2003), for the quadratic spline.

    Examples
    --------
    >>> from ctglm import QuadraticSpline
    >>> spline = QuadraticSpline(R=0.13056, alpha=13.42, P=26.45, H=36.36)
    >>> print(f"{1000 * spline.rate(10, 15, average='quarters'):.3f}")
    0.272
    """

    def __init__(self, R: ArrayLike, alpha: ArrayLike, P: ArrayLike, H: ArrayLike) -> None:
        self.R, self.alpha, self.P, self.H = (
            np.asarray(x, dtype=float)[()] for x in (R, alpha, P, H)
        )
        if np.any((self.R < 0) | (self.R > 1)):
            raise ValueError("R is a rate per woman, from 0 to 1. Divide rates per 1,000 by 1,000.")
        if np.any((self.alpha >= self.P) | (self.P >= self.H)):
            raise ValueError(
                "The spline needs alpha < P < H. Fertility starts at age alpha, has its peak at "
                "age P, and has fallen to half of the peak at age H."
            )

    def rate(self, lo: ArrayLike, hi: ArrayLike | None = None, *, average: str = "exact") -> Array:
        """Return the mean rate over a range of ages, or the rate at exact ages.

        Parameters
        ----------
        lo : float or array_like
            The age at which each range starts, or the exact ages.
        hi : float or array_like, optional
            The age at which each range ends: ``rate(10, 15)`` covers ages 10 to 14. Leave it out
            for exact ages.
        average : {"exact", "quarters"}, default "exact"
            How the curve is averaged over a range of ages. ``"exact"`` gives the true mean.
            ``"quarters"`` gives the mean of the curve at every quarter of a year, as BPS
            (Statistics Indonesia) does.

        Returns
        -------
        float or ndarray
            Births per woman-year. An array has the dimensions of the parameters, and then those of
            the ages.

        Examples
        --------
        >>> import ctglm
        >>> spline = ctglm.QuadraticSpline(R=0.13, alpha=13, P=26, H=36)
        >>> spline.rate([20, 25], [25, 30]).round(3).tolist()
        [0.104, 0.126]
        """
        bounds = (np.array(x, dtype=float, ndmin=1) for x in (lo, lo if hi is None else hi))
        start, end = np.broadcast_arrays(*bounds)
        if not ((end > start).all() or (end == start).all()):
            raise ValueError(
                "hi must be above lo in every age interval. Leave hi out for exact ages."
            )
        rates = np.asarray(self.R)[..., None] * shape_means(
            self.alpha, self.P, self.H, start, end, average
        )
        return rates if np.ndim(lo) or np.asarray(hi).ndim else rates[..., 0][()]

    def __repr__(self) -> str:
        values = ", ".join(f"{k}={np.round(getattr(self, k), 5)}" for k in ("R", "alpha", "P", "H"))
        return f"QuadraticSpline({values})"
