"""A formula that gives more freedom to the covariates whose levels a fit misses."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ctglm.core.messages import Message
from ctglm.models.checking.tabulator import Gap
from ctglm.models.checking.variables import Variable
from ctglm.models.formulas.formula import Formula
from ctglm.models.formulas.syntax import split_formula

_PARTS = "first", "second", "third"


class BetterFormula(NamedTuple):
    """What to try, and the covariates that no simple change to the formula would help."""

    remedies: list[Message]
    unhelped: list[Variable]


def missed_covariates(gaps: Sequence[Gap]) -> list[Variable]:
    """Return each covariate that has a gap, once."""
    found = {gap.variable.name: gap.variable for gap in gaps if not gap.variable.is_whole_sample}
    return list(found.values())


def better_formula(formula: Formula, variables: Sequence[Variable], parts: int) -> BetterFormula:
    """Change the first ``parts`` parts of a formula, once for each of some covariates."""
    if formula.from_arrays:
        return BetterFormula([], list(variables))
    response, written = split_formula(formula.text, parts)
    texts = [*written, *["1"] * (parts - len(written))]
    reasons, unhelped = [], []
    for variable in variables:
        changed, reason = _changed(formula, texts, variable)
        if reason is None:
            unhelped.append(variable)
        else:
            texts = changed
            reasons.append(reason)
    if not reasons:
        return BetterFormula([], unhelped)
    while len(texts) > 1 and texts[-1] == "1":
        texts.pop()
    better = f"{response} ~ {' | '.join(texts)}"
    return BetterFormula([*reasons, Message("check.try_formula", formula=better)], unhelped)


def _changed(
    formula: Formula, texts: list[str], variable: Variable
) -> tuple[list[str], Message | None]:
    """Return the parts after the simplest change for one covariate, and the reason for it."""
    factor = variable.factor
    if factor is None:
        return texts, None
    readers = [x for x in formula.factors.values() if set(variable.columns) & set(x.columns)]
    lacking = [
        k
        for k in range(len(texts))
        if not any(reader.code in formula.parts[k].codes for reader in readers)
    ]
    straight = factor.levels is None and factor.label is not None and variable.size > 2
    replaceable = straight and len(readers) == 1 and formula.slopes is None
    if replaceable and variable.edges is None:
        reason = Message("check.as_levels", name=variable.name)
        return _replaced(texts, factor.code, f"C({factor.code})"), reason
    if variable.edges is not None:
        # A trend is seldom well determined in the third part of any model.
        lacking = [k for k in lacking if k < 2]
    if lacking:
        added = [
            _added(text, factor.code) if k in lacking else text for k, text in enumerate(texts)
        ]
        names = [Message(f"check.{_PARTS[k]}_part") for k in lacking]
        return added, Message("check.lacking", name=variable.name, parts=names)
    if replaceable:
        spline = f"cr({factor.code}, df=3, constraints='center')"
        return _replaced(texts, factor.code, spline), Message("check.as_curve", name=variable.name)
    return texts, None


def _added(text: str, term: str) -> str:
    return term if text in ("0", "1") else f"{text} + {term}"


def _replaced(texts: list[str], old: str, new: str) -> list[str]:
    alone = re.compile(rf"(?<![\w.'\"]){re.escape(old)}(?![\w.'\"(])")
    return [alone.sub(lambda _: new, text) for text in texts]
