"""Kinds of fit that the first release lacked, from synthetic data.

Run against a release, ``python -m tests.promises.stored_later FOLDER`` writes its folder.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ctglm
from tests.models.engine.test_own_models import FreeRates
from tests.promises import stored

NEW = pd.DataFrame({"district": [1101, 1103], "urban": [1, 0], "survey": [2012, 2017]}).assign(
    age_start=25, age_end=30, exposure=2.0, duration=1.0, years=[3, 12], age=25.0, parity=2
)


def schooled(years):
    return np.minimum(years, 9)


def fits():
    made = [
        ctglm.datasets.simulate_districts(12, 2, seed=k, sd_logM=0.4, sd_marriage=2) for k in (1, 2)
    ]
    keep = {"district": "district", "urban": "urban", "v133": "years"}
    first, second = (ctglm.read_dhs(x.data, keep=keep) for x in made)
    pooled, design = ctglm.pool({2012: first, 2017: second}), first.design
    episodes = ctglm.lexis(first, window=24, marital=True)
    plain, poisson = episodes.drop(columns=["weight", "stratum", "psu"]), ctglm.CoaleTrussellPoisson
    from tests.promises.stored_later import schooled as own  # Not that of __main__.

    models = {
        "districts": poisson.from_formula(
            "births ~ urban + (1 | district)", episodes, design=design
        ),
        "slopes": poisson.from_formula(
            "births ~ years + (1 + years | district)", plain, correlated=False
        ),
        "duration": poisson.from_formula(
            "births ~ duration + own(years) + (1 | district)", plain, eval_env={"own": own}
        ),
        "pooled": poisson.from_formula(
            "births ~ C(survey)", ctglm.lexis(pooled, window=12, marital=True), design=pooled.design
        ),
        "marriage": ctglm.CoaleMcNeil.from_formula(
            "event_age ~ urban + (1 | district)", ctglm.first_event(first, "union"), design=design
        ),
        "own": FreeRates.from_formula("births ~ urban + (1 | district)", plain),
    }
    if hasattr(ctglm, "ParityProgression"):
        lives = ctglm.read_dhs(ctglm.datasets.simulate_lives(600).data, keep={"v133": "years"})
        models["intervals"] = ctglm.ParityProgression.from_formula(
            "months ~ years | years", ctglm.birth_intervals(lives), design=lives.design
        )
        models["apart"] = poisson.from_formula("births ~ years + (years || district)", plain)
    found = {name: model.fit() for name, model in models.items()}
    return found | {"averaged": found["districts"].averaged()}


def answers(fit, data):
    """Return what a fit says, as plain numbers."""
    found = {
        "table": fit.to_frame()[["estimate", "se", "lower", "upper"]],
        "sizes": [fit.llf, fit.nobs],
        "named": fit.get_prediction(NEW).summary_frame(),
        "unnamed": fit.predict(NEW.drop(columns="district")),
    }
    if hasattr(fit, "indices"):
        found["indices"] = fit.indices(NEW).select_dtypes("number")
        if fit.params.index.str.startswith("sd:").any():
            one = NEW.drop(columns="district")[:1]
            found["effects"] = fit.effects("district", one).to_dataframe().select_dtypes("number")
        found |= {"margins": fit.margins().select_dtypes("number")} if data else {}
    found |= {"fitted": fit.fittedvalues.iloc[:20]} if data else {}
    return {key: np.asarray(value, dtype=float).ravel().tolist() for key, value in found.items()}


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        stored.write(Path(sys.argv[1]), fits(), lambda _, fit, data: answers(fit, data))
        stored.write_tables(Path(sys.argv[1]))
