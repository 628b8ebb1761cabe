"""From birth histories to episodes of exposure, and to ages at a first event."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ctglm.builders import varying
from ctglm.builders.histories import BirthHistories
from ctglm.builders.lifelines import Spans
from ctglm.builders.marriage import IN_UNION, exposed, first_unions, whose_exposure
from ctglm.builders.periods import Edge, Periods
from ctglm.builders.rows import EpisodeBuilder, by_year_of_age, durations
from ctglm.builders.source import with_source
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
from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.periods import PERIOD_EDGES
from ctglm.core.provenance import (
    BEFORE_UNION,
    BIRTH_AGE,
    EARLY_BIRTHS,
    EVENT_PROVENANCE,
    REACH,
    Kind,
)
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
    """Count each woman's births and exposure at each age, ready for rates and models.

    Exposure is the time during which a woman could have given birth, in years. Each woman's recent
    life is cut at her birthdays, as on a Lexis diagram. Each piece is called an episode, and
    becomes one row.

    Parameters
    ----------
    histories : BirthHistories
        The women and their births, as `read_dhs` returns them.
    window : int, default 36
        The number of whole months before the interview to use. The month of the interview is left
        out.
    ages : tuple of float, default (15, 50)
        The lower and upper limits of age. The upper limit is not included, so ``(15, 50)`` means
        ages 15 to 49.
    marital : bool or {"ever", "current", "first", "in_union"}, default False
        Whose exposure to count. False counts all women. True or ``"ever"`` starts a woman's
        exposure in the month of her first union. It leaves out her earlier births, and ignores
        divorce and widowhood. ``"current"`` does the same for currently married women only, and
        ``"first"`` for women who are still in their first union. ``"in_union"`` counts only the
        months inside one of her ``unions``.
    periods : int, default 1
        The number of windows, one before another, for a trend. With more than one, the column
        ``period`` holds the years from the end of the window to the interview. For windows of 36
        months, these are 0, 3, 6 and so on.
    years : sequence of int or str, optional
        The limits of calendar periods, to use in place of ``window`` and ``periods``. For example,
        ``range(2010, 2018)`` gives each year from 2010 to 2016. The column ``period`` holds the
        first year of each period. A limit such as ``"2010-07"`` starts a period in that month, and
        ``period`` is then 2010.5.
    parity : bool, default False
        If True, add the column ``parity``: the number of her births before each month.
    since_birth : list of int, optional
        The months at which groups of time since her latest birth begin, such as ``[18, 36, 60]``.
        This adds the categorical column ``since_birth``, whose first level is ``"no birth yet"``.
    changes : pandas.DataFrame, optional
        Covariates that change over time, with one row for each change. The first columns say whose
        change it is: ``woman``, or columns that were kept. The next column is ``date``. The
        remaining columns hold the values from that month on. An empty value changes nothing. Before
        her first change, a woman has the value of her kept column of the same name, or else a
        missing value.

    Returns
    -------
    pandas.DataFrame
        One row for each woman, period and year of age. A row is cut again where a covariate
        changes. The columns are:

        - ``woman``, which identifies her;
        - ``age_start`` and ``age_end``, her exact ages at the two ends of the episode;
        - ``exposure``, in years, and ``births``;
        - the columns of the survey design, and those that were kept;
        - for marital episodes, ``duration``: the years since first union at the middle of the
          episode;
        - for marital episodes, ``union_age``: her age in years at first union, unless you kept a
          column of that name.

        In an ever-married sample, the exposure of all women is already multiplied by the all-women
        factor ``awfact``. Do not remove the columns that begin with ``ctglm_``. They tell rates and
        models what the rows mean.

    See Also
    --------
    rates : Fertility rates from the episodes.

    Notes
    -----
    Dates are counted in whole months. For a woman born in month b, month t covers the ages from (t
    - b) / 12 to (t - b + 1) / 12. Twins count as two births.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.lexis(survey, window=36)
    >>> list(episodes)[:5]
    ['woman', 'age_start', 'age_end', 'exposure', 'births']
    >>> int(episodes["births"].sum()), round(float(episodes["exposure"].sum()))
    (152, 1454)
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
    if not marital:
        return episodes
    counted = (date >= time.edges[0] + origin[mother]) & (date < time.edges[-1] + origin[mother])
    in_union = date[counted] >= women["union"].to_numpy()[mother[counted]]
    episodes.attrs[BEFORE_UNION] = float(1 - ratio(in_union.sum(), counted.sum(), 1))
    same_years = partial(
        lexis, histories, window=window, periods=periods, years=years, changes=changes
    )
    return with_source(episodes, same_years)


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
    """Count births and exposure from the date of each woman's last birth only.

    This method uses the open birth interval: the time from her last birth to the interview. It is
    for data that have no full birth histories.

    Parameters
    ----------
    histories : BirthHistories
        The women and their births. Only each woman's last birth before the month of the interview
        is used.
    window : int, default 60
        The greatest number of whole months to look back from the interview.
    ages : tuple of float, default (15, 50)
        The lower and upper limits of age. The upper limit is not included, so ``(15, 50)`` means
        ages 15 to 49.
    marital : bool or {"ever", "current", "first"}, default False
        Whose exposure to count. False counts all women. True or ``"ever"`` starts a woman's
        exposure in the month of her first union. ``"current"`` does the same for currently married
        women only, and ``"first"`` for women who are still in their first union. An ever-married
        sample cannot use False.

    Returns
    -------
    pandas.DataFrame
        Episodes like those of `lexis`, with ``woman``, ``age_start``, ``age_end``, ``exposure``,
        ``births``, the design and the kept columns. A birth lies at the start of its row, and
        models use the rate at that exact age.

    Notes
    -----
    A woman's exposure runs back from the interview to her last birth in the window. That birth is
    placed in the middle of its month, and is counted once, even for twins. If she has no birth in
    the window, her exposure runs back to the start of the window. With the fertility rate f, her
    log-likelihood is::

        log f(age at the birth) - integral of f over her exposure

    The first term is absent if she has no birth.

    The method assumes that births happen at random times. Real births are spaced, so the estimates
    of M and m are too high. Use `lexis` if you have full birth histories.

    References
    ----------
    Schmertmann (1999). Fertility estimation from open birth-interval data. Demography 36(4).

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> episodes = ctglm.last_birth(survey, marital=True)
    >>> int(episodes.groupby("woman")["births"].sum().max())  # one birth at most for each woman
    1
    """
    window, women = whole_number("window", window, 1, limits.MONTHS), checked_women(histories)
    if histories.ever_married and not marital:
        raise ValueError(
            "This is an ever-married sample. All-women factors do not apply to open intervals, so "
            f"last_birth cannot give rates for all women. Use {option('marital', True)}, or use "
            "lexis."
        )
    if marital == IN_UNION:
        raise ValueError(
            "last_birth cannot use marital='in_union', because an open birth interval continues "
            "after a union ends. Use marital=True, or use lexis."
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
    builder = EpisodeBuilder(histories, pieces, bool(marital), ages, covered, notes)
    episodes = builder.frame(latest, start[latest])
    if not marital:
        return episodes
    return with_source(episodes, partial(lexis, histories, window=window))


def first_event(histories: BirthHistories, event: str, *, width: float = 1) -> pd.DataFrame:
    """Return each woman's age at first marriage or at first birth, ready for `CoaleMcNeil`.

    Parameters
    ----------
    histories : BirthHistories
        The women and their births, as `read_dhs` returns them.
    event : {"union", "birth"}
        The event: her first union (marriage or living together), or her first birth.
    width : float, default 1
        The precision of the ages. Use 1 for completed years, or ``1 / 12`` for completed months.
        Ages are written in years in both cases. Give `CoaleMcNeil` the same ``width``.

    Returns
    -------
    pandas.DataFrame
        One row for each woman. ``event_age`` is her age at the event, and is missing if the event
        has not happened. ``current_age`` is her age at the interview. The table also has ``woman``,
        the columns of the design, and the kept columns.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> women = ctglm.first_event(survey, "birth")
    >>> len(women), int(women["event_age"].notna().sum())  # all women, and mothers
    (500, 311)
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
