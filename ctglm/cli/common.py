"""The options and output that the commands share."""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm import CoaleMcNeilResults, CoaleTrussellResults
from ctglm.builders.histories import BirthHistories
from ctglm.core.checks import match_column
from ctglm.core.export import as_csv, write_table
from ctglm.core.survey import SurveyDesign
from ctglm.core.types import Options
from ctglm.figures.canvas import save
from ctglm.models.formulas.syntax import formula_columns
from ctglm.readers.dhs import dhs_columns, dhs_histories, is_survey
from ctglm.readers.labels import labelled
from ctglm.readers.tables import Reading, read_file

Parser = argparse.ArgumentParser
Arguments = argparse.Namespace

_MOST_PATTERNS = 40
_BUILT = ("age_start", "age_end", "duration", "period", "current_age", "stratum", "psu", "woman")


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
    group.add_argument("--out", type=Path, metavar="FILE", help="also write a .csv or .xlsx")
    group.add_argument("--plot", type=Path, metavar="FILE", help="draw a .png, .pdf or .svg")


def add_ages(parser: Parser) -> None:
    """Add the age limits."""
    words = "half-open age limits"
    parser.add_argument("--ages", nargs=2, type=int, metavar=("LOW", "HIGH"), help=words)


def add_design(parser: Parser) -> None:
    """Add the options that name covariates and the survey design."""
    words = "rename DHS columns, as in v025=residence"
    parser.add_argument(
        "--keep", nargs="+", action="extend", default=[], metavar="OLD=NEW", help=words
    )
    parser.add_argument(
        "--strata",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="strata, if not the DHS rule's",
    )
    parser.add_argument("--weight", metavar="COLUMN", help="weights, in a file that is not DHS")
    parser.add_argument("--psu", metavar="COLUMN", help="PSUs, in a file that is not DHS")


def reading(args: Arguments) -> Options:
    """Return the options for `read_table`."""
    return {field.name: getattr(args, field.name, None) for field in fields(Reading)}


def load(
    args: Arguments, survey_only: Iterable[str], table_only: Iterable[str]
) -> tuple[BirthHistories | pd.DataFrame, SurveyDesign | None]:
    """Read a DHS file as histories with the columns that are needed, or else a table."""
    keep = {old: new or old for old, _, new in (item.partition("=") for item in args.keep)}

    def pick(found: list[str]) -> list[str]:
        if not is_survey(found) or match_column(found, "exposure"):
            return found
        made = [*keep.values(), *_BUILT]
        names = list(getattr(args, "by", []))
        if "formula" in args:
            names += formula_columns(args.formula, [*dict.fromkeys([*found, *made])])
        keep.update({name: name for name in names if name not in made})
        return dhs_columns(found, [*keep, *(args.strata or [])])

    frame, labels = read_file(args.file, pick, Reading(**reading(args)))
    survey = is_survey(list(frame)) and not match_column(frame.columns, "exposure")
    for name in [*table_only, "weight", "psu"] if survey else [*survey_only, "keep"]:
        if getattr(args, name):
            kind = "a DHS file" if survey else "a table, and not a DHS file"
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply: {args.file.name} is {kind}."
            )
    if survey:
        histories = dhs_histories(frame, labels, keep, args.strata)
        return histories, histories.design
    strata, *more = args.strata or [None]
    if more:
        raise ValueError("--strata takes one column in a file that is not DHS.")
    design = SurveyDesign(args.weight, strata, args.psu)
    return labelled(frame, labels), None if design == SurveyDesign() else design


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


def notes_of(rates: xr.Dataset) -> list[str]:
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
    for path in (args.out, args.plot):
        inputs = filter(None, (args.file, getattr(args, "life_table", None)))
        if path and path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"{path} is an input file. Write to another.")
    if args.out:
        write_table(table, args.out)
    if args.plot and draw:
        save(draw, args.plot)
    for note in notes if args.csv else []:
        print(f"ctglm: note: {note}", file=sys.stderr)
    print(as_csv(table).rstrip() if args.csv else text)


def report_fit(
    args: Arguments,
    fit: CoaleTrussellResults | CoaleMcNeilResults,
    names: list[str],
    more: str = "",
) -> None:
    """Print a fit's summary and its indices."""
    indices = fit.indices()
    brief = [*indices.columns[: indices.columns.get_loc(names[0])]]
    brief += [name + suffix for name in names for suffix in ("", "_se")]
    text = f"{fit.summary()}\n{show(indices[brief].head(_MOST_PATTERNS))}"
    if len(indices) > _MOST_PATTERNS:
        text += f"\n... of {len(indices):,} patterns; --indices --csv prints them all."
    notes = [*fit.summary().notes, *more.strip().splitlines()]
    report(args, text + more, indices if args.indices else fit.to_frame(), fit.plot, notes)
