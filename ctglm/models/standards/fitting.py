"""Estimating the standards n and v from tables of many populations."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime_cs

from ctglm.core.ages import age_bounds, age_edges
from ctglm.core.checks import choose, column, numbers, positive, refuse
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array, Table
from ctglm.models.standards.curves import ControlCurve, Curves, NaturalCurve
from ctglm.models.standards.population_table import PopulationTable, relative_error
from ctglm.models.standards.quadrature import nodes_over
from ctglm.models.standards.standard import SUMARNO_N, SUMARNO_V, Standard

_CURVES: dict[str, tuple[type[NaturalCurve | ControlCurve], tuple[float, ...], str]] = {
    "n": (NaturalCurve, SUMARNO_N, "abcd"),
    "v": (ControlCurve, SUMARNO_V, "pqr"),
}


@dataclass(frozen=True, repr=False)
class StandardFit:
    """An estimated standard.

    Attributes
    ----------
    standard : Standard
        What to pass to the models as ``standard=``.
    params, bse : Series
        The curve's parameters, or the value in each age group, and their standard errors. A value
        that was held fixed has the error 0.
    populations : DataFrame or None
        Each population's ``M``, and ``m`` where it has one, with errors where they are estimated.
    relative_error : float
        The summed absolute errors over the summed absolute values, as a fraction.
    df : int
        Cells minus free parameters.
    deviance, pearson_chi2, raftery_bic : float
        The fit to the births; NaN for a curve through tabulated values. The errors of Poisson
        fits grow by the square root of ``pearson_chi2 / df`` if births are overdispersed.
    """

    standard: Standard
    params: pd.Series
    bse: pd.Series
    populations: pd.DataFrame | None
    relative_error: float
    df: int
    deviance: float = np.nan
    pearson_chi2: float = np.nan
    raftery_bic: float = np.nan

    def __repr__(self) -> str:
        tables = [pd.DataFrame({"estimate": self.params, "se": self.bse}), self.populations]
        lines = [table.round(5).to_string() for table in tables if table is not None]
        fit = f"Relative error {self.relative_error:.2%}"
        if not np.isnan(self.deviance):
            fit += f"; deviance {self.deviance:.2f}, Pearson {self.pearson_chi2:.2f}, {self.df} df"
        return "\n\n".join([f"Standard {self.standard.name!r}", *lines, fit])


def _curve_means(which: str, start: Array, end: Array) -> Callable[[Array], Array]:
    """Return the function from a curve's parameters to its means over age groups."""
    ages, weights, first = nodes_over(start, end, np.arange(0, 101), 4)
    return lambda params: np.add.reduceat(
        (weights * _CURVES[which][0](tuple(params))(ages)).sum(axis=0), first
    )


def _curve_standard(which: str, params: Array, other: Standard, scale: float | None) -> Standard:
    curve = _CURVES[which][0](tuple(params))
    n, v = (curve, other.curves.control) if which == "n" else (other.curves.natural, curve)
    ages = max(12, other.ages[0]), min(50, other.ages[1])
    edges = np.union1d(age_edges(ages, 1), other.curves.edges.clip(*ages))
    return Standard(f"estimated {which} curve", ages, scale, Curves(n, v, edges))


def fit_natural_standard(
    table: Table,
    *,
    form: str = "curve",
    reference: Hashable = None,
    reference_M: float = 1,
    control: str | Standard = "sumarno",
    population: str = "population",
    age: str | None = None,
    width: float | None = None,
) -> StandardFit:
    """Estimate n by Poisson likelihood, from populations that do not control their fertility.

    Parameters
    ----------
    table : Dataset or DataFrame
        ``births`` and ``exposure`` by population and age group.
    form : {"curve", "free"}
        Sumarno's curve ``a exp(-((y - b) / c)^4 - d y)`` averaged over each group, or one value
        for each group.
    reference : label, optional
        The population whose M is fixed. The default is the first.
    reference_M : float
        The value it is fixed at.
    control : str or Standard
        Where the resulting standard takes its v from.
    population : str
        The dimension or column of populations.
    age, width
        As in `CoaleTrussellPoisson.from_formula`.

    Returns
    -------
    StandardFit
    """
    cells, other = PopulationTable.read(table, population, age, width), Standard.named(control)
    held = (
        0
        if reference is None
        else list(cells.names).index(choose("reference", reference, cells.names))
    )
    pooled = cells.births.sum(axis=0) / cells.exposure.sum(axis=0)
    level = positive("reference_M", reference_M)
    M = cells.births.sum(axis=1) / (cells.exposure @ pooled)
    M, pooled = M * level / M[held], pooled * M[held] / level
    means: Callable[[Array], Array] = np.asarray
    if choose("form", form, ("curve", "free")) == "curve":
        means, names = _curve_means("n", cells.start, cells.end), list("abcd")
        shape = np.array(SUMARNO_N)
        shape[0] *= pooled.sum() / means(shape).sum()
    else:
        cells.need_births_at_each_age()
        shape, names = pooled, cells.labels
    k, (n_populations, n_groups) = len(shape), cells.births.shape

    def model(params: Array) -> tuple[Array, Array]:
        jacobian = np.zeros((n_populations, n_groups, len(params)))
        jacobian[:, :, :k] = approx_fprime_cs(params[:k], lambda x: np.log(means(x))).reshape(
            n_groups, k
        )
        jacobian[:, :, k:] = np.eye(n_populations)[:, None]
        return params[k:, None] + np.log(means(params[:k])), jacobian

    start = np.append(shape, np.log(M))
    params, se, statistics = cells.fit(model, start, np.arange(len(start)) != k + held)
    if form == "curve":
        standard = _curve_standard("n", params[:k], other, None)
    else:
        standard = cells.step_standard(
            params[:k], other.means(cells.start, cells.end)[1], "estimated n"
        )
    levels = pd.DataFrame(
        {"M": np.exp(params[k:]), "M_se": np.exp(params[k:]) * se[k:]}, cells.names
    )
    return StandardFit(
        standard, pd.Series(params[:k], names), pd.Series(se[:k], names), levels, **statistics
    )


def fit_control_standard(
    table: Table,
    *,
    natural: str | Standard = "xie",
    anchor: tuple[float, float] | None = None,
    population: str = "population",
    age: str | None = None,
    width: float | None = None,
) -> StandardFit:
    """Estimate v together with every population's M and m, as Xie and Pimentel (1992) do.

    Parameters
    ----------
    table : Dataset or DataFrame
        ``births`` and ``exposure`` by population and age group.
    natural : str or Standard
        Where n is taken from, averaged over each group.
    anchor : tuple, optional
        The start of an age group and its value of v, which sets the scale of m; v is 0 in the
        first group. The default is the lowest v of ``natural``: (40, -1.671) for ``"xie"``.
    population, age, width
        As in `fit_natural_standard`.

    Returns
    -------
    StandardFit
    """
    cells, other = PopulationTable.read(table, population, age, width), Standard.named(natural)
    cells.need_births_at_each_age()
    (n, v), (n_populations, k) = other.means(cells.start, cells.end), cells.births.shape
    place, value = anchor or (cells.start[v.argmin()], v.min())
    held = list(cells.start).index(choose("anchor age", place, cells.start[1:]))
    if not value < 0:
        raise ValueError(f"The anchor's v must be negative, not {value!r}.")
    v = (v - v[0]) * value / (v[held] - v[0]) if v[held] < v[0] else value * np.arange(k) / held
    m = np.full(n_populations, 0.5)
    log_M = np.log(cells.births.sum(axis=1) / (cells.exposure @ (n * np.exp(0.5 * v))))

    def model(params: Array) -> tuple[Array, Array]:
        v, log_M, m = np.split(params, [k, k + n_populations])
        indicator = np.eye(n_populations)[:, None] * np.ones((k, 1))
        jacobian = np.concatenate(
            [m[:, None, None] * np.eye(k), indicator, indicator * v[:, None]], axis=2
        )
        return log_M[:, None] + np.log(n) + np.outer(m, v), jacobian

    start = np.concatenate([v, log_M, m])
    params, se, statistics = cells.fit(model, start, ~np.isin(np.arange(len(start)), (0, held)))
    (v, log_M, m), (v_se, log_se, m_se) = (
        np.split(x, [k, k + n_populations]) for x in (params, se)
    )
    levels = pd.DataFrame(
        {"M": np.exp(log_M), "M_se": np.exp(log_M) * log_se, "m": m, "m_se": m_se}, cells.names
    )
    standard = cells.step_standard(n, v, "estimated v", other.hutterite_M)
    return StandardFit(
        standard, pd.Series(v, cells.labels), pd.Series(v_se, cells.labels), levels, **statistics
    )


def fit_mean_standard(
    natural: Table,
    controlled: Table | None = None,
    *,
    population: str = "population",
    age: str | None = None,
    width: float | None = None,
) -> StandardFit:
    """Estimate n and v as plain means over populations, as Coale and Trussell (1974) do.

    n is the mean rate of the natural-fertility populations. v is the mean of ``log(rate / (M n))``
    over the controlling ones, with each M taken from the first age group.

    Parameters
    ----------
    natural, controlled : Dataset or DataFrame
        ``births`` and ``exposure`` by population, on the same age groups. Without ``controlled``,
        v is Coale and Trussell's.
    population, age, width
        As in `fit_natural_standard`.

    Returns
    -------
    StandardFit
        Its errors come from the spread between populations. Its populations and fit statistics
        are those of ``controlled`` if that is given.
    """

    def read(table: Table) -> tuple[PopulationTable, Array]:
        cells = PopulationTable.read(table, population, age, width)
        refuse(cells.exposure == 0, "There is no exposure", "Means need every cell.", noun="cell")
        if len(cells.names) < 2:
            raise ValueError("A mean over populations needs at least two of them.")
        return cells, cells.births / cells.exposure

    def error(values: Array) -> Array:
        return np.asarray(values.std(axis=0, ddof=1) / np.sqrt(len(values)))

    cells, rates = read(natural)
    n, names = rates.mean(axis=0), [f"n:{label}" for label in cells.labels]
    params, se = n, error(rates)
    if controlled is None:
        v = Standard.named("coale_trussell").means(cells.start, cells.end)[1]
        levels = {"M": rates.sum(axis=1) / n.sum()}
        fitted, free = np.outer(levels["M"], n), len(n) + len(rates) - 1
    else:
        start, shape_error = cells.start, error(rates / n - rates[:, :1] / n[0])
        cells, rates = read(controlled)
        if not np.array_equal(start, cells.start):
            raise ValueError("The two tables must have the same age groups.")
        refuse(
            rates == 0,
            "The rate is 0, which has no logarithm,",
            "Use fit_control_standard.",
            noun="cell",
        )
        M = rates[:, 0] / n[0]
        departures = np.log(rates / np.outer(M, n))
        v = departures.mean(axis=0)
        levels = {"M": M, "m": departures @ v / (v @ v)}
        fitted, free = np.outer(M, n) * np.exp(np.outer(levels["m"], v)), len(n) - 2 + 2 * len(M)
        params, se = np.append(n, v), np.append(se, np.hypot(error(departures), shape_error))
        names += [f"v:{label}" for label in cells.labels]
    standard = cells.step_standard(n, v, "estimated means")
    table = pd.DataFrame(levels, cells.names)
    return StandardFit(
        standard,
        pd.Series(params, names),
        pd.Series(se, names),
        table,
        **cells.statistics(fitted, free),
    )


def nonlinear_least_squares(
    residuals: Callable[[Array], Array], start: Sequence[float]
) -> optimize.OptimizeResult:
    """Minimise a sum of squares to full precision, with derivatives by the complex step."""
    with np.errstate(all="ignore"):
        return optimize.least_squares(
            residuals, start, "cs", x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=1e-14
        )


def fit_standard_curve(
    table: pd.DataFrame,
    which: str,
    *,
    other: str | Standard = "sumarno",
    age: str | None = None,
    width: float | None = None,
) -> StandardFit:
    """Fit one of Sumarno's curves to a tabulated standard, by least squares.

    Parameters
    ----------
    table : DataFrame
        Ages, and a column ``n`` or ``v``. The curve is averaged over each row's ages.
    which : {"n", "v"}
        The curve: n has the parameters a, b, c and d, and v has p, q and r.
    other : str or Standard
        Where the resulting standard takes its other curve from.
    age, width
        As in `CoaleTrussellPoisson.from_formula`.

    Returns
    -------
    StandardFit
    """
    _, start, names = _CURVES[choose("curve", which, _CURVES)]
    bounds, values = age_bounds(table, age, width), numbers(column(table, which))
    refuse(~np.isfinite(values + bounds[1]), f"Age or {which} is missing", "Fill it in.")
    impossible = (values < 0) | (values > 2) if which == "n" else values > 0.1
    refuse(
        impossible,
        f"Column {which!r} is out of range",
        "n is per woman-year, and v is negative.",
        values,
    )
    if (df := len(values) - len(start)) < 1:
        raise ValueError(f"The curve has {len(start)} parameters, and needs more ages than that.")
    means, base = _curve_means(which, *bounds), Standard.named(other)
    solution = nonlinear_least_squares(lambda x: means(x) - values, start)
    if not solution.success:
        warn(Message("convergence.curve"))
    se = np.sqrt(
        (np.linalg.pinv(solution.jac) ** 2).sum(axis=1) * (solution.fun @ solution.fun) / df
    )
    standard = _curve_standard(which, solution.x, base, base.hutterite_M if which == "v" else None)
    params, errors = (pd.Series(x, list(names)) for x in (solution.x, se))
    return StandardFit(
        standard, params, errors, None, relative_error(values + solution.fun, values), df
    )
