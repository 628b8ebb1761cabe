import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import first_births, misfitting, progression, table_of, unweighted

FORMULA = "months ~ v025 | v025 | v025"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("lives") / "lives.dta"
    ctglm.datasets.simulate_lives(4000, seed=5).write(path)
    return path


@pytest.fixture(scope="module")
def histories(file):
    return ctglm.read_dhs(file, keep=["v025"])


@misfitting
def test_flags_reach_the_model(run, file, histories):
    formula, flags = "months ~ v025 + I(age - 25) | parity", ["--window", "120", "--no-baseline"]
    flags += ["--sterility", "none", "--distribution", "loglogistic"]
    options = {"baseline": False, "sterility": None, "distribution": "loglogistic"}
    fit = progression(
        formula, ctglm.birth_intervals(histories, 120), design=histories.design, **options
    )
    assert_allclose(table_of(run("intervals", file, formula, *flags, "--csv"))["se"], fit.bse)


def test_family_size_and_the_report(run, file, histories, tmp_path):
    flags = "--family-size", "v025", "--reference", "urban", "--report", tmp_path / "report.html"
    table = table_of(run("intervals", file, FORMULA, *flags, "--csv"))
    later = progression(FORMULA, ctglm.birth_intervals(histories), design=histories.design)
    first = first_births("event_age ~ v025 | v025 | v025", histories)
    assert_allclose(table["stopping"], ctglm.family_size(first, later, "v025", "urban")["stopping"])
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "mixture model" in text and "six orders" in text and text.count("<img") == 3
    assert "Age at first birth" in text and "other ages of sterility" in text


def test_an_ever_married_sample_needs_the_share_of_mothers(run, tmp_path):
    ctglm.datasets.simulate_lives(3000, ever_married=True).write(tmp_path / "married.dta")
    words = "intervals married.dta", FORMULA, "--family-size v025 --csv"
    assert "Give --ever" in run(*words)[2]
    one, each = (table_of(run(*words, f"--ever {x}")) for x in ("0.9", "rural=0.45 urban=0.9"))
    assert_allclose(each["children"] / one["children"], [1, 0.5])


def test_groups_and_tables_of_intervals(run, file, histories, tmp_path):
    flags = "--by", "v025", "--report", tmp_path / "each.docx", "--csv"
    assert table_of(run("intervals", file, "months ~ 1", *flags))["status"].tolist() == ["ok", "ok"]
    rows = unweighted(ctglm.birth_intervals(histories))
    ctglm.write_table(rows, tmp_path / "intervals.csv")
    table = table_of(
        run("intervals", tmp_path / "intervals.csv", "months ~ 1", "--indices", "--csv")
    )
    assert_allclose(table, progression("months ~ 1", rows).indices())


def test_the_warning_of_age_at_marriage_leads_to_a_quiet_command(run, file):
    spline = "cr(union_age, df=3, constraints='center')"
    result = run(
        "fit", file, f"births ~ v106 + {spline} | {spline}", "--marital", "--indices", "--csv"
    )
    assert table_of(result)["union_age"].tolist() == [20] * 4 and "warning" not in result[2]


@pytest.mark.parametrize(
    "flags", [["--reference", "urban"], ["--family-size", "v106"], ["--sterility", "4"]]
)
def test_mistakes_are_one_line(run, file, flags):
    status, _, errors = run("intervals", file, FORMULA, *flags)
    assert status == 1 and errors.count("\n") == 1 and flags[0] in errors


def test_one_covariate_coded_in_two_ways(run, file):
    formula = "months ~ C(v025, Treatment('rural')) | v025 | v025"
    tables = [
        table_of(run("intervals", file, x, "--family-size", "v025", "--csv"))
        for x in (formula, FORMULA)
    ]
    assert_allclose(*(table["children"] for table in tables), rtol=1e-6)


def test_a_part_for_stopping_that_changes_its_sign_is_warned_of(run, shared):
    file, formula = shared / "dhs_model" / "ZZIR62FL.DTA", "months ~ v106 | v106 | v106"
    status, _, warned = run("intervals", file, formula, "--family-size v106 --reference primary")
    assert status == 0 and "as follows: higher from 0.22 to -" in warned
