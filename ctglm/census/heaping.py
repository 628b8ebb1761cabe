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
        raise ValueError(
            "These are not counts by age. For a column of ages, use value_counts(). It counts the "
            "people at each age."
        )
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
            f"This index needs single ages {ages[0]} to {ages[-1]}, and lacks {listing(lacking)}. "
            "Give the number of people at each of those ages."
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
    """Measure age heaping on ages that end in 0 or 5, by Whipple's index.

    Age heaping means that people report a round age in place of their true age.

    Parameters
    ----------
    population : pandas.Series, array_like or xarray.DataArray
        The number of people at each single year of age. Give a Series indexed by age, a list that
        starts at age 0, or a DataArray such as that of `Roster.population`.

    Returns
    -------
    float or xarray.DataArray
        The index. 100 means no heaping, and 500 means that every age ends in 0 or 5. If
        ``population`` has other dimensions, such as sex, there is an index for each group.

    Notes
    -----
    With P(a) people at age a, the index is::

        500 * (P(25) + P(30) + ... + P(60)) / (P(23) + P(24) + ... + P(62))

    Examples
    --------
    >>> import ctglm
    >>> synthetic = [150 if age % 5 == 0 else 100 for age in range(90)]
    >>> round(ctglm.whipple_index(synthetic), 1)
    136.4
    """
    people = _by_age(population, np.arange(23, 63))
    return _plain(500 * people.sel(age=np.arange(25, 61, 5)).sum("age") / people.sum("age"))


def myers_index(population: Labelled, ages: tuple[int, int] = (10, 80)) -> float | xr.DataArray:
    """Measure age heaping on any final digit, by Myers' blended index.

    Age heaping means that people prefer some final digits, such as 0, when they report their age.

    Parameters
    ----------
    population : pandas.Series, array_like or xarray.DataArray
        The number of people at each single year of age. Give a Series indexed by age, a list that
        starts at age 0, or a DataArray such as that of `Roster.population`.
    ages : tuple of int, default (10, 80)
        The first of the ten ranges of age that are blended. Its upper limit is not included, and
        its length must be a multiple of 10. Each other range starts one year later than the one
        before, so ``(10, 80)`` uses the ages 10 to 88.

    Returns
    -------
    float or xarray.DataArray
        The index. 0 means that no digit is preferred, and 90 means that all ages end in the same
        digit. If ``population`` has other dimensions, there is an index for each group.

    Notes
    -----
    The people in the ten ranges are added together, which gives the blended population. Let p(d) be
    the percentage of it whose age ends in the digit d. The index is::

        (sum over d of abs(p(d) - 10)) / 2

    Examples
    --------
    >>> import ctglm
    >>> synthetic = [150 if age % 5 == 0 else 100 for age in range(90)]
    >>> round(ctglm.myers_index(synthetic), 1)
    7.3
    """
    low, high = ages
    if (high - low) % 10 or high <= low:
        raise ValueError(
            f"ages must span whole decades, but it is {ages!r}. Choose limits that differ by a "
            "multiple of 10, such as (10, 80)."
        )
    age = np.arange(low, high + 9)
    weight = np.minimum(np.minimum(age - low + 1, high + 9 - age), 10)
    blended = _by_age(population, age) * xr.DataArray(weight, dims="age")
    digits = blended.assign_coords(digit=("age", age % 10)).groupby("digit").sum()
    return _plain(abs(100 * digits / digits.sum("digit") - 10).sum("digit", skipna=False) / 2)


def un_age_sex_index(males: Labelled, females: Labelled) -> float | xr.DataArray:
    """Measure the quality of reported ages by the United Nations age-sex accuracy index.

    Parameters
    ----------
    males : pandas.Series, array_like or xarray.DataArray
        The number of males by single year of age or by five-year group, from age 0 to at least 74.
        A Series is indexed by ages, such as 0, 5, 10, or by labels such as ``0-4``. A list starts
        at age 0. A list of 15 to 27 numbers is read as five-year groups.
    females : pandas.Series, array_like or xarray.DataArray
        The number of females, in any of the forms that ``males`` can have.

    Returns
    -------
    float or xarray.DataArray
        The index. Data with an index under 20 are called accurate. Data with an index over 40 are
        called highly inaccurate.

    Notes
    -----
    The index uses five-year groups up to age 74::

        3 * S + A(males) + A(females)

    S is the mean absolute change in the sex ratio (males per 100 females) from each group to the
    next, from 0-4 to 65-69. The age ratio of a group is 100 times its size, divided by the mean
    size of the two groups beside it. A is the mean absolute difference between the age ratio and
    100, from 5-9 to 65-69.

    Examples
    --------
    >>> import ctglm
    >>> females = [1000 - 50 * group for group in range(16)]  # synthetic five-year groups
    >>> males = [1040 - 55 * group for group in range(16)]
    >>> round(ctglm.un_age_sex_index(males, females), 1)
    2.6
    """
    men, women = _by_group(males), _by_group(females)
    index = 3 * abs((100 * men / women).isel(age=slice(14)).diff("age")).mean("age", skipna=False)
    for groups in (men, women):
        neighbours = groups.isel(age=slice(-2)) + groups.isel(age=slice(2, None))
        index = index + abs(200 * groups.isel(age=slice(1, -1)) / neighbours - 100).mean(
            "age", skipna=False
        )
    return _plain(index)
