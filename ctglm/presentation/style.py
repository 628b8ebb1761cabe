"""How numbers and names are written for a reader."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from ctglm.core.checks import Unstated, choose, listing, whole_number
from ctglm.core.dhs_labels import as_typed, standard_levels, standard_variable, unwrapped
from ctglm.core.messages import LANGUAGES, Message, catalogue, swap_marks, translated
from ctglm.core.tables import EXACT

# The default decimal mark, which gives way to that of the language.
POINT = Unstated(".")
# What a column adds to the name of its estimate, the longest first.
_ENDINGS = (
    *("difference_pvalue", "difference_lower", "difference_upper", "difference_se", "difference"),
    *("pvalue", "lower", "upper", "flag", "deff", "deft", "rse", "se", "df"),
)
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


class Number(str):
    """A number as it is printed, with the value and the decimals that a spreadsheet needs."""

    value: float
    places: int

    @classmethod
    def of(cls, text: str, value: float, places: int) -> "Number":
        """Attach a value to its text."""
        number = cls(text)
        number.value, number.places = float(value), places
        return number


def marked(number: str, before: str = "", after: str = "") -> str:
    """Return a number between signs, such as brackets, or with stars. An empty one stays empty."""
    text = number and f"{before}{number}{after}"
    return Number.of(text, number.value, number.places) if isinstance(number, Number) else text


@dataclass(frozen=True)
class Style:
    """The digits, the decimal mark, the language, and the user's own words for names and levels.

    Names and levels come back as messages where ctglm has words for them, and `text` then puts
    them into the language. If ``verbatim``, a name's English is the name itself.
    """

    digits: int = 3
    decimal: str = "."
    labels: Labels = field(default_factory=dict)
    language: str = "en"
    verbatim: bool = False

    @classmethod
    def of(
        cls,
        language: str | None = None,
        labels: Labels | None = None,
        digits: int | None = None,
        decimal: str = POINT,
    ) -> "Style":
        """Read a function's arguments. Those left out are as in the document being written."""
        outer = current_style()
        if decimal is POINT:
            decimal = outer.decimal if language is None else LANGUAGES.get(language, ".")
        return cls(
            outer.digits if digits is None else digits,
            decimal,
            outer.labels if labels is None else labels,
            outer.language if language is None else language,
        )

    def __post_init__(self) -> None:
        whole_number("digits", self.digits, 0)
        choose("language", self.language, LANGUAGES)
        choose("decimal mark", self.decimal, (".", ","))
        if not isinstance(self.labels, Mapping):
            raise TypeError("labels must be a dict, such as {'v106': 'Education'}.")
        if codes := [k for k in self.labels if isinstance(k, Real) and abs(float(k)) < _SMALL_CODE]:
            raise ValueError(
                f"In labels, {listing(codes)} could be a level of any column. Say which, as in "
                "{'v025': {1: 'Urban', 2: 'Rural'}}."
            )

    def attributes(self) -> dict[str, str]:
        """Return what a table must remember to be shown in this language again."""
        usual = (self.language, self.decimal) == ("en", ".")
        return {} if usual else {"language": self.language, "decimal": self.decimal}

    def text(self, words: object) -> str:
        """Return a message in this style's language and marks, and anything else as it is."""
        text = translated(words, self.language, self.decimal)
        return text if isinstance(text, str) else str(text)

    def label(self, name: Hashable, column: Hashable = None) -> str | None:
        """Return the user's own words for a name, or for a level of a column, if there are any."""
        for labels in (self.labels.get(column), self.labels.get(name), self.labels):
            if isinstance(labels, Mapping):
                label = labels.get(name, labels.get(_plain(name)))
                if label is not None and not isinstance(label, Mapping):
                    return str(label)
        return None

    def word(self, name: Hashable, column: Hashable = None) -> str:
        """Return a name or a level as the user would have it, and otherwise as it is."""
        label = self.label(name, column)
        return _plain(name) if label is None else label

    def variable(self, name: Hashable, levels: Iterable[Hashable] = ()) -> str:
        """Return the words for a covariate, which ctglm has for DHS's and for its own."""
        if self.label(name) is None and (inner := unwrapped(name)) != name:
            return self.variable(inner, levels)
        return self.worded(name, standard_variable(name, list(dict.fromkeys(levels))))

    def heading(self, name: Hashable, levels: Iterable[Hashable] = ()) -> str:
        """Return the words for any column of a table of results."""
        if f"columns.{name}" in catalogue():
            return self.worded(name, Message(f"columns.{name}"))
        for ending in _ENDINGS:
            stem = str(name).removesuffix(f"_{ending}")
            if stem != str(name) and (f"columns.{stem}" in catalogue() or self.label(stem)):
                return self.worded(name, Message(f"endings.{ending}", of=self.heading(stem)))
        return self.variable(name, levels)

    def worded(self, name: Hashable, words: Message | None) -> str:
        """Return the user's label for a name, or else any ``words`` that ctglm has for it."""
        if words is None or self.label(name) is not None:
            return self.word(name)
        return as_typed(name, words) if self.verbatim else words

    def levels(self, values: Iterable[Hashable], column: Hashable = None) -> list[str]:
        """Return the words for a column's values; a missing one is empty.

        DHS's standard labels are known by the company that they keep, so give all the levels.
        In English they stay as the file has them.
        """
        values = list(values)
        known = [x for x in dict.fromkeys(values) if not pd.isna(x)]
        standard, words = standard_levels(known, column), {}
        for level in known:
            if (label := self.label(level, column)) is not None:
                words[level] = label
            elif isinstance(level, bool | np.bool_):
                words[level] = as_typed(level, Message(f"cells.{level}"))
            elif level not in standard:
                words[level] = _band(level) if isinstance(level, pd.Interval) else _plain(level)
            elif isinstance(level, str) or self.verbatim:
                words[level] = as_typed(_plain(level), standard[level])
            else:
                words[level] = standard[level]
        return ["" if pd.isna(x) else words[x] for x in values]

    def number(self, value: float, places: int | None = None) -> str:
        """Return a number; one that is missing is empty."""
        if pd.isna(value):
            return ""
        if np.isinf(value):
            return "∞" if value > 0 else "-∞"
        places = self.digits if places is None else places
        return Number.of(self.marks(f"{value:z,.{places}f}"), value, places)

    def marks(self, text: str) -> str:
        """Return numbers that were written with a decimal point, with this style's marks."""
        return swap_marks(text) if self.decimal == "," else text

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
        return self.marks("<0.001") if value < 0.0005 else self.number(value, 3)


def _plain(name: Hashable) -> str:
    if isinstance(name, str):
        return name
    return f"{name:.0f}" if isinstance(name, float) and is_whole(name) else listing([name])


def _band(band: pd.Interval) -> str:
    """Return an interval of ``pd.cut`` in words."""
    if not isinstance(band.left, Real) or band.closed not in ("left", "right"):
        return str(band)
    low, high = float(band.left), float(band.right)
    if np.isinf(low) == np.isinf(high):
        return Message(f"cells.band_{band.closed}", low=low, high=high)
    end, edge = ("from", low) if np.isinf(high) else ("to", high)
    return Message(f"cells.band_{band.closed}_{end}", edge=edge)


_CURRENT: ContextVar[Style | None] = ContextVar("style", default=None)


def current_style() -> Style:
    """Return the style of the document or figure that is being made."""
    return _CURRENT.get() or Style()


@contextmanager
def styled(style: Style) -> Iterator[Style]:
    """Make all the tables and figures within the block in one style."""
    token = _CURRENT.set(style)
    try:
        yield style
    finally:
        _CURRENT.reset(token)
