"""The part of each woman's life that counts as married."""

import numpy as np
import pandas as pd

from ctglm.builders.columns import LARGE_SAMPLE
from ctglm.builders.histories import BirthHistories
from ctglm.builders.lifelines import Spans, place
from ctglm.builders.women import ever_married, rows_of
from ctglm.core.all_women import FACTOR
from ctglm.core.checks import choose
from ctglm.core.messages import Message, find_messages, warn_and_note
from ctglm.core.spelling import either, option
from ctglm.core.types import Array

IN_UNION = "in_union"
_MARRIED = ("ever", "current", "first", IN_UNION)
# The flags that each choice needs, and where a DHS file has them.
_FLAGS = {"current": ["currently_married"], "first": ["currently_married", "married_once"]}
_IN_DHS = {"currently_married": "v502", "married_once": "v503"}


def first_unions(histories: BirthHistories, notes: list[str]) -> tuple[Array, Array]:
    """Return the dates of first union, and the women for whom it is known whether and when."""
    women = histories.women
    if "union" not in women:
        without = either("marital=False", "union", "leave out --marital, and fit with --all-women")
        raise ValueError(
            f"These histories have no date of first union, so only all-women rates ({without}) "
            "and first births can be computed. For marital results, read a DHS file that has "
            f"v509, or name the column with {either('union= in from_frame', 'union', '--union')}."
        )
    unknown = np.asarray(women.get("union_unknown", np.zeros(len(women), dtype=bool)))
    unknown = unknown | (ever_married(histories) & women["union"].isna().to_numpy())
    _report_undated(unknown, notes)
    return women["union"].to_numpy(), ~unknown


def _report_undated(unknown: Array, notes: list[str]) -> None:
    if unknown.any():
        warn_and_note(notes, Message("episodes.undated_union", n=unknown.sum()))


def whose_exposure(histories: BirthHistories, marital: bool | str) -> str:
    """Return the `Window.rows` that the argument ``marital`` asks for."""
    if not marital:
        return "all_scaled" if histories.ever_married else "all"
    return choose("marital", marital if isinstance(marital, str) else "ever", _MARRIED)


def exposed(histories: BirthHistories, who: str, notes: list[str]) -> Spans:
    """Return the spans in which women's exposure counts."""
    women = histories.women
    born, interview = women["born"].to_numpy(), women["interview"].to_numpy()
    everyone = np.arange(len(women))
    if who not in _MARRIED:
        _require_factor(histories)
        _check_single_women(histories, notes)
        return Spans(everyone, 0 * born, interview - born)
    if who == IN_UNION:
        return _inside_unions(histories, notes)
    union, counted = first_unions(histories, notes)
    counted = counted & ~np.isnan(union)
    for flag in _FLAGS.get(who, []):
        if flag not in women:
            raise ValueError(
                f"marital={who!r} needs {_IN_DHS[flag]} in a DHS file, or {flag}= in from_frame."
            )
        counted = counted & women[flag].to_numpy()
    return Spans(
        everyone, np.where(counted, union, interview).astype(np.int64) - born, interview - born
    )


def _check_single_women(histories: BirthHistories, notes: list[str]) -> None:
    women, warned = histories.women, any(find_messages(histories.notes, "dhs.no_single_women"))
    if (
        not (warned or histories.ever_married)
        and len(women) >= LARGE_SAMPLE
        and "union" in women
        and not pd.isna(women["union"].values).any()
    ):
        warn_and_note(
            notes,
            Message(
                "episodes.no_single_women",
                factor=option("all_women_factor"),
                marital=option("marital", True),
            ),
        )


def _require_factor(histories: BirthHistories) -> None:
    women = histories.women
    if histories.ever_married and (FACTOR not in women or women[FACTOR].isna().any()):
        raise ValueError(
            "This is an ever-married sample with no all-women factor (awfactt is absent, blank "
            "or always 100), so all-women rates would be too high. Add the factor, or pass "
            f"{option('marital', True)}."
        )


def _inside_unions(histories: BirthHistories, notes: list[str]) -> Spans:
    """Return the months in any union, those that overlap or touch being joined into one."""
    women, unions = histories.women, histories.unions
    if unions is None:
        first = either("marital='first'", "married", "--married first")
        raise ValueError(
            "To count the time inside unions, ctglm needs the start and end of each union. Pass "
            f"{option('unions')} when you read the data. A DHS file has the date of the first "
            f"union only, so for such a file use {first}."
        )
    married = np.asarray(women.get("union_unknown", False)) | ever_married(histories)
    _report_undated(married & women["union"].isna().to_numpy(), notes)
    born, interview = women["born"].to_numpy(), women["interview"].to_numpy()
    woman = rows_of(histories, unions["woman"].values)
    woman, start, end = (
        x[woman >= 0] for x in (woman, *(unions[k].to_numpy() for k in ("start", "end")))
    )
    latest = np.full(len(women), -np.inf)
    np.maximum.at(latest, woman, start)
    if unended := np.count_nonzero(np.isnan(end) & (start < latest[woman])):
        warn_and_note(
            notes,
            Message("episodes.unended_unions", n=unended),
        )
    start, end = start - born[woman], np.fmin(end, interview[woman]).astype(np.int64) - born[woman]
    order = np.argsort(place(woman, start))
    woman, start, end = woman[order], start[order], end[order]
    # A union opens a new span only if all her earlier ones have ended.
    reached = np.maximum.accumulate(place(woman, end))
    opens = np.flatnonzero(place(woman, start) > np.append(-1, reached[:-1])[: len(woman)])
    return Spans(woman[opens], start[opens], np.maximum.reduceat(end, opens) if len(opens) else end)
