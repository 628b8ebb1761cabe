"""The Coale-Trussell models, as users build them."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from statsmodels.regression.linear_model import RegressionResultsWrapper

from ctglm.core.checks import as_list
from ctglm.core.messages import Message
from ctglm.core.provenance import BIRTH_AGE
from ctglm.core.records import stored
from ctglm.core.rows import DROP
from ctglm.core.spelling import option
from ctglm.core.tables import population_dims
from ctglm.core.types import Ages, Array, Names, NewData, Options, Subset, Table
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.coale_trussell import prediction, separate
from ctglm.models.coale_trussell.diagnostics.union_age import UnionAgeCheck
from ctglm.models.coale_trussell.from_census import errors_of, score_sums
from ctglm.models.coale_trussell.least_squares import least_squares
from ctglm.models.coale_trussell.offsets import EXPOSURE, offset_of
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.coale_trussell.spec import RateOptions, RateSpec, prepare
from ctglm.models.formulas.arrays import Arrays
from ctglm.models.formulas.syntax import Environment
from ctglm.models.inference.covariance import CovarianceOptions
from ctglm.models.results.model import Model
from ctglm.models.results.statsmodels_adapter import Response, assemble, require_single_level
from ctglm.models.standards.standard import Standard


class CoaleTrussell(Model[RateSpec, CoaleTrussellResults]):
    """The rate ``M n(a) exp(m v(a))``, which the Poisson and negative-binomial models share."""

    results_class = CoaleTrussellResults
    family: str
    _overdispersed = False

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
        options = replace(options, offset=None if offset is None else "offset")
        parts = prepare(given, given.frame, options, self._overdispersed)
        super().__init__(parts.spec, parts.metadata, parts.problem, parts.frame)

    @classmethod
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
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"births ~ log M terms | m terms"``, each part in patsy's language. An omitted part
            is ``1``, and ``| 0`` fixes m at 0. A formula is Python code: run only your own.
        data : DataFrame or Dataset
            Episodes, a grouped table, or a Dataset over ``age`` and population dimensions.
        standard : str or Standard
            The schedules n and v; see `Standard.named`.
        integrate : {"exact", "average"}
            Average the rate over each row's ages, or average n and v first, as the papers do.
        ages : tuple
            Half-open age limits. Rows outside them are left out and counted in the summary.
        exposure : str or array_like
            The column of woman-years, or one value for each row of the data. A Series is matched
            by its index.
        age : str, optional
            A column of labels such as ``20-24``, or of numbers. The default is to use
            ``age_start`` and ``age_end``.
        width : float, optional
            What a numeric ``age`` covers: 5, 1, or 0 for an exact age.
        design : SurveyDesign, optional
            Weights, strata and PSUs.
        subset : array_like or str, optional
            True or False for each row, labels from the index, or a `DataFrame.eval` expression.
        correlated : bool
            Whether the random effects of one grouping, such as ``(1 | district)`` in two parts, are
            correlated.
        eval_env : dict, int or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns. The default is the caller's scope.
        missing : {"drop", "raise"}
            Whether rows with missing values are left out, or are an error. Leaving them out raises
            a warning, unless you give ``"drop"`` yourself; the notes count them either way.
        all_women : bool
            Say that all-women exposure is meant, so that it raises no warning. M and m then
            reflect marriage as well as marital fertility.
        offset : str or array_like, optional
            A column, or one value for each row, to add to the log of the expected births. Without
            ``exposure`` it is the log of the woman-years, as in statsmodels. With ``exposure`` it
            is a known part of the log rate: predictions include it, while M, m and totals are for
            an offset of 0, with a warning. Do not put n(a) in it.

        Returns
        -------
        model
            Call its ``fit`` method.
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
        **options: object,
    ) -> xr.Dataset:
        """Fit the model separately to every population of a Dataset or group of a frame.

        Parameters
        ----------
        formula : str
            As in `from_formula`; ``"births ~ 1"`` gives each population its M and m.
        data : DataFrame or Dataset
            All the populations.
        by : str or list of str, optional
            The columns that define them. For a Dataset the default is every dimension but age.
        alpha : float
            One minus the coverage of the intervals.
        **options
            The other arguments of `from_formula`.

        Returns
        -------
        Dataset
            Over ``by``: ``params`` and ``bse`` by ``parameter``, ``llf``, ``deviance``,
            ``pearson_chi2``, ``df``, ``births``, ``exposure`` and ``status``. With no covariates
            it adds ``M``, ``m`` and ``tmfr`` with errors and bounds. A population with no finite
            estimate is NaN, with a warning.
        """
        if by is None and isinstance(data, xr.Dataset):
            by = population_dims(data)
        if not as_list(by):
            raise ValueError(
                f"fit_each needs {option('by')}, the columns or dimensions that name populations."
            )
        parts = prepare(formula, data, RateOptions.of(options), cls._overdispersed, as_list(by))
        require_single_level(parts.metadata)
        return separate.fit_each(parts, alpha)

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

    def _diagnostics(self, results: CoaleTrussellResults) -> list[Message]:
        problem, estimate = self.problem, results.estimate
        if self.as_fitted is None or self.spec.marital is False:
            return []
        eta = self.cell_predictors(estimate.params)
        errors = results.cov_params_default[None], estimate.freedom.df
        check = UnionAgeCheck(problem, self.as_fitted, eta, *errors)
        return check.of_coefficients(estimate.params) or check.of_random_effects()

    def fit_least_squares(self) -> RegressionResultsWrapper:
        """Return the classical estimate: least squares of log(rate / n) on v.

        Episodes are first pooled into five-year age groups by covariate pattern. Every cell counts
        equally. Errors come from the residuals or, under a survey design, by linearisation.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
            With this model's parameter names.
        """
        return least_squares(self.spec, self.single_level("Least squares"))

    @property
    def standard(self) -> Standard:
        """The schedules n and v."""
        return self.spec.standard

    @property
    def integrate(self) -> str:
        """How the rate is averaged over a row's ages."""
        return self.spec.integrate

    @property
    def ages(self) -> Ages:
        """The age limits."""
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
    """Poisson regression for marital fertility ``M n(a) exp(m v(a))``.

    The level, ``log M = x'b``, and the fall with age, ``m = z'g``, each have their own covariates.
    They are often read as spacing and stopping, but each moves with both, and with the age at
    marriage; `ParityProgression` tells those apart. Most models are built with `from_formula`;
    the constructor takes arrays.

    Parameters
    ----------
    endog : array_like
        Births.
    exog, exog_m : array_like, optional
        The designs of log M and of m, each with its own constant. The default is a constant.
    exposure : array_like
        Woman-years.
    age : array_like
        Labels such as ``20-24``, or the start of each row's interval.
    width : float or array_like, optional
        The width of the intervals, where ``age`` holds numbers.
    standard, integrate, ages
        As in `from_formula`.
    weight, strata, psu : array_like, optional
        The survey design.
    birth_age : array_like, optional
        The exact age at each row's birth, for rows of up to a year that begin or end at one.
    offset : array_like, optional
        A known part of each row's log rate, as in `from_formula`.

    Attributes
    ----------
    left_out : dict
        The number of rows left out for each reason.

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
    """Negative-binomial regression for marital fertility ``M n(a) exp(m v(a))``.

    Births have the variance ``mu + alpha mu^2``. Where they vary no more than Poisson counts,
    as birth histories usually do, the result is the Poisson fit with alpha = 0 and a warning.
    The arguments are those of `CoaleTrussellPoisson`.
    """

    family = "negative binomial"
    _overdispersed = True
