"""Women's own answers in a roster, by age and group."""

import re
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.census.coverage import with_coverage
from ctglm.census.errors.psu_sums import Counted, Counting
from ctglm.census.errors.tables import Estimates
from ctglm.census.linking import People, tabulate, with_every_psu
from ctglm.census.roster import Roster
from ctglm.core.ages import age_band, age_edges
from ctglm.core.checks import amounts, as_list, count, listing, warn
from ctglm.core.groups import ratio
from ctglm.core.marks import Traced
from ctglm.core.tables import age_coordinates
from ctglm.core.types import Array, Names
from ctglm.measures.tabulation import Tabulation

_MOST_CHILDREN = 30
_NOT_STATED = re.compile(r"9*[89]|unknown.*|missing|not stated|tidak tahu|tt")


def share_married(
    roster: Roster,
    status: str,
    married: object,
    *,
    ages: tuple[int, int] = (10, 50),
    step: int = 5,
    by: Names = (),
) -> xr.DataArray:
    """Return the weighted share of women who are, or have been, married.

    Parameters
    ----------
    roster : Roster
        The census.
    status : str
        The kept column of marital status. Women with none are left out, with a warning.
    married : value or list
        The values that count: every status but single for the share ever married.
    ages, step, by
        As in `own_children`.

    Returns
    -------
    DataArray
        Over ``age`` and ``by``.
    """
    by, edges, married = roster.members.kept(by), age_edges(ages, step), as_list(married)
    table = answers(roster, status, edges, by, counted=False)
    found = table["answer"].dropna().unique()
    if unseen := [value for value in married if value not in list(found)]:
        message = f"No woman has {status!r} equal to {listing(map(repr, unseen))}; "
        message += f"its values are {listing(found)}."
        if len(unseen) == len(married):
            raise ValueError(message)
        warn(message)
    if odd := [
        x for x in found if x not in married and _NOT_STATED.fullmatch(listing([x]).lower())
    ]:
        warn(
            f"Women whose {status!r} is {listing(odd)} count as not married. If that means not "
            "stated, mark it missing."
        )
    value = np.where(table["answer"].isna(), np.nan, table["answer"].isin(married).astype(float))
    shares, table, sums = _mean(roster, table.assign(answer=value), status, edges, by)
    shares = shares.rename("married")
    if roster.members.design:
        counted = partial(
            _by_status, status=roster.members.kept(status)[0], married=married, edges=edges
        )
        counting = Counting.of(counted, table, by, 2 * sums.bands)
        source = Estimates.of(
            roster.members, counting, partial(_share_slopes, sums), shares.to_dataset()
        )
        shares.attrs["errors"] = Traced.of("those of the roster's PSUs", source)
    return shares


def _by_status(people: People, status: str, married: list[object], edges: Array) -> Counted:
    rows = people.women(edges[0], edges[-1])
    answer = pd.Series(people.columns[status].take(rows))
    known = answer.notna().to_numpy()
    cell = 2 * age_band(people.age[rows], edges) + answer.isin(married).to_numpy()
    return rows[known], rows[known], cell[known]


def _share_slopes(sums: Tabulation) -> sparse.csr_array:
    """Return each share's derivatives in its single women, and then in its married ones."""
    slopes = ratio(np.arange(2) - sums.rates.reshape(-1, 1), sums.exposure.reshape(-1, 1), 0)
    return sparse.csr_array(
        (slopes.ravel(), np.arange(slopes.size) // 2, np.arange(slopes.size + 1))
    )


def mean_parity(
    roster: Roster,
    children: Names,
    *,
    ages: tuple[int, int] = (10, 50),
    step: int = 5,
    by: Names = (),
    blank_is_zero: bool = False,
) -> xr.DataArray:
    """Return the weighted mean number of children ever born.

    Parameters
    ----------
    roster : Roster
        The census.
    children : str or list of str
        The kept columns whose sum is children ever born.
    ages, step, by
        As in `own_children`.
    blank_is_zero : bool
        Count women with no answer as childless, as when the question skips them. Otherwise they
        are left out, with a warning.

    Returns
    -------
    DataArray
        Over ``age`` and ``by``.
    """
    by, edges = roster.members.kept(by), age_edges(ages, step)
    table = answers(roster, children, edges, by)
    refuse_codes(table, children, _MOST_CHILDREN)
    table = table.fillna({"answer": 0}) if blank_is_zero else table
    return _mean(roster, table, children, edges, by)[0].rename("parity")


def answers(
    roster: Roster, names: Names, edges: Array, keys: list[str], counted: bool = True
) -> pd.DataFrame:
    """Tabulate women by age group and ``answer``: the sum of some counts, or one column's value."""
    design = [name for name in keys if name in roster.members.design]
    return roster.members.total(
        partial(
            _answers,
            names=roster.members.kept(names),
            edges=edges,
            keys=keys,
            design=design,
            counted=counted,
        )
    )


def _answers(
    people: People,
    names: list[str],
    edges: Array,
    keys: list[str],
    design: list[str],
    counted: bool,
) -> pd.DataFrame:
    rows = people.women(edges[0], edges[-1])
    given = people.frame(rows, names)
    answer = given[names[0]].values
    if counted:
        counts = np.array([amounts(given[name]) for name in names])
        answer = np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))
    band = age_band(people.age[rows], edges)
    sums = {"weight": people.weight[rows], "people": np.ones(len(rows))}
    table = tabulate({**people.keys(keys, rows), "cell": band, "answer": answer}, sums)
    table = with_every_psu(table, people, design)
    return with_coverage(table, people, [], 0)


def refuse_codes(table: pd.DataFrame, names: Names, most: float) -> None:
    """Refuse numbers of children that can only be codes."""
    if len(codes := table[table["answer"] > most]):
        women = count(codes["#people"].sum(), "woman", "women")
        raise ValueError(
            f"{names!r} is not a number of children for {women}"
            f" (found {listing(codes['answer'].unique())}). Mark codes for unknown as missing."
        )


def _mean(
    roster: Roster, table: pd.DataFrame, names: Names, edges: Array, by: list[str]
) -> tuple[xr.DataArray, pd.DataFrame, Tabulation]:
    table, grouping, _ = roster.members.grouped(table, by)
    if blank := table["#people"][table["answer"].isna()].sum():
        warn(f"{count(blank, 'woman', 'women')} left out: {names!r} is missing.")
    value, weight = table["answer"].fillna(0), table["#weight"] * table["answer"].notna()
    sums = Tabulation(
        grouping, table["cell"].to_numpy(), len(edges) - 1, value * weight, weight, None
    )
    dims, values = grouping.variable(sums.rates, "age")
    return xr.DataArray(values, {**age_coordinates(edges), **grouping.coords}, dims), table, sums
