"""What every model shares: rows, cells, derivatives in the parameters, and fitting.

Rows that the likelihood cannot tell apart are merged into cells. A model supplies its
log-likelihood and derivatives in each linear predictor, per cell, and its starting values.
"""

from copy import copy
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ctglm.core.checks import (
    Array,
    BoundaryWarning,
    choose,
    count,
    listing,
    warn,
    warn_and_note,
    whole_number,
)
from ctglm.core.groups import distinct
from ctglm.core.marks import meaning_of
from ctglm.core.rows import Rows
from ctglm.core.survey import SurveyDesign, draw, warn_if_design_ignored, women_of
from ctglm.core.variance import Sample
from ctglm.models.covariance import covariance
from ctglm.models.formula import Formula
from ctglm.models.matrix import Design, Second
from ctglm.models.newton import MAX_ITERATIONS, Solution, maximise, scaled_eigen

# Below this eigenvalue of a scaled cross-product, rounding would show in the estimates.
COLLINEAR = 1e-11
# Cells worked on at once: few enough to stay in the processor's cache.
_STRETCH = 32_768


class Terms(NamedTuple):
    """The log-likelihood of one unit of weight, and its derivatives in each predictor."""

    value: Array
    first: list[Array]
    second: Second


class FormulaModel(GenericLikelihoodModel):
    """A likelihood model with one formula for each of its linear predictors.

    The base class's constructor is not run: it would build and factorise the row-level design.
    """

    _results_class: Any
    _mark: str
    # Attributes with no respondent's values in them, which survive `remove_data`.
    _harmless: tuple[str, ...] = ()
    endog: Any
    k_extra = 0

    @classmethod
    def _blank(cls) -> Self:
        return cls.__new__(cls)

    def _select(
        self, formula: Formula, frame: pd.DataFrame, rows: Rows, design: SurveyDesign | None
    ) -> None:
        """Settle the rows, once, for the formula, the design and the model's own columns."""
        self.notes = list(frame.attrs.get("notes", []))
        self._sample: Sample | None = None
        if design is not None:
            self._sample = draw(design, frame, rows)
        self._covariates = formula.learn(rows)
        self._rows = rows.positions()
        self._meaning = meaning_of(frame, self._mark, self._rows)
        if design is None:
            self.notes += warn_if_design_ignored(frame, self._meaning)
        self._formula, self.formula, self.design = formula, formula.text, design
        self._frame, self._index = frame, frame.index
        self._women = rows.take(women_of(frame)) if "woman" in frame else None
        self.left_out = rows.left_out
        self.notes += [f"{line}." for line in rows.describe()] + formula.notes()
        self.nobs = len(self._rows)
        self._weight: Array | None = None
        if self._sample is not None:
            self._sample = self._sample.take(self._rows)
            self._weight = self._sample.weight / self._sample.weight.mean()
        psu = None if self._sample is None else self._sample.psu
        for message in self._covariates.codes_as_numbers(psu):
            warn_and_note(self.notes, message)

    def _merge(self, keys: list[Array]) -> Array:
        """Merge rows with the same covariates and keys into cells; return one row of each."""
        self._cell, self._example = distinct(self._covariates.keys() + keys, self.nobs)
        group = self._covariates.groups(self._example)[0]
        if (group[1:] < group[:-1]).any():
            order = np.argsort(group.astype(np.min_scalar_type(group.max())), kind="stable")
            place = np.empty_like(order)
            place[order] = np.arange(len(order))
            self._cell, self._example = place[self._cell], self._example[order]
        self._matrix = self._covariates.design(self._example)
        self.nparams = self._matrix.width
        names = self._formula.names
        self.k_constant = sum(name.endswith((":Intercept", ":const")) for name in names)
        self.df_model = self.nparams - self.k_constant - self.k_extra
        self.df_resid = self.nobs - self.nparams
        self.data = SimpleNamespace(
            xnames=names, ynames=self._formula.response, param_names=names, cov_names=names
        )
        if self.nparams == self.k_extra:
            raise ValueError("The formula leaves nothing to estimate. Give it an intercept.")
        return self._example

    def _weigh(self, weight: Array | None) -> None:
        """Total the cells under these row weights."""
        self._weight = weight
        self._cell_weight = np.bincount(self._cell, weight, len(self._example)).astype(float)

    def _check_collinearity(self) -> None:
        ones = np.ones(len(self._example))
        self._gram = self._matrix.hessian({(k, k): ones for k in range(len(self._matrix.blocks))})[
            0
        ]
        if empty := self._named(np.diag(self._gram) == 0):
            raise ValueError(
                f"{listing(empty)} is 0 in every row, so it cannot be estimated (collinear). If it "
                "is a combination of levels with no rows, merge levels or drop the interaction."
            )
        if tied := self._dependent(self._gram):
            raise ValueError(
                f"These terms are collinear, so their effects cannot be told apart: "
                f"{listing(tied, 12)}. Drop one, or center() a large number such as a year."
            )

    def _named(self, mask: Any) -> list[str]:
        return [name for name, chosen in zip(self.exog_names, mask, strict=True) if chosen]

    def _dependent(self, gram: Array) -> list[str]:
        values, vectors, _ = scaled_eigen(gram)
        return self._named((np.abs(vectors[:, values < COLLINEAR]) > 1e-4).any(axis=1))

    def _level(self, targets: list[float]) -> Array:
        """Return the parameters that bring each predictor nearest to a constant."""
        cells = len(self._example)
        moments = self._matrix.gradient([np.full(cells, target) for target in targets])[0]
        return np.linalg.solve(self._gram, moments)

    # What a model supplies

    def _terms(self, eta: list[Array]) -> Terms:
        raise NotImplementedError

    def _start(self) -> Array:
        raise NotImplementedError

    def _constant(self) -> Array | float:
        """Return the part of each row's log-likelihood that no parameter touches."""
        return 0.0

    def _units(self) -> Array:
        """Return how many independent observations each row stands for."""
        return np.ones(self.nobs)

    def _row_terms(self, eta: list[Array]) -> tuple[Array, list[Array]]:
        """Return each row's value and first derivatives, unweighted."""
        terms = self._terms(eta)
        return terms.value[self._cell], [slope[self._cell] for slope in terms.first]

    def _solve(self, matrix: Design, start: Array, maxiter: int, free: Any = None) -> Solution:
        parts = [(self, matrix)]
        if matrix is self._matrix and len(self._example) > _STRETCH:
            stretches = (slice(i, i + _STRETCH) for i in range(0, len(self._example), _STRETCH))
            parts = [(self._stretch(cells), matrix.stretch(cells)) for cells in stretches]

        def objective(params: Array) -> tuple[Array, Array, Array]:
            sums = (model._objective(design, params) for model, design in parts)
            return reduce(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), sums)

        def reach(step: Array) -> Array:
            return np.max([design.reach(step) for _, design in parts], axis=0)

        return maximise(objective, start, free=free, reach=reach, maxiter=maxiter)

    def _stretch(self, cells: slice) -> Self:
        """Return a copy whose `_terms` cover only these cells."""
        clone = self._blank()
        clone.__dict__.update(vars(self), _cell_weight=self._cell_weight[cells])
        return clone

    def _explain(self, runaway: list[str]) -> str:
        """Say why these parameters have no finite estimate."""
        raise NotImplementedError

    def _cautions(self, params: Array) -> list[tuple[str, type[Warning]]]:
        """Return warnings that depend on the estimates."""
        return []

    def _error_cautions(self, kind: str) -> list[tuple[str, type[Warning]]]:
        """Return warnings that depend on the kind of standard errors."""
        return []

    # The likelihood

    def _objective(self, matrix: Design, params: Array) -> tuple[Array, Array, Array]:
        value, first, second = self._terms(matrix.predictors(params))
        weight = self._cell_weight
        return (
            matrix.total(weight * value),
            matrix.gradient([weight * slope for slope in first]),
            matrix.hessian({pair: weight * curve for pair, curve in second.items()}),
        )

    def _require_data(self) -> None:
        if self.endog is None:
            raise ValueError("This needs the data, which were removed. Pass new data, or refit.")

    def _eta(self, params: Any) -> list[Array]:
        self._require_data()
        return self._matrix.predictors(self._stacked(params))

    def _stacked(self, params: Any) -> Array:
        if np.shape(params) != (self.nparams,):
            raise ValueError(f"Expected {self.nparams} parameters: {listing(self.exog_names)}.")
        return np.asarray(params, dtype=float)[None]

    def _weighted(self, values: Any) -> Any:
        return values if self._weight is None else values * self._weight

    def _row_scores(self, eta: list[Array]) -> list[Array]:
        return [self._weighted(slope) for slope in self._row_terms(eta)[1]]

    def _score_products(self, eta: list[Array]) -> Second:
        """Return each cell's sums of products of its observations' scores."""
        scores, units = self._row_scores(eta), self._units()
        pairs = combinations_with_replacement(range(len(scores)), 2)
        return {(i, j): np.bincount(self._cell, scores[i] * scores[j] / units) for i, j in pairs}

    @cached_property
    def _offset(self) -> float:
        return float(np.sum(self._weighted(self._constant())))

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood, with any weights scaled to a mean of 1."""
        return float(self._terms(self._eta(params)).value @ self._cell_weight) + self._offset

    def loglikeobs(self, params: Any) -> Array:
        """Return each row's log-likelihood."""
        return np.asarray(self._weighted(self._row_terms(self._eta(params))[0] + self._constant()))

    def nloglikeobs(self, params: Any) -> Array:
        """Return minus each row's log-likelihood."""
        return -self.loglikeobs(params)

    def score(self, params: Any) -> Array:
        """Return the gradient of the log-likelihood."""
        first = self._terms(self._eta(params)).first
        return self._matrix.gradient([self._cell_weight * slope for slope in first])[0]

    def score_obs(self, params: Any) -> Array:
        """Return each row's gradient."""
        pairs = zip(
            self._row_scores(self._eta(params)), self._matrix.matrices(self._cell), strict=True
        )
        return np.hstack([slope[:, None] * x for slope, x in pairs])

    def hessian(self, params: Any) -> Array:
        """Return the Hessian of the log-likelihood."""
        self._require_data()
        return self._objective(self._matrix, self._stacked(params))[2][0]

    def information(self, params: Any) -> Array:
        """Return the observed information."""
        return -self.hessian(params)

    def initialize(self) -> None:
        """Do nothing: the model is ready once it is built."""

    @cached_property
    def exog(self) -> Array | None:
        """The row-level designs of the formula's parts, side by side, built on first use."""
        if self.endog is None:
            return None
        return np.hstack(self._matrix.matrices(self._cell))[:, : self.nparams - self.k_extra]

    # Fitting

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = MAX_ITERATIONS,
        full_output: bool = True,
        disp: bool = False,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        **options: Any,
    ) -> Any:
        """Fit the model by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Starting values. The default comes from the data.
        method : str
            ``"newton"``, or one of statsmodels' optimisers to run before it.
        maxiter : int
            The most iterations to take.
        full_output, disp : bool
            Accepted as in statsmodels. ``mle_retvals`` is always filled in.
        cov_type : {"survey", "nonrobust", "HC0", "HC1", "cluster"}, optional
            The default is ``"survey"`` if the model has a design, and ``"nonrobust"`` if not.
        cov_kwds : dict, optional
            For ``"cluster"``: ``groups``, a column's name or one value per row of the data, and
            optionally ``use_correction`` and ``df_correction``.
        use_t : bool, optional
            Whether tests use t and F. The default is True for survey errors only.
        **options
            For statsmodels' optimisers. Newton's method accepts ``tol`` and ``skip_hessian``, but
            always converges to rounding error and always has its Hessian.

        Returns
        -------
        CoaleTrussellResults or CoaleMcNeilResults
        """
        self._require_data()
        maxiter = whole_number("maxiter", maxiter, 0)
        start = self._start() if start_params is None else self._stacked(start_params)[0]
        if method == "newton":
            for name in options:
                choose("argument", name, ("tol", "skip_hessian"))
        else:
            options |= {"disp": disp, "skip_hessian": True, "warn_convergence": False}
            with np.errstate(all="ignore"):
                start = LikelihoodModel.fit(self, start, method, maxiter, **options).params
        solution = self._solve(self._matrix, start[None], maxiter)
        params, runaway = solution.params[0], self._runaway(self._matrix, solution)[0]
        cautions = self._cautions(params)
        if not solution.converged[0]:
            message = (
                f"The fit did not converge in {count(solution.iterations, 'iteration')}, so these "
                "are not estimates. Raise maxiter, simplify the formula or give start_params."
            )
            cautions.append((message, ConvergenceWarning))
        if runaway.any():
            cautions.append((self._explain(self._named(runaway)), BoundaryWarning))
        errors = covariance(self, params, solution.inverse[0], runaway, cov_type, cov_kwds or {})
        cautions += errors.cautions + self._error_cautions(errors.kind)
        for message, category in cautions:
            warn(message, category)
        notes = [message for message, _ in cautions]
        return self._results_class(self, solution, runaway, errors, use_t, notes)

    @staticmethod
    def _runaway(matrix: Design, solution: Solution) -> Array:
        """Return the parameters still on the move when the likelihood has stopped rising."""
        moving = solution.converged & (matrix.reach(solution.step) > 0.01)
        # A level with no births also says nothing of its m, which stands still but is unknown.
        se, scales = np.sqrt(np.abs(np.einsum("bii->bi", solution.inverse))), matrix.scales()
        return moving[:, None] & ((np.abs(solution.step) * scales > 0.001) | (se * scales > 1e3))

    def _reweighted(self, factor: Array) -> Self:
        clone = copy(self)
        clone.__dict__.pop("_offset", None)
        clone._weigh(self._weighted(factor))
        return clone

    def _without_data(self) -> Self:
        names = ["formula", "design", "notes", "left_out", "data", "nobs", "nparams", "k_extra"]
        names += ["k_constant", "df_model", "df_resid", *self._harmless]
        clone = self._blank()
        clone.__dict__.update({name: getattr(self, name) for name in names}, endog=None)
        clone._formula = self._formula.without_data()
        return clone

    def __getstate__(self) -> dict[str, Any]:
        # The caller's frame has columns that the model never used.
        return {k: v for k, v in vars(self).items() if k not in ("_frame", "exog")}

    def _levels_of(self, code: str) -> dict[str, Array]:
        """Return the cells at each level of a categorical or 0-1 factor."""
        factor = self._formula.factors[code]
        codes, found = pd.factorize(self._covariates.keys([code], self._example)[0], sort=True)
        if factor.levels is None and not (factor.label and len(found) <= 2):
            return {}
        names = factor.levels or [f"{value:g}" for value in found]
        return {f"{code} = {name}": codes == i for i, name in enumerate(names)}

    def _levels_where(self, empty: Array) -> list[str]:
        """Name the levels in all of whose cells ``empty`` is true."""
        levels = (self._levels_of(code).items() for code in self._formula.factors)
        return [name for items in levels for name, cells in items if empty[cells].all()]
