"""The columns of a table of women, checked and put under the builders' own names."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ctglm.builders.dates import DateColumns, read_dates
from ctglm.core.all_women import FACTOR
from ctglm.core.checks import as_list, column, listing, numbers, refuse
from ctglm.core.groups import distinct, tidy
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.types import Array, Names, Values

Keep = Names | Mapping[str, str]

PREGNANT = "ctglm_pregnant"
# Columns of `women` that builders use up, and do not pass on unless they are kept.
WORKING = (
    *("interview", "born", "union", "union_unknown", "currently_married", "married_once"),
    PREGNANT,
)
# In pooled histories, each woman's survey, and whether it was of ever-married women only.
SURVEY, EVER_MARRIED = "ctglm_survey", "ctglm_ever_married"
RESERVED = (
    *WORKING,
    *(SURVEY, EVER_MARRIED),
    *("woman", "weight", "stratum", "psu", "awfact", "period"),
    *("age_start", "age_end", "exposure", "births", "event_age", "current_age"),
)
# Enough women for the absence of some kind of them to mean something.
LARGE_SAMPLE = 100
_ODD_BLANKS = 0.02
# Months between the first and last interviews in a PSU.
_LONGEST_VISIT = 18
MARK_MISSING = "Correct the dates or blank them; from_frame takes codes, as in missing=[8888]."


def renaming(keep: Keep) -> dict[str, str]:
    """Return a ``keep`` argument as a mapping from old names to new."""
    names = dict(keep) if isinstance(keep, Mapping) else {name: name for name in as_list(keep)}
    if len(set(names.values())) < len(names):
        raise ValueError(
            f"keep gives two columns the same name: {listing(names.values())}. Give each column a "
            "different name."
        )
    return names


def dates_of_women(
    frame: pd.DataFrame,
    interview: DateColumns,
    born: DateColumns,
    missing: Sequence[object],
) -> dict[str, Array]:
    """Return each woman's number and her dates, refusing impossible ones."""
    women: dict[str, Array] = {"woman": np.arange(len(frame))}
    for role, source in (("interview", interview), ("born", born)):
        dates = read_dates(frame, source, missing)
        remedy = "Every woman needs this date. Impute it, or remove her row."
        refuse(np.isnan(dates), f"The date {source!r} is missing", remedy)
        women[role] = dates.astype(np.int64)
    months = women["interview"] - women["born"]
    remedy = (
        "Both must be century-month codes, dates, or (year, month) columns. Check that they hold "
        "no codes for unknown, such as 9998."
    )
    # Calendar years passed as months make everyone a small child.
    bad = (months <= 0) | (months > 120 * 12) | (months.max() < 8 * 12)
    refuse(bad, f"{interview!r} minus {born!r} is not a possible age in months", remedy, months)
    return women


def flags(values: pd.Series) -> Array:
    """Return a column of 0 and 1 as False and True."""
    if values.dtype == bool:
        return values.to_numpy(copy=True)
    flags = numbers(values)
    remedy = "Recode it to True or False."
    refuse(~np.isin(flags, (0, 1)), f"Column {values.name!r} is not 0 or 1", remedy, flags)
    return flags == 1


def years_apart(interview: Array, psu: list[Values]) -> int:
    """Return how many PSUs were visited in different years, as when surveys are appended."""
    if np.ptp(interview) <= _LONGEST_VISIT:
        return 0
    dates = pd.Series(interview).groupby(distinct(psu, len(interview))[0])
    return int((dates.max() - dates.min() > _LONGEST_VISIT).sum())


def all_women_factors(
    frame: pd.DataFrame, whole: str, by_group: Mapping[str, str], notes: list[str]
) -> dict[str, Array]:
    """Return the factors that the file really holds; a subgroup's needs the whole sample's."""
    held: dict[str, Array] = {}
    for name, source in {
        FACTOR: whole,
        **{f"{FACTOR}_{k}": v for k, v in by_group.items()},
    }.items():
        given = numbers(column(frame, source))
        factors, blank = np.nan_to_num(given, nan=100), np.isnan(given)
        remedy = "All-women factors are per 100, as in DHS files: write 1.25 as 125."
        refuse(factors < 100, f"Column {source!r} is below 100", remedy, factors)
        if blank.all() or (len(frame) >= LARGE_SAMPLE and (factors == 100).all()):
            continue
        if blank.sum() > max(1, _ODD_BLANKS * len(frame)):
            warn_and_note(
                notes,
                Message("histories.blank_factor", name=source, n=blank.sum()),
            )
        held[name] = factors / 100
    return held if FACTOR in held else {}


def kept_columns(
    frame: pd.DataFrame, kept: Mapping[str, str], roles: Mapping[str, object]
) -> dict[str, Values]:
    """Return the columns to carry along; one may have a reserved name only if that is its role."""
    for old, new in kept.items():
        if new in RESERVED and roles.get(new) != old:
            raise ValueError(
                f"ctglm's own tables use the name {new!r}, so a kept column cannot have it. Rename "
                f"the column, as in keep={{{old!r}: 'my_{new}'}}."
            )
    return {
        new: column(frame, old).values.copy() for old, new in kept.items() if new not in RESERVED
    }


def is_worded(values: pd.Series) -> bool:
    """Tell a column of labels or text from one of numbers."""
    levels = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values
    return pd.api.types.infer_dtype(levels) in ("string", "mixed", "mixed-integer")


def spelling(level: Hashable) -> Hashable:
    """Return what is equal in labels that differ only in case or spaces."""
    return tidy(level.casefold()) if isinstance(level, str) else level
