"""Covariates that change in the course of a life: parity, time since a birth, and dated changes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ctglm.builders.columns import RESERVED, SURVEY, is_worded, spelling
from ctglm.builders.dates import read_dates
from ctglm.builders.histories import BirthHistories, Origin
from ctglm.builders.lifelines import DatedEvents, Spans
from ctglm.core import limits
from ctglm.core.checks import (
    as_list,
    column,
    find_column,
    listing,
    match_column,
    refuse,
    whole_number,
)
from ctglm.core.groups import as_key, distinct, end_to_end
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.provenance import PARITY, SINCE_BIRTH
from ctglm.core.tables import as_pandas
from ctglm.core.types import Array, Values

# A key with fewer women than this to a value is an identifier that fails, and not an area.
_SMALLEST_AREA = 5
# A change further than this beyond the last interview has a date in some other unit.
_LATEST_MONTHS = 20 * 12


def band_edges(since_birth: Sequence[int]) -> Array:
    """Check the months at which bands of time since a birth begin."""
    months = [
        whole_number("Each of since_birth", x, 0, limits.MONTHS) for x in as_list(since_birth)
    ]
    limits.BANDS.check(len(months), "since_birth has {} bands", "Use fewer, such as [18, 36, 60].")
    edges = np.array(months, dtype=np.int64)
    if not edges.any() or (np.diff(edges) <= 0).any():
        raise ValueError(
            "since_birth must be numbers of months in rising order, such as [18, 36, 60], not "
            f"{since_birth!r}."
        )
    return edges[edges > 0]


def after_births(
    spans: Spans, mother: Array, age: Array, parity: bool, bands: Array | None
) -> Spans:
    """Cut spans after each birth's month, and wherever the time since it enters a new band."""
    # A birth counts from the month after it, so its own month closes the span that holds it.
    births = DatedEvents.of(mother, age + 1)
    women, ages = [births.woman], [births.age]
    last = np.append(births.woman[1:] != births.woman[:-1], True)[: len(births.woman)]
    for months in [] if bands is None else bands:
        reached = births.age - 1 + months
        lasts = last | (reached < np.append(births.age[1:], 0)[: len(reached)])
        women.append(births.woman[lasts])
        ages.append(reached[lasts])
    spans = spans.cut(np.concatenate(women), np.concatenate(ages))
    number, latest = births.before(spans)
    columns: dict[str, Values] = {PARITY: number} if parity else {}
    if bands is not None:
        since = spans.start - np.append(births.age - 1, 0)[latest]
        band = np.where(latest < 0, 0, 1 + np.searchsorted(bands, since, side="right"))
        names = [f"{low}-{high - 1}" for low, high in zip([0, *bands[:-1]], bands, strict=True)]
        columns[SINCE_BIRTH] = pd.Categorical.from_codes(
            band, ["no birth yet", *names, f"{bands[-1]}+"]
        )
    return spans.assign(columns)


def with_changes(
    spans: Spans, histories: BirthHistories, changes: pd.DataFrame, notes: list[str]
) -> Spans:
    """Cut spans at each dated change, and give them the values that hold in them."""
    changes, women = as_pandas(changes), histories.women
    if not isinstance(changes, pd.DataFrame):
        raise TypeError(f"changes must be a DataFrame, not a {type(changes).__name__}.")
    dated = find_column(changes.columns, "date")
    keys = _keys(changes, women, dated)
    keys += [k for k in changes if k == histories.origin.pooled_as and k not in keys]
    _check_numbering(keys, histories.origin)
    names = [name for name in changes if name not in (dated, *keys)]
    if not names or (taken := [name for name in names if name in (*RESERVED, "duration")]):
        problem = f"uses ctglm's own name {taken[0]!r}" if names else "has no column of values"
        raise ValueError(
            f"changes {problem}. It needs columns that identify the woman, then the date, and then "
            "the values that change, under names of your own."
        )
    date = read_dates(changes, dated)
    refuse(np.isnan(date), "The date of a change is missing", "Impute it, or remove the rows.")
    remedy = "Give century-month codes, dates, or months such as '2010-07'."
    late = date > women["interview"].max() + _LATEST_MONTHS
    refuse(late, "A change is dated decades after the survey", remedy, date)
    for name in names:
        _refuse_conflicts(changes, keys, date, name)
    woman_key, change_key = _key_codes(changes, women, keys)
    born = women["born"].to_numpy()
    if len(date) and not _after_a_birth(date, change_key, born, woman_key):
        warn_and_note(notes, Message("changes.before_birth"))
    lived = [1.0 * born[spans.woman] + age for age in (spans.start, spans.end)]
    window = lived[0].min(initial=np.inf), lived[1].max(initial=-np.inf)
    woman, row = _matches(
        woman_key, change_key, _in_force(changes[names], change_key, date, window)
    )
    age = date[row].astype(np.int64) - born[woman]
    # Changes before her birth all fall at its start, and must stay in the order of their dates.
    order = np.argsort(age, kind="stable")
    woman, row, age = woman[order], row[order], age[order]
    spans, columns = spans.cut(woman, age), {}
    for name in names:
        given = column(changes, name).notna().to_numpy()[row]
        events = DatedEvents.of(woman[given], age[given])
        latest = np.append(row[given][events.source], -1)[events.before(spans)[1]]
        kept = match_column(women.columns, name)
        before = None if kept is None else women[kept]
        columns[kept or name] = _values(changes[name], latest, before, spans.woman)
        if before is None and (latest < 0).any():
            notes.append(Message("changes.missing_at_first", name=name))
    notes.append(Message("changes.matched", names=listing(names), keys=listing(keys)))
    return spans.assign(columns)


def _check_numbering(keys: list[str], origin: Origin) -> None:
    """Refuse keys whose numbers are no longer those of the user's file."""
    names, survey = [str(key).lower() for key in keys], origin.pooled_as
    if survey and {"psu", "stratum"} & set(names):
        raise ValueError(
            f"Pooling gives the PSUs and strata new numbers. In changes, use the columns {survey} "
            f"and {survey}_psu, which holds each survey's own PSU number. Or use a kept column."
        )
    if origin.renumbered and "woman" in names:
        raise ValueError(
            "The file had its own column woman, but in these histories woman is the row number. "
            "Read the file with keep={'woman': 'id'}, and name that column id in changes too."
        )


def _keys(changes: pd.DataFrame, women: pd.DataFrame, dated: str) -> list[str]:
    """Return the columns that say whose each change is."""
    shared = [name for name in changes if name != dated and match_column(women.columns, name)]
    if (named := match_column(changes.columns, "woman")) is not None:
        return [named]
    if unique := [name for name in shared if column(women, name).is_unique]:
        return unique[:1]
    keys = [name for name in changes.columns[: changes.columns.get_loc(dated)] if name in shared]
    if not keys:
        raise ValueError(
            "changes does not say whose changes they are. Before its column of dates, put the "
            f"column woman, or columns that were kept. The histories have: {listing(women, 20)}."
        )
    groups = len(distinct([column(women, name).values for name in keys], len(women))[1])
    if groups < len(women) < _SMALLEST_AREA * groups:
        raise ValueError(
            f"{listing(keys)} does not tell the women apart: {len(women):,} share {groups:,} "
            "values. In changes, add the other columns that identify a woman, and put them before "
            "the date. Pooled histories need the column survey."
        )
    return keys


def _key_codes(changes: pd.DataFrame, women: pd.DataFrame, keys: list[str]) -> tuple[Array, Array]:
    """Return a code for each woman and for each change, which are equal where it is hers."""
    both = [end_to_end(column(women, key), changes[key]) for key in keys]
    codes, example = distinct(both, len(women) + len(changes))
    woman_key, change_key = codes[: len(women)], codes[len(women) :]
    size = np.bincount(woman_key, minlength=len(example))
    blank = changes[keys].isna().any(axis=1).to_numpy()
    remedy = (
        f"Check that {listing(keys)} is written in the same way in changes and in the histories, "
        "or remove those changes."
    )
    remedy += " In pooled histories, woman runs on from survey to survey." * (SURVEY in women)
    refuse((size[change_key] == 0) | blank, "No woman matches the change", remedy, changes[keys[0]])
    return woman_key, change_key


def _after_a_birth(date: Array, change_key: Array, born: Array, woman_key: Array) -> bool:
    """Tell whether any change comes after the birth of a woman whose it is."""
    eldest = np.full(woman_key.max() + 1, np.inf)
    np.minimum.at(eldest, woman_key, born)
    return bool((date >= eldest[change_key]).any())


def _in_force(values: pd.DataFrame, key: Array, date: Array, window: tuple[float, float]) -> Array:
    """Return the changes that count: one of each month in a window, and the last before it."""
    order = np.flatnonzero(date < window[1])
    order = order[np.argsort(date[order], kind="stable")]
    month = distinct([key[order], np.maximum(date[order], window[0])], len(order))[0]
    # A change with no value still cuts the episodes.
    every = np.ones(len(key), dtype=bool)
    given = [every, *(x.notna().to_numpy() for _, x in values.items())]
    last = (order[at][distinct([month[at]], at.sum())[1]] for at in (x[order] for x in given))
    return np.unique(np.concatenate(list(last)))


def _matches(woman_key: Array, change_key: Array, rows: Array) -> tuple[Array, Array]:
    """Return every pair of a woman's row and one of these rows of changes that is hers."""
    size = np.bincount(woman_key)
    each = size[change_key[rows]]
    limits.CHANGES.check(
        each.sum(),
        f"{len(rows):,} changes, each for all the women that it matches, make {{}} pairs",
        "Remove the changes that repeat a value, or use a shorter window.",
    )
    row = np.repeat(rows, each)
    nth = np.arange(len(row)) - np.repeat(np.cumsum(each) - each, each)
    return np.argsort(woman_key, kind="stable")[
        (np.cumsum(size) - size)[change_key[row]] + nth
    ], row


def _refuse_conflicts(changes: pd.DataFrame, keys: list[str], date: Array, name: str) -> None:
    given = changes[name].notna().to_numpy()
    when = [*(as_key(changes[key])[given] for key in keys), date[given]]
    moment, n = distinct(when, int(given.sum()))[0], int(given.sum())
    if moment.max(initial=-1) + 1 == n:
        return
    different = moment[distinct([moment, changes[name].values[given]], n)[1]]
    clash = np.bincount(different)[moment] > 1
    problem = f"Column {name!r} of changes has two values for one woman on one date"
    refuse(clash, problem, "Keep the correct row, and remove the other.", np.asarray(when[0]))


def _values(new: pd.Series, latest: Array, before: pd.Series | None, woman: Array) -> Values:
    """Return each span's latest change, or else her own value, or else a missing one."""
    if before is None:
        new = new.astype(object) if new.dtype == bool and (latest < 0).any() else new
        return pd.api.extensions.take(new.values, latest, allow_fill=True)
    if is_worded(before) != is_worded(new) and before.notna().any() and new.notna().any():
        raise ValueError(
            f"Column {new.name!r} holds {listing(before.dropna().unique(), 3)} for the women, but "
            f"{listing(new.dropna().unique(), 3)} in changes. Write both as numbers, or as labels."
        )
    if isinstance(before.dtype, pd.CategoricalDtype):
        codes, labels = pd.factorize(new)
        known = {spelling(level): level for level in before.cat.categories}
        labels = [x if x in before.cat.categories else known.get(spelling(x), x) for x in labels]
        more = pd.Index(np.asarray(labels)).difference(before.cat.categories, sort=False)
        before = before.cat.add_categories(more) if len(more) else before
        new = pd.Series(
            pd.Categorical(np.asarray(labels), dtype=before.dtype).take(codes, allow_fill=True)
        )
    both = pd.concat([before, new], ignore_index=True) if len(new) else before
    return both.take(np.where(latest < 0, woman, len(before) + latest)).infer_objects().values
