"""How far coefficients would move if terms that a formula lacks were added, without a new fit.

One Newton step from the fit gives the new terms' coefficients, ``g = I^-1 U``, where U is their
efficient score and I its variance. The fit's own coefficients then move by ``-C g``, where C is
the regression of the new columns on the old. If the terms are not needed, that move has the
variance ``C I^-1 C'`` (Hausman 1978; Clogg, Petkova and Haritou 1995).
"""

from dataclasses import dataclass

import numpy as np

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.core.variance import critical_value
from ctglm.models.engine.problem import Problem

# The chance of a false alarm, which is shared among the comparisons as Bonferroni does.
_LEVEL, _MOST_COMPARISONS = 0.03, 100
_SINGULAR = 1e-9


def _inverse(matrices: Array) -> Array:
    scale = np.sqrt(np.abs(np.einsum("...ii->...i", matrices))) + np.finfo(float).tiny ** 0.25
    both = scale[..., :, None] * scale[..., None, :]
    return np.asarray(np.linalg.pinv(matrices / both, _SINGULAR, hermitian=True) / both)


@dataclass(frozen=True)
class OmittedTerms:
    """The step towards a larger model; populations that were fitted apart share the new terms."""

    regression: Array  # over (population, old parameter, new parameter)
    covariance: Array  # of the old parameters in each population, under the model
    step: Array  # of the new parameters
    variance: Array  # of that step

    @classmethod
    def of(
        cls, scores: tuple[Array, Array], old: Array, cross: Array, new: Array
    ) -> "OmittedTerms":
        """Take the scores of the old and the new parameters, and the blocks of the information."""
        covariance = _inverse(old)
        regression = covariance @ cross
        variance = _inverse(new - np.einsum("bij,bik->jk", cross, regression))
        efficient = scores[1] - np.einsum("bij,bi->j", regression, scores[0])
        return cls(regression, covariance, variance @ efficient, variance)

    def moves(
        self, regression: Array, se: Array, model_se: Array, problem: Problem, df: float | None
    ) -> Array:
        """Return how far some estimates move, or 0 where that is within their error or chance.

        ``regression`` has a row for each. The move's variance takes the estimate's design effect,
        but never less than Kish's for the weights.
        """
        move, weight = -regression @ self.step, problem.weight
        kish = 1.0 if weight is None else np.sqrt(weight @ weight / weight.sum())
        spread = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", regression, self.variance, regression)))
        spread *= np.fmax(ratio(se, model_se), kish)
        critical = critical_value(_LEVEL / min(len(move), _MOST_COMPARISONS), df)
        return np.where(np.abs(move) > np.maximum(se, critical * spread), move, 0)
