"""Totals and predictions that would mislead are withheld, refused or warned of."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import CoaleTrussellPoisson, DataWarning, SurveyDesign
from tests.helpers import JOURNEYS, linearised_covariance, misfitting, poisson, unweighted


def unions(histories, event="union", journey=lambda rows: rows):
    rows = journey(ctglm.first_event(histories, event))
    return ctglm.CoaleMcNeil.from_formula("event_age ~ 1", rows, design=histories.design).fit()


@pytest.mark.filterwarnings("ignore:.*(left as NaN|union_age|age at marriage)")
@pytest.mark.parametrize(
    "choice", [{"by": "since_birth"}, {"by": "residence", "subset": "parity > 1"}]
)
def test_separate_fits_by_births_have_no_total(survey, choice):
    rows = ctglm.lexis(survey, marital=True, parity=True, since_birth=[24])
    with pytest.warns(DataWarning, match="tmfr is NaN: the rows are chosen by parity"):
        table = CoaleTrussellPoisson.fit_each("births ~ 1", rows, design=survey.design, **choice)
    assert table[["tmfr", "tmfr_se", "tmfr_upper"]].isnull().to_array().all()
    assert table["M"].notnull().all()


@pytest.mark.filterwarnings("ignore:.*(too few to estimate|union_age|age at marriage)")
@pytest.mark.parametrize("grouping", ["parity", "since_birth", "children"])
def test_a_random_effect_of_births_gives_no_total(lives, grouping):
    rows = unweighted(ctglm.lexis(lives, marital=True, parity=True, since_birth=[12, 24, 48]))
    fit = poisson(f"births ~ (1 | {grouping})", rows.assign(children=rows["parity"].clip(0, 5)))
    for call in (fit.indices, fit.effects, fit.averaged().margins):
        with pytest.warns(DataWarning, match=f"NaN: {grouping} changes with each birth"):
            assert np.isnan(call()["tmfr"]).all()


@pytest.mark.parametrize(("women", "width"), [(10, 1), (14, 1), (18, 1), (14, 5), (18, 5)])
def test_small_cells_whose_exposure_rises_with_marriage_are_a_table(women, width):
    rng, age = np.random.default_rng(women), np.tile(np.arange(15, 50, width), 30)
    exposure = rng.binomial(rng.poisson(women, len(age)), 0.92 / (1 + np.exp((23 - age) / 3)))
    rates = ctglm.Standard.named("sumarno").rate(0.6, 0.7, age, age + width)
    table = pd.DataFrame(
        {"age": age, "exposure": exposure, "births": rng.poisson(exposure * rates)}
    )
    fit = poisson("births ~ 1", table, age="age", width=width, ages=(15, 50))
    assert (np.abs(fit.params - [np.log(0.6), 0.7]) < 3 * fit.bse).all()


def test_small_areas_by_parity_have_no_total():
    survey = ctglm.read_dhs(ctglm.datasets.simulate_districts(24).data, keep=["district"])
    rows = ctglm.lexis(survey, parity=True)
    with pytest.warns(DataWarning, match="tfr and mean_age are NaN"):
        table = ctglm.small_areas(rows, design=survey.design, subset="parity >= 2", ages=(20, 50))
    totals = [name for name in table if name.startswith(("tfr", "mean_age")) and name != "tfr_flag"]
    assert len(totals) == 13 and table[totals].isnull().to_array().all()
    assert table["asfr"].notnull().all()
    assert ctglm.small_areas(rows, design=survey.design)["tfr"].notnull().all()


@pytest.mark.parametrize("journey", JOURNEYS.values())
def test_first_births_are_no_marriages(survey, episodes, journey):
    first = unions(survey, "birth", journey)
    first.save(file := io.BytesIO(), remove_data=True)
    marital = poisson("births ~ 1", episodes, design=survey.design)
    for fit in (first, first.load(io.BytesIO(file.getvalue()))):
        with pytest.raises(ValueError, match=r"first births.*first_event\(histories, 'union'\)"):
            ctglm.general_fertility(fit, marital)


def test_young_ages_are_extrapolated_in_colombia(colombia):
    rows = ctglm.lexis(colombia, marital=True)
    fit, young = poisson("births ~ urban | urban", rows), rows[rows["age_start"] < 20]
    with pytest.warns(DataWarning, match="ages 20-49 only, so fertility at 15-19 is extrapolated"):
        assert fit.predict(young).sum() < 0.9 * young["births"].sum()


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, young: fit.predict(young),
        lambda fit, young: fit.get_prediction(young),
        lambda fit, young: fit.model.predict(fit.params, young),
        lambda fit, young: fit.indices(ages=(15, 50)),
        lambda fit, young: fit.decompose(ages=(15, 50)),
        lambda fit, young: fit.schedule(ages=[17, 25]),
        lambda fit, young: fit.margins("residence", ages=(15, 50)),
        lambda fit, young: fit.contrasts("residence", ages=(15, 50)),
        lambda fit, young: fit.decompose_change("residence", "urban", "rural", ages=(15, 50)),
    ],
)
def test_every_way_to_ages_that_were_not_fitted(survey, call):
    rows = ctglm.lexis(survey, marital=True)
    young, formula = rows[rows["age_start"] < 20], "births ~ residence | residence"
    with pytest.warns(DataWarning, match=r"is extrapolated.*ages=\(20, 50\)"):
        call(poisson(formula, rows, design=survey.design), young)
    call(poisson(formula, rows, design=survey.design, ages=(15, 50)), young)


def test_general_fertility_warns_where_younger_rows_contradict_the_fit(survey):
    rows, marriage = ctglm.lexis(survey, marital=True), unions(survey)
    ctglm.general_fertility(marriage, poisson("births ~ 1", rows, design=survey.design))
    rows = rows.assign(births=rows["births"] * (1 + (rows["age_start"] < 20)))
    with pytest.warns(
        DataWarning, match=r"before age 20 is extrapolated.* is 2\.\d\d times as high"
    ):
        ctglm.general_fertility(marriage, poisson("births ~ 1", rows, design=survey.design))


def test_the_nsfg_has_no_exposure_from_45_on(usa):
    rows, words = ctglm.lexis(usa, marital="in_union"), "ages 20-44 only, so fertility at 45-49"
    fit = poisson("births ~ 1", rows, design=usa.design)
    with pytest.warns(DataWarning, match=words):
        fit.indices()
    with pytest.warns(DataWarning, match=r"All populations share ages=\(20, 45\)"):
        CoaleTrussellPoisson.fit_each("births ~ 1", rows, "hispanic", design=usa.design)
    narrow = poisson("births ~ 1", rows, design=usa.design, ages=(20, 45))
    assert_allclose(fit.indices(ages=(20, 45))["tmfr"], narrow.indices()["tmfr"])
    assert fit.plot().lines[0].get_xdata().max() <= 45


def test_old_ages_with_no_exposure_are_warned_of_in_general_fertility(survey, episodes):
    fit = poisson("births ~ 1", episodes, design=survey.design, subset="age_end <= 40")
    with pytest.warns(DataWarning, match="fertility at 40-49 is extrapolated"):
        ctglm.general_fertility(unions(survey), fit)


@pytest.fixture(scope="module")
def parities():
    """Married women's children ever born, from a truth that is the model."""
    rng = np.random.default_rng(0)
    union = rng.uniform(15, 25, 4000)
    age = rng.uniform(union + 0.1, 50)
    rates = ctglm.Standard.named("sumarno").rate(0.6, 0.8, union, age)
    return pd.DataFrame({"births": rng.poisson(rates * (age - union)), "union": union, "age": age})


@misfitting
def test_children_ever_born_are_right_or_refused(parities):
    now, union, ages = parities["age"], parities["union"], {"ages": (15, 50)}
    for exposure in (now - 15, now - union):
        rows = parities.assign(exposure=exposure, age=now // 1)
        for analysis in (lambda *x, **k: poisson("births ~ 1", *x, **k), ctglm.rates):
            with pytest.raises(ValueError, match="seems to be children ever born"):
                analysis(rows, age="age", width=1)
        with pytest.raises(ValueError, match="years before marriage"):
            poisson(
                "births ~ 1", parities.assign(age_start=15, age_end=now, exposure=exposure), **ages
            )
    table = rows.groupby(rows["age"] // 5 * 5)[["births", "exposure"]].sum().reset_index()
    with pytest.warns(DataWarning, match="If the births are children ever born"):
        poisson("births ~ 1", table, age="age", width=5)
    # The remedy that the messages give.
    fit = poisson(
        "births ~ 1", parities.assign(age_start=union, age_end=now, exposure=now - union), **ages
    )
    assert (np.abs(fit.params - [np.log(0.6), 0.8]) < 2.5 * fit.bse).all()


def test_a_programme_with_staggered_starts_is_no_relative_of_its_province(survey):
    provinces = survey.women["province"].unique()
    end = survey.women["interview"].min()
    starts = pd.DataFrame(
        {"province": provinces[::2], "date": end - 5 - np.arange(len(provinces[::2]))}
    )
    early = pd.DataFrame({"province": provinces, "date": 1, "programme": 0})
    rows = ctglm.lexis(survey, marital=True, changes=pd.concat([early, starts.assign(programme=1)]))
    fit = poisson("births ~ programme + C(province)", unweighted(rows))
    assert len(fit.contrasts("programme")) == 1 and len(fit.contrasts("province")) > 1


@pytest.mark.parametrize("model", ["CoaleTrussellPoisson", "CoaleMcNeil", "ParityProgression"])
def test_dropping_that_was_asked_for_is_a_note(lives, model):
    response, rows = {
        "CoaleTrussellPoisson": ("births", ctglm.lexis(lives, marital=True, ages=(20, 50))),
        "CoaleMcNeil": ("event_age", ctglm.first_event(lives, "union")),
        "ParityProgression": ("months", ctglm.birth_intervals(lives)),
    }[model]
    rows = unweighted(rows).assign(x=rows["years"].mask(np.arange(len(rows)) < 7))
    build = getattr(ctglm, model).from_formula
    assert "7 rows left out: x is missing." in build(f"{response} ~ x", rows, missing="drop").notes
    with pytest.warns(DataWarning, match="7 rows left out"):
        build(f"{response} ~ x", rows)


def test_a_wald_test_of_no_overdispersion_warns(natural):
    fit = ctglm.CoaleTrussellNB.from_formula("births ~ 1", natural).fit()
    with pytest.warns(DataWarning, match="alpha cannot be below 0"):
        fit.t_test("alpha = 0")
    assert fit.t_test("alpha = 0.04").pvalue > 0.05


def test_errors_of_a_change_against_numerical_influence(episodes):
    """Each PSU's influence on every part is found by moving its weight, and fitting again."""
    rows = episodes[::3].assign(
        psu=lambda x: x["psu"] % 16, urban=lambda x: x["residence"] == "urban"
    )
    rows, design = rows.assign(school=rows["years"] > 6), SurveyDesign("weight", psu="psu")

    def parts(psu=-1):
        moved = rows.assign(weight=rows["weight"] * (1 + 1e-5 * (rows["psu"] == psu)))
        with warnings.catch_warnings(action="ignore"):
            fit = poisson("births ~ urban + school | urban + school", moved, design=design)
            return fit.decompose_change("urban", False, True)

    table = parts()
    influence = [(parts(psu)["estimate"] - table["estimate"]) / 1e-5 for psu in range(16)]
    expected = linearised_covariance(influence, np.zeros(16), np.arange(16))
    assert_allclose(table["se"], np.sqrt(np.diag(expected)), rtol=1e-4)
