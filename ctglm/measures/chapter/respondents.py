"""The women whom a chapter describes, and their groups."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ctglm.builders.histories import BirthHistories
from ctglm.builders.women import age_limit, checked_women, completed_ages, ever_married, surveys
from ctglm.core import limits
from ctglm.core.all_women import FACTOR
from ctglm.core.groups import drop_unused, encode
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.rows import Rows
from ctglm.core.spelling import either
from ctglm.core.types import Array, Subset
from ctglm.estimates.sample import Sample
from ctglm.estimates.survey import SurveyDesign, draw

ALL = "all"
YOUNGEST, OLDEST, STEP = 15, 50, 5
# The women expected at some ages, whose absence is then no chance. The oldest ages have fewer.
_TELLING = 10
# The variables of the chapter's own rows.
OWN_VARIABLES = (ALL, "age", "period", "birth_order")


@dataclass(frozen=True)
class Groups:
    """A variable's levels, and that of each row, which is -1 for a row that is in none."""

    variable: str
    codes: Array
    levels: list[object]
    # Each row's all-women factor, in a sample that needs one.
    factor: Array | None = None
    # Whether those factors were made for these groups.
    suited: bool = True

    def among(self, rows: Array) -> "Groups":
        """Return the same groups, with only the rows in a mask."""
        return replace(self, codes=np.where(rows, self.codes, -1))


@dataclass(frozen=True)
class ChapterWomen:
    """Histories with the rows that were ``chosen``, and those of them in the ``latest`` survey."""

    histories: BirthHistories
    design: SurveyDesign
    sample: Sample
    chosen: Array
    latest: Array
    # The age from which the latest survey did not interview, and the half-open ages of the tables.
    limit: int
    ages: tuple[int, int]
    # The ages that the women really have, if they fill only a part of the first or last group.
    span: tuple[int, int]

    @classmethod
    def of(cls, histories: BirthHistories, subset: Subset, notes: list[str]) -> "ChapterWomen":
        """Choose the women, and note who is left out."""
        women = checked_women(histories)
        # Without a design, the women are a simple random sample.
        design, rows = histories.design or SurveyDesign(), Rows(women, subset)
        sample, chosen = draw(design, women, rows), np.isin(np.arange(len(women)), rows.positions())
        notes += [*rows.notes(), *[Message("chapter.no_design")] * (histories.design is None)]
        codes = surveys(histories)
        last = codes == women["interview"][chosen].groupby(codes[chosen]).mean().idxmax()
        age = completed_ages(women)[chosen & last]
        limit = min(age_limit(women[last]), (int(age.max()) // STEP + 1) * STEP)
        ages = max(YOUNGEST, int(age.min()) // STEP * STEP), min(limit, OLDEST)
        if ages[0] >= ages[1]:
            raise ValueError("No woman is aged 15 to 49. Check the dates of birth and interview.")
        span = _span(age, ages, bool(ever_married(histories)[last].all()))
        respondents = cls(histories, design, sample, chosen, chosen & last, limit, ages, span)
        if span != ages:
            warn_and_note(notes, Message("chapter.part_of_group", low=span[0], high=span[1] - 1))
        elif ages != (YOUNGEST, OLDEST):
            notes.append(Message("chapter.fewer_ages", low=ages[0], high=ages[1] - 1))
        if (chosen & last).sum() < last.sum() and subset is not None:
            notes.append(Message("chapter.part_of_survey", n=last.sum()))
        if n := np.count_nonzero(respondents.latest & ~respondents.aged(*ages)):
            notes.append(Message("chapter.other_ages", n=n, low=ages[0], high=ages[1] - 1))
        return respondents

    @property
    def women(self) -> pd.DataFrame:
        """All the women of the histories."""
        return self.histories.women

    @cached_property
    def age(self) -> Array:
        """Each woman's, in completed years."""
        return completed_ages(self.women)

    def aged(self, low: int, high: int) -> Array:
        """Return the women within half-open limits, and within those of the tables."""
        return (self.age >= max(low, self.ages[0])) & (self.age < min(high, self.ages[1]))

    @cached_property
    def represented(self) -> Array:
        """The women whose survey can speak for all women, if need be by all-women factors."""
        scaled = self.women[FACTOR].notna().to_numpy() if FACTOR in self.women else False
        return np.asarray(~ever_married(self.histories) | scaled)

    @cached_property
    def comparable(self) -> Array:
        """The women whose survey has all the ages of the tables."""
        codes = surveys(self.histories)
        whole = [x for x in np.unique(codes) if age_limit(self.women[codes == x]) >= self.ages[1]]
        return np.asarray(np.isin(codes, whole))

    @property
    def rounds(self) -> str | None:
        """The column that tells pooled surveys apart, if several are among the chosen."""
        name = self.histories.origin.pooled_as
        return name if name in self.women and (self.chosen & ~self.latest).any() else None

    def groups(self, name: str) -> Groups:
        """Return everyone, or the levels of a column. Only the surveys' own has earlier rounds."""
        factor = self.women[FACTOR].to_numpy() if FACTOR in self.women else None
        if name == ALL:
            return Groups(ALL, np.where(self.latest, 0, -1), [ALL], factor)
        rows = self.chosen if name == self.rounds else self.latest
        codes, levels = encode(self.women[name].values)
        codes, levels = drop_unused(np.where(rows, codes, -1), levels)
        remedy = either("Group them first, as with pandas.cut.", "band", "Group them with --band.")
        limits.CHAPTER_LEVELS.check(len(levels), f"{name} has {{}} levels", remedy)
        if not len(levels):
            raise ValueError(f"{name} is missing for all {rows.sum():,} women. Leave it out.")
        return Groups(name, codes.astype(np.int64), levels.tolist(), factor)


def _span(age: Array, ages: tuple[int, int], married: bool) -> tuple[int, int]:
    """Return the limits, narrowed where more ages are absent than chance would leave out."""
    low, high = max(int(age.min()), ages[0]), min(int(age.max()) + 1, ages[1])
    per_year = np.count_nonzero((age >= low) & (age < high)) / (high - low)
    # Few of the youngest women have married, and their factors allow for that.
    cut_below = not married and (low - ages[0]) * per_year >= _TELLING
    cut_above = (ages[1] - high) * per_year >= 2 * _TELLING
    return low if cut_below else ages[0], high if cut_above else ages[1]


def tfr_indicator(low: int, high: int) -> str:
    """Return the name of a total over some ages. Many surveys stop at 44, and lose few births."""
    return "tfr" if low == YOUNGEST and high >= OLDEST - STEP else f"tfr_{low}_{high - 1}"
