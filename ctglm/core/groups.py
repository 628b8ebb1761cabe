"""Integer codes for the distinct rows of several columns, and totals by code."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.core.checks import refuse
from ctglm.core.types import Array, Numbers, Values

T = TypeVar("T")

# The first rows are enough to show how columns are related.
LOOKED_AT = 5_000
# Rows to each value, below which a coincidence could pass for a rule.
_REPEATS = 1.5
_WORTH_TRYING, _STRETCH = 5_000, 32_768


def encode(values: Values | pd.Series, sort: bool = True) -> tuple[Array, pd.Index]:
    """Return codes and levels; missing values get -1, and Categoricals keep their order."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        values = pd.Categorical(values)
        return values.codes, values.categories
    codes, levels = pd.factorize(values, sort=sort)
    return codes, pd.Index(levels)


def tidy(label: T) -> T | str:
    """Return text with no blanks at its ends and single ones inside, and anything else as it is."""
    return " ".join(label.split()) if isinstance(label, str) else label


def has_loose_blanks(labels: Values | pd.Series | pd.Index | Sequence[object]) -> bool:
    """Tell, far faster than `tidy` would, whether any of some labels has blanks to lose."""
    if getattr(labels, "dtype", np.dtype(object)).kind not in "OU":
        return False
    every = np.asarray(labels, dtype=object)
    for first in range(0, len(every), _STRETCH):
        some = every[first : first + _STRETCH].tolist()
        try:
            text = f"|{'|'.join(some)}|"
        except TypeError:
            text = f"|{'|'.join(x for x in some if isinstance(x, str))}|"
        # The plain space is the only blank that counts as printable.
        if not text.isprintable() or any(mark in text for mark in ("| ", " |", "  ")):
            return True
    return False


def as_key(values: Values | pd.Series) -> Values:
    """Return labels that are equal if they differ only in leading, trailing or repeated blanks."""
    values = values.values if isinstance(values, pd.Series) else values
    if values.dtype.kind not in "OU":
        return values
    codes, levels = encode(values, sort=False)
    if not has_loose_blanks(levels):
        return values
    return np.array([*map(tidy, levels), np.nan], dtype=object)[codes]


def end_to_end(first: pd.Series, second: pd.Series, apart: bool | None = None) -> Array:
    """Return two columns of labels as one, in which those that match are equal.

    Blanks do not count, and a code as text equals the same number. Labels of ``first`` that differ
    only in blanks stay ``apart`` if asked, or by default if each has one row, as identifiers do.
    """
    given = [pd.Series(np.asarray(x)).infer_objects() for x in (first, second)]
    pair = [pd.Series(as_key(x)) for x in given]
    if any(x.dtype.kind in "iuf" for x in pair):
        numeric = [pd.to_numeric(x, errors="coerce") for x in pair]
        if all(x.notna().equals(y.notna()) for x, y in zip(pair, numeric, strict=True)):
            return np.concatenate(numeric)
    both = np.concatenate([np.asarray(x, dtype=object) for x in pair])
    if apart is False or pair[0].equals(given[0]) or not (apart or given[0].is_unique):
        return both
    spellings = pair[0][~given[0].duplicated()]
    shared = pd.Series(both).isin(spellings[spellings.duplicated()]).to_numpy()
    written = np.concatenate([np.asarray(x, dtype=object) for x in given])
    unclear = shared & ~pd.Series(written).isin(given[0]).to_numpy()
    refuse(
        unclear,
        f"{second.name} could mean several values that differ only in blanks",
        "Write it exactly alike in both tables.",
        [repr(x) for x in written] if unclear.any() else None,
    )
    return np.where(shared, written, both)


def drop_unused(codes: Array, levels: pd.Index) -> tuple[Array, pd.Index]:
    """Renumber codes so that every level has a row."""
    seen = np.zeros(len(levels) + 1, dtype=bool)
    # Some of the rows usually show every level.
    for rows in (codes[:: 1 + len(codes) // LOOKED_AT], codes):
        seen[rows] = True
        if seen[:-1].all():
            return codes, levels
    return np.append(np.cumsum(seen[:-1]) - 1, -1)[codes], levels[seen[:-1]]


def _in_twelfths(key: Array) -> Array:
    """Return whole numbers or ages in months as integers, which need no hashing; else the key."""
    result = np.empty(len(key), dtype=np.int16)
    with np.errstate(invalid="ignore", over="ignore"):
        # In stretches, so that a key of another kind is given up at once.
        for first in range(0, len(key), _STRETCH):
            some, out = key[first : first + _STRETCH], result[first : first + _STRETCH]
            months = some * 12
            out[:] = np.rint(months, out=months)
            if not np.array_equal(np.divide(out, 12, out=months), some):
                return key
    return result


def _small_codes(key: Values, limit: int, sort: bool) -> tuple[Array, int]:
    """Return non-negative codes for one key, and a bound on them."""
    if isinstance(key, np.ndarray) and key.dtype == float and len(key) > _WORTH_TRYING:
        key = _in_twelfths(key)
    if isinstance(key, np.ndarray) and key.dtype.kind in "bi" and len(key):
        low, high = int(key.min()), int(key.max())
        if 0 <= low <= 1 and high < limit:
            return key, high + 1
        if high - low < limit:
            return (key if low > 0 else key.astype(np.int64)) - low, high - low + 1
    codes, levels = encode(key, sort)
    if len(codes) and codes.min() < 0:
        return np.where(codes < 0, len(levels), codes.astype(np.int64)), len(levels) + 1
    return codes, max(len(levels), 1)


def _renumber(codes: Array, bound: int, sort: bool) -> tuple[Array, Array]:
    """Return codes with no gaps, and the last row of each. The given codes may be overwritten."""
    # A look-up table beats hashing for as long as it is about the size of the data.
    if bound > _largest_table(len(codes)):
        codes, levels = pd.factorize(codes, sort=sort)
        bound = len(levels)
    codes, example = codes.astype(np.int64, copy=False), np.full(bound, -1, dtype=np.int64)
    # In stretches and in place, because new memory for every row costs more than the work.
    starts = range(0, len(codes), _STRETCH)
    for first in starts:
        some = codes[first : first + _STRETCH]
        example[some] = np.arange(first, first + len(some))
    if (seen := example >= 0).all():
        return codes, example
    number = np.cumsum(seen, dtype=np.int64) - 1
    for first in starts:
        codes[first : first + _STRETCH] = number.take(codes[first : first + _STRETCH])
    return codes, example[seen]


def _largest_table(n: int) -> int:
    return 2 * n + 1000


def distinct(keys: Iterable[Values], n: int, sort: bool = False) -> tuple[Array, Array]:
    """Return a code for each of ``n`` rows, equal where all keys are, and one row of each code."""
    return _renumber(*combined(keys, n, sort), sort)


def combined(keys: Iterable[Values], n: int, sort: bool = False) -> tuple[Array, int]:
    """Return codes as `distinct` does, but with gaps, and a bound on them."""
    limit = _largest_table(n)
    # The narrowest integers that hold the codes are several times the fastest.
    codes: Array = np.zeros(n, dtype=np.int16)
    bound = 1
    for key in keys:
        part, size = _small_codes(key, limit, sort)
        if bound * size >= 2**62:
            codes, example = _renumber(codes, bound, sort)
            bound = len(example)
        bound *= size
        codes = codes.astype(np.promote_types(np.min_scalar_type(-bound - 1), np.int16), copy=False)
        codes *= size
        np.add(codes, part, out=codes, casting="unsafe")
    return codes, bound


def totals(codes: Array, values: Array, size: int) -> Array:
    """Sum the rows of ``values`` by code."""
    if values.ndim == 1:
        return np.bincount(codes, values, size)
    n = len(codes)
    member = sparse.csc_array((np.ones(n), codes, np.arange(n + 1)), shape=(size, n))
    return np.asarray(member @ values)


def members(codes: Array, size: int) -> list[Array]:
    """Return the rows that have each code."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=size))[:-1])


def ratio(top: Numbers, bottom: Numbers, empty: float = np.nan) -> Array:
    """Divide, giving ``empty`` where there is nothing to divide by."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.asarray(np.divide(top, bottom))
    nothing = np.asarray(bottom == 0)
    return np.where(nothing, empty, result) if nothing.any() else result


def follows_from(values: Values, source: Values) -> bool:
    """Tell whether, in the first rows, a column varies yet is the same where ``source`` is."""
    x, source = values[:LOOKED_AT], source[:LOOKED_AT]
    of_source, example = distinct([source], len(x))
    if len(x) <= _REPEATS * len(example):
        return False
    codes = combined([x], len(x))[0]
    return bool(np.ptp(codes) > 0 and np.array_equal(codes, codes[example][of_source]))
