"""Whether a difference in stopping comes from giving all women one spread of waits."""

import numpy as np

from ctglm.core.checks import listing
from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.models.formulas.formula import Formula
from ctglm.models.formulas.syntax import split_formula
from ctglm.models.inference.omitted import OmittedTerms
from ctglm.models.parity_progression.likelihood import SPREAD, STOP, WAIT, IntervalProblem

# A move matters if it takes away, or adds, this share of a coefficient.
_LARGE = 0.5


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
