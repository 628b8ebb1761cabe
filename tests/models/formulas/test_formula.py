import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ctglm
from ctglm import CoaleTrussellPoisson
from tests.helpers import poisson


def halve(x):
    return x / 2


@pytest.mark.parametrize(
    "terms",
    [
        "residence * education",
        "0 + residence:education + years:residence",
        "C(education, Treatment('primary')) + center(years) + I(center(duration) ** 2)",
        "C(residence, Sum) * bs(duration, df=4)",
        "standardize(years) + cr(duration, df=3, constraints='center')",
        "np.log1p(years) + halve(duration) + I((years > 6) | (duration < 2))",
        "C(years // 6, Poly) + Q('duration')",
    ],
)
def test_each_part_is_patsy(plain, terms):
    model = CoaleTrussellPoisson.from_formula(f"births ~ {terms} | {terms}", plain)
    expected = patsy.dmatrix(terms, plain)
    names = expected.design_info.column_names
    assert model.exog_names == [f"{part}:{name}" for part in ("logM", "m") for name in names]
    assert_allclose(model.exog, np.hstack([expected, expected]), atol=1e-12)
    params = np.random.default_rng(0).normal(0, 0.003, len(names) * 2)
    assert_allclose(model.predict(params, plain[40:45]), model.predict(params)[40:45])


def test_all_parts_lose_the_same_rows(plain):
    data = plain.assign(z=plain["duration"].mask(plain.index % 7 == 0)).sample(
        frac=1, random_state=0
    )
    data.index = data.index // 2
    before, chosen = data.copy(), (data["years"] > 2).to_numpy()
    formula = "births ~ center(years) | z"
    with pytest.warns(ctglm.DataWarning, match="rows left out: z is missing"):
        model = CoaleTrussellPoisson.from_formula(formula, data, subset=chosen)
    complete = data[chosen].dropna()
    expected = CoaleTrussellPoisson.from_formula(formula, complete).fit(
        cov_type="cluster", cov_kwds={"groups": complete["woman"]}
    )
    for groups in ("woman", data["woman"], data["woman"].to_numpy(), complete["woman"]):
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        assert_allclose([*fit.params, *fit.bse], [*expected.params, *expected.bse])
    assert fit.fittedvalues.index.equals(complete.index)
    assert model.left_out == {
        "not in subset": (~chosen).sum(),
        "z is missing": chosen.sum() - len(complete),
    }
    assert_frame_equal(data, before)


def test_the_callers_arrays_lose_the_same_rows(plain):
    outside = plain["years"].to_numpy() * 1.0  # noqa: F841
    fit = poisson("births ~ outside", plain, ages=(25, 50))
    assert_allclose(fit.params, poisson("births ~ years", plain, ages=(25, 50)).params)


def test_undefined_terms_are_reported_and_do_not_move_the_centre(plain):
    with pytest.warns(ctglm.DataWarning, match=r"np.sqrt\(years - 3\) is not defined"):
        fit = poisson("births ~ center(duration) | np.sqrt(years - 3)", plain)
    assert abs(fit.exog[:, 1].mean()) < 1e-10


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "int8", "float32", object])
def test_column_types(plain, dtype):
    data = plain.astype({"years": dtype, "births": dtype, "residence": "string"})
    formula = "births ~ I(years ** 2) + C(residence, Treatment('urban'))"
    assert_allclose(poisson(formula, data).params, poisson(formula, plain).params)


@pytest.mark.parametrize("level", ["no education", "secondary"])
def test_a_level_with_no_rows_is_noted(plain, level):
    fit = poisson("births ~ education | C(education)", plain[plain["education"] != level])
    assert len(fit.params) == 6 and f"Levels of education with no rows: {level}." in fit.notes


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("births ~ educaton", "Did you mean 'education'"),
        ("births ~ np.log(yers)", "Did you mean 'years'"),
        ("birth ~ 1", "Did you mean 'births'"),
        (
            "births ~ years + I(2 * years) + residence",
            r"collinear.*: logM:years, logM:I\(2 \* years\)\. ",
        ),
        ("births ~ 1 | residence + I(residence == 'urban')", "collinear.*m:residence"),
        ("births ~ np.log(years)", "infinite"),
        ("births ~ C(woman)", "the limit is 2,000"),
        ("births ~ C(woman) : province", "the limit is 2,000"),
        ("births ~ 1 | 1 | 1", "at most 2"),
        ("births ~ years |", "Cannot read"),
        ("years + residence", "Cannot read"),
        ("births ~ years +", "Cannot read"),
        ("births ~ nothing(years)", "nothing"),
        ("births ~ 0 | 0", "nothing to estimate"),
    ],
)
def test_bad_formulas(plain, formula, message):
    with pytest.raises(ValueError, match=message):
        poisson(formula, plain)


@pytest.mark.parametrize(
    "term",
    [
        "I(years - years.mean())",
        "I(years - years.min())",
        "I(years / years.max())",
        "pd.qcut(years, 3, labels=False)",
    ],
)
def test_terms_that_need_every_row_refuse_new_data(plain, term):
    fit = poisson(f"births ~ {term}", plain.sort_values("years"))
    assert len(fit.indices()) > 1
    with pytest.raises(ValueError, match="depends on all the rows"):
        fit.predict(plain.head())


def test_new_data_are_checked(plain):
    fit = poisson("births ~ residence + years", plain)
    for new, message in [
        ({"residence": "Urban", "years": 1}, "did not see.*urban, rural"),
        ({"residence": "urban"}, "no column 'years'"),
        ({"residence": "urban", "years": np.nan}, "'years' is missing"),
        ({"residence": "urban", "years": "6"}, "was a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.indices(pd.DataFrame([new]))


def test_new_data_get_the_fits_categories(plain):
    cut = 3  # noqa: F841
    fit = ctglm.CoaleTrussellPoisson.from_formula(
        "births ~ education.cat.codes | pd.cut(years, [-1, 6, 30])", plain, subset="years > @cut"
    ).fit()
    new = plain.query("education == 'higher'")[:1]
    recoded = new.assign(education=pd.Categorical(["higher"]))
    assert_allclose(fit.predict(recoded), fit.fittedvalues[new.index])
    assert "pd.cut" in str(fit.summary()) and len(fit.plot().lines) == 6
