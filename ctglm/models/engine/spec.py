"""What tells one kind of model from another, apart from its data."""

from collections.abc import Sequence
from typing import Generic

import numpy as np

from ctglm.core.checks import listing
from ctglm.core.messages import Message
from ctglm.core.types import Ages, Array
from ctglm.models.engine.likelihood import L
from ctglm.models.engine.observations import Observations
from ctglm.models.engine.problem import Problem, V
from ctglm.models.formulas.formula import Covariates


class Spec(Generic[V, L]):
    """A model's options, which hold no respondent's values. Subclasses are frozen dataclasses."""

    @property
    def constants(self) -> Sequence[str]:
        """The last parameters, which have no covariates."""
        return ()

    def likelihood(self, values: V, names: Sequence[str]) -> L:
        """Return the likelihood of rows with these values, for parameters with these names."""
        raise NotImplementedError

    def problem(
        self, observations: Observations, values: V, groups: Sequence[Array] = ()
    ) -> Problem[V, L]:
        """Return rows with these values, merged into cells that never cross ``groups``."""
        rows = self.likelihood(values, observations.covariates.formula.names)
        return Problem.of(observations, values, rows, groups)

    def observed(self, values: V) -> list[Array]:
        """Return the response, and all else that fits must share for likelihoods to compare."""
        raise NotImplementedError

    def offsets(self, values: V) -> list[Array]:
        """Return any part of the rows' predictors that has no parameter."""
        return []

    def notes(self) -> list[str]:
        """Return what every table of results should say of the model."""
        return []

    def nests(self, other: "Spec") -> bool:
        """Tell whether the other model is this one, but for its formula and its constants."""
        return self == other

    def patterns(self, covariates: Covariates) -> tuple[Array, Covariates]:
        """Return the pattern of each row, and the patterns that results show by default."""
        return covariates.patterns()

    def check_offset(self) -> None:
        """Warn if indices leave out a part of the rows' predictors."""

    def check_life(self, covariates: Covariates, ages: Ages) -> None:
        """Warn if women with these covariates cannot be followed through these ages."""

    def fewest_women(self, values: V, codes: Array) -> Array:
        """Return the fewest women who could make each group of rows, where rows name no woman."""
        return np.ones(codes.max() + 1)

    def probe(self, parts: int) -> Array:
        """Return some values of any code of the user's that the model calls."""
        return np.zeros(0)

    def on_boundary(self, params: Array) -> Array:
        """Return the parameters that lie on a finite edge of their range."""
        return np.zeros(len(params), dtype=bool)

    def explain(self, problem: Problem[V, L], runaway: list[str]) -> Message:
        """Say why these parameters have no finite estimate."""
        return Message("boundary.no_estimate", names=listing(runaway))

    def diagnostics(self, problem: Problem[V, L], params: Array, errors: str) -> list[Message]:
        """Return the warnings that depend on the estimates, or on the kind of errors."""
        return []
