"""Running the same per-partition code on a pandas frame, or on each part of a Dask one."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ctglm.census.linking import Layout, People, combine, link
from ctglm.core.checks import optional, refuse
from ctglm.core.groups import distinct
from ctglm.core.types import Array

if TYPE_CHECKING:
    import dask.dataframe
    import distributed
    from dask.delayed import Delayed

Frame: TypeAlias = "pd.DataFrame | dask.dataframe.DataFrame"
Household = tuple[float | str, ...]
Summarise = Callable[[People], pd.DataFrame]

_FAN_IN = 8
_QUIET_SECONDS = 3


class InMemory:
    """A roster that is linked once and kept."""

    def __init__(self, frame: pd.DataFrame, layout: Layout) -> None:
        self._people = link(frame, layout)

    def total(self, summarise: Summarise) -> pd.DataFrame:
        """Return a table of sums over everyone."""
        return summarise(self._people)


class Partitioned:
    """A Dask roster, which is read and linked again, part by part, for each table."""

    def __init__(self, frame: "dask.dataframe.DataFrame", layout: Layout, progress: bool) -> None:
        self._dask = optional("dask", "dask", "A partitioned roster")
        self._layout, self._progress = layout, progress
        frame, delayed, keys = frame[layout.columns], self._dask.delayed, layout.household
        parts = frame.to_delayed()
        ends = [found for found in self._compute([delayed(_ends)(p, keys) for p in parts]) if found]
        ranges = sorted(found[:2] for found in ends)
        self.shuffled = any(a[1] > b[0] for a, b in zip(ranges, ranges[1:], strict=False))
        if self.shuffled:
            self._parts = frame.shuffle(on=keys).to_delayed()
        else:
            # In a sorted file only a part's first and last households can be cut in two.
            edges = pd.concat([found[2] for found in ends]) if ends else frame._meta
            self._parts = [*(delayed(_inside)(p, keys) for p in parts), delayed(edges)]

    def total(self, summarise: Summarise) -> pd.DataFrame:
        """Return a table of sums over everyone."""
        delayed = self._dask.delayed
        tables = [delayed(_summarise)(part, self._layout, summarise) for part in self._parts]
        while len(tables) > 1:
            tables = [
                delayed(combine)(tables[i : i + _FAN_IN]) for i in range(0, len(tables), _FAN_IN)
            ]
        return self._compute(tables)[0]

    def _compute(self, tasks: "list[Delayed]") -> list[Any]:
        if client := _client():
            futures = client.compute(tasks)
            if self._progress and len(self._dask.delayed(tasks).dask) > 100:
                sys.modules["distributed"].progress(futures, notebook=False, out=sys.stderr)
            return list(client.gather(futures))
        bar = optional("dask.diagnostics", "dask", "A partitioned roster").ProgressBar
        with bar(minimum=_QUIET_SECONDS, out=sys.stderr) if self._progress else nullcontext():
            return list(self._dask.compute(*tasks))


def _client() -> "distributed.Client | None":
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def _summarise(frame: pd.DataFrame, layout: Layout, summarise: Summarise) -> pd.DataFrame:
    return summarise(link(frame, layout))


def _at_ends(frame: pd.DataFrame, keys: list[str]) -> tuple[Household, Household, Array]:
    """Return the lowest and highest household in a part, and the rows of the two."""
    for name in keys:
        refuse(frame[name].isna(), f"Column {name!r} is missing", "Fill it in or remove the rows.")
    # Categories may be ordered differently in each part, so compare the values themselves.
    codes, example = distinct([np.asarray(frame[name]) for name in keys], len(frame), sort=True)
    low, high = (tuple(frame[name].iloc[row] for name in keys) for row in example[[0, -1]])
    return low, high, (codes == 0) | (codes == len(example) - 1)


def _ends(frame: pd.DataFrame, keys: list[str]) -> tuple[Household, Household, pd.DataFrame] | None:
    if not len(frame):
        return None
    low, high, rows = _at_ends(frame, keys)
    return low, high, frame[rows]


def _inside(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return frame[~_at_ends(frame, keys)[2]] if len(frame) else frame
