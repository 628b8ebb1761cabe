"""The fertility rate at ages 10-14, from women's birth histories."""

import numpy as np
import xarray as xr

from ctglm.builders.episodes import lexis
from ctglm.builders.histories import BirthHistories
from ctglm.builders.women import completed_ages, has_girls
from ctglm.core.checks import count, warn_and_note
from ctglm.core.rows import Rows
from ctglm.core.survey import draw
from ctglm.core.tables import Grouping, age_coordinates
from ctglm.measures.tabulation import Tabulation, log_bounds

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
    notes = list(episodes.attrs["notes"])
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
            warn_and_note(
                notes, f"{count(girls, 'respondent')} under 15 were counted with those over 15."
            )
    elif age.min() > 10:
        warn_and_note(
            notes, f"The youngest girls are {age.min()}, so older ages weigh too much in the rate."
        )
    if histories.ever_married:
        notes.append(
            "Few women aged 15-19 have married, so this rate leans on large all-women factors."
        )

    sample = None
    if histories.design is not None:
        rows = Rows(episodes)
        sample = draw(histories.design, episodes, rows).take(rows.positions())
        episodes = episodes[rows.used]
        notes += [f"{line}." for line in rows.describe()]
    band = np.floor(episodes["age_start"].to_numpy()).astype(int) - 10
    births, exposure = episodes["births"].to_numpy(), episodes["exposure"].to_numpy()
    table = Tabulation(Grouping.of(episodes, ()), band, 5, births, exposure, sample)
    value, gradient = table.pooled(weight * seen, weight)
    rate, se = value[0], table.error(gradient[:, None])[0, 0]
    lower, upper = log_bounds(rate, se, exposure.sum(), alpha, table.critical_values(alpha)[0])
    table.warn_of_few_psus(notes)
    by_age = {"births": table.births[0], "exposure": table.exposure[0], "rate": table.rates[0]}
    variables = {"asfr": rate, "asfr_se": se, "asfr_lower": lower, "asfr_upper": upper}
    variables |= {name: ("age", values) for name, values in {**by_age, "weight": weight}.items()}
    return xr.Dataset(variables, age_coordinates(_EDGES), {"notes": "\n".join(notes)})
