"""The fertility rate at ages 10-14, from women's birth histories."""

import numpy as np
import xarray as xr

from ctglm.builders.episodes import lexis
from ctglm.builders.histories import BirthHistories
from ctglm.builders.women import completed_ages, has_girls
from ctglm.core.groups import ratio
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.notes import notes_of
from ctglm.core.rows import Rows
from ctglm.core.tables import Grouping, age_coordinates
from ctglm.core.types import Array
from ctglm.estimates.estimate import RateEstimate, Variables, result_table
from ctglm.estimates.survey import draw
from ctglm.measures.tabulation import Tabulation, split_totals

_EDGES = np.arange(10, 16)


def rate_10_14(histories: BirthHistories, *, window: int = 36, alpha: float = 0.05) -> xr.Dataset:
    """Return the rate at 10-14, by the method of Pullum, Croft and MacQuarrie (2018).

    Women aged 15 and over show only part of each younger age's exposure, so ages are weighted by
    the inverse of that part, and ages too young to be seen are taken to have no births. Where
    girls under 15 are in the data, every weight is 1. The histories' design is used.

    Parameters
    ----------
    histories : BirthHistories
        The survey.
    window : int
        Months before the interview: 36, 60, or another whole number of years from three up.
    alpha : float
        One minus the coverage of the interval.

    Returns
    -------
    Dataset
        ``asfr`` per woman-year, with ``asfr_se``, ``asfr_lower`` and ``asfr_upper``; and over
        single ``age``, ``births``, ``exposure``, ``rate`` and ``weight``.
    """
    episodes = lexis(histories, window=window, ages=(10, 15))
    notes = notes_of(episodes)
    age = completed_ages(histories.women)
    girls, weight, seen = np.count_nonzero(age < 15), np.ones(5), 1.0
    if not has_girls(histories.women):
        if window < 36 or window % 12:
            raise ValueError(
                f"For women aged 15 and over, window must be 36, 48, 60 ..., not {window}."
            )
        depth = window // 12 - np.arange(5, 0, -1)
        weight = np.where(depth >= 0, 1 / (2 * depth + 1), 0)
        seen = np.count_nonzero(weight) / 5
        if girls:
            warn_and_note(notes, Message("under_15.few_girls", n=girls))
    elif age.min() > 10:
        warn_and_note(notes, Message("under_15.youngest", age=age.min()))
    if histories.ever_married:
        notes.append(Message("under_15.ever_married"))

    sample = None
    if histories.design is not None:
        rows = Rows(episodes)
        sample = draw(histories.design, episodes, rows).take(rows.positions())
        episodes = episodes[rows.used]
        notes += rows.notes()
    band = np.floor(episodes["age_start"].to_numpy()).astype(int) - 10
    births, exposure = episodes["births"].to_numpy(), episodes["exposure"].to_numpy()
    table = Tabulation(Grouping.of(episodes, ()), band, 5, births, exposure, sample)

    def pooled(totals: Array) -> Array:
        births, exposure, _ = split_totals(totals)
        return ratio(seen * births @ weight, exposure @ weight)[:, None]

    source = table.variance()
    if source.freedom is not None:
        warn_and_note(notes, *source.freedom.warnings(table.grouping.describe))
    rate = RateEstimate.of(source.estimate(pooled, alpha)[0, 0], exposure.sum())
    births, exposure, _ = (x[0] for x in split_totals(table.totals))
    by_age = {
        "births": births,
        "exposure": exposure,
        "rate": ratio(births, exposure),
        "weight": weight,
    }
    variables: Variables = {"asfr": ((), rate), **{k: (("age",), x) for k, x in by_age.items()}}
    return result_table(variables, age_coordinates(_EDGES), notes)
