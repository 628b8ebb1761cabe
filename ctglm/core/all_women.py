"""All-women exposure from an ever-married sample, and which factor suits which rows.

A factor is right for a set of rows only if that set holds whole cells of the classification that
the factor was made for. So each row carries, for each factor, its cell and that cell's size, and
a filter or a grouping is judged by what it leaves of the cells, whatever its columns are called.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.checks import listing, match_column, numbers
from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.provenance import Kind, Provenance, kinds_of, provenance_codes
from ctglm.core.types import Array, Values

FACTOR = "awfact"
_CELLS = "ctglm_cell"
# A cell's label is its number times this, plus its size.
_LARGEST_CELL = 1_000_000
# Losing fewer rows than this, to a few missing answers, leaves a factor as good as it was.
_NEARLY_WHOLE = 0.98


def subgroups(columns: pd.Index) -> list[str]:
    """Return the columns that have a factor of their own."""
    names = map(str, columns)
    return [name[len(FACTOR) + 1 :] for name in names if name.lower().startswith(f"{FACTOR}_")]


def _suffixed(name: str, subgroup: str) -> str:
    return f"{name}_{subgroup}" if subgroup else name


def cell_labels(
    frame: pd.DataFrame, times: list[Array], present: dict[str, Array]
) -> dict[str, Array]:
    """Return the columns of cells, given the share of each row's subgroup that is in the frame."""
    labels = {}
    for subgroup, share in present.items():
        keys = [*times, frame[subgroup].values] if subgroup else times
        cell = distinct(keys, len(frame))[0]
        size = np.minimum(np.rint(np.bincount(cell)[cell] / share), _LARGEST_CELL - 1)
        labels[_suffixed(_CELLS, subgroup)] = cell * _LARGEST_CELL + size.astype(np.int64)
    return labels


def is_scaled(frame: pd.DataFrame, provenance: Provenance) -> bool:
    """Tell whether exposure has been multiplied by an all-women factor."""
    if provenance.recorded:
        return provenance.ever_married and not provenance.marital
    # Episodes that have lost their provenance code still show the factor in their exposure.
    names = [match_column(frame.columns, n) for n in (FACTOR, "exposure", "age_start", "age_end")]
    if None in names or any(frame[name].dtype.kind not in "iuf" for name in names):
        return False
    factor, exposure, start, end = (numbers(frame[name]) for name in names)
    return bool((factor > 1).any() and np.allclose(exposure, (end - start) * factor, rtol=1e-3))


@dataclass(frozen=True)
class Scaling:
    """What to multiply some rows' exposure by, for the years lived and for all women's years."""

    lived: Array | float = 1.0
    all_women: Array | float = 1.0
    subgroup: str = ""
    warnings: tuple[Message, ...] = ()


def scaling(frame: pd.DataFrame, rows: Array, groups: Array, by: list[str]) -> Scaling:
    """Choose the factor for some rows of scaled episodes, which are to be split into groups."""

    def values(name: str, subgroup: str = "") -> Array | None:
        column = match_column(frame.columns, _suffixed(name, subgroup))
        return None if column is None else numbers(frame[column])[rows]

    factor = values(FACTOR)
    lived = 1.0 if factor is None else 1 / np.nan_to_num(factor, nan=1)
    factors = subgroups(frame.columns) if factor is not None else []
    codes = np.broadcast_to(provenance_codes(frame, rows=rows), len(rows))
    if values(_CELLS) is None or not codes.all():
        # Nothing shows a filter, but a column that is constant in each group shows its factor.
        fits = [
            n for n in factors if n in frame and _constant_within(groups, frame[n].values[rows])
        ]
        better = values(FACTOR, fits[0]) if fits else None
        return Scaling(
            lived,
            1.0 if better is None else lived * better,
            fits[0] if fits else "",
            (Message("all_women.lost"),),
        )
    # In pooled surveys, the rows of an all-women round need no factor, and so suit any.
    scaled = (kinds_of(codes) & Kind.EVER_MARRIED) > 0

    def wholeness(name: str, keys: list[Array]) -> float:
        cells, its_factor = values(_CELLS, name), values(FACTOR, name)
        if cells is None or (its_factor is not None and np.isnan(its_factor[scaled]).any()):
            return 0.0
        return _wholeness(cells[scaled], [key[scaled] for key in keys])

    whole = {name: wholeness(name, [codes, groups]) for name in ["", *factors]}
    # A file that held one subgroup before it was read has whole cells of every kind.
    alone = [
        n for n in factors if n in frame and frame[n].iloc[rows].nunique() == 1 and whole[n] == 1
    ]
    best = alone[0] if alone else max(whole, key=lambda name: whole[name])
    if whole[best] < _NEARLY_WHOLE:
        split = wholeness("", [codes]) >= _NEARLY_WHOLE
        which = Message("all_women.crossing", columns=by) if split else Message("all_women.subset")
        if not split and by and not (broader := scaling(frame, rows, 0 * groups, [])).warnings:
            # The subset's own factor keeps its groups consistent with its total.
            which = Message("all_women.crossing", columns=by)
            warning = Message("all_women.factor_of_subset", groups=which, name=broader.subgroup)
            return replace(broader, warnings=(warning,))
        columns = listing(factors) or Message("all_women.none")
        return Scaling(
            lived, warnings=(Message("all_women.no_factor", groups=which, columns=columns),)
        )
    better = values(FACTOR, best)
    if not best or better is None:
        return Scaling(lived)
    return Scaling(lived, np.where(np.isnan(better), 1, lived * better), best)


def _constant_within(groups: Array, values: Values) -> bool:
    return len(distinct([groups, values], len(groups))[1]) == len(np.unique(groups))


def _wholeness(labels: Array, keys: list[Array]) -> float:
    """Return the share of their cells that the groups of rows hold, on average."""
    if np.isnan(labels).all():
        return 0.0
    cells = np.nan_to_num(labels).astype(np.int64)
    part, example = distinct([*keys, cells], len(cells))
    held, size = np.bincount(part), cells[example] % _LARGEST_CELL
    return float(np.minimum(held, size).sum() / size.sum())
