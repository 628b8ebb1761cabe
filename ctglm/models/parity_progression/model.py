"""Regression for birth intervals, which tells spacing from stopping."""

from typing import Self

import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import as_list, choose, column
from ctglm.core.messages import Message
from ctglm.core.records import stored
from ctglm.core.rows import DROP, Rows
from ctglm.core.spelling import option
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, Names, NewData, Options, Subset, Table
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.formulas.arrays import Arrays, new_frame
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.formulas.syntax import Environment, caller_scope
from ctglm.models.parity_progression import separate
from ctglm.models.parity_progression.likelihood import USUAL_STERILITY
from ctglm.models.parity_progression.results import (
    INDICES,
    MEDIAN,
    ParityProgressionResults,
    assumption_warnings,
)
from ctglm.models.parity_progression.spec import PARTS, IntervalOptions, IntervalSpec, prepare
from ctglm.models.results.model import Model
from ctglm.models.results.statsmodels_adapter import Response, assemble, require_single_level

_DESIGNS = {"exog_stop": PARTS[1], "exog_spread": PARTS[2]}


@stored("ParityProgression")
class ParityProgression(Model[IntervalSpec, ParityProgressionResults]):
    """Regression for whether a mother has another child, and how long she waits for it.

    After each birth she stops with the chance p. If she does not, her wait beyond six months is
    log-normal, unless sterility comes first. The log of the median wait, the logit of p and the
    log of the spread each have their own covariates. Most models are built with `from_formula`;
    the constructor takes arrays, and adds no baseline.

    Parameters
    ----------
    endog : array_like
        The length of each interval, in whole months.
    exog, exog_stop, exog_spread : array_like, optional
        The design of each part, with its own constant. The default is a constant.
    closed : array_like
        1 if a birth ends the interval, and 0 if it is still open.
    entry : array_like, optional
        The months of the interval that had passed when observation began.
    age, parity : array_like, optional
        Her age in years and her births so far, at the birth that opens the interval. Sterility
        needs the age.
    sterility, distribution
        As in `from_formula`.
    weight, strata, psu : array_like, optional
        The survey design.

    Attributes
    ----------
    left_out : dict
        The number of rows left out for each reason.

    Examples
    --------
    >>> import ctglm
    >>> survey = ctglm.read_dhs(ctglm.datasets.simulate_lives().data, keep={"v025": "place"})
    >>> model = ctglm.ParityProgression.from_formula(
    ...     "months ~ place | place | place", ctglm.birth_intervals(survey), design=survey.design
    ... )
    >>> list(model.fit().indices()["place"])
    ['urban', 'rural']
    """

    results_class = ParityProgressionResults

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        exog_stop: ArrayLike | None = None,
        exog_spread: ArrayLike | None = None,
        *,
        closed: ArrayLike,
        entry: ArrayLike | None = None,
        age: ArrayLike | None = None,
        parity: ArrayLike | None = None,
        sterility: float | str | None = USUAL_STERILITY,
        distribution: str = "lognormal",
        weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        psu: ArrayLike | None = None,
    ) -> None:
        exogs = dict(zip(PARTS, (exog, exog_stop, exog_spread), strict=True))
        columns = {"closed": closed, "entry": entry, "age": age, "parity": parity}
        given = Arrays("months", endog, exogs, columns, weight, strata, psu)
        frame, options = given.frame, IntervalOptions(given.design, False, sterility, distribution)
        parsed = ParsedFormula.read(given, PARTS, frame, None)
        super().__init__(*prepare(parsed, frame, Rows(frame), options), frame)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        design: SurveyDesign | None = None,
        baseline: bool = True,
        sterility: float | str | None = USUAL_STERILITY,
        distribution: str = "lognormal",
        subset: Subset = None,
        eval_env: Environment = None,
        missing: str = DROP,
        correlated: bool = True,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"months ~ spacing terms | stopping terms | spread terms"``. An omitted part is ``1``.
            The parameters are named ``logwait:``, ``logitstop:`` and ``logspread:``. Put
            the covariate that you compare in all three parts.
        data : DataFrame
            From `birth_intervals`, or your own rows with its columns ``closed``, ``age``,
            ``parity`` and, if observation began late, ``entry``.
        design : SurveyDesign, optional
            Weights, strata and PSUs.
        baseline : bool
            Add parity and a smooth function of age to the first two parts, so that a covariate
            compares women of the same age and parity. If a part has your own terms for one of
            the two, those are used there in its place.
        sterility : float, "free" or None
            The age by which half of women can no longer bear a child. ``"free"`` estimates it, as
            the parameter ``sterility``. With None, women who became sterile count as stopping.
        distribution : {"lognormal", "loglogistic"}
            The distribution of the wait. The second has a longer tail, and is a check on the first.
        subset, eval_env, missing, correlated
            As in `CoaleTrussellPoisson.from_formula`.

        Returns
        -------
        ParityProgression
            Call its ``fit`` method.
        """
        frame, options = as_frame(data), IntervalOptions(design, baseline, sterility, distribution)
        parsed = ParsedFormula.read(formula, PARTS, frame, eval_env, correlated)
        return assemble(cls, *prepare(parsed, frame, Rows(frame, subset, missing), options), frame)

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
        """Fit the model separately to every group of a frame.

        Parameters
        ----------
        formula : str
            As in `from_formula`; ``"months ~ 1"`` gives each group its own indices.
        data : DataFrame
            All the groups.
        by : str or list of str
            The columns that define them.
        alpha : float
            One minus the coverage of the intervals.
        **options
            The other arguments of `from_formula`.

        Returns
        -------
        Dataset
            Over ``by``: ``params`` and ``bse`` by ``parameter``, ``llf``, ``intervals``,
            ``closed`` and ``status``. With no covariates it adds ``median_interval`` and
            ``share_stopping`` with errors and bounds, at the ages and parities of all groups
            together. A group with no finite estimate is NaN, with a warning.
        """
        if not as_list(by):
            raise ValueError(f"fit_each needs {option('by')}, the columns that name populations.")
        frame, given = as_frame(data), Options(options)
        given["eval_env"] = caller_scope(given.get("eval_env"))
        rows = Rows(frame, given.pop("subset", None), given.get("missing", DROP))
        for name in as_list(by):
            rows.drop_missing(column(frame, name), name)

        def build(chosen: Array) -> ParityProgression:
            return cls.from_formula(formula, frame, subset=chosen, **given)

        whole = build(rows.used)
        require_single_level(whole.metadata)
        return separate.fit_each(whole, build, as_list(by), alpha)

    def _diagnostics(self, results: ParityProgressionResults) -> list[Message]:
        return assumption_warnings(results)

    @property
    def sterility(self) -> float | str | None:
        """The age by which half of women are sterile, or ``"free"``, or None."""
        return self.spec.sterility

    @property
    def distribution(self) -> str:
        """The distribution of the wait."""
        return self.spec.distribution

    def predict(
        self, params: ArrayLike, exog: NewData = None, which: str = MEDIAN, **given: object
    ) -> Array:
        """Return an index for each row; see `ParityProgressionResults.predict`."""
        return super().predict(params, exog, which, **given)

    def response(self, exog: NewData, which: str, given: Options) -> Response:
        """Read the arguments of `predict`."""
        choose("which", which, [*INDICES, "linear"])
        for name in given:
            choose("argument", name, _DESIGNS)
        others: Options = {part: given.get(name) for name, part in _DESIGNS.items()}
        in_sample = exog is None and not given
        frame = None if in_sample else new_frame(self.metadata.formula, exog, others)
        if which == "linear":
            return Response.linear(frame)
        function, link = INDICES[which]
        return Response(frame, lambda eta, _: function(eta), link)
