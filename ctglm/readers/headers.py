"""Headers that take more than one line: levels stacked over the columns, and titles in words."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ctglm.core.checks import listing
from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.readers.cells import is_missing, is_number

YEAR = re.compile(r"(19|20)\d\d")
NUMBERING = re.compile(r"\(\d+\)")
# A row's cleaned cells as text, with "" for an empty one.
HeaderLine = list[str]


class Stack(NamedTuple):
    """The names that a stacked header makes, and the rows that it takes up."""

    names: list[str]
    start: int
    stop: int
    ambiguous: bool


def _first(line: HeaderLine, start: int = 0) -> int:
    return next((i for i in range(start, len(line)) if line[i]), len(line))


def _is_value(cell: str) -> bool:
    return bool(cell) and (is_number(cell) or is_missing(cell))


def _has_data(line: HeaderLine) -> bool:
    """Tell whether a row has values other than years, which also head columns."""
    return any(_is_value(cell) and not YEAR.fullmatch(cell) for cell in line)


def _whole_year(cell: str) -> str:
    return cell[:4] if YEAR.fullmatch(cell[:4]) and cell[4:] in (".0", ",0") else cell


def _repeats(line: HeaderLine) -> bool:
    filled = [cell for cell in line if cell]
    return len(set(filled)) < len(filled)


def _extents(lines: list[HeaderLine], lead: int) -> Iterator[tuple[int, int]]:
    """Yield each run of rows with no row label above the data, with the row that names them."""
    start, begun = None, False
    for stop, line in enumerate(lines):
        if not line[lead] and not any(line[:lead]):
            start = stop if start is None else start
            continue
        if start is not None:
            named = start > 0 and bool(lines[start - 1][lead])
            crowded = named and any(lines[start - 1][lead + 1 :])
            # The labels' name may stand in the lowest level, or on a line of its own under it.
            lowest = not _has_data(line) and _repeats(line) and not crowded
            if lowest or (not named and not any(line[lead + 1 :])):
                yield start, stop + 1
            yield start - named, stop
        # A title may hold a number, but comes before any row that fills half the width.
        begun = begun or 2 * sum(map(bool, line)) >= len(line) - lead
        if begun and _has_data(line[lead + 1 :]):
            return
        start = None


def _spread(levels: list[HeaderLine]) -> list[HeaderLine]:
    """Carry each label rightwards over the columns that it spans, within its parent's span."""
    spread = [list(level) for level in levels]
    for k, level in enumerate(spread[:-1]):
        for i in range(1, len(level)):
            fresh = any(upper[i] != upper[i - 1] for upper in spread[:k])
            if not level[i] and not fresh and any(lower[i] for lower in levels[k + 1 :]):
                level[i] = level[i - 1]
    return spread


def _join(levels: Sequence[HeaderLine]) -> list[str]:
    return [" ".join(filter(None, cells)) for cells in zip(*levels, strict=True)]


def _value_names(levels: list[HeaderLine]) -> list[str]:
    """Name columns by the levels that vary among them, or else by the lowest."""
    levels = _spread(levels)
    whole = _join(levels)
    used = [i for i, name in enumerate(whole) if name]
    varying = [level for level in levels if len({level[i] for i in used}) > 1]
    return [a or b for a, b in zip(_join(varying or levels[-1:]), whole, strict=True)]


def _mostly_values(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(map(_is_value, filled)) >= len(filled)


def _heads(names: list[str], lowest: HeaderLine, below: list[HeaderLine], lead: int) -> bool:
    """Tell whether names suit the rows below, which may instead begin with the true header."""
    below = [line for line in below if sum(map(bool, line)) > 1]
    if not below or not (names[lead] or _has_data(below[0])):
        return False
    for i, cells in enumerate(zip(*below, strict=True)):
        if i > lead and any(cells) and not names[i]:
            return False
        if lowest[i] and not _mostly_values(cells):
            return False
    return _mostly_values([cell for cell, low in zip(below[0], lowest, strict=True) if low])


def _stack(lines: list[HeaderLine], lead: int, start: int, stop: int) -> Stack | None:
    """Return the header that some rows make, unless they are titles or data."""
    header = lines[start:stop]
    levels = [line for line in header if any(line[lead + 1 :])]
    if len(levels) < 2:
        return None
    split = max(_first(line, lead + 1) for line in levels)
    values = [level[split:] for level in levels]
    labels, names = _join([line[:split] for line in header]), _value_names(values)
    below = [line for line in lines[stop:] if not NUMBERING.fullmatch(line[lead])]
    if not _heads(labels + names, [""] * split + values[-1], below, lead):
        return None
    spans = any(map(_repeats, values[:-1])) or any(
        low and not high for high, low in zip(values[0], values[-1], strict=True)
    )
    # A row of data can lack its label too, and must not be taken for a level.
    counts = any(map(_has_data, values if header == levels else values[-1:]))
    numbers = [cell for level in values for cell in level if is_number(cell)]
    if (counts and not spans) or not all(map(str.isdigit, numbers)):
        return None
    if set(labels[lead + 1 :]) & set(values[-1]) - {""}:
        raise ValueError(
            "The file has several rows of headings, and it is unclear which columns each upper "
            "heading covers. Move each upper heading over the first of its columns. Or pass "
            f"{option('header')} with the number of the lowest row of headings, and name the "
            "columns with names=."
        )
    ambiguous = counts or (bool(numbers) and not spans and header == levels)
    return Stack(labels + names, start, stop, ambiguous)


def find_stack(head: list[HeaderLine]) -> Stack | None:
    """Return the header of a table of numbers, if it is stacked over several rows."""
    width = max(map(len, head))
    lines = [[*map(_whole_year, line), *[""] * (width - len(line))] for line in head]
    wide = [line for line in lines[len(lines) // 2 :] if sum(map(bool, line)) > 1]
    if not wide:
        return None
    lead = min(map(_first, wide))
    return next(filter(None, (_stack(lines, lead, *x) for x in _extents(lines, lead))), None)


def warn_of_stack(first: int, last: int, names: list[str]) -> None:
    """Warn that a row which could be data was read as part of the header."""
    warn(
        Message(
            "file.stacked_header",
            first=first,
            last=last,
            name=next(name for name in reversed(names) if name),
            option=option("header", first),
        )
    )


def check_one_line(line: int, names: HeaderLine, below: list[HeaderLine]) -> None:
    """Warn if a header looks like data, or the row under it like more of the header."""
    numbers = [name for name in names if is_number(name)]
    if 2 * len(numbers) >= len(names) and not all(map(str.isdigit, map(_whole_year, numbers))):
        warn(
            Message(
                "file.numeric_header",
                line=line,
                numbers=listing(numbers, 3),
                option=option("header"),
            )
        )
    years = [[bool(YEAR.fullmatch(cell)) for cell in row if cell] for row in below]
    if len(years) > 1 and len(years[0]) > 1 and all(years[0]) and not any(map(any, years[1:])):
        warn(Message("file.years_under_header", line=line))


def under_titles(head: list[HeaderLine]) -> int | None:
    """Return the header's row in text set out with spaces, where a title's words pass for cells."""
    later = head[len(head) // 2 :]
    width = Counter(map(len, later[::-1])).most_common(1)[0][0]
    rows = [line for line in later if len(line) == width and any(map(is_number, line))]
    numeric = [i for i in range(width) if rows and all(_is_value(line[i]) for line in rows)]
    if not numeric:
        return None
    first = next(
        k
        for k, line in enumerate(head)
        if len(line) == width and all(_is_value(line[i]) for i in numeric)
    )
    at = first - 1 - (first > 1 and all(map(NUMBERING.fullmatch, head[first - 1])))
    if at < 0:
        return None
    if len(head[at]) != width:
        return None if _has_data(head[first]) else first
    titled = len(numeric) > 1 or any(len(line) != width for line in head[:at])
    return at if titled and not any(_is_value(head[at][i]) for i in numeric) else None
