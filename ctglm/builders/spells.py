"""From start-and-stop rows, such as birth intervals, to episodes."""

import numpy as np
import pandas as pd

from ctglm.builders.columns import LARGE_SAMPLE, Keep, renaming
from ctglm.core.ages import TOLERANCE, age_edges, split
from ctglm.core.checks import amounts, as_list, column, listing, refuse
from ctglm.core.groups import as_key, distinct
from ctglm.core.messages import Message
from ctglm.core.notes import notes_of
from ctglm.core.provenance import BIRTH_AGE, EXPOSURE_PROVENANCE, Kind, provenance_code
from ctglm.core.tables import as_pandas
from ctglm.core.types import Array, Names
from ctglm.core.window import EXPOSURE_WINDOW, Window

MADE = ("woman", "age_start", "age_end", "exposure", "births")
_OLDEST = 120
_TWINS = 0.08
_MOST_AT_ONE_BIRTH = 5
# Registers round ages, so that one spell may seem to begin a little before the last one ends.
_ROUNDING, _COMPLETED = 0.01, 1.01


def split_spells(
    frame: pd.DataFrame,
    *,
    start: str,
    end: str,
    birth: str,
    woman: Names | None = None,
    ages: tuple[float, float] = (15, 50),
    keep: Keep = (),
) -> pd.DataFrame:
    """Cut spells, such as birth intervals, at each birthday, as Stata's ``stsplit`` does.

    A spell is a part of a woman's life that may end in a birth. The birth then lies at the very end
    of the spell, where the rate differs from the mean rate of the spell. So the episodes record the
    exact age at each birth, and models use the rate at that age.

    Parameters
    ----------
    frame : pandas.DataFrame
        One row for each spell. The table is not changed.
    start : str
        The column with the woman's exact age, in years, at the start of the spell.
    end : str
        The column with her exact age, in years, at the end of the spell.
    birth : str
        The column that is 1 if the spell ends in a birth, or 2 for twins. It is 0 if the spell is
        censored, which means that it ends without a birth.
    woman : str or list of str, optional
        The column or columns that identify a woman. Her spells must not overlap. If it is left out,
        each spell is taken to be a different woman.
    ages : tuple of float, default (15, 50)
        The lower and upper limits of age. A birth exactly on a birthday belongs to the year of age
        that ends on that day.
    keep : list of str or dict, optional
        Other columns to keep, such as covariates and the columns of a survey design. A dict
        ``{old: new}`` also renames them.

    Returns
    -------
    pandas.DataFrame
        Episodes like those of `lexis`, with ``woman``, ``age_start``, ``age_end``, ``exposure``,
        ``births`` and the kept columns.

    Examples
    --------
    >>> import ctglm
    >>> import pandas as pd
    >>> synthetic = pd.DataFrame({"from": [20.5], "to": [22.25], "birth": [1]})
    >>> episodes = ctglm.split_spells(synthetic, start="from", end="to", birth="birth")
    >>> print(episodes[["age_start", "age_end", "exposure", "births"]])
       age_start  age_end  exposure  births
    0       20.5    21.00      0.50       0
    1       21.0    22.00      1.00       0
    2       22.0    22.25      0.25       1
    """
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas DataFrame, not a {type(frame).__name__}.")
    first, last, births = (_complete(frame, name) for name in (start, end, birth))
    _check_spells(first, last, births, (start, end, birth))
    who = _women(frame, as_list(woman), first, last)
    kept = renaming(keep)
    if taken := [new for new in kept.values() if new in MADE]:
        raise ValueError(
            f"The episodes use the name {taken[0]!r} for a column of their own. Rename your column "
            f"with keep={{old: new}}."
        )

    # An age that is a birthday but for rounding must not leave a sliver in the next year.
    first, last = (np.where(abs(x - np.rint(x)) < TOLERANCE, np.rint(x), x) for x in (first, last))
    pieces = split(first, last, age_edges(ages, 1).astype(float))
    spell = pieces.owner
    if not len(spell):
        raise ValueError(
            f"No spell lies at ages {ages}. Give {start!r} and {end!r} in years of age."
        )
    columns = {
        "woman": who[spell],
        "age_start": pieces.start,
        "age_end": pieces.end,
        "exposure": pieces.end - pieces.start,
        "births": (births[spell] * (pieces.end == last[spell])).astype(np.int64),
        **{new: column(frame, old).values[spell] for old, new in kept.items()},
        BIRTH_AGE: pieces.end,
        EXPOSURE_PROVENANCE: provenance_code(Kind.CUT_AT_BIRTHS),
    }
    covered = Window(time="spells", length=len(frame))
    notes = [*notes_of(frame), *covered.notes()]
    episodes = pd.DataFrame({**columns, EXPOSURE_WINDOW: covered.code(notes)})
    if outside := births.sum() - columns["births"].sum():
        notes.append(Message("episodes.births_outside", n=outside, low=ages[0], high=ages[1]))
    episodes.attrs = {"notes": notes, "ages": [float(age) for age in ages]}
    return episodes


def _complete(frame: pd.DataFrame, name: str) -> Array:
    values = amounts(column(frame, name))
    refuse(np.isnan(values), f"Column {name!r} is missing", "Fill it in or remove the spells.")
    return values


def _check_spells(first: Array, last: Array, births: Array, names: tuple[str, str, str]) -> None:
    start, end, birth = names
    remedy = (
        "Give ages in years. If the column holds dates, subtract the woman's date of birth. If it "
        "holds months, divide by 12."
    )
    refuse(last > _OLDEST, f"Column {end!r} is not an age", remedy, last, "spell")
    remedy = "If the column holds the length of the spell, add the starting age to it."
    refuse(last < first, f"Column {end!r} is below {start!r}", remedy, noun="spell")
    coded = (births % 1 > 0) | (births > _MOST_AT_ONE_BIRTH)
    # SPSS files often have 1 for yes and 2 for no, which shows as far too many twins.
    twins = np.count_nonzero(births > 1)
    coded |= (births > 1) & (
        twins > 0.2 * len(births) or twins > max(5, _TWINS * np.count_nonzero(births))
    )
    remedy = "Recode it: 1 for a spell that ends in a birth, and 0 for one that is censored."
    refuse(coded & (births != 1), f"Column {birth!r} is not 0 or 1", remedy, births, "spell")
    remedy = (
        f"If these are twins, remove the empty spell, and set {birth!r} to 2 in the spell before "
        "it."
    )
    empty = (last - first < TOLERANCE) & (births > 0)
    refuse(empty, "A birth ends a spell of no length", remedy, noun="spell")


def _women(frame: pd.DataFrame, names: list[str], first: Array, last: Array) -> Array:
    """Return each spell's woman, refusing spells that overlap."""
    if not names:
        return np.arange(len(frame))
    keys = [as_key(column(frame, name)) for name in names]
    blank = np.any([pd.isna(key) | pd.Series(key).isin([""]) for key in keys], axis=0)
    refuse(
        blank,
        f"{listing(names)} is missing",
        "Fill in the woman's identifier in every spell.",
        noun="spell",
    )
    who, example = distinct(keys, len(frame))
    order = np.lexsort((last, first, who))
    reached = pd.Series(last[order]).groupby(who[order]).cummax().to_numpy()
    # Where every spell starts at a completed age, the next may seem to start a year or so early.
    slack = (
        _COMPLETED
        if len(first) >= LARGE_SAMPLE and not (first % 1).any() and (last % 1).any()
        else _ROUNDING
    )
    overlaps = (np.diff(who[order]) == 0) & (first[order][1:] < reached[:-1] - slack)
    remedy = "The same time would count twice. Correct the ages, or remove the repeated spells."
    problem = f"The same {listing(names)} has overlapping spells"
    refuse(overlaps, problem, remedy, np.asarray(keys[0])[order][1:], "spell")
    # She keeps the identifier as the file has it, in one of its spellings.
    return column(frame, names[0]).values.take(example[who]) if len(keys) == 1 else who
