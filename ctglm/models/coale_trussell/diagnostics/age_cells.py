"""The rows of a Coale-Trussell model, pooled by covariate pattern and age group."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.core.ages import age_band, age_edges
from ctglm.core.groups import distinct, ratio, totals
from ctglm.core.messages import Message
from ctglm.core.types import Ages, Array
from ctglm.estimates.delta import Quantity, scaled_rows
from ctglm.models.coale_trussell.likelihoods import RateProblem, expected_births
from ctglm.models.coale_trussell.negative_binomial import deviance
from ctglm.models.inference.chi_squared import absorbed
from ctglm.models.inference.goodness import GoodnessOfFit, coarse_patterns

_LIFETIME = 40


def is_grouped(problem: RateProblem) -> bool:
    """Tell a table from individual rows: one woman cannot live longer than her row's ages."""
    counts, observations = problem.values, problem.observations
    lived = np.where(counts.end > counts.start, counts.end - counts.start, _LIFETIME)
    individual = observations.women is not None or observations.sample is not None
    # Some users label a woman's whole window with one age, so a table must also outlive anyone.
    individual |= counts.exposure.max() <= _LIFETIME
    return not individual and bool(np.median(counts.exposure / lived) > 2)


@dataclass(frozen=True)
class AgeCells:
    """Each row's cell, and each cell's ages and covariates."""

    problem: RateProblem
    codes: Array
    example: Array
    start: Array
    end: Array
    covariates: pd.DataFrame
    note: Message
    are_rows: bool = False

    @classmethod
    def of(cls, problem: RateProblem, ages: Ages, step: float | None = None) -> "AgeCells":
        """Pool episodes by the age group of their midpoint. A table's rows are cells already."""
        counts, n = problem.values, len(problem.observations)
        pattern, patterns, cut = coarse_patterns(problem.observations.covariates)
        if step is None and is_grouped(problem):
            rows, table = np.arange(n), patterns.iloc[pattern].reset_index(drop=True)
            note = Message("goodness.table_cells")
            return cls(problem, rows, rows, counts.start, counts.end, table, note, are_rows=True)
        edges = age_edges(ages, step := 5 if step is None else step)
        group = age_band((counts.start + counts.end) / 2, edges)
        codes, example = distinct([*problem.cells.groups, pattern, group], n, sort=True)
        note = (
            Message("goodness.quartile_cells", step=step, columns=cut)
            if cut
            else Message("goodness.age_cells", step=step)
        )
        group, table = group[example], patterns.iloc[pattern[example]].reset_index(drop=True)
        return cls(problem, codes, example, edges[group], edges[group + 1], table, note)

    def total(self, values: Array) -> Array:
        """Return the weighted total of a row-level value in each cell."""
        return totals(self.codes, self.problem.weighted(values), len(self.example))

    def _excess(self, eta: list[Array], mu: Array) -> Array:
        """Return each cell's variance beyond the Poisson's."""
        if not self.problem.rows.overdispersed:
            return np.zeros(len(self.example))
        return self.total(eta[-1][self.problem.cells.of_row] * mu**2)

    def expected(self, eta: list[Array]) -> tuple[Quantity, Array]:
        """Return each cell's expected births, and the variance of its observed ones."""
        problem, mu = self.problem, expected_births(self.problem, eta)
        shape, x = (len(self.example), len(problem.cells)), problem.design.jacobians()
        pool = sparse.csr_array((problem.weighted(mu), (self.codes, problem.cells.of_row)), shape)
        # The log rate moves with log M one for one, and with the other predictors by its slopes.
        slopes = problem.likelihood.joint_rates(eta).slopes
        jacobian = pool @ sum(map(scaled_rows, x[1:], slopes), x[0])
        return Quantity(self.total(mu), jacobian), self.total(mu) + self._excess(eta, mu)

    def compare(self, eta: list[Array]) -> dict[str, Array]:
        """Return observed and expected births, and each cell's share of the statistics."""
        counts, mu = self.problem.values, expected_births(self.problem, eta)
        births, expected, excess = self.total(counts.births), self.total(mu), self._excess(eta, mu)
        return {
            "age_start": self.start,
            "age_end": self.end,
            "exposure": self.total(counts.exposure),
            "births": births,
            "expected": expected,
            # A sum of negative binomials has the variance of one with this smaller alpha.
            "deviance": deviance(births, expected, ratio(excess, expected**2, 0)),
            "pearson_chi2": ratio((births - expected) ** 2, expected + excess, 0),
        }

    def goodness_of_fit(self, params: Array, inverse: Array, fitted_alpha: bool) -> GoodnessOfFit:
        """Total the cells, given the estimates and their model-based covariance."""
        problem, eta = self.problem, self.problem.predictors(params)
        compared = self.compare(eta)
        table = self.covariates.rename(columns={name: f"{name}_covariate" for name in compared})
        # As in a GLM, the dispersion costs no degree of freedom.
        used = len(params) - problem.rows.overdispersed
        if not self.are_rows:
            used = min(round(absorbed(*self.expected(eta), inverse).sum()), used)
        untested = Message("goodness.fitted_alpha") if fitted_alpha and self.are_rows else ""
        survey, births = problem.observations.sampled, problem.values.births.sum()
        return GoodnessOfFit.of(
            table.assign(**compared), len(table) - used, births, survey, [self.note], untested
        )

    def observed_rates(self, rows: Array) -> pd.DataFrame:
        """Return the observed rates by age group, at an offset of 0, where a mask is true."""
        counts = self.problem.values
        sums = {
            "births": self.total(counts.births * rows),
            "exposure": self.total(self.problem.rows.exposure * rows),
        }
        table = pd.DataFrame({"age_start": self.start, "age_end": self.end, **sums})
        table = table.groupby(["age_start", "age_end"], as_index=False).sum()
        table = table[table["exposure"] > 0]
        return table.assign(rate=table["births"] / table["exposure"])
