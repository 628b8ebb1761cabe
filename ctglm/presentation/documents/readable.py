"""Any table of results as grids of text that fit on a page."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from ctglm.core.ages import age_label
from ctglm.core.messages import Message
from ctglm.core.notes import attribute_of, notes_of
from ctglm.core.tables import RATE_UNITS
from ctglm.core.types import Table
from ctglm.estimates.estimate import ENDINGS
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.sheets import spread_parameters, tidy
from ctglm.presentation.style import Style, confidence_level, decimals

# The name of an index level whose values are headings, and not a column.
BLOCK = "block"
_ENDINGS = (*ENDINGS[1:], "_pvalue")
# Columns across a page, of single numbers and of estimates with their errors.
_MOST_COLUMNS, _MOST_MERGED = 8, 4


def footnotes_of(table: Table) -> list[str]:
    """Return all that a table says of itself."""
    notes: list[str] = []
    if table.attrs.get("marital") and "tfr" in table:
        notes.append(Message("footnotes.marital"))
    if "units" in table.attrs and any(str(name).startswith(("asfr", "gfr")) for name in table):
        if (units := attribute_of(table, "units")) == RATE_UNITS:
            notes.append(Message("footnotes.per_woman_year"))
        else:
            notes.append(Message("footnotes.units", units=units))
    for name in ("formula", "standard", "errors"):
        if text := attribute_of(table, name):
            notes.append(Message(f"footnotes.{name}", text=text))
    return notes + notes_of(table)


def key_to_bounds(table: Table) -> list[Message]:
    """Say of which intervals a table's columns hold the bounds, if it has any and knows."""
    if "alpha" in table.attrs and any(str(name).endswith(("lower", "upper")) for name in table):
        return [Message("footnotes.bounds", level=confidence_level(table.attrs["alpha"]))]
    return []


def _key_to_merged_cells(table: Table) -> list[Message]:
    if "alpha" not in table.attrs:
        return [Message("footnotes.errors_and_any_intervals")]
    return [Message("footnotes.errors_and_intervals", level=confidence_level(table.attrs["alpha"]))]


def readable(
    table: Table,
    style: Style | None = None,
    title: str = "",
    notes: Sequence[str] | None = None,
    page: float = 1,
) -> list[Grid]:
    """Return one grid, or several if the table is wide or its variables differ in shape."""
    style, frames = style or Style(), _frames(table)
    grids = [grid for frame, stubs in frames for grid in _grids(frame, stubs, style, page)]
    errors = any(str(name).endswith("_se") for frame, _ in frames for name in frame)
    cells = (cell for grid in grids for row in grid.rows for cell in row[grid.stubs :])
    merged = errors and any("\n" in cell for cell in cells)
    key = _key_to_merged_cells(table) if merged else key_to_bounds(table)
    notes = footnotes_of(table) if notes is None else notes
    grids[0] = replace(grids[0], title=title or table.attrs.get("title", ""))
    grids[-1] = replace(grids[-1], notes=[*key, *notes])
    return grids


def _frames(table: Table) -> list[tuple[pd.DataFrame, int]]:
    """Return flat frames, and how many of each one's first columns are labels."""
    if not isinstance(table, xr.Dataset):
        frame = tidy(table)
        frame = frame[[name for name in frame if not str(name).startswith("ctglm_")]]
        measured = [f"{name}_se" in frame or name == "estimate" for name in frame]
        worded = [values.dtype.kind not in "iuf" for _, values in frame.items()]
        stubs = frame.shape[1] - pd.DataFrame(table).shape[1]
        if not stubs > 0:
            stubs = measured.index(True) if any(measured) else [*worded, False].index(False)
        return [(frame, stubs)]
    table, shapes = spread_parameters(table), dict[frozenset[Hashable], list[Hashable]]()
    for name, values in table.items():
        if not str(name).startswith("ctglm_"):
            shapes.setdefault(frozenset(values.dims), []).append(name)
    return [_flat(table[names]) for names in shapes.values()]


def _flat(part: xr.Dataset) -> tuple[pd.DataFrame, int]:
    if not part.dims:
        return pd.DataFrame({name: [x.item()] for name, x in part.items()}), 0
    frame = part.to_dataframe(sorted(part.dims, key=lambda dim: dim == "age")).reset_index()
    if "age" in frame and "age_end" in frame:
        ends = frame.pop("age_end")
        if (ends > frame["age"]).all():
            frame["age"] = list(map(age_label, frame["age"], ends))
    stubs = [name for name in frame if name not in part.data_vars]
    stubs = [name for name in stubs if name != "pattern"] or stubs
    stubs.sort(key=lambda name: name == "age")
    return frame[[*stubs, *part.data_vars]], len(stubs)


def _grids(frame: pd.DataFrame, stubs: int, style: Style, width: float) -> list[Grid]:
    blocks = None
    if stubs and frame.columns[0] == BLOCK:
        blocks, frame, stubs = frame.iloc[:, 0].tolist(), frame.iloc[:, 1:], stubs - 1
    variables = frame.get("variable")
    labels = [
        (k, _labels(x, style, variables if k == "level" else None))
        for k, x in frame.iloc[:, :stubs].items()
    ]
    values = frame.iloc[:, stubs:]
    merge = frame.shape[1] > _MOST_COLUMNS * width and any(
        f"{name}_se" in values for name in values
    )
    if merge:
        parts = {f"{name}{end}" for name in values if f"{name}_se" in values for end in _ENDINGS}
        columns = [(k, _merged(values, k, style)) for k in values if k not in parts]
    else:
        columns = [(name, _cells(x, style)) for name, x in values.items()]
    pages, room = [list[tuple[Hashable, list[str]]]()], 0.0
    for name, cells in columns:
        share = 1 / (_MOST_MERGED if merge and f"{name}_se" in values else _MOST_COLUMNS)
        if (room := room + share) > width:
            pages, room = [*pages, []], share
        pages[-1].append((name, cells))
    return [_grid(labels + page, stubs, blocks, style) for page in pages]


def _grid(
    columns: list[tuple[Hashable, list[str]]], stubs: int, blocks: list[str] | None, style: Style
) -> Grid:
    rows = []
    for i, row in enumerate(zip(*(cells for _, cells in columns), strict=True)):
        if blocks and blocks[i] and (i == 0 or blocks[i] != blocks[i - 1]):
            rows.append([style.word(blocks[i])])
        rows.append(list(row))
    return Grid([style.word(name) for name, _ in columns], rows, stubs)


def _labels(values: pd.Series, style: Style, columns: pd.Series | None = None) -> list[str]:
    """Write levels, each of which is of its series' column, or of one of ``columns``."""

    def word(level: Hashable, column: Hashable) -> str:
        if isinstance(level, float):
            return style.marks(style.word(round(level, max(style.digits, 3)), column))
        return style.word(level, column)

    pairs = zip(values, [values.name] * len(values) if columns is None else columns, strict=True)
    return ["" if pd.isna(level) else word(level, column) for level, column in pairs]


def _cells(values: pd.Series, style: Style, places: int | None = None) -> list[str]:
    # Long codes beside a missing one would be rounded if they became floats.
    if values.dtype == object and not any(isinstance(x, int) and x != float(x) for x in values):
        values = values.infer_objects()
    if values.dtype.kind not in "iuf":
        return _labels(values, style)
    if str(values.name).endswith("pvalue"):
        return [style.pvalue(x) for x in values.astype(float)]
    places = decimals(values.astype(float), style.digits) if places is None else places
    # Whole numbers may be years or codes, which take no mark between their thousands.
    whole = "{:.0f}" if values.dtype.kind == "f" else "{:d}"
    return [
        style.number(x, places) if places else "" if pd.isna(x) else whole.format(x) for x in values
    ]


def _merged(frame: pd.DataFrame, name: Hashable, style: Style) -> list[str]:
    """Return each estimate with its error, and below it its interval and p-value."""
    if f"{name}_se" not in frame:
        return _cells(frame[name], style)
    places = decimals(frame[name], style.digits) or style.digits
    errors = _cells(frame[f"{name}_se"], style, places)
    lines = [
        [
            f"{x} ({se})" if se else x
            for x, se in zip(_cells(frame[name], style, places), errors, strict=True)
        ]
    ]
    if f"{name}_lower" in frame and f"{name}_upper" in frame:
        bounds = zip(frame[f"{name}_lower"], frame[f"{name}_upper"], strict=True)
        lines.append([style.interval(low, high, places) for low, high in bounds])
    if f"{name}_pvalue" in frame:
        pvalues = _cells(frame[f"{name}_pvalue"], style)
        lines.append([p and (f"p < {p[1:]}" if p[0] == "<" else f"p = {p}") for p in pvalues])
    return ["\n".join(filter(None, cell)) for cell in zip(*lines, strict=True)]
