"""The classical Coale-Trussell estimate: a straight line through log(rate / n) against v."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import OLS, RegressionResults, RegressionResultsWrapper

from ctglm.core.ages import age_label
from ctglm.core.checks import count
from ctglm.core.groups import ratio
from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.estimates.sample import Domains
from ctglm.models.coale_trussell.diagnostics.age_cells import AgeCells
from ctglm.models.coale_trussell.likelihoods import RateProblem
from ctglm.models.coale_trussell.offsets import scaled_exposure
from ctglm.models.coale_trussell.spec import RateSpec

# An age group decides m if it has under this share of the births, and yet moves m by this much.
_FEW_BIRTHS, _LARGE_CHANGE = 0.05, 0.25


class Points(NamedTuple):
    """The cells that have births, as the points of the regression."""

    x: pd.DataFrame
    y: Array
    v: Array
    births: Array
    ages: Array  # (cell, 2): the first age and the end

    @classmethod
    def of(cls, spec: RateSpec, cells: AgeCells) -> "Points":
        """Add up each cell's rows."""
        problem = cells.problem
        design, years = problem.design, scaled_exposure(problem.values)
        births, exposure = cells.total(problem.values.births), cells.total(years)
        used = births > 0
        n, v = spec.standard.means(cells.start[used], cells.end[used])
        # A cell's covariates are their means over its exposure.
        weights = [problem.weighted(years)] * len(design.blocks)
        sums = design.unit_totals(weights, problem.cells.of_row, cells.codes, len(births))
        means = sums[used] / exposure[used, None]
        means[:, design.slices[1]] *= v[:, None]
        width = design.slices[1].stop
        x = pd.DataFrame(means[:, :width], np.flatnonzero(used), problem.names[:width])
        y = np.log(births[used] / exposure[used] / n)
        return cls(x, y, v, births[used], np.column_stack([cells.start, cells.end])[used])


def least_squares(spec: RateSpec, problem: RateProblem) -> RegressionResultsWrapper:
    """Return statsmodels' OLS results on the problem's cells."""
    if spec.baseline is not None:
        raise ValueError(
            "Least squares is the classical method, which takes the standard as it is. Build the "
            f"model without {option('baseline', True)}, or use fit()."
        )
    cells = AgeCells.of(problem, spec.ages)
    points = Points.of(spec, cells)
    x = points.x
    if empty := len(cells.example) - len(x):
        warn(Message("coale_trussell.empty_cells", n=empty))
    if np.linalg.matrix_rank(x) < x.shape[1]:
        raise ValueError(
            f"Least squares cannot estimate {x.shape[1]} parameters from the "
            f"{count(len(x), 'cell')} with births. A cell is one age group with one set of "
            "covariate values. Use the Poisson fit, or fewer terms."
        )
    result = OLS(pd.Series(points.y, index=x.index, name="log(rate / n)"), x).fit()
    warn(*_deciding_group(points))
    if problem.observations.estimated:
        warn(Message("census_fit.least_squares"))
    if problem.observations.sample is not None:
        # statsmodels' wrapper reads these from the results inside it, and has no way to set them.
        _use_design(
            vars(result)["_results"], cells, Domains(problem.observations.sample), x.to_numpy()
        )
    return result


def _deciding_group(points: Points) -> list[Message]:
    """Say if m rests on one age group with few births, which counts as much as any other."""
    x, y, v, births = points.x.to_numpy(), points.y, points.v, points.births
    of_m = points.x.columns.str.startswith("m:")
    if not of_m.any() or not v.any():
        return []
    # These weights turn the coefficients into the mean m of the births.
    falling = v != 0
    weights = np.average(x[falling] / v[falling, None], 0, births[falling]) * of_m
    m = weights @ np.linalg.lstsq(x, y, rcond=None)[0]
    messages, largest = [], _LARGE_CHANGE
    for ages in np.unique(points.ages, axis=0):
        others = (points.ages != ages).any(axis=1)
        share = births[~others].sum() / births.sum()
        if share >= _FEW_BIRTHS:
            continue
        params, _, rank, _ = np.linalg.lstsq(x[others], y[others], rcond=None)
        without = weights @ params
        if rank == len(params) and abs(without - m) > largest:
            largest = abs(without - m)
            values = {"ages": age_label(*ages), "share": share, "m": m, "without": without}
            messages = [Message("coale_trussell.one_group", **values)]
    return messages


def _use_design(result: RegressionResults, cells: AgeCells, domains: Domains, x: Array) -> None:
    counts = cells.problem.values
    births, exposure = cells.total(counts.births), cells.total(scaled_exposure(counts))
    # A cell's log rate moves with a row's share of its births, less that of its exposure.
    shares = ratio(counts.births, births[cells.codes], 0)
    shares = shares - scaled_exposure(counts) / exposure[cells.codes]
    shape = domains.units, len(births)
    by_psu = sparse.csr_array((cells.problem.weighted(shares), (domains.unit, cells.codes)), shape)
    effects = by_psu[:, np.flatnonzero(births > 0)] @ np.linalg.pinv(x).T
    result.cov_params_default, result.cov_type = domains.covariance(effects)[0], "survey"
    result.df_resid_inference = int(domains.freedom.df[0])
    result.cov_kwds = {"description": Message("errors.sentence", method=domains.freedom.describe())}
