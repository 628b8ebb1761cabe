"""Readable names for a formula's parameters, with the reference levels among them."""

import ast
from itertools import product
from typing import NamedTuple

import numpy as np

from ctglm.models.formulas.factors import Factor
from ctglm.models.formulas.formula import Formula, Part, Piece
from ctglm.presentation.documents.style import Style


class CoefficientRow(NamedTuple):
    """One row of a table of coefficients; a reference level has no ``parameter``."""

    part: str
    term: str
    label: str
    parameter: str | None


def lines_of(formula: Formula, style: Style) -> list[CoefficientRow]:
    """Return a line for each parameter and each reference level, in order, but for a baseline."""
    return [
        line
        for part in formula.parts
        for piece in part.pieces
        if not any(formula.factors[code].baseline for code in piece.contrasts)
        for line in _lines(formula, part, piece, style)
    ]


def _name(factor: Factor, style: Style) -> str:
    """Return a factor without the wrappers that only tell patsy what to do."""
    if factor.code in style.labels or factor.label:
        return style.word(factor.code if factor.code in style.labels else factor.label)
    node = ast.parse(factor.code, mode="eval").body
    while isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("C", "I") and node.args:
        node = node.args[0]
    return style.word(ast.unparse(node))


def _lines(formula: Formula, part: Part, piece: Piece, style: Style) -> list[CoefficientRow]:
    names = [part.columns[i] for i in piece.columns]
    if not piece.contrasts:
        return [CoefficientRow(part.name, "", style.word(names[0].split(":")[-1]), names[0])]
    factors = {code: formula.factors[code] for code in piece.contrasts}
    term = " × ".join(_name(factor, style) for factor in factors.values())
    labels = [
        _columns(factors[code], contrast, style) for code, contrast in piece.contrasts.items()
    ]
    # The first factor varies fastest.
    crossed = [" × ".join(reversed(words)) for words in product(*reversed(labels))]
    if len(crossed) != len(names):
        plain = len(factors) == 1 and piece.numeric
        crossed = [
            f"{term} ({i + 1})" if plain else name.split(":", 1)[-1] for i, name in enumerate(names)
        ]
    lines = [
        CoefficientRow(part.name, term, style.word(name) if name in style.labels else label, name)
        for label, name in zip(crossed, names, strict=True)
    ]
    (code, contrast), *others = piece.contrasts.items()
    if not others and contrast is not None and _is_indicator(contrast):
        for row in np.flatnonzero(~contrast.any(axis=1)):
            level = (factors[code].levels or [])[row]
            lines.insert(
                row,
                CoefficientRow(
                    part.name, term, f"{term}: {style.word(level, factors[code].label)}", None
                ),
            )
    return lines


def _is_indicator(contrast: np.ndarray) -> bool:
    return bool(np.isin(contrast, (0, 1)).all() and (contrast.sum(axis=0) == 1).all())


def _columns(factor: Factor, contrast: np.ndarray | None, style: Style) -> list[str]:
    """Name a factor's columns; none if they are not single levels."""
    name = _name(factor, style)
    if contrast is None:
        return [name]
    if not _is_indicator(contrast):
        return []
    return [
        f"{name}: {style.word((factor.levels or [])[row], factor.label)}"
        for row in contrast.argmax(axis=0)
    ]
