"""The options and output that the commands share."""

import argparse
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm import plots, regression_table
from ctglm.core.types import NewData, Options
from ctglm.models.results.results import Results
from ctglm.presentation.documents.files import write_table
from ctglm.presentation.documents.sheets import as_csv, tidy
from ctglm.presentation.figures.canvas import save
from ctglm.readers.tables import Reading

Parser = argparse.ArgumentParser
Arguments = argparse.Namespace

MANY: Options = {"nargs": "+", "action": "extend"}
MORE_FILES = "any further surveys to pool, as FILE or LABEL=FILE"
_MOST_PATTERNS = 40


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


def style_of(args: Arguments) -> Options:
    """Return the options that say how to write numbers."""
    return {"digits": args.digits, "decimal": "," if args.decimal_comma else "."}


def given(args: Arguments, *names: str) -> Options:
    """Return the options that were set, so that the library's defaults hold for the rest."""
    values = {name: getattr(args, name) for name in names}
    return {k: tuple(v) if k == "ages" else v for k, v in values.items() if v is not None}


def _format(values: pd.Series) -> Callable[[float], str]:
    """Return one format for a column, with more decimals if all its numbers are small."""
    largest = values.abs().max()
    return f"{{:.{6 if 0 < largest < 0.01 else 1 if largest >= 100 else 4}f}}".format


def show(table: pd.DataFrame) -> str:
    """Return a table as aligned text."""
    if "age" in table and "age_end" in table:
        ends, table = table["age_end"], table.drop(columns="age_end")
        table.insert(table.columns.get_loc("age") + 1, "age_end", ends)
    formats = {name: _format(values) for name, values in table.items() if values.dtype.kind == "f"}
    return str(table.to_string(index=False, formatters=formats))


def printed_notes(rates: xr.Dataset) -> list[str]:
    """Return all that a table of rates says of itself."""
    errors = f" Errors: {rates.attrs['errors']}." if "errors" in rates.attrs else ""
    return [f"Rates are per woman-year.{errors}", *rates.attrs["notes"].splitlines()]


def report(
    args: Arguments,
    text: str,
    table: pd.DataFrame,
    draw: Callable[..., object] | None,
    notes: list[str],
) -> None:
    """Print a command's result, and write the files asked for."""
    try:
        if args.out:
            table.attrs["notes"] = table.attrs.get("notes") or notes
            write_table(table, args.out, **({} if table.attrs.get("written") else style_of(args)))
        if args.plot and draw:
            save(draw, args.plot)
    finally:
        # A full disk must not cost the result, nor a closed pipe the files.
        for note in notes if args.csv else []:
            print(f"ctglm: note: {note}", file=sys.stderr)
        print(as_csv(table).removesuffix("\n") if args.csv else text)


def report_fits(args: Arguments, fits: Mapping[str, Results]) -> None:
    """Print several fits in one table."""
    table = regression_table(fits, **style_of(args))
    table.attrs["notes"][:0] = [f"{name}: {fit.model.formula}" for name, fit in fits.items()]
    report(args, repr(table), table, partial(plots.coefficients, fits), table.attrs["notes"])


def report_each(
    args: Arguments, each: xr.Dataset, names: list[str], size: str, draw: Callable[..., object]
) -> None:
    """Print each group's indices of these ``names``, or else its coefficients."""
    table = shown = each[["params", "bse", "status"]].to_dataframe().reset_index()
    if names[0] in each:
        table = tidy(each.drop_dims("parameter"))
        shown = table[[*args.by, *(k + end for k in names for end in ("", "_se")), size, "status"]]
    notes = "\n".join(f"{name.capitalize()}: {text}" for name, text in each.attrs.items() if text)
    report(args, f"{show(shown)}\n\n{notes}", table, draw, notes.splitlines())


def report_fit(
    args: Arguments, fit: Results, names: list[str], more: str = "", newdata: NewData = None
) -> None:
    """Print a fit's summary and its indices."""
    indices = fit.indices(newdata)
    brief = [*indices.columns[: indices.columns.get_loc(names[0])]]
    brief += [name + suffix for name in names for suffix in ("", "_se")]
    text = f"{fit.summary()}\n{show(indices[brief].head(_MOST_PATTERNS))}"
    if len(indices) > _MOST_PATTERNS:
        text += f"\n... of {len(indices):,} patterns; --indices --csv prints them all."
    notes = [*fit.summary().notes, *more.strip().splitlines()]
    report(args, text + more, indices if args.indices else fit.to_frame(), fit.plot, notes)
