"""The classical Coale-Trussell estimate: a straight line through log(rate / n) against v."""

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import OLS, RegressionResults, RegressionResultsWrapper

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
    if problem.observations.estimated:
        warn(Message("census_fit.least_squares"))
    if problem.observations.sample is not None:
        # statsmodels' wrapper reads these from the results inside it, and has no way to set them.
        _use_design(
            vars(result)["_results"], cells, Domains(problem.observations.sample), x.to_numpy()
        )
    return result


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
