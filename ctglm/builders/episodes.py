"""From birth histories to episodes of exposure, and to ages at a first event."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ctglm.builders import varying
from ctglm.builders.histories import BirthHistories
from ctglm.builders.lifelines import Spans
from ctglm.builders.marriage import IN_UNION, exposed, first_unions, whose_exposure
from ctglm.builders.periods import Edge, Periods
from ctglm.builders.rows import EpisodeBuilder, by_year_of_age, durations
from ctglm.builders.women import (
    age_limit,
    build,
    checked_women,
    mothers,
    provenance_of_rows,
    surveys,
    with_carried,
)
from ctglm.core import limits
from ctglm.core.checks import choose, whole_number
from ctglm.core.messages import Message
from ctglm.core.periods import PERIOD_EDGES
from ctglm.core.provenance import BIRTH_AGE, EARLY_BIRTHS, EVENT_PROVENANCE, REACH, Kind
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.core.window import EVENT_WINDOW, Window

_GFR_FROM = 15


def lexis(
    histories: BirthHistories,
    *,
    window: int = 36,
    ages: tuple[float, float] = (15, 50),
    marital: bool | str = False,
    periods: int = 1,
    years: Sequence[Edge] | None = None,
    parity: bool = False,
    since_birth: Sequence[int] | None = None,
    changes: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Split each woman's recent life at her birthdays, and count her births in each piece.

    Parameters
    ----------
    histories : BirthHistories
        The survey.
    window : int
        Whole months before the month of interview, which is left out.
    ages : tuple
        Half-open age limits.
    marital : bool or {"ever", "current", "first", "in_union"}
        True or ``"ever"`` starts exposure in the month of first union, leaves out earlier births
        and ignores dissolution. ``"current"`` keeps only currently married women, and ``"first"``
        only those still in their first union. ``"in_union"`` counts only the months inside one of
        her ``unions``.
    periods : int
        The number of successive windows. With more than one, the column ``period`` holds the
        years between the end of the window and the interview: 0, 3, 6 for 36 months.
    years : sequence, optional
        Edges of calendar periods, in place of windows: ``range(2010, 2018)`` is each year from
        2010 to 2016. The column ``period`` holds the first year of each. Edges such as
        ``"2010-07"`` start a period in that month, which ``period`` then writes as 2010.5.
    parity : bool
        Add ``parity``: her births before each month.
    since_birth : list of int, optional
        The months at which bands of time since her latest birth begin, such as ``[18, 36, 60]``.
        It adds the Categorical ``since_birth``, whose first level is ``"no birth yet"``.
    changes : DataFrame, optional
        Dated changes: ``woman`` or kept columns that say whose they are, then ``date``, then the
        values that hold from that month on. An empty value changes nothing. Before her first
        change, the value is that of her kept column of the same name, or missing.

    Returns
    -------
    DataFrame
        One row per woman, period, year of age and value of what changes:
        ``woman``, ``age_start``, ``age_end``,
        ``exposure`` in years, ``births``, the design and the kept columns. Marital episodes have
        ``duration``, the years since first union at their middle, and ``union_age``, her age in
        years at first union, unless you keep a column of that name. In an ever-married sample,
        all-women exposure is already multiplied by the factor ``awfact``. Keep the columns that
        begin with ``ctglm_``, which tell rates and models what the rows mean.
    """
    time, women = Periods.of(window, periods, years), checked_women(histories)
    bands = None if since_birth is None else varying.band_edges(since_birth)
    born, origin = women["born"].to_numpy(), time.origin(women["interview"].to_numpy())
    covered = replace(time.window, rows=whose_exposure(histories, marital))
    spans = exposed(histories, covered.rows, notes := covered.notes())
    if time.calendar and time.edges[-1] > (last := women["interview"].max()):
        notes.append(Message("episodes.stops_at_interview", year=1900 + (last - 1) // 12))
    limits.EPISODES.check(
        len(women) * (len(time.edges) - 1),
        f"{len(women):,} women in {len(time.edges) - 1:,} periods make up to {{}} episodes",
        "Use fewer periods.",
    )
    spans, period = spans.split(time.edges, origin - born)
    if time.labels is not None:
        spans = spans.assign(
            {"period": time.labels[period], REACH: _reach(histories, time, spans, period)}
        )
    follows_births = parity or bands is not None
    mother, date = mothers(histories, -np.inf if follows_births else time.edges[0] + origin.min())
    age = date - born[mother]

    # Birthdays come last, so that the other cuts have fewer spans to work on.
    whole = spans if changes is None else varying.with_changes(spans, histories, changes, notes)
    changed = [name for name in whole.columns if name not in spans.columns]
    cut = varying.after_births(whole, mother, age, parity, bands) if follows_births else whole
    pieces = by_year_of_age(cut, ages, notes)
    if marital:
        # The duration ignores cuts at births: a middle that moved with one would give it away.
        years_of_age = by_year_of_age(whole.bare(), ages, notes) if follows_births else pieces
        duration = durations(years_of_age, women)
        if follows_births:
            duration = duration[years_of_age.locate(pieces.woman, pieces.start)]
        pieces = pieces.assign({"duration": duration})
    if follows_births:
        pieces = pieces.assign({BIRTH_AGE: (pieces.end - 0.5) / 12})
    if not marital and ages[0] <= _GFR_FROM:
        young = age < ages[0] * 12
        pieces = pieces.assign(
            {EARLY_BIRTHS: _early_births(spans, pieces, mother[young], age[young])}
        )
    builder = EpisodeBuilder(histories, pieces, bool(marital), ages, covered, notes, changed)
    episodes = builder.frame(mother, age)
    if time.labels is not None:
        episodes.attrs[PERIOD_EDGES] = time.label_edges
    return episodes


def _reach(histories: BirthHistories, time: Periods, spans: Spans, period: Array) -> Array:
    """Return the oldest age that each span's survey saw anyone reach by the end of its period."""
    women, (codes, distinct_surveys) = histories.women, pd.factorize(surveys(histories))
    interview, reach = women["interview"].to_numpy(), []
    for code in range(len(distinct_surveys)):
        # Those who were older than this at a period's end had left the sample by the interview.
        typical = np.median((interview - time.origin(interview))[codes == code])
        sample = women if len(distinct_surveys) == 1 else women[codes == code]
        reach.append(age_limit(sample) - np.maximum(typical - time.edges[1:], 0) / 12)
    return np.array(reach)[codes[spans.woman], period]


def _early_births(spans: Spans, pieces: Spans, mother: Array, age: Array) -> Array:
    """Return births below the first age, on the mother's first piece in the same span."""
    span = spans.locate(mother, age)
    mother, span = mother[span >= 0], span[span >= 0]
    first = pieces.locate(mother, np.maximum(spans.start[span], pieces.start.min()))
    inside = (first >= 0) & (pieces.start[first] < spans.end[span])
    return np.bincount(first[inside], minlength=len(pieces)).astype(np.int8)


def last_birth(
    histories: BirthHistories,
    *,
    window: int = 60,
    ages: tuple[float, float] = (15, 50),
    marital: bool | str = False,
) -> pd.DataFrame:
    """Build episodes from the open interval since each woman's latest birth.

    Exposure runs back from the interview to her latest birth in the window, placed at mid-month
    and counted once, or to the window's start if there is none (Schmertmann 1999).

    Parameters
    ----------
    histories : BirthHistories
        The survey. Only the latest birth before the month of interview is used.
    window, ages, marital
        As in `lexis`.

    Returns
    -------
    DataFrame
        Episodes, as from `lexis`. A birth lies at the start of its row, and models score it there.

    Notes
    -----
    The method assumes that births arrive at random. Real births are spaced, which biases M and
    m upwards. Prefer `lexis` wherever full histories exist.
    """
    window, women = whole_number("window", window, 1, limits.MONTHS), checked_women(histories)
    if histories.ever_married and not marital:
        raise ValueError(
            "All-women factors do not apply to open intervals, since single women would add the "
            f"whole window. For an ever-married sample use {option('marital', True)}, or lexis."
        )
    if marital == IN_UNION:
        raise ValueError(
            "Open intervals run on through the ends of unions. Use marital=True, or lexis."
        )
    covered = Window(whose_exposure(histories, marital), "last_birth", window)
    spans = exposed(histories, covered.rows, notes := covered.notes())
    opening = np.maximum(spans.start, spans.end - window)
    mother, date = mothers(histories, since=women["interview"].min() - window)
    age, start = date - women["born"].to_numpy()[mother], opening.astype(float)
    inside = (age >= opening[mother]) & (age < spans.end[mother])
    np.maximum.at(start, mother[inside], age[inside] + 0.5)

    pieces = by_year_of_age(replace(spans, start=start), ages, notes)
    if marital:
        # The duration is that of the whole year of age, which the birth does not move.
        whole = np.maximum(opening[pieces.woman], np.maximum(pieces.start // 12 * 12, ages[0] * 12))
        pieces = pieces.assign({"duration": durations(replace(pieces, start=whole), women)})
    latest, pieces = np.flatnonzero(start % 1 == 0.5), pieces.assign({BIRTH_AGE: pieces.start / 12})
    return EpisodeBuilder(histories, pieces, bool(marital), ages, covered, notes).frame(
        latest, start[latest]
    )


def first_event(histories: BirthHistories, event: str, *, width: float = 1) -> pd.DataFrame:
    """Return each woman's age at first union or first birth, and her age now.

    Parameters
    ----------
    histories : BirthHistories
        The survey.
    event : {"union", "birth"}
        Which event.
    width : {1, 1/12}
        Completed years, or years in completed months. Give `CoaleMcNeil` the same.

    Returns
    -------
    DataFrame
        One row per woman: ``event_age``, missing if it has not happened, ``current_age``,
        ``woman``, the design and the kept columns.
    """
    women, notes = checked_women(histories), list[str]()
    if not (width == 1 or np.isclose(width, 1 / 12)):
        raise ValueError(f"width must be 1 for years or 1/12 for months, not {width!r}.")
    known = np.ones(len(women), dtype=bool)
    if choose("event", event, ("union", "birth")) == "union":
        date, known = first_unions(histories, notes)
    else:
        date = np.full(len(women), np.nan)
        np.fmin.at(date, *mothers(histories))
    rows = np.flatnonzero(known)
    dates = {"event_age": date, "current_age": women["interview"].to_numpy()}
    months = {name: (when - women["born"].to_numpy())[rows] for name, when in dates.items()}
    ages = {name: age // 12 if width == 1 else age / 12 for name, age in months.items()}
    columns = with_carried(histories, rows, ages)
    kind = Kind.FIRST_UNION if event == "union" else Kind.FIRST_BIRTH
    columns[EVENT_PROVENANCE] = provenance_of_rows(histories, rows, kind)
    columns[EVENT_WINDOW] = Window().code(histories.notes)
    frame = build(histories, columns, notes)
    frame.attrs["ever_married"] = histories.ever_married
    return frame
