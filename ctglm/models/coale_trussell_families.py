"""Poisson and negative-binomial births around the Coale-Trussell rate."""

from dataclasses import replace
from typing import Any

import numpy as np

from ctglm.core.checks import Array, BoundaryWarning
from ctglm.core.groups import ratio
from ctglm.models.base import FormulaModel, Terms
from ctglm.models.coale_trussell import CoaleTrussell
from ctglm.models.count_likelihoods import negative_binomial
from ctglm.models.matrix import Design
from ctglm.models.newton import Solution


class CoaleTrussellPoisson(CoaleTrussell):
    """Poisson regression for marital fertility ``M n(a) exp(m v(a))``.

    Spacing, ``log M = x'b``, and stopping, ``m = z'g``, each have their own covariates. Most
    models are built with `from_formula`; the constructor takes arrays.

    Parameters
    ----------
    endog : array_like
        Births.
    exog, exog_m : array_like, optional
        The designs of log M and of m, each with its own constant. The default is a constant.
    exposure : array_like
        Woman-years.
    age : array_like
        Labels such as ``20-24``, or the start of each row's interval.
    width : float or array_like, optional
        The width of the intervals, where ``age`` holds numbers.
    standard, integrate, ages
        As in `from_formula`.
    weight, strata, psu : array_like, optional
        The survey design.
    birth_age : array_like, optional
        The exact age at each row's birth, for rows of up to a year that begin or end at one.

    Attributes
    ----------
    left_out : dict
        The number of rows left out for each reason.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("brostrom")
    >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table, standard="xie")
    >>> model.fit().indices()[["M", "m"]].round(3)
           M      m
    0  0.997  0.393
    """

    family = "Poisson"

    def _terms(self, eta: list[Array]) -> Terms:
        rates = rate, slope, curve = self._rates(eta)
        mu = self._years * rate
        cross = -mu * slope
        log_rate, own_slope, own_curve = self._at_births(eta, rates, self._cell_v)
        second = {(0, 0): -mu, (0, 1): cross}
        second[1, 1] = cross * slope - mu * curve + self._births * own_curve
        first = [self._births - mu, self._births * own_slope + cross]
        return Terms(self._births * log_rate - mu, first, second)

    def _row_terms(self, eta: list[Array]) -> tuple[Array, list[Array]]:
        # Rows of one cell share a rate, but not their births and exposure.
        rate, slope = (x[self._cell] for x in self._rates(eta)[:2])
        mu, eta = (
            self.exposure * rate,
            [] if self._birth_v is None else [x[self._cell] for x in eta],
        )
        log_rate, own_slope, _ = self._at_births(eta, (rate, slope, 0), self._birth_v)
        return self.endog * log_rate - mu, [self.endog - mu, self.endog * own_slope - mu * slope]


class CoaleTrussellNB(CoaleTrussell):
    """Negative-binomial regression for marital fertility ``M n(a) exp(m v(a))``.

    Births have the variance ``mu + alpha mu^2``. Where they vary no more than Poisson counts,
    as birth histories usually do, the result is the Poisson fit with alpha = 0 and a warning.
    The arguments are those of `CoaleTrussellPoisson`.
    """

    family = "negative binomial"
    k_extra = 1

    def _cell_keys(self) -> list[Array]:
        # Totals are not sufficient here: only identical rows merge.
        return [self.endog, self.exposure, *([] if self._birth_v is None else [self._birth_v])]

    def _weigh(self, weight: Array | None) -> None:
        FormulaModel._weigh(self, weight)
        self._births, self._years = self.endog[self._example], self.exposure[self._example]
        self._cell_v = None if self._birth_v is None else self._birth_v[self._example]

    def _terms(self, eta: list[Array]) -> Terms:
        rates = rate, slope, curve = self._rates(eta)
        y, (log_rate, own_slope, own_curve) = (
            self._births,
            self._at_births(eta, rates, self._cell_v),
        )
        value, d, dd, a, aa, da = negative_binomial(y, self._years * rate, eta[2])
        second = {(0, 0): dd, (0, 1): dd * slope}
        second[1, 1] = dd * slope**2 + (d - y) * curve + y * own_curve
        second |= {(0, 2): da, (1, 2): da * slope, (2, 2): aa}
        return Terms(value + y * log_rate, [d, (d - y) * slope + y * own_slope, a], second)

    def _poisson(self, matrix: Design, start: Array, maxiter: int, free: Any = None) -> Solution:
        """Return the fit with alpha held at 0."""
        is_alpha = np.arange(self.nparams) == self.nparams - 1
        free = np.broadcast_to(~is_alpha if free is None else free & ~is_alpha, start.shape)
        return super()._solve(matrix, np.where(is_alpha, 0, start), maxiter, free)

    def _solve(self, matrix: Design, start: Array, maxiter: int, free: Any = None) -> Solution:
        poisson = self._poisson(matrix, start, maxiter, free)
        mu = self._years * self._rates(matrix.predictors(poisson.params))[0]

        def profile(alpha: Array) -> Array:
            params = np.column_stack([poisson.params[:, :-1], alpha])
            value = negative_binomial(self._births, mu, matrix.predictors(params)[2])[0]
            return matrix.total(self._cell_weight * value)

        # The likelihood can dip at 0 and still peak inside, so look beyond the moment estimate.
        information = matrix.total(self._cell_weight * mu**2) / 2
        excess = matrix.total(self._cell_weight * ((self._births - mu) ** 2 - self._births)) / 2
        moment = np.maximum(ratio(excess, information, 0), 0)
        tries = [moment * 0, moment, moment / 8, *(moment * 0 + a for a in (0.003, 0.03, 0.3, 3))]
        gains = np.array([profile(alpha) for alpha in tries])
        alpha = np.choose(np.argmax(gains - 1e-9 * (np.array(tries) > 0), axis=0), tries)
        solution = poisson
        if alpha.any():
            free = np.ones(start.shape, dtype=bool) if free is None else free.copy()
            free[:, -1] &= alpha > 0
            start = np.column_stack([poisson.params[:, :-1], alpha])
            solution = super()._solve(matrix, start, maxiter, free)
        # At the boundary, alpha keeps the variance of the score test.
        inverse = solution.inverse.copy()
        inverse[alpha == 0, -1, -1] = ratio(1, information)[alpha == 0]
        return replace(solution, inverse=inverse)

    def _cautions(self, params: Array) -> list[tuple[str, type[Warning]]]:
        message = (
            "alpha is on the boundary at 0: births vary no more than Poisson counts would, so "
            "this is the Poisson fit. Use CoaleTrussellPoisson."
        )
        return super()._cautions(params) + [(message, BoundaryWarning)] * int(params[-1] == 0)
