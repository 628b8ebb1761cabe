"""Averages over the ages and parities at which a fit's intervals open."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.core.groups import distinct
from ctglm.core.provenance import PARITY
from ctglm.core.records import stored
from ctglm.core.types import Array
from ctglm.estimates.delta import Link, Quantity, stack
from ctglm.models.formulas.formula import Covariates, Formula
from ctglm.models.inference.parameter_estimates import Quantities
from ctglm.models.parity_progression.likelihood import STOP
from ctglm.models.parity_progression.reading import AGE, Intervals

_ROWS_AT_ONCE = 20_000


def life_columns(formula: Formula, user_terms: bool = False) -> dict[str, str]:
    """Return the columns that are her age or parity, in all terms or only the ``user_terms``."""
    factors = [f for f in formula.factors.values() if not (user_terms and f.baseline)]
    return {k: k.lower() for f in factors for k in f.columns if k.lower() in (AGE, PARITY)}


def life_factors(formula: Formula) -> list[str]:
    """Return the factors that read her age or parity."""
    columns = set(life_columns(formula))
    return [code for code, factor in formula.factors.items() if columns & set(factor.columns)]


def compared(formula: Formula) -> list[str]:
    """Return the factors of the part for stopping that compare women, not stages of a life."""
    stage = life_factors(formula)
    return [code for code in formula.parts[STOP].codes if code not in stage]


def at_stage(covariates: Covariates, values: Mapping[str, Array]) -> Covariates:
    """Return rows with the age, the parity or both set to these values."""
    for name, meant in ({k: k for k in values} | life_columns(covariates.formula)).items():
        if meant in values:
            covariates = covariates.with_column(name, values[meant])
    return covariates


def nearest(values: Array, among: Array) -> Array:
    """Return the nearest of some sorted numbers to each value."""
    return np.asarray(among[np.searchsorted((among[1:] + among[:-1]) / 2, values)])


@stored("Composition")
@dataclass(frozen=True)
class Composition:
    """The share of intervals that open at each whole age and parity; 0 stands for not known."""

    age: Array
    parity: Array
    share: Array

    @classmethod
    def of(cls, rows: Intervals, weight: Array) -> "Composition":
        """Divide each interval between the two nearest birthdays, which keeps the mean age."""
        age = np.nan_to_num(rows.age, nan=np.nan_to_num(np.fmax.reduce(rows.age)))
        # A user's own spline ends where the ages do.
        age = age.clip(np.ceil(age.min()), np.floor(age.max()))
        ages, parity = np.append(age // 1, age // 1 + 1), np.tile(np.nan_to_num(rows.parity), 2)
        weight = np.append(weight * (1 - age % 1), weight * (age % 1))
        cell, example = distinct([parity, ages], len(ages), sort=True)
        share = np.bincount(cell, weight) / weight.sum()
        held = example[share > 0]
        return cls(ages[held], parity[held].astype(int), share[share > 0])

    @property
    def levels(self) -> dict[str, Array]:
        """The ages and the parities that occur."""
        return {AGE: np.unique(self.age), PARITY: np.unique(self.parity)}

    @property
    def commonest(self) -> dict[str, float]:
        """The age and the parity at which most intervals open."""
        cell = self.share.argmax()
        return {AGE: self.age[cell].item(), PARITY: self.parity[cell].item()}

    def averaging(self, quantities: Quantities, over: Collection[str]) -> Quantities:
        """Return quantities as means ``over`` age, parity or both, given a row's own other one."""
        cells = pd.DataFrame({AGE: self.age, PARITY: self.parity})

        def some_means(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            weight = np.tile(self.share, (covariates.n, 1))
            for name, values in covariates.columns.items():
                if (meant := name.lower()) in cells and meant not in over:
                    nearest_level = nearest(values.to_numpy(dtype=float), self.levels[meant])
                    weight *= nearest_level[:, None] == cells[meant].to_numpy()
            row, cell = np.nonzero(weight)
            share = weight[row, cell] / weight.sum(axis=1)[row]
            shares = sparse.csr_array((share, (row, np.arange(len(row)))))
            rows = at_stage(covariates.take(row), {k: cells[k].to_numpy()[cell] for k in over})
            means = {}
            for name, (x, link) in quantities(rows).items():
                each = sparse.kron(shares, sparse.identity(x.value.size // len(row)))
                means[name] = x.through(link).combined(each, (-1, *x.value.shape[1:])).back(link)
            return means

        def means(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            pieces = min(covariates.n, 1 + covariates.n * len(cells) // _ROWS_AT_ONCE)
            stretches = np.array_split(np.arange(covariates.n), pieces)
            parts = [some_means(covariates.take(rows)) for rows in stretches]
            return {k: (stack([x[k][0] for x in parts]), link) for k, (_, link) in parts[0].items()}

        return means if over else quantities
