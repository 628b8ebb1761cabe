"""Fitting a model with random effects, and testing whether a variance is 0."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ctglm.core.checks import BoundaryWarning, DataWarning, count, listing, warn
from ctglm.core.groups import totals
from ctglm.core.types import Array, Caution
from ctglm.core.variance import Domains, Sample
from ctglm.models.engine.groupings import parent_of
from ctglm.models.engine.identification import named, runaway
from ctglm.models.engine.likelihood import Search
from ctglm.models.engine.newton import Solution, uphill
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.covariance import Covariance, unbounded
from ctglm.models.inference.nested import boundary_pvalue
from ctglm.models.inference.outcome import MANY_CLUSTERS, Outcome
from ctglm.models.multilevel import variances
from ctglm.models.multilevel.laplace import Laplace
from ctglm.models.multilevel.search import Climber, Place, Summit


def _reached(climber: Climber, x: Array) -> Place:
    """Evaluate the likelihood, if need be by letting the random effects grow from 0."""
    u, random = np.zeros(climber.laplace.layout.size), np.arange(len(x)) >= climber.laplace.fixed
    if (place := climber.at(x, u)) is not None:
        return place
    for share in np.linspace(0.1, 1, 10):
        place = climber.at(np.where(random, share * x, x), u)
        u = u if place is None else place.mode.u
    if place is None:
        raise ValueError("The likelihood cannot be computed at these parameters.")
    return place


@dataclass(frozen=True)
class Multilevel:
    """A problem with random effects, whose parameters end in their sds and correlations."""

    spec: Spec
    problem: Problem

    @cached_property
    def laplace(self) -> Laplace:
        """Its likelihood."""
        return Laplace(self.problem)

    def climber(self, infinite: Array | None = None) -> Climber:
        """Return a search, given the fixed effects that have no finite estimate."""
        p = self.laplace.fixed
        return Climber(
            self.laplace,
            self.spec.on_boundary(np.zeros(p)),
            np.zeros(p, bool) if infinite is None else infinite[:p],
        )

    def place(self, params: Array, climber: Climber | None = None) -> Place:
        """Evaluate the likelihood at reported parameters."""
        laplace, climber = self.laplace, climber or self.climber()
        x = np.append(
            params[: laplace.fixed], variances.entries_of(laplace.random, params[laplace.fixed :])
        )
        return _reached(climber, np.where(climber.squared, np.sqrt(np.abs(x)), x))

    def reported(self, climber: Climber, x: Array) -> Array:
        """Return the parameters, as users see them, at a point of the search."""
        p = self.laplace.fixed
        return np.append(climber.point(x)[:p], variances.reported(self.laplace.random, x[p:]))

    def summit(self, outcome: Outcome, pivot: bool = False) -> tuple[Climber, Summit]:
        """Return the end of a search that has been made already."""
        p = self.laplace.fixed
        climber = self.climber(outcome.boundary[:p] & ~self.spec.on_boundary(outcome.params[:p]))
        climber.start(outcome.params[:p])
        place = self.place(outcome.params, climber)
        if pivot:
            laplace, rows = self.laplace, self.laplace.entries[0]
            scale = parent_of(rows, climber.scale[p:])
            pivoted, x = laplace.pivoted(
                place.x, np.linalg.norm(laplace.factor(place.x), axis=1) / scale
            )
            climber = Climber(pivoted, climber.squared[:p], climber.infinite[:p])
            climber.start(outcome.params[:p])
            place = _reached(climber, x)
        hessian, slopes = climber.curvature(place, np.ones(len(place.x), dtype=bool), exact=False)
        return climber, Summit(place, hessian, slopes, outcome.converged, outcome.iterations)

    def fit(
        self, start: Array | None, search: Search, use_t: bool | None
    ) -> tuple[Outcome, float, Array]:
        """Return the outcome, the log-likelihood and the start, having raised every warning."""
        laplace, problem, p = self.laplace, self.problem, self.laplace.fixed
        plain = (
            laplace.without_effects()
            if not self.spec.constants
            else laplace.problem.objective.maximise(problem.start()[None])
        )
        climber = self.climber(runaway(problem.design, plain)[0])
        x = climber.start(plain.params[0])
        if start is not None:
            x = self.place(start, climber).x
        if (watch := search.watch) is not None:
            search = replace(search, watch=lambda x: watch(self.reported(climber, x)))
        summit = climber.climb(x, search)
        place, params = summit.place, self.reported(climber, summit.place.x)
        step, inverse, _ = uphill(
            place.gradient[None], summit.hessian[None], np.ones((1, len(x)), bool)
        )
        ended = Solution(
            place.x[None, :p], np.zeros(1), inverse[:, :p, :p], step[:, :p], np.ones(1, bool), 0
        )
        infinite = climber.infinite[:p] | (
            runaway(problem.design, ended)[0] & summit.converged & ~climber.squared[:p]
        )
        edges = variances.on_boundary(laplace.random, params[p:])
        boundary = np.append(infinite | self.spec.on_boundary(params[:p]), edges)

        errors = self._covariance(climber, place, inverse[0], infinite)
        through = linalg.block_diag(
            np.diag(np.where(climber.squared, 2 * place.x, 1)[:p]),
            variances.jacobian(laplace.random, place.x[p:]),
        )
        errors = replace(errors, matrix=through @ errors.matrix @ through.T)
        cautions = self.spec.cautions(problem, params[:p], errors.kind) + self._cautions(
            summit, params, infinite, edges
        )
        for caution in cautions:
            warn(*caution)
        if use_t is None:
            use_t = errors.df is not None and (errors.kind == "survey" or errors.df < MANY_CLUSTERS)
        notes = [caution.message for caution in cautions]
        if laplace.refined:
            notes.append(f"The effect of {self._smallest} is integrated by adaptive quadrature.")
        model_based = through @ inverse[0] @ through.T
        outcome = Outcome(
            params, boundary, model_based, errors, use_t, summit.converged, summit.iterations, notes
        )
        return outcome, place.value, self.reported(climber, x)

    @property
    def _smallest(self) -> str:
        return self.laplace.random[self.laplace.layout.tiers[0].index].name

    def _cautions(
        self, summit: Summit, params: Array, infinite: Array, edges: Array
    ) -> list[Caution]:
        found, terms = [], self.laplace.random
        if not summit.converged:
            message = (
                f"The fit did not converge in {count(summit.iterations, 'iteration')}, so these "
                "are not estimates. Raise maxiter, use fewer random effects, or pass "
                "correlated=False."
            )
            found.append(Caution(message, ConvergenceWarning))
        if self.laplace.sparse and not self.laplace.refined:
            message = (
                f"Each {self._smallest} has too little data for several random effects: Laplace's "
                "approximation makes their sds too large. Give it one, which is integrated exactly."
            )
            found.append(Caution(message, DataWarning))
        if infinite.any():
            found.append(
                Caution(
                    self.spec.explain(self.problem, named(self.problem.names, infinite)),
                    BoundaryWarning,
                )
            )
        values = variances.by_term(terms, params[len(infinite) :])
        for (term, own), (_, edge) in zip(values, variances.by_term(terms, edges), strict=True):
            d, names = len(term.effects), term.parameters
            if term.added:
                continue
            if nil := named(names[:d], edge[:d]):
                message = (
                    f"{listing(nil)} is on the boundary at 0: the groups differ no more than "
                    "chance and the other effects would make them. The other estimates hold, "
                    "given that."
                )
                found.append(Caution(message, BoundaryWarning))
            if tied := named(names[d:], edge[d:] & (own[d:] != 0)):
                message = (
                    f"{listing(tied)} is on the boundary, where one effect fixes another: the data "
                    "cannot tell them apart. Drop one, or pass correlated=False."
                )
                found.append(Caution(message, BoundaryWarning))
        return found

    def _covariance(
        self, climber: Climber, place: Place, inverse: Array, infinite: Array
    ) -> Covariance:
        """Return that of the search's own parameters."""
        laplace, observations = self.laplace, self.problem.observations
        layout, sample, groups = laplace.layout, observations.sample, observations.groupings.terms
        fewest, top = min(term.levels for term in laplace.random), layout.chain[-1]
        if sample is None:
            return Covariance(
                "nonrobust", inverse, "model-based, from the observed information", fewest - 1
            )
        nested, name = layout.depth == len(layout.tiers), laplace.random[top.index].name
        if nested and groups[top.index].sampled:
            domains = Domains(sample)
            unit, words = domains.unit[laplace.rows], domains.describe()
        elif nested and len(top.weight) >= MANY_CLUSTERS:
            domains = Domains(Sample.clustered(groups[top.index].codes))
            unit, words = (
                domains.unit[laplace.rows],
                f"robust, over {len(top.weight):,} levels of {name}",
            )
        else:
            words = "from the information of the weighted likelihood, with PSUs as random effects"
            return Covariance("survey", inverse, words, fewest - 1)
        first, in_factor, _ = laplace.scores(place.mode)
        units, everyone = int(domains.psus[0]), np.arange(len(unit))
        scores = np.hstack(
            [
                laplace.design.unit_totals(first, everyone, unit, units),
                totals(parent_of(layout.atom, unit), in_factor, units),
            ]
        )
        matrix = (
            inverse
            @ domains.covariance(scores * np.where(climber.squared, 2 * place.x, 1))
            @ inverse
        )
        if infinite.any():
            p = laplace.fixed
            matrix[:p, :p] += unbounded(inverse[:p, :p], infinite, laplace.design.scales())
        return Covariance("survey", matrix, words, int(domains.df[0]))

    def variance_tests(
        self, outcome: Outcome, wanted: list[str]
    ) -> dict[str, tuple[float, int, float]]:
        """Return the likelihood ratio, its degrees of freedom and its p-value for some sds."""
        (climber, summit), laplace = self.summit(outcome), self.laplace
        (rows, columns), p, found = laplace.entries, laplace.fixed, {}
        names = [name for term in laplace.random for name in term.parameters]
        for name in wanted:
            k = names.index(name)
            gone = np.append(np.zeros(p, dtype=bool), (rows == rows[k]) | (columns == rows[k]))
            df, statistic = int(gone.sum()), 0.0
            if outcome.params[p + k] > 0:
                x = np.where(gone, 0, climber.start(outcome.params[:p]))
                null = climber.climb(x, Search(free=~gone))
                statistic = (
                    max(2 * (summit.place.value - null.place.value), 0)
                    if null.converged
                    else np.nan
                )
                if not null.converged:
                    warn(
                        f"The fit without {name} did not converge, so its test is NaN.", DataWarning
                    )
            found[name] = statistic, df, boundary_pvalue(statistic, df)
        return found
