"""Every example in the docs runs, and prints what the page shows."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import ctglm
from ctglm.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "data" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
BLOCK = re.compile(r"```(python|console)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
EXPLAINED = {
    "checking.md": ["The fit misses its data"],
    "models.md": ["alpha is on the"],
    "spacing-and-stopping.md": ["These women differ in their age at marriage"],
}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder that several pages begin by making, and the run that made it."""
    home = tmp_path_factory.mktemp("demo")
    env = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "ctglm", "demo"]
    run = subprocess.run(command, cwd=home, env=env, capture_output=True, text=True)
    return home / "ctglm-demo", run


def test_demo_in_an_ascii_locale(demo):
    folder, run = demo
    assert (run.returncode, run.stderr) == (0, "")
    assert re.search(r"0\.973 +0\.058 +0\.358 +0\.083", run.stdout)
    assert "True children" in run.stdout and "synthetic" in run.stdout
    assert len(list(folder.glob("*.png"))) >= 6


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_examples(page, tmp_path, monkeypatch, capsys, request):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    scope = {}
    # Every other warning is an error, so that the examples are those of a clean analysis.
    for message in EXPLAINED.get(page.name, []):
        warnings.filterwarnings("ignore", message)
    for language, code, shown in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, scope)
            assert capsys.readouterr().out.split() == shown.split(), code
        else:
            for line in code.splitlines():
                if line == "ctglm demo":
                    shutil.copytree(request.getfixturevalue("demo")[0], "ctglm-demo")
                else:
                    assert main(shlex.split(line)[1:]) == 0, line
            # A page shows only some of the lines that a command prints.
            printed = [line.split() for line in capsys.readouterr().out.splitlines()]
            assert [x for x in shown.splitlines() if x.split() not in [[], *printed]] == [], code
    if page.parent.name == "data":
        for file in page.parent.glob("synthetic_*"):
            assert_frame_equal(
                ctglm.read_table(file), ctglm.read_table(tmp_path / "data" / file.name)
            )


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
