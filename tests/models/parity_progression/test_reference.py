"""Values from a separate, literal implementation, on real surveys and registers."""

import numpy as np
import pandas as pd
import pytest

import ctglm
from tests.helpers import assert_within, first_births, misfitting, progression

PLAIN = {"baseline": False, "sterility": None}


@pytest.mark.parametrize(
    ("window", "distribution", "rows", "params", "errors", "llf"),
    [
        (
            None,
            "lognormal",
            (14_278, 11_060),
            "2.81850 0.01963 0.00852 -3.09929 0.93802 0.14608 -0.29366",
            "0.01088 0.01449 0.00128 0.07548 0.07938 0.00574 0.00734",
            -46791.436,
        ),
        (
            60,
            "lognormal",
            (5_876, 2_658),
            "2.94132 0.11394 0.00665 -2.76332 1.24817 0.13909 -0.24200",
            "0.02205 0.03144 0.00256 0.11922 0.12092 0.00855 0.01536",
            -12217.117,
        ),
        (
            None,
            "loglogistic",
            (14_278, 11_060),
            "2.81115 0.00804 0.00934 -3.17997 0.97065 0.15049 -0.83514",
            None,
            -46887.483,
        ),
    ],
)
def test_colombia(colombia, window, distribution, rows, params, errors, llf):
    intervals, terms = ctglm.birth_intervals(colombia, window), "urban + I(age - 25)"
    assert (len(intervals), intervals["closed"].sum()) == rows
    fit = progression(f"months ~ {terms} | {terms}", intervals, distribution=distribution, **PLAIN)
    assert_within(fit.params, params, 1e-4)
    assert fit.llf == pytest.approx(llf, abs=5e-4)
    if errors:
        assert_within(fit.bse, errors, 1e-4)


def test_the_united_states_with_the_design(usa):
    intervals, terms = ctglm.birth_intervals(usa), "education + I(parity >= 2) + I(age - 25)"
    assert (len(intervals), intervals["closed"].sum()) == (9_082, 4_679)
    fit = progression(f"months ~ {terms} | {terms}", intervals, design=usa.design, **PLAIN)
    wait, stop = "3.44146 0.04060 0.10920 -0.01715 -0.00105", "-1.64718 0.17447 -0.39013 1.34502"
    assert_within(fit.params, f"{wait} {stop} 0.13625 -0.15699", 1e-4)
    wait, stop = "0.05548 0.05510 0.07179 0.03439 0.00722", "0.12667 0.12503 0.16922 0.09129"
    assert_within(fit.bse, f"{wait} {stop} 0.01391 0.01791", 1e-4)


@misfitting
def test_sweden_had_natural_fertility(shared):
    rows = pd.read_csv(shared / "sweden_intervals" / "intervals.csv").query("parity > 0")
    rows = rows.assign(months=(12 * rows["next.ivl"]).round(), closed=rows["event"])
    with pytest.raises(ValueError, match="under 7 months although closed in 18 rows"):
        progression("months ~ 1", rows, sterility=None)
    fit = progression("months ~ 1", rows.query("months >= 7 or closed == 0"), sterility=None)
    stopping = fit.indices({"age": 30, "parity": [1, 2, 3, 4, 5, 6]})["share_stopping"]
    assert stopping[2] == pytest.approx(0.02, abs=0.005)
    assert np.polyfit(stopping.index, stopping, 1)[0] <= 0


def test_family_size_of_older_colombian_women(colombia):
    women = colombia.women
    older = ctglm.BirthHistories(women[women["interview"] - women["born"] >= 480], colombia.births)
    first = first_births("event_age ~ urban | urban | urban", older)
    later = progression("months ~ urban | urban | urban", ctglm.birth_intervals(older))
    assert_within(ctglm.family_size(first, later, by="urban")["children"], "7.20 5.93", 0.3)
