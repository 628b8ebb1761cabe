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
    """A synthetic roster, counted in mid-June 2022, and what made it.

    Attributes
    ----------
    data : DataFrame
        One row per person: ``province``, ``block`` (the PSU), ``household``, the Long Form's
        ``P301``, ``P304``, ``P306`` and ``P308``, ``birth_year``, ``birth_month``,
        ``mother_alive`` (children), ``ever_married``, ``children_born`` and ``recent_births``
        (women; the last 17.5 months), and ``weight``.
    truth : Dataset
        ``asfr`` by single ``age`` and ``province``, and ``tfr``; the same in every year.
    life_table : LifeTable
        The true mortality.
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
    """Simulate a household roster like that of the Long Form SP2020.

    Parameters
    ----------
    people : int
        About how many people.
    seed : int, optional
        The seed.
    provinces : int
        How many provinces, up to 34. Their TFRs run from about 1.8 to 3.0.
    e0_female : float
        Life expectancy in the West life table.
    absent : float
        The share of children who live apart from a living mother.

    Returns
    -------
    SyntheticCensus
    """
    rng, life_table = np.random.default_rng(seed), LifeTable.coale_demeny_west(e0_female)
    if whole_number("provinces", provinces) > len(PROVINCES) or not 0 <= absent < 1:
        raise ValueError(f"provinces must be at most {len(PROVINCES)}, and absent a share below 1.")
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
