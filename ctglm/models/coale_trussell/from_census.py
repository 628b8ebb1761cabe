"""The errors of a fit to a census table, whose births and exposure are themselves estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ctglm.core.counts import Counts
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.estimates.linearisation import PsuSums
from ctglm.estimates.table_errors import TableErrors, is_estimated
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.coale_trussell.offsets import multiplier
from ctglm.models.engine.observations import Observations
from ctglm.models.inference.sparse_levels import FEW_PSUS


def errors_of(
    frame: pd.DataFrame | None, observations: Observations, counts: Counts, overdispersed: bool
) -> TableErrors | None:
    """Return the errors of a fit's rows, if they are known and its score is linear in the rows."""
    if frame is None or not observations.estimated or overdispersed or observations.groupings.terms:
        return None
    return TableErrors.of_rows(frame, observations.positions, counts)


def error_warnings(
    frame: pd.DataFrame, observations: Observations, counts: Counts, overdispersed: bool
) -> list[Message]:
    """Say where a census table's errors are not used, or cannot be trusted."""
    if observations.sample is not None and is_estimated(frame, observations.provenance):
        return [Message("census_fit.other_design")]
    if (errors := errors_of(frame, observations, counts, overdispersed)) is None:
        return []
    messages = errors.caveats()
    for term, codes in observations.covariates.discrete_terms(np.arange(len(observations))).items():
        psus = errors.psus(codes)
        if (few := (psus <= FEW_PSUS) & (psus < errors.psus(0 * codes))).any():
            messages.append(
                Message("census_fit.sparse_levels", n=few.sum(), term=term, psus=psus.min())
            )
    return messages


def score_sums(
    problem: RateProblem, errors: TableErrors, eta: list[Array], domain: Array, size: int
) -> PsuSums:
    """Return the sums, over a roster's PSUs, for the covariance of each domain's Poisson score."""
    cell = problem.cells.of_row
    ones, designs = np.ones(len(cell)), problem.design.matrices(cell)

    def slopes(births: Array, exposure: Array) -> Array:
        rows = replace(problem.rows, births=births, exposure=exposure)
        first = rows.row_terms(problem.likelihood, eta, cell)[1]
        return np.nan_to_num(
            np.hstack([x * slope[:, None] for x, slope in zip(designs, first, strict=True)])
        )

    return errors.sums(
        (slopes(ones, 0 * ones), slopes(0 * ones, ones * multiplier(problem.values))), domain, size
    )
