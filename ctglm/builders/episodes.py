"""From birth histories to episodes of exposure, and to ages at a first event."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.builders.dates import century_month
from ctglm.builders.histories import BirthHistories
from ctglm.builders.women import age_limit, build, checked_women, has_girls, mothers, shares_present
from ctglm.core.ages import age_edges, split
from ctglm.core.all_women import FACTOR, cell_labels, subgroups
from ctglm.core.checks import choose, count, warn_and_note, whole_number
from ctglm.core.marks import BIRTH_AGE, EARLY_BIRTHS, EVENT_MARK, EXPOSURE_MARK, REACH, Kind, mark
from ctglm.core.spelling import option
from ctglm.core.types import Array

_MARRIED = {
    "ever": "ever-married women",
    "current": "currently married women",
    "first": "women still in their first union",
}

# Months laid aside for each woman when their lives are put end to end.
_LIFETIME = 121 * 12


@dataclass(frozen=True)
class _Spans:
    """Stretches of women's lives, in century months, in order and with a value of each column."""

    woman: Array
    start: Array
    end: Array
    columns: dict[str, Array]
    # Where each would have started had a birth not cut it short; None if births cut none.
    opening: Array | None = None


def lexis(
    histories: BirthHistories,
    *,
    window: int = 36,
    ages: tuple[float, float] = (15, 50),
    marital: bool | str = False,
    periods: int = 1,
    years: Sequence[int] | None = None,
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
    marital : bool or {"ever", "current", "first"}
        True or ``"ever"`` starts exposure in the month of first union, leaves out earlier births
        and ignores dissolution. ``"current"`` keeps only currently married women, and ``"first"``
        only those still in their first union.
    periods : int
        The number of successive windows. With more than one, the column ``period`` holds the
        years between the end of the window and the interview: 0, 3, 6 for 36 months.
    years : sequence of int, optional
        Edges of calendar periods, in place of windows: ``range(2010, 2018)`` is each year from
        2010 to 2016. The column ``period`` holds the first year of each.

    Returns
    -------
    DataFrame
        One row per woman, period and year of age: ``woman``, ``age_start``, ``age_end``,
        ``exposure`` in years, ``births``, the design and the kept columns. Marital episodes have
        ``duration``, the years since first union at their middle. In an ever-married sample,
        all-women exposure is already multiplied by the factor ``awfact``. Keep the columns that
        begin with ``ctglm_``, which tell rates and models what the rows mean.
    """
    window, periods = whole_number("window", window), whole_number("periods", periods)
    interview = checked_women(histories)["interview"].to_numpy()
    if years is None:
        edges, origin = np.arange(-periods, 1) * window, interview
        labels = -edges[1:] // 12 if window % 12 == 0 else -edges[1:] / 12
        span = f"the {window * periods} months before the interview"
    else:
        labels = np.array([whole_number("Each of years", year, 1800) for year in years])
        if len(labels) < 2 or (np.diff(labels) <= 0).any() or (periods, window) != (1, 36):
            raise ValueError(
                "years must be two or more rising edges, such as range(2010, 2018), and takes "
                "the place of window and periods."
            )
        edges, origin = century_month(labels, 1), np.zeros_like(interview)
        span = f"the years {labels[0]} to {labels[-1] - 1}"
    entry, notes = _entry(histories, marital, span)
    spells = split(entry - origin, interview - origin, edges)
    woman = spells.owner
    # Those who were older than this at a period's end had left the sample by the interview.
    since_end = np.maximum(np.median(interview - origin) - edges[1:], 0)
    reach = age_limit(histories.women) - since_end / 12
    periodic = periods > 1 or years is not None
    columns = {"period": labels[spells.bin]} if periodic else {}
    if periodic:
        columns[REACH] = reach[spells.bin]
    spans = _Spans(woman, spells.start + origin[woman], spells.end + origin[woman], columns)
    births = mothers(histories, since=edges[0] + origin.min())
    return _episodes(histories, spans, births, ages, bool(marital), notes)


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
    window = whole_number("window", window)
    interview = checked_women(histories)["interview"].to_numpy()
    if histories.ever_married and not marital:
        raise ValueError(
            "All-women factors do not apply to open intervals, since single women would add the "
            f"whole window. For an ever-married sample use {option('marital', True)}, or lexis."
        )
    span = f"the time since the last birth, at most {window} months (biased if births are spaced)"
    entry, notes = _entry(histories, marital, span)
    opening = np.maximum(entry, interview - window)
    start = opening.astype(float)
    mother, date = mothers(histories, since=start.min())
    inside = (date >= start[mother]) & (date < interview[mother])
    np.maximum.at(start, mother[inside], date[inside] + 0.5)
    latest = np.flatnonzero(start % 1 == 0.5)
    spans = _Spans(np.arange(len(start)), start, interview, {}, opening)
    return _episodes(histories, spans, (latest, start[latest]), ages, bool(marital), notes)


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
        date, known = _unions(histories, notes)
    else:
        date = np.full(len(women), np.nan)
        np.fmin.at(date, *mothers(histories))
    rows = np.flatnonzero(known)
    dates = {"event_age": date, "current_age": women["interview"].to_numpy()}
    months = {name: (when - women["born"].to_numpy())[rows] for name, when in dates.items()}
    ages = {name: age // 12 if width == 1 else age / 12 for name, age in months.items()}
    frame = build(histories, rows, ages, notes)
    kind = Kind.EVER_MARRIED if histories.ever_married else Kind(0)
    frame[EVENT_MARK] = mark(kind, histories.origin.survey)
    frame.attrs["ever_married"] = histories.ever_married
    return frame


def _unions(histories: BirthHistories, notes: list[str]) -> tuple[Array, Array]:
    """Return the dates of first union, and the women for whom it is known whether and when."""
    women = histories.women
    if "union" not in women:
        raise ValueError(
            "These histories have no date of first union (v509 in a DHS file, or union= in "
            "from_frame), so only all-women rates (marital=False) and first births can be built."
        )
    unknown = np.asarray(women.get("union_unknown", np.zeros(len(women), dtype=bool)))
    if histories.ever_married:
        unknown = unknown | women["union"].isna().to_numpy()
    if unknown.any():
        n = count(unknown.sum(), "married woman", "married women")
        warn_and_note(notes, f"{n} left out: the date of first union is missing.")
    return women["union"].to_numpy(), ~unknown


def _entry(histories: BirthHistories, marital: bool | str, span: str) -> tuple[Array, list[str]]:
    """Return the month in which each woman's exposure may start, and notes that describe it."""
    women = histories.women
    if not marital:
        if histories.ever_married and FACTOR not in women:
            raise ValueError(
                "This is an ever-married sample with no all-women factor (awfactt is absent, blank "
                "or always 100), so all-women rates would be too high. Add the factor, or pass "
                f"{option('marital', True)}."
            )
        scaled = ", times the all-women factor" if histories.ever_married else ""
        return women["born"].to_numpy(), [f"Exposure: all women in {span}{scaled}."]
    who = choose("marital", marital if isinstance(marital, str) else "ever", _MARRIED)
    notes = [f"Exposure: {_MARRIED[who]} from first union, in {span}."]
    union, counted = _unions(histories, notes)
    counted = counted & ~np.isnan(union)
    needs = {"currently_married": "v502", "married_once": "v503"}
    for flag in list(needs)[: list(_MARRIED).index(who)]:
        if flag not in women:
            raise ValueError(
                f"marital={who!r} needs {needs[flag]} in a DHS file, or {flag}= in from_frame."
            )
        counted = counted & women[flag].to_numpy()
    return np.where(counted, union, women["interview"]).astype(np.int64), notes


def _episodes(
    histories: BirthHistories,
    spans: _Spans,
    births: tuple[Array, Array],
    ages: tuple[float, float],
    marital: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Split spans at birthdays, and place births (woman, month) in the pieces."""
    born, edges = histories.women["born"].to_numpy(), age_edges(ages, 1) * 12
    pieces = split(spans.start - born[spans.woman], spans.end - born[spans.woman], edges)
    woman = spans.woman[pieces.owner]
    if not len(woman):
        raise ValueError(f"No woman has exposure at ages {ages}. {notes[0]} Check the dates.")

    mother, date = births
    piece = _locate(woman, pieces.start, pieces.end, mother, date - born[mother])
    columns = {
        "age_start": pieces.start / 12,
        "age_end": pieces.end / 12,
        "exposure": (pieces.end - pieces.start) / 12,
        "births": np.bincount(piece[piece >= 0], minlength=len(woman)),
    }
    given = {name: values[pieces.owner] for name, values in spans.columns.items()}
    if "period" in given:
        columns["period"] = given.pop("period")
    if marital:
        # A middle that moved with the birth would tell the model that there was one.
        first = pieces.start
        if spans.opening is not None:
            first = np.maximum(spans.opening[pieces.owner] - born[woman], edges[pieces.bin])
        married_at = (histories.women["union"].to_numpy() - born)[woman]
        columns["duration"] = ((first + pieces.end) / 2 - married_at) / 12
    frame = build(histories, woman, columns, notes)

    if spans.opening is not None:
        given[BIRTH_AGE] = columns["age_start"]
    elif not marital and ages[0] <= 15:
        young = date - born[mother] < edges[0]
        span = _locate(spans.woman, spans.start, spans.end, mother[young], date[young], born)
        first = np.minimum(np.searchsorted(pieces.owner, span), len(woman) - 1)
        early = np.bincount(first[pieces.owner[first] == span], minlength=len(woman))
        given[EARLY_BIRTHS] = early.astype(np.int8)
    if marital:
        factors = [FACTOR, *(f"{FACTOR}_{name}" for name in subgroups(frame.columns))]
        for name in frame.columns.intersection(factors):
            del frame[name]
    elif FACTOR in frame:
        frame["exposure"] *= frame[FACTOR]
        times = [pieces.bin, *([columns["period"]] if "period" in columns else [])]
        shares = {name: share[woman] for name, share in shares_present(histories).items()}
        given |= cell_labels(frame, times, shares)
    given[EXPOSURE_MARK] = _mark(histories, marital, ages, BIRTH_AGE in given)
    for name, values in given.items():
        frame[name] = values
    frame.attrs.update(ages=[float(age) for age in ages], marital=marital)
    return frame


def _mark(histories: BirthHistories, marital: bool, ages: tuple[float, float], cut: bool) -> Array:
    kind = Kind.of(marital) | (Kind.CUT_AT_BIRTHS if cut else Kind(0))
    kind |= Kind.EVER_MARRIED if histories.ever_married else Kind(0)
    kind |= Kind.NO_GIRLS if ages[0] < 14 and not has_girls(histories.women) else Kind(0)
    return mark(kind, histories.origin.survey)


def _locate(
    woman: Array, start: Array, end: Array, mother: Array, when: Array, origin: Array | None = None
) -> Array:
    """Return the interval that holds each birth, or -1; ``origin`` turns dates into ages."""
    if origin is not None:
        start, end, when = start - origin[woman], end - origin[woman], when - origin[mother]
    # Laid end to end, the women's lives form one sorted line on which each birth is looked up.
    moment = mother * _LIFETIME + when
    found = np.searchsorted(woman * _LIFETIME + start, moment, side="right") - 1
    return np.where((found >= 0) & (moment < woman[found] * _LIFETIME + end[found]), found, -1)
