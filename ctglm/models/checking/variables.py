"""The groups of rows within which a fit is checked: the levels of each covariate in turn."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.groups import drop_unused, encode
from ctglm.core.messages import Message
from ctglm.core.types import Array, Selection, Values
from ctglm.models.engine.cells import Cells
from ctglm.models.formulas.factors import Factor, level_codes

ALL = "all"
# A number with more values than this is cut at its quartiles.
FEW_VALUES = 10
_QUARTILES = 0.25, 0.5, 0.75
# The quartiles of more rows than this come from a regular sample of them.
_ROWS_LOOKED_AT = 50_000


@dataclass(frozen=True)
class Variable:
    """A covariate's levels, and the level of each cell."""

    name: str
    labels: list[Hashable]
    codes: Array
    factor: Factor | None = None  # that reads it, if it is in the formula
    edges: Array | None = None  # between the levels, if it was cut
    skipped: Array | None = None  # the levels that have no fit, and so are not warned of

    @classmethod
    def whole_sample(cls, cells: Cells) -> "Variable":
        """Return the one level that holds every row."""
        return cls(ALL, [ALL], np.zeros(len(cells), dtype=np.int8))

    @classmethod
    def of(cls, name: str, values: Values, example: Selection, factor: Factor | None) -> "Variable":
        """Find a column's levels, given a row as an ``example`` of each cell."""
        of_cells = values[example]
        if values.dtype.kind in "iuf":
            some = np.asarray(values[:: 1 + len(values) // _ROWS_LOOKED_AT], dtype=float)
            numbers, seen = np.asarray(of_cells, dtype=float), np.unique(some)
            if len(seen) > FEW_VALUES:
                return cls._by_quartile(name, numbers, some, factor)
            # The sample usually shows every value, and comparing is much faster than hashing.
            codes = _edges_below(numbers, seen[:-1])
            if values.dtype == float and np.array_equal(seen.take(codes), numbers):
                return cls(name, seen.tolist(), codes, factor)
        codes, levels = drop_unused(*encode(of_cells))
        if (codes < 0).any():
            # A term such as x.isna() gives the rows that lack a value a place in the fit.
            labels = [*levels, Message("check.missing")]
            return cls(name, labels, np.where(codes < 0, len(levels), codes), factor)
        return cls(name, levels.tolist(), codes, factor)

    @classmethod
    def _by_quartile(
        cls, name: str, values: Array, some: Array, factor: Factor | None
    ) -> "Variable":
        quartiles = np.nanquantile(some, _QUARTILES, method="inverted_cdf")
        above = some[some > quartiles[0]]
        if quartiles[0] == quartiles[1] and len(above):
            # Many share one value, such as no years of school, so the rest are cut in three.
            quartiles[1:] = np.quantile(above, (1 / 3, 2 / 3), method="inverted_cdf")
        # The edges are rounded, so that a label says exactly which rows it has.
        digits = max(2 - int(np.floor(np.log10(np.nanstd(some)))), 0)
        edges = np.unique(quartiles.round(digits))
        codes = _edges_below(values, edges)
        pairs = zip(edges[:-1], edges[1:], strict=True)
        labels = [
            Message("check.up_to", high=edges[0]),
            *(Message("check.between", low=low, high=high) for low, high in pairs),
            Message("check.over", low=edges[-1]),
        ]
        if (missing := np.isnan(values)).any():
            codes[missing] = len(labels)
            labels.append(Message("check.missing"))
        codes, levels = drop_unused(codes, pd.Index(labels, dtype=object))
        return cls(name, list(levels), codes, factor, edges)

    @property
    def size(self) -> int:
        """The number of levels."""
        return len(self.labels)

    @property
    def is_whole_sample(self) -> bool:
        """Whether this is the whole sample, and not a covariate that is named "all"."""
        return self.labels == [ALL]

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it is made from."""
        if self.factor is None or self.name in self.factor.columns:
            return [self.name]
        return self.factor.columns


def _edges_below(values: Array, edges: Array) -> Array:
    """Count, for each value, how many of a few edges it exceeds."""
    codes = np.zeros(len(values), dtype=np.int8)
    for edge in edges:
        codes += values > edge
    return codes


def variables_of(cells: Cells) -> list[Variable]:
    """Return the whole sample, and then each covariate that the user's formula reads."""
    factors = [x for x in cells.covariates.formula.factors.values() if not x.baseline]
    found: dict[str, Variable] = {}
    # A column that is fitted as it is, or as a category, says more than a function of it.
    for factor in sorted(factors, key=lambda x: (x.label is None, x.levels is None)):
        for variable in _variables(factor, cells, found):
            found[variable.name] = variable
    order = [name for factor in factors for name in (factor.code, *factor.columns)]
    covariates = [found[name] for name in dict.fromkeys(order) if name in found]
    return [Variable.whole_sample(cells), *(x for x in covariates if x.size > 1)]


def _variables(factor: Factor, cells: Cells, known: dict[str, Variable]) -> Iterator[Variable]:
    covariates = cells.covariates
    values = covariates.values[factor.code]
    if factor.label in known:
        return
    if factor.levels is not None:
        codes = level_codes(values).take(cells.example)
        yield Variable(factor.label or factor.code, list(factor.levels), codes, factor)
    elif factor.label is not None:
        yield Variable.of(factor.label, values[:, 0], cells.example, factor)
    else:
        columns = {k: covariates.columns[k].values for k in factor.columns if k not in known}
        whole = {k: x for k, x in columns.items() if _same_within(x, cells)}
        yield from (Variable.of(k, x, cells.example, factor) for k, x in whole.items())
        # A term such as minimum(years, 9) puts several values of its column in one cell.
        if len(whole) < len(columns) and values.shape[1] == 1:
            yield Variable.of(factor.code, values[:, 0], cells.example, factor)


def _same_within(values: Values, cells: Cells) -> bool:
    if len(cells) == len(values):
        return True
    codes = encode(values, sort=False)[0]
    return np.array_equal(codes, codes[cells.example][cells.of_row])
