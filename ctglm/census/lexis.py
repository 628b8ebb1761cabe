"""The Lexis method: a roster's dates of birth, read as birth histories."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.builders.dates import DateColumns, century_month, read_dates
from ctglm.builders.episodes import lexis
from ctglm.builders.histories import BirthHistories
from ctglm.census.coverage import (
    check_children,
    check_links,
    check_women,
    split_coverage,
    with_coverage,
)
from ctglm.census.direct import roster_rates
from ctglm.census.linking import CHILD_AGES, OLDEST, People, combine, tabulate, with_every_psu
from ctglm.census.roster import Roster
from ctglm.core.ages import age_band, age_edges
from ctglm.core.checks import count, refuse, warn_and_note, whole_number
from ctglm.core.types import Array, Names, Options

_WOMEN_AT_ONCE = 500_000


def lexis_method(
    roster: Roster,
    born: DateColumns,
    census: tuple[int, int],
    *,
    window: int = 36,
    ages: tuple[int, int] = (10, 50),
    step: int = 5,
    by: Names = (),
    missing: Sequence[object] = (),
) -> xr.Dataset:
    """Use linked children's dates of birth as their mothers' birth histories.

    Dead and absent children are missed, so the rates are too low.

    Parameters
    ----------
    roster : Roster
        The census.
    born : str or tuple
        The kept column of dates or century-month codes, or the kept ``(year, month)`` columns.
    census : tuple
        The year and month of the census, which is left out of the window.
    window : int
        Months before the census, less than 180.
    ages, step, by
        As in `own_children`.
    missing : sequence, optional
        Codes for an unknown date.

    Returns
    -------
    Dataset
        As from `ctglm.rates`; errors and bounds only if the roster has PSUs.
    """
    if whole_number("window", window) >= CHILD_AGES * 12:
        raise ValueError(
            f"window must be under {CHILD_AGES * 12} months, since only children are linked."
        )
    if np.shape(census) != (2,) or not (census[0] > 1800 and 1 <= census[1] <= 12):
        raise ValueError(f"census must be (year, month), such as (2022, 6), not {census!r}.")
    by, edges, dates = roster.members.kept(by), age_edges(ages, step), roster.members.kept(born)
    options: Options = {
        "dates": dates,
        "now": century_month(*census),
        "window": window,
        "missing": missing,
    }
    table = roster.members.total(
        partial(_episodes, edges=edges, by=by, design=roster.members.design, **options)
    )
    notes = [f"Lexis method: linked children born in the {window} months before the census."]
    table, coverage = split_coverage(table, by)
    for check in (check_children, check_women, check_links):
        check(coverage, notes)
    if undated := table["#undated"].sum():
        warn_and_note(
            notes,
            f"{count(undated, 'woman or child', 'women and children')} left out: no date of birth.",
        )
    dated = table["#dated"].sum()
    if dated and abs(drift := table["#drift"].sum() / dated) > 0.2 + 1 / np.sqrt(dated):
        raise ValueError(
            f"At census={census}, dates of birth make people {drift:+.1f} years older on average "
            "than their stated ages. Give the year and month in which they were counted."
        )
    return roster_rates(roster, table, by, edges, notes)


def _episodes(
    people: People,
    edges: Array,
    by: list[str],
    design: list[str],
    dates: list[str],
    now: int,
    window: int,
    missing: Sequence[object],
) -> pd.DataFrame:
    """Tabulate one partition's births and exposure, by the same splitting as for surveys."""
    women = people.women(edges[0] - 1, min(edges[-1] + window / 12 + 1, OLDEST))
    children = np.flatnonzero((people.mother >= 0) & (people.age <= window / 12 + 1))
    rows = np.append(women, children)
    born = read_dates(
        people.frame(rows, dates), dates[0] if len(dates) == 1 else (dates[0], dates[1]), missing
    )
    remedy = "Check census=, or list codes for unknown in missing=."
    drift = (now - born) / 12 - people.age[rows] - 0.5
    wrong = (born > now + 1) | (np.abs(drift) > 10)
    tally = {
        "undated": np.isnan(born).sum(),
        "dated": np.isfinite(born).sum(),
        "drift": np.nansum(drift),
    }
    refuse(
        wrong,
        f"The date of birth {dates[0]!r} is after the census, or far from the age",
        remedy,
        born,
    )
    births = pd.DataFrame({"woman": people.mother[children], "date": born[len(women) :]}).dropna()
    born = born[: len(women)]
    exposed = (now - born > edges[0] * 12) & (now - window - born < edges[-1] * 12)

    # One row with no age group carries the tally.
    first = np.zeros(min(len(people.age), 1), dtype=int)
    start = dict.fromkeys(("births", "exposure", "years", "people"), 0.0) | tally
    keys = {**people.keys([*by, *design], first), "cell": first - 1}
    tables = [tabulate(keys, {name: np.full(len(first), value) for name, value in start.items()})]
    for chunk in np.array_split(np.flatnonzero(exposed), 1 + len(women) // _WOMEN_AT_ONCE):
        if len(chunk):
            mothers = pd.DataFrame(
                {"woman": women[chunk], "interview": now, "born": born[chunk].astype(int)}
            )
            episodes = lexis(
                BirthHistories(mothers, births), window=window, ages=(edges[0], edges[-1])
            )
            woman, years = episodes["woman"].to_numpy(), episodes["exposure"].to_numpy()
            band = age_band(episodes["age_start"], edges)
            sums = {"births": episodes["births"].to_numpy() * people.weight[woman]}
            sums |= {"exposure": years * people.weight[woman], "years": years}
            sums |= {"people": 1.0 * (np.diff(woman, prepend=-1) != 0)} | dict.fromkeys(
                tally, 0 * years
            )
            tables.append(tabulate({**people.keys([*by, *design], woman), "cell": band}, sums))
    table = with_every_psu(combine(tables), people, design)
    return with_coverage(table, people, by, window / 12)
