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
    parser.add_argument(
        "--by",
        **MANY,
        default=[],
        metavar="COLUMN",
        help="give a separate result for each value of these columns",
    )
    add = parser.add_argument_group("for birth histories").add_argument
    add(
        "--window",
        type=int,
        metavar="MONTHS",
        help="how many months before the interview to count (default: 36)",
    )
    add(
        "--periods",
        type=int,
        help="for a trend: how many windows to go back, one after another. It adds the"
        " column period",
    )
    add(
        "--years",
        **MANY,
        metavar="EDGE",
        help="for a trend: the dates at which calendar periods begin and end, such as "
        "2010 2013 2016-07",
    )
    add(
        "--marital",
        action="store_true",
        help="marital fertility: count only each woman's time since her first union",
    )
    add(
        "--married",
        choices=["ever", "current", "first", "in_union"],
        help="marital fertility of ever-married women, of those married now, of those "
        "still in their first union, or of the months inside a union",
    )
    add(
        "--parity",
        action="store_true",
        help="add the column parity: her number of births before each month",
    )
    add(
        "--since-birth",
        **MANY,
        type=int,
        metavar="MONTHS",
        help="add the column since_birth: the months since her last birth, in bands "
        "that begin at these months",
    )
    add(
        "--changes",
        type=Path,
        metavar="FILE",
        help="a file of covariates that change, with columns for the woman, the date "
        "and the new values",
    )
    group = parser.add_argument_group("for a table of births and exposure")
    group.add_argument(
        "--exposure", metavar="COLUMN", help="the column of woman-years (default: exposure)"
    )
    group.add_argument(
        "--age",
        metavar="COLUMN",
        help="the column of ages, which holds labels such as 20-24, or numbers",
    )
    group.add_argument(
        "--width",
        type=float,
        help="if the ages are numbers: the years that each covers, such as 5 or 1, or "
        "0 for exact ages",
    )
    words = (
        "if each row is a part of one woman's life: the columns of her ages at "
        "its start and end, and the column that is 1 if it ends in a birth"
    )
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
        help=(
            f"{MORE_FILES}; then one or more formulas in double quotes, such as "
            '"births ~ v025 | v025". The terms before the bar are for M, and those '
            "after it for m. A formula is run as Python code"
        ),
    )
    add_ages(parser)
    parser.add_argument(
        "--family",
        choices=["poisson", "nb"],
        default="poisson",
        help="the distribution of births: Poisson (the default) or negative binomial",
    )
    parser.add_argument(
        "--standard",
        help="the standard schedules of n and v: sumarno (the default), "
        "sumarno_printed, coale_trussell, coale_trussell_single or xie",
    )
    parser.add_argument(
        "--integrate",
        choices=["exact", "average"],
        help="over each row's ages, integrate the rate (exact, the default) or use "
        "the means of n and v (average)",
    )
    parser.add_argument(
        "--baseline",
        action="store_true",
        help="let the data correct the standard, by a smooth curve of age that all women share",
    )
    parser.add_argument(
        "--indices",
        action="store_true",
        help="write M, m and the total marital fertility rate, in place of the coefficients",
    )
    parser.add_argument(
        "--all-women",
        action="store_true",
        help="say that you mean to fit all women, married or not, so that there is no warning",
    )
    add_uncorrelated(parser)
    add_regression_table(parser)
    parser.set_defaults(run=_fit)


def _fit(args: Arguments) -> None:
    episodes, options = read_episodes(args)
    options |= given(args, "standard", "integrate", "baseline", "all_women", "correlated")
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
    parser.add_argument(
        "--variance",
        choices=list(METHODS),
        help="how the standard errors of a survey are worked out (default: linearised)",
    )
    parser.add_argument(
        "--reference",
        metavar="LEVEL",
        help="also give each group's difference from this level of --by",
    )
    parser.add_argument("--step", type=int, help="the years in each age group (default: 5)")
    parser.add_argument(
        "--under-15",
        action="store_true",
        help="give the fertility rate at ages 10-14, from birth histories",
    )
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
