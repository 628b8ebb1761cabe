"""A chapter's estimates as rows, and DHS's rules for those that rest on few cases."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.checks import listing
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.types import Array, Numbers
from ctglm.estimates.estimate import Estimate
from ctglm.estimates.ratios import RatioEstimator
from ctglm.estimates.sample import Domains, Sample
from ctglm.measures.chapter.respondents import Groups

# Unweighted cases below which a figure is withheld, and below which it is in parentheses.
TOO_FEW_CASES, FEW_CASES = 25, 50
# The values of the column ``flag``. All but the first have no estimate.
FEW, TOO_FEW, CENSORED, NO_FACTOR = "few", "too_few", "censored", "no_factor"
KEYS = ["indicator", "variable", "level"]
NUMBERS = ["estimate", "se", "lower", "upper"]


def of_ages(indicator: str, low: float, high: float) -> str:
    """Return a name such as asfr_15_19, given half-open limits."""
    return f"{indicator}_{age_label(low, high).replace('-', '_')}"


@dataclass
class Indicators:
    """Collects estimates, with the notes and warnings that go with them."""

    alpha: float
    notes: list[str] = field(default_factory=list)
    _parts: list[pd.DataFrame] = field(default_factory=list)
    _doubtful: dict[str, dict[str, None]] = field(default_factory=dict)

    def add(
        self, names: Sequence[str], variable: str, levels: Sequence[object], **columns: Numbers
    ) -> None:
        """Add a row for each level and name, given columns over (level, name)."""
        shape = len(levels), len(names)
        rows = pd.DataFrame({k: np.broadcast_to(x, shape).T.ravel() for k, x in columns.items()})
        rows.loc[~rows["flag"].isin(["", FEW]), [*NUMBERS, "deft"]] = np.nan
        rows.insert(0, "level", pd.Series(list(levels) * len(names), dtype=object))
        rows.insert(0, "variable", variable)
        rows.insert(0, "indicator", np.repeat(names, len(levels)))
        self._parts.append(rows)
        lacking = rows[rows["estimate"].notna() & rows["lower"].isna()]
        self._doubtful.setdefault(variable, {}).update(dict.fromkeys(map(str, lacking["level"])))

    def table(self) -> pd.DataFrame:
        """Return all the rows, and warn of figures that have no interval."""
        groups = [f"{k}={x}" for k, levels in self._doubtful.items() for x in levels]
        if groups:
            warn_and_note(self.notes, Message("chapter.no_interval", groups=listing(groups)))
        return pd.concat(self._parts, ignore_index=True)


class Universe:
    """The rows that some indicators are about, in their groups. Values are given for every row."""

    def __init__(self, indicators: Indicators, sample: Sample, groups: Groups) -> None:
        self._indicators, self._groups = indicators, groups
        self._rows = rows = np.flatnonzero(groups.codes >= 0)
        self._estimator = None
        if len(rows):
            domains = Domains(sample.take(rows), groups.codes[rows], len(groups.levels))
            factor = None if groups.factor is None else groups.factor[rows]
            self._estimator = RatioEstimator(domains, indicators.alpha, factor)

    def _at(self, values: Numbers) -> Numbers:
        return np.asarray(values)[self._rows] if np.ndim(values) == 2 else values

    def shares(
        self, flags: dict[str, Array], never_married: Numbers = 0.0, withheld: str = ""
    ) -> None:
        """Add the share with each flag, which for a woman who has not married is as given."""
        values = self._at(np.column_stack(list(flags.values())))
        result = self._estimator and self._estimator.shares(values, self._at(never_married))
        self._add(list(flags), result, withheld)

    def ratios(
        self, tops: dict[str, Array], bottom: Numbers = 1.0, never_married: Numbers = 0.0
    ) -> None:
        """Add means, or the ratios of totals to those of ``bottom``."""
        arguments = map(self._at, (np.column_stack(list(tops.values())), bottom, never_married))
        self._add(list(tops), self._estimator and self._estimator.ratios(*arguments))

    def median(self, name: str, values: Array, youngest: Numbers = np.inf) -> None:
        """Add a median, which is withheld if it is above a group's ``youngest`` age."""
        result = self._estimator and self._estimator.median(values[self._rows].astype(float))
        late = result and ~(result[0].value <= np.reshape(youngest, (-1, 1)))
        self._add([name], result, np.where(False if late is None else late, CENSORED, ""))

    def _add(
        self, names: list[str], result: tuple[Estimate, Array] | None, withheld: Array | str = ""
    ) -> None:
        columns: dict[str, Numbers] = dict.fromkeys([*NUMBERS, "deft"], np.nan)
        columns |= {"n": 0.0, "weighted": 0.0}
        if self._estimator is not None and result is not None:
            columns = dict(zip(NUMBERS, result[0].columns("").values(), strict=True))
            columns |= {"deft": result[1], "n": self._estimator.cases[:, None].astype(float)}
            columns["weighted"] = self._estimator.weighted[:, None]
        n = np.asarray(columns["n"])
        reasons = np.broadcast_arrays(n < TOO_FEW_CASES, np.asarray(withheld) != "", n < FEW_CASES)
        flag = np.select(reasons, [TOO_FEW, withheld, FEW], "")
        self._indicators.add(
            names, self._groups.variable, self._groups.levels, **columns, flag=flag
        )
