"""Coale-McNeil regression for age at first marriage or first birth."""

from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ctglm.core.ages import read_ages
from ctglm.core.checks import choose, column
from ctglm.core.messages import Message
from ctglm.core.records import stored
from ctglm.core.rows import DROP, Rows
from ctglm.core.spelling import option
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, NewData, Options, Subset, Table
from ctglm.estimates.delta import LOGIT
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.coale_mcneil.algebra import middle_and_spread, share_by
from ctglm.models.coale_mcneil.distribution import STANDARD_SHAPE
from ctglm.models.coale_mcneil.reading import YEARS
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults, index_functions
from ctglm.models.coale_mcneil.spec import PARTS, EventSpec, prepare
from ctglm.models.coale_mcneil.spreads import unequal_spreads
from ctglm.models.engine.given_columns import names_column
from ctglm.models.formulas.arrays import Arrays, new_frame
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.formulas.syntax import Environment, split_formula
from ctglm.models.results.model import Model
from ctglm.models.results.not_offered import explains_arguments
from ctglm.models.results.statsmodels_adapter import Response, assemble


@stored("CoaleMcNeil")
class CoaleMcNeil(Model[EventSpec, CoaleMcNeilResults]):
    r"""Regression for the age at first marriage or at first birth.

    The model describes the mean age at the event, the spread of those ages, and the proportion of
    women who ever have the event. Each of the three can have its own covariates. The model allows
    for women who have not had the event yet.

    Most users build the model with `from_formula`. The constructor below takes arrays.

    Parameters
    ----------
    endog : array_like
        Each woman's age at the event, or NaN if it has not happened. With ``sample="status"``, it
        is the number of women in the row who have had the event.
    exog : array_like, optional
        The covariates of the mean, with one column for each. Include a column of ones for the
        intercept. The default is an intercept alone.
    exog_sd : array_like, optional
        The covariates of the log of the standard deviation, with their own column of ones. The
        default is an intercept alone.
    exog_ever : array_like, optional
        The covariates of the logit of the proportion who ever have the event, with their own column
        of ones. The default is an intercept alone.
    current_age : array_like
        Each woman's age at the interview.
    sample : {"all", "ever", "status"}, default "all"
        Which women the data have. ``"all"`` is all women, with or without the event. ``"ever"`` is
        only those who have had it, as in a survey of ever-married women; the model then has no
        third part. ``"status"`` is for data that say only whether each woman has had the event, as
        in a census.
    shape : float or "free", default 0.604
        The shape of the distribution, alpha / lambda. ``"free"`` estimates its logarithm, as the
        parameter ``logshape``.
    lam : float or CoaleMcNeilResults, optional
        A value at which to hold lambda, or a fit of age at marriage to take it from. The model of
        first births does this. The shape then follows from the standard deviation. The standard
        errors take lambda as known.
    width : float, default 1
        How the ages were rounded down: 1 for completed years, 1/12 for months, 5 for five-year
        groups, or 0 for exact ages. The ages themselves are always in years. An event at the
        current age counts as not yet happened, unless the ages are exact.
    counts : array_like, optional
        The number of women that each row stands for. By default, each row is one woman.
    weight : array_like, optional
        The sampling weight of each row.
    strata : array_like, optional
        The sampling stratum of each row.
    psu : array_like, optional
        The primary sampling unit (cluster) of each row.

    Attributes
    ----------
    left_out : dict
        The number of rows that were left out, for each reason.

    Notes
    -----
    The proportion of women who have had the event by age a is

    .. math::

        F(a) = c \, G(a).

    Here c is the proportion who ever have it, and G is the `CoaleMcNeilDistribution`. The mean of
    G, the log of its standard deviation and the logit of c are each linear in their covariates.

    With ages in completed years, an event at age x has the likelihood ``c (G(x + 1) - G(x))``. A
    woman aged a who has not had the event has ``1 - c G(a)``. With ``sample="ever"``, the
    likelihood is ``(G(x + 1) - G(x)) / G(a)``.

    References
    ----------
    Coale and McNeil (1972), for the distribution.

    Rodríguez and Trussell (1980), for fitting it to survey data.

    Examples
    --------
    >>> import ctglm
    >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
    >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
    >>> women = ctglm.first_event(survey, "union")
    >>> fit = ctglm.CoaleMcNeil.from_formula(
    ...     "event_age ~ residence", women, design=survey.design
    ... ).fit()
    >>> print(fit.indices()[["residence", "mean", "sd"]].round(1))
      residence  mean   sd
    0     urban  22.4  5.0
    1     rural  20.8  5.0
    """

    results_class = CoaleMcNeilResults

    @explains_arguments
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        exog_sd: ArrayLike | None = None,
        exog_ever: ArrayLike | None = None,
        *,
        current_age: ArrayLike,
        sample: str = "all",
        shape: float | str = STANDARD_SHAPE,
        lam: float | CoaleMcNeilResults | None = None,
        width: float = YEARS,
        counts: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        psu: ArrayLike | None = None,
    ) -> None:
        exogs = {"mean": exog, "logsd": exog_sd}
        exogs |= {} if exog_ever is None else {"logitever": exog_ever}
        columns = {"current_age": current_age, "counts": counts}
        given = Arrays("event_age", endog, exogs, columns, weight, strata, psu)
        spec = EventSpec.of(sample, shape, _lambda(lam), width, "current_age")
        frame, named = given.frame, None if counts is None else "counts"
        parsed = ParsedFormula.read(given, PARTS, frame, None)
        super().__init__(*prepare(spec, parsed, frame, Rows(frame), named, given.design), frame)

    @classmethod
    @explains_arguments
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        current_age: str = "current_age",
        sample: str = "all",
        shape: float | str = STANDARD_SHAPE,
        width: float = YEARS,
        design: SurveyDesign | None = None,
        subset: Subset = None,
        counts: str | None = None,
        lam: float | CoaleMcNeilResults | None = None,
        eval_env: Environment = None,
        missing: str = DROP,
        correlated: bool = True,
    ) -> Self:
        """Build the model from a formula and a table of women.

        Parameters
        ----------
        formula : str
            ``"event_age ~ terms of the mean | terms of log sd | terms of logit ever"``. A part that
            you leave out is ``1``. The response must be missing for a woman who has not had the
            event. With ``sample="status"``, the response is 0 or 1, or the number among ``counts``
            who have had the event.
        data : DataFrame or Dataset
            One row for each woman, as `first_event` gives. With ``counts``, a row is a group of
            women who have the same values.
        current_age : str, default "current_age"
            The column of ages at the interview. With ``sample="status"``, it may hold labels such
            as ``15-19``.
        sample : {"all", "ever", "status"}, default "all"
            Which women the data have. ``"all"`` is all women, with or without the event. ``"ever"``
            is only those who have had it, as in a survey of ever-married women; the model then has
            no third part. ``"status"`` is for data that say only whether each woman has had the
            event, as in a census.
        shape : float or "free", default 0.604
            The shape of the distribution, alpha / lambda. ``"free"`` estimates its logarithm, as
            the parameter ``logshape``.
        width : float, default 1
            How the ages were rounded down: 1 for completed years, 1/12 for months, 5 for five-year
            groups, or 0 for exact ages. The ages themselves are always in years. An event at the
            current age counts as not yet happened, unless the ages are exact.
        design : SurveyDesign, optional
            The survey's weights, strata and primary sampling units (PSUs). With a design, the
            estimates are weighted, and their standard errors allow for the sampling.
        subset : array_like or str, optional
            The rows to use. Give True or False for each row, labels from the index, or a condition
            such as ``"residence == 'urban'"``. By default, all rows are used.
        counts : str, optional
            The column that says how many women each row stands for. By default, each row is one
            woman.
        lam : float or CoaleMcNeilResults, optional
            A value at which to hold lambda, or a fit of age at marriage to take it from. The model
            of first births does this. The shape then follows from the standard deviation. The
            standard errors take lambda as known.
        eval_env : dict, int or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns, such as your own functions. The
            default is the place from which you call this method.
        missing : {"drop", "raise"}, default "drop"
            Whether rows with missing values are left out, or cause an error. Leaving them out gives
            a warning, unless you write ``missing="drop"`` yourself. The notes always count them.
        correlated : bool, default True
            Whether the random effects of one grouping may be correlated. This matters when a term
            such as ``(1 | district)`` is in two parts of the formula.

        Returns
        -------
        CoaleMcNeil
            The model. Call its ``fit`` method to get the estimates.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> model = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design)
        >>> round(float(model.fit().params["mean:Intercept"]), 1)
        21.7
        """
        frame = as_frame(
            data, current_age, None if width == 1 else width, split_formula(formula, 3)[0]
        )
        if isinstance(data, xr.Dataset) and current_age == "age":
            width, *others = np.unique(frame["age_end"] - frame["age_start"])
            if others:
                raise ValueError(
                    "The age groups differ in width. Give each group a label that shows its "
                    "ages, such as 15-19."
                )
        spec = EventSpec.of(sample, shape, _lambda(lam), width, current_age)
        parsed = ParsedFormula.read(formula, PARTS, frame, eval_env, correlated)
        rows = Rows(frame, subset, missing)
        return assemble(cls, *prepare(spec, parsed, frame, rows, counts, design), frame)

    @property
    def sample(self) -> str:
        """Which women the data have: ``"all"``, ``"ever"`` or ``"status"``."""
        return self.spec.sample

    @property
    def shape(self) -> float | str:
        """The shape of the distribution, or ``"free"`` if it is estimated."""
        return self.spec.shape

    @property
    def lam(self) -> float | None:
        """The value at which lambda is held, or None if it is not held."""
        return self.spec.lam

    @property
    def width(self) -> float:
        """How the ages were rounded down: 1 for years, 1/12 for months, or 0 for exact ages."""
        return self.spec.width

    def response(self, exog: NewData, which: str, given: Options) -> Response:
        """Read the arguments of `CoaleMcNeilResults.predict`."""
        choose("which", which, ("mean", "median", "sd", "ever", "proportion", "linear"))
        for name in given:
            choose("argument", name, ("current_age", "exog_sd", "exog_ever"))
        family, frame = self.spec.family, None
        if exog is not None or given:
            others = {"logsd": given.get("exog_sd"), "logitever": given.get("exog_ever")}
            frame = new_frame(self.metadata.formula, exog, others, given.get("current_age"))
        if which == "linear":
            return Response.linear(frame)
        if which != "proportion":
            function, link = index_functions(family)[which]
            return Response(frame, lambda eta, _: function(eta), link)
        if frame is None:
            age, spread = self.problem.values.events.seen, self.problem.values.events.spread
        else:
            name, ages = self.spec.age_column, given.get("current_age")
            if names_column(frame, ages):
                name = str(ages)
            elif ages is not None:
                frame = frame.assign(**{name: ages})
            width = self.width if self.sample == "status" else 0
            age, spread = middle_and_spread(*read_ages(column(frame, name), width))

        def log_odds(eta: list[Array], rows: Array) -> Array:
            distribution, ever = family.distribution(eta)
            return np.asarray(special.logit(ever * share_by(distribution, age[rows], spread[rows])))

        return Response(frame, log_odds, LOGIT, missing=np.isnan(age))

    def _diagnostics(self, results: CoaleMcNeilResults) -> list[Message]:
        if not self.metadata.formula.random:
            return []
        return unequal_spreads(self.problem, self.cell_predictors(results.params), results.params)


def _lambda(lam: float | CoaleMcNeilResults | None) -> float | None:
    """Return the lambda of a fit in which it has no covariates, or a number as it is."""
    if not isinstance(lam, CoaleMcNeilResults):
        return lam
    if lam.estimate.formula.parts[1].codes:
        raise ValueError(
            "That fit's lambda varies with covariates, so it has no single value. Pass "
            f"{option('lam')} as a number, or use a fit whose second part is 1."
        )
    eta = [lam.params.get(f"{part}:Intercept", 0.0) for part in PARTS]
    return float(lam.model.spec.family.distribution([*eta, lam.params.get("logshape")])[0].lam)
