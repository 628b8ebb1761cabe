"""Coale-McNeil fits against the data: nonparametric estimates and goodness of fit."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special, stats

from ctglm.core.ages import TOLERANCE, age_label
from ctglm.core.checks import Array
from ctglm.core.groups import ratio, totals
from ctglm.models.event_likelihood import share_by
from ctglm.models.goodness import GoodnessOfFit, coarse_patterns

if TYPE_CHECKING:
    from ctglm.models.coale_mcneil import CoaleMcNeil

_ENOUGH = 5


def nonparametric(model: "CoaleMcNeil", rows: Array) -> pd.Series:
    """Return the share of these rows' women who have had the event by each exact age."""
    events, weight = model._events, totals(model._cell, model._weighted(rows), len(model._example))
    had, seen = weight * events.share, np.round(events.seen, 6)
    if model.sample == "status":
        sums = pd.DataFrame({"had": had, "all": weight})[weight > 0].groupby(seen[weight > 0]).sum()
        return sums["had"] / sums["all"]
    time = np.round(events.high, 6)
    by_age = pd.Series(had[had > 0]).groupby(time[had > 0]).sum()
    ages, occurring = by_age.index.to_numpy(), by_age.to_numpy()

    def below(values: Array, weights: Array) -> Array:
        order = np.argsort(values)
        return np.append(0, np.cumsum(weights[order]))[np.searchsorted(values[order], ages)]

    if model.sample == "all":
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


def _history_cells(model: "CoaleMcNeil", eta: list[Array], at: Array) -> pd.DataFrame:
    """Return one cohort's observed and expected women by age at the event, and with none yet."""
    events, weight = model._events.take(at), model._cell_weight[at]
    law, ever = model._law([x[at] for x in eta])
    if model.sample == "ever":
        ever = 1 / law.cdf(events.seen)
    step = max(model.width, 1)
    edges = np.arange(0, events.seen.max() + step, step)
    expected = np.diff(
        [0, *(weight @ (ever * law.cdf(np.minimum(x, events.seen))) for x in edges[1:])]
    )
    band = np.searchsorted(edges[1:-1], events.low + TOLERANCE)
    observed, group = totals(band, weight * events.share, len(expected)), _pool(expected)
    bounds = edges[np.flatnonzero(np.diff(group, prepend=-1, append=-1))]
    cells = {
        "outcome": [age_label(*pair) for pair in zip(bounds[:-1], bounds[1:], strict=True)],
        "observed": np.bincount(group, observed),
        "expected": np.bincount(group, expected),
    }
    table = pd.DataFrame(cells)
    if model.sample == "all":
        table.loc[len(table)] = [
            "not yet",
            weight.sum() - observed.sum(),
            weight.sum() - expected.sum(),
        ]
    return table.assign(free=np.arange(len(table)) > 0)


def _status_cells(
    model: "CoaleMcNeil", eta: list[Array], at: Array, pattern: Array
) -> pd.DataFrame:
    """Return one cohort's observed and expected women with and without the event."""
    events, weight = model._events.take(at), model._cell_weight[at]
    law, ever = model._law([x[at] for x in eta])
    had = pd.DataFrame(
        {"observed": events.share, "expected": ever * share_by(law, events.seen, events.spread)}
    )
    keys = [pd.Index(pattern[at], name="pattern"), pd.Index(events.seen, name="age")]
    sides = [
        shares.mul(weight, axis=0).groupby(keys).sum().reset_index().assign(outcome=name, free=free)
        for name, shares, free in (("had it", had, True), ("not yet", 1 - had, False))
    ]
    return pd.concat(sides)


def goodness_of_fit(model: "CoaleMcNeil", eta: list[Array]) -> GoodnessOfFit:
    """Compare observed and expected women within five-year cohorts."""
    cohort = np.empty(len(model._example))
    cohort[model._cell] = model._age // 5 * 5
    pattern = coarse_patterns(model._covariates)[0][model._example]
    tables = {}
    for start in np.unique(cohort):
        at = np.flatnonzero(cohort == start)
        status = model.sample == "status"
        table = _status_cells(model, eta, at, pattern) if status else _history_cells(model, eta, at)
        tables[age_label(start, start + 5)] = table
    cells = pd.concat(tables, names=["cohort"]).reset_index("cohort").reset_index(drop=True)
    observed, expected = (np.maximum(cells[name], 0) for name in ("observed", "expected"))
    cells["deviance"] = 2 * special.kl_div(observed, expected + 1e-300)
    cells["pearson_chi2"] = ratio((observed - expected) ** 2, expected, 0)
    cells["df"] = cells.pop("free").astype(int)
    sums = cells.groupby("cohort", sort=False)[["observed", "deviance", "pearson_chi2", "df"]].sum()
    survey, df = model.design is not None, int(cells.pop("df").sum()) - model.nparams
    sums["pvalue"] = np.nan if survey else stats.chi2.sf(sums["deviance"], sums["df"])
    notes = [
        "Cells are current ages by covariate pattern."
        if model.sample == "status"
        else f"Cells are ages at the event within cohorts, merged to expect {_ENOUGH} or more.",
        "A cohort's own df does not allow for the parameters, so its p-value is conservative.",
    ]
    result = GoodnessOfFit.of(cells, df, model._counts.sum(), survey, notes)
    return replace(result, by_cohort=sums.rename(columns={"observed": "women"}))
