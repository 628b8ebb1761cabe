"""The command ``reproduce``."""

from pathlib import Path

from ctglm.cli.common import Arguments, Parser, output
from ctglm.presentation.reports import printouts
from ctglm.studies.replication.papers import PAPERS, reproduce


def add_reproduce(parser: Parser) -> None:
    """Add the options of ``reproduce``."""
    parser.add_argument("paper", nargs="?", choices=list(PAPERS), help="one paper (default: all)")
    parser.add_argument("--csv", action="store_true", help="print the results as CSV")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write a .csv or .xlsx")
    parser.set_defaults(run=_reproduce)


def _reproduce(args: Arguments) -> None:
    output(args, printouts.of_replication(reproduce(args.paper)))
