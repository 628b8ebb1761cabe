"""Goodness of fit on cells of age group by covariate pattern."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ctglm.core.ages import age_band, age_edges
from ctglm.core.checks import Array
from ctglm.core.groups import distinct, ratio, totals
from ctglm.models.chi_squared import absorbed, holds
from ctglm.models.count_likelihoods import deviance
from ctglm.models.formula import Covariates

if TYPE_CHECKING:
    from ctglm.models.coale_trussell import CoaleTrussell

_MANY_VALUES = 20
_LIFETIME = 40


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """Observed against expected counts.

    Attributes
    ----------
    deviance, pearson_chi2 : float
        The two statistics.
    df : int
        Free cells, minus the parameters as far as those were estimated from the cells.
    deviance_pvalue, pearson_pvalue : float
        NaN where there are no degrees of freedom, under a survey design, and wherever else the
        chi-squared law does not hold, which the notes explain.
    raftery_bic : float
        ``deviance - df log(events)``, the BIC of the papers; lower is better. It is not the
        ``bic`` of the results. NaN under a survey design.
    cells : DataFrame
        What the statistics sum over.
    by_cohort : DataFrame or None
        For Coale-McNeil fits, the statistics in each five-year group of current age.
    notes : list of str
        What the cells are, and any reason to distrust the p-values.
    """

    deviance: float
    pearson_chi2: float
    df: int
    deviance_pvalue: float
    pearson_pvalue: float
    raftery_bic: float
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    by_cohort: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        cells: pd.DataFrame,
        df: int,
        events: float,
        survey: bool,
        notes: list[str],
        untested: str = "",
    ) -> "GoodnessOfFit":
        """Total a table with columns ``expected``, ``deviance`` and ``pearson_chi2``."""
        statistics = [float(cells[name].sum()) for name in ("deviance", "pearson_chi2")]
        untested = "Under a survey design" if survey else untested
        valid = (False, False) if untested else holds(cells["expected"].to_numpy(), df)
        p = [
            float(stats.chi2.sf(x, df)) if ok else np.nan
            for x, ok in zip(statistics, valid, strict=True)
        ]
        if untested:
            notes = [*notes, f"{untested} these statistics describe, but do not test."]
        elif df > 0 and not all(valid):
            names = [
                name
                for name, ok in zip(("the deviance", "Pearson's statistic"), valid, strict=True)
                if not ok
            ]
            notes = [
                *notes,
                f"{(cells['expected'] < 5).mean():.0%} of cells expect fewer than 5, too few for "
                f"a p-value of {' or '.join(names)}. Use wider groups or fewer covariates.",
            ]
        bic = np.nan if survey else float(statistics[0] - df * np.log(events))
        return cls(statistics[0], statistics[1], df, p[0], p[1], bic, cells, notes)

    def __repr__(self) -> str:
        lines = [
            f"{name} {value:.3f} on {self.df} df" + ("" if np.isnan(p) else f", p = {p:.4f}")
            for name, value, p in (
                ("Deviance", self.deviance, self.deviance_pvalue),
                ("Pearson chi-squared", self.pearson_chi2, self.pearson_pvalue),
            )
        ]
        if self.by_cohort is not None:
            lines.append(self.by_cohort.round(3).to_string())
        return "\n".join(lines + self.notes)


def coarse_patterns(covariates: Covariates) -> tuple[Array, pd.DataFrame, list[str]]:
    """Return each row's pattern, the patterns, and the continuous columns cut into quartiles."""
    table, cut = covariates.table(), []
    categorical = {f.label or f.code for f in covariates.formula.factors.values() if f.levels}
    for name, values in table.items():
        if (
            name not in categorical
            and values.dtype.kind in "iuf"
            and values.nunique() > _MANY_VALUES
        ):
            table[name] = pd.qcut(values, 4, duplicates="drop")
            cut.append(name)
    codes, example = distinct([v.values for _, v in table.items()], covariates.n, sort=True)
    return codes, table.iloc[example].reset_index(drop=True), cut


def is_grouped(model: "CoaleTrussell") -> bool:
    """Tell a table from individual rows: one woman cannot live longer than her row's ages."""
    counts = model._counts
    lived = np.where(counts.end > counts.start, counts.end - counts.start, _LIFETIME)
    individual = model._women is not None or model._sample is not None
    # Some users label a woman's whole window with one age, so a table must also outlive anyone.
    individual |= counts.exposure.max() <= _LIFETIME
    return not individual and bool(np.median(counts.exposure / lived) > 2)


@dataclass(frozen=True)
class AgeCells:
    """The rows of a Coale-Trussell model, pooled by covariate pattern and age group."""

    codes: Array
    example: Array
    start: Array
    end: Array
    pattern: Array
    patterns: pd.DataFrame
    note: str
    are_rows: bool = False

    @classmethod
    def of(cls, model: "CoaleTrussell", step: float | None = None) -> "AgeCells":
        """Pool episodes by the age group of their midpoint. A table's rows are cells already."""
        counts = model._counts
        pattern, patterns, cut = coarse_patterns(model._covariates)
        if step is None and is_grouped(model):
            rows, note = np.arange(model.nobs), "Cells are the rows of the table."
            return cls(rows, rows, counts.start, counts.end, pattern, patterns, note, True)
        edges = age_edges(model.ages, step := 5 if step is None else step)
        group = age_band((counts.start + counts.end) / 2, edges)
        keys = [model._grouping.codes] if model._by else []
        codes, example = distinct([*keys, pattern, group], model.nobs, sort=True)
        note = f"Cells are {step:g}-year age groups by covariate pattern"
        note += f", with {', '.join(cut)} in quartiles." if cut else "."
        group = group[example]
        return cls(codes, example, edges[group], edges[group + 1], pattern[example], patterns, note)

    def total(self, model: "CoaleTrussell", values: Any) -> Array:
        """Return the weighted total of a row-level value in each cell."""
        return totals(self.codes, model._weighted(values), len(self.example))

    def absorbed(self, model: "CoaleTrussell", eta: list[Array], covariance: Array) -> int:
        """Return the degrees of freedom that the estimates take from these cells."""
        # As in a GLM, the dispersion costs none.
        parameters = model.nparams - model.k_extra
        if self.are_rows:
            return int(parameters)
        slopes, variance = self.slopes(model, eta, model._matrix.jacobians())
        return int(min(round(absorbed(slopes, variance, covariance).sum()), parameters))

    def slopes(
        self, model: "CoaleTrussell", eta: list[Array], x: list[sparse.csr_array]
    ) -> tuple[sparse.csr_array, Array]:
        """Return the derivatives of each cell's expected births, and their variance."""
        rate, slope, _ = model._rates(eta)
        mu = rate[model._cell] * model.exposure
        shape = len(self.example), len(rate)
        pool = sparse.csr_array((model._weighted(mu), (self.codes, model._cell)), shape)
        alpha = eta[2][model._cell] if model.k_extra else 0
        return pool @ (x[0] + x[1].multiply(slope[:, None])), self.total(model, mu + alpha * mu**2)

    def compare(self, model: "CoaleTrussell", eta: list[Array]) -> dict[str, Array]:
        """Return observed and expected births, and each cell's share of the statistics."""
        mu = model._rates(eta)[0][model._cell] * model.exposure
        births, expected = self.total(model, model.endog), self.total(model, mu)
        # A sum of negative binomials has the variance of one with this smaller alpha.
        excess = self.total(model, eta[2][model._cell] * mu**2) if model.k_extra else 0 * expected
        return {
            "age_start": self.start,
            "age_end": self.end,
            "exposure": self.total(model, model.exposure),
            "births": births,
            "expected": expected,
            "deviance": deviance(births, expected, ratio(excess, expected**2, 0)),
            "pearson_chi2": ratio((births - expected) ** 2, expected + excess, 0),
        }
