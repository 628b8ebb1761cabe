"""Noticing that the user's own code has been edited since a fit was saved.

A file holds only the name of a function. So it also holds what the function gave for some inputs,
and opening the file asks again.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.records import stored
from ctglm.core.types import Array
from ctglm.models.formulas.factors import Factor, Value
from ctglm.models.formulas.formula import Covariates, Formula
from ctglm.models.results.prediction import Fit
from ctglm.models.results.privacy import Respondents
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter

_INPUTS, _ROWS = 60, 2_000


@stored("Probe")
@dataclass(frozen=True)
class Probe:
    """Some inputs of a factor, and its values there."""

    columns: dict[str, pd.Series]
    values: Array

    def holds(self, factor: Factor) -> bool:
        """Tell whether the factor still gives these values."""
        now = _applied(factor, pd.DataFrame(self.columns))
        return now is not None and _same(now, self.values)


@stored("Probes")
@dataclass(frozen=True)
class Probes:
    """A probe of each factor that calls the user's code, and the values of the model's own."""

    factors: dict[str, Probe]
    model: Array

    @classmethod
    def of(cls, model: StatsmodelsAdapter) -> "Probes":
        """Choose inputs that are no respondent's own."""
        covariates, women, probes = model.problem.observations.covariates, Respondents(model), {}
        for factor in _calling(model.metadata.formula):
            inputs = [_inputs(covariates.columns[name], women) for name in factor.columns]
            if not all(map(len, inputs)):
                continue
            # Each column takes its own order, so that their combinations vary.
            rng = np.random.default_rng(0)
            frame = pd.DataFrame(
                {x.name: x.values[rng.permutation(_INPUTS) * len(x) // _INPUTS] for x in inputs}
            )
            if _applied(factor, frame) is None:
                frame = frame[[_applied(factor, frame.iloc[[i]]) is not None for i in frame.index]]
            if (values := _applied(factor, frame)) is not None:
                probes[factor.code] = Probe(dict(frame.reset_index(drop=True).items()), values)
        return cls(probes, model.spec.probe(len(model.metadata.formula.parts)))


def _calling(formula: Formula) -> list[Factor]:
    return [
        factor
        for factor in formula.factors.values()
        if factor.rowwise and not factor.lost and _user_names(factor)
    ]


def _user_names(factor: Factor) -> list[str]:
    return [name for name, x in factor.namespace.items() if x is not np and x is not pd]


def _inputs(values: pd.Series, women: Respondents) -> pd.Series:
    """Return a column's common values, or else round numbers near its quantiles."""
    common = women.common(values)
    if values.dtype.kind not in "iuf" or values.isin(common).mean() > 1 / 2:
        return common
    inner = np.nanquantile(values, np.linspace(0.02, 0.98, _INPUTS // 2))
    # The tails get even steps, which stop short of the one woman at each end.
    steps = np.linspace(values.min(), values.max(), _INPUTS // 2 + 2)[1:-1]
    unit = 10 ** (np.floor(np.log10(np.ptp(inner) or 1)) - 2)
    rounded = (np.append(inner, steps) / unit).round() * unit
    return pd.Series(rounded, name=values.name).astype(values.dtype)


def _numbers(value: Value) -> Array:
    return np.asarray(value.codes if isinstance(value, pd.Categorical) else value)


def _applied(factor: Factor, frame: pd.DataFrame) -> Array | None:
    try:
        return _numbers(factor.apply(frame)) if len(frame) else None
    except (ValueError, TypeError):
        return None


def _same(now: Array, expected: Array) -> bool:
    return now.shape == expected.shape and np.allclose(now, expected, 1e-8, 1e-12, True)


def _of_rows(covariates: Covariates, factor: Factor) -> Probe | None:
    """Return a probe made of some of the rows, if they have the factor's columns."""
    if not set(factor.columns) <= set(covariates.columns):
        return None
    some = covariates.take(np.arange(0, covariates.n, 1 + covariates.n // _ROWS))
    return Probe({k: some.columns[k] for k in factor.columns}, _numbers(some.values[factor.code]))


def check(fit: Fit) -> None:
    """Warn of code that no longer gives the fit's values, and stop its factors from being used."""
    model, formula, probes = fit.model, fit.model.metadata.formula, fit.kept.get("probes")
    rows = (
        fit.kept.get("patterns") if model.endog is None else model.problem.observations.covariates
    )
    for factor in _calling(formula):
        known = rows and _of_rows(rows, factor), probes and probes.factors.get(factor.code)
        if all(probe.holds(factor) for probe in known if probe):
            continue
        names = _user_names(factor)
        for copy in (formula, rows.formula if rows else formula):
            copy.factors[factor.code].lost[:] = names
        warn_and_note(
            fit.notes, Message("saved.edited_function", term=factor.code, names=listing(names))
        )
    changed = probes and not _same(model.spec.probe(len(formula.parts)), probes.model)
    if changed:
        warn_and_note(fit.notes, Message("saved.edited_model"))
