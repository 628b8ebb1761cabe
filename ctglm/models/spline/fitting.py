"""Fitting the quadratic spline by least squares, to one population or many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.ages import read_ages
from ctglm.core.checks import as_list, choose, listing, refuse
from ctglm.core.groups import members
from ctglm.core.messages import Message, warn
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, Axes, Labelled
from ctglm.models.engine.newton import maximise
from ctglm.models.spline.curve import AVERAGES, QuadraticSpline, shape_means
from ctglm.models.spline.simplex import minimise
from ctglm.models.standards.population_table import relative_error
from ctglm.presentation.figures import fitted
from ctglm.presentation.style import Style, styled

_NAMES = ("R", "alpha", "P", "H")
_YOUNGEST, _OLDEST, _CLOSEST = 0.0, 70.0, 0.05
_STARTS = 8


@dataclass(frozen=True)
class _Problem:
    """Rates over (populations, ages), and what is held while they are fitted."""

    rates: Array
    start: Array
    end: Array
    average: str
    fixed: Mapping[str, float]

    def residuals(self, ages: Array, rates: Array) -> tuple[Array, Array]:
        """Return the best R for each (alpha, P, H), and the residuals; NaN if out of order."""
        alpha, P, H = np.moveaxis(ages, -1, 0)
        valid = (
            (alpha >= _YOUNGEST) & (P - alpha >= _CLOSEST) & (H - P >= _CLOSEST) & (H <= _OLDEST)
        )
        safe = np.moveaxis(np.where(valid[..., None], ages, [15, 25, 35]), -1, 0)
        shape = shape_means(safe[0], safe[1], safe[2], self.start, self.end, self.average)
        R = (shape * rates).sum(axis=-1) / np.maximum((shape**2).sum(axis=-1), 1e-300)
        R = np.where(valid, self.fixed.get("R", R), np.nan)
        return R, R[..., None] * shape - rates

    def starts(self) -> Array:
        """Return the best points of a grid, each from a different region, for each population."""
        spans = {
            "alpha": np.arange(2, 30, 0.75),
            "P": np.arange(14, 42, 0.75),
            "H": np.arange(18, 54, 0.75),
        }
        axes = [[self.fixed[name]] if name in self.fixed else span for name, span in spans.items()]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        grid = grid[(np.diff(grid, axis=1) >= _CLOSEST).all(axis=1)]
        if not len(grid):
            raise ValueError(
                f"The spline needs alpha < P < H, which fixed={dict(self.fixed)} rules out. "
                "Change the fixed ages."
            )
        shape = shape_means(grid[:, 0], grid[:, 1], grid[:, 2], self.start, self.end, self.average)
        size = np.maximum((shape**2).sum(axis=1), 1e-300)
        # The end of the curve follows three rules, which meet in creases with minima between.
        ends = (4 * grid[:, 2] - 3 * grid[:, 1] > 50) * 1 + (4 * grid[:, 2] - grid[:, 1] > 150)
        region = pd.factorize(grid[:, 0] // 3 * 1000 + grid[:, 1] // 3 * 10 + ends)[0]
        best, errors = [], []
        for at in members(region, region.max() + 1):
            overlap = self.rates @ shape[at].T
            R = self.fixed.get("R", overlap / size[at])
            error = R**2 * size[at] - 2 * R * overlap
            best.append(at[error.argmin(axis=1)])
            errors.append(error.min(axis=1))
        order = np.argsort(errors, axis=0)[:_STARTS]
        return grid[np.take_along_axis(np.array(best), order, axis=0).T]

    def solve(self) -> Array:
        """Return R, alpha, P and H for each population."""
        starts, free = self.starts(), np.array([name not in self.fixed for name in _NAMES[1:]])
        n, tries, _ = starts.shape
        rates = np.repeat(self.rates, tries, axis=0)
        unit = 1e-3 * rates.max(axis=1, keepdims=True)

        steps = 1e-6 * np.vstack([np.zeros(3), np.eye(3)])[:, None]
        latest, errors = np.full((len(rates), 3), np.nan), np.zeros((4, *rates.shape))

        def objective(ages: Array) -> tuple[Array, Array, Array]:
            # Most starts settle early, so work only on those that moved.
            moved = (ages != latest).any(axis=1)
            errors[:, moved] = self.residuals(ages[moved] + steps, rates[moved])[1] / unit[moved]
            latest[moved] = ages[moved]
            slope = np.moveaxis((errors[1:] - errors[0]) / 1e-6, 0, 1)
            gradient = np.einsum("bka,ba->bk", slope, errors[0])
            return -(errors[0] ** 2).sum(axis=1) / 2, -gradient, -slope @ slope.transpose(0, 2, 1)

        solution = maximise(
            objective, starts.reshape(-1, 3), free=np.tile(free, (n * tries, 1)), maxiter=40
        )
        values, ages = solution.value.reshape(n, tries), solution.params.reshape(n, tries, 3)
        settled = solution.converged.reshape(n, tries)
        best = ages[np.arange(n), values.argmax(axis=1)]
        # Newton steps stall on a crease or a bound, where a simplex does not.
        if len(
            stalled := np.flatnonzero(free.any() & ~settled[np.arange(n), values.argmax(axis=1)])
        ):
            best[np.ix_(stalled, free)] = self._polish(best[stalled], free, self.rates[stalled])
        return np.column_stack([self.residuals(best, self.rates)[0], best])

    def _polish(self, ages: Array, free: Array, rates: Array) -> Array:
        def error(points: Array, which: Array) -> Array:
            trial = np.repeat(ages[which, None], points.shape[1], axis=1)
            trial[..., free] = points
            squares = (self.residuals(trial, rates[which, None])[1] ** 2).sum(axis=-1)
            return np.asarray(np.nan_to_num(squares, nan=np.inf))

        # A simplex can flatten against a crease, so start once more from where it ends.
        return minimise(error, minimise(error, ages[:, free]))


class SplineFit:
    """The result of `fit_quadratic_spline`.

    For one population, the attributes are numbers and Series. For several, they are Series and
    DataFrames, with one row for each population.

    Attributes
    ----------
    params : Series or DataFrame
        The peak rate ``R``, and the ages ``alpha``, ``P`` and ``H`` of `QuadraticSpline`.
    fitted : Series or DataFrame
        The spline's mean rate in each observed age group.
    sse : float or Series
        The sum of the squared errors, with rates in births per woman-year.
    relative_error : float or Series
        The sum of the absolute errors, divided by the sum of the observed rates.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("bps_asfr")
    >>> fit = ctglm.fit_quadratic_spline(table["asfr"], table["age_start"])
    >>> fit.params[["alpha", "P", "H"]].round(1).to_dict()
    {'alpha': 12.7, 'P': 27.0, 'H': 36.0}
    """

    def __init__(self, problem: _Problem, index: pd.Index | None, usable: Array) -> None:
        self._problem, self._index, self._usable = problem, index, usable
        params = problem.solve()
        self._spline = QuadraticSpline(np.minimum(params[:, 0], 1), *params[:, 1:].T)
        self._spline.R = params[:, 0]
        means = self._spline.rate(problem.start, problem.end, average=problem.average)
        self.params = self._labelled(params, list(_NAMES))
        self.fitted = self._labelled(means, pd.Index(problem.start, name="age"))
        self.sse = self._labelled(((means - problem.rates) ** 2).sum(axis=1))
        errors = [relative_error(*pair) for pair in zip(means, problem.rates, strict=True)]
        self.relative_error = self._labelled(np.array(errors))

    def _labelled(
        self, values: Array, columns: Sequence[str] | pd.Index | None = None
    ) -> float | pd.Series | pd.DataFrame:
        if self._index is None:
            return float(values[0]) if values.ndim == 1 else pd.Series(values[0], index=columns)
        full = np.full((len(self._index), *values.shape[1:]), np.nan)
        full[self._usable] = values
        return (
            pd.Series(full, self._index)
            if values.ndim == 1
            else pd.DataFrame(full, self._index, columns)
        )

    def rate(self, lo: ArrayLike, hi: ArrayLike | None = None) -> float | pd.Series | pd.DataFrame:
        """Return the fitted mean rate over a range of ages, or the rate at exact ages.

        The curve is averaged in the same way as in the fit.

        Parameters
        ----------
        lo : float or array_like
            The age at which each range starts, or the exact ages.
        hi : float or array_like, optional
            The age at which each range ends: ``rate(10, 15)`` covers ages 10 to 14. Leave it out
            for exact ages.

        Returns
        -------
        float, Series or DataFrame
            Births per woman-year. It is a number for one population and one range, a Series for
            several of either, and a DataFrame for several of both.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("bps_asfr")
        >>> fit = ctglm.fit_quadratic_spline(table["asfr"], table["age_start"])
        >>> round(1000 * fit.rate(10, 15), 1)  # per 1,000 girls aged 10-14
        0.9
        """
        rates = self._spline.rate(lo, hi, average=self._problem.average)
        return self._labelled(
            rates, pd.Index(np.broadcast_to(lo, rates.shape[1:]).ravel(), name="age")
        )

    def alpha_profile(
        self, alphas: ArrayLike | None = None, ages: tuple[float, float] = (10, 15)
    ) -> pd.DataFrame:
        """Show how much the rate at young ages depends on the age at which fertility starts.

        The spline is fitted again with alpha held at each of several values. If they all fit well
        but give very different rates, the data say little about that rate.

        Parameters
        ----------
        alphas : array_like, optional
            The values of alpha to try. The default is every half year from 11 to 15.
        ages : tuple of float, default (10, 15)
            The ages of the rate: ``(10, 15)`` means 10 to 14.

        Returns
        -------
        DataFrame
            The columns ``rate``, ``sse`` and ``relative_error``. There is a row for each ``alpha``,
            and for each population if there are several.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("bps_asfr")
        >>> fit = ctglm.fit_quadratic_spline(table["asfr"], table["age_start"])
        >>> (1000 * fit.alpha_profile([12, 14])["rate"]).round(1).tolist()
        [1.6, 0.1]
        """
        rows = {}
        for alpha in np.arange(11, 15.1, 0.5) if alphas is None else np.atleast_1d(alphas):
            held = replace(self._problem, fixed={**self._problem.fixed, "alpha": alpha})
            fit = SplineFit(held, self._index, self._usable)
            values = {"rate": fit.rate(*ages), "sse": fit.sse, "relative_error": fit.relative_error}
            rows[alpha] = pd.DataFrame(values, index=[0] if self._index is None else self._index)
        table = pd.concat(rows, names=["alpha"])
        return table.droplevel(1) if self._index is None else table

    def plot(self, *, ax: Axes | None = None, language: str | None = None) -> Axes:
        """Draw the observed rates and the fitted spline of each population.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. They hold at most eight populations. By default a new figure is
            made, and more than four populations get a small panel each.
        language : {"en", "id"}, optional
            English, or Indonesian with decimal commas. The default is English.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, or the first panel if there are several. Save the figure with
            ``ax.figure.savefig("fit.png")``.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("bps_asfr")
        >>> fit = ctglm.fit_quadratic_spline(table["asfr"], table["age_start"])
        >>> ax = fit.plot()
        >>> ax.get_xlabel()
        'Age'
        """
        problem, age = self._problem, np.linspace(8, 52, 441)
        names = None if self._index is None else self._index[self._usable]
        middles = (problem.start + problem.end) / 2
        with styled(Style.of(language)):
            return fitted.splines(age, self._spline.rate(age), middles, problem.rates, names, ax)

    def __repr__(self) -> str:
        table = pd.DataFrame(self.params).T if self._index is None else pd.DataFrame(self.params)
        return f"Quadratic spline\n{table.assign(relative_error=self.relative_error).round(5)}"


def _read(rates: Labelled, ages: ArrayLike | None) -> tuple[Array, pd.Series, pd.Index | None]:
    """Return rates over (population, age), the ages, and the populations if there are several."""
    index = None
    if isinstance(rates, xr.DataArray):
        if ages is None or "age_end" in rates.coords:
            cells = xr.Dataset({"births": rates.isel({d: 0 for d in rates.dims if d != "age"})})
            bounds = as_frame(cells)
            ages = pd.IntervalIndex.from_arrays(bounds["age_start"], bounds["age_end"], "left")
        others = [dim for dim in rates.dims if dim != "age"]
        if others:
            index = rates.isel(age=0).transpose(*others).to_series().index
        rates = rates.transpose(*others, "age").to_numpy().reshape(-1, rates.sizes["age"])
    elif np.ndim(rates) == 2:
        index = (
            rates.index if isinstance(rates, pd.DataFrame) else pd.RangeIndex(np.shape(rates)[0])
        )
    values, labels = np.array(rates, dtype=float, ndmin=2), pd.Series(as_list(ages), name="ages")
    if values.ndim > 2 or len(labels) != values.shape[1]:
        raise ValueError("Give ages, one for each rate, or for each column of a table of rates.")
    return values, labels, index


def fit_quadratic_spline(
    rates: Labelled,
    ages: ArrayLike | None = None,
    *,
    width: float = 5,
    average: str = "exact",
    fixed: Mapping[str, float] | None = None,
) -> SplineFit:
    r"""Fit a smooth curve, Schmertmann's quadratic spline, to age-specific fertility rates.

    The curve gives rates for single years of age, and for ages that were not observed, such as
    10-14.

    Parameters
    ----------
    rates : array_like, DataFrame or DataArray
        Births per woman-year, in each age group. For several populations, give one row for each, or
        a DataArray with the dimension ``age``.
    ages : array_like, optional
        The age at which each group starts, or labels such as ``15-19``. You may leave it out only
        for a DataArray, which has its own ages.
    width : float, default 5
        The years in each age group: 5, 1, or 0 for exact ages.
    average : {"exact", "quarters"}, default "exact"
        How the curve is averaged over a range of ages. ``"exact"`` gives the true mean.
        ``"quarters"`` gives the mean of the curve at every quarter of a year, as BPS (Statistics
        Indonesia) does.
    fixed : dict, optional
        Parameters to hold at known values, such as ``{"alpha": 13.42}``. By default, all four are
        estimated.

    Returns
    -------
    SplineFit
        The parameters, the fitted rates and the errors of the fit.

    Notes
    -----
    The parameters R, alpha, P and H of `QuadraticSpline` minimise the sum of squares

    .. math::

        \sum_g (r_g - \bar f_g)^2,

    where r is the observed rate in age group g, and f is the curve's mean in that group. This sum
    can have several local minima. So a grid of the three ages is searched first, and its best
    points are then refined.

    A rate below the youngest observed age is an extrapolation. Check it with
    `SplineFit.alpha_profile`.

    References
    ----------
    Schmertmann (2003), for the quadratic spline.

    BPS (2023), for its use to estimate fertility at ages 10-14 in Indonesia.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("bps_asfr")
    >>> fit = ctglm.fit_quadratic_spline(table["asfr"], table["age_start"])
    >>> print(f"Fertility is highest at age {fit.params['P']:.1f}.")
    Fertility is highest at age 27.0.
    """
    fixed = {choose("parameter", k, _NAMES): float(v) for k, v in (fixed or {}).items()}
    values, labels, index = _read(rates, ages)
    start, end = read_ages(labels, width)
    order = np.argsort(start)
    remedy = "For single years pass width=1."
    refuse(
        ~(start[order][1:] >= end[order][:-1]),
        f"Age groups of width {width:g} overlap",
        remedy,
        noun="place",
    )
    remedy = "They look like rates per 1,000 women: divide them by 1,000."
    refuse(values > 1, "The rate is above 1 birth per woman", remedy, values, "cell")
    refuse(values < 0, "The rate is negative", "Correct it.", values, "cell")
    if fixed.get("R", 0) > 1:
        raise ValueError("R is a rate per woman. Divide a rate per 1,000 by 1,000.")
    usable = np.isfinite(values).all(axis=1) & ((values > 0).sum(axis=1) >= max(4 - len(fixed), 1))
    if not usable.all():
        if index is None or not usable.any():
            raise ValueError(
                "The spline cannot be fitted with missing rates, or fewer rates above 0 than "
                "there are parameters. Leave out the age groups with missing rates. If too few "
                "rates remain, hold some of the 4 parameters with fixed=."
            )
        lost = index[~usable]
        warn(Message("spline.not_fitted", n=len(lost), populations=listing(lost)))
    fit = SplineFit(
        _Problem(values[usable], start, end, choose("average", average, AVERAGES), fixed),
        index,
        usable,
    )
    if "alpha" not in fixed and (early := np.count_nonzero(fit._spline.alpha < 8)):
        warn(Message("boundary.spline_start", n=early))
    return fit
