"""The command ``reproduce``."""

import textwrap
from pathlib import Path

import pandas as pd

from ctglm.cli.common import Arguments, Parser
from ctglm.presentation.documents.files import write_table
from ctglm.presentation.documents.sheets import as_csv
from ctglm.studies.replication.papers import PAPERS, reproduce


def add_reproduce(parser: Parser) -> None:
    """Add the options of ``reproduce``."""
    parser.add_argument("paper", nargs="?", choices=list(PAPERS), help="one paper (default: all)")
    parser.add_argument("--csv", action="store_true", help="print CSV in place of tables")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write a .csv or .xlsx")
    parser.set_defaults(run=_reproduce)


def _computed(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 5000 else f"{value:.4f}"


def _reproduce(args: Arguments) -> None:
    figures = reproduce(args.paper)
    try:
        if args.out:
            write_table(figures, args.out)
    finally:
        if args.csv:
            print(as_csv(figures).removesuffix("\n"))
        else:
            _print(figures)


def _print(figures: pd.DataFrame) -> None:
    for (paper, table), rows in figures.groupby(["paper", "table"], sort=False):
        formats = {"published": "{:,.10g}".format, "computed": _computed}
        text = rows.loc[:, "item":"status"].to_string(index=False, formatters=formats, na_rep="")
        print(f"{paper}: {table}\n{text}")
        for note in filter(None, rows["note"].unique()):
            print(textwrap.fill(note, 78, initial_indent="  * ", subsequent_indent="    "))
        print()
    print(figures.groupby(["paper", "status"], sort=False).size().unstack(fill_value=0).to_string())
