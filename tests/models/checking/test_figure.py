"""The figure of a check has a panel for each covariate."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.models.checking.scenarios import MCNEIL, POISSON, PROGRESSION, RATES


def titles(ax):
    return [panel.get_title() for panel in ax.figure.axes]


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def points(ax):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == "o"])


@pytest.fixture(scope="module")
def five(survey):
    rows = ctglm.lexis(survey, window=60, marital=True)
    rows["x"] = np.random.default_rng(0).normal(size=4000)[rows["woman"]]
    formula = "births ~ province + education + residence + years + x | residence"
    return POISSON(formula, rows, design=survey.design).fit(check=False)


def test_five_covariates_and_34_provinces(five):
    ax = five.plot()
    assert titles(ax) == ["Province", "Education", "Residence", "years", "x"]
    legends = [panel.get_legend() for panel in ax.figure.axes]
    assert [len(legend.texts) for legend in legends] == [3, 4, 2, 4, 4]
    assert legends[0].get_title().get_text() == "The 3 of 34 that fit worst"
    assert len(titles(five.plot(by="province"))) == 34


def test_the_points_are_those_of_the_check(five):
    table = five.check().query("variable == 'residence' and quantity != 'tmfr'")
    assert_allclose(np.sort(points(five.plot(by="residence"))[:, 1]), np.sort(table["observed"]))


def test_a_level_of_women_alike_has_the_models_curve(survey, episodes):
    fit = POISSON(
        "births ~ residence | residence", episodes, design=survey.design, baseline=True
    ).fit()
    age, rate = curve(fit.plot(by="residence"), "rural").T
    assert_allclose(rate, fit.schedule({"residence": "rural"}, age)["rate"].squeeze())


def test_an_outlier_does_not_flatten_the_panels(survey, episodes):
    rare = episodes.index[episodes["age_start"] >= 45][:2]
    episodes.loc[rare, "births"] = 3
    episodes["kind"] = np.where(
        episodes.index.isin(rare) | (episodes["woman"] < 400) & (episodes["age_start"] < 45),
        "a",
        "b",
    )
    ax = (
        POISSON("births ~ kind + residence", episodes, design=survey.design).fit(check=False).plot()
    )
    assert ax.get_ylim()[1] < 0.4
    assert any(line.get_marker() == "^" for line in ax.lines)


def test_by_takes_any_column_and_any_axes(survey, episodes):
    fit = POISSON(RATES, episodes, design=survey.design).fit()
    assert len(titles(fit.plot(by="province"))) == 34
    ax = fit.plot(by="province", ax=plt.subplots()[1], language="id")
    assert len(ax.figure.axes) == 1 and "3 dari 34" in ax.get_legend().get_title().get_text()
    with pytest.raises(ValueError, match="provnce"):
        fit.plot(by="provnce")
    with pytest.raises(ValueError, match="either by="):
        fit.plot({"residence": "urban", "education": "higher"}, by="residence")


def test_the_other_two_models(lives):
    terms, design = "education + residence", lives.design
    first = MCNEIL(f"event_age ~ {terms}", ctglm.first_event(lives, "union"), design=design)
    later = PROGRESSION(
        f"months ~ {terms} | {terms} | {terms}", ctglm.birth_intervals(lives), design=design
    )
    for model, quantity, at in ((first, "share by age 25", 25), (later, "share by month 60", 60)):
        fit = model.fit(check=False)
        ax = fit.plot()
        assert titles(ax) == ["Education", "Residence"]
        row = fit.check().set_index(["level", "quantity"]).loc["higher", quantity]
        assert_allclose(np.interp(at, *curve(ax, "higher").T), row["fitted"])
        assert np.isclose(points(ax), [at, row["observed"]]).all(axis=1).any()
