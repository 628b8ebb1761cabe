"""``--band`` and ``--merge``: a number cut into groups, and levels put together."""

import argparse
import keyword
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ctglm.builders.columns import spelling
from ctglm.cli.codes import Coded, Codes, levels_with_codes, written
from ctglm.cli.common import Arguments, Parser
from ctglm.core import limits
from ctglm.core.checks import numbers
from ctglm.core.conditions import labels_of
from ctglm.core.groups import encode
from ctglm.core.messages import Message, warn_and_note


def _number(word: str) -> float | None:
    try:
        return float(word) if np.isfinite(float(word)) else None
    except ValueError:
        return None


@dataclass(frozen=True)
class Band:
    """The column ``name`` says between which of the ``edges`` the ``source`` lies."""

    name: str
    source: str
    edges: tuple[float, ...]
    flag = "--band"

    @classmethod
    def of(cls, name: str, source: str, words: list[str]) -> "Band":
        """Read the words after the column."""
        edges = tuple(edge for edge in map(_number, words) if edge is not None)
        if not edges or len(edges) < len(words) or any(a >= b for a, b in pairwise(edges)):
            # In NAME=18,21 the numbers stand where the column should.
            source = name if source[:1].isdigit() else source
            raise ValueError(
                "after the column, give the rising numbers at which bands begin, with spaces "
                f"between them and a point for decimals, as in --band {source} 18 21 25"
            )
        return cls(name, source, edges)

    def _labels(self, whole: bool) -> list[str]:
        # "18-20" would be untrue of 20.5, and "-5--1" cannot be read.
        if whole and all(edge % 1 == 0 and edge >= 0 for edge in self.edges):
            ends = [dict.fromkeys([a, b - 1]) for a, b in pairwise(self.edges)]
            inner = ["-".join(map(written, pair)) for pair in ends]
        else:
            inner = [f"{written(a)} to <{written(b)}" for a, b in pairwise(self.edges)]
        return [f"<{written(self.edges[0])}", *inner, f"{written(self.edges[-1])}+"]

    def _numbers(self, file: Coded) -> np.ndarray:
        values = file.frame[self.source]
        labels, codes = labels_of(values) or [], file.codes.get(self.source, {})
        coded = any(level is not None for level in codes.values())
        if coded or any(_number(str(label)) is None for label in labels):
            raise ValueError(
                f"--band needs numbers, but {self.source} holds labels: "
                f"{levels_with_codes(labels, [codes])}. Put them together with --merge "
                f"{self.source} NEWLEVEL LEVEL LEVEL."
            )
        return numbers(values)

    def _band_of(self, values: np.ndarray) -> np.ndarray:
        edges, known = np.array(self.edges), values[~np.isnan(values)]
        if (known % 1).any() and (known == known.astype(np.float32)).all():
            # Stata's float holds 0.7 as a little less than 0.7.
            edges = edges.astype(np.float32).astype(float)
        return np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right"))

    def apply(self, files: Sequence[Coded], notes: list[str]) -> None:
        """Put the bands into each file, with the same levels in all."""
        columns = [self._numbers(file) for file in files]
        bands = [self._band_of(values) for values in columns]
        known = np.concatenate([values[~np.isnan(values)] for values in columns])
        labels = self._labels(whole=not (known % 1).any())
        used = [labels[k] for k in np.unique(np.concatenate(bands)) if k >= 0]
        if len(used) < 2:
            if not len(known):
                raise ValueError(f"--band has nothing to cut: {self.source} is always missing.")
            raise ValueError(
                f"--band puts all {len(known):,} values of {self.source} in one band, {used[0]}. "
                f"Choose edges between {known.min():g} and {known.max():g}."
            )
        for file, band in zip(files, bands, strict=True):
            banded = pd.Categorical.from_codes(band, labels, ordered=True)
            file.frame[self.name] = banded.set_categories(used)
            file.codes.pop(self.name, None)
        # The range shows a code such as 99 that has fallen into the last band.
        note = Message(
            "recoding.banded", name=self.source, low=known.min(), high=known.max(), bands=used
        )
        notes.append(_noted(self, note))
        if empty := [label for label in labels if label not in used]:
            notes.append(Message("recoding.empty_bands", name=self.name, bands=empty))


@dataclass(frozen=True)
class Merge:
    """The column ``name`` has a new level for each of some ``groups`` of the source's levels."""

    name: str
    source: str
    # Each new level, with the labels or codes that it takes.
    groups: tuple[tuple[str, tuple[str, ...]], ...]
    flag = "--merge"

    @classmethod
    def of(cls, name: str, source: str, words: list[str]) -> "Merge":
        """Read the words after the column."""
        if len(words) < 2 or not words[0].strip():
            raise ValueError(
                "give the column, a name for the new level, and the levels that it takes, as in "
                '--merge v106 low "no education" primary'
            )
        return cls(name, source, ((words[0].strip(), tuple(words[1:])),))

    def apply(self, files: Sequence[Coded], notes: list[str]) -> None:
        """Merge the levels in each file. A level need only be in one of them."""
        columns = [_Levels.of(file, self.source) for file in files]
        taken: dict[str, list[Hashable]] = {}
        moves: list[dict[Hashable, str]] = [{} for _ in files]
        for new, words in self.groups:
            new = next((x for x in taken if spelling(x) == spelling(new)), new)
            for word in words:
                found = [column.meant_by(word) for column in columns]
                self._check_found(word, found, columns, notes)
                for move, levels in zip(moves, found, strict=True):
                    if twice := [x for x in levels if move.setdefault(x, new) != new]:
                        raise ValueError(
                            f"--merge puts {twice[0]!r} of {self.source} in both "
                            f"{move[twice[0]]!r} and {new!r}. Name each level once."
                        )
                    taken.setdefault(new, []).extend(levels)
        for file, column, move in zip(files, columns, moves, strict=True):
            for new in taken:
                self._check_name(new, column, move)
                # A level that has the new name already is one of those that it stands for.
                same = [x for x in column.levels if spelling(x) == spelling(new) and x not in move]
                move |= dict.fromkeys(same, new)
                taken[new] += same
            file.frame[self.name], file.codes[self.name] = column.merged(move)
        for new, levels in taken.items():
            old = list(dict.fromkeys(map(str, levels)))
            notes.append(
                _noted(self, Message("recoding.merged", name=self.source, levels=old, level=new))
            )

    def _check_found(
        self, word: str, found: list[list[Hashable]], columns: list["_Levels"], notes: list[str]
    ) -> None:
        if not any(found):
            levels = [level for column in columns for level in column.levels]
            raise ValueError(
                f"In --merge, {word!r} is not a level of {self.source}. Its levels are "
                f"{levels_with_codes(levels, [column.codes for column in columns])}. Put a label "
                "that has spaces in double quotes."
            )
        labels = {spelling(x): str(x) for levels in found for x in levels if x != word}
        if len(labels) > 1 and spelling(word) not in labels:
            message = Message(
                "recoding.unlike_codes", name=self.source, word=word, labels=[*labels.values()]
            )
            warn_and_note(notes, message)

    def _check_name(self, new: str, column: "_Levels", move: dict[Hashable, str]) -> None:
        level = column.codes.get(_number(new))
        if level is not None and level not in move:
            raise ValueError(
                f"--merge takes the new level's name first, and {new} is the code of a level of "
                f"{self.source} that is not merged. Give a name in words, and then every code, as "
                f"in --merge {self.source} low {new} {' '.join(self.groups[0][1])}."
            )


@dataclass(frozen=True)
class _Levels:
    """One file's column, as levels that may go by their labels or their codes."""

    positions: np.ndarray
    levels: list[Hashable]
    codes: Codes
    ordered: bool

    @classmethod
    def of(cls, file: Coded, name: str) -> "_Levels":
        values, codes = file.frame[name], file.codes.get(name, {})
        if isinstance(values.dtype, pd.CategoricalDtype):
            positions, found = values.cat.codes.to_numpy(), list(values.cat.categories)
        else:
            positions, unique = encode(values.values)
            found = list(unique)
        limits.VALUES.check(len(found), f"{name} has {{}} levels", "Use --band.")
        bare = {x: written(x) for x in found if not isinstance(x, str)}
        levels = [bare.get(x, x) for x in found]
        return cls(positions, levels, codes | bare, bool(getattr(values.dtype, "ordered", False)))

    def meant_by(self, word: str) -> list[Hashable]:
        labelled = [level for level in self.levels if spelling(level) == spelling(word)]
        coded = [self.codes.get(code) for code in (word, _number(word))]
        return labelled or [level for level in coded if level is not None]

    def merged(self, move: dict[Hashable, str]) -> tuple[pd.Categorical, Codes]:
        """Return the column and its codes, with each new level in the place of its first part."""
        names = [move.get(level, level) for level in self.levels]
        place = {name: k for k, name in enumerate(dict.fromkeys(names))}
        positions = np.array([*(place[name] for name in names), -1])[self.positions]
        codes = {code: move.get(level, level) for code, level in self.codes.items()}
        return pd.Categorical.from_codes(positions, list(place), self.ordered), codes


Recoding = Band | Merge


def _noted(recoding: Recoding, note: Message) -> Message:
    if recoding.name == recoding.source:
        return Message("lists.sentence", clause=note)
    return Message("recoding.new_column", clause=note, name=recoding.name)


def _is_file(word: str) -> bool:
    return "." in word and any(map(os.path.isfile, (word, word.partition("=")[2])))


class _Recode(argparse.Action):
    """Collects both flags in one list, since one may use the column that another makes."""

    def __call__(self, parser: Parser, args: Arguments, words: Any, flag: Any = None) -> None:
        if taken := [word for word in words if "~" in word or _is_file(word)]:
            raise argparse.ArgumentError(
                self, f'it took "{taken[0]}" for its own. Write files and formulas before {flag}'
            )
        name, equals, source = (part.strip() for part in words[0].partition("="))
        try:
            if equals and not (name.isidentifier() and source and not keyword.iskeyword(name)):
                raise ValueError("write NEW=COLUMN with no spaces, and letters, digits or _ in NEW")
            new = self.const.of(name, source or name, words[1:])
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(args, self.dest, _with(getattr(args, self.dest), new))


def _with(earlier: Sequence[Recoding], new: Recoding) -> list[Recoding]:
    """Add a recoding. The merges of one column are done at once, as Stata's recode does them."""
    for k, old in enumerate(earlier):
        same = old.name.lower() == new.name.lower()
        same = same and new.source.lower() in (old.source.lower(), old.name.lower())
        if same and isinstance(old, Merge) and isinstance(new, Merge):
            return [*earlier[:k], replace(old, groups=old.groups + new.groups), *earlier[k + 1 :]]
    return [*earlier, new]


def add_recoding(parser: Parser) -> None:
    """Add ``--band`` and ``--merge``."""
    words = (
        "Write these after the file and the formulas, as often as you need. NEW=COLUMN makes a new "
        "column, and leaves the old one as it is. Birth histories also have the columns "
        "age_first_union and age_first_birth, in completed years."
    )
    add = parser.add_argument_group("making groups", words).add_argument
    shared: dict[str, Any] = {"nargs": "+", "action": _Recode, "dest": "recodings", "default": ()}
    add(
        "--band",
        **shared,
        const=Band,
        metavar=("COLUMN EDGE", "EDGE"),
        help="cut a number into groups that begin at these edges: --band age_first_union 18 21 25 "
        "gives <18, 18-20, 21-24 and 25+",
    )
    add(
        "--merge",
        **shared,
        const=Merge,
        metavar=("COLUMN NEWLEVEL LEVEL", "LEVEL"),
        help='put levels together, by their labels or their codes: --merge v106 low "no education" '
        "primary, or --merge school=v106 low 0 1",
    )


def lineage(name: str, recodings: Sequence[Recoding]) -> list[str]:
    """Return a column's name, and those of the columns that it was made from, in lower case."""
    names = [name.lower()]
    for recoding in reversed(recodings):
        if recoding.name.lower() == names[-1] != recoding.source.lower():
            names.append(recoding.source.lower())
    return names
