"""Indices of how well ages are reported."""

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_label, read_ages
from ctglm.core.checks import listing, numbers, refuse
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array, Labelled

_GROUPS = np.arange(0, 75, 5)
# A plain list no longer than this is of five-year groups, which reach 130 at most.
_MOST_GROUPS = 27


def _with_bounds(population: Labelled, grouped: bool = False) -> xr.DataArray:
    """Return counts over ``age``, the start of each group, and ``age_end`` where it is known."""
    if isinstance(population, pd.Series):
        labels = np.asarray(population.index, dtype=object)
        population = xr.DataArray(numbers(population), {"age": labels}, "age")
    elif not isinstance(population, xr.DataArray):
        if np.ndim(population) != 1:
            raise TypeError(
                "population must be a Series indexed by age, a list from age 0, or a DataArray."
            )
        counts = numbers(pd.Series(population, name="population"))
        width = 5 if grouped and len(_GROUPS) <= len(counts) <= _MOST_GROUPS else 1
        population = xr.DataArray(counts, {"age": width * np.arange(len(counts))}, "age")
    ages = pd.Series(population["age"].values, name="age").infer_objects()
    start, end = read_ages(ages, 1)
    if np.nanmax(start, initial=0) > 130 and len(start) > 131:
        raise ValueError("These are not counts by age. For a column of ages, use value_counts().")
    if "age_end" in population.coords:
        end = population["age_end"].values
    elif (
        not (end - start > 1).any() and set(start) - {1} >= {0, 5} and not any(start[start > 1] % 5)
    ):
        # Bare starts of five-year groups, with or without infants apart.
        end = np.where((start == 0) & (1 in start), 1, start // 5 * 5 + 5)
    known = ~np.isnan(start)
    repeated = pd.Series(start).duplicated() & known
    refuse(repeated, "The age is repeated", "Add up the rows of each age.", start)
    return population.assign_coords(age=start, age_end=("age", end)).isel(age=known).astype(float)


def _counted(people: xr.DataArray) -> xr.DataArray:
    refuse(~(people >= 0), "The population is missing or negative", "Fill it in.", noun="cell")
    return people.drop_vars("age_end")


def _by_age(population: Labelled, ages: Array) -> xr.DataArray:
    """Return the population at the single ages that an index needs."""
    people = _with_bounds(population)
    single = people["age"].values[(people["age_end"] - people["age"]).values == 1]
    if len(lacking := np.setdiff1d(ages, single)):
        raise ValueError(
            f"This index needs single ages {ages[0]} to {ages[-1]}, and lacks {listing(lacking)}."
        )
    return _counted(people.sel(age=ages)).assign_coords(age=ages)


def _by_group(population: Labelled) -> xr.DataArray:
    """Return the population in the five-year groups up to 74, from any ages that nest in them."""
    people = _with_bounds(population, grouped=True).sortby("age")
    start, end = people["age"].values, people["age_end"].values
    groups, lacking = [], []
    for low in _GROUPS.tolist():
        inside = (start >= low) & (start < low + 5)
        if not np.array_equal([*start[inside], low + 5], [low, *end[inside]]):
            lacking.append(age_label(low, low + 5))
        groups.append(_counted(people.isel(age=inside)).sum("age"))
    if lacking:
        raise ValueError(
            "This index needs single ages or five-year groups from 0 to 74, and lacks some or all "
            f"of {listing(lacking)}. Index the counts by age, as 0, 5, 10 or 0-4, 5-9, 10-14."
        )
    if start[-1] == _GROUPS[-1] and groups[-1].sum() > groups[-2].sum():
        warn(Message("heaping.open_group"))
    return xr.concat(groups, "age").reset_coords(drop=True)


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
        People by single age, as in `whipple_index`, or by five-year group: indexed by labels such
        as ``0-4`` or by 0, 5, 10, or a list of 15 to 27 groups from 0-4 on.

    Returns
    -------
    float or DataArray
        Under 20 is called accurate, and over 40 highly inaccurate.
    """
    men, women = _by_group(males), _by_group(females)
    index = 3 * abs((100 * men / women).isel(age=slice(14)).diff("age")).mean("age", skipna=False)
    for groups in (men, women):
        neighbours = groups.isel(age=slice(-2)) + groups.isel(age=slice(2, None))
        index = index + abs(200 * groups.isel(age=slice(1, -1)) / neighbours - 100).mean(
            "age", skipna=False
        )
    return _plain(index)
