"""Separate Coale-Trussell fits to many populations, solved side by side."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from scipy import sparse

from ctglm.core import limits
from ctglm.core.ages import age_label
from ctglm.core.checks import listing
from ctglm.core.groups import members, totals
from ctglm.core.messages import Message, warn, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.tables import coordinate
from ctglm.core.types import Array
from ctglm.estimates.delta import IDENTITY, LOG, Quantity, chain
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.estimates.estimate import Estimate, Variables, result_table
from ctglm.estimates.linearisation import PsuSums
from ctglm.estimates.sample import Domains
from ctglm.models.checking.errors import DifferenceErrors, Residuals, spread_of
from ctglm.models.checking.estimation import Estimation
from ctglm.models.checking.fit_check import FitCheck
from ctglm.models.checking.tabulator import Comparison
from ctglm.models.checking.variables import Variable, variables_of
from ctglm.models.coale_trussell.diagnostics.age_cells import AgeCells
from ctglm.models.coale_trussell.diagnostics.data_checks import MEANING, identifying
from ctglm.models.coale_trussell.diagnostics.union_age import UnionAgeCheck
from ctglm.models.coale_trussell.fitted_ages import enclosing_age_groups
from ctglm.models.coale_trussell.from_census import errors_of, score_sums
from ctglm.models.coale_trussell.spec import ModelInputs, RateSpec
from ctglm.models.engine.identification import COLLINEAR, runaway
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.engine.newton import Solution, scaled_eigen
from ctglm.models.formulas.design import SeparateDesign
from ctglm.models.inference.chi_squared import absorbed

OBSERVED = "observed_tmfr"


def fit_each(parts: ModelInputs, alpha: float, check: bool) -> xr.Dataset:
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
    notes = list(parts.metadata.notes)
    kind = "survey" if problem.observations.sampled else "nonrobust"
    warn_and_note(notes, *spec.data_warnings(problem, eta, kind))
    if spec.overdispersed and (edge := good & (solution.params[:, -1] == 0)).any():
        warn(
            Message("boundary.dispersion_of_each", n=edge.sum(), groups=populations.describe(edge))
        )
    freedom, errors = None, Message("errors.model")
    if (sums := _score_sums(parts, eta)) is not None:
        freedom, errors = sums.freedom, sums.freedom.describe()
        cov = cov @ _meat(parts, sums, good) @ cov
    elif problem.observations.estimated:
        cov, errors = cov * np.nan, Message("errors.withheld")
        warn_and_note(notes, Message("census_fit.withheld"))
    params = np.where(good[:, None], solution.params, np.nan)
    cov = np.where(good[:, None, None], cov, np.nan)
    df = None if freedom is None else freedom.df[good].min(initial=freedom.df.max())
    if check:
        union_age = UnionAgeCheck(problem, parts.frame, spec.time_scale, eta, cov, df, populations)
        warn_and_note(notes, *union_age.of_populations(good))
    fit_check = _fit_check(parts, design, solution, good)
    if check and (missed := fit_check.warnings()):
        warn_and_note(notes, *missed)
        notes.append(fit_check.tabulator.notes(fit_check.comparisons)[0])

    values: dict[str, Estimate | Array] = {}
    if not parts.metadata.formula.factors:
        values = _indices(
            parts, params, cov, ReferenceDistribution(freedom.df if freedom else None), alpha
        )
        warn_and_note(notes, *_tmfr_warnings(parts, good))
        spec.check_offset()
    statistics = _statistics(parts, eta, solution, good)
    values |= {name: np.where(good, value, np.nan) for name, value in statistics.items()}
    values |= {"births": births, "exposure": exposure, "status": status}
    variables: Variables = {name: ((), value) for name, value in values.items()}
    variables["params"] = ("parameter",), params
    variables["bse"] = ("parameter",), np.sqrt(np.einsum("bii->bi", cov))
    if freedom is not None:
        variables["design_df"] = (), freedom.df
    if "tmfr" in variables:
        variables[OBSERVED] = (), observed_tmfr(fit_check.comparisons[0], spec)
    return result_table(
        variables,
        {"parameter": coordinate(problem.names)},
        [*notes, MEANING],
        populations,
        formula=parts.metadata.formula.text,
        standard=spec.standard.name,
        errors=errors,
        scale=spec.standard.scale,
    )


def _solve(
    parts: ModelInputs, design: SeparateDesign, births: Array, exposure: Array
) -> tuple[Solution, Array]:
    """Return every population's solution, and "ok" or the reason that it has none."""
    problem = parts.problem
    start = np.tile(problem.start(), (design.problems, 1))
    weights = identifying(
        problem.likelihood.rates(design.predictors(start)).slope, len(design.blocks)
    )
    identified = scaled_eigen(design.hessian(weights))[0][:, 0] > COLLINEAR
    free = np.repeat((identified & (births > 0))[:, None], design.width, axis=1)
    solution = replace(problem.objective, design=design).maximise(
        start, OptimiserOptions(free=free)
    )
    failures = {
        Message("fit_status.no_rows"): exposure == 0,
        Message("fit_status.no_births"): births == 0,
        Message("fit_status.not_identified"): ~identified,
        Message("fit_status.not_converged"): ~solution.converged,
        Message("fit_status.no_estimate"): runaway(design, solution).any(axis=1),
    }
    status = np.select(list(failures.values()), list(failures), "ok")
    for reason in list(failures)[1:]:
        if (failed := status == reason).any():
            groups = parts.populations.describe(failed)
            warn(Message("fit_each.failed", n=failed.sum(), reason=reason, groups=groups))
    return solution, status


def observed_tmfr(comparison: Comparison, spec: RateSpec) -> Array:
    """Return each level's direct TMFR; NaN where it would cover fewer ages than the model's."""
    whole = np.isfinite(comparison.observed).all(axis=1) & (spec.fitted == spec.covered)
    is_total = comparison.quantities[0].name == "tmfr"
    return np.where(whole & is_total, comparison.observed[:, 0], np.nan)


def _fit_check(
    parts: ModelInputs, design: SeparateDesign, solution: Solution, good: Array
) -> FitCheck:
    """Return the check of each population, and of each covariate's levels in all of them."""
    problem, observations = parts.problem, parts.problem.observations
    estimation = Estimation.separate(problem, design, solution)
    tabulator = parts.spec.tabulator(problem, estimation.eta)
    name = " and ".join(parts.populations.levels)
    labels: list[Hashable] = [
        listing(x, len(x)) for x in product(*parts.populations.levels.values())
    ]
    populations = Variable(name, labels, design.problem, skipped=~good)
    covariates = variables_of(problem.cells)[1:] if good.all() else []
    table = errors_of(parts.frame, observations, problem.values, parts.spec.overdispersed)
    errors = None
    if table is not None or not observations.estimated:
        spread = partial(spread_of, clusters=observations.sample, table=table)
        errors = DifferenceErrors(Residuals(tabulator, estimation), spread)
    return FitCheck(tabulator, [populations, *covariates], errors)


def _statistics(
    parts: ModelInputs, eta: list[Array], solution: Solution, good: Array
) -> dict[str, Array]:
    """Return each population's goodness of fit and log-likelihood."""
    problem, population, size = parts.problem, parts.populations.codes, parts.populations.size
    cells = AgeCells.of(problem, parts.spec.ages)
    compared, owner = cells.compare(eta), population[cells.example]
    result = {name: totals(owner, compared[name], size) for name in ("deviance", "pearson_chi2")}
    used = np.full(size, problem.design.slices[1].stop)
    if parts.metadata.formula.factors and not cells.are_rows:
        expected, variance = cells.expected(eta)
        for i, at in enumerate(members(owner, size)):
            if good[i]:
                lost = absorbed(expected.take(at), variance[at], solution.inverse[i]).sum()
                used[i] = min(round(lost), used[i])
    result["df"] = np.bincount(owner, minlength=size) - used
    constant = totals(population, problem.weighted(problem.rows.constant()), size)
    return result | {"llf": solution.value + constant}


def _indices(
    parts: ModelInputs, params: Array, cov: Array, distribution: ReferenceDistribution, alpha: float
) -> dict[str, Estimate | Array]:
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
    years = np.nan if parts.spec.time_scale.no_totals_reason else high - low
    tmfr = chain(lambda x: x[0] + np.log(years * parts.spec.standard.rate(1, x[1], low, high)), eta)
    stacked = sparse.csr_array(sparse.bsr_array((cov, np.arange(size), np.arange(size + 1))))
    indices = {"M": (eta[0], LOG), "m": (eta[1], IDENTITY), "tmfr": (tmfr, LOG)}
    return {
        k: Estimate.by_delta_method(*x, stacked, distribution, alpha) for k, x in indices.items()
    }


def _tmfr_warnings(parts: ModelInputs, good: Array) -> list[Message]:
    """Say where TMFR is withheld, or covers ages at which a population has no exposure."""
    spec, counts, populations = parts.spec, parts.problem.values, parts.populations
    if spec.time_scale.no_totals_reason:
        return [Message("totals.no_tmfr", reason=spec.time_scale.no_totals_reason)]
    first, last = np.full(populations.size, spec.covered[1] + 0.0), np.zeros(populations.size)
    np.minimum.at(first, populations.codes, counts.start)
    np.maximum.at(last, populations.codes, counts.end)
    low, high = enclosing_age_groups(first, last, spec.covered)
    if not (short := good & ((low > spec.covered[0]) | (high < spec.covered[1]))).any():
        return []
    shared = low[good].max().item(), high[good].min().item()
    ages, groups = age_label(*spec.covered), populations.describe(short)
    note = Message("fit_each.extrapolated", ages=ages, n=short.sum(), groups=groups)
    if shared[0] < shared[1]:
        note = Message("fit_each.shared_ages", note=note, option=option("ages", shared))
    return [note]


def _score_sums(parts: ModelInputs, eta: list[Array]) -> PsuSums | None:
    """Return the sums over PSUs of each population's score, if there is a design."""
    problem, codes, size = parts.problem, parts.populations.codes, parts.populations.size
    if (sample := problem.observations.sample) is not None:
        domains = Domains(sample, codes, size)
        return domains.sums(problem.score_totals(eta, domains.unit, domains.units))
    errors = errors_of(parts.frame, problem.observations, problem.values, parts.spec.overdispersed)
    return None if errors is None else score_sums(problem, errors, eta, codes, size)


def _meat(parts: ModelInputs, sums: PsuSums, good: Array) -> Array:
    """Return the covariance of each population's score, or NaN where it has too few PSUs."""
    meat, describe = sums.covariance(), parts.populations.describe
    if (few := good & (sums.freedom.psus <= parts.problem.design.width)).any():
        warn(Message("fit_each.few_psus", n=few.sum(), groups=describe(few)))
        meat[few] = np.nan
    warn(*sums.freedom.warnings(describe, good & ~few))
    return meat
