"""A roster's errors against the textbook formula, where strata have so few PSUs that it matters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import linearised_covariance


@pytest.mark.parametrize("strata", [[0] * 6, [0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 1, 2]], ids=str)
@pytest.mark.filterwarnings("ignore::ctglm.DataWarning")
def test_errors_of_own_children(census, strata):
    psu = census.data["block"].to_numpy() % 6
    data = census.data.assign(psu=psu, stratum=np.take(strata, psu))

    def rates(weight, **design):
        roster = ctglm.Roster.from_long_form(
            data.assign(weight=weight), household="household", weight="weight", **design
        )
        return ctglm.own_children(roster, census.life_table, step=5)

    def moved(unit, step):
        return rates(data["weight"] * (1 + step * (psu == unit)))["asfr_pooled"].to_numpy()

    # A PSU's linearised value is the derivative of the estimate in a factor on its weights.
    slopes = [(moved(unit, 1e-4) - moved(unit, -1e-4)) / 2e-4 for unit in range(6)]
    expected = np.sqrt(np.diag(linearised_covariance(slopes, strata, range(6))))
    found = rates(data["weight"], psu="psu", strata="stratum")["asfr_pooled_se"]
    assert_allclose(found, expected, rtol=1e-6)
