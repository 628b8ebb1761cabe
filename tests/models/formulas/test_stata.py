"""Habits from Stata: its notation, and codes for labels."""

from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.models.formulas.parsed_formula import formula_columns
from tests.helpers import poisson


@pytest.mark.parametrize(
    ("stata", "ours"),
    [
        ("births ~ i.residence", "births ~ C(residence)"),
        ("births ~ c.years | i.residence", "births ~ years | C(residence)"),
        ("births ~ ib2.education", "births ~ C(education, Treatment(...))"),
        ("births ~ residence##education", "births ~ residence * education"),
        ("births ~ residence#education", "births ~ residence:education"),
        ("births ~ c.years##c.years", "births ~ years + I(years**2)"),
        ("births ~ i.(residence education)", "births ~ (C(residence) + C(education))"),
        ("births i.residence##c.years education", "births ~ C(residence) * years + education"),
        ("poisson births years if years > 1, irr", "births ~ years"),
        ("births ~ i.residence + I(x == 'a#b')", "births ~ C(residence) + I(x == 'a#b')"),
        ("births ~ (1 | province#residence)", "births ~ (1 | province:residence)"),
    ],
)
def test_statas_notation_is_rewritten(plain, stata, ours):
    models = ctglm.CoaleTrussellPoisson, ctglm.CoaleMcNeil, ctglm.ParityProgression
    calls = [lambda x=x: x.from_formula(stata, plain, eval_env={"i": 3, "c": "k"}) for x in models]
    for call in (*calls, lambda: formula_columns(stata, list(plain))):
        with pytest.raises(ValueError, match="Stata's notation") as caught:
            call()
        assert str(caught.value).endswith(f"Write: {ours}")


def test_python_that_looks_like_it_still_works(plain):
    expected = poisson("births ~ I(years > 6)", plain).params
    data = plain.assign(c=plain["years"], tag=plain["years"].gt(6).map({True: "#i.a", False: "b"}))
    scope = {"i": SimpleNamespace(limit=6)}
    for term in ("I(years > i.limit)", "c.gt(6)", "I(tag == '#i.a')"):
        model = ctglm.CoaleTrussellPoisson.from_formula(f"births ~ {term}", data, eval_env=scope)
        assert_allclose(model.fit().params, expected)


@pytest.mark.parametrize("dtype", ["category", object, "string"])
@pytest.mark.parametrize(
    "term",
    [
        *("I(residence == 1)", "I(2 != residence)", "residence.isin([0, 1])", "residence.eq(1)"),
        *(
            "residence.isin(codes)",
            "np.isin(Q('residence'), (1, 2))",
            "I(years * (residence == 1))",
        ),
    ],
)
def test_labels_are_not_compared_with_codes(plain, term, dtype):
    data, scope = plain.astype({"residence": dtype}), {"codes": [1]}
    with pytest.raises(ValueError, match="holds labels and not codes.*(urban, rural|rural, urban)"):
        ctglm.CoaleTrussellPoisson.from_formula(f"births ~ {term}", data, eval_env=scope)


def test_codes_are_not_compared_with_labels(plain):
    coded = plain.assign(residence=plain["residence"].cat.codes + 1)
    with pytest.raises(ValueError, match="holds numbers"):
        poisson("births ~ I(residence == 'urban')", coded)
    fit = poisson("births ~ I(residence == 1)", coded)
    assert_allclose(fit.params, poisson("births ~ I(residence == 'urban')", plain).params)
    with pytest.raises(ValueError, match="holds labels and not codes"):
        fit.indices({"residence": ["urban"]})
