"""Linking children to mothers within one set of whole households."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from ctglm.core.checks import amounts, listing, numbers, refuse
from ctglm.core.groups import as_key, distinct, totals
from ctglm.core.types import Array, Values

CHILD_AGES = 15
OLDEST = 120
OUTCOMES = (
    "linked",
    "no mother in the household",
    "rejected: a stepmother",
    "rejected: the child's own line",
    "rejected: no such line",
    "rejected: not a woman",
    "rejected: an impossible or unknown age",
)
_CODES = "If the file has value labels, read it with labels=False."


class MotherLink(IntEnum):
    """What became of the mother's line of a child, or of someone of unknown age."""

    NONE = 0
    FOUND = 1
    AGELESS = 2  # the mother's age is unknown
    REJECTED = 3


@dataclass(frozen=True)
class RosterColumns:
    """Which columns of a roster say what."""

    household: list[str]
    line: str
    age: str
    sex: str
    mother: str
    female: object
    weight: str | None
    stepmother: str | None
    missing_ages: list[float]
    mother_ages: tuple[float, float]
    carried: dict[str, str]  # new names to old: the kept columns, and the design's
    no_mother: tuple[float, ...] = ()

    @property
    def columns(self) -> list[str]:
        """Every column that is read."""
        names = [*self.household, self.line, self.age, self.sex, self.mother, self.weight]
        return list(
            dict.fromkeys(n for n in (*names, self.stepmother, *self.carried.values()) if n)
        )

    @property
    def units(self) -> list[list[str]]:
        """The keys by which a roster may be sorted for parts to be whole; the last always does."""
        if "psu" not in self.carried:
            return [self.household]
        design = list(
            dict.fromkeys(self.carried[k] for k in ("stratum", "psu") if k in self.carried)
        )
        return [design[-1:], design] if len(design) > 1 else [design]


@dataclass(frozen=True)
class People:
    """The linked members of some households. Unknown ages and mothers are -1."""

    age: Array
    female: Array
    weight: Array
    mother: Array
    link: Array
    columns: dict[str, Values]
    tally: pd.DataFrame  # counts for the report, by topic and value

    def women(self, low: float, high: float) -> Array:
        """Return the rows of women in a half-open range of ages, but for those with no weight."""
        rows = np.flatnonzero(self.female & (self.age >= low) & (self.age < high))
        return rows[self.weight[rows] > 0]

    def keys(self, names: list[str], rows: Array) -> dict[str, Values]:
        """Return some carried columns at some rows."""
        return {name: self.columns[name].take(rows) for name in names}

    def frame(self, rows: Array, names: list[str]) -> pd.DataFrame:
        """Return `keys` as a frame."""
        return pd.DataFrame(self.keys(names, rows))


def tabulate(keys: Mapping[str, Values], values: Mapping[str, Array]) -> pd.DataFrame:
    """Sum values over the distinct keys, missing ones included. Sums are named with a '#'."""
    n = len(next(iter(values.values())))
    codes, example = distinct(keys.values(), n)
    sums = {f"#{name}": totals(codes, value, len(example)) for name, value in values.items()}
    return pd.DataFrame({**{name: key.take(example) for name, key in keys.items()}, **sums})


def combine(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Add up tables made by `tabulate`."""
    whole = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    sums = {name[1:]: whole[name].to_numpy() for name in whole if name.startswith("#")}
    return tabulate({name: whole[name].values for name in whole if not name.startswith("#")}, sums)


def link(frame: pd.DataFrame, layout: RosterColumns) -> People:
    """Find each child's mother. Faults are tallied, so that counts cover every partition."""
    n = len(frame)
    for name in (*layout.household, *filter(None, [layout.weight])):
        refuse(frame[name].isna(), f"Column {name!r} is missing", "Fill it in or remove the rows.")
    weight = amounts(frame[layout.weight]).copy() if layout.weight else np.broadcast_to(1.0, n)
    age, unknown, impossible = _ages(frame[layout.age], layout.missing_ages)
    female = frame[layout.sex].isin([layout.female]).to_numpy(dtype=bool)
    child = np.flatnonzero((age >= 0) & (age < CHILD_AGES))
    pointer = _mothers_lines(frame, layout, child)
    named, repeated = _find_mothers(frame, layout, child, pointer)

    gap, (youngest, oldest) = age[named].astype(int) - age[child], layout.mother_ages
    step = (
        numbers(frame[layout.stepmother].iloc[child], _CODES) > 0
        if layout.stepmother
        else child < 0
    )
    faults = [pointer <= 0, step, named == child, named < 0, ~female[named]]
    outcome = np.select(
        [*faults, (age[named] < 0) | (gap < youngest) | (gap > oldest)], range(1, 7)
    )
    mother = np.full(n, -1, dtype=np.int32)
    mother[child[outcome == 0]] = named[outcome == 0]

    places = frame[[*layout.household, layout.line]].iloc[repeated[:3]].to_numpy()
    examples = [f"household {listing(place[:-1])} line {listing(place[-1:])}" for place in places]
    sexes = frame[layout.sex].value_counts(dropna=False)
    old = np.flatnonzero(age >= 95)
    topics = {
        "outcome": (outcome, weight[child]),
        "impossible age": (impossible, None),
        "unknown age": (np.zeros(unknown.sum()), weight[unknown]),
        "no weight": (np.zeros(np.count_nonzero(weight == 0)), None),
        "no such line": (pointer[(named < 0) & (pointer > 0) & ~step], None),
        "old age": (age[old], None),
        "repeated line": (np.resize(np.array(examples), len(repeated)), None),
    }
    parts = [_tally(topic, *values) for topic, values in topics.items()]
    labels = ["missing" if pd.isna(sex) else listing([sex]) for sex in sexes.index]
    parts.append(
        pd.DataFrame(
            {
                "topic": "sex",
                "value": labels,
                "#people": sexes.to_numpy(dtype=float),
                "#weighted": 0.0,
            }
        )
    )
    parts.append(_tally("female", np.unique(female)))
    links, ageless = np.zeros(n, dtype=np.int8), np.flatnonzero(unknown)
    links[ageless] = MotherLink.REJECTED * (_mothers_lines(frame, layout, ageless) > 0)
    kinds = [outcome == 0, (pointer <= 0) | step, (named >= 0) & (age[named] < 0)]
    links[child] = np.select(
        kinds, [MotherLink.FOUND, MotherLink.NONE, MotherLink.AGELESS], MotherLink.REJECTED
    )
    columns = {new: frame[old].values.copy() for new, old in layout.carried.items()}
    return People(age, female, weight, mother, links, columns, combine(parts))


def _mothers_lines(frame: pd.DataFrame, layout: RosterColumns, rows: Array) -> Array:
    """Return the line that each of some people names as their mother's, or 0 for none."""
    lines = numbers(frame[layout.mother].iloc[rows], _CODES)
    return np.where(np.isnan(lines) | np.isin(lines, layout.no_mother), 0.0, lines)


def _ages(values: pd.Series, codes: list[float]) -> tuple[Array, Array, Array]:
    """Return completed ages, which rows have none, and the values that cannot be ages."""
    years = numbers(values, _CODES)
    unknown = np.isnan(years) | np.isin(years, codes)
    impossible = ~unknown & ((years < 0) | (years > OLDEST))
    return np.where(unknown | impossible, -1, years).astype(np.int8), unknown, years[impossible]


def _find_mothers(
    frame: pd.DataFrame, layout: RosterColumns, child: Array, pointer: Array
) -> tuple[Array, Array]:
    """Return the row at the line that each child names (or -1), and the rows that repeat a line."""
    written = [frame[name].values for name in layout.household]
    keys = [as_key(values) for values in written]
    for name, key in zip(layout.household, keys, strict=True):
        if key.dtype.kind == "O":
            remedy = "Fill it in or remove the rows."
            refuse(pd.Series(key).isin([""]), f"Column {name!r} is missing", remedy)
    named, repeated = _find_lines(frame, layout, keys, child, pointer)
    if not len(repeated):
        return named, repeated
    # Households that differ only in blanks are not the same one if both have some line.
    home, spelling = (distinct(x, len(frame))[0] for x in (keys, written))
    apart = np.where(np.isin(home, home[repeated]), spelling, -1)
    return _find_lines(frame, layout, [home, apart], child, pointer)


def _find_lines(
    frame: pd.DataFrame,
    layout: RosterColumns,
    household: list[Values],
    child: Array,
    pointer: Array,
) -> tuple[Array, Array]:
    """Do the work of `_find_mothers`, given what tells households apart."""
    line, lines = pd.factorize(numbers(frame[layout.line], _CODES))
    # Each person has a seat, by household and then line; the first is for those with no line.
    seat = distinct(household, len(frame))[0]
    seat *= len(lines) + 1
    wanted = pd.Index(lines).get_indexer(pointer)
    sought = np.where(wanted >= 0, seat[child] + wanted + 1, -1)
    seat += line + 1
    numbered = line >= 0
    del line
    # Sorting needs far less memory than hashing, which matters at 16 million rows.
    order = np.argsort(seat)
    seat = seat[order]
    repeated = order[1:][seat[1:] == seat[:-1]]
    at = np.minimum(np.searchsorted(seat, sought), len(seat) - 1)
    return np.where(seat[at] == sought, order[at], -1), np.sort(repeated[numbered[repeated]])


def _tally(topic: str, values: Array, weight: Array | None = None) -> pd.DataFrame:
    ones = np.ones(len(values))
    table = tabulate(
        {"value": values}, {"people": ones, "weighted": ones if weight is None else weight}
    )
    return table.assign(topic=topic, value=[listing([value]) for value in table["value"]])


def count_psus(people: People) -> pd.DataFrame:
    """Return each stratum's PSUs, and its people whose PSU or stratum is missing."""
    n = len(people.age)
    design = [people.columns[k] for k in ("stratum", "psu") if k in people.columns]
    psu, example = distinct(design, n)
    lacking = np.any([pd.isna(x.take(example)) for x in design], axis=0) * np.bincount(
        psu, minlength=len(example)
    )
    stratum = np.asarray(design[0].take(example)) if len(design) > 1 else np.zeros(len(example))
    return tabulate({"stratum": stratum}, {"psus": np.ones(len(example)), "lacking": lacking})
