import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctglm
from ctglm.core.ages import read_ages, split
from ctglm.core.groups import distinct


@pytest.mark.parametrize(
    "label",
    [
        "20-24",
        "20\u201324",
        "20\u201424",
        "20\u221224",
        "20\u201124",
        " 20 - 24 ",
        "20-24 tahun",
        "20 \u2013 24 TAHUN",
        "20 s.d. 24",
        "20 to 24 years",
        pd.Interval(20, 25, "left"),
    ],
)
def test_age_labels(label):
    assert_array_equal(read_ages(pd.Series([label], name="age"), None), [[20], [25]])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["20-24", "Total"], "not an age group in 1 row .*Total"),
        (["Oct-14"], "spreadsheet"),
        (["20-25", "25-30"], "overlapping"),
        (["24-20"], "backwards"),
        ([pd.Interval(19, 24)], "closed on the left"),
        (["20", "25"], "width=5"),
        ([20, 25], "width=5"),
    ],
)
def test_unclear_ages_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        read_ages(pd.Series(labels, name="age"), None)


@pytest.mark.parametrize("seed", range(5))
def test_split_conserves_length_and_respects_edges(seed):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 60, 300) / 2
    end, edges = start + rng.integers(0, 20, 300) / 2, np.unique(rng.integers(5, 30, 8))
    pieces = split(start, end, edges)
    inside = np.clip(end, edges[0], edges[-1]) - np.clip(start, edges[0], edges[-1])
    assert_allclose(np.bincount(pieces.owner, pieces.end - pieces.start, 300), inside)
    assert (pieces.start >= edges[pieces.bin]).all() and (pieces.end <= edges[pieces.bin + 1]).all()
    assert (pieces.end > pieces.start).all()


@pytest.mark.parametrize("seed", range(3))
def test_distinct_agrees_with_pandas(seed):
    rng = np.random.default_rng(seed)
    keys = [rng.integers(-100, 100, 500).astype(np.int8), rng.choice([0.5, np.nan], 500)]
    keys += [rng.integers(0, 3, 500) * 10**15, rng.random(500) < 0.5]
    keys += [rng.integers(0, 2, 500) * 1500 for _ in range(8 * seed)]
    codes, example = distinct(keys, 500, sort=True)
    expected = pd.Series(range(500)).groupby(keys, dropna=False).ngroup()
    assert_array_equal(codes, expected)
    assert_array_equal(codes[example], np.arange(len(example)))


@pytest.mark.parametrize(
    "labels",
    [("12-", "13", "55+"), ("<=12", "13", ">=55"), ("12 and under", "13", "55 years and older")],
)
def test_open_groups(labels):
    assert_array_equal(read_ages(pd.Series(labels, name="age"), 1), [[0, 13, 55], [13, 14, np.inf]])


@pytest.mark.parametrize("labels", [["15-", "20-", "25-"], ["40-44", "45-"]])
def test_a_dash_opens_only_the_youngest_group(labels):
    with pytest.raises(ValueError, match="no end"):
        read_ages(pd.Series(labels, name="age"), None)


def test_rates_between_open_groups():
    ages = ["12-", *map(str, range(13, 55)), "55+"]
    table = pd.DataFrame({"age": ages, "births": 5, "exposure": 100})
    result = ctglm.rates(table, age="age", width=1, ages=(15, 50))
    assert result["tfr"] == pytest.approx(35 * 0.05)
    with pytest.raises(ValueError, match="open-ended.*ages="):
        ctglm.rates(table, age="age", width=1)
