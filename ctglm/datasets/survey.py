"""A synthetic survey with the layout of SDKI and known parameters."""

from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ctglm.core import limits
from ctglm.core.checks import whole_number
from ctglm.core.types import Array
from ctglm.datasets.sdki import EDUCATION, SampledWomen, draw_psus, write_file
from ctglm.models.coale_mcneil.distribution import CoaleMcNeilDistribution
from ctglm.models.standards.standard import Standard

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
_FIRST_MONTH = 12 * 12


@dataclass(frozen=True, repr=False)
class SyntheticSurvey:
    """A synthetic survey and its true parameters, as `simulate_survey` returns them.

    Attributes
    ----------
    data : pandas.DataFrame
        One row for each woman, with DHS names and labels. Pass it to `ctglm.read_dhs`.
    truth : pandas.Series
        The true parameters of marital fertility, for the formula
        ``births ~ residence + education | residence``. Residence is ``v025``, and education is
        ``v106``.
    marriage_truth : pandas.Series
        The true parameters of the age at first union, for the formula ``event_age ~ residence``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(100)
    >>> float(synthetic.truth["m:residence[T.rural]"])
    -0.3
    """

    data: pd.DataFrame
    truth: pd.Series
    marriage_truth: pd.Series

    def write(self, path: str | PathLike[str]) -> None:
        """Write the synthetic women to a Stata or SPSS file, laid out as a DHS file is.

        Parameters
        ----------
        path : str or path-like
            The file to write. Its name ends in ``.dta`` for Stata, or in ``.sav`` for SPSS.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import ctglm
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "synthetic.sav"
        >>> ctglm.datasets.simulate_survey(100).write(path)
        >>> len(ctglm.read_dhs(path).women)
        100
        """
        write_file(self.data, path)


def simulate_survey(
    women: int = 10_000,
    *,
    seed: int | None = 0,
    standard: str | Standard = "sumarno",
    cluster_sd: float = 0.2,
    gap: int = 0,
    ever_married: bool = False,
) -> SyntheticSurvey:
    """Simulate a synthetic survey like SDKI, whose true parameters are known.

    The women are aged 15 to 49, and the sample has strata, clusters and weights. Women marry by the
    Coale-McNeil model. After that, they have children by the Coale-Trussell model. Marital status
    at the interview is drawn at random, and does not affect births.

    Parameters
    ----------
    women : int, default 10000
        The number of women, at least 100. Each primary sampling unit (PSU) has about 25. A sample
        of fewer than 3,400 women has fewer than 34 provinces.
    seed : int or None, default 0
        The seed of the random numbers. The same seed gives the same data. None gives new data each
        time.
    standard : str or Standard, default "sumarno"
        The true schedules of natural fertility n and of control v. See `Standard.named` for the
        names. Ages below the standard's range take its first value.
    cluster_sd : float, default 0.2
        How much PSUs differ. All fertility in a PSU is multiplied by a random factor, which has the
        mean 1 and this standard deviation.
    gap : int, default 0
        The number of months after a birth in which no other birth can happen. The rates by age stay
        the same.
    ever_married : bool, default False
        If True, only ever-married women are kept. The all-women factors ``awfactt`` and ``awfactu``
        are then added.

    Returns
    -------
    SyntheticSurvey
        The women in ``data``, and the true parameters in ``truth`` and ``marriage_truth``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500, seed=1)
    >>> len(ctglm.read_dhs(synthetic.data).women)
    500
    """
    rng = np.random.default_rng(seed)
    n, gap = whole_number("women", women, 100, limits.SIMULATED), whole_number("gap", gap, 0)
    psu, stratum, weight = draw_psus(rng, n)
    clusters = Clusters(stratum, weight, *np.zeros((3, len(stratum))))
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
    schooling = np.diff(EDUCATION, prepend=0, append=1) @ np.exp(np.append(0, beta[2:5]))
    M = np.exp(beta[0] + beta[1] * rural + level) * schooling[rural]
    m = beta[5] + beta[6] * rural + m
    months = np.arange(_FIRST_MONTH, 50 * 12)[:, None]
    distribution = CoaleMcNeilDistribution(mean + rural_mean * rural + later, np.exp(logsd))
    births = M * _monthly_rates(standard, m)
    married = special.expit(logit) * distribution.cdf((months + 1) / 12)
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
    women = SampledWomen.draw(rng, psu, clusters.stratum, clusters.weight)
    n, psus = len(psu), len(clusters.stratum)
    rural, education, months = women.rural, women.education, women.months

    mean, rural_mean, logsd, logit = _MARRIAGE.values()
    distribution = CoaleMcNeilDistribution(
        mean + rural_mean * rural + clusters.later[psu], np.exp(logsd)
    )
    union = np.floor(12 * distribution.rvs(random_state=rng))
    union[(union > months) | (rng.random(n) > special.expit(logit))] = np.nan

    beta = np.array(list(_FERTILITY.values()))
    level = np.exp(
        beta[0] + beta[1] * rural + np.append(0, beta[2:5])[education] + clusters.level[psu]
    )
    if cluster_sd:
        level *= rng.gamma(cluster_sd**-2, cluster_sd**2, psus)[psu]
    m, schedule = np.unique(beta[5] + beta[6] * rural + clusters.m[psu], return_inverse=True)
    births = _births(rng, _monthly_rates(standard, m), schedule, level, union, months, gap)
    return women.file(rng, union, births, ever_married)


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
) -> tuple[Array, Array]:
    """Return each birth's mother and her age in months, from the earliest on."""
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
    return np.concatenate(mothers), np.concatenate(ages)
