"""The commands ``fit`` and ``rates``."""

from functools import partial

import pandas as pd

import ctglm
from ctglm.cli.common import (
    Arguments,
    Parser,
    add_ages,
    add_design,
    add_file,
    given,
    load,
    notes_of,
    report,
    report_fit,
    show,
)
from ctglm.core.checks import match_column
from ctglm.core.export import tidy
from ctglm.core.types import Options

_AGE_COLUMNS = ("age", "age_group", "age group", "umur", "kelompok_umur", "kelompok umur", "usia")


def _add_input(parser: Parser) -> None:
    add_file(parser, "a DHS women's file, or a table of births and exposure")
    add_design(parser)
    parser.add_argument(
        "--by", nargs="+", action="extend", default=[], metavar="COLUMN", help="separate groups"
    )
    group = parser.add_argument_group("for a DHS file")
    group.add_argument("--window", type=int, metavar="MONTHS", help="before the interview (36)")
    group.add_argument("--periods", type=int, help="successive windows, as the column 'period'")
    group.add_argument("--marital", action="store_true", help="count time since first union only")
    group.add_argument(
        "--married", choices=["ever", "current", "first"], help="--marital, for these women"
    )
    group = parser.add_argument_group("for a table")
    group.add_argument("--exposure", metavar="COLUMN", help="the woman-years")
    group.add_argument("--age", metavar="COLUMN", help="labels such as 20-24, or numbers")
    group.add_argument("--width", type=float, help="of a numeric age: 5, 1, or 0 if exact")


def _episodes(args: Arguments) -> tuple[pd.DataFrame, Options]:
    """Return births and exposure, and the arguments that say how to read them."""
    survey_only = ("window", "periods", "marital", "married")
    data, design = load(args, survey_only, ("age", "width", "exposure"))
    options = {"design": design, **given(args, "ages", "age", "width", "exposure")}
    if isinstance(data, ctglm.BirthHistories):
        marital = args.married or args.marital
        return ctglm.lexis(
            data, marital=marital, **given(args, "window", "periods", "ages")
        ), options
    if args.age is None and match_column(data.columns, "age_start") is None:
        options["age"] = next(
            (name for name in _AGE_COLUMNS if match_column(data.columns, name)), None
        )
    return data, options


def add_fit(parser: Parser) -> None:
    """Fit a Coale-Trussell regression."""
    _add_input(parser)
    parser.add_argument("formula", help='such as "births ~ v025 | v025"; it runs as Python code')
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
    parser.set_defaults(run=_fit)


def _fit(args: Arguments) -> None:
    episodes, options = _episodes(args)
    options |= given(args, "standard", "integrate", "all_women")
    family = ctglm.CoaleTrussellNB if args.family == "nb" else ctglm.CoaleTrussellPoisson
    if args.by:
        each = family.fit_each(args.formula, episodes, args.by, **options)
        simple = "M" in each
        long = each[["params", "bse", "status"]].to_dataframe().reset_index()
        table = tidy(each.drop_dims("parameter")) if simple else long
        brief = [*args.by, "M", "M_se", "m", "m_se", "tmfr", "tmfr_se", "births", "status"]
        notes = "\n".join(
            f"{name.capitalize()}: {text}" for name, text in each.attrs.items() if text
        )
        text = f"{show(table[brief] if simple else table)}\n\n{notes}"
        report(args, text, table, partial(ctglm.plots.indices, each), notes.splitlines())
    else:
        fit = family.from_formula(args.formula, episodes, **options).fit()
        report_fit(args, fit, ["M", "m", "tmfr"])


def add_rates(parser: Parser) -> None:
    """Compute age-specific and total fertility rates."""
    _add_input(parser)
    add_ages(parser)
    parser.add_argument("--step", type=int, help="the width of the age groups (5)")
    parser.add_argument("--under-15", action="store_true", help="the rate at 10-14 in a DHS file")
    parser.set_defaults(run=lambda args: _under_15(args) if args.under_15 else _rates(args))


def _under_15(args: Arguments) -> None:
    others = ("by", "periods", "marital", "married", "ages", "step", "plot")
    survey, _ = load(args, ["under_15"], ("age", "width", "exposure"))
    if unused := [name for name in others if getattr(args, name)]:
        raise ValueError(f"--{unused[0]} does not go with --under-15.")
    result = ctglm.rate_10_14(survey, **given(args, "window"))
    parts = [
        show(tidy(result.drop_dims("age"))),
        show(tidy(result[["births", "exposure", "rate", "weight"]])),
    ]
    report(
        args,
        "\n\n".join([*parts, "\n".join(notes_of(result))]),
        tidy(result),
        None,
        notes_of(result),
    )


def _rates(args: Arguments) -> None:
    episodes, options = _episodes(args)
    by = [*args.by, *["period"] * ((args.periods or 1) > 1 and "period" not in args.by)]
    result = ctglm.rates(episodes, by=by, **options, **given(args, "step"))
    table = result.to_dataframe([*by, "age"]).reset_index()
    ages = [
        *by,
        "age",
        "age_end",
        "asfr",
        "asfr_se",
        "asfr_lower",
        "asfr_upper",
        "woman_years",
        "flag",
    ]
    totals = ["tfr", "tfr_se", "tfr_lower", "tfr_upper", "gfr", "mean_age"]
    parts = [show(table[ages]), show(tidy(result[totals]))]
    parts.append("\n".join(notes_of(result)))
    draw = ctglm.plots.trend if "period" in by else ctglm.plots.rates
    table = table[ages + [name for name in table if name not in ages]]
    report(args, "\n\n".join(parts), table, partial(draw, result), notes_of(result))
