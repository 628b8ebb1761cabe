"""The time of the fertility chapter, for 50,000 synthetic women by four variables."""

import tempfile
import timeit
from functools import partial
from pathlib import Path

from measure import clock, machine

import ctglm

KEEP = {"v025": "residence", "v024": "province", "v106": "education", "wealth": "wealth"}
WEALTH = ["poorest", "poorer", "middle", "richer", "richest"]

if __name__ == "__main__":
    print(machine())
    women = ctglm.datasets.simulate_lives(50_000, covariates={"wealth": WEALTH}).data
    survey = ctglm.read_dhs(women, keep=KEEP)
    estimate = partial(ctglm.chapter, survey, by=list(KEEP.values()))
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "one table of rates": lambda: ctglm.rates(ctglm.lexis(survey), design=survey.design),
            f"all {len(estimate().estimates):,} estimates": estimate,
            "the estimates and Word": lambda: estimate().write(Path(folder, "chapter.docx")),
        }
        times = {
            name: min(timeit.repeat(job, timer=clock, number=1, repeat=3))
            for name, job in jobs.items()
        }
    for name, seconds in times.items():
        print(f"{name}: {seconds:.2f} s, {seconds / min(times.values()):.0f} times the first")
