"""Totals and schedules that follow a life, along which the duration of marriage advances."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import Array, listing, warn
from ctglm.core.counts import Counts
from ctglm.models.delta import Quantity, chain
from ctglm.models.formula import Covariates
from ctglm.models.quadrature import nodes_over
from ctglm.models.standards import Standard

DURATION = "duration"
# The first rows are enough to show how a column moves within a woman's life.
_ROWS_LOOKED_AT = 5_000
_CALENDAR = 1_000


@dataclass(frozen=True)
class Clock:
    """How a formula's covariates move with age."""

    column: str | None = None  # the duration, if the formula has it
    pace: float = 1.0  # its units in a year
    span: tuple[float, float] = (0, np.inf)  # the durations that were fitted
    rising: tuple[str, ...] = ()  # other columns that rise in step with age
    ages: tuple[str, ...] = ()  # columns that are the age itself

    @classmethod
    def of(cls, covariates: Covariates, counts: Counts, women: Any, ages: list[str]) -> "Clock":
        """Find the duration by its name, and check it and the rest against the women's rows."""
        numeric = {k: v for k, v in covariates.columns.items() if v.dtype.kind in "iuf"}
        paces = {name: _pace(values, counts, women) for name, values in numeric.items()}
        named = [name for name in numeric if name.lower() == DURATION and paces[name] != 0]
        own = tuple(name for name in covariates.columns if name.lower() in map(str.lower, ages))
        rising = tuple(
            name
            for name, pace in paces.items()
            if pace and name not in (*named, *own) and numeric[name].min() < _CALENDAR
        )
        if not named:
            return cls(rising=rising, ages=own)
        values = numeric[named[0]]
        span = float(values.min()), float(values.max())
        return cls(named[0], paces[named[0]] or 1.0, span, rising, own)

    def obstacle(self, covariates: Covariates) -> str:
        """Say why these covariates cannot be followed through a life, if they cannot."""
        if self.ages:
            return f"{listing(self.ages)} is in the formula, and no woman stays at one age"
        if self.column is None:
            return ""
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


def _pace(values: pd.Series, counts: Counts, women: Any) -> float | None:
    """Return how much a column rises in a year of a woman's life; None if that is not steady."""
    if women is None:
        return None
    first = slice(_ROWS_LOOKED_AT)
    who, middle = pd.factorize(women[first])[0], (counts.start[first] + counts.end[first]) / 2
    order = np.lexsort((middle, who))
    older, rise = np.diff(middle[order]), np.diff(values.to_numpy()[first][order])
    pairs = (np.diff(who[order]) == 0) & (older > 0.2)
    if not pairs.any():
        return None
    slopes = rise[pairs] / older[pairs]
    steady = [pace for pace in (0.0, 1.0, 12.0) if np.mean(abs(slopes - pace) <= pace / 100) > 0.7]
    # A band of durations stands still in most years, but it is not fixed for life.
    return steady[0] if steady and (steady[0] or not slopes.any()) else None
