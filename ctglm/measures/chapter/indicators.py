"""A chapter's estimates as rows, and DHS's rules for those that rest on few cases."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.checks import listing
from ctglm.core.dhs_labels import level_in_note, variable_in_note
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array, Numbers
from ctglm.estimates.estimate import Estimate
from ctglm.estimates.ratios import RatioEstimator
from ctglm.estimates.sample import Domains, Sample
from ctglm.measures.chapter.respondents import ALL, OWN_VARIABLES, Groups

# Unweighted cases below which a figure is withheld, and below which it is in parentheses.
TOO_FEW_CASES, FEW_CASES = 25, 50
# The values of the column ``flag``. All but the first have no estimate.
FEW, TOO_FEW, NO_CASES = "few", "too_few", "no_cases"
CENSORED, NO_FACTOR = "censored", "no_factor"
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
    _doubtful: dict[tuple[str, Hashable], None] = field(default_factory=dict)

    def add(
        self, names: Sequence[str], variable: str, levels: Sequence[object], **columns: Numbers
    ) -> None:
        """Add a row for each level and name, given columns over (level, name)."""
        shape = len(levels), len(names)
        rows = {k: np.broadcast_to(x, shape).T.ravel() for k, x in columns.items()}
        shown = np.isin(rows["flag"], ["", FEW])
        rows |= {k: np.where(shown, rows[k], np.nan) for k in (*NUMBERS, "deft")}
        level = pd.Series(list(levels) * len(names), dtype=object)
        keys = {"indicator": np.repeat(names, len(levels)), "variable": variable, "level": level}
        self._parts.append(pd.DataFrame(keys | rows))
        lacking = level[~np.isnan(rows["estimate"]) & np.isnan(rows["lower"])]
        self._doubtful.update(dict.fromkeys((variable, x) for x in lacking))

    def table(self) -> pd.DataFrame:
        """Return all the rows, and say which have no interval."""
        groups = [
            Message("lists.whole_sample")
            if name == ALL
            else Message(
                "districts.group", name=variable_in_note(name), level=level_in_note(x, name)
            )
            for name, x in self._doubtful
        ]
        if groups:
            self.notes.append(message := Message("chapter.no_interval", groups=listing(groups)))
        # The user cannot merge the chapter's own rows, such as that of the seventh births.
        if any(name == ALL or name not in OWN_VARIABLES for name, _ in self._doubtful):
            warn(message)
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
        values = np.column_stack(list(flags.values()))[self._rows]
        self._add(list(flags), lambda x: x.shares(values, self._at(never_married)), withheld)

    def ratios(
        self, tops: dict[str, Array], bottom: Numbers = 1.0, never_married: Numbers = 0.0
    ) -> None:
        """Add means, or the ratios of totals to those of ``bottom``."""
        top = np.column_stack(list(tops.values()))[self._rows]
        self._add(list(tops), lambda x: x.ratios(top, self._at(bottom), self._at(never_married)))

    def median(self, name: str, values: Array, youngest: Numbers = np.inf) -> None:
        """Add a median, which is withheld if it is above a group's ``youngest`` age."""
        ages = values[self._rows].astype(float)
        self._add([name], lambda x: x.median(ages), most=np.reshape(youngest, (-1, 1)))

    def _add(
        self,
        names: list[str],
        estimate: Callable[[RatioEstimator], tuple[Estimate, Array]],
        withheld: Array | str = "",
        most: Array | None = None,
    ) -> None:
        columns: dict[str, Numbers] = dict.fromkeys([*NUMBERS, "deft"], np.nan)
        columns |= {"n": 0.0, "weighted": 0.0}
        if (estimator := self._estimator) is not None:
            result, deft = estimate(estimator)
            columns = dict(zip(NUMBERS, result.columns("").values(), strict=True))
            columns |= {"deft": deft, "n": estimator.cases[:, None].astype(float)}
            columns["weighted"] = estimator.weighted[:, None]
            withheld = withheld if most is None else np.where(result.value <= most, "", CENSORED)
        n = np.asarray(columns["n"])
        reasons = np.broadcast_arrays(
            n == 0, n < TOO_FEW_CASES, np.asarray(withheld) != "", n < FEW_CASES
        )
        flag = np.select(reasons, [NO_CASES, TOO_FEW, withheld, FEW], "")
        self._indicators.add(
            names, self._groups.variable, self._groups.levels, **columns, flag=flag
        )
