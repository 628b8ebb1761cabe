"""The covariance of a model's estimates: model-based, robust, clustered or by survey design."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctglm.core.checks import Array, DataWarning, choose, column, count, listing, refuse
from ctglm.core.groups import distinct, ratio
from ctglm.core.rows import align
from ctglm.core.variance import Domains, Sample
from ctglm.models.freedom import LevelSupport, ThinLevels, thin_levels

if TYPE_CHECKING:
    from ctglm.models.base import FormulaModel

_KINDS = {kind.lower(): kind for kind in ("survey", "nonrobust", "HC0", "HC1", "cluster")}


@dataclass
class Errors:
    """A covariance matrix and how it was made."""

    kind: str
    matrix: Array
    description: str
    df: int | None = None
    cautions: list[tuple[str, type[Warning]]] = field(default_factory=list)
    sample: Sample | None = None
    thin: tuple[ThinLevels, ...] = ()


def covariance(
    model: "FormulaModel",
    params: Array,
    inverse: Array,
    runaway: Array,
    cov_type: str | None,
    options: dict[str, Any],
) -> Errors:
    """Return the covariance of the kind asked for, given the inverse information."""
    default = "nonrobust" if model._sample is None else "survey"
    kind = _KINDS[choose("cov_type", (cov_type or default).lower(), _KINDS)]
    allowed = ("groups", "use_correction", "df_correction") if kind == "cluster" else ()
    for name in options:
        choose(f"cov_kwds entry for {kind}", name, allowed)
    if kind == "nonrobust":
        errors = Errors(kind, inverse, "model-based, from the observed information")
    else:
        errors = _score_covariance(model, params, inverse, kind, options)
        errors.matrix = inverse @ errors.matrix @ inverse
        if runaway.any():
            errors.matrix = errors.matrix + _unbounded(inverse, runaway, model._matrix.scales())
    if default == "survey" and kind != "survey":
        message = f"cov_type={kind!r} sets the survey design aside. Leave it out for survey errors."
        errors.cautions.append((message, DataWarning))
    return errors


def _unbounded(inverse: Array, runaway: Array, scales: Array) -> Array:
    """Return the variance along directions that run to infinity, which a sandwich would hide."""
    scale = np.outer(scales, scales)
    values, vectors = np.linalg.eigh(inverse * scale * np.outer(runaway, runaway))
    return (vectors * np.where(values > 1e3, values, 0)) @ vectors.T / scale


def _score_covariance(
    model: "FormulaModel", params: Array, inverse: Array, kind: str, options: dict[str, Any]
) -> Errors:
    eta, matrix = model._eta(params), model._matrix
    n, k = model._units().sum(), model.nparams
    if kind != "survey" and n <= k:
        raise ValueError(f"Robust errors need more rows than the {k} parameters.")
    if kind in ("HC0", "HC1"):
        meat = matrix.hessian(model._score_products(eta))[0] * (n / (n - k) if kind == "HC1" else 1)
        return Errors(kind, meat, f"robust ({kind})")
    if kind == "cluster":
        sample = Sample.clustered(_groups(model, options.get("groups")))
        clusters = len(sample.stratum)
        if clusters < 2:
            raise ValueError("Cluster errors need at least two groups.")
        factor = (n - 1) / (n - k) if options.get("use_correction", True) else 1 - 1 / clusters
        description = f"robust, in {count(clusters, 'cluster')}"
    elif model._sample is None:
        raise ValueError("cov_type='survey' needs a model that was built with design=.")
    else:
        sample, factor, description = model._sample, 1.0, ""
    domains = Domains(sample)
    psu_totals = matrix.unit_totals(
        model._row_scores(eta), model._cell, domains.unit, int(domains.psus[0])
    )
    df = int(domains.df[0]) if options.get("df_correction", True) else None
    meat = domains.covariance(psu_totals) * (factor if domains.psus[0] > 1 else np.nan)
    errors = Errors(kind, meat, description or domains.describe(), df, sample=sample)
    messages = domains.cautions(lambda _: "the rows used")
    if domains.psus[0] > 1:
        messages += filter(None, [_thin(model, sample, psu_totals)])
        errors.thin = _thin_levels(model, eta, inverse, sample, int(domains.psus[0]))
    errors.cautions += [(message, DataWarning) for message in messages]
    return errors


def _thin_levels(
    model: "FormulaModel", eta: list[Array], inverse: Array, sample: Sample, psus: int
) -> tuple[ThinLevels, ...]:
    """Find the levels that lie in few PSUs."""
    levels = model._covariates.discrete_terms(model._example)
    if not levels:
        return ()
    weight = model._weighted(np.ones(model.nobs)) / model._units()
    # Rows in one PSU that share all their levels are alike here.
    kind = distinct(levels.values(), len(model._example))[0]
    alike, example = distinct([kind[model._cell], sample.psu], model.nobs)
    size, terms = np.bincount(alike, weight**2 * model._units()), {}
    for term, level in levels.items():
        domains = Domains(sample.take(example), level[model._cell[example]], level.max() + 1)
        support = LevelSupport.of(domains, size)
        if len(thin := support.thin(psus)):
            terms[term] = level, support, thin
    if not terms:
        return ()
    total = model._cell_weight
    information = {pair: -total * curve for pair, curve in model._terms(eta).second.items()}
    typical = ratio(np.bincount(model._cell, weight**2 * model._units()), total, 0)
    return thin_levels(terms, model._matrix, information, typical, inverse)


def _thin(model: "FormulaModel", sample: Sample, psu_totals: Array) -> str:
    """Say where there are too few clusters for their spread to show the error."""
    occupied = np.count_nonzero(np.bincount(sample.psu))
    if occupied <= model.nparams:
        return (
            f"The rows lie in {count(occupied, 'cluster')}, too few for {model.nparams} "
            "parameters: the standard errors are too small. Use fewer terms or a wider domain."
        )
    one = np.empty(len(model._example), dtype=int)
    one[model._cell] = sample.psu
    mixed = np.bincount(model._cell, one[model._cell] != sample.psu) > 0
    for code, factor in model._formula.factors.items():
        if factor.levels is not None:
            level = model._covariates.values[code].codes[model._example]
            psu = np.empty(len(factor.levels), dtype=int)
            psu[level] = one
            single = np.bincount(level, mixed | (psu[level] != one)) == 0
            if single.any():
                return (
                    f"{count(single.sum(), 'level')} of {code}, such as "
                    f"{factor.levels[single.argmax()]}, lie in one cluster each, so their standard "
                    "errors are too small, and their intervals are withheld. Merge them with "
                    "other levels."
                )
    if lone := model._named(np.count_nonzero(psu_totals, axis=0) <= 1):
        return (
            f"The rows that estimate {listing(lone)} lie in one cluster, so the standard error is "
            "too small. Merge them with others."
        )
    return ""


def _groups(model: "FormulaModel", groups: Any) -> Any:
    """Return the cluster of each row in use."""
    if groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column's name or values}.")
    if isinstance(groups, str):
        if not hasattr(model, "_frame"):
            raise ValueError("A saved model holds only its own columns. Pass the groups' values.")
        groups = column(model._frame, groups)
    if len(groups) == model.nobs != len(model._index):
        groups = align(groups, model._index[model._rows], "groups")
    else:
        groups = align(groups, model._index, "groups")[model._rows]
    refuse(pd.isna(groups), "groups is missing", "Give every row a cluster.")
    return groups
