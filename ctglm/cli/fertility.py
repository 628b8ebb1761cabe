"""The commands ``fit`` and ``rates``."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import ctglm
from ctglm.builders.spells import MADE
from ctglm.cli.common import (
    MANY,
    MORE_FILES,
    Arguments,
    Parser,
    add_ages,
    add_file,
    add_regression_table,
    add_report,
    add_uncorrelated,
    given,
    output,
    regression_options,
    report_options,
)
from ctglm.cli.covariates import recode_rows
from ctglm.cli.sources import add_sources, load
from ctglm.core.checks import match_column
from ctglm.core.provenance import UNION_AGE
from ctglm.core.types import NewData, Options
from ctglm.estimates.variance import METHODS
from ctglm.models.results.prediction import patterns
from ctglm.presentation.coefficients import named_fits
from ctglm.presentation.reports import analyses, printouts

_INDICES = ["M", "m", "tmfr"]
_MADE_BY_LEXIS = ("parity", "duration", "since_birth", "period", "survey")
_TABLE_ONLY = ("age", "width", "exposure", "spells")
_AGE_COLUMNS = ("age", "age_group", "age group", "umur", "kelompok_umur", "kelompok umur", "usia")


def add_input(parser: Parser) -> None:
    """Add the options that lead from a file to births and exposure."""
    add_file(parser, "a DHS women's file, other birth histories, or a table of births and exposure")
    add_sources(parser)
    parser.add_argument("--by", **MANY, default=[], metavar="COLUMN", help="separate groups")
    add = parser.add_argument_group("for birth histories").add_argument
    add("--window", type=int, metavar="MONTHS", help="before the interview (36)")
    add("--periods", type=int, help="successive windows, as the column 'period'")
    add("--years", **MANY, metavar="EDGE", help="calendar periods, such as 2010 2013 2016-07")
    add("--marital", action="store_true", help="count time since first union only")
    add("--married", choices=["ever", "current", "first", "in_union"], help="--marital, for these")
    add("--parity", action="store_true", help="add the column 'parity'")
    add(
        "--since-birth",
        **MANY,
        type=int,
        metavar="MONTHS",
        help="add 'since_birth', in these bands",
    )
    add("--changes", type=Path, metavar="FILE", help="dated changes: the woman, date, and values")
    group = parser.add_argument_group("for a table")
    group.add_argument("--exposure", metavar="COLUMN", help="the woman-years")
    group.add_argument("--age", metavar="COLUMN", help="labels such as 20-24, or numbers")
    group.add_argument("--width", type=float, help="of a numeric age: 5, 1, or 0 if exact")
    words = "split spells, given the ages at which they start and end, and 1 for a birth"
    group.add_argument("--spells", nargs=3, metavar=("START", "END", "BIRTH"), help=words)


def read_episodes(args: Arguments, known: Iterable[str] = ()) -> tuple[pd.DataFrame, Options]:
    """Return births and exposure, and the arguments that say how to read them."""
    building = ("window", "periods", "years", "parity", "since_birth")
    changes = args.changes and ctglm.read_table(args.changes)
    made = [] if changes is None else [name for name in changes if name.lower() != "date"]
    data, design = load(
        args,
        (*building, "marital", "married", "changes"),
        _TABLE_ONLY,
        [*made, *known],
        later=_MADE_BY_LEXIS,
    )
    options = {"design": design, **given(args, "ages", "age", "width", "exposure", "subset")}
    if isinstance(data, ctglm.BirthHistories):
        marital = args.married or args.marital
        episodes = ctglm.lexis(
            data, marital=marital, changes=changes, **given(args, *building, "ages")
        )
        return recode_rows(args, episodes), options
    if args.spells:
        start, end, birth = args.spells
        keep = [name for name in data if name not in MADE]
        columns = given(args, "woman", "ages")
        return ctglm.split_spells(
            data, start=start, end=end, birth=birth, keep=keep, **columns
        ), options
    if args.age is None and match_column(data.columns, "age_start") is None:
        options["age"] = next(
            (name for name in _AGE_COLUMNS if match_column(data.columns, name)), None
        )
    return data, options


def add_fit(parser: Parser) -> None:
    """Add the options of ``fit``."""
    add_input(parser)
    add_report(parser)
    parser.add_argument(
        "formula",
        nargs="+",
        help=f'{MORE_FILES}, then formulas such as "births ~ v025 | v025": Python code',
    )
    add_ages(parser)
    parser.add_argument("--family", choices=["poisson", "nb"], default="poisson")
    parser.add_argument("--standard", help="sumarno (default), coale_trussell, xie, ...")
    parser.add_argument("--integrate", choices=["exact", "average"])
    parser.add_argument(
        "--indices", action="store_true", help="write M, m and TMFR, not coefficients"
    )
    parser.add_argument(
        "--all-women", action="store_true", help="all women's exposure is meant, not --marital"
    )
    add_uncorrelated(parser)
    add_regression_table(parser)
    parser.set_defaults(run=_fit)


def _fit(args: Arguments) -> None:
    episodes, options = read_episodes(args)
    options |= given(args, "standard", "integrate", "all_women", "correlated")
    family = ctglm.CoaleTrussellNB if args.family == "nb" else ctglm.CoaleTrussellPoisson
    if args.by:
        if len(args.formulas) > 1:
            raise ValueError("With --by, give one formula.")
        each = family.fit_each(args.formulas[0], episodes, args.by, **options)
        output(args, printouts.of_separate_fits(each, _INDICES))
        if args.report:
            analyses.report_separate_fits(report_options(args), each, episodes, options["design"])
        return
    fits = [family.from_formula(x, episodes, **options).fit() for x in args.formulas]
    if len(fits) > 1:
        output(args, printouts.of_fits(named_fits(fits), regression_options(args)))
    else:
        newdata = _married_at_first_age(fits[0], episodes)
        output(
            args,
            printouts.of_fit(
                fits[0], _INDICES, args.indices, newdata, regression=regression_options(args)
            ),
        )
    if args.report:
        analyses.report_fits(report_options(args), named_fits(fits), episodes)


def _married_at_first_age(fit: ctglm.CoaleTrussellResults, episodes: pd.DataFrame) -> NewData:
    """Return patterns of women who are married at all the fit's ages, if it has our union_age."""
    spec = fit.model.spec
    if spec.time_scale.union is None or episodes.columns[-1] != UNION_AGE:
        return None
    table = patterns(fit, None).table
    terms = [
        k for k, f in fit.estimate.formula.factors.items() if spec.time_scale.union in f.columns
    ]
    table = table.drop(columns=terms, errors="ignore")
    return table.assign(**spec.time_scale.married_at(spec.covered[0])).drop_duplicates()


def add_rates(parser: Parser) -> None:
    """Add the options of ``rates``."""
    add_input(parser)
    add_report(parser)
    add_ages(parser)
    parser.add_argument("more", nargs="*", metavar="FILE", help=MORE_FILES)
    parser.add_argument("--variance", choices=list(METHODS), help="under a design (linearised)")
    parser.add_argument("--reference", metavar="LEVEL", help="add differences from this group")
    parser.add_argument("--step", type=int, help="the width of the age groups (5)")
    parser.add_argument("--under-15", action="store_true", help="the rate at 10-14 in a DHS file")
    parser.set_defaults(run=lambda args: _under_15(args) if args.under_15 else _rates(args))


def _under_15(args: Arguments) -> None:
    others: tuple[str, ...] = (
        "by",
        "periods",
        "marital",
        "married",
        "ages",
        "step",
        "plot",
        "years",
        "subset",
        "variance",
    )
    others += ("parity", "since_birth", "changes", "report", "reference")
    survey, _ = load(args, ["under_15"], _TABLE_ONLY)
    if unused := [name for name in others if getattr(args, name)]:
        raise ValueError(f"--{unused[0]} does not go with --under-15.")
    output(args, printouts.of_rate_under_15(ctglm.rate_10_14(survey, **given(args, "window"))))


def _rates(args: Arguments) -> None:
    episodes, options = read_episodes(args)
    times = ["survey"] * bool(args.more) + ["period"] * (
        (args.periods or 1) > 1 or bool(args.years)
    )
    by = [*args.by, *(name for name in times if name not in args.by)]
    result = ctglm.rates(episodes, by=by, **options, **given(args, "step", "variance", "reference"))
    output(args, printouts.of_rates(result, over_time=bool(times) or "period" in by))
    if args.report:
        analyses.report_rates(report_options(args), result, episodes, options["design"])
