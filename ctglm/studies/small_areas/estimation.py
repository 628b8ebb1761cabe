"""Fertility for every district, by borrowing strength from the others."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import as_list, choose
from ctglm.core.counts import age_options
from ctglm.core.groups import ratio
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.tables import (
    RATE_UNITS,
    age_coordinates,
    as_frame,
    as_pandas,
    coordinate,
)
from ctglm.core.types import Ages, Names, Subset, Table
from ctglm.estimates.estimate import Variables, result_table
from ctglm.estimates.survey import SurveyDesign
from ctglm.estimates.variance import VarianceSource
from ctglm.measures.rate_table import LIFELONG
from ctglm.measures.tabulation import split_totals
from ctglm.studies.small_areas.benchmark import benchmark_factors
from ctglm.studies.small_areas.data import AreaData, AreaKeys
from ctglm.studies.small_areas.own_errors import cell_rates
from ctglm.studies.small_areas.results import RSE_LIMITS, precision, summaries
from ctglm.studies.small_areas.smoother import Smoother


def small_areas(
    episodes: Table,
    by: str = "district",
    within: str | None = None,
    design: SurveyDesign | None = None,
    *,
    covariates: Names = (),
    areas: pd.DataFrame | None = None,
    benchmark: bool = False,
    step: float = 5,
    ages: Ages | None = None,
    exposure: str = "exposure",
    age: str | None = None,
    width: float | None = None,
    subset: Subset = None,
    alpha: float = 0.05,
    period: str | None = None,
    validate: str | None = None,
) -> xr.Dataset:
    """Estimate each area's age-specific rates and TFR, where its own sample is too small.

    Areas differ in level, and in age pattern as marriage and stopping make them. Each estimate
    moves from the direct one towards those of like areas, the further the less precise its sample
    is.

    Parameters
    ----------
    episodes : DataFrame or Dataset
        Episodes, or a table of births and exposure by area and age.
    by : str
        The column that names the areas.
    within : str, optional
        The column of the larger areas that they lie in, such as provinces.
    design : SurveyDesign, optional
        Weights and PSUs, without which a survey's areas seem to differ more than they do.
    covariates : str or list of str, optional
        Columns with one value for each area, such as its urban share. One column with two
        values, such as urban and rural, may vary within areas. A column that is named as residence
        usually is (``residence``, ``urban``, ``v025``, ``R105``) is used without being listed.
    areas : DataFrame, optional
        One row per area, with ``by``, ``within`` and any of the covariates. Areas in it that have
        no sample get an estimate too. A column ``women`` gives their sizes, for ``benchmark``,
        and a column ``urban`` their true shares of urban women.
    benchmark : bool
        Scale the rates at each age so that the areas add up to the direct estimate of each of
        ``within``, or of the whole sample. Errors grow by the size of the adjustment.
    step, ages, exposure, age, width, subset, alpha
        As in `rates`.
    period : str, optional
        The column of rounds or periods, such as ``"survey"``. Each area gets a result for each, and
        borrows from its other periods too.
    validate : {"areas", "psus"}, optional
        Leave out areas, or a third of the PSUs, and compare predictions with their direct
        estimates.

    Returns
    -------
    Dataset
        As from `rates`: ``asfr``, ``tfr``, ``mean_age`` and ``gfr`` with errors and bounds, and the
        sample's ``births``, ``exposure`` and ``woman_years``. ``asfr_direct`` and ``tfr_direct``
        come from each area's own sample, and the latter has errors and bounds too. ``tfr_rse`` and
        ``asfr_rse`` are relative standard errors, and ``tfr_flag`` and ``asfr_flag`` mark those
        over 25% and 50%. With ``period``, ``tfr_change`` is the change since the period before.
        With ``validate``, there are ``tfr_left_out``, ``tfr_predicted`` and ``validation_z``.

    Examples
    --------
    >>> import ctglm
    >>> made = ctglm.datasets.simulate_districts(60)
    >>> survey = ctglm.read_dhs(made.data, keep={"district": "district", "v024": "province"})
    >>> table = ctglm.small_areas(ctglm.lexis(survey), within="province", design=survey.design)
    >>> table["tfr"].shape
    (60,)
    """
    if not isinstance(by, str):
        raise TypeError("by is the one column of the areas. Give the larger ones as within=.")
    choose("validate", validate, (None, "areas", "psus"))
    options = {"exposure": exposure, **age_options(episodes, age, width)}
    listed = None if areas is None else as_pandas(areas)
    data = AreaData.read(
        as_frame(episodes, age, width),
        AreaKeys(by, within, period),
        listed,
        design,
        step,
        ages,
        subset,
        options,
        benchmark,
    )
    smoother = Smoother.of(data, as_list(covariates))
    notes, cells, (births, years, _) = data.notes, data.cells, split_totals(data.table.totals)

    rates, covariance = smoother.rates(notes, calibrated=not benchmark)
    factor = (
        benchmark_factors(rates, births, years, data.areas, notes)
        if benchmark
        else np.ones_like(rates)
    )
    estimates = summaries(rates, covariance, factor, years, cells, data.periods.previous, alpha)
    if not data.lifelong:
        for name in (*LIFELONG, "tfr_change"):
            estimates[name] = replace(estimates[name], value=estimates[name].value * np.nan)
        warn_and_note(notes, Message("rates.not_lifelong"))
    variables: Variables = {"asfr": (("age",), estimates["asfr"])}
    variables |= {name: ((), estimates[name]) for name in ("tfr", "mean_age", "gfr")}
    variables |= _direct(data, smoother.direct, alpha) | precision(estimates)
    if period is not None:
        variables["tfr_change"] = (), estimates["tfr_change"]
    notes.append(Message("small_areas.flags", low=RSE_LIMITS[0], high=RSE_LIMITS[1]))
    if validate is not None:
        variables |= smoother.validation(validate, alpha, notes).variables()
    errors = Message("small_areas.errors" if design is None else "small_areas.errors_with_design")
    coords = age_coordinates(cells.edges) | {
        k: (by, coordinate(x)) for k, x in data.coordinates.items()
    }
    return result_table(variables, coords, notes, data.grouping, errors=errors, units=RATE_UNITS)


def _direct(data: AreaData, source: VarianceSource, alpha: float) -> Variables:
    """Return each area's sample, and the estimates from that alone."""
    periods, bands = data.cells.shape
    in_tfr = np.diff(data.cells.edges) * (1 if data.lifelong else np.nan)
    tfr = source.estimate(
        lambda sums: cell_rates(sums).reshape(len(sums), periods, bands) @ in_tfr, alpha
    )
    births, exposure, _ = split_totals(data.table.totals)
    by_age = {
        "births": births,
        "exposure": exposure,
        "woman_years": data.woman_years,
        "asfr_direct": ratio(births, exposure),
    }
    variables: Variables = {name: (("age",), x.reshape(-1, bands)) for name, x in by_age.items()}
    each = np.divmod(np.arange(tfr.value.size), periods)
    return variables | {"tfr_direct": ((), replace(tfr, limits=(0, np.inf))[each])}
