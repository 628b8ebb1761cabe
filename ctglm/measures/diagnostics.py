"""Reasons why a table of rates may not mean what it seems to."""

import numpy as np
import pandas as pd

from ctglm.core.ages import TOLERANCE, age_label
from ctglm.core.checks import listing, match_column, numbers
from ctglm.core.counts import Counts, repeated_rows
from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message
from ctglm.core.periods import period_ends
from ctglm.core.provenance import REACH, Kind, Provenance, kinds_of, provenance_codes, women_of
from ctglm.core.spelling import either, option
from ctglm.core.tables import Grouping
from ctglm.core.types import Array, Selection
from ctglm.measures.tabulation import Tabulation, split_totals

# Births per woman-year. The Hutterites' marital rate peaks at 0.55, and the lowest known at 0.04.
_HIGHEST_RATE, _LOWEST_PEAK = 1.0, 0.025
_TELLING_BIRTHS = 20
# The share of a cell of the Lexis diagram, and the times in a period at which it is measured.
_MOSTLY_SEEN, _MOMENTS = 2 / 3, 12


def faults_of_rows(
    frame: pd.DataFrame, used: Selection, counts: Counts, provenance: Provenance, grouping: Grouping
) -> list[Message]:
    """Say if a group mixes marital with all-women rows, or counts rows twice."""
    n, women = len(grouping.codes), women_of(frame)
    if provenance.mixed:
        marital = kinds_of(provenance_codes(frame, rows=used)) & Kind.MARITAL
        if len(distinct([grouping.codes, marital], n)[1]) > len(np.unique(grouping.codes)):
            return [Message("rates.mixed", option=option("by"))]
    if women is None or not repeated_rows(women[used], counts.start, counts.end):
        return []
    # A woman may be listed once in each group, as when a total is appended to its parts.
    return repeated_rows(distinct([grouping.codes, women[used]], n)[0], counts.start, counts.end)


def partly_covered(
    frame: pd.DataFrame, used: Selection, grouping: Grouping, edges: Array, step: float
) -> tuple[Array | bool, list[Message]]:
    """Return the cells that the oldest age interviewed cuts off, and a warning.

    The warning is of those whose oldest ages nobody had reached by the end of their period.
    """
    if (name := match_column(frame.columns, REACH)) is None:
        return False, []
    reach = np.full(grouping.size, -np.inf)
    of_rows = np.nan_to_num(numbers(frame[name])[used], nan=np.inf)
    # Periods that are pooled make one window, which reaches as far as the latest of them.
    np.maximum.at(reach, grouping.codes, of_rows)
    short = np.isfinite(reach) & (reach < edges[-1] - TOLERANCE)
    cut_off = _cut_off(frame, grouping, reach, edges)
    if not short.any():
        return cut_off, []
    partial = short[:, None] & (edges[1:] > reach[:, None] + TOLERANCE)
    bands = [age_label(edges[i], edges[i + 1]) for i in np.flatnonzero(partial.any(axis=0))]
    shared = reach[short].min() // step * step
    ages, groups = option("ages", (float(edges[0]), float(shared))), grouping.describe(short)
    return partial | cut_off, [
        Message("rates.partial", ages=listing(bands), groups=groups, shared=ages)
    ]


def _cut_off(frame: pd.DataFrame, grouping: Grouping, reach: Array, edges: Array) -> Array | bool:
    """Return the cells of which a period sees too little, as it does the last of a DHS trend."""
    labels = grouping.levels.get("period")
    if labels is None or labels.dtype.kind not in "iuf":
        return False
    if (ends := period_ends(frame, labels)) is None:
        # A file keeps no attributes, but its periods usually follow one another.
        ends = labels + (np.diff(labels).min() if len(labels) > 1 else 0)
    place = np.unravel_index(np.arange(grouping.size), grouping.shape)
    years = (ends - labels)[place[list(grouping.levels).index("period")]]
    # The oldest age seen falls by a year with each year back, so average over the period.
    oldest = reach[:, None] - years[:, None] * (np.arange(_MOMENTS) + 0.5) / _MOMENTS
    seen = np.clip((oldest[:, :, None] - edges[:-1]) / np.diff(edges), 0, 1).mean(axis=1)
    return np.asarray(seen < _MOSTLY_SEEN)


def implausible(table: Tabulation, edges: Array) -> list[Message]:
    """Say if the rates are out of all human range, as when exposure is in the wrong unit."""
    births, exposure = (x.sum(axis=0) for x in split_totals(table.totals)[:2])
    overall, peak = births.sum() / exposure.sum(), ratio(births, exposure, 0).max()
    low = edges[0] <= 20 and edges[-1] >= 35 and peak < _LOWEST_PEAK
    if table.births.sum() < _TELLING_BIRTHS or not (overall > _HIGHEST_RATE or low):
        return []
    return [Message("rates.implausible", rate=overall)]


def without_girls(provenance: Provenance, edges: Array, step: float) -> list[Message]:
    """Say if a group under 15 is asked of a sample that has no girls."""
    if not (provenance.no_girls and edges[0] < 14 and step > 1):
        return []
    return [Message("rates.no_girls", remedy=either("rate_10_14", "under_15", "--under-15"))]
