"""The one table of births and woman-years under every direct rate, with its covariance."""

import numpy as np

from ctglm.core.checks import warn_and_note
from ctglm.core.groups import distinct, members, ratio
from ctglm.core.tables import Grouping
from ctglm.core.types import Array, Numbers, Values
from ctglm.core.variance import Domains, Sample, critical_value


class Tabulation:
    """Weighted totals over (group, age band).

    Gradients run over the births of each band, the exposure of each band, and last the ``early``
    births: those outside every band, which only the general fertility rate counts.
    """

    def __init__(
        self,
        grouping: Grouping,
        band: Array,
        bands: int,
        births: Array,
        exposure: Array,
        sample: Sample | None,
        early: Array | None = None,
    ) -> None:
        self.grouping, self.bands = grouping, bands
        self.counted = float(births.sum())
        self.rows = band, births, exposure, early
        self._cell = grouping.codes * bands + band
        self.domains = None if sample is None else Domains(sample, grouping.codes, grouping.size)
        some = np.arange(0) if early is None else np.flatnonzero(early)
        early = np.zeros(0) if early is None else early[some]
        if self.domains is not None:
            weight, unit, units = self.domains.sample.weight, self.domains.unit, self.domains.psus
            births, exposure, early = births * weight, exposure * weight, early * weight[some]
            slot, size = unit * bands + band, units.sum() * bands
            sums = [np.bincount(slot, x, size).reshape(-1, bands) for x in (births, exposure)]
            self.unit_totals = np.column_stack([*sums, np.bincount(unit[some], early, units.sum())])
        self.births, self.exposure = self.total(births), self.total(exposure)
        self.early = np.bincount(grouping.codes[some], early, grouping.size)
        self.rates = ratio(self.births, self.exposure)

    def critical_values(self, alpha: float) -> Array:
        """Return what each group's errors are multiplied by to give its intervals."""
        df = None if self.domains is None else self.domains.df
        return np.broadcast_to(critical_value(alpha, df), self.grouping.size)

    def warn_of_few_psus(self, notes: list[str]) -> None:
        """Warn of groups that get no error or no interval."""
        for message in self.domains.cautions(self.grouping.describe) if self.domains else []:
            warn_and_note(notes, message)

    def total(self, values: Array) -> Array:
        """Sum a row-level value over (group, band)."""
        return np.bincount(self._cell, values, self.grouping.size * self.bands).reshape(
            -1, self.bands
        )

    def gradient(self, slope: Array) -> Array:
        """Chain derivatives in the rates, over (group, quantity, band), to the totals."""
        per_year = slope * ratio(1, self.exposure, 0)[:, None]
        in_exposure = -per_year * np.nan_to_num(self.rates)[:, None]
        return np.concatenate([per_year, in_exposure, np.zeros((*per_year.shape[:2], 1))], axis=2)

    def pooled(self, top: Array, bottom: Array, early: float = 0) -> tuple[Array, Array]:
        """Return a weighted sum of births over a weighted sum of exposure, and its gradient."""
        years = self.exposure @ bottom
        value = ratio(self.births @ top + early * self.early, years)
        ones = 1 + 0 * value[:, None]
        gradient = np.hstack([top * ones, -value[:, None] * bottom, early * ones])
        return value, ratio(gradient, years[:, None])

    def error(self, gradient: Array) -> Array:
        """Return standard errors over (group, quantity), from gradients in the totals."""
        if self.domains is None:
            # A Poisson count is its own variance, and exposure has none.
            variance = np.column_stack([self.births, 0 * self.exposure, self.early])
            return np.sqrt(np.einsum("gqt,gt->gq", gradient**2, variance))
        return self.domains.errors(self.unit_totals, lambda g: gradient[g].T, gradient.shape[1])

    def random_sample_error(self, gradient: Array, women: Values) -> Array:
        """Return the errors that a simple random sample of as many women would have."""
        assert self.domains is not None
        (band, births, exposure, early), group = self.rows, self.grouping.codes
        woman, example = distinct([group, women] if self.grouping.size > 1 else [women], len(band))
        size, n = self.grouping.size, len(example)
        slot = woman * self.bands + band
        sums: list[Array] = [
            np.bincount(slot, x, n * self.bands).reshape(n, -1) for x in (births, exposure)
        ]
        sums.append(np.zeros(n) if early is None else np.bincount(woman, early, n))
        weight, own = self.domains.sample.weight[example], np.column_stack(sums)
        variance = np.full(gradient.shape[:2], np.nan)
        for code, rows in enumerate(members(group[example], size)):
            if len(rows) > 1:
                # The population's variance of a woman's linearised value, whose mean is 0.
                products = (own[rows].T * weight[rows]) @ own[rows]
                spread = np.einsum("qi,ij,qj->q", gradient[code], products, gradient[code])
                variance[code] = spread * weight[rows].sum() / (len(rows) - 1)
        return np.sqrt(np.maximum(variance, 0))


def log_bounds(
    rate: Numbers, se: Numbers, years: Numbers, alpha: float, critical: Numbers
) -> tuple[Array, Array]:
    """Return an interval that is symmetric in the log of a rate."""
    spread = np.exp(critical * ratio(se, rate))
    # No births give no spread to work from, so use the exact Poisson limit.
    limit = ratio(-np.log(alpha / 2), years)
    return np.where(rate == 0, 0, rate / spread), np.where(rate == 0, limit, rate * spread)
