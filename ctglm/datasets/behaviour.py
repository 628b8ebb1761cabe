"""How age at marriage, spacing and stopping depend on covariates, as a user states it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.checks import level_among, listing
from ctglm.core.groups import distinct
from ctglm.core.types import Array
from ctglm.datasets.reproduction import EARLIEST_MARRIAGE, PARITIES, Behaviour

ByParity: TypeAlias = float | Sequence[float]
Rule: TypeAlias = ByParity | Mapping[Hashable, ByParity] | Callable[[pd.DataFrame], ArrayLike]

# The range of each behaviour, and what its values are.
_RANGES = {
    "marriage": (EARLIEST_MARRIAGE + 1, 45, "a mean age in years"),
    "spacing": (0, 240, "a mean number of months"),
    "stopping": (0, 1, "a chance"),
}


def _schooling(women: pd.DataFrame) -> Array:
    return np.asarray(women["education"].cat.codes)


def _usual_marriage(women: pd.DataFrame) -> Array:
    by_schooling = np.array([19, 20, 22, 25])[_schooling(women)]
    return np.asarray(by_schooling - 0.5 * (women["residence"] == "rural"))


def _usual_spacing(women: pd.DataFrame) -> Array:
    return np.array([32, 38, 44, 50])[_schooling(women)]


def _usual_stopping(women: pd.DataFrame) -> Array:
    by_parity = np.array([0.05, 0.22, 0.3])[np.minimum(women["parity"], 3) - 1]
    return np.asarray(by_parity * np.array([0.7, 1, 1.3, 1.7])[_schooling(women)])


_USUAL = {"marriage": _usual_marriage, "spacing": _usual_spacing, "stopping": _usual_stopping}


@dataclass(frozen=True)
class Rules:
    """The rule for each behaviour, or None for the usual one; a dict's keys are levels of by."""

    given: Mapping[str, Rule | None]
    by: str
    levels: list[Hashable]

    def behaviour(self, women: pd.DataFrame, factors: Array) -> Behaviour:
        """Return each woman's behaviour, given her PSU's factor on each of the three."""
        pattern, example = distinct([x.values for _, x in women.items()], len(women))
        patterns = women.iloc[example].reset_index(drop=True)
        marriage = self._values("marriage", patterns)[pattern]
        rows = patterns.iloc[np.repeat(patterns.index, PARITIES)].reset_index(drop=True)
        rows["parity"] = np.tile(np.arange(1, PARITIES + 1), len(patterns))
        spacing, stopping = (
            self._values(name, rows).reshape(-1, PARITIES)[pattern]
            for name in ("spacing", "stopping")
        )
        return Behaviour(
            EARLIEST_MARRIAGE + (marriage - EARLIEST_MARRIAGE) * factors[0],
            spacing * factors[1, :, None],
            1 - (1 - stopping) ** factors[2, :, None],
        )

    def _values(self, name: str, rows: pd.DataFrame) -> Array:
        rule = _USUAL[name] if (given := self.given[name]) is None else given
        if callable(rule):
            values = np.asarray(rule(rows.copy()), dtype=float)
            if values.shape not in ((), (len(rows),)):
                raise ValueError(f"The function for {name} must return one number for each row.")
        elif isinstance(rule, Mapping):
            named = {level_among(self.by, key, self.levels): x for key, x in rule.items()}
            if lacking := [level for level in self.levels if level not in named]:
                raise ValueError(f"{name} has no value for {self.by} = {listing(lacking)}. Add it.")
            values = np.select(
                [np.asarray(rows[self.by] == level) for level in named],
                [_by_parity(name, x, rows) for x in named.values()],
            )
        else:
            values = _by_parity(name, rule, rows)
        low, high, quantity = _RANGES[name]
        if (wrong := ~((low <= values) & (values <= high))).any():
            examples = listing(np.unique(values[wrong]))
            raise ValueError(f"{name} is {quantity} from {low} to {high}, not {examples}.")
        return np.broadcast_to(values, len(rows))


def _by_parity(name: str, given: ByParity, rows: pd.DataFrame) -> Array:
    values = np.array(given, dtype=float, ndmin=1)
    most = PARITIES if "parity" in rows else 1
    if values.ndim > 1 or not 0 < len(values) <= most:
        lists = f", or a list for parities 1 to at most {most}" * (most > 1)
        raise ValueError(f"{name} must be a number{lists}. For groups, give a dict by level.")
    return np.asarray(values[np.minimum(rows.get("parity", 1), len(values)) - 1])
