"""Synthetic samples of districts whose true rates are known. None is drawn from the model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import ctglm
from ctglm.datasets.reproduction import PARITIES, Behaviour, Cohort

AGES = np.arange(15, 50, 5)
# Indonesia's age pattern, as shares of the TFR in each year of age.
PATTERN = np.array([36, 111, 138, 113, 63, 20, 4]) / 485 / 5
DESIGN = ctglm.SurveyDesign("weight", "stratum", "psu")


class Scenario(NamedTuple):
    """Data for small_areas, its arguments, and the true rates over (district, ..., age)."""

    data: object
    options: dict
    truth: np.ndarray


def _behaviour(effects, psu_effects):
    marriage, spacing, stopping = effects + psu_effects
    by_parity = np.array([0.05, 0.22, 0.3])[np.minimum(np.arange(PARITIES), 2)]
    return Behaviour(
        21 + 1.5 * marriage.clip(-4),
        np.outer(40 * np.exp(0.2 * spacing), np.ones(PARITIES)),
        1 - (1 - by_parity) ** np.exp(0.35 * stopping)[:, None],
    )


def _cohort_rates(rng, effects, n=6_000):
    """Return the rates of a grid of behaviours, smoothed by a cubic, at each district's own."""

    def powers(x):
        x = np.vstack([np.ones(x.shape[1]), x])
        return np.array(
            [x[i] * x[j] * x[k] for i in range(4) for j in range(i + 1) for k in range(j + 1)]
        ).T

    # A survey of women under 50 sees less of each month after 47, and so does its rate at 45-49.
    seen = np.minimum(600 - np.arange(600), 36.0)
    seen /= seen.reshape(10, 60).mean(axis=1).repeat(60)
    points, rates = rng.normal(0, 1.3, (3, 120)).clip(-3.3, 3.3), []
    for point in points.T:
        lives = Cohort(rng, n, 41).live(_behaviour(point[:, None], 0.4 * rng.normal(size=(3, n))))
        rates.append(np.bincount(lives.age // 60, seen[lives.age], 10)[3:] + 0.5)
    fit = np.linalg.lstsq(powers(points), np.log(np.array(rates) / n / 5), rcond=None)[0]
    return np.exp(powers(effects) @ fit)


def lives(seed, districts=200, psus=4, women=25):
    """Lives in districts that differ in marriage (sd 1.5 years), in spacing and in stopping."""
    rng, province = np.random.default_rng(seed), np.arange(districts) // 15
    effects = (
        0.8 * rng.normal(size=(3, districts)) + 0.6 * rng.normal(size=(3, districts))[:, province]
    )
    psu = np.repeat(np.arange(districts * psus), women)
    district, n = psu // psus, len(psu)
    behaviour = _behaviour(
        effects[:, district], 0.4 * rng.normal(size=(3, districts * psus))[:, psu]
    )
    births, months = Cohort(rng, n, 41).live(behaviour), rng.integers(15 * 12, 50 * 12, n)
    seen = births.age < months[births.mother]
    frame = pd.DataFrame(
        {"woman": np.arange(n), "interview": 1413, "born": 1413 - months, "psu": psu}
    )
    frame = frame.assign(
        district=1101 + district, province=province[district], stratum=province[district]
    )
    frame["weight"] = (
        rng.lognormal(0, 0.5, districts)[district] * rng.lognormal(0, 0.25, psu.max() + 1)[psu]
    )
    children = pd.DataFrame(
        {"woman": births.mother, "date": 1413 - months[births.mother] + births.age}
    )
    names = ("woman", "date", "interview", "born", "weight", "psu")
    survey = ctglm.BirthHistories.from_tables(
        frame,
        children[seen],
        **{k: k for k in names},
        strata="stratum",
        keep=["district", "province"],
    )
    options = {"within": "province", "design": survey.design}
    return Scenario(ctglm.lexis(survey), options, _cohort_rates(rng, effects))


def schedules(rng, tfr, marriage=0.35, stopping=0.25):
    """Return rates with these totals, in districts that start and stop at different ages."""
    early, late = rng.normal(size=(2, len(tfr), 1))
    shape = PATTERN * np.exp(marriage * early * np.array([1, 0.4, 0.1, 0, 0, 0, 0]))
    shape *= np.exp(stopping * late * np.array([0, 0, 0.25, 0.55, 0.85, 1.1, 1.25]))
    return np.asarray(tfr)[:, None] * shape / (5 * shape.sum(axis=1, keepdims=True))


def _rows(rng, psus, rates, women=25, sd_psu=0.15):
    """Return Poisson births by PSU and age, given each PSU's labels and its rates."""
    years = 3.0 * rng.multinomial(women, np.ones(7) / 7, len(psus))
    level = rng.lognormal(-(sd_psu**2) / 2, sd_psu, (len(psus), 1))
    rows = psus.rename_axis("psu").reset_index().loc[np.repeat(np.arange(len(psus)), 7)]
    rows = rows.assign(age_start=np.tile(AGES, len(psus)), age_end=np.tile(AGES + 5, len(psus)))
    rows = rows.assign(exposure=years.ravel(), births=rng.poisson(years * rates * level).ravel())
    return rows[rows["exposure"] > 0].reset_index(drop=True)


def towns(seed, districts=150, psus=6, by_chance=False, keep=True):
    """Half the PSUs are urban, but 5-35% of the women. ``by_chance``, strata ignore districts."""
    rng = np.random.default_rng(seed)
    share = rng.beta(1, 1.3, districts) if by_chance else rng.uniform(0.05, 0.35, districts)
    level = rng.lognormal(0, 0.1, districts)
    rural = schedules(rng, 3.0 * level)
    urban = rural * 0.6 * np.array([0.6, 0.85, 1.05, 1.1, 1.1, 1, 1])
    district = np.repeat(np.arange(districts), psus)
    town = (
        rng.random(len(district)) < share[district]
        if by_chance
        else np.arange(len(district)) % 2 == 1
    )
    weight = 1.0 if by_chance else np.where(town, share[district], 1 - share[district])
    stratum = 2 * (district // 15 if by_chance else district) + town
    labels = pd.DataFrame(
        {"district": 1101 + district, "urban": 1 * town, "weight": weight, "stratum": stratum}
    )
    rows = _rows(rng, labels, np.where(town[:, None], urban[district], rural[district]))
    truth = share[:, None] * urban + (1 - share[:, None]) * rural
    rows.attrs["shares"] = share.tolist()
    return Scenario(rows if keep else rows.drop(columns="urban"), {"design": DESIGN}, truth)


def real(seed, table, psus=4):
    """The TFRs of a table of Indonesia's districts are the truth."""
    rng, district = np.random.default_rng(seed), np.repeat(np.arange(len(table)), psus)
    truth = schedules(rng, table["tfr_supas2025"])
    province = table["prov_bps"].to_numpy()[district]
    labels = pd.DataFrame(
        {"district": table["kode_bps"].to_numpy()[district], "province": province}
    )
    labels = labels.assign(stratum=province, weight=rng.lognormal(0, 0.3, len(district)))
    return Scenario(
        _rows(rng, labels, truth[district]), {"within": "province", "design": DESIGN}, truth
    )


def trends(seed, districts=120, psus=4, years=(2002, 2007, 2012, 2017), shocks=0.03):
    """Rounds with PSUs of their own, in districts whose fertility falls at its own pace."""
    rng, parts, truth = np.random.default_rng(seed), [], []
    first, pace = (
        schedules(rng, rng.lognormal(1, 0.15, districts)),
        rng.normal(-0.07, 0.04, (districts, 1)),
    )
    district = np.repeat(np.arange(districts), psus)
    pace += rng.normal(0, 0.03, (districts, 1))[np.arange(districts) // 15]
    for i, year in enumerate(years):
        truth.append(
            first
            * np.exp(pace * i + rng.normal(0, shocks, (districts, 1)) - 0.1 * i * (AGES == 15))
        )
        labels = pd.DataFrame(
            {"district": 1101 + district, "province": district // 15, "survey": year}
        )
        labels = labels.assign(
            stratum=100 * i + district // 15, weight=rng.lognormal(0, 0.3, len(district))
        )
        parts.append(_rows(rng, labels, truth[-1][district]))
    options = {"within": "province", "design": DESIGN, "period": "survey"}
    return Scenario(pd.concat(parts, ignore_index=True), options, np.stack(truth, axis=1))


def roster(seed, districts=80, psus=30, women=25):
    """Return a roster whose districts have weights of 5 or of 100, and their true rates."""
    rng = np.random.default_rng(seed)
    truth = schedules(rng, rng.lognormal(0.85, 0.12, districts))
    psu = np.repeat(np.arange(districts * psus), women)
    district, age = psu // psus, rng.uniform(15, 56, len(psu))
    level = rng.lognormal(-0.01125, 0.15, psu.max() + 1)[psu]
    mothers = pd.DataFrame(
        {"household": np.arange(len(psu)), "line": 1, "age": age // 1, "sex": 2, "mother": 0}
    )
    # Births in the last four years, by thinning a process at the highest rate.
    mother = np.repeat(mothers.index, rng.poisson(4 * 0.5 * level))
    ago = rng.uniform(0, 4, len(mother))
    band = ((age[mother] - ago) // 5 - 3).astype(int)
    born = (
        (band >= 0)
        & (band < 7)
        & (rng.random(len(ago)) < truth[district[mother], band.clip(0, 6)] / 0.5)
    )
    children = pd.DataFrame({"household": mother[born], "age": ago[born] // 1, "mother": 1})
    children = children.assign(
        line=2 + children.groupby("household").cumcount(), sex=rng.integers(1, 3, born.sum())
    )
    people = pd.concat([mothers, children], ignore_index=True)
    home = people["household"].to_numpy()
    weight = rng.choice([5, 100], districts)[district] * rng.lognormal(0, 0.2, psu.max() + 1)[psu]
    people["recent"] = np.bincount(mother[born & (ago < 1)], minlength=len(people))[
        : len(people)
    ] * (people["line"] == 1)
    people = people.assign(psu=psu[home], district=1101 + district[home], weight=weight[home])
    return people.assign(province=district[home] // 16), truth


ROLES = {name: name for name in ("household", "line", "age", "sex", "mother", "weight", "psu")}
IMMORTAL = pd.DataFrame({"age": np.arange(70), "Lx_both": 1.0, "Lx_female": 1.0})


def census(seed, step=5, **sizes):
    """The own-children table of that roster, with its truth smeared as the method does."""
    people, truth = roster(seed, **sizes)
    linked = ctglm.Roster.from_frame(
        people, **ROLES, strata="district", keep=["district", "province"]
    )
    life_table = ctglm.LifeTable.from_frame(IMMORTAL)
    table = ctglm.own_children(linked, life_table, by="district", ages=(15, 50), step=step)
    # Each child's birth is shared between two ages, which moves an eighth of a year over each edge.
    padded = np.pad(truth, ((0, 0), (1, 1)))
    return Scenario(table, {}, truth + (padded[:, 2:] + padded[:, :-2] - 2 * truth) / 20)


def scores(table, truth):
    """Return the share of districts covered, for TFR and by age, and the errors of the TFR."""
    order = [dim for dim in table["asfr"].dims if dim != "age"] + ["age"]
    table, tfr = table.transpose(*order), 5 * truth.sum(axis=-1)

    def covered(name, true):
        return (table[f"{name}_lower"].values <= true) & (true <= table[f"{name}_upper"].values)

    by_age = covered("asfr", truth).reshape(-1, 7).mean(axis=0)
    result = {"tfr": covered("tfr", tfr).mean(), **dict(zip(map(str, AGES), by_age, strict=True))}
    result |= {
        f"error of {k}": np.sqrt(np.nanmean((table[k].values - tfr) ** 2))
        for k in ("tfr", "tfr_direct")
    }
    if "tfr_change" in table:
        result["change"] = covered("tfr_change", np.diff(tfr, prepend=np.nan))[:, 1:].mean()
    return pd.Series(result)
