"""Published and independently computed values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import CoaleMcNeil
from tests.helpers import assert_digits, assert_within


@pytest.fixture
def cohort(shared):
    frame = ctglm.read_table(shared / "colombia_wfs_1976" / "co3539.dta")
    return pd.DataFrame(
        {"event_age": frame["v109"].replace(88, np.nan), "current_age": frame["v010"]}
    )


def indices(fit):
    return fit.indices().loc[0, ["mean", "sd", "ever"]]


def test_rodriguez_and_trussells_cohort(cohort):
    fit = CoaleMcNeil.from_formula("event_age ~ 1", cohort).fit()
    assert_digits([*indices(fit), fit.llf], "20.436 5.378 0.885 -1687.7552")


def test_the_cohort_seen_15_years_earlier(cohort):
    age = cohort["current_age"] - 15
    earlier = cohort.assign(
        current_age=age, event_age=cohort["event_age"].where(cohort["event_age"] <= age)
    )
    with pytest.warns(ctglm.DataWarning, match="too young"):
        fit = CoaleMcNeil.from_formula("event_age ~ 1", earlier).fit()
    assert_digits(indices(fit), "20.152 5.097 0.874")


def test_the_cohorts_ever_married_women(cohort):
    fit = CoaleMcNeil.from_formula("event_age ~ 1", cohort.dropna(), sample="ever").fit()
    assert_digits(indices(fit)[:2], "20.429 5.373")
    assert np.isnan(indices(fit)["ever"])


def test_the_cohort_with_a_free_shape(cohort):
    fit = CoaleMcNeil.from_formula("event_age ~ 1", cohort, shape="free").fit()
    assert_digits(
        [*indices(fit), fit.params["logshape"], fit.llf], "20.585 5.680 0.889 -0.74289 -1687.1021"
    )
    assert_digits(fit.shape_test().loc["likelihood_ratio", "statistic"], "1.306")


def test_current_status(shared):
    table = ctglm.read_table(shared / "colombia_wfs_1976" / "cohhnupt.dta")
    fit = CoaleMcNeil.from_formula(
        "ever ~ 1", table, current_age="age", sample="status", counts="total"
    ).fit()
    assert_digits(indices(fit), "22.437 5.285 0.858")
    assert fit.goodness_of_fit().df == 35 - 3


def test_colombian_first_unions_by_residence(colombia):
    fit = CoaleMcNeil.from_formula(
        "event_age ~ urban | urban | urban", ctglm.first_event(colombia, "union")
    ).fit()
    assert list(fit.params.index[1::2]) == ["mean:urban", "logsd:urban", "logitever:urban"]
    assert_within(fit.params, "20.49366 1.49886 1.69583 0.09816 2.43220 -0.24154", 1e-5)
    assert_within(fit.bse, "0.17031 0.22242 0.02659 0.03313 0.14359 0.17631", 1e-5)
    assert_digits(fit.llf, "-10919.1023")


def test_first_births_in_the_dhs_model_file(dhs):
    fit = CoaleMcNeil.from_formula(
        "event_age ~ v025", ctglm.first_event(dhs, "birth"), design=dhs.design
    ).fit()
    assert_within(fit.params, "20.75129 -0.36680 1.65260 4.31199", 1e-4)
    assert_within(fit.bse, "0.25021 0.21557 0.02061 0.23577", 1e-4)


def test_java_bali_parameters_are_recovered_from_truncated_samples():
    rng = np.random.default_rng(1991)

    def sample(k, theta):
        law = ctglm.CoaleMcNeilDistribution.from_alpha(0.39 * k, 0.39, theta)
        ages = pd.DataFrame(
            {"event_age": law.rvs(60_000, rng), "current_age": rng.uniform(15, 50, 60_000)}
        )
        return np.floor(ages.query("event_age < current_age"))

    marriage = CoaleMcNeil.from_formula("event_age ~ 1", sample(0.604, 14.96), sample="ever").fit()
    birth = CoaleMcNeil.from_formula(
        "event_age ~ 1", sample(0.559, 17.48), sample="ever", lam=marriage
    ).fit()
    for fit, truth in ((marriage, [18.873, np.log(4.863)]), (birth, [21.836, np.log(5.185)])):
        assert_allclose((fit.params - truth) / fit.bse, 0, atol=3)
    law = birth.distribution()
    assert_allclose(law.lam, marriage.distribution().lam)
    assert_allclose([law.lam, law.shape, law.theta], [0.39, 0.559, 17.48], rtol=0.02)
    assert birth.indices()["skewness_se"][0] > 0
