"""The same formula under discrete and continuous standards, and by three estimators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import as_list, choose, column
from ctglm.core.groups import distinct
from ctglm.core.messages import Message, held_warnings, warn
from ctglm.core.rows import Rows
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, Axes, Names, NewData, Options, Subset, Table
from ctglm.models.coale_trussell.diagnostics.age_cells import is_grouped
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.coale_trussell.model import CoaleTrussell, CoaleTrussellNB, CoaleTrussellPoisson
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.coale_trussell.spec import RateOptions, prepare
from ctglm.models.formulas.syntax import caller_scope
from ctglm.models.standards.standard import Standard
from ctglm.presentation.figures import comparisons
from ctglm.presentation.figures.labels import pattern_labels
from ctglm.presentation.style import Style, styled

_METHODS = ("least_squares", "poisson", "nb")
_STATISTICS = ["deviance", "pearson_chi2", "df", "deviance_pvalue", "pearson_pvalue"]
_LEVELS = ["M", "M_se", "M_lower", "M_upper"]


@dataclass(frozen=True, repr=False)
class DesignComparison:
    """The fits of one formula under several standards and methods, from `compare_designs`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each group, standard, method and combination of covariates. ``M`` and its errors
        are on a common scale, where the Hutterites have M = 1. ``M_own_scale`` is on the scale of
        the row's own standard. The table also has ``m``, ``tmfr``, the overdispersion ``alpha``,
        and statistics of fit such as ``deviance`` and ``aic``. ``note`` holds any warning.
    coefficients : pandas.DataFrame
        The estimates and standard errors of each fit, on the scale of its own standard.

    Examples
    --------
    >>> import ctglm
    >>> comparison = ctglm.compare_designs(
    ...     "births ~ 1",
    ...     ctglm.datasets.load("brostrom"),
    ...     standards=["coale_trussell", "sumarno"],
    ...     methods=["poisson"],
    ... )
    >>> print(comparison.table[["standard", "M", "m", "deviance"]].round(2))
             standard     M     m  deviance
    0  coale_trussell  0.79  0.36      1.15
    1         sumarno  0.83  0.38      4.68
    """

    table: pd.DataFrame
    coefficients: pd.DataFrame
    _by: list[str]
    _covariates: list[str]
    _episodes: bool = False

    def _wide(
        self, table: pd.DataFrame, rows: list[str], columns: list[str], values: list[str]
    ) -> pd.DataFrame:
        table = table.assign(population="all") if not rows else table
        indexed = table.set_index([*(rows or ["population"]), *columns])[values]
        wide = indexed.unstack(columns)
        return wide.reorder_levels([*range(1, len(columns) + 1), 0], axis=1).sort_index(
            axis=1, level=columns, sort_remaining=False
        )

    def indices(self, own_scale: bool = False) -> pd.DataFrame:
        """Return M and m under each method and standard, side by side.

        The layout is that of Table 5 of Ramadhani, Sumarno and Mangku.

        Parameters
        ----------
        own_scale : bool, default False
            If True, M stays on the scale of each standard, as it does in that table. If False, the
            Hutterites have M = 1 under every standard.

        Returns
        -------
        pandas.DataFrame
            One row for each group and combination of covariates. The columns have three levels: the
            method, the standard, and ``M`` or ``m``.

        Examples
        --------
        >>> import ctglm
        >>> comparison = ctglm.compare_designs(
        ...     "births ~ 1",
        ...     ctglm.datasets.load("brostrom"),
        ...     standards=["coale_trussell", "sumarno"],
        ...     methods=["poisson"],
        ... )
        >>> comparison.indices()["poisson"]["sumarno"].round(2).to_dict("records")
        [{'M': 0.83, 'm': 0.38}]
        """
        table = self.table.assign(M=self.table["M_own_scale"]) if own_scale else self.table
        return self._wide(table, self._by + self._covariates, ["method", "standard"], ["M", "m"])

    def overdispersion(self) -> pd.DataFrame:
        """Test whether the births vary more than the Poisson fits expect.

        The layout is that of Table 4 of Ramadhani, Sumarno and Mangku. A small p-value means
        overdispersion, or a model that does not fit.

        Returns
        -------
        pandas.DataFrame
            One row for each group. Under each standard, the columns are ``deviance``,
            ``pearson_chi2``, their degrees of freedom ``df``, ``deviance_pvalue`` and
            ``pearson_pvalue``.

        Examples
        --------
        >>> import ctglm
        >>> comparison = ctglm.compare_designs(
        ...     "births ~ 1",
        ...     ctglm.datasets.load("brostrom"),
        ...     standards=["coale_trussell", "sumarno"],
        ...     methods=["poisson"],
        ... )
        >>> comparison.overdispersion()["sumarno"]["pearson_pvalue"].round(2).tolist()
        [0.43]
        """
        fits = self.table[self.table["method"] == "poisson"].drop_duplicates(
            [*self._by, "standard"]
        )
        if fits.empty:
            raise ValueError(
                "The tests need 'poisson' among the methods. Run compare_designs again, and "
                "include it in methods=."
            )
        if self._episodes:
            warn(Message("designs.episodes"))
        return self._wide(fits, self._by, ["standard"], _STATISTICS)

    def plot(
        self, index: str = "m", *, ax: Axes | None = None, language: str | None = None
    ) -> Axes:
        """Draw one index with its confidence interval, under every standard and method.

        Parameters
        ----------
        index : {"m", "M", "tmfr"}, default "m"
            The index to draw. ``"tmfr"`` is the total marital fertility rate.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. If it is left out, a new figure is made.
        language : {"en", "id"}, optional
            The language of the figure: English or Indonesian. It also sets the decimal mark. If it
            is left out, the figure is in English.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

        Examples
        --------
        >>> import ctglm
        >>> comparison = ctglm.compare_designs(
        ...     "births ~ 1",
        ...     ctglm.datasets.load("brostrom"),
        ...     standards=["coale_trussell", "sumarno"],
        ...     methods=["poisson"],
        ... )
        >>> ax = comparison.plot("m")
        >>> ax.get_xlabel()
        'm'
        """
        choose("index", index, ("m", "M", "tmfr"))
        with styled(Style.of(language)):
            rows = pattern_labels(self.table[self._by + self._covariates])
            return comparisons.designs(self.table.assign(row=rows), index, ax)

    def __repr__(self) -> str:
        shown = [
            *self._by,
            *self._covariates,
            "standard",
            "method",
            "M",
            "M_se",
            "m",
            "m_se",
            "deviance",
            "df",
            "aic",
        ]
        text = self.table[shown].to_string(index=False, float_format="{:.3f}".format, max_rows=80)
        return f"{text}\nM = 1 is the Hutterites married in 1921-30."


def compare_designs(
    formula: str,
    data: pd.DataFrame | xr.Dataset,
    *,
    by: Names = (),
    standards: Sequence[str | Standard] = ("coale_trussell", "xie", "sumarno"),
    methods: Sequence[str] = _METHODS,
    newdata: NewData = None,
    **options: object,
) -> DesignComparison:
    """Compare discrete and continuous Coale-Trussell models, fitted by several methods.

    One formula is fitted under each standard and by each method. A discrete standard has one value
    for each age group. A continuous standard is a smooth curve over age.

    Parameters
    ----------
    formula : str
        The model, as ``"births ~ terms for log M | terms for m"``. Use ``"births ~ 1"`` for no
        covariates. Random effects are not allowed.
    data : pandas.DataFrame or xarray.Dataset
        Marital episodes from `lexis`, or a table of births and exposure by age.
    by : str or list of str, optional
        The columns or dimensions whose groups are fitted separately, such as ``"province"``.
    standards : list of str or Standard, default ("coale_trussell", "xie", "sumarno")
        The standards to compare. If the scale of a standard is not known, its rows have
        ``M_own_scale`` but no ``M``.
    methods : list of str, default ("least_squares", "poisson", "nb")
        The methods to compare: least squares, Poisson regression and negative binomial regression.
    newdata : pandas.DataFrame or dict, optional
        The combinations of covariates to report. If it is left out, those in the data are reported.
    **options
        Other arguments of `CoaleTrussellPoisson.from_formula`, such as ``design``, ``ages``,
        ``integrate``, ``exposure``, ``age``, ``width`` and ``subset``. ``standard`` is not allowed.

    Returns
    -------
    DesignComparison
        Its ``table`` has M, m and the statistics of every fit. The column ``note`` holds the
        warnings of each fit. Each different warning is also raised once.

    Notes
    -----
    Every fit has the same model for the marital fertility rate at age a::

        rate(a) = M * n(a) * exp(m * v(a))

    The standard gives n and v. Least squares fits a straight line to log(rate / n) against v. The
    other two methods maximise the likelihood of the births. With the mean mu, the variance of the
    births is mu for the Poisson model, and mu + alpha * mu^2 for the negative binomial model.

    References
    ----------
    Coale and Trussell (1974). Model fertility schedules: variations in the age structure of
    childbearing in human populations. Population Index 40, 185-258.

    Sumarno (2003). Bentuk fungsional tingkat fertilitas alami dan tingkat perilaku hentian. JMA 2.

    Ramadhani, Sumarno and Mangku. Estimasi fertilitas dengan model Coale-Trussell dan aplikasinya
    terhadap data Indonesia.

    Examples
    --------
    >>> import ctglm
    >>> comparison = ctglm.compare_designs(
    ...     "births ~ 1",
    ...     ctglm.datasets.load("brostrom"),
    ...     standards=["coale_trussell", "sumarno"],
    ...     methods=["poisson"],
    ... )
    >>> print(comparison.table[["standard", "method", "M", "m"]].round(2))
             standard   method     M     m
    0  coale_trussell  poisson  0.79  0.36
    1         sumarno  poisson  0.83  0.38
    """
    methods, by = [choose("method", method, _METHODS) for method in as_list(methods)], as_list(by)
    named = [Standard.named(standard) for standard in as_list(standards)]
    if not methods or len({standard.name for standard in named}) < max(len(named), 1):
        raise ValueError(
            "Give at least one method and at least one standard. The standards must have "
            "different names."
        )
    if "standard" in options or {"standard", "method"} & set(by):
        raise ValueError(
            "Pass standards= and not standard=. If a column in by is called standard or method, "
            "rename it."
        )
    given = RateOptions.of(options)
    given = replace(given, eval_env=caller_scope(given.eval_env))
    groups = _groups(as_frame(data, given.age, given.width), by, given.subset)
    everyone = np.any([rows for _, rows in groups], axis=0)

    runs = []
    for standard in named:
        whole = _whole(formula, data, replace(given, standard=standard, subset=everyone))
        for labels, rows in groups:
            fits = _Fits(formula, data, replace(given, standard=standard, subset=rows))
            for method in methods:
                run_labels = labels | {"standard": standard.name, "method": method}
                runs.append(
                    _run(fits, method, run_labels, newdata, bool(by) or method == "least_squares")
                )
    coefficients = [run.coefficients for run in runs if run.coefficients is not None]
    if not coefficients:
        raise ValueError(runs[0].table["note"].iloc[0])
    warn(*dict.fromkeys(message for run in runs for message in run.warnings))
    first = [*by, "standard", "method"]
    table = _stack([run.table for run in runs], first)
    covariates = [
        name for name in whole.observations.covariates.table() if name in table and name not in by
    ]
    return DesignComparison(
        table, _stack(coefficients, first), by, covariates, not is_grouped(whole)
    )


def _groups(frame: pd.DataFrame, by: list[str], subset: Subset) -> list[tuple[Options, Array]]:
    """Return the labels and the rows of each group."""
    rows, keys = Rows(frame, subset), {name: column(frame, name) for name in by}
    for name, values in keys.items():
        rows.drop_missing(values, name)
    group, example = distinct([values.values for values in keys.values()], len(frame), sort=True)
    return [
        (
            {name: values.iloc[example[code]] for name, values in keys.items()},
            rows.used & (group == code),
        )
        for code in np.unique(group[rows.positions()])
    ]


def _whole(formula: str, data: Table, options: RateOptions) -> RateProblem:
    """Check all the rows: input that is wrong everywhere is an error, a sparse group a note."""
    with held_warnings():
        problem = prepare(formula, data, options, overdispersed=False).problem
        if problem.observations.groupings.terms:
            raise ValueError(
                "Designs are compared without random effects. Remove terms such as (1 | district) "
                "from the formula."
            )
    reserved = {"standard", "method", "alpha", "note", "row", *_STATISTICS}
    if taken := reserved & set(problem.observations.covariates.table()):
        raise ValueError(f"The comparison uses the name {taken.pop()!r}. Rename that covariate.")
    return problem


@dataclass(frozen=True)
class _Fits:
    """The fits to one group under one standard."""

    formula: str
    data: Table
    options: RateOptions

    def _fit(self, model: type[CoaleTrussell]) -> CoaleTrussellResults:
        return model.from_formula(self.formula, self.data, **vars(self.options)).fit()

    @cached_property
    def _poisson(self) -> tuple[CoaleTrussellResults, list[Message]]:
        with held_warnings() as messages:
            fit = self._fit(CoaleTrussellPoisson)
        return fit, messages

    def by(self, method: str) -> CoaleTrussellResults:
        """Return the fit by one method, raising its warnings each time."""
        if method == "nb":
            return self._fit(CoaleTrussellNB)
        fit, messages = self._poisson
        warn(*messages)
        if method == "poisson":
            return fit
        # The same results at the classical estimates, so that every index is worked out one way.
        classical = fit.model.fit_least_squares()
        df = int(getattr(classical, "df_resid_inference", classical.df_resid))
        unknown = np.full_like(fit.fit_result.inverse, np.nan)
        matrix = classical.cov_params().to_numpy() if df else unknown
        errors = replace(fit.fit_result.covariance, matrix=matrix, df=df)
        result = replace(
            fit.fit_result, params=classical.params.to_numpy(), covariance=errors, use_t=True
        )
        return CoaleTrussellResults(fit.model, result)


class _Run(NamedTuple):
    table: pd.DataFrame
    coefficients: pd.DataFrame | None
    warnings: list[Message]


def _run(fits: _Fits, method: str, labels: Options, newdata: NewData, may_fail: bool) -> _Run:
    """Return one fit's rows of the comparison, with its warnings as their note."""
    with held_warnings() as messages:
        try:
            fit = fits.by(method)
            table = _describe(fit, newdata).assign(**labels)
            coefficients = fit.to_frame().reset_index().assign(**labels)
        except ValueError as error:
            if not may_fail:
                raise
            warn(Message("designs.left_out", error=error))
            table, coefficients = pd.DataFrame([labels]), None
    table["note"] = " ".join(messages)
    return _Run(table, coefficients, messages)


def _stack(parts: list[pd.DataFrame], first: list[str]) -> pd.DataFrame:
    """Return the parts with their labels first, ordered as they were given."""
    table = pd.concat(parts, ignore_index=True)
    for name in first:
        table[name] = pd.Categorical(table[name], pd.unique(table[name]))
    return table[first + [name for name in table if name not in first]].sort_values(
        first, kind="stable", ignore_index=True
    )


def _describe(fit: CoaleTrussellResults, newdata: NewData) -> pd.DataFrame:
    table, goodness = fit.indices(newdata), fit.goodness_of_fit()
    table["M_own_scale"] = table["M"]
    table[_LEVELS] /= fit.model.standard.hutterite_M or np.nan
    valid = fit.model.design is None
    likelihood = {name: getattr(fit, name) if valid else np.nan for name in ("llf", "aic")}
    statistics = {name: getattr(goodness, name) for name in (*_STATISTICS, "raftery_bic")}
    return table.assign(alpha=fit.params.get("alpha", np.nan), **statistics, **likelihood)
