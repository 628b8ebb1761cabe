"""Conditions mean on the command line what they mean in Stata, and never fail in silence."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ctglm.cli.conditions import translate
from ctglm.core.rows import Rows
from tests.helpers import table_of

LEVELS = ["none", "primary", "R&D = it's", "higher"]
FRAME = pd.DataFrame(
    {
        "edu": pd.Categorical.from_codes([0, 1, 2, 3, -1], LEVELS),
        "area": ["urban", "rural", "urban", "rural", "urban"],
        "x": [0.5, 20, 30, np.nan, 40],
        "flag": [0, 1, 0, 1, 1],
        "my age": [1, 2, 3, 4, 5],
        "year": pd.Categorical([2012, 2012, 2017, 2017, 2017], ordered=True),
    }
)
CODES = {"edu": [{**dict(enumerate(LEVELS)), 9: None}], "x": [{99: None}]}


def chosen(subset):
    return np.flatnonzero(Rows(FRAME, subset).used).tolist()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("edu == 1", [1]),
        ("if EDU=1", [1]),
        ("edu != 1", [0, 2, 3, 4]),
        ("edu ~= 1 & edu < .", [0, 2, 3]),
        ("edu >= 2", [2, 3]),
        ("2 > edu", [0, 1]),
        ("0 < edu <= 2", [1, 2]),
        ("edu > 7", []),
        ("edu == 1 | area == 'urban' & x > 25", [1, 2, 4]),
        ("edu in (0, 'higher')", [0, 3]),
        ("edu not in [0, 1]", [2, 3, 4]),
        ("edu.isin([0, 3])", [0, 3]),
        ("edu.between(1, 2)", [1, 2]),
        ("edu.cat.as_ordered() >= 'higher'", [3]),
        ('edu == "R&D = it\'s"', [2]),
        ("inlist(edu, 0, 2) || inlist(x, 40)", [0, 2, 4]),
        ("!inlist(edu, 0, 2) && !mi(edu)", [1, 3]),
        ("inrange(edu, 1, 2)", [1, 2]),
        ("!inrange(x, 20, 30)", [0, 3, 4]),
        ("inrange(x, 30, .)", [2, 4]),
        ("missing(edu, x)", [3, 4]),
        ("x == . | x == .5", [0, 3]),
        ("x > 25.", [2, 4]),
        ("!(edu == 1)", [0, 2, 3, 4]),
        ("!flag", [0, 2]),
        ("flag", [1, 3, 4]),
        ("area == Rural", [1, 3]),
        ("area.str.contains('RU', case=False)", [1, 3]),
        ("`my age` = 2", [1]),
        ("year > 2012", [2, 3, 4]),
    ],
)
def test_statas_conditions(text, rows):
    condition = translate(text, FRAME, CODES)
    assert condition == text and chosen(condition) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edu == 5", "5 is not a level of edu. Its levels are 0 = 'none', 1 = 'primary'"),
        ("edu != 9", "!missing(edu)"),
        ("x != 99", "!missing(x)"),
        ("area != 1", "area holds labels"),
        ("area == kota", "'kota' is not a level"),
        ("x > .", "x < . or !missing(x)"),
        ("!edu == 1", "put brackets"),
        ("edu + 1 > 2", "arithmetic"),
        ("x & flag", "x is not True or False"),
        ("'edu==1'", "in double quotes"),
        ("inrange(x, 1)", "inrange(x, 20, 29)"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        chosen(translate(text, FRAME, CODES))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edu == 1", "1 is not a level of edu, whose levels are 'none', 'primary'"),
        ("x > 1 & edu != 1", "1 is not a level of edu"),
        ("1 <= edu", "not known to have an order: none, primary"),
        ("edu.isin([0, 1])", "0 is not a level of edu"),
        ("'Urban' != area", "as in area == 'urban'"),
        ("edu not in @codes", "2 is not a level of edu"),
        ("`my age` != 'two'", "my age holds numbers"),
        ("year == '2017'", "as in year == 2017"),
        ("edu != x", "edu holds labels and x holds numbers"),
        ("x = 1", "write =="),
    ],
)
def test_python_refuses_what_is_never_equal(text, message):
    codes = [2, 3]  # noqa: F841
    with pytest.raises(ValueError, match=re.escape(message)):
        Rows(FRAME, text)


def test_python_keeps_what_was_right():
    assert chosen("edu == 'primary' | area == 'urban' & x > 25") == [1, 2, 4]
    assert chosen("year != 2007 and area > 's' and flag") == [4]


def test_the_codes_of_a_file(run):
    expected = table_of(run("rates women.dta --subset v025=='rural' --csv"))
    for flags in ("--subset v025!=1", "--subset V025=2 --keep v025=residence"):
        assert_allclose(table_of(run("rates women.dta --csv", flags))["asfr"], expected["asfr"])
