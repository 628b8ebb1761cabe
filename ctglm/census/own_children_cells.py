"""The counts that the own-children method starts from: children by mother's age, and women."""

import numpy as np
import pandas as pd

from ctglm.census.linking import OLDEST, People, tabulate, with_every_psu
from ctglm.census.reverse_survival import MOTHER_UNKNOWN, ORPHANS, UNLINKED, WIDTH
from ctglm.core.checks import (
    Array,
    amounts,
    column,
    count,
    listing,
    numbers,
    refuse,
    warn,
)
from ctglm.core.groups import ratio

NO_MOTHER = 99


def count_cells(
    people: People,
    years: int,
    ages: tuple[int, int],
    by: list[str],
    design: list[str],
    alive: str | None,
) -> pd.DataFrame:
    """Tabulate one partition's children by their mothers' ages, and its women."""
    child, women = (
        np.flatnonzero((people.age >= 0) & (people.age < years)),
        people.women(ages[0], ages[1] + years),
    )
    mother = people.mother[child]
    linked, place = mother >= 0, np.full(len(child), UNLINKED)
    if alive:
        living = numbers(pd.Series(people.columns[alive].take(child), name=alive))
        bad = ~np.isin(living, (0, 1)) & ~np.isnan(living)
        refuse(
            bad, f"Column {alive!r} is not 0 or 1", "Recode it: 1 if the mother is alive.", living
        )
        place = np.select([living == 0, np.isnan(living)], [ORPHANS, MOTHER_UNKNOWN], UNLINKED)
    cells = people.age[child].astype(int) * WIDTH + np.where(linked, people.age[mother], place)
    own, source = np.append(child, women), np.append(np.where(linked, mother, child), women)
    keys = people.keys(by, source)
    values = {"weight": people.weight[own], "people": np.ones(len(own))}
    for name in by:
        codes = pd.factorize(people.columns[name].take(np.append(child, source[: len(child)])))[0]
        theirs, mothers = np.split(codes, 2)
        values[f"unlike {name}"] = np.append((theirs >= 0) & (theirs != mothers), 0.0 * women)
    keys |= people.keys(design, own)
    keys["cell"] = np.append(cells, people.age[women].astype(int) + years * WIDTH)
    return with_every_psu(tabulate(keys, values), people, design)


def read_cells(
    frame: pd.DataFrame, by: list[str], years: int, ages: tuple[int, int], alive: str | None
) -> pd.DataFrame:
    """Turn a ready own-children table into the cells that `count_cells` gives."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError("own_children takes a Roster, or a DataFrame of own children.")
    if alive:
        raise ValueError("With a ready table, give mother_alive as shares by age of child.")
    mother, child, women, children = (
        amounts(column(frame, name)) for name in ("mother_age", "child_age", "women", "children")
    )
    lone = np.isnan(mother) | (mother == NO_MOTHER)
    bad = (
        np.isnan(child + children)
        | (child % 1 > 0)
        | (~lone & ((mother % 1 > 0) | (mother > OLDEST) | np.isnan(women)))
    )
    refuse(bad, "An age or a count is missing or not a whole age", "Fill it in, with 0 for none.")
    groups = pd.DataFrame(
        {name: column(frame, name).values for name in by}, index=range(len(frame))
    )
    refuse(
        groups[~lone].isna().any(axis=1), f"{listing(by)} is missing", "Give every mother a group."
    )
    table = groups.assign(cell=child * WIDTH + np.where(lone, UNLINKED, mother))
    refuse(
        table.duplicated(),
        "The pair of ages is repeated",
        "Name the columns that tell the rows apart in by=.",
    )
    adults = groups.assign(cell=years * WIDTH + mother, **{"#weight": women})[
        ~lone
    ].drop_duplicates()
    remedy = "Repeat the number of all women of an age in each of its rows."
    refuse(adults.duplicated([*by, "cell"]), "Column 'women' differs within an age", remedy)
    needed = {
        "mother_age": (np.arange(ages[0], ages[1] + years), mother),
        "child_age": (np.arange(years), child),
    }
    for name, (wanted, present) in needed.items():
        if len(lacking := np.setdiff1d(wanted, present)):
            raise ValueError(
                f"The table has no {name} {listing(lacking)}, which years={years} and "
                f"ages={ages} need. Narrow them, as with ages=(15, 50)."
            )
    young = table.assign(**{"#weight": children})[child < years]
    return pd.concat([young, adults], ignore_index=True).astype({"cell": int})


def _kinds(table: pd.DataFrame, years: int) -> tuple[Array, Array, Array]:
    """Return each row's age of child, and whether it holds linked or unlinked children."""
    x, place = np.divmod(table["cell"].to_numpy(), WIDTH)
    children = (x >= 0) & (x < years)
    return x, children & (place < UNLINKED), children & (place >= UNLINKED)


def check_inherited(table: pd.DataFrame, by: list[str], years: int, pooled: bool) -> None:
    """Warn of groups that children do not share with their mothers."""
    children = table["#people"][_kinds(table, years)[1]].sum()
    for name in by:
        if not pooled and (unlike := table[f"#unlike {name}"].sum()) > 0.1 * children:
            warn(
                f"{count(unlike, 'linked child', 'linked children')} differ from their mothers in "
                f"{name!r}, so an unlinked child's own value says little. Pass unlinked='pooled'."
            )


def share_unlinked(table: pd.DataFrame, by: list[str], years: int, pooled: bool) -> pd.DataFrame:
    """Spread unlinked children who have no group of their own over the linked children."""
    x, linked, unlinked = _kinds(table, years)
    shared = unlinked & (pooled | table[by].isna().any(axis=1).to_numpy())
    if not by or not shared.any():
        return table
    parts, weight = [table.assign(cell=table["cell"].mask(shared, -1))], table["#weight"].to_numpy()
    if "#people" not in table:
        parts = [table[~shared]]
    for cell, total in table["#weight"][shared].groupby(table["cell"][shared]).sum().items():
        hosts = linked & (x == cell // WIDTH)
        share = ratio(weight[hosts] * total, weight[hosts].sum(), 0)
        parts.append(table[hosts].assign(cell=cell, **{"#weight": share, "#people": 0.0}))
    return pd.concat(parts, ignore_index=True)
