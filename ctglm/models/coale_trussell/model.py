"""The Coale-Trussell models, as users build them."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from statsmodels.regression.linear_model import RegressionResultsWrapper

from ctglm.core.checks import as_list
from ctglm.core.messages import Message, find_messages, held_warnings, warn_and_note
from ctglm.core.provenance import BIRTH_AGE
from ctglm.core.records import stored
from ctglm.core.rows import DROP
from ctglm.core.spelling import option
from ctglm.core.tables import population_dims
from ctglm.core.types import Ages, Array, Names, NewData, Options, Subset, Table
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.coale_trussell import prediction, separate
from ctglm.models.coale_trussell.diagnostics.results import dispersion_notes
from ctglm.models.coale_trussell.diagnostics.union_age import UnionAgeCheck
from ctglm.models.coale_trussell.from_census import errors_of, score_sums
from ctglm.models.coale_trussell.least_squares import least_squares
from ctglm.models.coale_trussell.offsets import EXPOSURE, offset_of
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.coale_trussell.separate_baselines import SeparateBaselines
from ctglm.models.coale_trussell.spec import RateOptions, RateSpec, prepare
from ctglm.models.formulas.arrays import Arrays
from ctglm.models.formulas.syntax import Environment
from ctglm.models.inference.covariance import CovarianceOptions
from ctglm.models.results.model import Model
from ctglm.models.results.not_offered import explains_arguments
from ctglm.models.results.statsmodels_adapter import Response, assemble, require_single_level
from ctglm.models.standards.standard import Standard


class CoaleTrussell(Model[RateSpec, CoaleTrussellResults]):
    """The rate ``M n(a) exp(m v(a))``, which the Poisson and negative-binomial models share."""

    results_class = CoaleTrussellResults
    family: str
    _overdispersed = False

    @explains_arguments
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        exog_m: ArrayLike | None = None,
        *,
        exposure: ArrayLike,
        age: ArrayLike,
        width: ArrayLike | None = None,
        standard: str | Standard = "sumarno",
        integrate: str = "exact",
        ages: Ages = (20, 50),
        weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        psu: ArrayLike | None = None,
        birth_age: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        baseline: bool = False,
    ) -> None:
        columns: dict[str, ArrayLike | None] = {"exposure": exposure, "age": age}
        one_width = None if width is None or np.ndim(width) else float(np.asarray(width))
        if width is not None and one_width is None:
            columns = {
                "exposure": exposure,
                "age_start": age,
                "age_end": np.add(np.asarray(age), np.asarray(width)),
            }
        columns |= {BIRTH_AGE: birth_age, "offset": offset}
        given = Arrays("births", endog, {"logM": exog, "m": exog_m}, columns, weight, strata, psu)
        named = "age" if "age" in columns else None
        options = RateOptions(standard, integrate, ages, "exposure", named, one_width, given.design)
        options = replace(options, offset=None if offset is None else "offset", baseline=baseline)
        parts = prepare(given, given.frame, options, self._overdispersed)
        super().__init__(parts.spec, parts.metadata, parts.problem, parts.frame)

    @classmethod
    @explains_arguments
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        standard: str | Standard = "sumarno",
        integrate: str = "exact",
        ages: Ages = (20, 50),
        exposure: str | ArrayLike = EXPOSURE,
        age: str | None = None,
        width: float | None = None,
        design: SurveyDesign | None = None,
        subset: Subset = None,
        eval_env: Environment = None,
        missing: str = DROP,
        all_women: bool = False,
        correlated: bool = True,
        offset: str | ArrayLike | None = None,
        baseline: bool = False,
    ) -> Self:
        """Build the model from a formula and a table of births and exposure.

        Parameters
        ----------
        formula : str
            ``"births ~ terms of log M | terms of m"``. Write each part as you would for
            statsmodels. A part that you leave out is ``1``, and ``| 0`` fixes m at 0. A formula is
            run as Python code, so use only formulas that you trust.
        data : DataFrame or Dataset
            Episodes from `lexis`, a table by age group, or a Dataset with the dimension ``age``.
        standard : str or Standard, default "sumarno"
            The age patterns n and v. `Standard.named` lists the published ones.
        integrate : {"exact", "average"}, default "exact"
            How to handle a row that covers a range of ages. ``"exact"`` averages the rate over
            those ages. ``"average"`` first averages n and v, as the papers do.
        ages : tuple of float, default (20, 50)
            The ages to use: ``(20, 50)`` means 20 to 49. Rows outside them are left out, and the
            summary counts them.
        exposure : str or array_like, default "exposure"
            The column of woman-years, or one value for each row of the data. A Series is matched to
            the rows by its index.
        age : str, optional
            The column of ages. It holds labels such as ``20-24``, or numbers. By default, the
            columns ``age_start`` and ``age_end`` are used.
        width : float, optional
            The years that each age covers, if ``age`` holds numbers: 5, 1, or 0 for an exact age.
        design : SurveyDesign, optional
            The survey's weights, strata and primary sampling units (PSUs). With a design, the
            estimates are weighted, and their standard errors allow for the sampling.
        subset : array_like or str, optional
            The rows to use. Give True or False for each row, labels from the index, or a condition
            such as ``"residence == 'urban'"``. By default, all rows are used.
        eval_env : dict, int or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns, such as your own functions. The
            default is the place from which you call this method.
        missing : {"drop", "raise"}, default "drop"
            Whether rows with missing values are left out, or cause an error. Leaving them out gives
            a warning, unless you write ``missing="drop"`` yourself. The notes always count them.
        all_women : bool, default False
            Pass True if you mean to use the exposure of all women, married or not. It then gives no
            warning. M and m will reflect marriage as well as marital fertility.
        correlated : bool, default True
            Whether the random effects of one grouping may be correlated. This matters when a term
            such as ``(1 | district)`` is in two parts of the formula.
        offset : str or array_like, optional
            A column, or one value for each row, that is added to the log of the expected births. If
            you give no ``exposure``, it is the log of the woman-years, as in statsmodels. If you
            give ``exposure`` too, it is a known part of the log rate. Predictions then include it,
            but M, m and totals are for an offset of 0, and a warning says so. Do not put n(a) in
            it.
        baseline : bool, default False
            Whether the data may correct the standard, by a smooth curve of age that all women
            share. M and m keep their meaning. Use it for fitted rates by age, for totals from age
            15, or if the fit warns that it misses its data.

        Returns
        -------
        CoaleTrussellPoisson or CoaleTrussellNB
            The model. Call its ``fit`` method to get the estimates.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> print(fit.indices()[["residence", "M", "m"]].round(2))
          residence     M     m
        0     urban  0.38  0.66
        1     rural  0.48  0.83
        """
        options = RateOptions(
            standard,
            integrate,
            ages,
            exposure,
            age,
            width,
            design,
            subset,
            eval_env,
            missing,
            all_women,
            correlated,
            offset,
            baseline,
        )
        parts = prepare(formula, data, options, cls._overdispersed)
        return assemble(cls, parts.spec, parts.metadata, parts.problem, parts.frame)

    @classmethod
    def fit_each(
        cls,
        formula: str,
        data: Table,
        by: Names | None = None,
        *,
        alpha: float = 0.05,
        check: bool = True,
        **options: object,
    ) -> xr.Dataset:
        """Fit the model separately to each population, such as each province.

        Parameters
        ----------
        formula : str
            ``"births ~ terms of log M | terms of m"``, without random effects. ``"births ~ 1"``
            gives each population its own M and m.
        data : DataFrame or Dataset
            The births and exposure of all the populations.
        by : str or list of str, optional
            The columns or dimensions that name the populations. You must give it for a DataFrame.
            For a Dataset, the default is every dimension except age.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.
        check : bool, default True
            Whether to compare the fits with their data, and warn if they miss them. Pass False to
            skip this, and also the check of the age at marriage.
        **options
            Any other arguments of `from_formula`, such as ``standard``, ``ages`` or ``design``.
            With ``baseline=True``, each population corrects the standard in its own way.

        Returns
        -------
        Dataset
            For each population: ``params`` and ``bse`` by ``parameter``, and ``llf``, ``deviance``,
            ``pearson_chi2``, ``df``, ``births``, ``exposure`` and ``status``. If the formula has no
            covariates, it adds ``M``, ``m`` and ``tmfr``, each with ``_se``, ``_lower`` and
            ``_upper``, and the direct estimate ``observed_tmfr``. A population that has no finite
            estimate gets NaN, with a warning.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> fits = ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", table, by="population")
        >>> round(float(fits["M"].sel(population="Norway")), 2)
        0.73
        """
        if by is None and isinstance(data, xr.Dataset):
            by = population_dims(data)
        if not as_list(by):
            raise ValueError(
                f"fit_each needs {option('by')}, the columns or dimensions that name populations."
            )
        given = RateOptions.of(options)
        if given.baseline:
            return cls._each_with_baseline(formula, data, as_list(by), given, alpha, check)
        parts = prepare(formula, data, given, cls._overdispersed, as_list(by))
        require_single_level(parts.metadata)
        return separate.fit_each(parts, alpha, check)

    @classmethod
    def _each_with_baseline(
        cls, formula: str, data: Table, by: list[str], given: RateOptions, alpha: float, check: bool
    ) -> xr.Dataset:
        # The rows are checked, and the ages at union compared, without the baselines.
        parts = prepare(formula, data, replace(given, baseline=False), cls._overdispersed, by)
        require_single_level(parts.metadata)
        with held_warnings() as messages:
            separate.fit_each(parts, alpha, check)
            make = partial(cls.from_formula, formula, data)
            fits = SeparateBaselines.of(make, parts.frame, by, vars(given))
        notes: list[str] = []
        warn_and_note(notes, *find_messages(messages, "union_age.populations"))
        return fits.fit_each(notes, alpha, check)

    def _request(self, cov_type: str | None, options: Options) -> CovarianceOptions:
        request, problem = super()._request(cov_type, options), self.problem
        errors = errors_of(
            self.as_fitted, problem.observations, problem.values, self.spec.overdispersed
        )
        if errors is None:
            return request
        domain = np.zeros(self.nobs, dtype=int)
        return replace(
            request, of_cells=partial(score_sums, problem, errors, domain=domain, size=1)
        )

    def _notes(self, results: CoaleTrussellResults) -> list[Message]:
        return dispersion_notes(results) if self.spec.overdispersed else []

    def _checks(self, results: CoaleTrussellResults) -> list[Message]:
        return self._union_age_warnings(results) + super()._checks(results)

    def _union_age_warnings(self, results: CoaleTrussellResults) -> list[Message]:
        problem, estimate = self.problem, results.estimate
        if self.as_fitted is None or self.spec.marital is False:
            return []
        eta = self.cell_predictors(estimate.params)
        errors = results.cov_params_default[None], estimate.freedom.df
        check = UnionAgeCheck(problem, self.as_fitted, self.spec.time_scale, eta, *errors)
        return check.of_coefficients(estimate.params) or check.of_random_effects()

    def fit_least_squares(self) -> RegressionResultsWrapper:
        r"""Estimate M and m by least squares, which is the classical method.

        Use it to compare with older studies. It is not offered with random effects.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
            The regression, with this model's names for the parameters of log M and m.

        Notes
        -----
        Episodes are first added up into cells: five-year age groups within each pattern of
        covariates. The method then fits the straight line

        .. math::

            \log(r / n) = \log M + m v,

        where r is a cell's observed rate, and n and v are the standard's means over its ages. Every
        cell with births counts equally. The standard errors come from the residuals, or from Taylor
        linearisation if there is a survey design.

        References
        ----------
        Coale, A. J. and Trussell, T. J. (1974). *Population Index* 40, 185-258.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> model.fit_least_squares().params.round(2).to_dict()
        {'logM:Intercept': -0.22, 'm:Intercept': 0.51}
        """
        return least_squares(self.spec, self.single_level("Least squares"))

    @property
    def standard(self) -> Standard:
        """The standard: the age patterns n and v that the model uses."""
        return self.spec.standard

    @property
    def integrate(self) -> str:
        """How the rate is averaged over a row's ages: ``"exact"`` or ``"average"``."""
        return self.spec.integrate

    @property
    def ages(self) -> Ages:
        """The ages that the model uses: ``(20, 50)`` means 20 to 49."""
        return self.spec.ages

    @property
    def exposure(self) -> Array | None:
        """The woman-years in the rows used."""
        return None if self.endog is None else self.problem.values.exposure

    @property
    def offset(self) -> Array | None:
        """The offset in the rows used, if there is one beside the exposure."""
        return None if self.endog is None else offset_of(self.problem.values)

    def response(self, exog: NewData, which: str, given: Options) -> Response:
        """Read the arguments of `CoaleTrussellResults.predict`."""
        return prediction.response(self, exog, which, given)


@stored("CoaleTrussellPoisson")
class CoaleTrussellPoisson(CoaleTrussell):
    r"""Poisson regression for the level of marital fertility and its fall with age.

    This is Coale and Trussell's model. M is the level of marital fertility, and m is how fast it
    falls with age. Each can have its own covariates. M and m are often read as spacing and
    stopping. But each of them changes with both behaviours, and with the age at marriage. To tell
    spacing from stopping, use `ParityProgression`.

    Most users build the model with `from_formula`. The constructor below takes arrays.

    Parameters
    ----------
    endog : array_like
        The births in each row.
    exog : array_like, optional
        The covariates of log M, with one column for each. Include a column of ones for the
        intercept. The default is an intercept alone.
    exog_m : array_like, optional
        The covariates of m, with their own column of ones. The default is an intercept alone.
    exposure : array_like
        The woman-years in each row.
    age : array_like
        The ages in each row: a label such as ``20-24``, or the age at which the row starts.
    width : float or array_like, optional
        The years of age that each row covers, if ``age`` holds numbers.
    standard : str or Standard, default "sumarno"
        The age patterns n and v. `Standard.named` lists the published ones.
    integrate : {"exact", "average"}, default "exact"
        How to handle a row that covers a range of ages. ``"exact"`` averages the rate over those
        ages. ``"average"`` first averages n and v, as the papers do.
    ages : tuple of float, default (20, 50)
        The ages to use: ``(20, 50)`` means 20 to 49. Rows outside them are left out, and the
        summary counts them.
    weight : array_like, optional
        The sampling weight of each row.
    strata : array_like, optional
        The sampling stratum of each row.
    psu : array_like, optional
        The primary sampling unit (cluster) of each row.
    birth_age : array_like, optional
        The mother's exact age at the birth in each row. Give it for rows of up to a year that begin
        or end at a birth.
    offset : array_like, optional
        A known value that is added to the log of each row's rate. Predictions include it, but M, m
        and totals are for an offset of 0.
    baseline : bool, default False
        Whether the data may correct the standard, by a smooth curve of age that all women share.

    Attributes
    ----------
    left_out : dict
        The number of rows that were left out, for each reason.

    Notes
    -----
    The rate of marital fertility at age a is

    .. math::

        r(a) = M \, n(a) \, e^{m \, v(a)}, \qquad \log M = x'\beta, \qquad m = z'\gamma.

    The `Standard` gives n, the age pattern of natural fertility, and v, the age pattern of
    fertility control. The covariates are x and z. The births in a row have a Poisson distribution.
    Their mean is the row's woman-years times the mean rate over its ages. The scale of M depends on
    the standard.

    References
    ----------
    Coale, A. J. and Trussell, T. J. (1974). *Population Index* 40, 185-258.

    Broström (1985). *Demography* 22, 625-631.

    Sumarno, H. (2003). Bentuk fungsional tingkat fertilitas alami dan tingkat perilaku hentian.
    *JMA* 2.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("brostrom")
    >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table, standard="xie")
    >>> model.fit().indices()[["M", "m"]].round(3)
           M      m
    0  0.997  0.393
    """

    family = "Poisson"


@stored("CoaleTrussellNB")
class CoaleTrussellNB(CoaleTrussell):
    r"""Negative binomial regression for the level of marital fertility and its fall with age.

    This is the model of `CoaleTrussellPoisson`, for births that vary more than Poisson counts do
    (overdispersion). Births in birth histories usually do not vary so much. The result is then the
    Poisson fit, with alpha = 0 and a warning.

    Most users build the model with `from_formula`. The constructor below takes arrays.

    Parameters
    ----------
    endog : array_like
        The births in each row.
    exog : array_like, optional
        The covariates of log M, with one column for each. Include a column of ones for the
        intercept. The default is an intercept alone.
    exog_m : array_like, optional
        The covariates of m, with their own column of ones. The default is an intercept alone.
    exposure : array_like
        The woman-years in each row.
    age : array_like
        The ages in each row: a label such as ``20-24``, or the age at which the row starts.
    width : float or array_like, optional
        The years of age that each row covers, if ``age`` holds numbers.
    standard : str or Standard, default "sumarno"
        The age patterns n and v. `Standard.named` lists the published ones.
    integrate : {"exact", "average"}, default "exact"
        How to handle a row that covers a range of ages. ``"exact"`` averages the rate over those
        ages. ``"average"`` first averages n and v, as the papers do.
    ages : tuple of float, default (20, 50)
        The ages to use: ``(20, 50)`` means 20 to 49. Rows outside them are left out, and the
        summary counts them.
    weight : array_like, optional
        The sampling weight of each row.
    strata : array_like, optional
        The sampling stratum of each row.
    psu : array_like, optional
        The primary sampling unit (cluster) of each row.
    birth_age : array_like, optional
        The mother's exact age at the birth in each row. Give it for rows of up to a year that begin
        or end at a birth.
    offset : array_like, optional
        A known value that is added to the log of each row's rate. Predictions include it, but M, m
        and totals are for an offset of 0.
    baseline : bool, default False
        Whether the data may correct the standard, by a smooth curve of age that all women share.

    Attributes
    ----------
    left_out : dict
        The number of rows that were left out, for each reason.

    Notes
    -----
    The rate of marital fertility at age a, and the variance of a row's births, are

    .. math::

        r(a) = M \, n(a) \, e^{m \, v(a)}, \qquad \operatorname{Var}(y) = \mu + \alpha \mu^2.

    The `Standard` gives n and v. The mean, mu, is the row's woman-years times the mean rate over
    its ages. The dispersion, alpha, is estimated together with the coefficients of log M and m.

    References
    ----------
    Coale, A. J. and Trussell, T. J. (1974). *Population Index* 40, 185-258.

    Hilbe, J. M. (2011). *Negative Binomial Regression*, second edition. Cambridge University Press.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("natural_fertility")
    >>> fit = ctglm.CoaleTrussellNB.from_formula("births ~ 1", table).fit()
    >>> fit.params.round(2).to_dict()
    {'logM:Intercept': -0.14, 'm:Intercept': 0.12, 'alpha': 0.06}
    """

    family = "negative binomial"
    _overdispersed = True
