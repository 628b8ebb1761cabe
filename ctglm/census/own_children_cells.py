"""The counts that the own-children method starts from: children by mother's age, and women."""

import numpy as np
import pandas as pd

from ctglm.census.coverage import with_coverage
from ctglm.census.linking import OLDEST, People, tabulate
from ctglm.census.reverse_survival import MOTHER_UNKNOWN, ORPHANS, UNLINKED, WIDTH
from ctglm.census.sampling_errors import Counted
from ctglm.core.checks import amounts, column, listing, numbers, refuse
from ctglm.core.groups import distinct, ratio, totals
from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.core.tables import Grouping
from ctglm.core.types import Array

NO_MOTHER = 99


def cells_of(people: People, years: int, ages: tuple[int, int], alive: str | None) -> Counted:
    """Return one partition's children, by their own and their mothers' ages, and then its women."""
    child = np.flatnonzero((people.age >= 0) & (people.age < years))
    women = people.women(ages[0], ages[1] + years)
    mother = people.mother[child]
    linked, place = mother >= 0, np.full(len(child), UNLINKED)
    if alive:
        living = numbers(pd.Series(people.columns[alive].take(child), name=alive))
        bad = ~np.isin(living, (0, 1)) & ~np.isnan(living)
        refuse(
            bad,
            f"Column {alive!r} is not 0 or 1",
            "Recode it: 1 if the mother is alive, and 0 if she is dead.",
            living,
        )
        refuse(
            linked & (living == 0),
            f"Column {alive!r} is 0",
            "Their mothers are in the household, so it should be 1.",
            noun="linked child's row",
        )
        place = np.select([living == 0, np.isnan(living)], [ORPHANS, MOTHER_UNKNOWN], UNLINKED)
    cells = people.age[child].astype(int) * WIDTH + np.where(linked, people.age[mother], place)
    person, source = np.append(child, women), np.append(np.where(linked, mother, child), women)
    return person, source, np.append(cells, people.age[women].astype(int) + years * WIDTH)


def count_cells(
    people: People, years: int, ages: tuple[int, int], by: list[str], alive: str | None
) -> pd.DataFrame:
    """Tabulate them by group."""
    person, source, cell = cells_of(people, years, ages, alive)
    child = person[cell < years * WIDTH]
    values = {"weight": people.weight[person], "people": np.ones(len(person))}
    for name in by:
        codes = pd.factorize(people.columns[name].take(np.append(child, source[: len(child)])))[0]
        theirs, mothers = np.split(codes, 2)
        values[f"unlike {name}"] = np.pad(
            1.0 * ((theirs >= 0) & (theirs != mothers)), (0, len(person) - len(child))
        )
    table = tabulate({**people.keys(by, source), "cell": cell}, values)
    return with_coverage(table, people, by, years)


def read_cells(
    frame: pd.DataFrame, by: list[str], years: int, ages: tuple[int, int], alive: str | None
) -> pd.DataFrame:
    """Turn a ready own-children table into the cells that `count_cells` gives."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError("own_children takes a Roster, or a DataFrame of own children.")
    if alive:
        raise ValueError(
            "With a table of counts, mother_alive cannot be a column. Give it as shares by age of "
            "child, starting at age 0."
        )
    mother, child, women, children = (
        amounts(column(frame, name)) for name in ("mother_age", "child_age", "women", "children")
    )
    lone = np.isnan(mother) | (mother == NO_MOTHER)
    bad = (
        np.isnan(child + children)
        | (child % 1 > 0)
        | (~lone & ((mother % 1 > 0) | (mother > OLDEST) | np.isnan(women)))
    )
    refuse(
        bad,
        "An age or a count is missing or not a whole age",
        "Give ages as whole numbers, and write 0 where nobody was counted.",
    )
    groups = pd.DataFrame(
        {name: column(frame, name).values for name in by}, index=range(len(frame))
    )
    refuse(
        groups[~lone].isna().any(axis=1),
        f"{listing(by)} is missing",
        "Fill it in for every mother.",
    )
    table = groups.assign(cell=child * WIDTH + np.where(lone, UNLINKED, mother))
    refuse(
        table.duplicated(),
        "The pair of ages is repeated",
        f"Name the columns that tell the rows apart in {option('by')}.",
    )
    adults = groups.assign(cell=years * WIDTH + mother, **{"#weight": women})[
        ~lone
    ].drop_duplicates()
    remedy = "It must hold the number of all women of that age, repeated in each row of that age."
    refuse(adults.duplicated([*by, "cell"]), "Column 'women' differs within an age", remedy)
    remedy = f"Mark unlinked children with a mother_age of {NO_MOTHER}."
    refuse(~lone & (children > 0) & (women == 0), "There are children but no women", remedy, mother)
    _check_ages(Grouping.of(groups, by, ~lone), mother[~lone], child[~lone], years, ages)
    young = table.assign(**{"#weight": children})[child < years]
    return pd.concat([young, adults], ignore_index=True).astype({"cell": int})


def _check_ages(
    grouping: Grouping, mother: Array, child: Array, years: int, ages: tuple[int, int]
) -> None:
    """Refuse a ready table that lacks ages which the estimates need."""
    seen = np.zeros((2, grouping.size, OLDEST + 1), dtype=bool)
    for held, present in zip(seen, (mother, child), strict=True):
        held[grouping.codes, np.minimum(present, OLDEST).astype(int)] = True
    absent = ~seen & seen.any(axis=2, keepdims=True)
    needed = {"mother_age": np.arange(ages[0], ages[1] + years), "child_age": np.arange(years)}
    for (name, wanted), gaps in zip(needed.items(), absent, strict=True):
        if (lacking := gaps[:, wanted]).any():
            mothers, children = absent[0].any(axis=0), absent[1].any(axis=0)
            choices = " or ".join(
                f"{option('years', back)} and {option('ages', limits)}"
                for back, limits in _within_reach(mothers, children, years, ages)
            )
            raise ValueError(
                f"The table has no {name} {listing(wanted[lacking.any(axis=0)])} for "
                f"{grouping.describe(lacking.any(axis=1))}, which {option('years', years)} and "
                f"{option('ages', tuple(ages))} need. Add the rows, with 0 for none"
                + (f", or ask for less: {choices}." if choices else ".")
            )


def _within_reach(
    no_mothers: Array, no_children: Array, years: int, ages: tuple[int, int]
) -> list[tuple[int, tuple[int, int]]]:
    """Return years and ages that a table can give: keeping the ages, and keeping the years."""
    years = min(years, int(np.append(no_children, True).argmax()))
    held = ages[0] + np.flatnonzero(~no_mothers[int(ages[0]) : int(ages[1]) + years])
    run = max(np.split(held, np.flatnonzero(np.diff(held) > 1) + 1), key=len)
    if not len(run):
        return []
    low, end = int(run[0]), int(run[-1]) + 1
    backs = dict.fromkeys([min(years, end - int(ages[1])), years])
    choices = [(back, (low, min(int(ages[1]), end - back))) for back in backs if back > 0]
    return [(back, limits) for back, limits in choices if limits[0] < limits[1]]


def _kinds(table: pd.DataFrame, years: int) -> tuple[Array, Array, Array]:
    """Return each row's age of child, and whether it holds linked or unlinked children."""
    x, place = np.divmod(table["cell"].to_numpy(), WIDTH)
    children = (x >= 0) & (x < years)
    return x, children & (place < UNLINKED), children & (place >= UNLINKED)


def check_inherited(table: pd.DataFrame, places: list[str], years: int) -> None:
    """Warn of groups that children do not share with their mothers."""
    children = table["#people"][_kinds(table, years)[1]].sum()
    for name in places:
        if (unlike := table[f"#unlike {name}"].sum()) > 0.1 * children:
            warn(
                Message("own_children.unlike_mothers", n=unlike, name=name, option=option("traits"))
            )


def share_unlinked(
    table: pd.DataFrame, by: list[str], traits: list[str], years: int
) -> pd.DataFrame:
    """Spread unlinked children of unknown group over the linked ones that match what is known."""
    x, linked, unlinked = _kinds(table, years)
    known = table[by].notna().to_numpy(dtype=bool) & ~np.isin(by, traits)
    loose = unlinked & ~known.all(axis=1)
    if not loose.any():
        return table
    cell, weight, parts = table["cell"].to_numpy().copy(), table["#weight"].to_numpy(), []
    for columns in np.unique(known[loose], axis=0):
        keys = [table[name].values for name, used in zip(by, columns, strict=True) if used]
        area, example = distinct([*keys, x], len(table))
        hosts = totals(area, weight * linked, len(example))
        placed = loose & (known == columns).all(axis=1) & (hosts[area] > 0)
        for place in np.unique(cell[placed] % WIDTH):
            guests = totals(area, weight * (placed & (cell % WIDTH == place)), len(example))
            rows = linked & (guests[area] > 0)
            share = {"#weight": (weight * ratio(guests, hosts)[area])[rows], "#people": 0.0}
            parts.append(table[rows].assign(cell=x[rows] * WIDTH + place, **share))
        cell[placed] = -1
    return pd.concat([table.assign(cell=cell), *parts], ignore_index=True)
