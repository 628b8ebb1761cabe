"""What time-varying covariates add to `lexis`, on a synthetic survey of 50,000 women."""

import timeit
from functools import partial

import numpy as np
import pandas as pd
from measure import machine

import ctglm

if __name__ == "__main__":
    print(machine())
    survey = ctglm.read_dhs(ctglm.datasets.simulate_survey(50_000).data, keep=["v025", "v106"])
    women = survey.women
    moved = women["interview"] - np.random.default_rng(0).integers(1, 120, len(women))
    changes = pd.DataFrame({"woman": women["woman"], "date": moved, "v025": "urban"})
    for window in (36, 60):
        plain = partial(ctglm.lexis, survey, window=window)
        varying = partial(plain, parity=True, since_birth=[18, 36, 60], changes=changes)
        first, second = (min(timeit.repeat(job, number=1, repeat=9)) for job in (plain, varying))
        print(f"{window} months: {first:.3f} s, and {second:.3f} s: {second / first:.1f} times")
