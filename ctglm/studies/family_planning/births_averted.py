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
    """Weight the effectiveness of each contraceptive method by its share.

    Parameters
    ----------
    mix : dict, Series, DataFrame or DataArray
        Shares from 0 to 1 of ``sterilisation``, ``iud``, ``implant``, ``pill``, ``injection`` and
        ``condom``, or of MO, IUD, implan, pil, suntik and kondom. The methods are a DataFrame's
        columns, or a DataArray's dimension ``method``.
    level : {"high", "medium", "low"} or dict, optional
        The West Java paper's values, or your own by method. The default is all three levels.
    normalise : bool
        Scale the shares to sum to 1, so that they are shares of users. The paper does not: its
        shares are of all couples.

    Returns
    -------
    DataArray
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
    """Project the birth rate after a rise in contraceptive use, and the births it averts.

    The model is ``CBR = baseline_cbr - 0.5 effectiveness prevalence_points / (1 + growth)``.
    Each argument is a number, an array, or a labelled Series, DataFrame or DataArray. Labelled
    ones are matched by the names of their dimensions, such as year and region.

    Parameters
    ----------
    baseline_cbr
        Births per 1,000 people in the baseline year.
    prevalence_points
        The rise in prevalence since then, in percentage points: 5 for a rise from 60% to 65%.
    effectiveness
        From 0 to 1; see `method_effectiveness`.
    growth
        The yearly growth of couples of reproductive age, as a fraction; see `fit_growth`.
    population
        The whole population in the projected year.

    Returns
    -------
    Dataset
        ``cbr``, ``tfr`` (0.14 times the CBR), ``births``, ``averted``, and ``births_without``
        family planning, which is their sum.
    """
    given = [baseline_cbr, prevalence_points, effectiveness, growth, population]
    given = [pd.Series(x) if isinstance(x, Mapping) else x for x in given]
    plain = [
        np.ndim(x) > 0 and not isinstance(x, pd.Series | pd.DataFrame | xr.DataArray) for x in given
    ]
    if any(plain):
        if any(np.ndim(x) and not bare for x, bare in zip(given, plain, strict=True)):
            raise ValueError(
                "Plain arrays cannot be matched to labelled ones. Label them all, or none."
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
                f"The dimensions {a!r} and {b!r} share labels, and would be crossed. "
                "Give them one name."
            )
    cbr = before - 0.5 * effect * points / (1 + rate)
    remedy = "prevalence_points is the rise since the baseline, not the level of prevalence."
    _check(cbr.round(2), cbr >= 0, "These inputs make the CBR negative", remedy)
    values = {"cbr": cbr, "tfr": 0.14 * cbr, "births": cbr / 1000 * people}
    values |= {"averted": (before - cbr) / 1000 * people, "births_without": before / 1000 * people}
    return xr.Dataset(dict(zip(values, xr.broadcast(*values.values()), strict=True)))
