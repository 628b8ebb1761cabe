"""Multilevel fits against R's glmmTMB, on a synthetic survey of 514 districts and 2,056 PSUs."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import machine, measure

import ctglm

FORMULA = "births ~ urban + (1 | district) + (1 | psu) | urban + (1 | district)"
PEER = """
suppressMessages(library(glmmTMB)); d <- read.csv(commandArgs(TRUE)[1])
took <- system.time(f <- glmmTMB(births ~ urban * v + (1 + v | district) + (1 | psu),
    offset = offset, family = poisson, data = d))[["elapsed"]]
s <- VarCorr(f)$cond
cat(took, fixef(f)$cond, attr(s$district, "stddev"), attr(s$district, "correlation")[2],
    attr(s$psu, "stddev"), sqrt(diag(vcov(f)$cond)))
"""


def episodes(districts: int) -> pd.DataFrame:
    """Return about 270 marital episodes for each district, without the weights."""
    data = ctglm.datasets.simulate_districts(districts).data
    survey = ctglm.read_dhs(data, keep=["district", "urban"])
    rows = ctglm.lexis(survey, marital=True, ages=(20, 50))
    return rows.drop(columns=["weight", "stratum"]).rename(columns={"psu": "cluster"})


def ours(path: Path, standard: str) -> tuple[float, pd.Series, pd.Series]:
    """Return the best of three times, the estimates and their errors."""
    rows, times = pd.read_parquet(path), []
    for _ in range(3):
        start = time.perf_counter()
        formula = FORMULA.replace("psu", "cluster")
        fit = ctglm.CoaleTrussellPoisson.from_formula(formula, rows, standard=standard).fit()
        times.append(time.perf_counter() - start)
    return min(times), fit.params, fit.bse


def peer(rows: pd.DataFrame, folder: Path) -> np.ndarray:
    """Return glmmTMB's time, estimates and errors. It is given v and the offset."""
    standard, age = ctglm.Standard.named("coale_trussell"), rows["age_start"]
    given = rows.assign(v=standard.v(age), offset=np.log(standard.n(age) * rows["exposure"]))
    given.rename(columns={"cluster": "psu"}).to_csv(folder / "rows.csv")
    (folder / "peer.R").write_text(PEER)
    command = ["Rscript", folder / "peer.R", folder / "rows.csv"]
    return np.array(subprocess.run(command, capture_output=True, check=True).stdout.split(), float)


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        path, first = Path(name) / "rows.parquet", {}
        for districts in (514, 5140):
            (rows := episodes(districts)).to_parquet(path)
            for standard in ("coale_trussell", "sumarno"):
                run = measure(ours, path, standard)
                seconds, params, errors = run.result
                base = first.setdefault(standard, seconds)
                print(
                    f"{len(rows):,} episodes, {standard}: {seconds:.2f} s, {run.peak:.0f} MB in "
                    f"all; {seconds / base:.1f} times the small fit, "
                    f"{seconds / first['coale_trussell']:.1f} times the small step fit"
                )
                if districts == 514 and standard == "coale_trussell" and shutil.which("Rscript"):
                    took, *found = peer(rows, Path(name))
                    gap = np.abs(np.append(params, errors[:4]) - found).max()
                    print(f"glmmTMB: {took:.1f} s, {took / seconds:.0f} times; within {gap:.1e}")
