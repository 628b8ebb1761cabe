"""The fertility that a marriage fit and a marital fit give together, and its errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.core.types import Array
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.delta import IDENTITY, LOG, Quantity, chain, interval
from ctglm.models.results.joint import joint_covariance, weaker_law
from ctglm.models.results.results import Results, patterns
from ctglm.models.standards.quadrature import nodes_over

_DURATION_STEP, _STEP, _NODES = 1 / 8, 1e-5, 6
# Patterns worked on at once, without and with a duration.
_AT_ONCE = 2_000, 4
_CURVES = ("married", "marital_rate", "asfr")
_TOTALS = ("tfr", "standard", "marriage", "spacing", "stopping")


def follows_marriage(marital: CoaleTrussellResults, fitted: bool) -> str | None:
    """Return the duration or else, if marriage was ``fitted``, the age at union; or None."""
    clock = marital.model.spec.clock
    return clock.column or (clock.union if fitted else None)


@dataclass(frozen=True)
class Joint:
    """A marital fit, with a marriage fit or else the ``shares`` married."""

    marital: CoaleTrussellResults
    marriage: CoaleMcNeilResults | None
    shares: pd.Series | None
    ever: float | None
    edges: Array

    @property
    def following(self) -> str | None:
        """The marital fit's covariate that follows from the age at marriage, and is averaged."""
        return follows_marriage(self.marital, self.marriage is not None)

    @property
    def _fits(self) -> list[Results]:
        return [self.marital] if self.marriage is None else [self.marital, self.marriage]

    def covariance(self, notes: list[str]) -> Array:
        """Return that of the marital fit's parameters, followed by the marriage fit's."""
        if self.marriage is None:
            return self.marital.estimate.covariance
        return np.asarray(joint_covariance(self._fits, notes).toarray())

    def intervals(self, table: pd.DataFrame, covariance: Array, alpha: float) -> dict[str, Array]:
        """Return every curve and total for some patterns, and then their errors and bounds."""
        clock = self.marital.model.spec.clock
        span = clock.span if clock.column else clock.union_span
        stand_in = {self.following: span[0]} if self.following else {}
        covariates = patterns(self.marital, table.assign(**stand_in)).covariates
        if obstacle := clock.obstacle(covariates):
            raise ValueError(f"The marital fit gives no total: {obstacle}.")
        clock.warn(covariates)
        if clock.column is not None and self.marriage is None:
            raise ValueError(
                f"The marital fit has {clock.column}, and proportions married do not say how long "
                "women have been married. Give a Coale-McNeil fit in their place."
            )
        theirs = None if self.marriage is None else patterns(self.marriage, table).covariates
        size, parts = _AT_ONCE[self.following is not None], []
        for rows in np.array_split(np.arange(len(table)), -(-len(table) // size)):
            whole = self._quantity(covariates.take(rows), theirs and theirs.take(rows))
            parts.append(self._bounds(whole, covariance, alpha))
        names = [*_CURVES, *_TOTALS, *parts[0]]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def _bounds(self, whole: Quantity, covariance: Array, alpha: float) -> dict[str, Array]:
        years, found = len(self.edges) - 1, dict[str, Array]()
        places = np.arange(whole.value.size).reshape(whole.value.shape)
        curves = np.hsplit(places[:, : -len(_TOTALS)], np.arange(1, len(_CURVES)) * years)
        for name, at in zip(_CURVES + _TOTALS, [*curves, *places.T[-len(_TOTALS) :]], strict=True):
            own = Quantity(whole.value.ravel()[at], whole.jacobian[at.ravel()])
            scaled, link = (
                (own.log(), LOG) if name in ("tfr", "asfr", "marital_rate") else (own, IDENTITY)
            )
            if name != "standard":
                law = weaker_law(self._fits, own.jacobian)
                found |= interval(name, scaled, link, covariance, law, alpha)
            found[name] = own.value
        for name in ("married_lower", "married_upper"):
            found[name] = found[name].clip(0, 1)
        return found

    @cached_property
    def _nodes(self) -> tuple[Array, Array, Array]:
        pieces = self.marital.model.standard.curves.edges
        return nodes_over(self.edges[:-1], self.edges[1:], pieces, _NODES)

    @property
    def _years(self) -> Array:
        """The edges of the durations, or of the ages at union, that are averaged over."""
        return np.arange(0, self._nodes[0].max(), _DURATION_STEP)

    def _quantity(self, covariates: Covariates, theirs: Covariates | None) -> Quantity:
        """Return each pattern's curves and totals side by side, with their derivatives."""
        clock, n = self.marital.model.spec.clock, covariates.n
        if self.following is not None:
            middles = np.tile((self._years[:-1] + self._years[1:]) / 2, n)
            rows = np.repeat(np.arange(n), len(self._years) - 1)
            if clock.column is not None:
                covariates = clock.at(covariates, rows, clock.pace * middles)
            else:
                ages = middles.clip(*clock.union_span)
                covariates = covariates.take(rows).with_column(self.following, ages)
        log_M, m = self.marital.estimate.predictors(covariates)[:2]
        eta = self.marriage.estimate.predictors(theirs) if self.marriage and theirs else []
        married, point = self._married([x.value for x in eta]), np.array([log_M.value, m.value])
        value = self._values(married, point, n)
        slopes = np.zeros((value.size, log_M.jacobian.shape[1]))
        for j in np.union1d(log_M.jacobian.indices, m.jacobian.indices):
            step = _STEP * np.array([x.jacobian[:, [j]].toarray()[:, 0] for x in (log_M, m)])
            # A covariate in large units must not take a long step.
            scale = max(np.abs(step).max() / _STEP, 1)
            up, down = (self._values(married, point + x / scale, n) for x in (step, -step))
            slopes[:, j] = np.ravel(up - down) * scale / (2 * _STEP)
        blocks = [sparse.csr_array(slopes)]
        if eta:
            blocks.append(chain(lambda x: self._values(self._married(x), point, n), eta).jacobian)
        return Quantity(value, sparse.csr_array(sparse.hstack(blocks)))

    def _married(self, eta: list[Array]) -> tuple[Array, Array | float]:
        """Return the share married at each exact age, and how those fall among `_years`."""
        age = self._nodes[0]
        if self.marriage is None:
            assert self.shares is not None
            return self.shares.to_numpy()[np.searchsorted(self.shares.index, age, "right") - 1], 1.0
        law, share = self.marriage.model.spec.family.law([x[:, None, None, None] for x in eta])
        married = ((self.ever or share) * law.cdf(age[..., None]))[..., 0]
        if self.following is None:
            return married, 1.0
        if self.marital.model.spec.clock.column is None:
            log_by = law.logcdf(np.minimum(age[..., None], np.append(self._years[:-1], np.inf)))
            return married, np.diff(np.exp(log_by - log_by[..., -1:]), axis=-1)
        log_by = law.logcdf(age[..., None] - self._years)
        return married, -np.diff(np.exp(log_by - log_by[..., :1]), axis=-1)

    def _values(self, marriages: tuple[Array, Array | float], point: Array, size: int) -> Array:
        (age, weight, first), standard = self._nodes, self.marital.model.standard
        (married, durations), (log_M, m) = marriages, point.reshape(2, size, 1, 1, -1)
        n, v = standard.n(age), standard.v(age)[..., None]
        natural, rate = (n * (durations * np.exp(log_M + x * v)).sum(axis=-1) for x in (0, m))

        def by_year(values: Array) -> Array:
            return np.add.reduceat(
                (np.broadcast_to(values, rate.shape) * weight).sum(axis=1), first, axis=1
            )

        steps = [n, married * n, married * natural, married * rate]
        totals = [by_year(values) @ np.diff(self.edges) for values in steps]
        curves = map(by_year, (married, rate, steps[-1]))
        return np.column_stack([*curves, totals[-1], totals[0], *-np.diff(totals, axis=0)])
