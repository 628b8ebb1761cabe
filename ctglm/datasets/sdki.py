"""The sample design and the file layout of SDKI, which the synthetic surveys share."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from ctglm.builders.dates import century_month
from ctglm.core.checks import choose
from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message
from ctglm.core.types import Array, Options
from ctglm.core.window import SYNTHETIC
from ctglm.core.writing import replacing_by_name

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
LABELS = {
    "v020": {0: "all woman sample", 1: "ever married sample"},
    "v024": PROVINCES,
    "v025": {1: "urban", 2: "rural"},
    "v106": {0: "no education", 1: "primary", 2: "secondary", 3: "higher"},
    "v133": {97: "inconsistent", 99: "missing"},
    "v502": {0: "never in union", 1: "currently in union", 2: "formerly in union"},
    "v503": {1: "once", 2: "more than once"},
}
# The shares below each level of schooling, in towns and in the country.
EDUCATION = np.array([[0.04, 0.26, 0.78], [0.10, 0.50, 0.90]])
WOMEN_PER_PSU = 25
_BIRTH_COLUMNS = 20


def draw_psus(rng: np.random.Generator, women: int) -> tuple[Array, Array, Array]:
    """Return each woman's PSU, and each PSU's stratum and weight."""
    psus = women // WOMEN_PER_PSU
    strata = 2 * min(len(PROVINCES), psus // 4)
    stratum = np.arange(psus, dtype=np.int64) * strata // psus
    weight = rng.lognormal(0, 0.4, strata)[stratum] * rng.lognormal(0, 0.2, psus)
    return np.arange(women, dtype=np.int64) * psus // women, stratum, weight


def draw_education(rng: np.random.Generator, rural: Array) -> Array:
    """Return each woman's level of schooling, from 0 to 3."""
    return np.asarray((rng.random(len(rural))[:, None] > EDUCATION[rural]).sum(axis=1))


def labelled(name: str, codes: Array) -> pd.Categorical:
    """Return a DHS variable's codes as its labels."""
    return pd.Categorical(codes, list(LABELS[name])).rename_categories(LABELS[name])


def province_codes(stratum: Array) -> Array:
    """Return the official code of each stratum's province."""
    return np.asarray(np.array(list(PROVINCES))[stratum // 2])


@dataclass(frozen=True)
class SampledWomen:
    """Where each woman was sampled, her schooling, and her age in months at the interview."""

    psu: Array
    stratum: Array  # twice the province's number, plus 1 if rural
    weight: Array
    education: Array
    interview: Array
    months: Array

    @classmethod
    def draw(
        cls, rng: np.random.Generator, psu: Array, stratum: Array, weight: Array
    ) -> "SampledWomen":
        """Sample women aged 15 to 49, given each one's PSU and each PSU's stratum and weight."""
        education = draw_education(rng, stratum[psu] % 2)
        interview = century_month(2017, 7) + rng.integers(0, 3, len(stratum))[psu]
        months = rng.integers(15 * 12, 50 * 12, len(psu))
        return cls(psu, stratum[psu], weight[psu], education, interview, months)

    @property
    def rural(self) -> Array:
        """1 in the country, and 0 in towns."""
        return self.stratum % 2

    def file(
        self,
        rng: np.random.Generator,
        union: Array,
        births: tuple[Array, Array],
        ever_married: bool,
    ) -> pd.DataFrame:
        """Return the women's file.

        ``union`` has her age in months at marriage, or NaN. ``births`` has each birth's mother
        and her age in months at it, from the earliest on.
        """
        n, married, born = len(self.psu), ~np.isnan(union), self.interview - self.months
        ages, education = _latest_first(*births, n), self.education
        columns = {
            "v000": "ZZ7",
            "v001": self.psu + 1,
            "v005": np.rint(self.weight / self.weight.mean() * 1e6).astype(np.int32),
            "v008": self.interview,
            "v011": born,
            "v012": self.months // 12,
            "v020": np.full(n, int(ever_married)),
            "v021": self.psu + 1,
            "v022": self.stratum + 1,
            "v024": province_codes(self.stratum),
            "v025": self.rural + 1,
            "v106": education,
            "v133": np.array([0, 1, 7, 13])[education] + rng.integers(0, 6, n) * (education > 0),
            "v201": (~np.isnan(ages)).sum(axis=1),
            "v502": married * (1 + (rng.random(n) < 0.06)),
            "v503": np.where(married, 1 + (rng.random(n) < 0.1), np.nan),
            "v509": born + union,
            **{f"b3_{i + 1:02d}": born + ages[:, i] for i in range(ages.shape[1])},
        }
        data = pd.DataFrame(columns | (self._all_women_factors(married) if ever_married else {}))
        for name in LABELS:
            if name != "v133":
                data[name] = labelled(name, data[name].to_numpy())
        data = data[married].reset_index(drop=True) if ever_married else data
        data.attrs["notes"] = [Message(SYNTHETIC)]
        return data

    def _all_women_factors(self, married: Array) -> dict[str, Array]:
        age, factors = self.months // 12, {}
        for name, keys in (("awfactt", [age]), ("awfactu", [age, self.rural])):
            cell = distinct(keys, len(age))[0]
            everyone, wed = np.bincount(cell, self.weight), np.bincount(cell, self.weight * married)
            factors[name] = np.rint(100 * ratio(everyone, wed, 1))[cell]
        return factors


def _latest_first(mother: Array, age: Array, women: int) -> Array:
    """Return each woman's ages at her births in a row of her own, padded with NaN."""
    mother, age = mother[::-1], age[::-1]
    order = pd.Series(mother).groupby(mother).cumcount().to_numpy()
    table = np.full((women, max(_BIRTH_COLUMNS, order.max(initial=0) + 1)), np.nan)
    table[mother, order] = age
    return table


def write_file(data: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a women's file with codes and value labels, for Stata or SPSS."""
    spss = choose("file type", Path(path).suffix.lower(), (".dta", ".sav")) == ".sav"
    coded, labels = data.copy(), dict(LABELS)
    for name in coded.select_dtypes("category"):
        labels.setdefault(name, dict(enumerate(coded[name].cat.categories, start=1)))
        codes = {label: code for code, label in labels[name].items()}
        coded[name] = coded[name].map(codes).astype(float)
    names = {name: name.upper().replace("_", "$") if spss else name for name in coded}
    write = pyreadstat.write_sav if spss else pyreadstat.write_dta
    options: Options = {"variable_value_labels": {names[k]: x for k, x in labels.items()}}
    options |= {"row_compress": True} if spss else {}
    with replacing_by_name(path) as name:
        write(coded.rename(columns=names), str(name), file_label="Synthetic data", **options)
