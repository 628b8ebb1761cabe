import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ctglm import Standard
from tests.helpers import assert_digits, poisson

AGES = np.arange(20, 50, 5)


def test_printed_curves_give_ramadhanis_table():
    n, v = Standard.named("sumarno_printed").means(AGES, AGES + 5)
    assert_digits(n, "0.5257 0.5125 0.4635 0.3871 0.2223 0.0523")
    assert_digits(v, "-0.0739 -0.2531 -0.6627 -1.2928 -1.6721 -1.1419")


def test_java_bali_totals():
    parts = Standard.named("sumarno").decompose(0.487, 1.032, (15, 50))
    assert_digits(parts[["standard", "natural", "tmfr"]], "12.833 6.250 4.057")


def test_single_years_are_joined_by_lines():
    standard = Standard.named("coale_trussell_single")
    assert_allclose(standard.n([11.5, 12, 12.5, 21, 50]), [0, 0.0875, 0.175, 0.476, 0.0015])
    assert_allclose(standard.v([15, 19.5, 20, 21.5, 50.5]), [0, 0, -0.002, -0.03, -1.7])


def test_steps_are_half_open():
    standard = Standard.named("xie")
    assert_allclose(standard.rate(1, 0, [20, 24.999, 25, 50]), [0.46, 0.46, 0.436, 0.043])
    assert_allclose(standard.rate(1, 1, 24, 27), (0.46 + 2 * 0.436 * np.exp(-0.335)) / 3)


def test_users_own_standards(brostrom):
    xie, sumarno = Standard.named("xie"), Standard.named("sumarno")
    table = pd.DataFrame(
        {"age": [f"{a}-{a + 4}" for a in AGES], "n": xie.n(AGES), "v": xie.v(AGES)}
    )
    pairs = {
        "xie": Standard.from_table(table[::-1], age="age"),
        "sumarno": Standard.from_functions(sumarno.n, sumarno.v),
    }
    for name, own in pairs.items():
        fit = pickle.loads(pickle.dumps(poisson("births ~ 1", brostrom, standard=own)))
        assert_allclose(fit.params, poisson("births ~ 1", brostrom, standard=name).params)
        assert "own level" in str(fit.summary())
    for bad, message in [
        (table.drop(2), "gap"),
        (table.assign(n=460), "per woman-year"),
        (table.assign(v=-table["v"]), "minus sign"),
    ]:
        with pytest.raises(ValueError, match=message):
            Standard.from_table(bad, age="age")
