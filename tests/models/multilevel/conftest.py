import pytest

import ctglm


@pytest.fixture(scope="session")
def made():
    return ctglm.datasets.simulate_districts(120, seed=3, sd_m=0.3, sd_marriage=1)


@pytest.fixture(scope="session")
def districts(made):
    keep = {"district": "district", "urban": "urban", "v024": "province", "v133": "years"}
    return ctglm.read_dhs(made.data, keep=keep)


@pytest.fixture(scope="session")
def weighted(districts):
    return ctglm.lexis(districts, window=60, marital=True, ages=(20, 50))


@pytest.fixture(scope="session")
def rows(weighted):
    """The same synthetic episodes, with no design."""
    return weighted.drop(columns=["weight", "stratum"]).rename(columns={"psu": "cluster"})
