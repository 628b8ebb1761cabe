"""Any table of areas as rows, with the columns that may hold its codes and its panels."""

import re
from dataclasses import dataclass
from itertools import permutations

import pandas as pd
import xarray as xr

from ctglm.core.ages import age_label
from ctglm.core.checks import find_column, numbers
from ctglm.core.periods import PERIOD_EDGES
from ctglm.core.tables import as_pandas
from ctglm.presentation.plots.keys import time_labels
from ctglm.presentation.style import current_style

_PANELS = re.compile(r"period|periode|survey|round|year|tahun|years_before|age|age_start|umur")
_MEASURES = re.compile(
    r"(tfr|asfr|gfr|mean_age|validation)(_.*)?|births|exposure|woman_years|women|age_end|flag"
    r"|.*_(se|rse|lower|upper|df)|ctglm_.*|geometry|unnamed: \d+"
)
_PROVINCE = re.compile(r".*prov.*|.*prop.*|[rbp]101|h?v024")
_MOST_CATEGORIES = 8


@dataclass(frozen=True)
class AreaTable:
    """The rows, the column to draw, and the dimensions if the table had any."""

    rows: pd.DataFrame
    value: str
    dims: tuple[str, ...] = ()
    marital: bool = False

    @classmethod
    def of(cls, table: object, value: str) -> "AreaTable":
        """Flatten a table. One that has a single variable needs no ``value``."""
        marital = bool(getattr(table, "attrs", {}).get("marital"))
        if isinstance(table, xr.DataArray | pd.Series):
            value = "value" if table.name is None else str(table.name)
            table = table.rename(value)
            table = table.to_frame() if isinstance(table, pd.Series) else table.to_dataset()
        if isinstance(table, xr.Dataset):
            value = find_column(list(table.data_vars), value)
            if not (dims := table[value].dims):
                raise ValueError(
                    f"{value} is one number, but a map needs a number for each area. Make the "
                    "table by area, with by=."
                )
            kept = [k for k, x in table.items() if k == value or _describes(x, dims)]
            rows = table[kept].to_dataframe().reset_index()
            rows.attrs = {PERIOD_EDGES: table.attrs.get(PERIOD_EDGES, "")}
            return cls(rows, value, tuple(map(str, dims)), marital)
        if not isinstance(frame := as_pandas(table), pd.DataFrame):
            raise TypeError(
                "table must be a Dataset, DataArray, DataFrame or Series, not a "
                f"{type(table).__name__}. Read a file with ctglm.read_table."
            )
        rows = pd.DataFrame(frame).rename(columns=str)
        # Row numbers are not codes, unless there is nothing else.
        numbered = rows.index.names == [None] and rows.index.dtype.kind == "i"
        numbered = numbered and rows.shape[1] > 1 and not rows.index.min() > len(rows)
        rows = rows.reset_index(drop=numbered or set(rows.index.names) <= set(rows))
        return cls(rows, find_column(rows.columns, value), (), marital)

    @property
    def labels(self) -> list[str]:
        """The columns that describe the rows, and are not results."""
        return [k for k in self.rows if k != self.value and not _MEASURES.fullmatch(str(k).lower())]

    def code_columns(self) -> list[tuple[str, ...]]:
        """Return each column that may hold the codes, and each pair of province and district."""
        labels = [k for k in self.labels if not _PANELS.fullmatch(k.lower())]
        pairs = [
            (a, b)
            for a, b in permutations(labels, 2)
            if _PROVINCE.fullmatch(a.lower()) or {a, b} <= set(self.dims)
        ]
        return [*((k,) for k in labels), *pairs]

    def panel_columns(self, area: tuple[str, ...], codes: pd.Series) -> list[str]:
        """Return the columns, such as the period, over which an area has several rows."""
        names = self.dims or [k for k in self.rows if _PANELS.fullmatch(k.lower())]
        others = [k for k in names if k not in area and k != self.value]
        levels = {k: self.rows[k].groupby(codes).nunique() for k in others}
        # A dimension that only some codes repeat along is that of the areas, and they are repeated.
        return [k for k, n in levels.items() if (n.median() if self.dims else n.max()) > 1]

    def titles(self, columns: list[str]) -> pd.Series:
        """Return the title of each row's panel."""
        titles, style = pd.Series("", self.rows.index), current_style()
        for name in columns:
            words = pd.Series(time_labels(self.rows, name), self.rows.index)
            if (
                name in ("age", "age_start")
                and "age_end" in self.rows
                and self.rows[name].dtype.kind in "iuf"
            ):
                words[:] = list(map(age_label, self.rows[name], self.rows["age_end"]))
            titles += f", {style.text(style.variable(name))} " + words
        return titles.str[2:]

    def values(self) -> pd.Series:
        """Return numbers, or else categories. An estimate with no flag is in the category ""."""
        values = self.rows[self.value]
        if self.value == "flag" or self.value.endswith("_flag"):
            estimate = self.rows.get(self.value[:-5] or "asfr")
            flags = _flags(values)
            return (flags if estimate is None else flags.where(estimate.notna())).astype("category")
        numeric = values.dropna().astype(str).str.fullmatch(r"\s*-?[\d.,]+(e-?\d+)?\s*")
        is_category = isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind == "b"
        if not is_category and (
            values.dtype.kind != "O" or not len(numeric) or numeric.mean() >= 0.5
        ):
            return pd.Series(numbers(values), values.index)
        values = values.astype("category").cat.remove_unused_categories()
        if (n := len(values.cat.categories)) > _MOST_CATEGORIES:
            raise ValueError(
                f"{self.value} has {n:,} categories, but a map can show at most "
                f"{_MOST_CATEGORIES}. Merge some categories, or draw a column of numbers."
            )
        return values

    def flags(self) -> pd.Series:
        """Return the flag of each estimate, or an empty text."""
        names = [f"{self.value}_flag", *["flag"] * (self.value == "asfr")]
        name = next(filter(self.rows.__contains__, names), None)
        return pd.Series("", self.rows.index) if name is None else _flags(self.rows[name])


def _describes(variable: xr.DataArray, dims: tuple[object, ...]) -> bool:
    """Tell a flag, a name or the estimate that a flag is about, from the other results."""
    wanted = variable.dtype.kind in "OUT" or variable.name in ("tfr", "asfr")
    return wanted and set(variable.dims) <= set(dims)


def _flags(values: pd.Series) -> pd.Series:
    # An empty flag comes back from a file as missing.
    return values.astype(object).map(lambda x: "" if pd.isna(x) or x is False else str(x).strip())
