"""The one way from a fit and new data to its linear predictors.

`patterns` gives new rows the random effects of the groups that they name, averages over the rest,
and lets the model warn of ages that it has not seen and of covariates that change over a life.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ctglm.core.checks import choose, match_column
from ctglm.core.groups import distinct
from ctglm.core.provenance import Provenance
from ctglm.core.types import Ages, Array, NewData, Numbers, Options
from ctglm.estimates.delta import IDENTITY, LOG, Link, Quantity, chain
from ctglm.estimates.estimate import stacked
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.fit_result import FitResult
from ctglm.models.inference.parameter_estimates import CovariatePatterns, ParameterEstimates
from ctglm.models.multilevel.conditional import conditional_on, marginal_over
from ctglm.models.multilevel.posterior import Posterior
from ctglm.models.results.groups import GroupEstimates
from ctglm.models.results.hypotheses import Coefficients
from ctglm.models.results.statsmodels_adapter import Response, StatsmodelsAdapter

T = TypeVar("T")
F = TypeVar("F", bound="Fit")


class Fit(Coefficients):
    """Coefficients, with the groups that they are about.

    ``kept`` holds what has been worked out from the data, and may be known once they are removed.
    """

    def __init__(
        self, model: StatsmodelsAdapter, fit_result: FitResult, kept: Options | None = None
    ) -> None:
        super().__init__(model, fit_result)
        self.kept = {} if kept is None else kept

    @property
    def view(self) -> str:
        """Whether groups that are not named are "typical", or an "average" is taken over them."""
        return str(self.kept.get("view", "typical"))

    @property
    def estimate(self) -> ParameterEstimates:
        """The parameters and their errors, where no group is named."""
        base = super().estimate
        over = [i for i, x in enumerate(base.formula.random) if x.added or self.view == "average"]
        return marginal_over(base, over)


def averaged_over_groups(fit: F) -> F:
    """Return a copy of a fit whose results are means over the groups of any random effects."""
    other = copy(fit)
    other.kept, other.model = {**fit.kept, "view": "average"}, copy(fit.model)
    other.model.latest = fit.fit_result, other.kept
    return other


def remembered(fit: Fit, name: str, work_out: Callable[[], T]) -> T:
    """Return something that needs the data, working it out only the first time."""
    if name not in fit.kept:
        fit.kept[name] = work_out()
    value: T = fit.kept[name]
    return value


def provenance_of_fit(fit: Fit) -> Provenance:
    """Return what is known of a fit's rows; nothing, if an early release removed its data."""
    if fit.model.endog is None and "meaning" not in fit.kept:
        return Provenance()
    return remembered(fit, "meaning", lambda: fit.model.problem.observations.provenance)


def sample_size(fit: Fit) -> float:
    """Return the number of observations, of which a row of counts has several."""
    return remembered(fit, "size", lambda: float(fit.model.problem.observations.units.sum()))


def groups_of(fit: Fit) -> GroupEstimates:
    """Return what a multilevel fit knows of each of its groups."""

    def work_out() -> GroupEstimates:
        fit_result = replace(fit.fit_result, params=fit.params.to_numpy())
        posterior = Posterior.of(fit.model.multilevel, fit_result)
        return GroupEstimates.of(posterior, fit.model.problem.observations.groupings)

    return remembered(fit, "groups", work_out)


def named_levels(fit: Fit, frame: pd.DataFrame) -> dict[int, Array]:
    """Return the group of each new row, under each random term whose groups the rows name."""
    terms = fit.model.metadata.formula.random
    if not any(match_column(frame.columns, name) for term in terms for name in term.columns):
        return {}
    return groups_of(fit).levels_in(frame, terms)


class Conditional(NamedTuple):
    """An estimate for some rows, and each row's place among its random effects."""

    estimate: ParameterEstimates
    place: Array | None
    view: str


def conditional(fit: Fit, levels: Mapping[int, Array], averaging: bool = False) -> Conditional:
    """Return the estimate for rows in known groups.

    Groups inside those, and a survey's PSUs, are averaged over; with ``averaging``, all others are.
    """
    if not levels:
        return Conditional(fit.estimate, None, fit.view)
    groups, terms = groups_of(fit), fit.model.metadata.formula.random
    over = [
        i
        for i, term in enumerate(terms)
        if i not in levels
        and (averaging or fit.view == "average" or term.added or i in groups.inside(levels))
    ]
    place, example = distinct(levels.values(), len(next(iter(levels.values()))))
    each = {i: group[example] for i, group in levels.items()}
    return Conditional(conditional_on(fit.estimate, groups.posterior, each, over), place, "own")


def patterns(fit: Fit, newdata: NewData, ages: Ages | None = None) -> CovariatePatterns:
    """Return the rows asked for, with their estimate; the default is each pattern in the data.

    ``ages`` are those through which each row is to be followed, for a total or a schedule.
    """
    chosen = _patterns(fit, newdata)
    if ages is None:
        fit.model.spec.check_offset()
    else:
        fit.model.spec.check_life(chosen.covariates, ages)
    return chosen


def _patterns(fit: Fit, newdata: NewData) -> CovariatePatterns:
    model, formula = fit.model, fit.model.metadata.formula
    if newdata is None:
        in_data = remembered(
            fit, "patterns", lambda: model.spec.patterns(model.problem.cells.covariates)[1]
        )
        chosen = CovariatePatterns(fit.estimate, in_data.table(), in_data, fit.view, {})
    else:
        frame = new_frame(formula, newdata, {})
        covariates, levels = formula.apply(frame), named_levels(fit, frame)
        estimate, place, view = conditional(fit, levels)
        table = covariates.table().set_axis(frame.index)
        names = (k for i in sorted(levels) for k in formula.random[i].columns)
        given = dict.fromkeys(filter(None, (match_column(frame.columns, k) for k in names)))
        if labels := [name for name in given if name not in table]:
            table = pd.concat([frame[labels], table], axis=1)
        chosen = CovariatePatterns(estimate, table, replace(covariates, place=place), view, levels)
    return chosen


def _fitted_rows(fit: Fit) -> CovariatePatterns:
    observations = fit.model.problem.observations
    levels = dict(enumerate(grouping.codes for grouping in observations.groupings.terms))
    estimate, place, view = conditional(fit, levels)
    table = pd.DataFrame(index=observations.labels)
    return CovariatePatterns(
        estimate, table, replace(observations.covariates, place=place), view, levels
    )


def _incomplete(fit: Fit, frame: pd.DataFrame) -> Array:
    """Return the new rows that lack a covariate, or their group."""
    formula, missing = fit.model.metadata.formula, np.zeros(len(frame), dtype=bool)
    for factor in formula.factors.values():
        missing |= factor.missing_in(frame)
    for name in {name for term in formula.random for name in term.columns}:
        if (match := match_column(frame.columns, name)) is not None:
            missing |= frame[match].isna().to_numpy()
    return missing


class _Request(NamedTuple):
    """What is predicted, the labels of all the rows, and the places of those that are complete."""

    response: Response
    labels: pd.Index
    complete: Array

    @classmethod
    def of(cls, fit: Fit, exog: NewData, which: str, given: Options) -> "_Request":
        choose("transform", given.pop("transform", True), [True])
        whole = fit.model.response(exog, which, {k: x for k, x in given.items() if x is not None})
        if (frame := whole.frame) is None:
            labels = fit.model.problem.observations.labels
            return cls(whole, labels, np.arange(len(labels)))
        labels = exog.index if isinstance(exog, pd.DataFrame) else pd.RangeIndex(len(frame))
        missing = _incomplete(fit, frame) | whole.missing
        if missing.all():
            # This names the covariate, if one is at fault.
            _patterns(fit, frame)
            raise ValueError(
                "Every new row lacks its age, or another value that the model needs. Fill in the "
                "missing values."
            )
        rows = np.flatnonzero(~missing)
        response = replace(
            whole,
            frame=frame.iloc[rows] if missing.any() else frame,
            function=lambda eta, some: whole.function(eta, rows[some]),
        )
        return cls(response, labels, rows)

    def spread(self, values: Array) -> Array:
        """Return a value for every row, with NaN in the incomplete ones as in statsmodels."""
        result = np.full(len(self.labels), np.nan)
        result[self.complete] = values
        return result


def predicted(fit: Fit, exog: NewData, which: str, given: Options) -> pd.Series:
    """Return the model's prediction for each new row, or else for each of its own."""
    request, model = _Request.of(fit, exog, which, given), fit.model
    response, index = request.response, request.labels

    def value(eta: list[Array], rows: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray((response.link or IDENTITY)[0](response.function(eta, rows)))

    if response.frame is None:
        eta = [x[model.problem.cells.of_row] for x in model.cell_predictors(fit.params)]
        values = value(eta, np.arange(len(index)))
    else:
        values = _patterns(fit, response.frame).mean(value)
    return pd.Series(request.spread(values) * response.factor, index=index)


@dataclass(frozen=True)
class Prediction:
    """Predictions with their errors, under the names that statsmodels uses."""

    _table: Callable[[float], pd.DataFrame]

    def times(self, factor: Numbers) -> "Prediction":
        """Return the predictions, each multiplied by a number that has no error."""
        return Prediction(lambda alpha: self._table(alpha).mul(factor, axis=0))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions, with their standard errors and intervals, as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.
        """
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return self._table(alpha).set_axis(names, axis="columns")

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return a confidence interval for each prediction.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        ndarray
            A row for each prediction, with its lower and upper bounds.
        """
        return np.asarray(self._table(alpha).iloc[:, 2:])

    @property
    def predicted_mean(self) -> Array:
        """The predictions."""
        return np.asarray(self.summary_frame()["mean"])

    @property
    def se_mean(self) -> Array:
        """The standard error of each prediction."""
        return np.asarray(self.summary_frame()["mean_se"])

    # The names that statsmodels' count models use.
    predicted, se = predicted_mean, se_mean


def predictions(fit: Fit, exog: NewData, which: str, given: Options) -> Prediction:
    """Return the same with errors and intervals."""
    request = _Request.of(fit, exog, which, given)
    response, n = request.response, len(request.complete)
    chosen = _fitted_rows(fit) if response.frame is None else _patterns(fit, response.frame)
    estimate, nodes = chosen.estimate, len(chosen.estimate.weights)
    logs = response.link is None and bool((chosen.mean(response.function) > 0).all())

    def quantity(rows: Array, covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
        eta = estimate.predictors(covariates)
        prediction = chain(lambda x: response.function(x, rows.repeat(nodes)), eta)
        return {"": (prediction.log(), LOG) if logs else (prediction, response.link or IDENTITY)}

    @cache
    def table(alpha: float) -> pd.DataFrame:
        parts = []
        for rows in estimate.stretches(n, most=n):
            means = estimate.averaging(partial(quantity, rows))(chosen.covariates.take(rows))
            parts.append(estimate.of(*means[""], alpha))
        columns = stacked(parts).columns("")
        return pd.DataFrame({k: request.spread(x) for k, x in columns.items()}, request.labels)

    return Prediction(table).times(response.factor)
