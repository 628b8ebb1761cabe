"""Indices of how well ages are reported."""

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import listing, refuse
from ctglm.core.types import Array, Labelled


def _by_age(population: Labelled, ages: Array) -> xr.DataArray:
    """Return the population at the single ages that an index needs."""
    if isinstance(population, pd.Series):
        population = population.rename_axis("age").to_xarray()
    elif not isinstance(population, xr.DataArray):
        if np.ndim(population) != 1:
            raise TypeError(
                "population must be a Series indexed by age, a list from age 0, or a DataArray."
            )
        population = xr.DataArray(
            np.asarray(population), {"age": np.arange(np.size(population))}, "age"
        )
    if population["age"].max() > 130 and population.sizes["age"] > 131:
        raise ValueError("These are not counts by age. For a column of ages, use value_counts().")
    if len(lacking := np.setdiff1d(ages, population["age"])):
        raise ValueError(
            f"This index needs single ages {ages[0]} to {ages[-1]}, and lacks {listing(lacking)}."
        )
    chosen = population.sel(age=ages).astype(float)
    refuse(~(chosen >= 0), "The population is missing or negative", "Fill it in.", noun="cell")
    return chosen


def _plain(index: xr.DataArray) -> float | xr.DataArray:
    return index if index.dims else float(index)


def whipple_index(population: Labelled) -> float | xr.DataArray:
    """Return Whipple's index of heaping on ages that end in 0 or 5, over ages 23 to 62.

    Parameters
    ----------
    population : Series, array or DataArray
        People by single age: a Series indexed by age, an array from age 0, or a DataArray such as
        `Roster.population`.

    Returns
    -------
    float or DataArray
        100 means no heaping, and 500 that everyone is heaped.
    """
    people = _by_age(population, np.arange(23, 63))
    return _plain(500 * people.sel(age=np.arange(25, 61, 5)).sum("age") / people.sum("age"))


def myers_index(population: Labelled, ages: tuple[int, int] = (10, 80)) -> float | xr.DataArray:
    """Return Myers' blended index of preference for final digits.

    Parameters
    ----------
    population : Series, array or DataArray
        As in `whipple_index`.
    ages : tuple
        The first of the ten ranges that are blended, half-open and in whole decades. Each of the
        others starts a year later, so ``(10, 80)`` uses the ages 10 to 88.

    Returns
    -------
    float or DataArray
        Half the summed deviations from 10%: from 0 for no preference to 90.
    """
    low, high = ages
    if (high - low) % 10 or high <= low:
        raise ValueError(f"ages must span whole decades, as (10, 80) does, not {ages!r}.")
    age = np.arange(low, high + 9)
    weight = np.minimum(np.minimum(age - low + 1, high + 9 - age), 10)
    blended = _by_age(population, age) * xr.DataArray(weight, dims="age")
    digits = blended.assign_coords(digit=("age", age % 10)).groupby("digit").sum()
    return _plain(abs(100 * digits / digits.sum("digit") - 10).sum("digit", skipna=False) / 2)


def un_age_sex_index(males: Labelled, females: Labelled) -> float | xr.DataArray:
    """Return the United Nations' age-sex accuracy index, on five-year groups up to age 74.

    It is three times the mean change in the sex ratio between the groups 0-4 to 65-69, plus each
    sex's mean deviation from 100 of the age ratios of 5-9 to 65-69, taken against the mean of the
    two neighbouring groups.

    Parameters
    ----------
    males, females : Series, array or DataArray
        As in `whipple_index`.

    Returns
    -------
    float or DataArray
        Under 20 is called accurate, and over 40 highly inaccurate.
    """
    men, women = (
        _by_age(people, np.arange(75))
        .reset_coords(drop=True)
        .drop_vars("age")
        .coarsen(age=5)
        .reduce(np.sum)
        for people in (males, females)
    )
    index = 3 * abs((100 * men / women).isel(age=slice(14)).diff("age")).mean("age", skipna=False)
    for groups in (men, women):
        neighbours = groups.isel(age=slice(-2)) + groups.isel(age=slice(2, None))
        index = index + abs(200 * groups.isel(age=slice(1, -1)) / neighbours - 100).mean(
            "age", skipna=False
        )
    return _plain(index)
