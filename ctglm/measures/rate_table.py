"""Every rate that a tabulation gives, with its errors and flags, as a Dataset."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ctglm.core.ages import TOLERANCE, age_label
from ctglm.core.checks import count, listing, warn_and_note
from ctglm.core.groups import ratio
from ctglm.core.marks import EXPOSURE_MARK, Kind, mark
from ctglm.core.spelling import option
from ctglm.core.tables import age_coordinates
from ctglm.core.types import Array, Values
from ctglm.documents.notebook import show_rates_as_tables
from ctglm.measures.differences import Estimates, Reference, differences, reference_groups
from ctglm.measures.tabulation import Tabulation, log_bounds

# DHS reports suppress a rate on fewer woman-years than the first, and bracket one under the second.
_SUPPRESSED, _BRACKETED = 125, 250
LIFELONG = ("tfr", "mean_age")
NOT_LIFELONG = (
    "The rows are chosen by parity or the time since a birth, at which no woman stays for life, so "
    "tfr and mean_age are NaN."
)


# The words for each way of working out errors under a design.
VARIANCES = {
    "linearised": "Taylor linearisation",
    "jackknife": "Stratified jackknife",
    "jackknife_dhs": "Jackknife that ignores strata, as in DHS reports,",
}


@dataclass(frozen=True)
class Extras:
    """What a table of a survey's episodes can add to one of plain totals."""

    partial: Array | bool = False  # the cells that lack their oldest ages
    variance: str = "linearised"
    women: Values | None = None  # of each row, for design effects
    lifelong: bool = True  # whether a woman could stay in her group for life
    reference: Reference | None = None


def rate_table(
    table: Tabulation,
    years: Array,
    edges: Array,
    alpha: float,
    notes: list[str],
    extras: Extras | None = None,
) -> xr.Dataset:
    """Return every rate that a tabulation gives; ``years`` are its unweighted woman-years."""
    grouping, domains, extras = table.grouping, table.domains, extras or Extras()
    if extras.lifelong:
        _report_gaps(table, edges, notes)
    table.warn_of_few_psus(notes)
    summaries = _summaries(table, edges)
    if not extras.lifelong:
        summaries |= {name: (summaries[name][0] * np.nan, summaries[name][1]) for name in LIFELONG}
        warn_and_note(notes, NOT_LIFELONG)
    # The rate at each age, and then each summary.
    value = np.column_stack([table.rates, *(value for value, _ in summaries.values())])
    slopes = [
        table.gradient(np.eye(table.bands)[None]),
        *(g[:, None] for _, g in summaries.values()),
    ]
    gradient = np.concatenate(slopes, axis=1)
    statistics = functools.partial(_statistics, edges, value.shape[1])
    se = _errors(table, gradient, value, statistics, extras.variance, notes)
    se = np.where(np.isnan(value), np.nan, se)
    critical, ages = table.critical_values(alpha), slice(table.bands)

    by_age = _by_age(table, se[:, ages], years, alpha, critical, extras.partial)
    variables = {name: grouping.variable(values, "age") for name, values in by_age.items()}
    places: dict[str, tuple[slice | int, tuple[str, ...]]] = {"asfr": (ages, ("age",))}
    for i, name in enumerate(summaries, table.bands):
        x, half = value[:, i], critical * se[:, i]
        bounds = {"": x, "_se": se[:, i], "_lower": np.maximum(x - half, 0), "_upper": x + half}
        variables |= {name + suffix: grouping.variable(x) for suffix, x in bounds.items()}
        places[name] = i, ()
    precision = {"rse": ratio(se, value)}
    if domains is not None:
        variables["design_df"] = grouping.variable(domains.df)
    if domains is not None and extras.women is not None:
        precision["deft"] = ratio(se, table.random_sample_error(gradient, extras.women))
        precision["deff"] = precision["deft"] ** 2
    more = {name: {} if name == "mean_age" else dict(precision) for name in places}
    if extras.reference is not None:
        base, words = reference_groups(grouping, extras.reference)
        gaps = differences(
            table, Estimates(value, se, gradient, statistics), base, extras.variance, alpha
        )
        more = {
            name: own | {f"difference{k}": x for k, x in gaps.items()} for name, own in more.items()
        }
        notes.append(f"Differences are from {words}.")
    for name, (where, dims) in places.items():
        variables |= {
            f"{name}_{k}": grouping.variable(x[:, where], *dims) for k, x in more[name].items()
        }
    show_rates_as_tables()
    attrs = {
        "errors": domains.describe(VARIANCES[extras.variance])
        if domains
        else "births taken as Poisson counts",
        "notes": "\n".join(notes),
        "units": "births per woman-year",
    }
    return xr.Dataset(variables, {**age_coordinates(edges), **grouping.coords}, attrs)


def _statistics(edges: Array, wanted: int, sums: Array) -> Array:
    """Return the rates and their summaries, for rows of totals."""
    bands, widths, middles = len(edges) - 1, np.diff(edges), (edges[:-1] + edges[1:]) / 2
    births, exposure = sums[:, :bands], sums[:, bands:-1]
    asfr, everyone = ratio(births, exposure), births.sum(axis=1)
    found = [
        asfr @ widths,
        ratio(asfr @ (widths * middles), asfr @ widths),
        ratio(everyone, exposure.sum(axis=1)),
        ratio(everyone + sums[:, -1], exposure @ _counted(edges)),
    ]
    return np.column_stack([asfr, *found])[:, :wanted]


def _errors(
    table: Tabulation,
    gradient: Array,
    value: Array,
    statistics: Callable[[Array], Array],
    variance: str,
    notes: list[str],
) -> Array:
    if variance == "linearised" or table.domains is None:
        return table.error(gradient)
    se = table.domains.jackknife(table.unit_totals, statistics, stratified=variance == "jackknife")
    if (lost := (np.isnan(se) & ~np.isnan(value)).any(axis=1) & (table.domains.psus > 1)).any():
        warn_and_note(
            notes,
            f"In {table.grouping.describe(lost)}, one PSU holds all the women of some age, so the "
            "jackknife gives no error there: NaN. Use wider groups, or linearised errors.",
        )
    return se


def _counted(edges: Array) -> Array:
    """Return the age groups whose women are the denominator of DHS's general fertility rate."""
    return (edges[:-1] >= 15) & (edges[1:] <= 45)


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


def _by_age(
    table: Tabulation, se: Array, years: Array, alpha: float, critical: Array, partial: Array | bool
) -> dict[str, Array]:
    lower, upper = log_bounds(table.rates, se, years, alpha, critical[:, None])
    doubts = [
        years < _SUPPRESSED - TOLERANCE,
        years < _BRACKETED - TOLERANCE,
        np.broadcast_to(partial, years.shape),
    ]
    return {
        "asfr": table.rates,
        "asfr_se": se,
        "asfr_lower": lower,
        "asfr_upper": upper,
        "births": table.births,
        "exposure": table.exposure,
        "woman_years": years,
        "flag": np.select(doubts, [f"<{_SUPPRESSED}", f"<{_BRACKETED}", "partial"], ""),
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
        result["gfr_15_44"] = table.pooled(everyone, _counted(edges), early=1)
    return result
