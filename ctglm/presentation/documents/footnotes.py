"""What a table says of itself, below its rows."""

import numpy as np

from ctglm.core.messages import Message
from ctglm.core.notes import attribute_of, notes_of
from ctglm.core.recognition import recognised
from ctglm.core.tables import RATE_UNITS
from ctglm.core.types import Table
from ctglm.presentation.style import confidence_level

_MOST_PER_YEAR = 1


def is_rescaled(table: Table) -> bool:
    """Tell rates that the user has multiplied, as by 1,000: their attributes do not say so."""
    for name in ("asfr", "asfr_pooled", "gfr"):
        if name in table and table[name].dtype.kind == "f":
            values = np.asarray(table[name])
            if (values > 0).any() and np.median(values[values > 0]) > _MOST_PER_YEAR:
                return True
    return False


def footnotes_of(table: Table) -> list[str]:
    """Return all that a table says of itself."""
    notes: list[str] = []
    if table.attrs.get("marital") and "tfr" in table:
        notes.append(Message("footnotes.marital"))
    if "units" in table.attrs and any(str(name).startswith(("asfr", "gfr")) for name in table):
        if (units := attribute_of(table, "units")) != RATE_UNITS:
            notes.append(Message("footnotes.units", units=units))
        elif not is_rescaled(table):
            notes.append(Message("footnotes.per_woman_year"))
    for name in ("formula", "standard", "errors"):
        if text := attribute_of(table, name):
            notes.append(Message(f"footnotes.{name}", text=recognised(text)))
    return notes + notes_of(table)


def key_to_bounds(table: Table) -> list[Message]:
    """Say of which intervals a table's columns hold the bounds, if it has any and knows."""
    if "alpha" in table.attrs and any(str(name).endswith(("lower", "upper")) for name in table):
        return [Message("footnotes.bounds", level=confidence_level(table.attrs["alpha"]))]
    return []


def key_to_merged_cells(table: Table) -> list[Message]:
    """Say what the cells hold that have an estimate with its error and its interval."""
    if "alpha" not in table.attrs:
        return [Message("footnotes.errors_and_any_intervals")]
    return [Message("footnotes.errors_and_intervals", level=confidence_level(table.attrs["alpha"]))]
