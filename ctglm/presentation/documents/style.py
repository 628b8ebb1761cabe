"""How numbers and names are written for a reader."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from ctglm.core.checks import choose, listing, whole_number
from ctglm.core.tables import EXACT

_SWAP = str.maketrans(",.", ".,")
_MOST_DECIMALS, _LARGE, _SMALL_CODE = 10, 1_000, 100

# Words for names and levels; a dict under a column's name holds those of its own levels.
Labels = Mapping[Hashable, str | Mapping[Hashable, str]]


def is_whole(value: object) -> bool:
    """Tell a whole number of which every digit is known, and which so may be a code."""
    if isinstance(value, float | np.floating):
        return abs(float(value)) < EXACT and float(value).is_integer()
    if isinstance(value, Decimal):
        return value.is_finite() and value == value.to_integral_value()
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def decimals(values: pd.Series, digits: int) -> int:
    """Return the decimals for a column: none for whole numbers, and more if all are tiny."""
    sizes = values[np.isfinite(values)].abs()
    if not (sizes % 1).any():
        return 0
    if sizes.median() >= _LARGE and not 1800 < sizes.median() < 2100:
        return min(digits, 1)
    needed = int(-np.floor(np.log10(sizes.max()))) + 1
    return (
        max(digits, min(needed, _MOST_DECIMALS))
        if sizes.max() < 10.0 ** (1 - digits) / 2
        else digits
    )


def confidence_level(alpha: float) -> float:
    """Return the coverage of intervals, in percent."""
    return 100 - 100 * alpha


@dataclass(frozen=True)
class Style:
    """The digits, the decimal mark, and the user's own words for names and levels."""

    digits: int = 3
    decimal: str = "."
    labels: Labels = field(default_factory=dict)

    def __post_init__(self) -> None:
        whole_number("digits", self.digits, 0)
        choose("decimal mark", self.decimal, (".", ","))
        if not isinstance(self.labels, Mapping):
            raise TypeError("labels must be a dict, such as {'v106': 'Education'}.")
        if codes := [k for k in self.labels if isinstance(k, Real) and abs(float(k)) < _SMALL_CODE]:
            raise ValueError(
                f"In labels, {listing(codes)} could be a level of any column. Say which, as in "
                "{'v025': {1: 'Urban', 2: 'Rural'}}."
            )

    def word(self, name: Hashable, column: Hashable = None) -> str:
        """Return a name, or a level of a column, as the user would have it."""
        plain = f"{name:.0f}" if isinstance(name, float) and is_whole(name) else listing([name])
        for labels in (self.labels.get(column), self.labels.get(name), self.labels):
            if isinstance(labels, Mapping):
                label = labels.get(name, labels.get(plain))
                if label is not None and not isinstance(label, Mapping):
                    return str(label)
        return plain

    def number(self, value: float, places: int | None = None) -> str:
        """Return a number; one that is missing is empty."""
        if pd.isna(value):
            return ""
        text = f"{value:z,.{self.digits if places is None else places}f}"
        return self.marked(text)

    def marked(self, text: str) -> str:
        """Return a number that is text already, with this style's marks."""
        return (
            text.translate(_SWAP)
            if self.decimal == "," and re.fullmatch(r"[-<\d.,]+", text)
            else text
        )

    def places_for(self, se: float) -> int:
        """Return enough decimals to show an error, however small."""
        if not 0 < se < 10.0**-self.digits:
            return self.digits
        return min(1 - int(np.floor(np.log10(se))), _MOST_DECIMALS)

    def interval(self, lower: float, upper: float, places: int | None = None) -> str:
        """Return bounds in brackets."""
        if pd.isna(lower) or pd.isna(upper):
            return ""
        between = "; " if self.decimal == "," else ", "
        return f"[{self.number(lower, places)}{between}{self.number(upper, places)}]"

    def pvalue(self, value: float) -> str:
        """Return a p-value, which is never written as 0."""
        return self.marked("<0.001") if value < 0.0005 else self.number(value, 3)
