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
    """Estimate the rate at 10-14 by the direct, own-children, Lexis and spline methods.

    Parameters
    ----------
    roster, life_table, years, by, traits
        As in `own_children`. The Lexis window covers the same years, or 14 if they are 15.
    births, months, twins
        As in `direct_method`.
    born, census
        As in `lexis_method`.
    average, fixed
        As in `fit_quadratic_spline`, which is fitted to the own-children rates at 15-49.

    Returns
    -------
    DataFrame
        Births per woman-year in the columns ``direct``, ``own_children``, ``lexis`` and
        ``spline``, with one row per group.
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
