"""The covariance of a model's estimates: model-based, robust, clustered or by survey design.

With A the observed information and B the covariance of the total score, the model-based covariance
is A^-1, and every other is the sandwich A^-1 B A^-1. B, the meat, is the scores' outer product for
independent rows (White 1982), and the linearised covariance of their totals by cluster or by PSU
(Binder 1983).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.checks import choose, column, listing, refuse
from ctglm.core.messages import Message
from ctglm.core.records import stored
from ctglm.core.rows import align
from ctglm.core.types import Array, Options
from ctglm.estimates.linearisation import PsuSums
from ctglm.estimates.sample import Domains, Sample
from ctglm.models.engine.identification import UNKNOWN, named
from ctglm.models.engine.observations import Observations
from ctglm.models.engine.problem import Problem
from ctglm.models.formulas.factors import level_codes
from ctglm.models.inference.degrees_of_freedom import SparseLevels
from ctglm.models.inference.sparse_levels import sparse_levels

_KINDS = {kind.lower(): kind for kind in ("survey", "nonrobust", "HC0", "HC1", "cluster")}


@stored("Covariance", sparse_levels="thin")
@dataclass(frozen=True)
class Covariance:
    """A covariance matrix and how it was made; ``df`` is None unless it rests on clusters."""

    kind: str
    matrix: Array
    description: str
    df: int | None = None
    sparse_levels: tuple[SparseLevels, ...] = ()
    clusters: Sample | None = None

    @classmethod
    def withheld(cls, parameters: int) -> "Covariance":
        """Return NaN, for a census table whose errors cannot be carried to the fit."""
        return cls(
            "survey", np.full((parameters, parameters), np.nan), Message("errors.withheld"), 0
        )


@dataclass(frozen=True)
class CovarianceOptions:
    """The kind of covariance that was asked for."""

    kind: str
    clusters: Sample | None = None
    use_correction: bool = True
    df_correction: bool = True
    # For rows that are estimates themselves: from the predictors to the score's covariance.
    of_cells: Callable[[list[Array]], PsuSums] | None = None

    @classmethod
    def read(
        cls,
        cov_type: str | None,
        options: Options,
        observations: Observations,
        frame: pd.DataFrame | None,
    ) -> "CovarianceOptions":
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
            raise ValueError(
                "Cluster errors need at least two groups, but all the rows used are in one. Give "
                "another column as groups."
            )
        return cls(kind, clusters, **options)


def covariance(
    problem: Problem, params: Array, inverse: Array, runaway: Array, options: CovarianceOptions
) -> tuple[Covariance, list[Message]]:
    """Return the covariance, given the inverse information, and any warnings about it."""
    kind, messages = options.kind, list[Message]()
    if kind == "survey" and options.clusters is None and options.of_cells is None:
        return Covariance.withheld(len(params)), [Message("census_fit.withheld")]
    if kind == "nonrobust":
        result = Covariance(kind, inverse, Message("errors.information"))
    else:
        meat, messages = _of_scores(problem, params, inverse, options)
        matrix = inverse @ meat.matrix @ inverse
        if runaway.any():
            matrix = matrix + unbounded(inverse, runaway, problem.design.scales())
        result = replace(meat, matrix=matrix)
    if problem.observations.sampled and kind != "survey":
        messages.append(Message("fit.design_set_aside", kind=kind))
    return replace(result, matrix=(result.matrix + result.matrix.T) / 2), messages


def unbounded(inverse: Array, runaway: Array, scales: Array) -> Array:
    """Return the variance along directions that run to infinity, which a sandwich would hide."""
    scale = np.outer(scales, scales)
    values, vectors = np.linalg.eigh(inverse * scale * np.outer(runaway, runaway))
    return (vectors * np.where(values > UNKNOWN, values, 0)) @ vectors.T / scale


def _of_scores(
    problem: Problem, params: Array, inverse: Array, options: CovarianceOptions
) -> tuple[Covariance, list[Message]]:
    """Return the covariance of the total score: the meat of the sandwich."""
    kind, sample, eta = options.kind, options.clusters, problem.predictors(params)
    n, k = problem.observations.units.sum(), len(params)
    if kind != "survey" and n <= k:
        raise ValueError(
            f"Robust errors need more rows than the {k} parameters, but there are {n:,.0f}. Use "
            "fewer terms, or leave out cov_type."
        )
    if kind in ("HC0", "HC1"):
        meat = problem.outer_product(params) * (n / (n - k) if kind == "HC1" else 1)
        return Covariance(kind, meat, Message("errors.robust", kind=kind)), []

    messages, levels = list[Message](), tuple[SparseLevels, ...]()
    if sample is None:
        assert options.of_cells is not None
        sums = options.of_cells(eta)
    else:
        domains = Domains(sample)
        scores = problem.score_totals(eta, domains.unit, domains.units)
        sums = domains.sums(scores)
        if domains.units > 1:
            messages = _too_few(problem, sample, scores)
            levels = sparse_levels(problem, eta, inverse, sample, domains.units)
    meat, freedom = sums.covariance()[0], sums.freedom
    description, df = freedom.describe(), int(freedom.df[0]) if options.df_correction else None
    if kind == "cluster":
        # The linearisation has G / (G - 1) already; statsmodels' correction adds (n - 1) / (n - k).
        meat *= (n - 1) / (n - k) if options.use_correction else 1 - 1 / freedom.psus[0]
        description = Message("errors.clustered", n=freedom.psus[0])
    messages = freedom.warnings(lambda _: Message("design.rows_used")) + messages
    return Covariance(kind, meat, description, df, levels, sample), messages


def _too_few(problem: Problem, sample: Sample, totals: Array) -> list[Message]:
    """Say where there are too few clusters for their spread to show the error."""
    (clusters, k), cells = totals.shape, problem.cells
    if clusters <= k:
        return [Message("fit.few_clusters", n=clusters, k=k)]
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
                example = factor.levels[single.argmax()]
                return [
                    Message("fit.level_in_one_cluster", n=single.sum(), term=code, level=example)
                ]
    if lone := named(problem.names, np.count_nonzero(totals, axis=0) <= 1):
        return [Message("fit.parameter_in_one_cluster", names=listing(lone))]
    return []


def _groups(
    groups: str | pd.Series | Array | None, observations: Observations, frame: pd.DataFrame | None
) -> Array:
    """Return the cluster of each row in use."""
    if groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column's name or values}.")
    if isinstance(groups, str):
        if frame is None:
            raise ValueError(
                "A saved model holds only its own columns. Pass the groups' values, one for each "
                "row, in place of the column's name."
            )
        groups = column(frame, groups)
    if len(groups) == len(observations) != len(observations.index):
        values = align(groups, observations.labels, "groups")
    else:
        values = align(groups, observations.index, "groups")[observations.positions]
    refuse(pd.isna(values), "groups is missing", "Give every row a cluster.")
    return values
