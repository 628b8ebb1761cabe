"""Conditions that choose rows, and the comparisons in them that could never be true."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from numbers import Number, Real
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import listing, no_order

# Text in quotes, or a name in backticks.
QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`"""
_LISTS = (list, tuple, set, frozenset, range, np.ndarray, pd.Index)
EQUALITY = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)


class Condition(str):
    """A condition as the user wrote it, with the pandas ``expression`` that it stands for."""

    expression: str


def parse_condition(text: str) -> ast.expr:
    """Return a condition's tree as pandas reads it, with ``&`` and ``|`` after comparisons."""
    names: dict[str, str] = {}

    def python(match: re.Match[str]) -> str:
        word = match[0]
        if word[0] in "`@":
            names[key := f"ctglm_name_{len(names)}"] = word.strip("`")
            return f" {key} "
        return {"&": " and ", "|": " or "}.get(word, word)

    tree = ast.parse(re.sub(rf"{QUOTED}|@\w+|[&|]", python, text).strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def labels_of(values: pd.Series) -> list[Any] | None:
    """Return the levels of a Categorical or of text, and None for any other column."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        return list(levels) if levels.dtype.kind in "Oiuf" else None
    if values.dtype.kind in "OU" and pd.api.types.infer_dtype(values) == "string":
        return sorted(values.dropna().unique())
    return None


def check_condition(frame: pd.DataFrame, text: str, scope: Mapping[str, object]) -> None:
    """Refuse labels that are compared with numbers or with unknown text, and the reverse."""
    try:
        tree = parse_condition(text)
    except SyntaxError:
        # pandas has the last word on what can be read.
        return

    # pandas marks the caller's own names with @.
    scope = {f"@{name}": value for name, value in scope.items() if f"@{name}" in text}

    def column(node: ast.expr) -> pd.Series | None:
        found = isinstance(node, ast.Name) and frame.get(node.id)
        return found if isinstance(found, pd.Series) else None

    for left, right, equality in comparisons(tree):
        if (values := column(left)) is None:
            continue
        if (other := column(right)) is None:
            _check_values(values, constants(right, scope), equality)
        elif other.dtype.kind in "iuf" and _is_text(labels_of(values)):
            raise ValueError(
                f"{values.name} holds labels and {other.name} holds numbers, so they cannot be "
                "compared. Compare each with a value of its own."
            )
    for node in _truths(tree):
        if (values := column(node)) is not None and not values.dropna().isin([0, 1]).all():
            example = (labels_of(values) or [1])[0]
            raise ValueError(
                f"{values.name} is not True or False, so it is no condition by itself. Compare it "
                f"with a value, as in {values.name} == {example!r}."
            )


def comparisons(tree: ast.expr) -> Iterator[tuple[ast.expr, ast.expr, bool]]:
    """Yield the two sides of each comparison, both ways round, and whether it is of equality."""
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left=first, ops=ops, comparators=rest):
                for op, (left, right) in zip(ops, pairwise([first, *rest]), strict=True):
                    yield left, right, isinstance(op, EQUALITY)
                    yield right, left, isinstance(op, EQUALITY)
            case ast.Call(func=ast.Attribute(attr="isin" | "equal" | "not_equal"), args=[a, b]):
                yield a, b, True
            case ast.Call(func=ast.Attribute(value=left, attr="isin" | "eq" | "ne"), args=[right]):
                yield left, right, True


def _truths(node: ast.expr) -> Iterator[ast.expr]:
    """Yield the parts of a condition that must each be true or false."""
    match node:
        case ast.BoolOp(values=parts):
            for part in parts:
                yield from _truths(part)
        case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=part):
            yield from _truths(part)
        case _:
            yield node


def constants(node: ast.expr, scope: Mapping[str, object]) -> list[object]:
    """Return the values that are written out, or that a name in the ``scope`` stands for."""
    match node:
        case ast.List(elts=parts) | ast.Tuple(elts=parts) | ast.Set(elts=parts):
            return [value for part in parts for value in constants(part, scope)]
        case ast.Call(func=ast.Name(id="range"), args=[start, *_]):
            return constants(start, scope)
        case ast.Name(id=name):
            value = scope.get(name)
        case _:
            try:
                value = ast.literal_eval(node)
            except (ValueError, TypeError):
                return []
    values = value.ravel() if isinstance(value, np.ndarray) else value
    listed = list(values) if isinstance(values, _LISTS) else [values]
    return [x for x in listed if isinstance(x, str | Number | np.bool_) and not pd.isna(x)]


def _is_text(levels: Iterable[object] | None) -> bool:
    return any(isinstance(level, str) for level in levels or ())


def _check_values(values: pd.Series, given: list[object], equality: bool) -> None:
    name, levels = values.name, labels_of(values) if given else None
    if levels is None:
        if values.dtype.kind in "biuf" and (words := [x for x in given if isinstance(x, str)]):
            raise ValueError(
                f"{name} holds numbers, so it cannot be compared with the text {words[0]!r}. Use "
                f"one of its values, without quotes: {listing(sorted(values.dropna().unique()))}."
            )
        return
    if not equality and isinstance(values.dtype, pd.CategoricalDtype) and not values.cat.ordered:
        raise ValueError(no_order(str(name), levels))
    # Plain text has an alphabetical order, in which any word has a place.
    any_word = not (equality or isinstance(values.dtype, pd.CategoricalDtype))
    known, worded = set(levels), _is_text(levels)
    for value in given:
        word = isinstance(value, str) and value != "" and not any_word
        number = isinstance(value, Real) and worded and not pd.isna(value)
        if levels and (word or number) and value not in known:
            alike = [x for x in levels if str(x).strip().lower() == str(value).strip().lower()]
            raise ValueError(
                f"{value!r} is not a level of {name}, whose levels are "
                f"{listing(map(repr, levels), 12)}. Compare it with one of them, as in "
                f"{name} == {(alike or levels)[0]!r}."
            )
