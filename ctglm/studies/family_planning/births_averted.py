"""Births averted by family planning, by the model of Soetedjo and Sahala."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import choose, refuse
from ctglm.core.published import load
from ctglm.core.tables import as_labelled
from ctglm.core.types import Labelled

_INDONESIAN = {
    "mo": "sterilisation",
    "implan": "implant",
    "pil": "pill",
    "suntik": "injection",
    "kondom": "condom",
}


def _check(values: xr.DataArray, good: xr.DataArray, problem: str, remedy: str) -> None:
    values, good = xr.broadcast(values, good)
    refuse(~good.to_numpy().ravel(), problem, remedy, values.to_numpy().ravel(), "value")


def _check_shares(values: xr.DataArray, problem: str) -> None:
    _check(values, (values >= 0) & (values <= 1), problem, "Divide percentages by 100.")


def method_effectiveness(
    mix: Labelled | Mapping[str, float],
    level: str | Mapping[str, float] | None = None,
    *,
    normalise: bool = False,
) -> xr.DataArray:
    """Compute the mean effectiveness of a mix of contraceptive methods.

    Parameters
    ----------
    mix : dict, Series, DataFrame or DataArray
        The share of each method, from 0 to 1. The methods are ``sterilisation``, ``iud``,
        ``implant``, ``pill``, ``injection`` and ``condom``. The Indonesian names MO, IUD, implan,
        pil, suntik and kondom work too. In a DataFrame, the methods are the columns. In a
        DataArray, they are the dimension ``method``.
    level : {"high", "medium", "low"} or dict, optional
        The effectiveness of each method. Name one of the three sets of values in the paper below,
        or give a dict of your own values by method. If it is left out, all three sets are used.
    normalise : bool, default False
        If True, the shares are scaled to add up to 1, so that they are shares of users. The paper
        does not do this: its shares are of all couples.

    Returns
    -------
    xarray.DataArray
        The effectiveness, for `births_averted`. It has the dimension ``level`` if all three sets
        are used, and any other dimensions of ``mix``.

    Notes
    -----
    The result is::

        sum over the methods of share * effectiveness

    References
    ----------
    Azizah, Gunawan and Kurniati. Proyeksi angka kelahiran tercegah berdasarkan laju pertumbuhan
    pasangan usia subur Provinsi Jawa Barat dengan model pertumbuhan logistik.

    Examples
    --------
    >>> import ctglm
    >>> mix = {"pill": 0.3, "injection": 0.5, "iud": 0.2}
    >>> ctglm.method_effectiveness(mix).to_series().round(2).to_dict()
    {'high': 0.95, 'medium': 0.88, 'low': 0.73}
    """
    if isinstance(mix, pd.DataFrame):
        mix = mix.rename_axis(columns="method")
    shares = as_labelled(
        pd.Series(mix).rename_axis("method") if isinstance(mix, Mapping | pd.Series) else mix
    )
    choose("dimension", "method", shares.dims)
    names = [str(name) for name in shares["method"].values]
    if isinstance(level, Mapping):
        table = as_labelled(pd.Series(level).rename_axis("method"))
        _check_shares(table, "Effectiveness is not from 0 to 1")
    else:
        values = load("contraceptive_methods").set_index("method")[["high", "medium", "low"]]
        table = as_labelled(values.rename_axis(columns="level"))
        table = (
            table if level is None else table.sel(level=choose("level", level, values), drop=True)
        )
        names = [_INDONESIAN.get(name.lower(), name.lower()) for name in names]
    table = table.sel(
        {"method": [choose("method", name, table["method"].values) for name in names]}
    )
    _check_shares(shares, "The share is not from 0 to 1")
    total = shares.sum("method")
    _check(
        total,
        (total > 0) & (total <= 1.005),
        "The shares add up to above 1, or to 0,",
        "Count each couple once.",
    )
    result = (shares.drop_vars("method") * table.drop_vars("method")).sum("method")
    return (result / total if normalise else result).rename("effectiveness")


def births_averted(
    *,
    baseline_cbr: Labelled,
    prevalence_points: Labelled,
    effectiveness: Labelled,
    growth: Labelled,
    population: Labelled,
) -> xr.Dataset:
    """Project the births that family planning averts when contraceptive use rises.

    Each argument may be one number or many. Series, DataFrames and DataArrays are matched by the
    names of their dimensions, such as year and region.

    Parameters
    ----------
    baseline_cbr : float, array_like, Series, DataFrame or DataArray
        The crude birth rate (CBR) in the baseline year, in births per 1,000 people.
    prevalence_points : float, array_like, Series, DataFrame or DataArray
        The rise in contraceptive prevalence since the baseline year, in percentage points. Give 5
        for a rise from 60% to 65%.
    effectiveness : float, array_like, Series, DataFrame or DataArray
        The effectiveness of the contraception, from 0 to 1. `method_effectiveness` computes it.
    growth : float, array_like, Series, DataFrame or DataArray
        The yearly growth in the number of couples of reproductive age. Give 0.014 for 1.4%.
        `fit_growth` estimates it.
    population : float, array_like, Series, DataFrame or DataArray
        The whole population in the projected year.

    Returns
    -------
    xarray.Dataset
        The projected ``cbr``, ``tfr`` and ``births``. ``averted`` is the number of births averted.
        ``births_without`` is the number without the rise in family planning, which is ``births``
        plus ``averted``.

    Notes
    -----
    The model is that of Soetedjo and Sahala::

        cbr     = baseline_cbr - 0.5 * effectiveness * prevalence_points / (1 + growth)
        tfr     = 0.14 * cbr
        births  = population * cbr / 1000
        averted = population * (baseline_cbr - cbr) / 1000

    References
    ----------
    Azizah, Gunawan and Kurniati. Proyeksi angka kelahiran tercegah berdasarkan laju pertumbuhan
    pasangan usia subur Provinsi Jawa Barat dengan model pertumbuhan logistik.

    Examples
    --------
    >>> import ctglm
    >>> result = ctglm.births_averted(
    ...     baseline_cbr=20, prevalence_points=5, effectiveness=0.9, growth=0.01, population=1e6
    ... )
    >>> round(float(result["cbr"]), 1), round(float(result["averted"]))
    (17.8, 2228)
    """
    given = [baseline_cbr, prevalence_points, effectiveness, growth, population]
    given = [pd.Series(x) if isinstance(x, Mapping) else x for x in given]
    plain = [
        np.ndim(x) > 0 and not isinstance(x, pd.Series | pd.DataFrame | xr.DataArray) for x in given
    ]
    if any(plain):
        if any(np.ndim(x) and not bare for x, bare in zip(given, plain, strict=True)):
            raise ValueError(
                "Plain arrays cannot be matched to labelled ones. Give all the arrays as Series "
                "or DataArrays, or give them all as plain lists."
            )
        given = list(np.broadcast_arrays(*given))
    try:
        before, points, effect, rate, people = xr.align(*map(as_labelled, given), join="exact")
    except ValueError as error:
        raise ValueError(
            f"The arguments must be numbers with the same labels in the same order: {error}"
        ) from None
    _check(
        before,
        (before > 1) & (before < 70),
        "baseline_cbr is not a crude birth rate",
        "Give it per 1,000 people.",
    )
    _check(points, abs(points) <= 100, "prevalence_points is beyond 100", "Give percentage points.")
    _check_shares(effect, "effectiveness is not a share from 0 to 1")
    _check(rate, abs(rate) < 1, "growth is not a yearly fraction", "Write 1.4% as 0.014.")
    _check(people, people > 0, "population is not positive", "Correct it.")
    indexes = {
        dim: index
        for x in (before, points, effect, rate, people)
        for dim, index in x.indexes.items()
    }
    for a, b in combinations(indexes, 2):
        if indexes[a].isin(indexes[b]).any() and (
            indexes[a].dtype.kind not in "iuf" or indexes[a].min() > 1800
        ):
            raise ValueError(
                f"The dimensions {a!r} and {b!r} share labels, so they seem to be the same thing. "
                "Give them one name, or the result would have every combination of the two."
            )
    cbr = before - 0.5 * effect * points / (1 + rate)
    remedy = "prevalence_points is the rise since the baseline, not the level of prevalence."
    _check(cbr.round(2), cbr >= 0, "These inputs make the CBR negative", remedy)
    values = {"cbr": cbr, "tfr": 0.14 * cbr, "births": cbr / 1000 * people}
    values |= {"averted": (before - cbr) / 1000 * people, "births_without": before / 1000 * people}
    return xr.Dataset(dict(zip(values, xr.broadcast(*values.values()), strict=True)))
