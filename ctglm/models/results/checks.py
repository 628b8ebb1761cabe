"""The way from a fit to its check, and what the fit keeps of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.estimates.sample import Sample
from ctglm.estimates.table_errors import TableErrors
from ctglm.models.checking.errors import DifferenceErrors, Residuals, spread_of
from ctglm.models.checking.estimation import Estimation
from ctglm.models.checking.fit_check import FitCheck
from ctglm.models.checking.tabulator import Checkable
from ctglm.models.checking.variables import Variable, variables_of
from ctglm.models.results.prediction import Fit, remembered

# The keys of `Fit.kept` for the warning of a fit, and for the rates that it misses.
MISFIT, MISSED_RATES = "misfit", "missed_rates"
# A difference may have a larger design effect than any coefficient, but not this many times larger.
_SAFETY = 4
_MANY_ROWS, _MANY_CLUSTERS = 500_000, 300


def estimation_of(fit: Fit) -> Estimation:
    """Return a fit's predictors, and the equations that its coefficients solve."""
    result = replace(fit.fit_result, params=fit.params.to_numpy())
    if fit.model.metadata.formula.random:
        return Estimation.multilevel(fit.model.multilevel, result)
    return Estimation.single_level(fit.model.problem, result)


def fit_check(fit: Fit, variables: Sequence[Variable] | None = None) -> FitCheck:
    """Return the check of a fit; by default, for the whole sample and for every covariate."""
    spec, problem = fit.model.spec, fit.model.problem
    if not isinstance(spec, Checkable):
        raise NotImplementedError(
            "check is not offered for a model of your own, because ctglm does not know how to "
            "tabulate its response. Compare the means of predict() and of the response by group."
        )
    estimation = estimation_of(fit)
    tabulator = replace(spec.tabulator(problem, estimation.eta), deviations=estimation.deviations)
    errors = _errors(fit, Residuals(tabulator, estimation))
    return FitCheck(tabulator, variables or variables_of(problem.cells), errors, _safe_factor(fit))


def _safe_factor(fit: Fit) -> float | None:
    """Return several times the largest design effect of a coefficient, if the fit is very large."""
    result = fit.fit_result
    few_clusters = result.covariance.df is not None and result.covariance.df < _MANY_CLUSTERS
    if fit.model.nobs < _MANY_ROWS or few_clusters or fit.model.metadata.formula.random:
        return None
    effects = ratio(np.diag(result.covariance.matrix), np.diag(result.inverse), 1)
    return _SAFETY * float(effects.max(initial=1))


def _errors(fit: Fit, residuals: Residuals) -> DifferenceErrors | None:
    """Return errors of the fit's own kind; None for a census table whose errors are not known."""
    problem, covariance = fit.model.problem, fit.fit_result.covariance
    observations, frame = problem.observations, fit.model.as_fitted
    clusters, table = covariance.clusters or observations.sample, None
    if clusters is None and observations.estimated:
        if frame is not None and not np.isnan(covariance.matrix).all():
            table = TableErrors.of_rows(frame, observations.positions, problem.values)
        if table is None:
            return None
    elif clusters is None and covariance.kind != "nonrobust" and observations.counts is None:
        clusters = Sample.clustered(np.arange(len(observations)))
    return DifferenceErrors(residuals, partial(spread_of, clusters=clusters, table=table))


def misfit_warnings(fit: Fit) -> list[Message]:
    """Return the warning of a fit that misses its data, if it does."""
    if not isinstance(fit.model.spec, Checkable):
        return []
    return remembered(fit, MISFIT, lambda: fit_check(fit).warnings())


def skip_check(fit: Fit) -> None:
    """Record that nothing is to be said of a fit's check, now or later."""
    fit.kept.update({MISFIT: [], MISSED_RATES: [], "unchecked": True})


def was_checked(fit: Fit) -> bool:
    """Tell whether fitting checked a fit. Those of earlier releases were not checked."""
    return MISFIT in fit.kept and "unchecked" not in fit.kept


def headline(fit: Fit) -> tuple[list[tuple[str, str]], list[Message]]:
    """Return a summary's facts and notes on the whole sample's observed and fitted values."""
    if not isinstance(fit.model.spec, Checkable) or not fit.converged:
        return [], []
    check = fit_check(fit, [Variable.whole_sample(fit.model.problem.cells)])
    (comparison,), k = check.comparisons, check.tabulator.headline
    kind = comparison.quantities[k].message.partition(".")[2]
    facts: list[tuple[str, str]] = []
    for name, values in (("observed", comparison.observed), ("fitted", comparison.fitted)):
        value = values[0, k]
        words = Message("facts.not_known") if np.isnan(value) else f"{value:.3f}"
        facts.append((Message(f"facts.{name}_{kind}"), words))
    return facts, check.tabulator.notes(check.comparisons)[:1]
