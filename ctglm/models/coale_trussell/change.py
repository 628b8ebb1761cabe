"""A gap in mean TMFR between two groups, split into composition, spacing and stopping."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from ctglm.core.groups import totals
from ctglm.core.types import Ages, Array
from ctglm.estimates.delta import LOG, Link, Quantity, stack
from ctglm.estimates.estimate import Estimate
from ctglm.models.coale_trussell.life import SyntheticCohort
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.influence import Influence
from ctglm.models.inference.margins import Population, Setting
from ctglm.models.inference.parameter_estimates import ParameterEstimates
from ctglm.models.inference.shapley import shapley_weights

PARTS = ("composition", "spacing", "stopping", "total")


@dataclass(frozen=True)
class _Crossed(ParameterEstimates):
    """An estimate whose m is that of another group than its log M."""

    stopping: Setting | None = None

    def predictors(self, covariates: Covariates) -> list[Quantity]:
        """Return log M as the rows have it, and m with the other group's value."""
        log_M, _, *constants = super().predictors(covariates)
        other = covariates.with_columns(self.stopping or {})
        return [log_M, super().predictors(other)[1], *constants]


@dataclass(frozen=True)
class Change:
    """The four parts, the two means, and what each row adds to the parts by being in the sample."""

    parts: Quantity
    means: Array
    by_row: Array

    @classmethod
    def of(
        cls,
        cohort: SyntheticCohort,
        ages: Ages,
        covariates: Covariates,
        weight: Array,
        name: str,
        ends: tuple[Hashable, Hashable],
        held: Setting,
    ) -> "Change":
        """Compare the rows in which a column has the second of two values with the first's."""
        sides = [np.asarray(covariates.columns[name] == value) for value in ends]
        rows = np.flatnonzero(sides[0] | sides[1])
        group, weight = sides[1][rows].astype(int), weight[rows]
        population = Population.of(covariates.take(rows), weight, group, [name, *held])
        share = weight / np.bincount(group, weight)[group]
        # Each part's weights over (whose log M, whose m, whose women).
        weights = np.moveaxis(shapley_weights(3), 1, -1)
        means, by_row = [], np.zeros((covariates.n, len(PARTS)))
        for spacing, stopping in product(range(2), repeat=2):
            crossed = _Crossed(**vars(cohort.estimate), stopping={name: ends[stopping]})

            def total(
                x: Covariates, estimate: ParameterEstimates = crossed
            ) -> dict[str, tuple[Quantity, Link]]:
                return {"tmfr": (replace(cohort, estimate=estimate).log_total(x, ages), LOG)}

            each = population.each(crossed, total, {**held, name: ends[spacing]})["tmfr"][0]
            means.append(each.combined(population.shares))
            deviation = share * (each.value[population.pattern] - means[-1].value[group])
            by_row[rows] += deviation[:, None] * weights[:, spacing, stopping, group].T
        corners = stack(means)
        return cls(
            corners.combined(weights.reshape(len(PARTS), -1)), corners.value[[0, -1]], by_row
        )

    def table(
        self, estimate: ParameterEstimates, alpha: float, sampled: Influence | None
    ) -> pd.DataFrame:
        """Return the parts with their errors, which count the sampling of women if ``sampled``."""
        jacobian, variance = self.parts.jacobian, self.parts.variance(estimate.covariance)
        if sampled is not None:
            domains = sampled.domains
            by_unit = totals(domains.unit, self.by_row, len(sampled.values))
            influence = (jacobian @ sampled.values.T).T
            added = domains.covariance(influence + by_unit) - domains.covariance(influence)
            variance = np.maximum(variance + np.diag(added[0]), 0)
        # A part that the formula rules out is 0 but for rounding.
        value, se = (np.round(x, 12) + 0.0 for x in (self.parts.value, np.sqrt(variance)))
        parts = Estimate(value, se**2, estimate.freedom.each(jacobian), alpha).columns("")
        table = pd.DataFrame(parts, pd.Index(PARTS, name="part"))
        return table.set_axis(["estimate", "se", "lower", "upper"], axis=1)
