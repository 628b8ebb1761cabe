"""Turning the tally of a whole roster into errors, warnings and its report."""

import numpy as np
import pandas as pd

from ctglm.census.linking import OUTCOMES, RosterColumns
from ctglm.core.checks import count, listing
from ctglm.core.messages import Message, warn
from ctglm.core.spelling import option
from ctglm.core.types import Array

_SUMS = ["#people", "#weighted"]
# A mother's line this high that names nobody is likelier a code than a slip.
_LOWEST_CODE = 77
# The messages for the last of OUTCOMES. A stepmother is rejected too, but is no fault in the data.
_FAULTS = ("roster.own_line", "roster.no_such_line", "roster.not_a_woman", "roster.impossible_age")


def _frequencies(people: pd.Series) -> str:
    return listing(f"{value} ({n:,.0f})" for value, n in people.items())


def _rejected_links(people: Array, lines: pd.Index) -> Message:
    """Say why links were rejected, given the children with each fault and the unmatched lines."""
    reasons = [Message(code, n=n) for code, n in zip(_FAULTS, people, strict=True) if n]
    message = Message("roster.rejected", n=people.sum(), reasons=reasons)
    if codes := tuple(sorted(line for line in map(float, lines) if line >= _LOWEST_CODE)):
        remedy = option("no_mother", codes[-3:])
        return Message("roster.rejected_codes", rejected=message, option=remedy)
    return message


def check_tally(tally: pd.DataFrame, layout: RosterColumns) -> pd.DataFrame:
    """Refuse a faulty roster, warn of a suspect one, and return the outcomes of linking."""
    tally = tally[tally["#people"] > 0]
    if tally.empty:
        raise ValueError(
            "The roster has no rows. Check the file, and any filter that you applied to it."
        )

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
            f"Column {layout.age!r} is not an age in {count(codes.sum(), 'row')}: "
            f"{_frequencies(codes)}. List the codes for unknown, as in "
            f"{option('missing_ages', (98, 999))}."
        )
    sexes = topic("sex")["#people"]
    if "True" not in topic("female").index:
        raise ValueError(
            f"Nobody has {layout.sex!r} equal to {layout.female!r}; its values are "
            f"{_frequencies(sexes)}. Give the value that means a woman with {option('female')}."
        )
    if len(sexes) > 2 or "missing" in sexes:
        warn(
            Message(
                "roster.other_sexes",
                name=layout.sex,
                values=_frequencies(sexes),
                female=repr(layout.female),
            )
        )
    old = topic("old age")["#people"].reindex(["95", "96", "97", "98", "99"], fill_value=0)
    if len(heaps := old[old > 3 * old.iloc[:3].max()]):
        warn(
            Message(
                "roster.old_age_heap",
                name=layout.age,
                ages=_frequencies(heaps),
                option=option("missing_ages"),
            )
        )

    outcomes = topic("outcome").reindex(map(str, range(len(OUTCOMES))), fill_value=0)
    counts = np.vstack([outcomes, topic("unknown age").sum()])
    index = pd.Index([*OUTCOMES, "age unknown"], name="outcome")
    report = pd.DataFrame({"people": counts[:, 0].astype(int), "weighted": counts[:, 1]}, index)
    people = report["people"].to_numpy()
    rejected, ageless = people[-1 - len(_FAULTS) : -1], people[-1]
    if rejected.any():
        warn(_rejected_links(rejected, topic("no such line").index))
    if ageless and not layout.missing_ages:
        warn(Message("census.people_missing", n=ageless, name=layout.age))
    return report
