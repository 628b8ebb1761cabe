"""DHS women's files, SDKI among them."""

import re
from collections.abc import Mapping
from functools import cache, partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ctglm.builders.columns import TELLING, Keep, renaming, years_apart
from ctglm.builders.dates import read_dates
from ctglm.builders.histories import BirthHistories
from ctglm.core.checks import (
    as_list,
    choose,
    count,
    listing,
    numbers,
    refuse,
    unknown,
    warn,
    warn_and_note,
)
from ctglm.core.groups import distinct, drop_unused, encode
from ctglm.core.spelling import option
from ctglm.core.types import Array, Names, Options, Values
from ctglm.readers.labels import (
    Code,
    Labels,
    apply_labels,
    means_missing,
    missing_codes,
    special_answers,
)
from ctglm.readers.tables import Reading, read_file

_BIRTH = re.compile(r"b3_\d+")
_USED: tuple[str, ...] = (
    "v000",
    "v001",
    "v005",
    "v008",
    "v011",
    "v020",
    "v021",
    "v022",
    "v023",
    "v024",
    "v025",
)
_USED += ("v101", "v102", "v201", "v502", "v503", "v509", "awfactt")
# The DHS Program's own rules for Indonesia; every other survey uses v022.
_STRATA = {
    "ID": ["v101", "v102"],
    "ID2": ["v023"],
    "ID3": ["v023"],
    "ID4": ["v024", "v025"],
    "ID5": ["v024", "v025"],
}
_FACTORS = {
    **dict.fromkeys(("v025", "v102"), "awfactu"),
    **dict.fromkeys(("v024", "v101"), "awfactr"),
    **dict.fromkeys(("v106", "v149"), "awfacte"),
    "v190": "awfactw",
}
# Standard codes for no answer, which hold even where a file has lost its labels.
_NO_ANSWER = {"v133": [97, 98, 99], "v106": [9], "v149": [9], "v502": [9], "v503": [9]}
# More women than this share with no date of union are single, and not just undated.
_FEW_UNDATED = 0.05
_NO_DATE = [9997, 9998, 9999]
# What the labels say, for frames in which they have replaced the codes.
_WORDS = {
    "v020": {"all": 0, "ever": 1},
    "v502": {"never": 0, "current": 1, "former": 2},
    "v503": {"once": 1, "more": 2},
}


def standard_name(name: object) -> str:
    """Return Stata's spelling of a DHS name: SPSS writes b3_01 as B3$01, and R as b3.01."""
    return re.sub(r"[$.]", "_", str(name).strip().lower())


def read_dhs(
    path_or_frame: str | PathLike[str] | pd.DataFrame,
    keep: Keep = (),
    *,
    strata: Names | None = None,
    **options: Any,
) -> BirthHistories:
    """Read the birth histories and design of a DHS individual recode (IR) file.

    Parameters
    ----------
    path_or_frame : str, path or DataFrame
        The women's file, in any format of `read_table` or as the downloaded zip. Only the columns
        needed are read.
    keep : list or dict, optional
        Covariates to carry along. A dict renames them. Labelled ones become Categoricals in code
        order, partly labelled numbers stay numbers, and labels that mean missing become missing.
    strata : str or list of str, optional
        The columns whose crossing gives the strata; an empty list means none. The default is
        ``v022``, or the DHS Program's rule for Indonesian surveys up to 2007.
    **options
        ``encoding``, ``member`` and the other options of `read_table`.

    Returns
    -------
    BirthHistories
        Its ``notes`` say which strata were used and what was set to missing.
    """
    for name in options:
        choose("argument", name, vars(Reading()))
    pick = partial(dhs_columns, asked=[*renaming(keep), *as_list(strata)])
    if isinstance(path_or_frame, pd.DataFrame):
        columns = {name: path_or_frame[name].values for name in pick(list(path_or_frame.columns))}
        frame = pd.DataFrame(columns, copy=False)
        frame.attrs = dict(path_or_frame.attrs)
        return dhs_histories(frame, {}, keep, strata)
    return dhs_histories(*read_file(path_or_frame, pick, Reading(**options)), keep, strata)


def dhs_histories(
    frame: pd.DataFrame, labels: Labels, keep: Keep, strata: Names | None
) -> BirthHistories:
    """Return the histories in a women's file that has been read, with its value labels."""
    frame.columns = list(map(standard_name, frame.columns))
    labels = {standard_name(name): values for name, values in labels.items()}
    kept = [(standard_name(old), new) for old, new in renaming(keep).items()]
    # pandas copies attrs into every column that is looked at.
    notes, frame.attrs = list(frame.attrs.get("notes", [])), {}
    table = {"v008": frame["v008"], "v011": frame["v011"]}
    births = [name for name in frame if _BIRTH.fullmatch(name)]
    dates = {name: frame[name].values for name in births}
    dates = {name: values for name, values in dates.items() if not pd.isna(values).all()}
    table |= dates
    columns: Options = {"interview": "v008", "born": "v011", "births": list(dates)}

    for role, values in _design(frame, strata, notes).items():
        table[role], columns[role] = values, role
    if "psu" in table:
        _check_one_survey(frame, table["psu"])
    flag, status, unions = (_codes(frame, name, labels) for name in ("v020", "v502", "v503"))
    if "v509" in frame:
        table["v509"], columns["union"] = _codes(frame, "v509", labels), "v509"
    if status is not None:
        table["v502"], columns["currently_married"] = status == 1, "v502"
    if unions is not None:
        table["v503"], columns["married_once"] = unions == 1, "v503"
    ever_married = _ever_married(frame, flag, status, notes)
    if ever_married and "awfactt" in frame:
        own = {new: _FACTORS[old] for old, new in kept if _FACTORS.get(old) in frame}
        table |= {name: frame[name] for name in ("awfactt", *own.values())}
        columns.update(all_women_factor="awfactt", subgroup_factors=own)
    # Kept columns go in under names of their own, since a date can be kept with its labels.
    covariates = {
        f"{old} as {new}": _covariate(frame[old], labels.get(old, {}), notes) for old, new in kept
    }
    columns["keep"] = dict(zip(covariates, (new for _, new in kept), strict=True))

    histories = BirthHistories.from_frame(pd.DataFrame(table | covariates, copy=False), **columns)
    histories.ever_married = ever_married
    if status is not None and "v509" in frame:
        histories.women["union_unknown"] = (status != 0) & np.isnan(table["v509"])
    if ever_married:
        notes.append("The sample is of ever-married women.")
    elif "v509" in frame or status is not None:
        _check_single_women(~np.isnan(table["v509"]) if status is None else status != 0, notes)
    _check_complete(histories, frame, births, notes)
    histories.notes = notes
    return histories


def is_survey(found: list[str]) -> bool:
    """Tell whether a file's columns are those of some DHS or WFS file."""
    return bool(
        {"v005", "v008", "v011", "hv001", "hv005", "mv005"} & set(map(standard_name, found))
    )


def dhs_columns(found: list[str], asked: list[str]) -> list[str]:
    """Choose the columns to read from a women's file."""
    names, asked = list(map(standard_name, found)), list(map(standard_name, asked))
    _check_kind(set(names))
    for name in asked:
        if name not in names:
            raise unknown("column", name, names)
    needed = {*_USED, *asked, *(_FACTORS.get(name) for name in asked)}
    chosen = [name for name in names if name in needed or _BIRTH.fullmatch(name)]
    if len(set(chosen)) < len(chosen):
        raise ValueError("Two columns differ only in letter case or in $ and _. Remove one.")
    return [found[names.index(name)] for name in chosen]


def _check_kind(names: set[str]) -> None:
    """Say what a file is, if it is not a DHS women's file."""
    advice = "Use the individual recode, whose name has IR in it, such as IDIR71FL.DTA."
    histories = any(map(_BIRTH.fullmatch, names))
    if not histories and names & {"b3", "bidx"}:
        raise ValueError(
            "This is a DHS births or children's file (BR, KR), with one row per child. It lacks "
            f"the childless women, so its rates would be too high. {advice}"
        )
    if not histories and names & {"hv000", "hv001", "hv005", "hhid"}:
        raise ValueError(
            f"This is a DHS household file (HR, PR), with no birth histories. {advice}"
        )
    if names & {"mv000", "mv001", "mv005", "mcaseid"}:
        raise ValueError(f"This is a DHS men's or couples' file (MR, CR). {advice}")
    if not histories and "b012" in names:
        raise ValueError(
            "This is a World Fertility Survey (WFS) file, whose names mean other things than in "
            "DHS. Use BirthHistories.from_frame(read_table(path), interview='v007', born='v008', "
            "births=['b012', 'b022', ...], union='m012', missing=[8888])."
        )
    if lacking := [name for name in ("v008", "v011") if name not in names] + ["b3_01"] * (
        not histories
    ):
        raise ValueError(
            f"This is not a whole DHS women's file: it has no {listing(lacking)}. {advice} For "
            "other layouts, use BirthHistories.from_frame."
        )


def _codes(frame: pd.DataFrame, name: str, labels: Labels) -> Array | None:
    """Return a standard variable's codes, NaN for no answer; None if it is absent or empty."""
    if name not in frame:
        return None
    values = frame[name]
    if values.dtype.kind not in "biuf":

        def code(label: object) -> object:
            starts = [
                c for word, c in _WORDS.get(name, {}).items() if str(label).lower().startswith(word)
            ]
            return np.nan if means_missing(label) else starts[0] if starts else label

        found, levels = drop_unused(*encode(values, sort=False))
        values = pd.Series(pd.Series([*map(code, levels), np.nan]).values[found], name=name)
    codes = numbers(values, "Use the DHS codes.")
    absent = [*missing_codes(labels.get(name, {})), *_NO_ANSWER.get(name, _NO_DATE)]
    codes = np.where(np.isin(codes, absent), np.nan, codes)
    return None if name != "v509" and np.isnan(codes).all() else codes


def _check_one_survey(frame: pd.DataFrame, psu: pd.Series) -> None:
    """Refuse appended surveys that v000 does not tell apart, such as SDKI 1994 and 1997."""
    interview = read_dates(frame, "v008")
    if spread := years_apart(pd.DataFrame({"interview": interview, "psu": psu.values})):
        raise ValueError(
            f"{count(spread, 'PSU has', 'PSUs have')} interviews (v008) years apart, so the file "
            "seems to hold several surveys, whose PSUs and strata would be confused. Read each "
            "alone, or correct the dates."
        )


def _ever_married(
    frame: pd.DataFrame, flag: Array | None, status: Array | None, notes: list[str]
) -> bool:
    scaled = np.count_nonzero(numbers(frame["awfactt"]) > 100) if "awfactt" in frame else 0
    single = status is not None and (status == 0).any()
    if "v509" in frame and status is None:
        single = frame["v509"].isna().mean() > _FEW_UNDATED
    if flag is None:
        return bool(scaled) or (status is not None and len(status) >= TELLING and not single)
    if np.nanmin(flag) != np.nanmax(flag):
        raise ValueError("v020 mixes all-women and ever-married samples. Read each survey alone.")
    if np.nanmax(flag) == 1 or not scaled:
        return bool(np.nanmax(flag) == 1)
    outcome = (
        "It has never-married women, so the factor is not used"
        if single
        else "It shows no never-married women, so it is read as ever-married, with that factor"
    )
    warn_and_note(
        notes,
        f"v020 says that all women were sampled, but awfactt is above 100 for "
        f"{count(scaled, 'woman', 'women')}. {outcome}. Correct whichever is wrong.",
    )
    return not single


def _design(frame: pd.DataFrame, strata: Names | None, notes: list[str]) -> dict[str, Values]:
    @cache
    def present(name: str) -> bool:
        return name in frame and not pd.isna(frame[name].values).all()

    survey = ""
    if present("v000"):
        surveys = sorted(
            {str(code).strip().upper() for code in encode(frame["v000"], sort=False)[1]}
        )
        if len(surveys) > 1:
            raise ValueError(
                f"v000 names several surveys ({listing(surveys)}), whose PSUs and strata would be "
                "confused. Read each alone, or use BirthHistories.from_frame with your own design."
            )
        survey = surveys[0]
    names = (
        _STRATA.get(survey, ["v022"])
        if strata is None
        else list(map(standard_name, as_list(strata)))
    )
    if not all(map(present, names)):
        if strata is not None:
            raise ValueError(
                f"The strata {listing(names)} are empty. Choose others with {option('strata')}."
            )
        others = [c for c in (["v022"], ["v023"], ["v024", "v025"]) if all(map(present, c))]
        used = " x ".join(others[0]) if others else "no strata"
        warn(
            f"The usual strata ({' x '.join(names)}) are absent; using {used}. Choose with "
            f"{option('strata')}."
        )
        names = others[0] if others else []
    psu = next(
        (name for name in ("v021", "v001") if present(name) and frame[name].nunique() > 1), None
    )
    for name in (*names, *as_list(psu), *["v005"] * present("v005")):
        refuse(
            pd.isna(frame[name].values),
            f"Design column {name!r} is missing",
            "Fill it in or remove the rows.",
        )

    design: dict[str, Values] = {}
    if present("v005"):
        design["weight"] = numbers(frame["v005"]) / 1e6
    if psu:
        design["psu"] = _whole(frame[psu])
    if len(names) == 1:
        design["strata"] = _whole(frame[names[0]])
    elif names:
        design["strata"] = (
            distinct([frame[name].values for name in names], len(frame), sort=True)[0] + 1
        )
    if lacking := [
        what
        for what, role in (("weight v005", "weight"), ("PSU v021", "psu"))
        if role not in design
    ]:
        warn(
            f"The file has no {' and no '.join(lacking)}, so results do not follow the full design."
        )
    rule = (
        f" (the DHS rule for {survey})" if names == _STRATA.get(survey) and strata is None else ""
    )
    weight = "v005" if "weight" in design else "none"
    notes.append(
        f"Design: weight {weight}, PSU {psu or 'none'}, strata {' x '.join(names) or 'none'}{rule}."
    )
    return design


def _whole(values: pd.Series) -> pd.Series:
    """Return SPSS's floats as the integers that Stata would give."""
    whole = values.dtype.kind in "iuf" and np.array_equal(x := numbers(values), np.floor(x))
    return values.astype(np.int64) if whole else values


def _covariate(values: pd.Series, labels: Mapping[Code, str], notes: list[str]) -> pd.Series:
    name = str(values.name)
    absent = [*missing_codes(labels), *_NO_ANSWER.get(name, [])]
    if values.dtype.kind not in "biufM":
        absent += [level for level in values.dropna().unique() if means_missing(level)]
    lost: Array = values.isin(absent).to_numpy()
    if lost.any():
        found = listing(pd.unique(values[lost]))
        notes.append(f"{name}: {count(lost.sum(), 'answer')} set to missing ({found}).")
        values = values.mask(lost)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = [
            level
            for level in values.cat.categories
            if level not in absent and not means_missing(level)
        ]
        mixed = len(levels) < len(values.cat.categories)
        values = values.cat.set_categories(levels)
        # pandas' own Stata reader makes a Categorical of a partly labelled number.
        numeric = levels and not any(isinstance(level, str) for level in levels)
        return values.astype(float) if numeric and mixed else values
    labels = {code: label for code, label in labels.items() if code not in absent}
    values = apply_labels(values, labels) if labels else values
    if found := special_answers(values, labels, only_missing=False):
        warn_and_note(
            notes, f"{name} has special codes among its numbers: {found}. Recode them before use."
        )
    return _whole(values)


def _check_single_women(married: Array, notes: list[str]) -> None:
    if len(married) >= TELLING and married.all():
        warn_and_note(
            notes,
            "The file has no never-married women, yet is not marked as an ever-married sample "
            "(v020), so all-women rates will be too high. Use the whole file, or "
            f"{option('marital', True)}.",
        )


def _check_complete(
    histories: BirthHistories, frame: pd.DataFrame, births: list[str], notes: list[str]
) -> None:
    """Warn if the file seems to have lost some of its columns of births."""
    dated = np.bincount(histories.births["woman"], minlength=len(frame))
    if "v201" in frame:
        # DHS keeps the latest 20 births.
        short, why = (
            np.count_nonzero((numbers(frame["v201"]) > dated) & (dated < 20)),
            "have more children (v201) than dates in",
        )
    else:
        short, why = np.count_nonzero(dated == len(births)), "fill, and may have had more than,"
        short *= len(frame) >= TELLING and short > len(frame) / 20
    if short:
        warn_and_note(
            notes,
            f"{count(short, 'woman', 'women')} {why} the {len(births)} b3 columns, so rates and "
            "first births may be wrong. Read the file with all its b3 columns.",
        )
