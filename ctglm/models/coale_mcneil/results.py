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
from ctglm.models.results.plotted_check import check_to_draw, levels_are_patterns, plot_check
from ctglm.models.results.plotted_patterns import PlottedPatterns, choose_patterns
from ctglm.models.results.prediction import Prediction, patterns, predicted, predictions
from ctglm.models.results.results import noted
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter
from ctglm.presentation.documents.summary import Description
from ctglm.presentation.figures import fitted
from ctglm.presentation.figures.canvas import has_room
from ctglm.presentation.figures.checks import Titles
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
    """The results of fitting `CoaleMcNeil`.

    Start with `summary` for the coefficients, and `indices` for the mean and median age at the
    event. `margins` and `contrasts` compare groups, and `goodness_of_fit` and `plot` check the fit.
    The usual attributes and tests of statsmodels' results are here too, with pandas labels.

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
    >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
    >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
    >>> women = ctglm.first_event(survey, "union")
    >>> fit = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design).fit()
    >>> print(fit.indices()[["mean", "median", "ever"]].round(2))
        mean  median  ever
    0  21.68   20.62  0.95
    """

    model: StatsmodelsAdapter[EventSpec]

    def indices(self, newdata: NewData = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean, median and spread of the age at the event, and the share who have it.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The covariates, and then ``mean``, ``sd``, ``ever``, ``median``, ``skewness`` and
            ``kurtosis`` (the excess kurtosis). Each also has ``_se``, ``_lower`` and ``_upper``.

        Notes
        -----
        ``ever`` is the proportion of women who ever have the event. The other indices describe only
        those women. With ``sample="ever"``, that proportion cannot be estimated, so it is NaN. If
        its estimate reaches 1, its standard error is NaN.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula(
        ...     "event_age ~ residence", women, design=survey.design
        ... ).fit()
        >>> print(fit.indices()[["residence", "median", "median_se"]].round(1))
          residence  median  median_se
        0     urban    21.4        0.2
        1     rural    19.8        0.2
        """
        requested = patterns(self, newdata)
        table = _at_boundary(requested.indices(self._indices, alpha))
        return noted(self, table, alpha, view=requested.view)

    def _indices(self, estimate: ParameterEstimates) -> Quantities:
        return estimate.rowwise(index_functions(self.model.spec.family))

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
            One set of covariate values, which is used for every group. By default, each group's
            indices are averaged over its own women.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        Dataset
            For each group, the columns of `indices` and its random effects, such as
            ``effect_mean``. An effect is how far the group is from what its covariates and any
            larger group predict. The effects of smaller groups and of crossed groupings are
            averaged out.

        Examples
        --------
        These synthetic counts give the married among 200 women, by age, in ten districts.

        >>> import pandas as pd
        >>> import ctglm
        >>> rows = []
        >>> for district in range(10):
        ...     marriage = ctglm.CoaleMcNeilDistribution(mean=19 + district / 2, sd=5)
        ...     for age in [16, 20, 24, 28, 40]:
        ...         rows.append((district, age, round(190 * marriage.cdf(age)), 200))
        >>> table = pd.DataFrame(rows, columns=["district", "current_age", "married", "women"])
        >>> fit = ctglm.CoaleMcNeil.from_formula(
        ...     "married ~ 1 + (1 | district)", table, sample="status", counts="women", width=0
        ... ).fit()
        >>> fit.effects("district")["mean"].values[[0, 4, 8]].round().tolist()
        [19.0, 21.0, 23.0]
        """
        return effects(self, grouping, newdata, self._indices, self._averaging, alpha)

    def margins(
        self,
        covariate: MarginValues = None,
        at: object = None,
        *,
        by: Names = (),
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the mean indices when a covariate is set to each of its values.

        Every woman in the fit is given the same value of the covariate, and keeps her other
        covariates. The women's indices are then averaged, with any sampling weights.

        Parameters
        ----------
        covariate : str, list of str or dict, optional
            The column to set, in every term that uses it. A list gives every combination of several
            columns. A dict gives the values for each column. By default, the rows are averaged as
            they are.
        at : list, optional
            The values to give the covariate. The default is each level, or the quartiles of a
            number that has many values.
        by : str or list of str, default ()
            Columns that define subgroups, each of which gets its own average. They need not be in
            the formula. A subgroup such as a district uses its own random effects.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each subgroup and value, with the columns of `indices`. Its ``sd`` is the mean
            spread among women who have the same covariates. It is not the spread among all women.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula(
        ...     "event_age ~ residence", women, design=survey.design
        ... ).fit()
        >>> print(fit.margins("residence")[["residence", "mean", "mean_se"]].round(1))
          residence  mean  mean_se
        0     urban  22.4      0.2
        1     rural  20.8      0.2
        """
        return _at_boundary(super().margins(covariate, at, by=by, alpha=alpha))

    def _averaging(self) -> Averaging:
        weight = self.model.problem.weighted(np.ones(self.nobs))
        return Averaging(self, self._indices, weight, Message("coale_mcneil.margins"))

    def distribution(self, newdata: NewData = None) -> CoaleMcNeilDistribution:
        """Return the fitted distribution of the age at the event, among women who have it.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used.

        Returns
        -------
        CoaleMcNeilDistribution
            It has one set of parameters for each row of `indices`.

        Notes
        -----
        Where `indices` averages over random effects, the distribution has the mean and the standard
        deviation that `indices` gives. So it describes the women of one group. For the women of all
        groups together, use `schedule`.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design).fit()
        >>> fit.distribution().ppf([0.25, 0.5, 0.75]).round(1).tolist()
        [18.0, 20.6, 24.2]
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
        """Return the proportion who have had the event by each age, with the density and hazard.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used.
        ages : tuple or array_like, optional
            A list gives exact ages. A tuple ``(low, high)`` gives each birthday from low to the
            last one before high. By default, these are the birthdays from 10 to 49.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        Dataset
            ``proportion``, ``density`` and ``hazard``, by ``pattern`` and ``age``. Each also has
            ``_se``, ``_lower`` and ``_upper``. The hazard is the yearly rate of the event among
            women who have not had it yet. The values describe all women. With ``sample="ever"``,
            they describe the women who ever have the event.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design).fit()
        >>> fit.schedule(ages=[18, 20, 25])["proportion"].squeeze().values.round(2).tolist()
        [0.24, 0.42, 0.75]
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
        """Return the mean age at the event, or another index, for each row.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, with their covariates. The default is the rows of the fit. For a model that
            was built from arrays, give the covariates of the mean as an array.
        which : {"mean", "median", "sd", "ever", "proportion", "linear"}, default "mean"
            What to predict. The first four are columns of `indices`. ``"proportion"`` is the chance
            of having had the event by the current age. ``"linear"`` is the predictor of the
            formula's first part, which is the mean.
        **given
            Values for the new rows. ``current_age`` takes values or a column's name. ``exog_sd``
            and ``exog_ever`` are the covariates of the other two parts, for a model that was built
            from arrays.

        Returns
        -------
        Series
            One value for each row. It is NaN for a new row that lacks a value which the model
            needs.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula(
        ...     "event_age ~ residence", women, design=survey.design
        ... ).fit()
        >>> fit.predict({"residence": ["urban", "rural"]}, which="median").round(1).tolist()
        [21.4, 19.8]
        """
        return predicted(self, exog, which, given)

    def get_prediction(
        self, exog: NewData = None, which: str = "mean", **given: object
    ) -> Prediction:
        """Return an index for each row, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, with their covariates. The default is the rows of the fit. For a model that
            was built from arrays, give the covariates of the mean as an array.
        which : {"mean", "median", "sd", "ever", "proportion", "linear"}, default "mean"
            What to predict. The first four are columns of `indices`. ``"proportion"`` is the chance
            of having had the event by the current age. ``"linear"`` is the predictor of the
            formula's first part, which is the mean.
        **given
            Values for the new rows. ``current_age`` takes values or a column's name. ``exog_sd``
            and ``exog_ever`` are the covariates of the other two parts, for a model that was built
            from arrays.

        Returns
        -------
        Prediction
            Its method ``summary_frame(alpha=0.05)`` gives a DataFrame with the columns ``mean``,
            ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula(
        ...     "event_age ~ residence", women, design=survey.design
        ... ).fit()
        >>> print(fit.get_prediction({"residence": "rural"}).summary_frame().round(1))
           mean  mean_se  mean_ci_lower  mean_ci_upper
        0  20.8      0.2           20.4           21.2
        """
        return predictions(self, exog, which, given)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Check the fit, by comparing the observed and expected numbers of women.

        Women are counted by their age at the event, within cohorts. A cohort is a five-year group
        of current age. The check is not offered with random effects.

        Returns
        -------
        GoodnessOfFit
            The deviance and Pearson's chi-squared. Its ``cells`` has the observed and expected
            women. Its ``by_cohort`` shows which cohorts the model fits badly.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design).fit()
        >>> list(fit.goodness_of_fit().by_cohort.columns)
        ['women', 'deviance', 'pearson_chi2', 'df', 'pvalue']
        """
        return checks.goodness_of_fit(
            self.model.spec,
            self.model.single_level("A test of fit"),
            self.estimate.params,
            self.fit_result.inverse,
        )

    def shape_test(self, shape: float = STANDARD_SHAPE) -> pd.DataFrame:
        """Test whether the distribution has the standard shape.

        The model must have been built with ``shape="free"``. A small p-value means that the shape
        is different.

        Parameters
        ----------
        shape : float, default 0.604
            The shape under the null hypothesis.

        Returns
        -------
        DataFrame
            The columns are ``statistic`` and ``pvalue``. The row ``wald`` is the Wald test. A fit
            with no survey design and no random effects also has the row ``likelihood_ratio``.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula(
        ...     "event_age ~ 1", women, shape="free", design=survey.design
        ... ).fit()
        >>> fit.shape_test()["pvalue"].round(2).to_dict()
        {'wald': 0.19}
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
        """Return the proportion who have had the event by each age, estimated without the model.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Use only the women who have these values of the covariates. By default, all are used.

        Returns
        -------
        Series
            The ``proportion``, by exact ``age``.

        Notes
        -----
        With ``sample="all"``, this is Kaplan and Meier's estimate. With ``sample="ever"``, it is
        Lynden-Bell's estimate, which reaches 1 at the oldest age seen. With ``sample="status"``, it
        is the observed proportion at each age.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design).fit()
        >>> round(float(fit.nonparametric().loc[20]), 2)
        0.41
        """
        problem = self.model.problem
        rows = [np.ones(self.nobs)] if newdata is None else choose_patterns(self, newdata).rows
        estimate = checks.nonparametric(problem, np.any(rows, axis=0))
        return estimate.rename("proportion").rename_axis("age")

    def plot(
        self,
        newdata: NewData = None,
        *,
        by: str | None = None,
        ax: Axes | None = None,
        alpha: float = 0.05,
        language: str | None = None,
    ) -> Axes:
        """Draw the fitted and the observed proportions who have had the event, by age.

        The figure has a panel for each covariate, with the points and the curve of each level. A
        fit with one categorical covariate, or none, also gets confidence bands. `check` gives the
        same comparison as numbers.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Some patterns (combinations of covariate values) to draw with their confidence bands, in
            place of the panels.
        by : str, optional
            One column, whose levels are drawn with their observed points and fitted curves. It need
            not be in the formula. More than four levels get a small panel each.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. They have no room for panels, so they get the levels of ``by``, or
            else the eight largest patterns. By default a new figure is made.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.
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
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design).fit()
        >>> ax = fit.plot()
        >>> ax.get_xlabel()
        'Exact age'
        """
        counts = None if self.model.endog is None else self.model.problem.values.counts
        youngest, oldest = self.model.spec.span
        ages = np.linspace(min(10, youngest), oldest, _POINTS_DRAWN)
        with styled(Style.of(language)):
            check = check_to_draw(self, newdata, by, ax)
            if check is not None and (by or not levels_are_patterns(self, check)):
                words = ("figures.exact_age", "figures.had_event", "figures.nonparametric")
                return plot_check(self, check, by, Titles(*map(Message, words)), ax)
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
