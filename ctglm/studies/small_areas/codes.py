"""Area codes that seem to stand for other areas than they should."""

import re

import numpy as np
import pandas as pd

from ctglm.core.area_codes import province_columns, restarts_in
from ctglm.core.checks import find_column, listing
from ctglm.core.groups import distinct, encode
from ctglm.core.messages import Message, warn, warn_and_note
from ctglm.core.place_names import disagreeing_names, name_columns
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.estimates.sample import Sample
from ctglm.models.engine.groupings import lies_in
from ctglm.studies.small_areas.areas import Areas

# Fewer repeated codes than this share look like mistakes, and so do fewer PSUs in two areas.
_SLIPS, _STRAYS = 0.2, 0.02
_NAME = re.compile(r"(.*_)?(name|nama|nm)(_.*)?|nm(kab|kec).*|kab(upaten)?(_?kota)?")
# No province has more districts than East Java, and BPS numbers cities from 71.
_MOST_IN_A_PROVINCE, _FIRST_CITY, _LARGEST_SHORT_CODE = 38, 71, 99


def check_codes(
    frame: pd.DataFrame,
    used: Array,
    area: Array,
    areas: Areas,
    sample: Sample | None,
    notes: list[str],
) -> None:
    """Warn of codes that several provinces share, and of rows that seem to have a wrong one."""
    by = str(areas.labels.columns[-1])
    if sample is not None:
        warn_and_note(notes, *_stray_psus(sample, area))
    if areas.within is None:
        warn_and_note(notes, *_restarting(frame, used, area, areas.labels[by], sample))
    elif shared := int(areas.labels[by].duplicated().sum()):
        message = Message("small_areas.recurring", n=shared, name=by, within=areas.within)
        notes.append(message)
        if shared < _SLIPS * len(areas):
            warn(Message("small_areas.recurring_slip", recurring=message, within=areas.within))


def _stray_psus(sample: Sample, area: Array) -> list[Message]:
    """Name the PSUs that reach into a second area, if so few do that it is hardly by design."""
    areas = np.bincount(sample.psu[distinct([sample.psu, area], len(area))[1]])
    several = np.flatnonzero(areas > 1)
    if sample.labels is None or not 0 < len(several) < _STRAYS * np.count_nonzero(areas):
        return []
    return [Message("small_areas.stray_psus", n=len(several), psus=listing(sample.labels[several]))]


def _restarting(
    frame: pd.DataFrame, used: Array, area: Array, labels: pd.Series, sample: Sample | None
) -> list[Message]:
    """Say if districts seem to be numbered afresh in each province, and so are merged."""
    name = str(labels.name)
    provinces = [k for k in province_columns(frame) if k.lower() != name.lower()]
    if larger := restarts_in(frame[provinces], used, area):
        return [
            Message(
                "small_areas.restarting_in",
                name=name,
                larger=larger,
                option=option("within", larger),
            )
        ]
    codes = pd.to_numeric(labels.astype(object), errors="coerce").to_numpy(dtype=float)
    if provinces or not (codes <= _LARGEST_SHORT_CODE).all():
        return []
    as_in_bps = (codes >= _FIRST_CITY).any() and not ((codes > 45) & (codes < _FIRST_CITY)).any()
    merged = as_in_bps and len(codes) > _MOST_IN_A_PROVINCE
    if sample is not None:
        # Every province has a district 1, but only the largest have the last numbers.
        first = distinct([area, sample.stratum[sample.psu]], len(area))[1]
        strata = np.bincount(area[first], minlength=len(codes))
        low = codes <= np.median(codes)
        merged |= strata[low].mean() > max(4, 1.5 * strata[~low].mean())
    return [Message("small_areas.restarting", name=name, option=option("within"))] * bool(merged)


def _names_in_rows(frame: pd.DataFrame, used: Array, area: Array, areas: Areas) -> pd.DataFrame:
    """Return each sampled area's text, from the columns that have one value in each."""
    sampled, first = np.unique(area, return_index=True)
    text = [k for k, x in frame.items() if x.dtype.kind == "O" and k not in areas.labels]
    firsts = frame[text].iloc[used[first]].astype(object).set_axis(sampled)
    constant = [k for k in name_columns(firsts) if lies_in(area, encode(frame[k].values[used])[0])]
    return firsts[constant]


def place_names(
    frame: pd.DataFrame, used: Array, area: Array, areas: Areas, notes: list[str]
) -> dict[str, Array]:
    """Return a column that names the areas, and warn if their list and the rows disagree."""
    names = _names_in_rows(frame, used, area, areas)
    if areas.listed is not None:
        keys = [find_column(areas.listed.columns, k) for k in areas.labels]
        listed = areas.listed.drop(columns=keys).reset_index(drop=True)
        if len(wrong := disagreeing_names(names, listed.loc[names.index])):
            examples = [
                f"{areas.names[i]}: {ours} / {theirs}" for i, ours, theirs in wrong.itertuples()
            ]
            name = areas.labels.columns[-1]
            warn_and_note(
                notes,
                Message(
                    "small_areas.other_names",
                    n=len(wrong),
                    name=name,
                    examples=listing(examples, 3),
                ),
            )
        # Only the list names the areas that have no sample.
        if len(names) < len(areas) or names.columns.empty:
            names = listed[name_columns(listed)]
    chosen = [k for k in names if _NAME.fullmatch(str(k).lower())][:1]
    return {
        k: names[k].reindex(range(len(areas))).astype(object).fillna("").to_numpy() for k in chosen
    }
