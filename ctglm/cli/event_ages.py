"""The ages at first union and first birth as covariates, and the uses of them that mislead."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ctglm.builders.episodes import first_event
from ctglm.builders.histories import BirthHistories
from ctglm.builders.women import rows_of
from ctglm.cli.common import Arguments
from ctglm.core.checks import match_column
from ctglm.core.dhs_labels import variable_key
from ctglm.core.messages import Message, held_warnings, warn_and_note
from ctglm.core.provenance import UNION_AGE

# The event that each dates.
EVENT_AGES = {"age_first_union": "union", "age_first_birth": "birth"}


def add_event_age(histories: BirthHistories, name: str) -> bool:
    """Give the women one of these ages, or the exact ``union_age``, unless they have the column."""
    women, event = histories.women, EVENT_AGES[variable_key(name)]
    if match_column(women.columns, name) is not None:
        return False
    if event == "union" and "union" not in women:
        raise ValueError(
            f"{name} needs the date of first union, which is v509 in a DHS file. In other birth "
            "histories, name it with --union."
        )
    # Undated unions become missing ages, which are reported if they cost any rows.
    with held_warnings():
        ages = first_event(histories, event, width=1 / 12 if name.lower() == UNION_AGE else 1)
    values = np.full(len(women), np.nan)
    values[rows_of(histories, ages["woman"].values)] = ages["event_age"]
    women[name] = values
    return True


def event_dated_by(names: Iterable[str], dhs: bool) -> str | None:
    """Return the event that a column dates, given its name and those of its sources."""
    keys = [variable_key(x) for x in names if dhs or x in (*EVENT_AGES, UNION_AGE)]
    return next((EVENT_AGES[key] for key in keys if key in EVENT_AGES), None)


def check_event_ages(histories: BirthHistories, used: Mapping[str, str], args: Arguments) -> None:
    """Refuse or warn of the columns ``used``, given the event that each dates."""
    explained = "birth" if getattr(args, "family_size", None) else None
    if args.command == "first-event":
        explained = args.event or "union"
    marital = getattr(args, "marital", False) or getattr(args, "married", None)
    for name, event in used.items():
        lacking = int(histories.women[name].isna().sum())
        if event == explained:
            fit = "--family-size fits" if args.command == "intervals" else "This fit is of"
            raise ValueError(
                f"{fit} the age at first {event}, so {name} would explain itself, and choosing "
                "women by it would cut off part of the ages. Take it out of the formula and of "
                "--subset."
            )
        if explained == "union":
            warn_and_note(histories.notes, Message("recoding.birth_after_union", name=name))
        elif explained and lacking:
            warn_and_note(histories.notes, Message("recoding.married_only", name=name, n=lacking))
        elif args.command == "intervals":
            # The first birth opens the first interval, and is not among the births explained.
            others = tuple(x for x in histories.origin.outcomes if used.get(x) != "birth")
            histories.origin = replace(histories.origin, outcomes=others)
        elif explained or args.command == "describe":
            continue
        elif event == "birth":
            warn_and_note(histories.notes, Message("recoding.dates_births", name=name))
        elif not marital:
            warn_and_note(histories.notes, Message("recoding.needs_marital", name=name))
        elif name.lower() == UNION_AGE and histories.women[name].dtype == "category":
            # The bands have replaced the exact ages, by which a fit would know to warn.
            warn_and_note(histories.notes, Message("totals.late_bands", name=name))
        else:
            histories.notes.append(Message("totals.late_bands", name=name))
