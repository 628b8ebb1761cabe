"""The fertility that a marriage fit and a marital fit give together, and its errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.estimates.delta import IDENTITY, LOG, Matrix, Quantity, stack
from ctglm.estimates.estimate import Estimate
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.parameter_estimates import CovariatePatterns, ParameterEstimates
from ctglm.models.results.joint import joint_covariance, weaker_distribution
from ctglm.models.results.prediction import patterns
from ctglm.models.standards.quadrature import nodes_over

_DURATION_STEP, _NODES = 1 / 8, 6
# Patterns times durations times nodes of the random effects, that are worked on at once.
_AT_ONCE = 2_000
_CURVES = ("married", "marital_rate", "asfr")
_TOTALS = ("tfr", "standard", "marriage", "spacing", "stopping")


def follows_marriage(marital: CoaleTrussellResults, fitted: bool) -> str | None:
    """Return the duration or else, if marriage was ``fitted``, the age at union; or None."""
    time_scale = marital.model.spec.time_scale
    return time_scale.column or (time_scale.union if fitted else None)


@dataclass(frozen=True)
class JointFits:
    """A marital fit, with a marriage fit or else the ``shares`` married, for a table of patterns.

    Fertility at age a is ``G(a) n(a) sum_d p(d | a) M(d) exp(m(d) v(a))``, where G is the share
    married and p is the distribution of their durations, or of their ages at union. Random effects
    that are averaged over are taken to be independent between the two fits.
    """

    marital: CoaleTrussellResults
    marriage: CoaleMcNeilResults | None
    shares: pd.Series | None
    ever: float | None
    edges: Array
    table: pd.DataFrame

    @property
    def following(self) -> str | None:
        """The marital fit's covariate that follows from the age at marriage, and is averaged."""
        return follows_marriage(self.marital, self.marriage is not None)

    @cached_property
    def _requested(self) -> list[CovariatePatterns]:
        """The patterns in the marital fit, and then in any marriage fit."""
        time_scale = self.marital.model.spec.time_scale
        span = time_scale.span if time_scale.column else time_scale.union_span
        stand_in = {self.following: span[0]} if self.following else {}
        requested = patterns(self.marital, self.table.assign(**stand_in))
        if obstacle := time_scale.obstacle(requested.covariates):
            raise ValueError(f"The marital fit gives no total: {obstacle}.")
        time_scale.warn(requested.covariates)
        if time_scale.column is not None and self.marriage is None:
            raise ValueError(
                f"The marital fit has {time_scale.column}, and proportions married do not say "
                "how long women have been married. Give a Coale-McNeil fit in their place."
            )
        return (
            [requested]
            if self.marriage is None
            else [requested, patterns(self.marriage, self.table)]
        )

    @property
    def _estimates(self) -> list[ParameterEstimates]:
        return [requested.estimate for requested in self._requested]

    def notes(self) -> list[Message]:
        """Say whose random effects each fit has."""
        pairs = zip(
            ("general_fertility.of_marital_fit", "general_fertility.of_marriage_fit"),
            self._requested,
            strict=False,
        )
        notes = [Message(code, note=note) for code, x in pairs for note in x.estimate.notes(x.view)]
        if sum(len(estimate.weights) > 1 for estimate in self._estimates) > 1:
            notes.append(Message("general_fertility.independent_effects"))
        return notes

    def intervals(self, notes: list[str], alpha: float) -> dict[str, Array]:
        """Return every curve and total, and then their errors and bounds."""
        covariance = self._estimates[0].covariance
        if self.marriage is not None:
            covariance = joint_covariance([self.marital, self.marriage], self._estimates, notes)
        parts = [self._bounds(self._quantity(*x), covariance, alpha) for x in self._stretches()]
        names = [*_CURVES, *_TOTALS, *parts[0]]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def rates(self, derivatives: bool) -> Quantity:
        """Return the rates of all women, by pattern and then by year of age."""
        whole = stack([self._quantity(*x, derivatives) for x in self._stretches()])
        years = len(self.edges) - 1
        first = _CURVES.index("asfr") * years
        places = np.arange(whole.value.size).reshape(whole.value.shape)
        at = places[:, first : first + years].ravel()
        return Quantity(whole.value.ravel()[at], whole.jacobian[at])

    def _stretches(self) -> Iterator[tuple[Covariates, Covariates | None]]:
        """Yield as many patterns as can be worked on at once, in the marital fit and the other."""
        each = max(len(x.weights) for x in self._estimates) * self._durations
        n = len(self.table)
        for rows in np.array_split(np.arange(n), min(n, 1 + n * each // _AT_ONCE)):
            marital, *marriage = (x.covariates.take(rows) for x in self._requested)
            yield marital, marriage[0] if marriage else None

    def _bounds(self, whole: Quantity, covariance: Matrix, alpha: float) -> dict[str, Array]:
        years, columns = len(self.edges) - 1, dict[str, Array]()
        places = np.arange(whole.value.size).reshape(whole.value.shape)
        curves = np.hsplit(places[:, : -len(_TOTALS)], np.arange(1, len(_CURVES)) * years)
        for name, at in zip(_CURVES + _TOTALS, [*curves, *places.T[-len(_TOTALS) :]], strict=True):
            quantity = Quantity(whole.value.ravel()[at], whole.jacobian[at.ravel()])
            scaled, link = (
                (quantity.log(), LOG)
                if name in ("tfr", "asfr", "marital_rate")
                else (quantity, IDENTITY)
            )
            if name != "standard":
                distribution = weaker_distribution(self._estimates, quantity.jacobian)
                estimate = Estimate.by_delta_method(scaled, link, covariance, distribution, alpha)
                columns |= (
                    replace(estimate, limits=(0, 1)) if name == "married" else estimate
                ).columns(name)
            columns[name] = quantity.value
        return columns

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        """Exact ages, and their weights in the mean of each year of age."""
        pieces = self.marital.model.standard.curves.edges
        age, weight, first = nodes_over(self.edges[:-1], self.edges[1:], pieces, _NODES)
        year = np.tile(np.searchsorted(first, np.arange(age.shape[1]), "right") - 1, len(age))
        return age.ravel(), weight.reshape(-1, 1) * (year[:, None] == np.arange(len(first)))

    @property
    def _years(self) -> Array:
        """The edges of the durations, or of the ages at union, that are averaged over."""
        return np.arange(0, self._quadrature[0].max(), _DURATION_STEP)

    @property
    def _durations(self) -> int:
        return 1 if self.following is None else len(self._years) - 1

    @cached_property
    def _ages_at_union(self) -> tuple[Array, Array]:
        """The few distinct ages at union, and which of them each (exact age, edge) stands for."""
        age = self._quadrature[0][:, None]
        if self.marital.model.spec.time_scale.column is None:
            every = np.minimum(age, np.append(self._years[:-1], np.inf))
        else:
            every = age - self._years
        place, example = distinct([every.ravel().round(12)], every.size)
        return every.ravel()[example], place.reshape(every.shape)

    def _marital_predictors(self, covariates: Covariates) -> list[Quantity]:
        """Return log M, m and any baseline over (pattern, duration, node of the random effects)."""
        time_scale, estimate = self.marital.model.spec.time_scale, self._estimates[0]
        if self.following is not None:
            middles = np.tile((self._years[:-1] + self._years[1:]) / 2, covariates.n)
            rows = np.repeat(np.arange(covariates.n), self._durations)
            if time_scale.column is not None:
                covariates = time_scale.at(covariates, rows, time_scale.units_per_year * middles)
            else:
                ages = middles.clip(*time_scale.union_span)
                covariates = covariates.take(rows).with_column(self.following, ages)
        eta = estimate.predictors(estimate.at_nodes(covariates))
        return eta[: self.marital.model.spec.corrected.predictors]

    def _married(self, eta: list[Array], n: int) -> tuple[Array, Array]:
        """Return log G over (pattern, node, age), and p with durations as a further axis."""
        age = self._quadrature[0]
        if self.marriage is None:
            assert self.shares is not None
            shares = self.shares.to_numpy()[np.searchsorted(self.shares.index, age, "right") - 1]
            return np.tile(np.log(np.maximum(shares, 1e-300)), (n, 1, 1)), np.ones((n, 1, 1, 1))
        distribution, share = self.marriage.model.spec.family.distribution(
            [x.reshape(n, -1, 1, 1) for x in eta]
        )
        married = (np.log(self.ever or share) + distribution.logcdf(age[:, None]))[..., 0]
        if self.following is None:
            return married, np.ones((n, 1, 1, 1))
        ages, place = self._ages_at_union
        log_by = distribution.logcdf(ages)[:, :, 0].take(place, axis=-1)
        if self.marital.model.spec.time_scale.column is None:
            return married, np.diff(np.exp(log_by - log_by[..., -1:]), axis=-1)
        return married, -np.diff(np.exp(log_by - log_by[..., :1]), axis=-1)

    def _summed(self, married: Array, rate: Array, born: Array, natural: Array, n: Array) -> Array:
        """Return the curves and totals side by side, from values at exact ages in the last axis.

        Those are G, the marital rate, births with and without the part of m, and the standard's n.
        """
        by_year = self._quadrature[1]
        steps = np.broadcast_arrays(n, married * n, natural, born)
        totals = [values @ (by_year @ np.diff(self.edges)) for values in steps]
        last = np.stack([totals[-1], totals[0], *-np.diff(totals, axis=0)], axis=-1)
        curves = (values @ by_year for values in np.broadcast_arrays(married, rate, born))
        return np.concatenate([*curves, last], axis=-1)

    def _quantity(
        self, covariates: Covariates, theirs: Covariates | None, derivatives: bool = True
    ) -> Quantity:
        """Return each pattern's curves and totals, with their derivatives in both estimates."""
        corrected, age, size = self.marital.model.spec.corrected, self._quadrature[0], covariates.n
        eta = self._marital_predictors(covariates)
        eta, baseline = eta[:2], eta[2:]
        n = corrected.n([x.value for x in (*eta, *baseline)], age)
        v = corrected.standard.v(age)
        # Over (pattern, duration, node, age): each node's part in the rate, without and with m.
        log_M, m = (x.value.reshape(size, self._durations, -1, 1) for x in eta)
        level = self._estimates[0].weights[:, None] * n * np.exp(log_M)
        parts = level, level * np.exp(m * v)

        estimate = self._estimates[-1]
        weights = np.ones(1) if theirs is None else estimate.weights
        point = [] if theirs is None else estimate.values(estimate.at_nodes(theirs))
        log_married, p = self._married(point, size)
        log_mean = special.logsumexp(log_married, 1, weights[:, None], keepdims=True)
        mixed = np.einsum("q,pqa,pqad->pda", weights, np.exp(log_married - log_mean), p)
        married, (natural, rate) = np.exp(log_mean), (mixed[:, :, None] * x for x in parts)
        mean_natural, mean_rate = (x.sum(axis=(1, 2))[:, None] for x in (natural, rate))
        value = self._summed(married, mean_rate, married * mean_rate, married * mean_natural, n)
        if not derivatives:
            return Quantity(value[:, 0], sparse.csr_array((value.size, 0)))

        # The values are linear in each part, whose derivatives in log M and m are itself and v.
        jacobian, share, none = [], married[:, None], np.zeros(len(age))
        for x, (slope, natural_slope) in zip(
            eta, ((rate, natural), (rate * v, 0 * rate)), strict=True
        ):
            slopes = self._summed(none, slope, share * slope, share * natural_slope, none)
            blocks = slopes.reshape(size, -1, value.shape[-1]).transpose(0, 2, 1)
            diagonal = sparse.bsr_array((blocks, np.arange(size), np.arange(size + 1)))
            jacobian.append(sparse.csr_array(diagonal) @ x.jacobian)
        # A baseline's coefficient multiplies n by its term, in every pattern alike.
        for x, term in zip(baseline, corrected.columns(age), strict=True):
            born = married * mean_rate * term
            without_m = married * mean_natural * term
            slopes = self._summed(married, mean_rate * term, born, without_m, n * term)
            slopes[..., : len(self.edges) - 1] = 0  # It does not change the share married.
            jacobian.append(sparse.csr_array(slopes.reshape(-1, 1)) @ x.jacobian[[0]])
        jacobian = [sum(jacobian[1:], jacobian[0])]
        if theirs is not None:
            by_duration = [x.sum(axis=2).transpose(0, 2, 1)[:, None] for x in parts]

            def of_nodes(at: list[Array]) -> Array:
                """Return values whose mean over nodes is ``value``, and has its derivatives."""
                log_node_married, p = self._married(at, size)
                node_married = np.exp(log_node_married)
                natural, rate = ((p * x).sum(axis=-1) for x in by_duration)
                linear = mean_rate + np.exp(log_node_married - log_mean) * (rate - mean_rate)
                return self._summed(
                    node_married, linear, node_married * rate, node_married * natural, n
                ).reshape(len(at[0]), -1)

            means = estimate.averaging(estimate.rowwise({"": (of_nodes, IDENTITY)}))
            jacobian.append(means(theirs)[""][0].jacobian)
        return Quantity(value[:, 0], sparse.csr_array(sparse.hstack(jacobian)))
