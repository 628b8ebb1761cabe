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
    """Estimate the total fertility rate (TFR) and age-specific rates, by province or any group.

    Use ``by="province"`` for the TFR by province, or ``by="period"`` for a trend. The age-specific
    fertility rates (ASFR) are births per woman-year. Marital episodes give marital rates, and their
    ``tfr`` is the total marital fertility rate.

    Parameters
    ----------
    episodes : pandas.DataFrame or xarray.Dataset
        The episodes from `lexis`, or a table with ``births`` and ``exposure`` by age.
    by : str or list of str, optional
        The columns whose groups each get their own rates, such as ``"province"``, ``"residence"``
        or ``"period"``. If it is left out, a Dataset keeps its dimensions.
    step : float, default 5
        The width of the age groups, in years.
    design : SurveyDesign, optional
        The weights, strata and primary sampling units (PSUs) of the survey. Without it, the
        standard errors treat the births as Poisson counts.
    ages : tuple of float, optional
        The lower and upper limits of age. The upper limit is not included, so ``(15, 50)`` means
        ages 15 to 49. If it is left out, all the age groups in the data are used.
    exposure : str, default "exposure"
        The column that holds the woman-years.
    age : str, optional
        The column of ages, with labels such as ``20-24`` or with numbers. If it is left out, the
        columns ``age_start`` and ``age_end`` are used.
    width : float, optional
        The years that each number in ``age`` covers: 5, 1, or 0 for an exact age.
    subset : array_like or str, optional
        The rows to use. Give True or False for each row, labels from the index, or an expression
        such as ``"residence == 'urban'"``.
    alpha : float, default 0.05
        The significance level. The value 0.05 gives 95% confidence intervals.
    variance : {"linearised", "jackknife", "jackknife_dhs"}, default "linearised"
        The method for the standard errors under a survey design. ``"linearised"`` is Taylor
        linearisation. ``"jackknife"`` leaves out one PSU at a time, within its stratum.
        ``"jackknife_dhs"`` does the same but ignores the strata, as DHS reports do for the TFR.
    reference : str, number or dict, optional
        The group to compare the others with. Give a level of one of the columns in ``by``, or a
        dict such as ``{"residence": "urban"}``. Each rate then gets a ``_difference`` from that
        group, with its own ``_se``, ``_lower``, ``_upper`` and ``_pvalue``. These allow for the
        PSUs that the groups share.

    Returns
    -------
    xarray.Dataset
        For each ``age`` group and each group of ``by``:

        - ``asfr``, the age-specific fertility rate;
        - ``births`` and ``exposure``, which are weighted, and ``woman_years``, which is not;
        - ``flag``, which is ``"<250"`` or ``"<125"`` if there are so few woman-years. Otherwise it
          is ``"partial"`` if the oldest women of that age group and period were too old to be
          interviewed.

        For each group of ``by``:

        - ``tfr``, the total fertility rate;
        - ``mean_age``, the mean age at childbearing;
        - ``gfr``, the general fertility rate at the ages of the table;
        - ``gfr_15_44``, the general fertility rate of DHS reports, which divides the births at all
          ages by the exposure at ages 15 to 44;
        - with a design, ``design_df``, the degrees of freedom.

        Each rate has a standard error (as in ``tfr_se``), a confidence interval (``_lower`` and
        ``_upper``) and a relative standard error (``_rse``). For episodes with a design, ``_deft``
        is the standard error divided by that of a simple random sample of as many women. ``_deff``,
        the design effect, is the square of ``_deft``.

    See Also
    --------
    lexis : Make the episodes.
    small_areas : Rates for districts whose samples are too small.

    Notes
    -----
    Let B(a) be the weighted births and E(a) the weighted exposure in age group a. Let w(a) be the
    width of that group in years. Then::

        ASFR(a) = B(a) / E(a)
        TFR     = sum of w(a) * ASFR(a)
        GFR     = (sum of B(a)) / (sum of E(a))

    References
    ----------
    Croft and others. Guide to DHS Statistics.

    Examples
    --------
    The TFR by province, in a small synthetic survey:

    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(300).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v024": "province"})
    >>> table = ctglm.rates(ctglm.lexis(survey), by="province", design=survey.design)
    >>> table["tfr"].to_series().round(1).to_dict()
    {'aceh': 1.9, 'north sumatera': 2.6, 'west sumatera': 2.7}
    """
    frame, by = as_frame(episodes, age, width), as_list(by)
    if choose("variance", variance, METHODS) != "linearised" and design is None:
        raise ValueError(
            "The jackknife leaves out PSUs, so it needs a survey design. Give the design, or "
            f"leave out {option('variance')}."
        )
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
    remedy = (
        "Each row must lie inside one age group. Choose a step that is a multiple of the width of "
        "the rows' age intervals."
    )
    across = counts.end > (edges[1:] + TOLERANCE).take(band)
    refuse(
        across,
        f"The age interval crosses the limit between two {step:g}-year groups",
        remedy,
        counts.start,
    )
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
    else:
        notes.append(Message("rates.time_scale", name=options["age"]))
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
            f"The episodes cover ages {age_label(*built)} only. Choose {option('ages')} within "
            "that range, or build the episodes again for more ages."
        )
    edges = age_edges(ages, step)
    return edges if (edges % 1).any() else edges.astype(int)
