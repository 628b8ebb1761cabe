"""The calibration study's checks of birth intervals, family size, and the warnings about them."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from calibration_cases import (
    DESIGN_COLUMNS,
    PSUS,
    WOMEN,
    Outcomes,
    coefficients,
    covers,
    domains,
    rejects,
    survey,
    within,
)
from calibration_findings import at_truth
from scipy import special

import ctglm
from ctglm import CoaleMcNeil, CoaleTrussellPoisson, ParityProgression

FIRST, LATER = "event_age ~ g | g | g", "months ~ g | g | g"
PARTS, INDICES = ("starting", "spacing", "stopping"), ("median_interval", "share_stopping")
# Group 1 starts later, spaces more and stops sooner; few women stop at one child.
TRUE = {
    **{"mean:Intercept": 21.5, "mean:g": 2.0, "logsd:Intercept": np.log(4.5)},
    **{"logitever:Intercept": special.logit(0.93), "logspread:Intercept": np.log(0.55)},
    **{"logwait:Intercept": 3.7, "logwait:g": 0.25, "sterility": 41},
    **{"logitstop:Intercept": -0.8, "logitstop:g": 0.5, "logitstop:baseline(parity)[T.1]": -1.2},
}
STOPPING = {0: [0.05, 0.25, 0.35], 1: [0.1, 0.4, 0.5]}
LIVES = {"marriage": {0: 19, 1: 23}, "spacing": {0: 55, 1: 75}, "stopping": STOPPING}


def _histories(data: pd.DataFrame, seed: int) -> ctglm.BirthHistories:
    """Read a file, with its provinces and a covariate ``x`` that has no effect."""
    x = np.random.default_rng([seed, 4]).integers(0, 2, len(data))
    data = data.assign(x=x, province=(data["v021"] - 1) // PSUS["province"])
    return ctglm.read_dhs(data, keep=["g", "x", "province"])


def model_histories(seed: int, sd: float = 0) -> ctglm.BirthHistories:
    """Draw births from the two models; ``sd`` is that of provinces in the logit of stopping."""
    data, rng = ctglm.datasets.simulate_lives(WOMEN, seed).data, np.random.default_rng([seed, 3])
    data, g = data.drop(columns=[*data.filter(like="b3_"), "v201"]), rng.integers(0, 2, WOMEN)
    law = ctglm.CoaleMcNeilDistribution(TRUE["mean:Intercept"] + TRUE["mean:g"] * g, 4.5)
    month = np.where(rng.random(WOMEN) < 0.93, np.floor(12 * law.rvs(random_state=rng)), np.inf)
    logit = TRUE["logitstop:Intercept"] + TRUE["logitstop:g"] * g
    logit += rng.normal(0, sd, 34)[(data["v021"] - 1) // PSUS["province"]]
    for parity in range(1, 21):
        seen = month <= data["v008"] - data["v011"]
        data[f"b3_{parity:02d}"] = (data["v011"] + month).where(seen)
        log_wait = TRUE["logwait:Intercept"] + TRUE["logwait:g"] * g + rng.normal(0, 0.55, WOMEN)
        then = month + np.floor(6.5 + np.exp(log_wait))
        able = special.expit((41 - then / 12) / 3) / special.expit(
            (41 - month.clip(0, 999) / 12) / 3
        )
        stops = special.expit(logit + TRUE["logitstop:baseline(parity)[T.1]"] * (parity == 1))
        month = np.where(rng.random(WOMEN) < (1 - stops) * able, then, np.inf)
    return _histories(data.assign(g=g), seed)


def _places(histories: ctglm.BirthHistories) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Yield the first births and the intervals of the nation, and of two provinces."""
    women, rows = ctglm.first_event(histories, "birth"), ctglm.birth_intervals(histories)
    yield "nation", women, rows
    for number in range(2):
        yield "province", women[women["province"] == number], rows[rows["province"] == number]


def _said(fit: Callable[..., Any], *words: str) -> tuple[Any, list[bool]]:
    """Return a fit, and whether it warned with each of some words."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fit()
    return result, [any(word in str(item.message) for item in caught) for word in words]


def _both(women: pd.DataFrame, rows: pd.DataFrame, design: Any) -> tuple[Any, Any]:
    first = CoaleMcNeil.from_formula(FIRST, women, design=design).fit()
    return first, ParityProgression.from_formula(LATER, rows, design=design).fit()


def _sizes(label: str, size: str, fits: tuple[Any, Any], true: Any) -> Outcomes:
    name = f"{label}`family_size`"
    if not all(fit.converged for fit in fits):
        yield "interval", f"{name}: children", size, [np.nan] * 2
        return
    table = ctglm.family_size(*fits, by="g", reference=0)
    yield "interval", f"{name}: children", size, covers(table, "children", true["children"])
    for part in ("children_difference", *PARTS):
        yield "interval", f"{name}: `{part}`", size, covers(table, part, true[part])[1]
    some = {"parity": [0, 1, 2, 3], "age": [20, 25, 30, 35, 40]}
    for variable in ("share", "progression", "asfr"):
        found = covers(table.sel(some), variable, true.sel(some)[variable])
        yield "interval", f"{name}: `{variable}`", size, found


@cache
def _model_truth() -> Any:
    histories = model_histories(0)
    fits = _both(*next(_places(histories))[1:], histories.design)
    return ctglm.family_size(*(at_truth(fit, TRUE) for fit in fits), by="g", reference=0)


def intervals(seed: int) -> Outcomes:
    """Parity progression and family size, where their models are true."""
    histories, name = model_histories(seed), "parity progression"
    design = histories.design
    for size, women, rows in _places(histories):
        first, fit = _both(women, rows, design)
        right = at_truth(fit, TRUE)
        yield "interval", f"{name}: coefficients", size, coefficients(fit, TRUE)
        found = [covers(fit.margins("g"), k, right.margins("g")[k]) for k in INDICES]
        yield "interval", f"{name}: `margins`", size, found
        curves = [x.schedule({"g": 0, "parity": 2, "age": 25}, [24, 60, 120]) for x in (fit, right)]
        found = covers(curves[0], "proportion", curves[1]["proportion"])
        yield "interval", f"{name}: `schedule`", size, found
        free = ParityProgression.from_formula(LATER, rows, design=design, sterility="free").fit()
        found = coefficients(free, TRUE)[-1]
        yield "interval", f"{name}: age of sterility", size, found
        yield from _sizes("", size, (first, fit), _model_truth())

        model = ParityProgression.from_formula("months ~ g + x | g + x", rows, design=design)
        null, said = _said(model.fit, "waits vary", "age of sterility", "too short")
        pvalues = null.contrasts("x")[[f"{k}_pvalue" for k in INDICES]]
        yield "test", f"{name}: `contrasts`", size, rejects(pvalues)
        yield "warning", f"{name}: spread, sterility or short intervals", size, any(said)
        plain = ParityProgression.from_formula(LATER, rows.drop(columns=DESIGN_COLUMNS)).fit()
        yield (
            "test",
            f"{name} fit: deviance",
            size,
            rejects(plain.goodness_of_fit().deviance_pvalue),
        )


def interval_levels(seed: int) -> Outcomes:
    """Random effects of 34 provinces on stopping."""
    histories = model_histories(seed, 0.3)
    rows, name = ctglm.birth_intervals(histories, 60), "parity progression, multilevel"
    fit = ParityProgression.from_formula(
        "months ~ g | g + (1 | province)", rows.drop(columns=DESIGN_COLUMNS)
    ).fit()
    bounds = fit.conf_int()
    found = [within(*bounds.loc[k], TRUE[k]) for k in ("logwait:g", "logitstop:g")]
    yield "interval", f"{name}: coefficients", "nation", found
    yield "interval", f"{name}: sd", "nation", within(*bounds.loc["sd:province:logitstop"], 0.3)


@cache
def _lives_truth() -> Any:
    return ctglm.datasets.simulate_lives(WOMEN, covariates={"g": [0, 1]}, **LIVES).truth


def lives(seed: int) -> Outcomes:
    """The same intervals where the truth is simulated lives, which follow neither model."""
    made = ctglm.datasets.simulate_lives(WOMEN, seed, covariates={"g": [0, 1]}, **LIVES)
    histories = _histories(made.data, seed)
    for size, women, rows in _places(histories):
        fits = _both(women, rows, histories.design)
        chances = np.array(list(STOPPING.values()))[:, rows["parity"].clip(1, 3) - 1]
        true = np.average(chances, axis=1, weights=rows["weight"])
        found = covers(fits[1].margins("g"), "share_stopping", true)
        yield "interval", "simulated lives, `margins`: share who stop", size, found
        yield from _sizes("simulated lives, ", size, fits, _lives_truth())
        null = ParityProgression.from_formula(
            "months ~ g + x | g + x | g", rows, design=histories.design
        )
        pvalues = null.fit().contrasts("x")[[f"{k}_pvalue" for k in INDICES]]
        yield "test", "simulated lives, parity progression: `contrasts`", size, rejects(pvalues)


def union_age(seed: int) -> Outcomes:
    """The check of age at marriage, where Coale-Trussell is true and groups marry far apart."""
    data = survey(seed, 0.2)
    noise = np.random.default_rng([seed, 5]).normal(0, 3, WOMEN)[data.episodes["woman"]]
    episodes = data.episodes.assign(late=1 * (data.episodes["union_age"] + noise > 21))
    for size, rows, term, _ in domains(episodes):
        formula = f"births ~ {term} + late | {term} + late"
        model = CoaleTrussellPoisson.from_formula(formula, rows, design=data.histories.design)
        yield "warning", "Coale–Trussell: age at marriage", size, _said(model.fit, "union_age")[1]
