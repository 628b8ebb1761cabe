"""The likelihood with the random effects integrated out, and its exact gradient.

The effects are ``factor @ u`` for standard normal u, so a variance may pass smoothly through 0. A
*point* is the fixed effects, followed by the free entries of that lower-triangular factor.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import special

from ctglm.core.groups import distinct
from ctglm.core.types import Array
from ctglm.models.engine.likelihood import Terms
from ctglm.models.engine.newton import Solution, maximise
from ctglm.models.engine.problem import Problem
from ctglm.models.multilevel.block_cholesky import BlockCholesky
from ctglm.models.multilevel.structure import RandomEffectsStructure

_INNER_ITERATIONS, _HALVINGS = 60, 25
_FEW_WOMEN, _NODES = 3, 7
# The most that one step may move a predictor, and the step for third derivatives.
_MAX_REACH, _STEP = 3.0, 1e-6
# Gains in log-likelihood: too small to matter, and too small to be told from rounding.
EXACT, _NOISE = 1e-13, 1e-8


@dataclass(frozen=True)
class Mode:
    """The most likely effects at one point, and the likelihood there."""

    point: Array
    u: Array
    value: float
    eta: list[Array]  # in each profile
    terms: Terms  # likewise
    information: Array  # of each atom, in the effects' own units
    elimination: BlockCholesky
    step: Array  # what is left of the way to the mode


class Laplace:
    """A problem's cells, summed over *profiles*: those with the same covariates and groups."""

    def __init__(self, problem: Problem) -> None:
        observations = problem.observations
        groupings, covariates = observations.groupings, observations.covariates
        if groupings.scaling is not None:
            problem = problem.reweighted(groupings.scaling)
        self.problem, self.random, cells = problem, covariates.formula.random, problem.cells.example
        keys = [*covariates.keys(rows=cells), *(own.codes[cells] for own in groupings.terms)]
        self.profile, example = distinct(keys, len(cells))
        self.rows = cells[example]
        self.design = covariates.design(self.rows)
        self.layout = RandomEffectsStructure.of(self.random, groupings, self.rows)
        self._slopes = covariates.slopes(self.layout.effects, self.rows)
        self._parts = [effect.part for effect in self.layout.effects]
        self._cells = problem.likelihood.for_patterns(self.profile, problem.objective.weight)
        self.fixed = self.design.width
        women = (
            len(observations) if observations.women is None else len(pd.unique(observations.women))
        )
        # A woman has too few births for her effect's likelihood to be near a normal curve.
        self.sparse = women < _FEW_WOMEN * len(self.layout.tiers[0].weight)
        self.refined = self.sparse and self.layout.tiers[0].width == 1

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The row and column in the factor of each free entry, in the formula's order."""
        found = []
        for tier in sorted(self.layout.tiers, key=lambda tier: tier.index):
            own = [(i, i) for i in range(tier.width)] + [
                (j, i) for i, j in self.random[tier.index].pairs
            ]
            found += [(tier.own.start + row, tier.own.start + column) for row, column in own]
        return np.array(found)[:, 0], np.array(found)[:, 1]

    def pivoted(self, point: Array, size: Array) -> tuple["Laplace", Array]:
        """Return the same likelihood and point, with each term's effects in order of ``size``.

        An effect that hardly varies then comes last, where its own variance is one entry.
        """
        other, factor, moved = copy(self), self.factor(point), np.arange(len(size))
        for tier in self.layout.tiers:
            for block in self.random[tier.index].blocks:
                own = tier.own.start + np.array(block)
                order = moved[own] = own[np.argsort(-size[own])]
                factor[np.ix_(order, order)] = np.linalg.qr(factor[np.ix_(order, own)].T)[1].T
        other.entries = moved[self.entries[0]], moved[self.entries[1]]
        return other, np.append(point[: self.fixed], factor[other.entries])

    def factor(self, point: Array) -> Array:
        """Return the matrix that turns an atom's standard effects into its own."""
        factor = np.zeros((len(self._parts),) * 2)
        factor[self.entries] = point[self.fixed :]
        return factor

    def _spread(self, effects: Array) -> list[Array]:
        """Return what effects over (atom, effect) add to each predictor, in each profile."""
        moves = [np.zeros(len(self.rows)) for _ in self.design.blocks]
        for own, slope, part in zip(effects.T, self._slopes, self._parts, strict=True):
            moves[part] += own.take(self.layout.atom) * slope
        return moves

    def _by_atom(self, values: Array) -> Array:
        return np.bincount(self.layout.atom, values)

    def gathered(self, first: list[Array]) -> Array:
        """Chain derivatives in the predictors to each atom's effects."""
        pairs = zip(self._slopes, self._parts, strict=True)
        return np.column_stack([self._by_atom(first[part] * slope) for slope, part in pairs])

    def _curve(self, terms: Terms, j: int, k: int) -> Array:
        return terms.second.get((min(j, k), max(j, k)), np.zeros(len(self.rows)))

    def information(self, terms: Terms) -> Array:
        """Return minus the Hessian in each atom's effects."""
        effects, sums = self.layout.effects, dict[frozenset[object], Array]()
        result = np.empty((len(self.layout.places), len(effects), len(effects)))
        for e, f in combinations_with_replacement(range(len(effects)), 2):
            if (key := frozenset((effects[e], effects[f]))) not in sums:
                curve = self._curve(terms, self._parts[e], self._parts[f])
                sums[key] = -self._by_atom(curve * self._slopes[e] * self._slopes[f])
            result[:, e, f] = result[:, f, e] = sums[key]
        return result

    def terms(self, eta: list[Array]) -> Terms:
        """Return each profile's weighted log-likelihood, and its derivatives."""
        with np.errstate(all="ignore"):
            return self._cells(eta)

    def without_effects(self) -> Solution:
        """Return the fit in which every random effect is 0."""

        def evaluate(params: Array) -> tuple[Array, Array, Array]:
            value, first, second = self.terms(self.design.predictors(params))
            return (
                self.design.total(value),
                self.design.gradient(first),
                self.design.hessian(second),
            )

        return maximise(evaluate, self.problem.start()[None], reach=self.design.reach)

    def mode(self, point: Array, u: Array, tolerance: float = EXACT) -> Mode | None:
        """Climb from ``u`` to the most likely effects; None if there is no way."""
        layout, factor = self.layout, self.factor(point)
        fixed, both = self.design.predictors(point[None]), np.kron(factor, factor)

        def at(u: Array) -> tuple[float, list[Array], Terms]:
            eta = list(map(np.add, fixed, self._spread(u[layout.places] @ factor.T)))
            terms = self.terms(eta)
            return float(terms.value.sum() - layout.weight @ u**2 / 2), eta, terms

        (value, eta, terms), last = at(u), np.inf
        for _ in range(_INNER_ITERATIONS):
            information = self.information(terms)
            if not np.isfinite(value + information.sum()):
                return None
            standard = (information.reshape(len(information), -1) @ both).reshape(information.shape)
            elimination, concave = _eliminated(layout, standard)
            gradient = layout.scatter(self.gathered(terms.first) @ factor) - layout.weight * u
            step = elimination.solve(gradient)
            gain = float(step @ gradient)
            if gain < tolerance or _NOISE > gain > last / 4:
                value += (gain - elimination.logdet) / 2 + self.problem.constant
                return (
                    Mode(point, u, value, eta, terms, information, elimination, step)
                    if concave
                    else None
                )
            # Groups are all but independent, so one that is far out need not hold back the rest.
            limit = (_MAX_REACH / np.maximum(self._reach @ np.abs(factor), 1e-12))[self._effect_of]
            clipped, last = np.clip(step, -limit, limit), gain
            # Cutting one effect's move short, and not those that offset it, can turn it downhill.
            step = max(clipped, step / max(np.abs(step / limit).max(), 1), key=gradient.dot)
            for halving in range(_HALVINGS):
                trial = at(u + step / 2**halving)
                if trial[0] > value - _NOISE - 1e-13 * abs(value):
                    break
            u, (value, eta, terms) = u + step / 2**halving, trial
        return None

    @cached_property
    def _reach(self) -> Array:
        return np.array([np.abs(slope).max() for slope in self._slopes])

    @cached_property
    def _effect_of(self) -> Array:
        result = np.empty(self.layout.size, dtype=int)
        result[self.layout.places] = np.arange(len(self._parts))
        return result

    def scores(self, mode: Mode) -> tuple[list[Array], Array, float]:
        """Return each profile's derivatives in the predictors, and each atom's in the factor.

        The last is what quadrature, and the unfinished step to the mode, add to the likelihood.
        """
        layout, factor, terms = self.layout, self.factor(mode.point), mode.terms
        standard, parts = mode.elimination.slopes(), range(len(mode.eta))
        pull, gain, in_first = [np.zeros(len(self.rows)) for _ in parts], 0.0, np.zeros(1)
        if self.refined:
            gain, pull, in_pivot, in_first = self._quadrature(mode)
            standard[:, 0, 0] += in_pivot
        flat = standard.reshape(len(standard), -1)
        covariance = (flat @ np.kron(factor, factor).T).reshape(standard.shape)
        # How the log determinant moves with each predictor, through the third derivatives.
        for k in set(self._parts):
            moved = self.terms([x + _STEP * (j == k) for j, x in enumerate(mode.eta)])
            mine = [e for e, part in enumerate(self._parts) if part == k]
            spreads = [self._spread(covariance[:, e]) for e in mine]
            for own in set(self._parts):
                variance = sum(x[own] * self._slopes[e] for e, x in zip(mine, spreads, strict=True))
                for j in parts:
                    third = (self._curve(moved, own, j) - self._curve(terms, own, j)) / _STEP
                    pull[j] += variance * third / 2
        # The mode moves with the point, and takes the determinant with it.
        through_mode = layout.scatter(self.gathered(pull) @ factor)
        v = mode.elimination.solve(through_mode)[layout.places]
        moves = self._spread(v @ factor.T)
        first = [
            terms.first[j]
            + pull[j]
            + sum(self._curve(terms, j, k) * moves[k] for k in set(self._parts))
            for j in parts
        ]
        rows, columns = self.entries
        direct = (mode.information @ factor @ standard)[:, rows, columns]
        in_factor = self.gathered(first)[:, rows] * mode.u[layout.places][:, columns] - direct
        in_factor += self.gathered(terms.first)[:, rows] * v[:, columns]
        in_factor[:, np.argmin(rows + columns)] += in_first
        return first, in_factor, gain + float(through_mode @ mode.step)

    def _quadrature(self, mode: Mode) -> tuple[float, list[Array], Array, Array]:
        """Integrate the smallest groups' one effect by adaptive Gauss-Hermite quadrature.

        Return the gain over Laplace's value, and its derivatives: in each profile's predictors,
        and for each atom in its group's information (times -2) and in the effect's sd.
        """
        tier, terms, part, slope = self.layout.tiers[0], mode.terms, self._parts[0], self._slopes[0]
        level, sd = tier.level[self.layout.atom], self.factor(mode.point)[0, 0]
        information = np.bincount(tier.level, mode.information[:, 0, 0])
        spread = np.sqrt(tier.weight / (tier.weight + sd**2 * information))
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        logs, changes = [], []
        for x in nodes:
            move = (sd * spread * x)[level] * slope
            moved = self.terms([eta + move * (j == part) for j, eta in enumerate(mode.eta)])
            excess = np.bincount(level, moved.value - terms.value - terms.first[part] * move)
            logs.append(
                np.nan_to_num(excess, nan=-np.inf) / tier.weight + x**2 * (1 - spread**2) / 2
            )
            changes.append(np.nan_to_num(np.subtract(moved.first, terms.first)))
        total = special.logsumexp(logs, axis=0, b=weights[:, None] / weights.sum())
        shares = np.exp(np.array(logs) - total) * weights[:, None] / weights.sum()
        mean_move = (sd * spread * (nodes @ shares))[level] * slope
        change = np.einsum("qp,qjp->jp", shares[:, level], np.array(changes))
        pull = [x - self._curve(terms, j, part) * mean_move for j, x in enumerate(change)]
        outward = (
            np.einsum("q,qp,qp->p", nodes, shares[:, level], np.array(changes)[:, part]) * slope
        )
        in_spread = sd * np.bincount(level, outward) - tier.weight * spread * (nodes**2 @ shares)
        in_pivot = (in_spread * spread**3 / tier.weight)[tier.level]
        return float(tier.weight @ total), pull, in_pivot, self._by_atom(outward * spread[level])

    def gradient(self, mode: Mode) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""
        first, in_factor, rest = self.scores(mode)
        return mode.value + rest, np.append(self.design.gradient(first)[0], in_factor.sum(axis=0))

    def in_fixed(self, mode: Mode) -> tuple[Array, Array]:
        """Return the Hessian in the fixed effects, less the determinant's, and u's slopes."""
        layout, factor, everyone = self.layout, self.factor(mode.point), np.arange(len(self.rows))
        cross = np.zeros((layout.size, self.fixed))
        for tier in layout.tiers:
            levels, level = len(tier.weight), tier.level[layout.atom]
            own = cross[tier.span].reshape(levels, tier.width, -1)
            for e in range(tier.own.start, tier.own.stop):
                curves = [
                    self._curve(mode.terms, self._parts[e], j) * self._slopes[e]
                    for j in range(len(mode.eta))
                ]
                sums = self.design.unit_totals(curves, everyone, level, levels)
                own += factor[e, tier.own, None] * sums[:, None]
        slopes = mode.elimination.solve(cross)
        return self.design.hessian(mode.terms.second)[0] + cross.T @ slopes, slopes


def _eliminated(layout: RandomEffectsStructure, atoms: Array) -> tuple[BlockCholesky, bool]:
    """Factorise, with a stiffer prior where the likelihood curves upwards; say if it did not."""
    damping = 1.0
    while True:
        try:
            return BlockCholesky(layout, atoms, damping), damping == 1
        except np.linalg.LinAlgError:
            damping *= 4
