"""Errors that name the column, the count and the remedy."""

import difflib
import importlib
import re
from collections.abc import Hashable, Iterable, Sequence, Sized
from itertools import islice
from numbers import Real
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.limits import VALUES, Limit
from ctglm.core.messages import Message, code_of, numeric
from ctglm.core.types import Array

T = TypeVar("T")


class Unstated(str):
    """A default that is ordinary text, but can be told from the same text given."""


def count(n: float | np.number, noun: str, plural: str = "") -> str:
    """Write a count with its noun, as in '1 row' or '2,000 rows'."""
    return f"{n:,.0f} {noun if n == 1 else plural or noun + 's'}"


def listing(values: Iterable[object], most: int = 6) -> str:
    """Write the first few values, and how many follow."""
    values = list(values)
    shown = [f"{v:.10g}" if isinstance(v, float | np.floating) else v for v in values]
    first = ", ".join(map(str, shown[:most]))
    if any(map(code_of, shown[:most])):
        first = Message("lists.commas", items=shown[:most])
    elif "." in first and all(isinstance(v, Real) for v in values[:most]):
        first = numeric(first)
    return Message("lists.more", first=first, more=len(shown) - most) if shown[most:] else first


def refuse(
    bad: ArrayLike, problem: str, remedy: str, values: ArrayLike | None = None, noun: str = "row"
) -> None:
    """Raise if any of ``bad`` is true, with the count and a few of the values at fault."""
    bad = np.asarray(bad)
    if bad.any():
        examples = (
            "" if values is None else f" (found {listing(pd.unique(np.asarray(values)[bad]))})"
        )
        raise ValueError(f"{problem} in {count(bad.sum(), noun)}{examples}. {remedy}")


def unknown(kind: str, name: object, known: Iterable[object]) -> ValueError:
    """Make the error for a name that does not exist, with its nearest match."""
    names = {str(k).lower(): str(k) for k in known}
    near = difflib.get_close_matches(str(name).lower(), names, n=1)
    # Codes that look alike, such as v190 and v106, have nothing else in common.
    code = re.fullmatch(r"[a-z]+\d{3}", str(name).lower())
    hint = f"Did you mean {names[near[0]]!r}? " if near and not code else ""
    shown = [x for x in names.values() if not x.startswith("ctglm_")]
    choices = f"Choose from: {listing(shown, 12)}.{not_kept(names.values())}"
    return ValueError(f"Unknown {kind} {name!r}. {hint}{choices}")


def choose(kind: str, value: T, options: Iterable[object]) -> T:
    """Return ``value`` if it is one of the options."""
    options = list(options)
    if value not in options:
        raise unknown(kind, value, options)
    return value


def level_among(name: str, value: object, levels: Sequence[T]) -> T:
    """Return the level of a column that a value, or the same value as text, stands for."""
    words = {listing([level]).lower(): level for level in levels}
    for level in levels:
        if level == value:
            return level
    if len(words) == len(levels) and (word := listing([value]).lower()) in words:
        return words[word]
    raise unknown(f"level of {name}", value, levels)


def no_order(name: str, levels: Iterable[object]) -> str:
    """Say how to compare the labels of a Categorical that has no order."""
    levels = list(levels)
    return (
        f"{name} holds labels, which are not known to have an order: {listing(levels, 12)}. If "
        f"they rise in that order, compare with a label, as in {name}.cat.as_ordered() >= "
        f"{levels[len(levels) // 2]!r}. Or list them, with {name}.isin([...])."
    )


def not_kept(columns: Iterable[object]) -> str:
    """Say, if these are a builder's columns, why one of the file's is not among them."""
    built = {"woman", "ctglm_exposure"}, {"woman", "ctglm_event"}
    if not any(names <= set(columns) for names in built):
        return ""
    return " A column of the file is carried along only if keep= names it when the file is read."


def match_column(columns: Iterable[Hashable], name: Hashable) -> Any:
    """Return the column with this name, in any letter case, or None."""
    columns = list(columns)
    if name in columns:
        return name
    alike = [c for c in columns if str(c).strip().lower() == str(name).strip().lower()]
    return alike[0] if len(alike) == 1 else None


def find_column(columns: Iterable[Hashable], name: Hashable) -> Any:
    """Return the column with this name, in any letter case, or raise."""
    if not isinstance(name, Hashable):
        raise TypeError(f"Expected the name of a column, not a {type(name).__name__}.")
    if isinstance(columns, pd.Index) and columns.is_unique and name in columns:
        return name
    columns = list(columns)
    match = match_column(columns, name)
    if match is None:
        raise unknown("column", name, columns)
    if columns.count(match) > 1:
        raise ValueError(f"{columns.count(match)} columns are named {name!r}. Rename all but one.")
    return match


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return one column of a frame, whatever the letter case of its name."""
    return frame[find_column(frame.columns, name)]


def as_list(names: object) -> list[Any]:
    """Return a list, given None, one value or several."""
    if names is None:
        return []
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [names]
    values = list(islice(names, VALUES.most + 1))
    size = len(names) if isinstance(names, Sized) else len(values)
    VALUES.check(size, f"The list {listing(values[:3])}, ... has {{}} values", "Use fewer.")
    return values


def numbers(values: pd.Series, remedy: str = "Correct them or mark them missing.") -> Array:
    """Return a column as floats, refusing text and infinities. Missing values are NaN."""
    if values.dtype.kind in "mM":
        raise ValueError(f"Column {values.name!r} holds dates or times, where numbers are needed.")
    if values.dtype.kind not in "biuf":
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        text = parsed.isna() & values.notna()
        refuse(text, f"Column {values.name!r} is not a number", remedy, values)
        values = parsed
    if isinstance(values.dtype, np.dtype):
        result = values.to_numpy(dtype=float)
    else:
        result = values.to_numpy(dtype=float, na_value=np.nan)
    if values.dtype.kind not in "biu":
        refuse(np.isinf(result), f"Column {values.name!r} is infinite", remedy)
    return result


def amounts(values: pd.Series) -> Array:
    """Return a column of counts, exposures or weights, refusing negative ones."""
    result = numbers(values)
    remedy = "Correct them, or mark them missing if they are codes."
    refuse(result < 0, f"Column {values.name!r} is negative", remedy, result)
    return result


def whole_number(name: str, value: object, least: int = 1, most: Limit | None = None) -> int:
    """Return an argument that must be a whole number."""
    if not isinstance(value, int | float | np.number) or not value >= least or float(value) % 1:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if most is not None:
        most.check(float(value), f"{name} is {{}}", "Use less.")
    return int(value)


def positive(name: str, value: Any) -> Any:
    """Return an argument, a number or an array, that must be above zero."""
    value = np.asarray(value, dtype=float)[()]
    if np.any(value <= 0):
        raise ValueError(f"{name} must be positive, not {np.min(value):g}.")
    return value


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that belongs to an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, from the extra ctglm[{extra}]. In the ctglm folder, run "
            f'pip install ".[{extra}]", or anywhere, pip install {package}'
        ) from error
