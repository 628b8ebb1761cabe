"""The likelihood with the random effects integrated out, and its exact gradient.

The predictors are eta = X b + Z L u, where u is standard normal and L is the lower-triangular root
of the effects' covariance, so a variance may pass smoothly through 0 (Bates and others 2015). With
l the rows' log-likelihood, D = -l''(eta), and the groups' weights on the diagonal of W,

    h(u) = l(eta) - u'Wu / 2,    H = -h''(u) = W + L'Z'DZL,
    log-likelihood = h(u*) - log |W^-1 H| / 2,

where u* maximises h: this is Laplace's approximation (Tierney and Kadane 1986). Without a survey
design W is the identity. With one, each group's part of the determinant counts by its weight too
(Rabe-Hesketh and Skrondal 2006).

In a parameter t, the gradient is dh/dt - tr(H^-1 dH/dt) / 2. Since h'(u*) = 0, u* moves only the
second term, by du*/dt = H^-1 d2h/du dt (Skaug and Fournier 2006). That term needs l''', which is
taken by differences. A *point* is b, followed by the free entries of L.

The approximation is poor where the smallest groups hold only one or two women. If each such group
has one effect, that effect is integrated by adaptive Gauss-Hermite quadrature instead.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse, special

from ctglm.core.groups import distinct
from ctglm.core.types import Array
from ctglm.models.engine.likelihood import Terms
from ctglm.models.engine.newton import Solution, maximise
from ctglm.models.engine.problem import Problem
from ctglm.models.multilevel.block_cholesky import BlockCholesky
from ctglm.models.multilevel.structure import RandomEffectsStructure
from ctglm.models.multilevel.variances import free_entries

_INNER_ITERATIONS, _HALVINGS = 60, 25
_FEW_WOMEN, _NODES = 3, 7
# The most that one step may move a predictor, and the step for third derivatives.
_MAX_REACH, _STEP = 3.0, 1e-6
# Gains in log-likelihood: too small to matter, and too small to be told from rounding.
EXACT, _NOISE = 1e-13, 1e-8


@dataclass(frozen=True)
class Mode:
    """The conditional modes u* at one point, and the likelihood there."""

    point: Array
    u: Array
    value: float
    eta: list[Array]  # in each pattern
    terms: Terms  # likewise
    information: Array  # of each combination, in the effects' own units
    cholesky: BlockCholesky
    step: Array  # what is left of the way to the mode


class Laplace:
    """A problem's cells, summed over the patterns of covariates in each combination of groups."""

    def __init__(self, problem: Problem) -> None:
        observations = problem.observations
        groupings, covariates = observations.groupings, observations.covariates
        if groupings.scaling is not None:
            problem = problem.reweighted(groupings.scaling)
        self.problem, self.random, cells = problem, covariates.formula.random, problem.cells.example
        keys = [
            *covariates.keys(rows=cells),
            *(grouping.codes[cells] for grouping in groupings.terms),
        ]
        self.pattern, example = distinct(keys, len(cells))
        self.rows = cells[example]
        self.design = covariates.design(self.rows)
        self.structure = RandomEffectsStructure.of(self.random, groupings, self.rows)
        self._slopes = covariates.slopes(self.structure.effects, self.rows)
        self._parts = [effect.part for effect in self.structure.effects]
        self._cells = problem.likelihood.for_patterns(self.pattern, problem.objective.weight)
        self.fixed = self.design.width
        women = observations.n_women or len(observations)
        # A woman has too few births for her effect's likelihood to be near a normal curve.
        self.sparse = women < _FEW_WOMEN * len(self.structure.levels[0].weight)
        self.uses_quadrature = self.sparse and self.structure.levels[0].width == 1

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The row and column in the factor of each free entry, in the formula's order."""
        first = {level.index: level.columns.start for level in self.structure.levels}
        entries = [np.add(free_entries(term), first[i]) for i, term in enumerate(self.random)]
        rows, columns = np.hstack(entries)
        return rows, columns

    def pivoted(self, point: Array, size: Array) -> tuple["Laplace", Array]:
        """Return the same likelihood and point, with each term's effects in order of ``size``.

        An effect that hardly varies then comes last, where its own variance is one entry.
        """
        other, factor, shifted = copy(self), self.factor(point), np.arange(len(size))
        for level in self.structure.levels:
            for block in self.random[level.index].blocks:
                block_rows = level.columns.start + np.array(block)
                order = shifted[block_rows] = block_rows[np.argsort(-size[block_rows])]
                factor[np.ix_(order, order)] = np.linalg.qr(factor[np.ix_(order, block_rows)].T)[
                    1
                ].T
        other.entries = shifted[self.entries[0]], shifted[self.entries[1]]
        return other, np.append(point[: self.fixed], factor[other.entries])

    def factor(self, point: Array) -> Array:
        """Return the matrix that turns a combination's standard effects into its own."""
        factor = np.zeros((len(self._parts),) * 2)
        factor[self.entries] = point[self.fixed :]
        return factor

    def _offsets(self, effects: Array) -> list[Array]:
        """Return what effects over (combination, effect) add to each predictor, in each pattern."""
        offsets = [np.zeros(len(self.rows)) for _ in self.design.blocks]
        for effect, slope, part in zip(effects.T, self._slopes, self._parts, strict=True):
            offsets[part] += effect.take(self.structure.combination) * slope
        return offsets

    def jacobians(self, point: Array) -> list[sparse.csr_array]:
        """Return each predictor's derivatives in b and then in u, as (pattern, coefficient)."""
        factor, places = self.factor(point), self.structure.places[self.structure.combination]
        starts, shape = np.arange(len(places) + 1) * len(factor), (len(places), self.structure.size)
        result = []
        for k, fixed in enumerate(self.design.jacobians()):
            values = np.zeros(places.shape)
            for row, slope, part in zip(factor, self._slopes, self._parts, strict=True):
                if part == k:
                    values += np.multiply.outer(slope, row)
            random = sparse.csr_array((values.ravel(), places.ravel(), starts), shape)
            result.append(sparse.csr_array(sparse.hstack([fixed, random], format="csr")))
            result[-1].eliminate_zeros()
        return result

    def deviations(self, mode: Mode) -> list[list[Array]]:
        """Return points about the modes, with the covariance of the predictors given the data.

        Each point has a change for each predictor in each pattern. There is one at each side of
        every axis, so that a mean over them is right to the second order.
        """
        factor, parts = self.factor(mode.point), sorted(set(self._parts))
        of_effects = (factor @ mode.cholesky.slopes() @ factor.T)[self.structure.combination]
        loadings = np.zeros((len(self.rows), len(parts), len(factor)))
        for e, (slope, part) in enumerate(zip(self._slopes, self._parts, strict=True)):
            loadings[:, parts.index(part), e] = slope
        variances, axes = np.linalg.eigh(loadings @ of_effects @ loadings.transpose(0, 2, 1))
        axes = axes * np.sqrt(len(parts) * variances.clip(0))[:, None, :]
        points = []
        for axis in (*axes.transpose(2, 1, 0), *-axes.transpose(2, 1, 0)):
            moved = dict(zip(parts, axis, strict=True))
            points.append([moved.get(k, np.zeros(len(self.rows))) for k in range(len(mode.eta))])
        return points

    def _by_combination(self, values: Array) -> Array:
        return np.bincount(self.structure.combination, values)

    def to_effects(self, first: list[Array]) -> Array:
        """Chain derivatives in the predictors to each combination's effects."""
        pairs = zip(self._slopes, self._parts, strict=True)
        return np.column_stack([self._by_combination(first[part] * slope) for slope, part in pairs])

    def _curve(self, terms: Terms, j: int, k: int) -> Array:
        return terms.second.get((min(j, k), max(j, k)), np.zeros(len(self.rows)))

    def information(self, terms: Terms) -> Array:
        """Return minus the Hessian in each combination's effects."""
        effects, sums = self.structure.effects, dict[frozenset[object], Array]()
        result = np.empty((len(self.structure.places), len(effects), len(effects)))
        for e, f in combinations_with_replacement(range(len(effects)), 2):
            if (key := frozenset((effects[e], effects[f]))) not in sums:
                curve = self._curve(terms, self._parts[e], self._parts[f])
                sums[key] = -self._by_combination(curve * self._slopes[e] * self._slopes[f])
            result[:, e, f] = result[:, f, e] = sums[key]
        return result

    def terms(self, eta: list[Array]) -> Terms:
        """Return each pattern's weighted log-likelihood, and its derivatives."""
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
        """Find the conditional modes by Newton's method, starting from ``u``; None if it fails."""
        structure, factor = self.structure, self.factor(point)
        fixed, both = self.design.predictors(point[None]), np.kron(factor, factor)

        def at(u: Array) -> tuple[float, list[Array], Terms]:
            eta = list(map(np.add, fixed, self._offsets(u[structure.places] @ factor.T)))
            terms = self.terms(eta)
            return float(terms.value.sum() - structure.weight @ u**2 / 2), eta, terms

        (value, eta, terms), last = at(u), np.inf
        for _ in range(_INNER_ITERATIONS):
            information = self.information(terms)
            if not np.isfinite(value + information.sum()):
                return None
            standard = (information.reshape(len(information), -1) @ both).reshape(information.shape)
            cholesky, concave = _factorised(structure, standard)
            gradient = (
                structure.scatter(self.to_effects(terms.first) @ factor) - structure.weight * u
            )
            step = cholesky.solve(gradient)
            gain = float(step @ gradient)
            if gain < tolerance or _NOISE > gain > last / 4:
                value += (gain - cholesky.logdet) / 2 + self.problem.constant
                return (
                    Mode(point, u, value, eta, terms, information, cholesky, step)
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
        result = np.empty(self.structure.size, dtype=int)
        result[self.structure.places] = np.arange(len(self._parts))
        return result

    def scores(self, mode: Mode) -> tuple[list[Array], Array, float]:
        """Return each pattern's derivatives in the predictors, and each combination's in L.

        The last is what quadrature, and the unfinished step to the mode, add to the likelihood.
        """
        structure, factor, terms = self.structure, self.factor(mode.point), mode.terms
        standard, parts = mode.cholesky.slopes(), range(len(mode.eta))
        logdet_slope, gain, in_first = [np.zeros(len(self.rows)) for _ in parts], 0.0, np.zeros(1)
        if self.uses_quadrature:
            gain, logdet_slope, in_pivot, in_first = self._quadrature(mode)
            standard[:, 0, 0] += in_pivot
        flat = standard.reshape(len(standard), -1)
        covariance = (flat @ np.kron(factor, factor).T).reshape(standard.shape)
        # How the log determinant moves with each predictor, through the third derivatives.
        for k in set(self._parts):
            shifted = self.terms([x + _STEP * (j == k) for j, x in enumerate(mode.eta)])
            of_part = [e for e, part in enumerate(self._parts) if part == k]
            covariances = [self._offsets(covariance[:, e]) for e in of_part]
            for part in set(self._parts):
                variance = sum(
                    x[part] * self._slopes[e] for e, x in zip(of_part, covariances, strict=True)
                )
                for j in parts:
                    third = (self._curve(shifted, part, j) - self._curve(terms, part, j)) / _STEP
                    logdet_slope[j] += variance * third / 2
        # The mode moves with the point, and takes the determinant with it.
        through_mode = structure.scatter(self.to_effects(logdet_slope) @ factor)
        v = mode.cholesky.solve(through_mode)[structure.places]
        offsets = self._offsets(v @ factor.T)
        first = [
            terms.first[j]
            + logdet_slope[j]
            + sum(self._curve(terms, j, k) * offsets[k] for k in set(self._parts))
            for j in parts
        ]
        rows, columns = self.entries
        direct = (mode.information @ factor @ standard)[:, rows, columns]
        in_factor = self.to_effects(first)[:, rows] * mode.u[structure.places][:, columns] - direct
        in_factor += self.to_effects(terms.first)[:, rows] * v[:, columns]
        in_factor[:, np.argmin(rows + columns)] += in_first
        return first, in_factor, gain + float(through_mode @ mode.step)

    def _quadrature(self, mode: Mode) -> tuple[float, list[Array], Array, Array]:
        """Integrate the smallest groups' one effect by adaptive Gauss-Hermite quadrature.

        The nodes lie at u* + s x, for the conditional sd s and the nodes x of the standard normal
        rule (Liu and Pierce 1994). One node would give Laplace's value.

        Return the gain over Laplace's value, and its derivatives: in each pattern's predictors,
        and for each combination in its group's information (times -2) and in the effect's sd.
        """
        level = self.structure.levels[0]
        terms = mode.terms
        part = self._parts[0]
        slope = self._slopes[0]
        group, sd = level.group[self.structure.combination], self.factor(mode.point)[0, 0]
        information = np.bincount(level.group, mode.information[:, 0, 0])
        spread = np.sqrt(level.weight / (level.weight + sd**2 * information))
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        logs, changes = [], []
        for x in nodes:
            shift = (sd * spread * x)[group] * slope
            shifted = self.terms([eta + shift * (j == part) for j, eta in enumerate(mode.eta)])
            excess = np.bincount(group, shifted.value - terms.value - terms.first[part] * shift)
            logs.append(
                np.nan_to_num(excess, nan=-np.inf) / level.weight + x**2 * (1 - spread**2) / 2
            )
            changes.append(np.nan_to_num(np.subtract(shifted.first, terms.first)))
        total = special.logsumexp(logs, axis=0, b=weights[:, None] / weights.sum())
        shares = np.exp(np.array(logs) - total) * weights[:, None] / weights.sum()
        mean_shift = (sd * spread * (nodes @ shares))[group] * slope
        change = np.einsum("qp,qjp->jp", shares[:, group], np.array(changes))
        slopes = [x - self._curve(terms, j, part) * mean_shift for j, x in enumerate(change)]
        outward = (
            np.einsum("q,qp,qp->p", nodes, shares[:, group], np.array(changes)[:, part]) * slope
        )
        in_spread = sd * np.bincount(group, outward) - level.weight * spread * (nodes**2 @ shares)
        in_pivot = (in_spread * spread**3 / level.weight)[level.group]
        return (
            float(level.weight @ total),
            slopes,
            in_pivot,
            self._by_combination(outward * spread[group]),
        )

    def gradient(self, mode: Mode) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""
        first, in_factor, rest = self.scores(mode)
        return mode.value + rest, np.append(self.design.gradient(first)[0], in_factor.sum(axis=0))

    def fixed_hessian(self, mode: Mode) -> tuple[Array, Array]:
        """Return the Hessian in the fixed effects, less the determinant's, and u's slopes."""
        structure = self.structure
        factor = self.factor(mode.point)
        everyone = np.arange(len(self.rows))
        cross = np.zeros((structure.size, self.fixed))
        for level in structure.levels:
            groups, group = len(level.weight), level.group[structure.combination]
            block = cross[level.span].reshape(groups, level.width, -1)
            for e in range(level.columns.start, level.columns.stop):
                curves = [
                    self._curve(mode.terms, self._parts[e], j) * self._slopes[e]
                    for j in range(len(mode.eta))
                ]
                sums = self.design.unit_totals(curves, everyone, group, groups)
                block += factor[e, level.columns, None] * sums[:, None]
        slopes = mode.cholesky.solve(cross)
        return self.design.hessian(mode.terms.second)[0] + cross.T @ slopes, slopes


def _factorised(structure: RandomEffectsStructure, blocks: Array) -> tuple[BlockCholesky, bool]:
    """Factorise, with a stiffer prior where the likelihood curves upwards; say if it did not."""
    damping = 1.0
    while True:
        try:
            return BlockCholesky(structure, blocks, damping), damping == 1
        except np.linalg.LinAlgError:
            damping *= 4
