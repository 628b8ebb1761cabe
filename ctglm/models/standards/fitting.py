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
    """A standard that was estimated from data, with its standard errors and its fit.

    `fit_natural_standard`, `fit_control_standard`, `fit_mean_standard` and `fit_standard_curve`
    return it.

    Attributes
    ----------
    standard : Standard
        The estimated standard. Give it to a model as ``standard=``.
    params : Series
        The parameters of the curve, or the value in each age group.
    bse : Series
        Their standard errors. A value that was held fixed has the error 0. In a Poisson fit whose
        births vary more than Poisson counts, the errors are multiplied by the square root of
        ``pearson_chi2 / df``.
    populations : DataFrame or None
        Each population's ``M``, and its ``m`` if it has one. ``M_se`` and ``m_se`` are there if
        they were estimated. It is None for `fit_standard_curve`.
    relative_error : float
        The sum of the absolute errors, divided by the sum of the absolute observed values.
    df : int
        The degrees of freedom: the number of observed values minus the number of free parameters.
    deviance : float
        The deviance of the births. It is NaN for `fit_standard_curve`, like the next two.
    pearson_chi2 : float
        Pearson's chi-squared statistic of the births.
    raftery_bic : float
        Raftery's BIC, ``deviance - df * log(births)``. Lower is better.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("natural_fertility")
    >>> fit = ctglm.fit_natural_standard(table)
    >>> print(f"The relative error is {fit.relative_error:.0%}.")
    The relative error is 7%.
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
    r"""Estimate natural fertility, n, from populations that do not control their fertility.

    Parameters
    ----------
    table : DataFrame or Dataset
        ``births`` and ``exposure``, by population and age group.
    form : {"curve", "free"}, default "curve"
        ``"curve"`` fits Sumarno's smooth curve. ``"free"`` estimates one value for each age group.
    reference : str or number, optional
        The population whose M is held fixed, which sets the scale of n. The default is the first
        population.
    reference_M : float, default 1
        The value at which that population's M is held.
    control : str or Standard, default "sumarno"
        The standard from which the result takes its v.
    population : str, default "population"
        The column or dimension that names the populations.
    age : str, optional
        The column of ages. It holds labels such as ``20-24``, or numbers. By default, the columns
        ``age_start`` and ``age_end`` are used.
    width : float, optional
        The years that each age covers, if ``age`` holds numbers: 5, 1, or 0 for an exact age.

    Returns
    -------
    StandardFit
        Its ``params`` are the curve's a, b, c and d, or n in each age group. Its ``populations``
        has each population's ``M`` and ``M_se``.

    Notes
    -----
    The births in each population and age group are taken as Poisson counts. Their mean is the
    exposure, times the population's M, times the mean of n in the age group. The estimates maximise
    the likelihood. Sumarno's curve at age y is

    .. math::

        n(y) = a \exp\left(-\left(\frac{y - b}{c}\right)^4 - d y\right).

    References
    ----------
    Sumarno, H. (2003). Bentuk fungsional tingkat fertilitas alami dan tingkat perilaku hentian.
    *JMA* 2.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("natural_fertility")
    >>> ctglm.fit_natural_standard(table, form="free").params.round(2).tolist()
    [0.54, 0.51, 0.46, 0.39, 0.23, 0.05]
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
    r"""Estimate the pattern of fertility control, v, together with each population's M and m.

    Parameters
    ----------
    table : DataFrame or Dataset
        ``births`` and ``exposure``, by population and age group.
    natural : str or Standard, default "xie"
        The standard from which n is taken. It is averaged over each age group.
    anchor : tuple of float, optional
        The age at which one group starts, and the value at which its v is held. This sets the scale
        of m. The default is the lowest v of ``natural``, which is (40, -1.671) for ``"xie"``.
    population : str, default "population"
        The column or dimension that names the populations.
    age : str, optional
        The column of ages. It holds labels such as ``20-24``, or numbers. By default, the columns
        ``age_start`` and ``age_end`` are used.
    width : float, optional
        The years that each age covers, if ``age`` holds numbers: 5, 1, or 0 for an exact age.

    Returns
    -------
    StandardFit
        Its ``params`` are v in each age group. Its ``populations`` has each population's ``M``,
        ``M_se``, ``m`` and ``m_se``.

    Notes
    -----
    The births of population i in age group a are taken as Poisson counts, with the rate

    .. math::

        r_{ia} = M_i \, n_a \, e^{m_i v_a}.

    The estimates maximise the likelihood. Two values of v must be held fixed: v is 0 in the first
    age group, and ``anchor`` gives the other. The populations should be ones that control their
    fertility.

    References
    ----------
    Xie, Y. and Pimentel, E. E. (1992). Age patterns of marital fertility: revising the
    Coale-Trussell method. *Journal of the American Statistical Association* 87, 977-984.

    Examples
    --------
    These synthetic births follow Xie's standard, so the estimate recovers its v.

    >>> import pandas as pd
    >>> import ctglm
    >>> xie = ctglm.Standard.named("xie")
    >>> table = pd.DataFrame(
    ...     [
    ...         (name, age, round(10_000 * float(xie.rate(0.8, m, age))), 10_000)
    ...         for name, m in [("A", 0.5), ("B", 1.0)]
    ...         for age in range(20, 50, 5)
    ...     ],
    ...     columns=["population", "age", "births", "exposure"],
    ... )
    >>> ctglm.fit_control_standard(table, age="age", width=5).params.round(1).tolist()
    [0.0, -0.3, -0.7, -1.2, -1.7, -1.1]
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
    """Estimate n and v as simple means over populations, as Coale and Trussell did.

    Parameters
    ----------
    natural : DataFrame or Dataset
        ``births`` and ``exposure`` by population and age group, for at least two populations that
        do not control their fertility.
    controlled : DataFrame or Dataset, optional
        The same, for populations that do control it. The age groups must be those of ``natural``.
        If you leave it out, v is Coale and Trussell's.
    population : str, default "population"
        The column or dimension that names the populations.
    age : str, optional
        The column of ages. It holds labels such as ``20-24``, or numbers. By default, the columns
        ``age_start`` and ``age_end`` are used.
    width : float, optional
        The years that each age covers, if ``age`` holds numbers: 5, 1, or 0 for an exact age.

    Returns
    -------
    StandardFit
        Its ``params`` are n in each age group, and also v if you gave ``controlled``. Their
        standard errors come from the spread between populations. Its ``populations`` and its
        statistics of fit are for ``controlled`` if you gave it, and for ``natural`` if not.

    Notes
    -----
    In each age group, n is the mean rate of the natural-fertility populations. v is the mean of
    ``log(rate / (M * n))`` over the populations that control their fertility. Each of those has the
    M that fits its first age group exactly.

    References
    ----------
    Coale, A. J. and Trussell, T. J. (1974). *Population Index* 40, 185-258.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("natural_fertility")
    >>> ctglm.fit_mean_standard(table).params.round(2).tolist()
    [0.46, 0.43, 0.39, 0.32, 0.17, 0.02]
    """

    def read(table: Table) -> tuple[PopulationTable, Array]:
        cells = PopulationTable.read(table, population, age, width)
        refuse(
            cells.exposure == 0,
            "There is no exposure",
            "A mean needs exposure for every population in every age group. Leave out the "
            "population or the age group.",
            noun="cell",
        )
        if len(cells.names) < 2:
            raise ValueError(
                "A mean over populations needs at least two of them. Add populations to the table."
            )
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
            raise ValueError(
                "The two tables must have the same age groups. Give natural and controlled the "
                "same ages."
            )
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
    r"""Fit one of Sumarno's smooth curves to a table of n or of v.

    Parameters
    ----------
    table : DataFrame
        The ages, and a column ``n`` or ``v``.
    which : {"n", "v"}
        The curve to fit, which is also the name of the column.
    other : str or Standard, default "sumarno"
        The standard from which the result takes its other curve.
    age : str, optional
        The column of ages. It holds labels such as ``20-24``, or numbers. By default, the columns
        ``age_start`` and ``age_end`` are used.
    width : float, optional
        The years that each age covers, if ``age`` holds numbers: 5, 1, or 0 for an exact age.

    Returns
    -------
    StandardFit
        Its ``params`` are a, b, c and d for n, or p, q and r for v.

    Notes
    -----
    The curve is averaged over each row's ages, and fitted by least squares. At age y, with z = y /
    30, the curves are

    .. math::

        n(y) = a \exp\left(-\left(\frac{y - b}{c}\right)^4 - d y\right), \qquad
        v(y) = -p \, \frac{q}{r} \, z^{q - 1} \exp(-z^q / r).

    References
    ----------
    Sumarno, H. (2003). Bentuk fungsional tingkat fertilitas alami dan tingkat perilaku hentian.
    *JMA* 2.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("single_year_standard")
    >>> ctglm.fit_standard_curve(table, "n", age="age", width=1).params.round(2).to_dict()
    {'a': 0.76, 'b': 28.49, 'c': 15.24, 'd': 0.02}
    """
    _, start, names = _CURVES[choose("curve", which, _CURVES)]
    bounds, values = age_bounds(table, age, width), numbers(column(table, which))
    refuse(~np.isfinite(values + bounds[1]), f"Age or {which} is missing", "Fill it in.")
    impossible = (values < 0) | (values > 2) if which == "n" else values > 0.1
    refuse(
        impossible,
        f"Column {which!r} is out of range",
        "Give n as births per woman-year, from 0 to 2. Give v as 0 or a negative number.",
        values,
    )
    if (df := len(values) - len(start)) < 1:
        raise ValueError(
            f"The curve has {len(start)} parameters, and needs more ages than that. The table has "
            f"{len(values)}. Add more ages."
        )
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
