import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctglm
from tests.helpers import assert_digits


def test_the_dhs_model_file_against_r(dhs):
    table = ctglm.rates(ctglm.lexis(dhs), by="v025", design=dhs.design, reference="urban")
    rural, urban = (table.sel(v025=level) for level in ("rural", "urban"))
    assert_digits([rural["tfr_difference"], rural["tfr_difference_se"]], "2.1944 0.3088")
    assert rural["tfr_difference_pvalue"] < 1e-9
    assert urban["tfr_difference"] == 0 and urban["tfr_difference_pvalue"].isnull()


@pytest.mark.parametrize("variance", ["linearised", "jackknife", "jackknife_dhs"])
def test_groups_that_are_copies_differ_by_exactly_nothing(survey, variance):
    episodes = ctglm.lexis(survey)
    twice = episodes.loc[np.tile(episodes.index, 2)].assign(copy=np.repeat([0, 1], len(episodes)))
    twice["births"] *= 1 + twice["copy"]
    table = ctglm.rates(twice, by="copy", design=survey.design, reference=0, variance=variance)
    # Twice a rate minus itself has its own error, not the root of 5 times it.
    for name in ("tfr", "asfr", "gfr"):
        assert_allclose(table[f"{name}_difference_se"].sel(copy=1), table[f"{name}_se"].sel(copy=0))


def test_periods_within_groups(survey):
    episodes = ctglm.lexis(survey, periods=2, ages=(15, 45))
    table = ctglm.rates(episodes, by=["residence", "period"], design=survey.design, reference=3)
    assert_allclose(table["tfr_difference"], table["tfr"] - table["tfr"].sel(period=3))
    rural = episodes[episodes["residence"] == "rural"]
    alone = ctglm.rates(rural, by="period", design=survey.design, reference={"period": 3})
    assert_allclose(table["tfr_difference_se"].sel(residence="rural"), alone["tfr_difference_se"])


def test_without_a_design_groups_are_independent(plain):
    table = ctglm.rates(plain, by="residence", reference="urban")
    assert_allclose(table["tfr_difference_se"][1], np.hypot(*table["tfr_se"].to_numpy()))
    with pytest.raises(ValueError, match="Choose from: urban, rural"):
        ctglm.rates(plain, by="residence", reference="kota")
