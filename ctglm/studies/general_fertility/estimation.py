"""General fertility as the proportion married times marital fertility."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_edges, read_ages
from ctglm.core.checks import refuse
from ctglm.core.messages import Message, warn, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.tables import age_coordinates, pattern_coordinates, storable
from ctglm.core.types import Ages, NewData
from ctglm.estimates.estimate import Variables, result_table
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.coale_trussell.diagnostics.data_checks import PARTS_MEANING
from ctglm.models.coale_trussell.fitted_ages import extrapolated
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.coale_trussell.spec import RateSpec
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.results.prediction import patterns, provenance_of_fit
from ctglm.models.standards.standard import require_ages
from ctglm.studies.general_fertility.joint_fits import JointFits, follows_marriage

Marriage: TypeAlias = CoaleMcNeilResults | pd.Series | xr.DataArray
# The usual first age of a marital fit, below which few births are extrapolated.
_MARRIED_BY = 20


def general_fertility(
    marriage: Marriage,
    marital: CoaleTrussellResults,
    newdata: NewData = None,
    *,
    ages: tuple[float, float] | None = None,
    ever: float | None = None,
    alpha: float = 0.05,
) -> xr.Dataset:
    """Combine marriage and marital fertility into the fertility of all women.

    Births outside marriage and the ending of marriages are not modelled. If the marital fit has
    ``duration`` or ``union_age``, each age's rate is averaged over the values of it that the
    marriage fit gives.

    Parameters
    ----------
    marriage : CoaleMcNeilResults, Series or DataArray
        A fit for first marriage, or the proportions married, indexed by the start of each age
        group. The last group is as wide as the one before.
    marital : CoaleTrussellResults
        A fit to marital episodes.
    newdata : DataFrame or dict, optional
        The covariates of both fits. The default is every combination of their patterns. A group
        that is named here, such as a district, has its own random effects in each fit. Others are
        typical, or averaged over if the fit is `averaged`.
    ages : tuple, optional
        Half-open limits. The default is 15 to 50, or what the standard covers of that. Ages
        outside those of the marital fit are extrapolated, which the notes say. That raises a
        warning from age 20 on, or if younger rows that the fit left out contradict it.
    ever : float, optional
        The proportion who ever marry, which a fit to an ever-married sample needs.
    alpha : float
        One minus the coverage of the intervals.

    Returns
    -------
    Dataset
        Over ``pattern`` and single ``age``: ``married``, ``marital_rate`` and ``asfr``. Over
        ``pattern``: ``tfr``, ``standard`` (the integral of n), and the gap between them taken in
        turn by ``marriage``, ``spacing`` and ``stopping``; the last two are only names for the
        parts due to M and to m. All but ``standard`` have ``_se``, ``_lower`` and ``_upper``,
        which allow for two fits to one survey sharing its PSUs.
    """
    if not isinstance(marital, CoaleTrussellResults):
        raise TypeError("The second argument must be a Coale-Trussell fit, and the first marriage.")
    standard, notes = marital.model.standard, list[str]()
    if marital.model.spec.marital is False:
        raise ValueError(
            "That fit is to all women, so it includes marriage already. Use marital=True."
        )
    if marital.model.spec.marital is None and _has_women(marital):
        warn(Message("general_fertility.not_marital"))
    if ages is None:
        ages = max(15, standard.ages[0]), min(50, standard.ages[1])
    edges = age_edges(ages, 1)
    if ages[0] >= 20 and standard.ages[0] >= 20:
        warn_and_note(notes, Message("general_fertility.ages", low=ages[0], high=ages[1]))
    require_ages(standard, edges[:-1], edges[1:])

    fit = marriage if isinstance(marriage, CoaleMcNeilResults) else None
    if fit is not None:
        _check_marriages(fit)
    averaged = follows_marriage(marital, fit is not None)
    table = (
        _patterns(marriage, marital, averaged)
        if newdata is None
        else _without(averaged, new_frame(marital.estimate.formula, newdata, {}), marital, True)
    )
    if (union := marital.model.spec.time_scale.union) not in (None, averaged):
        warn_and_note(
            notes,
            Message("general_fertility.held_union_age", name=union),
        )
    _check_ages(marital.model.spec, ages, union is not None and union == averaged, notes)
    notes.append(PARTS_MEANING)
    truncated = fit is not None and fit.model.sample == "ever"
    if truncated != (ever is not None) or not 0 < (1 if ever is None else ever) <= 1:
        raise ValueError("Pass ever=, between 0 and 1, for a fit to an ever-married sample only.")
    if fit is None:
        notes.append(Message("general_fertility.shares_known"))
    joint = JointFits(marital, fit, None if fit else _shares(marriage, ages), ever, edges, table)
    notes += joint.notes()
    values = joint.intervals(notes, alpha)
    variables: Variables = {k: (("pattern", "age")[: x.ndim], x) for k, x in values.items()}
    coords = pattern_coordinates(table, [*variables, "age", "age_end"]) | age_coordinates(edges)
    return storable(
        result_table(variables, coords, notes, standard_name=standard.name, alpha=alpha)
    )


def _check_marriages(fit: CoaleMcNeilResults) -> None:
    provenance = provenance_of_fit(fit)
    if provenance.first_birth:
        raise ValueError(
            "The first fit is of first births, but general fertility needs one of marriage. Fit "
            "first_event(histories, 'union'). For a life from the first birth, use family_size."
        )
    if provenance.ever_married and fit.model.sample != "ever":
        raise ValueError(
            "The marriage fit takes an ever-married sample as all women, which makes marriage too "
            f"early. Fit it with {option('sample', 'ever')}, and give {option('ever')} here."
        )


def _check_ages(spec: RateSpec, ages: Ages, by_union_age: bool, notes: list[str]) -> None:
    """Note ages that are extrapolated; warn, unless they are young ones with nothing against it."""
    (low, high), first = spec.fitted, spec.covered[0]
    if ages[0] < low or ages[1] > high:
        notes.append(Message("general_fertility.extrapolated", low=low, high=high))
    warn_and_note(
        notes, *extrapolated(spec.fitted, (max(ages[0], min(first, _MARRIED_BY)), ages[1]))
    )
    if ages[0] < first and (by_union_age or spec.younger != 1):
        wider = option("ages", (ages[0], spec.ages[1]))
        message = (
            Message("general_fertility.young_brides", age=first, option=wider)
            if by_union_age
            else Message(
                "general_fertility.younger_rows", age=first, ratio=spec.younger, option=wider
            )
        )
        warn_and_note(notes, message)


def _has_women(fit: CoaleTrussellResults) -> bool:
    return fit.model.endog is not None and fit.model.problem.observations.women is not None


def _patterns(
    marriage: Marriage, marital: CoaleTrussellResults, averaged: str | None
) -> pd.DataFrame:
    table = _without(averaged, patterns(marital, None).table, marital)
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


def _without(
    name: str | None, table: pd.DataFrame, marital: CoaleTrussellResults, given: bool = False
) -> pd.DataFrame:
    """Return patterns without the column that follows from the age at marriage."""
    factors = marital.estimate.formula.factors
    terms = [code for code, factor in factors.items() if name in factor.columns]
    rest = table.drop(columns=[column for column in table if column in (name, *terms)])
    if name is None or given:
        return rest
    return rest.drop_duplicates(ignore_index=True) if rest.shape[1] else rest.iloc[:1]


def _shares(marriage: Marriage, ages: Ages) -> pd.Series:
    """Return the proportions married, by the age at which each starts to hold."""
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
    if ages[0] < start[0] or ages[1] > 2 * start[-1] - start[-2]:
        raise ValueError("The proportions married do not cover all the ages. Narrow ages=.")
    return pd.Series(shares.to_numpy(), start)
