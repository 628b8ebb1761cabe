"""The warning that a census method's intervals are too narrow in an area of very few PSUs."""

from ctglm.core.checks import warn_and_note
from ctglm.core.tables import Grouping
from ctglm.core.variance import Reach

# In the calibration study, intervals of the TFR cover 90-92% on 3 degrees of freedom.
_FEW_DEGREES = 5


def warn_of_narrow_intervals(domains: Reach, grouping: Grouping, notes: list[str]) -> None:
    """Name the groups whose intervals are given but cover less often than they claim."""
    if (few := (domains.df > 0) & (domains.df <= _FEW_DEGREES)).any():
        warn_and_note(
            notes,
            f"The errors of {grouping.describe(few)} rest on {_FEW_DEGREES} degrees of freedom or "
            "fewer, so 95% intervals of the TFR cover about 90% of the time. Use wider areas.",
        )
