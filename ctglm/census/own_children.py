"""Fertility in the years before a census, from children and the mothers they live with."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.census.life_table import LifeTable
from ctglm.census.linking import CHILD_AGES, OLDEST, People, tabulate
from ctglm.census.reverse_survival import MOTHER_UNKNOWN, ORPHANS, UNLINKED, WIDTH, ReverseSurvival
from ctglm.census.roster import Roster, with_every_psu
from ctglm.core.ages import age_edges
from ctglm.core.checks import (
    Array,
    Names,
    amounts,
    as_list,
    choose,
    column,
    count,
    listing,
    numbers,
    refuse,
    warn,
    whole_number,
)
from ctglm.core.groups import members, ratio
from ctglm.core.survey import Sample, critical_value
from ctglm.core.tables import Grouping, age_coordinates
from ctglm.measures.tabulation import log_bounds

_NO_MOTHER = 99
_OUTPUTS_AT_ONCE = 64


def own_children(
    roster: Roster | pd.DataFrame,
    life_table: LifeTable | Mapping[Any, LifeTable],
    *,
    years: int = 3,
    ages: tuple[int, int] = (10, 50),
    by: Names = (),
    step: int = 1,
    mother_alive: str | Sequence[float] | None = None,
    unlinked: str = "own",
    alpha: float = 0.05,
) -> xr.Dataset:
    """Estimate age-specific fertility by surviving children and women back in time.

    Parameters
    ----------
    roster : Roster or DataFrame
        A linked roster, or a ready table with ``mother_age``, ``child_age``, ``children`` and
        ``women`` (all women of that age, repeated in each of its rows). In a table, a
        ``mother_age`` of 99 or empty marks unlinked children.
    life_table : LifeTable or dict
        One table, or one for each value of the first ``by`` column, or for each tuple of values.
    years : int
        How many years to go back, up to 15.
    ages : tuple
        Half-open limits of the women's ages.
    by : str or list of str, optional
        Kept columns. A linked child takes its mother's group.
    step : int
        The width of the age groups.
    mother_alive : str or sequence of float, optional
        Turns on Timaeus's (2021) correction for orphans: a kept column that is 1 where a child's
        mother is alive and 0 where she is dead, or the share alive at each age of child from 0.
    unlinked : {"own", "pooled"}
        An unlinked child counts in its own group, which suits places. ``"pooled"`` shares such
        children among all groups in proportion to the linked ones, which suits women's own traits
        such as education. Unlinked children with no group are always shared.
    alpha : float
        One minus the coverage of the intervals.

    Returns
    -------
    Dataset
        ``births``, ``exposure`` and ``asfr`` over (``years_before``, ``age``, *by), and ``tfr``.
        ``years_before`` 0 is the twelve months before the census. ``asfr_pooled`` and
        ``tfr_pooled`` cover all the years. If the roster has PSUs, each rate has ``_se``,
        ``_lower`` and ``_upper``, which take the life table as known.
    """
    years, edges = whole_number("years", years), age_edges(ages, whole_number("step", step))
    if years > CHILD_AGES or (edges % 1).any() or edges[-1] + years >= _NO_MOTHER:
        raise ValueError(f"years must be at most {CHILD_AGES}, and ages whole numbers up to 80.")
    pooled = choose("unlinked", unlinked, ("own", "pooled")) == "pooled"
    alive = mother_alive if isinstance(mother_alive, str) else None
    sample = None
    if isinstance(roster, Roster):
        by, notes = roster._kept(by), list(roster._notes)
        options = {"by": by, "design": roster._design, "alive": alive and roster._kept(alive)[0]}
        table = roster._total(partial(_count, years=years, ages=ages, **options))
        _check_inherited(table, by, pooled)
        table, grouping, sample = roster._grouped(_share_unlinked(table, by, years, pooled), by)
        weighted = roster._layout.weight is not None
    else:
        by, notes, weighted = as_list(by), [], False
        table = _share_unlinked(_read_table(roster, by, years, ages, alive), by, years, pooled)
        grouping = Grouping.of(table, by)

    cell, weight, size = table["cell"].to_numpy(), table["#weight"].to_numpy(), (years + 1) * WIDTH
    counts = np.bincount(grouping.codes * size + cell, weight, grouping.size * size)
    counts = counts.reshape(grouping.size, years + 1, WIDTH)
    childless = _check_groups(counts, grouping, notes)
    correction = _correction(mother_alive, years)
    births, exposure = np.zeros((2, grouping.size, years, len(edges) - 1))
    rates, se = np.full((2, grouping.size, years + 1, len(edges)), np.nan)
    names = set()
    for group, rows in enumerate(members(grouping.codes, grouping.size)):
        if len(rows):
            method = ReverseSurvival(
                years, edges, _life_table(life_table, grouping, group), correction
            )
            names.add(method.life_table.name)
            births[group], exposure[group] = method.totals(counts[group])
            rates[group] = method.rates(counts[group])
            if sample is not None:
                se[group] = _errors(
                    method, counts[group], cell[rows], weight[rows], sample.take(rows)
                )
    births[childless] = rates[childless] = np.nan
    if (gaps := (exposure == 0).any(axis=(1, 2)) & ~childless).any():
        notes.append(
            f"Some ages have no women in {grouping.describe(gaps)}, so totals are NaN. Use step=5."
        )
        warn(notes[-1])

    variables = {"births": births, "exposure": exposure}
    result = {name: grouping.variable(x, "years_before", "age") for name, x in variables.items()}
    result |= _rate_variables(rates, se, grouping, sample, alpha)
    notes += [f"Mortality: {listing(sorted(names), 3)}."]
    notes += ["Timaeus's correction for orphans is applied."] * (correction is not False)
    attrs = {"notes": "\n".join(notes), "weighted": int(weighted), "units": "births per woman-year"}
    attrs |= {"errors": sample.describe()} if sample else {}
    coords = {"years_before": np.arange(years), **age_coordinates(edges), **grouping.coords}
    return xr.Dataset(result, coords, attrs)


def _count(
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
        values[f"unlike {name}"] = np.append(
            codes[: len(child)] != codes[len(child) :], 0.0 * women
        )
    keys |= people.keys(design, own)
    keys["cell"] = np.append(cells, people.age[women].astype(int) + years * WIDTH)
    return with_every_psu(tabulate(keys, values), people, design)


def _read_table(
    frame: pd.DataFrame, by: list[str], years: int, ages: tuple[int, int], alive: str | None
) -> pd.DataFrame:
    """Turn a ready own-children table into the cells that `_count` gives."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError("own_children takes a Roster, or a DataFrame of own children.")
    if alive:
        raise ValueError("With a ready table, give mother_alive as shares by age of child.")
    mother, child, women, children = (
        amounts(column(frame, name)) for name in ("mother_age", "child_age", "women", "children")
    )
    lone = np.isnan(mother) | (mother == _NO_MOTHER)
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
                f"The table has no {name} {listing(lacking)}, which years={years} and ages={ages} "
                "need. Narrow them, as with ages=(15, 50)."
            )
    young = table.assign(**{"#weight": children})[child < years]
    return pd.concat([young, adults], ignore_index=True).astype({"cell": int})


def _kinds(table: pd.DataFrame, years: int) -> tuple[Array, Array, Array]:
    """Return each row's age of child, and whether it holds linked or unlinked children."""
    x, place = np.divmod(table["cell"].to_numpy(), WIDTH)
    children = (x >= 0) & (x < years)
    return x, children & (place < UNLINKED), children & (place >= UNLINKED)


def _check_inherited(table: pd.DataFrame, by: list[str], pooled: bool) -> None:
    children = table["#people"][_kinds(table, table["cell"].max() // WIDTH)[1]].sum()
    for name in by:
        if not pooled and (unlike := table[f"#unlike {name}"].sum()) > 0.1 * children:
            warn(
                f"{count(unlike, 'linked child', 'linked children')} differ from their mothers in "
                f"{name!r}, so an unlinked child's own value says little. Pass unlinked='pooled'."
            )


def _share_unlinked(table: pd.DataFrame, by: list[str], years: int, pooled: bool) -> pd.DataFrame:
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


def _check_groups(counts: Array, grouping: Grouping, notes: list[str]) -> Array:
    """Report groups whose unlinked children have no mothers to follow; return the childless."""
    linked, unlinked = counts[:, :-1, :UNLINKED].sum(axis=2), counts[:, :-1, UNLINKED:].sum(axis=2)
    if not linked.any():
        raise ValueError(
            f"There are no linked children, and {unlinked.sum():,.0f} unlinked. Check the column of "
            "mothers' lines, and the roster's report."
        )
    childless = ~linked.any(axis=1)
    affected = (childless | ((linked == 0) & (unlinked > 0)).any(axis=1)) & counts.any(axis=(1, 2))
    if affected.any():
        notes.append(
            f"{count(affected.sum(), 'group')} with no linked children of some or all ages, and "
            f"{unlinked[linked == 0].sum():,.0f} unlinked, get NaN rates: "
            f"{grouping.describe(affected)}. Merge them with others."
        )
        warn(notes[-1])
    return np.asarray(childless)


def _correction(mother_alive: Any, years: int) -> Array | bool:
    if mother_alive is None or isinstance(mother_alive, str):
        return mother_alive is not None
    shares = np.array(mother_alive, dtype=float, ndmin=1)[:years]
    if (
        isinstance(mother_alive, bool)
        or len(shares) < years
        or not np.all((shares > 0) & (shares <= 1))
    ):
        raise ValueError(f"mother_alive must be a column, or {years} shares between 0 and 1.")
    return shares


def _life_table(tables: Any, grouping: Grouping, group: int) -> LifeTable:
    if isinstance(tables, LifeTable):
        return tables
    if not isinstance(tables, Mapping) or not grouping.coords:
        raise TypeError("life_table must be a LifeTable or, with by=, a dict of them by group.")
    at = np.unravel_index(group, grouping.shape)
    key = tuple(levels[i].item() for levels, i in zip(grouping.coords.values(), at, strict=True))
    if (table := tables.get(key, tables.get(key[0]))) is None:
        raise ValueError(f"life_table has no entry for {listing(key)}; it has {listing(tables)}.")
    return _life_table(table, grouping, group)


def _errors(
    method: ReverseSurvival, counts: Array, cell: Array, weight: Array, sample: Sample
) -> Any:
    """Return one group's linearised standard errors, in the shape of its rates."""
    (psu, psus), (place, cells) = pd.factorize(sample.psu), pd.factorize(cell)
    if len(psus) < 2:
        return np.nan
    by_psu, gradient = sparse.csr_array((weight, (psu, place))), method.gradient(counts, cells)
    chunks = np.array_split(gradient, 1 + gradient.shape[1] // _OUTPUTS_AT_ONCE, axis=1)
    variance = [np.diag(sample.covariance(by_psu @ chunk, psus)) for chunk in chunks]
    return np.sqrt(np.concatenate(variance)).reshape(method.years + 1, -1)


def _rate_variables(
    rates: Array, se: Array, grouping: Grouping, sample: Sample | None, alpha: float
) -> dict[str, Any]:
    pieces: dict[str, tuple[Any, tuple[str, ...]]] = {
        "asfr": (np.s_[:, :-1, :-1], ("years_before", "age")),
        "tfr": (np.s_[:, :-1, -1], ("years_before",)),
        "asfr_pooled": (np.s_[:, -1, :-1], ("age",)),
        "tfr_pooled": (np.s_[:, -1, -1], ()),
    }
    variables = {}
    for name, (where, dims) in pieces.items():
        value, error = rates[where], np.where(np.isnan(rates), np.nan, se)[where]
        parts = {"": value}
        if sample is not None:
            half = critical_value(alpha, sample.df) * error
            bounds = (
                log_bounds(value, error, np.nan, alpha, sample)
                if "age" in dims
                else (value - half, value + half)
            )
            parts |= {"_se": error, "_lower": bounds[0], "_upper": bounds[1]}
        variables |= {name + suffix: grouping.variable(x, *dims) for suffix, x in parts.items()}
    return variables


def marital_table(table: xr.Dataset, married: xr.DataArray | pd.Series) -> xr.Dataset:
    """Turn all women's exposure into married women's, for the Coale-Trussell models.

    All births are taken to be within marriage, and the proportions to hold in every year.

    Parameters
    ----------
    table : Dataset
        ``births`` and ``exposure``, as from `own_children`.
    married : DataArray or Series
        The proportion married, as from `share_married`, on the same ages and groups.

    Returns
    -------
    Dataset
        ``births`` and ``exposure``.
    """
    if isinstance(married, pd.Series):
        married = married.rename_axis("age").to_xarray()
    for dim in married.dims:
        if dim not in table.dims or not np.isin(table[dim], married[dim]).all():
            raise ValueError(
                f"The table and the proportions differ in {dim!r}. Use the same ages, step and by."
            )
    married = married.sel({dim: table[dim].values for dim in married.dims})
    if (
        "age_end" in married.coords
        and "age_end" in table.coords
        and (married["age_end"].values != table["age_end"].values).any()
    ):
        raise ValueError(
            "The table and the proportions have different age groups. Use the same step."
        )
    shares = married.to_numpy().ravel()
    refuse(
        (shares < 0) | (shares > 1),
        "The proportion married is not from 0 to 1",
        "Divide percentages by 100.",
        shares,
        "cell",
    )
    return (
        table[["births"]]
        .assign(exposure=table["exposure"] * married.reset_coords(drop=True))
        .assign_attrs(table.attrs)
    )
