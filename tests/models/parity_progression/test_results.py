import io
import pickle
import re
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from ctglm.models.parity_progression import follow_up
from ctglm.models.parity_progression.results import diagnostics
from tests.helpers import JOURNEYS, birth_before, progression, two_groups, unweighted

FORMULA = "months ~ education | education | education"
INDICES = ["median_interval", "share_stopping"]


@pytest.fixture(scope="module")
def rows(lives):
    return ctglm.birth_intervals(lives)


@pytest.fixture(scope="module")
def fit(lives, rows):
    return progression(FORMULA, rows, design=lives.design)


def test_the_intercepts_are_at_parity_2_and_age_25(fit):
    found = fit.indices({"education": "no education", "age": 25, "parity": 2}).iloc[0]
    assert found["median_interval"] == pytest.approx(6 + np.exp(fit.params["logwait:Intercept"]))
    assert found["share_stopping"] == pytest.approx(
        special.expit(fit.params["logitstop:Intercept"])
    )


def test_margins_are_weighted_means_of_predictions(fit, rows):
    def means(params):
        higher = rows.assign(education="higher")
        values = [fit.model.predict(params, higher, name) for name in INDICES]
        return np.average(values, axis=1, weights=rows["weight"])

    table, slopes = (
        fit.margins("education").iloc[-1],
        approx_fprime(fit.params, means, centered=True),
    )
    assert_allclose(table[INDICES].astype(float), means(fit.params))
    errors = np.sqrt(np.diag(slopes @ fit.cov_params().to_numpy() @ slopes.T))
    assert_allclose(table[[f"{k}_se" for k in INDICES]].astype(float), errors, rtol=1e-5)
    assert_allclose(fit.indices()[INDICES], fit.margins("education")[INDICES], rtol=1e-3)
    gaps = fit.contrasts("education").iloc[-1]
    assert gaps["median_interval_lower"] > 0 and gaps["share_stopping_lower"] > 0


def test_a_given_parity_is_averaged_over_its_own_ages(fit, rows):
    third = rows[rows["parity"] == 3].assign(education="primary")
    mean = np.average(fit.predict(third, "share_stopping"), weights=third["weight"])
    found = fit.indices({"education": "primary", "parity": 3})
    assert list(found)[:2] == ["education", "parity"]
    assert found["share_stopping"].item() == pytest.approx(mean, rel=2e-3)


def test_the_schedule_is_the_sum_over_months(fit):
    b, new = fit.params, {"education": "no education", "age": 25, "parity": 2}
    eta = [[b[f"{part}:Intercept"]] for part in ("logwait", "logitstop", "logspread")]
    found = fit.schedule(new, [24, 60, 180])["proportion"].isel(pattern=0)
    assert_allclose(found, birth_before(*eta, [25], 41)[0, [24, 60, 180]], atol=1e-6)


def test_own_terms_replace_the_baseline(lives, rows):
    own = progression("months ~ I(age - 25) | C(parity.clip(1, 3))", rows, design=lives.design)
    added = {name.split("[")[0] for name in own.params.index if "baseline" in name}
    assert added == {"logwait:baseline(parity)", "logitstop:baseline(age)"}
    assert "own terms for parity replace the baseline" in " ".join(own.notes)
    assert own.indices()["parity"].tolist() == sorted(rows["parity"].unique())
    crossed = progression("months ~ years:age", rows, design=lives.design)
    assert "logwait:baseline(age)[0]" in crossed.params
    with pytest.raises(ValueError, match="collinear.*baseline=False"):
        progression("months ~ first", rows.assign(first=rows["parity"] == 1), design=lives.design)


@pytest.mark.parametrize("window", [None, 60])
def test_kaplan_meier_curves_are_statsmodels(lives, window):
    rows = unweighted(ctglm.birth_intervals(lives, window))
    own = progression(FORMULA, rows)
    chosen = rows.query("parity == 2 and education == 'primary'")
    # An open interval was last seen through the month before the interview.
    curve = SurvfuncRight(
        chosen["months"] - 0.25 * ~chosen["closed"], chosen["closed"], entry=chosen["entry"] - 0.5
    )
    found = own.nonparametric({"education": "primary"})["2"].dropna()
    times = curve.surv_times[curve.surv_times < found.index.max()]
    assert len(times) > 40
    assert_allclose(found[times + 1], 1 - curve.surv_prob[: len(times)])
    assert own.goodness_of_fit().by_parity["largest_gap"].iloc[:3].max() < 0.05
    assert len(own.plot(ax=plt.subplots()[1]).lines) == 2 * own.nonparametric().shape[1]


def test_the_check_of_fit_sees_a_missing_parity(lives, rows):
    bare = progression("months ~ 1", rows, design=lives.design, baseline=False)
    assert bare.goodness_of_fit().by_parity.loc["1", "largest_gap"] > 0.05


def test_a_recent_cohort_is_too_short(lives, rows):
    with pytest.warns(ctglm.DataWarning, match="^The open intervals are too short"):
        progression("months ~ 1", rows, design=lives.design, subset="now < 30", baseline=False)
    with pytest.warns(ctglm.DataWarning, match=r"Where I\(now < 30\) = True, the open intervals"):
        progression("months ~ 1 | I(now < 30)", rows, design=lives.design)
    with pytest.warns(ctglm.DataWarning, match="Where now <= "):
        progression("months ~ 1 | now", rows, design=lives.design, subset="now < 42")


@pytest.mark.filterwarnings("ignore::ctglm.DataWarning", "ignore::ctglm.BoundaryWarning")
@pytest.mark.parametrize("has_codes", [True, False])
def test_the_follow_up_is_checked_again_only_if_notes_lack_codes(rows, has_codes, monkeypatch):
    young = progression("months ~ 1", rows, subset="now < 30", baseline=False)
    expected = follow_up.too_short(young.model.problem, young.estimate.params)
    if has_codes:
        monkeypatch.delattr(follow_up, "too_short")
    else:
        young.fit_result.notes[:] = map(str, young.fit_result.notes)
    assert [x.code for x in expected] == ["follow_up.short"]
    assert diagnostics(young) == expected


@pytest.fixture(scope="module")
def spacers():
    """Two groups that differ in nothing but spacing."""
    stopping = [0.03, 0.2, 0.35]
    survey = two_groups(40_000, marriage=(19, 19), spacing=(25, 45), stopping=[stopping] * 2)[1]
    return partial(progression, data=ctglm.birth_intervals(survey), design=survey.design)


def test_unequal_spreads_are_not_taken_for_stopping(spacers):
    with pytest.warns(ctglm.DataWarning, match='"months ~ g \\| g \\| g"') as caught:
        narrow = spacers("months ~ g | g")
    wide = spacers("months ~ g | g | g")
    said = re.search(r"to about (-?\d\.\d+)", str(caught[0].message))[1]
    assert float(said) == pytest.approx(wide.params["logitstop:g[T.b]"], abs=0.01)
    assert narrow.params["logitstop:g[T.b]"] - float(said) > narrow.bse["logitstop:g[T.b]"]


def test_a_finding_that_rests_on_sterility_is_warned_of(spacers):
    name = "logitstop:g[T.b]"
    with pytest.warns(ctglm.DataWarning, match="depends on the age of sterility") as caught:
        spacers("months ~ g | g | g", sterility=39)
    said = re.search(r"to (-?\d\.\d+)\. It", str(caught[0].message))[1]
    assert float(said) == pytest.approx(spacers("months ~ g | g | g").params[name], abs=0.03)


def test_a_province_cannot_estimate_the_age_of_sterility(rows):
    with pytest.warns(ctglm.DataWarning, match="say little of the age of sterility"):
        progression("months ~ 1", unweighted(rows[:700]), sterility="free")


def test_waits_of_another_shape_are_warned_of():
    def spacing(women):
        return 70 * ((women["g"] == "b") & (women["user"] == 1))

    covariates = {"g": ["a", "b"], "user": [0, 1]}
    made = ctglm.datasets.simulate_lives(
        16_000, covariates=covariates, marriage=19, spacing=spacing, stopping=[0.03, 0.2, 0.35]
    )
    survey = ctglm.read_dhs(made.data, keep=list(covariates))
    rows = ctglm.birth_intervals(survey)
    with pytest.warns(ctglm.DataWarning) as caught:
        summary = progression("months ~ g | g | g", rows, design=survey.design).summary()
    assert "misses its data. Where g is b" in str(caught[-1].message)
    assert str(caught[-1].message) in summary.notes
    progression(
        "months ~ g * user | user | g * user", rows, design=survey.design, sterility="free"
    ).summary()


def test_intervals_that_were_changed_since_building(lives, rows):
    with pytest.raises(ValueError, match="need their column 'entry'"):
        progression(
            "months ~ 1", unweighted(ctglm.birth_intervals(lives, 60)).drop(columns="entry")
        )
    with pytest.warns(ctglm.DataWarning) as caught:
        progression("months ~ 1", unweighted(rows.query("months <= 200")))
    assert "No interval is longer than 200" in str(caught[0].message)
    ended = rows.assign(
        months=rows["months"].clip(upper=240), closed=rows["closed"] & (rows["months"] < 240)
    )
    progression("months ~ 1", unweighted(ended))


def test_sensitivity_is_the_margins_of_new_fits(lives, rows, fit):
    table = fit.sensitivity("education", [39, 41])
    again = progression(FORMULA, rows, design=lives.design, sterility=39).margins("education")
    assert_allclose(table.iloc[:4, 2:], again.iloc[:, 1:], rtol=1e-6)
    assert (table["share_stopping"][:4].to_numpy() < table["share_stopping"][4:]).all()


def test_fit_each_is_each_groups_own_fit(lives, rows):
    each = ctglm.ParityProgression.fit_each("months ~ 1", rows, "residence", design=lives.design)
    own = progression("months ~ 1", rows, design=lives.design, subset="residence == 'rural'")
    rural, names = each.sel(residence="rural"), each["parameter"].values
    assert_allclose([rural["params"], rural["bse"]], [own.params[names], own.bse[names]])
    mean = np.average(own.predict(rows, "share_stopping"), weights=rows["weight"])
    assert rural["share_stopping"].item() == pytest.approx(mean, rel=2e-3)
    tiny = rows.assign(part=np.where(rows.index < 3, "few", "rest"))
    with pytest.warns(ctglm.DataWarning, match=r"1 population left as NaN \(part=few\)"):
        each = ctglm.ParityProgression.fit_each("months ~ 1", tiny, "part", design=lives.design)
    assert each["median_interval"].isnull().values.tolist() == [True, False]


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(fit, remove_data):
    fit.save(file := io.BytesIO(), remove_data=remove_data)
    loaded = pickle.loads(file.getvalue())
    assert isinstance(loaded, ctglm.ParityProgressionResults)
    assert str(loaded.summary()) == str(fit.summary())
    assert_frame_equal(loaded.indices(), fit.indices())
    assert loaded.schedule().equals(fit.schedule())
    if remove_data:
        assert len(file.getvalue()) < 50_000
        with pytest.raises(ValueError, match="data, which were removed"):
            loaded.plot()
    else:
        assert_frame_equal(loaded.margins("education"), fit.margins("education"))


@pytest.mark.parametrize("journey", JOURNEYS)
def test_intervals_survive_a_journey(lives, rows, journey):
    fits = [
        progression("months ~ years | years", x, design=lives.design)
        for x in (rows, JOURNEYS[journey](rows))
    ]
    assert_allclose(*([x.params, x.bse] for x in fits), rtol=1e-6)


def test_tables_show_ratios_and_hide_the_baseline(fit):
    table = ctglm.regression_table(fit, errors="se")["Model 1"]
    odds = np.exp(fit.params["logitstop:education[T.higher]"])
    assert table["Stopping (odds ratios)", "education: higher"].startswith(f"{odds:.3f} (")
    assert not any("baseline" in label for _, label in table.index)
    assert len(ctglm.plots.coefficients(fit).get_yticklabels()) == 15


def test_random_effects_find_the_provinces_that_stop():
    provinces = list(ctglm.datasets.sdki.PROVINCES.values())
    logit = pd.Series(np.random.default_rng(0).normal(-1, 0.5, len(provinces)), provinces)
    made = ctglm.datasets.simulate_lives(
        8000, marriage=20, spacing=20, stopping=lambda x: special.expit(logit[x["province"]])
    )
    survey = ctglm.read_dhs(made.data, keep={"v024": "province"})
    fit = progression("months ~ 1 | (1 | province)", unweighted(ctglm.birth_intervals(survey)))
    low, high = fit.conf_int().loc["sd:province:logitstop"]
    assert low < logit.std() < high
    effects = fit.effects(newdata={"parity": 2})
    assert np.corrcoef(effects["effect_logitstop"], logit[effects["province"].values])[0, 1] > 0.9
    own = fit.indices({"province": "bali", "parity": 2})
    assert own["share_stopping"].item() == pytest.approx(
        effects["share_stopping"].sel(province="bali")
    )
    assert fit.variance_test()["pvalue"].item() < 1e-6


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x[x["closed"]], {}, "intervals are closed"),
        (lambda x: x, {"subset": "months < 120"}, "chooses intervals by their length"),
        (lambda x: x.assign(months=x["months"] / 12), {}, "'months' is no count of months"),
        (lambda x: x.assign(closed=x["closed"] + 1), {}, "'closed' is not 0 or 1"),
        (lambda x: x.assign(entry=50), {}, "'entry' is after"),
        (lambda x: x.assign(age=12 * x["age"]), {}, "'age' is not a mother's age"),
        (lambda x: x.assign(parity=x["parity"] - 1), {}, "open at marriage"),
        (lambda x: x.drop(columns="age"), {}, "pass baseline=False and sterility=None"),
        (lambda x: x, {"sterility": 4.1}, "from 30 to 55"),
        (lambda x: x, {"sterility": "estimate"}, "free"),
        (lambda x: x, {"distribution": "weibull"}, "lognormal"),
    ],
)
def test_bad_input(rows, change, options, message):
    with pytest.raises(ValueError, match=message):
        progression("months ~ 1", unweighted(change(rows)), **options)


def test_repeated_rows_and_outcomes(rows):
    with pytest.warns(ctglm.DataWarning, match="open intervals repeat another"):
        progression("months ~ 1", unweighted(pd.concat([rows, rows[:50]])))
    with pytest.raises(ValueError, match="closed is the outcome"):
        progression("months ~ closed", unweighted(rows))
