"""Separate parity-progression fits to many populations."""

from dataclasses import replace

import xarray as xr

from ctglm.core.messages import Message
from ctglm.core.types import Array, Options
from ctglm.estimates.estimate import ENDINGS
from ctglm.models.parity_progression.results import INDICES, ParityProgressionResults
from ctglm.models.results.one_by_one import OneByOne


class SeparateIntervals(OneByOne[ParityProgressionResults]):
    """The intervals of several populations."""

    @property
    def _has_covariates(self) -> bool:
        return not all(factor.baseline for factor in self.whole.metadata.formula.factors.values())

    def sizes(self, rows: Array) -> Options:
        """Return the intervals, and those that are closed."""
        return {"intervals": len(rows), "closed": self.whole.problem.values.closed[rows].sum()}

    def failure(self, fit: ParityProgressionResults) -> str | None:
        """Return the reason that a fit is of no use, if there is one."""
        if not fit.converged:
            return Message("fit_status.parity_not_converged")
        if fit.boundary.drop(fit.model.metadata.formula.baseline_names).any():
            return Message("fit_status.parity_no_estimate")
        return None

    def values(self, fit: ParityProgressionResults, alpha: float) -> Options:
        """Return the likelihood, and the indices over the ages and parities of all populations."""
        values: Options = {"llf": fit.llf}
        if self.whole.design is not None:
            values["design_df"] = fit.df_resid
        if not self._has_covariates:
            fit.model.spec = replace(fit.model.spec, composition=self.whole.spec.composition)
            values |= fit.indices(alpha=alpha).iloc[0].to_dict()
        return values

    def fit_each(self, alpha: float, check: bool) -> xr.Dataset:
        """Fit every population."""
        first, notes = ["llf"], self.whole.spec.notes()
        if not self._has_covariates:
            first = [*(name + end for name in INDICES for end in ENDINGS), *first]
            notes = [Message("parity.pooled_composition"), *notes]
        return self.table(first, notes, alpha, check)
