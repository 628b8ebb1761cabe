"""Parameters that the data cannot tell apart, or that run to infinity."""

from collections.abc import Sequence

import numpy as np

from ctglm.core.checks import listing
from ctglm.core.types import Array
from ctglm.models.engine.newton import Solution, scaled_eigen
from ctglm.models.formulas.design import Design

# Below this eigenvalue of a scaled cross-product, rounding would show in the estimates.
COLLINEAR = 1e-11
# A parameter's least part in a direction that the data do not determine.
_INVOLVED = 1e-4
# How far the next step would move a predictor, in all and through one parameter, if it is not done.
_STILL_MOVING, _MOVED_BY_ONE = 0.01, 0.001
# An error this large in a predictor means that nothing is known of it.
UNKNOWN = 1e3


def named(names: Sequence[str], mask: Array) -> list[str]:
    """Return the names where a mask is true."""
    return [name for name, chosen in zip(names, mask, strict=True) if chosen]


def dependent(gram: Array) -> Array:
    """Return the parameters that take part in a singularity of a cross-product."""
    values, vectors, _ = scaled_eigen(gram)
    return np.asarray((np.abs(vectors[:, values < COLLINEAR]) > _INVOLVED).any(axis=1))


def check_collinearity(gram: Array, names: Sequence[str]) -> None:
    """Refuse a design whose columns are empty or repeat one another."""
    if empty := named(names, np.diag(gram) == 0):
        raise ValueError(
            f"{listing(empty)} is 0 in every row, so it cannot be estimated (collinear). If it is "
            "a combination of levels with no rows, merge levels or drop the interaction. "
            "Otherwise remove it from the formula."
        )
    if tied := named(names, dependent(gram)):
        raise ValueError(
            "These terms are collinear, so their effects cannot be told apart: "
            f"{listing(tied, 12)}. Drop one of them from the formula. If one is a large number, "
            "such as a year, write it as center(year)."
        )


def runaway(design: Design, solution: Solution) -> Array:
    """Return the parameters still on the move when the likelihood has stopped rising."""
    moving = solution.converged & (design.reach(solution.step) > _STILL_MOVING)
    if not moving.any():
        return np.zeros(solution.params.shape, dtype=bool)
    # A level with no births also says nothing of its m, which stands still but is unknown.
    se, scales = np.sqrt(np.abs(np.einsum("bii->bi", solution.inverse))), design.scales()
    unsettled = (np.abs(solution.step) * scales > _MOVED_BY_ONE) | (se * scales > UNKNOWN)
    return np.asarray(moving[:, None] & unsettled)
