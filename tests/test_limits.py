"""Oversized input is refused before it takes memory, against a limit that the manual states."""

import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ctglm
from ctglm.core import limits
from tests.helpers import poisson, unweighted

BILLION = 10**9


def test_the_manual_has_every_limit_in_one_table():
    page = (Path(__file__).parents[1] / "docs" / "reference" / "limits.md").read_text("utf-8")
    every = [x for x in vars(limits).values() if isinstance(x, limits.Limit)]
    assert [line for line in page.splitlines() if line.startswith("| ")][1:] == [
        f"| {limit.of} | {limit.most:,} |" for limit in every
    ]


@pytest.fixture(scope="module")
def x(survey):
    rows = unweighted(ctglm.lexis(survey, marital=True, ages=(20, 50)))
    rows = pd.concat(
        [rows.assign(woman=rows["woman"] + 4000 * k) for k in range(3)], ignore_index=True
    )
    rows = rows.assign(a=rows.index % 14_000, b=rows.index % 1999, z=np.sin(rows.index))
    unions = ctglm.first_event(survey, "union")
    return SimpleNamespace(
        survey=survey,
        rows=rows,
        fit=poisson("births ~ years", rows),
        continuous=poisson("births ~ years + z", rows),
        marriage=ctglm.CoaleMcNeil.from_formula(
            "event_age ~ 1", unions, design=survey.design
        ).fit(),
    )


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda x: x.fit.margins("years", np.linspace(0, 15, 100_000)), limits.VALUES),
        (lambda x: x.fit.contrasts("years", np.linspace(0, 15, 5000)), limits.MARGINS),
        (lambda x: x.continuous.margins("years", np.linspace(0, 15, 1500)), limits.MARGIN_ROWS),
        (lambda x: x.continuous.schedule(width=0.01), limits.POINTS),
        (lambda x: x.fit.schedule(ages=range(BILLION)), limits.VALUES),
        (lambda x: x.marriage.schedule(ages=(0, BILLION)), limits.VALUES),
        (lambda x: x.fit.bootstrap(BILLION), limits.RESAMPLES),
        (lambda x: ctglm.rates(x.rows, step=1e-9, ages=(20, 50)), limits.VALUES),
        (lambda x: ctglm.rates(x.rows, by=["a", "b"]), limits.GROUPS),
        (lambda x: ctglm.lexis(x.survey, years=range(2010, BILLION)), limits.VALUES),
        (lambda x: ctglm.lexis(x.survey, periods=BILLION), limits.PERIODS),
        (lambda x: ctglm.last_birth(x.survey, window=10**30), limits.MONTHS),
        (lambda x: ctglm.lexis(x.survey, since_birth=range(1, 100_001)), limits.VALUES),
        (lambda x: ctglm.lexis(x.survey, since_birth=range(1, 1001)), limits.BANDS),
        (lambda x: ctglm.datasets.simulate_survey(BILLION), limits.SIMULATED),
        (lambda x: poisson("births ~ (1 + C(a) | b)", x.rows), limits.EFFECTS_PER_ROW),
        (lambda x: poisson("births ~ C(a, Sum)", x.rows), limits.PARAMETERS),
        (lambda x: poisson("births ~ (1 | a) + (1 | b)", x.rows), limits.CROSSINGS),
        (
            lambda x: ctglm.CoaleTrussellPoisson.fit_each("births ~ C(b % 99)", x.rows, "a"),
            limits.SEPARATE_FITS,
        ),
    ],
)
def test_refusals_take_no_memory(x, call, limit):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"the limit is {limit.most:,}\\. \\w"):
            call(x)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_changes_that_repeat_or_lie_outside_the_window_cost_nothing(survey, monkeypatch):
    end, rng = survey.women["interview"].min(), np.random.default_rng(0)
    months = pd.DataFrame({"date": np.arange(end - 300, end + 60)})
    changes = survey.women[["province"]].drop_duplicates().merge(months, how="cross")
    changes = changes.assign(x=rng.random(len(changes)), y=rng.choice([1, 2, np.nan], len(changes)))
    many = pd.concat([changes] * 8).sample(frac=1, random_state=0)
    monkeypatch.setattr(limits, "CHANGES", limits.Limit(50 * len(survey.women), ""))
    rows = ctglm.lexis(survey, changes=many)
    born = survey.women.set_index("woman")["born"][rows["woman"]].to_numpy()
    dated = rows[["province"]].assign(date=np.rint(born + 12 * rows["age_start"]).astype(int))
    filled = changes.assign(y=changes.groupby("province", observed=True)["y"].ffill())
    expected = dated.merge(filled, how="left")[["x", "y"]]
    np.testing.assert_array_equal(rows[["x", "y"]], expected)
    with pytest.raises(ValueError, match="pairs; the limit is"):
        ctglm.lexis(survey, window=120, changes=many)
