"""Bringing the rows of each unit, a PSU or a household, into one part."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.core.checks import refuse
from ctglm.core.groups import as_key, distinct
from ctglm.core.types import Array

Unit = tuple[float | str, ...]
# A part, the unit that it gives up to an earlier one, and the later parts that end its last unit.
Step = tuple[int, Unit | None, list[tuple[int, Unit]]]


class Ends(NamedTuple):
    """A part's size, and its lowest and highest unit under each choice of keys."""

    people: int
    ranges: list[tuple[Unit, Unit]]


def ends(frame: pd.DataFrame, choices: list[list[str]]) -> Ends:
    """Return the ends of one part."""
    for name in choices[-1]:
        refuse(frame[name].isna(), f"Column {name!r} is missing", "Fill it in or remove the rows.")
    ranges = []
    for keys in choices if len(frame) else []:
        # Categories may be ordered differently in each part, so compare the values themselves.
        values = [np.asarray(as_key(frame[name])) for name in keys]
        example = distinct(values, len(frame), sort=True)[1]
        low, high = (tuple(x[row] for x in values) for row in example[[0, -1]])
        ranges.append((low, high))
    return Ends(len(frame), ranges)


def in_place(ranges: list[tuple[Unit, Unit]]) -> list[Step]:
    """Return how to join the units that sorted parts cut in two; nothing if they are not sorted."""
    steps, reached = list[Step](), None
    for i in sorted(range(len(ranges)), key=ranges.__getitem__):
        low, high = ranges[i]
        if reached is not None and low < reached:
            return []
        if low == reached:
            steps[-1][2].append((i, low))
        if high != reached:
            steps.append((i, low if low == reached else None, []))
        reached = high
    return steps


def _is_unit(frame: pd.DataFrame, keys: list[str], unit: Unit) -> Array:
    return np.all([as_key(frame[k]) == value for k, value in zip(keys, unit, strict=True)], axis=0)


def rows_of(frame: pd.DataFrame, keys: list[str], unit: Unit) -> pd.DataFrame:
    """Return one unit's rows."""
    return frame[_is_unit(frame, keys, unit)]


def joined(
    frame: pd.DataFrame, keys: list[str], without: Unit | None, tails: list[pd.DataFrame]
) -> pd.DataFrame:
    """Return a part without one unit, and with the rest of another."""
    kept = frame if without is None else frame[~_is_unit(frame, keys, without)]
    return pd.concat([kept, *tails], ignore_index=True) if tails else kept


def deal(frame: pd.DataFrame, keys: list[str], size: int, path: Path) -> None:
    """Write a part as ``size`` batches, with each unit in the batch that its hash gives."""
    import pyarrow as pa

    # One part may hold as floats, or as categories, what another holds as integers.
    values = {name: np.asarray(as_key(frame[name])) for name in keys}
    values = {k: x.astype(float) if x.dtype.kind in "iub" else x for k, x in values.items()}
    hashes = pd.util.hash_pandas_object(pd.DataFrame(values), index=False).to_numpy()
    batch = (hashes % np.uint64(size)).astype(np.min_scalar_type(size))
    order = np.argsort(batch, kind="stable")
    rows = (
        pa.Table.from_pandas(frame.take(order), preserve_index=False)
        .combine_chunks()
        .to_batches()[0]
    )
    starts = np.searchsorted(batch[order], np.arange(size + 1))
    with pa.ipc.new_file(str(path), rows.schema) as file:
        for start, end in zip(starts[:-1], starts[1:], strict=True):
            file.write_batch(rows.slice(start, end - start))


def gather(folder: Path, parts: int, batch: int, path: Path) -> None:
    """Write one batch of every part that was dealt, as a part of its own."""
    import pyarrow as pa

    pieces = []
    for i in range(parts):
        with pa.OSFile(str(folder / f"dealt-{i}.arrow")) as file:
            pieces.append(pa.Table.from_batches([pa.ipc.open_file(file).get_batch(batch)]))
    table = (
        pa.concat_tables(pieces, promote_options="permissive").unify_dictionaries().combine_chunks()
    )
    with pa.ipc.new_file(str(path), table.schema) as file:
        file.write_table(table)


def read(path: Path) -> pd.DataFrame:
    """Return a part that was gathered."""
    import pyarrow as pa

    with pa.OSFile(str(path)) as file:
        return pa.ipc.open_file(file).read_pandas()
