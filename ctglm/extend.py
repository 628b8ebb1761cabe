"""A new model from its mathematics alone: a `Likelihood`, and a `FormulaModel` that names it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from ctglm.core.checks import choose, column, numbers
from ctglm.core.messages import Message
from ctglm.core.provenance import EXPOSURE_PROVENANCE
from ctglm.core.records import stored
from ctglm.core.rows import DROP, Rows
from ctglm.core.tables import as_frame
from ctglm.core.types import Array, NewData, Options, Selection, Subset, Table
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.engine.given_columns import as_column, in_new_rows
from ctglm.models.engine.identification import check_collinearity
from ctglm.models.engine.likelihood import Likelihood, Mergeable, Terms
from ctglm.models.engine.observations import observe
from ctglm.models.engine.spec import Spec
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.formulas.syntax import Environment, split_formula
from ctglm.models.results.model import Model
from ctglm.models.results.prediction import Prediction, predicted, predictions
from ctglm.models.results.results import Results
from ctglm.models.results.statsmodels_adapter import Response, StatsmodelsAdapter, assemble
from ctglm.presentation.documents.summary import Description

__all__ = ["FormulaModel", "Likelihood", "Terms"]

_RESPONSE = "response"
Columns = dict[str, Array]


@dataclass(frozen=True)
class _UserLikelihood(Mergeable):
    """A user's likelihood, every field of which has one number for each row."""

    inner: Likelihood

    def keys(self) -> list[Array]:
        return [getattr(self.inner, x.name) for x in fields(self.inner)]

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
class _UserSpec(Spec[Columns, _UserLikelihood]):
    kind: type[Likelihood]
    # The column of each field that was not read from the column of its own name.
    columns: dict[str, str] = field(default_factory=dict, compare=False)

    def likelihood(self, values: Columns, names: Sequence[str]) -> _UserLikelihood:
        return _UserLikelihood(self.kind(**values))

    def observed(self, values: Columns) -> list[Array]:
        return [values[_RESPONSE], *values.values()]

    def probe(self, parts: int) -> Array:
        rows = self.kind(**{x.name: np.array([1.0, 2.0]) for x in fields(self.kind)})
        eta, values = [np.array([0.3, -0.2]) / (k + 1) for k in range(parts)], []
        for method in (lambda: rows.terms(eta).value, lambda: rows.mean(eta)):
            # A likelihood may have no mean, or may refuse these values.
            with np.errstate(all="ignore"), suppress(Exception):
                values += list(method())
        return np.array(values, dtype=float)


class _OwnResults(Results):
    """Results of a `FormulaModel`. The class's name shows in their ``repr``, so it must stay."""

    model: StatsmodelsAdapter[_UserSpec]

    def predict(self, exog: NewData = None, which: str = "mean", **given: object) -> pd.Series:
        """Return the likelihood's ``mean`` for new rows, or for those of the fit.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. Those that lack a value get NaN.
        which : {"mean", "linear"}
            ``"linear"`` is the predictor of the formula's first part, without any exposure.
        **given
            Fields of the likelihood, each as values or as a column's name.

        Returns
        -------
        Series
        """
        return predicted(self, exog, which, given)

    def get_prediction(
        self, exog: NewData = None, which: str = "mean", **given: object
    ) -> Prediction:
        """Return `predict` with errors; intervals are symmetric in the log if all are positive."""
        return predictions(self, exog, which, given)

    def _describe(self) -> Description:
        return Description(
            Message("titles.user_model", name=type(self.model).__name__),
            [(Message("facts.rows"), f"{self.nobs:,}")],
            [],
        )


class FormulaModel(Model[_UserSpec, _OwnResults]):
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
        missing: str = DROP,
        **given: object,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"response ~ terms | terms"``. An omitted part is ``1``.
        data, design, subset, eval_env, missing
            As in `CoaleTrussellPoisson.from_formula`.
        **given
            Fields of the likelihood, such as ``exposure`` or ``offset`` if it has them, each as a
            column's name or as one value for each row of the data.

        Returns
        -------
        model
            Call its ``fit`` method.
        """
        names = [x.name for x in fields(cls.likelihood)]
        if _RESPONSE not in names:
            raise TypeError(
                f"{cls.likelihood.__name__} must be a frozen dataclass with a field {_RESPONSE!r}."
            )
        _require_fields(cls.likelihood, given)
        frame = as_frame(data, response=split_formula(formula, len(cls.parts))[0])
        parsed = ParsedFormula.read(formula, cls.parts, frame, eval_env)
        rows = Rows(frame, subset, missing)
        columns, sources = {}, {}
        for name in names:
            if name == _RESPONSE:
                read = parsed.response_values(len(frame))
            else:
                extended, sources[name] = as_column(frame, name, given.get(name, name))
                read = column(extended, sources[name])
            columns[name] = numbers(read)
            rows.drop_missing(columns[name], read.name)
        metadata, observations = observe(parsed, frame, rows, design, EXPOSURE_PROVENANCE)
        spec = _UserSpec(cls.likelihood, {k: x for k, x in sources.items() if k != x})
        values = {k: rows.take(v) for k, v in columns.items()}
        problem = spec.problem(observations, values)
        check_collinearity(problem.gram, problem.names)
        return assemble(cls, spec, metadata, problem, frame)

    def response(self, exog: NewData, which: str, given: Options) -> Response:
        """Return the likelihood's ``mean`` for new rows, or for the model's own."""
        choose("which", which, ["mean", "linear"])
        _require_fields(self.spec.kind, given)
        if exog is None and given:
            raise ValueError(f"Pass the new rows too, or leave out {next(iter(given))}=.")
        frame = None if exog is None else new_frame(self.metadata.formula, exog, {})
        if which == "linear":
            return Response.linear(frame)
        values = self.problem.values if frame is None else _new_rows(self.spec, frame, given)
        rows = self.spec.likelihood(values, ())
        missing = np.any([np.isnan(x) for name, x in values.items() if name != _RESPONSE], axis=0)
        return Response(
            frame, lambda eta, some: rows.take(some).inner.mean(eta), None, 1.0, missing
        )


def _require_fields(kind: type[Likelihood], given: Options) -> None:
    if strange := set(given) - ({x.name for x in fields(kind)} - {_RESPONSE}):
        name = min(strange)
        raise TypeError(
            f"got an unexpected keyword argument {name!r}. To use it, give {kind.__name__} a field "
            "of that name."
        )


def _new_rows(spec: _UserSpec, frame: pd.DataFrame, given: Options) -> Columns:
    values = {_RESPONSE: np.full(len(frame), np.nan)}
    for name in (x.name for x in fields(spec.kind) if x.name != _RESPONSE):
        source = spec.columns.get(name, name)
        values[name] = numbers(in_new_rows(frame, name, source, given.get(name)))
    return values
