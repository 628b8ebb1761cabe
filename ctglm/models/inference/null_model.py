"""The model with only an intercept in each part, fitted to a fit's own rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.formulas.formula import Covariates, Part, Piece


class NullModel(NamedTuple):
    """The rows under that model, and its estimates, which are NaN if it did not converge."""

    problem: Problem
    params: Array

    @classmethod
    def of(cls, spec: Spec, problem: Problem) -> "NullModel":
        """Fit it. A part that the formula fixes at 0 stays so, and constants are fitted again."""
        observations, formula = problem.observations, problem.observations.covariates.formula
        intercept = [Piece("Intercept", np.arange(1), {})]
        parts = [
            Part(part.name, [f"{part.name}:Intercept"], intercept)
            if part.columns and part.columns[0] not in spec.constants
            else part
            for part in formula.parts
        ]
        covariates = Covariates(
            replace(formula, factors={}, parts=parts), {}, {}, len(observations)
        )
        null = spec.problem(replace(observations, covariates=covariates), problem.values)
        solution = null.objective.maximise(null.start()[None])
        if solution.converged[0]:
            return cls(null, solution.params[0])
        warn(Message("null_model.not_converged"))
        return cls(null, solution.params[0] * np.nan)

    @property
    def llf(self) -> float:
        """Its log-likelihood."""
        return np.nan if np.isnan(self.params).any() else self.problem.loglike(self.params)
