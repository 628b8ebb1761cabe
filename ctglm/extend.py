"""A new model from its mathematics alone: a `Likelihood`, and a `FormulaModel` that names it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.checks import choose, column, match_column, numbers, refuse
from ctglm.core.marks import EXPOSURE_MARK
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.survey import SurveyDesign
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, NewData, Selection, Subset, Table
from ctglm.models.engine.identification import check_collinearity
from ctglm.models.engine.likelihood import Likelihood, Mergeable, Terms
from ctglm.models.engine.observations import observe
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.draft import Draft
from ctglm.models.formulas.formula import Covariates
from ctglm.models.formulas.syntax import Environment, split_formula
from ctglm.models.inference.delta import IDENTITY, LOG, Link, Prediction, Quantity, chain
from ctglm.models.results.face import LikelihoodFace, assemble, checked
from ctglm.models.results.model import Model
from ctglm.models.results.results import Results, predicted, predictions
from ctglm.models.results.summary import Description

__all__ = ["FormulaModel", "Likelihood", "Terms"]

_RESPONSE = "response"
Columns = dict[str, Array]


@dataclass(frozen=True)
class _Own(Mergeable):
    """A user's likelihood, every field of which has one number for each row."""

    inner: Likelihood

    def keys(self) -> list[Array]:
        return [getattr(self.inner, field.name) for field in fields(self.inner)]

    def take(self, rows: Selection) -> Self:
        taken = {f.name: getattr(self.inner, f.name)[rows] for f in fields(self.inner)}
        return replace(self, inner=replace(self.inner, **taken))

    def terms(self, eta: list[Array]) -> Terms:
        value, first, second = self.inner.terms(eta)
        if len(first) != len(eta) or any(j > k for j, k in second):
            raise ValueError(
                f"terms must give {len(eta)} first derivatives, one for each part, and second ones "
                "by pairs (j, k) with j <= k."
            )
        # A derivative that is one number stands for every row.
        zeros = np.zeros(len(eta[0]))
        return Terms(value, [zeros + x for x in first], {k: zeros + x for k, x in second.items()})

    def start(self, weight: Array) -> Sequence[float]:
        return self.inner.start(weight)


@stored("OwnSpec")
@dataclass(frozen=True)
class _OwnSpec(Spec[Columns, _Own]):
    kind: type[Likelihood]

    def likelihood(self, values: Columns, names: Sequence[str]) -> _Own:
        return _Own(self.kind(**values))

    def observed(self, values: Columns) -> list[Array]:
        return [values[_RESPONSE], *values.values()]


def _rows(model: LikelihoodFace[_OwnSpec], exog: NewData) -> tuple[Covariates, Likelihood]:
    """Return the covariates and the likelihood of new rows, or else of the model's own."""
    if exog is None:
        return model.problem.observations.covariates, model.problem.rows.inner
    frame, values = new_frame(model.outline.formula, exog, {}), {}
    for name in (field.name for field in fields(model.spec.kind) if field.name != _RESPONSE):
        if match_column(frame.columns, name) is None:
            raise ValueError(f"The new data have no column {name!r}, which the model uses.")
        values[name] = numbers(column(frame, name))
        refuse(np.isnan(values[name]), f"Column {name!r} is missing in the new data", "Fill it in.")
    values[_RESPONSE] = np.full(len(frame), np.nan)
    return model.outline.formula.apply(frame), model.spec.kind(**values)


class _OwnResults(Results):
    """Results of a `FormulaModel`."""

    model: LikelihoodFace[_OwnSpec]

    def predict(self, exog: NewData = None) -> pd.Series:
        """Return the likelihood's ``mean`` for new rows, or for those of the fit."""
        return predicted(self, exog, "mean", {})

    def get_prediction(self, exog: NewData = None) -> Prediction:
        """Return `predict` with errors; intervals are symmetric in the log if all are positive."""
        covariates, rows = _rows(self.model, exog)
        index = (
            self.model.problem.observations.labels if exog is None else getattr(exog, "index", None)
        )

        def mean(eta: list[Quantity], some: Array) -> tuple[Quantity, Link]:
            found = chain(_Own(rows).take(some).inner.mean, eta)
            return (found.log(), LOG) if (found.value > 0).all() else (found, IDENTITY)

        return predictions(self, exog, mean, (covariates, index))

    def _describe(self) -> Description:
        return Description(
            f"{type(self.model).__name__} regression", [("Rows", f"{self.nobs:,}")], []
        )


class FormulaModel(Model[_OwnSpec, _OwnResults]):
    """The base of a model of your own, which is built with `from_formula`.

    Attributes
    ----------
    parts : tuple of str
        Set it to the names of the linear predictors, one for each part of the formula.
    likelihood : type
        Set it to your `Likelihood`. Its field ``response`` gets the formula's left-hand side, and
        each other field the column of its name.
    """

    parts: tuple[str, ...]
    likelihood: type[Likelihood]
    results_class = _OwnResults

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        design: SurveyDesign | None = None,
        subset: Subset = None,
        eval_env: Environment = None,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"response ~ terms | terms"``. An omitted part is ``1``.
        data, design, subset, eval_env, missing
            As in `CoaleTrussellPoisson.from_formula`.

        Returns
        -------
        model
            Call its ``fit`` method.
        """
        names = [field.name for field in fields(cls.likelihood)]
        if _RESPONSE not in names:
            raise TypeError(
                f"{cls.likelihood.__name__} must be a frozen dataclass with a field {_RESPONSE!r}."
            )
        frame = as_frame(data, response=split_formula(formula, len(cls.parts))[0])
        draft, rows = Draft.read(formula, cls.parts, frame, eval_env), Rows(frame, subset, missing)
        columns = {}
        for name in names:
            given = draft.response_values(len(frame)) if name == _RESPONSE else column(frame, name)
            columns[name] = numbers(given)
            rows.drop_missing(columns[name], given.name)
        outline, observations = observe(draft, frame, rows, design, EXPOSURE_MARK)
        spec, values = _OwnSpec(cls.likelihood), {k: rows.take(v) for k, v in columns.items()}
        problem = Problem.of(observations, values, spec.likelihood(values, outline.formula.names))
        check_collinearity(problem.gram, problem.names)
        return assemble(cls, spec, outline, problem, frame)

    def predict(self, params: ArrayLike, exog: NewData = None, which: str = "mean") -> Array:
        """Return the likelihood's ``mean`` for new rows, or for the model's own."""
        choose("which", which, ["mean"])
        covariates, rows = _rows(self, exog)
        if exog is None:
            return rows.mean([x[self.problem.cells.of_row] for x in self.cell_predictors(params)])
        return rows.mean(covariates.design().predictors(checked(params, self.outline)[None]))
