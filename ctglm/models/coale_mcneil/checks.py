"""Coale-McNeil fits against the data: nonparametric estimates and goodness of fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from ctglm.core.ages import TOLERANCE, age_label
from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.estimates.delta import Quantity, chain
from ctglm.models.coale_mcneil.algebra import share_by
from ctglm.models.coale_mcneil.likelihood import EventProblem
from ctglm.models.coale_mcneil.spec import EventSpec
from ctglm.models.inference.chi_squared import absorbed, holds
from ctglm.models.inference.goodness import GoodnessOfFit, coarse_patterns
from ctglm.models.inference.parameter_estimates import predictors

_ENOUGH = 5
_LEAST_DF = 1.5


def nonparametric(problem: EventProblem, rows: Array) -> pd.Series:
    """Return the share of these rows' women who have had the event by each exact age."""
    events, weight = problem.likelihood.events, problem.cells.total(problem.weighted(rows))
    had, seen = weight * events.share, np.round(events.seen, 6)
    if problem.rows.family.sample == "status":
        sums = pd.DataFrame({"had": had, "all": weight})[weight > 0].groupby(seen[weight > 0]).sum()
        return sums["had"] / sums["all"]
    time = np.round(events.high, 6)
    by_age = pd.Series(had[had > 0]).groupby(time[had > 0]).sum()
    ages, occurring = by_age.index.to_numpy(), by_age.to_numpy()

    def below(values: Array, weights: Array) -> Array:
        order = np.argsort(values)
        return np.append(0, np.cumsum(weights[order]))[np.searchsorted(values[order], ages)]

    if problem.rows.family.sample == "all":
        at_risk = weight.sum() - below(np.where(events.share > 0, time, seen), weight)
        return pd.Series(1 - np.cumprod(1 - occurring / at_risk), index=ages)
    # Truncation on the right is censoring in reversed time (Lynden-Bell's estimator).
    kept = 1 - occurring / (np.cumsum(occurring) - below(seen, weight))
    return pd.Series(np.append(np.cumprod(kept[:0:-1])[::-1], 1)[: len(ages)], index=ages)


def _pool(expected: Array) -> Array:
    """Merge neighbouring ages until each group expects enough events."""
    group, running = np.zeros(len(expected), dtype=int), 0.0
    for i in range(1, len(expected)):
        running += expected[i - 1]
        full = running >= _ENOUGH and expected[i:].sum() >= _ENOUGH
        group[i], running = group[i - 1] + full, 0.0 if full else running
    return group


def _history_cells(
    spec: EventSpec, problem: EventProblem, eta: list[Quantity], at: Array
) -> tuple[pd.DataFrame, Quantity]:
    """Return one cohort's observed and expected women by age at the event, and with none yet."""
    events, weight = problem.likelihood.events.take(at), problem.objective.weight[at]
    step = max(spec.width, 1)
    edges = np.arange(0, events.seen.max() + step, step)

    def chances(values: list[Array]) -> Array:
        distribution, ever = spec.family.distribution([x[:, None] for x in values])
        if problem.rows.family.sample == "ever":
            ever = 1 / distribution.cdf(events.seen[:, None])
        reached = ever * distribution.cdf(np.minimum(edges[1:], events.seen[:, None]))
        return np.diff(reached, axis=1, prepend=0, append=1)

    # The last outcome is that there has been no event yet.
    outcomes = np.arange(len(edges))
    expected = chain(chances, eta).totals(outcomes, weight[:, None], (len(edges),))
    group = _pool(expected.value[:-1])
    bounds = edges[np.flatnonzero(np.diff(group, prepend=-1, append=-1))]
    names = [age_label(*pair) for pair in zip(bounds[:-1], bounds[1:], strict=True)]
    band = np.searchsorted(edges[1:-1], events.low + TOLERANCE)
    observed = np.bincount(group[band], weight * events.share, len(names))
    if problem.rows.family.sample == "all":
        names, observed = [*names, "not yet"], np.append(observed, weight.sum() - observed.sum())
    pooled = expected.totals(np.append(group, len(names) - 1), np.ones(1), (len(names),))
    table = {"outcome": names, "observed": observed, "expected": pooled.value}
    return pd.DataFrame(table).assign(free=np.arange(len(names)) > 0), pooled


def _status_cells(
    spec: EventSpec, problem: EventProblem, eta: list[Quantity], at: Array, pattern: Array
) -> tuple[pd.DataFrame, Quantity]:
    """Return one cohort's observed and expected women with and without the event."""
    events, weight = problem.likelihood.events.take(at), problem.objective.weight[at]

    def chances(values: list[Array]) -> Array:
        distribution, ever = spec.family.distribution(values)
        had = ever * share_by(distribution, events.seen, events.spread)
        return np.column_stack([had, 1 - had])

    # Ages that are exact, or in months, are pooled into years.
    age = events.seen if spec.width >= 1 else np.floor(events.seen) + 0.5
    cell, example = distinct([pattern[at], age], len(at), sort=True)
    n = len(example)
    codes = np.column_stack([cell, cell + n])
    expected = chain(chances, eta).totals(codes, weight[:, None], (2 * n,))
    shares = np.column_stack([events.share, 1 - events.share])
    table = {
        "pattern": np.tile(pattern[at][example], 2),
        "age": np.tile(age[example], 2),
        "observed": np.bincount(codes.ravel(), (shares * weight[:, None]).ravel()),
        "expected": expected.value,
        "outcome": np.repeat(["had it", "not yet"], n),
        "free": np.arange(2 * n) < n,
    }
    return pd.DataFrame(table), expected


def goodness_of_fit(
    spec: EventSpec, problem: EventProblem, params: Array, covariance: Array
) -> GoodnessOfFit:
    """Compare observed and expected women within five-year cohorts."""
    cohort = np.empty(len(problem.cells))
    cohort[problem.cells.of_row] = problem.values.age // 5 * 5
    pattern = coarse_patterns(problem.cells.covariates)[0][problem.cells.example]
    tables, used, eta = {}, [], predictors(problem.design, params)
    for start in np.unique(cohort):
        at = np.flatnonzero(cohort == start)
        cohort_eta = [quantity.take(at) for quantity in eta]
        if problem.rows.family.sample == "status":
            table, expected = _status_cells(spec, problem, cohort_eta, at, pattern)
        else:
            table, expected = _history_cells(spec, problem, cohort_eta, at)
        tables[age_label(start, start + 5)] = table
        used.append(absorbed(expected, expected.value, covariance).sum())
    return _totalled(problem, tables, used)


def _totalled(
    problem: EventProblem, tables: dict[str, pd.DataFrame], used: list[float]
) -> GoodnessOfFit:
    """Total each cohort's cells, given the degrees of freedom that the estimates take from it."""
    cells = pd.concat(tables, names=["cohort"]).reset_index("cohort").reset_index(drop=True)
    observed, expected = (np.maximum(cells[name], 0) for name in ("observed", "expected"))
    cells["deviance"] = 2 * special.kl_div(observed, expected + 1e-300)
    cells["pearson_chi2"] = ratio((observed - expected) ** 2, expected, 0)
    cells["df"] = cells.pop("free").astype(int)
    sums = cells.groupby("cohort", sort=False)[["observed", "deviance", "pearson_chi2", "df"]].sum()
    survey, left = problem.observations.sample is not None, sums["df"] - used
    df = int(cells.pop("df").sum()) - min(round(sum(used)), problem.design.width)
    valid = [
        not survey
        and left[name] >= _LEAST_DF
        and holds(table["expected"].to_numpy(), left[name])[0]
        for name, table in tables.items()
    ]
    sums["pvalue"] = np.where(valid, stats.chi2.sf(sums["deviance"], left), np.nan)
    notes = [
        Message("goodness.status_cells")
        if problem.rows.family.sample == "status"
        else Message("goodness.cohort_cells", least=_ENOUGH),
        Message("goodness.cohort_pvalues"),
    ]
    result = GoodnessOfFit.of(cells, df, problem.values.counts.sum(), survey, notes)
    return replace(result, by_cohort=sums.rename(columns={"observed": "women"}))
