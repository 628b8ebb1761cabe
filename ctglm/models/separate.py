"""Separate Coale-Trussell fits to many populations, solved side by side."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ctglm.core.checks import Array, BoundaryWarning, count, warn
from ctglm.core.groups import distinct, members, totals
from ctglm.core.survey import critical_value
from ctglm.core.tables import coordinate
from ctglm.models.base import COLLINEAR
from ctglm.models.coale_trussell_results import index_quantities
from ctglm.models.delta import delta_method
from ctglm.models.goodness import AgeCells
from ctglm.models.matrix import SeparateDesign
from ctglm.models.newton import MAX_ITERATIONS, scaled_eigen

if TYPE_CHECKING:
    from ctglm.models.coale_trussell import CoaleTrussell


def fit_each(model: "CoaleTrussell", alpha: float) -> xr.Dataset:
    """Fit every population of a model that was set up with a grouping."""
    grouping, k = model._grouping, model.nparams
    population, size = grouping.codes, grouping.size
    matrix = SeparateDesign(model._matrix, population[model._example], size)
    births, exposure = (totals(population, x, size) for x in (model.endog, model.exposure))
    start = np.tile(model._start(), (size, 1))
    v = model._rates(matrix.predictors(start))[1]
    identified = scaled_eigen(matrix.hessian(model._identifying(v)))[0][:, 0] > COLLINEAR
    free = np.repeat((identified & (births > 0))[:, None], k, axis=1)
    solution = model._solve(matrix, start, MAX_ITERATIONS, free)
    eta, cov = matrix.predictors(solution.params), solution.inverse
    failures = {
        "no rows": exposure == 0,
        "no births": births == 0,
        "not identified (too few age groups or levels)": ~identified,
        "did not converge": ~solution.converged,
        "no finite estimate (too few births)": model._runaway(matrix, solution).any(axis=1),
    }
    status = np.select(list(failures.values()), list(failures), "ok")
    for reason in list(failures)[1:]:
        if (failed := status == reason).any():
            message = f"{count(failed.sum(), 'population')} left as NaN, {reason}"
            warn(f"{message}: {grouping.describe(failed)}. Merge them with others.")
    good = status == "ok"
    for message, category in model._implausible():
        warn(message, category)
    if model.k_extra and (edge := good & (solution.params[:, -1] == 0)).any():
        message = f"alpha is on the boundary at 0 in {count(edge.sum(), 'population')}"
        warn(f"{message}, which get the Poisson fit: {grouping.describe(edge)}.", BoundaryWarning)
    if model._sample is not None:
        cov = cov @ _score_covariances(model, eta, good) @ cov
    params = np.where(good[:, None], solution.params, np.nan)
    cov = np.where(good[:, None, None], cov, np.nan)

    values: dict[str, Array] = {}
    if not model._formula.factors:
        # With no covariates, a part's predictor is its intercept, or 0 if it has none.
        pick = np.array(
            [[name == f"{p}:Intercept" for name in model.exog_names] for p in ("logM", "m")]
        )
        z = critical_value(alpha, model._sample.df if model._sample else None)
        for name, (quantity, link) in index_quantities(model.standard, model._covered()).items():
            values |= delta_method(name, quantity, link, pick @ params.T, pick @ cov @ pick.T, z)
    cells = AgeCells.of(model)
    compared, owner = cells.compare(model, eta), population[cells.example]
    fit = {name: totals(owner, compared[name], size) for name in ("deviance", "pearson_chi2")}
    fit["df"] = np.bincount(owner, minlength=size) - (k - model.k_extra)
    fit["llf"] = solution.value + totals(population, model._weighted(model._constant()), size)
    values |= {name: np.where(good, value, np.nan) for name, value in fit.items()}
    values |= {"births": births, "exposure": exposure, "status": status}
    variables = {name: grouping.variable(value) for name, value in values.items()}
    variables["params"] = grouping.variable(params, "parameter")
    variables["bse"] = grouping.variable(np.sqrt(np.einsum("bii->bi", cov)), "parameter")
    errors = model._sample.describe() if model._sample else "model-based"
    attrs = {"formula": model.formula, "standard": model.standard.name, "errors": errors}
    attrs |= {"scale": model.standard.scale, "notes": "\n".join(model.notes)}
    return xr.Dataset(
        variables, {**grouping.coords, "parameter": coordinate(model.exog_names)}, attrs
    )


def _score_covariances(model: "CoaleTrussell", eta: list[Array], good: Array) -> Array:
    """Return the design's covariance of each population's score."""
    sample, grouping = model._sample, model._grouping
    assert sample is not None
    unit, example = distinct([grouping.codes, sample.psu], model.nobs)
    sums = model._matrix.unit_totals(model._row_scores(eta), model._cell, unit, len(example))
    groups = members(grouping.codes[example], grouping.size)
    meat = np.array([sample.covariance(sums[at], sample.psu[example[at]]) for at in groups])
    if (thin := good & (np.array([len(at) for at in groups]) <= model.nparams)).any():
        message = f"{count(thin.sum(), 'population')} lie in too few PSUs for standard errors"
        warn(f"{message}, which are NaN: {grouping.describe(thin)}.")
        meat[thin] = np.nan
    return meat
