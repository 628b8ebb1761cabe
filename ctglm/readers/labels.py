"""Value labels: which columns they make categorical, and which of them mean "missing"."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.messages import Message, warn

# A code is a number, or in a column of text a word.
Code = Any
ValueLabels = dict[str, Mapping[Code, str]]

_MISSING = re.compile(
    r"missing( values?| data)?|inconsistent|don.?t know|dk|not stated|not applicable|unknown"
    r"|(dk|don.?t know)\W+missing|no answer|tidak tahu|tt|tidak terjawab|tidak menjawab"
)
# The top of a field's range, where surveys keep their special answers: 88, 97, 998, 9999.
_SPECIAL = re.compile(r"88+|9+[3-9]")


def means_missing(label: object) -> bool:
    """Tell whether a label says that there is no answer."""
    return bool(_MISSING.fullmatch(str(label).strip().lower()))


def missing_codes(labels: Mapping[Code, str]) -> list[Code]:
    """Return the codes whose labels mean missing."""
    return [code for code, label in labels.items() if means_missing(label)]


def _special(code: Code) -> bool:
    return not isinstance(code, str) and bool(_SPECIAL.fullmatch(f"{code:.0f}"))


def _write(code: Code) -> str:
    return code if isinstance(code, str) else f"{code:.12g}"


def apply_labels(values: pd.Series, labels: Mapping[Code, str]) -> pd.Series:
    """Return a Categorical in code order, unless the column is a partly labelled number."""
    # Stata's labels for .a to .z have letters for codes, and their values are already missing.
    numeric = values.dtype.kind in "iuf"
    labels = {
        code: str(text).strip() for code, text in labels.items() if isinstance(code, str) != numeric
    }
    seen = sorted(values.dropna().unique().tolist())
    ordinary = [code for code in labels if not _special(code) and not means_missing(labels[code])]
    bare = [code for code in seen if code not in labels]
    named = len(set(seen) & set(ordinary))
    # A scale labelled at its ends only, such as "0 none ... 6 six or more", is still a number.
    stray = named >= 2 and named > 2 * len(bare)
    if not ordinary or (bare and not stray):
        return values
    if bare:
        warn(Message("file.unlabelled_codes", name=values.name, codes=listing(bare)))
    codes = sorted({*labels, *seen})
    repeats = Counter(labels.values())
    names = [
        _write(code)
        if not labels.get(code)
        else labels[code] + (f" ({_write(code)})" if repeats[labels[code]] > 1 else "")
        for code in codes
    ]
    positions = pd.Index(codes).get_indexer(values)
    categories = pd.Categorical.from_codes(positions, names)
    return pd.Series(categories, index=values.index, name=values.name)


def special_answers(values: pd.Series, labels: Mapping[Code, str], only_missing: bool) -> str:
    """Describe the labelled codes that are left among a numeric column's values."""
    if values.dtype.kind not in "iuf":
        return ""
    answers = [
        f"{_write(code)} = {label!r} ({n:,})"
        for code, label in labels.items()
        if (means_missing(label) or (_special(code) and not only_missing))
        and (n := np.count_nonzero(values == code))
    ]
    return listing(answers)


def labelled(frame: pd.DataFrame, labels: ValueLabels) -> pd.DataFrame:
    """Apply a file's labels, warning of codes for missing that stay among numbers."""
    if not labels:
        return frame
    data = dict(frame.items())
    for name in [name for name in data if name in labels]:
        data[name] = apply_labels(data[name], labels[name])
        if codes := special_answers(data[name], labels[name], only_missing=True):
            warn(Message("file.missing_numbers", name=name, codes=codes))
    result = pd.DataFrame(data)
    result.attrs = frame.attrs
    return result
