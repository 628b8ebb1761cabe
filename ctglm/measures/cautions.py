"""Reasons why a table of rates may not mean what it seems to."""

import numpy as np
import pandas as pd

from ctglm.core.ages import TOLERANCE, age_label
from ctglm.core.checks import listing, match_column, numbers
from ctglm.core.counts import Counts, repeated_rows
from ctglm.core.groups import distinct, ratio
from ctglm.core.marks import REACH, Kind, Meaning, kinds_of, marks_of
from ctglm.core.spelling import either, option
from ctglm.core.survey import women_of
from ctglm.core.tables import Grouping
from ctglm.core.types import Array, Selection
from ctglm.measures.tabulation import Tabulation

# Births per woman-year. The Hutterites' marital rate peaks at 0.55, and the lowest known at 0.04.
_HIGHEST_RATE, _LOWEST_PEAK = 1.0, 0.025
_TELLING_BIRTHS = 20


def cautions_of_rows(
    frame: pd.DataFrame, used: Selection, counts: Counts, meaning: Meaning, grouping: Grouping
) -> list[str]:
    """Say if a group mixes marital with all-women rows, or counts rows twice."""
    n, women = len(grouping.codes), women_of(frame)
    if meaning.mixed:
        marital = kinds_of(marks_of(frame, rows=used)) & Kind.MARITAL
        if len(distinct([grouping.codes, marital], n)[1]) > len(np.unique(grouping.codes)):
            return [
                "The rows mix marital with all-women exposure, so the rates are neither. Use one "
                f"kind, or name the column that tells them apart in {option('by')}."
            ]
    if women is None or not repeated_rows(women[used], counts.start, counts.end):
        return []
    # A woman may be listed once in each group, as when a total is appended to its parts.
    return repeated_rows(distinct([grouping.codes, women[used]], n)[0], counts.start, counts.end)


def partly_covered(
    frame: pd.DataFrame, used: Selection, table: Tabulation, edges: Array, step: float
) -> tuple[Array | bool, list[str]]:
    """Return the cells whose oldest ages nobody in the survey had reached, and a caution."""
    if (name := match_column(frame.columns, REACH)) is None:
        return False, []
    grouping, reach = table.grouping, np.full(table.grouping.size, -np.inf)
    own = np.nan_to_num(numbers(frame[name])[used], nan=np.inf)
    if own.min() >= edges[-1] - TOLERANCE:
        return False, []
    # Periods that are pooled make one window, which reaches as far as the latest of them.
    np.maximum.at(reach, grouping.codes, own)
    short = np.isfinite(reach) & (reach < edges[-1] - TOLERANCE)
    if not short.any():
        return False, []
    partial = short[:, None] & (edges[1:] > reach[:, None] + TOLERANCE)
    bands = [age_label(edges[i], edges[i + 1]) for i in np.flatnonzero(partial.any(axis=0))]
    shared = reach[short].min() // step * step
    return partial, [
        f"Ages {listing(bands)} are only partly covered in {grouping.describe(short)}: the women "
        "who were that old then were too old to be interviewed. So those rates, and the TFR, GFR "
        "and mean age, do not compare with other periods'. All periods share "
        f"{option('ages', (float(edges[0]), float(shared)))}."
    ]


def implausible(table: Tabulation, edges: Array) -> list[str]:
    """Say if the rates are out of all human range, as when exposure is in the wrong unit."""
    births, exposure = table.births.sum(axis=0), table.exposure.sum(axis=0)
    overall, peak = births.sum() / exposure.sum(), ratio(births, exposure, 0).max()
    low = edges[0] <= 20 and edges[-1] >= 35 and peak < _LOWEST_PEAK
    if table.counted < _TELLING_BIRTHS or not (overall > _HIGHEST_RATE or low):
        return []
    return [
        f"There are {overall:.3g} births per woman-year, which is implausible. Check that births "
        "are counts and that exposure is in woman-years."
    ]


def without_girls(meaning: Meaning, edges: Array, step: float) -> list[str]:
    """Say if a group under 15 is asked of a sample that has no girls."""
    if not (meaning.no_girls and edges[0] < 14 and step > 1):
        return []
    return [
        "No girls under 15 were interviewed, so the rate under 15 rests mostly on age 14 and "
        f"is too high. Use {either('rate_10_14', 'under_15', '--under-15')} for it, and ages from "
        "15 for totals."
    ]
