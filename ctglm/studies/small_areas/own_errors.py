"""Each area's own sampling errors: from its PSUs, from its roster, or from its table's columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ctglm.core.checks import numbers
from ctglm.core.groups import distinct, ratio, totals
from ctglm.core.types import Array
from ctglm.estimates.linearisation import cross_products
from ctglm.estimates.variance import Linearisation, VarianceSource
from ctglm.measures.tabulation import CensusTabulation, Tabulation, split_totals
from ctglm.studies.small_areas.cells import AreaCells
from ctglm.studies.small_areas.sampling import AreaSamples, OwnErrors

# Those of a table that gives errors but not their degrees of freedom.
_USUAL_DF = 10
# A child of one age was born at either of two ages of its mother, which ties only those together.
_NARROW = 5


def cell_rates(sums: Array) -> Array:
    """Return the direct rate in each cell."""
    births, exposure, _ = split_totals(sums)
    return ratio(births, exposure)


def of_survey(table: Tabulation) -> OwnErrors:
    """Return the linearised errors, with what they are expected to show.

    They are a quadratic form A in the PSUs' residuals from the area's own rates. A PSU with the
    share s of the exposure so shows the part 1 - 2 A s + s' A s of its variance (Bell and McCaffrey
    2002).
    """
    domains, whole = table.domains, AreaSamples.of_survey(table)
    area, size, n = domains.domain, domains.size, domains.sample.sizes[domains.stratum][:, None]
    shares = ratio(split_totals(table.unit_totals)[1], whole.exposure[area], 0)
    stratum, first = distinct([area, domains.stratum], domains.units)
    centred = np.where(
        n > 1, ratio(n * shares - totals(stratum, shares, len(first))[stratum], n - 1, 0), shares
    )

    def products(x: Array, y: Array) -> Array:
        return cross_products(np.hstack([x, y]), None, area, size)[:, : table.bands, table.bands :]

    spread, fitted = products(shares, centred), products(shares * centred, shares)
    clustering = whole.clustering * (1 + spread) - fitted - fitted.transpose(0, 2, 1)
    shown = 1 - 2 * centred + np.einsum("dii->di", spread)[area]
    poisson = table.by_band(
        table.exposure * domains.sample.weight**2 * shown[domains.unit, table.band]
    )
    # Unequal PSUs count for fewer, by Kish's rule.
    sizes = split_totals(table.unit_totals)[1].sum(axis=1)
    psus = ratio(np.bincount(area, sizes, size) ** 2, np.bincount(area, sizes**2, size), 0)
    df = np.where(domains.freedom.psus > 1, np.maximum(psus - 1, 1 / 2), 0)
    expected = replace(whole, poisson=poisson, clustering=clustering)
    return OwnErrors(table.variance().covariance(cell_rates), df, np.zeros((size, 0)), expected)


class TableColumns:
    """What a table of births and exposure says of its own precision, in the rows that are used."""

    def __init__(
        self, frame: pd.DataFrame, used: Array, table: Tabulation, cells: AreaCells
    ) -> None:
        self._frame, self._used, self.table, self.cells = frame, used, table, cells

    def _column(self, name: str) -> Array | None:
        if name not in self._frame:
            return None
        values = numbers(self._frame[name])[self._used]
        return values if np.isfinite(values).any() else None

    def mean_weight(self) -> Array | None:
        """Return each row's weighted exposure over its woman-years, by area, if those are given."""
        if (years := self._column("woman_years")) is None:
            return None
        area, known = self.table.grouping.codes, years > 0
        exposure, lived = (
            np.bincount(area[known], x[known], area.max() + 1) for x in (self.table.exposure, years)
        )
        weight = ratio(exposure, lived)
        return np.asarray(np.where(np.isnan(weight), np.nanmedian(weight), weight)[area])

    def source(self) -> VarianceSource | None:
        """Return the variance of the table's totals, or None if it has no errors."""
        table = self.table
        if isinstance(table, CensusTabulation) and table.errors is not None:
            return table.variance()
        if (se := self._column("asfr_se")) is None:
            return None
        covariance = np.zeros((table.grouping.size, *[2 * table.bands + 1] * 2))
        covariance[:, : table.bands, : table.bands] = self._births_covariance(se * table.exposure)
        return self._matched_to_pooled(Linearisation(table.totals, None, covariance))

    def _births_covariance(self, se: Array) -> Array:
        """Give the rows of each schedule the one correlation that its ``tfr_se`` implies."""
        table, frame, total = self.table, self._frame, self._column("tfr_se")
        area, n, size = table.grouping.codes, table.bands, table.grouping.size
        covariance = table.by_band(se**2)[:, :, None] * np.eye(n)
        if total is None or not {"age_start", "age_end"} <= set(frame):
            return np.asarray(covariance)
        start, end = (numbers(frame[name])[self._used] for name in ("age_start", "age_end"))
        # Rows with one TFR and one error are the ages of one schedule.
        tfr = self._column("tfr")
        schedule, first = distinct(
            [area, table.band // self.cells.shape[1], total, total if tfr is None else tfr], len(se)
        )
        rows = pd.DataFrame({"schedule": schedule, "row": np.arange(len(se))})
        pairs = rows.merge(rows, on="schedule")
        i, j = pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()
        tied = (i != j) & (
            (end[i] == start[j]) | (end[j] == start[i]) | ((end - start)[i] >= _NARROW)
        )
        i, j, in_tfr = i[tied], j[tied], np.nan_to_num(se / table.exposure * (end - start))
        excess = total[first] ** 2 - np.bincount(schedule, in_tfr**2)
        # A TFR over other ages than those in use says nothing of how these vary together.
        whole = np.bincount(schedule, table.births / table.exposure * (end - start))
        same_ages = np.isclose(whole, whole if tfr is None else tfr[first], rtol=0.02)
        products = np.bincount(schedule[i], in_tfr[i] * in_tfr[j], len(first))
        correlation = np.nan_to_num(ratio(excess, products, 0) * same_ages)[schedule[i]]
        cell = (area[i] * n + table.band[i]) * n + table.band[j]
        return np.asarray(
            covariance
            + np.bincount(cell, correlation * se[i] * se[j], size * n * n).reshape(-1, n, n)
        )

    def _matched_to_pooled(self, source: Linearisation) -> Linearisation:
        """Allow for the correlation between an own-children table's years, which pooling shows."""
        frame, area, size = self._frame, self.table.grouping.codes, self.table.grouping.size
        pooled, se = self._column("tfr_pooled"), self._column("tfr_pooled_se")
        if pooled is None or se is None or "years_before" not in frame or self.cells.shape[0] > 1:
            return source
        years, used = (
            frame["years_before"].nunique(),
            frame["years_before"].iloc[self._used].nunique(),
        )
        stated = np.full((2, size), np.nan)
        stated[:, area] = pooled, se
        widths = np.diff(self.cells.edges)[:, None]
        tfr = source.estimate(lambda sums: cell_rates(sums) @ widths)[:, 0]
        # The pooled error is no guide to other ages, or to several groups together.
        schedules = np.bincount(area[distinct([area, pooled], len(area))[1]], minlength=size)
        same = (schedules == 1) & np.isclose(
            tfr.value, stated[0], rtol=0.1 if used == years else 0.3
        )
        if not same.any():
            return source
        # A mean of k years has 1 + (k - 1) r times the variance that independent years would give.
        inflation = ratio(stated[1] ** 2, tfr.variance * used / years, 1)
        inflation = np.where(same & (used == years), inflation, np.median(inflation[same]))
        scale = 1 + (inflation - 1) * (used - 1) / (years - 1) if years > 1 else inflation
        return Linearisation(source.totals, None, source.totals_covariance * scale[:, None, None])

    def own_errors(self, source: VarianceSource, samples: AreaSamples) -> OwnErrors:
        """Return those of a `source`, with what predicts each area's factor."""
        area, size = self.table.grouping.codes, self.table.grouping.size
        df = np.full(size, float(_USUAL_DF))
        if source.freedom is not None:
            df = source.freedom.df.astype(float)
        elif (stated := self._column("design_df")) is not None:
            df[area] = np.nan_to_num(stated)
        # Without woman-years, the exposure in each PSU shows an area's weights.
        exposure = split_totals(self.table.totals)[1].sum(axis=1)
        per_psu = np.log(np.where(exposure > 0, exposure, 1) / (df + 1))
        predictors = per_psu[:, None][:, : int(self.mean_weight() is None)]
        return OwnErrors(source.covariance(cell_rates), df, predictors, samples)
