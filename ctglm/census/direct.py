"""Rates and means that a roster gives directly: recent births, birth dates, marriage, parity."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.builders.dates import DateColumns, century_month, read_dates
from ctglm.builders.episodes import lexis
from ctglm.builders.histories import BirthHistories
from ctglm.census.linking import CHILD_AGES, OLDEST, People, combine, tabulate, with_every_psu
from ctglm.census.roster import Roster
from ctglm.core.ages import age_edges
from ctglm.core.checks import (
    Array,
    Names,
    amounts,
    as_list,
    count,
    positive,
    refuse,
    warn,
    whole_number,
)
from ctglm.core.groups import ratio
from ctglm.core.tables import age_coordinates
from ctglm.measures.rates import rate_table
from ctglm.measures.tabulation import Tabulation

_MOST_CHILDREN = 30
_WOMEN_AT_ONCE = 500_000


def direct_rate(births: Any, women: Any, *, months: float = 12, twins: float = 0) -> Any:
    """Return births per woman-year from the births reported since a reference date.

    Parameters
    ----------
    births, women : float, array or labelled array
        The births since that date, and the women who report them.
    months : float
        The months from that date to the census.
    twins : float
        The share of multiple births, where only one birth per woman is recorded.

    Returns
    -------
    float, array or labelled array
    """
    if np.any(np.asarray(births) < 0) or not 0 <= twins < 0.1:
        raise ValueError("births cannot be negative, and twins is a share such as 0.006.")
    positive("women", women)
    return births * (1 + twins) * 12 / positive("months", months) / women


def direct_method(
    roster: Roster,
    births: Names,
    *,
    months: float = 12,
    twins: float = 0,
    ages: tuple[int, int] = (10, 50),
    step: int = 5,
    by: Names = (),
) -> xr.Dataset:
    """Apply `direct_rate` to a roster, by each woman's age at the census.

    Parameters
    ----------
    roster : Roster
        The census.
    births : str or list of str
        The kept columns that count her births since the reference date, such as boys and girls.
        Empty means none.
    months, twins
        As in `direct_rate`.
    ages, step, by
        As in `own_children`.

    Returns
    -------
    Dataset
        As from `ctglm.rates`; errors and bounds only if the roster has PSUs.
    """
    by, edges = roster._kept(by), age_edges(ages, step)
    options: dict[str, Any] = {
        "edges": edges,
        "keys": [*by, *roster._design],
        "columns": roster._kept(births),
    }
    table = roster._total(partial(_sum_over_women, **options, design=roster._design))
    # The rate that one birth to one woman stands for.
    unit = direct_rate(1, 1, months=months, twins=twins)
    years = months / 12
    totals = {"#births": table["#value"] * unit * years, "#exposure": table["#weight"] * years}
    notes = [f"Direct method: births in {months:g} months, by age at the census."]
    if blank := table["#blank"].sum():
        notes.append(f"{count(blank, 'woman', 'women')} with no answer counted as having no birth.")
    result = _rates(
        roster, table.assign(**totals, **{"#years": table["#people"] * years}), by, edges, notes
    )
    if result["gfr"].min() > 0.6:
        raise ValueError(
            f"{births!r} gives nearly every woman a birth. It must be a count, not a code."
        )
    return result


def lexis_method(
    roster: Roster,
    born: DateColumns,
    census: tuple[int, int],
    *,
    window: int = 36,
    ages: tuple[int, int] = (10, 50),
    step: int = 5,
    by: Names = (),
    missing: Sequence[Any] = (),
) -> xr.Dataset:
    """Use linked children's dates of birth as their mothers' birth histories.

    Dead and absent children are missed, so the rates are too low.

    Parameters
    ----------
    roster : Roster
        The census.
    born : str or tuple
        The kept column of dates or century-month codes, or the kept ``(year, month)`` columns.
    census : tuple
        The year and month of the census, which is left out of the window.
    window : int
        Months before the census, less than 180.
    ages, step, by
        As in `own_children`.
    missing : sequence, optional
        Codes for an unknown date.

    Returns
    -------
    Dataset
        As from `ctglm.rates`; errors and bounds only if the roster has PSUs.
    """
    if whole_number("window", window) >= CHILD_AGES * 12:
        raise ValueError(
            f"window must be under {CHILD_AGES * 12} months, since only children are linked."
        )
    if np.shape(census) != (2,) or not (census[0] > 1800 and 1 <= census[1] <= 12):
        raise ValueError(f"census must be (year, month), such as (2022, 6), not {census!r}.")
    by, edges, dates = roster._kept(by), age_edges(ages, step), roster._kept(born)
    options = {"dates": dates, "now": century_month(*census), "window": window, "missing": missing}
    table = roster._total(partial(_episodes, edges=edges, by=by, design=roster._design, **options))
    notes = [f"Lexis method: linked children born in the {window} months before the census."]
    if undated := table["#undated"].sum():
        notes.append(
            f"{count(undated, 'woman or child', 'women and children')} left out: no date of birth."
        )
        warn(notes[-1])
    return _rates(roster, table, by, edges, notes)


def share_married(
    roster: Roster,
    status: str,
    married: Any,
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
    shares = _mean(roster, roster._kept(status), as_list(married), False, age_edges(ages, step), by)
    if not shares.max() > 0:
        raise ValueError(f"No woman has {status!r} equal to {married!r}. Check its values.")
    return shares.rename("married")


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
    edges = age_edges(ages, step)
    return _mean(roster, roster._kept(children), None, blank_is_zero, edges, by).rename("parity")


def _sum_over_women(
    people: People,
    edges: Array,
    keys: list[str],
    columns: list[str],
    design: list[str],
    among: Any = None,
) -> pd.DataFrame:
    """Tabulate women by age group, summing some columns or counting the values ``among``."""
    rows = people.women(edges[0], edges[-1])
    answers, weight = people.frame(rows, columns), people.weight[rows]
    if among is None:
        value = np.nansum([amounts(answers[name]) for name in columns], axis=0)
        remedy = "Mark codes for unknown as missing."
        refuse(
            value > _MOST_CHILDREN,
            f"Column {columns[0]!r} is not a number of children",
            remedy,
            value,
        )
    else:
        value = answers[columns[0]].isin(among).to_numpy()
    blank = answers.isna().all(axis=1).to_numpy()
    sums = {"weight": weight, "value": weight * value, "people": np.ones(len(rows))}
    sums |= {"blank": blank * 1.0, "blank weight": blank * weight}
    band = np.searchsorted(edges[1:-1], people.age[rows], side="right")
    return with_every_psu(tabulate({**people.keys(keys, rows), "cell": band}, sums), people, design)


def _mean(
    roster: Roster, columns: list[str], among: Any, blank_is_zero: bool, edges: Array, by: Names
) -> xr.DataArray:
    by = roster._kept(by)
    options = {"edges": edges, "keys": by, "columns": columns, "among": among}
    table, grouping, _ = roster._grouped(
        roster._total(partial(_sum_over_women, design=[], **options)), by
    )
    weight = table["#weight"]
    if not blank_is_zero and (blank := table["#blank"].sum()):
        warn(f"{count(blank, 'woman', 'women')} left out: {columns[0]} is missing.")
        weight = weight - table["#blank weight"]
    sums = Tabulation(
        grouping, table["cell"].to_numpy(), len(edges) - 1, table["#value"], weight, None
    )
    dims, values = grouping.variable(ratio(sums.births, sums.exposure), "age")
    return xr.DataArray(values, {**age_coordinates(edges), **grouping.coords}, dims)


def _episodes(
    people: People,
    edges: Array,
    by: list[str],
    design: list[str],
    dates: list[str],
    now: int,
    window: int,
    missing: Sequence[Any],
) -> pd.DataFrame:
    """Tabulate one partition's births and exposure, by the same splitting as for surveys."""
    women = people.women(edges[0] - 1, min(edges[-1] + window / 12 + 1, OLDEST))
    children = np.flatnonzero((people.mother >= 0) & (people.age <= window / 12 + 1))
    rows = np.append(women, children)
    born = read_dates(
        people.frame(rows, dates), dates[0] if len(dates) == 1 else (dates[0], dates[1]), missing
    )
    remedy = "Check census=, or list codes for unknown in missing=."
    wrong = (born > now + 1) | (np.abs((now - born) / 12 - people.age[rows] - 0.5) > 10)
    refuse(
        wrong,
        f"The date of birth {dates[0]!r} is after the census, or far from the age",
        remedy,
        born,
    )
    births = pd.DataFrame({"woman": people.mother[children], "date": born[len(women) :]}).dropna()
    undated, born = np.isnan(born).sum(), born[: len(women)]
    exposed = (now - born > edges[0] * 12) & (now - window - born < edges[-1] * 12)

    empty = {name: np.zeros(1) for name in ("births", "exposure", "years", "people")}
    first = np.zeros(min(len(people.age), 1), dtype=int)
    keys = {**people.keys([*by, *design], first), "cell": first - 1}
    tables = [
        tabulate(keys, {k: v[first] for k, v in {**empty, "undated": np.full(1, undated)}.items()})
    ]
    for chunk in np.array_split(np.flatnonzero(exposed), 1 + len(women) // _WOMEN_AT_ONCE):
        if len(chunk):
            mothers = pd.DataFrame(
                {"woman": women[chunk], "interview": now, "born": born[chunk].astype(int)}
            )
            episodes = lexis(
                BirthHistories(mothers, births), window=window, ages=(edges[0], edges[-1])
            )
            woman, years = episodes["woman"].to_numpy(), episodes["exposure"].to_numpy()
            band = np.searchsorted(edges[1:-1], episodes["age_start"], side="right")
            sums = {"births": episodes["births"].to_numpy() * people.weight[woman]}
            sums |= {"exposure": years * people.weight[woman], "years": years}
            sums |= {"people": 1.0 * (np.diff(woman, prepend=-1) != 0), "undated": 0 * years}
            tables.append(tabulate({**people.keys([*by, *design], woman), "cell": band}, sums))
    return with_every_psu(combine(tables), people, design)


def _rates(
    roster: Roster, table: pd.DataFrame, by: list[str], edges: Array, notes: list[str]
) -> xr.Dataset:
    table, grouping, sample = roster._grouped(table, by)
    band, births, exposure = (table[name].to_numpy() for name in ("cell", "#births", "#exposure"))
    sums = Tabulation(grouping, band, len(edges) - 1, births, exposure, sample)
    result = rate_table(sums, sums.total(table["#years"]), edges, 0.05, roster._notes + notes)
    if sample is None:
        result = result.drop_vars(
            [k for k in result if str(k).endswith(("_se", "_lower", "_upper"))]
        )
        del result.attrs["errors"]
    return result.assign_attrs(weighted=int(roster._layout.weight is not None))
