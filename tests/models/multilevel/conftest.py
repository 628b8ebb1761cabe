import pytest

import ctglm


@pytest.fixture(scope="session")
def weighted(districts):
    return ctglm.lexis(districts, window=60, marital=True, ages=(20, 50))


@pytest.fixture(scope="session")
def rows(weighted):
    """The same synthetic episodes, with no design."""
    return weighted.drop(columns=["weight", "stratum"]).rename(columns={"psu": "cluster"})
