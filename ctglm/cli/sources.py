"""From the files on the command line to birth histories, or to a table."""

from collections.abc import Hashable, Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from ctglm.builders.dates import DateColumns, birth_columns
from ctglm.builders.histories import BirthHistories
from ctglm.builders.pooling import pool
from ctglm.cli.common import MANY, Arguments, Parser, reading
from ctglm.core.checks import find_column, match_column
from ctglm.core.provenance import UNION_AGE
from ctglm.core.types import Options
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.formulas.factors import names_in
from ctglm.models.formulas.parsed_formula import formula_columns
from ctglm.readers.dhs import DhsSource, dhs_columns, dhs_histories, is_survey, read_each
from ctglm.readers.labels import labelled
from ctglm.readers.tables import Reading, read_file, read_table

# The columns that builders make, which are not to be looked for in the file.
_BUILT = (
    *("age_start", "age_end", "duration", "period", "current_age", "event_age", "births"),
    *("exposure", "woman", "weight", "stratum", "psu", "parity", "since_birth", "survey"),
)
_OWN_HISTORIES = (
    "born",
    "births",
    "union",
    "unions",
    "births_file",
    "birth_date",
    "all_women_factor",
)


def add_sources(parser: Parser) -> None:
    """Add the options that name covariates, the design, and the columns of other histories."""
    add = parser.add_argument
    add(
        "--keep", **MANY, default=[], metavar="OLD=NEW", help="rename columns, as in v025=residence"
    )
    add("--subset", metavar="CONDITION", help="the rows to use, such as \"v025 == 'urban'\"")
    add("--strata", **MANY, metavar="COLUMN", help="strata, if not the DHS rule's")
    add("--weight", metavar="COLUMN", help="weights, in a file that is not DHS")
    add("--psu", metavar="COLUMN", help="PSUs, in a file that is not DHS")
    add("--invalid", choices=["raise", "drop"], help="what to do with an impossible birth or union")
    add(
        "--populations",
        **MANY,
        type=float,
        metavar="WOMEN",
        help="scale each file's weights to these",
    )
    words = "A date is a column of century months or of dates, or two columns as YEAR,MONTH."
    add = parser.add_argument_group("for birth histories that are not DHS", words).add_argument
    add("--interview", metavar="DATE", help="the date of the interview")
    add("--born", metavar="DATE", help="her own date of birth")
    add(
        "--births",
        **MANY,
        metavar="DATE",
        help='the dates of her births, or a pattern such as "b*2"',
    )
    add("--union", metavar="DATE", help="the date of first union")
    add("--unions", **MANY, metavar="START:END", help="the dates of each union")
    add("--births-file", type=Path, metavar="FILE", help="a file with one row per birth")
    add("--birth-date", metavar="DATE", help="the date of each birth in that file")
    add("--woman", **MANY, metavar="COLUMN", help="what identifies a woman")
    add("--all-women-factor", metavar="COLUMN", help="in an ever-married sample, such as awfactt")
    add("--missing", **MANY, type=float, metavar="CODE", help="codes for 'none' or 'never'")


def load(
    args: Arguments,
    survey_only: Iterable[str],
    table_only: Iterable[str],
    made: Iterable[str] = (),
    built: Iterable[str] = (),
) -> tuple[BirthHistories | pd.DataFrame, SurveyDesign | None]:
    """Read histories with the needed columns, or else a table.

    The columns ``made`` are added later, unless the file has them; those ``built`` always are.
    """
    read = partial(_read, args=args, made=[*_BUILT, UNION_AGE, *made], built=list(built))
    data = read(args.file) if not args.more else _pooled(args, read)
    if args.populations and not args.more:
        raise ValueError("--populations is for several files.")
    not_dhs = ["weight", "psu", "missing"] * (not args.interview)
    survey = isinstance(data, BirthHistories)
    for name in (
        [*table_only, *not_dhs] if survey else [*survey_only, "keep", "invalid", *_OWN_HISTORIES]
    ):
        if getattr(args, name):
            kind = "birth histories" if args.interview else "a DHS file"
            kind = kind if survey else "a table, and not a DHS file"
            hint = " For other histories, start with --interview." * (name in _OWN_HISTORIES)
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply: {args.file.name} is {kind}.{hint}"
            )
    if isinstance(data, BirthHistories):
        return data, data.design
    design = SurveyDesign(args.weight, _one_stratum(args), args.psu)
    return data, None if design == SurveyDesign() else design


def _one_stratum(args: Arguments) -> str | None:
    strata, *more = args.strata or [None]
    if more:
        raise ValueError("--strata takes one column in a file that is not DHS.")
    return None if strata is None else str(strata)


def _pooled(args: Arguments, read: partial[BirthHistories | pd.DataFrame]) -> BirthHistories:
    """Read several files, each of which may be given as LABEL=FILE."""

    def histories(path: DhsSource) -> BirthHistories:
        if not isinstance(survey := read(Path(path)), BirthHistories):
            raise ValueError("Only birth histories can be pooled, and this is a table.")
        order.append(survey)
        return survey

    order: list[BirthHistories] = []
    words = [str(word) for word in (args.file, *args.more)]
    pairs = [word.split("=", 1) for word in words if "=" in word and not Path(word).exists()]
    named: dict[Hashable, DhsSource] = {int(k) if k.isdigit() else k: path for k, path in pairs}
    if pairs and len(named) < len(words):
        raise ValueError("Give every file its own label, as LABEL=FILE, or none.")
    surveys = read_each(named or words, histories)
    if not args.populations:
        return pool(surveys)
    if len(args.populations) != len(words):
        raise ValueError(f"--populations needs {len(words)} numbers, one for each file in turn.")
    return pool(
        surveys, populations={k: args.populations[order.index(v)] for k, v in surveys.items()}
    )


def _wanted(args: Arguments, columns: list[str], made: list[str]) -> dict[str, str]:
    """Return the columns to keep: those named with --keep, and those that the analysis uses."""
    keep = {old: new or old for old, _, new in (item.partition("=") for item in args.keep)}
    names = [*getattr(args, "by", []), *getattr(args, "covariates", [])]
    names += filter(None, [getattr(args, "within", None), getattr(args, "period", None)])
    for formula in getattr(args, "formulas", []):
        names += formula_columns(formula, [*dict.fromkeys([*columns, *made, *keep.values()])])
    # Small areas allow for each one's mix of urban and rural women.
    names += ["v025"] * bool(args.command == "small-areas" and match_column(columns, "v025"))
    if args.subset:
        names += [name for name in names_in(args.subset)[0] if match_column(columns, name)]
    # A column that will change has its first value in the file, if it is there.
    names += [
        name for name in made if name not in (*_BUILT, UNION_AGE) and match_column(columns, name)
    ]
    # A file's own parity, or survey, is meant unless the command makes one.
    requested = {name: getattr(args, name, None) for name in ("parity", "since_birth")} | {
        "survey": args.more
    }
    built = [name for name in _BUILT if requested.get(name, True)]
    in_file = [name for name in names if name not in (*keep.values(), *built)]
    return keep | {
        name: name for name in in_file if name not in made or match_column(columns, name)
    }


def _read(
    path: Path, args: Arguments, made: list[str], built: list[str]
) -> BirthHistories | pd.DataFrame:
    keep: dict[str, str] = {}

    def is_dhs(columns: list[str]) -> bool:
        return not args.interview and is_survey(columns) and not match_column(columns, "exposure")

    def pick(columns: list[str]) -> list[str]:
        if is_dhs(columns) or args.interview:
            wanted = _wanted(args, columns, [*made, *built])
            keep.update({old: new for old, new in wanted.items() if old != new or old not in built})
        return dhs_columns(columns, [*keep, *(args.strata or [])]) if is_dhs(columns) else columns

    frame, labels = read_file(path, pick, Reading(**reading(args)))
    if is_dhs(list(frame)):
        return dhs_histories(frame, labels, keep, args.strata, args.invalid or "raise")
    if not args.interview:
        return labelled(frame, labels)
    # Covariates read better by name, but dates must stay numbers.
    worded = [find_column(frame.columns, name) for name in keep]
    return _histories(labelled(frame, {k: labels[k] for k in worded if k in labels}), keep, args)


def _date(word: str) -> DateColumns:
    year, _, month = word.partition(",")
    return (year, month) if month else year


def _histories(frame: pd.DataFrame, keep: dict[str, str], args: Arguments) -> BirthHistories:
    """Read histories whose columns the user has named."""
    pairs = [word.split(":") for word in args.unions or []]
    if (
        not args.born
        or bool(args.births) == bool(args.births_file)
        or any(len(p) != 2 for p in pairs)
    ):
        raise ValueError(
            "With --interview, give --born, and either --births or --births-file. Write each of "
            "--unions as START:END."
        )
    options: Options = {
        "interview": _date(args.interview),
        "born": _date(args.born),
        "union": args.union and _date(args.union),
        "unions": [tuple(map(_date, pair)) for pair in pairs],
        "missing": args.missing or (),
        "all_women_factor": args.all_women_factor,
        "invalid": args.invalid or "raise",
        **{"weight": args.weight, "strata": _one_stratum(args), "psu": args.psu, "keep": keep},
    }
    if not args.births_file:
        births = birth_columns(frame, [_date(word) for word in args.births])
        if not args.woman:
            return BirthHistories.from_frame(frame, births=births, **options)
        # As a table of births, so that the women go by their own identifiers.
        dated = BirthHistories.from_frame(frame, births=births, **options).births
        children = frame[[find_column(frame.columns, k) for k in args.woman]].iloc[dated["woman"]]
        return BirthHistories.from_tables(
            frame,
            children.assign(ctglm_date=dated["date"].to_numpy()),
            woman=args.woman,
            date="ctglm_date",
            **options,
        )
    if not (args.woman and args.birth_date):
        raise ValueError("With --births-file, name the columns with --woman and --birth-date.")
    children = read_table(args.births_file, labels=False)
    return BirthHistories.from_tables(
        frame, children, woman=args.woman, date=_date(args.birth_date), **options
    )
