"""The covariance of a model's estimates: model-based, robust, clustered or by survey design."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctglm.core.checks import Array, DataWarning, choose, column, count, listing, refuse
from ctglm.core.rows import align
from ctglm.core.survey import Sample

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
        errors = _score_covariance(model, params, kind, options)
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
    model: "FormulaModel", params: Array, kind: str, options: dict[str, Any]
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
        sample, factor, description = model._sample, 1.0, model._sample.describe()
    psu_totals = matrix.unit_totals(
        model._row_scores(eta), model._cell, sample.psu, len(sample.stratum)
    )
    df = sample.df if options.get("df_correction", True) else None
    errors = Errors(kind, sample.covariance(psu_totals) * factor, description, df)
    if thin := _thin(model, sample, psu_totals):
        errors.cautions.append((thin, DataWarning))
    return errors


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
                    "errors are too small. Merge them with other levels."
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
