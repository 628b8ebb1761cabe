"""The command ``own-children``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

import ctglm
from ctglm.census.partitions import damage
from ctglm.cli.common import Arguments, Parser, add_ages, add_file, given, reading, report_options
from ctglm.cli.districts import (
    SMOOTHING,
    add_districts,
    output_small_areas,
    output_with_map,
    read_map,
    smoothing,
)
from ctglm.core.area_codes import province_columns
from ctglm.core.checks import find_column, match_column, optional
from ctglm.core.messages import Message, code_of, held_warnings, warn
from ctglm.core.notes import annotated, notes_of
from ctglm.core.tables import is_dask
from ctglm.core.types import Options
from ctglm.presentation.reports import printouts
from ctglm.presentation.reports.districts import Census, report_own_children
from ctglm.readers.labels import labelled
from ctglm.readers.tables import Reading, read_file

_ROLES = {
    "household": "the columns that together identify a household",
    "line": "each person's line number in the household",
    "age": "the age in completed years",
    "sex": "the sex",
    "mother": "the line number of the person's mother",
    "weight": "the sampling weight",
    "strata": "the stratum",
    "psu": "the primary sampling unit (PSU), such as the census block",
}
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
_HOUSEHOLD = "ctglm_household"
# These are about each area's direct estimate and its interval, which smoothing replaces.
_OF_DIRECT_RATES = (
    "own_children.no_women",
    "census.few_psus",
    "design.one_psu",
    "design.no_freedom",
)


def add_own_children(parser: Parser) -> None:
    """Add the options of ``own-children``."""
    add_file(
        parser,
        "a list of household members (Long Form SP2020, Susenas, IPUMS or your "
        "own), or a ready table of children by their mothers' ages",
    )
    add_ages(parser)
    parser.add_argument(
        "--years", type=int, help="how many years before the census to estimate (default: 3)"
    )
    parser.add_argument(
        "--step", type=int, default=5, help="the years in each age group (default: 5)"
    )
    parser.add_argument(
        "--by",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="give a separate result for each value of these columns",
    )
    parser.add_argument(
        "--traits",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="the columns of --by that describe a woman and not her household, such as"
        " her education",
    )
    parser.add_argument(
        "--mother-alive",
        metavar="COLUMN",
        help="the column that is 1 if a child's mother is alive, and else 0. It "
        "corrects for orphans",
    )
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument(
        "--e0",
        nargs="+",
        type=float,
        metavar="YEARS",
        help="mortality from the Coale-Demeny West tables: the life expectancy of "
        "women, and if you wish then that of men",
    )
    group.add_argument(
        "--e0-by-year",
        nargs="+",
        type=float,
        metavar="YEARS",
        help="the same, with women's life expectancy in each year before the census, "
        "the most recent first",
    )
    group.add_argument("--level", type=float, help="the same, by the level of the West tables")
    group.add_argument(
        "--life-table",
        type=Path,
        metavar="FILE",
        help="your own life table, with the columns age, Lx_both and Lx_female",
    )
    parser.add_argument(
        "--radix",
        type=float,
        help="the number of births that your life table begins with (default: 1)",
    )
    parser.add_argument(
        "--latest",
        type=int,
        metavar="YEAR",
        help="if your life table has a column year: the year of the 12 months before the census",
    )
    columns = parser.add_argument_group(
        "the columns of the list of members",
        "Those of the Long Form and of IPUMS are found by their names.",
    )
    for role in _ROLES:
        several: Options = {"nargs": "+", "action": "extend"} if role == "household" else {}
        columns.add_argument(f"--{role}", metavar="COLUMN", help=_ROLES[role], **several)
    columns.add_argument("--female", help="the code for women in the column of sex (default: 2)")
    columns.add_argument(
        "--missing-ages",
        nargs="+",
        action="extend",
        type=int,
        metavar="CODE",
        help="the codes that mean an unknown age, such as 98 999",
    )
    columns.add_argument(
        "--no-mother",
        nargs="+",
        action="extend",
        type=int,
        metavar="CODE",
        help="the codes that mean that the mother is dead or lives elsewhere, such as 98 99",
    )
    columns.add_argument(
        "--dask",
        action="store_true",
        help="read a Parquet file in parts, to save memory. A folder is always read in this way",
    )
    words = "smooth the rates of the areas of --by, as the command small-areas does"
    parser.add_argument("--smooth", action="store_true", help=words)
    add_districts(parser, "with --smooth")
    parser.set_defaults(run=_own_children)


def _read(args: Arguments, listed: list[str]) -> pd.DataFrame:
    """Read the columns that may be needed; those ``listed`` in --areas need not be there."""
    options = given(args, *_ROLES)
    further = [*filter(None, [args.within]), *args.covariates]
    keep = [*args.by, *filter(None, [args.mother_alive])]
    keep += [name for name in further if not match_column(listed, name)]
    named = [
        *options.get("household", []),
        *(v for v in options.values() if isinstance(v, str)),
        *keep,
    ]
    wanted = {name.lower() for name in (*named, *further, *_TABLE, *_PRESETS)}
    wanted |= {f"{prefix}{number}" for prefix in "pr" for number in (301, 304, 306, 308)}

    def pick(columns: list[str]) -> list[str]:
        for name in named:
            find_column(columns, name)
        # The provinces show whether district numbers begin again in each.
        provinces = province_columns(columns)
        return [name for name in columns if name.lower() in wanted or name in provinces] or columns

    if args.dask or args.file.is_dir():
        with damage.named([args.file]):
            frame = optional("dask.dataframe", "dask", "Reading in parts").read_parquet(args.file)
    else:
        frame, labels = read_file(args.file, pick, Reading(**reading(args)))
        # Groups read better by name, but ages and lines must stay numbers.
        # Boundaries and lists of areas go by code.
        groups = [] if args.map or args.areas else [*args.by, *filter(None, [args.within])]
        worded = [find_column(frame.columns, name) for name in groups]
        if args.female and not args.female.isdigit():
            worded += [
                name
                for name in frame
                if name.lower() in (str(args.sex).lower(), "sex", "p304", "r304")
            ]
        frame = labelled(frame, {name: labels[name] for name in worded if name in labels})
    return frame


def _groups(args: Arguments, frame: pd.DataFrame, listed: list[str]) -> list[str]:
    """Return the columns by which the own-children table is made."""
    larger = [args.within] if args.within and match_column(frame.columns, args.within) else []
    dividing = [name for name in args.covariates if not match_column(listed, name)]
    for name in dividing:
        if (n := len(frame[find_column(frame.columns, name)].dropna().unique())) > 2:
            raise ValueError(
                f"{name} has {n:,} values. A covariate in the roster must have two, such as urban "
                "and rural. Give any other in --areas, with one value for each area."
            )
    return [*larger, *args.by, *dividing]


def _with_households(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Add one column that identifies the household, since a PSU is one column."""
    first, *others = columns = [find_column(frame.columns, name) for name in names]
    if not is_dask(frame):
        codes = frame.groupby(columns, sort=False, dropna=False, observed=True).ngroup()
    else:
        codes = frame[first].astype(str)
        for name in others:
            codes = codes + "/" + frame[name].astype(str)
    return frame.assign(**{_HOUSEHOLD: codes})


def _linked(
    args: Arguments, frame: pd.DataFrame, by: list[str], notes: list[str]
) -> ctglm.Roster | pd.DataFrame:
    """Link children to their mothers, unless this is a ready table."""
    options = given(args, *_ROLES, "missing_ages", "no_mother")
    keep = [*by, *filter(None, [args.mother_alive])]
    if match_column(frame.columns, "child_age"):
        if options:
            flag = next(iter(options)).replace("_", "-")
            raise ValueError(f"--{flag} is for a roster, and this is a ready table.")
        return frame
    if args.female:
        options["female"] = int(args.female) if args.female.isdigit() else args.female
    ipums = match_column(frame.columns, "momloc")
    if not (ipums or args.household):
        raise ValueError("Name the columns that identify a household with --household.")
    weighted = args.weight or (ipums and match_column(frame.columns, "perwt"))
    if args.smooth and weighted and not args.psu:
        # Weighted totals alone do not say how precise each area is.
        usual = [
            k for k in ("sample", "country", "year", "serial") if match_column(frame.columns, k)
        ]
        frame, options["psu"] = _with_households(frame, args.household or usual), _HOUSEHOLD
        notes.append(Message("districts.household_psu"))
    if ipums:
        return ctglm.Roster.from_ipums(frame, keep=keep, **options)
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


def _check_smoothing(args: Arguments) -> None:
    if args.smooth and len(args.by) != 1:
        raise ValueError(
            "With --smooth, give the one column of the areas as --by, and any larger as --within."
        )
    if args.smooth and args.validate == "psus":
        raise ValueError("--validate psus needs birth histories. Use --validate areas.")
    for name in () if args.smooth else SMOOTHING:
        if getattr(args, name):
            raise ValueError(f"--{name.replace('_', '-')} goes with --smooth.")


def _own_children(args: Arguments) -> None:
    _check_smoothing(args)
    life_table, maps = _mortality(args), read_map(args)
    areas = args.areas and ctglm.read_table(args.areas)
    listed, notes = [] if areas is None else list(areas), list[str]()
    frame = _read(args, listed)
    by = _groups(args, frame, listed)
    source = _linked(args, frame, by, notes)
    linking = source.report if isinstance(source, ctglm.Roster) else None
    options = given(args, "years", "ages", "step", "traits", "mother_alive")
    estimate = partial(ctglm.own_children, source, life_table, by=by, **options)
    if args.smooth:
        direct = _for_smoothing(estimate, args.within, notes)
        options = smoothing(args) | given(args, "step")
        result = ctglm.small_areas(direct, args.by[0], areas=areas, **options)
        result = annotated(result, dict.fromkeys([*notes_of(direct), *notes_of(result)]))
        output_small_areas(args, result, maps, Census(direct, linking))
        return
    result = estimate()
    output_with_map(args, printouts.of_own_children(result, linking), maps, result, "tfr_pooled")
    if args.report:
        report_own_children(report_options(args), Census(result, linking), maps)


def _for_smoothing(
    estimate: Callable[[], xr.Dataset], within: str | None, notes: list[str]
) -> xr.Dataset:
    """Return the direct rates, without the warnings that smoothing answers."""
    with held_warnings() as messages:
        direct = estimate()
    answered = list(_OF_DIRECT_RATES)
    # A small sample may lack children of some age by chance, but a whole province will not.
    wholes = ("years_before", match_column(direct.dims, within))
    if direct["births"].sum([dim for dim in direct["births"].dims if dim not in wholes]).all():
        answered.append("own_children.no_children")
    warn(*(x for x in messages if code_of(x) not in answered))
    kept = [x for x in notes_of(direct) if code_of(x) not in answered]
    return annotated(direct, [*notes, *kept])
