"""What a fit keeps when its data are removed: only what is known to show no respondent."""

import ast
import sys
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from datetime import date
from types import FunctionType, ModuleType

import numpy as np
import pandas as pd

from ctglm.core.groups import distinct
from ctglm.core.types import Array, Options
from ctglm.models.formulas.factors import Factor
from ctglm.models.formulas.formula import Covariates, Formula
from ctglm.models.results.face import LikelihoodFace
from ctglm.models.results.prediction import Fit, groups_of

# Values that fewer women than this share could identify them.
ANONYMOUS = 5
# Totals, statistics and words. Whatever else a fit has worked out goes with the data.
_SUMMARIES = (
    *("llf", "size", "description", "meaning", "view", "gain", "statistics"),
    *("diagnostics", "assumptions"),
)
# The longest list of breaks or the like, of a spline's knots or constraints, and of a look-up.
_SHORT, _KNOTS, _LOOK_UP = 25, 200, 10_000
# More levels than this, of one or two women each, are the women themselves.
_MANY_LEVELS = 50
_SCALARS = (type(None), bool, int, float, str, np.generic, date, pd.Interval, pd.Timedelta)
_COLLECTIONS = (list, tuple, set, frozenset, range, np.ndarray, pd.Index, pd.Series, dict)


@dataclass(frozen=True)
class Respondents:
    """How many women share a value, as far as a model's rows show."""

    model: LikelihoodFace

    def _sizes(self, codes: Array) -> tuple[Array, Array]:
        """Return the most and the fewest women that each group of rows can hold."""
        problem = self.model.problem
        if (women := problem.observations.women) is None:
            most = np.bincount(codes, problem.observations.units)
            return most, self.model.spec.fewest_women(problem.values, codes)
        sizes = np.bincount(codes[distinct([codes, women], len(codes))[1]])
        return sizes, sizes

    def identified_by(self, codes: Array) -> bool:
        """Tell whether most groups of rows may be one woman, or a few."""
        return bool(np.median(self._sizes(codes)[1]) < ANONYMOUS - 1)

    def share(self, codes: Array) -> bool:
        """Tell whether every group of rows holds enough women."""
        return bool(self._sizes(codes)[0].min() >= ANONYMOUS) and not self.identified_by(codes)

    def common(self, values: pd.Series) -> pd.Series:
        """Return the values of a column that enough women have."""
        codes, example = distinct([values.values], len(values), sort=True)
        most, fewest = self._sizes(codes)
        return values.iloc[example[(most >= ANONYMOUS) & (fewest >= ANONYMOUS - 1)]]


def without_data(fit: Fit) -> tuple[Formula, Options]:
    """Return the formula, and all that the fit has worked out, that are safe to keep."""
    model, women = fit.model, Respondents(fit.model)
    observations, formula = model.problem.observations, model.outline.formula
    factors = {
        code: _safe_factor(factor, observations.covariates, women)
        for code, factor in formula.factors.items()
    }
    formula = replace(formula, factors=factors)
    kept = {name: fit.kept[name] for name in _SUMMARIES if name in fit.kept}
    if formula.random:
        terms = observations.groupings.terms
        kept["groups"] = groups_of(fit).only([women.share(own.codes) for own in terms])
    codes, found = model.spec.patterns(observations.covariates)
    if found.n == 1 or women.share(codes):
        # A column that the table hides has the value of one woman in each pattern.
        shown, whole = found.table(), observations.covariates.columns
        columns = {
            name: _without_unused(values)
            for name, values in found.columns.items()
            if name in shown or values.isin(women.common(whole[name])).all()
        }
        kept["patterns"] = replace(found, formula=formula, columns=columns)
    return formula, kept


def _without_unused(values: pd.Series) -> pd.Series:
    long = isinstance(values.dtype, pd.CategoricalDtype) and len(values.cat.categories) > _SHORT
    return values.cat.remove_unused_categories() if long else values


def _safe_factor(factor: Factor, covariates: Covariates, women: Respondents) -> Factor:
    """Return a factor that keeps only those of the caller's objects that are known to be safe."""
    many = factor.levels is not None and len(factor.levels) > _MANY_LEVELS
    if many and women.identified_by(distinct(covariates.keys([factor.code]), covariates.n)[0]):
        raise ValueError(
            f"{factor.code} has a coefficient for each woman or each few, so the data cannot be "
            "removed from this fit. Fit without it, or keep the fit as private as the data."
        )
    personal = {}
    for name in factor.columns if factor.namespace or factor.dtypes else ():
        values = covariates.columns[name]
        if women.identified_by(distinct([values.values], covariates.n)[0]):
            personal[name] = values
    namespace = {
        name: value
        for name, value in factor.namespace.items()
        if factor.rowwise and _is_safe(value, _uses(factor.code, name), personal.values())
    }
    dtypes = {name: dtype for name, dtype in factor.dtypes.items() if name not in personal}
    transforms = {
        name: state
        for name, state in factor.transforms.items()
        if all(_is_plain(x) and len(_flat(x)) <= _KNOTS for x in state.values())
    }
    lost = [name for name in factor.namespace if name not in namespace]
    lost += [f"the levels of {name}" for name in factor.dtypes if name not in dtypes]
    lost += ["what it learned from the data"] * (len(transforms) < len(factor.transforms))
    safe = {"namespace": namespace, "dtypes": dtypes, "transforms": transforms}
    return replace(factor, **safe, unused=[], lost=factor.lost + lost)  # type: ignore[arg-type]


def _uses(code: str, name: str) -> set[str]:
    """Return how an expression uses a name: in "map", in "isin", or in some "other" way."""
    uses = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.Name) and child.id == name:
                method = getattr(getattr(node, "func", None), "attr", "")
                look_up = method in ("map", "replace") or isinstance(node, ast.Subscript)
                uses.append("map" if look_up else "isin" if method == "isin" else "other")
    return set(uses)


def _is_code(value: object) -> bool:
    """Tell an object that is saved by its name alone."""
    if isinstance(value, ModuleType | FunctionType | type | np.ufunc):
        return True
    module = sys.modules.get(str(getattr(value, "__module__", "")))
    return getattr(module, str(getattr(value, "__name__", "")), None) is value


def _is_plain(value: object, depth: int = 2) -> bool:
    """Tell a number or a word, or a list or a matrix of them."""
    if isinstance(value, _SCALARS):
        return True
    if isinstance(value, np.ndarray):
        return value.size <= _LOOK_UP and _is_plain(list(value.ravel()), depth)
    if not depth or not isinstance(value, _COLLECTIONS) or len(value) > _LOOK_UP:
        return False
    parts = [*value, *value.values()] if isinstance(value, dict) else value
    return all(_is_plain(part, depth - 1) for part in parts)


def _is_safe(value: object, uses: set[str], personal: Collection[pd.Series]) -> bool:
    """Tell code, a constant, a short list that names nobody, or a look-up by a shared value."""
    if isinstance(value, _SCALARS) or _is_code(value):
        return True
    if type(value).__module__.startswith("patsy."):
        return _is_plain(vars(value))
    if not isinstance(value, _COLLECTIONS) or not _is_plain(value):
        return False
    keys = _flat(value.index if isinstance(value, pd.Series) and uses == {"map"} else value)
    if len(keys) > _SHORT:
        return not personal and "other" not in uses and len(set(keys)) == len(keys)
    # Breaks in a measure such as an exact age are no identifiers, even if some women have them.
    codes = [x for x in personal if x.dtype.kind != "f" or not (x % 1).any() or uses != {"other"}]
    return not any(2 * pd.Index(keys).isin(values).sum() > len(keys) for values in codes)


def _flat(value: object) -> list[Hashable]:
    """Return the members of a collection, or the keys of a dict."""
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    if isinstance(value, _COLLECTIONS):
        return [member for part in value for member in _flat(part)]
    return [value]
