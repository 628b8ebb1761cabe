"""Running a command, after a check of all that it will write."""

import os
from collections.abc import Callable
from functools import partial
from itertools import combinations, count, product
from pathlib import Path
from typing import NamedTuple

from ctglm.cli.common import Arguments, style_of
from ctglm.core.checks import optional
from ctglm.core.writing import check_target, destination, make_folder
from ctglm.presentation.documents.files import format_of
from ctglm.presentation.figures.canvas import figure_file
from ctglm.presentation.style import styled

_INPUTS = ("file", "life_table", "births_file", "changes", "areas", "map", "labels")


class Output(NamedTuple):
    """A file that will be written, and the flag that asks for it."""

    flag: str
    path: Path
    makes_folder: bool = False


def _named(flag: str, path: Path, check: Callable[[Path], object]) -> None:
    try:
        check(path)
    except ValueError as error:
        raise ValueError(f"{flag} {path}: {error}") from None


def _check_map(args: Arguments) -> None:
    """Refuse a map that cannot be drawn, and give one that has nowhere to go a new file."""
    if not args.map:
        if args.map_key or args.map_layer:
            raise ValueError("--map-key and --map-layer go with --map, which names the boundaries.")
        return
    optional("geopandas", "maps", "A map")
    if not args.by:
        raise ValueError("--map needs the column of the areas. Name it with --by.")
    if not (args.plot or args.report):
        names = (Path("map.png" if n == 1 else f"map_{n}.png") for n in count(1))
        args.plot, args.plot_by_default = next(x for x in names if not os.path.lexists(x)), True


def _flagged(args: Arguments) -> list[Output]:
    """Return the files that the usual flags ask for, if their formats can be written here."""
    outputs = []
    if "map" in args:
        _check_map(args)
    if path := getattr(args, "out", None):
        _named("--out", path, format_of)
        outputs.append(Output("--out", path))
    if path := getattr(args, "report", None):
        _named("--report", path, partial(format_of, report=True))
        optional("matplotlib", "report", "A report")
        outputs.append(Output("--report", path))
    if path := getattr(args, "plot", None):
        _named("--plot", path, figure_file)
        outputs.append(Output("--plot", figure_file(path), makes_folder=True))
    return outputs


def _inputs(args: Arguments) -> list[Path]:
    words = [str(x) for x in (*(getattr(args, k, None) for k in _INPUTS), *args.more) if x]
    # A file may be given as LABEL=FILE.
    return [Path(word) for word in words + [word.partition("=")[2] for word in words] if word]


def _is_same(one: Path, other: Path) -> bool:
    one, other = destination(one), destination(other)
    try:
        return one.samefile(other)
    except OSError:
        return os.path.normcase(one) == os.path.normcase(other)


def _check_contents(args: Arguments) -> None:
    """Refuse a table or a figure that the results could not give."""
    formulas = getattr(args, "formulas", [])
    if len(formulas) > 1 and args.indices:
        raise ValueError("--indices is for one formula.")
    if formulas and args.plot and getattr(args, "by", None):
        response, _, terms = formulas[0].partition("~")
        if any(map(str.isalpha, terms)):
            raise ValueError(f'With --by, --plot needs the formula "{response.strip()} ~ 1".')


def check_outputs(args: Arguments) -> None:
    """Refuse a file that could not or must not be written.

    A command whose files are not those of the usual flags sets ``outputs`` to list them.
    """
    _check_contents(args)
    outputs: list[Output] = getattr(args, "outputs", _flagged)(args)
    for output, path in product(outputs, _inputs(args)):
        if _is_same(output.path, path):
            raise ValueError(f"{output.path} is an input file. Write to another.")
    for one, other in combinations(outputs, 2):
        if _is_same(one.path, other.path):
            raise ValueError(
                f"{one.flag} and {other.flag} both name {one.path}. Give each its own file."
            )
    # A figure's folder is made only once all else is well, but other files may go in it too.
    made = {x for one in outputs if one.makes_folder for x in destination(one.path).parents}
    for output in sorted(outputs, key=lambda one: destination(one.path).parent in made):
        if destination(output.path).parent in made:
            make_folder(output.path)
        check_target(output.path)


def run(args: Arguments) -> None:
    """Check a command's files, and run it with all its output in one style."""
    args.style = style_of(args)
    check_outputs(args)
    with styled(args.style):
        args.run(args)
