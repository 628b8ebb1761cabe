"""What a fit knows of each group's effects, allowing for the errors of all its parameters.

The errors are written as loadings on independent standard normal factors: first those that all
groups share, and then each group's own. The variances' errors enter by cubature, not by slopes,
so that a variance estimated at 0 does not make every group's effect certain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctglm.core.records import stored
from ctglm.core.types import Array
from ctglm.models.inference.fit_result import FitResult
from ctglm.models.multilevel.fitting import Multilevel
from ctglm.models.multilevel.laplace import Laplace, Mode

_JITTER = 1e-14
# A spread moves by at most this many times its own scale, where the likelihood is flat.
_FURTHEST = 4


@stored("GroupEffects")
@dataclass(frozen=True)
class GroupEffects:
    """One term's effects over (group, effect), and their loadings."""

    value: Array
    shared: Array  # on the factors of all groups
    own: Array  # on the factors of the group and of its ancestors
    places: Array  # of those factors


@stored("Posterior")
@dataclass(frozen=True)
class Posterior:
    """The loadings of the fixed effects, and the effects of each term in the formula's order."""

    fixed: Array
    terms: list[GroupEffects]
    factors: int

    @classmethod
    def of(cls, model: Multilevel, fit_result: FitResult) -> "Posterior":
        """Work it out at a fit's estimates."""
        optimiser, optimum = model.optimum(fit_result, pivot=True)
        laplace = optimiser.laplace
        layout, place, p = laplace.layout, optimum.place, laplace.fixed
        information, spread = -optimum.hessian, optimiser.is_spread
        given = np.linalg.pinv(information[np.ix_(~spread, ~spread)], 1e-15, hermitian=True)
        follows = -given @ information[np.ix_(~spread, spread)]
        marginal = (
            information[np.ix_(spread, spread)] + information[np.ix_(spread, ~spread)] @ follows
        )
        scale = optimiser.scale[spread]
        values, vectors = np.linalg.eigh(marginal * np.outer(scale, scale))
        radii = np.sqrt(len(values) / np.maximum(values, len(values) / _FURTHEST**2))

        centre, moves, fronts = _effects(laplace, place.mode), [], []
        for direction in (vectors * radii * scale[:, None]).T:
            for sign in (1, -1):
                step = np.zeros(len(spread))
                step[spread], step[~spread] = sign * direction, sign * follows @ direction
                mode = (
                    laplace.mode(optimiser.point(place.x + step), place.mode.u, 1e-6) or place.mode
                )
                moves.append(
                    np.append((mode.point - place.mode.point)[:p], _effects(laplace, mode) - centre)
                )
                fronts.append(_fronts(laplace, mode))
        # The fixed effects' errors given the variances, and what they do to each group's effects.
        root = _root(given)
        direct = np.vstack(
            [
                np.eye(p)[:, ~spread[:p]] @ root,
                _scaled(laplace, place.mode, optimum.slopes[:, ~spread] @ root),
            ]
        )
        crossed = _scaled(laplace, place.mode, place.mode.elimination.crossed_loadings())
        shared = np.hstack(
            [
                direct,
                np.transpose(moves) / np.sqrt(len(moves)),
                np.vstack([np.zeros((p, crossed.shape[1])), crossed]),
            ]
        )

        terms = {}
        for height, tier in enumerate(layout.tiers):
            levels, d = len(tier.weight), tier.width
            own, places = np.zeros((levels, d, 0)), np.zeros((levels, 0), dtype=int)
            if height < layout.depth:
                front = np.mean([found[height] for found in fronts], axis=0)
                # With the ancestors first, groups that share one share its factors too.
                own = np.linalg.cholesky(front[:, ::-1, ::-1] + _JITTER * np.eye(front.shape[1]))[
                    :, ::-1, ::-1
                ][:, :d]
                places = np.empty((levels, front.shape[1]), dtype=int)
                places[tier.level] = (
                    shared.shape[1]
                    + layout.places[:, tier.own.start : tier.own.start + front.shape[1]]
                )
            terms[tier.index] = GroupEffects(
                centre[tier.span].reshape(levels, d),
                shared[p:][tier.span].reshape(levels, d, -1),
                own,
                places,
            )
        return cls(shared[:p], [terms[i] for i in sorted(terms)], shared.shape[1] + layout.size)

    def loadings(self, term: int, effect: int, levels: Array, width: int) -> sparse.csr_array:
        """Return a row of loadings for one effect of each of some groups."""
        own, shared = self.terms[term], self.fixed.shape[1]
        values = np.hstack([own.shared[levels, effect], own.own[levels, effect]])
        columns = np.hstack(
            [np.broadcast_to(np.arange(shared), (len(levels), shared)), own.places[levels]]
        )
        starts = np.arange(len(levels) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(levels), width))


def _root(covariance: Array) -> Array:
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(scale[:, None] * vectors * np.sqrt(values.clip(0)))


def _scaled(laplace: Laplace, mode: Mode, columns: Array) -> Array:
    """Turn columns of standard effects into the effects' own units."""
    factor, result = laplace.factor(mode.point), np.empty_like(columns)
    for tier in laplace.layout.tiers:
        own = columns[tier.span].reshape(len(tier.weight), tier.width, -1)
        result[tier.span] = (factor[tier.own, tier.own] @ own).reshape(result[tier.span].shape)
    return result


def _effects(laplace: Laplace, mode: Mode) -> Array:
    return _scaled(laplace, mode, (mode.u + mode.step)[:, None])[:, 0]


def _fronts(laplace: Laplace, mode: Mode) -> list[Array]:
    factor, chain = laplace.factor(mode.point), laplace.layout.chain
    parts = [
        factor[tier.own.start : chain[-1].own.stop, tier.own.start : chain[-1].own.stop]
        for tier in chain
    ]
    return [
        own @ front @ own.T for own, front in zip(parts, mode.elimination.fronts(), strict=True)
    ]
