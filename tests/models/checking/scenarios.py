"""Synthetic surveys for the check of a fit: some follow a model, and some have a known fault."""

import numpy as np
from scipy import special

import ctglm
from ctglm.core.messages import find_messages, held_warnings

KEEP = {"v025": "residence", "v106": "education", "v133": "years", "v024": "province"}
RATES = "births ~ residence + education | residence"
POISSON = ctglm.CoaleTrussellPoisson.from_formula
MCNEIL = ctglm.CoaleMcNeil.from_formula
PROGRESSION = ctglm.ParityProgression.from_formula


def misfit(run):
    """Return a result, and the text of its warning that a fit misses its data, if any."""
    with held_warnings() as messages:
        result = run()
    return result, " ".join(find_messages(messages, "check.misfit"))


def survey(women, seed, **options):
    return ctglm.read_dhs(
        ctglm.datasets.simulate_survey(women, seed=seed, **options).data, keep=KEEP
    )


def true_intervals(women, seed):
    """Birth intervals from the model of parity progression, in which group 1 spaces and stops."""
    data = ctglm.datasets.simulate_survey(women, seed=seed).data
    data = data.drop(columns=[*data.filter(like="b3_"), "v201"])
    rng = np.random.default_rng([seed, 1])
    g = rng.integers(0, 2, women)
    month = np.floor(12 * ctglm.CoaleMcNeilDistribution(21.5, 4.5).rvs(women, random_state=rng))
    for parity in range(1, 21):
        data[f"b3_{parity:02d}"] = (data["v011"] + month).where(
            month <= data["v008"] - data["v011"]
        )
        then = month + np.floor(6.5 + np.exp(rng.normal(3.7 + 0.25 * g, 0.55)))
        fecund = [special.expit((41 - x.clip(0, 999) / 12) / 3) for x in (month, then)]
        goes_on = special.expit(0.8 - 0.5 * g) * fecund[1] / fecund[0]
        month = np.where(rng.random(women) < goes_on, then, np.inf)
    histories = ctglm.read_dhs(data.assign(g=g), keep=["g"])
    return ctglm.birth_intervals(histories), histories.design


def true_models(women, seed):
    """Yield the name and the model of each analysis whose model is true."""
    histories = survey(women, seed)
    design, episodes = histories.design, ctglm.lexis(histories, window=60, marital=True)
    yield "Coale-Trussell", POISSON(RATES, episodes, design=design)
    yield "from age 15", POISSON(RATES, episodes, design=design, ages=(15, 50))
    yield "with the baseline", POISSON(RATES, episodes, design=design, baseline=True)
    formula = "births ~ residence + education + years | residence"
    yield "with a number", POISSON(formula, episodes, design=design)

    alike = ctglm.lexis(survey(women, seed, cluster_sd=0), window=60, marital=True)
    alike = alike.drop(columns=["weight", "stratum", "psu"])
    yield "without a design", POISSON(RATES, alike)
    table = alike.assign(
        age_start=alike["age_start"] // 5 * 5, age_end=lambda x: x["age_start"] + 5
    )
    keys = ["residence", "education", "age_start", "age_end"]
    table = table.groupby(keys, observed=True)[["births", "exposure"]].sum().reset_index()
    rng = np.random.default_rng([seed, 2])
    table["births"] = rng.poisson(POISSON("births ~ 1", table, ages=(15, 50)).predict([-0.8, 0.9]))
    yield "on a table", POISSON(RATES, table)

    unions = ctglm.first_event(histories, "union")
    formula = "event_age ~ residence + education"
    yield "Coale-McNeil", MCNEIL(formula, unions, design=design)
    plain = unions[["event_age", "current_age", "residence", "education"]]
    yield "without a design ", MCNEIL(formula, plain)
    yield "ever-married sample", MCNEIL(formula, unions, design=design, sample="ever")
    exact = ctglm.first_event(histories, "union", width=1 / 12)
    status = exact.assign(event_age=1 * exact["event_age"].notna())
    yield "current status", MCNEIL(formula, status, design=design, sample="status", width=1 / 12)

    intervals, design = true_intervals(women, seed)
    yield "parity progression", PROGRESSION("months ~ g | g | g", intervals, design=design)


def true_multilevel(districts, seed):
    """Yield the same for random effects."""
    made = ctglm.datasets.simulate_districts(districts, seed=seed, sd_m=0, sd_marriage=1)
    keep = {"district": "district", **KEEP}
    histories = ctglm.read_dhs(made.data, keep=keep)
    design, episodes = histories.design, ctglm.lexis(histories, window=60, marital=True)
    formula = "births ~ residence + education + (1 | district) | residence"
    yield "Coale-Trussell, districts", POISSON(formula, episodes, design=design)
    formula = "event_age ~ residence + (1 | district)"
    yield (
        "Coale-McNeil, districts",
        MCNEIL(formula, ctglm.first_event(histories, "union"), design=design),
    )


def lives(women, seed, **options):
    data = ctglm.datasets.simulate_lives(women, seed, **options).data
    return ctglm.read_dhs(
        data, keep=list(options["covariates"]) if "covariates" in options else KEEP
    )


def teenagers(women, seed):
    """Young brides are more fertile than the standard allows."""
    histories = lives(women, seed)
    episodes = ctglm.lexis(histories, window=60, marital=True)
    return POISSON("births ~ 1", episodes, design=histories.design, ages=(15, 50)).fit()


def graduates(women, seed):
    """As in the United States, few graduates marry before 25, and they put off their births."""
    histories, rng = survey(women, seed), np.random.default_rng([seed, 5])
    episodes = ctglm.lexis(histories, window=60, marital=True)
    young = (episodes["education"] == "higher") & (episodes["age_start"] < 25)
    episodes["births"] = rng.binomial(episodes["births"], np.where(young, 0.4, 1))
    single = young & (rng.random(women) < 0.75)[episodes["woman"]]
    formula = "births ~ education | education"
    return POISSON(formula, episodes[~single], design=histories.design).fit()


def _unions(women, seed, mean, sd, ever):
    """Return women whose age at marriage has a mean, an sd and a share that depend on their row."""
    histories = survey(women, seed)
    frame = ctglm.first_event(histories, "union").assign(age=lambda x: x["current_age"])
    rng = np.random.default_rng([seed, 3])
    age = np.floor(ctglm.CoaleMcNeilDistribution(mean(frame), sd(frame)).rvs(random_state=rng))
    married = (age <= frame["age"]) & (rng.random(women) < ever(frame))
    return frame.assign(event_age=np.where(married, age, np.nan)), histories.design


def unequal_spreads(women, seed):
    """Women with higher education marry later, over more years, and less often."""

    def higher(x):
        return (x["education"] == "higher").to_numpy()

    rows, design = _unions(
        women,
        seed,
        lambda x: 20 + 6 * higher(x),
        lambda x: 4.5 + 2.5 * higher(x),
        lambda x: 0.97 - 0.15 * higher(x),
    )
    return MCNEIL("event_age ~ education", rows, design=design).fit()


def cohorts(women, seed):
    """Marriage rises by 0.1 year for each year of birth, and spreads as it rises."""

    def mean(x):
        return 19 + 0.1 * (49 - x["age"].to_numpy())

    rows, design = _unions(women, seed, mean, lambda x: 0.45 * (mean(x) - 10), lambda x: 0.97)
    return MCNEIL("event_age ~ age", rows, design=design).fit()


def codes(women, seed):
    """Four groups whose codes have no order are fitted as a number."""
    stopping = {
        k: [0.05 * x, 0.25 * x, 0.35 * x] for k, x in {1: 0.7, 2: 1.4, 3: 0.8, 4: 1.3}.items()
    }
    histories = lives(women, seed, covariates={"g": [1, 2, 3, 4]}, stopping=stopping)
    intervals = ctglm.birth_intervals(histories)
    return PROGRESSION("months ~ g | g | g", intervals, design=histories.design).fit()


def births_before_union(women, seed):
    """A third of the women with secondary education date their union four years late."""
    data = ctglm.datasets.simulate_survey(women, seed=seed).data
    rng = np.random.default_rng([seed, 4])
    late = (data["v106"] == "secondary") & (rng.random(women) < 1 / 3)
    union = data["v509"] + 48 * late
    data = data.assign(v509=union.where(union <= data["v008"]))
    histories = ctglm.read_dhs(data.drop(columns=data.filter(regex="v50[123]|v511")), keep=KEEP)
    return general_fertility(histories, "education")


def general_fertility(histories, terms, **options):
    design = histories.design
    unions, episodes = ctglm.first_event(histories, "union"), ctglm.lexis(histories, marital=True)
    marriage = MCNEIL(f"event_age ~ {terms} | {terms} | {terms}", unions, design=design)
    marital = POISSON(
        f"births ~ {terms} | {terms}", episodes, design=design, ages=(15, 50), **options
    )
    return ctglm.general_fertility(marriage.fit(check=False), marital.fit(check=False))


FAULTS = teenagers, graduates, unequal_spreads, cohorts, codes, births_before_union
