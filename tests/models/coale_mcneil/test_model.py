import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import ctglm
from ctglm import CoaleMcNeil, CoaleMcNeilDistribution
from tests.helpers import assert_derivatives


def women(n=3000, seed=0, ever=0.9, ages=(15, 50), width=1):
    """Synthetic women whose mean age at the event is 20 + 2 x, with sd 4.5."""
    rng = np.random.default_rng(seed)
    x, age = rng.integers(0, 2, n), rng.uniform(*ages, n)
    event = CoaleMcNeilDistribution(20 + 2 * x, 4.5).rvs(random_state=rng)
    event[(event > age) | (rng.random(n) > ever)] = np.nan
    frame = pd.DataFrame({"event_age": event, "current_age": age})
    frame = frame // width * width if width else frame
    return frame.assign(x=x, had=1 * frame["event_age"].notna(), z=rng.normal(size=n))


def build(terms, data, sample="all", **options):
    response = "had" if sample == "status" else "event_age"
    return CoaleMcNeil.from_formula(f"{response} ~ {terms}", data, sample=sample, **options)


@pytest.mark.parametrize("sample", ["all", "ever", "status"])
@pytest.mark.parametrize("width", [1, 1 / 12, 0])
@pytest.mark.parametrize("shape", [{}, {"shape": "free"}, {"lam": 0.4}])
def test_derivatives(sample, width, shape):
    terms = "x + z | z" + ("" if sample == "ever" else " | x")
    model = build(terms, women(200, width=width), sample, width=width, **shape)
    noise = np.random.default_rng(2).normal(0, 0.1, model.nparams)
    # A score that is itself a difference in the shape is noisier, and needs a coarser step.
    accuracy = {"tolerance": 1e-5, "step": 1e-4} if shape else {}
    assert_derivatives(model, model.problem.start() + noise, **accuracy)


@pytest.mark.parametrize("sample", ["all", "ever", "status"])
@pytest.mark.parametrize("width", [1, 1 / 12, 0])
def test_each_kind_of_sample_recovers_the_truth_and_fits(sample, width):
    fit = build("x", women(8000, seed=4, width=width), sample, width=width).fit()
    truth = [20, 2, np.log(4.5), np.log(9)][: len(fit.params)]
    assert_allclose((fit.params - truth) / fit.bse, 0, atol=3)
    goodness = fit.goodness_of_fit()
    assert len(goodness.by_cohort) == 7 and goodness.pearson_pvalue > 0.001
    estimate = fit.nonparametric({"x": 0})
    if sample != "status":
        scale = 0.9 if sample == "all" else 1
        assert_allclose(
            estimate, scale * CoaleMcNeilDistribution(20, 4.5).cdf(estimate.index), atol=0.03
        )
    assert len(fit.plot().lines) == 4


def test_goodness_of_fit_finds_the_odd_cohort():
    data = women(8000)
    data.loc[data["current_age"] >= 45, "event_age"] += 2
    data = data[~(data["event_age"] > data["current_age"])]
    assert build("x", data).fit().goodness_of_fit().by_cohort["pvalue"].idxmin() == "45-49"


def test_the_likelihood_written_out():
    data, law = women(300), CoaleMcNeilDistribution(21, 5)
    event, age = data["event_age"], data["current_age"]
    expected = np.where(
        event < age, 0.8 * (law.cdf(event + 1) - law.cdf(event)), 1 - 0.8 * law.cdf(age)
    )
    assert_allclose(build("1", data).loglikeobs([21, np.log(5), np.log(4)]), np.log(expected))


def test_kaplan_meier_against_statsmodels():
    data = women(500, width=0)
    expected = SurvfuncRight(data["event_age"].fillna(data["current_age"]), data["had"])
    assert_allclose(build("1", data, width=0).fit().nonparametric(), 1 - expected.surv_prob)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_counts_and_arrays_equal_individual_rows(cov_type):
    data = women()
    table = (
        data.groupby(["event_age", "current_age", "x"], dropna=False).size().reset_index(name="n")
    )
    x = sm.add_constant(data["x"])
    models = [
        build("x | x", data),
        build("x | x", table, counts="n"),
        CoaleMcNeil(data["event_age"], x, x, current_age=data["current_age"]),
    ]
    expected, *others = (model.fit(cov_type=cov_type) for model in models)
    for fit in others:
        assert_allclose(
            [*fit.params, *fit.bse, fit.bic], [*expected.params, *expected.bse, expected.bic]
        )


def test_current_status_in_labelled_groups():
    law, start = CoaleMcNeilDistribution(22, 5), np.arange(15, 50, 5)
    table = pd.DataFrame({"current_age": [f"{a}-{a + 4}" for a in start], "n": 1000})
    fit = build(
        "1",
        table.assign(had=900 * law.cdf(start[:, None] + np.arange(5) + 0.5).mean(axis=1)),
        "status",
        counts="n",
    ).fit()
    assert_allclose(fit.indices().loc[0, ["mean", "sd", "ever"]], [22, 5, 0.9])


def test_indices_and_schedules():
    fit = build("x | x | x", women(), shape="free").fit()
    table, law = fit.indices(), fit.distribution()
    assert_allclose(law.cdf(table["median"]), 0.5)
    assert_allclose(table["skewness"], law.stats("s"))
    assert (table["kurtosis_lower"] < table["kurtosis"]).all()
    ages = np.linspace(12, 45, 2000)
    curves = fit.schedule(ages=ages)
    assert_allclose(curves["proportion"].T, table["ever"].values * law.cdf(ages[:, None]))
    assert_allclose(curves["density"], curves["proportion"].differentiate("age"), atol=1e-4)
    assert_allclose(curves["hazard"], curves["density"] / (1 - curves["proportion"]))
    assert_allclose(
        fit.predict({"x": 1, "current_age": 45}, "proportion"), curves["proportion"][1, -1]
    )
    wald = ((fit.params["logshape"] - np.log(0.604)) / fit.bse["logshape"]) ** 2
    assert_allclose(fit.shape_test().loc["wald"], [wald, stats.chi2.sf(wald, 1)])


@pytest.mark.parametrize("design", [None, ctglm.SurveyDesign(psu="cluster")])
def test_universal_marriage_is_a_boundary(design):
    data = women(ever=1).assign(cluster=np.arange(3000) % 100)
    data = data[(data["had"] == 1) | (data["current_age"] < 35)]
    with pytest.warns(ctglm.BoundaryWarning, match="proportion ever is on the boundary"):
        fit = build("x", data, design=design).fit()
    assert fit.converged and list(fit.boundary) == [False, False, False, True]
    table = fit.indices()
    assert (table["ever"] == 1).all() and table["ever_se"].isna().all()
    at_one = fit.model.hessian([*fit.params[:3], 40])[:3, :3]
    assert_allclose(
        fit.bse[:3], np.sqrt(np.diag(np.linalg.inv(-at_one))), rtol=0.2 if design else 1e-5
    )
    assert np.isfinite(fit.schedule(ages=(15, 40))["proportion_upper"]).all()


def test_young_cohorts_warn():
    data = women(6000).assign(cohort=lambda d: np.where(d["current_age"] < 23, "young", "old"))
    with pytest.warns(UserWarning) as caught:
        build("cohort | 1 | cohort", data).fit()
    assert any("cohort = young are too young" in str(w.message) for w in caught)
    for formula in ("cohort", "1 | cohort"):
        with pytest.warns(ctglm.DataWarning, match="cohort = young are too young"):
            assert build(formula, data).fit().converged


def test_an_ever_married_sample():
    married = women().dropna()
    with pytest.raises(ValueError, match="no third part"):
        build("1 | 1 | 1", married, "ever")
    with pytest.warns(ctglm.DataWarning, match="sample='ever'"):
        build("1", married)
    survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(500, ever_married=True).data)
    with pytest.warns(ctglm.DataWarning, match="sample='ever'"):
        build("1", ctglm.first_event(survey, "birth"), design=survey.design)


@pytest.mark.parametrize("options", [{}, {"sample": "ever"}, {"shape": "free"}])
def test_a_union_at_five_does_not_break_the_fit(options):
    data = women()
    data.loc[0, "event_age"] = 5
    with pytest.warns(ctglm.DataWarning, match="1 event before age 8"):
        fit = build("x", data, **options).fit()
    assert fit.converged and abs(fit.params.iloc[0] - 20) < 1


@pytest.mark.parametrize(
    ("change", "terms", "message"),
    [
        (lambda d: d.fillna(88), "1", r"after the current age in \d+ rows \(found 88\).*replace"),
        (lambda d: d.fillna(0), "1", "not a possible age"),
        (lambda d: d * 12, "1", "width=1/12"),
        (lambda d: d + 0.25, "1", "finer than width=1"),
        (lambda d: d.assign(event_age=np.nan), "1", "No event"),
        (lambda d: d, "1 | 1 | 0", "logitever has no terms"),
    ],
)
def test_bad_input(change, terms, message):
    with pytest.raises(ValueError, match=message):
        build(terms, change(women(300)))


def test_saved_without_data():
    data, file = women(), io.BytesIO()
    fit = build("center(z)", data).fit()
    fit.save(file, remove_data=True)
    loaded = sm.load(io.BytesIO(file.getvalue()))
    assert len(file.getvalue()) < 10_000 and str(loaded.summary()) == str(fit.summary())
    assert_allclose(loaded.predict(data[:5], "median"), fit.predict(which="median")[:5])


def test_a_status_table_equals_its_women():
    data = women().assign(current_age=lambda d: d["current_age"] // 5 * 5)
    table = data.groupby("current_age")["had"].agg(had="sum", n="size")
    expected = build("1", data, "status", width=5).fit(cov_type="HC0")
    assert_derivatives(expected.model, expected.params.to_numpy() + 0.1)
    cube = table.rename_axis("age").to_xarray()
    for model in (
        build("1", table.reset_index(), "status", width=5, counts="n"),
        build("1", cube, "status", current_age="age", counts="n"),
    ):
        fit = model.fit(cov_type="HC0")
        assert_allclose([*fit.params, *fit.bse], [*expected.params, *expected.bse], rtol=1e-6)
        assert_allclose(
            fit.predict(which="proportion") @ table["n"].values,
            fit.goodness_of_fit().cells.query("outcome == 'had it'")["expected"].sum(),
        )


def test_whole_years_given_as_exact_ages_warn():
    with pytest.warns(ctglm.DataWarning, match="whole number"):
        fit = build("x", women(), width=0).fit()
    assert_allclose(fit.get_prediction().predicted_mean, fit.fittedvalues)


def test_working_in_stretches_changes_nothing(monkeypatch):
    model = build("z + C(x) | z", women(), shape="free")
    expected = model.fit()
    monkeypatch.setattr("ctglm.models.formulas.design._STRETCH", 700)
    assert_allclose(
        model.fit().to_frame()[["estimate", "se"]], expected.to_frame()[["estimate", "se"]]
    )
