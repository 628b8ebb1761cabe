"""A multilevel survey fit keeps cov_type="survey", and its summary says what the errors are."""

import pytest

import ctglm


@pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
@pytest.mark.parametrize(
    ("grouping", "shown"), [("psu", "survey"), ("pair", "cluster"), ("province", "model-based")]
)
def test_the_summary_names_the_errors_that_were_used(grouping, shown):
    data = ctglm.datasets.simulate_survey(5500).data
    survey = ctglm.read_dhs(data, keep={"v024": "province"})
    episodes = ctglm.lexis(survey, marital=True).assign(pair=lambda rows: rows["psu"] // 2)
    formula = f"births ~ 1 + (1 | {grouping})"
    fit = ctglm.CoaleTrussellPoisson.from_formula(formula, episodes, design=survey.design).fit()
    assert fit.cov_type == "survey"
    assert fit.summary().facts["Covariance"] == shown
