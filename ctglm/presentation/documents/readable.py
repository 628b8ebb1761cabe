"""Any table of results as grids of text for a reader."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from ctglm.core.ages import age_label
from ctglm.core.messages import Message
from ctglm.core.types import Table
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.columns import (
    PARTS,
    Column,
    cells,
    estimate_columns,
    grid_of,
    hashable,
    label_cells,
    merged_column,
    own_word,
)
from ctglm.presentation.documents.footnotes import footnotes_of, key_to_bounds, key_to_merged_cells
from ctglm.presentation.documents.rate_tables import RateTables, as_rates
from ctglm.presentation.documents.sheets import spread_parameters, tidy
from ctglm.presentation.style import Style

# The name of an index level whose values are headings, and not a column.
BLOCK = "block"
# The attribute of a table of text that has the message behind each of its cells.
RECORDS = "ctglm_records"
# More estimates than this side by side get one column each, with their errors in the same cell.
_MOST_SPREAD = 2
_NOT_ALWAYS_DEFINED = ("alpha", "deviance_pvalue", "pearson_pvalue", "raftery_bic", "llf", "aic")


def readable(
    table: Table, style: Style | None = None, title: str = "", notes: Sequence[str] | None = None
) -> list[Grid]:
    """Return one grid, or several if the table's variables differ in shape.

    Without a style, the headings are the names of the columns.
    """
    style, title = style or Style(verbatim=True), title or table.attrs.get("title", "")
    if (rates := as_rates(table)) is not None:
        grids, own = RateTables(rates, style).grids(), RateTables.notes(table)
        if title:
            # Rates by age have their unit in their own title.
            unit = [] if "tfr" in rates else [grids[0].title]
            grids[0] = replace(grids[0], title=title, notes=[*unit, *grids[0].notes])
    else:
        frames, alpha = _frames(table), table.attrs.get("alpha")
        grids = [_grid(frame, stubs, style, alpha) for frame, stubs in frames]
        merged = any(_is_merged(frame) for frame, _ in frames)
        key = key_to_merged_cells(table) if merged else key_to_bounds(table)
        grids[0], own = replace(grids[0], title=title), footnotes_of(table)
        grids[-1] = replace(grids[-1], notes=list(key))
    grids[-1] = replace(grids[-1], notes=[*grids[-1].notes, *(own if notes is None else notes)])
    return (
        [_with_records(grid, table.attrs[RECORDS]) for grid in grids]
        if RECORDS in table.attrs
        else grids
    )


def _with_records(grid: Grid, records: dict[str, str]) -> Grid:
    """Put back the messages of a table of text, so that it can be written in any language."""

    def known(texts: list[str]) -> list[str]:
        return [records.get(text, text) for text in texts]

    header, notes = known(grid.header), known(grid.notes)
    # Several columns of one fit are named after it, which a page says only once.
    pairs = [
        tuple(x.values.values()) if isinstance(x, Message) and x.code == "lists.about" else ("", x)
        for x in header
    ]
    spanners, header = map(list, zip(*pairs, strict=True))
    return replace(
        grid, header=header, spanners=spanners, rows=list(map(known, grid.rows)), notes=notes
    )


def _frames(table: Table) -> list[tuple[pd.DataFrame, int]]:
    """Return flat frames, and how many of each one's first columns are labels."""
    if not isinstance(table, xr.Dataset):
        frame = tidy(table)
        frame = frame.loc[:, [not str(name).startswith("ctglm_") for name in frame]]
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


def _estimates(frame: pd.DataFrame) -> list[Hashable]:
    names = set(frame)
    return [k for k in frame if f"{k}_se" in frame or {f"{k}_lower", f"{k}_upper"} <= names]


def _is_merged(frame: pd.DataFrame) -> bool:
    return sum(f"{name}_se" in frame for name in frame) > _MOST_SPREAD


def _grid(frame: pd.DataFrame, stubs: int, style: Style, alpha: float | None) -> Grid:
    blocks: list[str] = []
    labels = [
        Column(style.heading(k, hashable(x)), label_cells(x, style))
        for k, x in frame.iloc[:, :stubs].items()
    ]
    if stubs and frame.columns[0] == BLOCK:
        blocks = labels.pop(0).cells
    elif list(frame.columns[:stubs]) == ["variable", "level"]:
        blocks, labels = _characteristics(frame, style)
    values, columns = frame.iloc[:, stubs:], []
    estimates = _estimates(values) if values.columns.is_unique else []
    parts = {f"{name}{end}" for name in estimates for end in PARTS}
    for name, column in values.items():
        if name in estimates and _is_merged(values):
            columns.append(merged_column(values, name, style))
        elif name in estimates:
            columns += estimate_columns(values, name, style, alpha)
        elif name not in parts and not _says_nothing(name, column):
            columns.append(Column(style.heading(name), cells(column, style)))
    return _in_blocks(grid_of(labels, columns), blocks)


def _says_nothing(name: Hashable, column: pd.Series) -> bool:
    """Tell a statistic of ours that no row has, such as the AIC under a survey design."""
    if name == "boundary":
        return not column.any()
    return name in _NOT_ALWAYS_DEFINED and bool(column.isna().all())


def _characteristics(frame: pd.DataFrame, style: Style) -> tuple[list[str], list[Column]]:
    """Return the labels of a table that goes through several variables in turn."""
    variables, levels = [], []
    for _, rows in frame.groupby((frame["variable"] != frame["variable"].shift()).cumsum()):
        name, given = rows["variable"].iloc[0], rows["level"].tolist()
        own = [
            isinstance(x, str) and (x in ("(mean)", "(missing)") or x == name == "all")
            for x in given
        ]
        words = iter(
            style.levels([x for x, ours in zip(given, own, strict=True) if not ours], name)
        )
        levels += [
            own_word(x, style) if ours else next(words) for x, ours in zip(given, own, strict=True)
        ]
        variables += [
            own_word(name, style) if name == "all" else style.variable(name, given)
        ] * len(given)
    if style.verbatim:
        return [], [
            Column(style.heading(k), x) for k, x in (("variable", variables), ("level", levels))
        ]
    blocks = [
        "" if name == "all" else x for name, x in zip(frame["variable"], variables, strict=True)
    ]
    return blocks, [Column(Message("cells.characteristic"), levels)]


def _in_blocks(grid: Grid, blocks: list[str]) -> Grid:
    """Put each block's heading above its rows. Rows that follow the blocks are totals."""
    rows, totals = [], set()
    for i, (row, block) in enumerate(zip(grid.rows, blocks, strict=False)):
        if block and (i == 0 or block != blocks[i - 1]):
            rows.append([block])
        if not block and any(blocks[:i]):
            totals.add(len(rows))
        rows.append(row)
    return replace(grid, rows=rows, totals=frozenset(totals)) if blocks else grid
