"""The same fit under another age of sterility."""

from dataclasses import replace

import numpy as np

from ctglm.models.engine.likelihood import Search
from ctglm.models.engine.problem import Problem
from ctglm.models.inference import outcome
from ctglm.models.inference.covariance import Request
from ctglm.models.parity_progression.spec import PARTS, checked_sterility
from ctglm.models.results.face import assemble
from ctglm.models.results.results import R


def with_sterility(fit: R, age: float) -> R:
    """Fit again to the same rows, with the same baseline and the same kind of errors."""
    model, old = fit.model, fit.model.problem
    if age is None or isinstance(age, str):
        raise ValueError(f"Give ages of sterility as numbers, such as [39, 41, 43], not {age!r}.")
    if np.isnan(old.values.age).any():
        raise ValueError("Sterility needs the age at which each interval opens. Add it, and refit.")
    spec = replace(model.spec, sterility=checked_sterility(age))
    if spec.sterility == model.spec.sterility:
        return fit
    formula = replace(model.outline.formula, parts=model.outline.formula.parts[: len(PARTS)])
    covariates = replace(old.observations.covariates, formula=formula)
    rows = spec.likelihood(old.values, formula.names)
    problem = Problem.of(replace(old.observations, covariates=covariates), old.values, rows)
    new = assemble(
        type(model), spec, replace(model.outline, formula=formula), problem, model.as_fitted
    )
    if formula.random:
        results: R = new.fit(use_t=fit.use_t)
        return results.averaged() if fit.view == "average" else results
    request = Request(fit.cov_type, fit.outcome.covariance.clusters)
    return type(fit)(new, outcome.fit(spec, problem, problem.start(), Search(), request, fit.use_t))
