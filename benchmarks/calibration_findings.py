"""The calibration study's checks of margins, differences and random effects."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from calibration_cases import (
    SIZES,
    Outcomes,
    covers,
    domains,
    fertility_truth,
    rejects,
    survey,
    within,
)
from scipy import special

import ctglm
from ctglm import CoaleMcNeil, CoaleTrussellPoisson


def at_truth(fit: Any, true: dict[str, float]) -> Any:
    """Return a fit with the true parameters; those that are not named are 0."""
    other = copy(fit)
    other.params = pd.Series([true.get(name, 0.0) for name in fit.params.index], fit.params.index)
    return other


def findings(seed: int) -> Outcomes:
    """Halves of the women, drawn at random, differ in nothing."""
    data = survey(seed, 0.2)
    options = {"design": data.histories.design}
    episodes, unions = (x.assign(half=1 * (x["x"] > 0)) for x in (data.episodes, data.unions))
    for (size, rows, term, rural), (_, women, _, _) in zip(
        domains(episodes), domains(unions), strict=True
    ):
        true, formula = fertility_truth(term, rural), f"births ~ half + {term} | half + {term}"
        if size == "district":
            formula = "births ~ half"
        fit = CoaleTrussellPoisson.from_formula(formula, rows, **options).fit()
        table, right = fit.margins("half"), at_truth(fit, true).margins("half")
        found = [covers(table, name, right[name]) for name in ("M", "m", "tmfr")]
        yield "interval", "`margins`: M, m, TMFR", size, found
        yield "test", "`contrasts`: TMFR", size, rejects(fit.contrasts("half")["tmfr_pvalue"])
        if size != "district":
            table = fit.decompose_change("half", 0, 1)
            found = within(table["lower"], table["upper"], 0)
            yield "interval", "`decompose_change`: composition", size, found[0]
            yield "interval", "`decompose_change`: the rest", size, found[1:]

        law = {"mean:Intercept": 22.5 - 2 * rural * (term == "1"), "mean:rural": -2}
        law |= {"logsd:Intercept": np.log(4.8), "logitever:Intercept": special.logit(0.96)}
        marriage = CoaleMcNeil.from_formula(f"event_age ~ half + {term}", women, **options).fit()
        right = at_truth(marriage, law).margins("half")["mean"]
        yield (
            "interval",
            "Coale–McNeil `margins`: mean",
            size,
            covers(marriage.margins("half"), "mean", right),
        )
        pvalue = marriage.contrasts("half")["mean_pvalue"]
        yield "test", "Coale–McNeil `contrasts`: mean", size, rejects(pvalue)

        fits = (
            CoaleMcNeil.from_formula(f"event_age ~ {term}", women, **options).fit(),
            CoaleTrussellPoisson.from_formula(f"births ~ {term} | {term}", rows, **options).fit(),
        )
        table, right = (
            ctglm.general_fertility(*pair, {"rural": rural})
            for pair in (fits, (at_truth(fits[0], law), at_truth(fits[1], true)))
        )
        found = [covers(table, k, right[k]) for k in ("tfr", "marriage", "spacing", "stopping")]
        yield "interval", "`general_fertility`: TFR and its parts", size, found

    for size in SIZES:
        table = ctglm.rates(episodes, by=[size, "half"], reference={"half": 0}, **options)
        pvalues = table["tfr_difference_pvalue"].sel(half=1)
        yield "test", "`rates`: TFR difference within an area", size, rejects(pvalues)
        if size != "nation":
            table, true = (
                ctglm.rates(rows, by=size, reference=0, **options).isel({size: slice(1, None)})
                for rows in (episodes, episodes.assign(births=episodes["expected"]))
            )
            found = covers(table, "tfr_difference", true["tfr_difference"])
            yield "interval", "`rates`: TFR difference between areas", size, found


def multilevel(seed: int) -> Outcomes:
    """Random effects under an informative design, with 136 districts or a province's 16."""
    for size, n in (("nation", 136), ("province", 16)):
        made = ctglm.datasets.simulate_districts(n, seed=seed, sd_m=0, informative=0.3, sd_logM=0.2)
        histories, true = ctglm.read_dhs(made.data, keep=["district", "urban"]), made.truth
        options = {"design": histories.design}
        rows = ctglm.lexis(histories, window=60, marital=True, ages=(20, 50))
        fit = CoaleTrussellPoisson.from_formula(
            "births ~ urban + (1 | district) | urban", rows, **options
        ).fit()
        bounds = fit.conf_int()
        level = (
            (np.log(true["M"]) - true["effect_logM"]).groupby(true["urban"]).first().diff().iloc[-1]
        )
        found = within(
            *bounds.loc[["logM:urban", "m:Intercept", "m:urban"]].T.to_numpy(), [level, 0.7, 0.3]
        )
        yield "interval", "multilevel: coefficients", size, found
        yield "interval", "multilevel: sd", size, within(*bounds.loc["sd:district:logM"], 0.2)
        own = fit.effects("district")
        yield "interval", "multilevel: `effects`, TMFR", size, covers(own, "tmfr", true["tmfr"])
        table = ctglm.small_areas(ctglm.lexis(histories), covariates="urban", **options)
        yield "interval", "`small_areas`: TFR", size, covers(table, "tfr", true["tfr"])

        null = ctglm.datasets.simulate_districts(n, seed=seed, sd_m=0, informative=0.3, sd_logM=0)
        histories = ctglm.read_dhs(null.data, keep=["district", "urban"])
        rows = ctglm.lexis(histories, window=60, marital=True, ages=(20, 50))
        fit = CoaleTrussellPoisson.from_formula(
            "births ~ urban + (1 | district) | urban", rows, design=histories.design
        ).fit()
        yield (
            "test",
            "multilevel: `variance_test`",
            size,
            rejects(fit.variance_test("district")["pvalue"]),
        )
