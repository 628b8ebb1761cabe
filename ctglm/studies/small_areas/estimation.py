"""Fertility for every district, by borrowing strength from the others."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import amounts, as_list, column, count, match_column, numbers, refuse
from ctglm.core.counts import age_options
from ctglm.core.groups import ratio, totals
from ctglm.core.messages import Message, code_of, held_warnings, warn, warn_and_note
from ctglm.core.rows import Rows
from ctglm.core.tables import age_coordinates, as_frame, as_pandas, coordinate, stored_coordinate
from ctglm.core.types import Ages, Array, Names, Options, Subset, Table
from ctglm.estimates.delta import IDENTITY, LOG, Quantity, chain
from ctglm.estimates.distributions import NORMAL
from ctglm.estimates.estimate import ENDINGS
from ctglm.estimates.survey import SurveyDesign
from ctglm.measures.rate_table import LIFELONG
from ctglm.measures.rates import RateInputs, tabulate
from ctglm.measures.tabulation import Tabulation
from ctglm.models.engine.group_reading import repeated_codes
from ctglm.studies.small_areas.areas import covariate_of, grid_of, looked_up, names_of, read_areas
from ctglm.studies.small_areas.model import Smoothed, smooth

_FEWEST_AREAS = 8
# Fewer repeated codes than this share look like mistakes.
_SLIPS = 0.2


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
) -> xr.Dataset:
    """Estimate each area's age-specific rates and TFR, where its own sample is too small.

    The age pattern comes from the whole sample. Each area has a random level and a random slope in
    age, so its estimate moves from the direct one towards those of like areas, the further the
    fewer its births.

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
        Columns with one value for each area, such as its urban share. They move level and timing.
    areas : DataFrame, optional
        One row per area, with ``by``, ``within`` and any of the covariates. Areas in it that have
        no sample get an estimate too. A column ``women`` gives their sizes, for ``benchmark``.
    benchmark : bool
        Scale the rates at each age so that the areas add up to the direct estimate of each of
        ``within``, or of the whole sample. Errors grow by the size of the adjustment.
    step, ages, exposure, age, width, subset, alpha
        As in `rates`.

    Returns
    -------
    Dataset
        As from `rates`: ``asfr``, ``tfr``, ``mean_age`` and ``gfr`` with errors and bounds, and the
        sample's ``births``, ``exposure`` and ``woman_years``. ``asfr_direct`` and ``tfr_direct``
        come from each area's own sample, and the latter has errors and bounds too.
    """
    frame, covariates = as_frame(episodes, age, width), as_list(covariates)
    if not isinstance(by, str):
        raise TypeError("by is the one column of the areas. Give the larger ones as within=.")
    listed = None if areas is None else as_pandas(areas)
    keys = [by] if within is None else [within, by]
    if within and listed is not None and match_column(frame.columns, within) is None:
        frame = frame.assign(**{within: looked_up(frame, listed, by, within)})
    chosen = Rows(frame, subset).used
    labels, code = read_areas(frame, keys, listed, chosen & (numbers(column(frame, exposure)) > 0))
    named = frame.assign(**{by: pd.Categorical.from_codes(code, names_of(labels))})
    options = {"exposure": exposure, **age_options(episodes, age, width)}
    with held_warnings() as messages:
        data = tabulate(named, [by], step, design, ages, chosen, options)
    if design is None:
        data = replace(
            data,
            table=Tabulation(**{k.name: getattr(data.table, k.name) for k in fields(Tabulation)}),
        )
    has_errors = "asfr_se" in frame and frame["asfr_se"].notna().any()
    unwanted = {
        "census_fit.withheld",
        "census_fit.shares_known",
        *["design.weighted_totals"] * bool(has_errors),
    }
    warn(*(message for message in messages if getattr(message, "code", "") not in unwanted))
    data.notes[:] = [note for note in data.notes if code_of(note) not in unwanted]
    area, size = code[data.rows], len(labels)
    if (seen := len(np.unique(area))) < _FEWEST_AREAS:
        raise ValueError(
            f"{by} has {count(seen, 'area')} with rows, too few to borrow from. Use rates(by=...)."
        )
    with held_warnings():
        # That a direct estimate has gaps, or too few PSUs, is the reason for smoothing it.
        direct = data.rates(alpha).reindex({by: coordinate(names_of(labels))})
    notes = list(data.notes)
    for message in repeated_codes(frame, data.rows, by, area):
        warn_and_note(notes, message)
    if shared := int(labels[by].duplicated().sum()):
        message = f"{count(shared, 'code')} of {by} recur in another {within}: names have both."
        notes.append(message)
        if shared < _SLIPS * size:
            warn(f"{message} If that is a slip in {within}, correct it.")

    described = {
        name: covariate_of(frame, name, data.rows, area, labels, listed) for name in covariates
    }
    grid = grid_of(labels, data.measures.edges, described)
    band, births, years = data.table.band, data.table.births, data.table.exposure
    scale = _precision(frame, data, notes)
    sample = data.table.sample
    cell = area * data.table.bands + band
    found = smooth(grid, cell, births * scale, years * scale, sample, bool(design and design.psu))
    if unsampled := size - seen:
        notes.append(
            f"{count(unsampled, 'area has', 'areas have')} no sample, and rest on the model alone."
        )
    sums = [
        direct[name].fillna(0).transpose(by, "age").to_numpy() for name in ("births", "exposure")
    ]
    factor = np.ones_like(sums[0])
    if design is not None and not benchmark:
        # Weighting a few PSUs leaves a ratio's bias in each area, but not in the whole sample.
        level = sums[0].sum() / (found.rates.value @ sums[1].ravel())
        found = replace(
            found, rates=Quantity(found.rates.value * level, found.rates.jacobian * level)
        )
        notes.append(f"All rates are multiplied by {level:.3f}, to give the whole sample's births.")
    if benchmark:
        factor = _benchmark(
            found.rates.value.reshape(size, -1), sums[0], sums[1], grid, labels, listed, notes
        )
    variables = _variables(found, factor, sums[1], data.measures.edges, alpha)
    if not data.measures.lifelong:
        variables |= {k: x * np.nan for k, x in variables.items() if k.startswith(LIFELONG)}
        warn_and_note(notes, Message("rates.not_lifelong"))
    result = xr.Dataset(
        {k: ((by, "age")[: x.ndim], x) for k, x in variables.items()},
        {by: stored_coordinate(by, names_of(labels)), **age_coordinates(data.measures.edges)},
    )
    for name in ("births", "exposure", "woman_years"):
        result[name] = direct[name].fillna(0)
    result["asfr_direct"] = direct["asfr"]
    result = result.assign({f"tfr_direct{end}": direct[f"tfr{end}"] for end in ENDINGS})
    if np.ndim(scale):
        # A table's direct rates are no more precise than the model takes them to be.
        se = result["tfr_direct_se"] / np.sqrt(
            ratio(np.bincount(area, scale, size), np.bincount(area, minlength=size))
        )
        half, tfr = NORMAL.critical(alpha) * se, result["tfr_direct"]
        result = result.assign(
            tfr_direct_se=se, tfr_direct_lower=(tfr - half).clip(0), tfr_direct_upper=tfr + half
        )
    errors = "from a multilevel Poisson model" + ", with weights and PSUs" * (design is not None)
    attrs = {
        "errors": errors,
        "notes": "\n".join(notes + found.notes),
        "units": direct.attrs["units"],
    }
    larger = {} if within is None else {within: (by, coordinate(labels[within]))}
    return result.assign_coords(larger).assign_attrs(attrs).transpose("age", by)


def _precision(frame: pd.DataFrame, data: RateInputs, notes: list[str]) -> Array | float:
    """Return what turns each row of a weighted table into counts that are as precise as it is."""
    if data.table.sample is not None or not (data.provenance.weighted or "asfr_se" in frame):
        return 1.0
    births, exposure, area = data.table.births, data.table.exposure, data.table.grouping.codes
    own = {k: numbers(frame[k])[data.rows] for k in ("woman_years", "asfr_se") if k in frame}
    lived = own.get("woman_years", exposure)
    scale = ratio(np.bincount(area, lived), np.bincount(area, exposure))[area]
    errors = own.get("asfr_se", np.nan * births)
    if (known := errors > 0).any():
        # An area's own errors are too noisy to use, so one design effect serves them all.
        effect = (
            (errors * exposure * scale)[known]
            @ (errors * exposure * scale)[known]
            / (births * scale)[known].sum()
        )
        notes.append(
            "The table's totals are scaled to the precision of its asfr_se, by a pooled factor "
            f"of {effect:.3g}."
        )
        return np.asarray(scale / effect)
    return np.asarray(scale)


def _benchmark(
    rates: Array,
    births: Array,
    exposure: Array,
    grid: pd.DataFrame,
    labels: pd.DataFrame,
    listed: pd.DataFrame | None,
    notes: list[str],
) -> Array:
    """Return the factors that make the areas' rates at each age add up to their region's."""
    region = grid["region"].to_numpy()[:: rates.shape[1]]
    size = region.max() + 1
    years, weight, words = totals(region, exposure, size), exposure, "the sample's exposure"
    if listed is not None and match_column(listed.columns, "women"):
        women = amounts(column(listed, "women"))
        refuse(np.isnan(women), "In areas, women is missing", "Fill it in.")
        weight, words = women[:, None] + 0 * exposure, "their women"
    modelled = ratio(totals(region, rates * weight, size), totals(region, weight, size))
    factor = ratio(ratio(totals(region, births, size), years), modelled)
    whole = "the whole sample" if labels.shape[1] == 1 else f"each {labels.columns[0]}"
    notes.append(f"Areas, weighted by {words}, add up to the direct rates of {whole}.")
    if (lacking := np.isnan(factor).any(axis=1) & np.isin(np.arange(size), region)).any():
        warn_and_note(
            notes,
            f"In {count(lacking.sum(), 'larger area')}, some ages have no direct rate to add up "
            "to, and are left as the model gives them.",
        )
    if barren := int((factor == 0).any(axis=1).sum()):
        warn_and_note(
            notes,
            f"{count(barren, 'larger area has', 'larger areas have')} no births at some age, so "
            "every rate there is 0 at that age.",
        )
    return np.asarray(np.nan_to_num(factor, nan=1)[region])


def _variables(
    found: Smoothed, factor: Array, exposure: Array, edges: Array, alpha: float
) -> Options:
    """Return the rates and their summaries, moved by any benchmark's ``factor``."""
    (size, bands), widths, estimate = factor.shape, np.diff(edges), found.estimate
    area, model = (
        np.arange(size)[:, None],
        Quantity(found.rates.value.reshape(size, bands), found.rates.jacobian),
    )

    def summaries(scale: Array) -> dict[str, Quantity]:
        tfr, moment, gfr = (
            model.totals(area, weights * scale, (size,))
            for weights in (
                widths,
                widths * (edges[:-1] + edges[1:]) / 2,
                ratio(exposure, exposure.sum(axis=1, keepdims=True)),
            )
        )
        asfr = model.totals(np.arange(size * bands).reshape(size, bands), scale, (size, bands))
        return {
            "asfr": asfr,
            "tfr": tfr,
            "mean_age": chain(lambda x: x[0] / x[1], [moment, tfr]),
            "gfr": gfr,
        }

    variables, moved = dict[str, Array](), summaries(factor)
    for name, own in summaries(np.ones_like(factor)).items():
        scaled, link = (own, IDENTITY) if name == "mean_age" else (own.log(), LOG)
        value, se, lower, upper = estimate.of(scaled, link, alpha).columns(name).values()
        # A benchmark adds its square to the mean squared error, and the bounds keep the model's.
        shift = moved[name].value - value
        ends = (
            np.hypot(se, shift),
            np.minimum(lower, lower + shift).clip(0),
            np.maximum(upper, upper + shift),
        )
        variables |= {
            name + end: x for end, x in zip(ENDINGS, (moved[name].value, *ends), strict=True)
        }
    return variables
