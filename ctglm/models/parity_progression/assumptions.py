"""Whether a difference in stopping rests on what the model assumes of long waits.

Among women who wait long, stopping is hard to tell from the tail of the waits and from sterility.
So a difference in spacing can show as one in stopping, if either is a little wrong.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.models.formulas.design import Design
from ctglm.models.formulas.formula import Formula
from ctglm.models.formulas.syntax import split_formula
from ctglm.models.inference.omitted import WORTH_FOLLOWING, OmittedTerms
from ctglm.models.parity_progression.composition import compared
from ctglm.models.parity_progression.likelihood import (
    FREE,
    SPREAD,
    STERILITY,
    STOP,
    WAIT,
    IntervalProblem,
)

# A change matters if it takes away, or adds, this share of a coefficient. So does this much in
# the log odds between women, which is worth about a tenth of a birth.
_LARGE, _MATERIAL = 0.5, 0.15
# The years by which the age of sterility may well be wrong, and the level of a clear finding.
STERILITY_MARGIN, _CLEAR = 2, 0.01
_ENOUGH_BIRTHS = 2_000


def _lacking(formula: Formula) -> dict[str, Array]:
    """Return the user's terms that are in both of the first two parts but not in the third."""
    stop, spread = ({piece.term for piece in formula.parts[k].pieces} for k in (STOP, SPREAD))
    terms: dict[str, Array] = {}
    for piece in formula.parts[WAIT].pieces:
        user_term = piece.contrasts and not any(
            formula.factors[k].baseline for k in piece.contrasts
        )
        if user_term and len(piece.columns) and piece.term in stop - spread:
            terms[piece.term] = np.append(terms.get(piece.term, []), piece.columns).astype(int)
    return terms


def _range(problem: IntervalProblem, place: int) -> float:
    """Return how far women differ in a column of the part for stopping: 1 if it is a dummy."""
    values = problem.predictors(1.0 * (np.arange(problem.design.width) == place))[STOP]
    return float(np.ptp(values) if len(np.unique(values)) <= 2 else 2 * values.std())


@dataclass(frozen=True)
class _LargerModel:
    """A problem whose log spread also has some of the wait's columns, as one more predictor."""

    problem: IntervalProblem
    columns: Array

    @property
    def _design(self) -> Design:
        design = self.problem.design
        return Design(design.group, [*design.blocks, design.blocks[WAIT]])

    def step(self, eta: list[Array], information: Array | None = None) -> OmittedTerms:
        """Return the step from some predictors, given the old parameters' information if known."""
        design, k, last = self._design, self.problem.design.width, len(eta)
        weight = self.problem.objective.weight
        _, first, second = self.problem.likelihood.terms(eta)
        curves = {(j, last): second[min(j, SPREAD), max(j, SPREAD)] for j in range(last)}
        curves |= {(last, last): second[SPREAD, SPREAD], **(second if information is None else {})}
        score = design.gradient([weight * x for x in (*first, first[SPREAD])])
        whole = -design.hessian({pair: weight * x for pair, x in curves.items()})
        new = k + self.columns
        old = whole[:, :k, :k] if information is None else information[None]
        return OmittedTerms.of(
            (score[:, :k], score[0, new]), old, whole[:, :k, new], whole[0][np.ix_(new, new)]
        )

    def eta_changes(self, old_change: Array, step: Array) -> list[Array]:
        """Return how the predictors change with the old and the new parameters."""
        params = np.append(
            old_change, np.bincount(self.columns, step, self.problem.design.blocks[WAIT].width)
        )
        *changes, more = self._design.predictors(params[None])
        changes[SPREAD] += more
        return changes


def unequal_spreads(
    problem: IntervalProblem,
    eta: list[Array],
    inverse: Array,
    table: pd.DataFrame,
    df: float | None,
) -> list[Message]:
    """Say which coefficients of stopping would change much if the spread had the wait's terms."""
    formula, k = problem.observations.covariates.formula, problem.design.width
    if not (terms := _lacking(formula)):
        return []
    params, se = (table[name].to_numpy() for name in ("estimate", "se"))
    part, every = formula.parts[STOP].name, formula.terms()
    places = np.concatenate([every[f"{part}:{term}"] for term in terms])
    wider, changes = _LargerModel(problem, np.concatenate(list(terms.values()))), np.zeros(k)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        first = wider.step(eta, None if formula.random else np.linalg.inv(inverse))
        deft = se[places] / np.sqrt(np.diag(first.covariance[0])[places])
        places = places[first.beyond_chance(first.regression[0, places], deft, problem.weight, df)]
        if (np.abs(first.changes[0, places]) > WORTH_FOLLOWING * se[places]).any():
            changes = first.whole_changes(eta, wider.eta_changes, wider.step)[0]
    moved = [
        Message(
            "coefficients.change",
            name=formula.names[i],
            before=params[i],
            after=params[i] + changes[i],
        )
        for i in places
        if abs(changes[i])
        > max(se[i], min(_LARGE * abs(params[i]), _MATERIAL / _range(problem, i)))
    ]
    if not moved:
        return []
    response, parts = split_formula(formula.text, 3)
    third = " + ".join([*(x for x in parts[SPREAD:] if x != "1"), *terms])
    better = f"{response} ~ {parts[WAIT]} | {parts[STOP]} | {third}"
    return [Message("parity.unequal_spreads", changes=listing(moved, 3), formula=better)]


def rests_on_sterility(
    problem: IntervalProblem, eta: list[Array], inverse: Array, table: pd.DataFrame
) -> list[Message]:
    """Say which clear differences in stopping would shrink much at another age of sterility.

    By the implicit function theorem, the estimates move with that age by the inverse information
    times the likelihood's mixed derivatives. ``table`` has the estimates and their tests.
    """
    formula, age = problem.observations.covariates.formula, problem.likelihood.sterility
    part, codes, k = formula.parts[STOP], set(compared(formula)), problem.design.width
    names = [part.columns[i] for x in part.pieces if codes & set(x.contrasts) for i in x.columns]
    clear = table.index.isin(names) & (table["pvalue"] < _CLEAR) & ~table["boundary"]
    # In a small sample, the estimates that look precise are the ones that are too low.
    few = problem.values.closed.sum() < _ENOUGH_BIRTHS
    if age == FREE and (few or table.loc["sterility", "se"] > STERILITY_MARGIN):
        return [Message("sterility.imprecise")]
    if not isinstance(age, float) or not clear.any():
        return []
    second = replace(problem.likelihood, sterility=FREE).terms([*eta, 0 * eta[0] + age]).second
    mixed = [problem.objective.weight * second[j, STERILITY] for j in range(len(eta))]
    changes = STERILITY_MARGIN * inverse[:, :k] @ problem.design.gradient(mixed)[0]
    shrinks = clear & (np.abs(changes) > np.maximum(table["se"], _LARGE * table["estimate"].abs()))
    ranges = [
        Message("coefficients.range", name=name, low=value - change, high=value + change)
        for (name, value), change in zip(
            table["estimate"][shrinks].items(), changes[shrinks], strict=True
        )
    ]
    message = Message(
        "sterility.sensitive",
        low=age - STERILITY_MARGIN,
        high=age + STERILITY_MARGIN,
        ranges=listing(ranges, 3),
    )
    return [message] * bool(ranges)
