"""The reports of small areas and of own children: maps, checks, the table and the method."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd
import xarray as xr

from ctglm.core.messages import Message, code_of, find_messages
from ctglm.core.notes import notes_of
from ctglm.presentation.documents.footnotes import footnotes_of
from ctglm.presentation.documents.rate_tables import RateTables
from ctglm.presentation.plots.area_table import AreaTable
from ctglm.presentation.plots.groups import ranked, small_areas
from ctglm.presentation.plots.maps import Choropleth
from ctglm.presentation.plots.rates import rates
from ctglm.presentation.reports import methods
from ctglm.presentation.reports.district_tables import DistrictTables
from ctglm.presentation.reports.report import Report, ReportOptions
from ctglm.readers.boundaries import Boundaries

_MAPS = {
    "tfr": "districts.map",
    "tfr_rse": "districts.rse_map",
    "tfr_change": "districts.change_map",
}
_MOST_LINES = 12


class MapSource(NamedTuple):
    """The user's boundaries, and their column of codes if it was named."""

    boundaries: Boundaries
    key: str | None

    def of(self, table: xr.Dataset, value: str) -> Choropleth:
        """Return the map of one variable."""
        return Choropleth.of(AreaTable.of(table, value), self.boundaries, self.key)

    def names(self, table: xr.Dataset) -> dict[str, str]:
        """Return the name of each of a table's codes, if the boundaries have names."""
        return self.of(table, "tfr").match.names(AreaTable.of(table, "tfr"), self.boundaries)


class Census(NamedTuple):
    """The own-children table that was smoothed, and any report of a roster's linking."""

    table: xr.Dataset
    linking: pd.DataFrame | None


def report_small_areas(
    options: ReportOptions,
    table: xr.Dataset,
    maps: MapSource | None,
    within: str | None = None,
    covariates: Sequence[str] = (),
    census: Census | None = None,
) -> None:
    """Write the report of smoothed rates. The long table comes after the maps and the checks."""
    report, alpha = Report(options), table.attrs.get("alpha")
    tables = DistrictTables.of(table, within, maps.names(table) if maps else {}, options.style)
    report.paragraph(tables.summary())
    for note in find_messages(notes_of(table), "small_areas.unsampled"):
        report.paragraph(note)
    if maps is None:
        report.figure(Message("districts.ranked"), partial(ranked, table), alpha)
    for value, caption in _MAPS.items():
        if maps and value in table and table[value].notnull().any():
            report.figure(Message(caption), maps.of(table, value).fill)
    report.grid(Message("districts.precision"), tables.precision())
    notes = footnotes_of(table)
    if "validation_z" in table:
        verdict = list(find_messages([*notes, *options.warnings], "small_areas.validation"))[:1]
        failed = list(find_messages([*notes, *options.warnings], "small_areas.validation_failed"))
        converged = not any(find_messages(notes, "convergence.small_areas"))
        lines = failed[:1] or [*verdict, *[Message("districts.passed")] * converged]
        report.paragraph(Message("lists.sentences", sentences=lines))
        report.grid(Message("districts.validation"), tables.worst_predicted())
    else:
        report.paragraph(Message("districts.not_validated"))
    report.figure(Message("districts.against_direct"), partial(small_areas, table), alpha)
    _add_linking(report, census)
    for grid in tables.estimates():
        report.grid(Message("districts.table"), grid)
    shown = ("small_areas.validation", "small_areas.flags", "footnotes.per_woman_year")
    rest = [x for x in notes if x not in options.warnings and code_of(x) not in shown]
    paragraphs = [methods.of_own_children(census.table)] if census else []
    paragraphs += [methods.of_small_areas(table, within, covariates)]
    report.write(Message("districts.title"), paragraphs, rest)


def _add_linking(report: Report, census: Census | None) -> None:
    if census and census.linking is not None:
        report.table(Message("districts.linking"), census.linking.round(), [])


def report_own_children(options: ReportOptions, census: Census, maps: MapSource | None) -> None:
    """Write the report of own-children rates that are not smoothed."""
    report, table = Report(options), census.table
    _add_linking(report, census)
    if maps:
        report.figure(Message("districts.map"), maps.of(table, "tfr_pooled").fill)
        if "tfr_pooled_se" in table:
            rse = table.assign(tfr_rse=table["tfr_pooled_se"] / table["tfr_pooled"])
            report.figure(Message("districts.rse_map"), maps.of(rse, "tfr_rse").fill)

    few = table["tfr_pooled"].count() <= _MOST_LINES
    pooled = table.drop_dims(["age", "years_before"])
    # The rates of each year and age of hundreds of districts belong in a data file.
    for grid in RateTables(table.drop_vars("asfr") if few else pooled, options.style).grids():
        report.grid(grid.title, grid)
    if few:
        report.figure(Message("districts.own_rates"), partial(rates, table, "asfr_pooled"))
    else:
        alpha = table.attrs.get("alpha") if "tfr_se" in table else None
        report.figure(Message("districts.ranked"), partial(ranked, pooled), alpha)
    rest = [x for x in RateTables.notes(table) if x not in options.warnings]
    paragraphs = [methods.of_own_children(table)]
    report.write(Message("districts.own_title"), paragraphs, rest)
