"""A model before it is fitted: its options, its metadata, and its data if it has them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Generic, NoReturn, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from ctglm.core.checks import listing
from ctglm.core.records import shallow_copy
from ctglm.core.types import Array, NewData, Numbers, Options
from ctglm.estimates.delta import IDENTITY, Link
from ctglm.models.engine.observations import ModelMetadata
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.inference.fit_result import FitResult, SingleLevel
from ctglm.models.multilevel.fitting import Multilevel

S = TypeVar("S", bound=Spec)


@dataclass(frozen=True)
class Response:
    """What a model predicts for some rows: ``link[0](function(predictors, rows)) * factor``."""

    frame: pd.DataFrame | None  # None for the model's own rows
    function: Callable[[list[Array], Array], Array]
    link: Link | None  # None for the values themselves, whose interval is in logs if it can be
    factor: Numbers = 1.0
    missing: Array | bool = False  # the new rows that lack a value of the model's own columns

    @classmethod
    def linear(cls, frame: pd.DataFrame | None) -> "Response":
        """Return the predictor of the formula's first part."""
        return cls(frame, lambda eta, _: eta[0], IDENTITY)


class StatsmodelsAdapter(GenericLikelihoodModel, Generic[S]):
    """statsmodels' attributes and derivatives, read from three frozen objects.

    The base class's constructor is not run: it would build and factorise the row-level design.
    """

    def __init__(
        self,
        spec: S,
        outline: ModelMetadata,
        problem: Problem | None,
        frame: pd.DataFrame | None = None,
    ) -> None:
        metadata = outline  # The argument keeps the name that it was released with.
        self.spec, self.metadata, self._problem, self.frame = spec, metadata, problem, frame
        # The latest fit, whose groups' effects a prediction at its parameters can use.
        self.latest: tuple[FitResult, Options] | None = None
        # The caller may sort or edit their own frame later.
        self.as_fitted = None if frame is None else frame.copy(deep=False)
        names = metadata.formula.parameters
        self.formula, self.design, self.nobs = metadata.formula.text, metadata.design, metadata.nobs
        self.notes, self.left_out = metadata.notes, metadata.left_out
        self.nparams = len(names)
        self.k_extra = len(spec.constants) + len(names) - len(metadata.formula.names)
        self.k_constant = sum(name.endswith((":Intercept", ":const")) for name in names)
        self.df_model = self.nparams - self.k_constant - self.k_extra
        self.df_resid = self.nobs - self.nparams
        self.endog = None if problem is None else spec.observed(problem.values)[0]
        self.data = SimpleNamespace(
            xnames=names, ynames=metadata.formula.response, param_names=names, cov_names=names
        )

    # Unlike a pickle, a copy keeps the frame.
    __copy__ = shallow_copy

    def __getstate__(self) -> Options:
        # The caller's frame has columns that the model never used.
        state = {k: v for k, v in vars(self).items() if k not in ("exog", "multilevel")}
        return state | {"frame": None, "as_fitted": None}

    @property
    def outline(self) -> ModelMetadata:
        """The metadata, under the name that an earlier release gave them."""
        return self.metadata

    @property
    def problem(self) -> Problem:
        """The rows, the cells and their likelihood."""
        if self._problem is None:
            raise ValueError(
                "This needs the data, which were removed from the fit. Pass new data if the "
                "method takes them, or refit the model."
            )
        return self._problem

    @cached_property
    def multilevel(self) -> Multilevel:
        """The likelihood of a formula with random effects."""
        return Multilevel(self.spec, self.problem)

    @property
    def estimator(self) -> SingleLevel | Multilevel:
        """What evaluates and maximises the likelihood."""
        return (
            self.multilevel
            if self.metadata.formula.random
            else SingleLevel(self.spec, self.problem)
        )

    def single_level(self, what: str) -> Problem:
        """Return the problem, for something that holds only where rows are independent."""
        if self.metadata.formula.random:
            raise ValueError(
                f"{what} is not offered with random effects. Use variance_test, wald_test_terms "
                "or effects."
            )
        return self.problem

    def response(self, exog: NewData, which: str, given: Options) -> Response:
        """Read the arguments of ``predict``."""
        raise NotImplementedError

    def cell_predictors(self, params: ArrayLike) -> list[Array]:
        """Return each linear predictor in each cell, with its groups' conditional modes."""
        return self.estimator.cell_predictors(checked(params, self.metadata))

    @cached_property
    def exog(self) -> Array | None:
        """The covariates of the rows used, as one matrix with the formula's parts side by side."""
        if self._problem is None:
            return None
        matrices = self.problem.design.matrices(self.problem.cells.of_row)
        return np.hstack(matrices)[:, : self.nparams - self.k_extra]

    def loglike(self, params: ArrayLike) -> float:
        """Return the log-likelihood at some values of the parameters.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.

        Returns
        -------
        float
            The sum over all rows. Any sampling weights are scaled to a mean of 1. Any random
            effects are integrated out.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> round(float(model.loglike(model.fit().params)), 2)
        -21.07
        """
        return self.estimator.loglike(checked(params, self.metadata))

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Return each row's log-likelihood, for a model without random effects.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.

        Returns
        -------
        ndarray
            One value for each row used. The values add up to `loglike`.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> model.loglikeobs(model.fit().params).round(1).tolist()
        [-3.3, -3.7, -3.8, -3.6, -3.0, -3.7]
        """
        return self.problem.row_values(self._predictors(params))

    def nloglikeobs(self, params: ArrayLike) -> Array:
        """Return minus each row's log-likelihood."""
        return -self.loglikeobs(params)

    def score(self, params: ArrayLike) -> Array:
        """Return the first derivatives of the log-likelihood, for a model without random effects.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.

        Returns
        -------
        ndarray
            One derivative for each parameter. They are 0 at a maximum that is not on a boundary.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> model.score([0, 0]).round().tolist()
        [-487.0, 446.0]
        """
        problem = self.problem
        first = problem.likelihood.terms(self._predictors(params)).first
        return problem.design.gradient([problem.objective.weight * slope for slope in first])[0]

    def score_obs(self, params: ArrayLike) -> Array:
        """Return each row's part of `score`, for a model without random effects.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.

        Returns
        -------
        ndarray
            A row for each row used, and a column for each parameter. The rows add up to `score`.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> model.score_obs([0, 0]).shape
        (6, 2)
        """
        scores = self.problem.row_scores(self._predictors(params))
        pairs = zip(scores, self.problem.design.matrices(self.problem.cells.of_row), strict=True)
        return np.hstack([slope[:, None] * x for slope, x in pairs])

    def hessian(self, params: ArrayLike) -> Array:
        """Return the log-likelihood's second derivatives, for a model without random effects.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.

        Returns
        -------
        ndarray
            The Hessian: a square matrix with a row and a column for each parameter.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> model.hessian(model.fit().params).round().tolist()
        [[-860.0, 556.0], [556.0, -563.0]]
        """
        return self.single_level("hessian").objective.evaluate(
            checked(params, self.metadata)[None]
        )[2][0]

    def information(self, params: ArrayLike) -> Array:
        """Return the observed information, for a model without random effects.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.

        Returns
        -------
        ndarray
            Minus the matrix that `hessian` gives. At the estimates, its inverse is their
            model-based covariance.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> model.information(model.fit().params).round().tolist()
        [[860.0, -556.0], [-556.0, 563.0]]
        """
        return -self.hessian(params)

    def initialize(self) -> None:
        """Do nothing: the model is ready once it is built."""

    def expandparams(self, params: ArrayLike) -> Array:
        """Return the parameters as they are, since none is held fixed."""
        return checked(params, self.metadata)

    reduceparams = expandparams

    def hessian_factor(
        self, params: ArrayLike, scale: object = None, observed: bool = True
    ) -> NoReturn:
        """Refuse, since several linear predictors have no one weight per row."""
        raise NotImplementedError(
            "hessian_factor is not offered, because these models have several linear predictors "
            "and so no single weight for each row. Use hessian(params)."
        )

    def _predictors(self, params: ArrayLike) -> list[Array]:
        return self.single_level("A row's own likelihood or score").predictors(
            checked(params, self.metadata)
        )


M = TypeVar("M", bound=StatsmodelsAdapter)


def assemble(
    kind: type[M],
    spec: Spec,
    metadata: ModelMetadata,
    problem: Problem | None,
    frame: pd.DataFrame | None = None,
) -> M:
    """Return a model made of these parts, whatever arguments its own constructor takes."""
    model = kind.__new__(kind)
    StatsmodelsAdapter.__init__(model, spec, metadata, problem, frame)
    return model


def require_single_level(metadata: ModelMetadata) -> None:
    """Refuse random effects in fits to each population."""
    if metadata.formula.random:
        raise ValueError(
            "fit_each takes no random effects. Build one model with from_formula, fit it, and "
            "call effects() on the results."
        )


def checked(params: ArrayLike, metadata: ModelMetadata) -> Array:
    """Return parameters as an array, refusing too few or too many."""
    names = metadata.formula.parameters
    if np.shape(params) != (len(names),):
        raise ValueError(
            f"Expected {len(names)} parameters: {listing(names)}. Give one number for each, in "
            "that order."
        )
    return np.asarray(params, dtype=float)
