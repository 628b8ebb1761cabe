"""How far small-area estimates are from the truth.

Run it from the top folder: python -m benchmarks.small_areas [--mexico FOLDER] [--districts CSV].
"""

import argparse
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ctglm
from tests.studies import area_scenarios as scenarios

FORMULA = "births ~ urban + (1 | district) | urban + (1 | district)"


def rmse(estimate: object, true: object) -> float:
    """Return the root mean squared error, over the areas that have an estimate."""
    return float(np.sqrt(np.nanmean((np.asarray(estimate) - np.asarray(true)) ** 2)))


def synthetic(seed: int, informative: float) -> dict[str, float]:
    """Score one synthetic survey of 514 districts of 100 women."""
    made = ctglm.datasets.simulate_districts(seed=seed, informative=informative)
    survey, true = ctglm.read_dhs(made.data, keep=["district", "urban"]), made.truth
    table = ctglm.small_areas(ctglm.lexis(survey), design=survey.design, covariates="urban")
    married, model = ctglm.lexis(survey, marital=True), ctglm.CoaleTrussellPoisson
    fit = model.from_formula(FORMULA, married, design=survey.design).fit()
    own, apart = (
        fit.effects("district"),
        model.fit_each("births ~ 1", married, "district", design=survey.design),
    )
    unweighted = model.from_formula(FORMULA, married).fit().params
    found = {
        "TFR error, direct": rmse(table["tfr_direct"], true["tfr"]),
        "TFR error, smoothed": rmse(table["tfr"], true["tfr"]),
    }
    found |= {
        "m error, apart": rmse(apart["m"], true["m"]),
        "m error, multilevel": rmse(own["m"], true["m"]),
    }
    for source, name in ((table, "tfr"), (own, "M"), (own, "m"), (own, "tmfr")):
        inside = (source[f"{name}_lower"].values <= true[name]) & (
            true[name] <= source[f"{name}_upper"].values
        )
        found[f"coverage of {name}"] = 100 * inside.mean()
    found |= {f"{k}, with the design": x for k, x in fit.params.items()}
    return found | {
        f"{k}, without it": unweighted[k] for k in ("logM:Intercept", "sd:district:logM")
    }


def coverage(draws: int, districts: Path | None) -> pd.DataFrame:
    """Score each scenario, on other seeds than the tests and the choice of priors used."""
    makers = {
        "simulated lives": scenarios.lives,
        "two rounds": partial(scenarios.trends, districts=100, years=(2012, 2017), shocks=0.07),
        "oversampled towns": scenarios.towns,
        "towns by chance": partial(scenarios.towns, by_chance=True),
        "census, weights 5 and 100": scenarios.census,
        "four rounds": scenarios.trends,
    }
    if districts:
        real = pd.read_csv(districts).sort_values("kode_bps")
        makers["real TFRs"] = partial(scenarios.real, table=real)
    rows = {}
    for name, make in makers.items():
        for seed in range(1000, 1000 + draws):
            data, options, truth = make(seed)
            table = ctglm.small_areas(data, **options)
            rows[name, seed] = scenarios.scores(table, truth)
            if name == "real TFRs":
                tfr = real["tfr_supas2025"].to_numpy()
                inside = ((table["tfr_lower"] < tfr) & (tfr < table["tfr_upper"])).to_numpy()
                rows[name, seed]["Papua"] = inside[real["prov_bps"] > 90].mean()
                rows[name, seed]["TFR 3+"] = inside[tfr >= 3].mean()
    return pd.DataFrame(rows).T.groupby(level=0, sort=False).mean()


def seconds() -> pd.Series:
    """Time 514 districts, in one period and in four, also when every PSU lies in two of them."""
    data = ctglm.datasets.simulate_districts().data
    moved = data["district"].where(data.index % 5 > 0, np.roll(data["district"], 100))
    times = {}
    for words, district in (("nested", data["district"]), ("straddling", moved)):
        survey = ctglm.read_dhs(data.assign(district=district), keep=["district"])
        for periods in (1, 4):
            rows = ctglm.lexis(survey, periods=periods)
            rows["province"] = rows["district"] // 100
            period = "period" if periods > 1 else None
            run = partial(
                ctglm.small_areas, rows, "district", "province", survey.design, period=period
            )
            times[words, periods] = min(timeit.repeat(run, number=1, repeat=3))
    return pd.Series(times)


def mexico(folder: Path, draws: int) -> pd.Series:
    """Keep 12 PSUs of each large stratum, and score estimates against the PSUs left out."""
    tables = [ctglm.read_table(folder / f"{name}.csv.gz") for name in ("women", "births")]
    names = {name: name for name in ("woman", "date", "interview", "born", "weight", "psu")}
    survey = ctglm.BirthHistories.from_tables(*tables, **names, strata="stratum", invalid="drop")
    episodes, psus = ctglm.lexis(survey), survey.women[["stratum", "psu"]].drop_duplicates()
    psus = psus[psus.groupby("stratum")["psu"].transform("size") >= 40]
    episodes, rows = episodes[episodes["stratum"].isin(psus["stratum"])], []
    for seed in range(draws):
        kept = episodes["psu"].isin(psus.groupby("stratum").sample(12, random_state=seed)["psu"])
        row = {}
        for words, design in (("unweighted", None), ("with the design", survey.design)):
            true = ctglm.rates(episodes[~kept], by="stratum", design=design)["tfr"]
            table = ctglm.small_areas(episodes[kept], "stratum", design=design)
            row[f"direct, {words}"] = rmse(table["tfr_direct"], true)
            row[f"overall, {words}"] = rmse(ctglm.rates(episodes[kept], design=design)["tfr"], true)
            row[f"smoothed, {words}"] = rmse(table["tfr"], true)
        rows.append(row)
    return pd.DataFrame(rows).agg(["mean", "sem"]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mexico", type=Path, help="with women.csv.gz and births.csv.gz")
    parser.add_argument("--districts", type=Path, help="with kode_bps, prov_bps and tfr_supas2025")
    parser.add_argument("--draws", type=int, default=40)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print(seconds().round(2), coverage(args.draws, args.districts).round(3).to_string(), sep="\n")
    scores = {
        f"informative = {x}": pd.DataFrame(
            [synthetic(seed, x) for seed in range(args.draws)]
        ).mean()
        for x in (0, 0.7)
    }
    print(pd.DataFrame(scores).round(3))
    if args.mexico:
        print(mexico(args.mexico, args.draws).round(3))
