"""A synthetic survey of districts whose true fertility is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core import limits
from ctglm.core.checks import whole_number
from ctglm.datasets.sdki import PROVINCES, WOMEN_PER_PSU
from ctglm.datasets.survey import Clusters, expected_rates, women_file
from ctglm.models.standards.standard import Standard

_URBAN_SHARE = 0.4


@dataclass(frozen=True, repr=False)
class SyntheticDistricts:
    """A synthetic women's file, and the truth about each of its districts.

    Attributes
    ----------
    data : DataFrame
        As from `simulate_survey`, with the columns ``district`` and ``urban``.
    truth : DataFrame
        By ``district``: its ``province``, whether it is ``urban``, its ``effect_logM`` and
        ``effect_m``, and its women's mean ``M``, ``m``, ``tmfr`` at 20-49 and ``tfr`` at 15-49.
    """

    data: pd.DataFrame
    truth: pd.DataFrame


def simulate_districts(
    districts: int = 514,
    psus: int = 4,
    *,
    seed: int | None = 0,
    standard: str | Standard = "sumarno",
    sd_logM: float = 0.185,
    sd_m: float = 0.165,
    correlation: float = 0.44,
    sd_psu: float = 0.15,
    sd_marriage: float = 0.0,
    informative: float = 0.0,
) -> SyntheticDistricts:
    """Simulate a survey of districts that differ in spacing and in stopping.

    Parameters
    ----------
    districts : int
        The number of districts, spread over up to 34 provinces. Each is all urban or all rural.
    psus : int
        The PSUs in each, of 25 women.
    seed, standard
        As in `simulate_survey`.
    sd_logM, sd_m, correlation : float
        The spread of the districts' normal effects. The defaults are those of the strata of
        Mexico's survey of 2014.
    sd_psu : float
        That of the PSUs' effects on log M.
    sd_marriage : float
        That of the districts' mean ages at marriage, in years.
    informative : float
        PSUs are drawn with chances in proportion to exp(informative z), for an effect of z standard
        deviations, and their weights make up for that.

    Returns
    -------
    SyntheticDistricts
    """
    rng, standard = np.random.default_rng(seed), Standard.named(standard)
    size, each = whole_number("districts", districts, 4), whole_number("psus", psus)
    limits.SIMULATED.check(size * each * WOMEN_PER_PSU, "That makes {} women", "Use fewer.")
    province = np.arange(size) * min(len(PROVINCES), max(size // 8, 1)) // size
    rural = 1 * (rng.permutation(size) >= _URBAN_SHARE * size)
    first, second, third = rng.normal(size=(3, size))
    level, later = sd_logM * first, sd_marriage * third
    m = sd_m * (correlation * first + np.sqrt(1 - correlation**2) * second)

    district, z = np.repeat(np.arange(size), each), rng.normal(informative, 1, size * each)
    stratum = (2 * province + rural)[district]
    weight = rng.lognormal(0, 0.4, stratum.max() + 1)[stratum] * np.exp(-informative * z)
    clusters = Clusters(
        stratum,
        weight * rng.lognormal(0, 0.2, len(z)),
        level[district] + sd_psu * z,
        m[district],
        later[district],
    )
    psu = np.repeat(np.arange(len(z)), WOMEN_PER_PSU)
    data = women_file(rng, psu, clusters, standard, 0, 0, False)
    number = np.arange(size) - np.searchsorted(province, province) + 1
    code = np.array(list(PROVINCES))[province] * 10 ** max(2, len(str(number.max()))) + number
    data = data.assign(district=code[district[psu]], urban=1 - rural[district[psu]])

    truth = {"province": np.array(list(PROVINCES.values()))[province], "urban": 1 - rural}
    truth |= {"effect_logM": level, "effect_m": m}
    truth |= expected_rates(standard, rural, level + sd_psu**2 / 2, m, later)
    return SyntheticDistricts(data, pd.DataFrame(truth, pd.Index(code, name="district")))
