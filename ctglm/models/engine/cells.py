"""Rows that a likelihood cannot tell apart, merged into cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctglm.core.groups import combined, distinct
from ctglm.core.types import Array, Selection
from ctglm.models.formulas.formula import Covariates

_LOOKED_AT = 20_000
# Merging neighbours is enough if a full search would leave this share of the cells.
_NEARLY_ALL = 0.8


def _opens_a_run(keys: list[Array], n: int) -> Array:
    opens = np.append(True, np.zeros(n - 1, dtype=bool))
    for key in keys:
        opens[1:] |= key[1:n] != key[: n - 1]
    return opens


def _alike(keys: list[Array], n: int) -> tuple[Array, Array]:
    """Return `distinct`, but merge only neighbours where a covariate tells nearly all apart."""
    if n > 2 * _LOOKED_AT:
        # Rows from all over, as well as neighbours, so that sorted groups do not mislead.
        some = (
            np.linspace(0, n - 100, _LOOKED_AT // 100, dtype=int)[:, None] + np.arange(100)
        ).ravel()
        seen = [key[some] for key in keys]
        numbers = [key for key in seen if key.dtype.kind == "f"]
        runs = _opens_a_run(numbers, _LOOKED_AT).sum()
        if runs > _LOOKED_AT / 20 and len(distinct(numbers, _LOOKED_AT)[1]) > _NEARLY_ALL * runs:
            opens = _opens_a_run(keys, n)
            if opens.all():
                return (every := np.arange(n)), every
            return np.cumsum(opens) - 1, np.flatnonzero(opens)
    return distinct(keys, n)


@dataclass(frozen=True)
class Cells:
    """The cell of each row, and one row as an example of each cell."""

    of_row: Array
    example: Array
    covariates: Covariates
    # Each row's group in whatever else moves its predictors, such as a population fitted apart.
    groups: Sequence[Array] = ()

    @classmethod
    def merge(cls, covariates: Covariates, keys: list[Array], groups: Sequence[Array]) -> "Cells":
        """Merge rows with the same covariates, keys and groups."""
        of_row, example = _alike([*covariates.keys(), *keys, *groups], covariates.n)
        # Cells with the same categorical levels are put together, which makes sums fast.
        levels = combined(covariates.group_keys(example).values(), len(example), sort=True)[0]
        if (levels[1:] < levels[:-1]).any():
            order = np.argsort(levels.astype(np.min_scalar_type(levels.max())), kind="stable")
            place = np.empty_like(order)
            place[order] = np.arange(len(order))
            of_row, example = place.take(of_row), example.take(order)
        return cls(of_row, example, covariates, groups)

    def __len__(self) -> int:
        return len(self.example)

    def total(self, values: Array | None) -> Array:
        """Sum a value over each cell's rows; None counts them."""
        if len(self) == len(self.of_row):
            return (
                np.ones(len(self))
                if values is None
                else values.take(self.example).astype(float, copy=False)
            )
        return np.bincount(self.of_row, values, len(self)).astype(float, copy=False)

    def keys_of(self, part: int, cells: Selection = slice(None)) -> list[Array]:
        """Return arrays that are all equal in cells that have one value of a part's predictor."""
        codes, rows = self.covariates.formula.parts[part].codes, self.example[cells]
        return self.covariates.keys(codes, rows) + [group[rows] for group in self.groups]

    def levels(self) -> dict[str, Array]:
        """Return, by name, the cells at each level of a categorical or 0-1 factor."""
        return self.covariates.levels(self.example)

    def levels_where(self, condition: Array) -> list[str]:
        """Name the levels in all of whose cells a condition holds."""
        return [name for name, cells in self.levels().items() if condition[cells].all()]
