"""Regression for birth intervals, which tells spacing from stopping."""

from functools import partial
from typing import Self

import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import as_list, choose
from ctglm.core.messages import Message
from ctglm.core.records import stored
from ctglm.core.rows import DROP, Rows
from ctglm.core.spelling import option
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, Names, NewData, Options, Subset, Table
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.formulas.arrays import Arrays, new_frame
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.formulas.syntax import Environment
from ctglm.models.parity_progression.likelihood import USUAL_STERILITY
from ctglm.models.parity_progression.results import (
    INDICES,
    MEDIAN,
    ParityProgressionResults,
    assumption_warnings,
)
from ctglm.models.parity_progression.separate import SeparateIntervals
from ctglm.models.parity_progression.spec import PARTS, IntervalOptions, IntervalSpec, prepare
from ctglm.models.results.model import Model
from ctglm.models.results.not_offered import explains_arguments
from ctglm.models.results.statsmodels_adapter import Response, assemble

_DESIGNS = {"exog_stop": PARTS[1], "exog_spread": PARTS[2]}


@stored("ParityProgression")
class ParityProgression(Model[IntervalSpec, ParityProgressionResults]):
    r"""Regression for whether a mother has another child, and how long she waits for it.

    The model tells stopping from spacing. After each birth, a mother either stops or waits for her
    next child. The chance of stopping, the median wait and the spread of the waits can each have
    their own covariates.

    Most users build the model with `from_formula`. The constructor below takes arrays, and does not
    add terms for age and parity.

    Parameters
    ----------
    endog : array_like
        The length of each birth interval, in whole months.
    exog : array_like, optional
        The covariates of the log of the median wait, with one column for each. Include a column of
        ones for the intercept. The default is an intercept alone.
    exog_stop : array_like, optional
        The covariates of the logit of the chance of stopping, with their own column of ones. The
        default is an intercept alone.
    exog_spread : array_like, optional
        The covariates of the log of the spread, with their own column of ones. The default is an
        intercept alone.
    closed : array_like
        1 if a birth ends the interval, and 0 if the interval is still open.
    entry : array_like, optional
        The months of the interval that had passed when observation began. By default, every
        interval is observed from its start.
    age : array_like, optional
        The mother's age in years, at the birth that opens the interval. You must give it unless
        ``sterility`` is None.
    parity : array_like, optional
        The number of her births so far, including the one that opens the interval.
    sterility : float, "free" or None, default 41
        The age by which half of women can no longer bear a child. ``"free"`` estimates it, as the
        parameter ``sterility``. With None, women who became sterile count as stopping.
    distribution : {"lognormal", "loglogistic"}, default "lognormal"
        The distribution of the wait. The second has a longer tail, so use it to check the first.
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
    After a birth, a mother stops with the chance p. If she does not stop, her wait beyond the first
    six months has a log-normal distribution. Without sterility, the chance of a birth before month
    t is

    .. math::

        B(t) = (1 - p) \, \Phi\left(\frac{\log(t - 6.5) - x'\beta}{\sigma}\right),
        \qquad \operatorname{logit} p = z'\gamma.

    Here Phi is the normal distribution function, sigma is the spread, and x and z are covariates. A
    closed interval of t months has the likelihood ``B(t + 1) - B(t)``, and an open one has
    ``1 - B(t)``. Both are divided by ``1 - B(entry)``.

    A woman may become sterile while she waits. So each month's chance of a birth is multiplied by
    the chance that she can still bear a child, given that she could when the interval opened. The
    share of women who can still bear a child at age a is ``1 / (1 + exp((a - sterility) / 3))``.

    References
    ----------
    Farewell (1982), for the mixture cure model.

    Yamaguchi and Ferguson (1995), for its use with births.

    Examples
    --------
    >>> import ctglm
    >>> data = ctglm.datasets.simulate_lives(1000).data  # synthetic
    >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
    >>> intervals = ctglm.birth_intervals(survey)
    >>> fit = ctglm.ParityProgression.from_formula(
    ...     "months ~ residence | residence | residence", intervals, design=survey.design
    ... ).fit()
    >>> print(fit.indices()[["residence", "median_interval"]].round())
      residence  median_interval
    0     urban             53.0
    1     rural             48.0
    """

    results_class = ParityProgressionResults

    @explains_arguments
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
    @explains_arguments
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
        """Build the model from a formula and a table of birth intervals.

        Parameters
        ----------
        formula : str
            ``"months ~ spacing terms | stopping terms | spread terms"``. A part that you leave out
            is ``1``. The names of the parameters start with ``logwait:``, ``logitstop:`` and
            ``logspread:``. Put the covariate that you want to compare in all three parts.
        data : DataFrame
            The rows that `birth_intervals` gives. Your own rows need the columns ``closed``,
            ``age`` and ``parity``. They also need ``entry`` if observation began after an interval
            opened.
        design : SurveyDesign, optional
            The survey's weights, strata and primary sampling units (PSUs). With a design, the
            estimates are weighted, and their standard errors allow for the sampling.
        baseline : bool, default True
            Whether to add parity and a smooth function of age to the first two parts. A covariate
            then compares women of the same age and parity. If a part has your own terms for age or
            for parity, it uses those instead.
        sterility : float, "free" or None, default 41
            The age by which half of women can no longer bear a child. ``"free"`` estimates it, as
            the parameter ``sterility``. With None, women who became sterile count as stopping.
        distribution : {"lognormal", "loglogistic"}, default "lognormal"
            The distribution of the wait. The second has a longer tail, so use it to check the
            first.
        subset : array_like or str, optional
            The rows to use. Give True or False for each row, labels from the index, or a condition
            such as ``"residence == 'urban'"``. By default, all rows are used.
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
        ParityProgression
            The model. Call its ``fit`` method to get the estimates.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_lives(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> intervals = ctglm.birth_intervals(survey)
        >>> fit = ctglm.ParityProgression.from_formula(
        ...     "months ~ residence | residence | residence", intervals, design=survey.design
        ... ).fit()
        >>> print(fit.indices()[["residence", "share_stopping"]].round(2))
          residence  share_stopping
        0     urban            0.20
        1     rural            0.22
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
        check: bool = True,
        **options: object,
    ) -> xr.Dataset:
        """Fit the model separately to each group, such as each province.

        Parameters
        ----------
        formula : str
            ``"months ~ spacing terms | stopping terms | spread terms"``, without random effects.
            ``"months ~ 1"`` gives each group its own median interval and share who stop.
        data : DataFrame
            The birth intervals of all the groups.
        by : str or list of str, optional
            The columns that name the groups. You must give at least one.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.
        check : bool, default True
            Whether to compare the fits with their data, and warn if they miss them.
        **options
            Any other arguments of `from_formula`, such as ``design`` or ``sterility``.

        Returns
        -------
        Dataset
            For each group: ``params`` and ``bse`` by ``parameter``, and ``llf``, ``intervals``,
            ``closed`` and ``status``. If the formula has no covariates, it adds ``median_interval``
            and ``share_stopping``, each with ``_se``, ``_lower`` and ``_upper``. These are averaged
            over the ages and parities of all groups together. A group that has no finite estimate
            gets NaN, with a warning.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_lives(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> intervals = ctglm.birth_intervals(survey)
        >>> fits = ctglm.ParityProgression.fit_each(
        ...     "months ~ 1", intervals, by="residence", baseline=False, design=survey.design
        ... )
        >>> fits["median_interval"].to_series().round().to_dict()
        {'urban': 55.0, 'rural': 49.0}
        """
        if not as_list(by):
            raise ValueError(f"fit_each needs {option('by')}, the columns that name populations.")
        frame = as_frame(data)
        make = partial(cls.from_formula, formula, frame)
        return SeparateIntervals.of(make, frame, as_list(by), options).fit_each(alpha, check)

    def _diagnostics(self, results: ParityProgressionResults) -> list[Message]:
        return assumption_warnings(results)

    @property
    def sterility(self) -> float | str | None:
        """The age by which half of women are sterile; ``"free"`` if estimated, None if left out."""
        return self.spec.sterility

    @property
    def distribution(self) -> str:
        """The distribution of the wait: ``"lognormal"`` or ``"loglogistic"``."""
        return self.spec.distribution

    def predict(
        self, params: ArrayLike, exog: NewData = None, which: str = MEDIAN, **given: object
    ) -> Array:
        """Return an index for each row, at parameter values that you choose.

        To predict at the estimates, use `ParityProgressionResults.predict`.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.
        exog : DataFrame, dict or array_like, optional
            New rows, with ``age`` and ``parity`` if the model has the baseline. The default is the
            rows of the fit. For a model that was built from arrays, give the covariates of the wait
            as an array.
        which : {"median_interval", "share_stopping", "linear"}, default "median_interval"
            What to predict: the median months to the next birth, the share who stop, or the log of
            the median wait, which is the predictor of the formula's first part.
        **given
            ``exog_stop`` and ``exog_spread``, the covariates of the other two parts, for a model
            that was built from arrays.

        Returns
        -------
        ndarray
            One prediction for each row.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_lives(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> intervals = ctglm.birth_intervals(survey)
        >>> model = ctglm.ParityProgression.from_formula(
        ...     "months ~ 1", intervals, design=survey.design
        ... )
        >>> fit = model.fit()
        >>> model.predict(fit.params, {"age": 25, "parity": 2}).round().tolist()
        [50.0]
        """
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
