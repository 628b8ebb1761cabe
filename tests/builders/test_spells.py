"""Rows whose bounds depend on a birth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import ctglm
from tests.helpers import (
    JOURNEYS,
    assert_derivatives,
    assert_digits,
    assert_within,
    misfitting,
    poisson,
    poisson_histories,
)

SUMARNO = ctglm.Standard.named("sumarno")
SPELLS = {"start": "start", "end": "end", "birth": "birth"}


def intervals(women, seed=0):
    """Synthetic birth intervals from age 20 to 50, for Poisson births with M 0.8 and m 0."""
    rng, grid = np.random.default_rng(seed), np.linspace(20, 50, 3001)
    total = integrate.cumulative_trapezoid(0.8 * SUMARNO.n(grid), grid, initial=0)
    mother = np.repeat(np.arange(women), rng.poisson(total[-1], women))
    births = pd.DataFrame(
        {
            "id": mother,
            "end": np.interp(rng.uniform(0, total[-1], len(mother)), total, grid),
            "birth": 1,
        }
    )
    last = pd.DataFrame({"id": range(women), "end": 50.0, "birth": 0})
    spells = pd.concat([births, last]).sort_values(["id", "end"], ignore_index=True)
    return spells.assign(start=spells.groupby("id")["end"].shift(fill_value=20.0))


def as_rows(spells):
    names = {"start": "age_start", "end": "age_end", "birth": "births"}
    return spells.rename(columns=names).assign(exposure=spells["end"] - spells["start"])


@pytest.fixture(scope="module")
def sweden(shared):
    frame = pd.read_csv(shared / "sweden_intervals" / "intervals.csv")
    return frame.assign(
        start=frame["age"], end=frame["age"] + frame["next.ivl"], birth=frame["event"]
    )


def test_last_births_are_unbiased_for_poisson_births():
    histories = poisson_histories(100_000, lambda age, _: SUMARNO.rate(0.8, 0.5, age))
    episodes = ctglm.last_birth(histories, marital=True)
    indices = poisson("births ~ 1", episodes).indices()
    assert_allclose(
        (indices[["M", "m"]] - [0.8, 0.5]) / indices[["M_se", "m_se"]].values, 0, atol=3
    )
    assert_allclose(poisson("births ~ 1", JOURNEYS["csv"](episodes)).indices(), indices, rtol=1e-6)
    # Nor does the duration, which has no effect, give away that a row starts at a birth.
    assert abs(poisson("births ~ duration", episodes).tvalues["logM:duration"]) < 3
    with pytest.warns(ctglm.DataWarning, match="split_spells"):
        poisson("births ~ 1", episodes.drop(columns="ctglm_birth_age"))


def test_spells_recover_the_truth_and_raw_ones_warn():
    spells = intervals(4000)
    episodes = ctglm.split_spells(spells, **SPELLS, woman="id")
    fit = poisson("births ~ 1", episodes)
    assert_allclose((fit.params - [np.log(0.8), 0]) / fit.bse, 0, atol=3)
    for rows in (as_rows(spells), as_rows(spells)[:400], episodes.iloc[:, :5]):
        with pytest.warns(ctglm.DataWarning, match="split_spells"):
            poisson("births ~ 1", rows)
    # A step standard is the same at every age of a row, so no harm is done.
    assert_allclose(
        *(
            poisson("births ~ 1", rows, standard="xie").params
            for rows in (episodes, episodes.iloc[:, :5])
        )
    )
    arrays = ctglm.CoaleTrussellPoisson(
        episodes["births"],
        exposure=episodes["exposure"],
        age=episodes["age_start"],
        width=episodes["exposure"],
        birth_age=episodes["age_end"],
    )
    assert_allclose(arrays.fit().params, fit.params)


@pytest.mark.parametrize("family", [ctglm.CoaleTrussellPoisson, ctglm.CoaleTrussellNB])
def test_the_likelihood_is_that_of_a_point_process(family):
    spells = intervals(60).assign(x=lambda d: d["id"] % 3)
    episodes = ctglm.split_spells(spells, **SPELLS, woman="id", keep="x")
    model = family.from_formula("births ~ x | x", episodes)
    assert_derivatives(model, np.array([-0.3, 0.1, 0.4, -0.1, 0.2])[: model.nparams])
    params = np.array([-0.3, 0, 0.4, 0, 0])[: model.nparams]
    at_births = np.log(SUMARNO.rate(np.exp(-0.3), 0.4, spells["end"][spells["birth"] == 1])).sum()
    total = 60 * 30 * SUMARNO.rate(np.exp(-0.3), 0.4, 20, 50)
    constant = np.log(episodes["exposure"][episodes["births"] == 1]).sum()
    assert_allclose(model.loglike(params), at_births - total + constant)


@misfitting
def test_sweden(sweden):
    for woman in (None, "id"):
        episodes = ctglm.split_spells(sweden, **SPELLS, woman=woman)
        fit = poisson("births ~ 1", episodes)
        assert_within(fit.params, "-0.15415 0.04182", 0.002)
        assert_within(fit.bse, "0.01694 0.01816", 0.002)
    assert_digits(
        poisson("births ~ 1", episodes, standard="coale_trussell").params, "-0.0214 -0.0621"
    )
    with pytest.warns(ctglm.DataWarning, match="split_spells"):
        poisson("births ~ 1", as_rows(sweden.query("start >= 20 and end <= 50")))


@pytest.mark.parametrize("seed", range(5))
def test_splitting_conserves_births_and_exposure(seed):
    spells = intervals(50, seed).sample(frac=1, random_state=seed)
    before, middle = spells.copy(), 22 + 5 * seed
    parts = [
        ctglm.split_spells(spells, **SPELLS, woman="id", ages=a)
        for a in ((15, middle), (middle, 50))
    ]
    assert_allclose(pd.concat(parts)[["births", "exposure"]].sum(), [spells["birth"].sum(), 1500])
    pd.testing.assert_frame_equal(spells, before)


def test_a_birth_on_a_birthday_closes_the_year_before():
    spell = pd.DataFrame({"start": [23.5], "end": [25.0], "birth": [1]})
    episodes = ctglm.split_spells(spell, **SPELLS)
    assert episodes[["age_start", "age_end", "births"]].values.tolist() == [
        [23.5, 24, 0],
        [24, 25, 1],
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [20, 21]}, "overlapping spells in 1 spell"),
        ({"end": [2, 3]}, "'end' is below 'start' in 2 spells"),
        ({"end": [1890, 1893]}, "'end' is not an age"),
        ({"birth": [1, 9]}, "'birth' is not 0 or 1 in 1 spell"),
        ({"birth": [1, np.nan]}, "'birth' is missing in 1 row"),
        ({"end": [22, 22]}, "spell of no length in 1 spell"),
        ({"id": [1, np.nan]}, "id is missing"),
    ],
)
def test_bad_spells(change, message):
    spells = pd.DataFrame({"id": 1, "start": [20, 22], "end": [22, 25], "birth": 1, **change})
    with pytest.raises(ValueError, match=message):
        ctglm.split_spells(spells, **SPELLS, woman="id")
