"""Totals and schedules that follow a life, along which the duration of marriage advances."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import Array, listing, warn
from ctglm.core.counts import Counts
from ctglm.core.groups import distinct, encode
from ctglm.models.delta import Quantity, chain
from ctglm.models.formula import Covariates
from ctglm.models.quadrature import nodes_over
from ctglm.models.standards import Standard

DURATION = "duration"
_LIKE_DURATION = re.compile(
    r"(mar(riage|ital)?_?)?dur(ation|asi)?(_?(group|band|years))?|lama_?kawin"
)
# The first rows are enough to show how a column moves within a woman's life.
_ROWS_LOOKED_AT = 5_000
_CALENDAR = 1_000
# The share of a woman's steps from row to row that must agree.
_MOSTLY = 0.7


@dataclass(frozen=True)
class Clock:
    """How a formula's covariates move with age."""

    column: str | None = None  # the duration, if the formula has it
    pace: float = 1.0  # its units in a year
    span: tuple[float, float] = (0, np.inf)  # the durations that were fitted
    rising: tuple[str, ...] = ()  # other columns that seem to move with age
    stuck: str = ""  # why no life can be followed, if none can

    @classmethod
    def of(
        cls, covariates: Covariates, counts: Counts, women: Any, ages: list[str], duration: Any
    ) -> "Clock":
        """Find the duration by its name; ``duration`` is the data's, in the formula or not."""
        columns = covariates.columns
        if own := [name for name in columns if name.lower() in map(str.lower, ages)]:
            return cls(stuck=f"{listing(own)} is in the formula, and no woman stays at one age")
        slopes = {name: _slopes(values, counts, women) for name, values in columns.items()}
        # A column that never changes within a woman is hers for life, whatever its name.
        moving = [name for name, own in slopes.items() if own is None or own.any()]
        named = next((name for name in moving if name.lower() == DURATION), None)
        others = [name for name in moving if name != named]
        if derived := [name for name in others if _follows_from(columns[name], duration)]:
            remedy = f"Write it in the formula, as in np.log({DURATION} + 1) or C({DURATION} // 5)"
            return cls(
                stuck=f"{listing(derived)} follows from {DURATION}, but cannot advance. {remedy}"
            )
        rising = tuple(name for name in others if _rises(name, columns[name], slopes[name]))
        if named is None:
            return cls(rising=rising)
        values, pace = columns[named], _steady(slopes[named])
        banded = any(f.label == named and f.levels for f in covariates.formula.factors.values())
        if banded or pace is None:
            remedy = f"Keep it exact, and write the bands in the formula, as in C({named} // 5)"
            return cls(stuck=f"{named} is in bands or whole years, which cannot advance. {remedy}")
        return cls(named, pace, (float(values.min()), float(values.max())), rising)

    def obstacle(self, covariates: Covariates) -> str:
        """Say why these covariates cannot be followed through a life, if they cannot."""
        if self.column is None:
            return self.stuck
        factors = [f for f in covariates.formula.factors.values() if self.column in f.columns]
        needed = {name for factor in factors for name in factor.columns}
        if not needed <= set(covariates.table() if covariates.pooled else covariates.columns):
            return f"a band of {self.column} cannot advance with age. Pass {self.column} itself"
        if not all(factor.rowwise for factor in factors):
            return f"a term in {self.column} depends on all the rows of the fit. Use center()"
        return ""

    def warn(self, covariates: Covariates) -> None:
        """Warn of totals that are withheld, or that hold still what cannot be."""
        if obstacle := self.obstacle(covariates):
            warn(f"Totals and schedules over ages are NaN: {obstacle}.")
        elif self.rising:
            warn(
                f"{listing(self.rising)} rises with each woman's age, but totals over ages hold it "
                f"still. If it is the time since marriage, name it {DURATION}, which advances."
            )

    def at(self, covariates: Covariates, rows: Array, duration: Array) -> Covariates:
        """Return some rows of covariates, each at a duration of its own."""
        assert self.column is not None
        taken = covariates.take(rows)
        try:
            return taken.with_column(self.column, duration)
        except (ValueError, NotImplementedError):
            # Splines and bands end where the data do, so later years keep the last value.
            return taken.with_column(self.column, duration.clip(*self.span))


def log_rates(
    standard: Standard,
    clock: Clock,
    covariates: Covariates,
    params: Array,
    ages: tuple[Array, Array],
    stopping: bool = True,
) -> Quantity:
    """Return the log mean rate over (row, age interval); a duration is that at the first age."""
    start, end = ages
    if clock.column is None or clock.obstacle(covariates):
        unknown = np.nan if clock.obstacle(covariates) else 0.0

        def log_rate(eta: list[Array]) -> Array:
            return (
                eta[0][:, None] + np.log(standard.rate(1, eta[1] * stopping, start, end)) + unknown
            )

        return chain(log_rate, covariates.predictors(params)[:2])
    standard._covers(start, end)
    edges = np.union1d(standard._edges, np.arange(np.ceil(standard.ages[0]), standard.ages[1]))
    nodes, weights, first = nodes_over(start, end, edges, 4)
    interval = np.broadcast_to(
        np.searchsorted(first, np.arange(nodes.shape[1]), "right") - 1, nodes.shape
    )
    age, n = nodes.ravel(), covariates.n
    rows = np.repeat(np.arange(n), len(age))
    duration = covariates.columns[clock.column].to_numpy()[:, None] + clock.pace * (
        age - start.min()
    )
    natural, control = np.tile(standard.n(age), n), np.tile(standard.v(age), n) * stopping
    eta = clock.at(covariates, rows, duration.ravel()).predictors(params)[:2]
    rates = chain(lambda eta: natural * np.exp(eta[0] + eta[1] * control), eta)
    codes = rows * len(start) + np.tile(interval.ravel(), n)
    means = rates.totals(codes, np.tile(weights.ravel(), n), (n, len(start)))
    with np.errstate(divide="ignore"):
        relative = means.jacobian.multiply(1 / means.value.reshape(-1, 1)).tocsr()
        return replace(means, value=np.log(means.value), jacobian=relative)


def _slopes(values: pd.Series, counts: Counts, women: Any) -> Array | None:
    """Return how fast a column changes from row to row of one woman; None if rows do not say."""
    if women is None:
        return None
    first = slice(_ROWS_LOOKED_AT)
    who, middle = pd.factorize(women[first])[0], (counts.start[first] + counts.end[first]) / 2
    numeric = values.dtype.kind in "iuf"
    x = values.to_numpy()[first] if numeric else encode(values.iloc[first])[0].astype(int)
    order = np.lexsort((middle, who))
    older, rise = np.diff(middle[order]), np.diff(x[order])
    pairs = (np.diff(who[order]) == 0) & (older > 0.2)
    return np.nan_to_num(rise[pairs] / older[pairs]) if pairs.any() else None


def _steady(slopes: Array | None) -> float | None:
    """Return a column's units in a year, which are years unless its slopes say otherwise."""
    if slopes is None:
        return 1.0
    pace = float(f"{np.median(slopes):.9g}")
    if abs(pace - 1) < 1e-3:
        pace = 1.0
    return pace if pace and np.mean(abs(slopes / pace - 1) < 0.01) > _MOSTLY else None


def _rises(name: str, values: pd.Series, slopes: Array | None) -> bool:
    if _LIKE_DURATION.fullmatch(name.lower()):
        return True
    if slopes is None or values.dtype.kind not in "iuf" or name == "period":
        return False
    return bool(values.min() < _CALENDAR and np.mean(slopes > 0) > _MOSTLY and slopes.min() >= 0)


def _follows_from(values: pd.Series, duration: Any) -> bool:
    """Tell whether rows with the same duration always have the same value."""
    if duration is None:
        return False
    values, duration = values.values[:_ROWS_LOOKED_AT], duration[:_ROWS_LOOKED_AT]
    alone, own, both = (
        len(distinct(keys, len(values))[1]) for keys in ([duration], [values], [duration, values])
    )
    return own > 1 and both == alone and len(values) > 1.5 * alone
