"""Results of a Coale-McNeil fit."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from ctglm.core.ages import age_edges, exact_ages
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array, Axes, Names, NewData
from ctglm.estimates.delta import IDENTITY, LOG, LOGIT, Link
from ctglm.models.coale_mcneil import checks
from ctglm.models.coale_mcneil.distribution import STANDARD_SHAPE, CoaleMcNeilDistribution
from ctglm.models.coale_mcneil.likelihood import Family
from ctglm.models.coale_mcneil.spec import EventSpec
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.inference.goodness import GoodnessOfFit
from ctglm.models.inference.parameter_estimates import (
    CovariatePatterns,
    Functions,
    ParameterEstimates,
    Quantities,
)
from ctglm.models.results.averaging import Averaging, MarginResults, MarginValues, effects
from ctglm.models.results.plotted_patterns import PlottedPatterns, choose_patterns
from ctglm.models.results.prediction import Prediction, patterns, predicted, predictions
from ctglm.models.results.results import noted
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter
from ctglm.presentation.documents.summary import Description
from ctglm.presentation.figures import fitted
from ctglm.presentation.figures.canvas import has_room
from ctglm.presentation.style import Style, styled

_STEP = 1e-5
# Beyond this log shape, the moments have long since levelled off.
_FAR = 30
# A proportion above this that has no error is on the boundary.
_NEARLY_ALL = 0.99
# A variance between groups, over that within them, that widens the sd by a twentieth.
_MATERIAL = 0.1
_POINTS_DRAWN, _MOST_MARKERS = 160, 60


def _moment_link(letter: str) -> Link:
    """Return the way from minus the log shape to a moment, which rises with it and levels off."""

    def moment(x: Array) -> Array:
        return np.asarray(
            CoaleMcNeilDistribution(0, 1, np.exp(-np.clip(x, -_FAR, _FAR))).stats(letter)
        )

    return moment, lambda x: (moment(x + _STEP) - moment(x - _STEP)) / (2 * _STEP)


def index_functions(family: Family) -> Functions:
    """Return the summaries of the age at the event, as functions of the predictors."""

    def of_distribution(
        value: Callable[[CoaleMcNeilDistribution], Array],
    ) -> Callable[[list[Array]], Array]:
        return lambda eta: value(family.distribution(eta)[0]) + 0 * eta[0]

    peaked = of_distribution(lambda distribution: -np.log(distribution.shape))
    return {
        "mean": (lambda eta: eta[0], IDENTITY),
        "sd": (lambda eta: eta[1], LOG),
        "ever": (lambda eta: eta[0] * np.nan if family.sample == "ever" else eta[2], LOGIT),
        "median": (of_distribution(lambda distribution: distribution.median()), IDENTITY),
        "skewness": (peaked, _moment_link("s")),
        "kurtosis": (peaked, _moment_link("k")),
    }


def _at_boundary(table: pd.DataFrame) -> pd.DataFrame:
    """Write a proportion that is on its way to 1 as 1."""
    table.loc[table["ever_se"].isna() & (table["ever"] > _NEARLY_ALL), "ever"] = 1.0
    return table


class CoaleMcNeilResults(MarginResults):
    """Results of `CoaleMcNeil`.

    They share the statsmodels attributes and methods that `CoaleTrussellResults` lists, and its
    ``boundary``, ``converged`` and ``notes``.
    """

    model: StatsmodelsAdapter[EventSpec]

    def indices(self, newdata: NewData = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean, spread and other summaries of the age at the event.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            The covariates, then ``mean``, ``sd``, ``ever``, ``median``, ``skewness`` and excess
            ``kurtosis``, each with ``_se``, ``_lower`` and ``_upper``. All but ``ever`` describe
            the women who have the event. ``ever`` is NaN for a truncated sample; on the boundary
            it is 1, and its error is NaN.
        """
        requested = patterns(self, newdata)
        table = _at_boundary(requested.indices(self._indices, alpha))
        return noted(self, table, alpha, view=requested.view)

    def _indices(self, estimate: ParameterEstimates) -> Quantities:
        return estimate.rowwise(index_functions(self.model.spec.family))

    def effects(
        self, grouping: str | None = None, newdata: NewData = None, *, alpha: float = 0.05
    ) -> xr.Dataset:
        """Return each group's own indices and random effects, with intervals.

        Parameters
        ----------
        grouping : str, optional
            Such as ``"district"``. It may be left out if the formula has only one.
        newdata : dict, optional
            One set of covariates for every group. The default is the mean over its own women.
        alpha
            As in `indices`.

        Returns
        -------
        Dataset
            Over the groups: the columns of `indices`, and each deviation from the fixed part and
            from any larger group, such as ``effect_mean``.
            Smaller and crossed groups are averaged out.
        """
        return effects(self, grouping, newdata, self._indices, self._averaging, alpha)

    def margins(  # noqa: D102 (the docstring is inherited)
        self,
        covariate: MarginValues = None,
        at: object = None,
        *,
        by: Names = (),
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        return _at_boundary(super().margins(covariate, at, by=by, alpha=alpha))

    def _averaging(self) -> Averaging:
        weight = self.model.problem.weighted(np.ones(self.nobs))
        return Averaging(self, self._indices, weight, Message("coale_mcneil.margins"))

    def distribution(self, newdata: NewData = None) -> CoaleMcNeilDistribution:
        """Return the fitted distribution, with one set of parameters for each row of `indices`.

        Where `indices` averages over random effects, this has the mean and the sd that it gives.
        So it describes the women of one group; `schedule` gives those of all groups together.
        """
        requested = patterns(self, newdata)
        distribution = self._distribution(requested, np.squeeze)
        between = np.squeeze(requested.mean(lambda eta, _: eta[0] ** 2)) - distribution.mean() ** 2
        if np.any(between > _MATERIAL * distribution.var()):
            warn(Message("coale_mcneil.within_group"))
        return distribution

    def _distribution(
        self, requested: CovariatePatterns, shaped: Callable[[Array], Array]
    ) -> CoaleMcNeilDistribution:
        def moments(eta: list[Array], _: Array) -> Array:
            return np.column_stack([eta[0], np.exp(eta[1]), *eta[2:]])

        mean, sd, *rest = map(shaped, requested.mean(moments).T)
        return self.model.spec.family.distribution([mean[()], np.log(sd), *rest])[0]

    def schedule(
        self, newdata: NewData = None, ages: ArrayLike | None = None, *, alpha: float = 0.05
    ) -> xr.Dataset:
        """Return the density, hazard and proportion at exact ages, with pointwise bands.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        ages : tuple or array_like, optional
            A tuple ``(low, high)`` for each birthday from low up to high, or a list of exact
            ages. The default is ``(10, 50)``.
        alpha : float
            One minus the coverage of the bands.

        Returns
        -------
        Dataset
            ``density``, ``hazard`` and ``proportion`` over ``pattern`` and ``age``, each with
            ``_se``, ``_lower`` and ``_upper``. They describe all women, or for a truncated sample
            those who ever have the event.
        """
        if ages is None or (isinstance(ages, tuple) and len(ages) == 2):
            ages = age_edges((10, 50) if ages is None else ages, 1)[:-1]
        age = exact_ages(ages)

        def logs(eta: Sequence[Array]) -> tuple[Array, Array, Array]:
            """Return the logs of the density, and of the shares with and without the event."""
            distribution, ever = self.model.spec.family.distribution([x[:, None] for x in eta])
            waiting = np.logaddexp(np.log1p(-ever), np.log(ever) + distribution.logsf(age))
            return (
                np.log(ever) + distribution.logpdf(age),
                np.log(ever) + distribution.logcdf(age),
                waiting,
            )

        functions: Functions = {
            "density": (lambda eta: logs(eta)[0], LOG),
            "hazard": (lambda eta: np.subtract(*logs(eta)[::2]), LOG),
            "proportion": (lambda eta: np.subtract(*logs(eta)[1:]), LOGIT),
        }
        requested = patterns(self, newdata)
        return requested.curves(lambda estimate: estimate.rowwise(functions), alpha, {"age": age})

    def predict(self, exog: NewData = None, which: str = "mean", **given: object) -> pd.Series:
        """Return an index for each row.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit. A model built from arrays takes the
            design of the mean.
        which : {"mean", "median", "sd", "ever", "proportion", "linear"}
            ``"proportion"`` is the chance of having had the event by the current age. ``"linear"``
            is the predictor of the formula's first part, which is the mean.
        **given
            ``current_age``, as values or as a column's name, and ``exog_sd`` and ``exog_ever`` for
            a model built from arrays.

        Returns
        -------
        Series
            NaN in new rows that lack a value which the model needs.
        """
        return predicted(self, exog, which, given)

    def get_prediction(
        self, exog: NewData = None, which: str = "mean", **given: object
    ) -> Prediction:
        """Return `predict` with errors and intervals; call ``summary_frame()`` on the result."""
        return predictions(self, exog, which, given)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Compare observed and expected women by age at the event, within five-year cohorts.

        Returns
        -------
        GoodnessOfFit
            Its ``by_cohort`` shows which cohorts the model misses.
        """
        return checks.goodness_of_fit(
            self.model.spec,
            self.model.single_level("A test of fit"),
            self.estimate.params,
            self.fit_result.inverse,
        )

    def shape_test(self, shape: float = STANDARD_SHAPE) -> pd.DataFrame:
        """Test the standard shape, in a fit made with ``shape="free"``.

        Parameters
        ----------
        shape : float
            The shape under the null hypothesis.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` of the Wald test and, without a survey design, of the
            likelihood ratio.
        """
        model = self.model
        if not model.spec.constants:
            raise ValueError("The shape was not estimated. Build the model with shape='free'.")
        wald = self.wald_test(
            (np.eye(model.nparams)[self.params.index == "logshape"], np.log([shape]))
        )
        rows = {"wald": [wald.statistic, float(wald.pvalue)]}
        if model.design is None and not self.estimate.formula.random:
            start = np.append(model.problem.start()[:-1], np.log(shape))[None]
            free = np.arange(model.nparams)[None] < model.nparams - 1
            null = model.problem.objective.maximise(start, OptimiserOptions(free=free))
            ratio = max(2 * (self.llf - null.value[0]), 0) if null.converged[0] else np.nan
            rows["likelihood_ratio"] = [ratio, stats.chi2.sf(ratio, 1)]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])
        return table.rename_axis("test")

    def _observed(self, shown: PlottedPatterns) -> list[pd.Series]:
        estimates = [checks.nonparametric(self.model.problem, rows) for rows in shown.rows]
        if self.model.sample == "ever":
            # A truncated sample shows the shares among those who have the event by its last age.
            distribution = self._distribution(patterns(self, shown.newdata), np.asarray)
            last = [series.index.max() if len(series) else np.inf for series in estimates]
            estimates = [
                x * scale for x, scale in zip(estimates, distribution.cdf(last or 0), strict=False)
            ]
        return [series.iloc[:: 1 + len(series) // _MOST_MARKERS] for series in estimates]

    def nonparametric(self, newdata: NewData = None) -> pd.Series:
        """Return the proportion who have had the event by each exact age, with no model.

        It is Kaplan and Meier's estimate for all women, Lynden-Bell's for a truncated sample
        (where it reaches 1 at the oldest age seen), and the observed shares for current status.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Use only women with these covariate patterns. The default is everyone.

        Returns
        -------
        Series
        """
        problem = self.model.problem
        rows = [np.ones(self.nobs)] if newdata is None else choose_patterns(self, newdata).rows
        estimate = checks.nonparametric(problem, np.any(rows, axis=0))
        return estimate.rename("proportion").rename_axis("age")

    def plot(
        self,
        newdata: NewData = None,
        *,
        ax: Axes | None = None,
        alpha: float = 0.05,
        language: str | None = None,
    ) -> Axes:
        """Draw the fitted proportion by age against the nonparametric estimate.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariate patterns to draw. The default is all of them, or if a page cannot hold
            them, those with the most women.
        ax : matplotlib.axes.Axes, optional
            Where to draw; the default is then eight patterns at most. Without it, more than four
            get small panels, and the first panel is returned.
        alpha : float
            One minus the coverage of the bands.
        language : {"en", "id"}, optional
            The language of the words, and with it the decimal mark. The default is English.

        Returns
        -------
        matplotlib.axes.Axes
        """
        counts = None if self.model.endog is None else self.model.problem.values.counts
        youngest, oldest = self.model.spec.span
        ages = np.linspace(min(10, youngest), oldest, _POINTS_DRAWN)
        with styled(Style.of(language)):
            shown = choose_patterns(self, newdata, counts, has_room(ax))
            curves = self.schedule(shown.newdata, ages, alpha=alpha)
            return fitted.proportions(curves, shown.table, self._observed(shown), shown.note, ax)

    def _describe(self) -> Description:
        spec, rows = self.model.spec, self.model.problem.values
        widths = {
            1: Message("facts.in_years"),
            1 / 12: Message("facts.in_months"),
            0: Message("facts.exact_ages"),
        }
        shape = Message("facts.free") if spec.constants else f"{spec.shape:g}"
        facts: list[tuple[str, str]] = [
            (Message("facts.sample"), Message(f"facts.sample_{spec.sample}")),
            (Message("facts.shape"), shape)
            if spec.lam is None
            else (Message("facts.lambda"), f"{spec.lam:.4f}"),
            (
                Message("facts.width"),
                widths.get(spec.width, Message("facts.in_steps", width=spec.width)),
            ),
            (Message("facts.rows"), f"{self.nobs:,}"),
            (Message("facts.women"), f"{rows.counts.sum():,.0f}"),
            (Message("facts.events"), f"{rows.counts @ rows.events.share:,.0f}"),
        ]
        partial = spec.sample == "all" and spec.width > 0
        notes: list[str] = [Message("coale_mcneil.current_age")] * partial
        return Description(Message("titles.coale_mcneil"), facts, notes)
