"""The baseline, against a GLM, numerical derivatives and simulated lives."""

import io

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, interpolate
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from ctglm.cli.main import main
from tests.helpers import assert_derivatives, poisson, unweighted
from tests.models.checking import scenarios

FORMULA = "births ~ residence | residence"
RURAL = {"residence": "rural"}


@pytest.fixture(scope="module")
def rows(lives):
    return ctglm.lexis(lives, window=60, marital=True).drop(columns="union_age")


@pytest.fixture(scope="module")
def fit(lives, rows):
    return poisson(FORMULA, rows, design=lives.design, ages=(15, 50), baseline=True)


@pytest.mark.parametrize("family", [ctglm.CoaleTrussellPoisson, ctglm.CoaleTrussellNB])
@pytest.mark.parametrize("build", [ctglm.lexis, ctglm.last_birth])
@pytest.mark.parametrize(
    ("standard", "integrate"), [("sumarno", "exact"), ("xie", "exact"), ("sumarno", "average")]
)
def test_derivatives(survey, family, build, standard, integrate):
    data = unweighted(build(survey, marital=True))[:3000]
    model = family.from_formula(
        FORMULA, data, standard=standard, integrate=integrate, baseline=True
    )
    assert_derivatives(model, model.problem.start() + 0.05)


def test_it_is_a_glm_with_a_natural_spline(rows):
    middle = (rows["age_start"] + rows["age_end"]) / 2
    data = unweighted(rows).assign(age=middle)[middle > 20]
    fit = poisson(FORMULA, data, age="age", width=0, baseline=True)
    knots, standard, age = fit.model.spec.baseline.knots, fit.model.standard, data["age"].to_numpy()
    spline = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = age.clip(knots[0], knots[-1])
    rural, v = 1 * (data["residence"] == "rural"), standard.v(age)
    x = np.column_stack(
        [rural, rural * v, v, spline(inside) + (age - inside)[:, None] * spline(inside, 1)]
    )
    offset = np.log(data["exposure"] * standard.n(age))
    glm = sm.GLM(data["births"], x, sm.families.Poisson(), offset=offset).fit(tol=1e-12)
    assert_allclose(fit.llf, glm.llf)
    effects = ["logM:residence[T.rural]", "m:residence[T.rural]"]
    assert_allclose(fit.params[effects], glm.params[:2], atol=1e-6)
    assert_allclose(fit.bse[effects], glm.bse[:2], rtol=1e-5)

    # The terms are orthonormal, and orthogonal to 1 and v, over the births.
    terms = fit.model.spec.corrected.columns(age)
    products = (
        terms
        * data["births"].to_numpy()
        / data["births"].sum()
        @ np.vstack([v * 0 + 1, v, terms]).T
    )
    assert_allclose(products, np.eye(len(terms), len(terms) + 2, 2), atol=1e-6)


def test_M_and_m_keep_their_meaning(lives, rows):
    plain, corrected = (
        poisson(FORMULA, rows, design=lives.design, baseline=x) for x in (False, True)
    )
    assert (np.abs(corrected.params[:4] - plain.params) < 0.4 * plain.bse).all()


def test_rates_of_lives_like_indonesias():
    made = ctglm.datasets.simulate_lives(50_000, 7, by="residence", cluster_sd=0)
    histories = ctglm.read_dhs(made.data, keep=scenarios.KEEP)
    data = ctglm.lexis(histories, window=60, marital=True)
    true = made.truth["marital_rate"].sel(residence="rural", age=np.arange(20, 50)).to_numpy()
    errors = []
    for baseline in (False, True):
        model = scenarios.POISSON(FORMULA, data, design=histories.design, baseline=baseline)
        rates = model.fit(check=False).schedule(RURAL)["rate"].squeeze()
        errors.append(1000 * np.sqrt(np.mean((rates - true) ** 2)))
    assert errors[1] < 5 < errors[0] / 2
    assert len(model.spec.baseline.rotation) == 6


def test_totals_are_integrals_of_the_schedule(fit):
    age = np.linspace(15, 50, 3501)
    total = integrate.simpson(fit.schedule(RURAL, age)["rate"].squeeze(), x=age)
    indices, parts = fit.indices(RURAL).iloc[0], fit.decompose(RURAL).iloc[0]
    assert_allclose([indices["tmfr"], fit.margins("residence")["tmfr"][1]], total, rtol=1e-6)
    assert_allclose(
        fit.predict({**RURAL, "age_start": 15, "age_end": 50}, "rate") * 35, total, rtol=1e-6
    )
    assert_allclose(parts["natural"], indices["M"] * parts["standard"])
    assert_allclose(parts["standard"] - parts["spacing"] - parts["stopping"], total, rtol=1e-6)
    change = fit.decompose_change("residence", "urban", "rural").loc["total", "estimate"]
    assert_allclose(change, fit.contrasts("residence")["tmfr"].item())


@pytest.mark.parametrize("formula", [FORMULA, "births ~ residence + duration"])
def test_errors_of_totals_count_the_baseline(lives, rows, formula):
    data = unweighted(rows)
    model = scenarios.POISSON(formula, data, ages=(15, 50), baseline=True)
    fit = model.fit(check=False)
    unions = unweighted(ctglm.first_event(lives, "union"))
    marriage = scenarios.MCNEIL("event_age ~ 1", unions).fit(check=False)
    marriage.cov_params_default *= 0
    marriage.fit_result.covariance.matrix[:] = 0
    model.as_fitted.attrs.pop("source")
    new = {**RURAL, "duration": 0}

    def totals(params, end=""):
        fit.initialize(params, model)
        general = ctglm.general_fertility(marriage, fit, RURAL)
        return np.array(
            [
                fit.indices(new)[f"tmfr{end}"].item(),
                *(general[k + end].item() for k in ("tfr", "spacing")),
            ]
        )

    params = fit.params.to_numpy()
    se, slopes = totals(params, "_se"), approx_fprime(params, totals)
    assert_allclose(
        se, np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T)), rtol=1e-3
    )


def test_beyond_the_fitted_ages_the_correction_is_held(lives, rows):
    fit = poisson("births ~ 1", rows, design=lives.design, baseline=True)
    with pytest.warns(ctglm.DataWarning, match="extrapolated"):
        rates = fit.schedule(ages=[15, 17, 20])["rate"].squeeze()
    ratios = rates / fit.model.standard.rate(1, fit.params["m:Intercept"], [15, 17, 20])
    assert_allclose(ratios, ratios[2].item())


def test_the_true_standard_is_left_alone(plain):
    fits = [poisson(scenarios.RATES, plain, baseline=x) for x in (True, False)]
    statistic, pvalue, df = fits[0].compare_lr_test(fits[1])
    assert df == 4 and pvalue > 0.05
    assert_allclose(
        fits[0].wald_test_terms().table.loc["baseline:age", "statistic"], statistic, rtol=0.1
    )
    with pytest.raises(ValueError, match="not a special case"):
        poisson("births ~ province + education + residence | residence", plain).compare_lr_test(
            fits[0]
        )


def test_the_baseline_cannot_take_the_place_of_m(plain):
    for baseline in (False, True):
        free = poisson("births ~ 1", plain, baseline=baseline)
        model = scenarios.POISSON("births ~ 1 | 0", plain, baseline=baseline)
        fixed, _ = scenarios.misfit(model.fit)
        _, warning = scenarios.misfit(fixed.schedule)
        assert 'Try the formula "births ~ 1 | 1"' in warning
        assert_allclose(free.compare_lr_test(fixed)[0], free.tvalues["m:Intercept"] ** 2, rtol=0.15)


def test_the_negative_binomial_on_a_table(natural):
    family = ctglm.CoaleTrussellNB.from_formula
    full, plain = (
        family("births ~ population", natural, baseline=x).fit(check=False) for x in (True, False)
    )
    assert full.params.index[-1] == "alpha" and 0 < full.params["alpha"] < plain.params["alpha"]
    statistic, pvalue, df = full.compare_lr_test(plain)
    assert_allclose(pvalue, sm.stats.stattools.stats.chi2.sf(statistic, df))
    assert full.goodness_of_fit().df == plain.goodness_of_fit().df - df
    assert full.llnull > plain.llnull


def test_random_effects(made, districts):
    data, formula = ctglm.lexis(districts, marital=True), "births ~ urban + (1 | district)"
    plain, corrected = (
        poisson(formula, data, design=districts.design, baseline=x) for x in (False, True)
    )
    assert_allclose(corrected.params[plain.params.index], plain.params, atol=0.02)
    totals = [x.effects("district")["tmfr"] for x in (plain, corrected)]
    assert_allclose(totals[1], totals[0], rtol=0.03)
    assert corrected.check().query("variable == 'all'")["pvalue"].min() > 0.01


def test_each_population_has_its_own(lives, rows):
    options = {"design": lives.design, "baseline": True}
    each = ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", rows, "residence", **options)
    alone = poisson("births ~ 1", rows, subset="residence == 'rural'", **options)
    for name in ("M", "m_se", "tmfr", "tmfr_lower"):
        assert_allclose(each[name].sel(**RURAL), alone.indices()[name])
    lacking = rows[(rows["residence"] == "urban") | (rows["education"] != "no education")]
    with pytest.warns(
        ctglm.DataWarning, match="residence=rural.*A level of a covariate has no rows"
    ):
        each = ctglm.CoaleTrussellPoisson.fit_each(
            "births ~ education", lacking, "residence", check=False, **options
        )
    assert each["params"].sel(**RURAL).isnull().all()


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(fit, remove_data):
    fit.save(file := io.BytesIO(), remove_data=remove_data)
    opened = fit.load(io.BytesIO(file.getvalue()))
    assert str(opened.summary()) == str(fit.summary())
    assert "sumarno+baseline" in ctglm.regression_table(opened).to_string()
    assert opened.schedule().identical(fit.schedule())
    assert len(ctglm.plots.standards("n", opened).lines) == 2


def test_the_figure_and_the_table(fit):
    published, corrected = ctglm.plots.standards("n", fit).lines
    age, n = corrected.get_xydata().T
    M, m = fit.indices(RURAL)[["M", "m"]].iloc[0]
    rates = fit.schedule(RURAL, age)["rate"].squeeze()
    assert_allclose(M * n * np.exp(m * fit.model.standard.v(age)), rates)
    assert (published.get_label(), corrected.get_label()) == ("sumarno", "corrected sumarno")
    table = ctglm.regression_table(fit)
    assert "baseline:" not in table.to_string() and "smooth curve of age" in " ".join(
        table.attrs["notes"]
    )


def test_what_cannot_be_corrected_is_refused(plain, brostrom):
    with pytest.raises(ValueError, match="3 different ages or age groups"):
        poisson("births ~ 1", brostrom[:3], baseline=True)
    for formula in ("births ~ duration + union_age", "births ~ age_start"):
        with pytest.raises(ValueError, match="already follow age"):
            poisson(formula, plain, baseline=True)
    with pytest.raises(ValueError, match="classical method"):
        scenarios.POISSON("births ~ 1", brostrom, baseline=True).fit_least_squares()


def test_the_command(tmp_path, capsys):
    ctglm.datasets.simulate_lives(6000).write(file := tmp_path / "women.dta")
    command = ["fit", str(file), "births ~ 1", "--marital", "--window", "60", "--ages", "15", "50"]
    assert main(command) == 0
    assert "Try --baseline" in " ".join(capsys.readouterr().err.split())
    assert main([*command, "--baseline", "--report", str(report := tmp_path / "report.html")]) == 0
    printed = capsys.readouterr()
    assert "baseline:age[1]" in printed.out and "misses" not in printed.err
    page = report.read_text("utf-8")
    assert "Observed and fitted total marital" in page and "as the data correct it" in page
