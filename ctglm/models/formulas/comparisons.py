"""Comparisons of labels with codes, which Python answers with False in every row."""

import ast
from collections.abc import Iterator, Mapping
from numbers import Number

import numpy as np
import pandas as pd

from ctglm.core.checks import listing

_LISTS = (list, tuple, set, frozenset, range, np.ndarray, pd.Index)


def check_comparisons(
    code: str, data: Mapping[str, pd.Series], namespace: Mapping[str, object]
) -> None:
    """Refuse to look for a number in a column of words, or for a word in one of numbers."""
    for side, other in _compared(code):
        name = _column(side)
        if name not in data or not (wanted := _constants(other, namespace)):
            continue
        values = data[name]
        labelled = isinstance(values.dtype, pd.CategoricalDtype)
        held = values.cat.categories if labelled else values
        if held.dtype.kind in "biuf":
            if (words := [x for x in wanted if isinstance(x, str)]) and values.notna().any():
                raise ValueError(
                    f"In {code}, {name} holds numbers ({listing(np.unique(held.dropna()))}), so "
                    f"it is never the text {words[0]!r}. Compare it with a number."
                )
        elif codes := [x for x in wanted if isinstance(x, Number | np.bool_)]:
            levels = list(held.dropna().unique())
            words = [level for level in levels if isinstance(level, str)]
            # Without categories, a number may be a value that only these rows lack.
            worded = words and (labelled or len(words) == len(levels))
            if worded and (absent := [x for x in codes if x not in levels]):
                raise ValueError(
                    f"In {code}, {name} holds labels and not codes, so it is never "
                    f"{listing(absent)}. Compare it with a label in quotes, as in {name} == "
                    f"{words[0]!r}. Its labels are: {listing(levels, 12)}."
                )


def _compared(code: str) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Yield the two sides of each test of equality or of membership."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.Compare(left=a, ops=[ast.Eq() | ast.NotEq()], comparators=[b]):
                yield from ((a, b), (b, a))
            case ast.Call(func=ast.Attribute(attr="isin" | "equal" | "not_equal"), args=[a, b]):
                yield a, b
            case ast.Call(func=ast.Attribute(value=a, attr="isin" | "eq" | "ne"), args=[b]):
                yield a, b


def _column(node: ast.expr) -> str:
    match node:
        case (
            ast.Name(id=name)
            | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
        ):
            return name
    return ""


def _constants(node: ast.expr, namespace: Mapping[str, object]) -> list[object]:
    """Return the values that are written out, or that a name of the caller's stands for."""
    match node:
        case ast.List(elts=parts) | ast.Tuple(elts=parts) | ast.Set(elts=parts):
            return [value for part in parts for value in _constants(part, namespace)]
        case ast.Call(func=ast.Name(id="range"), args=[start, *_]):
            return _constants(start, namespace)
        case ast.Name(id=name):
            value = namespace.get(name)
        case _:
            try:
                value = ast.literal_eval(node)
            except (ValueError, TypeError):
                return []
    values = value.ravel() if isinstance(value, np.ndarray) else value
    listed = list(values) if isinstance(values, _LISTS) else [values]
    return [x for x in listed if isinstance(x, str | Number | np.bool_) and not pd.isna(x)]
