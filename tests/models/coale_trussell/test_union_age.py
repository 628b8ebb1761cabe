"""What M and m do not measure, and the check that says so."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.presentation.reports import methods
from tests.helpers import misfitting, poisson, two_groups, unweighted

SPLINE = "cr(union_age, df=3, constraints='center')"
STOPPING = [0.03, 0.2, 0.35]


@pytest.fixture(scope="module")
def late():
    """Two groups that differ in nothing but their age at marriage."""
    made, survey = two_groups(20_000, marriage=(19, 24), spacing=(35, 35), stopping=[STOPPING] * 2)
    return made, survey, ctglm.lexis(survey, window=60, marital=True)


@pytest.fixture(scope="module")
def adjusted(late):
    return poisson(f"births ~ g + {SPLINE} | g + {SPLINE}", late[2], design=late[1].design)


def test_the_warning_gives_a_formula_that_removes_the_false_effects(late, adjusted):
    with pytest.warns(ctglm.DataWarning, match="union_age") as caught:
        fit = poisson("births ~ g | g", late[2], design=late[1].design)
    message, names = str(caught[0].message), ["logM:g[T.b]", "m:g[T.b]"]
    assert message in fit.summary().notes
    assert re.search('"(.*)"', message)[1] == adjusted.model.formula
    assert (fit.tvalues[names].abs() > 4).all()
    assert (adjusted.params[names].abs() < fit.params[names].abs() / 2).all()
    for name in names:
        said = re.search(re.escape(name) + r" from \S+ to about (-?\d\.\d+)", message)[1]
        assert float(said) == pytest.approx(adjusted.params[name], abs=0.03)


@pytest.mark.parametrize(
    "fit",
    [
        lambda x, **k: poisson("births ~ 0 + g | 0 + g", x, **k),
        lambda x, **k: poisson("births ~ g + (1 | psu) | g", x, **k),
        lambda x, **k: ctglm.CoaleTrussellNB.from_formula("births ~ g | g", x, **k).fit(),
        lambda x, **k: ctglm.CoaleTrussellPoisson.fit_each("births ~ 1", x, "g", **k),
    ],
)
def test_every_kind_of_fit_warns(late, fit):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(late[2], design=late[1].design)
    assert sum("union_age" in str(item.message) for item in caught) == 1


def test_large_data_pass_the_screen(late):
    episodes = ctglm.lexis(late[1], window=180, marital=True)
    with pytest.warns(ctglm.DataWarning, match="union_age"):
        fit = poisson("births ~ g | g", episodes, design=late[1].design)
    assert fit.nobs > 120_000


def test_random_effects_do_not_hide_it():
    marriage = dict(enumerate(np.linspace(17, 27, 10)))
    made = ctglm.datasets.simulate_lives(
        12_000, covariates={"area": list(marriage)}, marriage=marriage
    )
    episodes = ctglm.lexis(ctglm.read_dhs(made.data, keep=["area"]), window=60, marital=True)
    with pytest.warns(ctglm.DataWarning, match="levels of area differ in their age at marriage"):
        poisson("births ~ (1 | area)", unweighted(episodes))


def test_the_check_is_silent_where_the_model_is_true():
    alarms = 0
    for seed in range(40):
        data = ctglm.datasets.simulate_survey(1500, seed=seed).data
        survey = ctglm.read_dhs(
            data.assign(late=data["v509"] - data["v011"] > 260), keep=["v025", "late"]
        )
        episodes = ctglm.lexis(survey, window=60, marital=True)
        with warnings.catch_warnings(record=True, action="always") as caught:
            poisson("births ~ v025 + late | v025 + late", episodes, design=survey.design)
        alarms += len(caught)
    assert alarms <= 2


@misfitting
def test_real_surveys(colombia, usa):
    assert not poisson("births ~ urban | urban", ctglm.lexis(colombia, marital=True)).outcome.notes
    episodes = ctglm.lexis(usa, marital="in_union", window=60, ages=(20, 45))
    with pytest.warns(ctglm.DataWarning, match=r"degree\] from -1.08 to about -0.80"):
        poisson("births ~ education | education", episodes, design=usa.design, ages=(20, 45))


def test_totals_are_for_women_who_are_married_at_the_first_age(adjusted):
    at_20 = adjusted.indices({"g": ["a", "b"], "union_age": 20})
    assert_allclose(adjusted.margins("g")["tmfr"], at_20["tmfr"])
    for ask in (
        adjusted.indices,
        lambda: adjusted.decompose({"g": "a", "union_age": 30}),
        lambda: adjusted.margins("union_age", [20, 30]),
    ):
        with pytest.warns(ctglm.DataWarning, match="when they were not married"):
            ask()
    assert adjusted.indices({"g": "a", "union_age": 30}, ages=(30, 50))["tmfr"].item() < 3


@misfitting
def test_general_fertility_averages_over_the_ages_at_union(late, adjusted):
    made, survey, _ = late
    unions = ctglm.first_event(survey, "union")
    marriage = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ g | g", unions, design=survey.design
    ).fit()
    table = ctglm.general_fertility(marriage, adjusted, ages=(20, 50))
    assert table["g"].values.tolist() == ["a", "b"]
    with pytest.warns(ctglm.DataWarning, match=r"Fit again with ages=\(15, 50\)"):
        ctglm.general_fertility(marriage, adjusted)
    edges, rates = np.arange(10, 50.1, 0.25), np.zeros(30)
    shares = np.diff(marriage.schedule({"g": "b"}, edges)["proportion"].values[0])
    union = (edges[1:] + edges[:-1]) / 2
    new = {"g": "b", "union_age": union.clip(*adjusted.model.spec.time_scale.union_span)}
    married = (np.arange(21, 51) - union[:, None]).clip(0, 1)
    rates += shares @ (adjusted.schedule(new)["rate"].values * married)
    assert table["tfr"][1].item() == pytest.approx(rates.sum(), abs=0.005)
    assert_allclose(table["tfr"], made.truth["asfr"].sel(age=slice(20, 49)).sum("age"), atol=0.1)


def test_results_say_what_the_indices_do_not_show(survey, episodes):
    fit = poisson("births ~ residence | residence", episodes, design=survey.design)
    parts = fit.decompose(), fit.decompose_change("residence", "urban", "rural")
    for notes in (
        fit.summary().notes,
        *(x.attrs["notes"] for x in (*parts, ctglm.regression_table(fit))),
    ):
        assert "do not separate spacing from stopping" in " ".join(notes)
    assert all("family_size" in " ".join(table.attrs["notes"]) for table in parts)
    assert "neither measures one behaviour" in methods.of_fit(fit)


def test_withheld_totals_point_to_parity_progression(survey):
    episodes = ctglm.lexis(survey, marital=True, parity=True)
    for formula, subset in (("births ~ parity", None), ("births ~ 1", "parity >= 2")):
        fit = poisson(formula, episodes, design=survey.design, subset=subset)
        with pytest.warns(ctglm.DataWarning, match="NaN.*ParityProgression"):
            fit.indices()


def test_bands_of_the_age_at_union_allow_for_it_but_have_no_total_if_late(late, tmp_path):
    rows = late[2].assign(band=pd.cut(late[2]["union_age"], [0, 18, 21, 25, 60], right=False))
    fit = poisson("births ~ band | band", rows, design=late[1].design)
    fit.save(tmp_path / "fit", remove_data=True)
    bands = rows["band"].cat.categories
    for each in (fit, type(fit).load(tmp_path / "fit")):
        each.indices({"band": bands[:3]})
        each.indices({"band": bands[3:]}, ages=(30, 50))
        with pytest.warns(ctglm.DataWarning, match=r"married late \(band\)"):
            each.indices()
    with pytest.warns(ctglm.DataWarning, match="married late"):
        fit.contrasts("band")


def test_two_groups_whose_ages_at_union_do_not_overlap_are_still_checked(late):
    rows = late[2][(late[2]["g"] == "a") == (late[2]["union_age"] < 21)]
    with pytest.warns(ctglm.DataWarning, match="differ in their age at marriage"):
        poisson("births ~ g | g", rows, design=late[1].design)
