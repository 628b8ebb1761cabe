"""The tables of a report on small areas, with few columns and one row for each area."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.messages import Message
from ctglm.core.place_names import name_columns
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.plots.area_codes import as_written
from ctglm.presentation.style import Style, confidence_level

_MARKS = {"rse>25%": "*", "rse>50%": "**"}
_CARE, _TOO_LARGE = 0.25, 0.5
_WORST, _PERIODS_ACROSS = 5, 3


@dataclass(frozen=True)
class DistrictTables:
    """A result's totals, and each area's code, name and larger area as text."""

    totals: xr.Dataset
    labels: dict[str, list[str]]
    groups: list[str]
    notes: list[str]
    style: Style

    @classmethod
    def of(
        cls, table: xr.Dataset, within: str | None, map_names: Mapping[str, str], style: Style
    ) -> "DistrictTables":
        """Name the areas as the data do, or else as the boundaries do."""
        totals, by = table.drop_dims("age"), str(table["tfr"].dims[0])
        known = pd.DataFrame({k: x.values for k, x in totals.coords.items() if x.dims == (by,)})
        codes, notes = as_written(known[by]), list[str]()
        labels = {style.variable(by): style.levels(codes, by)}
        if names := [k for k in name_columns(known) if k != within]:
            if names[-1] != by:
                labels[Message("districts.name")] = as_written(known[names[-1]])
        elif map_names:
            labels[Message("districts.name")] = [map_names.get(code, "") for code in codes]
            notes.append(Message("districts.names_from_map"))
        levels = style.levels(as_written(known[within]), within) if within in known else []
        groups: list[str] = [
            Message("districts.group", name=style.variable(within), level=x) for x in levels
        ]
        return cls(totals, labels, groups, notes, style)

    def _values(self, name: str) -> np.ndarray:
        """Return a variable over (area, period)."""
        return self.totals[name].to_numpy().reshape(self.totals["tfr"].shape[0], -1)

    @property
    def _periods(self) -> list[str]:
        dims = self.totals["tfr"].dims[1:]
        return as_written(pd.Series(self.totals[dims[0]].values)) if dims else []

    def _label(self, area: int) -> list[str]:
        return [words[area] for words in self.labels.values()]

    def summary(self) -> Message:
        """Say how many areas there are, and how much they differ."""
        tfr = self.totals["tfr"]
        low, high, median = (
            self.style.number(float(x), 2) for x in (tfr.min(), tfr.max(), tfr.to_series().median())
        )
        n = (~np.isnan(self._values("tfr"))).any(axis=1).sum()
        return Message("districts.summary", n=n, low=low, high=high, median=median)

    def precision(self) -> Grid:
        """Count the smoothed and the direct estimates by their relative standard error."""
        columns = []
        for name in ("tfr", "tfr_direct"):
            value, se = (self.totals[k].to_series() for k in (name, f"{name}_se"))
            rse = (se / value).where(se > 0)[value.notna()]
            counts = [
                rse <= _CARE,
                (rse > _CARE) & (rse <= _TOO_LARGE),
                ~(rse <= _TOO_LARGE),
                value.isna(),
            ]
            cells = [self.style.number(x.sum(), 0) for x in counts]
            columns.append([*cells, self.style.number(100 * rse.dropna().median(), 1)])
        stubs = ("precise", "care", "too_large", "none", "median_rse")
        rows = [list(x) for x in zip(_words(*stubs), *columns, strict=True)]
        notes: list[str] = [Message("districts.precision_note")]
        return Grid(_words("rse", "smoothed", "direct"), rows, notes=notes)

    def worst_predicted(self) -> Grid:
        """List the areas to look at first, if the validation fails."""
        z, left_out, predicted = map(
            self._values, ("validation_z", "tfr_left_out", "tfr_predicted")
        )
        worst = pd.Series(np.abs(z).ravel()).dropna().nlargest(_WORST).index
        number, periods = self.style.number, self._periods
        rows = [
            [
                *self._label(i),
                *periods[t : t + 1],
                number(left_out[i, t]),
                number(predicted[i, t]),
                number(z[i, t], 1),
            ]
            for i, t in zip(*np.unravel_index(worst, z.shape), strict=True)
        ]
        stubs = [*self.labels, *map(self.style.variable, self.totals["tfr"].dims[1:])]
        notes: list[str] = [Message("districts.validation_note")]
        return Grid([*stubs, *_words("left_out", "predicted", "z")], rows, len(stubs), notes=notes)

    def estimates(self) -> list[Grid]:
        """Return the table of all the areas, or several if the periods would not fit across."""
        number, periods = self.style.number, self._periods
        tfr, se, flags = map(self._values, ("tfr", "tfr_se", "tfr_flag"))
        marks = np.where(np.isnan(tfr), "", np.vectorize(lambda x: _MARKS.get(x, ""), "O")(flags))
        if not periods:
            level = confidence_level(self.totals.attrs.get("alpha", 0.05))
            bounds = (self.totals[f"tfr_{end}"].values for end in ("lower", "upper"))
            columns: dict[str, list[str]] = {
                Message("districts.tfr"): [
                    number(x) + m for x, m in zip(tfr[:, 0], marks[:, 0], strict=True)
                ],
                Message("districts.interval", level=level): list(map(self.style.interval, *bounds)),
                Message("districts.rse_percent"): [
                    number(100 * x, 1) for x in self.totals["tfr_rse"].values
                ],
                Message("districts.direct_tfr"): list(
                    map(number, self.totals["tfr_direct"].values)
                ),
            }
            return [self._grid(columns, [])]

        def cells(values: np.ndarray, errors: np.ndarray, ends: np.ndarray) -> list[str]:
            return [
                number(x) + (f" ({number(error)})" if error == error else "") + end
                for x, error, end in zip(values, errors, ends, strict=True)
            ]

        across = [(x, cells(tfr[:, t], se[:, t], marks[:, t])) for t, x in enumerate(periods)]
        change, change_se = map(self._values, ("tfr_change", "tfr_change_se"))
        last = max(np.flatnonzero(~np.isnan(change).all(axis=0)), default=len(periods) - 1)
        across.append(
            (
                Message("districts.change"),
                cells(change[:, last], change_se[:, last], np.full(len(tfr), "")),
            )
        )
        note = Message("districts.periods_note", period=periods[last])
        parts = np.array_split(np.arange(len(across)), -(-len(periods) // (_PERIODS_ACROSS + 1)))
        return [self._grid(dict(across[i] for i in part), [note]) for part in parts]

    def _grid(self, columns: Mapping[str, list[str]], notes: list[str]) -> Grid:
        groups = self.groups or [""] * len(self._values("tfr"))
        areas: dict[str, list[list[str]]] = {}
        for i, group in enumerate(groups):
            areas.setdefault(group, []).append([*self._label(i), *(x[i] for x in columns.values())])
        rows = [row for group, part in areas.items() for row in [[group]] * bool(group) + part]
        notes = [*notes, Message("districts.marks"), *self.notes]
        return Grid([*self.labels, *columns], rows, len(self.labels), notes=notes)


def _words(*keys: str) -> list[str]:
    return [Message(f"districts.{key}") for key in keys]
