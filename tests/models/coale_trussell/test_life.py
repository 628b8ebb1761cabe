"""Totals along a life, on which duration advances with age."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tools.numdiff import approx_fprime

import ctglm
from tests.helpers import misfitting, poisson, poisson_histories

SUMARNO = ctglm.Standard.named("sumarno")


def total(log_M, slope, start=0, low=20):
    def rate(age):
        return np.exp(log_M + slope * (start + age - low)) * SUMARNO.n(age)

    return integrate.quad(rate, low, 50)[0]


@pytest.fixture(scope="module")
def episodes():
    histories = poisson_histories(30_000, lambda age, d: 0.9 * SUMARNO.n(age) * np.exp(-0.06 * d))
    return ctglm.lexis(histories, window=60, marital=True)


@pytest.fixture(scope="module")
def page(episodes):
    return poisson("births ~ duration | 0", episodes)


def test_duration_advances_with_age(page):
    assert round(total(np.log(0.9), -0.06), 2) == 5.50
    table = page.indices(pd.DataFrame({"duration": [0, 3]}))
    assert_allclose(table["tmfr"], [total(*page.params, start) for start in (0, 3)])
    assert abs(table["tmfr"][0] - 5.50) < 3 * table["tmfr_se"][0]
    slope = approx_fprime(page.params.to_numpy(), lambda b: total(*b), centered=True)
    assert_allclose(table["tmfr_se"][0], np.sqrt(slope @ page.cov_params() @ slope), rtol=1e-5)
    assert_allclose(
        page.indices({"duration": 0}, ages=(25, 50))["tmfr"], total(*page.params, low=25)
    )


def test_every_total_follows_the_same_life(page):
    at = {"duration": 0}
    tmfr = page.indices(at)["tmfr"].item()
    assert_allclose([page.schedule(at)["rate"].sum(), page.decompose(at)["tmfr"].item()], tmfr)
    labels = [text.get_text() for text in ctglm.plots.areas(page, at).get_legend().get_texts()]
    assert f"TMFR: {tmfr:.2f}" in labels


@pytest.mark.parametrize(
    "term",
    ["bs(duration, df=4)", "center(duration)", "C(duration // 3)", "duration + I(duration**2)"],
)
def test_duration_advances_through_any_term(episodes, term):
    table = poisson(f"births ~ {term} | 0", episodes, subset="duration < 30").indices(
        {"duration": 0.5}
    )
    assert_allclose(table["tmfr"], total(np.log(0.9), -0.06, 0.5), rtol=0.03)


@pytest.mark.parametrize(("unit", "origin"), [(12, 0), (0.1, 0), (0.13, -1.4)])
def test_a_duration_advances_in_its_own_units(episodes, page, unit, origin):
    fit = poisson(
        "births ~ duration | 0", episodes.assign(duration=origin + unit * episodes["duration"])
    )
    assert_allclose(
        fit.indices({"duration": origin})["tmfr"], page.indices({"duration": 0})["tmfr"]
    )


@pytest.mark.parametrize("name", ["duration", "other"])
@pytest.mark.parametrize(
    "recode", [np.log1p, np.floor, lambda d: d // 5 * 5, lambda d: pd.cut(d, [0, 5, 10, 50])]
)
@misfitting
def test_a_duration_recoded_beforehand_gives_no_total(episodes, name, recode):
    fit = poisson(f"births ~ {name} | 0", episodes.assign(**{name: recode(episodes["duration"])}))
    with pytest.warns(ctglm.DataWarning, match="over ages are NaN"):
        assert fit.indices()["tmfr"].isna().all()


def test_a_users_fixed_duration_stands_still(episodes):
    fit = poisson("births ~ duration", episodes.assign(duration=episodes["woman"] % 7))
    table = fit.indices({"duration": 2}).iloc[0]
    assert_allclose(table["tmfr"], SUMARNO.decompose(table["M"], table["m"])["tmfr"])


def test_what_cannot_advance_is_withheld_or_warned_of(episodes):
    with pytest.warns(ctglm.DataWarning, match="dur rises with each woman's age"):
        poisson("births ~ dur | 0", episodes.rename(columns={"duration": "dur"})).indices(
            {"dur": 0}
        )
    for formula in ("births ~ I(duration > 10)", "births ~ age_start | 0"):
        with pytest.warns(ctglm.DataWarning, match="over ages are NaN"):
            table = poisson(formula, episodes).indices()
        assert table["tmfr"].isna().all() and table["M"].notna().all()


def test_general_fertility_averages_over_durations(survey, page):
    unions = ctglm.first_event(survey, "union")
    marriage = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", unions, design=survey.design).fit()
    law, ever = marriage.distribution(), marriage.indices()["ever"].item()
    married_at = np.arange(5, 50, 0.05) + 0.025
    lives = [total(*page.params, max(15 - x, 0), max(x, 15)) for x in married_at]
    true = ever * 0.05 * law.pdf(married_at) @ lives
    for newdata in (None, {"duration": 0}):
        assert_allclose(ctglm.general_fertility(marriage, page, newdata)["tfr"], [true], rtol=1e-3)
    with pytest.raises(ValueError, match="how long"):
        ctglm.general_fertility(pd.Series(0.8, range(15, 50, 5)), page)
