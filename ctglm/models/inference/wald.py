"""Wald tests of linear hypotheses C b = c, under a fit's own degrees of freedom d.

For q constraints, W = (C b - c)' (C V C')^-1 (C b - c). Under a design, (d - q + 1) W / (q d) is
referred to F on q and d - q + 1 degrees of freedom (Korn and Graubard 1990).
"""

import numpy as np
from scipy import linalg, sparse, stats
from statsmodels.stats.contrast import ContrastResults

from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.models.inference.degrees_of_freedom import DegreesOfFreedom

# Where sparse levels leave fewer degrees of freedom than this for each constraint, the statistic
# has tails too heavy for any F.
_LEAST_DF_EACH = 2


def t_test(
    effect: Array, matrix: Array, null: Array, covariance: Array, freedom: DegreesOfFreedom
) -> ContrastResults:
    """Test each row of ``matrix`` by t."""
    distribution = freedom.each(sparse.csr_array(matrix))
    sd = np.sqrt(np.einsum("ij,ij->i", matrix @ covariance, matrix) / distribution.relative_bias)
    df = np.asarray(distribution.df, dtype=float)
    df = np.where(df > 0, df, np.nan)
    df = df.flat[0] if (df == df.flat[0]).all() else df
    if len(matrix) == 1:
        sd = sd.reshape(1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return ContrastResults(effect=effect, t=(effect - null) / sd, sd=sd, df_denom=df)


def adjusted_f(
    gap: Array, matrix: Array, covariance: Array, freedom: DegreesOfFreedom, scalar: bool
) -> ContrastResults:
    """Test that ``gap`` is 0 by Korn and Graubard's F, or withhold the test and say why."""
    basis = linalg.orth(matrix)
    if basis.shape[1] < len(matrix):
        gap, matrix = basis.T @ gap, basis.T @ matrix
    q, distribution = len(matrix), freedom.jointly(matrix)
    d, statistic = float(np.asarray(distribution.df)), np.nan
    adjusted = d != freedom.df or distribution.relative_bias != 1
    if d < q or (q > 2 and d < _LEAST_DF_EACH * q <= (freedom.df or 0)):
        why = Message("tests.sparse_levels" if adjusted else "tests.few_psus")
        warn(Message("tests.withheld", n=q, df=d, why=why))
    else:
        wald = gap @ np.linalg.pinv(matrix @ covariance @ matrix.T, hermitian=True) @ gap
        statistic = float(wald * distribution.relative_bias * (d - q + 1) / (q * d))
    df = max(d - q + 1, 0)
    result = ContrastResults(
        F=statistic if scalar else np.array([[statistic]]),
        df_denom=df if adjusted else int(df),
        df_num=q,
    )
    result.pvalue = np.float64(stats.f.sf(statistic, q, df))
    return result
