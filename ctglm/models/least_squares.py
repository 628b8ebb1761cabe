"""The classical Coale-Trussell estimate: a straight line through log(rate / n) against v."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import OLS

from ctglm.core.checks import count, warn
from ctglm.core.groups import ratio
from ctglm.core.variance import Domains
from ctglm.models.goodness import AgeCells

if TYPE_CHECKING:
    from ctglm.models.coale_trussell import CoaleTrussell


def fit(model: "CoaleTrussell") -> Any:
    """Return statsmodels' OLS results on the model's cells."""
    cells = AgeCells.of(model)
    births, exposure = (cells.total(model, x) for x in (model.endog, model.exposure))
    n, v = model.standard.means(cells.start, cells.end)
    # A cell's covariates are their means over its exposure.
    years = model._weighted(model.exposure)
    sums = model._matrix.unit_totals(
        [years] * len(model._matrix.blocks), model._cell, cells.codes, len(births)
    )
    x = sums / exposure[:, None]
    x[:, model._matrix.slices[1]] *= v[:, None]
    x = pd.DataFrame(x, columns=model.exog_names).iloc[births > 0, : model.nparams - model.k_extra]
    if empty := np.count_nonzero(births == 0):
        warn(
            f"{count(empty, 'cell')} with no births left out of least squares, since log 0 is "
            "undefined. This can bias m; the Poisson fit uses every cell."
        )
    if np.linalg.matrix_rank(x) < x.shape[1]:
        raise ValueError(
            f"Least squares cannot estimate {x.shape[1]} parameters from the "
            f"{count(len(x), 'cell')} with births. Use the Poisson fit, or fewer terms."
        )
    y = np.log((births / exposure / n)[births > 0])
    result = OLS(pd.Series(y, index=x.index, name="log(rate / n)"), x).fit()
    if model._sample is not None:
        # A cell's log rate moves with its share of the cell's births, less that of its exposure.
        influence = model._weighted(
            ratio(model.endog, births[cells.codes], 0) - model.exposure / exposure[cells.codes]
        )
        domains = Domains(model._sample)
        shape = int(domains.psus[0]), len(births)
        by_psu = sparse.csr_array((influence, (domains.unit, cells.codes)), shape)
        effects = by_psu[:, np.flatnonzero(births > 0)] @ np.linalg.pinv(x).T
        plain = result._results
        plain.cov_params_default, plain.cov_type = domains.covariance(effects), "survey"
        plain.df_resid_inference = int(domains.df[0])
        plain.cov_kwds = {"description": f"Standard errors: {domains.describe()}."}
    return result
