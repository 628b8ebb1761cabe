"""Domains in which a few strata hold most of the weight."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctglm
from tests.models.inference.test_few_psus import COLUMNS, clusters, multiplier
from tests.studies import area_scenarios


def two_strata(weight):
    """Each stratum has four PSUs, and those of the second have this weight."""
    rows = clusters(8, strata=2)
    return rows.assign(weight=np.where(rows["stratum"] == 1, weight, 1.0), place="here")


# With the weight w, the effective number is 3 (1 + w^2)^2 / (1 + w^4): 6, 5.2, 3.7 and 3.1.
@pytest.mark.parametrize(("weight", "df"), [(1, 6), (1.5, 6), (3, 4), (10, 3)])
def test_rates_and_fits_agree_on_satterthwaites_number(weight, df):
    rows, ages = two_strata(weight), (20, 50)
    for method in ("linearised", "jackknife"):
        table = ctglm.rates(rows, design=COLUMNS, ages=ages, variance=method)
        assert table["design_df"] == df
        assert_allclose(multiplier(table, "gfr"), stats.t.ppf(0.975, df))
        assert ("Satterthwaite" in table.attrs["errors"]) == (df < 6)
    model = ctglm.CoaleTrussellPoisson
    assert model.from_formula("births ~ 1", rows, design=COLUMNS).fit().df_resid == df
    assert model.fit_each("births ~ 1", rows, by="place", design=COLUMNS)["design_df"] == df


def test_each_group_has_its_own_number():
    uneven, even = two_strata(10), two_strata(1)
    even = even.assign(place="there", psu=even["psu"] + 8, stratum=even["stratum"] + 2)
    table = ctglm.rates(pd.concat([uneven, even]), by="place", design=COLUMNS, ages=(20, 50))
    assert table["design_df"].to_series().to_dict() == {"here": 3, "there": 6}


def test_intervals_cover_in_districts_whose_towns_are_oversampled():
    covered = []
    for seed in range(8):
        rows, options, truth = area_scenarios.towns(seed)
        table, true = ctglm.rates(rows, by="district", **options), 5 * truth.sum(axis=1)
        covered.append((table["tfr_lower"] < true) & (true < table["tfr_upper"]))
    assert 0.93 < np.mean(covered) < 0.97
