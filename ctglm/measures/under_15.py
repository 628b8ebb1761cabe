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
    """Estimate the fertility rate of girls aged 10 to 14 from a survey's birth histories.

    The survey design of the histories is used for the weights and the standard error.

    Parameters
    ----------
    histories : BirthHistories
        The women and their births, as `read_dhs` returns them.
    window : int, default 36
        The number of months before the interview to use. If only women aged 15 and over were
        interviewed, it must be 36, 48, 60 or a larger multiple of 12.
    alpha : float, default 0.05
        The significance level. The value 0.05 gives 95% confidence intervals.

    Returns
    -------
    xarray.Dataset
        ``asfr`` is the rate at ages 10 to 14, per woman-year. ``asfr_se`` is its standard error,
        and ``asfr_lower`` and ``asfr_upper`` are its confidence interval. For each single ``age``,
        the table also has ``births``, ``exposure``, ``rate`` and ``weight``.

    Notes
    -----
    A survey of women aged 15 and over sees only a part of the exposure at each younger age. So each
    age a gets a weight w(a), which makes up for the part that is not seen. With the births B and
    the exposure E::

        rate = s * (sum of w(a) * B(a)) / (sum of w(a) * E(a))

    Here s is the share of the five ages that are seen. Ages that are too young to be seen are taken
    to have no births. For 36 months, the weights at ages 12, 13 and 14 are 1, 1/3 and 1/5, and s is
    3/5. For 60 months, the weights at ages 10 to 14 are 1, 1/3, 1/5, 1/7 and 1/9, and s is 1. If
    girls under 15 were interviewed too, s and every weight are 1.

    References
    ----------
    Pullum, Croft and MacQuarrie (2018).

    BPS (2023). Kajian Fertilitas Remaja Umur 10-14 Tahun di Indonesia.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(3000).data
    >>> table = ctglm.rate_10_14(ctglm.read_dhs(synthetic), window=60)
    >>> round(1000 * float(table["asfr"]), 1)  # births per 1,000 girls
    1.2
    >>> table["weight"].values.round(2).tolist()
    [1.0, 0.33, 0.2, 0.14, 0.11]
    """
    episodes = lexis(histories, window=window, ages=(10, 15))
    notes = notes_of(episodes)
    age = completed_ages(histories.women)
    girls, weight, seen = np.count_nonzero(age < 15), np.ones(5), 1.0
    if not has_girls(histories.women):
        if window < 36 or window % 12:
            raise ValueError(
                "The survey has women aged 15 and over, so window must be 36, 48, 60 or a larger "
                f"multiple of 12 months, not {window}."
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
