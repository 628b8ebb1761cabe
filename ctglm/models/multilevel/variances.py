"""Standard deviations and correlations, and the triangular factors that the optimiser works on.

A group's effects have the covariance L L' = S R S, for the factor L, the diagonal matrix S of the
standard deviations and the correlations R (Pinheiro and Bates 1996).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.models.formulas.random import RandomTerm

_STEP = 1e-7
# A correlation this near to 1, or a matrix this near to singular, is on the boundary.
_EDGE = 1e-7


def by_term(terms: Sequence[RandomTerm], values: Array) -> Iterator[tuple[RandomTerm, Array]]:
    """Pair each term with its own stretch of some values."""
    ends = np.cumsum([len(term.parameters) for term in terms])
    return zip(terms, np.split(values, ends), strict=False)


def free_entries(term: RandomTerm) -> tuple[list[int], list[int]]:
    """Return the rows and the columns of a term's entries of L, with the diagonal first."""
    diagonal = list(range(len(term.effects)))
    return diagonal + [j for _, j in term.pairs], diagonal + [i for i, _ in term.pairs]


def _factor(term: RandomTerm, entries: Array) -> Array:
    factor = np.zeros((len(term.effects),) * 2)
    factor[free_entries(term)] = entries
    return factor


def covariance_of(term: RandomTerm, values: Array) -> Array:
    """Return the covariance of one group's effects, from its sds and correlations."""
    d = len(term.effects)
    lower = _factor(term, np.append(np.zeros(d), np.nan_to_num(values[d:])))
    return np.asarray((np.eye(d) + lower + lower.T) * np.outer(values[:d], values[:d]))


def reported(terms: Sequence[RandomTerm], entries: Array) -> Array:
    """Return the sds and correlations; a correlation with an effect that does not vary is 0."""
    result = []
    for term, of_term in by_term(terms, entries):
        covariance = _factor(term, of_term) @ _factor(term, of_term).T
        sd = np.sqrt(np.diag(covariance))
        result += [
            *sd,
            *(ratio(covariance[i, j], sd[i] * sd[j], 0).clip(-1, 1) for i, j in term.pairs),
        ]
    return np.array(result)


def entries_of(terms: Sequence[RandomTerm], values: Array) -> Array:
    """Return the entries of the factors that give these sds and correlations."""
    result = []
    for term, of_term in by_term(terms, values):
        covariance = covariance_of(term, of_term)
        factor = np.zeros_like(covariance)
        for block in (np.ix_(block, block) for block in term.blocks):
            spread, vectors = np.linalg.eigh(covariance[block])
            if spread[0] < -_EDGE * spread[-1] or (of_term[: len(term.effects)] < 0).any():
                raise ValueError(
                    f"No effects of {term.name} have such sds and correlations. Give standard "
                    "deviations of 0 or more, and correlations from -1 to 1 that are possible "
                    "together."
                )
            # Unlike Cholesky's method, this finds a triangular root of a singular matrix too.
            factor[block] = np.linalg.qr((vectors * np.sqrt(spread.clip(0))).T)[1].T
        result += list(factor[free_entries(term)])
    return np.array(result)


def on_boundary(terms: Sequence[RandomTerm], values: Array) -> Array:
    """Flag sds of 0, their correlations, and correlations that make the covariance singular."""
    result = []
    for term, of_term in by_term(terms, values):
        sd, varies = of_term[: len(term.effects)], of_term[: len(term.effects)] > 0
        correlation = covariance_of(term, np.append(1.0 * varies, of_term[len(sd) :]))
        tied = ~varies
        for block in ([i for i in block if varies[i]] for block in term.blocks):
            if block:
                tied[block] = np.linalg.eigvalsh(correlation[np.ix_(block, block)])[0] < _EDGE
        result += [*~varies, *(not varies[j] or tied[i] for i, j in term.pairs)]
    return np.array(result, dtype=bool)


def jacobian(terms: Sequence[RandomTerm], entries: Array) -> Array:
    """Return the derivatives of `reported`; those on a boundary have none."""
    steps = _STEP * max(np.abs(entries).max(), _STEP) * np.eye(len(entries))
    slopes = [
        (reported(terms, entries + h) - reported(terms, entries - h)) / (2 * h.sum()) for h in steps
    ]
    return np.transpose(slopes) * ~on_boundary(terms, reported(terms, entries))[:, None]


def bounds(terms: Sequence[RandomTerm], values: Array, half: Array) -> Array:
    """Return lower and upper bounds, given Wald's half-widths and on scales that suit them better.

    A variance plus the noise in a group's estimate is like a chi-squared, and is taken in logs.
    """
    result, sides = [], np.array([-1, 1])
    for (term, of_term), (_, width) in zip(
        by_term(terms, values), by_term(terms, half), strict=True
    ):
        d = len(term.effects)
        for sd, h in zip(of_term[:d], width[:d], strict=True):
            # The Wald half-width is about two errors, and the variance's is 2 sd times the sd's.
            total = max(sd * h * np.sqrt(term.levels / 2), sd**2, 1e-300)
            result.append(
                np.sqrt(np.maximum(sd**2 + total * np.expm1(sides * 2 * sd * h / total), 0))
            )
        with np.errstate(all="ignore"):
            result += [
                np.tanh(np.arctanh(r) + sides * h / (1 - r**2))
                for r, h in zip(of_term[d:], width[d:], strict=True)
            ]
    return np.reshape(result, (-1, 2))
