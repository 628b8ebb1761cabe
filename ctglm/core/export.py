"""Tables written so that spreadsheets read text as text."""

from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm.core.checks import choose, optional


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value


def _spread_parameters(table: xr.Dataset) -> xr.Dataset:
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


def tidy(table: pd.DataFrame | xr.Dataset) -> pd.DataFrame:
    """Return a table with its labels as ordinary columns."""
    if isinstance(table, xr.Dataset):
        table = _spread_parameters(table)
        return table.to_dataframe().reset_index() if table.dims else table.to_pandas().to_frame().T
    frame = pd.DataFrame(table)
    unlabelled = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return frame.reset_index(drop=unlabelled)


def as_csv(table: pd.DataFrame | xr.Dataset) -> str:
    """Return a table as CSV text."""
    frame = tidy(table).astype(object).apply(lambda values: values.map(inert)).rename(columns=inert)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def write_table(table: pd.DataFrame | xr.Dataset, path: str | PathLike[str]) -> None:
    """Write a table of results as CSV or Excel, with one row per cell.

    Parameters
    ----------
    table : DataFrame or Dataset
        Any table that ctglm returns. That of ``fit_each`` gets one row per population, with
        columns such as ``params:m:Intercept`` and ``bse:m:Intercept``.
    path : str or path
        A name ending in ``.csv`` or ``.xlsx``.

    Notes
    -----
    Text that begins with ``=``, ``+``, ``-`` or ``@`` stays text: Excel cells are typed as text,
    and CSV cells get a leading apostrophe. CSV is UTF-8 with the mark that Excel looks for.
    """
    path = Path(path)
    if choose("file type", path.suffix.lower(), (".csv", ".xlsx")) == ".csv":
        path.write_text(as_csv(table), encoding="utf-8-sig")
        return
    optional("openpyxl", "excel", "Writing Excel files")
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        tidy(table).to_excel(writer, sheet_name="results", index=False)
        for row in writer.sheets["results"].iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"
