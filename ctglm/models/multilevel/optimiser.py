"""Maximising Laplace's likelihood over the fixed effects and the root of the covariance.

Steps are those of BFGS, with halving (Nocedal and Wright 2006, chapter 6). For a step s that lowers
the gradient by y, the inverse information B becomes (I - s y' / s'y) B (I - y s' / s'y) + s s' /
s'y. A variance of 0 always has a gradient of 0, even at a saddle point. So where the Hessian is not
negative definite, the optimiser tries the direction in which the likelihood curves upwards, and
stops only if that gains nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctglm.core.types import Array
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.engine.newton import scaled_eigen, uphill
from ctglm.models.multilevel.laplace import EXACT, Laplace, Mode

# Gains in log-likelihood below which the optimiser has converged, and a variance is taken as 0.
_CONVERGED, _NEGLIGIBLE = 1e-6, 1e-4
_HALVINGS, _RESTARTS = 20, 8
# In standard errors: the step of numerical derivatives.
_STEP = 1e-3
# With this few fixed effects, or rows to a group, the determinant's curvature in them is counted.
_FEW_FIXED, _FEW_ROWS = 8, 20
_MAX_REACH = 2.0


@dataclass(frozen=True)
class Iterate:
    """One point of the optimiser. In ``x``, a dispersion is replaced by its square root."""

    x: Array
    value: float
    gradient: Array
    mode: Mode


@dataclass(frozen=True)
class Optimum:
    """Where the optimiser stopped; ``slopes`` are the derivatives of the modes u* in ``x``."""

    iterate: Iterate
    hessian: Array
    slopes: Array
    converged: bool
    iterations: int


class Optimiser:
    """BFGS, with a check of the true Hessian at the end.

    Two masks run over the fixed effects. ``squared`` is true at a dispersion, which is optimised
    as its square root. ``infinite`` is true at those with no finite estimate.
    """

    def __init__(self, laplace: Laplace, squared: Array, infinite: Array) -> None:
        self.laplace, fixed = laplace, laplace.fixed
        rest = np.zeros(len(laplace.entries[0]), dtype=bool)
        self.squared, self.infinite = np.append(squared, rest), np.append(infinite, rest)
        self.is_variance = self.squared | (np.arange(len(self.squared)) >= fixed)
        self.scale = np.ones(len(self.squared))

    def start(self, fixed: Array) -> Array:
        """Return a start from a fit with no random effects, by the spread of its groups' scores."""
        laplace, structure = self.laplace, self.laplace.structure
        terms = laplace.terms(laplace.design.predictors(fixed[None]))
        score = structure.scatter(laplace.to_effects(terms.first))
        information = np.abs(structure.scatter(np.einsum("aii->ai", laplace.information(terms))))
        noise, spread = np.ones((2, len(structure.effects)))
        for level in structure.levels:
            s, h = (
                x[level.span].reshape(-1, level.width) / level.weight[:, None]
                for x in (score, information)
            )
            noise[level.columns] = np.maximum(h.mean(axis=0), 1e-2) ** -0.5
            excess = ((s**2 - h).sum(axis=0) / ((h**2).sum(axis=0) + 1e-12)).clip(0)
            spread[level.columns] = np.sqrt(excess / len(structure.levels))
        rows, columns = laplace.entries
        self.scale[laplace.fixed :] = np.maximum(spread, 0.3 * noise)[rows]
        x = np.append(fixed, np.maximum(spread, 0.2 * noise)[rows] * (rows == columns))
        return np.where(self.squared, np.sqrt(np.abs(x) / 2 + 0.01), x)

    def point(self, x: Array) -> Array:
        """Return the parameters that an iterate's ``x`` stands for."""
        return np.where(self.squared, x**2, x)

    def at(self, x: Array, u: Array, tolerance: float = EXACT) -> Iterate | None:
        """Evaluate the likelihood, starting from the effects ``u``."""
        mode = self.laplace.mode(self.point(x), u, tolerance)
        if mode is None and u.any():
            mode = self.laplace.mode(self.point(x), 0 * u, tolerance)
        if mode is None:
            return None
        value, gradient = self.laplace.gradient(mode)
        gradient = np.where(self.squared, 2 * x, 1) * gradient
        return Iterate(x, value, gradient, mode) if np.isfinite(value + gradient.sum()) else None

    def curvature(self, iterate: Iterate, free: Array, exact: bool) -> tuple[Array, Array]:
        """Return the Hessian, and the derivatives of the conditional modes."""
        laplace, n, p = self.laplace, len(iterate.x), self.laplace.fixed
        hessian, slopes = np.zeros((n, n)), np.zeros((laplace.structure.size, n))
        hessian[:p, :p], slopes[:, :p] = laplace.fixed_hessian(iterate.mode)
        sparse = len(laplace.structure.levels[0].weight) * _FEW_ROWS > len(
            laplace.problem.observations
        )
        numeric = self.is_variance | ((sparse or (exact and p <= _FEW_FIXED)) & ~self.infinite)
        numeric &= free
        slopes[:, self.squared] = 0
        size = np.where(
            self.is_variance, self.scale / 30, (np.abs(np.diag(hessian)) + 1e-2) ** -0.5
        )
        columns = np.zeros((n, n))
        for j in np.flatnonzero(numeric):
            h, u = _STEP * size[j], iterate.mode.u + iterate.mode.step
            shifted = self.at(iterate.x + h * np.eye(n)[j], u + h * slopes[:, j])
            if shifted is None:
                columns[j, j] = -1 / size[j] ** 2
                continue
            columns[:, j] = np.where(self.infinite, 0, shifted.gradient - iterate.gradient) / h
            slopes[:, j] = (shifted.mode.u + shifted.mode.step - u) / h
        hessian[:, numeric], hessian[numeric] = columns[:, numeric], columns[:, numeric].T
        both = np.ix_(numeric, numeric)
        hessian[both] = (columns[both] + columns[both].T) / 2
        return hessian, slopes

    def _line_search(
        self, iterate: Iterate, step: Array, slopes: Array, tolerance: float
    ) -> Iterate | None:
        """Take as much of a step as raises the likelihood."""
        reach = self.laplace.design.reach(np.where(self.squared, 0, step)[None])[0] / _MAX_REACH
        step = step / max(reach, np.abs(step / self.scale)[self.is_variance].max(), 1)
        for _ in range(_HALVINGS):
            trial = self.at(iterate.x + step, iterate.mode.u + slopes @ step, tolerance)
            if trial is not None and trial.value > iterate.value - _CONVERGED / 100:
                return trial
            step = step / 2
        return None

    def maximise(self, x: Array, options: OptimiserOptions) -> Optimum:
        """Find the maximum over the ``free`` parameters."""
        free = np.ones(len(x), dtype=bool) if options.free is None else options.free
        iterate = self.at(x, np.zeros(self.laplace.structure.size))
        if iterate is None:
            raise ValueError(
                "The likelihood cannot be computed at the starting values. Use fewer random "
                "effects, or give other start_params. If a covariate is a large number, such as "
                "a year, write it as center(year)."
            )
        (hessian, slopes), iterations = self.curvature(iterate, free, exact=False), 0
        for _ in range(_RESTARTS):
            iterate, slopes, iterations = self._bfgs(
                iterate, hessian, slopes, free, options, iterations
            )
            iterate = self._zero_variances(self.at(iterate.x, iterate.mode.u) or iterate, free)
            hessian, slopes = self.curvature(iterate, free, exact=True)
            step, _, concave = (
                part[0] for part in uphill(iterate.gradient[None], hessian[None], free[None])
            )
            escape = None if concave else self._leave_saddle(iterate, hessian, slopes, free)
            if escape is None and (
                step @ iterate.gradient < _NEGLIGIBLE or self._is_flat(iterate, step, slopes)
            ):
                return Optimum(iterate, hessian, slopes, True, iterations)
            if iterations >= options.maxiter:
                break
            iterate = escape or iterate
        return Optimum(iterate, hessian, slopes, False, iterations)

    def _is_flat(self, iterate: Iterate, step: Array, slopes: Array) -> bool:
        """Tell a flat direction, as beside a variance of 0, from a gain that is really there."""
        flat = np.abs(iterate.gradient * self.scale)[self.is_variance].max() < _NEGLIGIBLE**0.5 / 10
        ahead = self._line_search(iterate, step, slopes, EXACT) if flat else None
        return bool(flat and (ahead is None or ahead.value < iterate.value + _CONVERGED))

    def _bfgs(
        self,
        iterate: Iterate,
        hessian: Array,
        slopes: Array,
        free: Array,
        options: OptimiserOptions,
        done: int,
    ) -> tuple[Iterate, Array, int]:
        """Take BFGS steps until they gain nothing; ``done`` counts the steps taken before."""
        inverse = uphill(iterate.gradient[None], hessian[None], free[None])[1][0]
        for iteration in range(done, options.maxiter):
            step = inverse @ iterate.gradient
            gain = float(step @ iterate.gradient)
            new = (
                None
                if gain < _CONVERGED
                else self._line_search(iterate, step, slopes, min(gain**2, gain) * 1e-6)
            )
            if new is None:
                return iterate, slopes, iteration
            s, y = new.x - iterate.x, (iterate.gradient - new.gradient) * free
            if s @ y > 0:
                # The update of Broyden, Fletcher, Goldfarb and Shanno.
                left = np.eye(len(s)) - np.outer(s, y) / (s @ y)
                inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
            iterate = new
            if options.watch is not None:
                options.watch(iterate.x)
        return iterate, slopes, max(done, options.maxiter)

    def _zero_variances(self, iterate: Iterate, free: Array) -> Iterate:
        """Put at 0 each sd or dispersion that makes no difference, so that boundaries are exact."""
        small = self.is_variance & free & (iterate.x != 0) & (np.abs(iterate.x) < self.scale / 20)
        rows, columns = self.laplace.entries
        for j in np.flatnonzero(small):
            k = j - self.laplace.fixed
            # Below the diagonal, 0 is no boundary unless the whole effect vanishes.
            if (
                k >= 0
                and rows[k] != columns[k]
                and self.laplace.factor(iterate.x)[rows[k], rows[k]]
            ):
                continue
            trial = self.at(np.where(np.arange(len(small)) == j, 0, iterate.x), iterate.mode.u)
            if trial is not None and trial.value > iterate.value - _CONVERGED * 10:
                iterate = trial
        return iterate

    def _leave_saddle(
        self, iterate: Iterate, hessian: Array, slopes: Array, free: Array
    ) -> Iterate | None:
        """Leave a saddle, such as a variance of 0 that is no maximum, by its upward curve."""
        values, vectors, scale = scaled_eigen(-hessian[np.ix_(free, free)])
        step = np.zeros(len(free))
        step[free] = vectors[:, 0] / scale
        step *= np.copysign(0.5, step @ iterate.gradient) / max(
            np.abs(step / self.scale).max(), 1e-12
        )
        higher = self._line_search(
            replace(iterate, value=iterate.value + _CONVERGED * 10), step, slopes, EXACT
        )
        return higher if values[0] < 0 else None
