"""Parsing the command line, and turning users' mistakes into one line."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import ctglm
from ctglm.core.spelling import as_flags

# Each command's module, which is imported only if it is run, and what it does.
_COMMANDS = {
    "demo": ("demo", "Fit a published table and a synthetic survey, and draw the figures."),
    "chapter": ("chapter", "Make the fertility chapter of a DHS report."),
    "describe": ("describe", "Describe the women of a survey, by some of its columns."),
    "fit": ("fertility", "Fit a Coale-Trussell regression."),
    "rates": ("fertility", "Compute age-specific and total fertility rates."),
    "small-areas": ("small_areas", "Estimate the fertility of small areas, by borrowing strength."),
    "first-event": (
        "first_event",
        "Fit a Coale-McNeil regression for age at first union or birth.",
    ),
    "intervals": ("intervals", "Fit birth intervals, to learn who spaces and who stops."),
    "own-children": ("census", "Estimate fertility from a census by the own-children method."),
    "reproduce": ("reproduce", "Recompute the five papers' tables, beside the published figures."),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ctglm: error: {message}. See {self.prog} --help.\n")


def _parser(wanted: Sequence[str] = tuple(_COMMANDS)) -> argparse.ArgumentParser:
    parser = _Parser(prog="ctglm", description=ctglm.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"ctglm {ctglm.__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for name, (module, words) in _COMMANDS.items():
        command = commands.add_parser(name, help=words, description=words, allow_abbrev=False)
        words = "the language of tables, figures, notes and warnings: en, or id for Indonesian"
        command.add_argument("--lang", choices=["en", "id"], help=words)
        if name in wanted:
            getattr(import_module(f"ctglm.cli.{module}"), f"add_{name.replace('-', '_')}")(command)
    return parser


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line, on which further files and formulas may stand among the flags."""
    given = list(sys.argv[1:] if argv is None else argv)
    parser = _parser([word for word in given if word in _COMMANDS][:1])
    args, rest = parser.parse_known_args(given)
    if rest and (not {"more", "formula"} & set(vars(args)) or any(w.startswith("-") for w in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    words = [*getattr(args, "more", []), *getattr(args, "formula", []), *rest]
    if "formula" in args:
        # Windows shortens long folder names with a tilde too.
        args.formulas = [
            w for w in words if "~" in w and not Path(w.split("=")[-1]).is_file()
        ] or words[-1:]
        words = [word for word in words if word not in args.formulas]
    args.more, args.words, args.warnings, args.style = words, given, [], None
    return args


def _say(kind: str, message: object) -> None:
    print(f"ctglm: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _warn(args: argparse.Namespace, warning: Warning | str) -> None:
    text = str(warning)
    if text not in args.warnings:
        # One of our own warnings holds its message, which a report keeps as a record.
        args.warnings.append(
            next(
                (x for x in getattr(warning, "args", ()) if isinstance(x, str) and x == text), text
            )
        )
        _say("warning", args.style.text(args.warnings[-1]) if args.style else text)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    args = _parse(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # CSV is data, so always UTF-8; users' labels may not fit a console's code page.
        encoding = "utf-8" if getattr(args, "csv", False) else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    with warnings.catch_warnings(), as_flags(vars(args)):
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = lambda message, *_, **__: _warn(args, message)
        try:
            import_module("ctglm.cli.outputs").run(args)
        except (ValueError, TypeError, OSError, ImportError) as error:
            _say("error", error)
            return 1
    return 0
