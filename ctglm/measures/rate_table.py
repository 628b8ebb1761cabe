"""Every rate that a tabulation gives, with its errors and flags, as a Dataset."""

import numpy as np
import xarray as xr

from ctglm.core.ages import TOLERANCE, age_label
from ctglm.core.checks import count, listing, warn_and_note
from ctglm.core.groups import ratio
from ctglm.core.marks import EXPOSURE_MARK, Kind, mark
from ctglm.core.spelling import option
from ctglm.core.tables import age_coordinates
from ctglm.core.types import Array
from ctglm.measures.tabulation import Tabulation, log_bounds

# DHS reports suppress a rate on fewer woman-years than the first, and bracket one under the second.
_SUPPRESSED, _BRACKETED = 125, 250


def rate_table(
    table: Tabulation,
    years: Array,
    edges: Array,
    alpha: float,
    notes: list[str],
    partial: Array | bool = False,
) -> xr.Dataset:
    """Return every rate; ``years`` are unweighted, and ``partial`` cells lack their oldest ages."""
    grouping, domains = table.grouping, table.domains
    _report_gaps(table, edges, notes)
    table.warn_of_few_psus(notes)
    critical = table.critical_values(alpha)
    by_age = _by_age(table, years, alpha, critical)
    few = [years < _SUPPRESSED - TOLERANCE, years < _BRACKETED - TOLERANCE]
    by_age["flag"] = np.select(
        [*few, np.broadcast_to(partial, years.shape)],
        [f"<{_SUPPRESSED}", f"<{_BRACKETED}", "partial"],
        "",
    )
    variables = {name: grouping.variable(values, "age") for name, values in by_age.items()}
    for name, (value, gradient) in _summaries(table, edges).items():
        se = table.error(gradient[:, None])[:, 0]
        bounds = {
            "": value,
            "_se": se,
            "_lower": np.maximum(value - critical * se, 0),
            "_upper": value + critical * se,
        }
        variables |= {name + suffix: grouping.variable(x) for suffix, x in bounds.items()}
    if domains is not None:
        variables["design_df"] = grouping.variable(domains.df)
    attrs = {
        "errors": domains.describe() if domains else "births taken as Poisson counts",
        "notes": "\n".join(notes),
        "units": "births per woman-year",
    }
    return xr.Dataset(variables, {**age_coordinates(edges), **grouping.coords}, attrs)


def marked(table: xr.Dataset, marital: bool | None, weighted: bool) -> xr.Dataset:
    """Make a new table of births and exposure say whose they are, and if they are weighted."""
    attrs = {"weighted": int(weighted)} | ({} if marital is None else {"marital": int(marital)})
    table[EXPOSURE_MARK] = xr.Variable((), mark(Kind.of(marital, weighted)))
    table.attrs.update(attrs)
    return table


def _report_gaps(table: Tabulation, edges: Array, notes: list[str]) -> None:
    empty = table.exposure == 0
    partial = empty.any(axis=1) & ~empty.all(axis=1)
    if partial.any():
        bands = [
            age_label(edges[i], edges[i + 1]) for i in np.flatnonzero(empty[partial].any(axis=0))
        ]
        warn_and_note(
            notes,
            f"There is no exposure at ages {listing(bands)} in {count(partial.sum(), 'group')} "
            f"({table.grouping.describe(partial)}), so their totals are NaN. Narrow "
            f"{option('ages')}.",
        )


def _by_age(table: Tabulation, years: Array, alpha: float, critical: Array) -> dict[str, Array]:
    asfr, unit = table.rates, np.eye(table.bands)
    se = table.error(table.gradient(unit[None]))
    se = np.where(np.isnan(asfr), np.nan, se)
    lower, upper = log_bounds(asfr, se, years, alpha, critical[:, None])
    return {
        "asfr": asfr,
        "asfr_se": se,
        "asfr_lower": lower,
        "asfr_upper": upper,
        "births": table.births,
        "exposure": table.exposure,
        "woman_years": years,
    }


def _summaries(table: Tabulation, edges: Array) -> dict[str, tuple[Array, Array]]:
    """Return each summary, and its gradient in the totals of births and exposure."""
    widths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    tfr = table.rates @ widths
    mean_age = ratio(table.rates @ (widths * middles), tfr)
    slopes = {
        "tfr": (tfr, widths + 0 * tfr[:, None]),
        "mean_age": (mean_age, ratio(widths * (middles - mean_age[:, None]), tfr[:, None])),
    }
    result = {
        name: (value, table.gradient(slope[:, None])[:, 0])
        for name, (value, slope) in slopes.items()
    }
    everyone = np.ones(table.bands)
    result["gfr"] = table.pooled(everyone, everyone)
    if 15 in edges and 45 in edges:
        result["gfr_15_44"] = table.pooled(everyone, (middles > 15) & (middles < 45), early=1)
    return result
