"""The coefficients of several fits under readable names, for a table or a figure."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.core.messages import Message, catalogue
from ctglm.models.formulas.factors import Factor
from ctglm.models.formulas.formula import BASELINE, Formula, Part, Piece
from ctglm.models.results.results import Results
from ctglm.presentation.documents.columns import own_word
from ctglm.presentation.style import Style

Fits = Results | Sequence[Results] | Mapping[str, Results] | Mapping[Hashable, Results]

# The parts that can be shown as ratios.
RATIOS = ("logM", "logwait", "logitstop")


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
        else ((Message("cells.model", n=i), x) for i, x in enumerate(given, 1))
    )
    named = {name if isinstance(name, str) else str(name): fit for name, fit in pairs}
    if not named or not all(isinstance(fit, Results) for fit in named.values()):
        raise TypeError("Give fitted models, as in {'Model 1': model.fit()}.")
    return named


_EXACT_TITLES = {
    "parts.logM": "parts.level",
    "parts.logM_ratios": "parts.level_ratios",
    "parts.m": "parts.fall",
}


def part_title(part: str, ratios: bool, style: Style) -> str:
    """Return the heading of one linear predictor."""
    code = f"parts.{part}_ratios" if ratios and part in RATIOS else f"parts.{part}"
    title = Message(code) if code in catalogue() else part
    # M and m are not spacing and stopping, but programs select a table's rows by those names.
    exact = Message(_EXACT_TITLES[code]) if code in _EXACT_TITLES else None
    return style.label(part) or style.worded(title, exact)


def coefficient_table(fits: Mapping[str, Results], style: Style, alpha: float) -> pd.DataFrame:
    """Return ``to_frame`` of every fit by (part, label, fit), with rows for reference levels."""
    rows, terms = {}, dict[str, dict[str, list[str]]]()
    for name, fit in fits.items():
        table, lines = fit.to_frame(alpha), _lines_of(fit.model.metadata.formula, style)
        known = {line.parameter for line in lines} | set(fit.model.metadata.formula.baseline_names)
        lines += [
            CoefficientRow("random", "", _random_effect(k, style), k)
            for k in table.index
            if k not in known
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
    # As objects, the labels stay messages.
    levels = [pd.Index(words, dtype=object) for words in zip(*ordered, strict=True)]
    index = pd.MultiIndex.from_arrays(levels, names=["part", "label", "fit"])
    return pd.DataFrame(list(ordered.values()), index)


def _lines_of(formula: Formula, style: Style) -> list[CoefficientRow]:
    """Return a line for each parameter and each reference level, in order, but for a baseline."""
    return [
        line
        for part in formula.parts
        if part.name != BASELINE
        for piece in part.pieces
        if not any(formula.factors[code].baseline for code in piece.contrasts)
        for line in _lines(formula, part, piece, style)
    ]


def _random_effect(name: str, style: Style) -> str:
    """Return the words for a parameter such as sd:district:logM."""
    kind, _, rest = name.partition(":")
    group, _, of = rest.partition(":")
    if kind not in ("sd", "corr") or not of:
        return style.word(name)
    return style.worded(name, Message(f"parts.{kind}", group=style.variable(group), of=of))


def _name(factor: Factor, style: Style) -> str:
    """Return a factor without the wrappers that only tell patsy what to do."""
    return style.label(factor.code) or style.variable(
        factor.label or factor.code, factor.levels or ()
    )


def _crossed(words: Iterable[str]) -> str:
    words = list(words)
    return words[0] if len(words) == 1 else Message("cells.crossed", items=words)


def _levels(factor: Factor, style: Style) -> list[str]:
    """Name each level of a factor, after the factor itself."""
    name, levels = _name(factor, style), style.levels(factor.levels or [], factor.label)
    return [Message("lists.about", subject=name, note=level) for level in levels]


def _lines(formula: Formula, part: Part, piece: Piece, style: Style) -> list[CoefficientRow]:
    names = [part.columns[i] for i in piece.columns]
    if not piece.contrasts:
        label = own_word(names[0].split(":")[-1], style)
        return [CoefficientRow(part.name, "", label, names[0])]
    factors = {code: formula.factors[code] for code in piece.contrasts}
    term = _crossed(_name(factor, style) for factor in factors.values())
    labels = [
        _columns(factors[code], contrast, style) for code, contrast in piece.contrasts.items()
    ]
    # The first factor varies fastest.
    crossed = [_crossed(reversed(words)) for words in product(*reversed(labels))]
    if len(crossed) != len(names):
        plain = len(factors) == 1 and piece.numeric
        crossed = [
            Message("captions.of_fit", caption=term, name=i) if plain else name.split(":", 1)[-1]
            for i, name in enumerate(names, start=1)
        ]
    lines = [
        CoefficientRow(part.name, term, style.label(name) or label, name)
        for label, name in zip(crossed, names, strict=True)
    ]
    (code, contrast), *others = piece.contrasts.items()
    if not others and contrast is not None and _is_indicator(contrast):
        levels = _levels(factors[code], style)
        for row in np.flatnonzero(~contrast.any(axis=1)):
            lines.insert(row, CoefficientRow(part.name, term, levels[row], None))
    return lines


def _is_indicator(contrast: np.ndarray) -> bool:
    return bool(np.isin(contrast, (0, 1)).all() and (contrast.sum(axis=0) == 1).all())


def _columns(factor: Factor, contrast: np.ndarray | None, style: Style) -> list[str]:
    """Name a factor's columns; none if they are not single levels."""
    if contrast is None:
        return [_name(factor, style)]
    levels = _levels(factor, style) if _is_indicator(contrast) else []
    return [levels[row] for row in contrast.argmax(axis=0)] if levels else []
