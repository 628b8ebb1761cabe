"""Age-specific and total fertility rates, straight from births and exposure."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import TOLERANCE, age_band, age_edges, age_label, age_range
from ctglm.core.checks import (
    Array,
    Names,
    as_list,
    column,
    count,
    find_column,
    listing,
    positive,
    refuse,
    warn_and_note,
)
from ctglm.core.counts import Counts, age_options, filtered_subgroups, is_marital, read_counts
from ctglm.core.groups import ratio
from ctglm.core.rows import Rows
from ctglm.core.survey import SurveyDesign, critical_value, draw, warn_if_design_ignored
from ctglm.core.tables import Grouping, age_coordinates, as_frame, population_dims
from ctglm.measures.tabulation import Tabulation, log_bounds


def rates(
    episodes: pd.DataFrame | xr.Dataset,
    *,
    by: Names = (),
    step: float = 5,
    design: SurveyDesign | None = None,
    ages: tuple[float, float] | None = None,
    exposure: str = "exposure",
    age: str | None = None,
    width: float | None = None,
    subset: Any = None,
    alpha: float = 0.05,
) -> xr.Dataset:
    """Return age-specific fertility rates and their summaries, per woman-year.

    Marital episodes give marital rates, and their ``tfr`` is the total marital fertility rate.

    Parameters
    ----------
    episodes : DataFrame or Dataset
        Episodes or a table, with ``births`` and ``exposure``.
    by : str or list of str, optional
        Columns to tabulate by, such as ``"residence"`` or ``"period"``. A Dataset keeps its
        dimensions unless this is given.
    step : float
        The width of the age groups.
    design : SurveyDesign, optional
        Weights, strata and PSUs. Without it, errors take births as Poisson counts.
    ages : tuple, optional
        Half-open age limits. The default is all the age groups in the data.
    exposure, age, width, subset
        As in `CoaleTrussellPoisson.from_formula`.
    alpha : float
        One minus the coverage of the intervals.

    Returns
    -------
    Dataset
        Over ``age`` and ``by``: ``asfr``, weighted ``births`` and ``exposure``, unweighted
        ``woman_years``, and ``flag``, which is ``"<250"`` or ``"<125"`` where there are that few.
        Over ``by``: ``tfr``, ``mean_age`` at childbearing, and the general fertility rates ``gfr``
        (all ages) and ``gfr_15_44`` (all births over women aged 15-44, as DHS reports it). Each
        rate has ``_se``, ``_lower`` and ``_upper``.
    """
    frame, by = as_frame(episodes, age, width), as_list(by)
    if isinstance(episodes, xr.Dataset) and not by:
        by = population_dims(episodes)
    rows, notes = Rows(frame, subset), list(frame.attrs.get("notes", []))
    options = age_options(episodes, age, width)
    counts = read_counts(
        frame, rows, column(frame, "births"), exposure=exposure, ages=ages, **options
    )
    for name in by:
        rows.drop_missing(column(frame, name), name)
    used = rows.positions() if rows.left_out or not len(frame) else slice(None)
    counts = counts.take(rows) if rows.left_out else counts
    sample = None if design is None else draw(design, frame).take(used)
    notes += warn_if_design_ignored(frame) if design is None else []

    edges = _edges(counts, step, ages, frame.attrs.get("ages"), notes)
    if frame.attrs.get("girls") is False and edges[0] < 14 and step > 1:
        warn_and_note(
            notes,
            "No girls under 15 were interviewed, so the rate under 15 rests mostly on age 14 and "
            "is too high. Use rate_10_14 for it, and ages from 15 for totals.",
        )
    band = age_band(counts.start + TOLERANCE, edges)
    remedy = "Choose a step that is a multiple of the rows' width."
    across = counts.end > edges[band + 1] + TOLERANCE
    refuse(across, f"The age interval straddles two {step:g}-year groups", remedy, counts.start)
    grouping = Grouping.of(frame, by, used)
    lived, years = _all_women_exposure(frame, used, counts.exposure, by, subset is not None, notes)
    table = Tabulation(grouping, band, len(edges) - 1, counts.births, years, sample)
    notes += [f"{line}." for line in rows.describe()]
    result, marital = rate_table(table, table.total(lived), edges, alpha, notes), is_marital(frame)
    return result if marital is None else result.assign_attrs(marital=int(marital))


def rate_table(
    table: Tabulation, years: Array, edges: Array, alpha: float, notes: list[str]
) -> xr.Dataset:
    """Return every rate that a tabulation gives; ``years`` are its unweighted woman-years."""
    sample, grouping = table.sample, table.grouping
    _report_gaps(table, edges, notes)
    z = critical_value(alpha, sample.df if sample else None)
    variables = {k: grouping.variable(v, "age") for k, v in _by_age(table, years, alpha).items()}
    for name, (value, gradient) in _summaries(table, edges).items():
        se = table.error(gradient[:, None])[:, 0]
        bounds = {
            "": value,
            "_se": se,
            "_lower": np.maximum(value - z * se, 0),
            "_upper": value + z * se,
        }
        variables |= {name + suffix: grouping.variable(x) for suffix, x in bounds.items()}
    attrs = {
        "errors": sample.describe() if sample else "births taken as Poisson counts",
        "notes": "\n".join(notes),
        "weighted": int(sample is not None),
        "units": "births per woman-year",
    }
    return xr.Dataset(variables, {**age_coordinates(edges), **grouping.coords}, attrs)


def _edges(counts: Counts, step: float, ages: Any, built: Any, notes: list[str]) -> Array:
    if ages is None:
        step = positive("step", step)
        low = (counts.start.min() + TOLERANCE) // step * step
        high = (np.maximum(counts.end - TOLERANCE, counts.start).max() // step + 1) * step
        # A table's own limits are exact, but episodes may stop short of a birthday.
        limits = built or (
            np.floor(counts.start.min() + TOLERANCE),
            np.ceil(counts.end.max() - TOLERANCE),
        )
        ages = max(low, limits[0]), min(high, limits[1] + (counts.start.max() >= limits[1]))
        if built and list(ages) != list(built):
            warn_and_note(
                notes, f"There is exposure at ages {age_label(*ages)} only, which totals cover."
            )
    elif built and (age_range(ages)[0] < built[0] or ages[1] > built[1]):
        raise ValueError(
            f"The episodes cover ages {age_label(*built)} only. Narrow ages=, or rebuild them."
        )
    edges = age_edges(ages, step)
    return edges if (edges % 1).any() else edges.astype(int)


def _all_women_exposure(
    frame: pd.DataFrame, used: Any, exposure: Array, by: list[str], subset: bool, notes: list[str]
) -> tuple[Array, Array]:
    """Return the years that respondents lived, and exposure under the right all-women factor."""
    if "awfact" not in frame:
        return exposure, exposure
    lived = exposure / frame["awfact"].to_numpy()[used]
    groups = [find_column(frame.columns, name) for name in by if name != "period"]
    # A subgroup chosen by filtering needs its factor just as one chosen by by= does.
    groups += [name for name in filtered_subgroups(frame, used) if name not in groups]
    groups = groups or ["the subset"] * subset
    if len(groups) == 1 and f"awfact_{groups[0]}" in frame:
        notes.append(f"Exposure uses the all-women factor for {groups[0]}.")
        return lived, lived * frame[f"awfact_{groups[0]}"].to_numpy()[used]
    if groups:
        warn_and_note(
            notes,
            f"There is no all-women factor for {' by '.join(groups)}, so the whole sample's is "
            "used. Rates are biased where a group marries earlier or later than the rest.",
        )
    return lived, exposure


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
            f"({table.grouping.describe(partial)}), so their totals are NaN. Narrow ages=.",
        )
    if table.single_psu.any():
        groups = table.grouping.describe(table.single_psu)
        warn_and_note(notes, f"One PSU gives no standard error: NaN for {groups}.")


def _by_age(table: Tabulation, years: Array, alpha: float) -> dict[str, Array]:
    asfr, unit = table.rates, np.eye(table.bands)
    se = table.error(table.gradient(unit[None]))
    se = np.where(np.isnan(asfr), np.nan, se)
    lower, upper = log_bounds(asfr, se, years, alpha, table.sample)
    return {
        "asfr": asfr,
        "asfr_se": se,
        "asfr_lower": lower,
        "asfr_upper": upper,
        "births": table.births,
        "exposure": table.exposure,
        "woman_years": years,
        "flag": np.select([years < 125 - TOLERANCE, years < 250 - TOLERANCE], ["<125", "<250"], ""),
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
    denominators = {"gfr": np.ones(table.bands)}
    if 15 in edges and 45 in edges:
        denominators["gfr_15_44"] = (middles > 15) & (middles < 45)
    for name, counted in denominators.items():
        result[name] = table.pooled(np.ones(table.bands), counted)
    return result
