from functools import partial

import pytest

import ctglm

KEEP = [
    "province",
    "birth_year",
    "birth_month",
    "recent_births",
    "mother_alive",
    "ever_married",
    "children_born",
]
OPTIONS = {
    "household": "household",
    "weight": "weight",
    "strata": "province",
    "psu": "block",
    "keep": KEEP,
}


@pytest.fixture(autouse=True)
def _quick_progress_bars(monkeypatch):
    """Each pass over a roster's parts ends by waiting for the bar's next tick."""
    from dask import diagnostics

    monkeypatch.setattr(diagnostics, "ProgressBar", partial(diagnostics.ProgressBar, dt=0.01))


@pytest.fixture(scope="session")
def census():
    return ctglm.datasets.simulate_census(60_000, seed=2, provinces=3)


@pytest.fixture(scope="session")
def roster(census):
    return ctglm.Roster.from_long_form(census.data, **OPTIONS)
