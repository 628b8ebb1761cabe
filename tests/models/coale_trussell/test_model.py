import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import ctglm
from ctglm import CoaleTrussellNB, CoaleTrussellPoisson
from tests.helpers import assert_derivatives, misfitting, poisson, with_step_standard

FORMULA = "births ~ education + years | residence + years"


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
@misfitting
def test_a_step_standard_is_a_glm(plain, cov_type):
    options = {"cov_type": cov_type}
    if cov_type == "cluster":
        options["cov_kwds"] = {"groups": plain["woman"].to_numpy() // 20}
    model = CoaleTrussellPoisson.from_formula(FORMULA, plain, standard="coale_trussell")
    fit = model.fit(**options)
    data = with_step_standard(plain).assign(rural=lambda d: 1 * (d["residence"] == "rural"))
    glm = smf.glm(
        "births ~ education + years + v + v:rural + v:years",
        data,
        offset=data["offset"],
        family=sm.families.Poisson(),
    ).fit(tol=1e-13, **options)
    assert isinstance(model, GenericLikelihoodModel)
    for name in (
        "params",
        "bse",
        "pvalues",
        "llf",
        "aic",
        "nobs",
        "df_resid",
        "fittedvalues",
        "resid_pearson",
    ):
        assert_allclose(getattr(fit, name), getattr(glm, name), rtol=1e-6, atol=1e-10, err_msg=name)
    assert_allclose(fit.bic, glm.bic_llf)
    assert_allclose(fit.resid_deviance, glm.resid_deviance, rtol=1e-6)
    assert_allclose(
        fit.get_prediction().summary_frame(),
        glm.get_prediction(data, offset=data["offset"]).summary_frame(),
        rtol=1e-6,
    )
    assert_allclose(fit.conf_int(0.1), glm.conf_int(0.1), rtol=1e-6)
    assert_allclose(model.score_obs(fit.params), glm.model.score_obs(glm.params), atol=1e-7)


@pytest.mark.parametrize("standard", ["sumarno", "xie", "coale_trussell_single"])
@pytest.mark.parametrize("integration", ["exact", "average"])
@pytest.mark.parametrize("alpha", [None, 1e-4, 0.04, 0.7])
def test_derivatives(standard, integration, alpha):
    rng = np.random.default_rng(1)
    start = rng.uniform(20, 42, 80)
    data = pd.DataFrame({"age_start": start, "age_end": start + rng.uniform(0, 8, 80)})
    data = data.assign(
        exposure=rng.uniform(1, 30, 80), births=rng.poisson(4, 80), x=rng.normal(size=80)
    )
    data = data.assign(g=rng.choice(list("abc"), 80), w=rng.uniform(0.5, 2, 80))
    family = CoaleTrussellPoisson if alpha is None else CoaleTrussellNB
    options = {"standard": standard, "integrate": integration, "design": ctglm.SurveyDesign("w")}
    model = family.from_formula("births ~ g * x | g + x", data, **options)
    assert_derivatives(model, np.append(rng.normal(0, 0.3, 10), [alpha] if alpha else []))


@pytest.mark.parametrize("alpha", [1e-3, 0.049, 0.051, 3])
def test_negative_binomial_likelihood_against_scipy(natural, alpha):
    model, params = CoaleTrussellNB.from_formula("births ~ 1", natural), [-0.2, 0.1, alpha]
    expected = stats.nbinom.logpmf(
        natural["births"], 1 / alpha, 1 / (1 + alpha * model.predict(params))
    )
    assert_allclose(model.loglikeobs(params), expected, rtol=1e-9)


def test_negative_binomial_errors_against_statsmodels(natural):
    fit = CoaleTrussellNB.from_formula("births ~ 1", natural, standard="coale_trussell").fit()
    data = with_step_standard(natural)
    other = smf.negativebinomial("births ~ v", data, offset=data["offset"])
    other._transparams = False  # so that its last parameter is alpha, and not log alpha
    hessian = approx_hess(fit.params.to_numpy(), other.loglike, epsilon=1e-4)
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-4)
    simple = poisson("births ~ 1", natural, standard="coale_trussell")
    tests = fit.overdispersion()
    ratio = 2 * (fit.llf - simple.llf)
    assert_allclose(tests["statistic"], [simple.pearson_chi2, simple.deviance, ratio])
    assert_allclose(tests["pvalue"].iloc[2], stats.chi2.sf(ratio, 1) / 2)
    glm = smf.glm(
        "births ~ v",
        data,
        offset=data["offset"],
        family=sm.families.NegativeBinomial(alpha=fit.params["alpha"]),
    ).fit()
    assert_allclose([fit.deviance, fit.pearson_chi2], [glm.deviance, glm.pearson_chi2], rtol=1e-6)


def test_underdispersion_gives_the_poisson_fit(brostrom):
    with pytest.warns(ctglm.BoundaryWarning, match="alpha is on the boundary"):
        fit = CoaleTrussellNB.from_formula("births ~ 1", brostrom, standard="coale_trussell").fit()
    simple = poisson("births ~ 1", brostrom, standard="coale_trussell")
    assert fit.params["alpha"] == 0 and fit.boundary["alpha"] and np.isfinite(fit.bse).all()
    assert_allclose(
        [*fit.params[:2], *fit.bse[:2], fit.llf], [*simple.params, *simple.bse, simple.llf]
    )
    assert fit.overdispersion().loc["likelihood_ratio", "pvalue"] == 1


def test_exact_integration_against_quad(brostrom):
    fit = poisson("births ~ 1", brostrom)
    standard, (log_M, m) = fit.model.standard, fit.params

    def rate(age):
        return np.exp(log_M + m * standard.v(age)) * standard.n(age)

    means = [integrate.quad(rate, a, a + 5)[0] / 5 for a in brostrom["age_start"]]
    assert_allclose(fit.predict(which="rate"), means, rtol=1e-9)
    assert_allclose(fit.indices()["tmfr"], 5 * sum(means), rtol=1e-9)


@misfitting
def test_every_form_of_input_gives_one_fit(natural):
    natural = natural.assign(big=1.0 * (natural["population"] == "Norway"))
    expected = poisson("births ~ big | big", natural)
    bare = natural.drop(columns=["age_start", "age_end"])
    labels = [f"{a}\u2013{a + 4} tahun" for a in natural["age_start"]]
    cube = bare.assign(age=natural["age_start"]).set_index(["population", "age"]).to_xarray()
    x, counts = sm.add_constant(natural["big"]), {"exposure": natural["exposure"]}
    fits = [
        poisson("births ~ big | big", bare.assign(umur=labels), age="umur"),
        poisson("births ~ big | big", bare.assign(a=natural["age_start"]), age="a", width=5),
        poisson("births ~ big | big", natural.rename(columns=str.upper)),
        poisson("births ~ big | big", cube),
        poisson("births ~ big | big", cube.transpose(), age="age", width=5),
        CoaleTrussellPoisson(natural["births"], x, x, age=labels, **counts).fit(),
        CoaleTrussellPoisson(
            natural["births"].values,
            x.values,
            x.values,
            age=natural["age_start"],
            width=np.full(60, 5),
            **counts,
        ).fit(),
        CoaleTrussellPoisson.from_formula("births ~ big | big", natural).fit(method="bfgs"),
        CoaleTrussellPoisson.from_formula("births ~ big | big", natural).fit([8, -9, 7, 5]),
    ]
    for fit in fits:
        assert_allclose(
            [*fit.params, *fit.bse, fit.llf],
            [*expected.params, *expected.bse, expected.llf],
            rtol=1e-7,
        )
    assert list(fits[5].params.index) == ["logM:const", "logM:big", "m:const", "m:big"]
    assert_allclose(fits[5].predict(x, exog_m=x, age=labels, **counts), expected.fittedvalues)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"births": -1}, {}, "'births' is negative in 6 rows"),
        ({"exposure": [1, 1, 1, 1, -2, 1]}, {}, "'exposure' is negative in 1 row"),
        ({"exposure": [0, 9, 9, 9, 9, 9]}, {}, "births with no exposure.* in 1 row"),
        ({"exposure": np.inf}, {}, "infinite"),
        ({"births": ["1", "2", "x", "4", "5", "6"]}, {}, r"not a number in 1 row \(found x\)"),
        ({"births": 0}, {}, "no births"),
        (
            {"age_start": range(15, 45, 5), "age_end": range(20, 50, 5)},
            {"ages": (15, 50), "standard": "xie"},
            "covers ages 20 to 50",
        ),
        ({"age_end": range(24, 54, 5)}, {}, "half-open"),
        ({"births": [1, 2, 3, 4, 5, np.nan]}, {"missing": "raise"}, "In 1 row, births is missing"),
        ({}, {"subset": [0, 1, 1, 1, 0, 1]}, "subset repeats"),
        ({}, {"ages": (22, 50)}, "straddles .* in 1 row"),
        ({}, {"age": "age_start"}, "width=5"),
        ({}, {"exposure": "exposur"}, "Did you mean 'exposure'"),
        ({}, {"standard": "sumarmo"}, "Did you mean 'sumarno'"),
        ({}, {"integrate": "mean"}, "exact, average"),
        ({}, {"ages": (25, 30)}, "two age groups"),
        ({}, {"ages": (60, 70)}, "No rows are left.*outside ages"),
    ],
)
def test_bad_input(brostrom, change, options, message):
    with pytest.raises(ValueError, match=message):
        poisson("births ~ 1", brostrom.assign(**change), **options)


def test_m_needs_two_age_groups_in_each_level(natural, plain):
    short = natural.query("population != 'Tunis' or age_start == 30")
    with pytest.raises(ValueError, match=r"m:population\[T.Tunis\].*two age groups"):
        poisson("births ~ population | population", short)
    with pytest.raises(ValueError, match="two age groups"):
        poisson("births ~ 1", plain, ages=(25, 30))
    assert len(poisson("births ~ 1 | 0", plain, ages=(25, 30)).params) == 1


@pytest.mark.parametrize("level", ["no education", "higher"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("formula", ["births ~ education", "births ~ education | education"])
def test_a_level_with_no_births(survey, episodes, plain, level, weighted, formula):
    data, design = (episodes, survey.design) if weighted else (plain, None)
    barren = data["education"] == level
    data = data.assign(births=data["births"].mask(barren, 0))
    with pytest.warns(ctglm.BoundaryWarning, match=f"no births where education = {level}"):
        fit = poisson(formula, data, design=design)
    rest = poisson(formula, data[~barren], design=design).indices()
    table = fit.indices()
    columns = ["M", "M_se", "m", "m_se"]
    assert_allclose(table[table["education"] != level][columns], rest[columns], rtol=1e-4)
    assert table[table["education"] == level]["M_se"].isna().all()
    assert table[table["education"] == level]["m_se"].isna().all() == ("|" in formula)
    assert (fit.pvalues[fit.boundary] > 0.9).all() and "boundary" in str(fit.summary())


def test_non_convergence_is_reported(brostrom):
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 iteration"):
        fit = CoaleTrussellPoisson.from_formula("births ~ 1", brostrom).fit([3, 3], maxiter=1)
    assert not fit.mle_retvals["converged"] and "did not converge" in str(fit.summary())


def test_exposure_in_the_wrong_unit_warns(brostrom):
    with pytest.warns(ctglm.DataWarning, match="woman-years"):
        poisson("births ~ 1", brostrom.assign(exposure=brostrom["exposure"] / 1000))


def test_least_squares_reports_empty_cells(brostrom):
    model = CoaleTrussellPoisson.from_formula("births ~ 1", brostrom.replace({"births": {4: 0}}))
    with pytest.warns(ctglm.DataWarning, match="1 cell with no births"):
        assert model.fit_least_squares().nobs == 5


def test_a_datasets_other_dimensions_do_not_repeat_its_cells(brostrom):
    cube = (
        brostrom.rename(columns={"age_start": "age", "births": "kelahiran"})
        .set_index("age")
        .to_xarray()
    )
    assert poisson("kelahiran ~ 1", cube.assign(price=("year", [1, 2, 3]))).nobs == 6


def test_one_row_per_woman_is_not_taken_for_a_table(plain):
    women = plain.groupby("woman").agg({"births": "sum", "exposure": "sum", "age_start": "mean"})
    fit = poisson("births ~ 1", women.assign(age=women["age_start"] // 1), age="age", width=1)
    assert fit.goodness_of_fit().df == 4
    new = pd.DataFrame({"age": [40]})
    assert_allclose(fit.predict(new, "rate", width=0), fit.schedule(ages=[40])["rate"][0])


@pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
@pytest.mark.parametrize("family", [CoaleTrussellPoisson, CoaleTrussellNB])
@pytest.mark.parametrize(
    "formula", ["births ~ years + education | residence", "births ~ province | duration"]
)
def test_working_in_stretches_changes_nothing(monkeypatch, plain, family, formula):
    expected = family.from_formula(formula, plain).fit()
    monkeypatch.setattr("ctglm.models.formulas.design._STRETCH", 700)
    monkeypatch.setattr("ctglm.models.standards.quadrature._AT_ONCE", 300)
    fit = family.from_formula(formula, plain).fit()
    assert_allclose([*fit.params, *fit.bse], [*expected.params, *expected.bse], atol=1e-9)
    assert_allclose(fit.fittedvalues, expected.fittedvalues)
