"""General fertility as the proportion married times marital fertility."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_edges, read_ages
from ctglm.core.checks import refuse, warn, warn_and_note
from ctglm.core.tables import age_coordinates, pattern_coordinates, storable
from ctglm.core.types import Array, NewData, Options
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.results.results import patterns
from ctglm.models.standards.quadrature import nodes_over
from ctglm.models.standards.standard import require_ages

_DURATION_STEP = 1 / 8
Marriage: TypeAlias = CoaleMcNeilResults | pd.Series | xr.DataArray


def general_fertility(
    marriage: Marriage,
    marital: CoaleTrussellResults,
    newdata: NewData = None,
    *,
    ages: tuple[float, float] | None = None,
    ever: float | None = None,
) -> xr.Dataset:
    """Combine marriage and marital fertility into the fertility of all women.

    Births outside marriage and the ending of marriages are not modelled. If the marital fit has
    ``duration``, each age's rate is averaged over the durations that the marriage fit gives.

    Parameters
    ----------
    marriage : CoaleMcNeilResults, Series or DataArray
        A fit for first marriage, or the proportions married, indexed by the start of each age
        group. The last group is as wide as the one before.
    marital : CoaleTrussellResults
        A fit to marital episodes.
    newdata : DataFrame or dict, optional
        The covariates of both fits. The default is every combination of their patterns.
    ages : tuple, optional
        Half-open limits. The default is 15 to 50, or what the standard covers of that. Ages
        outside those of the marital fit are extrapolated, which the notes say.
    ever : float, optional
        The proportion who ever marry, which a fit to an ever-married sample needs.

    Returns
    -------
    Dataset
        Over ``pattern`` and single ``age``: ``married``, ``marital_rate`` and ``asfr``. Over
        ``pattern``: ``tfr``, ``standard`` (the integral of n), and the gap between them taken in
        turn by ``marriage``, ``spacing`` and ``stopping``.
    """
    if not isinstance(marital, CoaleTrussellResults):
        raise TypeError("The second argument must be a Coale-Trussell fit, and the first marriage.")
    standard, notes = marital.model.standard, []
    if marital.model.spec.marital is False:
        raise ValueError(
            "That fit is to all women, so it includes marriage already. Use marital=True."
        )
    if marital.model.spec.marital is None and _has_women(marital):
        warn("These episodes are not marked as marital. If they are not, marriage counts twice.")
    if ages is None:
        ages = max(15, standard.ages[0]), min(50, standard.ages[1])
    edges, fitted = age_edges(ages, 1), marital.model.ages
    if ages[0] < fitted[0] or ages[1] > fitted[1]:
        notes.append(
            f"Marital fertility outside ages {fitted[0]:g} to {fitted[1]:g} is extrapolated."
        )
    if ages[0] >= 20 and standard.ages[0] >= 20:
        warn_and_note(
            notes, f"The total covers ages {ages[0]:g} to {ages[1]:g} only, as the standard does."
        )
    require_ages(standard, edges[:-1], edges[1:])
    age, weight, first = nodes_over(edges[:-1], edges[1:], standard.curves.edges, 6)

    table = (
        _patterns(marriage, marital)
        if newdata is None
        else _without_duration(new_frame(marital.estimate.formula, newdata, {}), marital, True)
    )
    married = _married(marriage, table, age, ever)
    natural, rate = _marital_rates(marriage, marital, table, age)

    def by_year(values: Array) -> Array:
        return np.add.reduceat(
            (np.broadcast_to(values, rate.shape) * weight).sum(axis=1), first, axis=1
        )

    steps = [standard.n(age), married * standard.n(age), married * natural, married * rate]
    totals = [by_year(values) @ np.diff(edges) for values in steps]
    curves = {"married": married, "marital_rate": rate, "asfr": steps[-1]}
    variables: Options = {k: (("pattern", "age"), by_year(v)) for k, v in curves.items()}
    gaps = dict(zip(("marriage", "spacing", "stopping"), -np.diff(totals, axis=0), strict=True))
    variables |= {
        k: ("pattern", v) for k, v in {"tfr": totals[-1], "standard": totals[0], **gaps}.items()
    }
    coords = pattern_coordinates(table, [*variables, "age", "age_end"]) | age_coordinates(edges)
    return storable(
        xr.Dataset(variables, coords, {"standard_name": standard.name, "notes": "\n".join(notes)})
    )


def _has_women(fit: CoaleTrussellResults) -> bool:
    return fit.model.endog is not None and fit.model.problem.observations.women is not None


def _predictors(fit: CoaleMcNeilResults, table: pd.DataFrame) -> list[Array]:
    return fit.estimate.values(patterns(fit, table).covariates)


def _marital_rates(
    marriage: Marriage, marital: CoaleTrussellResults, table: pd.DataFrame, age: Array
) -> tuple[Array, Array]:
    """Return each pattern's rates at these exact ages, without and with stopping."""
    standard, clock = marital.model.standard, marital.model.spec.clock
    n, v = standard.n(age), standard.v(age)
    if clock.column is not None:
        table = table.assign(**{clock.column: clock.span[0]})
    covariates = patterns(marital, table).covariates
    if obstacle := clock.obstacle(covariates):
        raise ValueError(f"The marital fit gives no total: {obstacle}.")
    clock.warn(covariates)
    if clock.column is None:
        log_M, m = (x[:, None, None] for x in marital.estimate.values(covariates)[:2])
        return np.exp(log_M) * n, np.exp(log_M + m * v) * n
    if not isinstance(marriage, CoaleMcNeilResults):
        raise ValueError(
            f"The marital fit has {clock.column}, and proportions married do not say how long "
            "women have been married. Give a Coale-McNeil fit in their place."
        )
    edges = np.arange(0, age.max(), _DURATION_STEP)
    middles = clock.pace * (edges[:-1] + edges[1:]) / 2
    eta, natural, rate = np.array(_predictors(marriage, table)), [], []
    for row in range(len(table)):
        along = clock.at(covariates, np.full(len(middles), row), middles)
        log_M, m = marital.estimate.values(along)[:2]
        # Of the women married by each age, the share whose marriage has each duration.
        law = marriage.model.spec.family.law(list(eta[:, row]))[0]
        log_by = law.logcdf(age[..., None] - edges)
        shares = -np.diff(np.exp(log_by - log_by[..., :1]), axis=-1)
        natural.append(n * (shares @ np.exp(log_M)))
        rate.append(n * (shares * np.exp(log_M + m * v[..., None])).sum(axis=-1))
    return np.array(natural), np.array(rate)


def _patterns(marriage: Marriage, marital: CoaleTrussellResults) -> pd.DataFrame:
    table = _without_duration(patterns(marital, None).table, marital)
    if isinstance(marriage, CoaleMcNeilResults):
        other = patterns(marriage, None).table
        shared = [name for name in table if name in other]
        table = table.merge(other, on=shared) if shared else table.merge(other, how="cross")
        # A term such as I(years > 6) follows from its column, once the other fit has supplied that.
        factors = [
            *marital.estimate.formula.factors.values(),
            *marriage.estimate.formula.factors.values(),
        ]
        implied = [
            f.code
            for f in factors
            if f.code in table and not f.label and set(f.columns) <= set(table)
        ]
        if implied:
            table = table.drop(columns=implied).drop_duplicates(ignore_index=True)
    return table


def _without_duration(
    table: pd.DataFrame, marital: CoaleTrussellResults, given: bool = False
) -> pd.DataFrame:
    """Return patterns without the duration, which follows from the age at marriage."""
    name, factors = marital.model.spec.clock.column, marital.estimate.formula.factors
    terms = [code for code, factor in factors.items() if name in factor.columns]
    rest = table.drop(columns=[column for column in table if column in (name, *terms)])
    if name is None or given:
        return rest
    return rest.drop_duplicates(ignore_index=True) if rest.shape[1] else rest.iloc[:1]


def _married(marriage: Marriage, table: pd.DataFrame, age: Array, ever: float | None) -> Array:
    """Return the proportion married at these exact ages, for each pattern."""
    truncated = isinstance(marriage, CoaleMcNeilResults) and marriage.model.sample == "ever"
    if truncated != (ever is not None) or not 0 < (1 if ever is None else ever) <= 1:
        raise ValueError("Pass ever=, between 0 and 1, for a fit to an ever-married sample only.")
    if isinstance(marriage, CoaleMcNeilResults):
        law, share = marriage.model.spec.family.law(
            [x[:, None, None] for x in _predictors(marriage, table)]
        )
        return np.asarray((ever or share) * law.cdf(age))
    if isinstance(marriage, xr.DataArray) and marriage.dims == ("age",):
        marriage = marriage.to_series()
    if not isinstance(marriage, pd.Series) or len(marriage) < 2:
        raise TypeError("marriage must be a Coale-McNeil fit, or proportions indexed by age alone.")
    start = read_ages(pd.Series(marriage.index, name="age"), 0)[0]
    shares, start = marriage.iloc[np.argsort(start)], np.sort(start)
    refuse(
        ~shares.between(0, 1),
        "The proportion married is not from 0 to 1",
        "Divide percentages by 100.",
        shares,
    )
    if age.min() < start[0] or age.max() > 2 * start[-1] - start[-2]:
        raise ValueError("The proportions married do not cover all the ages. Narrow ages=.")
    return shares.to_numpy()[np.searchsorted(start, age, side="right") - 1]
