"""Which covariate patterns a figure shows, and the rows of the data that belong to each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.messages import Message
from ctglm.core.types import Array, NewData
from ctglm.models.inference.goodness import coarse_patterns
from ctglm.models.results.prediction import patterns
from ctglm.models.results.results import Results
from ctglm.presentation.figures.panels import MOST_FITTED, MOST_LINES, panel_keys
from ctglm.presentation.style import current_style

# If panels cannot hold every pattern, few enough are drawn to leave room for long names.
_LARGEST_IN_PANELS = 20


@dataclass(frozen=True)
class PlottedPatterns:
    """Patterns to draw; ``rows`` is empty when the fit's data were removed."""

    newdata: NewData
    table: pd.DataFrame
    rows: list[Array]
    note: str = ""


def choose_patterns(
    fit: Results, newdata: NewData = None, size: Array | None = None, panels: bool = False
) -> PlottedPatterns:
    """Return the patterns asked for, or as many as there is room for, the largest by ``size``."""
    if fit.model.endog is None:
        return PlottedPatterns(newdata, patterns(fit, newdata).table, [])
    covariates = fit.model.problem.observations.covariates
    if newdata is not None:
        table, data, rows = patterns(fit, newdata).table, covariates.table(), []
        data = data.assign(**fit.model.problem.observations.groupings.columns())
        for record in table.to_dict("records") or [{}] * len(table):
            same = [np.asarray(data[name] == value) for name, value in record.items()]
            rows.append(np.all([np.ones(covariates.n, dtype=bool), *same], axis=0))
        return PlottedPatterns(newdata, table, rows)
    codes, all_patterns, cut = coarse_patterns(covariates)
    total = most = len(all_patterns)
    if not panels or panel_keys(all_patterns, MOST_FITTED) is None:
        most = _LARGEST_IN_PANELS if panels else MOST_LINES
    chosen = np.sort(np.argsort(-np.bincount(codes, size), kind="stable")[:most])
    rows = [codes == code for code in chosen]
    table = all_patterns.iloc[chosen].reset_index(drop=True)
    for name in cut:
        values = covariates.columns[name].to_numpy()
        table[name] = [np.median(values[at]) for at in rows]
    style = current_style()
    notes = [Message("figures.largest", n=most, total=total)] * (most < total)
    notes += [Message("figures.quartiles", names=list(map(style.variable, cut)))] * bool(cut)
    return PlottedPatterns(table, table, rows, "\n".join(map(style.text, notes)))
