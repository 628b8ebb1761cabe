"""The direct method: births since a reference date, over women."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.census.coverage import check_women, split_coverage
from ctglm.census.errors.few_psus import warn_of_narrow_intervals
from ctglm.census.roster import Roster
from ctglm.census.women import answers, refuse_codes
from ctglm.core.ages import age_edges
from ctglm.core.checks import count, positive
from ctglm.core.types import Array, Names, Numbers
from ctglm.measures.rate_table import marked, rate_table
from ctglm.measures.tabulation import Tabulation

Amount: TypeAlias = Numbers | pd.Series | xr.DataArray


def direct_rate(births: Amount, women: Amount, *, months: float = 12, twins: float = 0) -> Amount:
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
    by, edges = roster.members.kept(by), age_edges(ages, step)
    table, years = answers(roster, births, edges, [*by, *roster.members.design]), months / 12
    answer, people = table["answer"], table["#people"]
    # Room for a pregnancy every nine months, one of them with quadruplets.
    refuse_codes(table, births, 4 + positive("months", months) // 9)
    if not people[answer == 1].sum() >= people[answer == 2].sum() or not people[answer > 0].any():
        raise ValueError(
            f"{births!r} has no births, or more women with 2 than with 1. It must be a count, not "
            "a code for yes and no."
        )
    notes = [f"Direct method: births in {months:g} months, by age at the census."]
    check_women(split_coverage(table, [])[1], notes)
    if blank := people[answer.isna()].sum():
        notes.append(f"{count(blank, 'woman', 'women')} with no answer counted as having no birth.")
    rate, exposure = (
        direct_rate(answer.fillna(0), 1, months=months, twins=twins),
        table["#weight"] * years,
    )
    sums = {"#births": rate * exposure, "#exposure": exposure, "#years": people * years}
    return roster_rates(roster, table.assign(**sums), by, edges, notes)


def roster_rates(
    roster: Roster, table: pd.DataFrame, by: list[str], edges: Array, notes: list[str]
) -> xr.Dataset:
    """Return the rates in a table of sums, with errors only if the roster has PSUs."""
    table, grouping, sample = roster.members.grouped(table, by)
    band, births, exposure = (table[name].to_numpy() for name in ("cell", "#births", "#exposure"))
    sums = Tabulation(grouping, band, len(edges) - 1, births, exposure, sample)
    notes = roster.members.notes + notes
    if sums.domains is not None:
        warn_of_narrow_intervals(sums.domains, grouping, notes)
    result = rate_table(sums, sums.total(table["#years"]), edges, 0.05, notes)
    if sample is None:
        result = result.drop_vars(
            [k for k in result if str(k).endswith(("_se", "_lower", "_upper"))]
        )
        del result.attrs["errors"]
    return marked(result, False, roster.members.weighted)
