"""The codes behind a file's labels, which users of Stata and SPSS know their columns by."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from ctglm.builders.columns import spelling
from ctglm.core.checks import listing
from ctglm.readers.labels import Code, missing_codes

# Each code's level, or None if the code was made missing.
Codes = dict[Code, Hashable]


@dataclass
class Coded:
    """The women or rows of one file, and the codes of their columns."""

    frame: pd.DataFrame
    codes: dict[str, Codes] = field(default_factory=dict)


def written(value: object) -> str:
    """Write a code or a level as a user would type it."""
    return str(listing([value]))


def codes_of(raw: pd.Series, read: pd.Series, labels: Mapping[Code, str]) -> Codes:
    """Return what became of the codes of a column, given it as in the file and as it was read."""
    codes: Codes = {}
    if isinstance(read.dtype, pd.CategoricalDtype) and labels:
        levels = read.cat.categories
        codes = dict.fromkeys(missing_codes(labels))
        # Only their text shows the levels of codes that nobody has.
        codes |= {code: x.strip() for code, x in labels.items() if str(x).strip() in levels}
        first = (raw.notna() & ~raw.duplicated()).to_numpy()
        codes |= dict(zip(raw[first], read[first], strict=True))
    lost = raw[raw.notna().to_numpy() & read.isna().to_numpy()]
    return codes | dict.fromkeys(lost.unique())


def codes_by_level(files: Iterable[Codes]) -> dict[Hashable, list[Code]]:
    """Return the codes of each level's `spelling`, in any of some files."""
    found: dict[Hashable, list[Code]] = {}
    for code, level in dict.fromkeys(pair for codes in files for pair in codes.items()):
        if code not in (known := found.setdefault(spelling(level), [])):
            known.append(code)
    return found


def levels_with_codes(levels: Iterable[Hashable], files: Iterable[Codes]) -> str:
    """List some levels, as in "1 = 'urban', 2 = 'rural'"."""
    codes, entries = codes_by_level(files), []
    for level in dict.fromkeys(levels):
        own = " or ".join(map(written, codes.get(spelling(level), [])))
        entries.append(own if own == level else f"{own} = {level!r}" if own else repr(level))
    return listing(entries, 40)
