"""From the brackets of a formula to one random term for each grouping."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ctglm.core.groups import distinct
from ctglm.core.messages import Message, warn
from ctglm.core.types import Values
from ctglm.models.formulas.bars import BracketTerm
from ctglm.models.formulas.formula import Part, Piece
from ctglm.models.formulas.random import Effect, RandomTerm


class _Bracket(NamedTuple):
    """A bracket, and the effects of each of its terms."""

    written: BracketTerm
    terms: list[list[Effect]]

    @property
    def effects(self) -> list[Effect]:
        return [effect for term in self.terms for effect in term]


def gathered(
    written: Sequence[tuple[int, BracketTerm]],
    designs: Sequence[Part],
    parts: Sequence[str],
    columns: Mapping[str, Values],
    correlated: bool,
) -> tuple[tuple[RandomTerm, ...], Part | None]:
    """Return the effects of each grouping, and the columns of all their slopes.

    Each bracket comes after the place of its part, and has the design of its terms.
    """
    names, pieces, brackets = list[str](), list[Piece](), dict[str, list[_Bracket]]()
    groupings = _names([one for _, one in written], columns)
    for (k, one), design, grouping in zip(written, designs, groupings, strict=True):
        terms = []
        for piece in design.pieces:
            slopes = [design.columns[i].split(":", 1)[1] for i in piece.columns]
            if not piece.contrasts:
                terms.append([Effect(parts[k], k)])
                continue
            if one.independent and any(x is not None for x in piece.contrasts.values()):
                raise ValueError(
                    f"In ({one.terms} || {one.name}), {piece.term} has levels. As in R's lme4, a "
                    "double bar does not make the effects of levels independent. Write "
                    f"({one.terms} | {one.name}) with correlated=False, or give each level a "
                    "column of 0 and 1."
                )
            if not set(slopes) <= set(names):
                pieces.append(replace(piece, columns=len(names) + np.arange(len(slopes))))
                names += slopes
            terms.append([Effect(f"{parts[k]}:{name}", k, names.index(name)) for name in slopes])
        brackets.setdefault(grouping, []).append(_Bracket(one, terms))
    random = tuple(_term(name, group, correlated) for name, group in brackets.items())
    return random, Part("", names, pieces) if names else None


def _names(written: Sequence[BracketTerm], columns: Mapping[str, Values]) -> list[str]:
    """Name the b of ``a / b`` so, unless another grouping of that name makes other groups."""

    def size(names: list[str]) -> int:
        keys = [columns[name] for name in names]
        return len(distinct(keys, len(keys[0]))[1])

    def clashes(one: BracketTerm, other: BracketTerm) -> bool:
        if one.name != other.name or one.columns == other.columns:
            return False
        both = one.columns + other.columns
        return not size(one.columns) == size(other.columns) == size(both)

    taken = {one.name for one, other in combinations(written, 2) if clashes(one, other)}
    return [":".join(one.columns) if one.name in taken else one.name for one in written]


def _term(name: str, brackets: list[_Bracket], correlated: bool) -> RandomTerm:
    effects = list(dict.fromkeys(effect for one in brackets for effect in one.effects))
    single = [one.effects for one in brackets if not one.written.independent]
    joint = list(dict.fromkeys(effect for bracket in single for effect in bracket))
    apart = [
        tuple(map(effects.index, term))
        for one in brackets
        for term in one.terms
        if one.written.independent and not set(term) & set(joint)
    ]
    for a, b in combinations(joint, 2) if correlated else ():
        if a.part == b.part and not any(a in bracket and b in bracket for bracket in single):
            warn(Message("formula.separate_brackets", first=a.label, second=b.label, name=name))
            break
    columns = max((one.written.columns for one in brackets), key=len)
    return RandomTerm(name, columns, effects, correlated, apart=tuple(dict.fromkeys(apart)))
