"""One choice of rows for all columns, with a record of those left out."""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.checks import Unstated, choose, count, no_order, not_kept, refuse
from ctglm.core.conditions import Condition, check_condition
from ctglm.core.messages import Message, caller, warn
from ctglm.core.spelling import option
from ctglm.core.types import Array, Subset, Values

DROP = Unstated("drop")


class Rows:
    """The rows of a frame that are still in use."""

    def __init__(self, frame: pd.DataFrame, subset: Subset = None, missing: str = DROP) -> None:
        self._stated = missing is not DROP
        self._strict = choose("missing", missing, ("drop", "raise")) == "raise"
        self.used = np.ones(len(frame), dtype=bool)
        self.left_out: dict[str, int] = {}
        if subset is not None:
            self.drop(~_selected(frame, subset), Message("left_out.subset"))

    def drop(self, mask: ArrayLike, reason: str, loud: bool = False) -> int:
        """Leave rows out and return how many; ``loud`` is for losses the user did not ask for."""
        mask = np.asarray(mask) & self.used
        n = int(np.count_nonzero(mask))
        if n:
            self.used &= ~mask
            self.left_out[reason] = self.left_out.get(reason, 0) + n
            if loud and self._strict:
                raise ValueError(f"In {count(n, 'row')}, {reason}. Fill them in or remove them.")
            if loud and not self._stated:
                warn(Message("left_out.unasked", n=n, reason=reason))
        return n

    def drop_missing(self, values: Values | pd.Series, name: object) -> int:
        """Leave out, with a warning, the rows where a column is missing."""
        return self.drop(pd.isna(values), Message("left_out.missing", name=name), loud=True)

    def positions(self) -> Array:
        """Return the positions of the rows in use, of which there must be some."""
        if not self.used.any():
            why = "; ".join(self._clauses()) or "the data are empty"
            raise ValueError(f"No rows are left to use: {why}.")
        return np.flatnonzero(self.used) if self.left_out else np.arange(len(self.used))

    def take(self, values: Values) -> Array:
        """Return a copy of an array's values for the rows in use."""
        return values[self.used] if self.left_out else values.copy()

    def notes(self) -> list[str]:
        """Return a note for each reason that rows were left out."""
        return [Message("lists.sentence", clause=clause) for clause in self._clauses()]

    def _clauses(self) -> list[Message]:
        return [Message("left_out.rows", n=n, reason=why) for why, n in self.left_out.items()]


def align(values: object, index: pd.Index, name: str) -> Array:
    """Return one value per row of a frame, matching a Series by its index."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
        if not values.index.is_unique or not index.isin(values.index).all():
            raise ValueError(
                f"The index of {name} does not match the data's. Take it from the same frame."
            )
        values = values.reindex(index)
    values = np.asarray(values)
    if values.shape != (len(index),):
        raise ValueError(
            f"{name} has shape {values.shape}, but the data have {count(len(index), 'row')}. "
            "Give one value for each row."
        )
    return values


def _evaluated(frame: pd.DataFrame, subset: str) -> Subset:
    text, user = subset.expression if isinstance(subset, Condition) else subset, caller()[0]
    check_condition(frame, text, {**user.f_globals, **user.f_locals})
    try:
        chosen: Subset = frame.eval(
            text, engine="python", local_dict=dict(user.f_locals), global_dict=user.f_globals
        )
    except (NameError, SyntaxError, NotImplementedError, AttributeError) as error:
        hint = not_kept(frame.columns) if isinstance(error, NameError) else ""
        raise ValueError(f"Cannot read {option('subset', str(subset))}: {error}.{hint}") from None
    except TypeError:
        for name in re.findall(r"(\w+)\s*[<>]", text):
            if name in frame and isinstance(frame[name].dtype, pd.CategoricalDtype):
                raise ValueError(no_order(name, frame[name].cat.categories)) from None
        raise
    if isinstance(chosen, pd.DataFrame):
        raise ValueError(f"Cannot read {option('subset', str(subset))}. To compare, write ==.")
    # A column of 0 and 1 is a condition, and not a list of labels of the index.
    return chosen == 1 if isinstance(chosen, pd.Series) and chosen.isin([0, 1]).all() else chosen


def _selected(frame: pd.DataFrame, subset: Subset) -> Array:
    if isinstance(subset, str):
        subset = _evaluated(frame, subset)
    values = np.asarray(subset)
    if pd.api.types.infer_dtype(values) == "boolean":
        values = align(subset, frame.index, "subset")
        refuse(pd.isna(values), "subset is missing", "Make it True or False in every row.")
        return values.astype(bool)
    labels = pd.Index(subset)
    remedy = "Pass True or False for each row, or distinct labels from the data's index."
    refuse(~labels.isin(frame.index), "subset is not in the data's index", remedy, labels, "place")
    refuse(labels.duplicated(), "subset repeats", remedy, labels, "place")
    return np.asarray(frame.index.isin(labels))
