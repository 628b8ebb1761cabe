"""The names of groups in a figure, in the current style."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from ctglm.core.messages import Message, numeric
from ctglm.presentation.style import current_style, is_whole


def level_labels(values: Iterable[Hashable], column: Hashable = None) -> list[str]:
    """Return the words for all the values of a column."""
    return [words for words, _ in _levels(values, column)]


def _levels(values: Iterable[Hashable], column: Hashable) -> list[tuple[str, bool]]:
    """Return each value's words, and whether they mean something without the column's name."""
    style, values = current_style(), list(values)

    def level(value: Hashable, words: str) -> tuple[str, bool]:
        worded = isinstance(value, str) or isinstance(words, Message) and words.code[:6] != "lists."
        if worded or style.label(value, column) is not None:
            return style.text(words), True
        if isinstance(value, bool | np.bool_):
            words = Message("figures.true" if value else "figures.false")
        elif isinstance(value, float | np.floating) and np.isfinite(value) and not is_whole(value):
            # A part of a year needs more digits than a median does.
            words = numeric(f"{value:.{4 if abs(float(value)) < 1000 else 6}g}")
        elif isinstance(value, pd.Interval):
            words = numeric(str(value))
        return style.text(words), False

    return list(map(level, values, style.levels(values, column)))


def pattern_labels(table: pd.DataFrame) -> list[str]:
    """Return a short name for each row of covariates."""
    style = current_style()
    columns = [
        [
            words if clear else f"{style.text(style.variable(name))} = {words}"
            for words, clear in _levels(values, name)
        ]
        for name, values in table.items()
    ]
    if not columns:
        return [style.text(Message("figures.everyone"))] * len(table)
    return [
        ("; " if style.decimal == "," else ", ").join(row) for row in zip(*columns, strict=True)
    ]
