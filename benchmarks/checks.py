"""The check of a fit and the baseline, in seeded synthetic surveys.

Run it from the project's folder: python -m benchmarks.checks [--share 0.1] [--only STUDY ...]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import ctglm
from tests.models.checking import scenarios
from tests.models.checking.scenarios import KEEP, POISSON, misfit

# Women, districts, and surveys of that size.
SIZES = {"province": (1_500, 15, 600), "nation": (50_000, 514, 100)}
AGES = np.arange(20, 50)
# The baseline's rules were chosen on other behaviour than these, and on other seeds.
INDONESIAN = {
    "marriage": {"urban": 22.5, "rural": 20.5},
    "spacing": {"urban": 55, "rural": 50},
    "stopping": {"urban": [0.06, 0.3, 0.4], "rural": [0.04, 0.22, 0.3]},
}


def _over_seeds(job: Callable[[int], list[dict]], surveys: float) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        parts = pool.map(job, range(1000, 1000 + max(round(surveys), 2)))
        return pd.DataFrame([row for part in parts for row in part])


def _tested(models: Iterable[tuple[str, Any]]) -> list[dict]:
    rows = []
    for name, model in models:
        fit, warned = misfit(model.fit)
        table = fit.check().dropna(subset="pvalue")
        rejected = table["pvalue"] < 0.05
        headline = table["quantity"].isin(["tmfr", "median", "share by month 60"])
        asked = misfit(fit.schedule)[1] if hasattr(model, "standard") else ""
        shares = {"all tests": rejected.mean(), "headline": rejected[headline].mean()}
        rows.append({"model": name, **shares, "fit warns": bool(warned), "rates warn": bool(asked)})
    return rows


def _true_models(size: str, seed: int) -> list[dict]:
    women, districts, _ = SIZES[size]
    with warnings.catch_warnings(action="ignore"):
        rows = _tested(scenarios.true_models(women, seed))
        rows += _tested(scenarios.true_multilevel(districts, seed))
        general = partial(scenarios.general_fertility, scenarios.survey(women, seed), "residence")
        return [*rows, {"model": "general_fertility", "fit warns": bool(misfit(general)[1])}]


def levels(share: float) -> pd.DataFrame:
    """Return the percentage of 5% tests that reject a true model, and of its fits that warn."""
    tables = {
        size: _over_seeds(partial(_true_models, size), share * surveys)
        for size, (_, _, surveys) in SIZES.items()
    }
    means = {k: x.groupby("model", sort=False).mean() for k, x in tables.items()}
    return 100 * pd.concat(means, axis=1)


def _faults(seed: int) -> list[dict]:
    women = SIZES["nation"][0]
    return [
        {"fault": fault.__name__, "warned": bool(misfit(partial(fault, women, seed))[1])}
        for fault in scenarios.FAULTS
    ]


def power(share: float) -> pd.DataFrame:
    """Return the percentage of national surveys in which each fault is warned of."""
    return 100 * _over_seeds(_faults, 50 * share).groupby("fault", sort=False).mean()


def _lives(women: int, seed: int) -> ctglm.datasets.SyntheticLives:
    return ctglm.datasets.simulate_lives(women, seed, by="residence", cluster_sd=0, **INDONESIAN)


@cache
def _true_rates() -> pd.DataFrame:
    return _lives(100, 0).truth["marital_rate"].sel(age=AGES).to_pandas()


def _accuracy(size: str, seed: int) -> list[dict]:
    histories = ctglm.read_dhs(_lives(SIZES[size][0], seed).data, keep=KEEP)
    episodes, true = ctglm.lexis(histories, window=60, marital=True), _true_rates()
    places, rows = {"residence": list(true.index)}, []
    for baseline in (False, True):
        fit = POISSON(
            "births ~ residence | residence", episodes, design=histories.design, baseline=baseline
        ).fit(check=False)
        rates, totals = fit.schedule(places), fit.indices(places)
        tmfr = true.sum(axis=1).to_numpy()
        covered = (rates["rate_lower"] <= true.values) & (true.values <= rates["rate_upper"])
        rows.append(
            {
                "baseline": baseline,
                "error": 1e6 * float(((rates["rate"] - true.values) ** 2).mean()),
                "rates covered": 100 * float(covered.mean()),
                "TMFR covered": 100
                * ((totals["tmfr_lower"] <= tmfr) & (tmfr <= totals["tmfr_upper"])).mean(),
                "m": totals["m"].mean(),
            }
        )
    return rows


def baseline(share: float) -> pd.DataFrame:
    """Return the root mean square error of rates per 1,000, and coverage, in simulated lives."""
    tables = {
        size: _over_seeds(partial(_accuracy, size), share * surveys).groupby("baseline").mean()
        for size, (_, _, surveys) in SIZES.items()
    }
    return pd.concat(tables).assign(error=lambda x: np.sqrt(x["error"]))


def _seconds(*jobs: Callable[[], object]) -> list[float]:
    """Return each job's best time, from runs that take turns."""
    times = np.empty((9, len(jobs)))
    for run, k in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[k]()
        times[run, k] = time.perf_counter() - start
    return list(times.min(axis=0))


def _fitted(formula: str, data: pd.DataFrame, check: bool, **options: Any) -> object:
    return POISSON(formula, data, **options).fit(check=check)


def speed(share: float) -> pd.DataFrame:
    """Return the seconds of a fit of a million episodes, and what the check adds to them."""
    rows = []
    for truth, make in (("model", scenarios.survey), ("lives", scenarios.lives)):
        histories = make(300_000, 0)
        # Without this column there is no check of the age at union, which check=False also skips.
        data = ctglm.lexis(histories, window=60, marital=True).drop(columns="union_age")
        data = data[:1_000_000].assign(x=np.random.default_rng(0).normal(size=1_000_000))
        plain = data.drop(columns=["weight", "stratum", "psu"])
        continuous = "births ~ residence + education + x | residence + x"
        cases = {
            "categorical": (scenarios.RATES, plain, {}),
            "continuous": (continuous, plain, {}),
            "categorical, design": (scenarios.RATES, data, {"design": histories.design}),
            "continuous, from 15": (continuous, plain, {"ages": (15, 50)}),
            "from 15": (scenarios.RATES, plain, {"ages": (15, 50)}),
            "from 15, design": (
                scenarios.RATES,
                data,
                {"design": histories.design, "ages": (15, 50)},
            ),
        }
        for name, (formula, frame, options) in cases.items():
            jobs = [partial(_fitted, formula, frame, check, **options) for check in (False, True)]
            warned = bool(misfit(jobs[1])[1])
            without, checked = _seconds(*jobs)
            added = 100 * (checked / without - 1)
            rows.append(
                {"truth": truth, "fit": name, "warns": warned, "s": without, "% added": added}
            )
    histories = scenarios.lives(50_000, 0)
    compare = partial(
        ctglm.compare_designs,
        "births ~ 1",
        ctglm.lexis(histories, window=60, marital=True),
        design=histories.design,
        standards=["coale_trussell", "xie", "sumarno", "coale_trussell_single"],
    )
    seconds = _seconds(partial(compare, methods=["poisson"]), compare)
    for name, s in zip(("Poisson", "three methods"), seconds, strict=True):
        rows.append({"truth": "lives", "fit": f"four standards, ten folds, {name}", "s": s})
    return pd.DataFrame(rows).set_index(["truth", "fit"])


STUDIES = {study.__name__: study for study in (levels, power, baseline, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the full number of surveys")
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.only:
        print(f"{name}\n{STUDIES[name](args.share).round(3).to_string()}\n")
