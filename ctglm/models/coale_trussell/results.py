"""Results of a Coale-Trussell fit."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.ages import age_edges, age_label, age_range, exact_ages
from ctglm.core.checks import as_list, choose, level_among, match_column
from ctglm.core.messages import Message, warn, warn_and_note
from ctglm.core.notes import annotate, notes_of
from ctglm.core.provenance import UNION_AGE
from ctglm.core.types import Ages, Array, Axes, Names, NewData, Options
from ctglm.estimates.delta import LOG, Link, Quantity
from ctglm.models.coale_trussell import prediction
from ctglm.models.coale_trussell.change import Change
from ctglm.models.coale_trussell.diagnostics.age_cells import AgeCells
from ctglm.models.coale_trussell.diagnostics.data_checks import PARTS_MEANING
from ctglm.models.coale_trussell.diagnostics.missed_rates import missed_rates, rate_warnings
from ctglm.models.coale_trussell.diagnostics.results import CheckedResults
from ctglm.models.coale_trussell.life import SyntheticCohort, TimeScale
from ctglm.models.coale_trussell.spec import RateSpec
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference import margins
from ctglm.models.inference.influence import Influence
from ctglm.models.inference.parameter_estimates import (
    CovariatePatterns,
    ParameterEstimates,
    Quantities,
)
from ctglm.models.results.averaging import Averaging, MarginValues, effects
from ctglm.models.results.plotted_check import check_to_draw, levels_are_patterns, plot_check
from ctglm.models.results.plotted_patterns import PlottedPatterns, choose_patterns
from ctglm.models.results.prediction import Prediction, patterns, predicted, predictions
from ctglm.models.results.results import noted
from ctglm.presentation.figures import fitted
from ctglm.presentation.figures.canvas import has_room
from ctglm.presentation.figures.checks import Titles
from ctglm.presentation.style import Style, styled

_POINTS_DRAWN = 241


class CoaleTrussellResults(CheckedResults):
    """The results of fitting `CoaleTrussellPoisson` or `CoaleTrussellNB`.

    Start with `summary` for the coefficients, and `indices` for M, m and total marital fertility.
    `margins` and `contrasts` compare groups, and `goodness_of_fit` and `plot` check the fit. The
    usual attributes and tests of statsmodels' results are here too, with pandas labels.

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
    >>> table = ctglm.datasets.load("brostrom")
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
    >>> print(fit.indices()[["M", "m", "tmfr"]].round(2))
          M     m  tmfr
    0  0.83  0.38  7.26
    """

    def indices(
        self, newdata: NewData = None, *, ages: Ages | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        r"""Return M, m and the total marital fertility rate (TMFR), with their intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used.
        ages : tuple of float, optional
            The ages that total marital fertility (TMFR) covers: ``(20, 50)`` means 20 to 49. The
            default is the ages of the fit.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The covariates, and then ``M``, ``m`` and ``tmfr``. Each of the three also has the
            columns ``_se``, ``_lower`` and ``_upper``, such as ``tmfr_se``.

        Notes
        -----
        TMFR is the number of births to a woman who is married through all the ages from a to b:

        .. math::

            \mathrm{TMFR} = \int_a^b M \, n(x) \, e^{m \, v(x)} \, dx.

        The standard errors come from the delta method. The intervals of M and TMFR are symmetric on
        the log scale.

        If the formula has ``duration`` (of marriage), the value that you give is the duration at
        the first age. M and m are for that duration. In TMFR, the duration grows with age.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> print(fit.indices()[["residence", "tmfr", "tmfr_lower", "tmfr_upper"]].round(1))
          residence  tmfr  tmfr_lower  tmfr_upper
        0     urban   2.9         2.0         4.2
        1     rural   3.4         2.6         4.4
        """
        limits = limits_of(self, ages)
        requested = self._followed(newdata, limits)
        table = requested.indices(self._indices(limits), alpha)
        return noted(self, table, alpha, [_totalled(limits)], requested.view)

    def _indices(self, ages: Ages) -> Callable[[ParameterEstimates], Quantities]:
        return lambda estimate: partial(cohort_of(self, estimate).indices, ages=ages)

    def effects(
        self,
        grouping: str | None = None,
        newdata: NewData = None,
        *,
        ages: Ages | None = None,
        alpha: float = 0.05,
    ) -> xr.Dataset:
        """Return M, m and TMFR for each group of a random effect, such as each district.

        Parameters
        ----------
        grouping : str, optional
            The grouping of the random effects, such as ``"district"``. You may leave it out if the
            formula has only one.
        newdata : dict or DataFrame, optional
            One set of covariate values, which is used for every group. By default, each group's
            indices are averaged over its own women.
        ages : tuple of float, optional
            The ages that total marital fertility (TMFR) covers: ``(20, 50)`` means 20 to 49. The
            default is the ages of the fit.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        Dataset
            For each group, the columns of `indices` and its random effects, such as
            ``effect_logM``. An effect is how far the group is from what its covariates and any
            larger group predict. The effects of smaller groups and of crossed groupings are
            averaged out.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> formula = "births ~ 1 + (1 | population)"
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(formula, table).fit()
        >>> round(float(fit.effects("population")["M"].sel(population="Canada")), 2)
        0.98
        """
        limits = limits_of(self, ages)
        make, averaging = self._indices(limits), partial(self._averaging, ages)
        return effects(self, grouping, newdata, make, averaging, alpha, limits)

    def margins(
        self,
        covariate: MarginValues = None,
        at: object = None,
        *,
        by: Names = (),
        ages: Ages | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the mean M, m and TMFR when a covariate is set to each of its values.

        Every row of the fit is given the same value of the covariate, and keeps its other
        covariates. The rows' indices are then averaged. So the groups are compared as if they were
        alike in the other covariates.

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
        ages : tuple of float, optional
            The ages that total marital fertility (TMFR) covers: ``(20, 50)`` means 20 to 49. The
            default is the ages of the fit.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each subgroup and value, with the columns of `indices`.

        Notes
        -----
        In the average, each row counts by its sampling weight times its exposure. Unless you set
        them, ``duration`` and ``union_age`` are those of a woman who marries at the first age. The
        standard errors come from the delta method, and take the covariates as fixed.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> print(fit.margins("residence")[["residence", "tmfr", "tmfr_se"]].round(1))
          residence  tmfr  tmfr_se
        0     urban   2.9      0.5
        1     rural   3.4      0.4
        """
        table = self._averaging(ages, by).margins(covariate, at, by, alpha)
        self.model.spec.time_scale.warn_before_union(table, limits_of(self, ages))
        return table

    def contrasts(
        self,
        covariate: MarginValues,
        at: object = None,
        *,
        reference: Hashable = None,
        by: Names = (),
        ages: Ages | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the differences between the `margins` of a covariate, with their tests.

        Parameters
        ----------
        covariate : str, list of str or dict
            The column whose values are compared. With a list of columns, or a dict of columns and
            their values, the first is compared at each value of the others.
        at : list, optional
            The values to give the covariate. The default is each level, or the quartiles of a
            number that has many values.
        reference : str or number, optional
            The value to compare with. The default is the formula's reference level, or else the
            first value.
        by : str or list of str, default ()
            Columns that define subgroups, each of which gets its own average. They need not be in
            the formula. A subgroup such as a district uses its own random effects.
        ages : tuple of float, optional
            The ages that total marital fertility (TMFR) covers: ``(20, 50)`` means 20 to 49. The
            default is the ages of the fit.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each subgroup, and for each value other than the reference. ``M``, ``m`` and
            ``tmfr`` hold the differences from the reference. Each also has ``_se``, ``_lower``,
            ``_upper`` and a two-sided ``_pvalue``.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> print(fit.contrasts("residence")[["residence", "tmfr", "tmfr_pvalue"]].round(2))
          residence  tmfr  tmfr_pvalue
        0     rural   0.5         0.46
        """
        table = self._averaging(ages, by).contrasts(covariate, at, reference, by, alpha)
        self.model.spec.time_scale.warn_before_union(table, limits_of(self, ages))
        return table

    def _averaging(self, ages: Ages | None, by: Names = ()) -> Averaging:
        problem = self.model.problem
        time_scale = self.model.spec.time_scale
        limits = limits_of(self, ages)
        self.model.spec.check_life(problem.observations.covariates, limits)

        weight = problem.weighted(problem.values.exposure)
        union = {} if match_column(as_list(by), UNION_AGE) else time_scale.married_at(limits[0])
        held = [Message("coale_trussell.held_union_age", name=k, age=x) for k, x in union.items()]
        sentences = Message("coale_trussell.margins"), _totalled(limits), *held
        note = Message("lists.sentences", sentences=sentences)
        return Averaging(self, self._indices(limits), weight, note, time_scale.start | union)

    def decompose_change(
        self,
        covariate: str,
        start: Hashable,
        end: Hashable,
        *,
        ages: Ages | None = None,
        composition: str = "sampled",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Split the gap in mean TMFR between two groups into composition, spacing and stopping.

        Composition is the part that is due to the groups' other covariates. Spacing is the part due
        to the group's own terms in log M, and stopping is the part due to its terms in m.

        Here "spacing" and "stopping" are only names. M and m each change with both behaviours, and
        with the age at marriage. To split a gap by behaviour, use `family_size`.

        Parameters
        ----------
        covariate : str
            The column that tells the groups apart, such as ``"survey"``. It must be in the formula.
        start : str or number
            The covariate's value in the first group.
        end : str or number
            Its value in the second group. The gap is the second group's mean minus the first
            group's.
        ages : tuple of float, optional
            The ages that total marital fertility (TMFR) covers: ``(20, 50)`` means 20 to 49. The
            default is the ages of the fit.
        composition : {"sampled", "fixed"}, default "sampled"
            ``"sampled"`` lets the standard errors allow for the sampling of each group's women.
            ``"fixed"`` takes their covariates as known, as `margins` does. The covariates of a
            grouped table are taken as fixed, unless its errors come from clusters or a survey
            design.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The rows are ``composition``, ``spacing``, ``stopping`` and ``total``. The columns are
            ``estimate``, ``se``, ``lower`` and ``upper``.

        Notes
        -----
        The three parts can be changed from the first group's to the second group's in six orders.
        Each part is its mean effect over those orders, so the parts add up to the total.

        References
        ----------
        Das Gupta (1993), for the decomposition.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> parts = fit.decompose_change("residence", "urban", "rural")
        >>> parts.loc[["spacing", "stopping", "total"], "estimate"].round(1).to_dict()
        {'spacing': 0.7, 'stopping': -0.2, 'total': 0.5}
        """
        choose("composition", composition, ("fixed", "sampled"))
        averaging, problem = self._averaging(ages), self.model.problem
        covariates, limits = problem.observations.covariates, limits_of(self, ages)
        name = margins.covariate(covariates, covariate)
        seen = covariates.columns[name].drop_duplicates().sort_values().tolist()
        first, second = (level_among(name, value, seen) for value in (start, end))
        if first == second:
            raise ValueError(f"start and end are both {first!r}. Give two values of {name}.")
        margins.warn_of_relatives(covariates, [name], problem.observations.women)
        change = Change.of(
            cohort_of(self, self.estimate),
            limits,
            covariates,
            averaging.weight,
            name,
            (first, second),
            averaging.held,
        )
        if problem.observations.women is None and self.fit_result.covariance.clusters is None:
            composition = "fixed"
        sampled = Influence.of(problem, self.fit_result) if composition == "sampled" else None
        notes: list[str] = [
            Message(
                "coale_trussell.change",
                before=change.means[0],
                name=name,
                start=str(first),
                after=change.means[1],
                end=str(second),
                ages=_totalled(limits),
                errors=Message(f"coale_trussell.composition_{composition}"),
            ),
            PARTS_MEANING,
        ]
        notes += [
            Message("coale_trussell.held_in_both", name=k, value=x)
            for k, x in averaging.held.items()
        ]
        formula = covariates.formula
        for part, word in zip(formula.parts, ("spacing", "stopping"), strict=False):
            if not any(name in formula.factors[code].columns for code in part.codes):
                warn_and_note(
                    notes, Message(f"coale_trussell.no_{word}", name=name, part=part.name)
                )
        return noted(self, change.table(self.estimate, alpha, sampled), alpha, notes)

    def _followed(self, newdata: NewData, ages: Ages) -> CovariatePatterns:
        """Return the patterns asked for, warning if their totals over some ages mislead."""
        requested = patterns(self, newdata, ages)
        self.model.spec.time_scale.warn_before_union(
            pd.DataFrame(requested.covariates.columns), ages
        )
        return requested

    def decompose(
        self, newdata: NewData = None, *, ages: Ages | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Split the gap between the standard's total and TMFR into spacing and stopping.

        Here "spacing" and "stopping" are only names for the parts that are due to M and to m. They
        are not the births that the two behaviours prevent. For example, women who never space but
        stop early also get a large "spacing" part. To split a gap by behaviour, use `family_size`.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used.
        ages : tuple of float, optional
            The ages that total marital fertility (TMFR) covers: ``(20, 50)`` means 20 to 49. The
            default is the ages of the fit.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The covariates, and then ``standard``, ``natural``, ``spacing``, ``stopping`` and
            ``tmfr``, in births per woman. All except ``standard`` also have ``_se``, ``_lower`` and
            ``_upper``.

        Notes
        -----
        ``standard`` is the total of n over the ages, and ``natural`` is M times that total. Then
        ``spacing = standard - natural``, and ``stopping = natural - tmfr``.
        With a baseline, n is the corrected standard.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> print(fit.decompose()[["standard", "spacing", "stopping", "tmfr"]].round(1))
           standard  spacing  stopping  tmfr
        0      10.9      1.9       1.8   7.3
        """
        limits = limits_of(self, ages)
        requested = self._followed(newdata, limits)
        cohort = cohort_of(self, requested.estimate)
        table = requested.indices(lambda _: partial(cohort.gaps, ages=limits), alpha)
        total = cohort.standard_total(constant_predictors(self), limits)
        table.insert(table.columns.get_loc("natural"), "standard", total, allow_duplicates=True)
        return noted(self, table, alpha, [_totalled(limits), PARTS_MEANING], requested.view)

    def schedule(
        self,
        newdata: NewData = None,
        ages: ArrayLike | None = None,
        *,
        width: float | None = None,
        alpha: float = 0.05,
    ) -> xr.Dataset:
        """Return the fitted rates of marital fertility by age, with an interval at each age.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The values of the covariates, with one row for each result. By default, each pattern
            (combination of covariate values) in the data is used.
        ages : tuple or array_like, optional
            A tuple ``(low, high)`` gives the mean rate in each year of age between the two. A list
            or an array gives the rate at those exact ages. The default is the ages of the fit, year
            by year.
        width : float, optional
            The years that each rate covers, such as 5 for five-year groups. By default it is 1 for
            a tuple of ages, and 0 for a list.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        Dataset
            ``rate``, ``rate_se``, ``rate_lower`` and ``rate_upper``, by ``pattern`` and ``age``.
            Rates are births per woman-year. If the formula has ``duration``, the value that you
            give is for the first age, and it grows with age.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> fit.schedule(width=5)["rate"].squeeze().values.round(2).tolist()
        [0.43, 0.39, 0.3, 0.2, 0.1, 0.03]
        """
        if ages is None or (isinstance(ages, tuple) and len(ages) == 2):
            edges = age_edges(limits_of(self, ages), width or 1)
            start, end = edges[:-1], edges[:-1] if width == 0 else edges[1:]
        else:
            start = exact_ages(ages)
            end = start + (width or 0)
        requested = patterns(self, newdata, (start.min(), end.max()))
        curves = _schedule(cohort_of(self, requested.estimate), requested, start, end, alpha)
        if missed := rate_warnings(self, requested.table, start, end):
            warn(*missed)
            annotate(curves, [*notes_of(curves), *missed], {})
        return curves

    def predict(self, exog: NewData = None, which: str = "mean", **given: object) -> pd.Series:
        """Return the expected births, or the rate, for each row.

        Parameters
        ----------
        exog : DataFrame, Dataset, dict or array_like, optional
            New rows, with their covariates, ages and exposure. The default is the rows of the fit.
            For a model that was built from arrays, give the covariates of log M as an array.
        which : {"mean", "rate", "linear"}, default "mean"
            What to predict. ``"mean"`` is the births over the row's exposure, ``"rate"`` is the
            births per woman-year, and ``"linear"`` is the log of the births. All include any
            offset.
        **given
            Values for the new rows. ``exposure``, ``offset`` and ``age`` each take values or a
            column's name. ``width`` is the years that a numeric age covers. ``exog_m`` is the
            covariates of m, for a model that was built from arrays.

        Returns
        -------
        Series
            One value for each row. It is NaN for a new row that lacks a value which the model
            needs.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> fit.predict({"age_start": 25, "age_end": 30, "exposure": 1000}).round().tolist()
        [391.0]
        """
        values = predicted(self, exog, which, given)
        self._warn_of_missed_rates(exog, which, given)
        return values

    def _warn_of_missed_rates(self, exog: NewData, which: str, given: Options) -> None:
        if missed_rates(self):
            frame, counts = prediction.requested_rows(self.model, exog, which, given)
            warn(*rate_warnings(self, frame, counts.start, counts.end))

    def get_prediction(
        self, exog: NewData = None, which: str = "mean", **given: object
    ) -> Prediction:
        """Return the expected births, or the rate, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, Dataset, dict or array_like, optional
            New rows, with their covariates, ages and exposure. The default is the rows of the fit.
            For a model that was built from arrays, give the covariates of log M as an array.
        which : {"mean", "rate", "linear"}, default "mean"
            What to predict. ``"mean"`` is the births over the row's exposure, ``"rate"`` is the
            births per woman-year, and ``"linear"`` is the log of the births. All include any
            offset.
        **given
            Values for the new rows. ``exposure``, ``offset`` and ``age`` each take values or a
            column's name. ``width`` is the years that a numeric age covers. ``exog_m`` is the
            covariates of m, for a model that was built from arrays.

        Returns
        -------
        Prediction
            Its method ``summary_frame(alpha=0.05)`` gives a DataFrame with the columns ``mean``,
            ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> prediction = fit.get_prediction({"age_start": 25, "age_end": 30}, which="rate")
        >>> print(prediction.summary_frame().round(2))
           mean  mean_se  mean_ci_lower  mean_ci_upper
        0  0.39     0.02           0.36           0.43
        """
        values = predictions(self, exog, which, given)
        self._warn_of_missed_rates(exog, which, given)
        return values

    def _keep_for_later(self) -> None:
        missed_rates(self)

    def plot(
        self,
        newdata: NewData = None,
        *,
        by: str | None = None,
        ax: Axes | None = None,
        alpha: float = 0.05,
        language: str | None = None,
    ) -> Axes:
        """Draw the observed rates by age, with the fitted curves, to show how well the model fits.

        The figure has a panel for each covariate. A level's curve is the mean fitted rate of its
        women at each age. A fit with one categorical covariate, or none, also gets confidence
        bands. `check` gives the same comparison as numbers.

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
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> ax = fit.plot()
        >>> ax.get_xlabel()
        'Age'
        """
        with styled(Style.of(language)):
            spec, check = self.model.spec, check_to_draw(self, newdata, by, ax)
            if check is not None and (by or not levels_are_patterns(self, check)):
                heading = Message("figures.observed_and_fitted", standard=standard_name(spec))
                titles = Titles(Message("figures.age"), Message("figures.rate"), heading)
                return plot_check(self, check, by, titles, ax)
            shown = choose_patterns(self, newdata, self.model.exposure, has_room(ax))
            ages = np.linspace(spec.fitted[0], spec.fitted[1] - 1e-6, _POINTS_DRAWN)
            # The points are at one duration for all ages, so the curves must be too.
            requested = patterns(self, shown.newdata)
            cohort = SyntheticCohort(requested.estimate, spec.corrected, TimeScale())
            curves = _schedule(cohort, requested, ages, ages, alpha)
            observed = observed_rates(self, shown)
            curves.attrs["standard"] = standard_name(spec)
            return fitted.schedules(curves, shown.table, observed, shown.note, ax)


def _schedule(
    cohort: SyntheticCohort, requested: CovariatePatterns, start: Array, end: Array, alpha: float
) -> xr.Dataset:
    def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
        return {"rate": (cohort.log_rates(covariates, start, end), LOG)}

    curves = requested.curves(lambda _: quantities, alpha, {"age": start, "age_end": ("age", end)})
    return curves.assign_attrs(standard=cohort.corrected.standard.name)


def standard_name(spec: RateSpec) -> str:
    """Name a fit's standard in a figure, and say if the data corrected it."""
    name = spec.standard.name
    return name if spec.baseline is None else Message("figures.corrected", standard=name)


def _totalled(ages: Ages) -> Message:
    return Message("coale_trussell.tmfr_ages", ages=age_label(*ages))


def cohort_of(fit: CoaleTrussellResults, estimate: ParameterEstimates) -> SyntheticCohort:
    """Return what gives the schedules and totals of a fit's estimate for some groups."""
    return SyntheticCohort(estimate, fit.model.spec.corrected, fit.model.spec.time_scale)


def constant_predictors(fit: CoaleTrussellResults) -> list[Array]:
    """Return predictors with log M and m at 0, and any baseline at its estimate."""
    coefficients = fit.params[fit.model.metadata.formula.baseline_names]
    return list(np.append(np.zeros(2), coefficients)[:, None])


def limits_of(fit: CoaleTrussellResults, ages: ArrayLike | None) -> Ages:
    """Return the age limits asked for; the default is the fit's."""
    return fit.model.spec.covered if ages is None else age_range(ages)


def observed_rates(fit: CoaleTrussellResults, shown: PlottedPatterns) -> list[pd.DataFrame]:
    """Return the observed rates by age group, for each pattern shown."""
    if fit.model.endog is None:
        return []
    return list(map(AgeCells.of(fit.model.problem, fit.model.spec.ages).observed_rates, shown.rows))
