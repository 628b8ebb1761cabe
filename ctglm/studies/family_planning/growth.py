"""Exponential and logistic growth of the number of couples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import choose, listing, numbers, refuse
from ctglm.core.tables import as_labelled
from ctglm.core.types import Array, Labelled, Numbers
from ctglm.models.standards.fitting import nonlinear_least_squares

# Plain while a curve is being fitted, and labelled afterwards.
GrowthCurve = Numbers | xr.DataArray


@dataclass(frozen=True)
class Growth:
    """A growth curve for the number of couples, as `fit_growth` returns it.

    If there are several regions, each DataArray has a value for each region.

    Attributes
    ----------
    rate : xarray.DataArray
        The rate of growth per year. For a logistic curve, it is the intrinsic rate: the rate while
        the number is still far below the ceiling.
    ceiling : xarray.DataArray
        The number that a logistic curve approaches. It is infinite for exponential growth.
    base : xarray.DataArray
        The fitted number of couples in ``base_year``.
    base_year : float
        The first year that was used in the fit.

    Examples
    --------
    >>> import ctglm
    >>> couples = ctglm.datasets.load("west_java_couples").set_index("year")["couples"].dropna()
    >>> growth = ctglm.fit_growth(couples, "logistic")
    >>> round(float(growth.ceiling) / 1e6, 1)  # millions of couples
    25.5
    """

    rate: xr.DataArray
    ceiling: xr.DataArray
    base: xr.DataArray
    base_year: float

    def project(self, years: ArrayLike) -> xr.DataArray:
        """Project the number of couples in one or more years.

        Parameters
        ----------
        years : float or array_like
            A calendar year, or a list of years.

        Returns
        -------
        xarray.DataArray
            The number of couples. For a list of years, it has the dimension ``year``.

        Examples
        --------
        >>> import ctglm
        >>> couples = ctglm.datasets.load("west_java_couples").set_index("year")["couples"].dropna()
        >>> projected = ctglm.fit_growth(couples).project([2016, 2020])
        >>> (projected / 1e6).values.round(1).tolist()  # millions of couples
        [25.8, 27.3]
        """
        year = xr.DataArray(years, {"year": np.asarray(years)}, ["year"] * np.ndim(years))
        return _logistic(year - self.base_year, self.base, self.rate, 1 / self.ceiling)

    def yearly_growth(self, years: ArrayLike) -> xr.DataArray:
        """Return the rate at which the curve grows in one or more years.

        For exponential growth, this is always ``rate``. For logistic growth, it is
        ``rate * (1 - couples / ceiling)``, which falls as the curve nears its ceiling.

        Parameters
        ----------
        years : float or array_like
            A calendar year, or a list of years.

        Returns
        -------
        xarray.DataArray
            The growth per year, where 0.014 means 1.4%. For a list of years, it has the dimension
            ``year``.

        Examples
        --------
        >>> import ctglm
        >>> couples = ctglm.datasets.load("west_java_couples").set_index("year")["couples"].dropna()
        >>> growth = ctglm.fit_growth(couples, "logistic")
        >>> growth.yearly_growth([2010, 2016]).values.round(3).tolist()
        [0.026, 0.003]
        """
        return self.rate * (1 - self.project(years) / self.ceiling)


def _logistic(
    time: GrowthCurve, base: GrowthCurve, rate: GrowthCurve, crowding: GrowthCurve
) -> Any:
    return 1 / (crowding + (1 / base - crowding) * np.exp(-rate * time))


def fit_growth(
    couples: Labelled,
    model: str = "exponential",
    *,
    method: str = "points",
    years: Sequence[float] | None = None,
) -> Growth:
    """Fit an exponential or logistic curve to the number of couples of reproductive age.

    Parameters
    ----------
    couples : dict, Series, DataFrame or DataArray
        The number of couples in each year. The years are the keys of a dict, the index of a Series
        or a DataFrame, or the dimension ``year`` of a DataArray. A DataFrame has one column for
        each region.
    model : {"exponential", "logistic"}, default "exponential"
        The kind of curve. A logistic curve grows more slowly as it nears a ceiling.
    method : {"points", "least_squares"}, default "points"
        How to fit the curve. With ``"points"``, an exponential curve passes through the first and
        the last year. A logistic curve passes through the first three years, which must be equally
        spaced. ``"least_squares"`` minimises the squared errors over all the years.
    years : sequence of float, optional
        The years to use. If it is left out, all the years are used.

    Returns
    -------
    Growth
        The fitted curve, with its ``rate`` and ``ceiling``. Its method ``project`` gives the number
        of couples in other years.

    Notes
    -----
    At t years after the first year, the number of couples is::

        exponential:  base * exp(rate * t)
        logistic:     ceiling / (1 + (ceiling / base - 1) * exp(-rate * t))

    References
    ----------
    Azizah, Gunawan and Kurniati. Proyeksi angka kelahiran tercegah berdasarkan laju pertumbuhan
    pasangan usia subur Provinsi Jawa Barat dengan model pertumbuhan logistik.

    Examples
    --------
    >>> import ctglm
    >>> couples = ctglm.datasets.load("west_java_couples").set_index("year")["couples"].dropna()
    >>> round(float(ctglm.fit_growth(couples).rate), 3)
    0.014
    """
    logistic = choose("model", model, ("exponential", "logistic")) == "logistic"
    couples = pd.Series(couples) if isinstance(couples, Mapping) else couples
    table = as_labelled(
        couples.rename_axis("year") if isinstance(couples, pd.Series | pd.DataFrame) else couples
    )
    if "year" not in table.coords or not table.indexes["year"].is_unique:
        raise ValueError("couples must be labelled by year, with each year once.")
    if table["year"].dtype.kind == "M":
        table = table.assign_coords(year=table["year"].dt.year)
    labels = numbers(pd.Series(table["year"].values, name="year"))
    refuse(
        ~((labels > 1700) & (labels < 2300)),
        "The index is not a calendar year",
        "Index the numbers by year, with a column for each region.",
        labels,
        "place",
    )
    table = table.assign_coords(year=labels.astype(int) if not (labels % 1).any() else labels)
    if years is not None:
        table = table.sel(year=[choose("year", year, table["year"].values) for year in years])
    table = table.sortby("year").transpose(..., "year")
    if table.sizes["year"] < 2 + logistic:
        raise ValueError(
            f"{model.capitalize()} growth needs at least {2 + logistic} years. Give the number of "
            "couples for more years."
        )
    if choose("method", method, ("points", "least_squares")) == "points":
        table = table.isel(year=[0, 1, 2] if logistic else [0, -1])
    time = table["year"].to_numpy().astype(float)
    counts = table.to_numpy().reshape(-1, table.sizes["year"])
    refuse(
        ~(counts > 0),
        "The number of couples is missing or not positive",
        "Correct it, or choose other years with years=.",
        noun="value",
    )
    if method == "least_squares":
        params = np.array([_least_squares(time - time[0], row, logistic) for row in counts]).T
    elif logistic:
        params = _three_points(time, counts)
    else:
        params = np.array(
            [
                counts[:, 0],
                np.log(counts[:, 1] / counts[:, 0]) / (time[1] - time[0]),
                0 * counts[:, 0],
            ]
        )
    like = table.isel(year=0, drop=True).rename(None)
    base, rate, crowding = (like.copy(data=values.reshape(like.shape)) for values in params)
    return Growth(rate, 1 / crowding, base, time[0])


def _three_points(time: Array, counts: Array) -> Array:
    if not np.isclose(time[1] - time[0], time[2] - time[1]):
        raise ValueError(
            f"The three years must be equally spaced, but they are {listing(time)}. Choose other "
            "years with years=."
        )
    # The reciprocal of a logistic is a constant plus a geometric series.
    first, second = np.diff(1 / counts, axis=1).T
    remedy = "Choose other years, method='least_squares' or exponential growth."
    problem = "No logistic curve passes through the three points, since they"
    refuse(
        first * second <= 0, f"{problem} do not keep rising or keep falling,", remedy, noun="case"
    )
    shrink = second / first
    with np.errstate(divide="ignore"):
        crowding = 1 / counts[:, 0] + first / (1 - shrink)
    unbounded = (
        ~np.isfinite(crowding) | (crowding * counts[:, 0] < 1e-9) | ((first < 0) & (shrink >= 1))
    )
    refuse(unbounded, f"{problem} show no slowing towards a ceiling,", remedy, noun="case")
    return np.array([counts[:, 0], -np.log(shrink) / (time[1] - time[0]), crowding])


def _least_squares(time: Array, counts: Array, logistic: bool) -> Array:
    """Return the base, rate and reciprocal of the ceiling."""
    y = counts / counts[0]

    def residuals(x: Array) -> Array:
        return np.asarray(_logistic(time, x[0], x[1], x[2] if logistic else 0) - y)

    starts = [[1, np.log(y[-1]) / time[-1]]]
    if logistic:
        # For a given rate, the reciprocal is linear in the other two parameters.
        rates = np.array([0.1, 0.5, 2, 6, -0.5, -2]) / time[-1]
        starts = [[1, rate, np.polyfit(np.exp(-rate * time), 1 / y, 1)[1]] for rate in rates]
    starts = [x for x in starts if np.all(_logistic(time, x[0], x[1], x[-1] * logistic) > 0)]
    solutions = [nonlinear_least_squares(residuals, x) for x in starts or [[1, 0.1, 0.5]]]
    best = min(solutions, key=lambda result: result.cost)
    if not best.success or (
        logistic and (best.x[2] < 1e-6 or best.x[1] * (1 - best.x[0] * best.x[2]) > 0 > best.x[1])
    ):
        raise ValueError("The numbers show no slowing towards a ceiling. Use exponential growth.")
    return np.array([best.x[0] * counts[0], best.x[1], best.x[2] / counts[0] if logistic else 0])
