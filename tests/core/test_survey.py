import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits, assert_within, linearised_covariance, poisson

FORMULA = "births ~ residence + years | residence"
COLUMNS = ctglm.SurveyDesign("weight", "stratum", "psu")


def test_dhs_model_file_against_svyglm(dhs):
    episodes = ctglm.lexis(dhs)
    options = {"design": dhs.design, "all_women": True}
    fit = poisson("births ~ v025 | v025", episodes, standard="coale_trussell", **options)
    assert_within(fit.params, "-1.0059476 0.4520421 0.1240405 -0.0133568", 1e-5)
    assert_within(fit.bse, "0.0694922 0.0775663 0.0772969 0.0917848", 1e-5)
    assert fit.df_resid == 217 - 27
    fit = poisson("births ~ v025 | v025", episodes, **options)
    assert_digits(fit.params, "-1.1241474 0.4398320 0.2458532 -0.0480694")
    assert_digits(fit.bse, "0.06619 0.07398 0.06973 0.08167")


@pytest.mark.parametrize("filtered", [False, True])
def test_a_domain_counts_psus_in_the_whole_sample(survey, episodes, filtered):
    domain = (episodes["psu"] % 3 > 0) & (episodes["years"] > 5)
    data = {"data": episodes[domain]} if filtered else {"data": episodes, "subset": domain}
    fit = poisson(FORMULA, design=survey.design, **data)
    scores = np.zeros((len(survey.women), len(fit.params)))
    np.add.at(scores, episodes["woman"][domain], fit.model.score_obs(fit.params))
    meat = linearised_covariance(scores, survey.women["stratum"], survey.women["psu"])
    bread = np.linalg.inv(fit.model.hessian(fit.params))
    assert_allclose(fit.cov_params(), bread @ meat @ bread, rtol=1e-8)
    assert fit.df_resid == episodes["psu"][domain].nunique() - episodes["stratum"][domain].nunique()


def test_numbering_of_psus_and_scale_of_weights_do_not_matter(episodes):
    within = episodes.groupby("stratum")["psu"].rank(method="dense")
    other = episodes.assign(psu=within, weight=episodes["weight"] * 1e6)
    first, second = (poisson(FORMULA, data, design=COLUMNS) for data in (episodes, other))
    assert_allclose(first.params, second.params)
    assert_allclose(first.bse, second.bse)


def test_lonely_psus_are_centred_on_the_grand_mean(episodes):
    data = episodes.assign(stratum=np.where(episodes["psu"] < 20, -episodes["psu"], 0))
    fit = poisson(FORMULA, data, design=COLUMNS)
    meat = linearised_covariance(fit.model.score_obs(fit.params), data["stratum"], data["psu"])
    bread = np.linalg.inv(fit.model.hessian(fit.params))
    assert_allclose(fit.cov_params(), bread @ meat @ bread, rtol=1e-8)
    assert "one PSU (19)" in " ".join(str(fit.summary()).split())


def test_without_psus_each_woman_is_a_unit(episodes):
    fit = poisson(FORMULA, episodes, design=ctglm.SurveyDesign("weight"))
    assert fit.df_resid == episodes["woman"].nunique() - 1


def test_a_pseudo_likelihood_offers_wald_tests_only(survey, episodes):
    fit = poisson("births ~ education | residence", episodes, design=survey.design)
    with pytest.warns(ctglm.DataWarning, match="AIC is not valid"):
        assert np.isnan(fit.aic)
    with pytest.raises(ValueError, match="not valid under a survey design"):
        fit.overdispersion()
    assert "AIC" not in str(fit.summary()) and np.isnan(fit.goodness_of_fit().deviance_pvalue)
    beta, cov = fit.params.to_numpy()[1:4], fit.cov_params().to_numpy()[1:4, 1:4]
    row = fit.wald_test_terms().table.loc["logM:education"]
    assert_allclose(
        row[["statistic", "df_constraint", "df_denom"]],
        [beta @ np.linalg.solve(cov, beta) * 90 / (3 * 92), 3, 90],
    )


def test_an_unused_design_warns(episodes):
    with pytest.warns(ctglm.DataWarning, match="survey design") as caught:
        assert "was not used" in " ".join(poisson(FORMULA, episodes).notes)
    assert caught[0].filename.endswith("helpers.py")
    with pytest.warns(ctglm.DataWarning, match="survey design"):
        ctglm.rates(episodes)


def test_too_few_clusters_warn(survey, episodes):
    with pytest.warns(ctglm.DataWarning, match="too few"):
        poisson("births ~ 1", episodes, design=survey.design, subset="psu < 3")
    data = episodes.assign(place=np.where(episodes["psu"] == 4, "alone", "rest"))
    with pytest.warns(ctglm.DataWarning, match="alone, lie in one cluster"):
        poisson("births ~ place", data, design=survey.design)
    with pytest.warns(ctglm.DataWarning, match="logM:z lie in one cluster"):
        poisson("births ~ z", data.assign(z=1 * (data["psu"] == 4)), design=survey.design)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": -1.0}, "'weight' is negative"),
        ({"psu": np.nan}, "'psu' is missing"),
        ({"stratum": 999}, "survey lacks"),
    ],
)
def test_bad_designs(survey, episodes, change, message):
    with pytest.raises(ValueError, match=message):
        poisson(FORMULA, episodes.assign(**change), design=survey.design)
