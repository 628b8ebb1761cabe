"""How often 95% intervals cover the truth in synthetic clustered surveys. Usage: [SURVEYS]."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import ctglm

FERTILITY = "births ~ residence + education | residence"


def one_survey(seed: int) -> pd.DataFrame:
    """Return whether each interval covers, with the design and without it."""
    synthetic = ctglm.datasets.simulate_survey(10_000, seed=seed, cluster_sd=0.5)
    survey = ctglm.read_dhs(synthetic.data, keep={"v025": "residence", "v106": "education"})
    jobs = [
        (ctglm.CoaleTrussellPoisson, FERTILITY, ctglm.lexis(survey, marital=True), synthetic.truth),
        (
            ctglm.CoaleMcNeil,
            "event_age ~ residence",
            ctglm.first_event(survey, "union"),
            synthetic.marriage_truth,
        ),
    ]
    tables = []
    for model, formula, data, truth in jobs:
        fits = {
            "design": model.from_formula(formula, data, design=survey.design).fit(),
            "no design": model.from_formula(
                formula, data.drop(columns=["weight", "stratum", "psu"])
            ).fit(),
        }
        bounds = {name: fit.conf_int() for name, fit in fits.items()}
        tables.append(pd.DataFrame({name: truth.between(b[0], b[1]) for name, b in bounds.items()}))
    return pd.concat(tables)


if __name__ == "__main__":
    surveys = int(sys.argv[1]) if sys.argv[1:] else 2000
    with ProcessPoolExecutor() as pool:
        covered = sum(
            table.astype(int) for table in pool.map(one_survey, range(surveys), chunksize=20)
        )
    print((100 * covered / surveys).round(1).to_string())
    print(
        f"{surveys:,} surveys; Monte Carlo error {100 * np.sqrt(0.95 * 0.05 / surveys):.1f} points"
    )
    if not covered["design"].between(0.93 * surveys, 0.97 * surveys).all():
        raise SystemExit("Coverage under the design is outside 93-97%.")
