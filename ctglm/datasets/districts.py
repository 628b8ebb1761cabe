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
    """A synthetic survey of districts and their true fertility, from `simulate_districts`.

    Attributes
    ----------
    data : pandas.DataFrame
        One row for each woman, with DHS names and labels, and the columns ``district`` and
        ``urban``. Pass it to `ctglm.read_dhs`.
    truth : pandas.DataFrame
        One row for each ``district``. It has the district's ``province``, whether it is ``urban``,
        and its random effects ``effect_logM`` and ``effect_m``. It also has the means for its women
        of ``M``, ``m``, ``tmfr`` (ages 20 to 49) and ``tfr`` (ages 15 to 49).

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_districts(4)
    >>> synthetic.truth["tfr"].round(1).to_dict()
    {1101: 3.4, 1102: 2.1, 1103: 2.2, 1104: 3.9}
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
    """Simulate a synthetic survey of districts that differ in their fertility.

    The districts differ in Coale and Trussell's M, the level of marital fertility, and in m, its
    fall with age. Use the data to try `ctglm.small_areas` or a model with random effects.

    Parameters
    ----------
    districts : int, default 514
        The number of districts, at least 4. They lie in up to 34 provinces. Each district is wholly
        urban or wholly rural.
    psus : int, default 4
        The number of primary sampling units (PSUs) in each district. Each PSU has 25 women.
    seed : int or None, default 0
        The seed of the random numbers. The same seed gives the same data. None gives new data each
        time.
    standard : str or Standard, default "sumarno"
        The true schedules of natural fertility n and of control v. See `Standard.named` for the
        names. Ages below the standard's range take its first value.
    sd_logM : float, default 0.185
        The standard deviation of the districts' effects on log M. The effects are normal. The
        defaults of this and the next two arguments come from the strata of Mexico's survey of 2014.
    sd_m : float, default 0.165
        The standard deviation of the districts' effects on m.
    correlation : float, default 0.44
        The correlation between a district's effects on log M and on m.
    sd_psu : float, default 0.15
        The standard deviation of the PSUs' effects on log M.
    sd_marriage : float, default 0.0
        The standard deviation of the districts' mean ages at marriage, in years.
    informative : float, default 0.0
        How strongly the chance that a PSU is sampled depends on its fertility. If its effect is z
        standard deviations, the chance is proportional to exp(informative * z). The weights correct
        for this.

    Returns
    -------
    SyntheticDistricts
        The women in ``data``, and the true values for each district in ``truth``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_districts(districts=10, psus=2)
    >>> len(synthetic.data), len(synthetic.truth)
    (500, 10)
    """
    rng, standard = np.random.default_rng(seed), Standard.named(standard)
    size, each = whole_number("districts", districts, 4), whole_number("psus", psus)
    limits.SIMULATED.check(
        size * each * WOMEN_PER_PSU, "That makes {} women", "Use fewer districts or fewer PSUs."
    )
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
