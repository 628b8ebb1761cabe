"""The way back from marital episodes to all the women of their survey.

Marital rows lack the single women, and the births before a union. A result that claims to describe
all women needs both for its check.
"""

from collections.abc import Callable
from typing import Self

import pandas as pd

_SOURCE = "source"
# Takes the arguments ``ages`` and ``marital`` of `lexis`, and gives episodes of the same years.
Rebuild = Callable[..., pd.DataFrame]


class HistoriesLink(str):
    """A name for some histories in a frame's ``attrs``, which also knows how to use them again.

    It is text, so that any file can store it. Only the text is stored, and never the histories.
    """

    rebuild: Rebuild

    def __deepcopy__(self, memo: object) -> Self:
        # pandas copies a frame's attrs at nearly every step.
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def with_source(episodes: pd.DataFrame, rebuild: Rebuild) -> pd.DataFrame:
    """Record in new marital episodes how to build others from their histories."""
    # pandas keeps the attrs of joined frames if they are equal, so two surveys need two names.
    total = episodes["age_start"].to_numpy().sum()
    source = HistoriesLink(f"{len(episodes)} episodes, whose ages add up to {total:.2f}")
    source.rebuild = rebuild
    episodes.attrs[_SOURCE] = source
    return episodes


def source_of(frame: pd.DataFrame | None) -> Rebuild | None:
    """Return the way to a frame's histories, unless a merge or a file has lost it."""
    source = None if frame is None else frame.attrs.get(_SOURCE)
    return source.rebuild if isinstance(source, HistoriesLink) else None
