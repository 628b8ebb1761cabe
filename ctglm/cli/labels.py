"""The user's own words for columns and levels, from flags or from a file."""

import argparse
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from ctglm.core.checks import listing, match_column, refuse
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
