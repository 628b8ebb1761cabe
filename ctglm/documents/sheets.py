"""Tables written so that spreadsheets read text as text."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm.core.checks import optional
from ctglm.documents.style import decimals

# Of a column, in characters.
_NARROWEST, _WIDEST = 8, 60


def inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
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


def tidy(table: pd.DataFrame | xr.Dataset) -> pd.DataFrame:
    """Return a table with its labels as ordinary columns."""
    if isinstance(table, xr.Dataset):
        table = spread_parameters(table)
        return table.to_dataframe().reset_index() if table.dims else table.to_pandas().to_frame().T
    frame = pd.DataFrame(table)
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([":".join(map(str, names)) for names in frame.columns], axis=1)
    unlabelled = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return frame.reset_index(drop=unlabelled)


def as_csv(table: pd.DataFrame | xr.Dataset) -> str:
    """Return a table as CSV text."""
    frame = tidy(table).astype(object).apply(lambda values: values.map(inert)).rename(columns=inert)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def write_excel(
    table: pd.DataFrame | xr.Dataset, path: Path, notes: Sequence[str], digits: int
) -> None:
    """Write every digit but show a few, and put the notes on a sheet of their own."""
    optional("openpyxl", "excel", "Writing Excel files")
    frame = tidy(table)
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, sheet_name="results", index=False, freeze_panes=(1, 0))
        if notes:
            pd.DataFrame({"notes": notes}).to_excel(writer, sheet_name="notes", index=False)
        for sheet in writer.sheets.values():
            for cell in (cell for row in sheet.iter_rows() for cell in row):
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"
        for cells, (name, values) in zip(
            writer.sheets["results"].columns, frame.items(), strict=False
        ):
            texts = [str(name), *([] if values.dtype.kind == "f" else map(str, values.head(200)))]
            width = min(max(_NARROWEST, *map(len, texts)) + 2, _WIDEST)
            writer.sheets["results"].column_dimensions[cells[0].column_letter].width = width
            if values.dtype.kind == "f" and (places := decimals(values.astype(float), digits)):
                for cell in cells[1:]:
                    cell.number_format = "0." + "0" * places
