"""Which covariate patterns a figure shows, and the rows of the data that belong to each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import Array
from ctglm.models.goodness import coarse_patterns

MOST_CURVES = 8


@dataclass(frozen=True)
class Shown:
    """Patterns to draw; ``rows`` is empty when the fit's data were removed."""

    newdata: Any
    labels: list[str]
    rows: list[Array]
    note: str = ""


def pattern_labels(table: pd.DataFrame) -> list[str]:
    """Return a short name for each row of covariates."""

    def word(name: Any, value: Any) -> str:
        if isinstance(value, str):
            return value
        return f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"

    records = table.to_dict("records") or [{}] * len(table)
    return [", ".join(word(*item) for item in row.items()) or "all" for row in records]


def choose_patterns(results: Any, newdata: Any = None, size: Any = None) -> Shown:
    """Return the patterns asked for, or else those with the largest total ``size``."""
    model = results.model
    if newdata is not None or model.endog is None:
        table, rows = results._at(newdata)[0], []
        if model.endog is not None:
            data = model._covariates.table()
            for record in table.to_dict("records") or [{}] * len(table):
                same = [np.asarray(data[name] == value) for name, value in record.items()]
                rows.append(np.all([np.ones(model.nobs, dtype=bool), *same], axis=0))
        return Shown(newdata, pattern_labels(table), rows)
    codes, patterns, cut = coarse_patterns(model._covariates)
    chosen = np.sort(np.argsort(-np.bincount(codes, size), kind="stable")[:MOST_CURVES])
    rows = [codes == code for code in chosen]
    table = patterns.iloc[chosen].reset_index(drop=True)
    for name in cut:
        values = model._covariates.columns[name].to_numpy()
        table[name] = [np.median(values[at]) for at in rows]
    notes = [f"the {len(chosen)} largest of {len(patterns)} patterns"] * (
        len(chosen) < len(patterns)
    )
    notes += [f"{', '.join(cut)} by quartile, drawn at its median"] * bool(cut)
    return Shown(table, pattern_labels(table), rows, "; ".join(notes))
