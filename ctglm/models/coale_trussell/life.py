"""Totals and schedules that follow a life, along which the duration of marriage advances."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.core.checks import listing, match_column
from ctglm.core.counts import Counts
from ctglm.core.groups import LOOKED_AT, encode, follows_from
from ctglm.core.messages import Message, code_of, warn
from ctglm.core.provenance import PARITY, SINCE_BIRTH, UNION_AGE
from ctglm.core.records import stored
from ctglm.core.types import Ages, Array, Values
from ctglm.estimates.delta import IDENTITY, LOG, Link, Quantity, chain
from ctglm.models.coale_trussell.baseline import CorrectedStandard
from ctglm.models.engine.observations import Observations
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.parameter_estimates import ParameterEstimates
from ctglm.models.standards.quadrature import nodes_over
from ctglm.models.standards.standard import require_ages

DURATION = "duration"
BY_PARITY = Message("totals.by_parity")
# Totals are far from the data for women who marry this many years after their first age.
_LATE = 5
_USUAL_UNION_AGES = 10, 40
_LIKE_DURATION = re.compile(
    r"(mar(riage|ital)?_?)?dur(ation|asi)?(_?(group|band|years))?|lama_?kawin"
)
_CALENDAR = 1_000
# The share of a woman's steps from row to row that must agree.
_MOSTLY = 0.7
# The relative difference within which two slopes are the same.
_ALIKE = 0.01
_ENOUGH_STEPS = 20
_NODES = 4
_MOST_BANDS, _ROWS_IN_A_BAND = 40, 10


def _union_bands(
    observations: Observations, frame: pd.DataFrame
) -> Iterator[tuple[str, str, float]]:
    """Yield each covariate that is bands of the age at union, with a band and its median age."""
    union = match_column(frame.columns, UNION_AGE)
    if union is None or frame[union].dtype.kind not in "iuf":
        return
    some = slice(None, None, 1 + len(observations) // LOOKED_AT)
    ages = frame[union].iloc[observations.positions[some]].to_numpy(dtype=float, na_value=np.nan)
    order = np.argsort(ages)[: np.isfinite(ages).sum()]
    ages = ages[order]
    for name, values in observations.covariates.columns.items():
        codes, levels = pd.factorize(values.iloc[some].iloc[order])
        few = 1 < len(levels) <= min(_MOST_BANDS, len(ages) / _ROWS_IN_A_BAND)
        # In order of age, a band ends between two ages, and never comes back.
        steps = np.diff(codes)
        if name != union and few and not ((steps < 0) | (steps > 0) & (np.diff(ages) == 0)).any():
            for k, level in enumerate(levels):
                yield name, str(level), float(np.floor(np.median(ages[codes == k])))


@stored("Clock", units_per_year="pace", no_totals_reason="stuck")
@dataclass(frozen=True)
class TimeScale:
    """How a formula's covariates move with age."""

    column: str | None = None  # the duration, if the formula has it
    units_per_year: float = 1.0  # of the duration
    span: tuple[float, float] = (0, np.inf)  # the durations that were fitted
    rising: tuple[str, ...] = ()  # other columns that seem to move with age
    no_totals_reason: str = ""  # why no life can be followed, if none can
    union: str | None = None  # the age at union, if the formula has it
    union_span: tuple[float, float] = (0, np.inf)
    union_bands: tuple[tuple[str, str, float], ...] = ()  # a covariate, a band and its median age

    @classmethod
    def of(
        cls, observations: Observations, counts: Counts, age: str | None, frame: pd.DataFrame
    ) -> "TimeScale":
        """Find the duration by its name, and whatever else moves with it or with the births."""
        covariates, women = observations.covariates, observations.women
        # A random effect of parity holds parity still, just as a fixed one does.
        grouped = observations.groupings.columns()
        columns, ages = covariates.columns | grouped, ["age_start", "age_end", age or ""]
        first = observations.positions[:LOOKED_AT]
        matched = {
            name: match_column(frame.columns, name) for name in (DURATION, PARITY, SINCE_BIRTH)
        }
        sources = {name: frame[k].values[first] for name, k in matched.items() if k is not None}

        def made_from(source: str, name: str) -> bool:
            return source in sources and follows_from(columns[name].values, sources[source])

        if age_columns := [name for name in columns if name.lower() in map(str.lower, ages)]:
            return cls(
                no_totals_reason=Message("totals.age_in_formula", names=listing(age_columns))
            )
        steps = None if women is None or not columns else _Steps.of(counts, women)
        slopes = {name: steps.slopes(values) if steps else None for name, values in columns.items()}
        # A column that never changes within a woman is hers for life, whatever its name.
        moving = [name for name, slope in slopes.items() if slope is None or slope.any()]
        named = next((name for name in moving if name.lower() == DURATION), None)
        others = [name for name in moving if name != named]
        if born := [
            name
            for name in others
            if made_from(PARITY, name)
            or made_from(SINCE_BIRTH, name)
            or (steps and steps.after_births(columns[name]))
        ]:
            return cls(
                no_totals_reason=Message(
                    "totals.changes_with_births", names=listing(born), remedy=BY_PARITY
                )
            )
        if derived := [name for name in others if made_from(DURATION, name)]:
            return cls(
                no_totals_reason=Message(
                    "totals.from_duration", names=listing(derived), duration=DURATION
                )
            )
        rising = tuple(name for name in others if _rises(name, columns[name], slopes[name]))
        if named is None:
            return cls(rising=rising)
        values, change = columns[named], slopes[named]
        rounded = values.dtype.kind not in "iuf" or not (values % 1).any()
        if steps and change is not None and not rounded and steps.whole.sum() >= _ENOUGH_STEPS:
            # Rows that were cut at births share the duration of their year.
            change = change[steps.whole]
        units_per_year = _steady(change)
        banded = any(f.label == named and f.levels for f in covariates.formula.factors.values())
        if banded or named in grouped or units_per_year is None:
            return cls(no_totals_reason=Message("totals.banded_duration", name=named))
        return cls(named, units_per_year, (float(values.min()), float(values.max())), rising)

    def with_union_age(self, observations: Observations, frame: pd.DataFrame) -> "TimeScale":
        """Note the formula's age at union with the whole years that were fitted, or its bands."""
        covariates = observations.covariates
        name = match_column(covariates.columns, UNION_AGE)
        if name is None or (ages := covariates.columns[name]).dtype.kind not in "iuf":
            return replace(self, union_bands=tuple(_union_bands(observations, frame)))
        factors = [f for f in covariates.formula.factors.values() if name in f.columns]
        settable = all(f.rowwise and not (f.label and f.levels) for f in factors)
        if not (settable and _USUAL_UNION_AGES[0] < ages.median() < _USUAL_UNION_AGES[1]):
            return self
        return replace(self, union=name, union_span=(np.ceil(ages.min()), np.floor(ages.max())))

    @property
    def chosen_by_births(self) -> bool:
        """Whether the rows were chosen by parity or the like, so that no sum of rates is a life."""
        return code_of(self.no_totals_reason) == "totals.chosen_by_births"

    @property
    def follows_age(self) -> bool:
        """Whether the formula's terms add up to age itself."""
        by_name = code_of(self.no_totals_reason) == "totals.age_in_formula"
        return by_name or (self.column is not None and self.union is not None)

    def married_at(self, age: float) -> dict[str, float]:
        """Return the age at union of a woman who marries at an age, if the formula has one."""
        return {} if self.union is None else {self.union: float(np.clip(age, *self.union_span))}

    def warn_before_union(self, table: pd.DataFrame, ages: Ages) -> None:
        """Warn of rows whose totals over some ages include many years before their union."""
        if self.union in table and (table[self.union] > ages[0] + _LATE).any():
            warn(
                Message("totals.before_union", late=ages[0] + _LATE, first=ages[0], name=self.union)
            )
        late = {
            name: Message("totals.late_bands", name=name)
            for name, band, age in self.union_bands
            if age > ages[0] + _LATE and name in table and band in map(str, table[name].unique())
        }
        warn(*late.values())

    def obstacle(self, covariates: Covariates) -> str:
        """Say why these covariates cannot be followed through a life, if they cannot."""
        if self.column is None:
            return self.no_totals_reason
        factors = [f for f in covariates.formula.factors.values() if self.column in f.columns]
        needed = {name for factor in factors for name in factor.columns}
        if not needed <= set(covariates.table() if covariates.pooled else covariates.columns):
            return Message("totals.band_given", name=self.column)
        if not all(factor.rowwise for factor in factors):
            return Message("totals.not_rowwise", name=self.column)
        return ""

    def warn(self, covariates: Covariates) -> None:
        """Warn of totals that are withheld, or that hold still what cannot be."""
        if obstacle := self.obstacle(covariates):
            warn(Message("totals.withheld", reason=obstacle))
        elif self.rising:
            warn(Message("totals.rising", names=listing(self.rising), duration=DURATION))

    @property
    def start(self) -> dict[str, float]:
        """The duration of a woman who has just married, if the formula has one."""
        if self.column is None:
            return {}
        return {self.column: 0.0 if 0 <= self.span[0] <= self.units_per_year else self.span[0]}

    def at(self, covariates: Covariates, rows: Array, duration: Array) -> Covariates:
        """Return some rows of covariates, each at a duration of its own."""
        assert self.column is not None
        taken = covariates.take(rows)
        try:
            return taken.with_column(self.column, duration)
        except (ValueError, NotImplementedError):
            # Splines and bands end where the data do, so later years keep the last value.
            return taken.with_column(self.column, duration.clip(*self.span))


@dataclass(frozen=True)
class SyntheticCohort:
    """The fertility that an estimate gives to women with some covariates at a first age."""

    estimate: ParameterEstimates
    corrected: CorrectedStandard
    time_scale: TimeScale

    def _predictors(self, covariates: Covariates) -> list[Quantity]:
        return self.estimate.predictors(covariates)[: self.corrected.predictors]

    def log_rates(
        self, covariates: Covariates, start: Array, end: Array, stopping: bool = True
    ) -> Quantity:
        """Return the log mean rate over (row, age interval), with or without the part of m."""
        obstacle = self.time_scale.obstacle(covariates)
        if self.time_scale.column is not None and not obstacle:
            return self._advancing(covariates, start, end, stopping).log()

        def log_rate(eta: list[Array]) -> Array:
            shape = self.corrected.means(eta, eta[1] * stopping, start, end)
            return eta[0][:, None] + np.log(shape) + (np.nan if obstacle else 0.0)

        return chain(log_rate, self._predictors(covariates))

    def log_total(self, covariates: Covariates, ages: Ages, stopping: bool = True) -> Quantity:
        """Return the log of each row's births over some ages."""
        mean = self.log_rates(covariates, np.array(ages[:1]), np.array(ages[1:]), stopping)
        return replace(mean, value=mean.value[:, 0] + np.log(ages[1] - ages[0]))

    def standard_total(self, eta: Sequence[Array], ages: Ages) -> float:
        """Return the births that the corrected standard gives over some ages."""
        return float((ages[1] - ages[0]) * self.corrected.means(eta, np.zeros(1), *ages).item())

    def indices(self, covariates: Covariates, ages: Ages) -> dict[str, tuple[Quantity, Link]]:
        """Return M, m and TMFR."""
        log_M, m = self.estimate.predictors(covariates)[:2]
        return {
            "M": (log_M, LOG),
            "m": (m, IDENTITY),
            "tmfr": (self.log_total(covariates, ages), LOG),
        }

    def gaps(self, covariates: Covariates, ages: Ages) -> dict[str, tuple[Quantity, Link]]:
        """Return the births with no stopping, what spacing and stopping each take, and TMFR."""
        logs = [self.log_total(covariates, ages, stopping) for stopping in (False, True)]

        def spacing(x: list[Array]) -> Array:
            return np.asarray(self.standard_total(x[1:], ages) - np.exp(x[0]))

        return {
            "natural": (chain(lambda x: np.exp(x[0]), logs), IDENTITY),
            "spacing": (chain(spacing, [logs[0], *self._predictors(covariates)]), IDENTITY),
            "stopping": (chain(lambda x: np.exp(x[0]) - np.exp(x[1]), logs), IDENTITY),
            "tmfr": (logs[1], LOG),
        }

    def _advancing(
        self, covariates: Covariates, start: Array, end: Array, stopping: bool
    ) -> Quantity:
        standard, time_scale, n = self.corrected.standard, self.time_scale, covariates.n
        require_ages(standard, start, end)
        # Even under a step standard, the duration changes within an age group.
        birthdays = np.arange(np.ceil(standard.ages[0]), standard.ages[1])
        nodes, weights, first = nodes_over(
            start, end, np.union1d(standard.curves.edges, birthdays), _NODES
        )
        interval = np.tile(np.searchsorted(first, np.arange(nodes.shape[1]), "right") - 1, _NODES)
        # Each row is repeated at every node, with the duration that it has by then.
        age, rows = nodes.ravel(), np.repeat(np.arange(n), nodes.size)
        duration = np.add.outer(
            covariates.columns[str(time_scale.column)].to_numpy(),
            time_scale.units_per_year * (age - start.min()),
        )
        eta = self._predictors(time_scale.at(covariates, rows, duration.ravel()))
        control = np.tile(standard.v(age), n) * stopping

        def rate(x: list[Array]) -> Array:
            return np.asarray(np.tile(self.corrected.n(x, age), n) * np.exp(x[0] + x[1] * control))

        rates = chain(rate, eta)
        codes = rows * len(start) + np.tile(interval, n)
        return rates.totals(codes, np.tile(weights.ravel(), n), (n, len(start)))


class _Steps(NamedTuple):
    """Pairs of one woman's rows, and how much older she is in the second."""

    before: Array
    after: Array
    older: Array
    birth: Array  # whether the first row has one
    whole: Array  # whether both are whole years of age

    @classmethod
    def of(cls, counts: Counts, women: Values) -> "_Steps | None":
        """Return the steps among the first rows; None if no woman has two."""
        first = slice(LOOKED_AT)
        who, middle = pd.factorize(women[first])[0], (counts.start[first] + counts.end[first]) / 2
        order = np.lexsort((middle, who))
        older = np.diff(middle[order])
        pairs = (np.diff(who[order]) == 0) & (older > 0)
        before = order[:-1][pairs]
        after = order[1:][pairs]
        year = (counts.end[first] - counts.start[first]) == 1
        steps = cls(
            before, after, older[pairs], counts.births[before] > 0, year[before] & year[after]
        )
        return steps if pairs.any() else None

    def after_births(self, values: pd.Series) -> bool:
        """Tell whether a column changes after births, and hardly ever otherwise."""
        changes = self.slopes(values) != 0
        return bool(changes.sum() >= _ENOUGH_STEPS and self.birth[changes].mean() > _MOSTLY)

    def slopes(self, values: pd.Series) -> Array:
        """Return how fast a column changes over each step."""
        x = values.values[:LOOKED_AT]
        x = np.asarray(x, dtype=float) if values.dtype.kind in "iuf" else encode(x)[0].astype(int)
        return np.nan_to_num((x[self.after] - x[self.before]) / self.older)


def _steady(slopes: Array | None) -> float | None:
    """Return a column's units in a year, which are years unless its slopes say otherwise."""
    if slopes is None:
        return 1.0
    median = float(f"{np.median(slopes):.9g}")
    if abs(median - 1) < _ALIKE / 10:
        median = 1.0
    return median if median and np.mean(abs(slopes / median - 1) < _ALIKE) > _MOSTLY else None


def _rises(name: str, values: pd.Series, slopes: Array | None) -> bool:
    if _LIKE_DURATION.fullmatch(name.lower()):
        return True
    if slopes is None or values.dtype.kind not in "iuf" or name == "period":
        return False
    return bool(values.min() < _CALENDAR and np.mean(slopes > 0) > _MOSTLY and slopes.min() >= 0)
