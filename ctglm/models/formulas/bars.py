"""Brackets with a bar in them, which mean what they do in lme4 (Bates and others 2015, table 2)."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ctglm.models.formulas.syntax import terms_of, top_level

_COLUMN = re.compile(r"""([^\W\d]\w*)|Q\(\s*['"](.+)['"]\s*\)""")
_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor)?(\(.*\))", re.DOTALL)
_OPERATORS = "+-*/:"


class BracketTerm(NamedTuple):
    """One bracket, for one grouping: the terms before its bar, and the columns of the grouping."""

    terms: str
    name: str
    columns: list[str]
    independent: bool  # whether the bar is double


def split_random(part: str, is_logical: Callable[[str], bool]) -> tuple[str, list[BracketTerm]]:
    """Return one part of a formula without its random effects, and those.

    ``is_logical`` tells whether a name is true or false, so that a bar beside it may mean "or".
    """
    fixed, random = [], list[BracketTerm]()
    for sign, term in top_level(part, "+-"):
        inside = _inside(term)
        if inside is not None and _is_random(inside, is_logical):
            rest, brackets = "", _read(inside)
        elif inside is not None:
            rest, brackets = split_random(inside, is_logical)
            # A bracket of random effects alone must not bring back an intercept.
            rest = "" if brackets and rest == "1" else f"({rest})" if brackets else term
        else:
            rest, brackets = term, []
            _refuse_products(term, is_logical)
        if brackets and sign == "-":
            raise ValueError(f"A random effect cannot be taken away. Write + {term}, or remove it.")
        fixed += [f"{sign} {rest}"] * bool(rest)
        random += brackets
    return (" ".join(fixed).strip(" +") or "1" if random else part), random


def _inside(text: str) -> str | None:
    """Return what one pair of brackets encloses, if they enclose the whole text."""
    if not (text.startswith("(") and text.endswith(")")):
        return None
    # With a mark after every closing bracket, only the last may lie outside all brackets.
    return text[1:-1].strip() if len(top_level(text.replace(")", ")\0"), "\0")) == 2 else None


def _refuse_products(term: str, is_logical: Callable[[str], bool]) -> None:
    for _, piece in top_level(term, "*:/"):
        if _inside(piece) is not None and split_random(piece, is_logical)[1]:
            raise ValueError(
                f"A random effect cannot be part of {term}. For a slope that varies, write "
                "(1 + x | group)."
            )


def _is_random(text: str, is_logical: Callable[[str], bool]) -> bool:
    """Tell a random effect from Python's logical or, as in ``(poor | (years < 6))``."""
    sides = [side for _, side in top_level(text, "|")]
    if len(sides) == 1:
        return False
    if "" in sides or re.fullmatch(r"[\d.]+", sides[0]):
        return True
    compares = len(top_level(text, "<>=")) > 1
    if len(top_level(text, _OPERATORS)) > 1 and not compares:
        return True
    if len(sides) > 2 or (grouping := _column(sides[1])) is None:
        return False
    slope, as_factor = _column(sides[0]), not sides[1].startswith(("Q(", "(")) and "(" in sides[1]
    return as_factor or not (is_logical(grouping) and (slope is None or is_logical(slope)))


def _read(text: str) -> list[BracketTerm]:
    terms, *rest = (side for _, side in top_level(text, "|"))
    if not terms or not rest[-1] or rest[:-1] not in ([], [""]):
        raise ValueError(
            f"Cannot read the random effect ({text}). Write (1 + x | group), or (1 + x || group) "
            "for independent effects, with a bracket for each grouping."
        )
    if not terms_of(terms):
        raise ValueError(f"({text}) has no effect in it. For an intercept, write (1 | {rest[-1]}).")
    brackets: list[BracketTerm] = []
    for level in _nested(rest[-1]):
        crossed = _crossed(level)
        columns = list(dict.fromkeys([*(brackets[-1].columns if brackets else []), *crossed]))
        brackets.append(BracketTerm(terms, ":".join(crossed), columns, len(rest) > 1))
    return brackets


def _nested(text: str) -> list[str]:
    """Return the levels of ``a / b / c``, from the largest groups down."""
    levels = [level for _, level in top_level(text, "/")]
    if "" in levels:
        return [text]
    if len(levels) > 1:
        return [inner for level in levels for inner in _nested(level)]
    return levels if (inside := _inside(text)) is None else _nested(inside)


def _crossed(text: str) -> list[str]:
    """Return the columns of ``a:b``."""
    names = [_column(word) for _, word in top_level(text, ":")]
    if None in names:
        raise ValueError(
            f"The grouping {text!r} must be a column, or columns joined by / or :. Make it a "
            "column of the data first. For two groupings, write (1 | a) + (1 | b). For each pair "
            "of their levels, write (1 | a:b)."
        )
    return list(filter(None, names))


def _column(word: str) -> str | None:
    """Return the column that a word names, alone or as a factor."""
    if match := _COLUMN.fullmatch(word):
        return match[1] or match[2]
    inside = _inside(match[1]) if (match := _AS_FACTOR.fullmatch(word)) else None
    return None if inside is None else _column(inside)
