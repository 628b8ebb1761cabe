"""The sample design of a DHS file."""

import numpy as np
import pandas as pd

from ctglm.builders.columns import years_apart
from ctglm.builders.dates import read_dates
from ctglm.core.checks import count, listing, numbers, refuse
from ctglm.core.groups import LOOKED_AT, distinct, encode
from ctglm.core.messages import Message, warn, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.types import Values

# The DHS Program's own rules for Indonesia; every other survey uses v022.
_STRATA = {
    "ID": ["v101", "v102"],
    "ID2": ["v023"],
    "ID3": ["v023"],
    "ID4": ["v024", "v025"],
    "ID5": ["v024", "v025"],
}
_OTHER_STRATA = (["v022"], ["v023"], ["v024", "v025"])


def has_values(frame: pd.DataFrame, name: str) -> bool:
    """Tell whether a column exists and is not blank throughout."""
    if name not in frame:
        return False
    values = frame[name].values
    return any(not pd.isna(some).all() for some in (values[:LOOKED_AT], values))


def _varies(values: pd.Series) -> bool:
    # Rows from all over the file usually settle it.
    return any(some.nunique() > 1 for some in (values.iloc[:: 1 + len(values) // 16], values))


def survey_code(frame: pd.DataFrame) -> str:
    """Return the country and phase in v000, such as ID7, refusing a file with several."""
    if not has_values(frame, "v000"):
        return ""
    values = frame["v000"]
    # A set is several times faster than pandas on Python's own strings.
    codes = set(values.to_numpy()) if values.dtype == object else encode(values, sort=False)[1]
    surveys = sorted({str(code).strip().upper() for code in codes if pd.notna(code)})
    if len(surveys) > 1:
        raise ValueError(
            f"v000 names several surveys ({listing(surveys)}). Their PSUs and strata would be "
            "mixed up. Read each survey separately, or give read_dhs a list of their files."
        )
    return surveys[0]


def _crossing(names: list[str]) -> Message:
    return Message("dhs.strata", strata=names) if names else Message("dhs.none")


def _strata(
    frame: pd.DataFrame, survey: str, chosen: list[str] | None, notes: list[str]
) -> tuple[list[str], Message]:
    """Return the columns whose crossing gives the strata, and how the notes name them."""
    if chosen is not None:
        if not all(has_values(frame, name) for name in chosen):
            raise ValueError(
                f"The strata {listing(chosen)} are empty. Choose others with {option('strata')}."
            )
        return chosen, _crossing(chosen)

    def usable(names: list[str]) -> bool:
        present = all(has_values(frame, name) for name in names)
        return present and any(_varies(frame[name]) for name in names)

    usual = _STRATA.get(survey, ["v022"])
    if usable(usual):
        if survey in _STRATA:
            return usual, Message("dhs.strata_by_rule", strata=usual, survey=survey)
        unknown = survey and not survey.startswith("ID")
        return usual, Message("dhs.strata_as_usual" if unknown else "dhs.strata", strata=usual)
    constant = all(has_values(frame, name) for name in usual)
    names = next(filter(usable, _OTHER_STRATA), [])
    message = Message(
        "dhs.constant_strata" if constant else "dhs.absent_strata",
        usual=usual,
        used=_crossing(names) if names else Message("dhs.no_strata"),
        option=option("strata"),
    )
    warn_and_note(notes, message)
    return names, _crossing(names)


def design_columns(
    frame: pd.DataFrame, survey: str, chosen: list[str] | None, notes: list[str]
) -> dict[str, Values]:
    """Return the weight, PSU and strata, as far as the file has them."""
    names, strata = _strata(frame, survey, chosen, notes)
    psu = next((n for n in ("v021", "v001") if has_values(frame, n) and _varies(frame[n])), None)
    weight = "v005" if has_values(frame, "v005") else None
    for name in filter(None, (*names, psu, weight)):
        remedy = "Fill it in or remove the rows."
        refuse(pd.isna(frame[name].values), f"Design column {name!r} is missing", remedy)
    design: dict[str, Values] = {"weight": numbers(frame[weight]) / 1e6} if weight else {}
    if psu:
        design["psu"] = whole(frame[psu])
        _check_one_survey(frame, design["psu"])
    if len(names) == 1:
        design["strata"] = whole(frame[names[0]])
    elif names:
        design["strata"] = (
            distinct([frame[name].values for name in names], len(frame), sort=True)[0] + 1
        )
    if not (weight and psu):
        warn(Message("dhs.no_psu" if weight else "dhs.no_weight" if psu else "dhs.no_design"))
    none = Message("dhs.none")
    notes.append(Message("dhs.design", weight=weight or none, psu=psu or none, strata=strata))
    return design


def _check_one_survey(frame: pd.DataFrame, psu: pd.Series) -> None:
    """Refuse appended surveys that v000 does not tell apart, such as SDKI 1994 and 1997."""
    if spread := years_apart(read_dates(frame, "v008"), [psu.values]):
        raise ValueError(
            f"{count(spread, 'PSU has', 'PSUs have')} interviews (v008) years apart, so the file "
            "seems to hold several surveys. Their PSUs and strata would be mixed up. Read each "
            "survey separately and pool them, or correct the dates."
        )


def whole(values: pd.Series) -> pd.Series:
    """Return SPSS's floats as the integers that Stata would give."""
    if values.dtype == np.int64:
        return values
    integral = values.dtype.kind in "iuf" and np.array_equal(x := numbers(values), np.floor(x))
    return values.astype(np.int64) if integral else values
