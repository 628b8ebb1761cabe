"""Comparisons of labels with codes, which Python answers with False in every row."""

import ast
from collections.abc import Mapping
from numbers import Number

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.conditions import comparisons, constants


def check_comparisons(
    code: str, data: Mapping[str, pd.Series], namespace: Mapping[str, object]
) -> None:
    """Refuse to look for a number in a column of words, or for a word in one of numbers."""
    for side, other, equality in comparisons(ast.parse(code, mode="eval").body):
        name = _column(side)
        if not equality or name not in data or not (wanted := constants(other, namespace)):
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


def _column(node: ast.expr) -> str:
    match node:
        case (
            ast.Name(id=name)
            | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
        ):
            return name
    return ""
