"""How far coefficients would move if terms that a formula lacks were added, without a new fit.

One Newton step from the fit gives the new terms' coefficients, ``g = I^-1 U``, where U is their
efficient score and I its variance. The fit's own coefficients then move by ``-C g``, where C is
the regression of the new columns on the old. If the terms are not needed, that move has the
variance ``C I^-1 C'`` (Hausman 1978; Clogg, Petkova and Haritou 1995).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctglm.core.types import Array
from ctglm.estimates.distributions import ReferenceDistribution

# The chance of a false alarm, which is shared among the comparisons as Bonferroni does.
_LEVEL, _MOST_COMPARISONS = 0.035, 100
_SINGULAR = 1e-9
# One step falls short of the whole move, so a move of this many errors is followed to its end.
WORTH_FOLLOWING = 0.3
# The most steps, and the shortest and the longest move that one makes in a predictor.
_STEPS, _SETTLED, _LONGEST = 8, 0.02, 2


def _inverse(matrices: Array) -> Array:
    scale = np.sqrt(np.abs(np.einsum("...ii->...i", matrices))) + np.finfo(float).tiny ** 0.25
    both = scale[..., :, None] * scale[..., None, :]
    return np.asarray(np.linalg.pinv(matrices / both, _SINGULAR, hermitian=True) / both)


@dataclass(frozen=True)
class OmittedTerms:
    """The step towards a larger model; populations that were fitted apart share the new terms."""

    regression: Array  # over (population, old parameter, new parameter)
    covariance: Array  # of the old parameters in each population, under the model
    old_step: Array  # what the old parameters would take alone, which is 0 at their maximum
    step: Array  # of the new parameters
    variance: Array  # of that step

    @classmethod
    def of(
        cls, scores: tuple[Array, Array], old: Array, cross: Array, new: Array
    ) -> "OmittedTerms":
        """Take the scores of the old and the new parameters, and the blocks of the information."""
        covariance = _inverse(old)
        regression, old_step = covariance @ cross, np.einsum("bij,bj->bi", covariance, scores[0])
        variance = _inverse(new - np.einsum("bij,bik->jk", cross, regression))
        efficient = scores[1] - np.einsum("bij,bi->j", regression, scores[0])
        return cls(regression, covariance, old_step, variance @ efficient, variance)

    @property
    def changes(self) -> Array:
        """How far the old parameters move, over (population, parameter)."""
        return -self.regression @ self.step

    def whole_changes(
        self,
        eta: list[Array],
        eta_changes: Callable[[Array, Array], list[Array]],
        step_from: Callable[[list[Array]], "OmittedTerms"],
    ) -> Array:
        """Return `changes` at the larger model's maximum, by further steps from these predictors.

        ``eta_changes`` turns changes in the old and new parameters into those of the predictors.
        """
        total, now = -self.old_step, self
        for _ in range(_STEPS):
            old_change = now.old_step + now.changes
            changes = eta_changes(old_change, now.step)
            reach = np.quantile(np.abs(changes), 0.99)
            size = _LONGEST / max(reach, _LONGEST)
            total = total + size * old_change
            eta = [x + size * y for x, y in zip(eta, changes, strict=True)]
            if not reach > _SETTLED:
                break
            now = step_from(eta)
        return np.asarray(total)

    def beyond_chance(
        self, regression: Array, deft: Array, weight: Array | None, df: float | None
    ) -> Array:
        """Tell which estimates move by more than chance, given a row of ``regression`` for each.

        A move's error is multiplied by its estimate's design effect ``deft``, but never by less
        than Kish's factor for the weights.
        """
        kish = 1.0 if weight is None else np.sqrt(weight @ weight / weight.sum())
        se = np.sqrt(np.abs(((regression @ self.variance) * regression).sum(axis=1)))
        critical = ReferenceDistribution(df).critical(_LEVEL / min(len(se), _MOST_COMPARISONS))
        return np.asarray(np.abs(regression @ self.step) > critical * se * np.fmax(deft, kish))
