"""Separate Coale-Trussell fits to many populations, each of which corrects the standard itself."""

import xarray as xr

from ctglm.core.messages import Message
from ctglm.core.types import Array, Options
from ctglm.estimates.estimate import ENDINGS
from ctglm.models.checking.variables import Variable
from ctglm.models.coale_trussell.diagnostics.data_checks import MEANING
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.coale_trussell.separate import OBSERVED, observed_tmfr
from ctglm.models.results.checks import fit_check
from ctglm.models.results.one_by_one import OneByOne

_INDICES = [name + end for name in ("M", "m", "tmfr") for end in ENDINGS]
_STATISTICS = ["deviance", "pearson_chi2", "df", "llf"]


class SeparateBaselines(OneByOne[CoaleTrussellResults]):
    """The births and exposure of several populations."""

    def sizes(self, rows: Array) -> Options:
        """Return the births and the woman-years."""
        counts = self.whole.problem.values
        return {"births": counts.births[rows].sum(), "exposure": counts.exposure[rows].sum()}

    def failure(self, fit: CoaleTrussellResults) -> str | None:
        """Return the reason that a fit is of no use, if there is one."""
        # Without one of the levels, the other coefficients would have another meaning.
        if not set(self.names) <= set(fit.params.index):
            return Message("fit_status.lacks_level")
        if not fit.converged:
            return Message("fit_status.parity_not_converged")
        if fit.boundary.drop("alpha", errors="ignore").any():
            return Message("fit_status.not_finite")
        return None

    def values(self, fit: CoaleTrussellResults, alpha: float) -> Options:
        """Return the statistics of fit, and the indices of a formula without covariates."""
        goodness = fit.goodness_of_fit()
        values = {name: getattr(goodness, name) for name in _STATISTICS[:-1]} | {"llf": fit.llf}
        if self.whole.design is not None:
            values["design_df"] = fit.df_resid
        if not self.whole.metadata.formula.factors:
            values |= fit.indices(alpha=alpha)[_INDICES].iloc[0].to_dict()
            (whole,) = fit_check(fit, [Variable.whole_sample(fit.model.problem.cells)]).comparisons
            values[OBSERVED] = observed_tmfr(whole, fit.model.spec).item()
        return values

    def fit_each(self, notes: list[str], alpha: float, check: bool) -> xr.Dataset:
        """Fit every population."""
        standard = self.whole.spec.standard
        first = _STATISTICS if self.whole.metadata.formula.factors else _INDICES + _STATISTICS
        notes = [Message("coale_trussell.own_baselines"), MEANING, *notes]
        return self.table(first, notes, alpha, check, standard=standard.name, scale=standard.scale)
