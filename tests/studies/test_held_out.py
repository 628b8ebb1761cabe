"""Designs ranked by held-out likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctglm
from ctglm.studies.designs.held_out import Folds
from tests.helpers import assert_within, linearised_covariance
from tests.models.checking import scenarios
from tests.models.checking.scenarios import POISSON

CONTINUOUS = ["sumarno", "coale_trussell_single"]


def compare(data, standards, formula="births ~ 1", methods=("poisson",), **options):
    return ctglm.compare_designs(formula, data, standards=standards, methods=methods, **options)


def test_it_is_ten_fits_that_each_leave_out_some_psus(survey, episodes):
    formula, design = "births ~ residence | residence", survey.design
    table = compare(episodes, ["sumarno", "xie"], formula, design=design).table
    fold = Folds.of(POISSON(formula, episodes, design=design).problem).of_row
    assert (pd.Series(fold).groupby(episodes["psu"].values).nunique() == 1).all()
    scores = pd.DataFrame(0.0, episodes.index, ["sumarno", "xie"])
    for standard in scores:
        for k in range(10):
            fit = POISSON(formula, episodes, design=design, standard=standard, subset=fold != k)
            held = episodes[fold == k]
            expected = fit.fit(check=False).predict(held)
            scores.loc[held.index, standard] = stats.poisson.logpmf(held["births"], expected)
    gain = (scores["xie"] - scores["sumarno"]) * episodes["weight"] / episodes["weight"].mean()
    variance = linearised_covariance(gain, episodes["stratum"], episodes["psu"]).item()
    xie = table.drop_duplicates("standard").set_index("standard").loc["xie"]
    assert_allclose(
        xie[["heldout", "heldout_se"]].astype(float), [gain.sum(), np.sqrt(variance)], rtol=1e-3
    )


def test_the_order_of_the_rows_does_not_matter(survey, episodes):
    tables = [
        compare(rows, CONTINUOUS, design=survey.design).table
        for rows in (episodes, episodes.sample(frac=1, random_state=0))
    ]
    assert_allclose(tables[0]["heldout"], tables[1]["heldout"], atol=1e-4)


def test_no_standard_wins_everywhere(shared, colombia):
    dhs = ctglm.read_dhs(shared / "dhs_model" / "women_with_calendar.zip")
    for histories, expected in ((colombia, "11 4"), (dhs, "-17 6")):
        rows = ctglm.lexis(histories, window=60, marital=True)
        table = compare(rows, CONTINUOUS, design=histories.design).table
        assert_within([table["heldout"].diff().iloc[1], table["heldout_se"].max()], expected, 1)


def test_the_yardsticks():
    lives = scenarios.lives(30_000, 0)
    rows = ctglm.lexis(lives, window=60, marital=True)
    names = ["sumarno", "sumarno+baseline", "spline"]
    result = compare(rows, names, methods=["least_squares", "poisson"], design=lives.design)
    table = result.table.set_index(["standard", "method"])
    assert len(table) == 4 and table["heldout"].max() == 0
    gaps = table["heldout"].xs("poisson", level="method")
    assert gaps["sumarno"] < -3 * table["heldout_se"]["sumarno", "poisson"]
    assert gaps[["sumarno+baseline", "spline"]].min() > -12
    assert table.loc["spline", ["M", "m", "M_own_scale"]].isna().all(axis=None)
    assert_allclose(table["tmfr"], table["tmfr"].iloc[-1], atol=0.15)
    every = compare(rows, ["sumarno"], design=lives.design, baseline=True).table
    assert_allclose(every["m"], table["m"]["sumarno+baseline"])
    assert "heldout" in repr(result) and "Held-out" in result.plot("heldout").get_xlabel()
    with pytest.raises(ValueError, match="cannot fit a baseline or a spline"):
        compare(rows, names, methods=["least_squares"])


def test_each_group_has_its_own_best(survey, episodes):
    table = compare(episodes, CONTINUOUS, by="residence", design=survey.design).table
    assert (table.groupby("residence", observed=True)["heldout"].max() == 0).all()


def test_a_table_has_nobody_to_hold_out(brostrom):
    result = compare(brostrom, CONTINUOUS)
    assert result.table["heldout"].isna().all() and "compare them by aic" in " ".join(
        repr(result).split()
    )


def test_a_level_whose_births_are_all_in_one_fold(plain):
    mother = plain["woman"][plain["births"] > 0].iloc[0]
    childless = plain.groupby("woman")["births"].transform("sum") == 0
    rows = plain.assign(rare=(plain["woman"] == mother) | childless & (plain["woman"] < 100))
    with pytest.warns(ctglm.DataWarning, match="no held-out likelihood"):
        assert compare(rows, CONTINUOUS, "births ~ rare").table["heldout"].isna().all()


def test_a_comparison_is_written_as_its_table(plain, tmp_path):
    comparison = ctglm.compare_designs("births ~ 1", plain, methods=["poisson"])
    ctglm.write_table(comparison, tmp_path / "designs.csv")
    assert_allclose(
        ctglm.read_table(tmp_path / "designs.csv")["heldout"], comparison.table["heldout"]
    )
