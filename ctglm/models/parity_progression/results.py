"""Results of a parity-progression fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import as_list, column, listing, match_column, numbers, refuse
from ctglm.core.dhs_labels import variable_in_note
from ctglm.core.messages import Message, code_of, find_messages, warn
from ctglm.core.provenance import PARITY
from ctglm.core.types import Axes, NewData
from ctglm.estimates.delta import LOG, LOGIT, Link, Quantity, linearised
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.goodness import GoodnessOfFit
from ctglm.models.inference.parameter_estimates import (
    CovariatePatterns,
    Functions,
    ParameterEstimates,
    Quantities,
)
from ctglm.models.parity_progression import checks, follow_up
from ctglm.models.parity_progression.assumptions import rests_on_sterility, unequal_spreads
from ctglm.models.parity_progression.baseline import REFERENCE
from ctglm.models.parity_progression.composition import life_columns, life_factors
from ctglm.models.parity_progression.likelihood import FREE, STOP, WAIT
from ctglm.models.parity_progression.reading import AGE, POSSIBLE, Intervals
from ctglm.models.parity_progression.refitting import with_sterility
from ctglm.models.parity_progression.spec import IntervalSpec, Sterility
from ctglm.models.parity_progression.tabulator import MONTHS_DRAWN
from ctglm.models.parity_progression.waits import LEAD
from ctglm.models.results.averaging import (
    Averaging,
    MarginResults,
    MarginValues,
    effects,
    rows_like,
)
from ctglm.models.results.checks import misfit_warnings
from ctglm.models.results.plotted_check import check_to_draw, plot_check
from ctglm.models.results.prediction import Prediction, patterns, predicted, predictions, remembered
from ctglm.models.results.results import noted
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter
from ctglm.presentation.documents.summary import Description
from ctglm.presentation.figures import fitted
from ctglm.presentation.figures.checks import Titles
from ctglm.presentation.style import Style, current_style, styled

MEDIAN, STOPPING = "median_interval", "share_stopping"
INDICES: Functions = {
    MEDIAN: (lambda eta: np.logaddexp(np.log(LEAD), eta[WAIT]), LOG),
    STOPPING: (lambda eta: eta[STOP], LOGIT),
}
_MEANING = Message("parity.meaning", median=MEDIAN, stopping=STOPPING)


class ParityProgressionResults(MarginResults):
    """The results of fitting `ParityProgression`.

    Start with `summary` for the coefficients, and `indices` for the median interval and the share
    who stop. `margins` and `contrasts` compare groups. `goodness_of_fit`, `plot` and `sensitivity`
    check the fit. The usual attributes and tests of statsmodels' results are here too, with pandas
    labels.

    Attributes
    ----------
    params : Series
        The estimates, by the name of each parameter.
    boundary : Series
        True for each parameter that lies at the edge of its range. Its standard error cannot be
        used.
    converged : bool
        Whether the fit reached the maximum of the likelihood.
    cov_type : str
        The kind of standard errors that the fit was asked for. With random effects, it is
        ``"survey"`` for every fit with a survey design, even if the errors are model-based.
    cov_kwds : dict
        Its entry ``"description"`` says how the standard errors were really computed.
    nobs : int
        The number of rows used.
    notes : list of str
        What the data are, which rows were left out, and every warning.

    Examples
    --------
    >>> import ctglm
    >>> data = ctglm.datasets.simulate_lives(1000).data  # synthetic
    >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
    >>> intervals = ctglm.birth_intervals(survey)
    >>> fit = ctglm.ParityProgression.from_formula(
    ...     "months ~ residence | residence | residence", intervals, design=survey.design
    ... ).fit()
    >>> print(fit.margins("residence")[["residence", "share_stopping"]].round(2))
      residence  share_stopping
    0     urban            0.20
    1     rural            0.22
    """

    model: StatsmodelsAdapter[IntervalSpec]

    def indices(self, newdata: NewData = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the median birth interval, and the share of mothers who stop.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used. If you do not give ``age`` or
            ``parity``, the results are averaged over the ages or parities in the fit.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The covariates, and then ``median_interval`` and ``share_stopping``. Each also has
            ``_se``, ``_lower`` and ``_upper``. The median is the months from one birth to the next,
            for women who do not stop and do not become sterile.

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
        >>> print(fit.indices({"parity": [1, 2, 3]})[["parity", "share_stopping"]].round(2))
           parity  share_stopping
        0       1            0.06
        1       2            0.26
        2       3            0.36
        """
        requested, over = self._patterns(newdata, set(life_columns(self.estimate.formula).values()))
        table = requested.indices(self._indices(over), alpha)
        return noted(self, table, alpha, [_MEANING, *_averaged(over)], requested.view)

    def _indices(self, over: Sequence[str] = ()) -> Callable[[ParameterEstimates], Quantities]:
        composition = self.model.spec.composition
        return lambda estimate: composition.averaging(estimate.rowwise(INDICES), over)

    def _completed(
        self, newdata: NewData, needed: set[str]
    ) -> tuple[pd.DataFrame | None, list[str]]:
        """Return new data with stand-ins for a ``needed`` age or parity, and which those are."""
        formula = self.model.metadata.formula
        if newdata is None:
            return None, sorted(needed - ({PARITY} & set(life_columns(formula, True).values())))
        frame, usual = new_frame(formula, newdata, {}), self.model.spec.composition.commonest
        over = sorted(name for name in needed if match_column(frame.columns, name) is None)
        for name in needed - set(over):
            values, (low, high) = numbers(column(frame, name)), POSSIBLE[name]
            remedy = (
                f"Give the mother's {name} at the birth that opens the interval, from {low} to "
                f"{high}."
            )
            wrong = ~((low <= values) & (values <= high))
            refuse(wrong, f"{name} is not possible in the new data", remedy, values)
        return frame.assign(**{name: usual[name] for name in over}), over

    def _patterns(self, newdata: NewData, needed: set[str]) -> tuple[CovariatePatterns, list[str]]:
        """Return the patterns asked for, and which of age and parity they leave to average."""
        frame, over = self._completed(newdata, needed)
        requested, formula = patterns(self, frame), self.model.metadata.formula
        columns, covariates = life_columns(formula), requested.covariates
        table = requested.table.drop(columns=[*life_factors(formula), *columns], errors="ignore")
        for name in sorted(needed - set(over), reverse=True):
            source = covariates.columns if frame is None else frame
            table[name] = np.asarray(source[match_column(source, name)])
            if name not in covariates.columns:
                covariates = covariates.with_column(name, table[name].to_numpy())
        return replace(requested, table=table, covariates=covariates), over

    def effects(
        self, grouping: str | None = None, newdata: NewData = None, *, alpha: float = 0.05
    ) -> xr.Dataset:
        """Return the indices for each group of a random effect, such as each district.

        Parameters
        ----------
        grouping : str, optional
            The grouping of the random effects, such as ``"district"``. You may leave it out if the
            formula has only one.
        newdata : dict or DataFrame, optional
            One set of covariate values, which is used for every group. If it has no ``age`` or
            ``parity``, the results are averaged over those in the fit. By default, each group's
            indices are averaged over its own intervals, with their own ages and parities.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        Dataset
            For each group, the columns of `indices` and its random effects, such as
            ``effect_logitstop``. An effect is how far the group is from what its covariates and any
            larger group predict.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_lives(1000, cluster_sd=0.4).data  # synthetic
        >>> survey = ctglm.read_dhs(data)
        >>> fit = ctglm.ParityProgression.from_formula(
        ...     "months ~ 1 + (1 | psu)", ctglm.birth_intervals(survey), design=survey.design
        ... ).fit()
        >>> dict(fit.effects("psu")["median_interval"].sizes)
        {'psu': 40}
        """
        needed = set() if newdata is None else set(life_columns(self.estimate.formula).values())
        frame, over = self._completed(newdata, needed)
        return effects(self, grouping, frame, self._indices(over), self._averaging, alpha)

    def _averaging(self) -> Averaging:
        weight = self.model.problem.weighted(np.ones(self.nobs))
        note = Message("parity.margins", meaning=_MEANING)
        return Averaging(self, self._indices(), weight, note)

    def sensitivity(
        self,
        covariate: MarginValues = None,
        sterility: Sequence[float] = (39, 41, 43),
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Show how much the margins depend on the assumed age of sterility.

        The model is fitted again for each age. A conclusion is safer if it holds at all of them.

        Parameters
        ----------
        covariate : str, list of str or dict, optional
            The column to set, in every term that uses it. A list gives every combination of several
            columns. A dict gives the values for each column. By default, the rows are averaged as
            they are.
        sterility : sequence of float, default (39, 41, 43)
            The ages to try. Each is an age by which half of women can no longer bear a child.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The column ``sterility``, and then the columns of `margins`.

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
        >>> print(fit.sensitivity(sterility=[39, 43])[["sterility", "share_stopping"]].round(2))
           sterility  share_stopping
        0         39            0.17
        1         43            0.24
        """
        ages = as_list(sterility)
        tables = [with_sterility(self, age).margins(covariate, alpha=alpha) for age in ages]
        table = pd.concat(tables, keys=ages, names=["sterility"]).reset_index(0)
        sterility_notes = self.model.spec.notes()
        table = noted(self, table.reset_index(drop=True), alpha, [self._averaging().note])
        table.attrs["notes"] = [
            note for note in table.attrs["notes"] if note not in sterility_notes
        ]
        return table

    def schedule(
        self, newdata: NewData = None, months: ArrayLike | None = None, *, alpha: float = 0.05
    ) -> xr.Dataset:
        """Return the share of mothers who have had their next birth, by months since the last.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used. If you do not give ``age`` or
            ``parity``, the results are averaged over the ages or parities in the fit.
        months : list of int, optional
            Whole months since the last birth, from 7 to 600. The default is every sixth month from
            12 to 180.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        Dataset
            ``proportion`` by ``pattern`` and ``months``, with ``_se``, ``_lower`` and ``_upper``.
            It counts the births that come less than that many months after the last. It is a share
            of all mothers, including those who stop or become sterile.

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
        >>> fit.schedule(months=[24, 60, 120])["proportion"].squeeze().values.round(2).tolist()
        [0.04, 0.47, 0.7]
        """
        times = np.arange(12, MONTHS_DRAWN + 1, 6) if months is None else np.ravel(as_list(months))
        wrong = (times % 1 > 0) | ~((times > LEAD) & (times <= 50 * 12))
        refuse(
            wrong,
            "months is not a whole number from 7 to 600",
            "Give whole months in that range.",
            times,
            "place",
        )
        spec, needed = self.model.spec, set(life_columns(self.estimate.formula).values())
        requested, over = self._patterns(newdata, needed | ({AGE} if spec.sterility else set()))
        estimate = requested.estimate

        def proportion(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            row = np.repeat(np.arange(covariates.n), len(times))
            eta = [x.take(row) for x in estimate.predictors(covariates)]
            age = np.asarray(covariates.columns.get(AGE, np.zeros(covariates.n)), dtype=float)[row]
            t = np.tile(times.astype(int), covariates.n)
            rows = spec.likelihood(Intervals(t, 0 * t, t < 0, age, age, age), ())
            value, slopes, _ = rows.terms([x.value for x in eta])
            waiting = linearised(value.reshape(covariates.n, -1), slopes, eta)
            born = waiting.through((lambda x: -np.expm1(x), lambda x: -np.exp(x)))
            return {"proportion": born.back(LOGIT)}

        means = spec.composition.averaging(proportion, over)
        return requested.curves(lambda _: means, alpha, {"months": times}, _averaged(over))

    @property
    def fittedvalues(self) -> pd.Series:
        """The median interval in each row used."""
        return self.predict()

    def predict(self, exog: NewData = None, which: str = MEDIAN, **given: object) -> pd.Series:
        """Return the median interval, or the share who stop, for each row.

        Parameters
        ----------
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
        Series
            One value for each row. It is NaN for a new row that lacks a value which the model
            needs.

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
        >>> fit.predict({"age": 25, "parity": [1, 2]}, which="share_stopping").round(2).tolist()
        [0.06, 0.24]
        """
        return predicted(self, exog, which, given)

    def get_prediction(
        self, exog: NewData = None, which: str = MEDIAN, **given: object
    ) -> Prediction:
        """Return an index for each row, with standard errors and intervals.

        Parameters
        ----------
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
        Prediction
            Its method ``summary_frame(alpha=0.05)`` gives a DataFrame with the columns ``mean``,
            ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.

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
        >>> print(fit.get_prediction({"age": 25, "parity": 2}).summary_frame().round())
           mean  mean_se  mean_ci_lower  mean_ci_upper
        0  50.0      2.0           46.0           54.0
        """
        return predictions(self, exog, which, given)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Check the fit, by comparing observed with expected births.

        The births are compared by parity and by months since the last birth. The check is not
        offered with random effects.

        Returns
        -------
        GoodnessOfFit
            The deviance and Pearson's chi-squared. Its ``cells`` has the observed and expected
            births. Its ``by_parity`` shows how far each parity's fitted curve is from the observed
            (Kaplan-Meier) curve.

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
        >>> round(float(fit.goodness_of_fit().by_parity["largest_gap"].iloc[0]), 2)
        0.03
        """
        problem = self.model.single_level("A test of fit")
        return checks.goodness_of_fit(problem, self.estimate.params, self.fit_result.inverse)

    def _by_parity(self, newdata: NewData) -> list[pd.DataFrame]:
        chosen = None if newdata is None else rows_like(self, newdata)
        eta = self.model.cell_predictors(self.params)
        return checks.ParityLifeTables.of(self.model.problem, eta, chosen).curves()

    def nonparametric(self, newdata: NewData = None) -> pd.DataFrame:
        """Return the share who have had their next birth, estimated without the model.

        This is Kaplan and Meier's estimate, for each parity.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Use only the intervals that have these values, such as ``{"education": "higher"}``. By
            default, all are used.

        Returns
        -------
        DataFrame
            A row for each month since the last birth, and a column for each parity. A curve ends
            where fewer than ten intervals are still open.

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
        >>> fit.nonparametric().loc[60].round(2).tolist()
        [0.56, 0.45, 0.36, 0.35, 0.39]
        """
        return self._by_parity(newdata)[0]

    def plot(
        self,
        newdata: NewData = None,
        *,
        by: str | None = None,
        ax: Axes | None = None,
        language: str | None = None,
    ) -> Axes:
        """Draw the observed and fitted shares who have had their next birth.

        The figure has a panel for each covariate, with the Kaplan-Meier points and the fitted curve
        of each level. `check` gives the same comparison as numbers. A fit with no covariates has a
        pair of curves for each parity.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Draw the curves of each parity, for the intervals that have these values, such as
            ``{"education": "higher"}``.
        by : str, optional
            One column, whose levels are drawn with their observed points and fitted curves. It need
            not be in the formula. More than four levels get a small panel each.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. They have no room for panels, so they get the levels of ``by``, or
            else the parities. By default a new figure is made.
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
        >>> data = ctglm.datasets.simulate_lives(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> intervals = ctglm.birth_intervals(survey)
        >>> model = ctglm.ParityProgression.from_formula(
        ...     "months ~ 1", intervals, design=survey.design
        ... )
        >>> fit = model.fit()
        >>> ax = fit.plot()
        >>> ax.get_xlabel()
        'Months since the last birth'
        """
        with styled(Style.of(language)):
            if (check := check_to_draw(self, newdata, by, ax)) is not None:
                months = current_style().variable("since_birth")
                titles = Titles(
                    months, Message("figures.had_next_birth"), Message("figures.next_births")
                )
                return plot_check(self, check, by, titles, ax)
            observed, expected = self._by_parity(newdata)
            return fitted.next_births(observed.loc[:MONTHS_DRAWN], expected.loc[:MONTHS_DRAWN], ax)

    def _describe(self) -> Description:
        spec, problem = self.model.spec, self.model.problem
        women, sterility = problem.observations.n_women, spec.sterility
        worded: dict[Sterility, str] = {
            None: Message("facts.left_out"),
            FREE: Message("facts.free"),
        }
        facts: list[tuple[str, str]] = [
            (Message("facts.distribution"), spec.distribution),
            (Message("facts.sterility"), worded.get(sterility) or listing([sterility])),
            (Message("facts.intervals"), f"{self.nobs:,}"),
            (Message("facts.closed"), f"{problem.values.closed.sum():,}"),
            (Message("facts.women"), f"{women:,}" if women else Message("facts.not_known")),
        ]
        notes = [
            Message("parity.coefficients", months=LEAD),
            *spec.notes(),
        ]
        if held := [f.columns[0] for f in self.estimate.formula.factors.values() if f.baseline]:
            at = [
                Message("lists.sentences", sentences=(variable_in_note(x), REFERENCE[x]))
                for x in held
            ]
            notes.append(Message("parity.baseline", names=list(map(variable_in_note, held)), at=at))
        if self.converged:
            known = list(self.notes)
            warn(*(message for message in diagnostics(self) if message not in known))
        return Description(Message("titles.parity_progression"), facts, notes)


def _averaged(over: Sequence[str]) -> list[Message]:
    return [Message("parity.averaged", names=list(map(variable_in_note, over)))] * bool(over)


def diagnostics(fit: ParityProgressionResults) -> list[Message]:
    """Return every warning about a fit's stopping, even if its data are gone.

    The Kaplan-Meier curves cost as much as the fit, so they are compared only on first use.
    """

    def work_out() -> list[Message]:
        model, params = fit.model, fit.estimate.params
        misfits = misfit_warnings(fit)
        fit.notes += [message for message in misfits if message not in fit.notes]
        notes = fit.fit_result.notes
        # Fitting has checked the follow-up, but earlier releases saved its warning without a code.
        short = (
            [message for code in follow_up.CODES for message in find_messages(notes, code)]
            if all(map(code_of, notes))
            else follow_up.too_short(model.problem, params)
        )
        return short + misfits + assumption_warnings(fit)

    return remembered(fit, "diagnostics", work_out)


def assumption_warnings(fit: ParityProgressionResults) -> list[Message]:
    """Return warnings of differences in stopping that another assumption would change."""

    def work_out() -> list[Message]:
        eta, df = fit.model.cell_predictors(fit.params), fit.estimate.freedom.df
        given = fit.model.problem, eta, fit.fit_result.inverse, fit.to_frame()
        return unequal_spreads(*given, df) or rests_on_sterility(*given)

    return remembered(fit, "assumptions", work_out)
