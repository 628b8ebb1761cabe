"""From the fertility of all women to that of the married."""

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import numbers, refuse
from ctglm.core.provenance import EXPOSURE_PROVENANCE, Kind, provenance_code, provenance_of
from ctglm.core.tables import as_frame, coordinate, held_errors, hold_errors
from ctglm.estimates.table_errors import TableErrors


def marital_table(table: xr.Dataset, married: xr.DataArray | pd.Series) -> xr.Dataset:
    """Turn a table for all women into one for married women, for the Coale-Trussell models.

    Parameters
    ----------
    table : xarray.Dataset
        The ``births`` and ``exposure`` of all women, such as the result of `own_children`.
    married : xarray.DataArray or pandas.Series
        The proportion married, from 0 to 1, such as the result of `share_married`. It must have the
        same age groups as ``table``.

    Returns
    -------
    xarray.Dataset
        ``births``, and the ``exposure`` of married women. If the roster has primary sampling units
        (PSUs), the standard errors of a Poisson fit to this table allow for the sampling of the
        children, the women and the proportions together.

    Notes
    -----
    The births are not changed, and in each age group::

        married exposure = exposure of all women * proportion married

    This assumes that all births are within marriage, and that the proportions were the same in
    every year of the table.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> roster = ctglm.Roster.from_long_form(
    ...     synthetic.data, household="household", weight="weight", keep=["ever_married"]
    ... )
    >>> table = ctglm.own_children(roster, synthetic.life_table, ages=(20, 50), step=5)
    >>> married = ctglm.share_married(roster, "ever_married", 1, ages=(20, 50))
    >>> marital = ctglm.marital_table(table, married).sum("years_before")
    >>> (marital["births"] / marital["exposure"]).values.round(2).tolist()
    [0.14, 0.14, 0.11, 0.05, 0.02, 0.0]
    """
    estimated, provenance = held_errors(married), provenance_of(as_frame(table))
    if provenance.marital:
        raise ValueError(
            "The table's exposure is married women's already. Pass a table for all women, such as "
            "the result of own_children."
        )
    for name in set(getattr(married, "coords", ())) & set(table.coords):
        if not married[name].dims and (table[name] != married[name]).any():
            raise ValueError(
                f"The proportions are for {name} = {married[name].item()}, but the table is not. "
                f"Select the same {name} from both."
            )
    if isinstance(married, pd.Series):
        married = xr.DataArray(numbers(married), {"age": coordinate(married.index)}, "age")
    for dim in married.dims:
        if dim not in table.dims or not np.isin(table[dim], married[dim]).all():
            raise ValueError(
                f"The table and the proportions differ in {dim!r}. Use the same ages, step and by."
            )
    if "age" in married.dims:
        # Starts that fall inside one of the table's groups show that the groups are narrower.
        starts = married["age"].values
        inside = starts[
            (starts >= table["age"].values.min()) & (starts <= table["age"].values.max())
        ]
        ends = [
            x["age_end"].sel(age=table["age"].values).values
            for x in (married, table)
            if "age_end" in x.coords
        ]
        if len(inside) != table.sizes["age"] or (ends and (ends[0] != ends[-1]).any()):
            raise ValueError(
                "The table and the proportions have different age groups. Use the same step."
            )
    married = married.sel({dim: table[dim].values for dim in married.dims})
    shares = married.to_numpy().ravel()
    refuse(
        (shares < 0) | (shares > 1),
        "The proportion married is not from 0 to 1",
        "Divide percentages by 100.",
        shares,
        "cell",
    )
    exposure = table["exposure"] * married.reset_coords(drop=True)
    kind = Kind.of(True, provenance.weighted, provenance.census_estimates)
    variables = {"exposure": exposure, EXPOSURE_PROVENANCE: ((), provenance_code(kind))}
    # A deep copy has ages of its own, so the caller's table keeps its errors.
    result = (
        table[["births"]]
        .assign(variables)
        .assign_attrs(table.attrs | kind.attributes())
        .copy(deep=True)
    )
    if isinstance(errors := held_errors(table), TableErrors):
        hold_errors(result, errors.times(married, estimated))
    return result
