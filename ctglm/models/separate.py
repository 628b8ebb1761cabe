"""Separate Coale-Trussell fits to many populations, solved side by side."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import sparse

from ctglm.core.checks import Array, BoundaryWarning, count, warn
from ctglm.core.groups import members, totals
from ctglm.core.tables import coordinate
from ctglm.core.variance import Domains
from ctglm.models.base import COLLINEAR
from ctglm.models.chi_squared import absorbed
from ctglm.models.delta import IDENTITY, LOG, Quantity, chain, interval
from ctglm.models.freedom import Reference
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
    kind = "nonrobust" if model._sample is None else "survey"
    cautions = model._implausible() + model._misplaced(eta) + model._error_cautions(kind)
    for message, category in cautions:
        warn(message, category)
    if model.k_extra and (edge := good & (solution.params[:, -1] == 0)).any():
        message = f"alpha is on the boundary at 0 in {count(edge.sum(), 'population')}"
        warn(f"{message}, which get the Poisson fit: {grouping.describe(edge)}.", BoundaryWarning)
    domains = None if model._sample is None else Domains(model._sample, population, size)
    if domains is not None:
        cov = cov @ _score_covariances(model, eta, good, domains) @ cov
    params = np.where(good[:, None], solution.params, np.nan)
    cov = np.where(good[:, None, None], cov, np.nan)

    values: dict[str, Array] = {}
    if not model._formula.factors:
        values = _indices(model, params, cov, Reference(domains and domains.df), alpha)
    cells = AgeCells.of(model)
    compared, owner = cells.compare(model, eta), population[cells.example]
    fit = {name: totals(owner, compared[name], size) for name in ("deviance", "pearson_chi2")}
    used = np.full(size, k - model.k_extra)
    if model._formula.factors and not cells.are_rows:
        slopes, variance = cells.slopes(model, eta, model._matrix.jacobians())
        for i, own in enumerate(members(owner, size)):
            if good[i]:
                lost = absorbed(slopes[own], variance[own], solution.inverse[i]).sum()
                used[i] = min(round(lost), used[i])
    fit["df"] = np.bincount(owner, minlength=size) - used
    fit["llf"] = solution.value + totals(population, model._weighted(model._constant()), size)
    values |= {name: np.where(good, value, np.nan) for name, value in fit.items()}
    values |= {"births": births, "exposure": exposure, "status": status}
    variables = {name: grouping.variable(value) for name, value in values.items()}
    variables["params"] = grouping.variable(params, "parameter")
    variables["bse"] = grouping.variable(np.sqrt(np.einsum("bii->bi", cov)), "parameter")
    if domains is not None:
        variables["design_df"] = grouping.variable(domains.df)
    errors = domains.describe() if domains else "model-based"
    attrs = {"formula": model.formula, "standard": model.standard.name, "errors": errors}
    attrs |= {
        "scale": model.standard.scale,
        "notes": "\n".join(model.notes + [text for text, _ in cautions]),
    }
    return xr.Dataset(
        variables, {**grouping.coords, "parameter": coordinate(model.exog_names)}, attrs
    )


def _indices(
    model: "CoaleTrussell", params: Array, cov: Array, law: Reference, alpha: float
) -> dict[str, Array]:
    """Return each population's M, m and TMFR, from a formula with no covariates."""
    size, (low, high) = len(params), model._covered()
    # A part's predictor is its intercept, or 0 if it has none.
    picks = [[name == f"{part}:Intercept" for name in model.exog_names] for part in ("logM", "m")]
    eta = [
        Quantity(params @ pick, sparse.csr_array(sparse.kron(sparse.identity(size), pick[None])))
        for pick in np.array(picks, dtype=float)
    ]
    for quantity in eta:
        quantity.jacobian.eliminate_zeros()
    tmfr = chain(lambda x: x[0] + np.log(model.standard.rate(high - low, x[1], low, high)), eta)
    stacked = sparse.csr_array(sparse.bsr_array((cov, np.arange(size), np.arange(size + 1))))
    values: dict[str, Array] = {}
    for name, quantity, link in (("M", eta[0], LOG), ("m", eta[1], IDENTITY), ("tmfr", tmfr, LOG)):
        values |= interval(name, quantity, link, stacked, law, alpha)
    return values


def _score_covariances(
    model: "CoaleTrussell", eta: list[Array], good: Array, domains: Domains
) -> Array:
    """Return the design's covariance of each population's score."""
    grouping, scores = model._grouping, model._row_scores(eta)
    sums = model._matrix.unit_totals(scores, model._cell, domains.unit, int(domains.psus.sum()))
    meat = np.array([domains.covariance(sums, group) for group in range(grouping.size)])
    if (thin := good & (domains.psus <= model.nparams)).any():
        message = f"{count(thin.sum(), 'population')} lie in too few PSUs for standard errors"
        warn(f"{message}, which are NaN: {grouping.describe(thin)}.")
        meat[thin] = np.nan
    for message in domains.cautions(grouping.describe, good & ~thin):
        warn(message)
    return meat
