"""The four-method comparison of fertility at ages 10-14 in BPS (2023)."""

from collections.abc import Hashable, Mapping

import pandas as pd

from ctglm.builders.dates import DateColumns
from ctglm.census.direct import direct_method
from ctglm.census.lexis import lexis_method
from ctglm.census.life_table import LifeTable
from ctglm.census.own_children import Mortality, own_children
from ctglm.census.roster import Roster
from ctglm.core.checks import as_list
from ctglm.core.types import Names
from ctglm.models.spline.fitting import fit_quadratic_spline


def four_methods(
    roster: Roster,
    life_table: Mortality | Mapping[Hashable, LifeTable] | Mapping[Hashable, Mortality],
    *,
    births: Names,
    months: float,
    born: DateColumns,
    census: tuple[int, int],
    twins: float = 0,
    years: int = 3,
    by: Names = (),
    traits: Names = (),
    average: str = "exact",
    fixed: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Estimate fertility at ages 10 to 14 from a census by four methods, side by side.

    The methods are those of `direct_method`, `own_children`, `lexis_method` and
    `fit_quadratic_spline`. The spline is fitted to the own-children rates at ages 15 to 49, and is
    then extended to younger ages.

    Parameters
    ----------
    roster : Roster
        The members of the households in a census or a survey.
    life_table : LifeTable, list or dict
        The mortality of children and women. Give one table, or a list with a table for each year
        before the census, starting with the most recent (see `LifeTable.by_year`). If groups differ
        in mortality, give a dict of tables or of lists. Its keys are the values of the first column
        of ``by``, or tuples of the values of all the columns.
    births : str or list of str
        The column that counts each woman's births since the reference date. Several columns, such
        as boys and girls, are added up. An empty value means no births. The columns must be in the
        roster's ``keep``.
    months : float
        The number of months from the reference date to the census.
    born : str or tuple of str
        Each person's date of birth: a column of dates or of century-month codes, or a pair of
        ``(year, month)`` columns. They must be in the roster's ``keep``. If only the month is
        unknown, there is a warning, and the middle of the months that agree with the year and the
        age is used.
    census : tuple of int
        The year and month of the census, such as ``(2022, 6)``.
    twins : float, default 0
        The share of births that are multiple, such as 0.006. Give it only if the census records at
        most one birth for each woman.
    years : int, default 3
        The number of years before the census that the own-children and Lexis methods use, up to 15.
        The Lexis method uses at most 14.
    by : str or list of str, optional
        The columns whose groups each get a result, such as ``"province"``. They must be in the
        roster's ``keep``.
    traits : str or list of str, optional
        The columns of ``by`` that describe the woman herself, such as education. They are unknown
        for a child who is not linked to a mother. Such children are shared among the groups, in
        proportion to the linked children who match them in the other columns. So are children whose
        group is missing.
    average : {"exact", "quarters"}, default "exact"
        How the spline is averaged over an age group. ``"exact"`` takes the exact mean.
        ``"quarters"`` takes the mean of its values at each quarter of a year, as BPS does.
    fixed : dict, optional
        Parameters of the spline to hold at given values, such as ``{"alpha": 13.42}``.

    Returns
    -------
    pandas.DataFrame
        One row for each group. The columns ``direct``, ``own_children``, ``lexis`` and ``spline``
        hold the births per woman-year at ages 10 to 14.

    References
    ----------
    BPS (2023). Kajian Fertilitas Remaja Umur 10-14 Tahun di Indonesia.

    Schmertmann (2003), for the quadratic spline.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(30_000)
    >>> born = ("birth_year", "birth_month")
    >>> roster = ctglm.Roster.from_long_form(
    ...     synthetic.data, household="household", weight="weight", keep=["recent_births", *born]
    ... )
    >>> table = ctglm.four_methods(
    ...     roster,
    ...     synthetic.life_table,
    ...     births="recent_births",
    ...     months=17.5,
    ...     born=born,
    ...     census=(2022, 6),
    ... )
    >>> (1000 * table).round(1).to_dict("records")  # births per 1,000 girls
    [{'direct': 0.7, 'own_children': 0.5, 'lexis': 0.4, 'spline': 0.1}]
    """
    pooled_rates = own_children(roster, life_table, years=years, step=5, by=by, traits=traits)[
        "asfr_pooled"
    ]
    tables = {
        "direct": direct_method(roster, births, months=months, twins=twins, by=by)["asfr"],
        "own_children": pooled_rates,
        "lexis": lexis_method(
            roster, born, census, window=12 * min(years, 14), ages=(10, 15), by=by
        )["asfr"],
    }
    girls = {name: table.sel(age=10) for name, table in tables.items()}
    columns = {name: x.to_series() if as_list(by) else [x.item()] for name, x in girls.items()}
    spline = fit_quadratic_spline(
        pooled_rates.sel(age=slice(15, None)), average=average, fixed=fixed
    )
    return pd.DataFrame(columns).assign(spline=spline.rate(10, 15))
