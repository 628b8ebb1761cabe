"""Fitting a model with random effects, and testing whether a variance is 0.

Without a design, the covariance is the inverse information A^-1. With one, it is A^-1 B A^-1, where
B is the linearised covariance of the top groups' scores (Pfeffermann and others 1998). That needs
nested groups, and top groups that are the PSUs or are at least `MANY_CLUSTERS`. Otherwise A^-1 of
the weighted likelihood is used, and PSUs are random effects.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ctglm.core.checks import choose, listing
from ctglm.core.groups import totals
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.estimates.sample import Domains, Sample
from ctglm.models.engine.groupings import parent_of
from ctglm.models.engine.identification import named, runaway
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.engine.newton import Solution, uphill
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.covariance import Covariance, CovarianceOptions, unbounded
from ctglm.models.inference.fit_result import MANY_CLUSTERS, FitResult, Fitted, Maximum, conclude
from ctglm.models.inference.nested import boundary_pvalue
from ctglm.models.multilevel import variances
from ctglm.models.multilevel.laplace import Laplace
from ctglm.models.multilevel.optimiser import Iterate, Optimiser, Optimum


def _evaluated(optimiser: Optimiser, x: Array) -> Iterate:
    """Evaluate the likelihood, if need be by letting the random effects grow from 0."""
    u = np.zeros(optimiser.laplace.structure.size)
    random = np.arange(len(x)) >= optimiser.laplace.fixed
    if (iterate := optimiser.at(x, u)) is not None:
        return iterate
    for share in np.linspace(0.1, 1, 10):
        iterate = optimiser.at(np.where(random, share * x, x), u)
        u = u if iterate is None else iterate.mode.u
    if iterate is None:
        raise ValueError(
            "The likelihood cannot be computed at these parameters. Give values that are nearer "
            "to the estimates."
        )
    return iterate


@dataclass(frozen=True)
class Multilevel:
    """A problem with random effects, whose parameters end in their sds and correlations."""

    spec: Spec
    problem: Problem

    @cached_property
    def laplace(self) -> Laplace:
        """The likelihood, with the random effects integrated out."""
        return Laplace(self.problem)

    def optimiser(self, infinite: Array | None = None) -> Optimiser:
        """Return an optimiser, given the fixed effects that have no finite estimate."""
        p = self.laplace.fixed
        return Optimiser(
            self.laplace,
            self.spec.on_boundary(np.zeros(p)),
            np.zeros(p, bool) if infinite is None else infinite[:p],
        )

    def evaluate(self, params: Array, optimiser: Optimiser | None = None) -> Iterate:
        """Evaluate the likelihood at reported parameters."""
        laplace, optimiser = self.laplace, optimiser or self.optimiser()
        x = np.append(
            params[: laplace.fixed], variances.entries_of(laplace.random, params[laplace.fixed :])
        )
        return _evaluated(optimiser, np.where(optimiser.squared, np.sqrt(np.abs(x)), x))

    def reported(self, optimiser: Optimiser, x: Array) -> Array:
        """Return the parameters, as users see them, at an iterate's ``x``."""
        p = self.laplace.fixed
        return np.append(optimiser.point(x)[:p], variances.reported(self.laplace.random, x[p:]))

    def optimum(self, fit_result: FitResult, pivot: bool = False) -> tuple[Optimiser, Optimum]:
        """Return the optimiser and the optimum of a finished fit, from its estimates."""
        p = self.laplace.fixed
        optimiser = self.optimiser(
            fit_result.boundary[:p] & ~self.spec.on_boundary(fit_result.params[:p])
        )
        optimiser.start(fit_result.params[:p])
        iterate = self.evaluate(fit_result.params, optimiser)
        if pivot:
            laplace, rows = self.laplace, self.laplace.entries[0]
            scale = parent_of(rows, optimiser.scale[p:])
            pivoted, x = laplace.pivoted(
                iterate.x, np.linalg.norm(laplace.factor(iterate.x), axis=1) / scale
            )
            optimiser = Optimiser(pivoted, optimiser.squared[:p], optimiser.infinite[:p])
            optimiser.start(fit_result.params[:p])
            iterate = _evaluated(optimiser, x)
        hessian, slopes = optimiser.curvature(
            iterate, np.ones(len(iterate.x), dtype=bool), exact=False
        )
        return optimiser, Optimum(
            iterate, hessian, slopes, fit_result.converged, fit_result.iterations
        )

    def loglike(self, params: Array) -> float:
        """Return the log-likelihood."""
        return self.evaluate(params).value

    def cell_predictors(self, params: Array) -> list[Array]:
        """Return each linear predictor in each cell, with its groups' conditional modes."""
        return [values[self.laplace.pattern] for values in self.evaluate(params).mode.eta]

    def check_method(self, method: str) -> None:
        """Refuse statsmodels' optimisers, which need each row's own score."""
        choose("method for random effects", method, ["newton"])

    def fit(
        self,
        start: Array | None,
        options: OptimiserOptions,
        errors: CovarianceOptions,
        use_t: bool | None,
    ) -> Fitted:
        """Maximise the likelihood, and work out the errors."""
        kind = "survey" if self.problem.observations.sampled else "nonrobust"
        choose("cov_type for random effects", errors.kind, [kind])
        laplace, problem, p = self.laplace, self.problem, self.laplace.fixed
        plain = (
            laplace.without_effects()
            if not self.spec.constants
            else laplace.problem.objective.maximise(problem.start()[None])
        )
        optimiser = self.optimiser(runaway(problem.design, plain)[0])
        x = optimiser.start(plain.params[0])
        if start is not None:
            x = self.evaluate(start, optimiser).x
        if (watch := options.watch) is not None:
            options = replace(options, watch=lambda x: watch(self.reported(optimiser, x)))
        optimum = optimiser.maximise(x, options)
        iterate, params = optimum.iterate, self.reported(optimiser, optimum.iterate.x)
        step, inverse, _ = uphill(
            iterate.gradient[None], optimum.hessian[None], np.ones((1, len(x)), bool)
        )
        ended = Solution(
            iterate.x[None, :p], np.zeros(1), inverse[:, :p, :p], step[:, :p], np.ones(1, bool), 0
        )
        infinite = optimiser.infinite[:p] | (
            runaway(problem.design, ended)[0] & optimum.converged & ~optimiser.squared[:p]
        )
        edges = variances.on_boundary(laplace.random, params[p:])
        # From the optimiser's own parameters to those that are reported.
        jacobian = linalg.block_diag(
            np.diag(np.where(optimiser.squared, 2 * iterate.x, 1)[:p]),
            variances.jacobian(laplace.random, iterate.x[p:]),
        )
        covariance = self._covariance(optimiser, iterate, inverse[0], infinite)
        covariance = replace(covariance, matrix=jacobian @ covariance.matrix @ jacobian.T)
        model_based = jacobian @ inverse[0] @ jacobian.T
        maximum = Maximum(params, model_based, infinite, optimum.converged, optimum.iterations)
        messages = list(self._warnings(params[p:], edges))
        result = conclude(
            self.spec, problem, maximum, covariance, messages, use_t, "multilevel.remedy"
        )
        if laplace.uses_quadrature:
            result.notes.append(Message("multilevel.quadrature", name=self._smallest))
        result = replace(result, boundary=np.append(result.boundary, edges))
        return Fitted(result, {"llf": iterate.value}, self.reported(optimiser, x))

    @property
    def _smallest(self) -> str:
        return self.laplace.random[self.laplace.structure.levels[0].index].name

    def _warnings(self, values: Array, edges: Array) -> Iterator[Message]:
        """Yield the warnings about the sds and correlations, given those on a boundary."""
        terms = self.laplace.random
        if self.problem.observations.estimated:
            yield Message("census_fit.withheld")
        if self.laplace.sparse and not self.laplace.uses_quadrature:
            yield Message("multilevel.sparse", name=self._smallest)
        pairs = zip(variances.by_term(terms, values), variances.by_term(terms, edges), strict=True)
        for (term, estimates), (_, edge) in pairs:
            d, names = len(term.effects), term.parameters
            if term.added:
                continue
            if zero := named(names[:d], edge[:d]):
                yield Message("boundary.sd", names=listing(zero))
            if tied := named(names[d:], edge[d:] & (estimates[d:] != 0)):
                yield Message("boundary.correlation", names=listing(tied))

    def _covariance(
        self, optimiser: Optimiser, iterate: Iterate, inverse: Array, infinite: Array
    ) -> Covariance:
        """Return the covariance of the optimiser's parameters, ``x``."""
        laplace, observations = self.laplace, self.problem.observations
        structure = laplace.structure
        sample = observations.sample
        groups = observations.groupings.terms
        fewest, top = min(term.levels for term in laplace.random), structure.chain[-1]
        if observations.estimated:
            return Covariance.withheld(len(inverse))
        if sample is None:
            return Covariance("nonrobust", inverse, Message("errors.information"), fewest - 1)
        nested, name = structure.depth == len(structure.levels), laplace.random[top.index].name
        if nested and groups[top.index].sampled:
            domains = Domains(sample)
            words = domains.freedom.describe()
        elif nested and len(top.weight) >= MANY_CLUSTERS:
            domains = Domains(Sample.clustered(groups[top.index].codes))
            words = Message("errors.robust_over_groups", n=len(top.weight), name=name)
        else:
            return Covariance("survey", inverse, Message("errors.weighted_information"), fewest - 1)
        first, in_factor, _ = laplace.scores(iterate.mode)
        unit = domains.unit[laplace.rows]
        units = domains.units
        everyone = np.arange(len(laplace.rows))
        scores = np.hstack(
            [
                laplace.design.unit_totals(first, everyone, unit, units),
                totals(parent_of(structure.combination, unit), in_factor, units),
            ]
        )
        matrix = (
            inverse
            @ domains.covariance(scores * np.where(optimiser.squared, 2 * iterate.x, 1))[0]
            @ inverse
        )
        if infinite.any():
            p = laplace.fixed
            matrix[:p, :p] += unbounded(inverse[:p, :p], infinite, laplace.design.scales())
        return Covariance("survey", matrix, words, int(domains.freedom.df[0]))

    def variance_tests(
        self, fit_result: FitResult, wanted: list[str]
    ) -> dict[str, tuple[float, int, float]]:
        """Return the likelihood ratio, its degrees of freedom and its p-value for some sds."""
        (optimiser, optimum), laplace = self.optimum(fit_result), self.laplace
        (rows, columns), p, tests = laplace.entries, laplace.fixed, {}
        names = [name for term in laplace.random for name in term.parameters]
        for name in wanted:
            k = names.index(name)
            gone = np.append(np.zeros(p, dtype=bool), (rows == rows[k]) | (columns == rows[k]))
            df, statistic = int(gone.sum()), 0.0
            if fit_result.params[p + k] > 0:
                x = np.where(gone, 0, optimiser.start(fit_result.params[:p]))
                null = optimiser.maximise(x, OptimiserOptions(free=~gone))
                statistic = (
                    max(2 * (optimum.iterate.value - null.iterate.value), 0)
                    if null.converged
                    else np.nan
                )
                if not null.converged:
                    warn(Message("multilevel.null_not_converged", name=name))
            tests[name] = statistic, df, boundary_pvalue(statistic, df)
        return tests
