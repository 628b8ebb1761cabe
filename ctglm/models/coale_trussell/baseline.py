"""A smooth curve of age, shared by all women, with which the data correct the standard.

The log rate is ``log M + log n(a) + m v(a) + s(a)``, where ``s(a) = sum_k d_k b_k(a)``. The terms
b_k come from a natural cubic spline (Hastie, Tibshirani and Friedman 2009, section 5.2.1). They are
made orthogonal to 1 and v, with the births at each age as weights. So s cannot take over a change
of level or a fall along v, and M and m keep their meaning. The terms are then made orthonormal,
because v lies almost inside the spline's span.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from ctglm.core.ages import TOLERANCE, age_edges
from ctglm.core.counts import Counts
from ctglm.core.groups import distinct
from ctglm.core.records import stored
from ctglm.core.spelling import option
from ctglm.core.types import Ages, Array
from ctglm.models.formulas.formula import BASELINE, Part, Piece
from ctglm.models.standards.quadrature import Quadrature, nodes_over
from ctglm.models.standards.standard import NODES, Standard, quadrature

# What follows the name of a standard that the data correct.
WITH_BASELINE = "+baseline"
# The spline has two terms, and gains one at each of these numbers of births.
_FEWEST_TERMS, _TERM_AT = 2, (100, 400, 1_500, 5_000)
# This share of the births lies beyond each outer knot, but no fewer than this many.
_OUTER_SHARE, _OUTER_BIRTHS = 0.001, 5
# A direction with less of the largest variance than this is rounding error.
_ROUNDING = 1e-12
# A table's age groups must show this share of a term's variance. The rest lies within the groups.
_LEAST_SHOWN = 0.25


def _spline(knots: Sequence[float], age: Array) -> Array:
    """Return a natural spline without its constant, as (term, *age.shape)."""
    spline = interpolate.CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = age.clip(knots[0], knots[-1])
    values = spline(inside) + (age - inside)[..., None] * spline(inside, 1)
    return np.moveaxis(values, -1, 0)


def _candidates(standard: Standard, knots: Sequence[float], age: Array) -> Array:
    """Return 1, v and the spline, as (column, *age.shape)."""
    return np.concatenate([[np.ones_like(age), standard.v(age)], _spline(knots, age)])


def _single_years(standard: Standard) -> Standard:
    """Return a standard that is integrated year by year, as the spline needs even within a step."""
    edges = np.union1d(standard.curves.edges, age_edges(standard.ages, 1))
    return replace(standard, curves=replace(standard.curves, edges=edges, stepped=False))


@stored("Baseline")
@dataclass(frozen=True)
class Baseline:
    """The terms of s. Beyond the ``ages`` that were fitted, s keeps its last value."""

    knots: tuple[float, ...]
    ages: Ages
    rotation: Array  # (term, column): each term as a sum of 1, v and the spline's columns

    @classmethod
    def of(cls, standard: Standard, counts: Counts, weight: Array | None) -> "Baseline":
        """Choose the terms from the rows' births, and their sampling ``weight``."""
        born = np.flatnonzero(counts.births)
        births = counts.births[born] * (1 if weight is None else weight[born])
        interval, example = distinct([counts.start[born], counts.end[born]], len(born))
        start = counts.start[born[example]]
        end = counts.end[born[example]]
        share = np.bincount(interval, births) / births.sum()

        # The births of each interval are spread over its nodes. These arrays are (node, piece).
        age, within, first = nodes_over(start, end, _single_years(standard).curves.edges, NODES)
        mass = within * np.repeat(share, np.diff(first, append=age.shape[1]))

        # Each age group of a table tells one value. M and m take two, and one checks the fit.
        groups = len(np.unique(np.floor((start + end) / 2)))
        terms = _FEWEST_TERMS + int(np.searchsorted(_TERM_AT, counts.births.sum(), "right"))
        terms = min(terms, groups - 3)
        knots = _knots(age.ravel(), mass.ravel(), terms, counts.births.sum())
        rotation = np.zeros((0, 0))
        if len(knots) > 1:
            exact = _candidates(standard, knots, age)
            means = np.add.reduceat((exact * within).sum(axis=1), first, axis=1)
            rotation = _rotation(exact.reshape(len(exact), -1), mass.ravel(), means, share)
        if not len(rotation):
            raise ValueError(
                f"The rows have births at {groups} different ages or age groups, which is too few "
                f"to correct the standard. Use more ages, or leave out {option('baseline', True)}."
            )
        return cls(knots, (float(counts.start.min()), float(counts.end.max())), rotation)

    @property
    def parts(self) -> list[Part]:
        """A predictor with no covariates for each term."""
        piece = Piece("age", np.arange(1), {})
        names = [f"{BASELINE}:age[{k + 1}]" for k in range(len(self.rotation))]
        return [Part(BASELINE, [name], [piece]) for name in names]


def _knots(age: Array, mass: Array, terms: int, births: float) -> tuple[float, ...]:
    """Return whole ages, half way between equal steps of age and equal shares of the births."""
    if terms < 1:
        return ()
    order = np.argsort(age)
    below = np.cumsum(mass[order])
    outer = min(max(_OUTER_SHARE, _OUTER_BIRTHS / births), 0.1)
    quantiles = np.interp(np.linspace(outer, 1 - outer, terms + 1), below, age[order])
    evenly = np.linspace(quantiles[0], quantiles[-1], terms + 1)
    return tuple(np.unique(np.round((quantiles + evenly) / 2)).tolist())


def _rotation(exact: Array, mass: Array, means: Array, share: Array) -> Array:
    """Return the orthonormal terms, as (term, column).

    ``exact`` is (column, node), and ``mass`` has the births at each node. ``means`` is (column,
    interval), and ``share`` has the births in each interval. Both sum to 1.
    """
    root = np.sqrt(share)
    fitted = np.linalg.lstsq((means[:2] * root).T, (means[2:] * root).T, rcond=None)[0]
    rotation = np.hstack([-fitted.T, np.eye(len(exact) - 2)])

    residual = rotation @ exact
    variances, vectors = np.linalg.eigh((residual * mass) @ residual.T)
    real = variances > _ROUNDING * variances.max()
    rotation = (vectors[:, real] / np.sqrt(variances[real])).T[::-1] @ rotation

    residual = rotation @ means
    shown, vectors = np.linalg.eigh((residual * share) @ residual.T)
    if shown.min() < _LEAST_SHOWN:
        rotation = vectors[:, shown >= _LEAST_SHOWN].T @ rotation

    # Eigenvectors have no sign of their own, and linear algebra libraries differ in their choice.
    return np.asarray(rotation * np.where(rotation[:, -1:] < 0, -1, 1))


@dataclass(frozen=True)
class CorrectedStandard:
    """A standard with the terms of a baseline, if there is one.

    The predictors ``eta`` are log M, m, and then one coefficient of s for each term.
    """

    standard: Standard
    baseline: Baseline | None = None

    @property
    def name(self) -> str:
        """The standard's name, with a mark if it is corrected."""
        return self.standard.name if self.baseline is None else self.standard.name + WITH_BASELINE

    @property
    def terms(self) -> int:
        """The number of terms of s."""
        return 0 if self.baseline is None else len(self.baseline.rotation)

    @property
    def predictors(self) -> int:
        """The number of predictors on which the rate depends."""
        return 2 + self.terms

    def columns(self, age: Array) -> Array:
        """Return the terms at exact ages, as (term, *age.shape)."""
        if self.baseline is None:
            return np.zeros((0, *age.shape))
        first, last = self.baseline.ages
        held = age.clip(first, max(first, last - 10 * TOLERANCE))
        candidates = _candidates(self.standard, self.baseline.knots, held)
        return np.tensordot(self.baseline.rotation, candidates, 1)

    def coefficients(self, eta: Sequence[Array]) -> Array:
        """Return the coefficients of s, which are the same in every row."""
        return np.array([values.flat[0] for values in eta[2 : self.predictors]])

    def n(self, eta: Sequence[Array], age: Array) -> Array:
        """Return the corrected natural fertility, n exp(s), at exact ages."""
        correction = np.tensordot(self.coefficients(eta), self.columns(age), 1)
        return np.asarray(self.standard.n(age) * np.exp(correction))

    def rule(self, start: ArrayLike, end: ArrayLike, integrate: str = "exact") -> Quadrature:
        """Return the rule that averages the rate over each of some intervals."""
        if self.baseline is None:
            return quadrature(self.standard, start, end, integrate)
        return quadrature(_single_years(self.standard), start, end, integrate, self.columns)

    def means(self, eta: Sequence[Array], m: Array, start: ArrayLike, end: ArrayLike) -> Array:
        """Return the mean rate at M = 1, as (value of m, interval)."""
        return self.rule(start, end).corrected(self.coefficients(eta)).at_each(m)
