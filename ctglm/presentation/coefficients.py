"""The coefficients of several fits under readable names, for a table or a figure."""

import ast
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.models.formulas.factors import Factor
from ctglm.models.formulas.formula import Formula, Part, Piece
from ctglm.models.results.results import Results
from ctglm.presentation.style import Style

Fits = Results | Sequence[Results] | Mapping[str, Results] | Mapping[Hashable, Results]

_PARTS = {
    "logM": "Spacing (log M)",
    "m": "Stopping (m)",
    "mean": "Mean age",
    "logsd": "Spread (log sd)",
    "logitever": "Proportion ever (logit)",
    "logwait": "Spacing (log wait)",
    "logitstop": "Stopping (logit)",
    "logspread": "Spread of waits (log)",
    "sterility": "Age of sterility",
    "alpha": "Dispersion",
    "logshape": "Shape",
    "random": "Random effects",
}
# The parts that can be shown as ratios: their heading, and what their intercept then is.
RATIOS = {
    "logM": ("Spacing (rate ratios)", "M"),
    "logwait": ("Spacing (ratios of waits)", "months"),
    "logitstop": ("Stopping (odds ratios)", "odds"),
}


class CoefficientRow(NamedTuple):
    """One row of a table of coefficients; a reference level has no ``parameter``."""

    part: str
    term: str
    label: str
    parameter: str | None


def named_fits(fits: Fits) -> dict[str, Results]:
    """Return fits by name, however they were given."""
    given = [fits] if isinstance(fits, Results) else fits
    pairs = (
        given.items()
        if isinstance(given, Mapping)
        else ((f"Model {i}", x) for i, x in enumerate(given, 1))
    )
    named = {str(name): fit for name, fit in pairs}
    if not named or not all(isinstance(fit, Results) for fit in named.values()):
        raise TypeError("Give fitted models, as in {'Model 1': model.fit()}.")
    return named


def part_title(part: str, ratios: bool, style: Style) -> str:
    """Return the heading of one linear predictor."""
    title = RATIOS[part][0] if ratios and part in RATIOS else _PARTS.get(part, part)
    return style.word(part if part in style.labels else title)


def coefficient_table(fits: Mapping[str, Results], style: Style, alpha: float) -> pd.DataFrame:
    """Return ``to_frame`` of every fit by (part, label, fit), with rows for reference levels."""
    rows, terms = {}, dict[str, dict[str, list[str]]]()
    for name, fit in fits.items():
        table, lines = fit.to_frame(alpha), _lines_of(fit.model.metadata.formula, style)
        known = {line.parameter for line in lines} | set(fit.model.metadata.formula.baseline_names)
        lines += [
            CoefficientRow("random", "", style.word(k), k) for k in table.index if k not in known
        ]
        for line in lines:
            if (line.part, line.label, name) in rows:
                raise ValueError(
                    f"Two rows of {name} would be called {line.label!r}. Change labels."
                )
            order = terms.setdefault(line.part, {}).setdefault(line.term, [])
            order += [line.label] * (line.label not in order)
            values = {} if line.parameter is None else table.loc[line.parameter].to_dict()
            rows[line.part, line.label, name] = values | {
                "reference": not values,
                "constant": not line.term,
            }
    places = [
        (part, label, name)
        for part, by_term in terms.items()
        for labels in by_term.values()
        for label in labels
        for name in fits
    ]
    ordered = {place: rows[place] for place in places if place in rows}
    return pd.DataFrame(
        list(ordered.values()), pd.MultiIndex.from_tuples(ordered, names=["part", "label", "fit"])
    )


def _lines_of(formula: Formula, style: Style) -> list[CoefficientRow]:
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
