"""The errors of quantities that depend on two fits, which may be to the same survey."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ctglm.core.messages import Message, warn_and_note
from ctglm.core.types import Array
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.models.inference.influence import Influence
from ctglm.models.inference.parameter_estimates import ParameterEstimates
from ctglm.models.results.results import Results


def joint_covariance(
    fits: Sequence[Results], estimates: Sequence[ParameterEstimates], notes: list[str]
) -> sparse.csr_array:
    """Return the covariance of one fit's estimate, followed by the other's."""
    first, second = (sparse.csr_array(estimate.covariance) for estimate in estimates)
    cross = _cross_covariance(fits, notes)
    blocks = [[first, cross], [None if cross is None else cross.T, second]]
    return sparse.csr_array(sparse.bmat(blocks))


def _cross_covariance(fits: Sequence[Results], notes: list[str]) -> Array | None:
    # Without clusters the two likelihoods factorise, and their estimates are independent.
    if any(fit.cov_type not in ("survey", "cluster") for fit in fits):
        return None
    if any(fit.estimate.formula.random for fit in fits):
        warn_and_note(notes, Message("joint.random_effects"))
        return None
    if any(fit.model.endog is None for fit in fits):
        warn_and_note(notes, Message("joint.no_data"))
        return None
    first, second = (Influence.of(fit.model.problem, fit.fit_result) for fit in fits)
    if not first.shares_sample(second):
        notes.append(Message("joint.separate"))
        return None
    notes.append(Message("joint.shared"))
    return first.cross(second)


def weaker_distribution(
    estimates: Sequence[ParameterEstimates], jacobian: sparse.csr_array
) -> ReferenceDistribution:
    """Return the distribution with fewer degrees of freedom, for quantities of two fits."""
    k = estimates[0].covariance.shape[0]
    halves = zip(estimates, (jacobian[:, :k], jacobian[:, k:]), strict=False)
    distributions = [estimate.freedom.each(half) for estimate, half in halves]
    dfs = [distribution.df for distribution in distributions if distribution.df is not None]
    if not dfs:
        return ReferenceDistribution(None)
    return ReferenceDistribution(
        np.minimum(dfs[0], dfs[-1]),
        np.minimum(distributions[0].relative_bias, distributions[-1].relative_bias),
    )
