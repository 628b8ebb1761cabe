"""Fertility for every district, by borrowing strength from the others."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import (
    DataWarning,
    amounts,
    as_list,
    column,
    count,
    listing,
    match_column,
    numbers,
    refuse,
    warn_and_note,
)
from ctglm.core.counts import age_options
from ctglm.core.groups import distinct, encode, ratio, totals
from ctglm.core.survey import SurveyDesign
from ctglm.core.tables import age_coordinates, as_frame, as_pandas, coordinate, stored_coordinate
from ctglm.core.types import Ages, Array, Names, Options, Subset, Table
from ctglm.measures.rates import Tabulated, tabulate
from ctglm.models.inference.delta import IDENTITY, LOG, Quantity, chain
from ctglm.studies.area_model import Smoothed, smooth

_FEWEST_AREAS = 8
_ENDINGS = ("", "_se", "_lower", "_upper")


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
        frame = frame.assign(**{within: _looked_up(frame, listed, by, within)})
    labels, code = _areas(frame, keys, listed)
    named = frame.assign(**{by: pd.Categorical.from_codes(code, _names(labels))})
    options = {"exposure": exposure, **age_options(episodes, age, width)}
    with warnings.catch_warnings():
        if "asfr_se" in frame and frame["asfr_se"].notna().any():
            warnings.filterwarnings("ignore", "This table holds weighted totals")
        data = tabulate(named, [by], step, design, ages, subset, options)
    area, size = code[data.rows], len(labels)
    if (seen := len(np.unique(area))) < _FEWEST_AREAS:
        raise ValueError(
            f"{by} has {count(seen, 'area')} with rows, too few to borrow from. Use rates(by=...)."
        )
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        # That a direct estimate has gaps, or too few PSUs, is the reason for smoothing it.
        direct = data.rates(alpha, list(data.notes)).reindex({by: coordinate(_names(labels))})
    notes = list(data.notes)

    described = {
        name: _covariate(frame, name, data.rows, area, labels, listed) for name in covariates
    }
    grid = _grid(labels, data.edges, described)
    band, births, years, _ = data.table.rows
    scale = _precision(frame, data, notes)
    sample = None if data.table.domains is None else data.table.domains.sample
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
    if benchmark:
        factor = _benchmark(
            found.rates.value.reshape(size, -1), sums[0], sums[1], grid, labels, listed, notes
        )
    variables = _variables(found, factor, sums[1], data.edges, alpha)
    result = xr.Dataset(
        {k: ((by, "age")[: x.ndim], x) for k, x in variables.items()},
        {by: stored_coordinate(by, _names(labels)), **age_coordinates(data.edges)},
    )
    for name in ("births", "exposure", "woman_years"):
        result[name] = direct[name].fillna(0)
    result["asfr_direct"] = direct["asfr"]
    result = result.assign({f"tfr_direct{end}": direct[f"tfr{end}"] for end in _ENDINGS})
    errors = "from a multilevel Poisson model" + ", with weights and PSUs" * (design is not None)
    attrs = {
        "errors": errors,
        "notes": "\n".join(notes + found.notes),
        "units": direct.attrs["units"],
    }
    larger = {} if within is None else {within: (by, coordinate(labels[within]))}
    return result.assign_coords(larger).assign_attrs(attrs).transpose("age", by)


def _codes(first: pd.DataFrame, second: pd.DataFrame, keys: list[str]) -> tuple[Array, Array]:
    """Return codes for the rows of two frames that are equal where the keys are."""
    both = [
        np.concatenate([np.asarray(column(x, k), dtype=object) for x in (first, second)])
        for k in keys
    ]
    codes = distinct([encode(x, sort=False)[0] for x in both], len(both[0]))[0]
    return codes[: len(first)], codes[len(first) :]


def _rows_in(listed: pd.DataFrame, frame: pd.DataFrame, keys: list[str]) -> Array:
    """Return the row of the list of areas for each row of a frame, or -1."""
    own, theirs = _codes(listed, frame, keys)
    refuse(
        pd.Index(own).duplicated(),
        f"In areas, {listing(keys)} is repeated",
        "Give each area one row.",
        column(listed, keys[-1]),
    )
    return np.asarray(pd.Index(own).get_indexer(theirs))


def _looked_up(frame: pd.DataFrame, listed: pd.DataFrame, by: str, name: str) -> Array:
    rows = _rows_in(listed, frame, [by])
    return np.asarray(pd.api.extensions.take(column(listed, name).values, rows, allow_fill=True))


def _areas(
    frame: pd.DataFrame, keys: list[str], listed: pd.DataFrame | None
) -> tuple[pd.DataFrame, Array]:
    """Return the labels of every area, and each row's area, or -1 where it is missing."""
    own = pd.DataFrame({name: column(frame, name) for name in keys})
    known = own.notna().all(axis=1).to_numpy()
    codes, example = distinct([x.values[known] for _, x in own.items()], known.sum(), sort=True)
    labels, code = own[known].iloc[example].reset_index(drop=True), np.full(len(frame), -1)
    code[known] = codes
    if listed is None:
        return labels, code
    rows = _rows_in(listed, labels, keys)
    remedy = "Add them to it, and check that both write the codes alike."
    refuse(rows < 0, f"areas lacks the sample's {keys[-1]}", remedy, labels[keys[-1]], "area")
    everyone = pd.DataFrame({name: column(listed, name) for name in keys}).reset_index(drop=True)
    refuse(everyone.isna().any(axis=1), f"In areas, {listing(keys)} is missing", "Fill it in.")
    return everyone, np.where(known, rows[code], -1)


def _names(labels: pd.DataFrame) -> pd.Index:
    """Return each area's own label or, if provinces use the same ones, that with the province's."""
    own = labels.iloc[:, -1]
    if own.is_unique:
        return pd.Index(np.asarray(own))
    return pd.Index(["/".join(listing([x]) for x in row) for row in labels.itertuples(index=False)])


def _covariate(
    frame: pd.DataFrame,
    name: str,
    rows: Array,
    area: Array,
    labels: pd.DataFrame,
    listed: pd.DataFrame | None,
) -> pd.Series:
    """Return a covariate's one value in each area."""
    if listed is not None and match_column(listed.columns, name):
        values = column(listed, name).reset_index(drop=True)
    else:
        by_area = column(frame, name).iloc[rows].groupby(area)
        remedy = "Use each area's mean or share, from a census if you can, and give it in areas=."
        refuse(by_area.nunique() > 1, f"{name} takes several values", remedy, noun="area")
        values = by_area.first().reindex(labels.index)
    refuse(
        values.isna(),
        f"{name} is missing",
        "Give it for every area in areas=.",
        labels.iloc[:, -1],
        "area",
    )
    if values.nunique() < 2:
        raise ValueError(f"{name} is the same in every area. Leave it out.")
    return values


def _grid(labels: pd.DataFrame, edges: Array, covariates: dict[str, pd.Series]) -> pd.DataFrame:
    area, band = np.divmod(np.arange(len(labels) * (len(edges) - 1)), len(edges) - 1)
    if band.max() < 2:
        raise ValueError("Level and timing need at least three age groups. Use a smaller step.")
    middle = (edges[:-1] + edges[1:]) / 2
    region = (
        encode(labels.iloc[:, 0].values)[0] if labels.shape[1] > 1 else np.zeros(len(labels), int)
    )
    # Slopes turn about the usual mean age at childbearing, where they say least about the level.
    grid = {"area": area, "region": region[area], "band": band, "centred": (middle[band] - 28) / 10}
    own = {}
    if covariates:
        numeric = pd.get_dummies(pd.DataFrame(covariates), drop_first=True).astype(float)
        numeric = numeric.loc[:, numeric.std() > 0]
        # The space keeps a covariate's name apart from the model's own.
        own = {f"{k} ": ((x - x.mean()) / x.std()).to_numpy()[area] for k, x in numeric.items()}
    return pd.DataFrame(grid | own)


def _precision(frame: pd.DataFrame, data: Tabulated, notes: list[str]) -> Array | float:
    """Return what turns each row of a weighted table into counts that are as precise as it is."""
    if not data.meaning.weighted or data.table.domains is not None:
        return 1.0
    (_, births, exposure, _), area = data.table.rows, data.table.grouping.codes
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
        notes[:] = [note for note in notes if "holds weighted totals" not in note]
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
        value, se, lower, upper = estimate.interval(name, scaled, link, alpha).values()
        # A benchmark adds its square to the mean squared error, and the bounds keep the model's.
        shift = moved[name].value - value
        ends = (
            np.hypot(se, shift),
            np.minimum(lower, lower + shift).clip(0),
            np.maximum(upper, upper + shift),
        )
        variables |= {
            name + end: x for end, x in zip(_ENDINGS, (moved[name].value, *ends), strict=True)
        }
    return variables
