"""The same fit under another age of sterility."""

from dataclasses import replace

import numpy as np

from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.inference.covariance import CovarianceOptions
from ctglm.models.parity_progression.spec import PARTS, checked_sterility
from ctglm.models.results.results import R
from ctglm.models.results.statsmodels_adapter import assemble


def with_sterility(fit: R, age: float) -> R:
    """Fit again to the same rows, with the same baseline and the same kind of errors."""
    model, old = fit.model, fit.model.problem
    if age is None or isinstance(age, str):
        raise ValueError(f"Give ages of sterility as numbers, such as [39, 41, 43], not {age!r}.")
    if np.isnan(old.values.age).any():
        raise ValueError(
            "Sterility needs the age at which each interval opens. Add a column 'age' to the "
            "data, and fit the model again."
        )
    spec = replace(model.spec, sterility=checked_sterility(age))
    if spec.sterility == model.spec.sterility:
        return fit
    formula = replace(model.metadata.formula, parts=model.metadata.formula.parts[: len(PARTS)])
    covariates = replace(old.observations.covariates, formula=formula)
    problem = spec.problem(replace(old.observations, covariates=covariates), old.values)
    new = assemble(
        type(model), spec, replace(model.metadata, formula=formula), problem, model.as_fitted
    )
    errors = CovarianceOptions(fit.cov_type, fit.fit_result.covariance.clusters)
    fitted = new.estimator.fit(None, OptimiserOptions(), errors, fit.use_t)
    return type(fit)(new, fitted.result, {**fitted.kept, "view": fit.view})
