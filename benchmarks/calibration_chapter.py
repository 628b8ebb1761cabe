"""The calibration study's checks of the fertility chapter, on simulated lives."""

from functools import cache

import numpy as np
import pandas as pd
from calibration_cases import PSUS, WOMEN, Outcomes, within
from calibration_intervals import LIVES

import ctglm

# Each check, and the pattern of its indicators.
CHECKS = {
    "median birth interval": "median_interval",
    "median age at first union": "median_first_union",
    "median age at first birth": "median_first_birth",
    "children at 40–49": "children_40_49",
    "teenage mothers": "teen_mothers",
    "shares of intervals": r"interval_(24_35|36_47|48_59|60_plus)",
    "shares with 0 to 4 children": "parity_[0-4]",
    "birth ratios": r"birth_ratio_\d+",
    "Whipple's index": "whipple_index",
}
_TRUTH_SURVEYS, _TRUTH_WOMEN = 8, 100_000


def _estimates(women: int, seed: int, by: list[str], ever_married: bool = False) -> pd.DataFrame:
    made = ctglm.datasets.simulate_lives(
        women, seed, covariates={"g": [0, 1]}, ever_married=ever_married, **LIVES
    )
    data = made.data.assign(**{size: (made.data["v021"] - 1) // PSUS[size] for size in by})
    return ctglm.chapter(ctglm.read_dhs(data, keep=by), by).estimates


@cache
def _truth() -> pd.Series:
    """Return the mean over 800,000 lives. No place differs from another but by chance."""
    surveys = (_estimates(_TRUTH_WOMEN, 10**6 + seed, []) for seed in range(_TRUTH_SURVEYS))
    return pd.concat(surveys).query("variable == 'all'").groupby("indicator")["estimate"].mean()


def chapter(seed: int) -> Outcomes:
    """All women in the nation, provinces and districts, and an ever-married nation."""
    samples = {
        "chapter": _estimates(WOMEN, seed, ["province", "district"]),
        "chapter, ever-married": _estimates(WOMEN, seed, [], ever_married=True),
    }
    for label, table in samples.items():
        for check, pattern in CHECKS.items():
            chosen = table[table["indicator"].str.fullmatch(pattern)]
            for size in PSUS:
                rows = chosen[chosen["variable"] == ("all" if size == "nation" else size)]
                if len(rows):
                    true = np.asarray(_truth()[rows["indicator"]])
                    covered = within(rows["lower"], rows["upper"], true)
                    yield "interval", f"{label}: {check}", size, covered
