"""The errors of a fit to a census table, whose births and exposure are themselves estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ctglm.core.checks import count
from ctglm.core.counts import Counts
from ctglm.core.marks import source_of
from ctglm.core.types import Array
from ctglm.core.variance import CellErrors, Reach
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.engine.observations import Observations
from ctglm.models.inference.thin_levels import FEW_PSUS


def _rows(frame: pd.DataFrame, used: Array, counts: Counts) -> pd.DataFrame:
    return frame.iloc[used].assign(**{"#births": counts.births, "#exposure": counts.exposure})


def errors_of(frame: pd.DataFrame | None, used: Array, counts: Counts) -> CellErrors | None:
    """Return what knows the errors of some rows, if they are still as a census method gave them."""
    source = None if frame is None else source_of(frame)
    if frame is None or not isinstance(source, CellErrors):
        return None
    return source if source.holds_for(_rows(frame, used, counts)) else None


def doubts(frame: pd.DataFrame, observations: Observations, counts: Counts) -> list[str]:
    """Say why a census table's errors were not used, or where they cannot be trusted."""
    if not isinstance(source := source_of(frame), CellErrors):
        return []
    if not observations.estimated:
        return [
            "The roster's PSUs could not be used, so the errors are wrong. They need a Poisson fit "
            "with no random effects or design, to cells as they were made, with their labels; and "
            "a shuffled Dask roster must be kept until the fit."
        ]
    rows, found = _rows(frame, observations.positions, counts), [source.caveat]
    for term, codes in observations.covariates.discrete_terms(np.arange(len(rows))).items():
        psus = source.reach(rows, codes)
        if (thin := (psus <= FEW_PSUS) & (psus < source.reach(rows, 0 * codes))).any():
            found.append(
                f"{count(thin.sum(), 'level')} of {term} rest on as few as {psus.min():.0f} PSUs, "
                "so their intervals and tests here are too sure. Use fit_each, or merge levels."
            )
    return list(filter(None, found))


def score_covariance(
    problem: RateProblem, frame: pd.DataFrame, eta: list[Array], domain: Array, size: int
) -> tuple[Array, Reach]:
    """Return the covariance, between a roster's PSUs, of each domain's Poisson score."""
    used, cell, source = problem.observations.positions, problem.cells.of_row, source_of(frame)
    assert isinstance(source, CellErrors)
    ones, designs = np.ones(len(used)), problem.design.matrices(cell)

    # The score is linear in births and in exposure.
    def slopes(births: Array, exposure: Array) -> Array:
        rows = replace(problem.rows, births=births, exposure=exposure)
        first = rows.row_terms(problem.likelihood, eta, cell)[1]
        return np.nan_to_num(
            np.hstack([x * slope[:, None] for x, slope in zip(designs, first, strict=True)])
        )

    both = slopes(ones, 0 * ones), slopes(0 * ones, ones)
    return source.covariance(_rows(frame, used, problem.values), both, domain, size)
