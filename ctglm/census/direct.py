"""The direct method: births since a reference date, over women."""

from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.census.coverage import check_women, split_coverage
from ctglm.census.linking import People
from ctglm.census.roster import Roster
from ctglm.census.sampling_errors import RateSums, hold_table_errors, narrow_intervals
from ctglm.census.women import answers, refuse_codes
from ctglm.core.ages import age_edges
from ctglm.core.checks import positive
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.provenance import Kind
from ctglm.core.types import Array, Names, Numbers
from ctglm.estimates.estimate import ENDINGS
from ctglm.estimates.variance import Linearisation
from ctglm.measures.rate_table import FertilityMeasures, rate_table
from ctglm.measures.tabulation import Tabulation

Amount: TypeAlias = Numbers | pd.Series | xr.DataArray


def direct_rate(births: Amount, women: Amount, *, months: float = 12, twins: float = 0) -> Amount:
    """Compute a fertility rate from the births that women report since a reference date.

    Parameters
    ----------
    births : float, array_like, pandas.Series or xarray.DataArray
        The number of births since the reference date.
    women : float, array_like, pandas.Series or xarray.DataArray
        The number of women who were asked, including those with no birth.
    months : float, default 12
        The number of months from the reference date to the census.
    twins : float, default 0
        The share of births that are multiple, such as 0.006. Give it only if the census records at
        most one birth for each woman.

    Returns
    -------
    float, numpy.ndarray, pandas.Series or xarray.DataArray
        Births per woman-year, with the same labels as the input.

    See Also
    --------
    direct_method : The same rate from a census roster.

    Notes
    -----
    The rate is::

        births * (1 + twins) * (12 / months) / women

    References
    ----------
    BPS (2023). Kajian Fertilitas Remaja Umur 10-14 Tahun di Indonesia.

    Examples
    --------
    >>> import ctglm
    >>> round(float(ctglm.direct_rate(150, 1000, months=18)), 3)
    0.1
    """
    if np.any(np.asarray(births) < 0) or not 0 <= twins < 0.1:
        raise ValueError(
            "births cannot be negative, and twins is a share such as 0.006. It must be at least 0 "
            "and below 0.1."
        )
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
    """Estimate fertility from a census question on recent births (the direct method).

    Parameters
    ----------
    roster : Roster
        The members of the households in a census or a survey.
    births : str or list of str
        The column that counts each woman's births since the reference date. Several columns, such
        as boys and girls, are added up. An empty value means no births. The columns must be in the
        roster's ``keep``.
    months : float, default 12
        The number of months from the reference date to the census.
    twins : float, default 0
        The share of births that are multiple, such as 0.006. Give it only if the census records at
        most one birth for each woman.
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
    xarray.Dataset
        A table like that of `ctglm.rates`. For each ``age`` group it has the rate ``asfr``,
        ``births``, ``exposure``, ``woman_years`` and ``flag``. For each group of ``by`` it has
        ``tfr``, ``mean_age`` and ``gfr``. Rates are per woman-year. If the roster has primary
        sampling units (PSUs), each rate also has a standard error (``_se``) and a 95% interval
        (``_lower`` and ``_upper``).

    Notes
    -----
    Women are grouped by their age at the census. In each age group, the rate is that of
    `direct_rate`, with weighted births and women::

        births * (1 + twins) * (12 / months) / women

    References
    ----------
    BPS (2023). Kajian Fertilitas Remaja Umur 10-14 Tahun di Indonesia.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> roster = ctglm.Roster.from_long_form(
    ...     synthetic.data, household="household", weight="weight", keep=["recent_births"]
    ... )
    >>> table = ctglm.direct_method(roster, "recent_births", months=17.5)
    >>> round(float(table["tfr"]), 1)
    2.2
    """
    by, edges = roster.members.kept(by), age_edges(ages, step)
    # This refuses bad arguments before the roster is read.
    per_answer = np.asarray(direct_rate(1, 1, months=months, twins=twins)).item() * months / 12
    tabulate = partial(_births, roster.members.kept(births), edges, per_answer, months / 12)
    sums = RateSums.of(roster.members, tabulate, by, len(edges) - 1)
    table = sums.table
    answer, people = table["answer"], table["#people"]
    # Room for a pregnancy every nine months, one of them with quadruplets.
    refuse_codes(table, births, 4 + months // 9)
    if not people[answer == 1].sum() >= people[answer == 2].sum() or not people[answer > 0].any():
        raise ValueError(
            f"{births!r} has no births, or more women with 2 than with 1. It must be a count, not "
            "a code for yes and no. If it is such a code, recode yes to 1 and no to 0."
        )
    notes: list[str] = [Message("census.direct", months=months)]
    check_women(split_coverage(table, [])[1], notes)
    if blank := people[answer.isna()].sum():
        notes.append(Message("census.no_answer", n=blank))
    return roster_rates(roster, sums, by, edges, notes)


def _births(
    names: list[str], edges: Array, per_answer: float, years: float, people: People, keys: list[str]
) -> pd.DataFrame:
    """Tabulate one partition's answers, with the births and exposure that they stand for."""
    table = answers(people, names, edges, keys)
    births = table["answer"].fillna(0) * per_answer * table["#weight"]
    exposure, lived = table["#weight"] * years, table["#people"] * years
    return table.assign(**{"#births": births, "#exposure": exposure, "#years": lived})


def roster_rates(
    roster: Roster, sums: RateSums, by: list[str], edges: Array, notes: list[str]
) -> xr.Dataset:
    """Return the rates in a roster's sums, with errors only if it has PSUs."""
    members, bands, notes = roster.members, len(edges) - 1, roster.members.notes + notes
    rows, grouping = members.grouped(sums.table, by)
    band, births, exposure = (rows[name].to_numpy() for name in ("cell", "#births", "#exposure"))
    table = Tabulation(grouping, band, bands, births, exposure)
    errors = sums.in_order(rows, by, grouping.size) if members.design else sums.errors
    source = table.variance()
    if errors.sums is not None:
        source = Linearisation.of(errors.sums)
        warn_and_note(notes, *narrow_intervals(errors.sums.freedom, grouping))
    measures, years = FertilityMeasures(edges), table.by_band(rows["#years"])
    kind = Kind.of(False, members.weighted, errors.sums is not None)
    result = rate_table(source, measures, grouping, years, 0.05, notes, kind)
    hold_table_errors(result, by, errors.totals, partial(_identity_jacobian, grouping.size, bands))
    if errors.sums is None:
        errors_of = [name + end for name in measures.places for end in (*ENDINGS[1:], "_rse")]
        result = result.drop_vars(errors_of, errors="ignore")
        del result.attrs["errors"], result.attrs["alpha"]
    return result


def _identity_jacobian(groups: int, bands: int) -> sparse.csr_array:
    """Return the derivatives of births and exposure in the totals, which are those themselves."""
    return sparse.csr_array(
        sparse.kron(sparse.identity(groups), sparse.eye(2 * bands + 1, 2 * bands))
    )
