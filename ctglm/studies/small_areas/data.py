"""The rows of a small-area study, checked and placed by area, period and age group."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.core import limits
from ctglm.core.all_women import subgroups
from ctglm.core.checks import as_list, column, count, match_column, numbers
from ctglm.core.messages import Message, code_of, find_messages, held_warnings, warn, warn_and_note
from ctglm.core.rows import Rows
from ctglm.core.spelling import option
from ctglm.core.tables import Grouping, coordinate
from ctglm.core.types import Ages, Array, Options, Subset
from ctglm.estimates.survey import SurveyDesign
from ctglm.measures.rates import tabulate
from ctglm.measures.tabulation import Tabulation
from ctglm.studies.small_areas.areas import Areas, looked_up, read_areas
from ctglm.studies.small_areas.cells import AreaCells
from ctglm.studies.small_areas.codes import check_codes, place_names
from ctglm.studies.small_areas.periods import StudyPeriods

_FEWEST_AREAS, _FEWEST_AGES = 8, 3
# What `rates` would say of a table's errors, which are not used as it uses them.
_OF_DIRECT_ERRORS = ("design.weighted_totals", "counts.fractional", "census_fit.withheld")


class AreaKeys(NamedTuple):
    """The columns of the areas, of the larger areas and of the periods."""

    by: str
    within: str | None
    period: str | None


@dataclass(frozen=True)
class AreaData:
    """A study's rows, in a table whose groups are the areas and whose bands are an area's cells."""

    frame: pd.DataFrame
    used: Array
    keys: AreaKeys
    areas: Areas
    coordinates: dict[str, Array]  # of the areas: their larger ones, and any names
    periods: StudyPeriods
    cells: AreaCells
    table: Tabulation
    woman_years: Array
    counted: bool  # whether the births are counts, and not weighted totals
    lifelong: bool
    notes: list[str]

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        keys: AreaKeys,
        listed: pd.DataFrame | None,
        design: SurveyDesign | None,
        step: float,
        ages: Ages | None,
        subset: Subset,
        options: Options,
        benchmark: bool,
    ) -> "AreaData":
        """Check the rows as `rates` does, and then the areas."""
        by, within, period = keys
        if len(set(named := [name for name in keys if name])) < len(named):
            raise ValueError("by, within and period must name different columns.")
        if within and listed is not None and match_column(frame.columns, within) is None:
            frame = frame.assign(**{within: looked_up(frame, listed, by, within)})
        chosen = Rows(frame, subset).used
        years, births = numbers(column(frame, options["exposure"])), column(frame, "births")
        exposed = chosen & (years > 0)
        areas, code = read_areas(frame, [within, by] if within else [by], listed, exposed)
        coded = frame.assign(**{by: pd.Categorical.from_codes(code, areas.names)})
        # A table by province and district has cells for pairs that do not exist.
        coded[births.name] = births.mask((years == 0) & births.isna(), 0)
        # An ever-married sample has all-women factors for provinces, but seldom for districts.
        has_factor = match_column(subgroups(frame.columns), by) is not None
        factor_of = [within] if within and (benchmark or not has_factor) else [by]
        with held_warnings() as messages:
            groups = [by, *as_list(period)]
            inputs = tabulate(coded, groups, step, design, ages, chosen, options, factor_of)
        warn(*(message for message in messages if code_of(message) not in _OF_DIRECT_ERRORS))
        notes = [note for note in inputs.notes if code_of(note) not in _OF_DIRECT_ERRORS]
        if within and _is_grid(frame, within, by):
            notes = [note for note in notes if not any(find_messages([note], "left_out.empty"))]
        if factor_of != [by] and any(find_messages(notes, "all_women.factor")):
            warn_and_note(notes, Message("small_areas.larger_factor", name=by, within=within))

        used, edges = inputs.rows, inputs.measures.edges
        area, periods = code[used], StudyPeriods.of(frame, period, used, notes)
        if (seen := np.count_nonzero(np.bincount(area))) < _FEWEST_AREAS:
            raise ValueError(
                f"{by} has {count(seen, 'area')} with rows, too few for a model of small areas. "
                "Use rates(by=...) for direct estimates."
            )
        if len(edges) <= _FEWEST_AGES:
            raise ValueError(
                "The model needs at least three age groups. Use a smaller step, or a wider range "
                "of ages."
            )
        cells, rows = AreaCells(edges, periods.times), inputs.table
        limits.AREA_CELLS.check(
            len(areas) * cells.size**2,
            f"{len(areas):,} areas with {cells.size:,} rates each need {{}} covariances",
            "Use wider age groups or fewer periods, or take some provinces at a time.",
        )
        if not rows.births.any():
            raise ValueError(
                "The rows have no births, so there is nothing to estimate. Check the column "
                "births, and any subset or limits of age."
            )
        check_codes(frame, used, area, areas, rows.sample, notes)
        larger = {within: areas.labels[within].to_numpy()} if within else {}
        coordinates = larger | place_names(frame, used, area, areas, notes)
        if period is None and (pooled := _pooled_periods(frame, used)):
            notes.append(
                Message("small_areas.pooled", name=pooled, option=option("period", pooled))
            )
        if unsampled := len(areas) - seen:
            notes.append(Message("small_areas.unsampled", n=unsampled))
            # The rows that a subset removes are not a sample that happens to be absent.
            if unsampled > seen or _loses_a_region(frame, within, years > 0, exposed):
                values = {"seen": seen, "n": len(areas), "option": option("areas")}
                warn_and_note(notes, Message("small_areas.mostly_unsampled", **values))

        band, grouping = (
            periods.codes * cells.shape[1] + rows.band,
            Grouping(area, {by: coordinate(areas.names)}),
        )
        table = replace(rows, grouping=grouping, band=band, bands=cells.size, early=None)
        # A full count's own children are fractions too, but are no less precise than counts.
        fractional = (
            any(find_messages(messages, "counts.fractional")) and not inputs.provenance.recorded
        )
        counted = not (inputs.provenance.weighted or fractional)
        years = table.by_band(inputs.lived)
        return cls(
            frame,
            used,
            keys,
            areas,
            coordinates,
            periods,
            cells,
            table,
            years,
            counted,
            inputs.measures.lifelong,
            notes,
        )

    @property
    def grouping(self) -> Grouping:
        """The areas by the periods, as the result has them."""
        period = {} if self.keys.period is None else {self.keys.period: self.periods.labels}
        return Grouping(np.zeros(0, dtype=int), self.table.grouping.levels | period)


def _loses_a_region(frame: pd.DataFrame, within: str | None, rows: Array, kept: Array) -> bool:
    """Tell whether some larger area has rows, of which none is kept."""
    if within is None:
        return False
    region = column(frame, within)
    return bool(region[kept].nunique() < region[rows].nunique())


def _is_grid(frame: pd.DataFrame, within: str, by: str) -> bool:
    """Return whether each area's code comes with every larger area, as in a table by both."""
    pairs = pd.DataFrame({name: column(frame, name).values for name in (within, by)})
    pairs = pairs.drop_duplicates()
    return len(pairs) == int(pairs.nunique().prod())


def _pooled_periods(frame: pd.DataFrame, used: Array) -> str | None:
    """Return the column of rounds or periods, if the rows come from several."""
    names = (name for name in ("survey", "period") if name in frame)
    return next((name for name in names if frame[name].iloc[used].nunique() > 1), None)
