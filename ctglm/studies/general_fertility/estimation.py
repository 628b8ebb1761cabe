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
from ctglm.studies.general_fertility.direct import compare_with_direct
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

    The result is the total fertility rate (TFR) that the two together imply. Births outside
    marriage, divorce and widowhood are not modelled. So the result is compared with the direct
    rates of the same women, and there is a warning if it misses them.

    Parameters
    ----------
    marriage : CoaleMcNeilResults, pandas.Series or xarray.DataArray
        A fit of the age at first marriage, or the proportions married. Index the proportions by the
        first age of each age group. The last group is taken to be as wide as the one before it.
    marital : CoaleTrussellResults
        A Coale-Trussell fit to marital episodes.
    newdata : pandas.DataFrame or dict, optional
        The values of the covariates of both fits. If it is left out, every combination of the
        values in the two fits is used. A group that you name here, such as a district, gets its own
        random effects from each fit. Other random effects are set to 0, or are averaged over if the
        fit is ``averaged``.
    ages : tuple of float, optional
        The lower and upper limits of age. The upper limit is not included. If it is left out, ages
        15 to 49 are used, as far as the standard covers them. Rates outside the ages of the marital
        fit are extrapolated, and the notes say so. There is also a warning if those ages are 20 or
        over, or if younger rows that the fit left out disagree with the extrapolation.
    ever : float, optional
        The proportion of women who ever marry. Give it only if ``marriage`` was fitted with
        ``sample="ever"``.
    alpha : float, default 0.05
        The significance level. The value 0.05 gives 95% confidence intervals.

    Returns
    -------
    xarray.Dataset
        Each combination of covariates is one ``pattern``. For each pattern and single ``age``, the
        table has the proportion ``married``, the ``marital_rate``, and the rate of all women,
        ``asfr``. For each pattern, it has:

        - ``tfr``, the total fertility rate;
        - ``standard``, the births of a woman who is always married and has the standard's natural
          fertility;
        - ``marriage``, ``spacing`` and ``stopping``, which in that order split the gap between
          ``standard`` and ``tfr``. The last two are only names for the parts that are due to M and
          to m.

        Every variable except ``standard`` has a standard error (``_se``) and a confidence interval
        (``_lower`` and ``_upper``). If both fits come from one survey, these allow for the clusters
        that the fits share.

    Notes
    -----
    With the proportion G(a) married at age a, the rate of all women is::

        asfr(a) = G(a) * M * n(a) * exp(m * v(a))

    The TFR is the integral of this rate over age. If the marital fit has the covariate ``duration``
    or ``union_age``, the rate at each age is averaged over the values that the marriage fit gives
    to that covariate. If the marital fit has a baseline, n is the corrected standard.

    The comparison with the direct rates needs the birth histories. Episodes from `lexis` lead back
    to them, unless they have been merged with another table or read from a file, or the fit has
    been saved. The notes give the direct TFR, or say that there was no comparison.

    References
    ----------
    Coale and Trussell (1974). Model fertility schedules: variations in the age structure of
    childbearing in human populations. Population Index 40, 185-258.

    Coale and McNeil (1972), for the model of marriage.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.lexis(survey, marital=True)
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
    ...     "births ~ residence | residence", episodes, design=survey.design
    ... ).fit()
    >>> marriage = ctglm.CoaleMcNeil.from_formula(
    ...     "event_age ~ residence", ctglm.first_event(survey, "union"), design=survey.design
    ... ).fit()
    >>> table = ctglm.general_fertility(marriage, fit)
    >>> table["residence"].values.tolist(), table["tfr"].values.round(1).tolist()
    (['urban', 'rural'], [2.7, 4.3])
    """
    if not isinstance(marital, CoaleTrussellResults):
        raise TypeError(
            "The second argument must be a Coale-Trussell fit. The first must be a fit of "
            "marriage, or the proportions married."
        )
    standard, notes = marital.model.standard, list[str]()
    if marital.model.spec.marital is False:
        raise ValueError(
            "The Coale-Trussell fit is to all women, so it includes marriage already. Build its "
            "episodes with marital=True, and fit it again."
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
        raise ValueError(
            "Pass ever= if the marriage fit is to an ever-married sample, and leave it out "
            "otherwise. It is the proportion who ever marry, between 0 and 1."
        )
    if fit is None:
        notes.append(Message("general_fertility.shares_known"))
    joint = JointFits(marital, fit, None if fit else _shares(marriage, ages), ever, edges, table)
    notes += joint.notes()
    values = joint.intervals(notes, alpha)
    compare_with_direct(joint, notes)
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
        raise ValueError(
            "The proportions married do not cover all the ages. Add the missing ages, or choose a "
            "narrower range with ages=."
        )
    return pd.Series(shares.to_numpy(), start)
