"""Rows and groups that were chosen by the very births that are then counted in them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ctglm.core.ages import TOLERANCE
from ctglm.core.groups import LOOKED_AT, encode, follows_from
from ctglm.core.messages import Message
from ctglm.core.provenance import PARITY, SINCE_BIRTH, surveys_of, women_of
from ctglm.core.types import Array

_ENOUGH = 30
# How much more often a birth than anything else must move a woman out of her group.
_MORE_OFTEN = 0.1


def outcomes(frame: pd.DataFrame, columns: Mapping[str, pd.Series], used: Array) -> list[Message]:
    """Warn of the columns that a builder knows to count the births, and of their recodes."""
    known = [name for name in frame.attrs.get("outcomes", []) if name in frame]
    sources = [frame[name].values[used[:LOOKED_AT]] for name in known]
    return [
        Message("counts.outcome", name=name)
        for name, values in columns.items()
        if name in known or any(follows_from(values.values, source) for source in sources)
    ]


def chosen_by_births(frame: pd.DataFrame, used: Array, group: Array | int = 0) -> bool:
    """Tell whether, in rows cut at births, a birth takes women into or out of their groups."""
    if not {"births", "age_start", "age_end"} <= set(frame):
        return False
    born, label = frame["births"].to_numpy(dtype=float) > 0, np.full(len(frame), -1)
    label[used] = group
    return _changes_group_at_births(frame, born, label) or _lacks_levels(frame, born, used)


def _changes_group_at_births(frame: pd.DataFrame, born: Array, label: Array) -> bool:
    if (women := women_of(frame)) is None or label.min() == label.max():
        return False
    woman = encode(women, sort=False)[0]
    start, end = (frame[name].to_numpy(dtype=float) for name in ("age_start", "age_end"))
    order = np.lexsort((start, woman))
    first, second = order[:-1], order[1:]
    joined = (woman[first] == woman[second]) & (np.abs(start[second] - end[first]) < TOLERANCE)
    joined &= np.maximum(label[first], label[second]) >= 0
    changes, birth = (label[first] != label[second])[joined], born[first][joined]
    if min(birth.sum(), (~birth).sum()) < _ENOUGH:
        return False
    return bool(changes[birth].mean() > changes[~birth].mean() + _MORE_OFTEN)


def _lacks_levels(frame: pd.DataFrame, born: Array, used: Array) -> bool:
    """Tell whether rows that must once have been there were filtered out beforehand."""
    if born[used].sum() < _ENOUGH:
        return False
    if PARITY in frame and frame[PARITY].dtype.kind in "iuf":
        parity = frame[PARITY].to_numpy(dtype=float)[used]
        young = frame["age_start"].to_numpy()[used].min() < 30
        # A register of birth intervals never had childless women, but a survey did.
        surveyed = surveys_of(frame).any()
        if (young and parity.min() > 0 and surveyed) or born[used][
            parity == parity.max()
        ].sum() >= _ENOUGH:
            return True
    if SINCE_BIRTH in frame and isinstance(frame[SINCE_BIRTH].dtype, pd.CategoricalDtype):
        return not np.isin([0, 1], frame[SINCE_BIRTH].cat.codes.to_numpy()[used]).all()
    return False
