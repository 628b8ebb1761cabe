"""The model of small areas: Poisson births, whose log rates are normal within regions.

Each cell's effective births y are Poisson with the mean E exp(eta + c), where c is the noise of its
PSUs (`sampling`) and eta has the effects of `priors`. Given the fixed effects, the posterior of eta
+ c is approximated by the nearest normal distribution, with some mean m and variance s^2 (Ormerod
and Wand 2012). With mu = E exp(m + s^2 / 2), that is the solution of a `MixedModel` for

    z = m + (y - mu) / mu,    with the precision mu,

so the two are worked out in turn. At each turn the parameters of the covariances take one step of
average-information REML (Gilmour, Thompson and Cullis 1995).

Real areas are more alike in some regions than in others, and a few lie far out. So the variance of
an area's level has a factor, whose logarithm is the sum of normal terms for its region and for
itself. Those are set to their posterior modes too, which gives the levels heavy tails. A region's
term is expected to rise with its fertility, as it does in Indonesia. Regions' own effects have a
factor too.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.studies.small_areas.cells import AreaCells
from ctglm.studies.small_areas.mixed_model import MixedModel
from ctglm.studies.small_areas.priors import Covariances, fixed_effects
from ctglm.studies.small_areas.sampling import AreaSamples

MOST_ITERATIONS = 200
# The largest move in a log rate at which the fit has converged, and the largest that a step may
# make.
_SETTLED, _LONGEST = 2e-4, 1.0
# Prior sds of the log factors on variances: of a region's areas, of one area, and of one region.
_WITHIN_REGION, _ONE_AREA, _ONE_REGION = 0.8, 0.6, 0.6
# The rise in the first with each sd of a region's log TFR, and that sd, in the TFRs of SUPAS 2025.
_WITH_FERTILITY, _REGIONS_SD = 0.57, 0.11


@dataclass(frozen=True)
class VarianceParameters:
    """Those of `Covariances`, and the log factors on variances."""

    params: Array
    within_region: Array
    area: Array
    region: Array


@dataclass(frozen=True)
class AreaPosterior:
    """The mean and covariance of each area's log rates, and the variances that they rest on."""

    mean: Array
    covariance: Array
    variances: VarianceParameters
    converged: bool

    def rates(self) -> tuple[Array, Array]:
        """Return the mean and covariance of the rates themselves, which are log-normal."""
        mean = np.exp(self.mean + np.einsum("dii->di", self.covariance) / 2)
        return mean, mean[:, :, None] * mean[:, None, :] * np.expm1(self.covariance)


@dataclass(frozen=True)
class AreaModel:
    """The cells, and each area's region and standardised covariates."""

    cells: AreaCells
    region: Array
    covariates: Array

    @property
    def covariances(self) -> Covariances:
        """Those of the effects."""
        return Covariances(self.cells, bool(self.region.any()))

    def _factors(self, variances: VarianceParameters) -> tuple[Array, Array, Array]:
        """Return the factors on each of the three `Covariances`."""
        level = np.exp(variances.within_region[self.region] + variances.area)
        return np.ones(len(level)), np.exp(variances.region), level

    def fit(self, samples: AreaSamples, start: VarianceParameters | None = None) -> AreaPosterior:
        """Return the posterior of every area, with a sample or not."""
        births, exposure = samples.births * samples.weight, samples.exposure * samples.weight
        fixed, covariances = fixed_effects(self.cells, self.covariates), self.covariances
        regions = np.zeros(self.region.max() + 1)
        variances = start or VarianceParameters(
            covariances.prior[0], regions, 0.0 * self.region, regions
        )
        overall = births.sum() / exposure.sum()
        # Half a birth keeps the start finite where there are none.
        offset = np.log((births.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5 / overall))
        centre = np.log(overall)
        mean, variance = np.tile(offset - centre, (len(births), 1)), np.zeros(births.shape)
        length, last = 1.0, 0 * variances.params
        # The PSUs' noise multiplies the rates by a factor whose mean is 1.
        exposure = exposure * np.exp(-np.einsum("dii->di", samples.clustering) / 2)
        for _ in range(MOST_ITERATIONS):
            mu = exposure * np.exp(centre + mean + variance / 2)
            z = mean + ratio(births - mu, mu, 0)
            pairs = zip(self._factors(variances), covariances(variances.params), strict=True)
            shapes, regional, levels = (factor[:, None, None] * matrix for factor, matrix in pairs)
            areas = shapes + levels
            solution = MixedModel(z, mu, samples.clustering, (areas, regional), fixed, self.region)
            move = np.where(mu > 0, z - ratio(solution.scores[:, :, 0], mu, 0) - mean, 0)
            mean += move.clip(-_LONGEST, _LONGEST)
            left = 1 - ratio(solution.precisions_given_b(), mu, 1)
            variance = ratio(left, mu, 0).clip(0)
            proposed, working, uncertainty = self._step(solution, variances, levels, mu.sum(axis=0))
            step = proposed.params - variances.params
            # A step that turns back by more than half has overshot, so later ones are shorter.
            length = length / 2 if step @ last < -(last @ last) / 2 else min(1.2 * length, 1)
            last, variances = step, replace(proposed, params=variances.params + length * step)
            if converged := np.abs(move).max() < _SETTLED:
                break
        # What the doubt about the variances adds to the errors (Kass and Steffey 1989).
        changes = working - solution.effects(working)
        given, of_fixed = solution.errors()
        covariance = given + of_fixed + changes @ uncertainty @ changes.transpose(0, 2, 1)
        covariance += self._for_doubtful_variances(solution, variances, uncertainty, covariance)
        # The fixed effects are at their mode, which is the logarithm of a Poisson rate's mean.
        effects = (
            centre + solution.effects(z[:, :, None])[:, :, 0] - np.einsum("dii->di", of_fixed) / 2
        )
        return AreaPosterior(effects, covariance, variances, bool(converged))

    def _for_doubtful_variances(
        self,
        solution: MixedModel,
        variances: VarianceParameters,
        uncertainty: Array,
        covariance: Array,
    ) -> Array:
        """Return Var(v) / v for a posterior variance v that is itself estimated.

        With Satterthwaite's 2 v^2 / Var(v) degrees of freedom, Student's t would widen an interval
        by about as much. The matrix form adds that once for each of the shapes, so their mean is
        taken.
        """
        slopes, levels = self.covariances.slopes(variances.params), self._factors(variances)[2]
        left, precision, added = solution.shrinkage(), np.linalg.inv(covariance), 0 * covariance
        for shapes, _, level in np.tensordot(np.linalg.cholesky(uncertainty).T, slopes, 1):
            change = left @ (shapes + levels[:, None, None] * level) @ left.transpose(0, 2, 1)
            added += change @ precision @ change
        return added / self.cells.age_shapes.shape[1]

    def _step(
        self, solution: MixedModel, variances: VarianceParameters, levels: Array, births: Array
    ) -> tuple[VarianceParameters, Array, Array]:
        """Return better variances, dV P z in each parameter, and the parameters' covariance."""
        covariances, factors = self.covariances, self._factors(variances)
        slopes, (prior, sd) = covariances.slopes(variances.params), covariances.prior
        scores = solution.scores, solution.by_region(solution.scores), solution.scores
        blocks = *solution.blocks, solution.blocks[0]
        gradient, working = np.zeros(len(sd)), []
        for level, (factor, score, block) in enumerate(zip(factors, scores, blocks, strict=True)):
            excess = np.tensordot(factor, score * score.transpose(0, 2, 1) - block, 1)
            gradient = gradient + np.tensordot(slopes[:, level], excess, 2) / 2
            working.append(np.tensordot(factor[:, None] * score[:, :, 0], slopes[:, level].T, 1))
        both = working[0] + working[1][self.region] + working[2]
        information = np.tensordot(both, solution.project(both), ([0, 1], [0, 1])) / 2
        # A variance that the data push towards 0 is curved in its logarithm by that push itself.
        push = 2 * np.maximum(-gradient, 0) * covariances.is_log_sd
        uncertainty = np.linalg.inv(information + np.diag(push + sd**-2.0))
        step = uncertainty @ (gradient + (prior - variances.params) / sd**2)
        params = variances.params + step / max(2 * np.abs(step).max() / _LONGEST, 1)

        slope, curve = _in_log_factor(levels, scores[0], solution.blocks[0])
        slopes_within, curves_within = (np.bincount(self.region, x) for x in (slope, curve))
        fertility = (solution.regions @ scores[1])[:, :, 0] @ births / births.sum()
        expected = (
            _WITH_FERTILITY * (fertility - fertility.mean()) / max(fertility.std(), _REGIONS_SD)
        )
        departures = variances.within_region - expected
        within = expected + _towards_mode(departures, slopes_within, curves_within, _WITHIN_REGION)
        slope = slope - curve * (within - variances.within_region)[self.region]
        area = _towards_mode(variances.area, slope, curve, _ONE_AREA)
        of_regions = _in_log_factor(solution.regions, scores[1], solution.blocks[1])
        region = _towards_mode(variances.region, *of_regions, _ONE_REGION)
        return VarianceParameters(params, within, area, region), both, uncertainty


def _in_log_factor(covariance: Array, score: Array, block: Array) -> tuple[Array, Array]:
    """Return the likelihood's slope and curvature in the log of each covariance's factor."""
    product, explained = block @ covariance, (score * (covariance @ score)).sum(axis=(1, 2))
    slope = (explained - np.einsum("dii->d", product)) / 2
    # Far out, the likelihood curves more than it is expected to.
    return slope, np.einsum("dij,dji->d", product, product) / 2 + slope.clip(0)


def _towards_mode(values: Array, slope: Array, curve: Array, sd: float) -> Array:
    """Take one Newton step under a normal prior. The mean stays 0, being a parameter already."""
    precision = curve + sd**-2
    moved = values + ((slope - values / sd**2) / precision).clip(-_LONGEST, _LONGEST)
    return np.asarray(moved - moved.mean() / precision / np.mean(1 / precision))
