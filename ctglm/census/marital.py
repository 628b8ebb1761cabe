"""From the fertility of all women to that of the married."""

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import (
    refuse,
)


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
