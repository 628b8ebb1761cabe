"""An offset o in the log rate, so that a row expects ``exposure exp(o) M n(a) exp(m v(a))`` births.

It enters the likelihood as a factor of the exposure (McCullagh and Nelder 1989, section 6.2). The
woman-years themselves are kept, since totals, margins and checks of the data need those.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.core.checks import Unstated, match_column, numbers, refuse
from ctglm.core.counts import Counts
from ctglm.core.records import stored
from ctglm.core.types import Array, Numbers
from ctglm.models.engine.given_columns import holds, values_of

EXPOSURE = Unstated("exposure")
# Logs that were kept in single precision still match their column.
_ROUNDING = 1e-5
# An offset beyond this is not a logarithm: it would multiply a rate by more than 10^13.
_LARGEST = 30


@stored("OffsetCounts")
@dataclass(frozen=True)
class OffsetCounts(Counts):
    """Counts with the offset of each row."""

    offset: Array | None = None


def offset_of(counts: Counts) -> Array | None:
    """Return each row's offset, if there is one."""
    return counts.offset if isinstance(counts, OffsetCounts) else None


def multiplier(counts: Counts) -> Numbers:
    """Return exp(offset)."""
    return 1.0 if (offset := offset_of(counts)) is None else np.exp(offset)


def scaled_exposure(counts: Counts) -> Array:
    """Return what each row's rate at an offset of 0 is multiplied by, to give its births."""
    return counts.exposure if offset_of(counts) is None else counts.exposure * multiplier(counts)


def read_offset(values: pd.Series, used: Array | bool = True) -> Array:
    """Return an offset as numbers, refusing those in use that cannot be logarithms."""
    offset = numbers(values.where(np.broadcast_to(used, len(values))))
    remedy = "An offset is a logarithm. Give woman-years as exposure=."
    refuse(np.abs(offset) > _LARGEST, f"Column {values.name!r} is too far from 0", remedy, offset)
    return offset


def years_in_offset(frame: pd.DataFrame, offset: object, name: str) -> Array:
    """Return the woman-years of an offset that was given in place of the exposure.

    That is its meaning in statsmodels. To add the column ``name`` would count the years twice.
    """
    values = values_of(frame, "offset", offset)
    # The log of no exposure is minus infinity.
    empty = values.isin([-np.inf]).to_numpy()
    years = np.where(empty, 0, np.exp(read_offset(values, ~empty)))
    if match_column(frame.columns, name) is not None and not holds(frame, name, years, _ROUNDING):
        raise ValueError(
            f"The data have a column {name!r}, and the offset is not its logarithm. So it is not "
            "clear whether the offset includes the woman-years. To add the offset to "
            f"log({name}), pass exposure={name!r} too. If the offset is the log of other "
            "woman-years, pass those as exposure= and give no offset. Leave n(a) out of the "
            "offset, because the model has it already."
        )
    return years
