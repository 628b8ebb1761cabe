"""Rates as a report prints them: a row for each group, the ages across, and the totals once.

This serves direct rates, own children and small areas alike. Their weighted totals, design effects
and the like are left to the data files.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_label
from ctglm.core.messages import Message, code_of, find_messages
from ctglm.core.notes import notes_of
from ctglm.core.periods import PERIOD_EDGES, period_labels
from ctglm.core.provenance import EXPOSURE_PROVENANCE
from ctglm.core.tables import CALENDAR_YEARS
from ctglm.core.types import Table
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.columns import (
    PARTS,
    Column,
    cells,
    estimate_columns,
    grid_of,
    label_cells,
    with_errors,
)
from ctglm.presentation.documents.footnotes import footnotes_of, is_rescaled, key_to_bounds
from ctglm.presentation.style import Style, marked

_BY_AGE = ("asfr_pooled", "asfr", "asfr_difference")
# Totals that get their errors and intervals, and those that stand alone.
_TOTALS = ("tfr_pooled", "tfr", "tfr_difference", "tfr_change")
_BESIDE = ("tfr_rse", "tfr_direct", "gfr", "mean_age")
_WORKING = ("births", "exposure", "woman_years", "flag", "design_df", "validation_z")
_MEASURES = ("asfr", "tfr", "gfr", "mean_age", "ctglm")
_SIGNS = {"<250": "†", "<125": "‡", "rse>25%": "*", "rse>50%": "**"}
_KEYS = {"<250": "few", "<125": "too_few", "partial": "partial", "rse>25%": "rse", "rse>50%": "rse"}
_PER, _MOST_ACROSS = 1000, 10
_YEARS = "years_before"


def as_rates(table: Table) -> xr.Dataset | None:
    """Return a table of rates as a Dataset, also from its rows; None if it is anything else."""
    if isinstance(table, pd.DataFrame):
        table = _from_rows(table)
    if not isinstance(table, xr.Dataset) or "pattern" in table.dims or is_rescaled(table):
        return None
    if "age_end" in table.coords and not table["age_end"].dims:
        table = _with_its_age(table)
    if _YEARS in table.coords and _YEARS not in table.dims:
        yearly = [k for k in table if _is_ours(k) and "_pooled" not in str(k)]
        year = {_YEARS: [table[_YEARS].item()]}
        table = table.drop_vars(_YEARS)
        table = table.assign({k: table[k].expand_dims(year) for k in yearly})
    by_age = [k for k in _BY_AGE if k in table and "age" in table[k].dims]
    if (by_age and "age_end" not in table.coords) or not (by_age or "tfr" in table):
        return None
    if any("age" in x.dims for k, x in table.items() if not _is_ours(k)):
        return None
    # Variables that the user has picked out must all be shown.
    shown = {k + end for k in (*by_age, *_TOTALS) for end in ("", *PARTS, "_flag")} | {"flag"}
    whole = any(k in table for k in (EXPOSURE_PROVENANCE, "tfr_flag"))
    return table if whole or (by_age and set(table) <= shown) else None


def _with_its_age(table: xr.Dataset) -> xr.Dataset:
    """Make a dimension again of the one age group that was selected."""
    ages = {k: ("age", [table[k].item()]) for k in ("age", "age_end") if k in table.coords}
    table = table.drop_vars(ages)
    by_age = {k: x.expand_dims("age") for k, x in table.items() if _is_by_age(k)}
    return table.assign(by_age).assign_coords(ages)


def _is_by_age(name: Hashable) -> bool:
    return name in _WORKING[:4] or str(name).startswith("asfr")


def _is_ours(name: Hashable) -> bool:
    return name in _WORKING or any(name == x or str(name).startswith(f"{x}_") for x in _MEASURES)


def _from_rows(frame: pd.DataFrame) -> xr.Dataset | None:
    """Undo ``to_dataframe``, or a trip through a CSV file."""
    rows = frame.reset_index() if "age" in frame.index.names else frame
    if not {"age", "age_end", "asfr", "tfr"} <= set(rows) or not rows.columns.is_unique:
        return None
    dims = [k for k in rows if k != "age_end" and not _is_ours(k)]
    if len(dims) > 3 or rows[dims].isna().any(axis=None) or rows.duplicated(dims).any():
        return None
    table = (
        rows.set_index(dims).to_xarray().reindex({k: pd.unique(np.asarray(rows[k])) for k in dims})
    )
    table = table.assign_coords(age_end=table["age_end"].max([k for k in dims if k != "age"]))
    for name, x in table.items():
        if not _is_by_age(name):
            table[name] = x.isel(age=0, drop=True) if x.dtype.kind == "O" else x.max("age")
        if str(name).endswith("_pooled") or "_pooled_" in str(name):
            table[name] = table[name].max(_YEARS) if _YEARS in table.dims else table[name]
    return table.assign_attrs(frame.attrs)


@dataclass(frozen=True)
class RateTables:
    """Lays out one Dataset."""

    table: xr.Dataset
    style: Style

    @staticmethod
    def notes(table: Table) -> list[str]:
        """Return a table's notes, but for those that the titles and marks make needless."""
        needless = ("footnotes.per_woman_year", "footnotes.marital", "small_areas.flags")
        return [note for note in footnotes_of(table) if code_of(note) not in needless]

    def grids(self) -> list[Grid]:
        """Return the totals, and then the rates by age."""
        table, grids = self.table, self.totals()
        if "tfr_pooled" in table and "tfr" in table and _YEARS in table["tfr"].dims:
            grids.append(
                self._across("tfr", _YEARS, Message("rate_tables.by_year", of=self._total))
            )
        return grids + self.by_age()

    @property
    def _total(self) -> Message:
        marital = self.table.attrs.get("marital")
        return Message("rate_tables.marital_total" if marital else "rate_tables.total")

    @property
    def _time_scale(self) -> str | None:
        """The column, such as the duration of marriage, that stands in the place of age."""
        note = next(find_messages(notes_of(self.table), "rates.time_scale"), None)
        return note and note.values["name"]

    @property
    def _words(self) -> Style:
        """The style, in which the total of marital rates has its own name."""
        if not self.table.attrs.get("marital") or self.style.label("tfr"):
            return self.style
        return replace(self.style, labels={**self.style.labels, "tfr": "TMFR"})

    def _rows(self, name: str, across: str | None = None) -> tuple[pd.DataFrame, list[Column]]:
        """Return the places of a variable's groups, and the columns of their labels."""
        dims = [str(dim) for dim in self.table[name].dims if dim != across]
        if not dims:
            return pd.DataFrame(index=[0]), []
        dims.sort(key=lambda dim: dim in (_YEARS, "period"))
        # Crossing provinces with districts makes many groups that do not exist.
        filled = np.full([self.table.sizes[dim] for dim in dims], len(dims) == 1)
        for key in filter(self.table.__contains__, (name, *_BY_AGE)):
            if set(dims) <= set((values := self.table[key]).dims):
                filled |= values.notnull().any(set(values.dims) - set(dims)).transpose(*dims).values
        rows = pd.DataFrame(np.argwhere(filled), columns=dims)
        labels = [
            Column(heading, [words[i] for i in rows[dim]])
            for dim in dims
            for heading, words in self._labels(dim)
        ]
        return rows, labels

    def _labels(self, dim: str) -> Iterator[tuple[str, list[str]]]:
        """Yield a dimension's heading and levels, and then those of any names along it."""
        table, style = self.table, self.style
        others = [k for k, x in table.coords.items() if x.dims == (dim,) and k != dim]
        for name in (dim, *others):
            values = pd.Series(table[name].values, name=name)
            if name == "period" and PERIOD_EDGES in table.attrs and not style.labels.get(name):
                backwards = values.max() < CALENDAR_YEARS[0]
                heading = Message("rate_tables.years_before" if backwards else "variables.period")
                yield heading, period_labels(table, dim)
            else:
                yield style.variable(name, values), label_cells(values, style)

    def _frame(
        self, name: Hashable, rows: pd.DataFrame, scale: float = 1, **at: int
    ) -> pd.DataFrame:
        """Return a variable with its errors and flags in some groups, and at one other place."""
        places = {k: xr.DataArray(x.to_numpy(), dims="row") for k, x in rows.items()} | at
        flag = "flag" if name == "asfr" and "flag" in self.table else f"{name}_flag"
        frame = pd.DataFrame(index=rows.index)
        for key in filter(self.table.__contains__, (name, *(f"{name}{x}" for x in PARTS), flag)):
            values = self.table[key].isel(places, missing_dims="ignore").values
            scaled = scale != 1 and key != flag and not str(key).endswith("pvalue")
            frame["flag" if key == flag else key] = values * scale if scaled else values[()]
        return frame

    def _flagged(self, texts: list[str], frame: pd.DataFrame) -> list[str]:
        flags = frame.get("flag", [""] * len(texts))
        return [
            marked(x, "[", "]") if flag == "partial" else marked(x, after=_SIGNS.get(flag, ""))
            for x, flag in zip(texts, flags, strict=True)
        ]

    def _estimate(self, frame: pd.DataFrame, name: str, places: int) -> list[Column]:
        """Return an estimate with its flags, and the columns of its error and interval."""
        alpha = self.table.attrs.get("alpha")
        first, *others = estimate_columns(frame, name, self._words, alpha, places)
        return [Column(first.heading, self._flagged(first.cells, frame), first.spanner), *others]

    def _keys(self, name: str, frames: list[pd.DataFrame]) -> list[str]:
        """Say what the marks on a variable mean."""
        flags = {
            x for frame in frames if "flag" in frame for x in frame["flag"][frame[name].notna()]
        }
        keys = (Message(f"rate_tables.{key}") for flag, key in _KEYS.items() if flag in flags)
        return list(dict.fromkeys(keys))

    def totals(self) -> list[Grid]:
        """Return the table of the TFR and the other summaries, if there are any."""
        table = self.table
        names = [k for k in _TOTALS if k in table and not (k == "tfr" and "tfr_pooled" in table)]
        if not names:
            return []
        (rows, labels), shape = self._rows(names[0]), set(table[names[0]].dims)
        frames = {name: self._frame(name, rows) for name in names}
        columns = [x for k in names for x in self._estimate(frames[k], k, self.style.digits)]
        # Only small areas are judged by their relative errors.
        beside = [k for k in _BESIDE if k in table and (k != "tfr_rse" or "tfr_flag" in table)]
        further = [str(k) for k, x in table.items() if not _is_ours(k) and set(x.dims) <= shape]
        columns += [self._alone(k, rows) for k in beside * (len(names) == 1) + further]
        if (
            "woman_years" in table
            and set(table["woman_years"].dims) - {"age"} == shape
            and (self._has_every_age())
        ):
            lived = replace(self, table=table[["woman_years"]].sum("age", min_count=1))
            columns.append(lived._alone("woman_years", rows))
        notes = [*key_to_bounds(table[[k for k in table if str(k).startswith("tfr")]])]
        keys = self._keys(names[0], [frames[names[0]]])
        return [replace(grid_of(labels, columns, self._total), notes=[*notes, *keys])]

    def _has_every_age(self) -> bool:
        """Tell whether the table still has all the ages that its TFR was summed over."""
        table = self.table
        if not {"asfr", "tfr"} <= set(table) or "age" not in table.dims:
            return False
        summed = (table["asfr"] * (table["age_end"] - table["age"])).sum("age")
        return not (abs(summed - table["tfr"]) > 1e-6).any()

    def _alone(self, name: str, rows: pd.DataFrame) -> Column:
        """Return a column with no error beside it."""
        forms = {"gfr": (_PER, self._places), "tfr_rse": (100, 1), "mean_age": (1, 1)}
        (scale, places), style = forms.get(name, (1, None)), self._words
        heading = (
            style.worded(name, Message(f"rate_tables.{name}")) if scale > 1 else style.heading(name)
        )
        if name == "mean_age" and self._time_scale:
            heading = style.worded(name, Message("rate_tables.mean_time"))
        return Column(heading, cells(self._frame(name, rows, scale)[name], style, places))

    @property
    def _places(self) -> int:
        return max(self.style.digits - 2, 0)

    def by_age(self) -> list[Grid]:
        """Return a table for each kind of rate by age."""
        marital = "marital_" * bool(self.table.attrs.get("marital"))
        title = Message(f"rate_tables.{marital}by_age")
        if self._time_scale:
            title = Message("rate_tables.by_time")
        titles = {"asfr_pooled": "all_years", "asfr_difference": "differences"}
        return [
            self._across(
                k, "age", Message(f"rate_tables.{titles[k]}", of=title) if k in titles else title
            )
            for k in _BY_AGE
            if k in self.table and "age" in self.table[k].dims
        ]

    def _across(self, name: str, dim: str, title: str) -> Grid:
        """Return a variable with one of its dimensions across the page, unless that is too long."""
        table, style, (rows, labels) = self.table, self._words, self._rows(name, dim)
        scale, places = (_PER, self._places) if dim == "age" else (1, style.digits)
        if dim == "age":
            heads = list(
                map(age_label, table["age"].values.tolist(), table["age_end"].values.tolist())
            )
        else:
            heads = style.levels(table[dim].values.tolist(), dim)
        frames = [self._frame(name, rows, scale, **{dim: i}) for i in range(len(heads))]
        notes = self._keys(name, frames)
        heading = style.variable(self._time_scale if dim == "age" and self._time_scale else dim)
        down = [Column(heading, heads)]
        if not labels:
            frame = pd.concat(frames)
            columns = self._estimate(frame, name, places)
            if name == "asfr" and "woman_years" in table:
                years = pd.Series(table["woman_years"].values, name="woman_years")
                columns.append(Column(style.heading("woman_years"), cells(years, style)))
            key = (
                key_to_bounds(table[[k for k in frame if k in table]]) if not self.totals() else []
            )
            return replace(grid_of(down, columns, title), notes=[*key, *notes])
        texts = [self._flagged(with_errors(frame, name, style, places), frame) for frame in frames]
        notes = [Message("regression_table.errors")] * (f"{name}_se" in table) + notes
        if len(rows) < len(heads) > _MOST_ACROSS:
            groups = zip(*(column.cells for column in labels), strict=True)
            pairs = zip(groups, zip(*texts, strict=True), strict=True)
            columns = [Column(Message("lists.commas", items=group), list(x)) for group, x in pairs]
            return replace(grid_of(down, columns, title), notes=notes)
        columns = [Column(head, x, heading) for head, x in zip(heads, texts, strict=True)]
        return replace(grid_of(labels, columns, title), notes=notes)
