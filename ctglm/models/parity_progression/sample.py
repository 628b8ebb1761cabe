"""Intervals that cannot be fitted, or that were chosen by how they ended."""

import numpy as np
import pandas as pd

from ctglm.core.groups import distinct
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.rows import Rows
from ctglm.core.spelling import option
from ctglm.core.types import Array, Values
from ctglm.models.engine.observations import Observations
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.parity_progression.reading import CLOSED, ENTRY, Intervals

# The longest open intervals taper off, unless this many, and this share, lie in their last months.
_ABRUPT, _ABRUPT_SHARE = 10, 0.005


def refuse_outcomes(parsed: ParsedFormula, values: Intervals, chosen: Array, rows: Rows) -> None:
    """Refuse to explain or to choose intervals by how they ended."""
    outcomes = {CLOSED, *map(str.lower, parsed.response.columns)}
    if used := [k for f in parsed.factors.values() for k in f.columns if k.lower() in outcomes]:
        raise ValueError(f"{used[0]} is the outcome, so it cannot be a covariate. Remove it.")
    inside, outside = values.months[rows.positions()], values.months[~chosen]
    if len(outside) > 1 and (inside.max() < outside.min() or inside.min() > outside.max() > 0):
        raise ValueError(
            f"{option('subset')} chooses intervals by their length, which biases every result. "
            f"For recent years, build them with {option('window')}. To end them early, shorten "
            f"{parsed.response.code} and set {CLOSED} to 0."
        )


def check_sample(
    values: Intervals, observations: Observations, has_entry: bool, notes: list[str]
) -> None:
    """Refuse rows that say too little, and warn of those that were changed since building."""
    n = len(values.closed)
    if values.closed.all():
        raise ValueError(
            f"All {n:,} intervals are closed, so they cannot show who stops. They also leave out "
            "the longest waits, so they cannot show spacing. Keep the open interval that follows "
            "each woman's last birth."
        )
    if len(np.unique(values.months[values.closed])) < 3:
        raise ValueError(
            f"{values.closed.sum():,} of the {n:,} intervals end in a birth, which gives too few "
            "different lengths for a median and a spread. Use more rows."
        )
    if observations.provenance.late_entry and not has_entry:
        raise ValueError(
            f"Intervals that were built with a window need their column {ENTRY!r}. Keep it in the "
            "data that you give to the model."
        )
    if observations.women is not None and _cut_by_length(values, observations.women):
        warn_and_note(
            notes,
            Message("parity.cut_by_length", months=values.months.max()),
        )
    if observations.women is not None:
        opened = observations.women[~values.closed], values.parity[~values.closed]
        if twice := len(opened[0]) - len(distinct(opened, len(opened[0]))[1]):
            warn_and_note(
                notes,
                Message("parity.repeated", n=twice),
            )


def _cut_by_length(values: Intervals, women: Values) -> bool:
    """Tell whether open intervals end abruptly at some length, and some women have lost theirs."""
    months = values.months[~values.closed]
    near = np.count_nonzero((months < months.max()) & (months >= months.max() - 6))
    inner = pd.Index(women[values.closed & (values.parity < np.max(values.parity) - 1)])
    lost = np.count_nonzero(~inner.isin(women[~values.closed]))
    return bool(min(near, lost) >= _ABRUPT and near > _ABRUPT_SHARE * len(months))
