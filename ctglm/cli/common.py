"""The options and output that the commands share."""

import argparse
import sys
from dataclasses import fields
from pathlib import Path

from ctglm.core.types import Options
from ctglm.presentation.documents.sheets import as_csv
from ctglm.presentation.reports.printouts import Printout
from ctglm.presentation.reports.report import ReportOptions
from ctglm.presentation.style import Style
from ctglm.readers.tables import Reading

Parser = argparse.ArgumentParser
Arguments = argparse.Namespace

MANY: Options = {"nargs": "+", "action": "extend"}
MORE_FILES = "any further surveys to pool, as FILE or LABEL=FILE"


def add_file(parser: Parser, what: str) -> None:
    """Add the input file, the options that settle how to read it, and the outputs."""
    parser.add_argument("file", type=Path, help=what)
    group = parser.add_argument_group("reading an ambiguous file")
    group.add_argument("--encoding", help="such as cp1252")
    group.add_argument("--delimiter", help="what separates the cells, such as ; or tab")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    group.add_argument("--header", type=int, metavar="LINE", help="the line with the names")
    group.add_argument("--sheet", help="the sheet of a workbook")
    group.add_argument("--member", help="the file within a zip")
    group.add_argument(
        "--text",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="codes to keep as written",
    )
    group = parser.add_argument_group("output")
    group.add_argument("--csv", action="store_true", help="print CSV in place of a table")
    group.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="also write a .csv, .xlsx, .docx, .tex, .html or .md",
    )
    group.add_argument("--digits", type=int, default=3, help="decimals in a document (3)")
    group.add_argument("--decimal-comma", action="store_true", help="write 0,5 in a document")
    group.add_argument("--plot", type=Path, metavar="FILE", help="draw a .png, .pdf or .svg")


def add_ages(parser: Parser) -> None:
    """Add the age limits."""
    words = "half-open age limits"
    parser.add_argument("--ages", nargs=2, type=int, metavar=("LOW", "HIGH"), help=words)


def reading(args: Arguments) -> Options:
    """Return the options for `read_table`."""
    return {field.name: getattr(args, field.name, None) for field in fields(Reading)}


def add_report(parser: Parser) -> None:
    """Add the report."""
    words = "write the sample, tables, figures, warnings and methods to a .html or .docx"
    parser.add_argument("--report", type=Path, metavar="FILE", help=words)


def add_uncorrelated(parser: Parser) -> None:
    """Add the choice of independent random effects."""
    words = "make a grouping's random effects independent"
    parser.add_argument(
        "--uncorrelated", dest="correlated", action="store_const", const=False, help=words
    )


def style_of(args: Arguments) -> Style:
    """Return how to write numbers, for a command that has those options."""
    return Style(args.digits, "," if args.decimal_comma else ".") if "digits" in args else Style()


def report_options(args: Arguments) -> ReportOptions:
    """Return what a report needs to know of the command."""
    command = ["ctglm", *args.words]
    subset = getattr(args, "subset", None)
    return ReportOptions(args.report, style_of(args), command, args.warnings, subset)


def given(args: Arguments, *names: str) -> Options:
    """Return the options that were set, so that the library's defaults hold for the rest."""
    values = {name: getattr(args, name) for name in names}
    return {k: tuple(v) if k == "ages" else v for k, v in values.items() if v is not None}


def output(args: Arguments, printout: Printout) -> None:
    """Print a command's result, and write the files asked for."""
    try:
        if args.out:
            printout.write(args.out, style_of(args))
        if getattr(args, "plot", None):
            printout.plot(args.plot)
    finally:
        # A full disk must not cost the result, nor a closed pipe the files.
        for note in printout.notes if args.csv else []:
            print(f"ctglm: note: {note}", file=sys.stderr)
        print(as_csv(printout.table).removesuffix("\n") if args.csv else printout.text)
