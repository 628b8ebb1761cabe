"""Exposure and offsets given as statsmodels takes them, against its own GLM."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import ctglm
from tests.crossing.cases import case_of
from tests.helpers import misfitting, poisson, with_step_standard
from tests.models.engine.test_own_models import FreeRates

STEP = {"standard": "coale_trussell"}
FORMULA = "births ~ residence"


@pytest.fixture
def rows(plain):
    rows = with_step_standard(plain).rename(columns={"offset": "standard"})
    return rows.assign(known=np.random.default_rng(0).normal(0.2, 0.3, len(rows)))


def glm(rows, offset):
    return smf.glm(f"{FORMULA} + v", rows, offset=offset, family=sm.families.Poisson()).fit()


def test_an_offset_follows_subsets_and_dropped_rows(rows):
    rows.loc[rows.index[::7], "residence"] = np.nan
    rows.loc[rows.index[::11], "known"] = np.nan
    before, shuffled = rows.copy(), rows.sample(frac=1, random_state=1)
    options = {"subset": "years > 3", "missing": "drop", **STEP}
    fit = poisson(FORMULA, rows, exposure="exposure", offset=shuffled["known"], **options)
    used = rows.query("years > 3").dropna(subset=["residence", "known"])
    other = glm(used, used["standard"] + used["known"])
    assert_allclose([fit.params, fit.bse], [other.params, other.bse], rtol=1e-5)
    assert_allclose([fit.llf, fit.aic], [other.llf, other.aic])
    assert_allclose(fit.model.offset, used["known"])
    assert_allclose(fit.fittedvalues, other.fittedvalues, rtol=1e-6)
    assert_allclose(fit.predict(which="rate") * used["exposure"], other.fittedvalues, rtol=1e-6)
    assert_allclose(fit.predict(rows)[used.index], other.fittedvalues, rtol=1e-6)
    assert fit.predict(rows).isna().equals(rows[["residence", "known"]].isna().any(axis=1))
    found = fit.get_prediction(used, "linear")
    expected = other.get_prediction(used, offset=used["standard"] + used["known"], which="linear")
    assert_allclose([found.predicted, found.se], [expected.predicted, expected.se], rtol=1e-5)
    assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-5)
    assert_allclose(fit.goodness_of_fit().cells["exposure"].sum(), used["exposure"].sum())
    assert_allclose(fit.goodness_of_fit().cells["expected"].sum(), used["births"].sum())
    pd.testing.assert_frame_equal(rows, before)


def test_indices_say_that_they_leave_the_offset_out(survey, episodes):
    options = {"design": survey.design, "exposure": "exposure"}
    base, fit = (poisson(FORMULA, episodes, offset=x, **options) for x in (None, np.log(2)))
    assert_allclose(fit.bse, base.bse)
    for method in ("indices", "margins", "schedule"):
        with pytest.warns(ctglm.DataWarning, match="for an offset of 0"):
            found = getattr(fit, method)()
        name = "rate" if method == "schedule" else "tmfr"
        assert_allclose(found[name], getattr(base, method)()[name] / 2)
    marriage = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ residence", ctglm.first_event(survey, "union"), design=survey.design
    ).fit()
    with pytest.warns(ctglm.DataWarning) as caught:
        ctglm.general_fertility(marriage, fit)
    assert any("for an offset of 0" in str(x.message) for x in caught)
    with pytest.warns(ctglm.DataWarning, match="for an offset of 0"):
        ctglm.CoaleTrussellPoisson.fit_each(
            "births ~ 1", episodes, "residence", offset=1, **options
        )
    assert "for an offset of 0" in " ".join(fit.summary().notes)
    gap = base.model.fit_least_squares().params - fit.model.fit_least_squares().params
    assert_allclose(gap, [np.log(2), 0, 0], atol=1e-9)


@pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
@pytest.mark.parametrize(
    ("model", "formula"),
    [(ctglm.CoaleTrussellNB, FORMULA), (ctglm.CoaleTrussellPoisson, "births ~ (1 | province)")],
)
@misfitting
def test_an_offset_is_a_factor_of_the_exposure(rows, model, formula):
    fit = model.from_formula(formula, rows, exposure="exposure", offset="known", **STEP).fit()
    years = rows["exposure"] * np.exp(rows["known"])
    other = model.from_formula(formula, rows, exposure=years, **STEP).fit()
    assert_allclose([*fit.params, fit.llf], [*other.params, other.llf], atol=1e-6)
    assert_allclose(fit.predict(rows), other.predict(rows, exposure=years), rtol=1e-5)


@misfitting
def test_the_log_of_the_exposure_is_not_counted_twice(rows):
    other, logs = glm(rows, rows["standard"]), np.log(rows["exposure"])
    for data in (rows, rows.drop(columns="exposure")):
        fit = poisson(FORMULA, data, offset=logs, **STEP)
        assert_allclose(fit.params, other.params, rtol=1e-6)
        assert_allclose(fit.predict(data, offset=logs), other.fittedvalues, rtol=1e-6)
        assert_allclose(fit.indices()["M"][0], np.exp(other.params["Intercept"]), rtol=1e-6)
    with pytest.raises(ValueError, match="not clear whether the offset includes"):
        poisson(FORMULA, rows, offset=rows["standard"])
    with pytest.raises(ValueError, match="An offset is a logarithm"):
        poisson(FORMULA, rows, exposure="exposure", offset=rows["exposure"] * 100)
    with pytest.raises(ValueError, match="Give one value for each row"):
        poisson(FORMULA, rows, exposure=np.ones(5))


@misfitting
def test_values_are_not_saved_without_the_data_nor_taken_for_a_column(rows):
    years, known = rows["exposure"].to_numpy() * 0.9, rows.pop("known").to_numpy()
    fit = poisson(FORMULA, rows, exposure=years, offset=known, **STEP)
    other = glm(rows, rows["standard"] + np.log(0.9) + known)
    for remove in (False, True):
        fit.save(file := io.BytesIO(), remove)
        again = fit.load(io.BytesIO(file.getvalue()))
        found = again.predict(rows, exposure=years, offset=known)
        assert_allclose(found, other.fittedvalues, rtol=1e-6)
        assert [x[3:4].tobytes() in file.getvalue() for x in (years, known)] == [not remove] * 2
        assert (again.model.offset is None) == remove
        assert_allclose(again.llf, other.llf)
        with pytest.raises(ValueError, match="given its exposure as values"):
            again.predict(rows, offset=0)
        with pytest.raises(ValueError, match="given its offset as values"):
            again.predict(rows, "rate")


@pytest.mark.filterwarnings("ignore::ctglm.DataWarning")
def test_a_census_tables_errors_allow_for_the_offset():
    case = case_of("poisson census")
    fit = case.refit(exposure="exposure", offset=np.log(2))
    assert_allclose(case.fit.params - fit.params, [np.log(2), 0, 0, 0], atol=1e-8)
    assert_allclose(fit.bse, case.fit.bse, rtol=1e-6, equal_nan=False)


def test_fits_with_different_offsets_are_not_nested(rows):
    fit = poisson(FORMULA, rows, exposure="exposure", offset="known")
    with pytest.raises(ValueError, match="different offsets"):
        fit.compare_lr_test(poisson("births ~ 1", rows))


def test_arrays_and_a_users_own_model(rows):
    exog = np.column_stack([np.ones(len(rows)), rows["residence"].cat.codes])
    ages = {"age": rows["age_start"], "width": rows["age_end"] - rows["age_start"]}
    given = {"exposure": rows["exposure"], "offset": rows["known"]}
    fit = ctglm.CoaleTrussellPoisson(rows["births"], exog, **given, **ages, **STEP).fit()
    assert_allclose(fit.params, glm(rows, rows["standard"] + rows["known"]).params, rtol=1e-6)

    years = np.exp(rows["standard"])
    own, other = (
        FreeRates.from_formula(f"{FORMULA} + v", rows, exposure=years).fit(),
        glm(rows, rows["standard"]),
    )
    assert_allclose(own.predict(rows, exposure=years), other.fittedvalues, rtol=1e-6)
    assert_allclose(own.predict(rows, "linear"), np.log(other.fittedvalues / years), atol=1e-6)
    with pytest.raises(ValueError, match="given its exposure as values"):
        own.predict(rows)
    with pytest.raises(TypeError, match="give Births a field"):
        FreeRates.from_formula(FORMULA, rows, offset=years)
