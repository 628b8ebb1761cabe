"""A roster's errors against the textbook formula, where strata have so few PSUs that it matters."""

import pickle

import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from ctglm.census.sampling_errors import RateSums
from ctglm.core import limits
from tests.census.conftest import OPTIONS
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


@pytest.mark.parametrize("method", ["direct", "lexis"])
@pytest.mark.filterwarnings("ignore::ctglm.DataWarning")
def test_what_parts_add_up_does_not_grow_with_the_psus(census, monkeypatch, method):
    monkeypatch.setattr(limits, "RATE_FITS", limits.Limit(10, "PSUs"))
    sizes, add = [], RateSums._added

    def measured(parts):
        sizes.append(len(pickle.dumps(total := add(parts))))
        return total

    def rates(frame, psu):
        roster = ctglm.Roster.from_long_form(frame, **OPTIONS | {"psu": psu})
        if method == "direct":
            return ctglm.direct_method(roster, "recent_births", by=["province", "ever_married"])
        return ctglm.lexis_method(roster, ("birth_year", "birth_month"), (2022, 6), by="province")

    monkeypatch.setattr(RateSums, "_added", staticmethod(measured))
    largest = []
    for psu in ("block", "household"):
        sizes.clear()
        parted = rates(dd.from_pandas(census.data, npartitions=9), psu)
        xr.testing.assert_allclose(parted, rates(census.data, psu))
        largest.append(max(sizes))
    # There are about fifteen times as many households as blocks.
    assert largest[1] < 1.2 * largest[0]
