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
from ctglm.models.results.statsmodels_adapter import Response, assemble


@stored("CoaleMcNeil")
class CoaleMcNeil(Model[EventSpec, CoaleMcNeilResults]):
    """Regression for the age at a first event, whose distribution function is ``c G(age)``.

    G is the `CoaleMcNeilDistribution`. Its mean, its log sd, and the logit of c, the proportion
    who ever have the event, each have their own covariates. Most models are built with
    `from_formula`; the constructor takes arrays.

    Parameters
    ----------
    endog : array_like
        The age at the event, NaN if it has not happened.
    exog, exog_sd, exog_ever : array_like, optional
        The design of each part, with its own constant. The default is a constant.
    current_age : array_like
        The age at interview.
    sample, shape, lam, width
        As in `from_formula`.
    counts, weight, strata, psu : array_like, optional
        The women in each row, and the survey design.

    Attributes
    ----------
    left_out : dict
        The number of rows left out for each reason.
    """

    results_class = CoaleMcNeilResults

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
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"event_age ~ mean terms | log sd terms | logit ever terms"``. An omitted part is
            ``1``. The response is missing for a woman who has not had the event. For current
            status it is 0 or 1, or the number among ``counts`` who have had it.
        data : DataFrame
            One row per woman, as from `first_event`, or per group of like women.
        current_age : str
            The column of ages at interview. For current status it may hold labels such as
            ``15-19``.
        sample : {"all", "ever", "status"}
            All women (censored), only those who have had the event (truncated, with no third
            part), or current status alone, as a census gives it.
        shape : float or "free"
            The shape alpha / lambda, or ``"free"`` to estimate its logarithm.
        width : float
            What the ages, always in years, are rounded down to: 1 for completed years, 1/12 for
            months, 0 for exact ages. An event at the current age counts as not yet happened,
            unless ages are exact. Ages five years apart need it stated: 5 for groups.
        design, subset, eval_env, missing
            As in `CoaleTrussellPoisson.from_formula`.
        counts : str, optional
            The column that says how many women each row stands for.
        lam : float or CoaleMcNeilResults, optional
            Hold lambda at this value, or at that of a marriage fit, as the first-birth model
            does. The shape then follows the sd. Errors take lambda as known.
        correlated : bool
            Whether the random effects of one grouping, such as ``(1 | district)`` in two parts, are
            correlated.

        Returns
        -------
        CoaleMcNeil
            Call its ``fit`` method.
        """
        frame = as_frame(
            data, current_age, None if width == 1 else width, split_formula(formula, 3)[0]
        )
        if isinstance(data, xr.Dataset) and current_age == "age":
            width, *others = np.unique(frame["age_end"] - frame["age_start"])
            if others:
                raise ValueError("The age groups differ in width. Label them, as in 15-19.")
        spec = EventSpec.of(sample, shape, _lambda(lam), width, current_age)
        parsed = ParsedFormula.read(formula, PARTS, frame, eval_env, correlated)
        rows = Rows(frame, subset, missing)
        return assemble(cls, *prepare(spec, parsed, frame, rows, counts, design), frame)

    @property
    def sample(self) -> str:
        """The kind of sample."""
        return self.spec.sample

    @property
    def shape(self) -> float | str:
        """The shape, or ``"free"``."""
        return self.spec.shape

    @property
    def lam(self) -> float | None:
        """The value that lambda is held at."""
        return self.spec.lam

    @property
    def width(self) -> float:
        """What the ages are rounded down to."""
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
            f"That fit's lambda varies with covariates. Pass {option('lam')} as a number."
        )
    eta = [lam.params.get(f"{part}:Intercept", 0.0) for part in PARTS]
    return float(lam.model.spec.family.distribution([*eta, lam.params.get("logshape")])[0].lam)
