"""The command line gives what a script gives, for every kind of file and of splitting."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import misfitting, poisson, table_of

ESTIMATES = ["estimate", "se"]


def test_a_subset_by_a_label(run, survey, episodes):
    table = table_of(run("fit women.dta", "births ~ 1", "--marital --subset v025=='urban' --csv"))
    fit = poisson("births ~ 1", episodes, subset="residence == 'urban'", design=survey.design)
    assert_allclose(table[ESTIMATES], fit.to_frame()[ESTIMATES])


def test_calendar_years_and_the_jackknife(run, survey):
    options = "--years 2012 2014-07 2016 --ages 15 40 --variance jackknife --csv"
    table = table_of(run("rates women.dta", options))
    episodes = ctglm.lexis(survey, years=[2012, "2014-07", 2016], ages=(15, 40))
    expected = ctglm.rates(episodes, by="period", design=survey.design, variance="jackknife")
    assert_allclose(table.groupby("period")["tfr_se"].first(), expected["tfr_se"])


def test_parity_and_a_dated_change(run, survey):
    changes = pd.DataFrame({"v025": ["rural"], "date": "2016-01", "programme": 1})
    start = pd.DataFrame({"v025": ["rural", "urban"], "date": "1950-01", "programme": 0})
    (changes := pd.concat([start, changes])).to_csv("changes.csv", index=False)
    formula = "births ~ parity + since_birth + programme"
    options = "--marital --keep v025 --parity --since-birth 24 --changes changes.csv --csv"
    episodes = ctglm.lexis(
        survey,
        marital=True,
        ages=(20, 50),
        parity=True,
        since_birth=[24],
        changes=changes.rename(columns={"v025": "residence"}),
    )
    fit = poisson(formula, episodes, design=survey.design)
    table = table_of(run("fit women.dta", formula, options))
    assert_allclose(table[ESTIMATES], fit.to_frame()[ESTIMATES])


def test_several_files_are_pooled(run):
    ctglm.datasets.simulate_survey(3000, seed=5).write("other.sav")
    table = table_of(run("rates a=women.dta b=other.sav --by survey --populations 1e6 2e6 --csv"))
    for label, name in {"a": "women.dta", "b": "other.sav"}.items():
        alone = table_of(run("rates", name, "--csv"))
        own = table[table["survey"] == label]
        assert_allclose(own[["asfr", "asfr_se"]], alone[["asfr", "asfr_se"]])


def test_one_labelled_file_and_a_name_with_an_equals_sign(run):
    expected = table_of(run("rates women.dta --csv"))
    table = table_of(run("rates 2017=women.dta --csv"))
    assert set(table["survey"]) == {2017}
    assert_allclose(table[["asfr", "asfr_se"]], expected[["asfr", "asfr_se"]])
    shutil.copy("women.dta", "a=b.dta")
    assert table_of(run("rates a=b.dta --csv")).equals(expected)
    assert table_of(run("rates 2017=a=b.dta --csv")).equals(table)
    assert r"no file C:\data\a=b.dta" in run(r"rates C:\data\a=b.dta")[2]


def test_covariates_of_histories_that_are_not_dhs(run):
    names = "--interview v008 --born v011 --births b3* --union v509 --weight v005"
    flags = "--marital --by v106 --merge v106 low 0 1 --subset v025==1&age_first_union<20 --csv"
    expected = table_of(run("rates women.dta", flags))
    assert_allclose(table_of(run("rates women.dta", names, flags))["asfr"], expected["asfr"])


def test_histories_that_are_not_dhs(run, survey):
    survey.women.to_csv("wm.csv", index=False)
    survey.births.to_csv("bh.csv", index=False)
    names = "--interview interview --born born --woman woman --births-file bh.csv --birth-date date"
    table = table_of(run("rates wm.csv", names, "--weight weight --psu psu --strata stratum --csv"))
    expected = table_of(run("rates women.dta --csv"))
    assert_allclose(table[["asfr", "asfr_se"]], expected[["asfr", "asfr_se"]])


def test_births_named_by_a_pattern(run, shared, colombia):
    path = shared / "colombia_wfs_1976" / "cofertx.dta"
    names = "--interview v007 --born v008 --births b[0-2][0-9]2 --missing 8888 --csv"
    table = table_of(run("rates", str(path), names))
    assert_allclose(table["asfr"], ctglm.rates(ctglm.lexis(colombia))["asfr"])


@misfitting
def test_spells(run):
    rng = np.random.default_rng(0)
    start = rng.uniform(20, 45, 500)
    spells = pd.DataFrame({"a": start, "b": start + rng.uniform(1, 4, 500), "born": start < 35})
    spells.astype({"born": int}).to_csv("spells.csv", index=False)
    table = table_of(run("fit spells.csv", "births ~ 1", "--spells a b born --csv"))
    episodes = ctglm.split_spells(spells, start="a", end="b", birth="born", ages=(20, 50))
    assert_allclose(table[ESTIMATES], poisson("births ~ 1", episodes).to_frame()[ESTIMATES])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rates table.csv --parity", "--parity does not apply"),
        ("rates women.dta --populations 5", "for several files"),
        ("rates women.dta table.csv", "this is a table"),
        ("rates table.csv --born x", "start with --interview"),
        ("rates women.dta --subset nowhere>1", "nowhere"),
    ],
)
def test_mistakes(run, words, message):
    status, _, error = run(words)
    assert status != 0 and message in error
