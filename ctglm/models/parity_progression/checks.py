"""Fitted birth intervals against the data: Kaplan-Meier curves, and births by parity and month."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.provenance import SHORTEST_INTERVAL
from ctglm.core.types import Array
from ctglm.estimates.delta import Quantity, linearised, stack
from ctglm.models.inference.chi_squared import absorbed
from ctglm.models.inference.goodness import GoodnessOfFit
from ctglm.models.inference.parameter_estimates import predictors
from ctglm.models.parity_progression.life_tables import LifeTables
from ctglm.models.parity_progression.likelihood import IntervalProblem

_TOP_PARITY = 5
# Cells may begin at these months, and are merged until each expects enough births.
_EDGES, _ENOUGH = np.array([18, 24, 30, 36, 48, 60, 72, 96, 120]), 10


@dataclass(frozen=True)
class ParityLifeTables:
    """The life tables of each parity."""

    labels: list[str]
    group: Array  # of each row
    tables: LifeTables

    @classmethod
    def of(
        cls, problem: IntervalProblem, eta: list[Array], chosen: Array | None = None
    ) -> "ParityLifeTables":
        """Follow the rows month by month, or only those that a mask has ``chosen``."""
        parity = np.nan_to_num(problem.values.parity).clip(0, _TOP_PARITY).astype(int)
        levels, group = np.unique(parity, return_inverse=True)
        labels = [f"{k}+" if k == _TOP_PARITY else str(k or "all") for k in levels]
        finer, cell = problem.split(group)
        if chosen is not None:
            finer = finer.reweighted(chosen)
        grouping = group[finer.cells.example], len(labels)
        return cls(labels, group, LifeTables.of(finer, [x[cell] for x in eta], [grouping])[0])

    def curves(self) -> list[pd.DataFrame]:
        """Return the observed and the fitted share with a birth before each month."""
        months = pd.RangeIndex(1, self.tables.at_risk.shape[1] + 1, name="months")
        parities = pd.Index(self.labels, name="parity")
        tables = [pd.DataFrame(share.T, months, parities) for share in self.tables.shares()]
        return [table.dropna(how="all").dropna(how="all", axis=1) for table in tables]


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
    parities = ParityLifeTables.of(problem, [x.value for x in eta])
    tables, (observed, fitted) = parities.tables, parities.curves()
    parts, used = [], 0.0
    for k, label in enumerate(parities.labels):
        edges = _bands(tables.expected[k])
        births = {
            name: np.add.reduceat(getattr(tables, name)[k], edges[:-1])
            for name in ("observed", "expected")
        }
        months = [f"{a}-{b - 1}" for a, b in zip(edges[:-2], edges[1:], strict=False)]
        parts.append(
            pd.DataFrame({"parity": label, "months": [*months, f"{edges[-2]}+"], **births})
        )
        hazards = _cumulative_hazards(problem, eta, np.flatnonzero(parities.group == k), edges)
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
