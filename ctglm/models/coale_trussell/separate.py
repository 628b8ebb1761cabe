"""Separate Coale-Trussell fits to many populations, solved side by side."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import sparse

from ctglm.core import limits
from ctglm.core.ages import age_label
from ctglm.core.checks import BoundaryWarning, count, warn, warn_and_note
from ctglm.core.groups import members, totals
from ctglm.core.spelling import option
from ctglm.core.tables import coordinate
from ctglm.core.types import Array
from ctglm.core.variance import Domains, Reach
from ctglm.models.coale_trussell.cautions import MEANING, identifying
from ctglm.models.coale_trussell.checks.age_cells import AgeCells
from ctglm.models.coale_trussell.checks.union_age import UnionAgeCheck
from ctglm.models.coale_trussell.fitted_ages import age_groups
from ctglm.models.coale_trussell.from_census import score_covariance
from ctglm.models.coale_trussell.spec import Prepared
from ctglm.models.engine.identification import COLLINEAR, runaway
from ctglm.models.engine.likelihood import Search
from ctglm.models.engine.newton import Solution, scaled_eigen
from ctglm.models.formulas.design import SeparateDesign
from ctglm.models.inference.chi_squared import absorbed
from ctglm.models.inference.delta import IDENTITY, LOG, Quantity, chain, interval
from ctglm.models.inference.freedom import Reference


def fit_each(parts: Prepared, alpha: float) -> xr.Dataset:
    """Fit every population."""
    spec, problem, populations = parts.spec, parts.problem, parts.populations
    counts, size = problem.values, populations.size
    limits.SEPARATE_FITS.check(
        size * problem.design.width**2,
        f"{size:,} fits of {problem.design.width:,} coefficients need {{}} covariances",
        "Use fewer terms or fewer populations.",
    )
    design = SeparateDesign(problem.design, populations.codes[problem.cells.example], size)
    births, exposure = (
        totals(populations.codes, x, size) for x in (counts.births, counts.exposure)
    )
    solution, status = _solve(parts, design, births, exposure)
    eta, cov, good = design.predictors(solution.params), solution.inverse, status == "ok"
    doubts = spec.doubts(problem, eta, "survey" if problem.observations.sampled else "nonrobust")
    for message in doubts:
        warn(message)
    if spec.overdispersed and (edge := good & (solution.params[:, -1] == 0)).any():
        message = f"alpha is on the boundary at 0 in {count(edge.sum(), 'population')}"
        warn(
            f"{message}, which get the Poisson fit: {populations.describe(edge)}.", BoundaryWarning
        )
    domains = None
    if problem.observations.sampled:
        filling, domains = _score_covariances(parts, eta, good)
        cov = cov @ filling @ cov
    params = np.where(good[:, None], solution.params, np.nan)
    cov = np.where(good[:, None, None], cov, np.nan)
    df = None if domains is None else domains.df[good].min(initial=domains.df.max())
    for message in UnionAgeCheck(problem, parts.frame, eta, cov, df, populations).of_populations(
        good
    ):
        warn_and_note(doubts, message)

    values: dict[str, Array] = {}
    if not parts.outline.formula.factors:
        values = _indices(parts, params, cov, Reference(domains.df if domains else None), alpha)
        for message in _doubtful_totals(parts, good):
            warn_and_note(doubts, message)
    statistics = _statistics(parts, eta, solution, good)
    values |= {name: np.where(good, value, np.nan) for name, value in statistics.items()}
    values |= {"births": births, "exposure": exposure, "status": status}
    variables = {name: populations.variable(value) for name, value in values.items()}
    variables["params"] = populations.variable(params, "parameter")
    variables["bse"] = populations.variable(np.sqrt(np.einsum("bii->bi", cov)), "parameter")
    if domains is not None:
        variables["design_df"] = populations.variable(domains.df)
    attrs = {
        "formula": parts.outline.formula.text,
        "standard": spec.standard.name,
        "errors": domains.describe() if domains else "model-based",
        "scale": spec.standard.scale,
        "notes": "\n".join([*parts.outline.notes, *doubts, MEANING]),
    }
    return xr.Dataset(
        variables, {**populations.coords, "parameter": coordinate(problem.names)}, attrs
    )


def _solve(
    parts: Prepared, design: SeparateDesign, births: Array, exposure: Array
) -> tuple[Solution, Array]:
    """Return every population's solution, and "ok" or the reason that it has none."""
    problem = parts.problem
    start = np.tile(problem.start(), (design.problems, 1))
    weights = identifying(
        problem.likelihood.rates(design.predictors(start)).slope, len(design.blocks)
    )
    identified = scaled_eigen(design.hessian(weights))[0][:, 0] > COLLINEAR
    free = np.repeat((identified & (births > 0))[:, None], design.width, axis=1)
    solution = replace(problem.objective, design=design).maximise(start, Search(free=free))
    failures = {
        "no rows": exposure == 0,
        "no births": births == 0,
        "not identified (too few age groups or levels)": ~identified,
        "did not converge": ~solution.converged,
        "no finite estimate (too few births)": runaway(design, solution).any(axis=1),
    }
    status = np.select(list(failures.values()), list(failures), "ok")
    for reason in list(failures)[1:]:
        if (failed := status == reason).any():
            message = f"{count(failed.sum(), 'population')} left as NaN, {reason}"
            warn(f"{message}: {parts.populations.describe(failed)}. Merge them with others.")
    return solution, status


def _statistics(
    parts: Prepared, eta: list[Array], solution: Solution, good: Array
) -> dict[str, Array]:
    """Return each population's goodness of fit and log-likelihood."""
    problem, population, size = parts.problem, parts.populations.codes, parts.populations.size
    cells = AgeCells.of(problem, parts.spec.ages)
    compared, owner = cells.compare(eta), population[cells.example]
    result = {name: totals(owner, compared[name], size) for name in ("deviance", "pearson_chi2")}
    used = np.full(size, problem.design.slices[1].stop)
    if parts.outline.formula.factors and not cells.are_rows:
        expected, variance = cells.expected(eta)
        for i, own in enumerate(members(owner, size)):
            if good[i]:
                lost = absorbed(expected.take(own), variance[own], solution.inverse[i]).sum()
                used[i] = min(round(lost), used[i])
    result["df"] = np.bincount(owner, minlength=size) - used
    constant = totals(population, problem.weighted(problem.rows.constant()), size)
    return result | {"llf": solution.value + constant}


def _indices(
    parts: Prepared, params: Array, cov: Array, law: Reference, alpha: float
) -> dict[str, Array]:
    """Return each population's M, m and TMFR, from a formula with no covariates."""
    size, (low, high) = len(params), parts.spec.covered
    # A part's predictor is its intercept, or 0 if it has none.
    picks = [
        [name == f"{part}:Intercept" for name in parts.problem.names] for part in ("logM", "m")
    ]
    eta = [
        Quantity(params @ pick, sparse.csr_array(sparse.kron(sparse.identity(size), pick[None])))
        for pick in np.array(picks, dtype=float)
    ]
    for quantity in eta:
        quantity.jacobian.eliminate_zeros()
    years = np.nan if parts.spec.clock.stuck else high - low
    tmfr = chain(lambda x: x[0] + np.log(years * parts.spec.standard.rate(1, x[1], low, high)), eta)
    stacked = sparse.csr_array(sparse.bsr_array((cov, np.arange(size), np.arange(size + 1))))
    values: dict[str, Array] = {}
    for name, quantity, link in (("M", eta[0], LOG), ("m", eta[1], IDENTITY), ("tmfr", tmfr, LOG)):
        values |= interval(name, quantity, link, stacked, law, alpha)
    return values


def _doubtful_totals(parts: Prepared, good: Array) -> list[str]:
    """Say where TMFR is withheld, or covers ages at which a population has no exposure."""
    spec, counts, populations = parts.spec, parts.problem.values, parts.populations
    if spec.clock.stuck:
        return [f"tmfr is NaN: {spec.clock.stuck}."]
    first, last = np.full(populations.size, spec.covered[1] + 0.0), np.zeros(populations.size)
    np.minimum.at(first, populations.codes, counts.start)
    np.maximum.at(last, populations.codes, counts.end)
    low, high = age_groups(first, last, spec.covered)
    if not (short := good & ((low > spec.covered[0]) | (high < spec.covered[1]))).any():
        return []
    shared = low[good].max().item(), high[good].min().item()
    return [
        f"tmfr covers ages {age_label(*spec.covered)}, but some of those age groups have no "
        f"exposure in {count(short.sum(), 'population')}, and are extrapolated from the standard: "
        f"{populations.describe(short)}."
        + f" All populations share {option('ages', shared)}."
        * (shared[0] < shared[1])
    ]


def _score_covariances(parts: Prepared, eta: list[Array], good: Array) -> tuple[Array, Reach]:
    """Return the design's covariance of each population's score, and the PSUs of each."""
    grouping, sample = parts.populations, parts.problem.observations.sample
    if sample is None:
        meat, domains = score_covariance(
            parts.problem, parts.frame, eta, grouping.codes, grouping.size
        )
    else:
        domains = units = Domains(sample, grouping.codes, grouping.size)
        sums = parts.problem.score_totals(eta, units.unit, int(units.psus.sum()))
        meat = np.array([units.covariance(sums, group) for group in range(grouping.size)])
    if (thin := good & (domains.psus <= parts.problem.design.width)).any():
        message = f"{count(thin.sum(), 'population')} lie in too few PSUs for standard errors"
        warn(f"{message}, which are NaN: {grouping.describe(thin)}.")
        meat[thin] = np.nan
    for message in domains.cautions(grouping.describe, good & ~thin):
        warn(message)
    return meat, domains
