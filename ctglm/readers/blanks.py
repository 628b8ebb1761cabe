"""Telling text whose blanks mean something, such as a calendar, from labels with stray ones."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ctglm.core.groups import LOOKED_AT, encode, has_loose_blanks, tidy

_CALENDAR = re.compile(r"vcal[_$.]?\d*", re.IGNORECASE)
_IDENTIFIER = re.compile(r"m?caseid|hhid", re.IGNORECASE)
# Anything but digits and capitals, or capitals that stand alone as a word does: URBAN, not BPPP.
_WORD = re.compile(r"[^0-9A-Z?\s]|(?<!\S)(?!\S*(\S)\1\1)[A-Z]{2,}(?!\S)")
_RUN_OF_A_LETTER = re.compile(r"([^\W\d])\1{4}")
_NUMERAL = re.compile(r"\d{1,15}|[1-9]\d{0,2}(\s\d{3}){1,4}")
# Codes as short as L, P and S1 are labels, unless they wander over more positions than this.
_SHORT, _WANDERING = 3, 4
# With fewer distinct values to a row than this, a column holds labels and not names.
_REPEATING = 0.9


def _lead(text: str) -> int:
    return len(text) - len(text.lstrip())


def _most(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    return 2 * sum(bool(test(text)) for text in texts) > len(texts)


def _is_set_in(text: str) -> bool:
    """Tell text that a run of blanks has moved to the right; one blank may be a slip."""
    return "  " in text.rstrip()


def _has_gap(text: str) -> bool:
    return "  " in text.strip()


def _is_padded(texts: Sequence[str]) -> bool:
    """Tell whether blanks only line the values up in a column."""
    widths, ends = {len(x) for x in texts}, {len(x.rstrip()) for x in texts}
    starts = set(map(_lead, texts))
    return len(widths) == 1 or len(ends) == 1 or (len(starts) == 1 and starts != {0})


def _wanders(texts: Sequence[str]) -> bool:
    """Tell whether values line up on neither side, as a calendar's rare events do."""
    starts, ends = [_lead(x) for x in texts], [len(x.rstrip()) for x in texts]
    return _most(_is_set_in, texts) and min(np.ptp(starts), np.ptp(ends)) > _WANDERING


def is_calendar(name: str) -> bool:
    """Tell the name of a DHS calendar, which may look like numbers or be blank throughout."""
    return bool(_CALENDAR.fullmatch(name))


def keeps_blanks(name: str, texts: Sequence[str], rows: int, as_text: bool, typed: bool) -> bool:
    """Tell whether a column's distinct texts, which fill some ``rows``, must stay as written.

    The user may have listed it ``as_text``, and a ``typed`` file says that they are not numbers.
    """
    if is_calendar(name):
        return True
    if not has_loose_blanks(texts) or not (filled := [x for x in texts if x.strip()]):
        return False
    some = filled[:: 1 + len(filled) // LOOKED_AT]
    if _IDENTIFIER.fullmatch(name) and (typed or any(" " in x.strip() for x in some)):
        return True
    merges = len(set(map(tidy, filled))) < len(filled)
    names = not merges and len(filled) > _REPEATING * rows
    set_in = any(map(_is_set_in, filled))
    worded = _most(lambda x: _WORD.search(x) and not _RUN_OF_A_LETTER.search(x), some)
    if as_text:
        return not (worded and _is_padded(some)) and (set_in or not merges)
    if worded:
        if not merges and _most(_has_gap, some):
            return True
        indented = [x for x in some if _is_set_in(x)]
        ragged = any(map(_has_gap, filled)) or (bool(indented) and not _is_padded(indented))
        return names and ragged and not _is_padded(some)
    if all(_NUMERAL.fullmatch(x.strip()) or len(x.strip()) <= _SHORT for x in some):
        return _wanders(some) or (typed and names and set_in)
    fixed = len(set(map(len, some))) == 1 and len(set(map(_lead, some))) > 1
    return fixed or any(map(_has_gap, filled)) or _most(_is_set_in, some)


def typed_text(values: pd.Series, as_text: bool) -> pd.Series:
    """Return a column that a file declares to be text, with only its labels trimmed."""
    labelled = isinstance(values.dtype, pd.CategoricalDtype)
    if not has_loose_blanks(values.cat.categories if labelled else values):
        return values
    codes, levels = encode(values, sort=False)
    texts = levels.tolist()
    filled = np.array([bool(text.strip()) for text in texts] + [False])
    if keeps_blanks(str(values.name), texts, int(filled[codes].sum()), as_text, typed=True):
        return values
    merged, trimmed = pd.factorize(levels.map(tidy))
    kind = pd.CategoricalDtype(trimmed, labelled and values.cat.ordered)
    result = pd.Categorical.from_codes(np.append(merged, -1)[codes], dtype=kind)
    return pd.Series(result, values.index, name=values.name).astype(
        kind if labelled else values.dtype
    )
