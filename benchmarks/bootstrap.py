"""The time of 100 bootstrap resamples, on a synthetic survey of 50,000 women with its design."""

import timeit
from functools import partial

import numpy as np
import pandas as pd
from measure import clock, machine

import ctglm

KEEP = {"v024": "province", "v106": "education", "v025": "residence"}
CATEGORICAL = "births ~ province + education + residence | education + residence"
FORMULAS = {
    "categorical covariates": CATEGORICAL,
    "with a continuous one": f"{CATEGORICAL} + wealth",
}
RESAMPLES = 100


def fitted(
    formula: str, episodes: pd.DataFrame, design: ctglm.SurveyDesign
) -> ctglm.CoaleTrussellResults:
    """Fit the model under the default standard, with errors from the design."""
    return ctglm.CoaleTrussellPoisson.from_formula(formula, episodes, design=design).fit()


if __name__ == "__main__":
    print(machine())
    survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(50_000).data, keep=KEEP)
    episodes = ctglm.lexis(survey, marital=True, ages=(20, 50))
    woman = pd.factorize(episodes["woman"])[0]
    episodes["wealth"] = np.random.default_rng(0).normal(size=woman.max() + 1)[woman]
    for name, formula in FORMULAS.items():
        fit = partial(fitted, formula, episodes, survey.design)
        resample = partial(fit().bootstrap, RESAMPLES, rng=0)
        one, all_ = (
            min(timeit.repeat(job, timer=clock, number=1, repeat=3)) for job in (fit, resample)
        )
        print(f"{name}: {RESAMPLES} resamples take {all_:.2f} s, as long as {all_ / one:.0f} fits")
