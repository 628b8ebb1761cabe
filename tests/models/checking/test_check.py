"""The table of a check against direct calculations, and its errors against resampling."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import ctglm
from ctglm import DataWarning
from ctglm.models.checking.errors import DifferenceErrors
from tests.helpers import JOURNEYS, linearised_covariance, unweighted
from tests.models.checking import scenarios
from tests.models.checking.scenarios import MCNEIL, POISSON, PROGRESSION, RATES, misfit
from tests.models.engine.test_own_models import FreeRates

COLUMNS = ["variable", "level", "quantity", "observed", "fitted", "se", "pvalue"]


def values(fit, column, level="all"):
    table = fit.check()
    return table[table["level"] == level].set_index("quantity")[column]


@pytest.fixture(scope="module")
def teenagers():
    """A fit that misses its data, and its warning."""
    return misfit(lambda: scenarios.teenagers(8000, 0))


@pytest.mark.parametrize("standard", ["sumarno", "xie"])
def test_one_tabulation_serves_both_columns(survey, episodes, standard):
    fit = POISSON(RATES, episodes, design=survey.design, standard=standard).fit()
    table = fit.check()
    assert list(table) == COLUMNS and table.loc[0, COLUMNS[:3]].tolist() == ["all", "all", "tmfr"]
    for column, births in (("observed", episodes["births"]), ("fitted", fit.fittedvalues)):
        direct = ctglm.rates(episodes.assign(births=births), by="education", design=survey.design)
        expected = np.column_stack([direct["tfr"], direct["asfr"].transpose("education", "age")])
        assert_allclose(table.query("variable == 'education'")[column], expected.ravel())


def test_the_error_is_that_of_a_generalised_score_test(survey, episodes):
    fit = POISSON(RATES, episodes, design=survey.design).fit()
    model, params = fit.model, fit.params.to_numpy()
    weight = episodes["weight"] / episodes["weight"].mean()
    rows = (episodes["residence"] == "rural") & episodes["age_start"].between(25, 30, "left")
    share = weight * rows / (weight * rows * episodes["exposure"]).sum()
    steps = 1e-6 * np.eye(len(params))
    slopes = [share @ (model.predict(params + h) - model.predict(params - h)) / 2e-6 for h in steps]
    influence = share * fit.resid + model.score_obs(params) @ np.linalg.solve(
        model.hessian(params), slopes
    )
    variance = linearised_covariance(influence, episodes["stratum"], episodes["psu"]).item()
    # The rest is the step towards the variance of the expected births, which is small here.
    assert_allclose(values(fit, "se", "rural")["rate 25-29"], np.sqrt(variance), rtol=0.02)


def _jackknife(build, data, groups=60):
    """Return the errors of observed minus fitted, from fits that each leave out some women."""
    differences = []
    for k in range(groups):
        table = build(data[data["woman"] % groups != k]).fit(check=False).check()
        table = table.set_index(COLUMNS[:3])
        differences.append(table["observed"] - table["fitted"])
    return pd.concat(differences, axis=1).std(axis=1, ddof=0, skipna=False) * np.sqrt(groups - 1)


@pytest.mark.parametrize("sample", ["all", "ever", "intervals"])
def test_errors_of_curves_agree_with_the_jackknife(survey, sample):
    if sample == "intervals":
        data = unweighted(scenarios.true_intervals(1500, 0)[0])
    else:
        data = unweighted(ctglm.first_event(survey, "union"))

    def build(rows):
        if sample == "intervals":
            return PROGRESSION("months ~ g | g | g", rows, baseline=False, sterility=None)
        return MCNEIL("event_age ~ residence", rows, sample=sample)

    ratio = build(data).fit(check=False).check().set_index(COLUMNS[:3])["se"] / _jackknife(
        build, data
    )
    assert 0.9 < ratio.median() < 1.1 and ratio.dropna().between(0.6, 1.5).all()


@pytest.mark.parametrize("width", [1, 1 / 12])
def test_the_observed_shares_are_kaplan_meier(survey, width):
    women = ctglm.first_event(survey, "union", width=width)
    fit = MCNEIL("event_age ~ residence", women, design=survey.design, width=width).fit()
    urban = np.floor(women.query("residence == 'urban'")[["event_age", "current_age"]] + 1e-9)
    had = urban["event_age"] < urban["current_age"]
    time = (urban["event_age"] + 1).where(had, urban["current_age"])
    curve = SurvfuncRight(time, had, freq_weights=women.loc[urban.index, "weight"])
    shares = pd.Series(1 - curve.surv_prob, curve.surv_times)
    observed, fitted = (values(fit, name, "urban") for name in ("observed", "fitted"))
    assert_allclose(observed[["share by age 20", "share by age 25"]], shares[[20, 25]])
    assert_allclose(observed["median"], np.interp(0.5, shares, shares.index))
    # These women share one distribution, so their fitted curve is the model's own.
    curve = fit.schedule({"residence": "urban"}, [20, 25])["proportion"].squeeze()
    assert_allclose(fitted[["share by age 20", "share by age 25"]], curve, rtol=1e-6)


def test_an_ever_married_sample_is_followed_backwards(survey):
    women = ctglm.first_event(survey, "union")
    fit = MCNEIL("event_age ~ 1", women, design=survey.design, sample="ever").fit()
    assert_allclose(values(fit, "observed")["share by age 22"], fit.nonparametric()[22])
    distribution = fit.distribution()
    assert_allclose(
        values(fit, "fitted")["share by age 22"], distribution.cdf(22) / distribution.cdf(49)
    )


def test_a_table_of_current_status(shared):
    table = ctglm.read_table(shared / "colombia_wfs_1976" / "cohhnupt.dta")
    fit = MCNEIL("ever ~ 1", table, current_age="age", sample="status", counts="total").fit()
    twenties = table[table["age"].between(20, 24)].sum()
    observed = values(fit, "observed")
    assert_allclose(observed["share at 20-24"], twenties["ever"] / twenties["total"])
    # The shares at ages 21 and 22 are 42% and 51%.
    assert 21.5 < observed["median"] < 22.6


@pytest.mark.parametrize("window", [None, 60])
def test_next_births_are_kaplan_meier(lives, window):
    rows = ctglm.birth_intervals(lives, window).query("parity == 2")
    fit = PROGRESSION("months ~ 1", rows, design=lives.design).fit()
    observed = values(fit, "observed")[["share by month 36", "share by month 60"]]
    entry = rows["entry"].to_numpy() if window else 0
    hazards = [
        np.average(
            rows["closed"] & (rows["months"] == t),
            weights=rows["weight"] * (entry <= t) * (rows["months"] + rows["closed"] > t),
        )
        for t in range(60)
    ]
    assert_allclose(observed, 1 - np.cumprod(1 - np.array(hazards))[[35, 59]])


def test_a_table_has_the_errors_of_a_glm(brostrom):
    fit = POISSON("births ~ 1", brostrom, standard="xie").fit()
    table, mu = fit.check()[1:], fit.fittedvalues.to_numpy()
    x = (
        np.column_stack([np.ones(6), fit.model.standard.v(brostrom["age_start"])])
        * np.sqrt(mu)[:, None]
    )
    leverage = np.diag(x @ np.linalg.pinv(x))
    standardised = fit.resid_deviance / np.sqrt(1 - leverage)
    assert_allclose(table["pvalue"], 2 * stats.norm.sf(np.abs(standardised)), atol=0.03)


def test_a_fit_that_must_equal_its_data_has_no_test(brostrom):
    table = POISSON("births ~ 1", brostrom[:2]).fit().check()
    assert_allclose(table["observed"], table["fitted"], rtol=1e-3)
    assert table["pvalue"].isna().all() and (table["se"] == 0).all()


def test_a_table_keeps_its_own_age_groups(brostrom):
    wide = brostrom.groupby(brostrom["age_start"] // 10 * 10)[["births", "exposure"]].sum()
    fit = POISSON("births ~ 1", wide.reset_index(), age="age_start", width=10).fit()
    observed = values(fit, "observed")
    assert list(observed.index) == ["tmfr", "rate 20-29", "rate 30-39", "rate 40-49"]
    assert_allclose(observed["tmfr"], 10 * (wide["births"] / wide["exposure"]).sum())


def test_levels_of_numbers_and_of_terms(survey, episodes):
    rows = episodes.assign(few=episodes["years"] // 6)
    formula = "births ~ few + np.minimum(years, 3) + I(woman % 2 == 0) | np.log(woman + 1)"
    table = POISSON(formula, rows, design=survey.design).fit(check=False).check()
    levels = table.groupby("variable", sort=False)["level"].unique().map(list).to_dict()
    assert levels["few"] == [0, 1, 2, 3] and levels["I(woman % 2 == 0)"] == [False, True]
    edges = np.quantile(rows["woman"], [0.25, 0.75], method="inverted_cdf")
    assert levels["woman"][::3] == [f"up to {edges[0]}", f"over {edges[1]}"]

    capped = POISSON("births ~ np.minimum(years, 3)", rows, design=survey.design).fit()
    direct = ctglm.rates(
        rows.query("years >= 3").drop(columns="years"), ages=(20, 50), design=survey.design
    )
    assert_allclose(values(capped, "observed", 3)["tmfr"], direct["tfr"])


def test_stages_of_a_life_have_no_tmfr(survey):
    rows = ctglm.lexis(survey, marital=True, parity=True).assign(first=lambda x: x["parity"] == 0)
    table = (
        POISSON("births ~ first + residence + duration", rows, design=survey.design).fit().check()
    )
    overall = table.groupby("variable")["quantity"].first().to_dict()
    assert overall == {"all": "tmfr", "first": "rate", "residence": "tmfr", "duration": "rate"}


def test_a_census_table_has_the_rosters_errors():
    census = ctglm.datasets.simulate_census(60_000)
    roster = ctglm.Roster.from_long_form(census.data, household="household", psu="block")
    table = ctglm.own_children(roster, census.life_table, step=5).isel(years_before=0)
    fit, _ = misfit(POISSON("births ~ 1", table, all_women=True).fit)
    checked = fit.check()[1:]
    direct = table.sel(age=slice(20, 45))
    assert_allclose(checked["observed"], direct["asfr"])
    # Fitting two parameters to six rates takes away about a third of their variance.
    assert 0.5 < np.mean((checked["se"].to_numpy() / direct["asfr_se"].to_numpy()) ** 2) < 0.9
    with pytest.warns(DataWarning, match="no standard errors"):
        assert pickle.loads(pickle.dumps(fit)).check()["se"].isna().all()


def test_true_models_keep_their_level():
    rejected, warned = {}, []
    for seed in range(12):
        for _, model in [
            *scenarios.true_models(1500, seed),
            *scenarios.true_multilevel(15, seed),
        ]:
            fit, warning = misfit(model.fit)
            warned.append(bool(warning))
            rejected.setdefault(type(model), []).extend(fit.check()["pvalue"].dropna() < 0.05)
    assert np.mean(warned) <= 0.05
    assert all(0.02 <= np.mean(tests) <= 0.09 for tests in rejected.values())


def test_small_groups_do_not_bias_the_fitted_births():
    rng = np.random.default_rng(0)
    rows = unweighted(
        ctglm.lexis(scenarios.survey(6000, 0), window=120, marital=True, ages=(20, 50))
    )
    frailty = np.exp(rng.normal(0, 0.6, 6000))[rows["woman"]]
    rows["births"] = rng.poisson(POISSON("births ~ 1", rows).predict([-0.9, 0.8]) * frailty)
    fit = POISSON("births ~ (1 | woman)", rows).fit()
    assert fit.fittedvalues.sum() < 0.95 * rows["births"].sum()
    # The intercept's score makes the expected births add up to the observed ones.
    exposure = rows.groupby(rows["age_start"] // 5)["exposure"].sum().to_numpy()
    assert_allclose(fit.check()["fitted"][1:] @ exposure, rows["births"].sum(), rtol=1e-5)


def test_check_false_skips_both_checks(lives, teenagers):
    rows = ctglm.lexis(lives, window=120, marital=True)
    model = POISSON("births ~ education | education", rows, design=lives.design, ages=(15, 50))
    with pytest.warns(DataWarning) as caught:
        model.fit()
    assert "age at marriage" in str(caught[0].message) and "misses its" in str(caught[1].message)
    fit = model.fit(check=False)
    fit.schedule()
    fit.get_robustcov_results("survey")
    assert fit.check()["pvalue"].min() < 1e-6
    with pytest.raises(ValueError, match="check"):
        model.fit(check="no")


@pytest.mark.parametrize("remove_data", [False, True])
def test_missed_rates_are_warned_of_when_they_are_asked_for(teenagers, remove_data):
    fit, warning = teenagers
    fit.save(file := io.BytesIO(), remove_data=remove_data)
    fit = fit.load(io.BytesIO(file.getvalue()))
    assert warning in fit.notes and "Observed TMFR" in str(fit.summary())
    fit.indices()
    fit.schedule(ages=(20, 25))
    young = {"age_start": 17, "age_end": 18}
    for ask in (
        fit.schedule,
        lambda: fit.predict(young, "rate"),
        lambda: fit.get_prediction(young, "rate"),
    ):
        with pytest.warns(DataWarning, match="the rate at ages 15-19 .*baseline=True"):
            ask()
    if remove_data:
        with pytest.raises(ValueError, match="needs the data"):
            fit.check()


def test_only_the_levels_asked_for_are_warned_of():
    fit, _ = misfit(lambda: scenarios.graduates(30_000, 0))
    fit.schedule({"education": "primary"})
    with pytest.warns(DataWarning, match="education is higher, the rate at ages"):
        table = fit.schedule({"education": "higher"})
    assert "misses its data" in table.attrs["notes"]


def test_the_warning_in_indonesian(teenagers):
    text = " ".join(str(teenagers[0].summary(language="id")).split())
    assert "Model tidak sesuai dengan datanya. Pada seluruh sampel" in text
    assert "TMFR teramati" in text


def test_separate_fits_are_checked(lives):
    rows = ctglm.lexis(lives, window=60, marital=True).drop(columns="union_age")
    options = {"by": "residence", "design": lives.design, "ages": (15, 50)}
    with pytest.warns(DataWarning, match="Where residence is rural, the TMFR"):
        each = ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", rows, **options)
    assert_allclose(each["observed_tmfr"], ctglm.rates(rows, **options)["tfr"])
    ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", rows, check=False, **options)
    ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", rows, baseline=True, **options)


def test_a_model_of_your_own_refuses(plain):
    fit = FreeRates.from_formula("births ~ residence", plain).fit(check=False)
    with pytest.raises(NotImplementedError, match="model of your own"):
        fit.check()


class TestGeneralFertility:
    def fits(self, histories, rows=None, **options):
        design = histories.design
        rows = ctglm.lexis(histories, marital=True) if rows is None else rows
        marriage = MCNEIL(
            "event_age ~ residence", ctglm.first_event(histories, "union"), design=design, **options
        )
        return marriage.fit(), POISSON(RATES, rows, design=design, ages=(15, 50)).fit()

    def test_the_notes_give_the_direct_tfr(self, survey):
        direct = float(ctglm.rates(ctglm.lexis(survey), design=survey.design)["tfr"])
        notes = ctglm.general_fertility(*self.fits(survey)).attrs["notes"]
        assert f"the direct TFR at ages 15-49 is {direct:.2f}" in notes

    def test_an_ever_married_sample_and_a_wrong_share(self):
        histories = scenarios.survey(20_000, 0, ever_married=True)
        fits = self.fits(histories, sample="ever")
        direct = float(ctglm.rates(ctglm.lexis(histories), design=histories.design)["tfr"])
        notes = ctglm.general_fertility(*fits, ever=0.96).attrs["notes"]
        assert f"the direct TFR at ages 15-49 is {direct:.2f}" in notes
        with pytest.warns(DataWarning, match="In the whole sample, the TFR"):
            ctglm.general_fertility(*fits, ever=0.8)

    def test_some_of_the_ages(self, survey):
        notes = ctglm.general_fertility(*self.fits(survey), ages=(15, 33)).attrs["notes"]
        assert "the direct TFR at ages 15-32" in notes

    def test_a_merge_loses_the_histories_and_says_so(self, survey):
        rows = JOURNEYS["merge"](ctglm.lexis(survey, marital=True))
        with pytest.warns(DataWarning, match="was not compared with the direct TFR"):
            ctglm.general_fertility(*self.fits(survey, rows))

    def test_fits_of_other_women_are_not_compared(self, survey):
        rows = ctglm.lexis(survey, marital=True)
        fits = self.fits(survey, rows[rows["woman"] % 3 == 0])
        assert "was not compared" in ctglm.general_fertility(*fits).attrs["notes"]

    def test_no_file_holds_the_histories(self, survey, episodes):
        again = pickle.loads(pickle.dumps(episodes))
        assert len(pickle.dumps(episodes.attrs)) < 2000
        episodes.to_parquet(io.BytesIO())
        fits = self.fits(survey)[0], POISSON("births ~ 1", again, design=survey.design).fit()
        assert "no longer leads to birth histories" in ctglm.general_fertility(*fits).attrs["notes"]


def test_a_very_large_fit_warns_without_reading_its_rows_again(teenagers, monkeypatch):
    fit = teenagers[0]
    rows = pd.concat([fit.model.frame.drop(columns="union_age")] * 25, ignore_index=True)
    rows = unweighted(rows).drop(columns="woman")
    monkeypatch.setattr(DifferenceErrors, "standard_errors", None)
    with pytest.warns(DataWarning, match="In the whole sample, the TMFR"):
        POISSON("births ~ 1", rows, ages=(15, 50)).fit()


def test_a_district_with_few_psus_in_a_larger_stratum(districts):
    rows = ctglm.lexis(districts, window=120, marital=True).drop(columns="union_age")
    psus = rows["psu"].drop_duplicates()[:12]
    rows["odd"] = rows["psu"].isin(psus)
    young = rows["odd"] & (rows["age_start"] < 25)
    rows["births"] = np.where(young, 0, rows["births"])
    design = ctglm.SurveyDesign("weight", psu="psu")
    fit, _ = misfit(POISSON("births ~ odd", rows.drop(columns="stratum"), design=design).fit)
    test = fit.check().set_index(["level", "quantity"]).loc[True, "rate 20-24"]
    # If each PSU's influence held the level's misfit, t could not pass the root of 12.
    assert (test["fitted"] - test["observed"]) / test["se"] > np.sqrt(12) + 1


def test_a_number_that_is_mostly_zero_still_has_four_levels(plain):
    rng = np.random.default_rng(0)
    years = rng.integers(1, 16, len(plain)) * (rng.random(len(plain)) < 0.2)
    table = POISSON("births ~ x", plain.assign(x=years)).fit(check=False).check()
    levels = table.query("variable == 'x'")["level"].unique().tolist()
    assert levels[0] == "up to 0" and len(levels) == 4


def test_natural_mistakes_are_told_the_right_call(plain):
    with pytest.raises(ValueError, match="standard='xie' and baseline=True"):
        POISSON("births ~ 1", plain, standard="xie+baseline")
    model = POISSON("births ~ residence", plain)
    with pytest.raises(ValueError, match="Give it to from_formula"):
        model.fit(baseline=True)
    with pytest.raises(TypeError, match=r"plot\(by='residence'\)"):
        model.fit(check=False).plot("residence")
