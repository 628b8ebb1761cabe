"""Discrete against continuous designs, in a seeded simulation. See also held_out.py.

Usage: designs.py [--share 0.1] [--only TRUTH ...] [--out figures.csv]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import ctglm

FORMULA = "births ~ residence + education | residence"
PATTERN = {"residence": "urban", "education": "secondary"}
EFFECT = "logM:residence[T.rural]"
AGES = np.arange(20, 50)
# The true standard, and the months after a birth in which no other can happen.
TRUTHS = {
    **{name: (name, 0) for name in ("coale_trussell", "xie", "coale_trussell_single")},
    **{name: (name, 0) for name in ("sumarno", "sumarno_printed")},
    "sumarno, spaced": ("sumarno", 18),
}
# Simulated lives follow no standard, so only their rates have a true value.
LIVES = {
    "lives, natural": {"marriage": 20, "spacing": 0, "stopping": 0},
    "lives, stopping": {"marriage": 20, "spacing": 0, "stopping": [0.05, 0.2, 0.35]},
    "lives, Indonesian": {
        "marriage": {"urban": 22.5, "rural": 20.5},
        "spacing": {"urban": 55, "rural": 50},
        "stopping": {"urban": [0.06, 0.3, 0.4], "rural": [0.04, 0.22, 0.3]},
    },
}
# Women, and surveys of that size.
SIZES = {"district": (400, 400), "province": (1_500, 400), "national": (50_000, 100)}
# The builder, the width that ages are rounded to, the standard and the integration.
DESIGNS = {
    "5-year, coale_trussell": (ctglm.lexis, 5, "coale_trussell", "exact"),
    "5-year, xie": (ctglm.lexis, 5, "xie", "exact"),
    "5-year, sumarno averaged": (ctglm.lexis, 5, "sumarno", "average"),
    "5-year, sumarno": (ctglm.lexis, 5, "sumarno", "exact"),
    "1-year, sumarno averaged": (ctglm.lexis, 1, "sumarno", "average"),
    "1-year, sumarno": (ctglm.lexis, 1, "sumarno", "exact"),
    "exact, sumarno": (ctglm.lexis, 0, "sumarno", "exact"),
    "exact, coale_trussell_single": (ctglm.lexis, 0, "coale_trussell_single", "exact"),
    "last births, 5-year, xie": (ctglm.last_birth, 5, "xie", "exact"),
    "last births, exact, sumarno": (ctglm.last_birth, 0, "sumarno", "exact"),
}


def rounded(episodes: pd.DataFrame, width: int) -> pd.DataFrame:
    """Forget where in its age group each episode lies."""
    if not width:
        return episodes
    start = episodes["age_start"] // width * width
    return episodes.assign(age_start=start, age_end=start + width)


def _lives(truth: str, women: int, seed: int) -> ctglm.datasets.SyntheticLives:
    return ctglm.datasets.simulate_lives(women, seed, by="residence", cluster_sd=0, **LIVES[truth])


@cache
def _rates_of_lives(truth: str) -> np.ndarray:
    rates = _lives(truth, 100, 0).truth["marital_rate"]
    return rates.sel(residence=PATTERN["residence"], age=AGES).to_numpy()


def simulated(truth: str, women: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a women's file, and the true M, m, effect and rates; NaN where there is none."""
    if truth in LIVES:
        return _lives(truth, women, seed).data, np.array([*[np.nan] * 3, *_rates_of_lives(truth)])
    standard, gap = ctglm.Standard.named(TRUTHS[truth][0]), TRUTHS[truth][1]
    made = ctglm.datasets.simulate_survey(
        women, seed=seed, standard=standard, gap=gap, cluster_sd=0
    )
    beta = made.truth
    M, m = np.exp(beta["logM:Intercept"] + beta["logM:education[T.secondary]"]), beta["m:Intercept"]
    rates = standard.rate(M, m, AGES, AGES + 1)
    return made.data, np.array([M / standard.hutterite_M, m, beta[EFFECT], *rates])


def one_survey(job: tuple[str, str, int]) -> pd.DataFrame:
    """Return every design's error and coverage, for each target, in one synthetic survey."""
    truth, size, seed = job
    women, true = simulated(truth, SIZES[size][0], seed)
    survey = ctglm.read_dhs(women, keep={"v025": "residence", "v106": "education"})
    built = {
        build: build(survey, window=60, marital=True, ages=(20, 50)).drop(
            columns=["weight", "stratum", "psu", "union_age"]
        )
        for build in (ctglm.lexis, ctglm.last_birth)
    }
    tables = []
    for design, (build, width, name, integrate) in DESIGNS.items():
        data = rounded(built[build], width)
        with warnings.catch_warnings(action="ignore", category=ctglm.BoundaryWarning):
            fit = ctglm.CoaleTrussellPoisson.from_formula(
                FORMULA, data, standard=name, integrate=integrate
            ).fit(check=False)
        indices, rates = fit.indices(PATTERN).iloc[0], fit.schedule(PATTERN).isel(pattern=0)
        effects = (fit.params[EFFECT], *fit.conf_int().loc[EFFECT])
        scale = fit.model.standard.hutterite_M
        estimate, lower, upper = (
            np.array(
                [
                    indices[f"M{end}"] / scale,
                    indices[f"m{end}"],
                    effect,
                    *rates[f"rate{end}"].values,
                ]
            )
            for end, effect in zip(("", "_lower", "_upper"), effects, strict=True)
        )
        columns = {"target": ["M", "m", "effect", *["rates"] * len(AGES)], "item": range(len(true))}
        columns |= {"error": estimate - true, "covered": (lower <= true) & (true <= upper)}
        tables.append(
            pd.DataFrame({"truth": truth, "size": size, "design": design, "seed": seed, **columns})
        )
    return pd.concat(tables).dropna(subset="error")


def summarise(rows: pd.DataFrame) -> pd.Series:
    """Return bias (for rates, its root mean square), RMSE, coverage and Monte Carlo errors."""
    errors = rows.pivot(index="seed", columns="item", values="error").to_numpy()
    covered, n = rows.groupby("seed")["covered"].mean(), len(errors)
    noise, squares = errors.var(axis=0, ddof=1).mean() / n, (errors**2).mean(axis=1)
    bias = errors.mean()
    if errors.shape[1] > 1:
        bias = np.sqrt(max((errors.mean(axis=0) ** 2).mean() - noise, 0))
    rmse = np.sqrt(squares.mean())
    figures = {
        "bias": bias,
        "bias_mc": np.sqrt(noise),
        "rmse": rmse,
        "rmse_mc": stats.sem(squares) / (2 * rmse),
    }
    return pd.Series(
        {**figures, "coverage": 100 * covered.mean(), "coverage_mc": 100 * covered.sem()}
    )


def simulate(share: float, truths: list[str]) -> pd.DataFrame:
    """Run some truths at every size."""
    jobs = [
        (t, size, seed)
        for t, size in product(truths, SIZES)
        for seed in range(max(2, round(SIZES[size][1] * share)))
    ]
    with ProcessPoolExecutor() as pool:
        rows = pd.concat(pool.map(one_survey, jobs, chunksize=10))
    groups = rows.groupby(["target", "size", "truth", "design"], sort=False)
    return groups[["seed", "item", "error", "covered"]].apply(summarise)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the full number of surveys")
    parser.add_argument("--only", nargs="+", choices=[*TRUTHS, *LIVES], default=[*TRUTHS, *LIVES])
    parser.add_argument("--out", type=Path, help="write every figure as CSV")
    args = parser.parse_args()
    figures = simulate(args.share, args.only)
    if args.out:
        figures.to_csv(args.out, float_format="%.4g")
    print(figures.round(4).to_string())
