"""From the files on the command line to birth histories, or to a table."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from ctglm.builders.background import DHS_BACKGROUND
from ctglm.builders.dates import DateColumns, birth_columns
from ctglm.builders.histories import BirthHistories
from ctglm.builders.pooling import pool
from ctglm.cli.codes import Coded, codes_of
from ctglm.cli.common import MANY, Arguments, Parser, reading
from ctglm.cli.conditions import condition_names
from ctglm.cli.covariates import Recoder, analysed, new_columns, renamed
from ctglm.cli.event_ages import EVENT_AGES
from ctglm.cli.labels import match_labels
from ctglm.cli.recoding import add_recoding
from ctglm.core.checks import find_column, match_column
from ctglm.core.dhs_labels import DHS_NAMES
from ctglm.core.messages import code_of
from ctglm.core.provenance import UNION_AGE
from ctglm.core.types import Options
from ctglm.estimates.survey import SurveyDesign
from ctglm.presentation.style import current_style
from ctglm.readers.dhs import (
    DhsSource,
    dhs_columns,
    dhs_histories,
    is_survey,
    read_each,
    standard_name,
)
from ctglm.readers.labels import labelled
from ctglm.readers.tables import Reading, read_file, read_table

# The columns that builders make, which are not to be looked for in the file.
_BUILT = (
    *("age_start", "age_end", "duration", "period", "current_age", "event_age", "births"),
    *("exposure", "woman", "weight", "stratum", "psu", "parity", "since_birth", "survey"),
)
_STATUSES = ("pregnant", "currently_married")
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
        "--keep",
        **MANY,
        default=[],
        metavar="OLD=NEW",
        help="give columns new names, as in --keep v025=residence",
    )
    add(
        "--subset",
        metavar="CONDITION",
        help="the rows to use, by labels or by codes, such as \"v025 == 'urban'\" or "
        '"v025 == 1 & inrange(v012, 20, 39) & !missing(v106)"',
    )
    add(
        "--strata",
        **MANY,
        metavar="COLUMN",
        help="the columns of the strata. A DHS file needs none, unless you want other "
        "strata than the usual ones",
    )
    add(
        "--weight",
        metavar="COLUMN",
        help="the column of sampling weights, in a file that is not DHS",
    )
    add(
        "--psu",
        metavar="COLUMN",
        help="the column of primary sampling units (PSUs, or clusters), in a file that is not DHS",
    )
    add(
        "--invalid",
        choices=["raise", "drop"],
        help="if the date of a birth or union is impossible: stop with an error "
        "(raise, the default), or leave it out with a warning (drop)",
    )
    add(
        "--populations",
        **MANY,
        type=float,
        metavar="WOMEN",
        help="with several files: the number of women in each survey's population, to "
        "which its weights are scaled",
    )
    add_recoding(parser)
    words = (
        "Each DATE names a column of dates or of century-month codes (months "
        "since December 1899), or two columns as YEAR,MONTH."
    )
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
    add(
        "--unions",
        **MANY,
        metavar="START:END",
        help="the dates at which each union began and ended",
    )
    add("--births-file", type=Path, metavar="FILE", help="a file with one row per birth")
    add("--birth-date", metavar="DATE", help="the date of each birth in that file")
    add("--woman", **MANY, metavar="COLUMN", help="the columns that together identify a woman")
    add(
        "--all-women-factor",
        metavar="COLUMN",
        help="in a sample of ever-married women: the column with all women per 100 of "
        "them, such as awfactt",
    )
    add(
        "--missing",
        **MANY,
        type=float,
        metavar="CODE",
        help="the codes in the dates that mean no birth or never married, such as 8888",
    )


def load(
    args: Arguments,
    survey_only: Iterable[str],
    table_only: Iterable[str],
    made: Iterable[str] = (),
    built: Iterable[str] = (),
    later: Iterable[str] = (),
) -> tuple[BirthHistories | pd.DataFrame, SurveyDesign | None]:
    """Read histories with the needed columns, or else a table, and recode them.

    The columns ``made`` are added later, unless the file has them; those ``built`` always are.
    A command that calls `recode_rows` names the builders' columns that it may recode ``later``.
    """
    made, built = [*_BUILT, UNION_AGE, *made], list(built)
    recoder = Recoder(args, [], [*_BUILT, *built], list(later))

    def read(path: Path) -> BirthHistories | pd.DataFrame:
        return _read(path, args, made, built, recoder)

    if _is_pooled(args):
        data: BirthHistories | pd.DataFrame = _pooled(args, read, recoder)
    elif args.populations:
        raise ValueError("--populations is for several files.")
    elif isinstance(data := read(args.file), BirthHistories):
        recoder.add_to([data])
    not_dhs = ["weight", "psu", "missing", *(k for k in _STATUSES if k in args)] * (
        not args.interview
    )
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
        recoder.finish(data)
        rows, design = data.women, data.design
    else:
        rows = data = recoder.of_table()
        design = SurveyDesign(args.weight, _one_stratum(args), args.psu)
    match_labels(current_style().labels, rows, recoder.files, renamed(args))
    return data, None if design == SurveyDesign() else design


def _one_stratum(args: Arguments) -> str | None:
    strata, *more = args.strata or [None]
    if more:
        raise ValueError("--strata takes one column in a file that is not DHS.")
    return None if strata is None else str(strata)


def _label(word: str) -> tuple[str, str] | None:
    """Return the two parts of LABEL=FILE, or None for a path, which may have = in it too."""
    label, equals, path = word.partition("=")
    if not equals or Path(word).exists():
        return None
    return (label, path) if Path(path).exists() or not re.search(r"[\\/]", label) else None


def _is_pooled(args: Arguments) -> bool:
    return bool(args.more or _label(str(args.file)))


def _pooled(
    args: Arguments, read: Callable[[Path], BirthHistories | pd.DataFrame], recoder: Recoder
) -> BirthHistories:
    """Read several files, or one with a label. Each may be given as LABEL=FILE."""

    def histories(path: DhsSource) -> BirthHistories:
        if not isinstance(survey := read(Path(path)), BirthHistories):
            raise ValueError("Only birth histories can be labelled or pooled, and this is a table.")
        order.append(survey)
        return survey

    order: list[BirthHistories] = []
    words = [str(word) for word in (args.file, *args.more)]
    pairs = [pair for pair in map(_label, words) if pair]
    named: dict[Hashable, DhsSource] = {int(k) if k.isdigit() else k: path for k, path in pairs}
    if pairs and len(named) < len(words):
        raise ValueError("Give every file its own label, as LABEL=FILE, or none.")
    if args.populations and len(args.populations) != len(words):
        raise ValueError(f"--populations needs {len(words)} numbers, one for each file in turn.")
    surveys = read_each(named or words, histories)
    recoder.add_to(order)
    sizes = args.populations and {k: args.populations[order.index(v)] for k, v in surveys.items()}
    pooled = pool(surveys, populations=sizes)
    if len(surveys) == 1:
        pooled.notes = [note for note in pooled.notes if code_of(note) != "pooling.unscaled"]
        # The rates show the label, as they do for several files.
        if args.command == "rates" and not args.under_15 and "survey" not in args.by:
            args.by = [*args.by, "survey"]
    return pooled


def _wanted(
    args: Arguments, columns: list[str], made: list[str], used: list[str]
) -> dict[str, str]:
    """Return the columns to keep: those named with --keep, and those that the analysis uses."""
    keep = renamed(args)
    # Small areas allow for each one's mix of urban and rural women, and a chapter begins with it.
    usual: Sequence[str] = ["v025"] * (args.command in ("small-areas", "chapter"))
    if getattr(args, "usual_background", False) and not (args.by or args.interview):
        usual = DHS_BACKGROUND
    names = used + [x for x in usual if match_column(columns, x) and match_column(keep, x) is None]
    # These two may also name a column as it was before --keep.
    others = [name for name in condition_names(args.subset) if match_column(columns, name)]
    others += [recoding.source for recoding in args.recodings]
    names += [name for name in others if match_column(keep, name) is None]
    # A column that will change has its first value in the file, if it is there.
    names += [
        name for name in made if name not in (*_BUILT, UNION_AGE) and match_column(columns, name)
    ]
    # A file's own parity, or survey, is meant unless the command makes one.
    requested = {name: getattr(args, name, None) for name in ("parity", "since_birth")} | {
        "survey": _is_pooled(args)
    }
    built = [name for name in _BUILT if requested.get(name, True)]
    given = {name.lower() for name in (*keep.values(), *new_columns(args))}
    in_file: dict[str, str] = {}
    for name in names:
        unless_there = name in made or name.lower() in (*EVENT_AGES, UNION_AGE)
        if name.lower() in given or name in built:
            continue
        # V106 and v106 must be one column, or a recoding would reach only one of them.
        if not unless_there or match_column(columns, name):
            in_file.setdefault(name.lower(), name)
    return keep | {name: name for name in in_file.values()}


def _keep_by_name(args: Arguments, columns: list[str]) -> None:
    """Rename v025 to residence, and so on, if the command uses that name and not the code."""
    texts = [*getattr(args, "by", []), *getattr(args, "formulas", []), args.subset or ""]
    texts += [x.source for x in args.recodings] + [getattr(args, "within", None) or ""]
    words = set(re.findall(r"\w+", " ".join(texts).lower()))
    for name, source in DHS_NAMES.items():
        kept = renamed(args)
        known = [*columns, *kept.values(), *new_columns(args)]
        free = source not in words and match_column(kept, source) is None
        if (
            name in words
            and free
            and match_column(columns, source)
            and not match_column(known, name)
        ):
            args.keep = [*args.keep, f"{source}={name}"]


def _read(
    path: Path, args: Arguments, made: list[str], built: list[str], recoder: Recoder
) -> BirthHistories | pd.DataFrame:
    """Read one file, and tell the ``recoder`` of its codes and of the names that are used."""
    keep: dict[str, str] = {}

    def is_dhs(columns: list[str]) -> bool:
        return not args.interview and is_survey(columns) and not match_column(columns, "exposure")

    def pick(columns: list[str]) -> list[str]:
        if is_dhs(columns):
            _keep_by_name(args, columns)
        if is_dhs(columns) or args.interview:
            recoder.used = analysed(args, [*columns, *made, *built])
            wanted = _wanted(args, columns, [*made, *built], recoder.used)
            keep.update({old: new for old, new in wanted.items() if old != new or old not in built})
        return dhs_columns(columns, [*keep, *(args.strata or [])]) if is_dhs(columns) else columns

    frame, labels = read_file(path, pick, Reading(**reading(args)))
    data: BirthHistories | pd.DataFrame
    if is_dhs(list(frame)):
        data = dhs_histories(frame, labels, keep, args.strata, args.invalid or "raise")
        labels = {standard_name(name): values for name, values in labels.items()}
        sources = {new: standard_name(old) for old, new in keep.items()}
    elif args.interview:
        # Covariates read better by name, but dates must stay numbers.
        sources = {new: find_column(frame.columns, old) for old, new in keep.items()}
        worded = {k: labels[k] for k in sources.values() if k in labels}
        data = _histories(labelled(frame, worded), keep, args)
    else:
        data, sources = labelled(frame, labels), {name: name for name in labels if name in frame}
    rows = data.women if isinstance(data, BirthHistories) else data
    codes = {k: codes_of(frame[old], rows[k], labels.get(old, {})) for k, old in sources.items()}
    recoder.files.append(Coded(rows, codes))
    return data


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
        **{name: getattr(args, name, None) for name in _STATUSES},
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
