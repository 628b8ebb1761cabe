"""Parsing the command line, and turning users' mistakes into one line."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import ctglm
from ctglm.core.spelling import as_flags

# Each command's module, which is imported only if it is run, what it does, and an example.
_COMMANDS = {
    "demo": ("demo", "Analyse a synthetic survey, to see what ctglm does.", ""),
    "chapter": (
        "chapter",
        "Make the fertility chapter of a DHS report.",
        "IDIR71FL.DTA --lang id --out bab.docx",
    ),
    "describe": (
        "describe",
        "Count the women of a survey by their characteristics.",
        "IDIR71FL.DTA --by v025 v106 --out sample.docx",
    ),
    "rates": (
        "fertility",
        "Compute age-specific and total fertility rates (ASFR and TFR).",
        "IDIR71FL.DTA --by province --out rates.docx",
    ),
    "fit": (
        "fertility",
        "Fit a Coale-Trussell regression, for marital fertility by age.",
        'IDIR71FL.DTA "births ~ v025 | v025" --marital --report fit.docx',
    ),
    "first-event": (
        "first_event",
        "Fit a Coale-McNeil regression, for the age at first union or first birth.",
        'IDIR71FL.DTA "event_age ~ v106 | v106" --report union.docx',
    ),
    "intervals": (
        "intervals",
        "Fit birth intervals, to learn who spaces births and who stops.",
        'IDIR71FL.DTA "months ~ v106 | v106 | v106" --report intervals.docx',
    ),
    "small-areas": (
        "small_areas",
        "Estimate the fertility of districts whose own samples are too small.",
        "survey.dta --by district --within v024 --map districts.geojson --report districts.docx",
    ),
    "own-children": (
        "census",
        "Estimate fertility from a census, by the own-children method.",
        "members.csv --household household --e0 72 --by province --out rates.docx",
    ),
    "reproduce": (
        "reproduce",
        "Compute the tables of five published studies again, beside their printed figures.",
        "",
    ),
}


_USAGE = {"demo": "", "reproduce": "[PAPER]"}
_USAGE |= dict.fromkeys(("fit", "first-event", "intervals"), 'FILE "FORMULA"')
_MORE_HELP = "To see the options of a command, add --help after it, as in: ctglm chapter --help"
# What to write where a command lacks a flag that another one has.
_INSTEAD = {
    "--reference": "In a formula, choose the reference level with C(v106, Treatment('higher'))",
    "--report": "To write this command's tables to a file, use --out",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ctglm: error: {message}. See {self.prog} --help.\n")


def _parser(wanted: Sequence[str] = tuple(_COMMANDS)) -> argparse.ArgumentParser:
    parser = _Parser(prog="ctglm", description=ctglm.__doc__, epilog=_MORE_HELP, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"ctglm {ctglm.__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for name, (module, words, example) in _COMMANDS.items():
        description = words + f" For example: ctglm {name} {example}" * bool(example)
        command = commands.add_parser(name, help=words, description=description, allow_abbrev=False)
        words = "the language of tables, figures, notes and warnings: en, or id for Indonesian"
        command.add_argument("--lang", choices=["en", "id"], help=words)
        if name in wanted:
            getattr(import_module(f"ctglm.cli.{module}"), f"add_{name.replace('-', '_')}")(command)
            # The list of every option would fill the screen before the help begins.
            command.usage = f"ctglm {name} {_USAGE.get(name, 'FILE')} [options]".replace("  ", " ")
    return parser


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line, on which further files and formulas may stand among the flags."""
    given = list(sys.argv[1:] if argv is None else argv)
    parser = _parser([word for word in given if word in _COMMANDS][:1])
    args, rest = parser.parse_known_args(given)
    if rest and (not {"more", "formula"} & set(vars(args)) or any(w.startswith("-") for w in rest)):
        hints = [_INSTEAD[flag] for word in rest if (flag := word.partition("=")[0]) in _INSTEAD]
        parser.prog += f" {args.command}"
        parser.error(". ".join([f"unrecognized arguments: {' '.join(rest)}", *hints]))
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
        except BrokenPipeError:
            # A reader such as `head` has seen enough. Python would complain again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ValueError, TypeError, OSError, ImportError) as error:
            _say("error", error)
            return 1
    return 0
