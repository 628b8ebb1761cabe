"""From cells as people type them to numbers, text and missing values."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import TypeAlias

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.groups import has_loose_blanks, tidy
from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.core.types import Array, Values
from ctglm.readers.blanks import is_calendar, keeps_blanks

Cell: TypeAlias = str | float | date | None

_MISSING = {"", ".", "..", "...", "\u2026", "-", "--", "\u2013", "\u2014", "\u2212"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "nan", "null", "#null!", "<na>"}
_BOOLEANS = {"true": True, "false": False}
# Invisible marks go, and full-width letters and digits become plain ones.
_FOLD: dict[int, int | None] = dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x1A])
_FOLD |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_MOST_DIGITS = 15
_TOTAL = re.compile(r"((grand |sub ?)?totals?|jumlah)\W*(total|jumlah)?\W*", re.IGNORECASE)
# Beyond this many, the values of a column are names and not levels.
_MOST_LEVELS = 600
_PLAIN = re.compile(r"\d{2,3}")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{re.escape(thousands)} '\u2019]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    return re.compile(rf"[-+\u2212]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?")


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def clean(cell: Cell | Decimal) -> Cell:
    """Trim a cell and fold its spaces; None if it is empty."""
    if isinstance(cell, str):
        return tidy(unicodedata.normalize("NFC", cell).translate(_FOLD)) or None
    return float(cell) if isinstance(cell, Decimal) else cell


def is_missing(cell: Cell) -> bool:
    """Tell whether a cleaned cell is empty or one of the usual marks for no value."""
    return cell is None or (isinstance(cell, str) and cell.lower() in _MISSING)


def _decimal_marks(cell: Cell) -> list[str]:
    """Return the decimal marks under which a cleaned cell is a number."""
    if isinstance(cell, str):
        return [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
    return list(_NUMBERS) if isinstance(cell, int | float) and not isinstance(cell, bool) else []


def is_number(cell: Cell) -> bool:
    """Tell whether a cleaned cell is a number under either decimal mark."""
    return bool(_decimal_marks(cell))


def _evidence(cells: Iterable[Cell]) -> dict[str, str]:
    """Return examples of numbers that need '.', that need ',', and that read either way."""
    examples: dict[str, str] = {}
    for cell in cells:
        if (
            isinstance(cell, str)
            and ("." in cell or "," in cell)
            and (marks := _decimal_marks(cell))
        ):
            examples.setdefault(
                marks[0] if len(marks) == 1 else "either" + cell.strip("+-\u22120123456789 ")[:1],
                cell,
            )
    return examples


def choose_decimal(
    columns: Iterable[list[Cell]], every_cell: Callable[[], Iterable[Cell]], delimiter: str | None
) -> str:
    """Decide, for the whole file, whether the decimal mark is a point or a comma."""
    numeric = [c for c in columns if all(is_missing(x) or is_number(x) for x in c)]
    examples = _evidence(cell for cells in numeric for cell in cells)
    unclear = {key[-1]: cell for key, cell in examples.items() if key.startswith("either")}
    # Nobody groups thousands with points in a comma file, or with commas in a semicolon file.
    usual = {",": ".", ";": ","}.get(delimiter or "")
    if unclear and not examples.keys() & {".", ","}:
        examples = (
            {str(usual): ""} if set(unclear) == {usual} else _evidence(map(clean, every_cell()))
        )
    if "." in examples and "," in examples:
        raise ValueError(
            f"The file mixes decimal points and commas ({examples['.']!r} and {examples[',']!r}). "
            f"If some columns hold codes, list them in {option('text')}. Or give the decimal mark "
            f"with {option('decimal')}, and columns with the other mark will be read as text."
        )
    decimal = "," if "," in examples else "."
    if unclear and decimal not in examples:
        raise ValueError(_unclear(next(iter(unclear.values()))))
    for cells in numeric:
        _check_thousands(cells, decimal, usual)
    return decimal


def _check_thousands(cells: list[Cell], decimal: str, usual: str | None) -> None:
    """Query 1.848 beside 950, whatever other columns, such as area codes, suggest."""
    examples = _evidence(cells)
    if list(examples) == [f"either{decimal}"] and any(_PLAIN.fullmatch(str(x)) for x in cells):
        if decimal != usual:
            raise ValueError(_unclear(*examples.values()))
        warn(Message("file.decimal", cell=examples[f"either{decimal}"], option=option("decimal")))


def _unclear(cell: str) -> str:
    return (
        f"{cell!r} could be a decimal or a number in thousands, and the file does not settle "
        f"which. Pass {option('decimal', '.')} or {option('decimal', ',')}."
    )


def _number(cell: Cell, decimal: str) -> float:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else np.nan
    digits = re.sub(rf"[^\deE+\-{decimal}]", "", cell.replace("\u2212", "-"))
    return float(digits.replace(decimal, "."))


def _one_spelling(name: str, cells: list[str | None], counts: Array) -> list[str | None]:
    """Merge levels that differ only in letter case; identifiers are left alone."""
    spellings: dict[str, dict[str, int]] = {}
    for cell, n in zip(cells, counts, strict=True):
        if cell is not None:
            seen = spellings.setdefault(cell.lower(), {})
            seen[cell] = seen.get(cell, 0) + n
    if len(spellings) > _MOST_LEVELS or 2 * len(spellings) > counts.sum():
        return cells
    usual = {key: max(seen, key=seen.__getitem__) for key, seen in spellings.items()}
    if merged := [usual[key] for key, seen in spellings.items() if len(seen) > 1]:
        warn(Message("file.letter_cases", name=name, values=listing(merged)))
    return [cell and usual[cell.lower()] for cell in cells]


def _as_numbers(name: str, cells: list[Cell], decimal: str) -> Array | None:
    """Return distinct cells as numbers, if they all are."""
    filled = [cell for cell in cells if cell is not None]
    # Floats would round a long identifier.
    long = any(isinstance(c, str) and c.isdigit() and len(c) > _MOST_DIGITS for c in filled)
    if long or not all(decimal in _decimal_marks(cell) for cell in filled):
        return None
    values = np.array([_number(cell, decimal) for cell in cells], dtype=float)
    padded = {cell: x for cell, x in zip(cells, values, strict=True) if str(cell).isdigit()}
    if len(set(padded.values())) < len(set(map(str, padded))):
        warn(Message("file.leading_zeros", name=name, option=option("text")))
    whole = np.all(values == np.floor(values)) and np.all(np.abs(values) < 2**53)
    return values.astype(np.int64) if whole else values


def _as_dates_or_flags(cells: list[Cell]) -> Array | None:
    """Return distinct cells as dates, or as true and false, if they all are."""
    filled = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, date) for cell in filled):
        return np.asarray(pd.to_datetime(pd.Series(cells, dtype=object)))
    if all(str(cell).lower() in _BOOLEANS for cell in filled):
        return np.array([_BOOLEANS.get(str(cell).lower()) for cell in cells])
    return None


def _as_text(name: str, words: list[str | None]) -> Values:
    if total := next((word for word in words if word and _TOTAL.fullmatch(word.strip())), None):
        warn(Message("file.total", name=name, total=total))
    return pd.Series(words).values


def convert(name: str, cells: list[Cell], codes: Array, decimal: str | None) -> Values:
    """Return a column, from its distinct cells and each row's code; with no decimal, as text."""
    cells = [None if is_missing(cell) else cell for cell in cells]
    words = [None if cell is None else str(cell) for cell in cells]
    if decimal is None:
        return _as_text(name, words).take(codes)
    values = _as_numbers(name, cells, decimal)
    values = _as_dates_or_flags(cells) if values is None else values
    if values is None:
        values = _as_text(
            name, _one_spelling(name, words, np.bincount(codes, minlength=len(words)))
        )
    return values.take(codes)


def _as_written(
    name: str, cells: list[Cell], cleaned: list[Cell], codes: Array, as_text: bool
) -> list[str | None] | None:
    """Return a column's distinct cells with their blanks, if these mean something."""
    if not has_loose_blanks(cells) and not is_calendar(name):
        return None
    filled = [i for i, x in enumerate(cleaned) if isinstance(x, str) and not is_missing(x)]
    texts = [str(cells[i]) for i in filled]
    rows = np.bincount(codes, minlength=len(cells))[filled].sum()
    if not keeps_blanks(name, texts, rows, as_text, typed=False):
        return None
    # Signs, decimals or a sheet's own numbers show a column of numbers, however it is set out.
    values = [x for x in cleaned if not is_missing(x)]
    digits = all(isinstance(x, str) and x.replace(" ", "").isdigit() for x in values)
    if not (as_text or digits or is_calendar(name)) and all(map(is_number, values)):
        return None
    # A cell of blanks is a calendar with no events, but NA still marks a missing one.
    return [
        None if cell in (None, "") or (word is not None and is_missing(word)) else str(cell)
        for cell, word in zip(cells, cleaned, strict=True)
    ]


def to_frame(
    columns: Mapping[str, tuple[list[Cell], Array]],
    decimal: str | None,
    every_cell: Callable[[], Iterable[Cell]],
    delimiter: str | None,
    text: list[str],
) -> pd.DataFrame:
    """Return a frame, from each column's distinct cells and codes."""
    cleaned = {name: [clean(cell) for cell in cells] for name, (cells, _) in columns.items()}
    written = {
        name: verbatim
        for name, (cells, codes) in columns.items()
        if (verbatim := _as_written(name, cells, cleaned[name], codes, name in text)) is not None
    }
    decimal = decimal or choose_decimal(
        (v for k, v in cleaned.items() if k not in text and k not in written), every_cell, delimiter
    )
    data = {
        name: _as_text(name, written[name]).take(codes)
        if name in written
        else convert(name, cleaned[name], codes, None if name in text else decimal)
        for name, (_, codes) in columns.items()
    }
    return pd.DataFrame(data)
