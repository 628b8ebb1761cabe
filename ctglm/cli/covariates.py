"""The columns that a command names, and those that it makes from the file's."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from ctglm.builders.columns import RESERVED
from ctglm.builders.histories import BirthHistories, factor_levels
from ctglm.builders.women import surveys
from ctglm.cli.codes import Coded
from ctglm.cli.common import Arguments
from ctglm.cli.conditions import condition_names, translate
from ctglm.cli.event_ages import EVENT_AGES, add_event_age, check_event_ages, event_dated_by
from ctglm.cli.recoding import Band, Recoding, lineage
from ctglm.core.checks import match_column, unknown
from ctglm.core.messages import Message
from ctglm.core.notes import notes_of
from ctglm.core.provenance import UNION_AGE
from ctglm.models.formulas.parsed_formula import formula_columns


def renamed(args: Arguments) -> dict[str, str]:
    """Return the old and new names of ``--keep``."""
    return {old: new or old for old, _, new in (item.partition("=") for item in args.keep)}


def new_columns(args: Arguments) -> list[str]:
    """Return the names that ``NEW=COLUMN`` gives."""
    return [x.name for x in args.recodings if x.name.lower() != x.source.lower()]


def analysed(args: Arguments, columns: Sequence[str]) -> list[str]:
    """Return the names in the groups and the formulas, which may use any of these columns."""
    names = [*getattr(args, "by", []), *getattr(args, "covariates", [])]
    names += filter(None, [getattr(args, "within", None), getattr(args, "period", None)])
    known = [*columns, *renamed(args).values()]
    known += [x for x in (*new_columns(args), *EVENT_AGES) if match_column(known, x) is None]
    for formula in getattr(args, "formulas", []):
        names += formula_columns(formula, [*dict.fromkeys(known)])
    return names


def _find(args: Arguments, frame: pd.DataFrame, name: str) -> str | None:
    """Return a column by its name, or by the one that it had before ``--keep``."""
    kept = renamed(args)
    found = match_column(frame.columns, name)
    return found or match_column(frame.columns, kept.get(match_column(kept, name), name))


def _apply(
    args: Arguments, recoding: Recoding, files: Sequence[Coded], notes: list[str]
) -> Recoding:
    """Recode some files, and return the recoding under their names for its columns."""
    frame = files[0].frame
    for file in files:
        if _find(args, file.frame, recoding.source) is None:
            raise unknown("column", recoding.source, file.frame.columns)
    source = str(_find(args, frame, recoding.source))
    new = recoding.name.lower() != recoding.source.lower()
    if new and match_column(frame.columns, recoding.name) is not None:
        raise ValueError(
            f"{recoding.flag} would make a column {recoding.name}, but there is one already. "
            "Choose another name."
        )
    recoding = replace(recoding, name=recoding.name if new else source, source=source)
    recoding.apply(files, notes)
    return recoding


@dataclass
class Recoder:
    """Makes a command's columns in each of its files, and then checks the use of them.

    The builders will make the columns ``built``, of which `recode_rows` can recode those ``later``.
    """

    args: Arguments
    files: list[Coded]
    built: Collection[str]
    later: Collection[str]
    # The names in the formulas and the groups.
    used: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def chosen_by(self) -> list[str]:
        """The names in ``--subset``."""
        return condition_names(self.args.subset)

    def of_table(self) -> pd.DataFrame:
        """Return the one file's table, recoded."""
        table, self.args.row_recodings = self.files[0].frame, []
        for recoding in self.args.recodings:
            _apply(self.args, recoding, self.files, self.notes)
        if self.notes:
            table.attrs["notes"] = [*notes_of(table), *self.notes]
        self._translate_subset(table)
        return table

    def add_to(self, each: Sequence[BirthHistories]) -> None:
        """Recode each survey before they are pooled, since each has its own codes and labels."""
        args, sources = self.args, [x.source for x in self.args.recodings]
        ready = [x for x in (*self.used, *self.chosen_by, *sources) if x.lower() in EVENT_AGES]
        ready += [UNION_AGE] * any(x.lower() == UNION_AGE for x in sources)
        fresh = {x.lower() for x in new_columns(args)}
        ready = [x for x in ready if x.lower() not in fresh]
        added = [(one, name) for name in ready for one in each if add_event_age(one, name)]
        for name in dict.fromkeys(name for _, name in added if name != UNION_AGE):
            self.notes.append(Message(f"recoding.age_at_{EVENT_AGES[name.lower()]}", name=name))
        args.row_recodings = []
        for recoding in args.recodings:
            if not self._put_off(recoding):
                done = _apply(args, recoding, self.files, self.notes)
                for one in each:
                    _follow(one, done)
        for one, name in added:
            if name == UNION_AGE and one.women[name].dtype.kind == "f":
                # Marital episodes get their own, which the TMFR knows how to set.
                del one.women[name]

    def _put_off(self, recoding: Recoding) -> bool:
        """Keep the recoding of a builder's column for `recode_rows`, or refuse it."""
        name, root = recoding.name.lower(), lineage(recoding.name, self.args.recodings)[-1]
        taken = {*RESERVED, *self.built}
        if name != recoding.source.lower() and name in taken:
            raise ValueError(f"ctglm uses the name {name} itself. Give the new column another.")
        kept = root not in RESERVED and _find(self.args, self.files[0].frame, root) is not None
        if kept or root not in taken:
            return False
        if root not in self.later:
            edge = f"{recoding.edges[0]:g}" if isinstance(recoding, Band) else "2"
            raise ValueError(
                f"{recoding.flag} cannot recode {root}, which ctglm makes itself. Compare "
                f'it in a formula, as I({root} >= {edge}), or use --subset "{root} >= {edge}".'
            )
        if name == root:
            raise ValueError(
                f"The analysis needs {root} as it is, so give the groups a new name, as in "
                f"{recoding.flag} {root}_group={root}."
            )
        self.args.row_recodings.append(recoding)
        return True

    def finish(self, histories: BirthHistories) -> None:
        """Note what was made, and check its use, in the histories that will be analysed."""
        args, women, events = self.args, histories.women, {}
        histories.notes += self.notes
        old_names = {new.lower(): old.lower() for old, new in renamed(args).items()}
        for name in filter(None, (_find(args, women, x) for x in (*self.used, *self.chosen_by))):
            names = lineage(name, args.recodings)
            names.append(old_names.get(names[-1], names[-1]))
            if event := event_dated_by(names, dhs=not args.interview):
                events[name] = event
        check_event_ages(histories, events, args)
        self._translate_subset(women)

    def _translate_subset(self, frame: pd.DataFrame) -> None:
        if self.args.subset:
            codes = {name: [file.codes.get(name, {}) for file in self.files] for name in frame}
            self.args.subset = translate(
                self.args.subset, frame, codes, lambda name: _find(self.args, frame, name)
            )


def _follow(histories: BirthHistories, done: Recoding) -> None:
    """Bring what the histories know of their columns up to date with a recoding."""
    origin = histories.origin
    # Each woman keeps her own all-women factor, and a merged level holds whole cells of it.
    levels = factor_levels(histories.women, surveys(histories))
    counts = {name: x.value_counts() for name, x in levels.items() if name == done.name}
    outcomes = {*origin.outcomes, *[done.name] * (done.source in origin.outcomes)}
    histories.origin = replace(
        origin, sampled=origin.sampled | counts, outcomes=tuple(sorted(outcomes))
    )


def recode_rows(args: Arguments, rows: pd.DataFrame) -> pd.DataFrame:
    """Return built rows with the recodings of the columns that `load` was told come ``later``."""
    if not args.row_recodings:
        return rows
    built, notes = Coded(rows.copy(deep=False)), notes_of(rows)
    for recoding in args.row_recodings:
        _apply(args, recoding, [built], notes)
    # The builders' own columns stay last, where the commands look for them.
    recoded = built.frame[[*built.frame.columns.difference(rows.columns), *rows.columns]]
    recoded.attrs = {**rows.attrs, "notes": notes}
    return recoded
