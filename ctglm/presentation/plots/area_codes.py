"""One spelling for the many ways in which an area's code is written."""

import re

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.presentation.style import is_whole

_DOTTED = re.compile(r"(\d+)[.,](\d+)")
_PARTS = re.compile(r"\d+(?:\s*[-/., _]\s*\d+)+")
# Districts have two digits in both of Indonesia's systems.
_DIGITS = 2


def as_written(values: pd.Series) -> list[str]:
    """Return codes as text, with 1101.0 as 1101; a missing one is empty."""

    def word(value: object) -> str:
        if value is None or pd.isna(value) is True:
            return ""
        if is_whole(value):
            return str(int(value))  # type: ignore[call-overload]
        # An apostrophe is how spreadsheets keep a code as text.
        return re.sub(r"^(\d+)[.,]0$", r"\1", " ".join(str(value).lstrip("'").split()))

    # As objects, 32-bit numbers would show digits that they never had.
    return [word(x) for x in np.asarray(values)]


def standard_codes(codes: list[str], name: str) -> list[str]:
    """Return 1101 for 01101, 11.01, 11/1 and ID1101, and other text in lower case."""
    fractions = {match[2] for code in codes if (match := _DOTTED.fullmatch(code))}
    # A spreadsheet turns 11.10 into 11.1. Only the other codes tell that from district 1.
    shortened = any(x.startswith("0") for x in fractions)
    if not shortened and not any(x.endswith("0") for x in fractions):
        unclear = [x for x in dict.fromkeys(codes) if re.fullmatch(r"\d+[.,]\d", x)]
        if unclear:
            first, last = re.split("[.,]", unclear[0])
            raise ValueError(
                f"In {name}, {len(unclear):,} of the codes can be read in two ways "
                f"({listing(unclear)}): {unclear[0]} may be {first}0{last} or {first}{last}0. "
                "Read that column as text, or write the codes in full."
            )
    parts = [re.findall(r"\d+", code) if _PARTS.fullmatch(code) else [] for code in codes]
    width = max([_DIGITS, *(len(x[1]) for x in parts if len(x) == 2)])

    def standard(code: str, numbers: list[str]) -> str:
        if shortened and _DOTTED.fullmatch(code):
            code = numbers[0] + numbers[1].ljust(width, "0")
        elif numbers:
            code = "".join(x.zfill(width if len(numbers) == 2 else _DIGITS) for x in numbers)
        digits = re.fullmatch(r"(?:IDN?)?0*(\d+)", code)
        return digits[1] if digits else code.casefold()

    return list(map(standard, codes, parts))
