"""The columns that tell a table's groups apart, with periods and ages written as ranges."""

import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.messages import Message
from ctglm.core.periods import period_ends, period_labels
from ctglm.core.tables import CALENDAR_YEARS
from ctglm.core.types import Array, Table
from ctglm.presentation.figures.labels import level_labels
from ctglm.presentation.style import current_style


def holds_years(labels: Array) -> bool:
    """Tell calendar years from other numbers."""
    return labels.dtype.kind in "iuf" and bool(
        CALENDAR_YEARS[0] <= labels.min() <= labels.max() <= CALENDAR_YEARS[1]
    )


def time_labels(table: Table, dim: str) -> list[str]:
    """Return a dimension's labels: the user's own if there are any, and else ranges of years."""
    style, values = current_style(), table[dim].to_numpy()
    if dim != "period" or period_ends(table, values) is None:
        return level_labels(values, dim)
    ranges = period_labels(table, dim)
    return [style.label(x, dim) or style.text(k) for x, k in zip(values, ranges, strict=True)]


def with_ranges(keys: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return some of a table's labels, with words in place of the starts of periods and ages."""
    style, words = current_style(), {}
    if "period" in keys and period_ends(table, starts := table["period"].to_numpy()) is not None:
        words["period"] = {
            start: label
            if holds_years(starts) or style.label(start, "period")
            else style.text(Message("figures.years_ago", years=label))
            for start, label in zip(starts, time_labels(table, "period"), strict=True)
        }
    if "age" in keys and "age_end" in table and keys["age"].dtype.kind in "iuf":
        words["age"] = {
            start: style.text(Message("figures.ages", ages=age_label(start, end)))
            for start, end in zip(table["age"].to_numpy(), table["age_end"].to_numpy(), strict=True)
        }
    return keys.assign(**{name: keys[name].map(labels) for name, labels in words.items()})


def reference_label(keys: pd.DataFrame, reference: str) -> str:
    """Return the words for the level that a table has recorded, as text, as its reference."""
    for name, values in keys.items():
        labels = dict(zip(map(str, values), level_labels(values, name), strict=True))
        if reference in labels:
            return labels[reference]
    return level_labels([reference], next(iter(keys), None))[0]
