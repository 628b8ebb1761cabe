"""What a fit knows of each group's effects, allowing for the errors of all its parameters.

With t the parameters and u* the conditional modes, the error of prediction is

    Var(u | y) = E_t[ H(t)^-1 ] + Var_t[ u*(t) ]

(Kass and Steffey 1989; Booth and Hobert 1998). In the fixed effects the second term is taken by the
delta method. In the variances both terms are means over 2k points, one at each side of every axis
of their error. Slopes would not do there: at a variance of 0 they make every group's effect
certain.

The result is written as loadings on independent standard normal factors: first those that all
groups share, and then each group's own.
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
# An sd moves by at most this many times its own scale, where the likelihood is flat.
_FURTHEST = 4


@stored("GroupEffects", specific="own")
@dataclass(frozen=True)
class GroupEffects:
    """One term's effects over (group, effect), and their loadings."""

    value: Array
    shared: Array  # on the factors of all groups
    specific: Array  # on the factors of the group and of its ancestors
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
        structure, iterate, p = laplace.structure, optimum.iterate, laplace.fixed
        information, spread = -optimum.hessian, optimiser.is_variance
        given = np.linalg.pinv(information[np.ix_(~spread, ~spread)], 1e-15, hermitian=True)
        follows = -given @ information[np.ix_(~spread, spread)]
        marginal = (
            information[np.ix_(spread, spread)] + information[np.ix_(spread, ~spread)] @ follows
        )
        scale = optimiser.scale[spread]
        values, vectors = np.linalg.eigh(marginal * np.outer(scale, scale))
        radii = np.sqrt(len(values) / np.maximum(values, len(values) / _FURTHEST**2))

        centre, changes, fronts = _effects(laplace, iterate.mode), [], []
        for direction in (vectors * radii * scale[:, None]).T:
            for sign in (1, -1):
                step = np.zeros(len(spread))
                step[spread], step[~spread] = sign * direction, sign * follows @ direction
                mode = (
                    laplace.mode(optimiser.point(iterate.x + step), iterate.mode.u, 1e-6)
                    or iterate.mode
                )
                changes.append(
                    np.append(
                        (mode.point - iterate.mode.point)[:p], _effects(laplace, mode) - centre
                    )
                )
                fronts.append(_fronts(laplace, mode))
        # The fixed effects' errors given the variances, and what they do to each group's effects.
        root = _root(given)
        direct = np.vstack(
            [
                np.eye(p)[:, ~spread[:p]] @ root,
                _scaled(laplace, iterate.mode, optimum.slopes[:, ~spread] @ root),
            ]
        )
        crossed = _scaled(laplace, iterate.mode, iterate.mode.cholesky.crossed_loadings())
        shared = np.hstack(
            [
                direct,
                np.transpose(changes) / np.sqrt(len(changes)),
                np.vstack([np.zeros((p, crossed.shape[1])), crossed]),
            ]
        )

        terms = {}
        for height, level in enumerate(structure.levels):
            groups, d = len(level.weight), level.width
            specific, places = np.zeros((groups, d, 0)), np.zeros((groups, 0), dtype=int)
            if height < structure.depth:
                front = np.mean([fronts_there[height] for fronts_there in fronts], axis=0)
                # With the ancestors first, groups that share one share its factors too.
                specific = np.linalg.cholesky(
                    front[:, ::-1, ::-1] + _JITTER * np.eye(front.shape[1])
                )[:, ::-1, ::-1][:, :d]
                places = np.empty((groups, front.shape[1]), dtype=int)
                places[level.group] = (
                    shared.shape[1]
                    + structure.places[
                        :, level.columns.start : level.columns.start + front.shape[1]
                    ]
                )
            terms[level.index] = GroupEffects(
                centre[level.span].reshape(groups, d),
                shared[p:][level.span].reshape(groups, d, -1),
                specific,
                places,
            )
        return cls(shared[:p], [terms[i] for i in sorted(terms)], shared.shape[1] + structure.size)

    def loadings(self, term: int, effect: int, groups: Array, width: int) -> sparse.csr_array:
        """Return a row of loadings for one effect of each of some groups."""
        effects, shared = self.terms[term], self.fixed.shape[1]
        values = np.hstack([effects.shared[groups, effect], effects.specific[groups, effect]])
        columns = np.hstack(
            [np.broadcast_to(np.arange(shared), (len(groups), shared)), effects.places[groups]]
        )
        starts = np.arange(len(groups) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(groups), width))


def _root(covariance: Array) -> Array:
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(scale[:, None] * vectors * np.sqrt(values.clip(0)))


def _scaled(laplace: Laplace, mode: Mode, columns: Array) -> Array:
    """Turn columns of standard effects into the effects' own units."""
    factor, result = laplace.factor(mode.point), np.empty_like(columns)
    for level in laplace.structure.levels:
        block = columns[level.span].reshape(len(level.weight), level.width, -1)
        result[level.span] = (factor[level.columns, level.columns] @ block).reshape(
            result[level.span].shape
        )
    return result


def _effects(laplace: Laplace, mode: Mode) -> Array:
    return _scaled(laplace, mode, (mode.u + mode.step)[:, None])[:, 0]


def _fronts(laplace: Laplace, mode: Mode) -> list[Array]:
    factor, chain = laplace.factor(mode.point), laplace.structure.chain
    spans = [slice(level.columns.start, chain[-1].columns.stop) for level in chain]
    pairs = zip(spans, mode.cholesky.fronts(), strict=True)
    return [factor[span, span] @ front @ factor[span, span].T for span, front in pairs]
