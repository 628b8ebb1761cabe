import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ctglm import LifeTable
from tests.helpers import assert_within


@pytest.mark.parametrize(
    ("e0", "women", "men"),
    [
        (50, ".88121 .81748 .78656 .72194 .60081 .43353", ".85985 .79846 .77020"),
        (70, ".96883 .96126 .95534 .93782 .88290 .74563", ".95868 .94939 .94118"),
    ],
)
def test_west_against_demogr(e0, women, men):
    survivors = LifeTable.coale_demeny_west(e0).survivors
    assert_within(survivors["female"][[1, 5, 15, 30, 50, 65]], women, 0.0015)
    assert_within(survivors["male"][[1, 5, 15]], men, 0.0015)


@pytest.mark.parametrize("level", [1, 7.5, 13, 19, 25])
def test_single_years_add_up_to_the_life_expectancy(level):
    table = LifeTable.coale_demeny_west(level=level)
    last = table.survivors["female"][80]
    assert_allclose(table.women.sum() + last * (3.725 + 6.25 * last), 17.5 + 2.5 * level, atol=0.06)
    assert (np.diff(table.women) < 0).all() and (table.children < table.women)[40:].all()


def test_bad_tables():
    frame = pd.DataFrame(
        {"age": [0, 1], "Lx_both": [95_000, 93_000], "Lx_female": [96_000, 94_000]}
    )
    assert LifeTable.from_frame(frame, radix=100_000).children[1] == 0.93
    with pytest.raises(ValueError, match="radix="):
        LifeTable.from_frame(frame)
    with pytest.raises(ValueError, match="level="):
        LifeTable.coale_demeny_west(19)
