"""Every command checks all its outputs before it reads or fits anything."""

import errno
import os
import sys
from pathlib import Path

import pytest

import ctglm
from ctglm.cli.main import _COMMANDS, main

# No such file exists, so any work would end in another error.
COMMANDS = {
    "fit": ["none.dta", "births ~ 1"],
    "rates": ["none.dta"],
    "small-areas": ["none.dta", "--by", "a"],
    "first-event": ["none.dta", "event_age ~ 1"],
    "intervals": ["none.dta", "months ~ 1"],
    "own-children": ["none.dta", "--e0", "70"],
    "reproduce": [],
    "demo": [],
    "chapter": ["women.dta"],
    "describe": ["women.dta"],
}


@pytest.fixture
def refused(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("old.csv").write_text("old")
    Path("folder.csv").mkdir()

    def refused(command, flags, *more):
        before = sorted(tmp_path.rglob("*"))
        status = main([command, *(more or COMMANDS[command]), *flags.split()])
        out, error = capsys.readouterr()
        assert (status, out, error.count("\n")) == (1, "", 1)
        assert sorted(tmp_path.rglob("*")) == before and Path("old.csv").read_text() == "old"
        return error

    return refused


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command(refused, command):
    assert "Cannot write old.csv" in refused(command, "--out old.csv/a.csv")
    if command != "demo":
        assert "--out a.xls: Unknown file type '.xls'. Did you mean '.xlsx'" in refused(
            command, "--out a.xls"
        )
        assert "new does not exist" in refused(command, "--out new/a.csv")
        assert "is a folder" in refused(command, "--out folder.csv")
    if COMMANDS[command] and command not in ("chapter", "describe"):
        assert "--plot a.docx: Unknown type of figure" in refused(command, "--plot a.docx")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out a.html --report a.html", "--out and --report both name a.html"),
        ("--out a.docx --report folder.csv/../a.docx", "both name"),
        ("--report new/a.html --plot other/a.png", "new does not exist"),
        ("--plot old.csv/a.png", "folder cannot be made"),
        ("--out a.docx --digits -1", "digits must be"),
        ("--changes old.csv --out old.csv", "input file"),
        ("--births-file old.csv --out ./old.csv", "input file"),
        ("2017=old.csv --out old.csv", "input file"),
    ],
)
def test_mistakes(refused, flags, message):
    assert message in refused("rates", flags)


def test_an_input_under_another_name(refused):
    os.link("old.csv", "same.csv")
    assert "input file" in refused("rates", "--out same.csv", "old.csv")


def test_what_the_results_could_not_give(refused):
    assert "one formula" in refused("fit", "--indices", "none.dta", "births ~ 1", "births ~ a")
    for command, response in (("fit", "births"), ("intervals", "months")):
        error = refused(command, "--by a --plot a.png", "none.dta", f"{response} ~ b")
        assert f'needs the formula "{response} ~ 1"' in error


@pytest.mark.parametrize(
    ("flags", "module", "extra"),
    [
        ("--out a.xlsx", "openpyxl", "excel"),
        ("--out a.docx", "docx", "report"),
        ("--out a.md", "tabulate", "report"),
        ("--report a.docx", "docx", "report"),
        ("--report a.html", "matplotlib", "report"),
        ("--plot a.png", "matplotlib.backend_bases", "plot"),
    ],
)
def test_a_missing_extra(refused, monkeypatch, flags, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"ctglm[{extra}]" in refused("rates", flags)


def test_a_figures_folder_is_made_and_may_hold_the_rest(run):
    assert run("rates table.csv --plot a/b/c --out a/b/c.csv --report a/c.html")[0] == 0
    assert {x.name for x in Path("a").rglob("*")} == {"b", "c.png", "c.csv", "c.html"}
    assert Path("a/b/c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["rates table.csv", "reproduce first-birth"])
def test_the_result_is_printed_though_the_disk_is_full(run, monkeypatch, command):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    printed = run(command, "--out a.csv")[1]
    table = ctglm.read_table("a.csv")
    monkeypatch.setattr(os, "fsync", full)
    status, out, error = run(command, "--out a.csv")
    assert (status, out) == (1, printed) and "Cannot write a.csv: No space" in error
    assert ctglm.read_table("a.csv").equals(table)
