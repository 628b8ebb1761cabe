import numpy as np
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ctglm
from ctglm.datasets import simulate_survey
from tests.helpers import poisson


def test_the_seed_fixes_the_survey():
    assert_frame_equal(simulate_survey(200, seed=1).data, simulate_survey(200, seed=1).data)
    assert not simulate_survey(200, seed=1).data.equals(simulate_survey(200, seed=2).data)


def test_a_gap_spaces_births_and_keeps_the_rates():
    synthetic = simulate_survey(20_000, gap=18, cluster_sd=0)
    assert np.nanmin(-np.diff(synthetic.data.filter(like="b3_"), axis=1)) == 19
    survey = ctglm.read_dhs(synthetic.data, keep={"v025": "residence", "v106": "education"})
    episodes = ctglm.lexis(survey, window=120, marital=True)
    fit = poisson("births ~ residence + education | residence", episodes, design=survey.design)
    assert_allclose((fit.params - synthetic.truth) / fit.bse, 0, atol=3)


def test_published_tables_name_their_sources():
    assert all(len(source) > 40 for source in ctglm.datasets.sources().values())
    assert ctglm.datasets.load("natural_fertility")["births"].sum() == 62_987
