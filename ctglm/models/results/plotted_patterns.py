"""Which covariate patterns a figure shows, and the rows of the data that belong to each."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.types import Array, NewData
from ctglm.models.inference.goodness import coarse_patterns
from ctglm.models.results.prediction import patterns
from ctglm.models.results.results import Results

MOST_CURVES = 8


@dataclass(frozen=True)
class PlottedPatterns:
    """Patterns to draw; ``rows`` is empty when the fit's data were removed."""

    newdata: NewData
    labels: list[str]
    rows: list[Array]
    note: str = ""


def pattern_labels(table: pd.DataFrame) -> list[str]:
    """Return a short name for each row of covariates."""

    def word(name: Hashable, value: object) -> str:
        if isinstance(value, str):
            return value
        return f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"

    records = table.to_dict("records") or [{}] * len(table)
    return [", ".join(word(*item) for item in row.items()) or "all" for row in records]


def choose_patterns(
    fit: Results, newdata: NewData = None, size: Array | None = None
) -> PlottedPatterns:
    """Return the patterns asked for, or else those with the largest total ``size``."""
    if fit.model.endog is None:
        return PlottedPatterns(newdata, pattern_labels(patterns(fit, newdata).table), [])
    covariates = fit.model.problem.observations.covariates
    if newdata is not None:
        table, data, rows = patterns(fit, newdata).table, covariates.table(), []
        data = data.assign(**fit.model.problem.observations.groupings.columns())
        for record in table.to_dict("records") or [{}] * len(table):
            same = [np.asarray(data[name] == value) for name, value in record.items()]
            rows.append(np.all([np.ones(covariates.n, dtype=bool), *same], axis=0))
        return PlottedPatterns(newdata, pattern_labels(table), rows)
    codes, all_patterns, cut = coarse_patterns(covariates)
    chosen = np.sort(np.argsort(-np.bincount(codes, size), kind="stable")[:MOST_CURVES])
    rows = [codes == code for code in chosen]
    table = all_patterns.iloc[chosen].reset_index(drop=True)
    for name in cut:
        values = covariates.columns[name].to_numpy()
        table[name] = [np.median(values[at]) for at in rows]
    notes = [f"the {len(chosen)} largest of {len(all_patterns)} patterns"] * (
        len(chosen) < len(all_patterns)
    )
    notes += [f"{', '.join(cut)} by quartile, drawn at its median"] * bool(cut)
    return PlottedPatterns(table, pattern_labels(table), rows, "; ".join(notes))
