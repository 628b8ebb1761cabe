import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import ctglm
from ctglm.cli.main import main
from ctglm.core import limits
from tests.helpers import poisson

BOTH = "births ~ urban + (1 | district) | urban + (1 | district)"


@pytest.fixture(scope="module")
def fit(districts, weighted):
    return poisson(BOTH, weighted, design=districts.design)


@pytest.mark.filterwarnings("ignore:.* is on the boundary")
def test_districts_intervals_cover_their_truth():
    covered = []
    for seed in range(8):
        made = ctglm.datasets.simulate_districts(150, seed=seed, sd_m=0.3, informative=0.3)
        survey = ctglm.read_dhs(made.data, keep=["district", "urban"])
        own = poisson(BOTH, ctglm.lexis(survey, marital=True), design=survey.design).effects()
        bounds = {
            k: (own[f"{k}_lower"].values, own[f"{k}_upper"].values) for k in ("M", "m", "tmfr")
        }
        covered.append([made.truth[k].between(*x).mean() for k, x in bounds.items()])
    assert_allclose(np.mean(covered, axis=0), 0.945, atol=0.025)


def test_each_districts_indices(fit, made):
    own, true = fit.effects("district").to_dataframe(), made.truth
    assert (own["m"] - true["m"]).std() < 0.25
    assert_allclose(
        own["m"] - own["effect_m"],
        fit.params["m:Intercept"] + fit.params["m:urban"] * true["urban"],
    )
    new = true.reset_index()[["district", "urban"]]
    assert_allclose(fit.indices(new)[["tmfr", "tmfr_se"]], own[["tmfr", "tmfr_se"]])


def test_typical_and_averaged(rows):
    fit = poisson("births ~ urban + (1 | district)", rows)
    typical, average = fit.margins("urban"), fit.averaged().margins("urban")
    assert set(typical["groups"]) == {"typical"} and set(average["groups"]) == {"average"}
    sd = fit.params["sd:district:logM"]
    assert_allclose(typical["M"].iloc[0], np.exp(fit.params.iloc[0]))
    assert_allclose(average["tmfr"], typical["tmfr"] * np.exp(sd**2 / 2))
    slope = np.array([1, 0, 0, sd])
    assert_allclose(
        average["M_se"][0], average["M"][0] * np.sqrt(slope @ fit.cov_params() @ slope), rtol=1e-5
    )
    fit.averaged().save(file := io.BytesIO())
    again = ctglm.CoaleTrussellResults.load(io.BytesIO(file.getvalue()))
    assert_allclose(again.margins("urban")["tmfr"], average["tmfr"])
    assert "typical group" in str(fit.summary())


def test_a_group_with_no_data(rows):
    fit = poisson("births ~ (1 | district)", rows)
    with pytest.warns(ctglm.DataWarning, match="1 level of district with no data"):
        table = fit.indices({"district": ["1101", "9999"]})
    assert_allclose(table["M"][1], np.exp(fit.params.iloc[0]))
    assert_allclose(
        table["M_se"][1] / table["M"][1], np.hypot(fit.params.iloc[2], fit.bse.iloc[0]), rtol=1e-3
    )
    assert table["M_se"][0] / table["M"][0] < table["M_se"][1] / table["M"][1]


@pytest.mark.filterwarnings("ignore:sd.province.logM is on the boundary")
def test_predictions_use_each_rows_own_groups(rows):
    fit = poisson("births ~ (1 | province / district) + (1 | cluster)", rows)
    some = rows.iloc[::500]
    assert_allclose(fit.predict(some), fit.fittedvalues[some.index], rtol=1e-6)
    assert_allclose(fit.resid.sum(), 0, atol=0.01 * rows["births"].sum())
    assert list(fit.effects("district").coords) == ["district", "province"]


def test_a_variance_of_0_leaves_intervals_open_and_is_not_rejected(rows):
    with pytest.warns(ctglm.BoundaryWarning, match="boundary at 0"):
        fit = poisson(
            "births ~ (1 | lot)",
            pd.concat([rows.assign(lot=k, woman=rows["woman"] * 8 + k) for k in range(8)]),
        )
    assert fit.variance_test()["pvalue"].item() == 1
    assert (fit.effects()["effect_logM_se"] > 1e-4).all()
    assert "boundary" in repr(ctglm.regression_table(fit))


def test_the_variance_test_is_the_ratio_of_two_fits(rows):
    both, one = poisson(BOTH, rows), poisson("births ~ urban + (1 | district) | urban", rows)
    row, ratio = both.variance_test().loc["sd:district:m"], 2 * (both.llf - one.llf)
    assert_allclose(row, [ratio, 2, stats.chi2.sf(ratio, [1, 2]).mean()], rtol=1e-3)
    with pytest.raises(ValueError, match="variance_test"):
        both.compare_lr_test(one)


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(fit, remove_data):
    fit.save(file := io.BytesIO(), remove_data)
    again = ctglm.CoaleTrussellResults.load(io.BytesIO(file.getvalue()))
    assert str(again.summary()) == str(fit.summary())
    xr.testing.assert_allclose(*(x.effects("district", {"urban": 1}) for x in (again, fit)))


def test_the_rest_works_as_before(fit):
    assert "pseudo-likelihood" in str(fit.summary()) and "sd:psu:logM" in fit.params
    assert fit.wald_test_terms().table.loc["m:urban", "pvalue"] < 0.05
    assert_allclose(fit.contrasts("urban")["m"], fit.params["m:urban"])
    assert_allclose(
        fit.decompose_change("urban", 0, 1)["estimate"]["total"], fit.contrasts("urban")["tmfr"]
    )
    assert fit.schedule({"urban": 1, "district": 1101})["rate_se"].notnull().all()
    assert (fit.conf_int().loc["sd:district:m"] > 0).all()
    assert len(fit.plot({"urban": 1, "district": 1101}).lines) == 2


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(1 | one)", "one has one level"),
        ("C(district) + (1 | district)", "gives each district a fixed effect"),
        ("(1 | district) + (1 | again)", "the same 120 groups"),
        ("(1 | district // 2)", "must be a column"),
        ("(1 | kecamatan)", "Unknown column"),
    ],
)
def test_mistakes(rows, terms, message):
    with pytest.raises(ValueError, match=message):
        poisson(f"births ~ {terms}", rows.assign(one=1, again=rows["district"] + 1))


def test_doubts(rows, monkeypatch):
    build = ctglm.CoaleTrussellPoisson.from_formula
    with pytest.warns(ctglm.DataWarning, match="only 2 levels"):
        build("births ~ (1 | urban)", rows)
    with pytest.warns(ctglm.DataWarning, match="constant within each district"):
        build("births ~ (1 + urban | district)", rows)
    with pytest.warns(ctglm.DataWarning, match="district is missing"):
        build(
            "births ~ (1 | district)", rows.assign(district=rows["district"].mask(rows.index < 9))
        )
    assert len(build("births ~ I((urban == 1) | (years > 6))", rows).exog_names) == 3
    with pytest.raises(ValueError, match="cross those of woman; the limit"):
        build("births ~ (1 | woman) + (1 | lot)", rows.assign(lot=rows.index % 3000))
    monkeypatch.setattr(limits, "EFFECTS", limits.Limit(100, ""))
    with pytest.raises(ValueError, match="120 random effects; the limit is 100"):
        build("births ~ (1 | district)", rows)


def test_the_command_line(made, tmp_path, capsys):
    ctglm.datasets.SyntheticSurvey(made.data, None, None).write(path := tmp_path / "women.dta")
    assert (
        main(
            [
                "fit",
                str(path),
                BOTH,
                "--marital",
                "--uncorrelated",
                "--report",
                str(tmp_path / "a.html"),
            ]
        )
        == 0
    )
    assert "sd:district:m" in (out := capsys.readouterr().out) and "corr:" not in out
    assert (
        main(
            [
                "small-areas",
                str(path),
                "--by",
                "district",
                "--within",
                "v024",
                "--covariates",
                "urban",
                "--csv",
            ]
        )
        == 0
    )
    assert len(pd.read_csv(io.StringIO(capsys.readouterr().out))) == 120
