"""Tables written so that spreadsheets read text as text."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.tables import CALENDAR_YEARS, EXACT
from ctglm.presentation.documents.blocks import Grid


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value.replace(",", ".", 1))
        except ValueError:
            return "'" + value
    return value


def spread_parameters(table: xr.Dataset) -> xr.Dataset:
    """Give each coefficient of separate fits a column, so that each population has one row."""
    if "parameter" not in table.dims:
        return table
    spread = {
        f"{name}:{parameter}": values.sel(parameter=parameter, drop=True)
        for parameter in table["parameter"].to_numpy()
        for name, values in table.items()
        if "parameter" in values.dims
    }
    return table.drop_dims("parameter").assign(spread)


def _numbers_rows(frame: pd.DataFrame) -> bool:
    """Tell whether an unnamed index of whole numbers only says where the rows were."""
    index = frame.index.to_numpy(dtype=float, na_value=np.nan)
    if ((index >= 0) & (index < len(frame))).all():
        return True
    if ((index >= CALENDAR_YEARS[0]) & (index <= CALENDAR_YEARS[1])).all():
        return False
    # Rows chosen from a table of results keep their old numbers, but its first columns name them.
    names = list(map(str, frame.columns))
    known = set(names)
    if measured := [i for i, name in enumerate(names) if f"{name}_se" in known]:
        labels = frame.iloc[:, : measured[0]].astype(str)
        return not labels.duplicated().any() if measured[0] else len(frame) == 1
    return bool(
        {"notes", "source"} & set(frame.attrs) or any(name.startswith("ctglm_") for name in names)
    )


def with_index_named(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a name to an index of years or codes, so that it is written."""
    if frame.index.names != [None] or frame.index.dtype.kind != "i" or _numbers_rows(frame):
        return frame
    name = "index"
    while name in frame:
        name += "_"
    return frame.rename_axis(name)


def rows_in(table: pd.DataFrame | xr.Dataset) -> int:
    """Return the number of rows that `tidy` would make."""
    if isinstance(table, xr.Dataset):
        return math.prod(spread_parameters(table).sizes.values())
    return len(table)


def _exact_level(level: pd.Index) -> pd.Index:
    """Keep long codes from becoming floats, as they would beside a missing one."""
    long = level.inferred_type == "integer" and (level > EXACT).any()
    return level.astype("Int64") if long and level.dtype.kind in "iO" else level


def tidy(table: pd.DataFrame | xr.Dataset, dims: Sequence[Hashable] | None = None) -> pd.DataFrame:
    """Return a table with its labels as ordinary columns.

    A Dataset keeps the level of its intervals, and its rows go in the order of any ``dims``.
    """
    if isinstance(table, xr.Dataset):
        flat = spread_parameters(table)
        frame = (
            flat.to_dataframe(dims).reset_index() if flat.dims else flat.to_pandas().to_frame().T
        )
        frame.attrs = {"alpha": table.attrs["alpha"]} if "alpha" in table.attrs else {}
        return frame
    frame = pd.DataFrame(table)
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([":".join(map(str, names)) for names in frame.columns], axis=1)
    if isinstance(index := frame.index, pd.MultiIndex):
        frame = frame.set_axis(index.set_levels(list(map(_exact_level, index.levels))))
    unlabelled = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return frame.reset_index(drop=unlabelled)


def _with_line_ends(text: str, end: str) -> str:
    """Change the ends of the rows of standard CSV, and leave those within cells.

    Before Python 3.13, a cell with a carriage return is quoted only if rows end with one too.
    """
    parts = text.split('"')
    parts[::2] = [outside.replace("\r\n", end) for outside in parts[::2]]
    return '"'.join(parts)


def _exact(values: pd.Series) -> pd.Series:
    """Return a column for CSV. Long codes beside a missing one must not pass through floats."""
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values.astype(float) if values.dtype.kind == "f" else values
    return pd.Series(list(map(_inert, values)), values.index, dtype=object)


def as_csv(table: pd.DataFrame | xr.Dataset, end: str = "\n", header: bool = True) -> str:
    """Return a table as CSV text."""
    frame = tidy(table)
    columns = [_exact(values) for _, values in frame.items()]
    cells = pd.DataFrame(dict(enumerate(columns))).set_axis(list(map(_inert, frame)), axis=1)
    return _with_line_ends(cells.to_csv(index=False, header=header, lineterminator="\r\n"), end)


def grids_as_csv(grids: Sequence[Grid]) -> str:
    """Return tables of text as CSV, with a row for each title and each note."""
    parts: list[Sequence[Sequence[str]]] = []
    for grid in grids:
        rows = [[cell.strip() for cell in grid.filled(row)] for row in grid.all_rows]
        parts += [
            [[grid.title.strip()]] * bool(grid.title),
            rows,
            [[x.strip()] for x in grid.notes],
        ]
    return "".join(as_csv(pd.DataFrame(part), header=False) for part in parts if part)
