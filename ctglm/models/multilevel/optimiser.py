"""The search for the fixed effects and variances that maximise Laplace's likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ctglm.core.types import Array
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.engine.newton import scaled_eigen, uphill
from ctglm.models.multilevel.laplace import EXACT, Laplace, Mode

# Gains in log-likelihood below which the search has ended, and a variance is taken as 0.
_DONE, _NIL = 1e-6, 1e-4
_HALVINGS, _RESTARTS = 20, 8
# In standard errors: the step of numerical derivatives.
_STEP = 1e-3
# With this few fixed effects, or rows to a group, the determinant's curvature in them is counted.
_FEW_FIXED, _FEW_ROWS = 8, 20
_MAX_REACH = 2.0


@dataclass(frozen=True)
class Iterate:
    """A point of the search, at which a dispersion stands as its square root."""

    x: Array
    value: float
    gradient: Array
    mode: Mode


@dataclass(frozen=True)
class Optimum:
    """Where the search ended; ``slopes`` are those of the most likely effects in each of ``x``."""

    place: Iterate
    hessian: Array
    slopes: Array
    converged: bool
    iterations: int


class Optimiser:
    """A quasi-Newton search that ends only where the true Hessian shows a maximum."""

    def __init__(self, laplace: Laplace, squared: Array, infinite: Array) -> None:
        self.laplace, fixed = laplace, laplace.fixed
        rest = np.zeros(len(laplace.entries[0]), dtype=bool)
        self.squared, self.infinite = np.append(squared, rest), np.append(infinite, rest)
        self.is_spread = self.squared | (np.arange(len(self.squared)) >= fixed)
        self.scale = np.ones(len(self.squared))

    def start(self, fixed: Array) -> Array:
        """Return a start from a fit with no random effects, by the spread of its groups' scores."""
        laplace, layout = self.laplace, self.laplace.layout
        terms = laplace.terms(laplace.design.predictors(fixed[None]))
        score = layout.scatter(laplace.gathered(terms.first))
        information = np.abs(layout.scatter(np.einsum("aii->ai", laplace.information(terms))))
        noise, spread = np.ones((2, len(layout.effects)))
        for tier in layout.tiers:
            s, h = (
                x[tier.span].reshape(-1, tier.width) / tier.weight[:, None]
                for x in (score, information)
            )
            noise[tier.own] = np.maximum(h.mean(axis=0), 1e-2) ** -0.5
            excess = ((s**2 - h).sum(axis=0) / ((h**2).sum(axis=0) + 1e-12)).clip(0)
            spread[tier.own] = np.sqrt(excess / len(layout.tiers))
        rows, columns = laplace.entries
        self.scale[laplace.fixed :] = np.maximum(spread, 0.3 * noise)[rows]
        x = np.append(fixed, np.maximum(spread, 0.2 * noise)[rows] * (rows == columns))
        return np.where(self.squared, np.sqrt(np.abs(x) / 2 + 0.01), x)

    def point(self, x: Array) -> Array:
        """Return the parameters that a point of the search stands for."""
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

    def curvature(self, place: Iterate, free: Array, exact: bool) -> tuple[Array, Array]:
        """Return the Hessian, and the slopes of the most likely effects."""
        laplace, n, p = self.laplace, len(place.x), self.laplace.fixed
        hessian, slopes = np.zeros((n, n)), np.zeros((laplace.layout.size, n))
        hessian[:p, :p], slopes[:, :p] = laplace.in_fixed(place.mode)
        sparse = len(laplace.layout.tiers[0].weight) * _FEW_ROWS > len(laplace.problem.observations)
        numeric = self.is_spread | ((sparse or (exact and p <= _FEW_FIXED)) & ~self.infinite)
        numeric &= free
        slopes[:, self.squared] = 0
        size = np.where(self.is_spread, self.scale / 30, (np.abs(np.diag(hessian)) + 1e-2) ** -0.5)
        columns = np.zeros((n, n))
        for j in np.flatnonzero(numeric):
            h, u = _STEP * size[j], place.mode.u + place.mode.step
            moved = self.at(place.x + h * np.eye(n)[j], u + h * slopes[:, j])
            if moved is None:
                columns[j, j] = -1 / size[j] ** 2
                continue
            columns[:, j] = np.where(self.infinite, 0, moved.gradient - place.gradient) / h
            slopes[:, j] = (moved.mode.u + moved.mode.step - u) / h
        hessian[:, numeric], hessian[numeric] = columns[:, numeric], columns[:, numeric].T
        both = np.ix_(numeric, numeric)
        hessian[both] = (columns[both] + columns[both].T) / 2
        return hessian, slopes

    def _advance(
        self, place: Iterate, step: Array, slopes: Array, tolerance: float
    ) -> Iterate | None:
        """Take as much of a step as raises the likelihood."""
        reach = self.laplace.design.reach(np.where(self.squared, 0, step)[None])[0] / _MAX_REACH
        step = step / max(reach, np.abs(step / self.scale)[self.is_spread].max(), 1)
        for _ in range(_HALVINGS):
            trial = self.at(place.x + step, place.mode.u + slopes @ step, tolerance)
            if trial is not None and trial.value > place.value - _DONE / 100:
                return trial
            step = step / 2
        return None

    def maximise(self, x: Array, search: OptimiserOptions, u: Array | None = None) -> Optimum:
        """Find the maximum over the ``free`` parameters."""
        free = np.ones(len(x), dtype=bool) if search.free is None else search.free
        place = self.at(x, np.zeros(self.laplace.layout.size) if u is None else u)
        if place is None:
            raise ValueError(
                "The likelihood cannot be computed at the starting values. Use fewer random "
                "effects, center() a large number such as a year, or give other start_params."
            )
        (hessian, slopes), iterations = self.curvature(place, free, exact=False), 0
        for _ in range(_RESTARTS):
            place, slopes, iterations = self._ascend(
                place, hessian, slopes, free, search, iterations
            )
            place = self._snapped(self.at(place.x, place.mode.u) or place, hessian, free)
            hessian, slopes = self.curvature(place, free, exact=True)
            step, _, concave = (
                part[0] for part in uphill(place.gradient[None], hessian[None], free[None])
            )
            escape = None if concave else self._escape(place, hessian, slopes, free)
            if escape is None and (
                step @ place.gradient < _NIL or self._stuck(place, step, slopes)
            ):
                return Optimum(place, hessian, slopes, True, iterations)
            if iterations >= search.maxiter:
                break
            place = escape or place
        return Optimum(place, hessian, slopes, False, iterations)

    def _stuck(self, place: Iterate, step: Array, slopes: Array) -> bool:
        """Tell a flat direction, as beside a variance of 0, from a gain that is really there."""
        flat = np.abs(place.gradient * self.scale)[self.is_spread].max() < _NIL**0.5 / 10
        ahead = self._advance(place, step, slopes, EXACT) if flat else None
        return bool(flat and (ahead is None or ahead.value < place.value + _DONE))

    def _ascend(
        self,
        place: Iterate,
        hessian: Array,
        slopes: Array,
        free: Array,
        search: OptimiserOptions,
        done: int,
    ) -> tuple[Iterate, Array, int]:
        inverse = uphill(place.gradient[None], hessian[None], free[None])[1][0]
        for iteration in range(done, search.maxiter):
            step = inverse @ place.gradient
            gain = float(step @ place.gradient)
            new = (
                None
                if gain < _DONE
                else self._advance(place, step, slopes, min(gain**2, gain) * 1e-6)
            )
            if new is None:
                return place, slopes, iteration
            moved, turned = new.x - place.x, (place.gradient - new.gradient) * free
            if moved @ turned > 0:
                # The update of Broyden, Fletcher, Goldfarb and Shanno.
                left = np.eye(len(moved)) - np.outer(moved, turned) / (moved @ turned)
                inverse = left @ inverse @ left.T + np.outer(moved, moved) / (moved @ turned)
            place = new
            if search.watch is not None:
                search.watch(place.x)
        return place, slopes, max(done, search.maxiter)

    def _snapped(self, place: Iterate, hessian: Array, free: Array) -> Iterate:
        """Put at 0 each spread that makes no difference, so that boundaries are exact."""
        small = self.is_spread & free & (place.x != 0) & (np.abs(place.x) < self.scale / 20)
        rows, columns = self.laplace.entries
        for j in np.flatnonzero(small):
            k = j - self.laplace.fixed
            # Below the diagonal, 0 is no boundary unless the whole effect vanishes.
            if k >= 0 and rows[k] != columns[k] and self.laplace.factor(place.x)[rows[k], rows[k]]:
                continue
            trial = self.at(np.where(np.arange(len(small)) == j, 0, place.x), place.mode.u)
            if trial is not None and trial.value > place.value - _DONE * 10:
                place = trial
        return place

    def _escape(self, place: Iterate, hessian: Array, slopes: Array, free: Array) -> Iterate | None:
        """Leave a saddle, such as a variance of 0 that is no maximum, by its upward curve."""
        values, vectors, scale = scaled_eigen(-hessian[np.ix_(free, free)])
        step = np.zeros(len(free))
        step[free] = vectors[:, 0] / scale
        step *= np.copysign(0.5, step @ place.gradient) / max(
            np.abs(step / self.scale).max(), 1e-12
        )
        found = self._advance(replace(place, value=place.value + _DONE * 10), step, slopes, EXACT)
        return found if values[0] < 0 else None
