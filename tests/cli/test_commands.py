import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits, poisson, table_of


def test_fit_a_dhs_file(run, survey, episodes, tmp_path):
    options = "--keep v025=residence --marital --csv --plot fit.png --out fit.xlsx"
    table = table_of(run("fit women.dta", "births ~ residence + V133 | residence", options))
    fit = poisson("births ~ residence + years | residence", episodes, design=survey.design)
    assert_allclose(table[["estimate", "se"]], fit.to_frame()[["estimate", "se"]])
    assert (tmp_path / "fit.png").exists() and len(ctglm.read_table("fit.xlsx")) == 5


def test_fit_a_table(run):
    table = table_of(
        run("fit table.csv", "births ~ 1", "--family nb --standard coale_trussell --csv")
    )
    assert_digits(table["estimate"], "-0.014546 -0.027124 0.042419")
    assert len(table_of(run("fit table.csv", "births ~ 1", "--by population --csv"))) == 10
    assert "tmfr" in run("fit table.csv", "births ~ population")[1]


def test_rates(run, survey):
    table = table_of(run("rates women.dta --by v025 --csv --plot r.svg"))
    expected = ctglm.rates(ctglm.lexis(survey), by="residence", design=survey.design)
    assert_allclose(table["tfr_se"][::7], expected["tfr_se"])
    assert "period" in run("rates women.dta --periods 2 --ages 15 45 --plot t.png")[1]
    assert "Norway" in run("rates table.csv --by population")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rates nothing.dta"], "no file"),
        (["fit women.dta", "births ~ v25"], "Did you mean 'v025'"),
        (["fit women.dta", "births ~ ("], "Cannot read"),
        (["fit women.dta", "births ~ I(1 / 0)"], "ZeroDivisionError"),
        (["fit table.csv", "births ~ 1", "--standard xei"], "Did you mean 'xie'"),
        (["fit table.csv", "births ~ 1", "--age births"], "--width 5"),
        (["rates table.csv --marital"], "does not apply"),
        (["rates table.csv --out table.csv"], "input file"),
        (["rates table.csv --window many"], "invalid int"),
    ],
)
def test_mistakes_give_one_line(run, words, message):
    status, out, err = run(*words)
    assert status and not out and message in err and err.count("\n") == 1


def test_first_event(run, survey):
    unions = ctglm.first_event(survey, "union")
    fit = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ residence", unions, design=survey.design
    ).fit()
    table = table_of(run("first-event women.dta", "event_age ~ v025", "--csv --plot m.png"))
    assert_allclose(table["se"], fit.bse)
    unions.fillna({"event_age": 88}).to_csv("ages.csv", index=False)
    design = "--weight weight --strata stratum --psu psu"
    table = table_of(
        run("first-event ages.csv", "event_age ~ residence", design, "--missing 88 --csv")
    )
    assert_allclose(table["se"][2:], fit.bse[2:])
    assert "wald" in run("first-event women.dta", "event_age ~ 1", "--event birth --free-shape")[1]


def test_own_children(run):
    census = ctglm.datasets.simulate_census(20_000, provinces=2)
    census.data.to_parquet("people.parquet")
    roster = ctglm.Roster.from_long_form(
        census.data, household="household", weight="weight", psu="block", keep=["province"]
    )
    expected = ctglm.own_children(roster, census.life_table, by="province", step=5)
    command = "own-children people.parquet --household household "
    command += "--weight weight --psu block --by province"
    for more in ("--e0 70", "--level 21 --dask --plot o.png"):
        table = table_of(run(command, more, "--csv"))
        assert_allclose(table["tfr_pooled_se"][:2], expected["tfr_pooled_se"])
    assert "linked" in run(command, "--e0 70")[1]
    assert "--household" in run("own-children people.parquet --e0 70")[2]


def test_reproduce_explains_every_figure_that_does_not_match(run):
    table = table_of(run("reproduce --csv"))
    assert table["paper"].nunique() == 5
    assert (table["note"].isna() == (table["status"] == "matches")).all()
    spline = table[table["table"] == "Table 6.2"]
    assert len(spline) == 40 and (spline["status"] == "matches").all()
    assert "misprint" in run("reproduce first-birth")[1]


def test_repeated_flags_all_count(run):
    once = run("rates women.dta --csv --ages 20 45 --keep v025=a v106=b --by a b")
    twice = run("rates women.dta --csv --ages 20 45 --keep v025=a --keep v106=b --by a --by b")
    assert once == twice and once[1].startswith("a,b,age")


def test_csv_sends_the_notes_to_standard_error(run):
    for words in (["rates women.dta"], ["fit women.dta --marital", "births ~ 1"]):
        status, out, err = run(*words, "--csv")
        assert status == 0 and "Design: weight v005" in err and "Design" not in out


def test_all_women_can_be_meant(run):
    assert "--marital" in run("fit women.dta", "births ~ 1")[2]
    assert run("fit women.dta --all-women", "births ~ 1")[2] == ""


def test_help_loads_no_heavy_library():
    code = "import sys, ctglm.cli.main as m; m._parser([]); print('numpy' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "False\n"
    )
