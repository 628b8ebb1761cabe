import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from tests.helpers import poisson


@pytest.fixture
def fit(plain):
    return poisson("births ~ residence + education | residence", plain)


def test_indices_by_pattern(fit):
    table = fit.indices()
    assert len(table) == 8 and list(table["residence"][::4]) == ["urban", "rural"]
    row = table.query("residence == 'rural' and education == 'higher'").iloc[0]
    test = fit.t_test("logM:Intercept + logM:residence[T.rural] + logM:education[T.higher]")
    assert_allclose(row[["M_lower", "M_upper"]].astype(float), np.exp(test.conf_int()[0]))
    assert_allclose(row["m_se"], fit.t_test("m:Intercept + m:residence[T.rural]").sd.item())
    new = {
        "residence": "rural",
        "education": "higher",
        "age_start": 20,
        "age_end": 50,
        "exposure": 30,
    }
    slope = approx_fprime(fit.params.values, lambda p: fit.model.predict(p, new)[0], centered=True)
    assert_allclose(row["tmfr_se"], np.sqrt(slope @ fit.cov_params() @ slope), rtol=1e-6)
    assert_allclose(
        fit.get_prediction(new).summary_frame().iloc[0], row["tmfr":].astype(float), rtol=1e-6
    )


def test_schedule_and_decomposition_add_up(fit):
    table, parts = fit.indices(), fit.decompose()
    schedule = fit.schedule()
    assert_allclose(schedule["rate"].sum("age"), table["tmfr"])
    assert (schedule["rate_lower"] < schedule["rate"]).all()
    assert_allclose(parts["standard"] - parts["spacing"] - parts["stopping"], table["tmfr"])
    standard, exact = fit.model.standard, fit.schedule(ages=[33.3])["rate"][:, 0]
    assert_allclose(exact, table["M"] * standard.n(33.3) * np.exp(table["m"] * standard.v(33.3)))


def test_predict_respects_exposure(fit, plain):
    new = plain.iloc[[50, 3, 9]]
    assert_allclose(fit.predict(new), fit.fittedvalues[new.index])
    assert_allclose(fit.predict(new.assign(exposure=new["exposure"] * 7)), 7 * fit.predict(new))
    bare = new.drop(columns="exposure")
    assert_allclose(fit.predict(bare, exposure=2), 2 * fit.predict(bare, which="rate"))
    with pytest.raises(ValueError, match="no column 'exposure'"):
        fit.predict(bare)


def test_goodness_of_fit_is_on_cells(plain):
    group = plain["age_start"] // 5 * 5
    table = plain.groupby(["residence", group], observed=True)[["births", "exposure"]].sum()
    options = {"standard": "xie"}
    grouped = poisson(
        "births ~ residence", table.reset_index(), age="age_start", width=5, **options
    )
    single = poisson("births ~ residence", plain, **options)
    assert single.goodness_of_fit().df == 12 - 3
    assert_allclose(
        [single.deviance, single.pearson_chi2], [grouped.deviance, grouped.pearson_chi2]
    )
    continuous = poisson("births ~ duration", plain).goodness_of_fit()
    assert len(continuous.cells) <= 24 and "quartiles" in continuous.notes[0]


def test_statsmodels_tools_work(fit):
    assert_allclose(fit.wald_test("m:residence[T.rural] = 0").statistic, fit.tvalues.iloc[-1] ** 2)
    assert_allclose(fit.f_test(np.eye(7)[-1]).fvalue, fit.tvalues.iloc[-1] ** 2)
    assert (
        fit.wald_test_terms(combine_terms=["residence"]).table.loc["residence", "df_constraint"]
        == 2
    )
    pairs = fit.t_test_pairwise("logM:education").result_frame
    assert_allclose(pairs.loc["higher-primary", "coef"], fit.params.iloc[4] - fit.params.iloc[2])
    assert "m:Intercept" in str(summary_col([fit]))
    assert_allclose(fit.bsejhj, fit.model.fit(cov_type="HC0").bse)
    assert_allclose(fit.to_frame()["se"], fit.bse)


def test_the_bootstrap_resamples_exposure_and_psus(survey, episodes):
    fit = poisson("births ~ 1", episodes, design=survey.design)
    mean, spread, _ = fit.bootstrap(200, rng=0)
    assert_allclose(mean, fit.params, atol=0.3 * fit.bse.min())
    assert_allclose(spread, fit.bse, rtol=0.2)


def test_comparing_fits_on_different_rows_warns(plain):
    with pytest.warns(ctglm.DataWarning, match="different rows"):
        table = ctglm.compare_fits([poisson("births ~ 1", d) for d in (plain, plain[1:])])
    assert table["aic"].isna().all()


def saved(fit, **options):
    file = io.BytesIO()
    fit.save(file, **options)
    return file.getvalue()


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_pickle_predicts_and_holds_no_more_than_it_needs(survey, episodes, remove_data):
    data = episodes.assign(name="CONFIDENTIAL", income=episodes["woman"] % 97 + 0.123456789)
    formula = "births ~ C(education, Sum) + bs(income, df=4) + np.log1p(years) | center(years)"
    fit = poisson(formula, data, design=survey.design)
    stored = saved(fit, remove_data=remove_data)
    loaded = sm.load(io.BytesIO(stored))
    assert b"CONFIDENTIAL" not in stored
    assert_allclose(loaded.predict(data[:9]), fit.fittedvalues[:9])
    assert str(loaded.summary()) == str(fit.summary())
    assert_frame_equal(loaded.indices(data[:3]), fit.indices(data[:3]))
    if remove_data:
        assert len(stored) < 15_000 and np.float64(5.123456789).tobytes() not in stored
        with pytest.raises(ValueError, match="data, which were removed"):
            loaded.indices()


def test_common_patterns_survive_removing_the_data(fit):
    other, before = fit.model.fit(), fit.indices()
    fit.remove_data()
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).indices(), before)
    assert sum(len(ax.lines) for ax in fit.plot().figure.axes) == 8
    assert len(other.fittedvalues) == other.nobs


def test_a_function_that_cannot_be_saved_is_named(plain):
    def local(x):
        return x / 10

    fit = poisson("births ~ local(years)", plain)
    with pytest.warns(ctglm.DataWarning, match="local .* cannot be saved"):
        loaded = pickle.loads(saved(fit))
    assert str(loaded.summary()) == str(fit.summary())
    with pytest.raises(ValueError, match="uses local"):
        loaded.indices(pd.DataFrame({"years": [1]}))


def test_nloglikeobs_is_minus_the_log_likelihood(brostrom):
    fit = poisson("births ~ 1", brostrom, standard="coale_trussell")
    assert_allclose(fit.model.nloglikeobs(fit.params).sum(), 19.303228, atol=1e-6)


def test_se_mean_is_the_error_of_the_prediction(brostrom):
    fit = poisson("births ~ 1", brostrom, standard="coale_trussell")
    # v is 0 in the first group, so the relative error there is Stata's for log M.
    prediction = fit.get_prediction()
    assert_allclose(prediction.se_mean[0], 0.0599075 * prediction.predicted_mean[0], rtol=1e-5)


@pytest.mark.parametrize(("women", "kept"), [(4, False), (5, True)])
def test_patterns_are_kept_only_if_five_women_share_them(plain, women, kept):
    rare = plain["woman"].isin(plain["woman"][plain["births"] > 0].unique()[:women])
    fit = poisson("births ~ rare", plain.assign(rare=rare))
    fit.remove_data()
    if kept:
        assert len(fit.indices()) == 2
    else:
        with pytest.raises(ValueError, match="removed"):
            fit.indices()
