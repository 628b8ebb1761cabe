"""Giving records to the text of a summary that an earlier release saved, where code asks for them.

The words here are those in the files, and stay as they are when the catalogue changes.
"""

from dataclasses import replace

from ctglm.core.messages import Message, code_of
from ctglm.presentation.documents.summary import Description

_FACTS = {
    "Women": "facts.women",
    "Births": "facts.births",
    "Events": "facts.events",
    "Intervals": "facts.intervals",
    "Closed by a birth": "facts.closed",
    "Exposure (woman-years)": "facts.exposure",
    "Ages": "facts.ages",
    "Standard": "facts.standard",
    "Sample": "facts.sample",
    "Distribution": "facts.distribution",
    "AIC": "facts.aic",
}
_TOTALS = {
    f"Totals above are {words}. Compare survey fits by Wald tests.": code
    for words, code in (
        ("unweighted", "fit.unweighted"),
        ("the table's estimates", "fit.estimated"),
    )
}


def with_records(description: Description) -> Description:
    """Return a description whose facts and notes have their codes."""
    facts = [_fact(label, value) for label, value in description.facts]
    return replace(description, facts=facts, notes=list(map(_note, description.notes)))


def _fact(label: str, value: str) -> tuple[str, str]:
    if code_of(label) or label not in _FACTS:
        return label, value
    if _FACTS[label] == "facts.ages":
        low, high = map(float, value.split(" to "))
        value = Message("facts.range", low=low, high=high)
    return Message(_FACTS[label]), value


def _note(note: str) -> str:
    if code_of(note) or note not in _TOTALS:
        return note
    return Message(
        "fit.totals_and_tests", totals=Message("fit.totals", kind=Message(_TOTALS[note]))
    )
