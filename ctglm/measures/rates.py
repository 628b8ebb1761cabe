"""Age-specific and total fertility rates, straight from births and exposure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import TOLERANCE, age_band, age_edges, age_label, age_range, outside
from ctglm.core.all_women import Scaling, is_scaled, scaling
from ctglm.core.checks import as_list, choose, column, match_column, numbers, positive, refuse
from ctglm.core.counts import Counts, age_options, not_counted, read_counts
from ctglm.core.groups import distinct, ratio, totals
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.notes import notes_of
from ctglm.core.periods import PERIOD_EDGES
from ctglm.core.provenance import EARLY_BIRTHS, REACH, Kind, Provenance, provenance_of, women_of
from ctglm.core.rows import Rows
from ctglm.core.selection import chosen_by_births, outcomes
from ctglm.core.spelling import option
from ctglm.core.tables import Grouping, as_frame, population_dims
from ctglm.core.types import Ages, Array, Names, Options, Selection, Subset, Values
from ctglm.core.window import EXPOSURE_WINDOW
from ctglm.estimates.estimate import Estimate
from ctglm.estimates.sample import Sample
from ctglm.estimates.survey import SurveyDesign, draw, warn_if_design_ignored
from ctglm.estimates.table_errors import TableErrors, is_estimated
from ctglm.estimates.variance import METHODS
from ctglm.measures.diagnostics import faults_of_rows, implausible, partly_covered, without_girls
from ctglm.measures.differences import ReferenceLevel, differences, reference_groups
from ctglm.measures.rate_table import FertilityMeasures, rate_table
from ctglm.measures.tabulation import CensusTabulation, Tabulation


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
    subset: Subset = None,
    alpha: float = 0.05,
    variance: str = "linearised",
    reference: ReferenceLevel | None = None,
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
    variance : {"linearised", "jackknife", "jackknife_dhs"}
        How a design's errors are worked out. The jackknife leaves out one PSU at a time, within
        its stratum. DHS reports use the last for the TFR, and it ignores the strata.
    reference : optional
        A level of one of ``by``, or a dict that names its column. Each rate gains ``_difference``
        from that level, with ``_se``, ``_lower``, ``_upper`` and ``_pvalue``. The errors allow for
        the PSUs that the groups share.

    Returns
    -------
    Dataset
        Over ``age`` and ``by``: ``asfr``, weighted ``births`` and ``exposure``, unweighted
        ``woman_years``, and ``flag``. That is ``"<250"`` or ``"<125"`` where there are so few, or
        else ``"partial"`` where the oldest age interviewed cuts the age group off in a period.
        Over ``by``: ``tfr``, ``mean_age`` at childbearing, and the general fertility rates ``gfr``
        (the table's ages) and ``gfr_15_44`` (all births in the data, at any age, over women aged
        15-44, as DHS reports it). Each rate has ``_se``, ``_lower`` and ``_upper``. With a design,
        ``design_df`` holds each group's degrees of freedom. ``_rse`` is an error over its rate. For
        episodes under a design, ``_deft`` is an error over that of a simple random sample of as
        many women, and ``_deff`` is its square.
    """
    frame, by = as_frame(episodes, age, width), as_list(by)
    if choose("variance", variance, METHODS) != "linearised" and design is None:
        raise ValueError("The jackknife leaves out PSUs, so it needs a survey design.")
    if isinstance(episodes, xr.Dataset) and not by:
        by = population_dims(episodes)
    options = {"exposure": exposure, **age_options(episodes, age, width)}
    table = tabulate(frame, by, step, design, ages, subset, options).rates(
        alpha, variance, reference
    )
    if "period" in by and PERIOD_EDGES in frame.attrs:
        table.attrs[PERIOD_EDGES] = frame.attrs[PERIOD_EDGES]
    return table


@dataclass(frozen=True)
class RateInputs:
    """Checked rows and their totals, with all else that a table of rates says."""

    table: Tabulation
    measures: FertilityMeasures
    lived: Array  # the woman-years of each row, with no weight or factor
    partial: Array | bool  # the cells that lack their oldest ages
    rows: Array  # in the frame
    women: Values | None  # of each row
    provenance: Provenance
    notes: list[str]

    def rates(
        self, alpha: float, method: str = "linearised", reference: ReferenceLevel | None = None
    ) -> xr.Dataset:
        """Return the table of rates."""
        table, measures, notes = self.table, self.measures, list(self.notes)

        def comparisons(estimate: Estimate) -> dict[str, Estimate | Array]:
            columns: dict[str, Estimate | Array] = {}
            if table.sample is not None and self.women is not None:
                deft = ratio(
                    estimate.se, table.random_sample_variance(self.women).estimate(measures).se
                )
                columns |= {"deft": deft, "deff": deft**2}
            if reference is not None:
                base, note = reference_groups(table.grouping, reference)
                columns["difference"] = differences(
                    estimate, measures, base, table.paired_variance(base, method)
                )
                notes.append(note)
            return columns

        weighted = table.sample is not None or self.provenance.weighted
        kind = Kind.of(self.provenance.marital, weighted, isinstance(table, CensusTabulation))
        return rate_table(
            table.variance(method),
            measures,
            table.grouping,
            table.by_band(self.lived),
            alpha,
            notes,
            kind,
            self.partial,
            comparisons,
        )


def tabulate(
    frame: pd.DataFrame,
    by: list[str],
    step: float,
    design: SurveyDesign | None,
    ages: Ages | None,
    subset: Subset,
    options: Options,
    factor_of: list[str] | None = None,
) -> RateInputs:
    """Check rows and sum them by group and age; ``options`` name their exposure and ages.

    An all-women factor is chosen to suit the groups, or else the columns ``factor_of``.
    """
    rows, notes = Rows(frame, subset), notes_of(frame, EXPOSURE_WINDOW)
    chosen = rows.used.copy()
    counts = read_counts(frame, rows, column(frame, "births"), ages=ages, **options)
    for name in by:
        rows.drop_missing(column(frame, name), name)
    sample = None if design is None else draw(design, frame, rows)
    used: Selection = rows.positions() if rows.left_out or not len(frame) else slice(None)
    provenance, of_age = provenance_of(frame, rows=used), _holds_ages(frame, counts, options["age"])
    estimated = design is None and is_estimated(frame, provenance)
    notes += [] if design or estimated else warn_if_design_ignored(frame, provenance)
    # Rows that fell only to the age limits still have births for the general fertility rate.
    beyond = chosen & outside(counts.start, counts.end, ages, rows.used) if ages else None
    early = _other_births(frame, counts.births, beyond, rows.used, by, sample) if of_age else None
    counts, grouping = counts.take(rows) if rows.left_out else counts, Grouping.of(frame, by, used)

    built = frame.attrs.get("ages") if of_age and "age_start" in frame else None
    if built is None and ages is None and of_age and {REACH, "age_start", "age_end"} <= set(frame):
        # A merge drops attrs, but the latest period still has all the ages that were built.
        built = [
            np.floor(frame["age_start"].min() + TOLERANCE),
            np.ceil(frame["age_end"].max() - TOLERANCE),
        ]
    edges = _edges(counts, step, ages, built, notes)
    band = age_band(counts.start, edges - TOLERANCE)
    remedy = "Choose a step that is a multiple of the rows' width."
    across = counts.end > (edges[1:] + TOLERANCE).take(band)
    refuse(across, f"The age interval straddles two {step:g}-year groups", remedy, counts.start)
    factor = Scaling()
    if is_scaled(frame, provenance):
        suited = grouping if factor_of is None else Grouping.of(frame, factor_of, used)
        factor = scaling(frame, rows.positions(), suited.codes, factor_of or by)
    table = Tabulation(
        grouping,
        band,
        len(edges) - 1,
        counts.births,
        counts.exposure * factor.all_women,
        sample and sample.take(used),
        None if early is None else early[used],
    )

    if estimated:
        table = CensusTabulation(**vars(table), errors=TableErrors.of_rows(frame, used, counts))
        warn_and_note(
            notes, *table.errors.caveats() if table.errors else [Message("census_fit.withheld")]
        )
    groups = {name: column(frame, name).iloc[used] for name in by}
    warn_and_note(
        notes, *factor.warnings, *faults_of_rows(frame, used, counts, provenance, grouping)
    )
    if design is None and not (provenance.weighted or estimated):
        warn_and_note(notes, *not_counted(counts.births))
    warn_and_note(notes, *outcomes(frame, groups, rows.positions()))
    partial: Array | bool = False
    if of_age:
        partial, coverage = partly_covered(frame, used, grouping, edges, step)
        warn_and_note(notes, *coverage, *implausible(table, edges))
        warn_and_note(notes, *without_girls(provenance, edges, step))
    if factor.subgroup:
        notes.append(Message("all_women.factor", name=factor.subgroup))
    selected = provenance.cut_at_births and chosen_by_births(
        frame, rows.positions(), grouping.codes
    )
    women = women_of(frame)
    return RateInputs(
        table,
        FertilityMeasures(edges, not selected, of_age),
        counts.exposure * factor.lived,
        partial,
        rows.positions(),
        None if women is None else women[used],
        provenance,
        notes + rows.notes(),
    )


def _holds_ages(frame: pd.DataFrame, counts: Counts, age: str | None) -> bool:
    """Tell the episodes' own ages, however grouped, from another time scale such as duration."""
    if age is None or "age_start" not in frame or frame["age_start"].dtype.kind not in "iuf":
        return True
    start = numbers(frame["age_start"])
    return not ((start < counts.start - 1) | (start > counts.end + 1)).any()


def _other_births(
    frame: pd.DataFrame,
    births: Array,
    beyond: Array | None,
    used: Array,
    by: list[str],
    sample: Sample | None,
) -> Array | None:
    """Return the births at ages outside the table, each on a row of the same group and PSU."""
    name = match_column(frame.columns, EARLY_BIRTHS)
    other = None if name is None else np.fmax(numbers(frame[name]), 0)
    if beyond is None or not beyond.any():
        return other
    other = np.zeros(len(frame)) if other is None else other
    weight = np.ones(len(frame)) if sample is None else sample.weight
    keys = [column(frame, name).values for name in by] + ([] if sample is None else [sample.psu])
    unit, example = distinct(keys, len(frame))
    moved = totals(unit[beyond], (np.nan_to_num(births + other) * weight)[beyond], len(example))
    units, first = np.unique(unit[used], return_index=True)
    host = np.flatnonzero(used)[first]
    other[host] += moved[units] / weight[host]
    return other


def _edges(
    counts: Counts, step: float, ages: Ages | None, built: Ages | None, notes: list[str]
) -> Array:
    if ages is None:
        step = positive("step", step)
        first, last_start, last_end = counts.start.min(), counts.start.max(), counts.end.max()
        low = (first + TOLERANCE) // step * step
        high = (max(last_end - TOLERANCE, last_start) // step + 1) * step
        # A table's own limits are exact, but episodes may stop short of a birthday.
        limits = built or (
            np.floor(first + TOLERANCE),
            np.ceil(last_end - TOLERANCE),
        )
        ages = max(low, limits[0]), min(high, limits[1] + (last_start >= limits[1]))
        if built and list(ages) != list(built):
            warn_and_note(notes, Message("rates.fewer_ages", ages=age_label(*ages)))
    elif built and (age_range(ages)[0] < built[0] or ages[1] > built[1]):
        raise ValueError(
            f"The episodes cover ages {age_label(*built)} only. Narrow {option('ages')}, or "
            "rebuild them."
        )
    edges = age_edges(ages, step)
    return edges if (edges % 1).any() else edges.astype(int)
