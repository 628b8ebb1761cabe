"""The command ``first-event``."""

import pandas as pd

import ctglm
from ctglm.cli.common import (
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
from ctglm.cli.covariates import recode_rows
from ctglm.cli.sources import add_sources, load
from ctglm.core.checks import choose, find_column, numbers
from ctglm.core.messages import Message
from ctglm.models.formulas.syntax import split_formula
from ctglm.presentation.coefficients import named_fits
from ctglm.presentation.reports import analyses, printouts

_INDICES = ("mean", "sd", "ever", "median")
_LATER = ("current_age", "survey")


def add_first_event(parser: Parser) -> None:
    """Add the options of ``first-event``."""
    add_file(parser, "a DHS women's file, or a table of ages")
    parser.add_argument(
        "formula",
        nargs="+",
        help=(
            f"{MORE_FILES}; then one or more formulas in double quotes, such as "
            '"event_age ~ v025 | v025". The parts are for the mean age, its spread,'
            " and the share who ever have the event. A formula is run as Python "
            "code"
        ),
    )
    add_report(parser)
    add_sources(parser)
    parser.add_argument(
        "--event",
        choices=["union", "birth"],
        help="which first event of the birth histories to study (default: union)",
    )
    parser.add_argument(
        "--sample",
        choices=["all", "ever", "status"],
        help="who is in the data: all women, only those who have ever had the event, "
        "or all women with only their status now (default: as the file says)",
    )
    parser.add_argument(
        "--free-shape",
        action="store_true",
        help="estimate the shape of the curve too, and test the standard shape",
    )
    parser.add_argument("--lam", type=float, help="hold the parameter lambda at this value")
    parser.add_argument(
        "--indices",
        action="store_true",
        help="write the mean and median ages, in place of the coefficients",
    )
    add_uncorrelated(parser)
    add_regression_table(parser)
    group = parser.add_argument_group("for a table of ages")
    group.add_argument(
        "--current-age", metavar="COLUMN", help="the column of ages at the interview"
    )
    group.add_argument(
        "--counts", metavar="COLUMN", help="the column with the number of women in each row"
    )
    group.add_argument(
        "--width",
        type=float,
        help="1 if the ages are completed years (the default), or 0 if they are exact",
    )
    parser.set_defaults(run=_first_event)


def _first_event(args: Arguments) -> None:
    data, design = load(args, ["event"], ["current_age", "counts", "width"], later=_LATER)
    options = given(args, "sample", "lam", "current_age", "counts", "width", "subset", "correlated")
    if isinstance(data, ctglm.BirthHistories):
        options.setdefault("sample", "ever" if data.ever_married else "all")
        choose("sample for a DHS file", options["sample"], ("all", "ever"))
        data = recode_rows(args, ctglm.first_event(data, args.event or "union"))
    elif args.missing:
        name = find_column(data.columns, split_formula(args.formulas[0], 3)[0])
        ages = pd.Series(numbers(data[name]), index=data.index)
        data = data.assign(**{name: ages.mask(ages.isin(args.missing))})
    options |= {"shape": "free"} if args.free_shape else {}
    models = (
        ctglm.CoaleMcNeil.from_formula(x, data, design=design, eval_env={}, **options)
        for x in args.formulas
    )
    results = [model.fit() for model in models]
    if len(results) > 1:
        output(args, printouts.of_fits(named_fits(results), regression_options(args)))
    else:
        test = []
        if args.free_shape:
            test = [Message("printout.shape_test"), *str(results[0].shape_test()).splitlines()]
        output(
            args,
            printouts.of_fit(
                results[0], _INDICES, args.indices, more=test, regression=regression_options(args)
            ),
        )
    if args.report:
        analyses.report_fits(report_options(args), named_fits(results), data)
