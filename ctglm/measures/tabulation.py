"""The one table of births and woman-years under every direct rate, with its covariance."""

from typing import Any

import numpy as np

from ctglm.core.checks import Array
from ctglm.core.groups import distinct, members, ratio
from ctglm.core.survey import Sample, critical_value
from ctglm.core.tables import Grouping


class Tabulation:
    """Weighted totals over (group, age band).

    Gradients and covariances run over the births of each band, then the exposure of each band.
    """

    def __init__(
        self,
        grouping: Grouping,
        band: Array,
        bands: int,
        births: Array,
        exposure: Array,
        sample: Sample | None,
    ) -> None:
        self.grouping, self.bands, self.sample = grouping, bands, sample
        self._cell = grouping.codes * bands + band
        self.single_psu = np.zeros(grouping.size, dtype=bool)
        if sample is not None:
            births, exposure = births * sample.weight, exposure * sample.weight
            unit, example = distinct([grouping.codes, sample.psu], len(band))
            slot, size = unit * bands + band, len(example) * bands
            sums = [np.bincount(slot, x, size).reshape(-1, bands) for x in (births, exposure)]
            self._unit_totals, self._psu = np.hstack(sums), sample.psu[example]
            self._units = members(grouping.codes[example], grouping.size)
            self.single_psu = np.array([len(units) == 1 for units in self._units])
        self.births, self.exposure = self.total(births), self.total(exposure)
        self.rates = ratio(self.births, self.exposure)

    def total(self, values: Array) -> Array:
        """Sum a row-level value over (group, band)."""
        return np.bincount(self._cell, values, self.grouping.size * self.bands).reshape(
            -1, self.bands
        )

    def gradient(self, slope: Array) -> Array:
        """Chain derivatives in the rates, over (group, quantity, band), to the totals."""
        per_year = slope * ratio(1, self.exposure, 0)[:, None]
        return np.concatenate([per_year, -per_year * np.nan_to_num(self.rates)[:, None]], axis=2)

    def pooled(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        """Return a weighted sum of births over a weighted sum of exposure, and its gradient."""
        years = self.exposure @ bottom
        value = ratio(self.births @ top, years)
        gradient = np.hstack([top + 0 * value[:, None], -value[:, None] * bottom])
        return value, ratio(gradient, years[:, None])

    def error(self, gradient: Array) -> Array:
        """Return standard errors over (group, quantity), from gradients in the totals."""
        if self.sample is None:
            return np.sqrt(np.einsum("gqb,gb->gq", gradient[:, :, : self.bands] ** 2, self.births))
        variance = np.full(gradient.shape[:2], np.nan)
        for group, units in enumerate(self._units):
            if len(units) > 1:
                influence = self._unit_totals[units] @ gradient[group].T
                variance[group] = np.diag(self.sample.covariance(influence, self._psu[units]))
        return np.sqrt(variance)


def log_bounds(
    rate: Any, se: Any, years: Any, alpha: float, sample: Sample | None
) -> tuple[Array, Array]:
    """Return an interval that is symmetric in the log of a rate."""
    spread = np.exp(critical_value(alpha, sample.df if sample else None) * ratio(se, rate))
    # No births give no spread to work from, so use the exact Poisson limit.
    limit = ratio(-np.log(alpha / 2), years)
    return np.where(rate == 0, 0, rate / spread), np.where(rate == 0, limit, rate * spread)
