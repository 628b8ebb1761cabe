"""The classical Coale-Trussell estimate: a straight line through log(rate / n) against v."""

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


def least_squares(spec: RateSpec, problem: RateProblem) -> RegressionResultsWrapper:
    """Return statsmodels' OLS results on the problem's cells."""
    if spec.baseline is not None:
        raise ValueError(
            "Least squares is the classical method, which takes the standard as it is. Build the "
            f"model without {option('baseline', True)}, or use fit()."
        )
    cells, counts, design = AgeCells.of(problem, spec.ages), problem.values, problem.design
    births, exposure = cells.total(counts.births), cells.total(scaled_exposure(counts))
    n, v = spec.standard.means(cells.start, cells.end)
    # A cell's covariates are their means over its exposure.
    years = [problem.weighted(scaled_exposure(counts))] * len(design.blocks)
    means = (
        design.unit_totals(years, problem.cells.of_row, cells.codes, len(births))
        / exposure[:, None]
    )
    means[:, design.slices[1]] *= v[:, None]
    x = pd.DataFrame(means, columns=problem.names).iloc[births > 0, : design.slices[1].stop]
    if empty := np.count_nonzero(births == 0):
        warn(Message("coale_trussell.empty_cells", n=empty))
    if np.linalg.matrix_rank(x) < x.shape[1]:
        raise ValueError(
            f"Least squares cannot estimate {x.shape[1]} parameters from the "
            f"{count(len(x), 'cell')} with births. A cell is one age group with one set of "
            "covariate values. Use the Poisson fit, or fewer terms."
        )
    y = np.log((births / exposure / n)[births > 0])
    result = OLS(pd.Series(y, index=x.index, name="log(rate / n)"), x).fit()
    groups = np.column_stack([cells.start, cells.end])[births > 0]
    warn(*_deciding_group(x, y, groups, v[births > 0], births[births > 0]))
    if problem.observations.estimated:
        warn(Message("census_fit.least_squares"))
    if problem.observations.sample is not None:
        # statsmodels' wrapper reads these from the results inside it, and has no way to set them.
        _use_design(
            vars(result)["_results"], cells, Domains(problem.observations.sample), x.to_numpy()
        )
    return result


def _deciding_group(
    x: pd.DataFrame, y: Array, groups: Array, v: Array, births: Array
) -> list[Message]:
    """Say if m rests on one age group with few births, which counts as much as any other.

    Each argument has a row for each cell, and ``groups`` has its first and its last age.
    """
    of_m = x.columns.str.startswith("m:")
    if not of_m.any() or not v.any():
        return []
    # These weights give the mean m of the births, from the coefficients.
    weights = np.average(x.to_numpy()[v != 0] / v[v != 0, None], 0, births[v != 0]) * of_m
    m = weights @ np.linalg.lstsq(x, y, rcond=None)[0]
    without = {}
    for ages in np.unique(groups, axis=0):
        others = (groups != ages).any(axis=1)
        params, _, rank, _ = np.linalg.lstsq(x[others], y[others], rcond=None)
        share = births[~others].sum() / births.sum()
        if rank == x.shape[1] and share < _FEW_BIRTHS:
            without[age_label(*ages), share] = weights @ params
    if not without:
        return []
    (label, share), other_m = max(without.items(), key=lambda item: abs(item[1] - m))
    if abs(other_m - m) < _LARGE_CHANGE:
        return []
    return [Message("coale_trussell.one_group", ages=label, share=share, m=m, without=other_m)]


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
