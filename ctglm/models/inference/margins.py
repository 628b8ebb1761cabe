"""Quantities averaged over the rows of a fit, with some covariates set to chosen values.

The predictive margin at the value r is sum_i w_i g(x_i with r; b) / sum_i w_i (Graubard and Korn
1999). Its error is by the delta method in b, taking the rows' covariates as fixed.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.core import limits
from ctglm.core.checks import as_list, level_among, listing, match_column, unknown
from ctglm.core.groups import LOOKED_AT, distinct, encode, follows_from, ratio
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array, Values
from ctglm.estimates.delta import IDENTITY, Link, Quantity, stack
from ctglm.estimates.estimate import Estimate
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.parameter_estimates import ParameterEstimates, Quantities

# Columns, and the value that each is given in every row.
Setting = Mapping[str, Hashable]
Averages = dict[str, tuple[Quantity, Link]]

# A number with more values than this is shown at its quartiles.
_FEW_VALUES = 12
# Two dummies exclude each other if they never meet, though chance would have them meet this often.
_TELLING = 7


@dataclass(frozen=True)
class Population:
    """Patterns of covariates, and the share of each group that has each pattern."""

    covariates: Covariates
    shares: sparse.csc_array
    pattern: Array  # of each row

    @classmethod
    def of(
        cls, covariates: Covariates, weight: Array, group: Array, given: Sequence[str]
    ) -> "Population":
        """Merge rows that differ only in the columns that will be ``given`` values."""
        factors = covariates.formula.factors
        moved = [code for code, factor in factors.items() if set(factor.columns) & set(given)]
        beside = {name for code in moved for name in factors[code].columns} - set(given)
        keys: list[Values] = [*covariates.keys([code for code in factors if code not in moved])]
        keys += [covariates.columns[name].values for name in sorted(beside)]
        keys += [] if covariates.place is None else [covariates.place]
        pattern, example = distinct(keys, covariates.n)
        share = ratio(weight, np.bincount(group, weight)[group], 0)
        return cls(covariates.take(example), sparse.csc_array((share, (group, pattern))), pattern)

    def _parts(
        self, estimate: ParameterEstimates, quantities: Quantities, setting: Setting
    ) -> Iterator[tuple[Array, Averages]]:
        """Yield some patterns' quantities on their own scales, with the links that they had."""
        means = estimate.averaging(quantities)
        for rows in estimate.stretches(self.covariates.n):
            at_setting = means(self.covariates.take(rows).with_columns(setting))
            yield rows, {name: (x.through(link), link) for name, (x, link) in at_setting.items()}

    def each(
        self, estimate: ParameterEstimates, quantities: Quantities, setting: Setting
    ) -> Averages:
        """Return each pattern's quantities."""
        parts = [part for _, part in self._parts(estimate, quantities, setting)]
        return {k: (stack([x[k][0] for x in parts]), link) for k, (_, link) in parts[0].items()}

    def average(
        self, estimate: ParameterEstimates, quantities: Quantities, setting: Setting
    ) -> Averages:
        """Return the same, averaged within each group."""
        total: Averages = {}
        for rows, part in self._parts(estimate, quantities, setting):
            shares = self.shares if len(rows) == self.covariates.n else self.shares[:, rows]
            for name, (x, link) in part.items():
                x = x.combined(shares)
                if name in total:
                    x = Quantity(
                        x.value + total[name][0].value, x.jacobian + total[name][0].jacobian
                    )
                total[name] = x, link
        return total


def covariate(covariates: Covariates, name: str) -> str:
    """Return the column of the formula that a name stands for."""
    factor = covariates.formula.factors.get(name)
    bare = [k.split(":")[-1] for k in covariates.columns]
    if covariates.formula.from_arrays and bare.count(name.split(":")[-1]) > 1:
        raise ValueError(
            f"{name} is in several parts, and a model built from arrays cannot know that they are "
            "one covariate. Build it with from_formula."
        )
    if factor is not None and factor.label:
        return factor.label
    if factor is not None:
        raise ValueError(
            f"{name} is a term of the formula, not a column. Name its column: "
            f"{listing(factor.columns)}."
        )
    if (match := match_column(covariates.columns, name)) is None:
        if not covariates.columns:
            raise ValueError(f"The formula has no covariates. Put {name} in it, and fit again.")
        raise unknown("covariate of the formula", name, covariates.columns)
    return str(match)


def values_of(
    covariates: Covariates, name: str, weight: Array, at: object = None
) -> list[Hashable]:
    """Return the values asked for; the default is a column's levels, or a number's quartiles."""
    values = covariates.columns[name]
    bare = [f for f in covariates.formula.factors.values() if f.label == name]
    levels = next((f.levels for f in bare if f.levels is not None), None)
    if levels is None:
        codes, seen = encode(values.values)
        levels = seen[np.unique(codes[codes >= 0])].tolist()
        if values.dtype.kind in "iuf" and at is not None:
            return _numbers(name, as_list(at), levels)
        if values.dtype.kind in "iuf" and len(levels) > _FEW_VALUES:
            below = np.cumsum(np.bincount(codes[codes >= 0], weight[codes >= 0]))
            quartiles = np.searchsorted(below, below[-1] * np.array([0.25, 0.5, 0.75]))
            return seen[np.unique(quartiles)].tolist()
    return levels if at is None else [level_among(name, x, levels) for x in as_list(at)]


def _numbers(name: str, requested: list[Hashable], seen: Sequence[object]) -> list[Hashable]:
    values = pd.to_numeric(pd.Series(requested), errors="coerce")
    low, high = np.array(seen)[[0, -1]]
    if not len(values) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} is a number in the fit, so it cannot be set to {requested!r}. Give numbers."
        )
    if (beyond := (values < np.floor(low)) | (values > np.ceil(high))).any():
        warn(
            Message(
                "margins.extrapolated",
                name=name,
                low=low,
                high=high,
                values=listing(values[beyond]),
            )
        )
    return list(values.tolist())


def settings(values: Mapping[str, Sequence[Hashable]]) -> list[Setting]:
    """Return every combination of some columns' values."""
    limits.MARGINS.check(
        prod(map(len, values.values())),
        f"{listing(values)} would be set to {{}} values",
        "Use fewer.",
    )
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def warn_of_relatives(covariates: Covariates, given: Sequence[str], women: Values | None) -> None:
    """Warn of columns that were made from one another, and so cannot be set apart."""
    every = np.arange(covariates.n)
    # One row of each woman rules out coincidences, and all her rows show what changes in her life.
    samples = [every] if women is None else [distinct([women], covariates.n)[1], every]
    samples = [rows[:: 1 + len(rows) // LOOKED_AT] for rows in samples]
    columns = [{k: x.values[rows] for k, x in covariates.columns.items()} for rows in samples]
    for name in given:
        related = list[str]()
        for relatives in (_determined, _tied):
            first, *others = (relatives(name, some) for some in columns)
            confirmed = [k for k in first if k not in given and all(k in x for x in others)]
            related = related or confirmed
        if related:
            warn(Message("margins.related", name=name, others=listing(related)))


def _determined(name: str, columns: Mapping[str, Values]) -> list[str]:
    """Return the columns that follow from this one, or that it follows from."""
    given = columns[name]
    return [k for k, x in columns.items() if follows_from(x, given) or follows_from(given, x)]


def _tied(name: str, columns: Mapping[str, Values]) -> list[str]:
    """Return the columns that are products with this one, or dummies of the same variable."""
    numeric = {k: np.asarray(x, dtype=float) for k, x in columns.items() if x.dtype.kind in "biuf"}
    if name not in numeric:
        dummies = [
            np.asarray(columns[name] == level) for level in pd.unique(columns[name])[:_FEW_VALUES]
        ]
        return [
            k
            for k, y in numeric.items()
            if any(np.allclose(d * z, y) for d in dummies for j, z in numeric.items() if j != k)
        ]
    x = numeric.pop(name)
    # A column of labels may have been multiplied in as its dummies.
    others = [
        np.asarray(c == level)
        for c in columns.values()
        if c.dtype.kind not in "biuf"
        for level in pd.unique(c)[:_FEW_VALUES]
    ]
    relatives = []
    for other, y in numeric.items():
        rest = [z for k, z in numeric.items() if k != other] + others
        exclusive = np.isin([x, y], (0, 1)).all() and x.sum() * y.mean() > _TELLING and not x @ y
        if exclusive or any(np.allclose(x * z, y) or np.allclose(y * z, x) for z in rest):
            relatives.append(other)
    return relatives


def levels_of(
    estimate: ParameterEstimates, averages: Sequence[Averages], alpha: float
) -> dict[str, Estimate]:
    """Return each average, with a value for each setting and group."""
    return {
        name: estimate.of(*stack([x[name][0] for x in averages]).back(link), alpha)
        for name, (_, link) in averages[0].items()
    }


def differences_of(
    estimate: ParameterEstimates,
    averages: Sequence[Averages],
    bases: Sequence[Averages],
    alpha: float,
) -> dict[str, Estimate]:
    """Return the same for each of the averages minus its base, with p-values."""
    sides, gaps = [levels_of(estimate, side, alpha) for side in (averages, bases)], {}
    for name in averages[0]:
        first, second = (stack([x[name][0] for x in side]) for side in (averages, bases))
        gap = Quantity(first.value - second.value, first.jacobian - second.jacobian)
        difference = estimate.of(gap, IDENTITY, alpha)
        # A level on a boundary has no error, and nor has a difference from it.
        unknown = np.isnan(sides[0][name].se + sides[1][name].se)
        variance = np.where(unknown, np.nan, difference.variance)
        gaps[name] = replace(difference, covariance=variance, tested=True)
    return gaps
