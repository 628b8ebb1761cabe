"""Brackets with a bar mean what lme4 1.1.31's glFormula makes of them; lme4.R asked it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import DataWarning
from tests.helpers import poisson

LME4 = pd.read_csv(Path(__file__).with_name("lme4.tsv"), sep="\t", quoting=3)
# Released with correlated effects, and so warned of.
SEPARATE = ["(1 | a) + (0 + x | a)", "(1 | a) + (x - 1 | a) + (z - 1 | a)"]
i = np.arange(5040)
DATA = pd.DataFrame(
    {"y": i % 2, "x": np.sin(i), "z": np.cos(3 * i), "f": np.array(["u", "v", "w"])[i // 11 % 3]}
).assign(a=i % 8, b=i % 9, c=i // 72 % 10, d=i % 24, exposure=2, age_start=25, age_end=26)
DATA = DATA.assign(poor=DATA["x"] > 0, rural=1 * (DATA["z"] > 0))


def build(terms, **options):
    return ctglm.CoaleTrussellPoisson.from_formula(f"y ~ {terms} | 0", DATA, **options)


def as_r(name):
    """Spell one of our columns as R does."""
    name = re.sub(r"\[(T\.)?(\w+)\]", r"\2", name.partition(":")[2] or "Intercept")
    return name.replace("Intercept", "(Intercept)").replace("True", "TRUE")


def blocks_of(formula):
    return {
        (
            frozenset(term.columns),
            term.levels,
            frozenset(as_r(term.effects[i].label) for i in block),
        )
        for term in formula.random
        for block in term.blocks
    }


@pytest.mark.parametrize(("terms", "fixed", "random"), LME4.to_numpy().tolist())
def test_as_in_lme4(terms, fixed, random):
    if terms in SEPARATE:
        with pytest.warns(DataWarning, match="In lme4.*correlated=False"):
            assert len(build(terms).metadata.formula.random[0].blocks) == 1
    formula = build(terms, correlated=terms not in SEPARATE).metadata.formula
    assert set(map(as_r, formula.names)) == set(fixed.split(","))
    expected = [block.split(" ", 2) for block in random.split(";")]
    assert blocks_of(formula) == {
        (frozenset(re.findall(r"\w+", name)), int(levels), frozenset(effects.split(",")))
        for name, levels, effects in expected
    }
    assert len(set(formula.parameters)) == len(formula.parameters)


@pytest.mark.parametrize(
    ("terms", "spelling"),
    [
        ("(f || a)", r"Write \(f \| a\) with correlated=False"),
        ("(1 | a + b)", r"\(1 \| a\) \+ \(1 \| b\)"),
        ("(x | a * b)", r"\(1 \| a:b\)"),
        ("(1 | interaction(a, b))", r"\(1 \| a:b\)"),
        ("(1 | a | b)", "a bracket for each grouping"),
        ("(x ||| a)", "a bracket for each grouping"),
        ("( | a)", r"Write \(1 \+ x \| group\)"),
        ("(0 | a)", r"write \(1 \| a\)"),
        ("(-1 | a)", r"write \(1 \| a\)"),
        ("x - (1 | a)", "cannot be taken away"),
        ("x:(1 | a)", r"write \(1 \+ x \| group\)"),
        ("x * (z + (z | a))", r"write \(1 \+ x \| group\)"),
        ("(x + (1 | a)) ** 2", r"write \(1 \+ x \| group\)"),
        ("(x | np.sign(z))", r"write \(x \| group\)"),
        ("((x > 0) | (z > 0))", r"write I\(\(x > 1\) \| \(y > 1\)\)"),
        ("(x | nowhere)", "Unknown column"),
    ],
)
def test_the_rest_is_refused_with_the_spelling(terms, spelling):
    with pytest.raises(ValueError, match=spelling):
        build(terms)


@pytest.mark.parametrize(
    "term",
    [
        "(poor | rural)",
        "I((x > 0) | (z > 0))",
        "(poor | (z > 0))",
        "(rural | poor)",
        "I(poor | rural)",
    ],
)
def test_a_logical_or_is_still_one(term):
    model = build(term)
    assert not model.metadata.formula.random
    assert_allclose(model.exog[:, 1], DATA["poor"] | (DATA["rural"] == 1))


@pytest.mark.parametrize("grouping", ["C(a)", "factor(a)", "as.factor(a)", "Q('a')", "A"])
def test_spellings_of_a_grouping(grouping):
    assert [len(x.effects) for x in build(f"(rural | {grouping})").metadata.formula.random] == [2]


def test_an_intercept_can_be_removed_after_a_bracket():
    # Here lme4 1.1.31 loses the minus sign, and fits an intercept.
    assert build("(1 | a) - 1 + x").exog_names == ["logM:x", "sd:a:logM"]


def test_one_grouping_written_in_two_ways_is_one():
    data = DATA.assign(age_start=20 + i % 29, age_end=21 + i % 29)
    model = ctglm.CoaleTrussellPoisson.from_formula("y ~ (1 | a / d) | (1 | d)", data)
    assert model.exog_names[2:] == ["sd:a:logM", "sd:d:logM", "sd:d:m", "corr:d:logM:m"]


@pytest.fixture(scope="module")
def slopes():
    rng = np.random.default_rng(0)
    a, (own, slope) = i % 60, rng.normal(0, 0.3, (2, 60))
    both = rng.normal(0, 0.3, (8, 9))[DATA["a"], DATA["b"]] + rng.normal(0, 0.3, 9)[DATA["b"]]
    rate = np.exp(own[a] + slope[a] * DATA["x"] + (own + rng.normal(0, 0.3, 60))[a] * DATA["z"])
    return DATA.assign(g=a, y=rng.poisson(rate), w=rng.poisson(np.exp(both + DATA["a"] / 8)))


def test_a_double_bar_fits_independent_effects(slopes):
    double = poisson("y ~ (x || g) | 0", slopes)
    single = poisson("y ~ (x | g) | 0", slopes, correlated=False)
    assert_allclose(double.to_frame().iloc[:, :2], single.to_frame().iloc[:, :2], rtol=1e-5)
    # The independent slope lies between the correlated effects, or after them.
    fits = [
        poisson(f"y ~ {x} | 0", slopes) for x in ("(x || g) + (z | g)", "(z | g) + (0 + x || g)")
    ]
    assert_allclose(fits[0].params, fits[1].params[fits[0].params.index], rtol=2e-3)
    assert fits[0].params["corr:g:logM:logM:z"] > 0.4
    new = slopes[:9]
    assert_allclose(*(fit.get_prediction(new).summary_frame() for fit in fits), rtol=5e-3)


def test_a_cohort_alone_names_the_crossed_grouping(slopes):
    fit = poisson("w ~ (1 | a / b) + (1 | b) | 0", slopes, ages=(25, 26))
    assert list(fit.params.index[1:]) == ["sd:a:logM", "sd:a:b:logM", "sd:b:logM"]
    cohorts, cells = fit.effects("b"), fit.effects("a:b")
    found = fit.indices({"b": [2, 5]})["M"]
    assert_allclose(found[1] / found[0], cohorts["M"][5] / cohorts["M"][2])
    assert_allclose(fit.indices({"a": 0, "b": 5})["M"], cells["M"][5])
    in_cohort = fit.effects("a", {"b": 5})["M"] / fit.effects("a", {"b": 2})["M"]
    assert_allclose(in_cohort, found[1] / found[0])
    assert_allclose(fit.margins(by="b")["M"], cohorts["M"])
