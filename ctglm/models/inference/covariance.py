"""The covariance of a model's estimates: model-based, robust, clustered or by survey design."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.checks import choose, column, count, listing, refuse
from ctglm.core.records import stored
from ctglm.core.rows import align
from ctglm.core.types import Array, Options
from ctglm.core.variance import Domains, Reach, Sample
from ctglm.models.engine.identification import UNKNOWN, named
from ctglm.models.engine.observations import Observations
from ctglm.models.engine.problem import Problem
from ctglm.models.formulas.factors import level_codes
from ctglm.models.inference.freedom import ThinLevels
from ctglm.models.inference.thin_levels import thin_levels

_KINDS = {kind.lower(): kind for kind in ("survey", "nonrobust", "HC0", "HC1", "cluster")}


@stored("Covariance")
@dataclass(frozen=True)
class Covariance:
    """A covariance matrix and how it was made; ``df`` is None unless it rests on clusters."""

    kind: str
    matrix: Array
    description: str
    df: int | None = None
    thin: tuple[ThinLevels, ...] = ()
    clusters: Sample | None = None


@dataclass(frozen=True)
class Request:
    """The kind of covariance that was asked for."""

    kind: str
    clusters: Sample | None = None
    use_correction: bool = True
    df_correction: bool = True
    # For rows that are estimates themselves: from the predictors to the score's covariance.
    of_cells: Callable[[list[Array]], tuple[Array, Reach]] | None = None

    @classmethod
    def read(
        cls,
        cov_type: str | None,
        options: Options,
        observations: Observations,
        frame: pd.DataFrame | None,
    ) -> "Request":
        """Check the arguments ``cov_type`` and ``cov_kwds``."""
        default = "survey" if observations.sampled else "nonrobust"
        kind = _KINDS[choose("cov_type", (cov_type or default).lower(), _KINDS)]
        allowed = ("groups", "use_correction", "df_correction") if kind == "cluster" else ()
        for name in options:
            choose(f"cov_kwds entry for {kind}", name, allowed)
        if kind == "survey" and not observations.sampled:
            raise ValueError("cov_type='survey' needs a model that was built with design=.")
        if kind != "cluster":
            return cls(kind, observations.sample if kind == "survey" else None)
        options = dict(options)
        clusters = Sample.clustered(_groups(options.pop("groups", None), observations, frame))
        if len(clusters.stratum) < 2:
            raise ValueError("Cluster errors need at least two groups.")
        return cls(kind, clusters, **options)


def covariance(
    problem: Problem, params: Array, inverse: Array, runaway: Array, request: Request
) -> tuple[Covariance, list[str]]:
    """Return the covariance, given the inverse information, and any reasons to doubt it."""
    kind, cautions = request.kind, list[str]()
    if kind == "nonrobust":
        result = Covariance(kind, inverse, "model-based, from the observed information")
    else:
        result, cautions = _of_scores(problem, params, inverse, request)
        matrix = inverse @ result.matrix @ inverse
        if runaway.any():
            matrix = matrix + unbounded(inverse, runaway, problem.design.scales())
        result = replace(result, matrix=matrix)
    if problem.observations.sampled and kind != "survey":
        cautions.append(
            f"cov_type={kind!r} sets the survey design aside. Leave it out for survey errors."
        )
    return replace(result, matrix=(result.matrix + result.matrix.T) / 2), cautions


def unbounded(inverse: Array, runaway: Array, scales: Array) -> Array:
    """Return the variance along directions that run to infinity, which a sandwich would hide."""
    scale = np.outer(scales, scales)
    values, vectors = np.linalg.eigh(inverse * scale * np.outer(runaway, runaway))
    return (vectors * np.where(values > UNKNOWN, values, 0)) @ vectors.T / scale


def _of_scores(
    problem: Problem, params: Array, inverse: Array, request: Request
) -> tuple[Covariance, list[str]]:
    """Return the covariance of the total score: the filling of the sandwich."""
    kind, sample = request.kind, request.clusters
    if kind == "survey" and sample is None:
        if request.of_cells is None:
            raise ValueError("These errors need the table's roster. Build the model again.")
        fillings, reach = request.of_cells(problem.predictors(params))
        return Covariance(kind, fillings[0], reach.describe(), int(reach.df[0])), reach.cautions(
            lambda _: "the rows used"
        )
    n, k = problem.observations.units.sum(), len(params)
    if kind != "survey" and n <= k:
        raise ValueError(f"Robust errors need more rows than the {k} parameters.")
    if sample is None:
        filling = problem.outer_product(params) * (n / (n - k) if kind == "HC1" else 1)
        return Covariance(kind, filling, f"robust ({kind})"), []
    domains, eta = Domains(sample), problem.predictors(params)
    psus, factor, description = int(domains.psus[0]), 1.0, domains.describe()
    if kind == "cluster":
        # The linearisation has G / (G - 1) already; statsmodels' correction adds (n - 1) / (n - k).
        factor = (n - 1) / (n - k) if request.use_correction else 1 - 1 / psus
        description = f"robust, in {count(psus, 'cluster')}"
    totals = problem.score_totals(eta, domains.unit, psus)
    filling = domains.covariance(totals) * (factor if psus > 1 else np.nan)
    cautions, thin = domains.cautions(lambda _: "the rows used"), tuple[ThinLevels, ...]()
    if psus > 1:
        cautions += filter(None, [_too_few(problem, sample, totals)])
        thin = thin_levels(problem, eta, inverse, sample, psus)
    df = int(domains.df[0]) if request.df_correction else None
    return Covariance(kind, filling, description, df, thin, sample), cautions


def _too_few(problem: Problem, sample: Sample, totals: Array) -> str:
    """Say where there are too few clusters for their spread to show the error."""
    (clusters, k), cells = totals.shape, problem.cells
    if clusters <= k:
        return (
            f"The rows lie in {count(clusters, 'cluster')}, too few for {k} "
            "parameters: the standard errors are too small. Use fewer terms or a wider domain."
        )
    one_psu = np.empty(len(cells), dtype=int)
    one_psu[cells.of_row] = sample.psu
    mixed = cells.total(one_psu[cells.of_row] != sample.psu) > 0
    for code, factor in cells.covariates.formula.factors.items():
        if factor.levels is not None:
            level = level_codes(cells.covariates.values[code])[cells.example]
            psu = np.empty(len(factor.levels), dtype=int)
            psu[level] = one_psu
            single = np.bincount(level, mixed | (psu[level] != one_psu)) == 0
            if single.any():
                return (
                    f"{count(single.sum(), 'level')} of {code}, such as "
                    f"{factor.levels[single.argmax()]}, lie in one cluster each, so their standard "
                    "errors are too small, and their intervals are withheld. Merge them with other "
                    "levels."
                )
    if lone := named(problem.names, np.count_nonzero(totals, axis=0) <= 1):
        return (
            f"The rows that estimate {listing(lone)} lie in one cluster, so the standard error is "
            "too small. Merge them with others."
        )
    return ""


def _groups(
    groups: str | pd.Series | Array | None, observations: Observations, frame: pd.DataFrame | None
) -> Array:
    """Return the cluster of each row in use."""
    if groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column's name or values}.")
    if isinstance(groups, str):
        if frame is None:
            raise ValueError("A saved model holds only its own columns. Pass the groups' values.")
        groups = column(frame, groups)
    if len(groups) == len(observations) != len(observations.index):
        values = align(groups, observations.labels, "groups")
    else:
        values = align(groups, observations.index, "groups")[observations.positions]
    refuse(pd.isna(values), "groups is missing", "Give every row a cluster.")
    return values
