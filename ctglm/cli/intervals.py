"""The command ``intervals``."""

import argparse
from collections.abc import Hashable
from functools import partial

import xarray as xr

import ctglm
from ctglm.cli.common import (
    MANY,
    MORE_FILES,
    Arguments,
    Parser,
    add_file,
    add_regression_table,
    add_report,
    add_uncorrelated,
    given,
    output,
    regression_options,
    report_options,
)
from ctglm.cli.conditions import condition_names
from ctglm.cli.covariates import recode_rows
from ctglm.cli.recoding import Band
from ctglm.cli.sources import add_sources, load
from ctglm.core.checks import listing
from ctglm.core.messages import Message, held_warnings, warn
from ctglm.core.types import Options
from ctglm.models.parity_progression.assumptions import STERILITY_MARGIN
from ctglm.models.parity_progression.composition import life_factors
from ctglm.models.parity_progression.results import INDICES
from ctglm.models.parity_progression.spec import STERILITY_AGES
from ctglm.models.parity_progression.waits import WAIT_DISTRIBUTIONS
from ctglm.presentation.coefficients import named_fits
from ctglm.presentation.reports import analyses, printouts
from ctglm.presentation.reports.analyses import FamilySizes
from ctglm.studies.family_size.estimation import PARTS

_STAGES = ("parity", "age")
_BUILT = (*_STAGES, "entry", "months", "closed")


def _sterility(word: str) -> float | str:
    try:
        return word.lower() if word.lower() in ("free", "none") else float(word)
    except ValueError:
        raise argparse.ArgumentTypeError("give one age, or the word free or none") from None


def add_intervals(parser: Parser) -> None:
    """Add the options of ``intervals``."""
    add_file(parser, "a DHS women's file, other birth histories, or a table of intervals")
    parser.add_argument(
        "formula",
        nargs="+",
        help=f"{MORE_FILES}; then one or more formulas in double quotes, such as "
        '"months ~ v106 | v106 | v106", whose parts are '
        "for spacing, stopping and the spread of the waits. A formula is run as Python code",
    )
    add_report(parser)
    add_sources(parser)
    add = parser.add_argument
    add(
        "--window",
        type=int,
        metavar="MONTHS",
        help="use only this many months before the interview (default: whole lives)",
    )
    words = (
        "the age by which half of women can no longer bear a child (default: 41);"
        " or free, to estimate it; or none, to leave it out"
    )
    add("--sterility", type=_sterility, metavar="AGE", help=words)
    add(
        "--distribution",
        choices=list(WAIT_DISTRIBUTIONS),
        help="the distribution of the wait for the next birth (default: lognormal)",
    )
    words = "do not compare women of the same parity and age, which the model does by default"
    add("--no-baseline", dest="baseline", action="store_const", const=False, help=words)
    add("--by", **MANY, default=[], metavar="COLUMN", help="fit each group separately")
    add(
        "--indices",
        action="store_true",
        help="write the median interval and the share who stop, in place of the coefficients",
    )
    add_uncorrelated(parser)
    add_regression_table(parser)
    add = parser.add_argument_group("family size, from birth histories").add_argument
    words = "also fit first births, and give children per woman at each level of this covariate"
    add("--family-size", metavar="COLUMN", help=words)
    words = "split each level's gap from this one into starting, spacing and stopping"
    add("--reference", metavar="LEVEL", help=words)
    words = "in an ever-married sample, the share of all women who ever have a child"
    add("--ever", **MANY, metavar="[LEVEL=]SHARE", help=words)
    parser.set_defaults(run=_intervals)


def _intervals(args: Arguments) -> None:
    if not args.family_size and (args.reference or args.ever):
        raise ValueError("--reference and --ever go with --family-size.")
    if args.by and args.family_size:
        raise ValueError("--by does not go with --family-size. Choose one area with --subset.")
    if (args.by or args.family_size) and len(args.formulas) > 1:
        raise ValueError("With --by or --family-size, give one formula.")
    _check_recodings(args)
    data, design = load(args, ["window", "family_size"], [], built=_BUILT, later=["survey"])
    histories = isinstance(data, ctglm.BirthHistories)
    rows = recode_rows(args, ctglm.birth_intervals(data, args.window)) if histories else data
    options = given(args, "sterility", "distribution", "baseline", "subset", "correlated")
    options |= {"design": design, "eval_env": {}} | (
        {"sterility": None} if args.sterility == "none" else {}
    )
    if args.by:
        each = ctglm.ParityProgression.fit_each(args.formulas[0], rows, args.by, **options)
        output(args, printouts.of_separate_fits(each, list(INDICES)))
        if args.report:
            analyses.report_separate_fits(report_options(args), each, rows, design)
        return
    fits = [ctglm.ParityProgression.from_formula(x, rows, **options).fit() for x in args.formulas]
    sizes = _family_size(args, data, fits[0], options) if args.family_size else None
    if sizes is not None:
        output(args, printouts.of_family_size(fits[0], sizes))
    elif len(fits) > 1:
        output(args, printouts.of_fits(named_fits(fits), regression_options(args)))
    else:
        output(
            args,
            printouts.of_fit(
                fits[0], list(INDICES), args.indices, regression=regression_options(args)
            ),
        )
    if args.report:
        analyses.report_fits(report_options(args), named_fits(fits), rows, sizes)


def _check_recodings(args: Arguments) -> None:
    """Refuse groups of age or parity, whose indices would be averaged over stages outside them."""
    for recoding in args.recodings:
        if (stage := recoding.source.lower()) in _STAGES:
            edges = [f"{x:g}" for x in (recoding.edges if isinstance(recoding, Band) else [2])]
            terms = " + ".join(f"I({stage} >= {edge})" for edge in edges)
            raise ValueError(
                f"{recoding.flag} cannot recode {stage} here, because the indices are averaged "
                f"over every {stage}. In the formula, write {terms}. Or fit one group, with "
                f'--subset "{stage} >= {edges[-1]}".'
            )


def _family_size(
    args: Arguments,
    histories: ctglm.BirthHistories,
    later: ctglm.ParityProgressionResults,
    options: Options,
) -> FamilySizes:
    """Fit first births: the mean on the intervals' covariates, and the rest on the one named."""
    formula = later.model.metadata.formula
    stage = set(life_factors(formula))
    pieces = [x for part in formula.parts for x in part.pieces if not stage & set(x.contrasts)]
    # One covariate may be coded in several ways, of which the first will do.
    names = [":".join(formula.factors[k].label or k for k in x.contrasts).lower() for x in pieces]
    terms = {name: x.term for name, x in reversed(list(zip(names, pieces, strict=True))) if name}
    term = terms.get(args.family_size.lower())
    if set(_BUILT) & set(condition_names(args.subset)):
        raise ValueError("With --family-size, --subset must choose women, and not intervals.")
    if formula.random or not term:
        raise ValueError(
            f"--family-size needs {args.family_size} as a term of the formula, and no random "
            "effects. For other fits, use ctglm.family_size in Python."
        )
    parts = [" + ".join(reversed(terms.values())), *[term] * (1 if histories.ever_married else 2)]
    first = ctglm.CoaleMcNeil.from_formula(
        f"event_age ~ {' | '.join(parts)}",
        ctglm.first_event(histories, "birth"),
        sample="ever" if histories.ever_married else "all",
        **{k: x for k, x in options.items() if k in ("design", "subset", "eval_env")},
    ).fit()
    sizes = partial(ctglm.family_size, first, later, args.family_size, args.reference)
    low, high = STERILITY_AGES
    table, age = sizes(ever=_ever(args.ever), step=5), later.model.sterility
    if not (
        args.reference
        and isinstance(age, float)
        and low + STERILITY_MARGIN <= age <= high - STERILITY_MARGIN
    ):
        return FamilySizes(first, table, None)
    # The warnings of the fit itself have been given, and those of the other two would repeat them.
    with held_warnings():
        others = sizes(
            ever=_ever(args.ever), sterility=[age - STERILITY_MARGIN, age, age + STERILITY_MARGIN]
        )
    levels = others[others["children"].dims[-1]]
    compared = levels.astype(str) != others.attrs["reference"]
    others = others.isel({levels.name: compared.values})
    warn(*_reversals(others, age))
    return FamilySizes(first, table, others[list(PARTS)])


def _reversals(sizes: xr.Dataset, age: float) -> list[Message]:
    """Say which significant parts for stopping change their sign at another age of sterility."""
    stopping, assumed = sizes["stopping"].to_pandas(), sizes.sel(sterility=age)
    significant = (assumed["stopping_lower"] * assumed["stopping_upper"] > 0).to_numpy()
    ranges = [
        Message("coefficients.range", name=str(level), low=x.iloc[0], high=x.iloc[-1])
        for level, x in stopping.loc[:, significant].items()
        if x.min() < 0 < x.max()
    ]
    low, high = stopping.index[[0, -1]]
    message = Message("sterility.sensitive", low=low, high=high, ranges=listing(ranges, 3))
    return [message] * bool(ranges)


def _ever(words: list[str] | None) -> float | dict[Hashable, float] | None:
    """Read one share, or one for each level as LEVEL=SHARE."""
    pairs = [word.rpartition("=") for word in words or []]
    try:
        shares: dict[Hashable, float] = {level: float(share) for level, _, share in pairs}
    except ValueError:
        raise ValueError(
            "--ever takes a share such as 0.95, or LEVEL=SHARE for each level."
        ) from None
    return shares.get("", shares or None)
