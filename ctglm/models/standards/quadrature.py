"""The mean of n(a) exp(m v(a)) over age intervals, for any m."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from ctglm.core.ages import TOLERANCE, split
from ctglm.core.types import Array

_AT_ONCE = 32_768


@cache
def _unit_rule(nodes: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points[:, None] + 1) / 2, weights[:, None] / 2


def nodes_over(start: Array, end: Array, edges: Array, nodes: int) -> tuple[Array, Array, Array]:
    """Return Gauss-Legendre ages and weights (nodes, pieces), and each interval's first piece."""
    # An exact age is the mean over a vanishing interval, kept inside the edges.
    point = end - start < TOLERANCE
    lower = np.where(point, np.clip(start, edges[0], edges[-1] - TOLERANCE), start)
    pieces = split(lower, np.where(point, lower + TOLERANCE / 2, end), edges)
    first = np.flatnonzero(np.diff(pieces.owner, prepend=-1))
    length = pieces.end - pieces.start
    share = length / np.add.reduceat(length, first)[pieces.owner]
    points, weights = _unit_rule(nodes)
    ages = np.where(point[pieces.owner], start[pieces.owner], pieces.start + points * length)
    return ages, weights * share, first


@dataclass(frozen=True)
class Quadrature:
    """Sums of ``weight * exp(m * v)`` over the nodes of each interval's pieces."""

    weight: Array  # (node, piece)
    v: Array  # (node, piece)
    first: Array  # each interval's first piece
    basis: Array | None = None  # (term, node, piece): the terms of a baseline

    def averaged(self, share: Array) -> "Quadrature":
        """Return one node for each interval, with its means of n and v, given the nodes' shares."""
        means = self._sum(self.weight)[None], self._sum(share * self.v)[None]
        basis = None if self.basis is None else self._sum(share * self.basis)[:, None]
        return Quadrature(*means, np.arange(len(self.first)), basis)

    def corrected(self, coefficients: Array) -> "Quadrature":
        """Return the rule whose weights include the baseline, given its coefficients."""
        if self.basis is None:
            return self
        return replace(self, weight=self.weight * np.exp(np.tensordot(coefficients, self.basis, 1)))

    @property
    def loglinear(self) -> bool:
        """Whether each interval has one node, so that the log rate is linear in m."""
        return self.weight.size == len(self.first)

    def _sizes(self) -> Array:
        return np.diff(self.first, append=self.weight.shape[1])

    def _sum(self, terms: Array) -> Array:
        pieces = terms.sum(axis=-2)
        whole = pieces.shape[-1] == len(self.first)
        return pieces if whole else np.add.reduceat(pieces, self.first, axis=-1)

    def take(self, intervals: Array) -> "Quadrature":
        """Return the rule for these intervals, which may repeat."""
        pieces, first = intervals, np.arange(len(intervals))
        if self.weight.shape[1] > len(self.first):
            sizes = self._sizes()[intervals]
            first = np.cumsum(sizes) - sizes
            pieces = np.arange(sizes.sum()) + np.repeat(self.first[intervals] - first, sizes)
        weight = self.weight.take(pieces, axis=1)
        basis = None if self.basis is None else self.basis.take(pieces, axis=2)
        return Quadrature(weight, self.v.take(pieces, axis=1), first, basis)

    def moments(self, m: Array, intervals: Array) -> tuple[Array, ...]:
        """Return these intervals' means, each at its own m, and two derivatives of the log."""
        if len(m) > _AT_ONCE:
            pieces = range(0, len(m), _AT_ONCE)
            parts = [self.moments(m[i : i + _AT_ONCE], intervals[i : i + _AT_ONCE]) for i in pieces]
            return tuple(map(np.concatenate, zip(*parts, strict=True)))
        rule, terms = self._terms(m, intervals)
        if self.loglinear:
            return terms[0], rule.v[0], np.zeros(len(m))
        mean = rule._sum(terms)
        terms *= rule.v
        slope = rule._sum(terms) / mean
        terms *= rule.v
        return mean, slope, rule._sum(terms) / mean - slope**2

    def means(self, m: Array, intervals: Array) -> Array:
        """Return the means alone, which takes half the work."""
        result = np.empty(len(m))
        for first in range(0, len(m), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            rule, terms = self._terms(m[some], intervals[some])
            result[some] = rule._sum(terms)
        return result

    def _terms(self, m: Array, intervals: Array) -> tuple["Quadrature", Array]:
        """Return the rule of these intervals, and its terms at each one's m, as (node, piece)."""
        rule = replace(self, basis=None).take(intervals)
        terms = rule.v * (np.repeat(m, rule._sizes()) if rule.v.shape[1] > len(m) else m)
        np.exp(terms, out=terms)
        terms *= rule.weight
        return rule, terms

    def joint_moments(
        self, m: Array, intervals: Array
    ) -> tuple[Array, list[Array], dict[tuple[int, int], Array]]:
        """Return the means, with the derivatives in m and in the baseline's coefficients.

        The first derivatives of the log are the means of v and of the terms, with each node's part
        in the rate as its weight. The second derivatives are their covariances, by pair (j <= k).
        """
        rule = self.take(intervals)
        assert rule.basis is not None
        terms = rule.weight * np.exp(rule.v * np.repeat(m, rule._sizes()))
        mean = rule._sum(terms)
        columns = [rule.v, *rule.basis]
        weighted = [terms * column for column in columns]
        slopes = [rule._sum(values) / mean for values in weighted]
        curves = {
            (j, k): rule._sum(weighted[j] * columns[k]) / mean - slopes[j] * slopes[k]
            for j, k in combinations_with_replacement(range(len(columns)), 2)
        }
        return mean, slopes, curves

    def at_each(self, m: ArrayLike) -> Array:
        """Return the means as (*m.shape, interval), working once on each distinct m."""
        distinct, which = np.unique(np.asarray(m), return_inverse=True)
        return np.asarray(self.outer(distinct)[which.reshape(np.shape(m))])

    def outer(self, m: Array) -> Array:
        """Return the means for every m (rows) and interval (columns)."""
        chunks = np.array_split(m, 1 + len(m) * self.v.size // 2_000_000)
        with np.errstate(over="ignore"):
            means = [self._sum(self.weight * np.exp(self.v * c[:, None, None])) for c in chunks]
        return np.concatenate(means)
