"""How long the periods of a table are, since its column ``period`` holds only where each begins."""

import numpy as np

from ctglm.core.ages import age_label
from ctglm.core.checks import listing
from ctglm.core.messages import numeric
from ctglm.core.tables import CALENDAR_YEARS
from ctglm.core.types import Array, Table

# The attribute with the edges of all the periods, in the unit of their labels, as text.
PERIOD_EDGES = "period_edges"


def period_ends(table: Table, labels: Array) -> Array | None:
    """Return the other edge of each period, if the table still knows them."""
    edges = np.array(str(table.attrs.get(PERIOD_EDGES, "")).split(), dtype=float)
    if labels.dtype.kind not in "iuf" or len(edges) < 2:
        return None
    matches = np.abs(labels[:, None] - edges[:-1]) < 1e-3
    return edges[1:][matches.argmax(axis=1)] if matches.any(axis=1).all() else None


def period_labels(table: Table, dim: str) -> list[str]:
    """Return 0-4 for the five years before a survey, or 2010-2012; other labels are unchanged."""
    labels = table[dim].to_numpy()
    ends = period_ends(table, labels) if dim == "period" else None
    if ends is None:
        return [listing([label]) for label in labels]
    return [_label(start, end) for start, end in zip(labels, ends, strict=True)]


def _label(start: float, end: float) -> str:
    if not (start % 1 or end % 1):
        return age_label(start, end)
    if start < CALENDAR_YEARS[0]:
        return numeric(f"{start:.3g}-{end:.3g}")
    months = (divmod(round(12 * start), 12), divmod(round(12 * end) - 1, 12))
    return "-".join(f"{month + 1}/{year}" for year, month in months)
