"""Finding the table in a grid of cells: its header, its rows, and what is only decoration."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from ctglm.core.checks import as_list, find_column, listing
from ctglm.core.groups import tidy
from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.core.types import Array, Names
from ctglm.readers.cells import Cell, clean, is_missing, is_number, to_frame
from ctglm.readers.headers import (
    NUMBERING,
    YEAR,
    check_one_line,
    find_stack,
    under_titles,
    warn_of_stack,
)

Row = tuple[int, Sequence[Cell]]  # the line number, and the cells
Pick = Callable[[list[str]], list[str]]

_CHUNK = 20_000


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in map(clean, cells) if cell is not None]


def _header_position(head: list[Row]) -> int:
    """Return the first row that is as wide as the table, passing over titles."""
    filled = [_filled(cells) for _, cells in head]
    width = Counter(len(cells) for cells in filled[len(filled) // 2 :]).most_common(1)[0][0]
    width = max(width, min(2, max(map(len, filled))))
    first = next(i for i, cells in enumerate(filled) if len(cells) >= width)

    def wordy(i: int) -> bool:
        return len(filled[i]) > 1 and not any(map(is_number, filled[i]))

    lead = _names(head[first][1]).index(str(filled[first][0]))
    if (
        first
        and len(filled[first - 1]) == len(filled[first]) - 1 > 0
        and not _filled(head[first - 1][1][: lead + 1])
    ):
        # A header with an empty corner, as pandas and pivot tables write it.
        return first - 1
    if not all(YEAR.fullmatch(str(cell)) for cell in filled[first] if is_number(cell)):
        # The first full row holds data, so the header is a narrower one above it, if there is one.
        above = (i for i in range(first - 1, -1, -1) if wordy(i) and 2 * len(filled[i]) > width)
        return next(above, first)
    # In a table with empty cells, a title of several cells can pass for a header.
    while (
        first + 1 < len(head) and wordy(first + 1) and len(filled[first + 1]) > len(filled[first])
    ):
        first += 1
    return first


def _names(cells: Sequence[Cell]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in map(clean, cells)]


def _one_line_header(
    head: list[Row], at: int, header: int | None, names: Sequence[str] | None
) -> tuple[list[str], list[Row]]:
    """Return the names in the row at a position, unless it holds data, and the rows of data."""
    numeric = all(is_number(c) or is_missing(c) for c in _filled(head[at][1]))
    years = all(YEAR.fullmatch(str(c)) for c in _filled(head[at][1])) and not _filled(
        head[at][1][:1]
    )
    headless = header is None and numeric and not years
    if headless:
        if names is None:
            warn(Message("file.no_header", option=option("header", 1)))
        headings, body = [f"column_{i + 1}" for i in range(len(head[at][1]))], head[at:]
    else:
        headings, body = _names(head[at][1]), head[at + 1 :]
        if names is not None and header is None and any(map(is_number, _filled(head[at][1]))):
            body = head[at:]
        if names is None and header is None:
            check_one_line(head[at][0], headings, [_names(cells) for _, cells in body])
    return headings, body


def _without(rows: Iterable[Row], header: list[Row]) -> Iterator[Row]:
    """Leave out the rows of a stacked header where a new page repeats them."""
    repeated = [_filled(cells) for _, cells in header]
    first = [_names(cells).index(str(_filled(cells)[0])) for _, cells in header]
    for line, cells in rows:
        filled = _filled(cells)
        if not any(
            filled == words and _names(cells).index(str(words[0])) == at
            for words, at in zip(repeated, first, strict=True)
        ):
            yield line, cells


def _find_table(
    rows: Iterator[Row], header: int | None, names: Sequence[str] | None, spaced: bool
) -> tuple[list[str], Iterator[Row]]:
    head = list(islice((row for row in rows if row[0] >= (header or 0)), 60))
    if not head:
        raise ValueError("The file has no rows" + (f" from line {header} on." if header else "."))
    lines = [_names(cells) for _, cells in head]
    if stack := None if header else find_stack(lines):
        headings, levels = stack.names, head[stack.start : stack.stop]
        body, rows = list(_without(head[stack.stop :], levels)), _without(rows, levels)
        if stack.ambiguous and names is None:
            warn_of_stack(levels[0][0], levels[-1][0], headings)
    else:
        at = 0 if header else under_titles(lines) if spaced else None
        at = _header_position(head) if at is None else at
        headings, body = _one_line_header(head, at, header, names)
    # Statistical yearbooks number their columns under the header: (1), (2), ...
    if body and all(NUMBERING.fullmatch(str(cell)) for cell in _filled(body[0][1])):
        body = body[1:]
    if names is not None:
        if len(names) != len(headings):
            raise ValueError(
                f"names has {len(names)} entries, but the file has {len(headings)} columns. Give "
                "one name for each column."
            )
        headings = list(names)
    # A column with no name is kept if it has values.
    for i, name in enumerate(headings):
        if not name and any(_filled(cells[i : i + 1]) for _, cells in body):
            headings[i] = f"column_{i + 1}"
    return headings, chain(body, rows)


def _is_note(cells: Sequence[Cell]) -> bool:
    filled = list(islice((cell for cell in map(clean, cells) if cell is not None), 2))
    return len(filled) == 1 and not is_number(filled[0])


def _data_rows(rows: Iterable[Row], names: list[str], spaced: bool) -> Iterator[Sequence[Cell]]:
    """Yield rows as wide as the header, leaving out repeated headers and closing notes."""
    width, notes = len(names), []
    wide = sum(map(bool, names)) > 1
    unnamed = [i for i, name in enumerate(names) if not name]
    first = next(i for i, name in enumerate(names) if name)
    for line, cells in rows:
        if len(cells) != width or unnamed:
            if spaced and 1 < len(cells) < width:
                raise ValueError(
                    f"Line {line} has {len(cells)} of {width} values, and spaces do not show which "
                    "are missing. Write a dot in the empty cells, or use pandas.read_fwf."
                )
            extra = _filled([*cells[width:], *(cells[i] for i in unnamed if i < len(cells))])
            if extra and len(_filled(cells)) > 1:
                raise ValueError(
                    f"Line {line} has a value ({extra[0]!r}) in a column with no header. Correct "
                    "that line. If the header or the delimiter was detected wrongly, pass "
                    f"{option('header')} or {option('delimiter')}."
                )
            cells = [*cells[:width], *[None] * (width - len(cells))]
        if tidy(cells[first]) == names[first] and _names(cells) == names:
            continue
        if wide and not tidy(cells[-1]) and _is_note(cells):
            notes.append(cells)
            continue
        yield from notes
        notes = []
        yield cells
    if notes:
        words = listing([repr(_filled(cells)[0]) for cells in notes], 2)
        warn(Message("file.closing_lines", n=len(notes), lines=words))


def read_grid(
    open_rows: Callable[[], Iterable[Row]],
    pick: Pick,
    *,
    header: int | None = None,
    names: Sequence[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    text: Names = (),
) -> pd.DataFrame:
    """Read the chosen columns of a grid, holding each distinct cell once."""

    def rows() -> Iterator[Row]:
        return (row for row in open_rows() if any(clean(cell) is not None for cell in row[1]))

    spaced = delimiter == " "
    headings, body = _find_table(rows(), header, names, spaced)
    chosen = pick([name for name in headings if name])
    if repeated := [name for name in dict.fromkeys(chosen) if headings.count(name) > 1]:
        raise ValueError(f"The header repeats {listing(repeated)}. Rename them, or pass names=.")
    positions = [headings.index(name) for name in chosen]
    distinct: list[dict[Cell, int]] = [{} for _ in chosen]
    codes: list[list[Array]] = [[np.zeros(0, dtype=np.int32)] for _ in chosen]
    picked = ([cells[i] for i in positions] for cells in _data_rows(body, headings, spaced))
    while chunk := list(islice(picked, max(1, _CHUNK * 50 // max(len(chosen), 50)))):
        for cells, seen, parts in zip(zip(*chunk, strict=True), distinct, codes, strict=True):
            parts.append(np.array([seen.setdefault(c, len(seen)) for c in cells], dtype=np.int32))
    columns = {
        name: (list(seen), np.concatenate(parts))
        for name, seen, parts in zip(chosen, distinct, codes, strict=True)
    }

    def every_cell() -> Iterator[Cell]:
        return (
            cell
            for _, cells in _find_table(rows(), header, names or headings, spaced)[1]
            for cell in cells
        )

    return to_frame(
        columns,
        decimal,
        every_cell,
        delimiter,
        [find_column(chosen, name) for name in as_list(text)],
    )
