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
        """Return the likelihood's ``mean`` for each row.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : {"mean", "linear"}, default "mean"
            ``"mean"`` is what the likelihood's ``mean`` returns. ``"linear"`` is the predictor of
            the formula's first part, without any exposure.
        **given
            Fields of the likelihood for the new rows, each as values or as a column's name.

        Returns
        -------
        Series
            One value for each row. It is NaN for a new row that lacks a value which the model
            needs.
        """
        return predicted(self, exog, which, given)

    def get_prediction(
        self, exog: NewData = None, which: str = "mean", **given: object
    ) -> Prediction:
        """Return the likelihood's ``mean`` for each row, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : {"mean", "linear"}, default "mean"
            ``"mean"`` is what the likelihood's ``mean`` returns. ``"linear"`` is the predictor of
            the formula's first part, without any exposure.
        **given
            Fields of the likelihood for the new rows, each as values or as a column's name.

        Returns
        -------
        Prediction
            Its method ``summary_frame(alpha=0.05)`` gives a DataFrame with the columns ``mean``,
            ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``. If all the means are positive, the
            intervals are symmetric on the log scale.
        """
        return predictions(self, exog, which, given)

    def _describe(self) -> Description:
        return Description(
            Message("titles.user_model", name=type(self.model).__name__),
            [(Message("facts.rows"), f"{self.nobs:,}")],
            [],
        )


class FormulaModel(Model[_UserSpec, _OwnResults]):
    """The base class for a model of your own.

    Write a `Likelihood`, and a subclass of this class that sets the two attributes below. Then
    build the model with `from_formula`. It gets formulas, survey errors, tests and a summary from
    this class.

    Attributes
    ----------
    parts : tuple of str
        The names of the linear predictors. The formula has one part for each name.
    likelihood : type
        Your subclass of `Likelihood`. Its field ``response`` gets the left side of the formula.
        Each other field gets the column that has its name.

    Examples
    --------
    This is a Poisson model with one birth rate for all ages.

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import ctglm
    >>> from ctglm.extend import FormulaModel, Likelihood, Terms
    >>> @dataclass(frozen=True)
    ... class Births(Likelihood):
    ...     response: np.ndarray
    ...     exposure: np.ndarray
    ...
    ...     def terms(self, eta):
    ...         y, mu = self.response, self.exposure * np.exp(eta[0])
    ...         return Terms(y * np.log(mu) - mu, [y - mu], {(0, 0): -mu})
    >>> class Rates(FormulaModel):
    ...     parts = ("lograte",)
    ...     likelihood = Births
    >>> table = ctglm.datasets.load("brostrom")
    >>> fit = Rates.from_formula("births ~ 1", table).fit()
    >>> np.exp(fit.params).round(3).to_dict()
    {'lograte:Intercept': 0.244}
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
        """Build your model from a formula and a table.

        Parameters
        ----------
        formula : str
            ``"response ~ terms | terms"``, with one part for each name in ``parts``. A part that
            you leave out is ``1``.
        data : DataFrame or Dataset
            The response, the covariates, and a column for each other field of the likelihood.
        design : SurveyDesign, optional
            The survey's weights, strata and primary sampling units (PSUs). With a design, the
            estimates are weighted, and their standard errors allow for the sampling.
        subset : array_like or str, optional
            The rows to use. Give True or False for each row, labels from the index, or a condition
            such as ``"residence == 'urban'"``. By default, all rows are used.
        eval_env : dict, int or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns, such as your own functions. The
            default is the place from which you call this method.
        missing : {"drop", "raise"}, default "drop"
            Whether rows with missing values are left out, or cause an error. Leaving them out gives
            a warning, unless you write ``missing="drop"`` yourself. The notes always count them.
        **given
            Values for fields of the likelihood, such as ``exposure="years"``. Give a column's name,
            or one value for each row of the data. By default, a field gets the column that has its
            name.

        Returns
        -------
        FormulaModel
            Your model. Call its ``fit`` method to get the estimates.

        Examples
        --------
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> import ctglm
        >>> from ctglm.extend import FormulaModel, Likelihood, Terms
        >>> @dataclass(frozen=True)
        ... class Births(Likelihood):
        ...     response: np.ndarray
        ...     exposure: np.ndarray
        ...
        ...     def terms(self, eta):
        ...         y, mu = self.response, self.exposure * np.exp(eta[0])
        ...         return Terms(y * np.log(mu) - mu, [y - mu], {(0, 0): -mu})
        >>> class Rates(FormulaModel):
        ...     parts = ("lograte",)
        ...     likelihood = Births
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = Rates.from_formula("births ~ age_start", table, exposure="exposure")
        >>> model.exog_names
        ['lograte:Intercept', 'lograte:age_start']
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
