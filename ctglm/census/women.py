"""Women's own answers in a roster, by age and group."""

import re
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.census.coverage import with_coverage
from ctglm.census.linking import People, tabulate
from ctglm.census.roster import Roster
from ctglm.census.sampling_errors import Counted, counted_sums
from ctglm.core.ages import age_band, age_edges
from ctglm.core.checks import amounts, as_list, count, listing
from ctglm.core.groups import ratio
from ctglm.core.messages import Message, warn
from ctglm.core.tables import age_coordinates, hold_errors
from ctglm.core.types import Array, Names
from ctglm.estimates.table_errors import EstimatedCells
from ctglm.measures.tabulation import Tabulation, split_totals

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
    """Estimate the proportion of women who are married, by age, from a census roster.

    Parameters
    ----------
    roster : Roster
        The members of the households in a census or a survey.
    status : str
        The column of marital status. It must be in the roster's ``keep``. Women with no status are
        left out, with a warning.
    married : str, number or list
        The values of ``status`` that count as married. For the proportion ever married, list every
        status except single.
    ages : tuple of int, default (10, 50)
        The lower and upper limits of the women's ages. The upper limit is not included, so
        ``(10, 50)`` means ages 10 to 49.
    step : int, default 5
        The width of the age groups, in years.
    by : str or list of str, optional
        The columns whose groups each get a result, such as ``"province"``. They must be in the
        roster's ``keep``.

    Returns
    -------
    xarray.DataArray
        The weighted proportion, from 0 to 1, for each ``age`` group and each group of ``by``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> roster = ctglm.Roster.from_long_form(
    ...     synthetic.data, household="household", weight="weight", keep=["ever_married"]
    ... )
    >>> shares = ctglm.share_married(roster, "ever_married", 1, ages=(15, 35))
    >>> shares.to_series().round(2).to_dict()
    {15: 0.23, 20: 0.71, 25: 0.94, 30: 0.99}
    """
    by, edges, married = roster.members.kept(by), age_edges(ages, step), as_list(married)
    members, names = roster.members, roster.members.kept(status)
    table = members.total(partial(answers, names=names, edges=edges, keys=by, counted=False))
    statuses = table["answer"].dropna().unique()
    if unseen := [value for value in married if value not in list(statuses)]:
        message = Message(
            "census.unseen_status",
            name=status,
            unseen=listing(map(repr, unseen)),
            values=listing(statuses),
        )
        if len(unseen) == len(married):
            raise ValueError(message)
        warn(message)
    if odd := [
        x for x in statuses if x not in married and _NOT_STATED.fullmatch(listing([x]).lower())
    ]:
        warn(Message("census.unstated_status", name=status, values=listing(odd)))
    value = np.where(table["answer"].isna(), np.nan, table["answer"].isin(married).astype(float))
    shares, table, sums = _mean(roster, table.assign(answer=value), status, edges, by)
    shares = shares.rename("married")
    if members.design:
        counted = partial(_by_status, status=names[0], married=married, edges=edges)
        if totals := counted_sums(members, counted, table, by, 2 * (len(edges) - 1)).totals:
            slopes = partial(_share_slopes, *split_totals(sums)[:2])
            hold_errors(shares, EstimatedCells.of(shares.to_dataset(), by, totals, slopes))
        shares.attrs["errors"] = str(Message("errors.roster"))
    return shares


def _by_status(people: People, status: str, married: list[object], edges: Array) -> Counted:
    rows = people.women(edges[0], edges[-1])
    answer = pd.Series(people.columns[status].take(rows))
    known = answer.notna().to_numpy()
    cell = 2 * age_band(people.age[rows], edges) + answer.isin(married).to_numpy()
    return rows[known], rows[known], cell[known]


def _share_slopes(married: Array, women: Array) -> sparse.csr_array:
    """Return each share's derivatives in its single women, and then in its married ones."""
    slopes = ratio(np.arange(2) - ratio(married, women).reshape(-1, 1), women.reshape(-1, 1), 0)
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
    """Estimate the mean number of children ever born, by age of woman, from a census roster.

    Parameters
    ----------
    roster : Roster
        The members of the households in a census or a survey.
    children : str or list of str
        The column of children ever born. Several columns, such as boys and girls, are added up.
        They must be in the roster's ``keep``.
    ages : tuple of int, default (10, 50)
        The lower and upper limits of the women's ages. The upper limit is not included, so
        ``(10, 50)`` means ages 10 to 49.
    step : int, default 5
        The width of the age groups, in years.
    by : str or list of str, optional
        The columns whose groups each get a result, such as ``"province"``. They must be in the
        roster's ``keep``.
    blank_is_zero : bool, default False
        If True, women with no answer are counted as having no children. Use this if the
        questionnaire skips the question for them. If False, they are left out, with a warning.

    Returns
    -------
    xarray.DataArray
        The weighted mean, for each ``age`` group and each group of ``by``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> roster = ctglm.Roster.from_long_form(
    ...     synthetic.data, household="household", weight="weight", keep=["children_born"]
    ... )
    >>> means = ctglm.mean_parity(roster, "children_born", ages=(20, 50), step=10)
    >>> means.to_series().round(1).to_dict()
    {20: 0.7, 30: 1.9, 40: 2.2}
    """
    by, edges = roster.members.kept(by), age_edges(ages, step)
    names = roster.members.kept(children)
    table = roster.members.total(partial(answers, names=names, edges=edges, keys=by))
    refuse_codes(table, children, _MOST_CHILDREN)
    table = table.fillna({"answer": 0}) if blank_is_zero else table
    return _mean(roster, table, children, edges, by)[0].rename("parity")


def answers(
    people: People, names: list[str], edges: Array, keys: list[str], counted: bool = True
) -> pd.DataFrame:
    """Tabulate women by age group and ``answer``: the sum of some counts, or one column's value."""
    rows = people.women(edges[0], edges[-1])
    given = people.frame(rows, names)
    answer = given[names[0]].values
    if counted:
        counts = np.array([amounts(given[name]) for name in names])
        answer = np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))
    band = age_band(people.age[rows], edges)
    sums = {"weight": people.weight[rows], "people": np.ones(len(rows))}
    table = tabulate({**people.keys(keys, rows), "cell": band, "answer": answer}, sums)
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
) -> tuple[xr.DataArray, pd.DataFrame, Array]:
    table, grouping = roster.members.grouped(table, by)
    if blank := table["#people"][table["answer"].isna()].sum():
        warn(Message("census.women_missing", n=blank, name=repr(names)))
    value = table["answer"].fillna(0).to_numpy(dtype=float)
    weight = (table["#weight"] * table["answer"].notna()).to_numpy()
    sums = Tabulation(
        grouping, table["cell"].to_numpy(), len(edges) - 1, value * weight, weight
    ).totals
    dims, values = grouping.variable(ratio(*split_totals(sums)[:2]), "age")
    return xr.DataArray(values, {**age_coordinates(edges), **grouping.coords}, dims), table, sums
