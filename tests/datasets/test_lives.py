import ast
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm.datasets import simulate_lives
from tests.helpers import poisson, two_groups

PARTS = ["starting", "spacing", "stopping"]


def test_it_shares_no_mathematics_with_the_models():
    for name in ("lives", "behaviour", "reproduction", "sdki"):
        text = Path(ctglm.datasets.__file__).with_name(f"{name}.py").read_text("utf-8")
        modules = [x.module for x in ast.walk(ast.parse(text)) if isinstance(x, ast.ImportFrom)]
        assert not [x for x in modules if x.startswith(("ctglm.models", "ctglm.studies"))]


def test_natural_fertility_is_near_the_standard():
    survey = ctglm.read_dhs(simulate_lives(10_000, marriage=20, spacing=0, stopping=0).data)
    fit = poisson("births ~ 1", ctglm.lexis(survey, marital=True), design=survey.design)
    M, m = fit.indices()[["M", "m"]].iloc[0]
    # Coale and Trussell take an m below 0.2 as no control.
    assert 0.85 < M < 1 and abs(m) < 0.2


def test_the_truth_is_what_a_survey_finds():
    made, survey = two_groups(30_000, marriage=(19, 24), spacing=(20, 50), stopping=(0.1, [0, 0.5]))
    truth = made.truth
    assert_allclose(sum(truth[part] for part in PARTS), truth["children_difference"], atol=1e-12)
    assert_allclose((truth["share"] * truth["parity"]).sum("parity"), truth["children"], atol=1e-4)
    assert (
        truth["progression"].sel(g="b", parity=1)
        > 0.9
        > 0.5
        > truth["progression"].sel(g="b", parity=2)
    )
    for marital, name in ((False, "asfr"), (True, "marital_rate")):
        episodes = ctglm.lexis(survey, window=120, marital=marital, ages=(20, 40))
        table = ctglm.rates(episodes, by="g", design=survey.design, step=1)
        errors = (table["asfr"] - truth[name]) / table["asfr_se"]
        assert errors.size == 40 and abs(errors).max() < 4 and errors.std() < 1.3


@pytest.mark.parametrize("part", PARTS)
def test_one_difference_is_one_part(part):
    pairs = {"marriage": (20, 20), "spacing": (30, 30), "stopping": (0.4, 0.4)}
    name = {"starting": "marriage"}.get(part, part)
    pairs[name] = pairs[name][0], 1.25 * pairs[name][0]
    truth = two_groups(100, **pairs)[0].truth.sel(g="b")
    assert truth[part] == pytest.approx(truth["children_difference"]) and truth[part] < -0.03
    assert [k for k in PARTS if truth[k] != 0] == [part]


def test_seeds_functions_and_files(tmp_path):
    def made(seed):
        covariates = {"wealth": {"poor": 3, "rich": 1}, "x": [0, 0.5, 1]}
        return simulate_lives(3000, seed, covariates=covariates, marriage=lambda w: 16 + 8 * w["x"])

    data = made(1).data
    assert data.equals(made(1).data) and not data.equals(made(2).data)
    assert (data["wealth"] == "poor").mean() == pytest.approx(0.75, abs=0.03)
    ages = ((data["v509"] - data["v011"]) / 12)[data["v012"] >= 40].groupby(data["x"]).mean()
    assert_allclose(ages, [16, 20, 24], atol=0.8)
    for name in ("lives.dta", "lives.sav"):
        made(1).write(tmp_path / name)
        survey = ctglm.read_dhs(tmp_path / name, keep=["wealth"])
        assert survey.women["wealth"].tolist() == data["wealth"].tolist()
        assert len(survey.births) == data["v201"].sum()


def test_nobody_gives_birth_too_soon():
    data = simulate_lives(3000, spacing=0, stopping=[0, 1]).data
    dates = data.filter(like="b3_").to_numpy()
    gaps = -np.diff(dates)
    assert (
        np.nanmin(np.nanmin(dates[data["v201"] > 0], axis=1) - data["v509"][data["v201"] > 0]) == 9
    )
    assert gaps[gaps > 0].min() >= 10 and data["v201"].max() == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stopping": 30}, "stopping is a chance from 0 to 1, not 30"),
        ({"marriage": [19, 24]}, "dict by level"),
        ({"spacing": {"primary": 10}}, "no value for education = no education"),
        ({"spacing": {"elementary": 10}}, "Unknown level"),
        ({"covariates": {"education": [1, 2]}}, "already"),
        ({"covariates": {"v012": [1, 2]}}, "already"),
        ({"by": "wealth"}, "Unknown covariate"),
        ({"spacing": lambda women: [1, 2]}, "one number for each row"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_lives(200, **options)
