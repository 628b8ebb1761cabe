"""Models that users write."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import ctglm
from ctglm.extend import FormulaModel, Likelihood, Terms
from tests.helpers import assert_derivatives


@dataclass(frozen=True)
class Births(Likelihood):
    response: np.ndarray
    exposure: np.ndarray

    def mean(self, eta):
        return self.exposure * np.exp(eta[0])

    def terms(self, eta):
        mu = self.mean(eta)
        return Terms(self.response * eta[0] - mu, [self.response - mu], {(0, 0): -mu})


class FreeRates(FormulaModel):
    parts = ("lograte",)
    likelihood = Births


@dataclass(frozen=True)
class Normal(Likelihood):
    response: np.ndarray

    def mean(self, eta):
        return eta[0]

    def terms(self, eta):
        sd = np.exp(eta[1])
        z = (self.response - eta[0]) / sd
        second = {(0, 0): -1 / sd**2, (0, 1): -2 * z / sd, (1, 1): -2 * z**2}
        return Terms(-eta[1] - z**2 / 2, [z / sd, z**2 - 1], second)


class Spread(FormulaModel):
    parts = ("mean", "logsd")
    likelihood = Normal


def test_free_rates_are_the_direct_ones(survey, tmp_path):
    episodes = ctglm.lexis(survey, ages=(15, 45)).assign(group=lambda d: d["age_start"] // 5 * 5)
    fit = FreeRates.from_formula("births ~ C(group)", episodes, design=survey.design).fit()
    direct, new = (
        ctglm.rates(episodes, design=survey.design),
        pd.DataFrame({"group": range(15, 45, 5), "exposure": 1}),
    )
    fit.save(tmp_path / "fit", remove_data=True)
    for results in (fit, fit.load(tmp_path / "fit")):
        table = results.get_prediction(new).summary_frame()
        assert_allclose(
            table,
            direct[["asfr", "asfr_se", "asfr_lower", "asfr_upper"]].to_dataframe().iloc[:, :4],
            rtol=1e-6,
        )
        assert "FreeRates regression" in str(results.summary())
    with pytest.raises(ValueError, match="no column 'exposure'"):
        fit.predict(new[["group"]])


def test_any_size(plain):
    data = pd.concat([plain] * 7, ignore_index=True)
    data["x"] = np.random.default_rng(0).normal(size=len(data))
    fit = FreeRates.from_formula("births ~ x + residence", data).fit()
    glm = smf.glm(
        "births ~ x + residence", data, exposure=data["exposure"], family=sm.families.Poisson()
    ).fit()
    assert len(fit.model.problem.cells) > 2 * 32_768
    assert_allclose([fit.params, fit.bse], [glm.params, glm.bse], rtol=1e-6)
    assert_allclose(fit.fittedvalues, glm.fittedvalues, rtol=1e-6)


def test_two_parts():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(400) % 2}).assign(
        y=lambda d: rng.normal(d["g"], 1 + d["g"])
    )
    fit = Spread.from_formula("y ~ g | g", data).fit()
    groups = data.groupby("g")["y"]
    expected = [np.diff(x, prepend=0) for x in (groups.mean(), np.log(groups.std(ddof=0)))]
    assert_allclose(fit.params, np.ravel(expected))
    assert_derivatives(fit.model, np.array([0.3, 0.2, 0.1, 0.4]))
