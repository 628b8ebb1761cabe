"""All of a chapter's estimates, with what its tables need to say of them."""

from dataclasses import dataclass

import pandas as pd

from ctglm.builders.background import background_of, residence_of
from ctglm.builders.histories import BirthHistories
from ctglm.builders.women import checked_women, ever_married
from ctglm.core.checks import listing
from ctglm.core.messages import Message, held_warnings, warn
from ctglm.core.types import Names, Subset
from ctglm.estimates.distributions import NORMAL
from ctglm.estimates.sample import Domains
from ctglm.measures.chapter.indicators import Indicators
from ctglm.measures.chapter.respondents import OWN_VARIABLES, ChapterWomen
from ctglm.measures.chapter.tabulation import ChapterTabulation

_RATE_COLUMNS = ("asfr", "tfr", "gfr", "mean_age", "flag", "woman_years")


@dataclass(frozen=True)
class ChapterEstimates:
    """The rows of `Indicators`. Nothing here is about any one woman."""

    rows: pd.DataFrame
    alpha: float
    notes: list[str]
    warnings: list[Message]
    # The background variables, and the columns of residence and of pooled surveys.
    by: list[str]
    residence: str | None
    rounds: str | None
    # The DHS variable that each column was.
    sources: dict[str, str]
    # The latest survey's women, their ages and whether they had all married.
    women: int
    ages: tuple[int, int]
    span: tuple[int, int]
    limit: int
    ever_married: bool
    errors: Message
    condition: str | None

    @classmethod
    def of(
        cls, histories: BirthHistories, by: Names | None, subset: Subset, alpha: float
    ) -> "ChapterEstimates":
        """Work everything out, and warn once of each problem."""
        checked_women(histories)
        NORMAL.critical(alpha)
        names = background_of(histories, by)
        if taken := [name for name in names if name in (*OWN_VARIABLES, *_RATE_COLUMNS)]:
            raise ValueError(
                f"The chapter has rows or columns of its own called {listing(taken)}. "
                "Rename that column."
            )
        indicators = Indicators(alpha, list(histories.notes))
        with held_warnings() as warnings:
            respondents = ChapterWomen.of(histories, subset, indicators.notes)
            latest = respondents.latest
            if rounds := respondents.rounds:
                label = respondents.women[rounds][latest].iloc[0]
                indicators.notes.append(Message("chapter.latest", survey=listing([label])))
            ChapterTabulation(respondents, indicators).run(names)
            rows = indicators.table()
        warn(*dict.fromkeys(warnings))
        return cls(
            rows,
            alpha,
            list(dict.fromkeys([*indicators.notes, *warnings])),
            list(dict.fromkeys(warnings)),
            names,
            residence_of(histories),
            rounds,
            histories.origin.sources,
            int((latest & respondents.aged(*respondents.ages)).sum()),
            respondents.ages,
            respondents.span,
            respondents.limit,
            bool(ever_married(histories)[latest].all()),
            Domains(respondents.sample.take(latest)).freedom.describe(),
            subset if isinstance(subset, str) else None,
        )
