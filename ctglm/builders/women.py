"""What builders read off birth histories, whose women a user may have filtered or added to."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ctglm.builders.columns import EVER_MARRIED, SURVEY, WORKING
from ctglm.builders.histories import BirthHistories, factor_levels
from ctglm.core.all_women import FACTOR, subgroups
from ctglm.core.provenance import Kind, provenance_code
from ctglm.core.types import Array, Values

# The share of women whose dates can be trusted to show the ages that were sampled.
_TRUSTED = 0.98


def checked_women(histories: BirthHistories) -> pd.DataFrame:
    """Return the women, refusing anything that is not histories."""
    if not isinstance(histories, BirthHistories):
        raise TypeError(
            f"Expected BirthHistories, not a {type(histories).__name__}. Make them with read_dhs "
            "or BirthHistories.from_frame."
        )
    return histories.women


def rows_of(histories: BirthHistories, names: Values) -> Array:
    """Return the rows of the women with these names, or -1 for those who are gone."""
    women = histories.women["woman"]
    # Women are usually named by their rows, which need no hash table.
    by_row = women.dtype == np.int64 and np.array_equal(women.values, np.arange(len(women)))
    return np.asarray((pd.RangeIndex(len(women)) if by_row else pd.Index(women)).get_indexer(names))


def surveys(histories: BirthHistories) -> Array:
    """Return each woman's survey."""
    return np.broadcast_to(
        histories.women.get(SURVEY, histories.origin.survey), len(histories.women)
    )


def ever_married(histories: BirthHistories) -> Array:
    """Return, for each woman, whether her survey was of ever-married women only."""
    return np.broadcast_to(
        histories.women.get(EVER_MARRIED, histories.ever_married), len(histories.women)
    )


def provenance_of_rows(histories: BirthHistories, rows: Array, kind: Kind) -> Array:
    """Return the provenance code of rows built from these women."""
    kinds = np.where(ever_married(histories), kind | Kind.EVER_MARRIED, kind)
    if SURVEY not in histories.women:
        return provenance_code(kinds[0], histories.origin.survey)
    return provenance_code(kinds, surveys(histories))[rows]


def mothers(histories: BirthHistories, since: float = -np.inf) -> tuple[Array, Array]:
    """Return the row of each birth's mother, and its date."""
    dates = histories.births["date"].to_numpy()
    recent = np.flatnonzero(dates >= since)
    mother = rows_of(histories, histories.births["woman"].values.take(recent))
    return mother[mother >= 0], dates[recent[mother >= 0]]


def completed_ages(women: pd.DataFrame) -> Array:
    """Return each woman's age at her interview."""
    return np.asarray((women["interview"].to_numpy() - women["born"].to_numpy()) // 12)


def has_girls(women: pd.DataFrame) -> bool:
    """Tell a sample of girls under 15 from a few respondents whose dates make them 14."""
    age = completed_ages(women)
    return bool(np.count_nonzero(age < 15) > np.count_nonzero((age >= 15) & (age < 20)) / 20)


def age_limit(women: pd.DataFrame) -> int:
    """Return the age from which women were not interviewed, ignoring a few stray dates."""
    return int(np.quantile(completed_ages(women), _TRUSTED, method="higher") // 5 + 1) * 5


def shares_present(histories: BirthHistories) -> dict[str, Array]:
    """Return how much of each woman's level of each all-women factor is left since reading."""
    shares = {}
    for name, levels in factor_levels(histories.women, surveys(histories)).items():
        now = levels.value_counts()
        share = now / histories.origin.sampled.get(name, now)
        shares[name] = levels.map(share).fillna(1).to_numpy(dtype=float)
    return shares


def with_carried(
    histories: BirthHistories, rows: Array, columns: Mapping[str, Values]
) -> dict[str, Values]:
    """Return new columns, beside the carried ones of each row's woman."""
    used_up = {*WORKING, SURVEY, EVER_MARRIED} - set(histories.origin.kept)
    carried = [name for name in histories.women if name not in used_up]
    if clash := [name for name in carried if name in columns and name != "duration"]:
        raise ValueError(
            f"lexis and similar functions make a column {clash[0]!r} themselves. Rename the column "
            "of that name in the table of women."
        )
    values = {name: histories.women[name].values[rows] for name in carried}
    return {"woman": values["woman"], **columns, **values}


def build(histories: BirthHistories, columns: dict[str, Values], notes: list[str]) -> pd.DataFrame:
    """Return a built frame, which takes over the arrays and has the histories' notes too."""
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs["notes"] = histories.notes + notes
    if histories.origin.outcomes:
        frame.attrs["outcomes"] = list(histories.origin.outcomes)
    if SURVEY in histories.women:
        # Each pooled survey's mean date, which shows their order in time whatever their labels.
        dates = histories.women.groupby(SURVEY)["interview"].mean()
        frame.attrs["interviews"] = [[int(code), float(date)] for code, date in dates.items()]
    return frame


def drop_factors(columns: dict[str, Values]) -> None:
    """Remove the all-women factors from the columns of rows that need none."""
    if FACTOR in columns:
        for name in [FACTOR, *(f"{FACTOR}_{group}" for group in subgroups(pd.Index(columns)))]:
            del columns[name]
