"""Scaling areas' rates so that they add up to the direct rates of their region."""

import numpy as np

from ctglm.core.checks import amounts, column, match_column, refuse
from ctglm.core.groups import ratio, totals
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.types import Array
from ctglm.studies.small_areas.areas import Areas


def benchmark_factors(
    rates: Array, births: Array, exposure: Array, areas: Areas, notes: list[str]
) -> Array:
    """Return each area's factor in each cell, given weighted totals over (area, cell)."""
    region, listed, weight = areas.region, areas.listed, exposure
    size, basis = region.max() + 1, Message("small_areas.by_exposure")
    if listed is not None and match_column(listed.columns, "women"):
        women = amounts(column(listed, "women"))
        refuse(
            np.isnan(women),
            "In areas, the column women is missing",
            "Give the number of women in every area.",
        )
        weight, basis = women[:, None] + 0 * exposure, Message("small_areas.by_women")
    modelled = ratio(totals(region, rates * weight, size), totals(region, weight, size))
    direct = ratio(totals(region, births, size), totals(region, exposure, size))
    # Where the whole sample has no births, the model has none either.
    factor = np.where(modelled == 0, 1, ratio(direct, modelled))
    whole = (
        Message("small_areas.each", name=areas.within)
        if areas.within
        else Message("lists.whole_sample")
    )
    notes.append(Message("small_areas.benchmark", basis=basis, whole=whole))
    if lacking := np.isnan(factor).any(axis=1).sum():
        warn_and_note(notes, Message("small_areas.no_benchmark", n=lacking))
    if barren := (factor == 0).any(axis=1).sum():
        warn_and_note(notes, Message("small_areas.zero_benchmark", n=barren))
    return np.asarray(np.nan_to_num(factor, nan=1)[region])
