"""Leaving out areas or PSUs, and setting what the model predicts against their direct estimates.

A direct estimate that the model has not seen differs from the prediction by the errors of both. So
the gap over the root of their two variances should be standard normal (Brown and others 2001).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.estimates.distributions import NORMAL
from ctglm.estimates.estimate import Variables
from ctglm.measures.tabulation import Tabulation
from ctglm.studies.small_areas.cells import AreaCells
from ctglm.studies.small_areas.sampling import AreaSamples

_AREA_FOLDS, _PSU_FOLDS = 5, 3
# The level of the tests of the share outside and of the mean gap, and the least of each that
# matters.
_LEVEL, _TOO_OFTEN, _BIASED = 0.005, 2.0, 0.03
# From samples to each area's rates and their covariance.
Predictor = Callable[[AreaSamples], tuple[Array, Array]]


@dataclass(frozen=True)
class Validation:
    """By area and period: the TFR that was left out, its prediction, and the gap over its error."""

    left_out: Array
    predicted: Array
    z: Array

    @classmethod
    def of(
        cls, samples: AreaSamples, rates: Array, covariance: Array, cells: AreaCells
    ) -> "Validation":
        """Compare samples with predictions that did not use them."""
        periods, seen = cells.shape[0], samples.exposure > 0
        in_tfr = np.kron(np.eye(periods), np.diff(cells.edges)[:, None])
        # An age with no women is taken as predicted, and so adds nothing to the gap.
        direct = np.where(seen, ratio(samples.births, samples.exposure, 0), rates) @ in_tfr
        both = (covariance + samples.covariance(rates)) * seen[:, :, None] * seen[:, None, :]
        predicted, variance = rates @ in_tfr, np.einsum("it,dij,jt->dt", in_tfr, both, in_tfr)
        direct = np.where(variance > 0, direct, np.nan)
        # On the scale of square roots, an estimate from few births is nearly normal.
        gap = (
            2
            * np.sqrt(predicted)
            * (np.sqrt(direct + ratio(variance, 4 * predicted, 0)) - np.sqrt(predicted))
        )
        return cls(direct, np.where(variance > 0, predicted, np.nan), ratio(gap, np.sqrt(variance)))

    def variables(self) -> Variables:
        """Return the columns of the table."""
        columns = {
            "tfr_left_out": self.left_out,
            "tfr_predicted": self.predicted,
            "validation_z": self.z,
        }
        return {name: ((), values.ravel()) for name, values in columns.items()}

    def verdict(self, units: str, alpha: float) -> tuple[Message, list[Message]]:
        """Return a note on how well the predictions did, and a warning if that was badly."""
        known = ~np.isnan(self.z)
        z, gap = self.z[known], (self.left_out - self.predicted)[known]
        outside = np.count_nonzero(np.abs(z) > NORMAL.critical(alpha))
        note = Message(
            "small_areas.validation",
            method=Message(f"small_areas.left_out_{units}"),
            inside=1 - outside / len(z),
            n=len(z),
            level=100 - 100 * alpha,
            gap=gap.mean(),
            spread=z.std(),
        )
        too_often = (
            outside > _TOO_OFTEN * alpha * len(z)
            and stats.binom.sf(outside - 1, len(z), alpha) < _LEVEL
        )
        large = abs(gap.mean()) > _BIASED * self.predicted[known].mean()
        # Areas of one region share their errors, and so do the periods of one area.
        biased = large and abs(z.mean()) * np.sqrt(known.any(axis=1).sum() / 2) > NORMAL.critical(
            _LEVEL
        )
        return note, [Message("small_areas.validation_failed", result=note)] * bool(
            too_often or biased
        )


def without_areas(
    samples: AreaSamples, predict: Predictor, region: Array, cells: AreaCells
) -> Validation:
    """Predict each area from a fit that lacks it, leaving out a fifth of each region at a time."""
    sampled = np.flatnonzero(samples.exposure.any(axis=1))
    order = np.random.default_rng(0).permutation(sampled)
    order = order[np.argsort(region[order], kind="stable")]
    rates, covariance = np.ones(samples.births.shape), np.zeros(samples.clustering.shape)
    for fold in range(_AREA_FOLDS):
        areas = order[fold::_AREA_FOLDS]
        kept = ~np.isin(np.arange(len(region)), areas)[:, None]
        rest = replace(samples, births=samples.births * kept, exposure=samples.exposure * kept)
        rates[areas], covariance[areas] = (x[areas] for x in predict(rest))
    return Validation.of(samples, rates, covariance, cells)


def without_psus(
    table: Tabulation,
    samples_of: Callable[[Tabulation], AreaSamples],
    predict: Predictor,
    cells: AreaCells,
) -> Validation:
    """Predict a third of each area's PSUs from a fit that lacks them."""
    domains, sample = table.domains, table.domains.sample
    # Taking every third in order of stratum leaves both parts with the area's own mix.
    order = np.lexsort(
        (np.random.default_rng(0).random(domains.units), domains.stratum, domains.domain)
    )
    left_out = np.zeros(domains.units, dtype=bool)
    left_out[order[::_PSU_FOLDS]] = True
    rows = left_out[domains.unit]
    kept, tested = (
        samples_of(replace(table, sample=replace(sample, weight=sample.weight * x)))
        for x in (~rows, rows)
    )
    return Validation.of(tested, *predict(kept), cells)
