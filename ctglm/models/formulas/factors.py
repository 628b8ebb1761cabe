"""One factor of a formula, such as ``C(region)`` or ``bs(x, df=4)``, evaluated by patsy."""

import ast
import builtins
import importlib
import pickle
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy

from ctglm.core import limits
from ctglm.core.checks import listing, match_column, refuse, unknown
from ctglm.core.groups import drop_unused, encode, tidy
from ctglm.core.messages import Message, warn
from ctglm.core.records import stored
from ctglm.core.types import Array, Options, Values
from ctglm.models.formulas.comparisons import check_comparisons
from ctglm.models.formulas.contrasts import for_levels
from ctglm.models.formulas.diagnostics import check_operators, handles_missing

Value: TypeAlias = Array | pd.Categorical
# What each of patsy's stateful transforms, such as center(), has learned.
Transforms: TypeAlias = dict[str, dict[str, object]]

_CATEGORICAL_BOX = type(patsy.builtins.C([]))
_ROWS_TRIED = 50
_BUILT_IN = {*patsy.builtins.__all__, *vars(builtins)}


def names_in(code: str) -> tuple[list[str], set[str]]:
    """Return the names that an expression reads, ``Q("...")`` included, and those it calls."""
    try:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
    except SyntaxError:
        raise ValueError(
            f'Cannot read {code!r} in the formula. Write a name with spaces as Q("my name").'
        ) from None
    names, called, bound = [], set(), set()
    for node in nodes:
        match node:
            case ast.Name(id=name, ctx=ast.Store()) | ast.arg(arg=name):
                bound.add(name)
            case ast.Name(id=name):
                names.append(name)
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                names.append(name)
                called.add("Q")
            case ast.Call(func=ast.Name(id=name)):
                called.add(name)
    return [name for name in dict.fromkeys(names) if name not in bound], called


@stored("Factor")
@dataclass(frozen=True)
class Factor:
    """An expression and what it learned from the data, in a form that can be pickled."""

    code: str
    columns: list[str]
    namespace: dict[str, object]
    levels: list[Hashable] | None = None
    unused: list[Hashable] = field(default_factory=list)
    rowwise: bool = True
    lost: list[str] = field(default_factory=list)
    dtypes: dict[str, pd.CategoricalDtype] = field(default_factory=dict)
    transforms: Transforms = field(default_factory=dict)
    # Whether the model added it by itself, so that tables for readers leave it out.
    baseline: ClassVar[bool] = False

    @classmethod
    def parse(cls, code: str, columns: pd.Index, scope: Mapping[str, object]) -> "Factor":
        """Sort an expression's names into columns and the caller's own objects."""
        used, namespace = [], {}
        names, called = names_in(code)
        for name in names:
            # A bare name, or one that is nothing else, is a column in any letter case.
            loose = name == code or not (name in scope or name in _BUILT_IN)
            if name not in called and (name in columns or (loose and match_column(columns, name))):
                used.append(name)
            elif name in scope and name != code:
                namespace[name] = scope[name]
            elif loose and name not in called:
                raise unknown("column", name, columns)
        return cls(code, used, namespace)

    @property
    def label(self) -> str | None:
        """The one column whose values this factor takes unchanged, if there is one."""
        node: ast.expr = ast.parse(self.code, mode="eval").body
        match node:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                node = first
        match node:
            case (
                ast.Name(id=name)
                | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
            ) if name in self.columns:
                return name
        return None

    def evaluate(
        self, data: Mapping[str, pd.Series], learn: bool = False
    ) -> tuple[Any, Transforms]:
        """Return whatever the expression gives; ``learn`` lets centres and knots see these rows."""
        if self.lost:
            raise ValueError(
                f"{self.code} uses {listing(self.lost)}, which could not be saved with the "
                "results, was removed with the data, or has changed since. Define functions at "
                "the top of a module, or make the term a column of the data. Then fit the model "
                "again."
            )
        factor, state = patsy.EvalFactor(self.code), Options()
        passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([self.namespace]))
        inputs = {name: data[name] for name in self.columns}
        check_comparisons(self.code, inputs, self.namespace)
        try:
            with np.errstate(all="ignore"):
                for step in range(passes if learn else 0):
                    factor.memorize_chunk(state, step, inputs)
                    factor.memorize_finish(state, step)
                for name, transform in state["transforms"].items():
                    vars(transform).update({} if learn else self.transforms[name])
                learned = {name: vars(t) for name, t in state["transforms"].items()}
                return factor.eval(state, inputs), learned
        except patsy.PatsyError as error:
            raise ValueError(f"Cannot evaluate {self.code}: {error.message}") from error

    @property
    def required(self) -> list[str]:
        """The columns in which a missing value makes this factor missing."""
        handled = handles_missing(self.code)
        return [name for name in self.columns if name not in handled]

    def learn(
        self, data: Mapping[str, pd.Series], n: int, whole: Mapping[str, Values]
    ) -> "FactorState":
        """Evaluate the factor on a fit's rows of the ``whole`` columns."""
        check_operators(self.code, data)
        raw, transforms = self.evaluate(data, learn=True)
        value, contrast = self._convert(raw, n)
        factor = replace(self, transforms=transforms)
        if isinstance(value, pd.Categorical):
            codes, levels = drop_unused(value.codes, value.categories)
            unused = value.categories[~value.categories.isin(levels)]
            factor = replace(factor, levels=levels.tolist(), unused=unused.tolist())
            # The formula is refused for so many levels, before their matrix fills the memory.
            if contrast is not None and len(levels) <= limits.PARAMETERS.most:
                every = value.categories
                if self.label and raw.levels is None:
                    # Positions count the levels of the column, whichever rows are in use.
                    every = encode(whole[self.label])[1]
                contrast = for_levels(self.code, contrast, every.tolist(), levels.tolist())
            value = pd.Categorical.from_codes(codes, levels)
        if self.label is None:
            dtypes = {name: data[name].dtype for name in self.columns}
            dtypes = {k: v for k, v in dtypes.items() if isinstance(v, pd.CategoricalDtype)}
            factor = replace(
                factor, dtypes=dtypes, rowwise=factor._holds_on_fewer_rows(data, value)
            )
        return FactorState(factor, value, contrast)

    def apply(self, data: pd.DataFrame) -> Value:
        """Evaluate the factor on new rows, coded as in the fit."""
        value = self._on_new_rows(data)
        refuse(absent(value), f"{self.code} is missing in the new data", "Fill it in.")
        if self.levels is None:
            if isinstance(value, pd.Categorical):
                if pd.api.types.infer_dtype(value.categories) in ("string", "mixed"):
                    raise ValueError(
                        f"{self.code} was a number in the fit, but is text here. Give it as a "
                        "number in the new data."
                    )
                return np.asarray(value, dtype=float)[:, None]
            return value
        seen = pd.Categorical(value.ravel())
        codes = _places(seen.categories, self.levels)[seen.codes]
        remedy = f"Its levels are: {listing(self.levels, 12)}."
        refuse(codes < 0, f"{self.code} has a level that the fit did not see", remedy, seen)
        return pd.Categorical.from_codes(codes, range(len(self.levels)))

    def missing_in(self, data: pd.DataFrame) -> Array:
        """Return the new rows in which the factor has no value."""
        if self.levels is not None and self.label is None and self.code in data:
            return np.array(data[self.code].isna())
        missing = np.zeros(len(data), dtype=bool)
        for name, values in inputs_from(data, self.columns, []).items():
            missing |= np.asarray(values.isna()) & (name in self.required)
        if self.label is None and not missing.all():
            missing[~missing] = absent(self._on_new_rows(data[~missing] if missing.any() else data))
        return missing

    def _on_new_rows(self, data: pd.DataFrame) -> Value:
        if self.levels is not None and self.label is None and self.code in data:
            raw = data[self.code]
        elif self.rowwise:
            inputs = inputs_from(data, self.columns, self.required)
            # Codes and comparisons depend on the categories, so new data get the fit's.
            for name, dtype in self.dtypes.items():
                codes = dtype.categories.get_indexer(np.asarray(inputs[name]))
                remedy = f"Its levels are: {listing(dtype.categories, 12)}."
                refuse(
                    (codes < 0) & inputs[name].notna(),
                    f"{name} has a level that the fit did not see",
                    remedy,
                    inputs[name],
                )
                inputs[name] = pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), name=name)
            raw = self.evaluate(inputs)[0]
        else:
            raise ValueError(
                f"{self.code} depends on all the rows of the fit, so it cannot be worked out for "
                "new data. Use center() or standardize(), or make it a column before fitting."
            )
        return self._convert(raw, len(data))[0]

    def _convert(self, raw: Any, n: int) -> tuple[Value, object]:
        boxed = isinstance(raw, _CATEGORICAL_BOX)
        data, contrast, levels = (
            (raw.data, raw.contrast, raw.levels) if boxed else (raw, None, None)
        )
        if not hasattr(data, "dtype"):
            data = np.asarray(data)
        if data.ndim not in (1, 2) or len(data) != n:
            raise ValueError(
                f"{self.code} does not give one value for each of the {n:,} rows in use. Put the "
                "variable in the data, and name its column in the formula."
            )
        if data.dtype.kind in "iuf" and not boxed:
            matrix = np.array(data, dtype=float).reshape(n, -1)
            remedy = "Change the term, or leave those rows out with subset=."
            refuse(np.isinf(matrix).any(axis=1), f"{self.code} is infinite", remedy)
            return matrix, None
        codes, categories = encode(data)
        value = pd.Categorical.from_codes(codes, categories)
        if levels is not None:
            value = value.set_categories(list(levels))
            strange = (value.codes < 0) & (codes >= 0)
            refuse(
                strange,
                f"{self.code} has a value not in levels=",
                "Add it to the list in levels=.",
                data,
            )
        return value, contrast

    def _holds_on_fewer_rows(self, data: Mapping[str, pd.Series], value: Value) -> bool:
        """Tell ``np.log(x)`` from ``x - x.mean()``, which new data would silently change."""
        n, agree = len(value), []
        order = value.codes if isinstance(value, pd.Categorical) else value[:, 0]
        lone = {0, n - 1, int(order.argmin()), int(order.argmax())}
        for rows in [*([row] for row in lone), list(range(min(_ROWS_TRIED, (n + 1) // 2)))]:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    few = {k: data[k].iloc[rows].reset_index(drop=True) for k in self.columns}
                    part, _ = self._convert(self.evaluate(few)[0], len(rows))
            except (ValueError, TypeError):
                continue
            whole = value[rows]
            if isinstance(value, pd.Categorical) or isinstance(part, pd.Categorical):
                agree.append(list(part.ravel()) == list(whole.ravel()))
            else:
                agree.append(part.shape == whole.shape and np.allclose(part, whole))
        return bool(agree) and all(agree)

    def __getstate__(self) -> Options:
        modules = {k: v.__name__ for k, v in self.namespace.items() if isinstance(v, ModuleType)}
        namespace, lost = {}, list(self.lost)
        for name, value in self.namespace.items():
            if name not in modules:
                try:
                    namespace[name] = pickle.dumps(value)
                except (pickle.PicklingError, AttributeError, TypeError, NotImplementedError):
                    warn(Message("formula.not_saved", name=name, term=self.code))
                    lost.append(name)
        return {**vars(self), "namespace": namespace, "modules": modules, "lost": lost}

    def __setstate__(self, state: Options) -> None:
        modules, saved = state.pop("modules"), state.pop("namespace")
        namespace = {name: importlib.import_module(module) for name, module in modules.items()}
        vars(self).update(state, namespace=namespace)
        for name, value in saved.items():
            try:
                self.namespace[name] = pickle.loads(value)
            except (AttributeError, ImportError):
                # A function from another script: everything but prediction still works.
                self.lost.append(name)


def _places(labels: Iterable[Hashable], levels: list[Hashable]) -> Array:
    """Return the level that each label is, or else the only one that it is but for blanks."""
    exact, loose = {level: i for i, level in enumerate(levels)}, dict[Hashable, int]()
    for i, level in enumerate(map(tidy, levels)):
        loose[level] = -1 if level in loose else i
    return np.array([exact.get(x, loose.get(tidy(x), -1)) for x in labels], dtype=np.int64)


class FactorState(NamedTuple):
    """A factor that has seen the rows of a fit, its values there, and any contrast asked for."""

    factor: Factor
    value: Value
    contrast: object


def level_codes(value: Value) -> Array:
    """Return the level of each row of a categorical factor."""
    assert isinstance(value, pd.Categorical)
    return np.asarray(value.codes)


def absent(value: Value) -> Array:
    """Return the rows in which a factor is missing."""
    return np.asarray(
        value.codes < 0 if isinstance(value, pd.Categorical) else np.isnan(value).any(axis=1)
    )


def plain(values: Values, name: str) -> pd.Series:
    """Return values as a Series with a dtype that patsy's transforms take."""
    series = pd.Series(values, name=name, copy=False)
    if series.dtype == object:
        return series.infer_objects()
    if series.dtype in (np.int64, np.float64):
        return series
    if series.dtype.kind in "biu" and series.hasnans:
        return series.astype(float)
    if series.dtype.kind in "iu":
        # Stata's bytes would overflow in I(x**2).
        return series.astype(np.int64)
    if series.dtype.kind in "bf":
        return series.astype(bool if series.dtype.kind == "b" else float)
    return series


def inputs_from(data: pd.DataFrame, names: list[str], required: list[str]) -> dict[str, pd.Series]:
    """Return the named columns of new data."""
    inputs = {}
    for name in names:
        if (match := match_column(data.columns, name)) is None:
            raise ValueError(
                f"The new data have no column {name!r}, which the formula uses. Add that column."
            )
        if name in required:
            refuse(data[match].isna(), f"Column {name!r} is missing in the new data", "Fill it in.")
        inputs[name] = plain(data[match].array, name)
    return inputs
