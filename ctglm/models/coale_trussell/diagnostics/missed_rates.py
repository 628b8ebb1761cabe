"""The age-specific rates that a fit misses, of which it warns when such rates are asked for."""

from dataclasses import dataclass

import pandas as pd

from ctglm.core.checks import listing, match_column
from ctglm.core.messages import Message
from ctglm.core.records import stored
from ctglm.core.types import Array
from ctglm.models.checking.fit_check import describe, misfit
from ctglm.models.checking.tabulator import Gap
from ctglm.models.results.checks import MISSED_RATES, fit_check, was_checked
from ctglm.models.results.prediction import Fit, remembered


@stored("MissedRate")
@dataclass(frozen=True)
class MissedRate:
    """The ages of a rate, its level if new data can name one, and what is said of it."""

    start: float
    end: float
    column: str | None
    level: str
    gap: Message
    remedies: list[Message]

    @classmethod
    def of(cls, gap: Gap, remedies: list[Message]) -> "MissedRate":
        """Keep what a later warning needs, which is nothing of any one woman."""
        variable, ages = gap.variable, gap.compared.on_request
        assert ages is not None
        named = variable.edges is None and not variable.is_whole_sample
        level = str(listing([variable.labels[gap.level]]))
        return cls(*ages, variable.name if named else None, level, describe(gap), remedies)

    def concerns(self, table: pd.DataFrame | None, start: Array, end: Array) -> bool:
        """Tell whether rates were asked for at these ages, and for women of this level."""
        if not ((start < self.end) & ((end > self.start) | (start >= self.start))).any():
            return False
        if table is None or self.column is None:
            return True
        name = match_column(table.columns, self.column)
        return name is None or any(listing([x]) == self.level for x in table[name].unique())


def missed_rates(fit: Fit) -> list[MissedRate]:
    """Return them, working them out the first time."""

    def work_out() -> list[MissedRate]:
        if not was_checked(fit):
            return []
        check = fit_check(fit)
        gaps = check.gaps(on_request=True)
        remedies = check.tabulator.remedies(gaps) if gaps else []
        return [MissedRate.of(gap, remedies) for gap in gaps]

    return remembered(fit, MISSED_RATES, work_out)


def rate_warnings(fit: Fit, table: pd.DataFrame | None, start: Array, end: Array) -> list[Message]:
    """Return the warning for rates at some ages, and for the covariates in a table or else all."""
    missed = [rate for rate in missed_rates(fit) if rate.concerns(table, start, end)]
    if not missed:
        return []
    return [misfit([rate.gap for rate in missed], missed[0].remedies)]
