"""The options and output that the commands share."""

import argparse
import sys
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path

from ctglm.cli.labels import add_labels, labels_of
from ctglm.core.recognition import recognised
from ctglm.core.types import Options
from ctglm.presentation.documents.sheets import as_csv
from ctglm.presentation.reports.printouts import Printout
from ctglm.presentation.reports.regression import ERRORS
from ctglm.presentation.reports.report import ReportOptions
from ctglm.presentation.style import POINT, Style, current_style
from ctglm.readers.tables import Reading

Parser = argparse.ArgumentParser
Arguments = argparse.Namespace

MANY: Options = {"nargs": "+", "action": "extend"}
MORE_FILES = "further surveys to pool with the first, each as FILE or as LABEL=FILE"


def add_file(parser: Parser, what: str, without: Collection[str] = ()) -> None:
    """Add the input file, the options that settle how to read it, and the outputs."""
    parser.add_argument("file", type=Path, help=what)
    group = parser.add_argument_group("reading the file, if ctglm asks for one of these")
    group.add_argument("--encoding", help="how a text file stores its letters, such as cp1252")
    group.add_argument(
        "--delimiter", help="the sign between the cells of a text file, such as ; or tab"
    )
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark in the file: . or ,"
    )
    group.add_argument(
        "--header", type=int, metavar="LINE", help="the number of the line that names the columns"
    )
    group.add_argument("--sheet", help="which sheet of an Excel workbook to read")
    group.add_argument("--member", help="which file in a zip to read")
    group.add_argument(
        "--text",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="columns of codes to read as text, so that 01 stays 01",
    )
    group = parser.add_argument_group("output")
    group.add_argument(
        "--csv", action="store_true", help="print the results as CSV, for another program to read"
    )
    group.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="also write the results to a file: .docx (Word), .xlsx (Excel), .csv, "
        ".html, .tex or .md",
    )
    if "digits" not in without:
        group.add_argument(
            "--digits",
            type=int,
            default=3,
            help="the number of decimals in a document (default: 3)",
        )
    group.add_argument(
        "--decimal-comma",
        action="store_true",
        help="write 0,5 and not 0.5 in documents and figures, as --lang id does",
    )
    add_labels(group)
    if "plot" not in without:
        group.add_argument(
            "--plot", type=Path, metavar="FILE", help="draw a figure in a .png, .pdf or .svg file"
        )


def add_ages(parser: Parser) -> None:
    """Add the age limits."""
    words = "the ages from LOW up to HIGH, but not HIGH itself: 15 50 means ages 15 to 49"
    parser.add_argument("--ages", nargs=2, type=int, metavar=("LOW", "HIGH"), help=words)


def reading(args: Arguments) -> Options:
    """Return the options for `read_table`."""
    return {field.name: getattr(args, field.name, None) for field in fields(Reading)}


def add_report(parser: Parser) -> None:
    """Add the report."""
    words = (
        "write a whole report to a .docx (Word) or .html file, with the sample, "
        "the tables, the figures, the methods and any warnings"
    )
    parser.add_argument("--report", type=Path, metavar="FILE", help=words)


def add_uncorrelated(parser: Parser) -> None:
    """Add the choice of independent random effects."""
    words = "take the random effects of one grouping as independent of one another"
    parser.add_argument(
        "--uncorrelated", dest="correlated", action="store_const", const=False, help=words
    )


def add_regression_table(parser: Parser) -> None:
    """Add the choices for a table of coefficients."""
    words = "These are for --report and --out. A report has stars, p-values and ratios by default."
    add = parser.add_argument_group("the table of coefficients", words).add_argument
    either_way = argparse.BooleanOptionalAction
    add("--stars", action=either_way, help="mark p-values below 0.05, 0.01 and 0.001")
    add("--pvalues", action=either_way, help="add a column of p-values")
    add("--ratios", action=either_way, help="show rate ratios and odds ratios, not logarithms")
    words = "beside each estimate: its interval, its standard error, or both in columns"
    add("--errors", choices=list(ERRORS), help=words)


def regression_options(args: Arguments) -> Options:
    """Return those choices, as far as the user has made them."""
    return given(args, "stars", "pvalues", "ratios", "errors") if "stars" in args else {}


def style_of(args: Arguments) -> Style:
    """Return how to write numbers and names."""
    if "label" not in args:
        return Style.of(args.lang)
    return Style.of(
        args.lang,
        labels_of(args),
        getattr(args, "digits", None),
        "," if args.decimal_comma else POINT,
    )


def report_options(args: Arguments) -> ReportOptions:
    """Return what a report needs to know of the command."""
    command = ["ctglm", *args.words]
    subset = getattr(args, "subset", None)
    return ReportOptions(
        args.report, current_style(), command, args.warnings, subset, regression_options(args)
    )


def given(args: Arguments, *names: str) -> Options:
    """Return the options that were set, so that the library's defaults hold for the rest."""
    values = {name: getattr(args, name) for name in names}
    return {k: tuple(v) if k == "ages" else v for k, v in values.items() if v is not None}


def say(note: str) -> None:
    """Print a note where it does not mix with the results."""
    print(f"ctglm: note: {current_style().text(recognised(note))}", file=sys.stderr)


def output(args: Arguments, printout: Printout) -> None:
    """Print a command's result, and write the files asked for."""
    try:
        if args.out:
            printout.write(args.out, current_style())
        if getattr(args, "plot", None):
            printout.plot(args.plot)
    finally:
        # A full disk must not cost the result, nor a closed pipe the files.
        for note in printout.notes if args.csv else []:
            say(note)
        print(as_csv(printout.table).removesuffix("\n") if args.csv else printout.text)
