"""Turning the tally of a whole roster into errors, warnings and its report."""

import numpy as np
import pandas as pd

from ctglm.census.linking import OUTCOMES, RosterColumns
from ctglm.core.checks import count, listing
from ctglm.core.messages import warn
from ctglm.core.spelling import option

_SUMS = ["#people", "#weighted"]
# A mother's line this high that names nobody is likelier a code than a slip.
_LOWEST_CODE = 77


def _found(people: pd.Series) -> str:
    return listing(f"{value} ({n:,.0f})" for value, n in people.items())


def _codes_for_none(lines: pd.Index) -> str:
    codes = tuple(sorted(line for line in map(float, lines) if line >= _LOWEST_CODE))
    if not codes:
        return ""
    return f" Declare codes for a dead or absent mother, as in {option('no_mother', codes[-3:])}."


def check_tally(tally: pd.DataFrame, layout: RosterColumns) -> pd.DataFrame:
    """Refuse a faulty roster, warn of a doubtful one, and return the outcomes of linking."""
    tally = tally[tally["#people"] > 0]
    if tally.empty:
        raise ValueError("The roster has no rows.")

    def topic(name: str) -> pd.DataFrame:
        return tally[tally["topic"] == name].set_index("value")[_SUMS]

    if len(repeated := topic("repeated line")["#people"]):
        raise ValueError(
            f"Column {layout.line!r} has duplicate lines within a household in "
            f"{count(repeated.sum(), 'row')}, such as {repeated.index[0]}. List every column that "
            f"identifies a household in {option('household')}, or remove repeated records."
        )
    if len(codes := topic("impossible age")["#people"]):
        raise ValueError(
            f"Column {layout.age!r} is not an age in {count(codes.sum(), 'row')}: {_found(codes)}. "
            f"List the codes for unknown, as in {option('missing_ages', (98, 999))}."
        )
    sexes = topic("sex")["#people"]
    if "True" not in topic("female").index:
        raise ValueError(
            f"Nobody has {layout.sex!r} equal to {layout.female!r}; its values are "
            f"{_found(sexes)}. Say which means a woman with {option('female')}."
        )
    if len(sexes) > 2 or "missing" in sexes:
        warn(
            f"Column {layout.sex!r} has {_found(sexes)}. Only {layout.female!r} counts as a woman."
        )
    old = topic("old age")["#people"].reindex(["95", "96", "97", "98", "99"], fill_value=0)
    if len(heaps := old[old > 3 * old.iloc[:3].max()]):
        warn(
            f"Column {layout.age!r} has far more people at {_found(heaps)} than at 95 to 97. If "
            f"that is a code for unknown, list it in {option('missing_ages')}."
        )

    outcomes = topic("outcome").reindex(map(str, range(len(OUTCOMES))), fill_value=0)
    counts = np.vstack([outcomes, topic("unknown age").sum()])
    index = pd.Index([*OUTCOMES, "age unknown"], name="outcome")
    report = pd.DataFrame({"people": counts[:, 0].astype(int), "weighted": counts[:, 1]}, index)
    # Stepmothers are known not to be mothers; the other rejections are faults in the data.
    rejected, ageless = report["people"].iloc[3:-1], report["people"].iloc[-1]
    if rejected.any():
        reasons = _found(rejected[rejected > 0].rename(lambda text: text.split(": ")[1]))
        warn(
            f"{count(rejected.sum(), 'link')} rejected, and counted as unlinked: {reasons}."
            + _codes_for_none(topic("no such line").index)
        )
    if ageless and not layout.missing_ages:
        warn(f"{count(ageless, 'person', 'people')} left out: {layout.age} is missing.")
    return report
