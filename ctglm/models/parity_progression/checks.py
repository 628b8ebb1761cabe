"""Fitted birth intervals against the data: Kaplan-Meier curves, and births by parity and month."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ctglm.core.checks import listing
from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.provenance import SHORTEST_INTERVAL
from ctglm.core.types import Array
from ctglm.estimates.delta import Quantity, linearised, stack
from ctglm.models.inference.chi_squared import absorbed
from ctglm.models.inference.goodness import GoodnessOfFit
from ctglm.models.inference.parameter_estimates import predictors
from ctglm.models.parity_progression.composition import compared
from ctglm.models.parity_progression.likelihood import (
    SPREAD,
    STOP,
    WAIT,
    IntervalLikelihood,
    IntervalProblem,
)
from ctglm.models.parity_progression.waits import LEAD, fecund, log_wait

_TOP_PARITY = 5
# Cells may begin at these months, and are merged until each expects enough births.
_EDGES, _ENOUGH = np.array([18, 24, 30, 36, 48, 60, 72, 96, 120]), 10
# A curve ends where fewer intervals than this are still open.
_FEWEST_AT_RISK = 10
# A fitted curve misses if it is this far from Kaplan and Meier's, and this many errors further.
_MISS, _ERRORS = 0.04, 2.5
_MOST_FACTORS, _MOST_LEVELS = 3, 40


@dataclass(frozen=True)
class LifeTables:
    """Intervals at risk, and observed and expected births, over (group, month)."""

    labels: list[str]
    group: Array  # of each row
    intervals: Array  # at risk, unweighted
    at_risk: Array
    observed: Array
    expected: Array

    @classmethod
    def of(
        cls,
        problem: IntervalProblem,
        eta: list[Array],
        chosen: Array | bool = True,
        groups: tuple[list[str], Array] | None = None,
    ) -> "LifeTables":
        """Follow the ``chosen`` rows month by month, by parity or else by labelled ``groups``."""
        rows, (labels, group) = problem.rows, groups or _parities(problem)
        weight = problem.weighted(np.ones(len(group))) * chosen
        end = rows.months + rows.closed
        sums = np.zeros((4, len(labels), end.max()))
        # The longest come first, so the intervals that last into any month are the first rows.
        at = np.flatnonzero(weight)
        at = at[np.argsort(-end[at], kind="stable")]
        rows, weight, end, own = rows.take(at), weight[at], end[at], group[at]
        lasting = np.searchsorted(-end, -np.arange(end.max(initial=0) + 1))
        hazards = _hazards(rows, [x[problem.cells.of_row[at]] for x in eta], lasting[:-1])
        for month, hazard in enumerate(hazards):
            n, ending = len(hazard), slice(lasting[month + 1], len(hazard))
            seen = rows.entry[:n] <= month
            at_risk = seen * weight[:n]
            for k, values in ((0, seen), (1, at_risk), (3, at_risk * hazard)):
                sums[k, :, month] = np.bincount(own[:n], values, len(labels))
            born = at_risk[ending] * rows.closed[ending]
            sums[2, :, month] = np.bincount(own[ending], born, len(labels))
        return cls(labels, group, *sums)

    def curves(self, births: Array) -> pd.DataFrame:
        """Return the product-limit share with a birth before each month, by parity."""
        share = 1 - np.cumprod(1 - ratio(births, self.at_risk, 0), axis=1)
        enough = np.cumsum(self.intervals[:, ::-1] > _FEWEST_AT_RISK - 0.5, axis=1)[:, ::-1] > 0
        months = pd.RangeIndex(1, share.shape[1] + 1, name="months")
        table = pd.DataFrame(np.where(enough, share, np.nan).T, months, self.labels)
        return table.rename_axis(columns="parity").dropna(how="all").dropna(how="all", axis=1)


def misfits(problem: IntervalProblem, eta: list[Array]) -> list[Message]:
    """Say which of the groups that are compared in stopping have waits of another shape."""
    covariates, missed = problem.observations.covariates, []
    formula, levels = covariates.formula, covariates.levels(np.arange(covariates.n))
    named = [
        [name for name in levels if name.startswith(f"{code} = ")] for code in compared(formula)
    ]
    for names in [x for x in named if 1 < len(x) <= _MOST_LEVELS][:_MOST_FACTORS]:
        group = np.argmax([levels[name] for name in names], axis=0)
        tables = LifeTables.of(problem, eta, groups=(names, group))
        observed, fitted = tables.curves(tables.observed), tables.curves(tables.expected)
        # Greenwood's variance, on the unweighted intervals at risk.
        hazard = ratio(tables.observed, tables.at_risk, 0)
        sums = np.cumsum(ratio(hazard, tables.intervals * (1 - hazard), 0), axis=1)
        se = (1 - observed) * np.sqrt(pd.DataFrame(sums.T, columns=names).shift(1))
        gap = (observed - fitted).abs()
        missed += [
            Message("parity.gap", level=k, gap=gap[k].max())
            for k in gap
            if (gap[k] - _ERRORS * se[k]).max() > _MISS
        ]
    message = Message("parity.misfit", levels=listing(missed))
    return [message] * bool(missed)


def _parities(problem: IntervalProblem) -> tuple[list[str], Array]:
    parity = np.nan_to_num(problem.values.parity).clip(0, _TOP_PARITY).astype(int)
    levels, group = np.unique(parity, return_inverse=True)
    return [f"{k}+" if k == _TOP_PARITY else str(k or "all") for k in levels], group


def _hazards(rows: IntervalLikelihood, eta: list[Array], lasting: Array) -> Iterator[Array]:
    """Yield the hazard in each month from 0, for as many of the first rows as last into it."""
    size, scale = len(rows.months), np.exp(-eta[SPREAD])
    sterility = rows.sterility_at(eta, np.arange(size))
    sterility = np.broadcast_to(np.inf if sterility is None else sterility, size)
    going = special.expit(-eta[STOP]) / fecund(rows.age, sterility)
    survival, reached = np.ones(size), np.zeros(size)
    for month, n in enumerate(lasting):
        if month < LEAD:
            yield np.zeros(n)
            continue
        over = rows.distribution.cdf((log_wait(month + 1) - eta[WAIT][:n]) * scale[:n])
        chance = going[:n] * (over - reached[:n]) * fecund(rows.age[:n] + month / 12, sterility[:n])
        yield chance / survival[:n]
        survival, reached = np.maximum(survival[:n] - chance, np.finfo(float).tiny), over


def _bands(expected: Array) -> Array:
    """Return edges of months, between which enough births are expected."""
    edges = [SHORTEST_INTERVAL]
    for edge in _EDGES:
        if min(expected[edges[-1] : edge].sum(), expected[edge:].sum()) >= _ENOUGH:
            edges.append(edge)
    return np.array([0, *edges[1:], len(expected)])


def _cumulative_hazards(
    problem: IntervalProblem, eta: list[Quantity], at: Array, edges: Array
) -> Quantity:
    """Return the total of some rows' cumulative hazards in each band, for its derivatives."""
    rows, weight = problem.rows.take(at), problem.weighted(np.ones(len(problem.rows.months)))[at]
    row_eta, totals = [x.take(problem.cells.of_row[at]) for x in eta], []
    for edge in edges:
        months = np.clip(edge, rows.entry, rows.months + rows.closed)
        value, slopes, _ = rows.survival([x.value for x in row_eta], months)
        totals.append(linearised(value, slopes, row_eta).combined(-weight[None]))
    return stack(totals).combined(np.diff(np.eye(len(edges)), axis=0))


def goodness_of_fit(problem: IntervalProblem, params: Array, covariance: Array) -> GoodnessOfFit:
    """Compare births with the sum of the fitted hazards, as Akritas (1988) does."""
    eta = predictors(problem.design, params)
    tables = LifeTables.of(problem, [x.value for x in eta])
    observed, fitted = tables.curves(tables.observed), tables.curves(tables.expected)
    parts, used = [], 0.0
    for k, label in enumerate(tables.labels):
        edges = _bands(tables.expected[k])
        births = {
            name: np.add.reduceat(getattr(tables, name)[k], edges[:-1])
            for name in ("observed", "expected")
        }
        months = [f"{a}-{b - 1}" for a, b in zip(edges[:-2], edges[1:], strict=False)]
        parts.append(
            pd.DataFrame({"parity": label, "months": [*months, f"{edges[-2]}+"], **births})
        )
        hazards = _cumulative_hazards(problem, eta, np.flatnonzero(tables.group == k), edges)
        used += absorbed(hazards, births["expected"], covariance).sum()
    cells = pd.concat(parts, ignore_index=True)
    cells["deviance"] = 2 * special.kl_div(cells["observed"], cells["expected"])
    cells["pearson_chi2"] = ratio(
        (cells["observed"] - cells["expected"]) ** 2, cells["expected"], 0
    )
    notes = [
        Message("goodness.month_cells", least=_ENOUGH),
        Message("goodness.kaplan_meier"),
    ]
    survey, df = problem.observations.sampled, len(cells) - round(used)
    result = GoodnessOfFit.of(cells, df, problem.values.closed.sum(), survey, notes)
    by_parity = {
        "months": observed.count(),
        "kaplan_meier": observed.max(),
        "fitted": fitted.max(),
        "largest_gap": (observed - fitted).abs().max(),
    }
    # The cells depend on the fit, so a BIC on them would not compare between fits.
    return replace(result, raftery_bic=np.nan, by_parity=pd.DataFrame(by_parity))
