"""Objects as trees of Python's built-in types, which outlive changes to our code and to pandas.

A class marked `stored` is written as its fields, under a tag that never changes, wherever the
class may move. Changing such a class's fields needs defaults for the new ones, or a migration.
"""

import dataclasses
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ctglm.core.messages import Message, restored

TAG = "@"
_Class = TypeVar("_Class", bound=type)
_T = TypeVar("_T")
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}
_NAMES_IN_FILES: dict[type, dict[str, str]] = {}
# A tree: None, numbers, text and bytes, in lists, tuples and dicts that have a tag.
Tree = Any


def stored(tag: str, /, **renamed: str) -> Callable[[_Class], _Class]:
    """Register a class under the tag that files know it by, and likewise any renamed fields."""

    def register(kind: _Class) -> _Class:
        _CLASSES[tag], _TAGS[kind], _NAMES_IN_FILES[kind] = kind, tag, renamed
        return kind

    return register


def shallow_copy(value: _T) -> _T:
    """Copy an object's attributes, passing by its own rules for pickling."""
    other = object.__new__(type(value))
    other.__dict__.update(vars(value))
    return other


def record(tag: str, /, **fields: object) -> Tree:
    """Return the tree of an object with this tag."""
    return {TAG: tag, **fields}


def encode(value: object) -> Tree:
    """Return an object as a tree."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return float(value) if value.dtype.kind == "f" else value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, Message):
        return record("message", code=value.code, values=encode(value.values), text=str(value))
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        return type(value)(map(encode, value))
    if isinstance(value, dict):
        return record("dict", items=[(encode(k), encode(v)) for k, v in value.items()])
    if isinstance(value, type) and value in _TAGS:
        return record("class", tag=_TAGS[value])
    if type(value) in _TAGS:
        return record(_TAGS[type(value)], **{k: encode(v) for k, v in _fields(value).items()})
    return _encode_data(value)


def _fields(value: Any) -> dict[str, object]:
    if hasattr(value, "__setstate__"):
        return dict(value.__getstate__())
    renamed = _NAMES_IN_FILES[type(value)]
    return {renamed.get(x.name, x.name): getattr(value, x.name) for x in dataclasses.fields(value)}


def _encode_data(value: Any) -> Tree:
    if isinstance(value, np.ndarray) and value.dtype != object:
        # The longest floats differ between machines.
        plain = value.astype(float) if value.dtype == np.longdouble else value
        return record("array", dtype=plain.dtype.str, shape=plain.shape, data=plain.tobytes())
    if isinstance(value, pd.Series):
        return record("series", name=encode(value.name), values=encode(value.values))
    if isinstance(value, pd.RangeIndex):
        return record(
            "range", bounds=(value.start, value.stop, value.step), name=encode(value.name)
        )
    if isinstance(value, pd.MultiIndex):
        levels = [encode(value.get_level_values(i)) for i in range(value.nlevels)]
        return record("levels", levels=levels)
    if isinstance(value, pd.Index):
        return record("index", values=encode(value.values), name=encode(value.name))
    if isinstance(value, pd.CategoricalDtype):
        return record("categories", levels=encode(value.categories), ordered=value.ordered)
    if isinstance(value, pd.Categorical):
        return record("categorical", codes=encode(value.codes), dtype=encode(value.dtype))
    if isinstance(value, pd.Interval):
        return record("interval", parts=encode((value.left, value.right, value.closed)))
    if isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray):
        codes, levels = pd.factorize(value)
        return record("objects", codes=encode(codes), levels=[encode(level) for level in levels])
    try:
        return record("pickle", data=pickle.dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ValueError(
            f"{value!r} cannot be saved. Define functions and classes at the top of a module."
        ) from error


def _objects(codes: np.ndarray, levels: list[object]) -> np.ndarray:
    return np.fromiter([*levels, np.nan], dtype=object)[codes]


_DECODERS: dict[str, Callable[..., object]] = {
    "dict": lambda items: dict(items),
    "class": lambda tag: _CLASSES[tag],
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "series": lambda name, values: pd.Series(values, name=name),
    "range": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(
        list(values) if values.dtype == object else values, name=name, tupleize_cols=False
    ),
    "categories": lambda levels, ordered: pd.CategoricalDtype(levels, ordered),
    "categorical": lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    "interval": lambda parts: pd.Interval(*parts),
    "message": restored,
    "objects": _objects,
    "pickle": lambda data: pickle.loads(data),
}


def decode(tree: Tree) -> Any:
    """Return the object that a tree describes. Whatever is not a tree is returned as it is."""
    if type(tree) in (list, tuple):
        return type(tree)(map(decode, tree))
    if not isinstance(tree, dict):
        return tree
    fields = {name: decode(value) for name, value in tree.items() if name != TAG}
    if TAG not in tree:
        return fields
    if tree[TAG] in _DECODERS:
        return _DECODERS[tree[TAG]](**fields)
    kind = _CLASSES[tree[TAG]]
    if not hasattr(kind, "__setstate__"):
        names = {old: new for new, old in _NAMES_IN_FILES[kind].items()}
        return kind(**{names.get(name, name): value for name, value in fields.items()})
    value: Any = object.__new__(kind)
    value.__setstate__(fields)
    return value
