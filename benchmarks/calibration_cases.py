"""The checks of the calibration study. Each gives 1 for a cover or a rejection, NaN if withheld."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import ctglm
from ctglm import CoaleMcNeil, CoaleTrussellNB, CoaleTrussellPoisson

Outcomes = Iterator[tuple[str, str, str, Any]]

SIZES = ["nation", "province", "district"]
WOMEN, PSUS = 13_600, {"nation": 544, "province": 16, "district": 4}
# Domains that are fitted one by one in each survey.
FITTED = {"nation": 1, "province": 2, "district": 3}
STANDARD = ctglm.Standard.named("sumarno")
M, STOPPING, RURAL = np.exp(-0.75), 1.0, {"logM": 0.1, "m": -0.3}
AGES = np.array([22.0, 30, 38])
DESIGN_COLUMNS = ["weight", "stratum", "psu"]


@dataclass(frozen=True)
class Survey:
    """Synthetic histories, and marital episodes with each row's true expected births."""

    histories: ctglm.BirthHistories
    episodes: pd.DataFrame
    unions: pd.DataFrame


@cache
def survey(seed: int, cluster_sd: float) -> Survey:
    """Simulate a survey, with covariates that have no effect: ``x``, ``five`` and ``nine``."""
    survey.cache_clear()
    data = ctglm.datasets.simulate_survey(WOMEN, seed=seed, cluster_sd=cluster_sd).data
    rng = np.random.default_rng([seed, 1])
    data = data.assign(
        rural=(data["v025"] == "rural").astype(int),
        effect=np.array([0, -0.05, -0.1, -0.2])[data["v106"].cat.codes],
        x=rng.normal(size=WOMEN),
        five=pd.Categorical(rng.integers(0, 5, WOMEN)),
        nine=pd.Categorical(rng.integers(0, 9, WOMEN)),
        **{size: pd.Categorical((data["v021"] - 1) // n) for size, n in PSUS.items()},
    )
    histories = ctglm.read_dhs(data, keep=["rural", "effect", "x", "five", "nine", *SIZES])
    episodes = ctglm.lexis(histories, window=60, marital=True, ages=(20, 50))
    # Education is put into the exposure, so that one M and m are true of each stratum.
    episodes["exposure"] *= np.exp(episodes["effect"])
    middle = (episodes["age_start"] + episodes["age_end"]) / 2
    level, m = truth(episodes["rural"])
    episodes["expected"] = episodes["exposure"] * level * STANDARD.n(middle)
    episodes["expected"] *= np.exp(m * STANDARD.v(middle))
    return Survey(histories, episodes, ctglm.first_event(histories, "union"))


def truth(rural: Any) -> tuple[Any, Any]:
    """Return the true M and m."""
    return M * np.exp(RURAL["logM"] * rural), STOPPING + RURAL["m"] * rural


def covers(table: Any, name: str, true: Any) -> Any:
    """Return whether the bounds of ``name`` hold the truth."""
    return within(table[f"{name}_lower"], table[f"{name}_upper"], true)


def within(lower: Any, upper: Any, true: Any) -> Any:
    """Return whether bounds hold the truth; NaN where there are none."""
    lower, upper, true = (np.asarray(x, dtype=float) for x in (lower, upper, true))
    return np.where(np.isnan(lower + upper), np.nan, (lower <= true) & (true <= upper))


def rejects(pvalues: Any) -> Any:
    """Return whether tests reject at 5%; NaN where there is no p-value."""
    pvalues = np.asarray(pvalues, dtype=float)
    return np.where(np.isnan(pvalues), np.nan, pvalues < 0.05)


def coefficients(fit: Any, true: dict[str, float]) -> Any:
    """Return whether each interval covers; a parameter that is not named is truly 0."""
    table = fit.to_frame()
    table = table.mask(table["boundary"], axis=0)
    return within(table["lower"], table["upper"], [true.get(name, 0) for name in table.index])


def domains(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, str, int]]:
    """Yield each size, a domain's rows, its term for residence, and a residence that it has."""
    for size, n in FITTED.items():
        for number in range(n):
            rows = frame[frame[size] == number]
            # A district lies in one stratum, and so is all urban or all rural.
            yield size, rows, "1" if size == "district" else "rural", int(rows["rural"].iloc[0])


def fertility_truth(term: str, rural: int) -> dict[str, float]:
    """Return the true coefficients of a Coale-Trussell fit."""
    level, m = truth(rural if term == "1" else 0)
    effects = {f"{part}:rural": value for part, value in RURAL.items()}
    return {"logM:Intercept": np.log(level), "m:Intercept": m, **effects}


def rates(seed: int) -> Outcomes:
    """Direct rates, under the design and as Poisson counts."""
    for label, cluster_sd in (("", 0.2), (", no design", 0)):
        data = survey(seed, cluster_sd)
        design = None if label else data.histories.design
        episodes = data.episodes.drop(columns=DESIGN_COLUMNS) if label else data.episodes
        for size in SIZES:
            table, true = (
                ctglm.rates(rows, by=size, design=design)
                for rows in (episodes, episodes.assign(births=episodes["expected"]))
            )
            few = table["flag"].isin(["<125"]).to_numpy() | (true["asfr"] < 0.02).to_numpy()
            asfr = covers(table, "asfr", true["asfr"])
            yield "interval", f"`rates`{label}: ASFR", size, asfr[~few]
            if few.any() and not label:
                yield "interval", "`rates`: ASFR flagged `<125`, or under 0.02", size, asfr[few]
            for name, title in (("tfr", "TFR"), ("gfr", "GFR"), ("mean_age", "mean age")):
                yield "interval", f"`rates`{label}: {title}", size, covers(table, name, true[name])
            if design is not None:
                table = ctglm.rates(episodes, by=size, design=design, variance="jackknife")
                yield "interval", "`rates`: TFR, jackknife", size, covers(table, "tfr", true["tfr"])


def girls(seed: int) -> Outcomes:
    """The rate at 10-14, whose truth is that of a very large sample."""
    histories = survey(seed, 0.2).histories
    everyone = histories.women
    for size in SIZES:
        histories.women = everyone[everyone[size] == 0]
        true = np.average(
            _rates_of_girls()[histories.women["rural"]], weights=histories.women["weight"]
        )
        with suppress(ValueError):
            table = ctglm.rate_10_14(histories, window=60)
            yield "interval", "`rate_10_14`", size, covers(table, "asfr", true)
    histories.women = everyone


def _rates_of_girls() -> Any:
    age = np.arange(12 * 12, 15 * 12) / 12
    level, m = truth(np.arange(2))
    # The mean effect of education is about -0.1, and a union counts from the start of its month.
    married = 0.96 * ctglm.CoaleMcNeilDistribution([[22.5], [20.5]], 4.8).cdf(age + 1 / 12)
    return (married * STANDARD.rate(level * np.exp(-0.09), m, age, age + 1 / 12)).sum(axis=1) / 60


def fertility(seed: int) -> Outcomes:
    """Coale-Trussell fits under the design."""
    data = survey(seed, 0.2)
    design = data.histories.design
    for size, rows, term, rural in domains(data.episodes):
        (level, m), at = truth(rural), {"rural": rural, "x": 0.0}
        fit = CoaleTrussellPoisson.from_formula(
            f"births ~ {term} + x | {term}", rows, design=design
        ).fit()
        name = "Coale–Trussell"
        yield (
            "interval",
            f"{name}: coefficients",
            size,
            coefficients(fit, fertility_truth(term, rural)),
        )
        parts, indices = STANDARD.decompose(level, m).iloc[0], fit.indices(at)
        for index, true in (("M", level), ("m", m), ("tmfr", parts["tmfr"])):
            yield "interval", f"{name}: `indices`", size, covers(indices, index, true)
        split = fit.decompose(at)
        for part in ("natural", "spacing", "stopping"):
            yield "interval", f"{name}: `decompose`", size, covers(split, part, parts[part])
        true = STANDARD.rate(level, m, AGES)
        title = f"{name}: `schedule`, `get_prediction`"
        yield "interval", title, size, covers(fit.schedule(at, AGES), "rate", true)
        new = pd.DataFrame({**at, "age_start": AGES, "age_end": AGES})
        yield "interval", title, size, within(*fit.get_prediction(new, "rate").conf_int().T, true)
        yield "test", f"{name}: `pvalues`, `t_test`", size, rejects(fit.pvalues["logM:x"])
        for factor, q in (("five", 4), ("nine", 8)):
            formula = f"births ~ {term} + {factor} | {term}"
            wider = CoaleTrussellPoisson.from_formula(formula, rows, design=design).fit()
            pvalue = wider.wald_test_terms().table["pvalue"].get(f"logM:{factor}")
            yield "test", f"{name}: `wald_test_terms`, {q} constraints", size, rejects(pvalue)
        pairs = wider.t_test_pairwise("logM:nine").result_frame
        yield "test", f"{name}: `t_test_pairwise`, each pair", size, rejects(pairs["P>|t|"])
        yield from _classical(f"births ~ {term} | {term}", rows, design, size, rural)


def _classical(formula: str, rows: pd.DataFrame, design: Any, size: str, rural: int) -> Outcomes:
    level, m = truth(rural)
    table = ctglm.compare_designs(
        formula,
        rows,
        standards=["sumarno"],
        methods=["least_squares", "poisson"],
        newdata={"rural": rural},
        design=design,
    ).table
    for method, row in table.groupby("method", observed=True):
        title = f"`compare_designs`{', no design' * (design is None)}: {method.replace('_', ' ')}"
        yield "interval", title, size, [covers(row, "M", level), covers(row, "m", m)]


def areas(seed: int) -> Outcomes:
    """Every province and district at once: separately, and as the levels of one national fit."""
    data = survey(seed, 0.2)
    design = data.histories.design
    # With residence in the exposure too, the areas differ by chance alone.
    rows = data.episodes
    middle = (rows["age_start"] + rows["age_end"]) / 2
    rural = rows["rural"] * (RURAL["logM"] + RURAL["m"] * STANDARD.v(middle))
    rows = rows.assign(exposure=rows["exposure"] * np.exp(rural))
    true = {"M": M, "m": STOPPING, "tmfr": STANDARD.decompose(M, STOPPING)["tmfr"].item()}
    for size in SIZES:
        each = CoaleTrussellPoisson.fit_each("births ~ 1", rows, size, design=design)
        yield "interval", "`fit_each`", size, [covers(each, k, value) for k, value in true.items()]
        if size == "nation":
            continue
        fit = CoaleTrussellPoisson.from_formula(f"births ~ {size}", rows, design=design).fit()
        title, indices = "national fit, `births ~ area`", fit.indices()
        yield "interval", f"{title}: coefficients", size, coefficients(fit, fertility_truth("1", 0))
        yield (
            "interval",
            f"{title}: `indices`",
            size,
            [covers(indices, k, true[k]) for k in ("M", "tmfr")],
        )
        pvalue = fit.wald_test_terms().table.loc[f"logM:{size}", "pvalue"]
        yield "test", f"{title}: `wald_test_terms`", size, rejects(pvalue)


def no_design(seed: int) -> Outcomes:
    """Coale-Trussell fits to simple random samples of the same sizes."""
    episodes = survey(seed, 0).episodes
    rng = np.random.default_rng([seed, 2])
    for size, rows, term, rural in domains(episodes):
        psu, rows = rows["psu"], rows.drop(columns=DESIGN_COLUMNS)
        formula, true = f"births ~ {term} | {term}", fertility_truth(term, rural)
        model = CoaleTrussellPoisson.from_formula(formula, rows)
        for label, options in {
            "model-based": {},
            "HC1": {"cov_type": "HC1"},
            "clustered by PSU": {"cov_type": "cluster", "cov_kwds": {"groups": psu}},
        }.items():
            yield "interval", f"no design: {label}", size, coefficients(model.fit(**options), true)
        yield from _classical(formula, rows, None, size, rural)
        tests = model.fit().overdispersion()["pvalue"]
        yield "test", "`overdispersion` between women: Pearson", size, rejects(tests["pearson"])
        yield "test", "`overdispersion` between women: deviance", size, rejects(tests["deviance"])
        splines = f"births ~ {term} + bs(x, df=6) | {term} + bs(x, df=6)"
        for label, text in (("", formula), (", splines in both parts", splines)):
            goodness = CoaleTrussellPoisson.from_formula(text, rows).fit().goodness_of_fit()
            for name in ("deviance", "pearson"):
                pvalue = getattr(goodness, f"{name}_pvalue")
                yield "test", f"Coale–Trussell fit{label}: {name}", size, rejects(pvalue)
        fit = CoaleTrussellPoisson.from_formula(f"births ~ {term} + five | {term}", rows).fit()
        pvalue = fit.wald_test_terms().table.loc["logM:five", "pvalue"]
        yield "test", "no design: `wald_test_terms`", size, rejects(pvalue)
        fit = CoaleTrussellNB.from_formula(formula, rows).fit()
        pvalue = fit.overdispersion()["pvalue"]["likelihood_ratio"]
        yield "test", "negative binomial: likelihood ratio for α", size, rejects(pvalue)
        yield "test", "negative binomial: `pvalues` of α", size, rejects(fit.pvalues["alpha"])
        spread = rows.assign(births=rng.poisson(rows["expected"] * rng.gamma(2, 0.5, len(rows))))
        fit = CoaleTrussellNB.from_formula(formula, spread).fit()
        yield "interval", "negative binomial: coefficients", size, coefficients(fit, true)[:-1]
        yield "interval", "negative binomial: α", size, within(*fit.conf_int().loc["alpha"], 0.5)


def marriage(seed: int) -> Outcomes:
    """Coale-McNeil fits, under the design and without it."""
    data, name = survey(seed, 0), "Coale–McNeil"
    for size, rows, term, rural in domains(data.unions):
        law, formula = ctglm.CoaleMcNeilDistribution(22.5 - 2 * rural, 4.8), f"event_age ~ {term}"
        fit = CoaleMcNeil.from_formula(formula, rows, design=data.histories.design).fit()
        true = {"mean:Intercept": law.mean() if term == "1" else 22.5, "mean:rural": -2}
        true |= {"logsd:Intercept": np.log(4.8), "logitever:Intercept": special.logit(0.96)}
        yield "interval", f"{name}: coefficients", size, coefficients(fit, true)
        indices = fit.indices({"rural": rural})
        for index, value in (("mean", law.mean()), ("sd", 4.8), ("median", law.median())):
            yield "interval", f"{name}: mean, sd, median", size, covers(indices, index, value)
        yield "interval", f"{name}: proportion ever", size, covers(indices, "ever", 0.96)
        age = np.array([18.0, 22, 27])
        curves, share = fit.schedule({"rural": rural}, age), 0.96 * law.cdf(age)
        density = 0.96 * law.pdf(age)
        for curve, value in {
            "density": density,
            "hazard": density / (1 - share),
            "proportion": share,
        }.items():
            yield "interval", f"{name}: `schedule`", size, covers(curves, curve, value)
        free = CoaleMcNeil.from_formula(
            formula, rows, design=data.histories.design, shape="free"
        ).fit()
        indices = free.indices({"rural": rural})
        moments = [covers(indices, k, law.stats(k[0])) for k in ("skewness", "kurtosis")]
        yield "interval", f"{name}: skewness, kurtosis", size, moments
        yield (
            "test",
            f"{name}: `shape_test`, Wald",
            size,
            rejects(free.shape_test()["pvalue"]["wald"]),
        )

        rows = rows.drop(columns=DESIGN_COLUMNS)
        tests = CoaleMcNeil.from_formula(formula, rows, shape="free").fit().shape_test()["pvalue"]
        yield "test", f"{name}: `shape_test`, no design", size, rejects(tests)
        wide = f"{formula} + province" if size == "nation" else formula
        goodness = CoaleMcNeil.from_formula(wide, rows).fit().goodness_of_fit()
        pvalues = [goodness.deviance_pvalue, goodness.pearson_pvalue]
        yield "test", f"{name} fit: deviance, Pearson", size, rejects(pvalues)
        yield "test", f"{name} fit: `by_cohort`", size, rejects(goodness.by_cohort["pvalue"])
        # Completed ages at the union and at the interview do not say which came first.
        chance = 0.96 * ctglm.CoaleMcNeilDistribution(22.5 - 2 * rows["rural"], 4.8).cdf(
            rows["current_age"] + 0.5
        )
        status = rows.assign(
            event_age=1 * (np.random.default_rng([seed, 3]).random(len(rows)) < chance)
        )
        goodness = (
            CoaleMcNeil.from_formula(formula, status, sample="status").fit().goodness_of_fit()
        )
        pvalues = [goodness.deviance_pvalue, goodness.pearson_pvalue]
        yield "test", f"{name} fit, current status", size, rejects(pvalues)


def _marital_fit(roster: ctglm.Roster, life_table: ctglm.LifeTable, size: str) -> Any:
    options = {"by": size, "ages": (20, 50), "step": 5}
    own = ctglm.own_children(roster, life_table, years=5, **options)
    table = ctglm.marital_table(own, ctglm.share_married(roster, "ever_married", 1, **options))
    return CoaleTrussellPoisson.fit_each("births ~ 1", table, by=size)


@cache
def _marital_truth() -> Any:
    """Return the same fit to six million people."""
    fits = []
    for seed in range(10_000, 10_006):
        made = ctglm.datasets.simulate_census(
            1_000_000, seed=seed, provinces=1, e0_female=80, absent=0
        )
        roster = ctglm.Roster.from_long_form(
            made.data.assign(nation=0), household="household", keep=["nation", "ever_married"]
        )
        fits.append(_marital_fit(roster, made.life_table, "nation"))
    return {k: np.mean([fit[k] for fit in fits]) for k in ("M", "m", "tmfr")}


def census(seed: int) -> Outcomes:
    """The census methods, on a roster with about as many women in each PSU."""
    made = ctglm.datasets.simulate_census(62_000, seed=seed, provinces=1, e0_female=80, absent=0)
    psu = (made.data["block"] - 1) // 2
    # Poisson births can exceed what a woman could have, which the method refuses.
    recent = made.data["recent_births"].clip(upper=5)
    data = made.data.assign(
        psu=psu, recent_births=recent, **{size: psu // n for size, n in PSUS.items()}
    )
    roster = ctglm.Roster.from_long_form(
        data[psu < psu.max() // 16 * 16].assign(nation=0),
        household="household",
        weight="weight",
        psu="psu",
        keep=[*SIZES, "recent_births", "birth_year", "birth_month", "ever_married"],
    )
    tfr = made.truth["tfr"].item()
    asfr = made.truth["asfr"].squeeze().coarsen(age=5).mean().to_numpy()[2:6, None]
    for size in SIZES:
        own = ctglm.own_children(roster, made.life_table, years=5, step=5, by=size)
        yield "interval", "`own_children`: TFR", size, covers(own, "tfr_pooled", tfr)
        yield "interval", "`own_children`: TFR of one year", size, covers(own, "tfr", tfr)
        prime = own.sel(age=slice(20, 35))
        yield "interval", "`own_children`: ASFR at 20–39", size, covers(prime, "asfr_pooled", asfr)
        fitted, right = _marital_fit(roster, made.life_table, size), _marital_truth()
        yield (
            "interval",
            "`marital_table`: M, m, TMFR",
            size,
            [covers(fitted, k, right[k]) for k in ("M", "m", "tmfr")],
        )
        direct = ctglm.direct_method(roster, "recent_births", months=17.5, by=size)
        yield "interval", "`direct_method`: TFR", size, covers(direct, "tfr", tfr)
        dated = ctglm.lexis_method(
            roster, ("birth_year", "birth_month"), (2022, 6), window=60, by=size
        )
        yield "interval", "`lexis_method`: TFR", size, covers(dated, "tfr", tfr)


GROUPS: dict[str, Callable[[int], Outcomes]] = {
    case.__name__: case for case in (fertility, areas, girls, rates, no_design, marriage, census)
}
