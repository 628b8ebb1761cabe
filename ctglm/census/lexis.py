"""The Lexis method: a roster's dates of birth, read as birth histories."""

from collections.abc import Sequence
from functools import partial
from numbers import Real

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
from ctglm.census.linking import CHILD_AGES, OLDEST, People, combine, tabulate
from ctglm.census.roster import Roster
from ctglm.census.sampling_errors import RateSums
from ctglm.core.ages import age_band, age_edges
from ctglm.core.checks import numbers, refuse, whole_number
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.types import Array, Names, Options

_WOMEN_AT_ONCE = 500_000


def lexis_method(
    roster: Roster,
    born: DateColumns,
    census: tuple[int, int] | DateColumns,
    *,
    window: int = 36,
    ages: tuple[int, int] = (10, 50),
    step: int = 5,
    by: Names = (),
    missing: Sequence[object] = (),
) -> xr.Dataset:
    """Estimate fertility from the dates of birth in a census roster (the Lexis method).

    The dates of birth of the children who live with a woman are used as her birth history. Children
    who have died or who live elsewhere are missed, so the rates are too low.

    Parameters
    ----------
    roster : Roster
        The members of the households in a census or a survey.
    born : str or tuple of str
        Each person's date of birth: a column of dates or of century-month codes, or a pair of
        ``(year, month)`` columns. They must be in the roster's ``keep``. If only the month is
        unknown, there is a warning, and the middle of the months that agree with the year and the
        age is used.
    census : tuple or str
        The year and month of the census, such as ``(2022, 6)``. That month is left out of the
        window. If households were interviewed in different months, name the column or columns of
        that date, in the same way as for ``born``.
    window : int, default 36
        The number of months before the census to use. It must be less than 180.
    ages : tuple of int, default (10, 50)
        The lower and upper limits of the women's ages. The upper limit is not included, so
        ``(10, 50)`` means ages 10 to 49.
    step : int, default 5
        The width of the age groups, in years.
    by : str or list of str, optional
        The columns whose groups each get a result, such as ``"province"``. They must be in the
        roster's ``keep``.
    missing : sequence, optional
        Codes for an unknown date, year or month.

    Returns
    -------
    xarray.Dataset
        A table like that of `ctglm.rates`. For each ``age`` group it has the rate ``asfr``,
        ``births``, ``exposure``, ``woman_years`` and ``flag``. For each group of ``by`` it has
        ``tfr``, ``mean_age`` and ``gfr``. Rates are per woman-year. If the roster has primary
        sampling units (PSUs), each rate also has a standard error (``_se``) and a 95% interval
        (``_lower`` and ``_upper``).

    Notes
    -----
    Each woman's time in the window is cut at her birthdays, as in `lexis`. In each age group, the
    rate is::

        weighted births at those ages / weighted woman-years lived at those ages

    References
    ----------
    BPS (2023). Kajian Fertilitas Remaja Umur 10-14 Tahun di Indonesia.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> born = ("birth_year", "birth_month")
    >>> roster = ctglm.Roster.from_long_form(
    ...     synthetic.data, household="household", weight="weight", keep=list(born)
    ... )
    >>> table = ctglm.lexis_method(roster, born, census=(2022, 6))
    >>> round(float(table["tfr"]), 1)
    2.0
    """
    if whole_number("window", window) >= CHILD_AGES * 12:
        raise ValueError(
            f"window must be under {CHILD_AGES * 12} months, because only children under "
            f"{CHILD_AGES} are linked to their mothers."
        )
    by, edges, dates = roster.members.kept(by), age_edges(ages, step), roster.members.kept(born)
    options: Options = {
        "dates": dates,
        "census": _census_date(roster, census),
        "window": window,
        "missing": missing,
    }
    sums = RateSums.of(
        roster.members, partial(_episodes, edges=edges, by=by, **options), by, len(edges) - 1
    )
    notes: list[str] = [Message("census.lexis", window=window)]
    table, coverage = split_coverage(sums.table, by)
    for check in (check_children, check_women, check_links):
        check(coverage, notes)
    for fault in ("undated", "monthless"):
        if people := table[f"#{fault}"].sum():
            warn_and_note(notes, Message(f"census.{fault}", n=people))
    dated = table["#dated"].sum()
    if dated and abs(drift := table["#drift"].sum() / dated) > 0.2 + 1 / np.sqrt(dated):
        raise ValueError(
            f"At census={census!r}, dates of birth make people {drift:+.1f} years older on average "
            "than their stated ages. Give the year and month in which they were counted."
        )
    return roster_rates(roster, sums, by, edges, notes)


def _census_date(roster: Roster, census: tuple[int, int] | DateColumns) -> int | list[str]:
    """Return the century month of the census, or the kept columns that date each interview."""
    parts = np.array(census, dtype=object, ndmin=1).tolist()
    if len(parts) in (1, 2) and all(isinstance(part, str) for part in parts):
        return roster.members.kept(parts)
    whole = len(parts) == 2 and all(isinstance(x, Real) and not x % 1 for x in parts)
    if not whole or not (parts[0] > 1800 and 1 <= parts[1] <= 12):
        raise ValueError(
            "census must be (year, month), such as (2022, 6), or name the kept columns of the "
            f"interview's date, not {census!r}."
        )
    return int(century_month(*parts))


def _interviews(
    people: People, rows: Array, census: int | list[str], missing: Sequence[object]
) -> Array:
    """Return the century month in which each of some people was counted."""
    if isinstance(census, int):
        return np.full(len(rows), census)
    source = census[0] if len(census) == 1 else (census[0], census[1])
    dates = read_dates(people.frame(rows, census), source, missing)
    remedy = "Give every member the date of the household's interview."
    refuse(np.isnan(dates), f"The interview date {source!r} is missing", remedy)
    return dates.astype(np.int64)


def _birth_dates(
    frame: pd.DataFrame, age: Array, now: Array, missing: Sequence[object]
) -> tuple[Array, int]:
    """Return century months of birth, and how many were placed within a known year."""
    names = list(frame)
    if len(names) == 1:
        return read_dates(frame, names[0], missing), 0
    if len(names) != 2:
        raise ValueError(f"born must be one column, or (year, month) columns, not {names!r}.")
    year, month = (
        numbers(frame[name].mask(frame[name].isin(missing).to_numpy(dtype=bool))) for name in names
    )
    monthless = np.isnan(month) & ~np.isnan(year)
    bad = ~np.isnan(month + year) & ~np.isin(month, np.arange(1, 13))
    remedy = f"List the codes for unknown, as in {option('missing', (98, 99))}."
    refuse(bad, f"Column {names[1]!r} is not a month from 1 to 12", remedy, month)
    month = np.where(np.isnan(year), np.nan, np.where(monthless, 1, month))
    born = read_dates(pd.DataFrame({names[0]: year, names[1]: month}), (names[0], names[1]))
    # Someone aged a was born in the twelve months before the a-th anniversary of the census.
    birthday = now - 12 * age.astype(int)
    first, last = (np.clip(x, born, born + 11) for x in (birthday - 12, birthday - 1))
    # Halves go up and down in turn, so that no side is favoured.
    middle = (first + last + np.arange(len(born)) % 2) // 2
    return np.where(monthless, middle, born), int(monthless.sum())


def _episodes(
    people: People,
    edges: Array,
    by: list[str],
    keys: list[str],
    dates: list[str],
    census: int | list[str],
    window: int,
    missing: Sequence[object],
) -> pd.DataFrame:
    """Tabulate one partition's births and exposure, by the same splitting as for surveys."""
    women = people.women(edges[0] - 1, min(edges[-1] + window / 12 + 1, OLDEST))
    children = np.flatnonzero((people.mother >= 0) & (people.age <= window / 12 + 1))
    rows = np.append(women, children)
    # A child is counted with its mother, whatever its own row says.
    now = _interviews(people, np.append(women, people.mother[children]), census, missing)
    born, monthless = _birth_dates(people.frame(rows, dates), people.age[rows], now, missing)
    remedy = (
        "Check the date in census=. If the column has codes for an unknown date, list them in "
        "missing=."
    )
    drift = (now - born) / 12 - people.age[rows] - 0.5
    wrong = (born > now + 1) | (np.abs(drift) > 10)
    tally = {
        "undated": np.isnan(born).sum(),
        "monthless": monthless,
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
    born, now = born[: len(women)], now[: len(women)]
    exposed = (now - born > edges[0] * 12) & (now - window - born < edges[-1] * 12)

    # One row with no age group carries the tally.
    first = np.zeros(min(len(people.age), 1), dtype=int)
    start = dict.fromkeys(("births", "exposure", "years", "people"), 0.0) | tally
    labels = {**people.keys(keys, first), "cell": first - 1}
    tables = [tabulate(labels, {name: np.full(len(first), value) for name, value in start.items()})]
    for chunk in np.array_split(np.flatnonzero(exposed), 1 + len(women) // _WOMEN_AT_ONCE):
        if len(chunk):
            mothers = pd.DataFrame(
                {"woman": women[chunk], "interview": now[chunk], "born": born[chunk].astype(int)}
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
            tables.append(tabulate({**people.keys(keys, woman), "cell": band}, sums))
    return with_coverage(combine(tables), people, by, window / 12)
