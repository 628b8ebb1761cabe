"""Birth intervals, checked and turned into what the likelihood needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.checks import amounts, column, match_column, refuse
from ctglm.core.provenance import DELIVERED, PARITY, SHORTEST_INTERVAL
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.types import Array
from ctglm.models.engine.likelihood import RowData

AGE, CLOSED, ENTRY = "age", "closed", "entry"
POSSIBLE = {AGE: (0, 70), PARITY: (1, 30)}
_LONGEST = 1_200
_MEANINGS = {
    CLOSED: "1 if a birth ends the interval and 0 if not",
    AGE: "her age in years at the birth that opens the interval",
    PARITY: "her births so far",
}


@stored("Intervals")
@dataclass(frozen=True)
class Intervals(RowData):
    """Each row's months and outcome, and her age, parity and children at the opening delivery."""

    months: Array
    entry: Array
    closed: Array
    age: Array  # NaN if it is not known, like the next two
    parity: Array
    delivered: Array


def read_intervals(
    frame: pd.DataFrame, rows: Rows, response: pd.Series, needed: dict[str, str]
) -> Intervals:
    """Return every row of a frame; ``needed`` names columns, and what could do without them."""

    def read(name: str, absent: float = np.nan) -> Array:
        if match_column(frame.columns, name) is None:
            if name in needed:
                raise ValueError(
                    f"The data need a column {name!r}, which is {_MEANINGS[name]}. Build them with "
                    f"birth_intervals, or add it{needed[name]}."
                )
            return np.full(len(frame), absent)
        values = amounts(column(frame, name))
        if name in (*needed, ENTRY):
            rows.drop_missing(values, name)
        return values

    months, closed, entry = amounts(response), read(CLOSED), read(ENTRY, 0)
    rows.drop_missing(months, response.name)
    age, parity = read(AGE), read(PARITY)

    def check(bad: Array, name: object, fault: str, remedy: str, values: Array) -> None:
        refuse(rows.used & bad, f"Column {name!r} {fault}", remedy, values)

    remedy = "Give 1 if a birth ends the interval, and 0 if the interval is still open."
    check(~np.isin(closed, (0, 1)), CLOSED, "is not 0 or 1", remedy, closed)
    for name, values in ((response.name, months), (ENTRY, entry)):
        remedy = "Give whole months, as in (12 * years).round()."
        check((values % 1 > 0) | (values > _LONGEST), name, "is no count of months", remedy, values)
    remedy = (
        "Births that are so close belong to one delivery. Join the intervals, or remove those rows."
    )
    fault = f"is under {SHORTEST_INTERVAL} months although closed"
    check((closed == 1) & (months < SHORTEST_INTERVAL), response.name, fault, remedy, months)
    remedy = (
        "It must be the months of the interval that had passed when observation began. Correct "
        "or remove those rows."
    )
    check(entry > months, ENTRY, "is after the interval's end", remedy, entry)
    if AGE in needed:
        remedy = f"It must be {_MEANINGS[AGE]}."
        check(age > POSSIBLE[AGE][1], AGE, "is not a mother's age", remedy, age)
    if PARITY in needed:
        wrong = ~np.isin(parity, np.arange(1, POSSIBLE[PARITY][1] + 1))
        remedy = "Every interval opens at a birth. Leave out those that open at marriage."
        check(wrong, PARITY, "is not a count of 1 or more", remedy, parity)
    whole = [np.nan_to_num(x).astype(np.int64) for x in (months, entry)]
    return Intervals(whole[0], whole[1], closed == 1, age, parity, read(DELIVERED))
