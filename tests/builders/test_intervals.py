import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctglm

COLUMNS = ["woman", "parity", "age", "entry", "months", "closed"]


def histories(dates):
    """Women born in month 1000 and interviewed in month 1400, each with her list of births."""
    women = pd.DataFrame({"id": range(len(dates)), "interview": 1400, "born": 1000})
    births = pd.DataFrame(
        [(i, x) for i, own in enumerate(dates) for x in own], columns=["id", "date"]
    )
    return ctglm.BirthHistories.from_tables(
        women, births, woman="id", date="date", interview="interview", born="born"
    )


def test_twins_chains_and_the_month_of_interview():
    survey = histories([[1300, 1240, 1240], [], [1360, 1364, 1368, 1400], [1400]])
    assert ctglm.birth_intervals(survey)[COLUMNS].values.tolist() == [
        [0, 2, 20, 0, 60, True],
        [0, 3, 25, 0, 100, False],
        [2, 2, 30, 0, 8, True],
        [2, 3, 368 / 12, 0, 32, False],
    ]
    assert ctglm.birth_intervals(survey, 100)["entry"].tolist() == [60, 0, 0, 0]
    assert ctglm.birth_intervals(survey, 99)["entry"].tolist() == [1, 0, 0]
    with pytest.warns(ctglm.DataWarning, match="Five years are 60"):
        ctglm.birth_intervals(survey, 5)


@pytest.mark.parametrize("seed", range(5))
def test_against_a_loop(seed):
    rng = np.random.default_rng(seed)
    dates = [np.sort(rng.integers(1330, 1401, rng.integers(0, 12))) for _ in range(60)]
    window, expected = int(rng.integers(12, 80)), []
    for woman, own in enumerate(dates):
        deliveries = {}
        for parity, date in enumerate(own[own < 1400], start=1):
            last = max(deliveries, default=0)
            deliveries[last if date - last < 7 else date] = parity
        for start, end in zip(deliveries, [*deliveries, 1400][1:], strict=False):
            if end >= 1400 - window:
                entry = max(1400 - window - start, 0)
                expected.append(
                    [woman, deliveries[start], (start - 1000) / 12, entry, end - start, end < 1400]
                )
    assert ctglm.birth_intervals(histories(dates), window)[COLUMNS].values.tolist() == expected


def test_an_ever_married_sample_has_the_same_intervals():
    made = (ctglm.datasets.simulate_lives(1500, ever_married=x) for x in (False, True))
    everyone, married = (ctglm.birth_intervals(ctglm.read_dhs(x.data)) for x in made)
    assert list(married) == list(everyone)
    assert married[COLUMNS[1:]].equals(everyone[COLUMNS[1:]])


def test_a_kept_column_is_not_overwritten(synthetic):
    with pytest.raises(ValueError, match="column 'age' themselves"):
        ctglm.birth_intervals(ctglm.read_dhs(synthetic.data, keep={"v012": "age"}))
    own = ctglm.lexis(ctglm.read_dhs(synthetic.data, keep={"v012": "union_age"}), marital=True)
    assert (own["union_age"] == synthetic.data["v012"].to_numpy()[own["woman"]]).all()


@pytest.mark.parametrize("build", [ctglm.lexis, ctglm.last_birth])
def test_marital_episodes_have_the_age_at_union(synthetic, survey, build):
    episodes, data = build(survey, marital=True), synthetic.data
    assert_allclose(episodes["union_age"], ((data["v509"] - data["v011"]) / 12)[episodes["woman"]])
    assert list(episodes)[-1] == "union_age" and "union_age" not in build(survey)
