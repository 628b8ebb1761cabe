"""Influence values: what each PSU adds to the error of a fit.

They are A^-1 U_i, for the information A and the PSU's total score U_i (Binder 1983; Deville 1999).
The linearised covariance of two fits' values, side by side, is the covariance between the fits.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from ctglm.core.groups import distinct, totals
from ctglm.core.types import Array, Values
from ctglm.estimates.sample import Domains, Sample
from ctglm.models.engine.problem import Problem
from ctglm.models.inference.fit_result import FitResult


@dataclass(frozen=True)
class Influence:
    """The influence of each PSU with rows on the parameters."""

    domains: Domains
    values: Array
    women: Values | None  # of each row

    @classmethod
    def of(cls, problem: Problem, fit_result: FitResult) -> "Influence":
        """Work it out over the fit's clusters, or else its women, or else its rows."""
        women, rows = problem.observations.women, np.arange(len(problem.observations))
        domains = Domains(
            fit_result.covariance.clusters or Sample.clustered(rows if women is None else women)
        )
        if problem.observations.groupings.terms:
            # Groups' effects absorb most of what a PSU does to the fixed ones.
            domains = Domains(problem.observations.sample or domains.sample)
            return cls(domains, np.zeros((domains.units, len(fit_result.params))), women)
        eta = problem.predictors(fit_result.params)
        scores = problem.score_totals(eta, domains.unit, domains.units)
        return cls(domains, scores @ fit_result.inverse, women)

    def _by_woman(self) -> pd.DataFrame:
        sample = self.domains.sample
        assert sample.labels is not None
        rows = {"psu": sample.labels[sample.psu], "weight": sample.weight}
        table = pd.DataFrame(rows, index=np.asarray(self.women))
        return table[~table.index.duplicated()]

    def shares_sample(self, other: "Influence") -> bool:
        """Tell whether two fits are to one survey: their common women have one PSU and weight."""
        if any(x.women is None or x.domains.sample.labels is None for x in (self, other)):
            return False
        both = self._by_woman().join(other._by_woman().add_suffix("_other"), how="inner")
        scale = (both["weight"] / both["weight_other"]).to_numpy()
        same = (both["psu"].astype(object) == both["psu_other"].astype(object)).all()
        return bool(len(both) and same and np.allclose(scale, scale[0], rtol=1e-4))

    def cross(self, other: "Influence") -> Array:
        """Return the covariance between the parameters of two fits to one survey."""
        samples = [x.domains.sample for x in (self, other)]
        strata = samples[0].strata.union(samples[1].strata, sort=False)
        pairs = list(zip(samples, (self.domains, other.domains), strict=True))
        stratum = np.concatenate([strata.get_indexer(s.strata)[d.stratum] for s, d in pairs])
        labels = np.concatenate([np.asarray(s.labels, dtype=object)[d.psu] for s, d in pairs])
        psu, example = distinct([stratum, labels], len(stratum))
        sizes = np.bincount(stratum[example], minlength=len(strata))
        for sample in samples:
            np.maximum.at(sizes, strata.get_indexer(sample.strata), sample.sizes)
        joint = Domains(Sample(np.ones(len(psu)), psu, stratum[example], sizes, strata))
        values = totals(joint.unit, linalg.block_diag(self.values, other.values), len(example))
        first = self.values.shape[1]
        return joint.covariance(values)[0, :first, first:]
