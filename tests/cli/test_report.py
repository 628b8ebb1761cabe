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
        (["rates women.dta --by v025 --reference urban"], "TFR: difference"),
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


def test_a_report_says_what_m_and_the_sample_are(run):
    run("fit women.dta", "births ~ v106 | v106", "births ~ v025", "--all-women --report out.html")
    page = Path("out.html").read_text("utf-8")
    assert "Fall with age (m)" in page and not re.search(r"Spacing \(|Stopping \(", page)
    assert "fitted to all women" in page and "secondary" in page.partition("</table>")[0]


def test_stars_are_printed_for_one_formula(run):
    plain, starred = (run("fit women.dta", "births ~ 1", flag)[1] for flag in ("", "--stars"))
    assert "***" in starred and "***" not in plain


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["fit women.dta", "births ~ v106", "--reference higher"], "Treatment('higher')"),
        (["describe women.dta --report a.docx"], "use --out. See ctglm describe --help"),
        (["fit women.dta", "births ~ v190"], "'v190'. Choose from"),
    ],
)
def test_a_wrong_guess_is_told_what_to_write(run, words, said):
    status, _, error = run(*words)
    assert status and said in error


def test_several_formulas_give_one_table(run):
    table = table_of(run("fit women.dta", *FORMULAS, "--marital --csv"))
    assert list(table.columns[-2:]) == ["Model 1", "Model 2"]


def test_a_report_of_another_type_is_refused_at_once(run):
    status, out, error = run("rates women.dta --report out.pdf")
    assert (status, out) == (1, "") and ".html, .docx" in error


def cells_of(path):
    return [[cell.text for cell in row.cells] for x in docx.Document(path).tables for row in x.rows]


def test_a_report_has_words_stars_and_p_values(run, synthetic):
    formula = "births ~ v025 + pd.cut((v509 - v011) / 12, [0, 18, 21, 50]) | v025"
    assert run("fit women.dta", formula, "--marital --report a.docx")[0] == 0
    rows = cells_of("a.docx")
    assert ["Term", "Estimate", "Standard error", "95% interval", "p-value"] in rows
    assert ["Residence", "M", "m", "TMFR"] in rows
    labels = [row[0] for row in rows]
    assert {"over 18 to 21", "Age at first union: over 18 to 21"} <= set(labels)
    assert not any("_" in cell or "v509" in cell for row in rows for cell in row)
    intercept = rows[labels.index("Intercept (M)")]
    assert intercept[1].endswith("***") and intercept[-1] == "<0.001"
    assert "Warnings" not in [x.text for x in docx.Document("a.docx").paragraphs]


def test_flags_choose_the_table_of_coefficients(run):
    table = table_of(run("fit women.dta", FORMULAS[0], "--marital --csv --out a.docx --stars"))
    row = next(row for row in cells_of("a.docx") if row[0] == "Residence: rural")
    assert row[2] == f"{table['se'][1]:.3f}" and row[1].rstrip("*") == f"{table['estimate'][1]:.3f}"
    run("fit women.dta", *FORMULAS, "--marital --report a.docx --no-stars --no-pvalues")
    rows = cells_of("a.docx")
    assert ["Term", "Model 1", "Model 2"] in rows and "*" not in str(rows)


def test_labels_by_flag_by_code_and_from_a_file(run):
    Path("l.csv").write_text("variabel;kategori;label\nV106;;Ijazah\nv106;3;Sarjana\nv999;;Lain\n")
    flags = "--labels l.csv --label v025=Lokasi --label v025:URBAN=Kota --label v025:9=Laut"
    status, out, warned = run("describe women.dta --by v025 v106", flags)
    assert status == 0 and all(x in out for x in ("Ijazah", "Sarjana", "Lokasi", "Kota", "rural"))
    assert "v025 has no level 9" in warned and warned.count("warning") == 1
    assert run("describe women.dta --label Kota")[0] == 1
    Path("l.csv").write_text("variable,level,label\nv025,,Lokasi\nv025,,Kota\n")
    assert "second label" in run("describe women.dta --labels l.csv")[2]


def test_describe_counts_every_woman(run, synthetic):
    table = table_of(run("describe women.dta --csv")).set_index(["variable", "level"])
    assert list(table.index.unique(0)) == ["v025", "v024", "v106", "all"]
    assert table["women"]["v025", "urban"] == (synthetic.data["v025"] == "urban").sum()
    rows = table_of(run("describe women.dta --by education --marital --csv"))
    assert rows["variable"][0] == "education" and rows["women"].iloc[-1] < len(synthetic.data)
