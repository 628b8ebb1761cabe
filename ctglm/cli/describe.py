"""The command ``describe``."""

import ctglm
from ctglm.builders.background import background_of
from ctglm.cli.common import MANY, MORE_FILES, Arguments, Parser, add_file, given, output
from ctglm.cli.sources import add_sources, load
from ctglm.core.notes import notes_of
from ctglm.presentation.documents.blocks import localised
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.text import as_text
from ctglm.presentation.reports.printouts import Printout
from ctglm.presentation.style import current_style


def add_describe(parser: Parser) -> None:
    """Add the options of ``describe``."""
    add_file(parser, "a DHS women's file, other birth histories, or a table", without=("plot",))
    parser.add_argument("more", nargs="*", metavar="FILE", help=MORE_FILES)
    words = (
        "the columns to describe (default: residence, region, education and wealth, in a DHS file)"
    )
    parser.add_argument("--by", **MANY, default=[], metavar="COLUMN", help=words)
    add_sources(parser)
    add = parser.add_argument_group("to describe the rows of a fit, with their births").add_argument
    add(
        "--window",
        type=int,
        metavar="MONTHS",
        help="how many months before the interview to count (with --marital, the default is 36)",
    )
    add("--marital", action="store_true", help="count only each woman's time since her first union")
    parser.set_defaults(run=_describe, usual_background=True)


def _describe(args: Arguments) -> None:
    data, design = load(args, ["window", "marital"], [])
    names = args.by
    if isinstance(data, ctglm.BirthHistories):
        names = args.by or [*background_of(data, None), *filter(None, [data.origin.pooled_as])]
        if args.marital or args.window is not None:
            data = ctglm.lexis(data, marital=args.marital, **given(args, "window"))
        else:
            data, notes = data.women.copy(deep=False), data.notes
            data.attrs["notes"] = notes
    table = ctglm.describe(data, names, design, subset=args.subset)
    style = current_style()
    text = as_text(localised(readable(table, style), style))
    output(args, Printout(text, table, notes_of(table)))
