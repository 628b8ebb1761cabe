"""The command ``chapter``."""

from pathlib import Path

import ctglm
from ctglm.cli.common import MANY, MORE_FILES, Arguments, Parser, add_file, say
from ctglm.cli.sources import add_sources, load
from ctglm.core.messages import Message
from ctglm.measures.chapter.results import ChapterEstimates
from ctglm.presentation.documents.sheets import as_csv
from ctglm.presentation.reports.chapter.document import ChapterDocument, estimates_of
from ctglm.presentation.reports.chapter.tables import ChapterTables
from ctglm.presentation.style import current_style


def add_chapter(parser: Parser) -> None:
    """Add the options of ``chapter``."""
    add_file(parser, "a DHS women's file, or other birth histories", without=("plot", "digits"))
    parser.add_argument("more", nargs="*", metavar="FILE", help=MORE_FILES)
    words = "the background variables (default: residence, region, education and wealth)"
    parser.add_argument("--by", **MANY, default=[], metavar="COLUMN", help=words)
    words = "write the chapter to a .html or .docx, as --out does"
    parser.add_argument("--report", type=Path, metavar="FILE", help=words)
    add_sources(parser)
    words = "in histories that are not DHS: 1 if she is {} at the interview, and else 0"
    parser.add_argument("--pregnant", metavar="COLUMN", help=words.format("pregnant"))
    parser.add_argument("--currently-married", metavar="COLUMN", help=words.format("married"))
    parser.set_defaults(run=_chapter, usual_background=True)


def _chapter(args: Arguments) -> None:
    histories, _ = load(args, [], [])
    if not isinstance(histories, ctglm.BirthHistories):
        raise ValueError(
            f"A chapter needs birth histories, and {args.file.name} is not a DHS women's file. For "
            "other histories, name the columns with --interview, --born and --births."
        )
    results = ChapterEstimates.of(histories, args.by or None, args.subset, alpha=0.05)
    document = ChapterDocument(ChapterTables(results, current_style()), args.warnings)
    paths = list(filter(None, (args.out, args.report)))
    try:
        for path in paths:
            document.write(path, ["ctglm", *args.words])
    finally:
        for note in results.notes if args.csv else []:
            say(note)
        print(as_csv(estimates_of(results)).removesuffix("\n") if args.csv else document.text())
    if not (paths or args.csv):
        say(Message("chapter.how_to_write"))
