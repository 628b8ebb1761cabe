"""The command ``own-children``."""

from pathlib import Path

import pandas as pd

import ctglm
from ctglm.census.partitions import damage
from ctglm.cli.common import Arguments, Parser, add_ages, add_file, given, output, reading
from ctglm.core.checks import find_column, match_column, optional
from ctglm.core.types import Options
from ctglm.presentation.reports import printouts
from ctglm.readers.labels import labelled
from ctglm.readers.tables import Reading, read_file

_ROLES = ("household", "line", "age", "sex", "mother", "weight", "strata", "psu")
_TABLE = ("mother_age", "child_age", "women", "children")
_PRESETS = (
    "sample",
    "country",
    "year",
    "serial",
    "pernum",
    "age",
    "sex",
    "momloc",
    "stepmom",
    "perwt",
)


def add_own_children(parser: Parser) -> None:
    """Add the options of ``own-children``."""
    add_file(parser, "a roster (Long Form SP2020, IPUMS or your own), or a ready table")
    add_ages(parser)
    parser.add_argument("--years", type=int, help="how many years back (3)")
    parser.add_argument("--step", type=int, default=5, help="the width of the age groups (5)")
    parser.add_argument(
        "--by", nargs="+", action="extend", default=[], metavar="COLUMN", help="separate groups"
    )
    parser.add_argument(
        "--traits",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="those of --by that are women's own",
    )
    parser.add_argument("--mother-alive", metavar="COLUMN", help="1 or 0; corrects for orphans")
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument(
        "--e0", nargs="+", type=float, metavar="YEARS", help="West: women's, then men's"
    )
    group.add_argument(
        "--e0-by-year",
        nargs="+",
        type=float,
        metavar="YEARS",
        help="West: women's in each year before the census, the most recent first",
    )
    group.add_argument("--level", type=float, help="West, by level")
    group.add_argument("--life-table", type=Path, metavar="FILE", help="age, Lx_both, Lx_female")
    parser.add_argument("--radix", type=float, help="of the life table (1)")
    parser.add_argument(
        "--latest",
        type=int,
        metavar="YEAR",
        help="for a life table with a column 'year': that of the 12 months before the census",
    )
    columns = parser.add_argument_group("the roster's columns, where no preset knows them")
    for role in _ROLES:
        several: Options = {"nargs": "+", "action": "extend"} if role == "household" else {}
        columns.add_argument(f"--{role}", metavar="COLUMN", **several)
    columns.add_argument("--female", help="the code for women (2)")
    columns.add_argument(
        "--missing-ages",
        nargs="+",
        action="extend",
        type=int,
        metavar="CODE",
        help="such as 98 999",
    )
    columns.add_argument(
        "--no-mother",
        nargs="+",
        action="extend",
        type=int,
        metavar="CODE",
        help="mothers' lines that mean dead or elsewhere, such as 98 99",
    )
    columns.add_argument(
        "--dask", action="store_true", help="read Parquet in parts; implied by a folder"
    )
    parser.set_defaults(run=_own_children)


def _source(args: Arguments) -> ctglm.Roster | pd.DataFrame:
    """Read the columns that may be needed, and link them unless they are a ready table."""
    options = given(args, *_ROLES, "missing_ages", "no_mother")
    keep = [*args.by, *filter(None, [args.mother_alive])]
    named = [
        *options.get("household", []),
        *(v for v in options.values() if isinstance(v, str)),
        *keep,
    ]
    wanted = {name.lower() for name in (*named, *_TABLE, *_PRESETS)}
    wanted |= {f"{prefix}{number}" for prefix in "pr" for number in (301, 304, 306, 308)}

    def pick(columns: list[str]) -> list[str]:
        for name in named:
            find_column(columns, name)
        return [name for name in columns if name.lower() in wanted] or columns

    if args.dask or args.file.is_dir():
        with damage.named([args.file]):
            frame = optional("dask.dataframe", "dask", "Reading in parts").read_parquet(args.file)
    else:
        frame, labels = read_file(args.file, pick, Reading(**reading(args)))
        # Groups read better by name, but ages and lines must stay numbers.
        worded = [find_column(frame.columns, name) for name in args.by]
        if args.female and not args.female.isdigit():
            worded += [
                name
                for name in frame
                if name.lower() in (str(args.sex).lower(), "sex", "p304", "r304")
            ]
        frame = labelled(frame, {name: labels[name] for name in worded if name in labels})
    if match_column(frame.columns, "child_age"):
        if options:
            flag = next(iter(options)).replace("_", "-")
            raise ValueError(f"--{flag} is for a roster, and this is a ready table.")
        return frame
    if args.female:
        options["female"] = int(args.female) if args.female.isdigit() else args.female
    if match_column(frame.columns, "momloc"):
        return ctglm.Roster.from_ipums(frame, keep=keep, **options)
    if not args.household:
        raise ValueError("Name the columns that identify a household with --household.")
    return ctglm.Roster.from_long_form(frame, keep=keep, **options)


def _mortality(args: Arguments) -> ctglm.LifeTable | list[ctglm.LifeTable]:
    if args.life_table:
        frame, options = ctglm.read_table(args.life_table), given(args, "radix", "latest")
        if "latest" in options:
            return ctglm.LifeTable.by_year(frame, **options)
        return ctglm.LifeTable.from_frame(frame, **options)
    if args.latest is not None:
        raise ValueError("--latest goes with --life-table.")
    if args.e0_by_year:
        return [ctglm.LifeTable.coale_demeny_west(e0) for e0 in args.e0_by_year]
    if len(args.e0 or []) > 2:
        raise ValueError(
            "--e0 takes women's life expectancy, and optionally men's. For one in each year, use "
            "--e0-by-year."
        )
    return ctglm.LifeTable.coale_demeny_west(*args.e0 or [], level=args.level)


def _own_children(args: Arguments) -> None:
    life_table, source = _mortality(args), _source(args)
    options = given(args, "years", "ages", "step", "by", "traits", "mother_alive")
    result = ctglm.own_children(source, life_table, **options)
    linking = source.report if isinstance(source, ctglm.Roster) else None
    output(args, printouts.of_own_children(result, linking))
