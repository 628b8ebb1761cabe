"""Whether a difference in stopping rests on what the model assumes of long waits.

Among women who wait long, stopping is hard to tell from the tail of the waits and from sterility.
So a difference in spacing can show as one in stopping, if either is a little wrong.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.models.formulas.formula import Formula
from ctglm.models.formulas.syntax import split_formula
from ctglm.models.inference.omitted import OmittedTerms
from ctglm.models.parity_progression.composition import life_columns
from ctglm.models.parity_progression.likelihood import (
    FREE,
    SPREAD,
    STERILITY,
    STOP,
    WAIT,
    IntervalProblem,
)

# A move matters if it takes away, or adds, this share of a coefficient.
_LARGE = 0.5
# The years by which the age of sterility may well be wrong, and the level of a clear finding.
_DOUBT, _CLEAR = 2, 0.01


def _lacking(formula: Formula) -> dict[str, Array]:
    """Return the user's terms that are in both of the first two parts but not in the third."""
    stop, spread = ({piece.term for piece in formula.parts[k].pieces} for k in (STOP, SPREAD))
    terms: dict[str, Array] = {}
    for piece in formula.parts[WAIT].pieces:
        own = piece.contrasts and not any(formula.factors[k].baseline for k in piece.contrasts)
        if own and len(piece.columns) and piece.term in stop - spread:
            terms[piece.term] = np.append(terms.get(piece.term, []), piece.columns).astype(int)
    return terms


def unequal_spreads(
    problem: IntervalProblem, eta: list[Array], params: Array, se: Array, df: float | None
) -> list[str]:
    """Say which coefficients of stopping would change much if the spread had the wait's terms."""
    formula, design = problem.observations.covariates.formula, problem.design
    if not (terms := _lacking(formula)):
        return []
    # The larger model's last predictor has the wait's columns, and adds to the log spread.
    wider = type(design)(design.group, [*design.blocks, design.blocks[WAIT]])
    weight, (_, first, second) = problem.objective.weight, problem.likelihood.terms(eta)
    copies = {(j, len(eta)): second[min(j, SPREAD), max(j, SPREAD)] for j in range(len(eta))}
    second = {**second, **copies, (len(eta),) * 2: second[SPREAD, SPREAD]}
    score = wider.gradient([weight * x for x in (*first, first[SPREAD])])
    information = -wider.hessian({pair: weight * x for pair, x in second.items()})
    k = design.width
    new = k + np.concatenate(list(terms.values()))
    step = OmittedTerms.of(
        (score[:, :k], score[0, new]),
        information[:, :k, :k],
        information[:, :k, new],
        information[0][np.ix_(new, new)],
    )
    places = np.array(
        [i for term in terms for i in formula.terms()[f"{formula.parts[STOP].name}:{term}"]]
    )
    model_se = np.sqrt(np.abs(np.diag(step.covariance[0])))
    deft, moves = ratio(se[:k], model_se)[places], step.moves[0]
    real = step.beyond_chance(step.regression[0, places], deft, problem.weight, df)
    moved = [
        f"{formula.names[i]} from {params[i]:.2f} to about {params[i] + moves[i]:.2f}"
        for i in places[real]
        if abs(moves[i]) > max(se[i], _LARGE * abs(params[i]))
    ]
    if not moved:
        return []
    response, parts = split_formula(formula.text, 3)
    third = " + ".join([*(x for x in parts[SPREAD:] if x != "1"), *terms])
    return [
        "These women differ in how much their waits vary, which the formula confuses with "
        f"stopping. Allowing for that moves {listing(moved, 3)}. Use the formula "
        f'"{response} ~ {parts[WAIT]} | {parts[STOP]} | {third}".'
    ]


def rests_on_sterility(
    problem: IntervalProblem, eta: list[Array], inverse: Array, table: pd.DataFrame
) -> list[str]:
    """Say which clear differences in stopping would shrink much at another age of sterility.

    By the implicit function theorem, the estimates move with that age by the inverse information
    times the likelihood's mixed derivatives. ``table`` has the estimates and their tests.
    """
    formula, age = problem.observations.covariates.formula, problem.likelihood.sterility
    stage, k = set(life_columns(formula)), problem.design.width
    part = formula.parts[STOP]
    compared = [
        part.columns[i]
        for piece in part.pieces
        if any(not stage & set(formula.factors[code].columns) for code in piece.contrasts)
        for i in piece.columns
    ]
    clear = table.index.isin(compared) & (table["pvalue"] < _CLEAR) & ~table["boundary"]
    if not isinstance(age, float) or not clear.any():
        return []
    second = replace(problem.likelihood, sterility=FREE).terms([*eta, 0 * eta[0] + age]).second
    mixed = [problem.objective.weight * second[j, STERILITY] for j in range(len(eta))]
    moves = _DOUBT * inverse[:, :k] @ problem.design.gradient(mixed)[0]
    fragile = clear & (np.abs(moves) > np.maximum(table["se"], _LARGE * table["estimate"].abs()))
    ranges = [
        f"{name} from {value - move:.2f} to {value + move:.2f}"
        for (name, value), move in zip(
            table["estimate"][fragile].items(), moves[fragile], strict=True
        )
    ]
    message = (
        f"A difference in stopping depends on the age of sterility, which is assumed. Between "
        f"{age - _DOUBT:g} and {age + _DOUBT:g} it runs as follows: {listing(ranges, 3)}. It may be "
        "only a difference in spacing. Report the range that sensitivity gives."
    )
    return [message] * bool(ranges)
