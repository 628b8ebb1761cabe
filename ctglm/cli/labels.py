"""The user's own words for columns and levels, from flags or from a file."""

import argparse
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ctglm.builders.columns import spelling
from ctglm.cli.codes import Coded, codes_by_level, levels_with_codes, written
from ctglm.core.checks import listing, match_column, refuse
from ctglm.core.groups import encode
from ctglm.core.messages import Message, warn
from ctglm.presentation.style import Labels
from ctglm.readers.tables import read_table

# The columns of a file of labels, in English and in Indonesian.
_COLUMNS = {"variable": "variabel", "level": "kategori", "label": "label"}


def add_labels(group: Any) -> None:
    """Add the options to a parser, or to one of its groups."""
    group.add_argument(
        "--label",
        action="append",
        default=[],
        metavar="NAME=WORDS",
        help='your words for a column, as in --label "v025=Place of residence", or for one of its '
        'levels, as in --label "v025:urban=Town"; repeat it for each',
    )
    words = "the same from a table with the columns variable, level (which may be empty) and label"
    group.add_argument("--labels", type=Path, metavar="FILE", help=words)


def _from_file(path: Path) -> list[tuple[str, str, str]]:
    frame = read_table(path)
    names = [match_column(frame, k) or match_column(frame, other) for k, other in _COLUMNS.items()]
    if names[0] is None or names[2] is None:
        raise ValueError(
            f"{path.name} needs the columns variable and label, and may have level. It has "
            f"{listing(frame.columns)}."
        )
    frame = frame.reindex(columns=[name or "level" for name in names])
    remedy = "Give each row a variable and a label."
    refuse(frame.iloc[:, [0, 2]].isna().any(axis=1), f"{path.name} has an empty cell", remedy)
    twice = frame.drop_duplicates().duplicated(frame.columns[:2])
    remedy = "Give each variable one label, and each of its levels one. Check for an empty level."
    refuse(twice, f"{path.name} has a second label for the same thing", remedy)
    cells = frame.astype(object).fillna("").to_numpy()
    return [(listing([name]), listing([level]), str(label)) for name, level, label in cells]


def _from_flag(word: str) -> tuple[str, str, str]:
    name, _, label = word.partition("=")
    if not (name.strip() and label.strip()):
        raise ValueError(
            f'Cannot read --label {word}. Write --label "v025=Residence" for a column, or --label '
            '"v025:urban=Town" for a level. Keep the quotation marks if there is a space.'
        )
    name, _, level = name.partition(":")
    return name.strip(), level.strip(), label.strip()


def labels_of(args: argparse.Namespace) -> Labels:
    """Return the labels as a style takes them. A flag prevails over the file."""
    labels: dict[Hashable, dict[Hashable, str]] = {}
    given = _from_file(args.labels) if args.labels else []
    for name, level, label in [*given, *map(_from_flag, args.label)]:
        labels.setdefault(name, {})[level or name] = label
    return dict(labels)


def match_labels(
    labels: Labels, frame: pd.DataFrame, files: Sequence[Coded], kept: Mapping[str, str]
) -> None:
    """Put the labels under the data's own names and levels, which the user may give by their codes.

    It works in place, because the command's style has the labels before any file is read.
    """
    assert isinstance(labels, dict)
    for given, words in list(labels.items()):
        name = match_column(frame.columns, given) or kept.get(match_column(kept, given))
        if name is None or name not in frame:
            continue
        codes = codes_by_level(file.codes.get(name, {}) for file in files)
        levels = encode(frame[name])[1]
        names = {
            written(x).lower(): level for level in levels for x in codes.get(spelling(level), [])
        }
        names |= {written(level).lower(): level for level in levels} | {given.lower(): name}
        labels[name] = labels.get(name, {}) | {names.get(k.lower(), k): x for k, x in words.items()}
        if unknown := [k for k in words if k.lower() not in names]:
            known = levels_with_codes(levels, [file.codes.get(name, {}) for file in files])
            warn(Message("recoding.unused_label", name=name, levels=listing(unknown), known=known))
