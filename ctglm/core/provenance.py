"""What a frame's rows mean, held in a column so that it outlives merge, concat, filters and CSV.

A provenance code is a ten-digit number: 1, six digits for the survey, and three of flags. Being a
number, it passes through spreadsheets and through code that takes every column as numeric. No sum
of codes is itself a code, and codes are odd, so those that were pooled or rounded are seen to
be lost.
"""

import zlib
from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np
import pandas as pd

from ctglm.core.checks import column, match_column
from ctglm.core.groups import distinct
from ctglm.core.records import stored
from ctglm.core.types import Array, Selection, Values

# Two names, so that merging episodes with first events keeps both.
EXPOSURE_PROVENANCE = "ctglm_exposure"
EVENT_PROVENANCE = "ctglm_event"
# The exact age at the row's births, in rows whose bounds depend on them.
BIRTH_AGE = "ctglm_birth_age"
# The oldest age that anyone in the survey had reached by the end of the row's period.
REACH = "ctglm_reach"
# Her births in the row's period at ages below those of the episodes.
EARLY_BIRTHS = "ctglm_early_births"
# The children of the delivery that opens a birth interval.
DELIVERED = "ctglm_delivered"
# Births fewer months than this after a delivery belong to it.
SHORTEST_INTERVAL = 7

# The age at first union, which marital episodes have.
UNION_AGE = "union_age"
# Columns that lexis adds, whose values follow from a woman's births.
PARITY, SINCE_BIRTH = "parity", "since_birth"
# The entry in the attrs of marital episodes for the share of births that came before a union.
BEFORE_UNION = "before_union"

CODE_BASE = 1_000_000_000
_SURVEYS = 1_000_000


class Kind(IntFlag):
    """What a builder knows of its rows."""

    ALL_WOMEN = 1
    MARITAL = 2
    WEIGHTED = 4
    EVER_MARRIED = 8
    NO_GIRLS = 16
    CUT_AT_BIRTHS = 32
    FIRST_UNION = 64
    LATE_ENTRY = 128
    # Three digits hold no more flags than this, which never comes with the two before it.
    FIRST_BIRTH = 256
    # Among births and exposure, where FIRST_UNION has no use: a roster's estimates, from its PSUs.
    CENSUS_ESTIMATES = 64

    @classmethod
    def of(cls, marital: bool | None, weighted: bool = False, estimated: bool = False) -> "Kind":
        """Return the kind of a table of births and exposure."""
        whose = cls(0) if marital is None else cls.MARITAL if marital else cls.ALL_WOMEN
        return whose | cls(cls.WEIGHTED * weighted + cls.CENSUS_ESTIMATES * estimated)

    def attributes(self) -> dict[str, int]:
        """Return what such a table says of itself in its ``attrs``."""
        known = self & (Kind.MARITAL | Kind.ALL_WOMEN)
        marital = {"marital": int(Kind.MARITAL in self)} if known else {}
        return {"weighted": int(Kind.WEIGHTED in self), **marital}


def fingerprint(*dates: Array) -> int:
    """Return a number that tells a survey from others, and is the same each time it is read."""
    # Sums do not depend on the order of the rows.
    sums = [int((values.astype(np.int64) ** power).sum()) for values in dates for power in (1, 2)]
    return 1 + zlib.crc32(str(sums).encode()) % (_SURVEYS - 1)


def provenance_code(kind: Kind | Array, survey: Array | int = 0) -> Array:
    """Return the code for rows of one kind, from one survey or for each row's own."""
    return np.asarray(
        CODE_BASE + 1000 * survey + 2 * np.asarray(kind, dtype=int) + 1, dtype=np.int32
    )[()]


@stored("Meaning", recorded="marked")
@dataclass(frozen=True)
class Provenance:
    """What is known of some rows; ``marital`` is None where they do not say, or disagree."""

    recorded: bool = False
    marital: bool | None = None
    mixed: bool = False
    weighted: bool = False
    ever_married: bool = False
    no_girls: bool = False
    cut_at_births: bool = False
    first_union: bool = False
    late_entry: bool = False
    first_birth: bool = False
    census_estimates: bool = False


def provenance_codes(
    frame: pd.DataFrame, name: str = EXPOSURE_PROVENANCE, rows: Selection = slice(None)
) -> Array:
    """Return each row's code, or 0 where it has none; one value stands for all if they agree."""
    present = match_column(frame.columns, name)
    if present is None or not len(frame) or frame[present].ndim > 1:
        return np.zeros(1, dtype=np.int64)
    values = frame[present]
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind not in "iu":
        values = pd.to_numeric(values.astype(object), errors="coerce").fillna(0)
    codes = values.to_numpy()
    codes = codes[:1] if codes.min() == codes.max() else codes[rows]
    valid = (codes >= CODE_BASE) & (codes < 2 * CODE_BASE) & (codes % 2 == 1)
    return np.where(valid, codes, 0).astype(np.int64)


def kinds_of(codes: Array) -> Array:
    """Return the flags in each code."""
    return codes % 1000 // 2 % (2 * max(Kind))


def surveys_of(frame: pd.DataFrame) -> Array:
    """Return each row's survey, in the form of `provenance_codes`."""
    name = (
        EXPOSURE_PROVENANCE
        if match_column(frame.columns, EXPOSURE_PROVENANCE)
        else EVENT_PROVENANCE
    )
    surveys = provenance_codes(frame, name) % CODE_BASE // 1000
    return surveys[:1] if surveys.min() == surveys.max() else surveys


def women_of(frame: pd.DataFrame) -> Values | None:
    """Return what tells each row's woman from the others, or None if nothing does."""
    if "woman" not in frame:
        return None
    surveys, women = surveys_of(frame), column(frame, "woman").values
    return women if len(surveys) == 1 else distinct([surveys, women], len(frame))[0]


def provenance_of(
    frame: pd.DataFrame, name: str = EXPOSURE_PROVENANCE, rows: Selection = slice(None)
) -> Provenance:
    """Return what some rows mean, by their codes or else by the frame's ``attrs``."""
    codes = pd.unique(provenance_codes(frame, name, rows))
    kinds = [Kind(int(flags)) for flags in kinds_of(codes)]

    def any_is(flag: Kind) -> bool:
        return any(flag in kind for kind in kinds)

    mixed = any_is(Kind.MARITAL) and any_is(Kind.ALL_WOMEN)
    known = not mixed and any_is(Kind.MARITAL) != any_is(Kind.ALL_WOMEN)
    attrs = frame.attrs
    provenance = Provenance(
        recorded=bool(codes.all()),
        marital=any_is(Kind.MARITAL) if known else None,
        mixed=mixed,
        weighted=any_is(Kind.WEIGHTED) or bool(attrs.get("weighted")),
        ever_married=any_is(Kind.EVER_MARRIED)
        or (not codes.all() and bool(attrs.get("ever_married"))),
        no_girls=any_is(Kind.NO_GIRLS) or attrs.get("girls") is False,
        cut_at_births=any_is(Kind.CUT_AT_BIRTHS),
        first_union=any_is(Kind.FIRST_UNION) and name == EVENT_PROVENANCE,
        late_entry=any_is(Kind.LATE_ENTRY),
        first_birth=any_is(Kind.FIRST_BIRTH),
        # Earlier releases wrote no flag, but only own-children tables had both of these.
        census_estimates=name == EXPOSURE_PROVENANCE
        and (any_is(Kind.CENSUS_ESTIMATES) or ("errors" in attrs and "years_before" in frame)),
    )
    if "marital" in attrs and not mixed:
        return replace(provenance, marital=bool(attrs["marital"]))
    return provenance
