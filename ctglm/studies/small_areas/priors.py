"""The covariances of areas' and regions' log rates, and weak priors on their parameters.

Areas differ by spacing, by the age at marriage and by stopping, which have the shapes S over age,
and by a little more at each age:

    Sigma = S L L' S' + s^2 R,    R_ab = g(a) g(b) exp(-|a - b| / 5 years),

where g is least at the peak of fertility.

Every other effect has the covariance ``t^2 11' + r^2 Sigma`` between ages: that of a region, and
with periods, each area's and each region's own trend and its departures from that trend. The
parameters are the logarithms of the standard deviations, and the entries below the diagonal of L.
Their normal priors keep every variance off 0, where all areas would get one value (Chung and others
2013).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ctglm.core.types import Array
from ctglm.estimates.variance import jacobians
from ctglm.studies.small_areas.cells import AreaCells

# Prior medians: of the sds of marriage, stopping and level and of s, and then of t and r for
# regions and over time.
_AREAS, _REGIONS, _OVER_TIME = (0.3, 0.2, 0.075, 0.024), (0.08, 0.6), (0.032, 0.12)
_LOG_SD, _LOADING_SD, _YEARS = 0.7, (1.0, 0.5, 0.5), 5.0
# Far less is known of how much areas' changes differ, so that prior is wider.
_LOG_SD_OVER_TIME = 1.3
# g, as a sum of the three shapes.
_RESIDUAL = (1.2, 1.3, 2.4)
# Prior sds of the whole sample's log rates: by age, by period, and by age within a period.
_BY_AGE, _BY_PERIOD, _BY_BOTH = 5.0, 2.0, 0.4
# The same for a standardised covariate's effect on each shape, and for the trend in that.
_COVARIATE, _COVARIATE_TREND = 0.5, 0.05


@dataclass(frozen=True)
class Covariances:
    """The covariance of an area's effects and of a region's, as functions of the parameters."""

    cells: AreaCells
    has_regions: bool

    @cached_property
    def _terms(self) -> list[tuple[int, Array, tuple[float, float]]]:
        """For each further effect: 1 if it is a region's, its covariance over time, and t and r."""
        periods, trend = self.cells.shape[0], self.cells.trend
        # With two periods, a trend leaves no departures.
        kernels = [np.outer(trend, trend), np.eye(periods)][: periods - 1]
        terms = [(1, np.ones((periods, periods)), _REGIONS)] * self.has_regions
        return terms + [(k, x, _OVER_TIME) for k in range(1 + self.has_regions) for x in kernels]

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each parameter."""
        medians = np.log([*_AREAS, *(x for _, _, pair in self._terms for x in pair)])
        sds = np.full(len(medians), _LOG_SD_OVER_TIME)
        sds[: len(_AREAS) + len(_REGIONS) * self.has_regions] = _LOG_SD
        return np.append(np.zeros(3), medians), np.append(_LOADING_SD, sds)

    @property
    def is_log_sd(self) -> Array:
        """Which parameters are the logarithms of standard deviations."""
        return np.arange(len(self.prior[0])) >= 3

    def by_age(self, params: Array) -> tuple[Array, Array]:
        """Return Sigma, and its part that is a level alone, whatever marriage and stopping do."""
        root = np.eye(3) + np.zeros((*params.shape[:-1], 3, 3), params.dtype)
        root[..., [1, 2, 2], [0, 0, 1]], sds = params[..., :3], np.exp(params[..., None, 3:7])
        shapes, age = self.cells.age_shapes, self.cells.middles
        loadings = shapes[:, [1, 2, 0]] @ (root * sds[..., :3])
        rest = sds[..., 3:] * (shapes @ _RESIDUAL)
        nearness = np.exp(-np.abs(age[:, None] - age) / _YEARS)
        sigma = loadings @ loadings.swapaxes(-1, -2) + rest.swapaxes(-1, -2) * rest * nearness
        return sigma, sds[..., 2:3] ** 2 + np.zeros(sigma.shape)

    def __call__(self, params: Array) -> Array:
        """Return those of an area but for its level, of a region, and of an area's level.

        The parameters may have a row for each of several points, which then form the second axis.
        """
        sigma, level = self.by_age(params)
        parts = np.stack([self.cells.repeated(x) for x in (sigma - level, 0 * level, level)])
        variances = np.exp(2 * params.T[7:]).reshape(-1, 2, *params.shape[:-1], 1, 1)
        for (part, kernel, _), (common, ratio) in zip(self._terms, variances, strict=True):
            parts[part] += np.kron(kernel, common + ratio * sigma)
        return parts

    def slopes(self, params: Array) -> Array:
        """Return their derivatives, over (parameter, 3, cell, cell)."""
        flat = jacobians(lambda rows: self(rows).swapaxes(0, 1), params[None])[0]
        return flat.reshape(len(params), 3, self.cells.size, self.cells.size)


def fixed_effects(cells: AreaCells, covariates: Array) -> tuple[Array, Array]:
    """Return the design over (area, cell, effect), and the effects' prior precision."""
    periods, bands = cells.shape
    covariance = cells.repeated(_BY_AGE**2 * np.eye(bands)) + _BY_BOTH**2 * np.eye(cells.size)
    covariance += _BY_PERIOD**2 * np.kron(np.eye(periods), np.ones((bands, bands)))
    times = np.column_stack([np.ones(periods), cells.trend])[:, :periods]
    shapes = np.kron(times, cells.age_shapes)
    sds = np.repeat([_COVARIATE, _COVARIATE_TREND][:periods], 3)
    slopes = (covariates[:, None, :, None] * shapes[:, None, :]).reshape(
        len(covariates), cells.size, -1
    )
    means = np.broadcast_to(np.eye(cells.size), (len(covariates), cells.size, cells.size))
    precision = linalg.block_diag(
        np.linalg.inv(covariance), np.diag(np.tile(sds, covariates.shape[1]) ** -2.0)
    )
    return np.concatenate([means, slopes], axis=2), precision
