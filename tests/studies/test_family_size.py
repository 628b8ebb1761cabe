import io
import pickle
from copy import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from ctglm.studies.family_size import cubature
from ctglm.studies.family_size import lives as mean_lives
from tests.helpers import (
    first_births,
    linearised_covariance,
    misfitting,
    progression,
    two_groups,
    unweighted,
)

PARTS = ["starting", "spacing", "stopping"]
USUAL, SOONER = [0.03, 0.2, 0.35, 0.45], [0.06, 0.4, 0.55, 0.65]
FIRST, LATER = "event_age ~ {0} | {0} | {0}", "months ~ {0} | {0} | {0}"


def both(survey, name, **options):
    later = progression(
        LATER.format(name), ctglm.birth_intervals(survey), design=survey.design, **options
    )
    return first_births(FIRST.format(name), survey), later


@pytest.fixture(scope="module")
def fits(lives):
    return both(lives, "residence")


@pytest.fixture(scope="module")
def table(fits):
    return ctglm.family_size(*fits, by="residence", reference="urban")


@pytest.mark.parametrize(
    ("marriage", "spacing", "stopping"),
    [
        ((19, 24), (68, 68), (USUAL, USUAL)),
        ((19, 19), (55, 85), (USUAL, USUAL)),
        ((19, 19), (68, 68), (USUAL, SOONER)),
        ((19, 24), (58, 85), (USUAL, SOONER)),
    ],
)
def test_the_parts_of_simulated_lives(marriage, spacing, stopping):
    made, survey = two_groups(40_000, marriage=marriage, spacing=spacing, stopping=stopping)
    assert ctglm.birth_intervals(survey).query("closed")["months"].median() > 60
    found = ctglm.family_size(*both(survey, "g"), by="g", reference="a")
    assert_allclose(found["children"], made.truth["children"], atol=0.1)
    assert_allclose(found[PARTS].to_array(), made.truth[PARTS].to_array(), atol=0.08)


def test_the_variables_agree_with_one_another(table):
    assert_allclose(sum(table[part] for part in PARTS), table["children_difference"], atol=1e-10)
    assert_allclose(
        table["children_difference"], table["children"] - table["children"][0], atol=1e-10
    )
    assert_allclose(table["asfr"].sum("age"), table["children"])
    assert_allclose(table["share"].sum("parity"), 1)
    assert_allclose(
        table["progression"].cumprod("parity").sum("parity"), table["children"], atol=1e-3
    )
    assert_allclose(table["share"].sel(parity=0), 1 - table["progression"].sel(parity=0))
    for name in ("children", "share", "progression", "asfr", "children_difference", *PARTS):
        assert (table[f"{name}_lower"] <= table[name]).all()
        assert (table[name] <= table[f"{name}_upper"]).all()
        assert table[f"{name}_se"].notnull().all()


def test_lives_drawn_from_the_fits_have_that_size(fits, table):
    (first, later), rng, n = fits, np.random.default_rng(0), 200_000
    rural, spec = {"residence": "rural"}, later.model.spec
    month = np.floor(12 * first.distribution(rural).rvs(n, random_state=rng))
    month[rng.random(n) > first.indices(rural)["ever"].item()] = np.inf
    spread = np.exp(later.params.filter(like="logspread").sum())
    parity, woman, span = np.zeros(n, int), np.flatnonzero(month < 600), spec.composition.age
    while len(woman):
        parity[woman] += 1 + (rng.random(len(woman)) < spec.twins)
        age = month[woman] / 12
        new = pd.DataFrame(
            {**rural, "parity": parity[woman], "age": age.clip(span.min(), span.max())}
        )
        median, stop = (later.predict(new, k).values for k in ("median_interval", "share_stopping"))
        month[woman] += np.floor(6.5 + (median - 6) * rng.lognormal(0, spread, len(woman)))
        able = special.expit((41 - month[woman] / 12) / 3) / special.expit((41 - age) / 3)
        woman = woman[(rng.random(len(woman)) < (1 - stop) * able) & (month[woman] < 600)]
    found = table.sel(rural)
    assert found["children"].item() == pytest.approx(parity.mean(), abs=0.01)
    assert_allclose(found["share"][:6], np.bincount(parity)[:6] / n, atol=0.003)


@misfitting
def test_errors_are_the_sandwich_of_both_fits(lives, monkeypatch):
    monkeypatch.setattr(mean_lives, "_MONTHLY", 0)
    women, rows = ctglm.first_event(lives, "birth"), ctglm.birth_intervals(lives)
    first = first_births("event_age ~ residence", lives)
    formula = "months ~ residence + I(age - 25) | residence + parity | residence"
    later = progression(formula, rows, design=lives.design, baseline=False, sterility="free")

    def sizes(params):
        moved = [copy(first), copy(later)]
        for fit, own in zip(moved, np.split(params, [len(first.params)]), strict=True):
            fit.params = pd.Series(own, fit.params.index)
        return ctglm.family_size(*moved, "residence", "urban").sel(
            residence="rural", parity=2, age=30
        )

    names, params = (
        ["children", "share", "progression", "asfr", *PARTS],
        np.append(first.params, later.params),
    )
    slopes = approx_fprime(params, lambda x: sizes(x)[names].to_array().values, 1e-6)
    moves = [
        fit.model.score_obs(fit.params) @ fit.normalized_cov_params.values for fit in (first, later)
    ]
    by_woman = (
        pd.DataFrame(moves[1]).groupby(rows["woman"]).sum().reindex(women["woman"], fill_value=0)
    )
    covariance = linearised_covariance(
        np.hstack([moves[0], by_woman]), women["stratum"], women["psu"]
    )
    errors = sizes(params)[[f"{name}_se" for name in names]].to_array()
    assert_allclose(errors, np.sqrt(np.diag(slopes @ covariance @ slopes.T)), rtol=1e-3)


def test_quarters_give_what_months_do(fits, table, monkeypatch):
    monkeypatch.setattr(mean_lives, "_MONTHLY", 0)
    quarters = ctglm.family_size(*fits, by="residence", reference="urban")
    for name in ("children", "children_se", "share", *PARTS):
        assert_allclose(quarters[name], table[name], atol=0.001)


def test_a_few_women_stand_for_many(lives, monkeypatch):
    survey = copy(lives)
    survey.women = lives.women.assign(x=np.random.default_rng(0).integers(0, 7, len(lives.women)))
    first = first_births(
        "event_age ~ residence + years + x | residence + years | residence", survey
    )
    terms = "residence + years + x"
    later = progression(
        f"months ~ {terms} | {terms} | {terms}", ctglm.birth_intervals(survey), design=lives.design
    )
    few = ctglm.family_size(first, later, by={"residence": ["rural"]})
    monkeypatch.setattr(cubature, "_FEW", 1000)
    every = ctglm.family_size(first, later, by={"residence": ["rural"]})
    assert few["children"] != every["children"]
    assert_allclose(few["children"], every["children"], atol=0.001)
    assert_allclose(few["children_se"], every["children_se"], rtol=0.03)


def test_by_is_a_margin_over_the_other_covariates(lives):
    first, later = both(lives, "residence + I(years > 6)")
    crossed = ctglm.family_size(
        first, later, by={"residence": None, "years": [0, 12]}, reference="urban"
    )
    share = np.average(lives.women["years"] > 6, weights=lives.women["weight"])
    found = ctglm.family_size(first, later, by="residence", reference="urban")
    for name in ("children", "stopping"):
        assert_allclose(found[name], crossed[name].values @ [1 - share, share], atol=0.001)


def test_sensitivity_to_sterility(lives, fits, table):
    found = ctglm.family_size(*fits, by="residence", reference="urban", sterility=[41, 43], step=5)
    later = ctglm.family_size(*both(lives, "residence", sterility=43), "residence", "urban")
    assert_allclose(found["stopping"], [table["stopping"], later["stopping"]], atol=1e-6)
    assert_allclose(5 * found["asfr"].sum("age"), found["children"])


@misfitting
def test_pooled_rounds_and_ever_married_samples():
    old = ctglm.datasets.simulate_lives(
        8000, 1, marriage=19, spacing=25, stopping=0.15, ever_married=True
    )
    new = ctglm.datasets.simulate_lives(8000, 2, marriage=22, spacing=45, stopping=0.3)
    survey = ctglm.pool({1997: ctglm.read_dhs(old.data), 2017: ctglm.read_dhs(new.data)})
    later = progression(
        LATER.format("C(survey)"), ctglm.birth_intervals(survey), design=survey.design
    )
    with pytest.warns(ctglm.DataWarning, match="ever-married"):
        wrong = first_births("event_age ~ C(survey)", survey)
    with pytest.raises(ValueError, match="ever-married sample as all women"):
        ctglm.family_size(wrong, later, "survey")
    first = first_births("event_age ~ C(survey) | C(survey)", survey, sample="ever")
    with pytest.raises(ValueError, match="Give ever="):
        ctglm.family_size(first, later, "survey")
    truths = [x.truth.isel(education=0) for x in (old, new)]
    ever = {k: 1 - x["share"][0].item() for k, x in zip((1997, 2017), truths, strict=True)}
    found = ctglm.family_size(first, later, "survey", 1997, ever=ever)
    assert_allclose(found["children"], [x["children"] for x in truths], atol=0.12)


def test_random_effects_are_averaged_or_named():
    provinces = list(ctglm.datasets.sdki.PROVINCES.values())[:10]
    stopping = dict(zip(provinces, np.linspace(0.1, 0.55, 10), strict=True))
    made = ctglm.datasets.simulate_lives(
        6000, covariates={"area": provinces}, marriage=20, spacing=25, stopping=stopping
    )
    survey = ctglm.read_dhs(made.data, keep=["area"])
    women, rows = (
        unweighted(ctglm.first_event(survey, "birth")),
        unweighted(ctglm.birth_intervals(survey)),
    )
    first = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women).fit()
    later = progression("months ~ 1 | (1 | area)", rows)
    with pytest.warns(ctglm.DataWarning, match="by assumption"):
        own = ctglm.family_size(first, later, by="area")
    truth = made.truth["children"]
    assert abs((own["children"] - truth) / own["children_se"]).max() < 3.5
    mean = ctglm.family_size(first, later)["children"].item()
    assert mean == pytest.approx(own["children"].values.mean(), abs=0.03)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_fits(fits, table, remove_data):
    def again(fit):
        fit.save(file := io.BytesIO(), remove_data=remove_data)
        return pickle.loads(file.getvalue())

    if remove_data:
        with pytest.warns(ctglm.DataWarning, match="saved without its data"):
            found = ctglm.family_size(*map(again, fits), "residence", "urban")
        assert_allclose(found[PARTS].to_array(), table[PARTS].to_array())
    else:
        assert ctglm.family_size(*map(again, fits), "residence", "urban").equals(table)


def test_fits_that_make_no_life(lives, fits):
    (first, later), rows, design = fits, ctglm.birth_intervals(lives), lives.design
    unions = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ 1", ctglm.first_event(lives, "union"), design=design
    )
    changing = progression("months ~ teen", rows.assign(teen=rows["age"] < 20), design=design)
    for pair, message in (
        ((unions.fit(), later), "first unions"),
        (
            (first, progression("months ~ 1", rows, design=design, subset="parity > 1")),
            "every parity",
        ),
        ((first, changing), "teen changes"),
    ):
        with pytest.raises(ValueError, match=message):
            ctglm.family_size(*pair)
    with pytest.raises(TypeError, match="then a ParityProgression"):
        ctglm.family_size(later, first)
    with pytest.raises(ValueError, match="Unknown level of residence"):
        ctglm.family_size(first, later, "residence", "town")
    some = progression("months ~ 1", rows, design=design, subset="education == 'primary'")
    with pytest.warns(ctglm.DataWarning, match="mixes two populations"):
        ctglm.family_size(first, some)
    few = progression("months ~ 1", rows, design=design, subset="parity <= 3")
    with pytest.warns(ctglm.DataWarning, match="end at parity 3"):
        ctglm.family_size(first, few)
    bare = unions.fit()
    bare.remove_data()
    with pytest.raises(ValueError, match="first unions"):
        ctglm.family_size(bare, later)
    young = progression("months ~ 1", rows, design=design, subset="now < 38")
    with pytest.warns(ctglm.DataWarning, match="are extrapolated"):
        ctglm.family_size(first, young)


def test_selection_on_fecundity_is_not_given_as_a_finding():
    stopping = [[0.02, 0.05, 0.1, 0.15]] * 2
    survey = two_groups(40_000, marriage=(19, 24), spacing=(6, 6), stopping=stopping)[1]
    with pytest.warns(ctglm.DataWarning, match="small beside that for starting"):
        ctglm.family_size(*both(survey, "g"), by="g", reference="a")


def test_parities_that_nobody_reaches_are_left_out(usa):
    table = ctglm.family_size(*both(usa, "education"), by="education")
    assert table["progression"].notnull().all() and table.sizes["parity"] < 22


def test_the_figure_and_files(fits, table, tmp_path):
    labels = [x.get_text() for x in ctglm.plots.family_size(table).get_yticklabels()]
    assert labels[0] == "rural" and labels[3] == f"Stopping: {table['stopping'][1].item():+.2f}"
    assert (
        ctglm.plots.family_size(ctglm.family_size(*fits, "residence")).get_xlabel()
        == "Children per woman"
    )
    for name in ("sizes.csv", "sizes.xlsx", "sizes.docx"):
        ctglm.write_table(table, tmp_path / name)
    table.to_netcdf(tmp_path / "sizes.nc")
    assert_allclose(pd.read_csv(tmp_path / "sizes.csv")["children"].unique(), table["children"])
