"""The table of a fit's check, and the differences in it that are both large and beyond chance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.estimates.distributions import NORMAL, ReferenceDistribution
from ctglm.models.checking.errors import DifferenceErrors
from ctglm.models.checking.tabulator import Comparison, Gap, Tabulator
from ctglm.models.checking.variables import Variable

# The chance that a true model is warned of, which is shared among all the comparisons (Bonferroni).
FALSE_ALARMS = 0.025
GAPS_NAMED = 3


@dataclass(frozen=True)
class FitCheck:
    """A fit's tabulation within the levels of some variables. ``errors`` is None if withheld."""

    tabulator: Tabulator
    variables: Sequence[Variable]
    errors: DifferenceErrors | None
    # In a very large fit, a factor that takes variances under the model safely above the true ones.
    safe_factor: float | None = None

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The observed and the fitted quantities, for each variable."""
        return self.tabulator.compare(self.variables)

    def _tests(self, comparison: Comparison, wanted: Array) -> tuple[Array, Array]:
        """Return standard errors and p-values, as (level, quantity)."""
        if self.errors is None or not wanted.any():
            return np.full(wanted.shape, np.nan), np.full(wanted.shape, np.nan)
        se, floored = self.errors.standard_errors(comparison, wanted)
        spread, variable = self.errors.spread, comparison.variable
        difference = comparison.observed - comparison.fitted
        usual = ReferenceDistribution(spread.df(variable)[:, None])
        if_equal = ReferenceDistribution(spread.df_if_equal(variable)[:, None])
        pvalue = usual.pvalues(ratio(difference, se))
        with_floor = if_equal.pvalues(ratio(difference, floored))
        return se, np.where(with_floor < pvalue, with_floor, pvalue)

    def _safe_tests(self, comparison: Comparison, wanted: Array) -> tuple[Array, Array]:
        """Return the same with errors that are too large, but that need no row of the data."""
        se = np.full(wanted.shape, np.nan)
        if comparison.variance is not None and self.safe_factor is not None:
            se[wanted] = np.sqrt(self.safe_factor * comparison.variance[wanted])
        return se, NORMAL.pvalues(ratio(comparison.observed - comparison.fitted, se))

    def table(self) -> pd.DataFrame:
        """Return a row for each quantity that the data or the fit give, at each level."""
        parts = []
        for comparison in self.comparisons:
            observed, fitted = comparison.observed, comparison.fitted
            se, pvalue = self._tests(comparison, np.isfinite(observed + fitted))
            shown = np.isfinite(observed) | np.isfinite(fitted)
            level, quantity = np.nonzero(shown)
            labels = [comparison.variable.labels[k] for k in level]
            names = [comparison.quantities[k].name for k in quantity.tolist()]
            columns = {
                "variable": comparison.variable.name,
                "level": pd.Series(labels, dtype=object),
                "quantity": pd.Series(names, dtype=object),
                "observed": observed[shown],
                "fitted": fitted[shown],
                "se": se[shown],
                "pvalue": pvalue[shown],
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def pvalues(self) -> list[Array]:
        """Return each variable's p-values, as (level, quantity)."""
        return [self._tests(x, np.isfinite(x.observed + x.fitted))[1] for x in self.comparisons]

    def gaps(self, on_request: bool = False, fits: int = 1) -> list[Gap]:
        """Return what the fit misses, among the quantities that always count or among the rest."""
        return find_gaps(self.comparisons, self._tests, on_request, self.tabulator.margin, fits)

    def warnings(self, fits: int = 1) -> list[Message]:
        """Return one warning of all that the fit misses, given how many ``fits`` are checked."""
        # Gaps that are beyond doubt are enough for a warning.
        gaps = find_gaps(self.comparisons, self._safe_tests, fits=fits) or self.gaps(fits=fits)
        if not gaps:
            return []
        return [misfit([describe(gap) for gap in gaps], self.tabulator.remedies(gaps))]


def find_gaps(
    comparisons: Sequence[Comparison],
    tests: Callable[[Comparison, Array], tuple[Array, Array]],
    on_request: bool = False,
    margin: float = 0.0,
    fits: int = 1,
) -> list[Gap]:
    """Return the differences that are large and beyond chance: the whole sample's, then by size.

    ``tests`` gives errors and p-values where a mask is true. A difference must also pass its limit
    by ``margin`` errors. The chance of a false alarm is shared among all the ``fits``.
    """
    tested = [_tested(comparison, on_request) for comparison in comparisons]
    level = FALSE_ALARMS / fits / max(sum(mask.sum() for mask in tested), 1)
    gaps = []
    for comparison, mask in zip(comparisons, tested, strict=True):
        beyond = np.abs(comparison.observed - comparison.fitted) - comparison.limit
        # Only large differences need errors, so a fit that is close never reads its rows again.
        se, pvalue = tests(comparison, mask & (beyond > 0))
        missed = (pvalue < level) & (beyond > margin * se)
        gaps += [Gap(comparison, i, j) for i, j in np.argwhere(missed).tolist()]
    return sorted(gaps, key=lambda gap: (not gap.variable.is_whole_sample, -gap.size))


def _tested(comparison: Comparison, on_request: bool) -> Array:
    kind = [(x.on_request is not None) == on_request for x in comparison.quantities]
    known = np.isfinite(comparison.observed + comparison.fitted + comparison.limit)
    if comparison.variable.skipped is not None:
        known[comparison.variable.skipped] = False
    return np.asarray(known & np.array(kind, dtype=bool))


def place_of(gap: Gap) -> Message:
    """Say which women a gap is of."""
    if gap.variable.is_whole_sample:
        return Message("check.whole_sample")
    level = gap.variable.labels[gap.level]
    return Message("check.level", name=gap.variable.name, level=listing([level]))


def describe(gap: Gap) -> Message:
    """Give a gap's place and both its values."""
    compared, where = gap.compared, place_of(gap)
    observed, fitted = gap.values
    return Message(compared.message, where=where, at=compared.at, observed=observed, fitted=fitted)


def misfit(gaps: Sequence[Message], remedies: Sequence[Message]) -> Message:
    """Put the first few gaps and their remedies in one warning."""
    named = list(gaps[:GAPS_NAMED])
    if len(gaps) > GAPS_NAMED:
        named.append(Message("check.more", n=len(gaps) - GAPS_NAMED))
    return Message("check.misfit", gaps=named, remedies=remedies)
