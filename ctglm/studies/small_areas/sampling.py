"""How precise each area's sample is: a generalised variance function (Wolter 2007, chapter 7).

An area's own errors rest on a few PSUs, and are too noisy to smooth by. So the covariance of its
direct rates f, on weighted exposure E, is modelled as

    k_d * ( diag(phi * Q f / E^2) + f f' * Psi * H ),

with products taken cell by cell. Q is the exposure times the squared weights, so the first term is
Poisson noise, times a dispersion phi. In the second, Psi is the covariance between PSUs' log rates,
and H is the sum of the products of their shares in the exposure. phi and Psi are fitted to all the
areas' own covariances together. The factor k_d follows an area's own errors as far as areas really
differ in it, by empirical Bayes on the log scale (Smyth 2004).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.estimates.linearisation import cross_products
from ctglm.measures.tabulation import Tabulation, split_totals
from ctglm.studies.small_areas.cells import AreaCells

# Spacing makes a woman's births less variable than Poisson counts, but never by more than this.
_LEAST_DISPERSION = 0.4
_FEWEST_WITH_ERRORS = 5


@dataclass(frozen=True)
class AreaSamples:
    """Weighted births and exposure over (area, cell), with Q and H, or with the whole two terms."""

    births: Array
    exposure: Array
    poisson: Array
    clustering: Array  # over (area, cell, cell)

    @classmethod
    def of_survey(cls, table: Tabulation) -> "AreaSamples":
        """Take Q and H from the weights and PSUs of rows whose bands are an area's cells."""
        (births, exposure, _), domains = split_totals(table.totals), table.domains
        shares = ratio(split_totals(table.unit_totals)[1], exposure[domains.domain], 0)
        squares = table.by_band(table.exposure * domains.sample.weight**2)
        return cls(
            births, exposure, squares, cross_products(shares, None, domains.domain, domains.size)
        )

    @classmethod
    def of_table(cls, table: Tabulation, weight: Array) -> "AreaSamples":
        """Take each row's mean weight as given, and all PSUs as alike."""
        births, exposure, _ = split_totals(table.totals)
        squares = table.by_band(table.exposure * weight)
        psus = ratio(exposure**2, squares, 0).sum(axis=1)
        return cls(
            births,
            exposure,
            squares,
            ratio(1, psus, 0)[:, None, None] * np.ones((table.bands,) * 2),
        )

    @property
    def weight(self) -> Array:
        """What turns a cell's totals into Poisson counts that are as precise as they are."""
        return ratio(self.exposure, self.poisson, 0)

    def covariance(self, rates: Array) -> Array:
        """Return that of the direct rates, if the true ones are these."""
        own = ratio(self.poisson * rates, self.exposure**2, 0)
        return np.asarray(_outer(rates) * self.clustering + _diagonal(own))


class OwnErrors(NamedTuple):
    """Each area's covariance of its direct rates, its degrees of freedom, and what predicts k_d."""

    covariance: Array
    df: Array
    predictors: Array  # over (area, predictor)
    # Q and H as that covariance shows them on average, which is less than they are in few PSUs.
    samples: AreaSamples


@dataclass(frozen=True)
class VarianceFunction:
    """The fitted k_d, phi and Psi."""

    factor: Array
    dispersion: Array
    between_psus: Array

    @classmethod
    def poisson(cls, areas: int, cells: int) -> "VarianceFunction":
        """Return that of independent births."""
        return cls(np.ones(areas), np.ones(cells), np.zeros((cells, cells)))

    @classmethod
    def fitted(cls, errors: OwnErrors, cells: AreaCells) -> "VarianceFunction":
        """Match the model to the areas' own covariances, summed into five-year age groups."""
        samples = errors.samples
        direct, smooth = ratio(samples.births, samples.exposure, 0), _proportional_rates(samples)
        widths = np.tile(np.diff(cells.edges), cells.shape[0])
        blocks, n = cells.blocks * widths, cells.size

        def summed(covariance: Array) -> Array:
            return np.asarray(blocks @ covariance @ blocks.T)

        # An area's own errors rise and fall with its births, and so must what they are set against.
        noise = ratio(samples.poisson * direct, samples.exposure**2, 0)
        expected = ratio(samples.poisson * smooth, samples.exposure**2, 0) @ (blocks**2).T
        observed = summed(np.nan_to_num(errors.covariance))
        sizes = np.einsum("dii->d", observed), (noise @ (blocks**2).T).sum(axis=1)
        known = (errors.df > 0) & (sizes[0] > 0) & (sizes[1] > 0)
        if known.sum() < _FEWEST_WITH_ERRORS:
            return cls.poisson(len(direct), n)
        ages = ratio(expected.sum(axis=1) ** 2, (expected**2).sum(axis=1))
        factor = _shrunken_ratios(ratio(*sizes), errors.df * ages, errors.predictors, known)

        overall = ratio(samples.births.sum(axis=0), samples.exposure.sum(axis=0), 0)
        shapes = _cluster_shapes(cells)
        clustering = _outer(smooth) * samples.clustering
        weight = np.where(known, ratio(errors.df**0.5, factor * expected.sum(axis=1), 0), 0)
        pooled, pooled_clustering = (
            (weight * factor) @ noise,
            np.tensordot(weight * factor, clustering, 1),
        )
        terms = [
            np.diag(pooled),
            -np.diag(pooled * overall),
            *(pooled_clustering * x for x in shapes),
        ]
        design = np.column_stack([summed(term).ravel() for term in terms])
        scale = np.linalg.norm(design, axis=0) + np.finfo(float).tiny
        target = np.tensordot(weight, observed, 1).ravel()
        level, slope, *variances = optimize.nnls(design / scale, target)[0] / scale
        floor = _LEAST_DISPERSION * max(level, np.linalg.norm(target) / scale[0] / 4)
        dispersion = np.maximum(level - slope * overall, floor)
        return cls(factor, dispersion, np.tensordot(variances, shapes, 1))

    def applied(self, samples: AreaSamples) -> AreaSamples:
        """Return samples whose two terms are complete."""
        return replace(
            samples,
            poisson=samples.poisson * self.factor[:, None] * self.dispersion,
            clustering=samples.clustering * self.factor[:, None, None] * self.between_psus,
        )


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None, :]


def _diagonal(rows: Array) -> Array:
    return rows[:, :, None] * np.eye(rows.shape[1])


def _proportional_rates(samples: AreaSamples) -> Array:
    """Return the whole sample's rates at a level between its own and each area's."""
    overall = ratio(samples.births.sum(axis=0), samples.exposure.sum(axis=0), 0)
    level = ratio(samples.births.sum(axis=1), samples.exposure @ overall, 1)
    return np.sqrt(level)[:, None] * overall


def _cluster_shapes(cells: AreaCells) -> list[Array]:
    """Return the ways in which PSUs differ: by each behaviour, and in level within one period."""
    shapes = [cells.repeated(np.outer(shape, shape)) for shape in cells.age_shapes.T]
    periods, bands = cells.shape
    return shapes + [np.kron(np.eye(periods), np.ones((bands, bands)))] * (periods > 1)


def _shrunken_ratios(ratios: Array, df: Array, predictors: Array, known: Array) -> Array:
    """Return the true values of ratios that are each a chi-squared over its degrees of freedom."""
    half = df[known] / 2
    y, noise = (
        np.log(ratios[known]) - special.digamma(half) + np.log(half),
        special.polygamma(1, half),
    )
    x = np.column_stack([np.ones(len(ratios)), predictors])
    between = 0.0
    for _ in range(5):
        weight = 1 / (noise + between)
        slopes = np.linalg.lstsq(x[known] * weight[:, None] ** 0.5, y * weight**0.5, rcond=None)[0]
        residual = y - x[known] @ slopes
        between = max(np.average(residual**2 - noise, weights=weight**2), 0)
    # Following errors that differ only by chance would cost accuracy, so allow for two standard
    # errors.
    between = max(between - 2 * np.sqrt(2 / (weight @ weight)), 0)
    logs = x @ slopes
    logs[known] += residual * between / (noise + between)
    return np.asarray(np.exp(logs))
