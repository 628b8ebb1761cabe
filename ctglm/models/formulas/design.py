"""The design matrices of several linear predictors, and the chain rule through them.

Parameters, gradients and Hessians have a leading axis of problems: one for an ordinary fit, and
one per population when populations are fitted separately.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from ctglm.core.groups import distinct, totals
from ctglm.core.types import Array, Selection

# Second derivatives by pair of predictors (j <= k); a pair that is absent is zero.
SecondDerivatives = Mapping[tuple[int, int], Array]


# Rows worked on at once: few enough to stay in the processor's cache.
_STRETCH = 32_768
# The numbers in a group from which a call of its own costs less than a copy.
_LARGE_GROUP = 10_000


@dataclass(frozen=True)
class DesignBlock:
    """One predictor's columns: categorical ones once per group, and the rest once per row."""

    lookup: Array
    lookup_columns: Array
    dense: Array
    dense_columns: Array

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lookup_columns) + len(self.dense_columns)

    @property
    def columns(self) -> Array:
        """The places of the categorical columns, and then those of the rest."""
        return np.concatenate([self.lookup_columns, self.dense_columns])


def _times(matrix: Array, vector: Array) -> Array:
    """Return ``matrix @ vector``, which numpy works out slowly for a single column."""
    return matrix[:, 0] * vector[0] if len(vector) == 1 else matrix @ vector


class Design:
    """The designs of all predictors, on rows that fall into categorical groups."""

    problems = 1

    def __init__(self, group: Array, blocks: Sequence[DesignBlock]) -> None:
        self.group, self.blocks = group, blocks
        self.n_groups = len(blocks[0].lookup)
        # Rows in the order of their groups are summed many times faster.
        self.ordered = bool((group[1:] >= group[:-1]).all())
        self._starts = np.searchsorted(group, np.arange(self.n_groups)) if self.ordered else None
        self._sizes = np.diff([] if self._starts is None else self._starts, append=len(group))
        ends = np.cumsum([block.width for block in blocks])
        self.slices = [slice(end - b.width, end) for b, end in zip(blocks, ends, strict=True)]
        self.width = int(ends[-1])

    def _part(self, group: Array, groups: Selection, dense: Callable[[Array], Array]) -> "Design":
        # Predictors that share their numeric columns go on sharing them.
        shared = {id(block.dense): block.dense for block in self.blocks}
        taken = {key: dense(columns) for key, columns in shared.items()}
        blocks = [
            replace(b, lookup=b.lookup[groups], dense=taken[id(b.dense)]) for b in self.blocks
        ]
        return Design(group, blocks)

    def take(self, rows: Array) -> "Design":
        """Return some of the rows."""
        group, example = distinct([self.group[rows]], len(rows), sort=True)
        return self._part(group, self.group[rows[example]], lambda x: x.T.take(rows, axis=1).T)

    def _stretch(self, rows: slice) -> "Design":
        group = self.group[rows]
        return self._part(group - group[0], slice(group[0], group[-1] + 1), lambda x: x[rows])

    @cached_property
    def stretches(self) -> list[tuple[slice, "Design"]]:
        """The rows and design of each stretch; none if the rows are few, or not in order."""
        if not self.ordered or len(self.group) <= _STRETCH:
            return []
        spans = (slice(i, i + _STRETCH) for i in range(0, len(self.group), _STRETCH))
        return [(span, self._stretch(span)) for span in spans]

    def of_groups(self) -> "Design | None":
        """Return one row for each group, if a group's rows all have the same predictors."""
        if any(len(block.dense_columns) for block in self.blocks):
            return None
        design = self._part(np.arange(self.n_groups), slice(None), lambda x: x[: self.n_groups])
        # The groups' likelihood comes whole, and cannot be cut into stretches.
        design.ordered = False
        return design

    def matrices(self, rows: Selection = slice(None)) -> list[Array]:
        """Return each predictor's design in full."""
        group, full = self.group[rows], []
        for block in self.blocks:
            matrix = np.empty((len(group), block.width))
            matrix[:, block.lookup_columns] = block.lookup[group]
            matrix[:, block.dense_columns] = block.dense[rows]
            full.append(matrix)
        return full

    def jacobians(self) -> list[sparse.csr_array]:
        """Return each predictor's derivatives in all the parameters, row by row."""
        result = []
        for block, where in zip(self.blocks, self.slices, strict=True):
            lookup = sparse.csr_array(block.lookup)[self.group]
            side_by_side = sparse.hstack([lookup, sparse.csr_array(block.dense)], format="csr")
            columns = where.start + block.columns
            parts = side_by_side.data, columns[side_by_side.indices], side_by_side.indptr
            result.append(sparse.csr_array(parts, shape=(len(self.group), self.width)))
        return result

    def predictors(self, params: Array) -> list[Array]:
        """Return each linear predictor in each row."""
        result = []
        for block, where in zip(self.blocks, self.slices, strict=True):
            beta = params[0, where]
            eta = block.lookup @ beta[block.lookup_columns]
            eta = eta.take(self.group) if self._starts is None else eta.repeat(self._sizes)
            if len(block.dense_columns):
                eta += _times(block.dense, beta[block.dense_columns])
            result.append(eta)
        return result

    def scales(self) -> Array:
        """Return the largest size of each column."""
        scale = np.empty(self.width)
        for block, where in zip(self.blocks, self.slices, strict=True):
            scale[where][block.lookup_columns] = np.abs(block.lookup).max(axis=0)
            scale[where][block.dense_columns] = np.maximum(
                block.dense.max(axis=0), -block.dense.min(axis=0)
            )
        return scale

    def reach(self, step: Array) -> Array:
        """Return the most that a step in the parameters moves any predictor."""
        if not step.any():
            return np.zeros(1)
        return np.array([max(max(eta.max(), -eta.min()) for eta in self.predictors(step))])

    def total(self, values: Array) -> Array:
        """Sum a value over the rows of each problem."""
        return values.sum(keepdims=True)

    def gradient(self, first: Sequence[Array]) -> Array:
        """Chain derivatives in the predictors to the parameters."""
        result = np.empty(self.width)
        for block, where, slope in zip(self.blocks, self.slices, first, strict=True):
            result[where][block.lookup_columns] = self._by_group(slope) @ block.lookup
            result[where][block.dense_columns] = slope @ block.dense
        return result[None]

    def hessian(self, second: SecondDerivatives) -> Array:
        """Chain second derivatives in the predictors to the parameters."""
        if self.stretches:
            pieces = (
                design.hessian({k: x[span] for k, x in second.items()})
                for span, design in self.stretches
            )
            return reduce(np.add, pieces)
        result = np.zeros((self.problems, self.width, self.width))
        for (j, k), weight in second.items():
            product = self._cross(j, k, weight)
            result[:, self.slices[j], self.slices[k]] = product
            result[:, self.slices[k], self.slices[j]] = product.transpose(0, 2, 1)
        return result

    def unit_totals(self, first: Sequence[Array], row: Array, unit: Array, units: int) -> Array:
        """Sum the scores of observations, each at one ``row`` of the design, by their unit."""
        result = np.empty((units, self.width))
        group = self.group[row]
        for block, where, slope in zip(self.blocks, self.slices, first, strict=True):
            by_group = sparse.coo_array((slope, (unit, group)), shape=(units, self.n_groups))
            result[:, where][:, block.lookup_columns] = by_group @ block.lookup
            dense = block.dense[row] * slope[:, None]
            result[:, where][:, block.dense_columns] = totals(unit, dense, units)
        return result

    def _by_group(self, values: Array) -> Array:
        if self._starts is None:
            return totals(self.group, values, self.n_groups)
        return np.add.reduceat(values, self._starts, axis=0)

    def _weighted_sums(self, columns: Array, weight: Array) -> Array:
        """Return `_by_group` of the columns times a weight; large groups need no such product."""
        if self._starts is None or columns.size < _LARGE_GROUP * self.n_groups:
            return self._by_group(columns * weight[:, None])
        spans = map(slice, self._starts, self._starts + self._sizes)
        return np.array([weight[span] @ columns[span] for span in spans])

    def _cross(self, j: int, k: int, weight: Array) -> Array:
        a, b = self.blocks[j], self.blocks[k]
        # The categorical columns come first here, and are put in their places at the end.
        result, p, q = np.empty((a.width, b.width)), len(a.lookup_columns), len(b.lookup_columns)
        result[:p, :q] = (a.lookup.T * self._by_group(weight)) @ b.lookup
        if len(b.dense_columns):
            weighted = b.dense * weight[:, None]
            sums = self._by_group(weighted)
            result[:p, q:], result[p:, q:] = a.lookup.T @ sums, a.dense.T @ weighted
        if len(a.dense_columns):
            sums = sums if a.dense is b.dense else self._weighted_sums(a.dense, weight)
            result[p:, :q] = sums.T @ b.lookup
        return result.take(self._places[j], axis=0).take(self._places[k], axis=1)[None]

    @cached_property
    def _places(self) -> list[Array]:
        return [np.argsort(block.columns) for block in self.blocks]


class SeparateDesign(Design):
    """The same columns, with their own parameters in each of several problems."""

    def __init__(self, design: Design, problem: Array, problems: int) -> None:
        super().__init__(design.group, design.blocks)
        self.problem, self.problems = problem, problems
        # A stretch of its rows would lose the problems.
        self.ordered, self._full = False, design.matrices()

    def predictors(self, params: Array) -> list[Array]:
        """Return each linear predictor in each row."""
        pairs = zip(self._full, self.slices, strict=True)
        return [np.einsum("ij,ij->i", x, params[:, where][self.problem]) for x, where in pairs]

    def reach(self, step: Array) -> Array:
        """Return the most that a step moves any predictor, in each problem."""
        result = np.zeros(self.problems)
        np.maximum.at(result, self.problem, np.abs(self.predictors(step)).max(axis=0))
        return result

    def of_groups(self) -> None:
        """Return nothing, because a group's rows may lie in several problems."""

    def total(self, values: Array) -> Array:
        """Sum a value over the rows of each problem."""
        return totals(self.problem, values, self.problems)

    def gradient(self, first: Sequence[Array]) -> Array:
        """Chain derivatives in the predictors to each problem's parameters."""
        return self.total(
            np.hstack([x * d[:, None] for x, d in zip(self._full, first, strict=True)])
        )

    def _cross(self, j: int, k: int, weight: Array) -> Array:
        a, b = self._full[j], self._full[k]
        result = np.empty((self.problems, a.shape[1], b.shape[1]))
        for i in range(a.shape[1]):
            result[:, i] = self.total(b * (a[:, i] * weight)[:, None])
        return result
