"""Results of a parity-progression fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.checks import as_list, column, listing, match_column, numbers, refuse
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
from ctglm.models.parity_progression.waits import LEAD
from ctglm.models.results.averaging import (
    Averaging,
    MarginResults,
    MarginValues,
    effects,
    rows_like,
)
from ctglm.models.results.prediction import Prediction, patterns, predicted, predictions, remembered
from ctglm.models.results.results import noted
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter
from ctglm.presentation.documents.summary import Description
from ctglm.presentation.figures import fitted
from ctglm.presentation.style import Style, styled

MEDIAN, STOPPING = "median_interval", "share_stopping"
INDICES: Functions = {
    MEDIAN: (lambda eta: np.logaddexp(np.log(LEAD), eta[WAIT]), LOG),
    STOPPING: (lambda eta: eta[STOP], LOGIT),
}
_MEANING = Message("parity.meaning", median=MEDIAN, stopping=STOPPING)
_MONTHS_DRAWN = 180


class ParityProgressionResults(MarginResults):
    """Results of `ParityProgression`.

    They share the statsmodels attributes and methods that `CoaleTrussellResults` lists, and its
    ``boundary``, ``converged`` and ``notes``.

    Examples
    --------
    >>> import ctglm
    >>> survey = ctglm.read_dhs(ctglm.datasets.simulate_lives().data, keep={"v106": "education"})
    >>> fit = ctglm.ParityProgression.from_formula(
    ...     "months ~ education | education | education",
    ...     ctglm.birth_intervals(survey),
    ...     design=survey.design,
    ... ).fit()
    >>> fit.margins("education")["share_stopping"].is_monotonic_increasing
    True
    """

    model: StatsmodelsAdapter[IntervalSpec]

    def indices(self, newdata: NewData = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the median interval, and the share who stop.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data. Where ``age`` or ``parity`` is
            not given, results are averaged over those of the fit's intervals.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            The covariates, then ``median_interval`` and ``share_stopping``, each with ``_se``,
            ``_lower`` and ``_upper``. The median is in months from one birth to the next, for
            women who do not stop and who stay fecund.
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
            remedy = "It is hers at the birth that opens the interval."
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
        """Return each group's own indices and random effects, with intervals.

        Parameters
        ----------
        grouping : str, optional
            Such as ``"district"``. It may be left out if the formula has only one.
        newdata : dict, optional
            One set of covariates for every group, as in `indices`. The default is the mean over
            the group's own intervals, with their own ages and parities.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        Dataset
            Over the groups: the columns of `indices`, and each deviation from the fixed part and
            from any larger group, such as ``effect_logitstop``.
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
        """Show how much the margins depend on the age of sterility, by fitting again at each.

        Parameters
        ----------
        covariate : str, list or dict, optional
            As in `margins`.
        sterility : list of float
            The ages by which half of women are sterile.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            The column ``sterility``, and then those of `margins`.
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
        """Return the share of all mothers who have had the next birth, by months since the last.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates, as in `indices`.
        months : list of int, optional
            The default is every sixth month from 12 to 180.
        alpha : float
            One minus the coverage of the bands.

        Returns
        -------
        Dataset
            ``proportion`` over ``pattern`` and ``months``, with ``_se``, ``_lower`` and
            ``_upper``. It counts births less than that many months after the last, and allows
            for stopping and for sterility.
        """
        times = np.arange(12, _MONTHS_DRAWN + 1, 6) if months is None else np.ravel(as_list(months))
        wrong = (times % 1 > 0) | ~((times > LEAD) & (times <= 50 * 12))
        refuse(wrong, "months is not a whole number from 7 to 600", "Change it.", times, "place")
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
        """Return an index for each row.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with ``age`` and ``parity`` if the fit has the baseline. The default is the
            rows of the fit. A model built from arrays takes the design of the wait.
        which : {"median_interval", "share_stopping", "linear"}
            The index, or the predictor of the formula's first part: the log of the median wait.
        **given
            ``exog_stop`` and ``exog_spread``, for a model built from arrays.

        Returns
        -------
        Series
            NaN in new rows that lack a value which the model needs.
        """
        return predicted(self, exog, which, given)

    def get_prediction(
        self, exog: NewData = None, which: str = MEDIAN, **given: object
    ) -> Prediction:
        """Return `predict` with errors and intervals; call ``summary_frame()`` on the result."""
        return predictions(self, exog, which, given)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Compare observed and expected births by parity and month, and the Kaplan-Meier curves.

        Returns
        -------
        GoodnessOfFit
            Its ``by_parity`` shows how far the fitted curves are from Kaplan and Meier's.
        """
        problem = self.model.single_level("A test of fit")
        return checks.goodness_of_fit(problem, self.estimate.params, self.fit_result.inverse)

    def _life_tables(self, newdata: NewData) -> checks.LifeTables:
        chosen = True if newdata is None else rows_like(self, newdata)
        return checks.LifeTables.of(
            self.model.problem, self.model.cell_predictors(self.params), chosen
        )

    def nonparametric(self, newdata: NewData = None) -> pd.DataFrame:
        """Return Kaplan and Meier's share who have had the next birth, by month and parity.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Use only the intervals that have these values. The default is all of them.

        Returns
        -------
        DataFrame
            A row for each month and a column for each parity. A curve ends where fewer than ten
            intervals are still open.
        """
        tables = self._life_tables(newdata)
        return tables.curves(tables.observed)

    def plot(
        self, newdata: NewData = None, *, ax: Axes | None = None, language: str | None = None
    ) -> Axes:
        """Draw the Kaplan-Meier curve of each parity, against the one that the fit expects.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Use only the intervals that have these values, as in ``{"education": "higher"}``.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        language : {"en", "id"}, optional
            The language of the words, and with it the decimal mark. The default is English.

        Returns
        -------
        matplotlib.axes.Axes
        """
        tables = self._life_tables(newdata)
        observed, expected = (tables.curves(x) for x in (tables.observed, tables.expected))
        with styled(Style.of(language)):
            return fitted.next_births(
                observed.loc[:_MONTHS_DRAWN], expected.loc[:_MONTHS_DRAWN], ax
            )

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
            at = [f"{name} {REFERENCE[name]}" for name in held]
            notes.append(Message("parity.baseline", names=held, at=at))
        if self.converged:
            known = list(self.notes)
            warn(*(message for message in diagnostics(self) if message not in known))
        return Description(Message("titles.parity_progression"), facts, notes)


def _averaged(over: Sequence[str]) -> list[Message]:
    return [Message("parity.averaged", names=tuple(over))] * bool(over)


def diagnostics(fit: ParityProgressionResults) -> list[Message]:
    """Return every warning about a fit's stopping, even if its data are gone.

    The Kaplan-Meier curves cost as much as the fit, so they are compared only on first use.
    """

    def work_out() -> list[Message]:
        model, params = fit.model, fit.estimate.params
        misfits = checks.misfits(model.problem, model.cell_predictors(params))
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
