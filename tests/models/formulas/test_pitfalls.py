"""Formulas that do not say what their writers think."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.datasets.sdki import PROVINCES
from tests.helpers import poisson


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(years^2)", r"Write \*\*"),
        ("years^2", r"Write \*\*"),
        ("I(duration ^ 0.5)", r"Write \*\*"),
        ("(residence || code)", "correlated=False"),
        ("residence * (1 + years | code)", "cannot be part of"),
        ("I(years | code)", "mix their bits"),
        ("I(years > 3 & urban)", "brackets"),
    ],
)
def test_r_habits_are_refused(plain, term, message):
    data = plain.assign(code=plain["province"].cat.codes, urban=1 * (plain["residence"] == "urban"))
    with pytest.raises(ValueError, match=message):
        poisson(f"births ~ {term}", data)


def test_logical_operators_still_work(plain):
    data = plain.assign(a=1 * (plain["years"] > 9), b=1 * (plain["residence"] == "urban"))
    for term, values in (("(a | b)", data["a"] | data["b"]), ("I(a ^ b)", data["a"] ^ data["b"])):
        assert_allclose(poisson(f"births ~ {term}", data).exog[:, 1], values)
    assert poisson("births ~ I((years > 9) | (years < 2))", data).converged
    with pytest.warns(ctglm.DataWarning, match=r"I\(years\*\*2\)"):
        poisson("births ~ years + years**2", data)


@pytest.mark.parametrize("kind", ["category", "object"])
@pytest.mark.parametrize("contrast", ["Treatment(2)", "Treatment(-2)", "matrix"])
def test_positions_count_levels_that_have_no_rows(plain, contrast, kind):
    data = plain.assign(g=plain["education"].cat.rename_categories(list("abcd")).astype(kind))
    matrix = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 1]])  # noqa: F841
    fit = poisson(f"births ~ C(g, {contrast})", data, subset="g != 'a'")
    assert_allclose(
        fit.params, poisson("births ~ C(g, Treatment('c'))", data[data["g"] != "a"]).params
    )


def test_polynomial_scores_keep_their_gaps(plain):
    data = plain[plain["education"] != "primary"]
    for contrast, scores in (("Poly", [0, 2, 3]), ("Poly([0, 6, 9, 16])", [0, 9, 16])):
        table = patsy.Poly(scores).code_without_intercept(scores).matrix
        codes = data["education"].cat.remove_unused_categories().cat.codes
        assert_allclose(
            poisson(f"births ~ C(education, {contrast})", data).exog[:, 1:3], table[codes]
        )


def test_a_reference_with_no_rows_is_refused(plain):
    data = plain.assign(g=plain["education"].cat.codes + 1)
    with pytest.raises(ValueError, match="reference 2 has no rows. Choose from: 1, 3, 4"):
        poisson("births ~ C(g, Treatment(2))", data, subset="g != 2")
    with pytest.raises(ValueError, match="'SD' is not a level. Choose from: no education, primary"):
        poisson("births ~ C(education, Treatment('SD'))", data)


@pytest.mark.parametrize("dtype", [float, "Int64"])
def test_terms_that_handle_missing_values_keep_their_rows(plain, dtype):
    data = plain.assign(y=plain["years"].mask(plain["woman"] % 5 == 0).astype(dtype))
    fit = poisson("births ~ y.fillna(0) + y.isna()", data)
    ready = data.assign(filled=data["y"].fillna(0), blank=data["y"].isna())
    assert fit.nobs == len(data)
    assert_allclose(fit.params, poisson("births ~ filled + blank", ready).params)
    assert_allclose(fit.predict(data), fit.fittedvalues)
    assert len(fit.indices()) == data["y"].nunique() + 1 and fit.summary()
    with pytest.warns(ctglm.DataWarning, match="y is missing"):
        assert poisson("births ~ I(y > 6)", data).nobs < len(data)


def test_codes_left_as_numbers_warn(survey, episodes):
    number = episodes["province"].cat.codes
    data = episodes.assign(a=number + 1, b=np.array(list(PROVINCES))[number], provinsi=number * 2)
    data["c"] = 100 * data["b"] + data["psu"] % 3 + 1
    for name in ("a", "b", "c", "provinsi"):
        with pytest.warns(ctglm.DataWarning, match=rf"{name} seems to be a code.*C\({name}\)"):
            poisson(f"births ~ {name}", data, design=survey.design)
        poisson(f"births ~ I({name})", data, design=survey.design)
    data = data.assign(
        quintile=data["woman"] % 5 + 1, year=2010 + data["psu"] % 4, poverty_province=number % 7 * 3
    )
    poisson("births ~ years + quintile + year + poverty_province", data, design=survey.design)


def test_all_women_rows_warn_unless_they_are_meant(survey, episodes):
    everyone, options = ctglm.lexis(survey), {"design": survey.design}
    with pytest.warns(ctglm.DataWarning, match="marital=True.*all_women=True"):
        poisson("births ~ 1", everyone, **options)
    with pytest.warns(ctglm.DataWarning, match="marital=True"):
        ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", everyone, "residence", **options)
    assert "all-women" in " ".join(poisson("births ~ 1", everyone, all_women=True, **options).notes)
    with pytest.raises(ValueError, match="are marital"):
        poisson("births ~ 1", episodes, all_women=True, **options)


def test_separate_fits_are_written_one_to_a_row(plain, tmp_path):
    each = ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", plain, "residence")
    ctglm.write_table(each, tmp_path / "each.csv")
    table = pd.read_csv(tmp_path / "each.csv")
    assert list(table["residence"]) == ["urban", "rural"]
    assert_allclose(table["params:m:Intercept"], table["m"])


def test_extra_text_adds_to_the_notes(brostrom):
    summary = poisson("births ~ 1", brostrom).summary()
    summary.add_extra_txt(["My <own> line."])
    assert "Hutterites" in str(summary) and str(summary).endswith("My <own> line.\n")
    assert "My &lt;own&gt; line." in summary.as_html() and "My <own> line." in summary.as_csv()
