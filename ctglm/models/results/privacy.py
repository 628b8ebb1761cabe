"""What a fit keeps when its data are removed: only what is known to show no respondent."""

import ast
import re
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from types import FunctionType, ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctglm.core.groups import distinct
from ctglm.core.types import Array, Options
from ctglm.models.formulas.factors import Factor, names_in
from ctglm.models.formulas.formula import Covariates, Formula
from ctglm.models.results.checks import MISFIT, MISSED_RATES
from ctglm.models.results.prediction import Fit, groups_of
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter

# Values that fewer women than this share could identify them.
ANONYMOUS = 5
# Totals, statistics and words. Whatever else a fit has worked out goes with the data.
_SUMMARIES = (
    *("llf", "size", "description", "meaning", "view", "gain", "statistics"),
    *("diagnostics", "assumptions", "null", "null_deviance"),
    *(MISFIT, MISSED_RATES),
)
# The longest list of breaks or the like, of a spline's knots or constraints, and of a look-up.
_SHORT, _KNOTS, _LOOK_UP = 25, 200, 10_000
# More levels than this, with about one woman in each, are the women themselves.
_MANY_LEVELS, _ALONE = 50, 1.2
_SCALARS = (type(None), bool, int, float, str, np.generic, date, pd.Interval, pd.Timedelta)
_COLLECTIONS = (list, tuple, set, frozenset, range, np.ndarray, pd.Index, pd.Series, dict)


@dataclass(frozen=True)
class Respondents:
    """How many women share a value, as far as a model's rows show."""

    model: StatsmodelsAdapter

    def _sizes(self, codes: Array) -> tuple[Array, Array]:
        """Return the most and the fewest women that each group of rows can hold."""
        problem = self.model.problem
        if (women := problem.observations.women) is None:
            most = np.bincount(codes, problem.observations.units)
            return most, self.model.spec.fewest_women(problem.values, codes)
        sizes = np.bincount(codes[distinct([codes, women], len(codes))[1]])
        return sizes, sizes

    def usual(self, codes: Array) -> float:
        """Return the fewest women that the median group of rows can hold."""
        return float(np.median(self._sizes(codes)[1]))

    def identified_by(self, codes: Array) -> bool:
        """Tell whether most groups of rows may be one woman, or a few."""
        return self.usual(codes) < ANONYMOUS - 1

    def share(self, codes: Array) -> Array:
        """Tell which groups of rows hold enough women; none is taken to if most do not."""
        return np.asarray((self._sizes(codes)[0] >= ANONYMOUS) & (not self.identified_by(codes)))

    def common(self, values: pd.Series) -> pd.Series:
        """Return the values of a column that enough women have."""
        codes, example = distinct([values.values], len(values), sort=True)
        most, fewest = self._sizes(codes)
        return values.iloc[example[(most >= ANONYMOUS) & (fewest >= ANONYMOUS - 1)]]


def without_data(fit: Fit) -> tuple[Formula, Options]:
    """Return the formula, and all that the fit has worked out, that are safe to keep."""
    model, women = fit.model, Respondents(fit.model)
    observations, formula = model.problem.observations, model.metadata.formula
    factors = {
        code: _safe_factor(factor, observations.covariates, women)
        for code, factor in formula.factors.items()
    }
    formula = replace(formula, factors=factors)
    kept = {name: fit.kept[name] for name in _SUMMARIES if name in fit.kept}
    if formula.random:
        terms = observations.groupings.terms
        kept["groups"] = groups_of(fit).only([women.share(grouping.codes) for grouping in terms])
    codes, patterns = model.spec.patterns(observations.covariates)
    if patterns.n == 1 or women.share(codes).all():
        # A column that the table hides has the value of one woman in each pattern.
        shown, whole = patterns.table(), observations.covariates.columns
        columns = {
            name: _without_unused(values)
            for name, values in patterns.columns.items()
            if name in shown or values.isin(women.common(whole[name])).all()
        }
        kept["patterns"] = replace(patterns, formula=formula, columns=columns)
    return formula, kept


def _without_unused(values: pd.Series) -> pd.Series:
    long = isinstance(values.dtype, pd.CategoricalDtype) and len(values.cat.categories) > _SHORT
    return values.cat.remove_unused_categories() if long else values


def _safe_factor(factor: Factor, covariates: Covariates, women: Respondents) -> Factor:
    """Return a factor that keeps only those of the caller's objects that are known to be safe."""
    many = factor.levels is not None and len(factor.levels) > _MANY_LEVELS
    if many and women.usual(distinct(covariates.keys([factor.code]), covariates.n)[0]) < _ALONE:
        raise ValueError(
            f"{factor.code} has a coefficient for each woman, so the data cannot be "
            "removed from this fit. Fit without it, or keep the fit as private as the data."
        )
    read = {k: covariates.columns[k] for k in factor.columns if factor.namespace or factor.dtypes}
    personal = {k for k, x in read.items() if women.identified_by(distinct([x.values], len(x))[0])}
    namespace = {
        name: value
        for name, value in factor.namespace.items()
        if factor.rowwise
        and all(_is_safe(value, use, read, personal) for use in _uses(factor.code, name))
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
    safe = replace(factor, namespace=namespace, dtypes=dtypes, transforms=transforms, unused=[])
    return replace(safe, lost=factor.lost + lost)


class _Use(NamedTuple):
    """One use of a name: in "map", in "isin" or in some "other" way, and the names beside it."""

    how: str
    beside: list[str]


def _uses(code: str, name: str) -> list[_Use]:
    uses = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.Name) and child.id == name:
                method = getattr(getattr(node, "func", None), "attr", "")
                look_up = method in ("map", "replace") or isinstance(node, ast.Subscript)
                how = "map" if look_up else "isin" if method == "isin" else "other"
                uses.append(_Use(how, names_in(code if how == "other" else ast.unparse(node))[0]))
    # With no use at all, every object would pass as safe.
    return uses or [_Use("other", names_in(code)[0])]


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


def _is_safe(
    value: object, use: _Use, read: Mapping[str, pd.Series], personal: set[str], depth: int = 2
) -> bool:
    """Tell code, a constant, a list that names nobody, or a look-up by a value that many share."""
    if _is_code(value):
        return True
    identifying = [read[name] for name in personal.intersection(use.beside)]
    if isinstance(value, str | re.Pattern):
        return all(values.dtype.kind in "iuf" for values in identifying)
    if isinstance(value, _SCALARS):
        return True
    if isinstance(value, pd.CategoricalDtype):
        value = value.categories
    if not isinstance(value, _COLLECTIONS):
        # An object such as a contrast or a scaler is as safe as what it holds.
        parts, inner = getattr(value, "__dict__", {}).values(), _Use("other", use.beside)
        known = bool(depth and parts) and not (callable(value) or isinstance(value, pd.DataFrame))
        return known and all(_is_safe(part, inner, read, personal, depth - 1) for part in parts)
    if not _is_plain(value):
        return False
    keys = _flat(value.index if isinstance(value, pd.Series) and use.how == "map" else value)
    distinct_keys = len(set(keys)) == len(keys)
    if use.how != "other":
        by_shared = not identifying and any(name in read for name in use.beside)
        return not identifying and (len(keys) <= _SHORT or (by_shared and distinct_keys))

    def among(values: pd.Series) -> bool:
        return bool(2 * pd.Index(keys).isin(values).sum() > len(keys))

    # Breaks in a measure such as an exact age are no identifiers, even if some women have them.
    if any(x.dtype.kind not in "iuf" or (not (x % 1).any() and among(x)) for x in identifying):
        return False
    if len(keys) <= _SHORT:
        return True
    levels = distinct_keys and any(among(x) for name, x in read.items() if name not in personal)
    numeric = not isinstance(value, dict | pd.Series) and np.asarray(keys).dtype.kind in "iuf"
    return levels or (numeric and np.allclose(np.diff(np.array(keys), 2), 0))


def _flat(value: object) -> list[Hashable]:
    """Return the members of a collection, or the keys of a dict."""
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    if isinstance(value, _COLLECTIONS):
        return [member for part in value for member in _flat(part)]
    return [value]
