"""Users' text stays text, as the programs that read Markdown and LaTeX see it."""

import re
import shutil
import subprocess
import unicodedata
from xml.etree import ElementTree

import pandas as pd
import pytest

import ctglm
from ctglm.presentation.documents.latex_text import escape
from tests.helpers import poisson

NOTES = [
    "10. Java",
    "1. Java",
    "2012.",
    "- a",
    "+ a",
    "---",
    "- - -",
    "-",
    "# a",
    "> a",
    "* a",
    "___",
]
NOTES += ["a\n\n1. b", "    code", "[a]: b", "![a](b)", "<br>", "`a`", "&amp;", "a | b", "-1.5"]


def test_markdown(tmp_path):
    markdown = pytest.importorskip("markdown", reason="it reads the file as a viewer would")
    table = pd.DataFrame({"10. a": NOTES})
    table.attrs["notes"] = NOTES
    ctglm.write_table(table, tmp_path / "a.md", title="10. *a*")
    html = markdown.markdown((tmp_path / "a.md").read_text("utf-8"), extensions=["tables"])
    page, texts = ElementTree.fromstring(f"<a>{html}</a>"), [" ".join(x.split()) for x in NOTES]
    assert [cell.text for cell in page.iter("td")] == texts
    assert [(note.tag, note.text) for note in page[2:]] == [("p", text) for text in texts]
    assert page[0][0].text == "10. *a*"


def test_the_lists_of_other_dialects_of_markdown(tmp_path):
    table = pd.DataFrame({"a": ["ref."]})
    table.attrs["notes"] = ["10) a", "(1) a", "b. a", "iv. a", ": a", "2.5 births"]
    ctglm.write_table(table, tmp_path / "a.md")
    found = (tmp_path / "a.md").read_text("utf-8").strip().split("\n\n")[1:]
    assert found == [r"10\) a", r"(1\) a", r"b\. a", r"iv\. a", "&#58; a", "2.5 births"]


def test_latex_has_a_command_for_each_greek_letter():
    assert escape("Δ ≠ β") == r"$\Delta$ $\neq$ $\beta$"
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA").lower()
        name = name.title() if letter.isupper() else name
        assert escape(letter) in (f"$\\{name}$", f"$\\var{name}$")


def compiled(folder, body):
    """Return the text that pdfLaTeX put on its pages, as its log lists it."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    start = r"\documentclass{article}\showoutput\tracingonline=0 \begin{document}"
    (folder / "main.tex").write_text(rf"{start}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "-draftmode", "main.tex"]
    status = subprocess.run(command, cwd=folder, capture_output=True).returncode
    log = (folder / "main.log").read_text("latin-1")
    assert status == 0 and "Missing character" not in log, log[-1500:]
    return "".join(re.findall(r"^\.+\\OT1/\S+ (.+)$", log, re.MULTILINE))


def test_latex_compiles_and_prints_the_text(tmp_path, natural):
    labels = ["Δ ≠ β", "χ² ≈ ½ ± ∞", "e₀ x̄ β̂", "Côte d’Ivoire", "Şırnak Łódź Đắk Lắk", "«a» 5‰ €"]
    table = pd.DataFrame({"λ": [*labels, "--by", "[a] *", "a\n" * 50], "n": -1.5})
    table.attrs["notes"] = labels
    ctglm.write_table(table, tmp_path / "a.tex", title="Δ\n\ntitle")
    data = natural.replace({"population": {"Tunis": labels[0]}})
    text = compiled(
        tmp_path, r"\input{a}" + poisson("births ~ population", data).summary().as_latex()
    )
    assert "--by" in text and "title" in text and "U+" not in text


def test_any_character_compiles(tmp_path):
    codes = [*range(32, 127), *range(0xA0, 0x460), *range(0x1E00, 0x2300), 0xFB01, 0x4E2D, 0x1F600]
    table = pd.DataFrame({"a": ["Ж"]})
    table.attrs["notes"] = [" ".join(map(chr, codes[i : i + 40])) for i in range(0, len(codes), 40)]
    with pytest.warns(ctglm.DataWarning, match=r"pdfLaTeX cannot draw .*: Ж.*\[U\+0416\].*XeLaTeX"):
        ctglm.write_table(table, tmp_path / "a.tex")
    text = compiled(tmp_path, r"\input{a}")
    assert "[U+0416]" in text and "[U+4E2D]" in text
