"""Arguments that name a column or hold its values, as statsmodels' ``exposure`` does."""

import numpy as np
import pandas as pd

from ctglm.core.checks import column, match_column, numbers
from ctglm.core.rows import align

_GIVEN = " (given as values)"


def values_of(frame: pd.DataFrame, role: str, given: object) -> pd.Series:
    """Return a column by its name, or values with one for each row; a Series goes by its index."""
    if isinstance(given, str):
        return column(frame, given)
    if given is None:
        raise ValueError(f"{role} is None. Give a column's name, or one value for each row.")
    values = given if np.ndim(np.asarray(given)) else np.full(len(frame), given)
    return pd.Series(align(values, frame.index, role), frame.index, name=role + _GIVEN)


def names_column(frame: pd.DataFrame, given: object) -> bool:
    """Tell a column's name, even a wrong one, from values and from a label such as 20-24."""
    return isinstance(given, str) and bool(
        match_column(frame.columns, given) or given.isidentifier()
    )


def as_column(frame: pd.DataFrame, role: str, given: object) -> tuple[pd.DataFrame, str]:
    """Return a frame that has the values as a column, and that column's name.

    Values that are no column of the data get a name that new data will not have, so that a
    prediction cannot take another column for them.
    """
    if isinstance(given, str):
        return frame, given
    values = values_of(frame, role, given)
    for name in (getattr(given, "name", None), role):
        if isinstance(name, str) and holds(frame, name, numbers(values)):
            return frame, name
    frame = frame.copy(deep=False)
    frame[values.name] = values.to_numpy()
    return frame, str(values.name)


def holds(frame: pd.DataFrame, name: str, values: np.ndarray, tolerance: float = 0) -> bool:
    """Tell whether a frame has a column of this name with these numbers."""
    if match_column(frame.columns, name) is None or column(frame, name).dtype.kind not in "biuf":
        return False
    held = column(frame, name).to_numpy(dtype=float, na_value=np.nan)
    return bool(np.allclose(held, values, rtol=tolerance, atol=0, equal_nan=True))


def in_new_rows(
    frame: pd.DataFrame, role: str, name: str, given: object, remedy: str = ""
) -> pd.Series:
    """Return the values that were passed to ``predict``, or else the column that the fit read."""
    if given is not None:
        return values_of(frame, role, given)
    if name.endswith(_GIVEN):
        raise ValueError(
            f"The fit was given its {role} as values, so new rows need theirs too. Pass {role}= "
            f"with the values or a column's name.{remedy}"
        )
    if match_column(frame.columns, name) is None:
        raise ValueError(
            f"The new data have no column {name!r}, which the model uses. Add the {role}, or pass "
            f"{role}=.{remedy}"
        )
    return column(frame, name)
