"""Predictions for particular groups, for groups with no data, and averaged over groups.

A conditional prediction is g(x'b + z'u*), at a group's conditional modes. A marginal one is the
mean of g(x'b + z'u) over the distribution of u, by Gauss-Hermite quadrature. A group with no data
has u* = 0 and the whole variance of u as its error (Skrondal and Rabe-Hesketh 2009).
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from itertools import accumulate, product

import numpy as np
from scipy import sparse

from ctglm.core.types import Array
from ctglm.estimates.delta import Quantity
from ctglm.models.formulas.random import Effect
from ctglm.models.inference.parameter_estimates import (
    ParameterEstimates,
    RandomEffectOffset,
    RandomEffectOffsets,
)
from ctglm.models.multilevel import variances
from ctglm.models.multilevel.posterior import Posterior

_STEP = 1e-6
# Gauss-Hermite nodes in each direction, by the number of directions; beyond these, two.
_NODES = {1: 7, 2: 5, 3: 3, 4: 3}


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(values.clip(0))) @ vectors.T)


def _nodes(
    estimate: ParameterEstimates, terms: Collection[int]
) -> tuple[dict[Effect, Quantity], Array]:
    """Return the sum of some terms' effects at Gauss-Hermite nodes, and the weights."""
    random, fixed = estimate.formula.random, len(estimate.formula.names)
    effects = list(dict.fromkeys(effect for i in terms for effect in random[i].effects))
    if not effects:
        return {}, np.ones(1)
    points, weights = np.polynomial.hermite_e.hermegauss(_NODES.get(len(effects), 2))
    grid = np.array(list(product(range(len(points)), repeat=len(effects))))

    def at(values: Array) -> Array:
        total = np.zeros((len(effects),) * 2)
        for i, (term, of_term) in enumerate(variances.by_term(random, values)):
            if i in terms:
                where = [effects.index(effect) for effect in term.effects]
                total[np.ix_(where, where)] += variances.covariance_of(term, of_term)
        return np.asarray(points[grid] @ _root(total))

    values = estimate.params[fixed:]
    slopes = np.zeros((len(grid), len(effects), len(estimate.params)))
    for j in np.flatnonzero(np.diag(estimate.covariance)[fixed:] > 0):
        step = _STEP * np.eye(len(values))[j]
        slopes[..., fixed + j] = (at(values + step) - at(values - step)) / (2 * _STEP)
    at_nodes = {
        k: Quantity(at(values)[:, e], sparse.csr_array(slopes[:, e])) for e, k in enumerate(effects)
    }
    return at_nodes, (weights / weights.sum())[grid].prod(axis=1)


def marginal_over(estimate: ParameterEstimates, terms: Collection[int]) -> ParameterEstimates:
    """Return an estimate whose quantities are means over the groups of some terms."""
    if not terms:
        return estimate
    nodes, weights = _nodes(estimate, terms)
    effects = {k: RandomEffectOffset(x.value, x.jacobian.__getitem__) for k, x in nodes.items()}
    return replace(estimate, offsets=RandomEffectOffsets(effects, weights))


def conditional_on(
    estimate: ParameterEstimates,
    posterior: Posterior,
    levels: Mapping[int, Array],
    over: Collection[int],
) -> ParameterEstimates:
    """Return an estimate for some places, each in one group of each term in ``levels``.

    Groups with no data are numbered -1, -2 and so on. The terms ``over`` are averaged out.
    """
    random, fixed = estimate.formula.random, len(estimate.formula.names)
    nodes, weights = _nodes(estimate, over)
    places = len(next(iter(levels.values())))
    unseen = {i: max(-int(group.min()), 0) * len(random[i].effects) for i, group in levels.items()}
    starts = dict(zip(unseen, accumulate(unseen.values(), initial=posterior.factors), strict=False))
    width = posterior.factors + sum(unseen.values())
    roots = [
        _root(variances.covariance_of(*pair))
        for pair in variances.by_term(random, estimate.params[fixed:])
    ]

    def jacobian(owners: list[tuple[int, int]], rows: Array) -> sparse.csr_array:
        """Return that of one effect, summed over the terms that have it, at (place, node) rows."""
        place, back = np.unique(rows // len(weights), return_inverse=True)
        total = sparse.csr_array((len(place), width))
        for i, e in owners:
            group, d = levels[i][place], len(random[i].effects)
            seen = posterior.loadings(i, e, group.clip(0), width).multiply((group >= 0)[:, None])
            # A group with no data has factors of its own, on which its effects have their prior.
            new = np.flatnonzero(group < 0)
            columns = (starts[i] + (-1 - group[new, None]) * d + np.arange(d)).ravel()
            prior = np.tile(roots[i][e], len(new)), (np.repeat(new, d), columns)
            total = sparse.csr_array(total + seen + sparse.csr_array(prior, total.shape))
        return total[back]

    offsets = {}
    for effect in dict.fromkeys([*nodes, *(k for i in levels for k in random[i].effects)]):
        owners = [
            (i, random[i].effects.index(effect)) for i in levels if effect in random[i].effects
        ]
        value = np.zeros((places, len(weights))) + (nodes[effect].value if effect in nodes else 0)
        for i, e in owners:
            value += (posterior.terms[i].value[levels[i].clip(0), e] * (levels[i] >= 0))[:, None]
        offsets[effect] = RandomEffectOffset(value.ravel(), partial(jacobian, owners))
    loadings = sparse.csr_array(posterior.fixed)
    loadings.resize((len(estimate.params), width))
    # Where the parameters' errors are withheld, so are those of the groups.
    unit = np.nan if np.isnan(estimate.covariance).all() else 1.0
    identity = sparse.csr_array(sparse.identity(width) * unit)
    effects = RandomEffectOffsets(offsets, weights, loadings, posterior.fixed.shape[1])
    return replace(estimate, covariance=identity, offsets=effects)
