"""Fertility for every district, by borrowing strength from the others."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import as_list, choose
from ctglm.core.counts import age_options
from ctglm.core.groups import ratio
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.periods import PERIOD_EDGES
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
    """Estimate fertility in districts or other small areas, whose own samples are too small.

    An area's direct estimate comes from its own sample only. This function moves each direct
    estimate towards the estimates of similar areas. The less precise the sample is, the further the
    estimate moves. If the samples are large enough, use `rates`.

    Parameters
    ----------
    episodes : pandas.DataFrame or xarray.Dataset
        The episodes from `lexis`, or a table of births and exposure by area and age.
    by : str, default "district"
        The column that names the areas.
    within : str, optional
        The column of the larger regions that the areas lie in.
    design : SurveyDesign, optional
        The weights, strata and primary sampling units (PSUs) of the survey. Without it, the areas
        of a survey seem to differ more than they really do.
    covariates : str or list of str, optional
        Columns that have one value for each area, such as its urban share. One column with two
        values, such as urban and rural, may vary within areas. A column with a usual name for
        residence (``residence``, ``urban``, ``v025`` or ``R105``) is used even if you do not list
        it.
    areas : pandas.DataFrame, optional
        A table with one row for each area. It has the columns ``by`` and ``within``, and any of the
        covariates. Areas in it that have no sample get an estimate too. A column ``women`` gives
        the sizes of the areas, for ``benchmark``. A column ``urban`` gives their true shares of
        urban women.
    benchmark : bool, default False
        If True, the rates at each age are scaled so that the areas together agree with the direct
        estimate for their region in ``within``, or for the whole sample. The standard errors grow
        with the size of this adjustment.
    step : float, default 5
        The width of the age groups, in years.
    ages : tuple of float, optional
        The lower and upper limits of age. The upper limit is not included, so ``(15, 50)`` means
        ages 15 to 49. If it is left out, all the age groups in the data are used.
    exposure : str, default "exposure"
        The column that holds the woman-years.
    age : str, optional
        The column of ages, with labels such as ``20-24`` or with numbers. If it is left out, the
        columns ``age_start`` and ``age_end`` are used.
    width : float, optional
        The years that each number in ``age`` covers: 5, 1, or 0 for an exact age.
    subset : array_like or str, optional
        The rows to use. Give True or False for each row, labels from the index, or an expression
        such as ``"residence == 'urban'"``.
    alpha : float, default 0.05
        The significance level. The value 0.05 gives 95% confidence intervals.
    period : str, optional
        The column of surveys or periods, such as ``"survey"`` or ``"period"``. Each area gets an
        estimate for each period, which also uses its data from the other periods.
    validate : {"areas", "psus"}, optional
        A check of the model. ``"areas"`` leaves out whole areas, and ``"psus"`` leaves out a third
        of the PSUs. The model's predictions are then compared with the direct estimates from the
        data that were left out.

    Returns
    -------
    xarray.Dataset
        For each area:

        - ``asfr`` by ``age``, ``tfr``, ``mean_age`` and ``gfr``, each with a standard error
          (``_se``) and an interval (``_lower`` and ``_upper``);
        - ``births``, ``exposure`` and ``woman_years`` in the area's sample;
        - ``asfr_direct`` and ``tfr_direct``, the direct estimates. ``tfr_direct`` has a standard
          error and an interval too;
        - ``tfr_rse`` and ``asfr_rse``, the relative standard errors;
        - ``tfr_flag`` and ``asfr_flag``, which mark relative standard errors over 25% and over 50%;
        - with ``period``, ``tfr_change``, the change since the period before;
        - with ``validate``, ``tfr_left_out``, ``tfr_predicted`` and ``validation_z``.

    See Also
    --------
    ctglm.plots.choropleth : Draw the estimates on a map.

    Notes
    -----
    The model is a multilevel Poisson regression. For area d and age group a::

        log rate(d, a) = fixed effects(d, a) + region's effect(a) + area's effect(a)

    The fixed effects are those of age and of the covariates. The random effects let areas differ in
    the level of fertility, and in its age pattern in the ways that marriage and stopping cause. The
    precision of each area's sample is modelled from the sampling errors of all the areas. The
    estimates are posterior means.

    References
    ----------
    Wolter (2007), chapter 7, for the model of the sampling variances.

    Ormerod and Wand (2012), for the normal approximation to the posterior.

    Gilmour, Thompson and Cullis (1995), for the estimation of the variances.

    Datta and others (2011), for benchmarking.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_districts(12).data
    >>> survey = ctglm.read_dhs(synthetic, keep=["district"])
    >>> table = ctglm.small_areas(ctglm.lexis(survey), by="district", design=survey.design)
    >>> first = table.sel(district=1101)
    >>> round(float(first["tfr_direct"]), 1), round(float(first["tfr"]), 1)
    (4.6, 3.8)
    """
    if not isinstance(by, str):
        raise TypeError(
            "by must name the one column that identifies the areas. Give the column of larger "
            "regions, such as provinces, as within=."
        )
    choose("validate", validate, (None, "areas", "psus"))
    options = {"exposure": exposure, **age_options(episodes, age, width)}
    listed = None if areas is None else as_pandas(areas)
    frame = as_frame(episodes, age, width)
    data = AreaData.read(
        frame,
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
    table = result_table(variables, coords, notes, data.grouping, errors=errors, units=RATE_UNITS)
    if period == "period" and PERIOD_EDGES in frame.attrs:
        table.attrs[PERIOD_EDGES] = frame.attrs[PERIOD_EDGES]
    return table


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
