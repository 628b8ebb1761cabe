import re
from pathlib import Path

import docx
import pytest

from tests.helpers import table_of

FORMULAS = ["births ~ v025", "births ~ v025 + v106 | v025"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["fit women.dta", *FORMULAS], "Coale and Trussell"),
        (["fit women.dta", "births ~ 1", "--by v025 --marital"], "fitted to each group"),
        (["rates women.dta --by v025 --reference urban"], "tfr_difference"),
        (["first-event women.dta", "event_age ~ v025"], "Coale and McNeil"),
    ],
)
def test_a_report_stands_alone(run, words, said):
    status, _, warned = run(*words, "--report out.html")
    page = Path("out.html").read_text("utf-8")
    assert status == 0 and said in page and "The sample" in page and "--report out.html" in page
    assert page.count("data:image/png") == 2 == len(re.findall("src=|href=", page))
    for line in warned.splitlines():
        assert line.removeprefix("ctglm: warning: ")[:25] in page
    assert run(*words, "--report out.docx")[0] == 0
    assert len(docx.Document("out.docx").inline_shapes) == 2


def test_several_formulas_give_one_table(run):
    table = table_of(run("fit women.dta", *FORMULAS, "--marital --csv"))
    assert list(table.columns[-2:]) == ["Model 1", "Model 2"]


def test_a_report_of_another_type_is_refused_at_once(run):
    status, out, error = run("rates women.dta --report out.pdf")
    assert (status, out) == (1, "") and ".html, .docx" in error
