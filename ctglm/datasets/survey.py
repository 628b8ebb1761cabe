"""A synthetic survey with the layout of SDKI and known parameters."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyreadstat
from scipy import special

from ctglm.builders.dates import century_month
from ctglm.core.checks import choose, whole_number
from ctglm.core.groups import distinct, ratio
from ctglm.core.types import Array, Options
from ctglm.models.coale_mcneil.distribution import CoaleMcNeilDistribution
from ctglm.models.standards.standard import Standard

PROVINCES = {
    **{11: "aceh", 12: "north sumatera", 13: "west sumatera", 14: "riau", 15: "jambi"},
    **{16: "south sumatera", 17: "bengkulu", 18: "lampung", 19: "bangka belitung"},
    **{21: "riau islands", 31: "jakarta", 32: "west java", 33: "central java", 34: "yogyakarta"},
    **{35: "east java", 36: "banten", 51: "bali", 52: "west nusa tenggara"},
    **{53: "east nusa tenggara", 61: "west kalimantan", 62: "central kalimantan"},
    **{63: "south kalimantan", 64: "east kalimantan", 65: "north kalimantan"},
    **{71: "north sulawesi", 72: "central sulawesi", 73: "south sulawesi"},
    **{74: "southeast sulawesi", 75: "gorontalo", 76: "west sulawesi", 81: "maluku"},
    **{82: "north maluku", 91: "west papua", 94: "papua"},
}
_LABELS = {
    "v020": {0: "all woman sample", 1: "ever married sample"},
    "v024": PROVINCES,
    "v025": {1: "urban", 2: "rural"},
    "v106": {0: "no education", 1: "primary", 2: "secondary", 3: "higher"},
    "v133": {97: "inconsistent", 99: "missing"},
    "v502": {0: "never in union", 1: "currently in union", 2: "formerly in union"},
    "v503": {1: "once", 2: "more than once"},
}
_FERTILITY = {
    "logM:Intercept": -0.75,
    "logM:residence[T.rural]": 0.10,
    "logM:education[T.primary]": -0.05,
    "logM:education[T.secondary]": -0.10,
    "logM:education[T.higher]": -0.20,
    "m:Intercept": 1.00,
    "m:residence[T.rural]": -0.30,
}
_MARRIAGE = {
    "mean:Intercept": 22.5,
    "mean:residence[T.rural]": -2.0,
    "logsd:Intercept": np.log(4.8),
    "logitever:Intercept": special.logit(0.96),
}
# The shares below each level of schooling, in towns and in the country.
_EDUCATION = np.array([[0.04, 0.26, 0.78], [0.10, 0.50, 0.90]])
WOMEN_PER_PSU = 25
_FIRST_MONTH = 12 * 12


@dataclass(frozen=True, repr=False)
class SyntheticSurvey:
    """A synthetic women's file, and the parameters that made it.

    Attributes
    ----------
    data : DataFrame
        One row per woman, with DHS names and labels; `read_dhs` takes it as it is.
    truth : Series
        The parameters of ``births ~ residence + education | residence`` for marital fertility,
        where residence is ``v025`` and education is ``v106``.
    marriage_truth : Series
        The parameters of ``event_age ~ residence`` for first union.
    """

    data: pd.DataFrame
    truth: pd.Series
    marriage_truth: pd.Series

    def write(self, path: str | PathLike[str]) -> None:
        """Write the file as DHS does, for Stata (``.dta``) or SPSS (``.sav``)."""
        spss = choose("file type", Path(path).suffix.lower(), (".dta", ".sav")) == ".sav"
        coded = self.data.copy()
        for name in coded.select_dtypes("category"):
            codes = {label: code for code, label in _LABELS[name].items()}
            coded[name] = coded[name].map(codes).astype(float)
        names = {name: name.upper().replace("_", "$") if spss else name for name in coded}
        labels = {names[name]: values for name, values in _LABELS.items()}
        write = pyreadstat.write_sav if spss else pyreadstat.write_dta
        options: Options = {"variable_value_labels": labels}
        options |= {"row_compress": True} if spss else {}
        write(coded.rename(columns=names), str(path), file_label="Synthetic data", **options)


def simulate_survey(
    women: int = 10_000,
    *,
    seed: int | None = 0,
    standard: str | Standard = "sumarno",
    cluster_sd: float = 0.2,
    gap: int = 0,
    ever_married: bool = False,
) -> SyntheticSurvey:
    """Simulate a stratified, clustered, weighted survey of women aged 15 to 49.

    Women marry by Coale and McNeil's model, and from then on bear children by Coale and
    Trussell's. Marital status at interview is drawn at random and does not affect births.

    Parameters
    ----------
    women : int
        The number of women, about 25 to a PSU. Samples under 3,400 have fewer than 34 provinces.
    seed : int, optional
        The seed.
    standard : str or Standard
        The true n and v. Ages below its range take its first value.
    cluster_sd : float
        The standard deviation of a factor, with mean 1, on all fertility in a PSU.
    gap : int
        Months after a birth in which no other can happen. Rates by age stay the same.
    ever_married : bool
        Keep only ever-married women, and add the factors ``awfactt`` and ``awfactu``.

    Returns
    -------
    SyntheticSurvey
    """
    rng = np.random.default_rng(seed)
    n, gap = whole_number("women", women, 100), whole_number("gap", gap, 0)
    psus = n // WOMEN_PER_PSU
    strata = 2 * min(len(PROVINCES), psus // 4)
    psu = np.arange(n) * psus // n
    stratum = np.arange(psus) * strata // psus
    weight = rng.lognormal(0, 0.4, strata)[stratum] * rng.lognormal(0, 0.2, psus)
    clusters = Clusters(stratum, weight, *np.zeros((3, psus)))
    data = women_file(rng, psu, clusters, Standard.named(standard), cluster_sd, gap, ever_married)
    return SyntheticSurvey(data, pd.Series(_FERTILITY), pd.Series(_MARRIAGE))


class Clusters(NamedTuple):
    """Each PSU's stratum and weight, and its effects on log M, on m and on the age at marriage."""

    stratum: Array  # twice the province's number, plus 1 if rural
    weight: Array
    level: Array
    m: Array
    later: Array


def expected_rates(
    standard: Standard, rural: Array, level: Array, m: Array, later: Array
) -> dict[str, Array]:
    """Return the mean M, m, TMFR and TFR of the women of places with these effects."""
    beta, (mean, rural_mean, logsd, logit) = np.array(list(_FERTILITY.values())), _MARRIAGE.values()
    schooling = np.diff(_EDUCATION, prepend=0, append=1) @ np.exp(np.append(0, beta[2:5]))
    M, m = (
        np.exp(beta[0] + beta[1] * rural + level) * schooling[rural],
        beta[5] + beta[6] * rural + m,
    )
    months = np.arange(_FIRST_MONTH, 50 * 12)[:, None]
    law = CoaleMcNeilDistribution(mean + rural_mean * rural + later, np.exp(logsd))
    births, married = (
        M * _monthly_rates(standard, m),
        special.expit(logit) * law.cdf((months + 1) / 12),
    )
    totals = {"tmfr": births * (months >= 20 * 12), "tfr": births * married * (months >= 15 * 12)}
    return {"M": M, "m": m, **{name: values.sum(axis=0) for name, values in totals.items()}}


def women_file(
    rng: np.random.Generator,
    psu: Array,
    clusters: Clusters,
    standard: Standard,
    cluster_sd: float,
    gap: int,
    ever_married: bool,
) -> pd.DataFrame:
    """Return the file of some women, each in one of the PSUs."""
    n, psus, stratum, weight = (
        len(psu),
        len(clusters.stratum),
        clusters.stratum[psu],
        clusters.weight[psu],
    )
    rural = stratum % 2
    education = (rng.random(n)[:, None] > _EDUCATION[rural]).sum(axis=1)
    interview = century_month(2017, 7) + rng.integers(0, 3, psus)[psu]
    months = rng.integers(15 * 12, 50 * 12, n)

    mean, rural_mean, logsd, logit = _MARRIAGE.values()
    law = CoaleMcNeilDistribution(mean + rural_mean * rural + clusters.later[psu], np.exp(logsd))
    union = np.floor(12 * law.rvs(random_state=rng))
    union[(union > months) | (rng.random(n) > special.expit(logit))] = np.nan
    married = ~np.isnan(union)

    beta = np.array(list(_FERTILITY.values()))
    level = np.exp(
        beta[0] + beta[1] * rural + np.append(0, beta[2:5])[education] + clusters.level[psu]
    )
    if cluster_sd:
        level *= rng.gamma(cluster_sd**-2, cluster_sd**2, psus)[psu]
    m, schedule = np.unique(beta[5] + beta[6] * rural + clusters.m[psu], return_inverse=True)
    births = _births(rng, _monthly_rates(standard, m), schedule, level, union, months, gap)

    born = interview - months
    columns = {
        "v000": "ZZ7",
        "v001": psu + 1,
        "v005": np.rint(weight / weight.mean() * 1e6).astype(np.int32),
        "v008": interview,
        "v011": born,
        "v012": months // 12,
        "v020": np.full(n, int(ever_married)),
        "v021": psu + 1,
        "v022": stratum + 1,
        "v024": np.array(list(PROVINCES))[stratum // 2],
        "v025": rural + 1,
        "v106": education,
        "v133": np.array([0, 1, 7, 13])[education] + rng.integers(0, 6, n) * (education > 0),
        "v201": (~np.isnan(births)).sum(axis=1),
        "v502": married * (1 + (rng.random(n) < 0.06)),
        "v503": np.where(married, 1 + (rng.random(n) < 0.1), np.nan),
        "v509": born + union,
        **{f"b3_{i + 1:02d}": born + births[:, i] for i in range(births.shape[1])},
    }
    if ever_married:
        for name, keys in (("awfactt", [months // 12]), ("awfactu", [months // 12, rural])):
            cell = distinct(keys, n)[0]
            everyone, wed = np.bincount(cell, weight), np.bincount(cell, weight * married)
            columns[name] = np.rint(100 * ratio(everyone, wed, 1))[cell]
    data = pd.DataFrame(columns)
    for name, labels in _LABELS.items():
        if name != "v133":
            data[name] = pd.Categorical(data[name], list(labels)).rename_categories(labels)
    data = data[married].reset_index(drop=True) if ever_married else data
    data.attrs["notes"] = ["The data are synthetic."]
    return data


def _monthly_rates(standard: Standard, m: Array) -> Array:
    """Return expected births in each month of age from 12 to 50 (rows), for each m."""
    low, high = standard.ages
    start = np.clip(np.arange(_FIRST_MONTH, 50 * 12) / 12, low, high - 1 / 12)
    return standard.rate(1, m, start, start + 1 / 12).T / 12


def _births(
    rng: np.random.Generator,
    schedules: Array,
    schedule: Array,
    level: Array,
    union: Array,
    months: Array,
    gap: int,
) -> Array:
    """Return each woman's ages in months at her births, latest first, padded with NaN."""
    n, mothers, ages = len(level), [], []
    latest, blocked = np.full(n, -np.inf), np.zeros(n)
    recent = np.zeros((max(gap, 1), n))
    for age, rates in enumerate(schedules, start=_FIRST_MONTH):
        rate = level * rates[schedule] * ((union <= age) & (age <= months))
        if gap:
            # Dividing by the share of women free to conceive keeps the mean rate as it is.
            mother = np.flatnonzero((rng.random(n) * (1 - blocked) < rate) & (age - latest > gap))
            latest[mother] = age
            blocked += rate - recent[age % gap]
            recent[age % gap] = rate
        else:
            at_risk = np.flatnonzero(rate)
            mother = np.repeat(at_risk, rng.poisson(rate[at_risk]))
        mothers.append(mother)
        ages.append(np.full(len(mother), age))
    mother, age_at_birth = np.concatenate(mothers)[::-1], np.concatenate(ages)[::-1]
    order = pd.Series(mother).groupby(mother).cumcount().to_numpy()
    table = np.full((n, max(20, order.max(initial=0) + 1)), np.nan)
    table[mother, order] = age_at_birth
    return table
