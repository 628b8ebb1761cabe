"""Half-open age intervals: reading them, checking them and splitting them."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.checks import as_list, column, listing, match_column, numbers, positive, refuse
from ctglm.core.groups import drop_unused, encode
from ctglm.core.limits import VALUES
from ctglm.core.messages import Message
from ctglm.core.spelling import option
from ctglm.core.types import Array, Numbers

# Ages are often months / 12, which floats do not hold exactly.
TOLERANCE = 1e-9
# The years in the usual age group.
AGE_GROUP = 5
_FEW_EDGES = 12

_WORDS = re.compile(r"tahun|thn|th|years?|yrs?|umur|usia|aged?|old")
_RANGE = re.compile(r"(\d+)(?:[-\u2010-\u2015\u2212\uff0d~_]+|to|s[./]?d\.?|sampai)(\d+)")
_AND_OVER = re.compile(
    r"(\d+)(?:\+|keatas|plus|(?:and|or|&)(?:over|above|more|er))|(?:>=|\u2265)(\d+)"
)
_AND_UNDER = re.compile(r"(\d+)(?:kebawah|(?:and|or|&)(?:under|less|younger))|(?:<=|\u2264)(\d+)")
# The Human Fertility Database's "12-", for 12 and under.
_DASHED = re.compile(r"(\d+)[-\u2010-\u2015\u2212]")


class Pieces(NamedTuple):
    """Parts of intervals, in order, each inside one bin."""

    owner: Array
    start: Array
    end: Array
    bin: Array


def _search(edges: Array, values: Array, side: Literal["left", "right"]) -> Array:
    """Do as ``np.searchsorted``, for values that lie within the edges."""
    if values.dtype.kind == edges.dtype.kind == "i" and edges[-1] - edges[0] < len(values):
        # Many whole months are faster to look up in a table than to search for.
        table = np.searchsorted(edges, np.arange(edges[0], edges[-1] + 1), side)
        return table.take(values - edges[0])
    return np.searchsorted(edges, values, side)


def split(start: Array, end: Array, edges: Array) -> Pieces:
    """Cut intervals at the edges, leaving out empty ones and whatever lies outside the edges."""
    start, end = np.maximum(start, edges[0]), np.minimum(end, edges[-1])
    kept, kind = np.flatnonzero(end > start), np.result_type(start, end)
    start, end = start[kept].astype(kind, copy=False), end[kept].astype(kind, copy=False)
    if len(edges) == 2:
        return Pieces(kept, start, end, np.zeros_like(kept))
    first = _search(edges, start, "right") - 1
    n = _search(edges, end, "left") - first
    owner, stop = np.repeat(kept, n), np.cumsum(n)
    bins = np.repeat(first - stop + n, n)
    bins += np.arange(len(owner))
    # Only an interval's first and last pieces stop short of the edges.
    lower, upper = edges.astype(kind).take(bins), edges[1:].astype(kind).take(bins)
    lower[stop - n], upper[stop - 1] = start, end
    return Pieces(owner, lower, upper, bins)


def age_range(ages: ArrayLike) -> tuple[float, float]:
    """Check an ``ages`` argument."""
    limits = np.array(ages, dtype=object).tolist()
    if np.shape(limits) != (2,) or not 0 <= limits[0] < limits[1] < np.inf:
        raise ValueError(f"ages must be (low, high), such as (15, 50) for 15-49, not {ages!r}.")
    return limits[0], limits[1]


def age_edges(ages: tuple[float, float], step: float) -> Array:
    """Return the age limits, with every multiple of ``step`` between them."""
    low, high = age_range(ages)
    positive("step", step)
    VALUES.check(
        (high - low) / step,
        f"Ages {low:g} to {high:g} in steps of {step:g} make {{}} groups",
        "Give ages and steps in years.",
    )
    inner = np.arange(int(low // step) + 1, int(np.ceil(high / step))) * step
    return np.concatenate([[low], inner, [high]])


def exact_ages(ages: ArrayLike) -> Array:
    """Return one age or a list of them as an array."""
    return np.array(as_list(ages) if np.iterable(ages) else [ages], dtype=float)


def age_band(age: Numbers, edges: Array) -> Array:
    """Return each age's interval among the edges; ages beyond them fall in the first or last."""
    if len(edges) > _FEW_EDGES:
        return np.searchsorted(edges[1:-1], age, side="right")
    # Counting a few edges is several times faster than searching among them.
    band = np.zeros(np.shape(age), dtype=np.int8)
    for edge in edges[1:-1]:
        band += ~(np.asarray(age) < edge)
    return band.astype(np.int64)


def age_label(start: float, end: float) -> str:
    """Write [20, 25) as '20-24'."""
    if start % 1 or end % 1:
        return Message("facts.range", low=start, high=end)
    return f"{start:g}" if end - start <= 1 else f"{start:g}-{end - 1:g}"


def _bare(label: object) -> str:
    return _WORDS.sub("", "".join(str(label).lower().split()))


def _read_label(label: object) -> tuple[float, float]:
    """Return a label's bounds: the end is NaN for a bare number, and both are for nonsense."""
    if isinstance(label, pd.Interval):
        return (label.left, label.right) if label.closed == "left" else (np.nan, np.nan)
    text = _bare(label)
    if match := _RANGE.fullmatch(text):
        return int(match[1]), int(match[2]) + 1
    if match := _AND_OVER.fullmatch(text):
        return int(match[1] or match[2]), np.inf
    if match := _AND_UNDER.fullmatch(text) or _DASHED.fullmatch(text):
        return 0, int(match[1] or match[2]) + 1
    if match := re.fullmatch(r"(?:<|under)(\d+)", text):
        return 0, int(match[1])
    return (float(text) if re.fullmatch(r"\d+(\.\d+)?", text) else np.nan), np.nan


def _unclear_dashes(labels: pd.Index, bounds: Array) -> Array:
    """Find labels such as '45-' that are not the youngest group, and so may mean 45 and over."""
    unclear = np.zeros(len(bounds), dtype=bool)
    for i, label in enumerate(labels):
        if _DASHED.fullmatch(_bare(label)):
            others = np.delete(bounds[:-1, 0], i)
            unclear[i] = len(others) > 0 and others.min() != bounds[i, 1]
    return unclear


def read_ages(values: pd.Series, width: float | None) -> tuple[Array, Array]:
    """Return the start and end of each row's interval, from labels or from numbers and a width."""
    name = f"Column {values.name!r}"
    if width is not None and not width >= 0:
        raise ValueError(f"width must be 5, 1, or 0 for an exact age, not {width!r}.")
    if values.dtype.kind in "iuf":
        start = numbers(values)
        end = np.full(len(start), np.nan)
    else:
        codes, labels = drop_unused(*encode(values, sort=False))
        bounds = np.array([*map(_read_label, labels), (np.nan, np.nan)], dtype=float)
        start, end = bounds[codes].T
        remedy = (
            "Use labels such as 20-24 or intervals closed on the left, remove rows of totals, "
            "and check that a spreadsheet has not turned labels into dates."
        )
        refuse(np.isnan(start) & (codes >= 0), f"{name} is not an age group", remedy, values)
        remedy = "'12-' means 12 and under, before 13. Write other groups as 15-19 or 50+."
        unclear = _unclear_dashes(labels, bounds)[codes]
        refuse(unclear, f"{name} has an age group with no end", remedy, values)
        refuse(end <= start, f"{name} runs backwards", "Write the younger age first.", values)
        ranges = bounds[bounds[:, 1] - bounds[:, 0] > 1]
        remedy = "Labels include their last age: write 20-24 and 25-29, not 20-25 and 25-30."
        overlap = np.isin(end - 1, ranges[:, 0]) & (end - start > 1)
        refuse(overlap, f"{name} has overlapping age groups", remedy, values)
    bare = np.isnan(end) & ~np.isnan(start)
    if bare.any() and width is None:
        raise ValueError(
            f"{name} holds numbers ({listing(pd.unique(start[bare]), 3)}), which do not say what "
            f"ages they cover. Pass {option('width', 5)} for five-year groups, "
            f"{option('width', 1)} for completed years, or {option('width', 0)} for exact ages."
        )
    return start, np.where(bare, start + (width or 0), end)


def age_bounds(frame: pd.DataFrame, age: str | None, width: float | None) -> tuple[Array, Array]:
    """Return each row's interval, from ``age_start`` and ``age_end`` or the column ``age``."""
    if age is not None:
        return read_ages(column(frame, age), width)
    if any(match_column(frame.columns, name) is None for name in ("age_start", "age_end")):
        raise ValueError(
            "The data have no columns age_start and age_end. Name the column of ages with "
            f"{option('age')}, adding {option('width')} if it holds numbers. The columns are: "
            f"{listing(frame.columns, 12)}."
        )
    if width is not None:
        raise ValueError(f"width goes with {option('age')}; age_start and age_end need none.")
    start, end = numbers(column(frame, "age_start")), numbers(column(frame, "age_end"))
    refuse(end < start, "Column 'age_end' is below 'age_start'", "Correct them.")
    if _inclusive(start[:500], end[:500]) and _inclusive(start, end):
        raise ValueError(
            "Each age group ends a year before the next starts, so age_end seems to be the last "
            "age included. Intervals are half-open: for 20-24, age_end is 25."
        )
    return start, end


def _inclusive(start: Array, end: Array) -> bool:
    starts, ends = np.unique(start), np.unique(end)
    if len(starts) < 2 or len(starts) != len(ends):
        return False
    return bool((starts[1:] - ends[:-1] == 1).all() and (ends - starts > 1).all())


def outside(start: Array, end: Array, ages: tuple[float, float], used: Array) -> Array:
    """Return which rows lie outside the age limits, refusing used rows that straddle one."""
    low, high = ages
    if len(start) and low <= start.min() and start.max() < high - TOLERANCE and end.max() <= high:
        return np.zeros(len(start), dtype=bool)
    out = (start >= high - TOLERANCE) | ((end <= low + TOLERANCE) & (start < low - TOLERANCE))
    across = used & ~out & ((start < low - TOLERANCE) | (end > high + TOLERANCE))
    if across.any():
        row = across.argmax()
        remedy = (
            f"One covers ages {start[row]:g} to {end[row]:g}, and its births cannot be divided. "
            f"Move {option('ages')} to a boundary of your age groups, or split women's spells with "
            "ctglm.split_spells."
        )
        refuse(
            across, f"The age interval straddles the limits {option('ages', (low, high))}", remedy
        )
    return out
