"""Every rate that totals of births and exposure give, with its errors and flags, as a Dataset."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ctglm.core.ages import TOLERANCE, age_label
from ctglm.core.checks import listing
from ctglm.core.groups import ratio
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.provenance import Kind
from ctglm.core.spelling import option
from ctglm.core.tables import RATE_UNITS, Grouping, age_coordinates
from ctglm.core.types import Array
from ctglm.estimates.estimate import Estimate, RateEstimate, Variables, result_table
from ctglm.estimates.variance import VarianceSource
from ctglm.measures.tabulation import split_totals

# DHS reports suppress a rate on fewer woman-years than the first, and bracket one under the second.
_SUPPRESSED, _BRACKETED = 125, 250
# The summaries that follow a woman through all her ages.
LIFELONG = ("tfr", "mean_age")


@dataclass(frozen=True)
class FertilityMeasures:
    """The statistic of a table of rates: the rate in each age band, and then their summaries.

    With births B and exposure E in bands of width w and middle a, the rates are f = B / E. The TFR
    is sum w f, the mean age is sum w a f / TFR, and the GFR is sum B / sum E. DHS's GFR counts all
    births, over the exposure at 15-44 (Croft and others, Guide to DHS Statistics).
    """

    edges: Array
    lifelong: bool = True  # whether a woman could stay in her group for life
    of_age: bool = True  # whether the bands are ages, and not durations or the like

    @property
    def places(self) -> dict[str, slice | int]:
        """Where each measure lies among the quantities."""
        bands, dhs = len(self.edges) - 1, self.of_age and 15 in self.edges and 45 in self.edges
        summaries = [*LIFELONG, "gfr", *["gfr_15_44"] * dhs]
        return {"asfr": slice(bands), **{name: i for i, name in enumerate(summaries, bands)}}

    def __call__(self, totals: Array) -> Array:
        """Return the quantities for rows of totals."""
        (births, exposure, early), edges = split_totals(totals), self.edges
        widths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        asfr, all_births = ratio(births, exposure), births.sum(axis=1)
        tfr = asfr @ widths * (1 if self.lifelong else np.nan)
        summaries = [
            tfr,
            ratio(asfr @ (widths * middles), tfr),
            ratio(all_births, exposure.sum(axis=1)),
            ratio(all_births + early, exposure @ ((edges[:-1] >= 15) & (edges[1:] <= 45))),
        ]
        return np.column_stack([asfr, *summaries[: len(self.places) - 1]])


def rate_table(
    source: VarianceSource,
    measures: FertilityMeasures,
    grouping: Grouping,
    woman_years: Array,
    alpha: float,
    notes: list[str],
    kind: Kind,
    partial: Array | bool = False,
    further: Callable[[Estimate], Mapping[str, Estimate | Array]] = lambda _: {},
) -> xr.Dataset:
    """Return the table, given each cell's unweighted ``woman_years``.

    ``partial`` flags cells that lack their oldest ages. ``further`` gives more columns for every
    measure, such as design effects.
    """
    estimate, places = source.estimate(measures, alpha), measures.places
    warn_and_note(notes, *_warnings(source, estimate, measures, grouping))
    births, exposure, _ = split_totals(source.totals)
    by_age: dict[str, Estimate | Array] = {
        "asfr": RateEstimate.of(estimate[:, places["asfr"]], woman_years),
        "births": births,
        "exposure": exposure,
        "woman_years": woman_years,
        "flag": _flags(woman_years, partial),
    }
    variables: Variables = {name: (("age",), x) for name, x in by_age.items()}
    positive = replace(estimate, limits=(0, np.inf))
    variables |= {name: ((), positive[:, at]) for name, at in places.items() if name != "asfr"}
    if source.freedom is not None:
        variables["design_df"] = (), source.freedom.df
    columns = {"rse": ratio(estimate.se, estimate.value), **further(estimate)}
    for name, at in places.items():
        for column, x in columns.items():
            # A mean age has no natural zero, so measures of relative precision mean nothing.
            if name != "mean_age" or isinstance(x, Estimate):
                variables[f"{name}_{column}"] = ("age",) * (name == "asfr"), x[:, at]
    attrs = {"errors": source.describe(), "units": RATE_UNITS}
    return result_table(variables, age_coordinates(measures.edges), notes, grouping, kind, **attrs)


def _flags(woman_years: Array, partial: Array | bool) -> Array:
    flags = {
        f"<{_SUPPRESSED}": woman_years < _SUPPRESSED - TOLERANCE,
        f"<{_BRACKETED}": woman_years < _BRACKETED - TOLERANCE,
        "partial": np.broadcast_to(partial, woman_years.shape),
    }
    return np.select(list(flags.values()), list(flags), "")


def _warnings(
    source: VarianceSource, estimate: Estimate, measures: FertilityMeasures, grouping: Grouping
) -> Iterator[Message]:
    """Say why any estimate or error is NaN."""
    empty, edges = split_totals(source.totals)[1] == 0, measures.edges
    if measures.lifelong and (gaps := empty.any(axis=1) & ~empty.all(axis=1)).any():
        ages = listing(
            age_label(*edges[i : i + 2]) for i in np.flatnonzero(empty[gaps].any(axis=0))
        )
        groups = grouping.describe(gaps)
        yield Message("rates.gaps", ages=ages, n=gaps.sum(), groups=groups, option=option("ages"))
    if source.freedom is not None:
        yield from source.freedom.warnings(grouping.describe)
    if not measures.lifelong:
        yield Message("rates.not_lifelong")
    if source.freedom is not None:
        lost = (np.isnan(estimate.se) & ~np.isnan(estimate.value)).any(axis=1)
        if (lost := lost & (source.freedom.psus > 1)).any():
            yield Message("rates.no_jackknife", groups=grouping.describe(lost))
