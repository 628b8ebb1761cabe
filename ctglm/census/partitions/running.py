"""Running the same code on a pandas frame, or on each part of a Dask one."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ctglm.census.linking import People, RosterColumns, link
from ctglm.census.partitions import damage, regrouping, scratch
from ctglm.core.checks import optional
from ctglm.core.types import Array

if TYPE_CHECKING:
    import dask.dataframe
    import distributed
    from dask.delayed import Delayed

Frame: TypeAlias = "pd.DataFrame | dask.dataframe.DataFrame"
T = TypeVar("T")

_FAN_IN = 4
_QUIET_SECONDS, _QUIET_TASKS = 3, 100
_PEOPLE_IN_A_PART, _FEW_PARTS = 1_000_000, 8


class InMemory:
    """A roster that is linked once and kept."""

    shuffled = False

    def __init__(self, frame: pd.DataFrame, layout: RosterColumns) -> None:
        self._people = link(frame, layout)

    def total(self, summarise: Callable[[People], T], add: Callable[[list[T]], T]) -> T:
        """Return a summary of everyone."""
        return summarise(self._people)


class Partitioned:
    """A Dask roster in parts of whole PSUs, or else households, which each pass links again."""

    def __init__(
        self, frame: "dask.dataframe.DataFrame", layout: RosterColumns, progress: bool
    ) -> None:
        self._dask = optional("dask", "dask", "A partitioned roster")
        self._layout, self._progress, self._frame = layout, progress, frame
        self._sums: Array | None = None
        self._place = self._dask.config.get("temporary-directory", None)
        scratch.remove_abandoned(self._place)
        choices, delayed = layout.units, self._dask.delayed
        parts = frame[layout.columns].to_delayed()
        ends = self._compute([delayed(regrouping.ends)(part, choices) for part in parts])
        filled = [(part, extent) for part, extent in zip(parts, ends, strict=True) if extent.people]
        for k, names in enumerate(choices):
            if plan := regrouping.in_place([extent.ranges[k] for _, extent in filled]):
                self.shuffled = False
                self._parts = [self._joined(filled, names, *step) for step in plan]
                return
        people = sum(extent.people for extent in ends)
        self.shuffled = people > 0
        size = max(people // _PEOPLE_IN_A_PART, min(len(filled), _FEW_PARTS))
        self._parts = (
            self._shuffle([part for part, _ in filled], choices[-1], size) if people else parts[:1]
        )

    def _joined(
        self,
        parts: "list[tuple[Delayed, regrouping.Ends]]",
        keys: list[str],
        index: int,
        without: regrouping.Unit | None,
        tails: list[tuple[int, regrouping.Unit]],
    ) -> "Delayed":
        delayed = self._dask.delayed
        pieces = [delayed(regrouping.rows_of)(parts[i][0], keys, unit) for i, unit in tails]
        return delayed(regrouping.joined)(parts[index][0], keys, without, pieces)

    def _shuffle(self, parts: "list[Delayed]", keys: list[str], size: int) -> "list[Delayed]":
        """Write the parts again, once, into a folder that goes when the roster does."""
        folder, remove = scratch.make(self._place, self)

        def task(function: Callable[..., object], *arguments: object) -> "Delayed":
            return self._dask.delayed(scratch.within)(folder, function, *arguments)

        dealt, whole = (
            [folder / f"{name}-{i}.arrow" for i in range(n)]
            for name, n in (("dealt", len(parts)), ("whole", size))
        )
        try:
            self._compute(
                [
                    task(regrouping.deal, part, keys, size, path)
                    for part, path in zip(parts, dealt, strict=True)
                ]
            )
            self._compute(
                [
                    task(regrouping.gather, folder, len(dealt), i, path)
                    for i, path in enumerate(whole)
                ]
            )
        except BaseException:
            remove()
            raise
        for path in dealt:
            path.unlink()
        return [task(regrouping.read, path) for path in whole]

    def total(self, summarise: Callable[[People], T], add: Callable[[list[T]], T]) -> T:
        """Return a summary of everyone, given how to ``add`` those of some parts."""
        # As a task of its own, a large argument is sent to each worker once.
        delayed = self._dask.delayed
        job = delayed(summarise, traverse=False, pure=False)
        if client := _client():
            job = client.scatter([summarise], hash=False, broadcast=True)[0]
        tasks = [delayed(_summarise)(part, self._layout, job) for part in self._parts]
        while len(tasks) > 1:
            tasks = [
                delayed(_add)(add, tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)
            ]
        result: T
        result, sums = self._compute(tasks)[0]
        self._sums = sums if self._sums is None else self._sums
        if not np.allclose(sums, self._sums, rtol=1e-9):
            raise ValueError("The roster's files have changed since it was made. Make it again.")
        return result

    def _compute(self, tasks: "list[Delayed]") -> list[Any]:
        with damage.named(damage.paths_of(self._frame)):
            if client := _client():
                futures = client.compute(tasks)
                if self._progress and len(self._dask.delayed(tasks).dask) > _QUIET_TASKS:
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


def _summarise(
    frame: pd.DataFrame, layout: RosterColumns, summarise: Callable[[People], T]
) -> tuple[T, Array]:
    """Return a part's summary, and sums that show whether a later pass reads the same people."""
    people = link(frame, layout)
    sums = [
        len(frame),
        people.weight.sum(),
        people.age.sum(),
        people.link.sum(),
        people.female.sum(),
    ]
    return summarise(people), np.array(sums)


def _add(add: Callable[[list[T]], T], results: list[tuple[T, Array]]) -> tuple[T, Array]:
    return add([summary for summary, _ in results]), np.sum([sums for _, sums in results], axis=0)
