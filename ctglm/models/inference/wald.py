"""Wald tests of linear hypotheses, under a fit's own degrees of freedom."""

import numpy as np
from scipy import linalg, sparse, stats
from statsmodels.stats.contrast import ContrastResults

from ctglm.core.checks import count
from ctglm.core.messages import warn
from ctglm.core.types import Array
from ctglm.models.inference.degrees_of_freedom import DegreesOfFreedom

# Where thin levels leave fewer degrees of freedom than this for each constraint, the statistic has
# tails too heavy for any F.
_LEAST_DF_EACH = 2


def t_test(
    effect: Array, matrix: Array, null: Array, covariance: Array, freedom: DegreesOfFreedom
) -> ContrastResults:
    """Test each row of ``matrix`` by t."""
    law = freedom.each(sparse.csr_array(matrix))
    sd = np.sqrt(np.einsum("ij,ij->i", matrix @ covariance, matrix) / law.relative_bias)
    df = np.asarray(law.df, dtype=float)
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
    q, law = len(matrix), freedom.jointly(matrix)
    d, statistic = float(np.asarray(law.df)), np.nan
    thin = d != freedom.df or law.relative_bias != 1
    if d < q or (q > 2 and d < _LEAST_DF_EACH * q <= (freedom.df or 0)):
        why = "it rests on levels that lie in few PSUs each" if thin else "there are too few PSUs"
        warn(
            f"A test of {count(q, 'constraint')} on {d:.3g} degrees of freedom is withheld as NaN: "
            f"{why}. Merge levels, test fewer at once, or use a wider domain."
        )
    else:
        wald = gap @ np.linalg.pinv(matrix @ covariance @ matrix.T, hermitian=True) @ gap
        statistic = float(wald * law.relative_bias * (d - q + 1) / (q * d))
    df = max(d - q + 1, 0)
    result = ContrastResults(
        F=statistic if scalar else np.array([[statistic]]),
        df_denom=df if thin else int(df),
        df_num=q,
    )
    result.pvalue = np.float64(stats.f.sf(statistic, q, df))
    return result
