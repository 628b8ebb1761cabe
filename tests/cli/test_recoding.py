"""Bands, merged levels and the ages at first events give what a calculation by hand gives."""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.cli.codes import Coded
from ctglm.cli.covariates import recode_rows
from ctglm.cli.main import main
from ctglm.cli.recoding import Band
from tests.helpers import misfitting, poisson, table_of

ESTIMATES = ["estimate", "se"]
EDUCATION = dict(enumerate(["no education", "primary", "secondary", "higher"]))
BANDS = ["<18", "18-20", "21-24", "25+"]


def write(data, name, **labels):
    pyreadstat.write_dta(data, name, variable_value_labels={"v106": EDUCATION, **labels})


@pytest.fixture(scope="module")
def lives():
    data = ctglm.datasets.simulate_lives(4000).data
    return data.assign(**{k: data[k].cat.codes for k in data.select_dtypes("category")})


@pytest.fixture(scope="module")
def lives_file(tmp_path_factory, lives):
    write(lives, str(path := tmp_path_factory.mktemp("lives") / "lives.dta"))
    return path


@pytest.fixture
def by_hand(run, lives, lives_file):
    shutil.copy(lives_file, "lives.dta")
    union, birth = (
        (x - lives["v011"]) // 12 for x in (lives["v509"], lives.filter(like="b3_").min(axis=1))
    )
    bands = pd.cut(union, [0, 18, 21, 25, 99], right=False, labels=BANDS)
    return ctglm.read_dhs(lives.assign(u=union, b=birth, bands=bands), keep=["u", "b", "bands"])


def tfr(table, by):
    return table.groupby(by, sort=False)["tfr"].first()


@pytest.mark.parametrize(
    ("term", "flags", "own"),
    [
        ("age_first_union", "", "u"),
        ("age_first_union", "--band age_first_union 18 21 25", "bands"),
        ("union_age", "--band union_age 18 21 25", "bands"),
        ("married", "--band married=union_age 18 21 25", "bands"),
    ],
)
@misfitting
def test_age_at_union_in_a_marital_fit(run, by_hand, term, flags, own):
    result = run("fit lives.dta", f"births ~ {term}", "--marital --csv", flags)
    assert result[2].count("warning") == result[2].count("warning: For women who married late") == 1
    episodes = ctglm.lexis(by_hand, marital=True).drop(columns="union_age")
    fit = poisson(f"births ~ {own}", episodes, design=by_hand.design)
    assert_allclose(table_of(result)[ESTIMATES], fit.to_frame()[ESTIMATES])


def test_each_formula_is_checked_for_the_age_at_union_on_its_own(run):
    ctglm.datasets.simulate_lives(12_000).write("large.dta")
    formulas, flags = ["births ~ age_first_union", "births ~ v106 | v106"], "--marital --csv"
    err = run("fit large.dta", *formulas, flags, "--band age_first_union 21")[2]
    assert err.count("warning: These women differ") == 1 and ":v106[T." in err


def test_both_ages_in_intervals(run, by_hand):
    result = run("intervals lives.dta", "months ~ age_first_union + age_first_birth", "--csv")
    assert "warning" not in result[2]
    rows = ctglm.birth_intervals(by_hand)
    fit = ctglm.ParityProgression.from_formula("months ~ u + b", rows, design=by_hand.design).fit()
    assert_allclose(table_of(result)[ESTIMATES], fit.to_frame()[ESTIMATES])


def test_the_files_own_column_wins(run, by_hand, lives):
    write(lives.assign(age_first_union=lives["v025"]), "own.dta")
    expected = tfr(table_of(run("rates own.dta --marital --by v025 --csv")), "v025")
    for words in ("own.dta", "lives.dta --keep v025=age_first_union"):
        table = table_of(run("rates", words, "--marital --by age_first_union --csv"))
        assert_allclose(tfr(table, "age_first_union"), expected)


def test_cohorts_from_a_builders_column(run, by_hand):
    flags = "--band cohort=current_age 30 40 --csv"
    table = table_of(run("first-event lives.dta", "event_age ~ cohort", flags))
    rows = ctglm.first_event(by_hand, "union")
    rows["c"] = pd.cut(rows["current_age"], [0, 30, 40, 99], right=False)
    fit = ctglm.CoaleMcNeil.from_formula("event_age ~ c", rows, design=by_hand.design).fit()
    assert_allclose(table[ESTIMATES], fit.to_frame()[ESTIMATES])


def test_recoded_rows_keep_their_notes_and_their_last_column(by_hand):
    episodes = ctglm.lexis(by_hand, marital=True, parity=True)
    args = argparse.Namespace(row_recodings=[Band("p", "parity", (1, 3))], keep=[])
    rows = recode_rows(args, episodes)
    assert "p" not in episodes and rows.columns[-1] == "union_age"
    assert ((rows["p"] == "1-2") == rows["parity"].between(1, 2)).all()
    assert rows.attrs["notes"][:-1] == episodes.attrs["notes"] and rows.attrs["marital"]


@pytest.mark.parametrize(
    ("values", "edges", "expected"),
    [
        (
            [17, 18, 20, 21, 25, np.nan],
            (18, 21, 25),
            ["<18", "18-20", "18-20", "21-24", "25+", "?"],
        ),
        ([0, 1, 2], (1, 2), ["<1", "1", "2+"]),
        ([17.9, 20.5, 21], (18, 21), ["<18", "18 to <21", "21+"]),
        ([-6, -2, 0], (-5, -1), ["<-5", "-5 to <-1", "-1+"]),
        (np.float32([0.1, 0.7]), (0.7,), ["<0.7", "0.7+"]),
    ],
)
def test_the_labels_are_true(values, edges, expected):
    file = Coded(pd.DataFrame({"x": np.array(values, dtype=float)}))
    Band("x", "x", edges).apply([file], [])
    assert file.frame["x"].astype(object).fillna("?").tolist() == expected
    assert file.frame["x"].cat.ordered


def test_a_merge_by_labels_or_codes_and_its_notes(run, by_hand, lives, capsys):
    write(lives.assign(v106=(lives["v106"] >= 2) * 1), "two.dta")
    expected = tfr(table_of(run("rates two.dta --by v106 --csv")), "v106")
    result = run("rates lives.dta --by v106 --merge v106 high 2 3 --merge V106 low 0 1 --csv")
    assert tfr(table_of(result), "v106").index.tolist() == ["low", "high"]
    assert_allclose(tfr(table_of(result), "v106"), expected)
    words = [
        "--merge",
        "e=v106",
        "low",
        "No Education",
        "primary",
        "--merge",
        "e",
        "high",
        "2",
        "3",
    ]
    status = main(["rates", "lives.dta", "--by", "e", "--csv", *words])
    result = status, *capsys.readouterr()
    assert_allclose(tfr(table_of(result), "e"), expected)
    assert '"low" stands for: no education; primary. The result is the column e.' in result[2]


def test_a_report_states_the_recodings_and_the_subset_as_typed(run, by_hand):
    pytest.importorskip("matplotlib")
    run("rates lives.dta --by v012 --band v012 10 25 --subset v106=1 --report r.html")
    text = Path("r.html").read_text(encoding="utf-8")
    assert "from 15 to 49, was cut into the bands 10-24, 25+." in text
    assert "are empty, and are not shown: &lt;10" in text and "rows with v106=1 were" in text


def test_a_table(run):
    table = pd.read_csv("table.csv")
    groups = [table.assign(x=x, births=table["births"] * x) for x in (1, 2, 4)]
    pd.concat(groups).to_csv("groups.csv", index=False)
    whole = table_of(run("rates table.csv --csv"))["tfr"][0]
    for flags in ("--band x 3", "--merge x few 1 2"):
        result = table_of(run("rates groups.csv --by x --csv", flags))
        assert_allclose(tfr(result, "x"), [1.5 * whole, 4 * whole])


def test_a_merge_reconciles_the_labels_of_rounds(run, by_hand, lives):
    other = ctglm.datasets.simulate_survey(3000, seed=5).data
    write(other.assign(v106=lives["v106"][:3000] + 1), "b.dta", v106=dict(enumerate("wxyz", 1)))
    flags = "--by v106 --merge v106 low 0 primary w x --merge v106 high secondary higher y z --csv"
    result = run("rates a=lives.dta b=b.dta", flags)
    assert "warning" not in result[2]
    alone = table_of(run("rates b.dta --by v106 --merge v106 low 1 2 --merge v106 high 3 4 --csv"))
    assert_allclose(table_of(result).query("survey == 'b'")["asfr"], alone["asfr"])
    error = run("rates a=lives.dta b=b.dta --merge v106 low 1")[2]
    assert "the code 1 has different labels in the files: primary; w" in error
    error = run("rates a=lives.dta b=b.dta", flags, "--subset v106==2")[2]
    assert "only some of the codes of 'low'" in error


@pytest.mark.parametrize(
    ("name", "flags", "labelled"),
    [
        ("v106", "--merge v106 primary 0 1 --merge v106 high 2 3", True),
        ("e", "--merge e=v106 low 0 1 --merge e=v106 high 2 3", True),
        ("e", "--keep v106=e --merge v106 low 0 1 --merge v106 high 2 3", True),
        ("v106", "--band v106 2", False),
    ],
)
def test_each_woman_keeps_her_all_women_factor(run, lives, name, flags, labelled):
    married = lives["v509"].notna()
    factors = {
        factor: (100 / married.groupby([lives[k] for k in keys]).transform("mean")).round()
        for factor, keys in {"awfactt": ["v012"], "awfacte": ["v012", "v106"]}.items()
    }
    data = lives.assign(v020=1, **factors)[married]
    write(data, "ever.dta") if labelled else pyreadstat.write_dta(data, "ever.dta")
    result = run("rates ever.dta --csv --by", name, flags)
    assert "warning" not in result[2]

    months = data["v008"].to_numpy()[:, None] - np.arange(1, 37)
    age = (months - data["v011"].to_numpy()[:, None]) // 60 * 5
    births = (data.filter(like="b3_").to_numpy(dtype=float)[:, None] == months[..., None]).sum(2)
    weight, factor = (data[k].to_numpy(dtype=float)[:, None] for k in ("v005", "awfacte"))
    high = data["v106"].to_numpy()[:, None] >= 2
    cells = [weight * ((age == a) & (high == h)) for h in (0, 1) for a in range(15, 50, 5)]
    expected = [(w * births).sum() / (w * factor / 1200).sum() for w in cells]
    assert_allclose(table_of(result)["asfr"], expected)
    # Years of schooling have no factor of their own.
    assert "no all-women factor" in run("rates ever.dta --by v133 --band v133 9")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rates lives.dta --subset age_first_union<20"], "are not those of all women"),
        (["rates lives.dta --marital --band b=age_first_birth 20 --by b"], "b dates one of the"),
        (["rates lives.dta --band kids=v201 2 --by kids"], "kids was measured at the interview"),
        (["first-event lives.dta", "event_age ~ age_first_birth"], "a result of marrying"),
        (["first-event lives.dta --event birth", "event_age ~ age_first_union"], "married women"),
    ],
)
def test_selection_is_warned_of(run, by_hand, words, message):
    status, _, error = run(*words)
    assert status == 0 and message in error


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["first-event lives.dta", "event_age ~ u", "--band u=union_age 20"], "u would explain"),
        (
            ["intervals lives.dta", "months ~ age_first_birth", "--family-size age_first_birth"],
            "age_first_birth would explain itself",
        ),
        (["intervals lives.dta", "months ~ p", "--band p=parity 2"], "I(parity >= 2)"),
        (["first-event lives.dta", "event_age ~ 1", "--band current_age 30"], "a new name"),
        (["first-event lives.dta", "event_age ~ 1", "--band e=event_age 30"], "cannot recode"),
        (["fit lives.dta --band v012 30", "births ~ v012"], "formulas before --band"),
        (["rates --merge v106 low 0 1 lives.dta"], "formulas before --merge"),
        (["rates lives.dta --band v012 30 20"], "rising numbers"),
        (["rates lives.dta --band v012=20,30"], "as in --band v012 18"),
        (["rates lives.dta --band v012 99"], "between 15 and 49"),
        (["rates lives.dta --band v106 2"], "holds labels: 0 = 'no education'"),
        (["rates lives.dta --band weight=v012 20"], "uses the name weight"),
        (["rates lives.dta --merge v106 low SD"], "'SD' is not a level of v106. Its levels are 0"),
        (["rates lives.dta --merge v106 0 1"], "the new level's name first"),
        (["rates lives.dta --merge v106 a 0 1 --merge v106 b 1 2"], "in both 'a' and 'b'"),
        (["rates table.csv --band births=exposure 20"], "there is one already"),
    ],
)
def test_mistakes(run, by_hand, words, message):
    status, _, error = run(*words)
    assert status != 0 and message in error
