"""A synthetic census with known fertility, deaths, orphans and absent children."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.builders.dates import century_month
from ctglm.census.life_table import LifeTable
from ctglm.core import limits
from ctglm.core.checks import whole_number
from ctglm.core.messages import Message
from ctglm.core.tables import age_coordinates
from ctglm.core.types import Array
from ctglm.core.window import SYNTHETIC
from ctglm.datasets.sdki import PROVINCES
from ctglm.models.coale_mcneil.distribution import CoaleMcNeilDistribution
from ctglm.models.spline.curve import QuadraticSpline

_SHAPE = QuadraticSpline(1, alpha=13.42, P=26.45, H=36.36)
_PEAKS = (0.11, 0.18)
_CENSUS = century_month(2022, 6) + 0.5
_RECENT_YEARS = 17.5 / 12
_WOMEN_PER_HOUSEHOLD = 1.37
_HOUSEHOLDS_PER_BLOCK = 16
_GRID = np.linspace(0, 80, 961)


@dataclass(frozen=True, repr=False)
class SyntheticCensus:
    """A synthetic census and its true fertility, as `simulate_census` returns them.

    The census is counted in the middle of June 2022.

    Attributes
    ----------
    data : pandas.DataFrame
        One row for each person. Everyone has ``province``, ``block`` (the primary sampling unit),
        ``household``, ``birth_year``, ``birth_month`` and ``weight``. As in the Long Form SP2020,
        ``P301`` is the line number, ``P304`` the sex, ``P306`` the age and ``P308`` the mother's
        line number. Children have ``mother_alive``. Women have ``ever_married``, ``children_born``
        and ``recent_births``, which counts the last 17.5 months.
    truth : xarray.Dataset
        The true rates ``asfr`` by single ``age`` and ``province``, and the true ``tfr``. They are
        the same in every year.
    life_table : LifeTable
        The true mortality.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> synthetic.truth["tfr"].to_series().round(1).to_dict()
    {11: 1.8, 12: 2.2, 13: 2.6, 14: 3.0}
    """

    data: pd.DataFrame
    truth: xr.Dataset
    life_table: LifeTable


def simulate_census(
    people: int = 100_000,
    *,
    seed: int | None = 0,
    provinces: int = 4,
    e0_female: float = 70,
    absent: float = 0.05,
) -> SyntheticCensus:
    """Simulate a synthetic census of households, like Indonesia's Long Form SP2020.

    Parameters
    ----------
    people : int, default 100000
        The approximate number of people. It must be at least 1,000.
    seed : int or None, default 0
        The seed of the random numbers. The same seed gives the same data. None gives new data each
        time.
    provinces : int, default 4
        The number of provinces, up to 34. Their total fertility rates range from about 1.8 to 3.0.
    e0_female : float, default 70
        The life expectancy of women at birth, in the Coale-Demeny West life table.
    absent : float, default 0.05
        The share of children who do not live with their mother, although she is alive.

    Returns
    -------
    SyntheticCensus
        The people in ``data``, the true rates in ``truth``, and the true ``life_table``.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000, provinces=2)
    >>> list(synthetic.data)[:7]
    ['province', 'block', 'household', 'P301', 'P304', 'P306', 'P308']
    """
    rng, life_table = np.random.default_rng(seed), LifeTable.coale_demeny_west(e0_female)
    if whole_number("provinces", provinces) > len(PROVINCES) or not 0 <= absent < 1:
        raise ValueError(
            f"provinces must be at most {len(PROVINCES)}, and absent must be a share from 0 to "
            "below 1."
        )
    assert life_table.survivors is not None
    alive = {sex: np.interp(_GRID, np.arange(81), x) for sex, x in life_table.survivors.items()}
    peaks, codes = np.linspace(*_PEAKS, provinces), np.array(list(PROVINCES))[:provinces]

    # Women are drawn as they were 15 years ago, so that those who died since leave orphans.
    earlier = np.interp(_GRID - 15, _GRID, alive["female"]) * np.exp(-0.005 * _GRID) * (_GRID >= 15)
    living = (
        earlier * alive["female"] / np.interp(_GRID - 15, _GRID, alive["female"])
    ).sum() / earlier.sum()
    n = int(whole_number("people", people, 1000, limits.SIMULATED) / 2.62 / living)
    age = _draw(rng, earlier, n)
    death = np.interp(
        -rng.random(n) * np.interp(age - 15, _GRID, alive["female"]), -alive["female"], _GRID
    )
    home = (np.arange(n) / _WOMEN_PER_HOUSEHOLD * living).astype(int)
    homes = home[-1] + 1
    block = np.arange(homes) // _HOUSEHOLDS_PER_BLOCK
    province = block * provinces // (block[-1] + 1)

    columns = {
        "age": age,
        "death": death,
        "female": np.ones(n, bool),
        "home": home,
        "mother": np.full(n, -1),
    }
    parity, recent, first = [], [], 0
    # Girls under 15 are themselves simulated births, and a few of them are mothers too.
    for _ in range(2):
        women = {name: values[first:] for name, values in columns.items()}
        size = len(women["age"])
        lifetime = peaks[province[women["home"]]] * _SHAPE.rate(0, 60) * 60 * women["female"]
        mother = np.repeat(np.arange(size), rng.poisson(lifetime))
        at = _draw(rng, _SHAPE.rate(_GRID).clip(0), len(mother))
        happened = at < np.minimum(women["age"], women["death"])[mother]
        mother, ago = mother[happened], (women["age"][mother] - at)[happened]
        parity.append(np.bincount(mother, minlength=size))
        recent.append(np.bincount(mother[ago < _RECENT_YEARS], minlength=size))
        mother, ago = mother[ago < 15], ago[ago < 15]
        girl, luck = rng.random(len(ago)) < 1 / 2.05, -rng.random(len(ago))
        deaths = [
            np.interp(luck, -_infant_deaths_early(alive[sex]), _GRID) for sex in ("female", "male")
        ]
        born = {"age": ago, "death": np.where(girl, *deaths), "female": girl}
        born |= {"home": women["home"][mother], "mother": mother + first}
        first = len(columns["age"])
        columns = {name: np.append(values, born[name]) for name, values in columns.items()}

    husbands = np.flatnonzero(death > age)
    men = {"age": age[husbands], "death": np.full(len(husbands), np.inf)}
    men |= {
        "female": np.zeros(len(husbands), bool),
        "home": home[husbands],
        "mother": np.full(len(husbands), -1),
    }
    columns = {name: np.append(values, men[name]) for name, values in columns.items()}
    for name, counts in (("children_born", parity), ("recent_births", recent)):
        columns[name] = np.pad(np.concatenate(counts), (0, len(columns["age"]) - first))
    data = _roster(rng, columns, absent, block, codes[province])

    edges = np.arange(10, 51)
    asfr = np.outer(_SHAPE.rate(edges[:-1], edges[1:]), peaks)
    variables = {"asfr": (("age", "province"), asfr), "tfr": ("province", asfr.sum(axis=0))}
    truth = xr.Dataset(variables, {**age_coordinates(edges), "province": codes})
    return SyntheticCensus(data, truth, life_table)


def _draw(rng: np.random.Generator, density: Array, n: int) -> Array:
    total = np.append(0, np.cumsum((density[:-1] + density[1:]) / 2))
    return np.interp(rng.random(n) * total[-1], total, _GRID)


def _infant_deaths_early(survivors: Array) -> Array:
    """Bend the first year, since infants who die have lived about a seventh of it."""
    return np.where(_GRID < 1, 1 - (1 - survivors[12]) * np.minimum(_GRID, 1) ** (1 / 6), survivors)


def _roster(
    rng: np.random.Generator, people: dict[str, Array], absent: float, block: Array, province: Array
) -> pd.DataFrame:
    """Put the living into households, and write down what an enumerator would."""
    age, mother, home = people["age"], people["mother"], people["home"].copy()
    living, child = people["death"] > age, mother >= 0
    apart = child & (~living[mother] | (rng.random(len(age)) < absent))
    # They stay in their block, so that they stay in their province.
    moved = block[home[apart]] * _HOUSEHOLDS_PER_BLOCK + rng.integers(
        0, _HOUSEHOLDS_PER_BLOCK, apart.sum()
    )
    home[apart] = np.minimum(moved, len(block) - 1)
    rows = np.flatnonzero(living)
    rows = rows[np.argsort(home[rows], kind="stable")]
    line = np.zeros(len(age), dtype=np.int16)
    line[rows] = np.arange(len(rows)) - np.searchsorted(home[rows], home[rows]) + 1
    together = child & ~apart & (home == home[mother])
    born = np.floor(_CENSUS - 12 * age[rows]).astype(int) - 1
    woman = (people["female"] & (age >= 10))[rows]
    wed = (people["children_born"][rows] > 0) | (
        CoaleMcNeilDistribution(22, 4.8).rvs(len(rows), rng) < age[rows]
    )

    def answers(values: Array, who: Array) -> Array:
        return np.where(who, values, np.nan).astype(np.float32)

    data = pd.DataFrame(
        {
            "province": province[home[rows]].astype(np.int16),
            "block": block[home[rows]].astype(np.int32) + 1,
            "household": home[rows].astype(np.int32) + 1,
            "P301": line[rows],
            "P304": people["female"][rows].astype(np.int8) + 1,
            "P306": age[rows].astype(np.int16),
            "P308": np.where(together, line[mother], 0)[rows],
            "birth_year": (1900 + born // 12).astype(np.int16),
            "birth_month": (born % 12 + 1).astype(np.int8),
            "mother_alive": answers(living[mother][rows], child[rows]),
            "ever_married": answers(wed, woman),
            "children_born": answers(people["children_born"][rows], woman),
            "recent_births": answers(people["recent_births"][rows], woman),
            "weight": rng.uniform(15, 25, block[-1] + 1).round(2)[block[home[rows]]],
        }
    )
    data.attrs["notes"] = [Message(SYNTHETIC)]
    return data
