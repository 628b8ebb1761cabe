"""From cells as people type them to numbers, text and missing values."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import Array, listing, warn

_MISSING = {"", ".", "..", "...", "\u2026", "-", "--", "\u2013", "\u2014", "\u2212"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "nan", "null", "#null!", "<na>"}
_BOOLEANS = {"true": True, "false": False}
# Invisible marks go, and full-width letters and digits become plain ones.
_FOLD: dict[int, int | None] = dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x1A])
_FOLD |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_MOST_DIGITS = 15
_TOTAL = re.compile(r"((grand |sub ?)?totals?|jumlah)\W*(total|jumlah)?\W*", re.IGNORECASE)
_UNCLEAR = (
    "{!r} could be a decimal or a number in thousands, and the file does not settle which. "
    "Pass decimal='.' or decimal=','."
)
_PLAIN = re.compile(r"\d{2,3}")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{re.escape(thousands)} '\u2019]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    return re.compile(rf"[-+\u2212]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?")


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def clean(cell: Any) -> Any:
    """Trim a cell and fold its spaces; None if it is empty."""
    if isinstance(cell, str):
        return " ".join(unicodedata.normalize("NFC", cell).translate(_FOLD).split()) or None
    return cell


def is_missing(cell: Any) -> bool:
    """Tell whether a cleaned cell is empty or one of the usual marks for no value."""
    return cell is None or (isinstance(cell, str) and cell.lower() in _MISSING)


def _marks(cell: Any) -> list[str]:
    """Return the decimal marks under which a cleaned cell is a number."""
    if isinstance(cell, str):
        return [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
    return list(_NUMBERS) if isinstance(cell, int | float) and not isinstance(cell, bool) else []


def is_number(cell: Any) -> bool:
    """Tell whether a cleaned cell is a number under either decimal mark."""
    return bool(_marks(cell))


def _evidence(cells: Iterable[Any]) -> dict[str, str]:
    """Return examples of numbers that need '.', that need ',', and that read either way."""
    found: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and (marks := _marks(cell)):
            found.setdefault(
                marks[0] if len(marks) == 1 else "either" + cell.strip("+-\u22120123456789 ")[:1],
                cell,
            )
    return found


def choose_decimal(
    columns: Iterable[list[Any]], every_cell: Callable[[], Iterable[Any]], delimiter: str | None
) -> str:
    """Decide, for the whole file, whether the decimal mark is a point or a comma."""
    numeric = [c for c in columns if all(is_missing(x) or is_number(x) for x in c)]
    found = _evidence(cell for cells in numeric for cell in cells)
    unclear = {key[-1]: cell for key, cell in found.items() if key.startswith("either")}
    # Nobody groups thousands with points in a comma file, or with commas in a semicolon file.
    usual = {",": ".", ";": ","}.get(delimiter or "")
    if unclear and not found.keys() & {".", ","}:
        found = {str(usual): ""} if set(unclear) == {usual} else _evidence(map(clean, every_cell()))
    if "." in found and "," in found:
        raise ValueError(
            f"The file mixes decimal points and commas ({found['.']!r} and {found[',']!r}). List "
            "columns of codes in text=, or pass decimal= to keep those in the other style as text."
        )
    decimal = "," if "," in found else "."
    if unclear and decimal not in found:
        raise ValueError(_UNCLEAR.format(next(iter(unclear.values()))))
    # 1.848 beside 950 looks like thousands, whatever other columns, such as area codes, suggest.
    for cells in numeric:
        own = _evidence(cells)
        if list(own) == [f"either{decimal}"] and any(_PLAIN.fullmatch(str(x)) for x in cells):
            if decimal != usual:
                raise ValueError(_UNCLEAR.format(*own.values()))
            warn(f"{own[f'either{decimal}']!r} was read as a decimal. If not, pass decimal=.")
    return decimal


def _number(cell: Any, decimal: str) -> float:
    if not isinstance(cell, str):
        return np.nan if cell is None else float(cell)
    digits = re.sub(rf"[^\deE+\-{decimal}]", "", cell.replace("\u2212", "-"))
    return float(digits.replace(decimal, "."))


def _one_spelling(name: str, cells: list[Any], counts: Array) -> list[Any]:
    """Merge levels that differ only in letter case; identifiers are left alone."""
    spellings: dict[str, dict[str, int]] = {}
    for cell, n in zip(cells, counts, strict=True):
        if cell is not None:
            seen = spellings.setdefault(cell.lower(), {})
            seen[cell] = seen.get(cell, 0) + n
    if len(spellings) > 600 or 2 * len(spellings) > counts.sum():
        return cells
    usual = {key: max(seen, key=seen.__getitem__) for key, seen in spellings.items()}
    if merged := [usual[key] for key, seen in spellings.items() if len(seen) > 1]:
        warn(f"Column {name!r} has values in several letter cases, read as {listing(merged)}.")
    return [cell and usual[cell.lower()] for cell in cells]


def convert(name: str, cells: list[Any], codes: Array, decimal: str | None) -> Any:
    """Return a column, from its distinct cells and each row's code; with no decimal, as text."""
    cells = [None if is_missing(cell) else cell for cell in cells]
    filled = [cell for cell in cells if cell is not None]
    # Floats would round a long identifier.
    exact = not any(isinstance(c, str) and c.isdigit() and len(c) > _MOST_DIGITS for c in filled)
    if decimal and exact and all(decimal in _marks(cell) for cell in filled):
        values = np.array([_number(cell, decimal) for cell in cells], dtype=float)
        padded = {
            cell: value for cell, value in zip(cells, values, strict=True) if str(cell).isdigit()
        }
        if len(set(padded.values())) < len(set(map(str, padded))):
            warn(
                f"Column {name!r} has codes that differ only in leading zeros, now merged. "
                "If they are distinct, list it in text=."
            )
        whole = np.all(values == np.floor(values)) and np.all(np.abs(values) < 2**53)
        return (values.astype(np.int64) if whole else values)[codes]
    if decimal and all(isinstance(cell, date) for cell in filled):
        return pd.to_datetime(pd.Series(cells, dtype=object)).to_numpy()[codes]
    if decimal and all(str(cell).lower() in _BOOLEANS for cell in filled):
        return np.array([_BOOLEANS.get(str(cell).lower()) for cell in cells])[codes]
    words = [None if cell is None else str(cell) for cell in cells]
    if decimal:
        words = _one_spelling(name, words, np.bincount(codes, minlength=len(words)))
    if total := next((word for word in words if word and _TOTAL.fullmatch(word)), None):
        warn(f"Column {name!r} has {total!r}. Remove rows that add up others, or they count twice.")
    return pd.Series(words).values.take(codes)


def to_frame(
    columns: Mapping[str, tuple[list[Any], Array]],
    decimal: str | None,
    every_cell: Callable[[], Iterable[Any]],
    delimiter: str | None,
    text: list[str],
) -> pd.DataFrame:
    """Return a frame, from each column's distinct cells and codes."""
    cleaned = {name: [clean(cell) for cell in cells] for name, (cells, _) in columns.items()}
    decimal = decimal or choose_decimal(
        (v for k, v in cleaned.items() if k not in text), every_cell, delimiter
    )
    data = {
        name: convert(name, cleaned[name], columns[name][1], None if name in text else decimal)
        for name in columns
    }
    return pd.DataFrame(data)
