"""Whether open intervals are long enough to tell stopping from a long wait.

A mixture shows who stops only if some women are followed until nearly every wait is over: the
sufficient follow-up of Maller and Zhou (1996).
"""

import numpy as np

from ctglm.core.checks import listing
from ctglm.core.groups import LOOKED_AT
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.models.parity_progression.composition import compared
from ctglm.models.parity_progression.likelihood import SPREAD, WAIT, IntervalProblem
from ctglm.models.parity_progression.waits import LEAD, log_wait

# This share of a group's open intervals must have outlasted this share of the fitted waits.
_LONGEST, _OVER = 0.06, 0.9
_END_OF_RANGE = 0.2
# Those of the warnings that `too_short` gives.
CODES = "follow_up.short", "follow_up.short_in_groups"


def _groups(problem: IntervalProblem) -> dict[str, Array]:
    """Return the cells of each group that the formula gives a chance of stopping of its own."""
    covariates, example = problem.cells.covariates, problem.cells.example
    formula, levels, groups = covariates.formula, problem.cells.levels(), dict[str, Array]()
    for code in compared(formula):
        of_factor = {name: cells for name, cells in levels.items() if name.startswith(f"{code} = ")}
        for name in [] if of_factor else formula.factors[code].columns:
            if covariates.columns[name].dtype.kind in "iuf":
                values = covariates.columns[name].to_numpy()[example]
                some = values[:: 1 + len(values) // LOOKED_AT]
                low, high = np.nanquantile(some, [_END_OF_RANGE, 1 - _END_OF_RANGE])
                of_factor |= {
                    f"{name} <= {low:g}": values <= low,
                    f"{name} >= {high:g}": values >= high,
                }
        groups |= of_factor
    return groups


def too_short(problem: IntervalProblem, params: Array) -> list[Message]:
    """Say where the open intervals are too short."""
    rows, eta = problem.likelihood, problem.predictors(params)
    with np.errstate(all="ignore"):
        z = (log_wait(np.maximum(rows.months, LEAD + 1)) - eta[WAIT]) / np.exp(eta[SPREAD])
    outlasted = rows.distribution.cdf(z) >= _OVER
    shortfall = problem.objective.weight * ~rows.closed * (_LONGEST - outlasted)

    def short(cells: Array) -> bool:
        return bool(shortfall @ cells > 0)

    if short(np.ones(len(shortfall), dtype=bool)):
        return [Message("follow_up.short", share=_OVER)]
    names = [name for name, cells in _groups(problem).items() if short(cells)]
    return [Message("follow_up.short_in_groups", groups=listing(names), share=_OVER)] * bool(names)
