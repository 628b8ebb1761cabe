"""Results of a Coale-Trussell fit."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ctglm.core.ages import age_edges, age_label, age_range, exact_ages
from ctglm.core.checks import as_list, choose, level_among, match_column
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.provenance import UNION_AGE
from ctglm.core.types import Ages, Array, Axes, Names, NewData
from ctglm.estimates.delta import LOG, Link, Quantity
from ctglm.models.coale_trussell.change import Change
from ctglm.models.coale_trussell.diagnostics.age_cells import AgeCells
from ctglm.models.coale_trussell.diagnostics.data_checks import PARTS_MEANING
from ctglm.models.coale_trussell.diagnostics.results import CheckedResults
from ctglm.models.coale_trussell.life import SyntheticCohort, TimeScale
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference import margins
from ctglm.models.inference.influence import Influence
from ctglm.models.inference.parameter_estimates import (
    CovariatePatterns,
    ParameterEstimates,
    Quantities,
)
from ctglm.models.results.averaging import Averaging, MarginValues, effects
from ctglm.models.results.plotted_patterns import PlottedPatterns, choose_patterns
from ctglm.models.results.prediction import Prediction, patterns, predicted, predictions
from ctglm.models.results.results import noted
from ctglm.presentation.figures import fitted
from ctglm.presentation.figures.canvas import has_room
from ctglm.presentation.style import Style, styled

_POINTS_DRAWN = 241


class CoaleTrussellResults(CheckedResults):
    """Results of `CoaleTrussellPoisson` or `CoaleTrussellNB`.

    They have the attributes and methods of statsmodels results, with pandas labels: ``params``,
    ``bse``, ``pvalues``, ``llf``, ``aic``, ``bic``, ``nobs``, ``conf_int``, ``cov_params``,
    ``summary``, ``t_test``, ``wald_test``, ``wald_test_terms``, ``bootstrap`` and ``save``.

    Attributes
    ----------
    boundary : Series
        Which parameters lie at the edge of their range.
    converged : bool
        Whether the fit converged.
    notes : list of str
        The rows left out, and every warning.
    """

    def indices(
        self, newdata: NewData = None, *, ages: Ages | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return M, m and total marital fertility.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        ages : tuple, optional
            The ages that TMFR totals. The default is the fit's.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            The covariates, then ``M``, ``m`` and ``tmfr``, each with ``_se``, ``_lower`` and
            ``_upper``. Intervals for M and TMFR are symmetric in their logarithms. A ``duration``
            is that at the first age: M and m hold there, and TMFR lets it advance with age.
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
        """Return each group's own indices and random effects, with intervals.

        Parameters
        ----------
        grouping : str, optional
            Such as ``"district"``. It may be left out if the formula has only one.
        newdata : dict, optional
            One set of covariates for every group. The default is the mean over its own women.
        ages, alpha
            As in `indices`.

        Returns
        -------
        Dataset
            Over the groups: the columns of `indices`, and each deviation from the fixed part and
            from any larger group, such as ``effect_logM``.
            Smaller and crossed groups are averaged out.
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
        """Return mean M, m and TMFR with a covariate set to each value, other things as they are.

        Parameters
        ----------
        covariate : str, list or dict, optional
            The column to set, in every term that uses it. A list crosses several, and a dict gives
            each its values. Without one, the rows are averaged as they are.
        at : list, optional
            The values. The default is each level, or the quartiles of a number with many values.
        by : str or list of str, optional
            Average within each of these subgroups, which need not be in the formula. A subgroup
            such as a district has its own random effects.
        ages, alpha
            As in `indices`.

        Returns
        -------
        DataFrame
            A row for each group and value, with the columns of `indices`. The fit's rows count by
            their weight times their exposure. Unless they are set, ``duration`` and ``union_age``
            are those of a woman who marries at the first age.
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
        """Return the differences between `margins`, with their tests.

        Parameters
        ----------
        covariate, at, by, ages, alpha
            As in `margins`. With several covariates, the first is compared.
        reference : optional
            The value to compare with. The default is the formula's reference level, or the first.

        Returns
        -------
        DataFrame
            A row for each other value, with the differences under the names of `margins`, and
            each one's two-sided ``_pvalue``.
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

        Composition is the groups' other covariates; spacing and stopping are the group's own terms
        in log M and in m. Each is averaged over the orders in which the three can change.

        Here "spacing" and "stopping" are only names for the parts due to M and to m, each of
        which moves with both behaviours and with the age at marriage. `family_size` splits a gap
        by behaviour.

        Parameters
        ----------
        covariate : str
            The column of the formula that tells the groups apart, such as ``"survey"``.
        start, end
            Its two values. The gap is the second group's mean minus the first's.
        ages, alpha
            As in `indices`.
        composition : {"sampled", "fixed"}
            Whether errors count the sampling of the groups' women, or take their covariates as
            they are, as those of `margins` do. Those of a grouped table are always taken so.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper`` for ``composition``, ``spacing``,
            ``stopping`` and their ``total``.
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

        These are only names for the parts due to M and to m, and not the births that the two
        behaviours prevent: women who never space but stop early get a large "spacing" too.
        `family_size` splits a gap by behaviour.

        Parameters
        ----------
        newdata, ages, alpha
            As in `indices`.

        Returns
        -------
        DataFrame
            The covariates and the columns of `Standard.decompose`, with errors and bounds.
        """
        limits = limits_of(self, ages)
        requested = self._followed(newdata, limits)
        cohort = cohort_of(self, requested.estimate)
        table = requested.indices(lambda _: partial(cohort.gaps, ages=limits), alpha)
        total = cohort.standard_total(limits)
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
        """Return fitted marital fertility by age, with pointwise bands.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        ages : tuple or array_like, optional
            A tuple ``(low, high)`` gives the mean rate in each year of age, and a list or array
            gives the rate at those exact ages. The default is the fit's limits.
        width : float, optional
            The width of each interval, in place of 1 for a tuple and 0 for a list.
        alpha : float
            One minus the coverage of the bands.

        Returns
        -------
        Dataset
            ``rate``, ``rate_se``, ``rate_lower`` and ``rate_upper`` over ``pattern`` and ``age``.
            A ``duration`` is that at the first age, and advances with age.
        """
        if ages is None or (isinstance(ages, tuple) and len(ages) == 2):
            edges = age_edges(limits_of(self, ages), width or 1)
            start, end = edges[:-1], edges[:-1] if width == 0 else edges[1:]
        else:
            start = exact_ages(ages)
            end = start + (width or 0)
        requested = patterns(self, newdata, (start.min(), end.max()))
        return _schedule(cohort_of(self, requested.estimate), requested, start, end, alpha)

    def predict(self, exog: NewData = None, which: str = "mean", **given: object) -> pd.Series:
        """Return expected births, or rates.

        Parameters
        ----------
        exog : DataFrame, Dataset or dict, optional
            New rows with covariates, ages and exposure. The default is the rows of the fit. A
            model built from arrays takes the design of log M.
        which : {"mean", "rate", "linear"}
            Births over each row's exposure, births per woman-year, or the log of the births. All
            include any offset.
        **given
            ``exposure``, ``offset`` and ``age``, each as values or as a column's name; ``width``;
            and ``exog_m`` for a model built from arrays.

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

    def plot(
        self,
        newdata: NewData = None,
        *,
        ax: Axes | None = None,
        alpha: float = 0.05,
        language: str | None = None,
    ) -> Axes:
        """Draw observed rates against the fitted schedules, with their bands.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariate patterns to draw. The default is all of them, or if a page cannot hold
            them, those with the most exposure.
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
        with styled(Style.of(language)):
            shown = choose_patterns(self, newdata, self.model.exposure, has_room(ax))
            spec = self.model.spec
            ages = np.linspace(spec.fitted[0], spec.fitted[1] - 1e-6, _POINTS_DRAWN)
            # The points are at one duration for all ages, so the curves must be too.
            requested = patterns(self, shown.newdata)
            cohort = SyntheticCohort(requested.estimate, spec.standard, TimeScale())
            curves = _schedule(cohort, requested, ages, ages, alpha)
            observed = observed_rates(self, shown)
            return fitted.schedules(curves, shown.table, observed, shown.note, ax)


def _schedule(
    cohort: SyntheticCohort, requested: CovariatePatterns, start: Array, end: Array, alpha: float
) -> xr.Dataset:
    def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
        return {"rate": (cohort.log_rates(covariates, start, end), LOG)}

    curves = requested.curves(lambda _: quantities, alpha, {"age": start, "age_end": ("age", end)})
    return curves.assign_attrs(standard=cohort.standard.name)


def _totalled(ages: Ages) -> Message:
    return Message("coale_trussell.tmfr_ages", ages=age_label(*ages))


def cohort_of(fit: CoaleTrussellResults, estimate: ParameterEstimates) -> SyntheticCohort:
    """Return what gives the schedules and totals of a fit's estimate for some groups."""
    return SyntheticCohort(estimate, fit.model.spec.standard, fit.model.spec.time_scale)


def limits_of(fit: CoaleTrussellResults, ages: ArrayLike | None) -> Ages:
    """Return the age limits asked for; the default is the fit's."""
    return fit.model.spec.covered if ages is None else age_range(ages)


def observed_rates(fit: CoaleTrussellResults, shown: PlottedPatterns) -> list[pd.DataFrame]:
    """Return the observed rates by age group, for each pattern shown."""
    if fit.model.endog is None:
        return []
    return list(map(AgeCells.of(fit.model.problem, fit.model.spec.ages).observed_rates, shown.rows))
