"""DHS women's files, SDKI among them."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ctglm.builders.columns import LARGE_SAMPLE, Keep, renaming
from ctglm.builders.dates import read_dates
from ctglm.builders.histories import BirthHistories
from ctglm.builders.pooling import pool
from ctglm.core.checks import as_list, choose, listing, numbers, unknown
from ctglm.core.groups import drop_unused, encode
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.notes import notes_of
from ctglm.core.spelling import option
from ctglm.core.tables import as_pandas
from ctglm.core.types import Array, Names, Options, Values
from ctglm.readers.dhs_calendar import calendar_shift, in_calendar
from ctglm.readers.dhs_design import design_columns, has_values, survey_code, whole
from ctglm.readers.labels import (
    Code,
    ValueLabels,
    apply_labels,
    means_missing,
    missing_codes,
    special_answers,
)
from ctglm.readers.tables import Reading, read_file

DhsSource: TypeAlias = str | PathLike[str] | pd.DataFrame

_BIRTH = re.compile(r"b3_\d+")
_USED: tuple[str, ...] = (
    "v000",
    "v001",
    "v005",
    "v007",
    "v008",
    "v011",
    "v020",
    "v021",
    "v022",
    "v023",
    "v024",
    "v025",
)
_USED += ("v101", "v102", "v201", "v213", "v502", "v503", "v509", "awfactt")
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
# Standard variables that count or date the births themselves.
_OUTCOMES = {f"v{number}" for number in (*range(201, 213), *range(218, 223), 235, 238)}
# The share of interviews that may carry a stray early date.
_FIRST_INTERVIEWS = 0.01
_FEW_UNANSWERED = 0.01
_YES = ("1", "yes", "ya", "true")
_YES_OR_NO = re.compile("|".join((*_YES, "[089]", "false", r"(no|tidak|unsure)\b.*")))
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
    path_or_frame: DhsSource | Sequence[DhsSource] | Mapping[Hashable, DhsSource],
    keep: Keep = (),
    *,
    strata: Names | None = None,
    invalid: str = "raise",
    populations: Mapping[Hashable, float] | None = None,
    **options: Any,
) -> BirthHistories:
    """Read the birth histories and the survey design from a DHS or SDKI women's file.

    The women's file is called the individual recode. Its name has IR in it, as in IDIR71FL.DTA.

    Parameters
    ----------
    path_or_frame : str, path-like, pandas.DataFrame, list or dict
        The women's file, in any format that `read_table` reads, or the zip that you downloaded.
        Only the columns that are needed are read. A list or a dict of files is combined by `pool`.
        The column ``survey`` then holds the keys of the dict or, for a list, the year in which each
        survey began.
    keep : list of str or dict, optional
        Other columns to keep, such as covariates. A dict ``{old: new}`` also renames them. A column
        with value labels becomes a Categorical, in the order of its codes. A column of numbers with
        only a few labels stays numeric. Labels that mean "missing" become missing values.
    strata : str or list of str, optional
        The columns whose combinations are the sampling strata. An empty list means no strata. If it
        is left out, ``v022`` is used, except that Indonesian surveys up to 2007 follow the DHS
        Program's rule.
    invalid : {"raise", "drop"}, default "raise"
        What to do with a birth or a union whose date is impossible. ``"raise"`` stops with an
        error. ``"drop"`` leaves out that birth or union with a warning, and keeps the woman. It
        also leaves out births before the mother's 10th birthday.
    populations : dict, optional
        For several files, the number of women that each survey represents, under the survey's
        label. Each survey's weights are scaled to add up to its number. If it is left out, the
        weights are not changed.
    **options
        Options for reading the file, which `read_table` describes: ``encoding``, ``delimiter``,
        ``decimal``, ``header``, ``names``, ``sheet``, ``member`` and ``text``.

    Returns
    -------
    BirthHistories
        The women, their births and the survey design. Its ``notes`` say which strata were used, and
        which values were set to missing.

    Examples
    --------
    With your own data, give the name of the file in place of ``synthetic``.

    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> len(survey.women), len(survey.births)
    (500, 877)
    >>> survey.women["residence"].cat.categories.tolist()
    ['urban', 'rural']
    """
    for name in options:
        choose("argument", name, vars(Reading()))
    read = partial(_read_one, keep=keep, strata=strata, invalid=invalid, options=Reading(**options))
    if isinstance(path_or_frame, list | tuple | Mapping):
        return pool(read_each(path_or_frame, read), populations=populations)
    if populations is not None:
        raise ValueError(
            "populations is for several files. Give a list or a dict of files, or leave out "
            "populations."
        )
    return read(path_or_frame)


def read_each(
    sources: Sequence[DhsSource] | Mapping[Hashable, DhsSource],
    read: Callable[[DhsSource], BirthHistories],
) -> dict[Hashable, BirthHistories]:
    """Read several surveys, and label those of a list by the year in which each began."""
    labelled = dict(sources) if isinstance(sources, Mapping) else dict(enumerate(sources, 1))
    surveys = {}
    for label, source in labelled.items():
        try:
            surveys[label] = read(source)
        except ValueError as error:
            name = Path(source).name if isinstance(source, str | PathLike) else f"survey {label}"
            raise ValueError(f"In {name}: {error}") from None
    if isinstance(sources, Mapping):
        return surveys
    years = [
        1900 + (int(one.women["interview"].quantile(_FIRST_INTERVIEWS)) - 1) // 12
        for one in surveys.values()
    ]
    if len(set(years)) < len(years):
        raise ValueError(
            f"The surveys began in {listing(years)}, which does not tell them apart. Label them "
            "yourself: with a dict, or on the command line as LABEL=FILE."
        )
    return dict(sorted(zip(years, surveys.values(), strict=True), key=itemgetter(0)))


def _read_one(
    source: DhsSource, keep: Keep, strata: Names | None, invalid: str, options: Reading
) -> BirthHistories:
    pick = partial(dhs_columns, wanted=[*renaming(keep), *as_list(strata)])
    if isinstance(source, str | PathLike):
        return dhs_histories(*read_file(source, pick, options), keep, strata, invalid)
    given = as_pandas(source)
    if not isinstance(given, pd.DataFrame):
        raise TypeError(f"read_dhs takes a path or a DataFrame, not a {type(source).__name__}.")
    frame = pd.DataFrame(
        {name: given[name].values for name in pick(list(given.columns))}, copy=False
    )
    frame.attrs = dict(given.attrs)
    return dhs_histories(frame, {}, keep, strata, invalid)


def dhs_histories(
    frame: pd.DataFrame, labels: ValueLabels, keep: Keep, strata: Names | None, invalid: str
) -> BirthHistories:
    """Return the histories in a women's file that has been read, with its value labels."""
    frame.columns = list(map(standard_name, frame.columns))
    labels = {standard_name(name): values for name, values in labels.items()}
    kept = [(standard_name(old), new) for old, new in renaming(keep).items()]
    # pandas copies attrs into every column that is looked at.
    notes, frame.attrs = notes_of(frame), {}
    survey, births = survey_code(frame), [name for name in frame if _BIRTH.fullmatch(name)]
    shift = calendar_shift(frame, survey, notes)
    table, columns = _dates(frame, labels, births, shift)
    chosen = None if strata is None else list(map(standard_name, as_list(strata)))
    design = design_columns(frame, survey, chosen, notes)
    table |= design
    columns |= {role: role for role in design}
    flag, status, unions = (_codes(frame, name, labels) for name in ("v020", "v502", "v503"))
    for role, codes in (("currently_married", status), ("married_once", unions)):
        if codes is not None:
            table[role], columns[role] = codes == 1, role
    if (pregnant := _pregnant(frame)) is not None:
        table["pregnant"], columns["pregnant"] = pregnant, "pregnant"
    ever_married = _ever_married(frame, flag, status, notes)
    if ever_married and "awfactt" in frame:
        factors = {new: _FACTORS[old] for old, new in kept if _FACTORS.get(old) in frame}
        table |= {name: frame[name] for name in ("awfactt", *factors.values())}
        columns.update(all_women_factor="awfactt", subgroup_factors=factors)
    # Kept columns go in under names of their own, since a date can be kept with its labels.
    carried = {old: _covariate(frame[old], labels.get(old, {}), notes) for old, _ in kept}
    carried = in_calendar(carried, shift, notes)
    covariates = {f"{old} as {new}": carried[old] for old, new in kept}
    columns["keep"] = dict(zip(covariates, (new for _, new in kept), strict=True))

    histories = BirthHistories.from_frame(
        pd.DataFrame(table | covariates, copy=False), invalid=invalid, **columns
    )
    histories.ever_married, histories.notes = ever_married, notes + histories.notes
    outcomes = {*histories.origin.outcomes, *(new for old, new in kept if old in _OUTCOMES)}
    histories.origin = replace(
        histories.origin, outcomes=tuple(sorted(outcomes)), sources={new: old for old, new in kept}
    )
    _check_married(histories, status)
    _check_complete(frame, table, births, histories.notes)
    return histories


def _dates(
    frame: pd.DataFrame, labels: ValueLabels, births: list[str], shift: int
) -> tuple[dict[str, Values], Options]:
    """Return the Gregorian dates, and the arguments of `from_frame` that name them."""
    filled = [name for name in births if has_values(frame, name)]
    table = {name: frame[name].values for name in ("v008", "v011", *filled)}
    columns: Options = {"interview": "v008", "born": "v011", "births": filled}
    if "v509" in frame:
        table["v509"], columns["union"] = _codes(frame, "v509", labels), "v509"
    if shift:
        table = {
            name: read_dates(pd.DataFrame({name: dates}), name) + shift
            for name, dates in table.items()
        }
    return table, columns


def _check_married(histories: BirthHistories, status: Array | None) -> None:
    """Note who has married, and warn if everyone has in a sample that should have single women."""
    women = histories.women
    if status is not None and "union" in women:
        undated = (status != 0) & np.isnan(women["union"].to_numpy())
        women["union_unknown"] = undated | np.asarray(women.get("union_unknown", False))
    if histories.ever_married:
        histories.notes.append(Message("dhs.ever_married"))
    elif status is not None:
        _check_single_women(status != 0, histories.notes)
    elif "union" in women:
        _check_single_women(women["union"].notna().to_numpy(), histories.notes)


def is_survey(columns: list[str]) -> bool:
    """Tell whether a file's columns are those of some DHS or WFS file."""
    return bool(
        {"v005", "v008", "v011", "hv001", "hv005", "mv005"} & set(map(standard_name, columns))
    )


def dhs_columns(columns: list[str], wanted: list[str]) -> list[str]:
    """Choose the columns to read from a women's file."""
    names, wanted = list(map(standard_name, columns)), list(map(standard_name, wanted))
    _check_kind(set(names))
    for name in wanted:
        if name not in names:
            raise unknown("column", name, names)
    needed = {*_USED, *wanted, *(_FACTORS.get(name) for name in wanted)}
    chosen = [name for name in names if name in needed or _BIRTH.fullmatch(name)]
    if len(set(chosen)) < len(chosen):
        raise ValueError(
            "Two columns differ only in letter case or in $ and _, as B3$01 and b3_01 do. Remove "
            "one of them."
        )
    return [columns[names.index(name)] for name in chosen]


def _check_kind(names: set[str]) -> None:
    """Say what a file is, if it is not a DHS women's file."""
    advice = "Use the individual recode, whose name has IR in it, such as IDIR71FL.DTA."
    histories = any(map(_BIRTH.fullmatch, names))
    if not histories and names & {"intdatecmc", "dobcmc", "perweight", "dhsid", "idhspid"}:
        raise ValueError(
            "This is an IPUMS-DHS extract, which has names of its own. Use "
            "BirthHistories.from_frame(read_table(path, labels=False), interview='INTDATECMC', "
            "born='DOBCMC', births=[the columns of children's birth dates], weight='PERWEIGHT', "
            "psu='PSU', strata='STRATA'), with its codes for 'not in universe' in missing=, and "
            "one sample at a time."
        )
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


def _codes(frame: pd.DataFrame, name: str, labels: ValueLabels) -> Array | None:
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

        positions, levels = drop_unused(*encode(values, sort=False))
        values = pd.Series(
            pd.Series([*map(code, levels), np.nan]).values.take(positions), name=name, copy=False
        )
    codes = numbers(values, "Use the DHS codes.")
    # Stata's .a to .z have letters for codes, and are missing already.
    labelled = [code for code in missing_codes(labels.get(name, {})) if not isinstance(code, str)]
    absent = [*labelled, *_NO_ANSWER.get(name, _NO_DATE)]
    codes = np.where(np.isin(codes, absent), np.nan, codes)
    return None if name != "v509" and np.isnan(codes).all() else codes


def _pregnant(frame: pd.DataFrame) -> Array | None:
    """Return who is pregnant, if v213 says so in codes or words that are known.

    As in DHS reports, a woman who is unsure is not, and nor are a few who gave no answer. More than
    a few get NaN, since some of them must be pregnant.
    """
    if not has_values(frame, "v213"):
        return None
    codes, levels = drop_unused(*encode(frame["v213"], sort=False))
    words = [listing([level]).strip().lower() for level in levels]
    if not all(_YES_OR_NO.fullmatch(word) or means_missing(word) for word in words):
        return None
    answers = [np.nan if word == "9" or means_missing(word) else word in _YES for word in words]
    pregnant = np.array([*answers, np.nan])[codes]
    return np.nan_to_num(pregnant) if np.isnan(pregnant).mean() <= _FEW_UNANSWERED else pregnant


def _ever_married(
    frame: pd.DataFrame, flag: Array | None, status: Array | None, notes: list[str]
) -> bool:
    scaled = np.count_nonzero(numbers(frame["awfactt"]) > 100) if "awfactt" in frame else 0
    single = status is not None and (status == 0).any()
    if "v509" in frame and status is None:
        single = frame["v509"].isna().mean() > _FEW_UNDATED
    if flag is None:
        return bool(scaled) or (status is not None and len(status) >= LARGE_SAMPLE and not single)
    if np.nanmin(flag) != np.nanmax(flag):
        raise ValueError(
            "v020 mixes all-women and ever-married samples, so the file holds more than one "
            "survey. Read each survey separately."
        )
    if np.nanmax(flag) == 1 or not scaled:
        return bool(np.nanmax(flag) == 1)
    warn_and_note(notes, Message("dhs.factor_unused" if single else "dhs.factor_used", n=scaled))
    return not single


def _covariate(values: pd.Series, labels: Mapping[Code, str], notes: list[str]) -> pd.Series:
    name = str(values.name)
    absent = [*missing_codes(labels), *_NO_ANSWER.get(name, [])]
    if values.dtype.kind not in "biufM":
        absent += [level for level in values.dropna().unique() if means_missing(level)]
    lost: Array = values.isin(absent).to_numpy()
    if lost.any():
        codes = listing(pd.unique(values[lost]))
        notes.append(Message("dhs.set_to_missing", name=name, n=lost.sum(), codes=codes))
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
    if special := special_answers(values, labels, only_missing=False):
        warn_and_note(notes, Message("dhs.special_codes", name=name, codes=special))
    return whole(values)


def _check_single_women(married: Array, notes: list[str]) -> None:
    if len(married) >= LARGE_SAMPLE and married.all():
        warn_and_note(
            notes,
            Message("dhs.no_single_women", option=option("marital", True)),
        )


def _check_complete(
    frame: pd.DataFrame, table: dict[str, Values], births: list[str], notes: list[str]
) -> None:
    """Warn if the file seems to have lost some of its columns of births."""
    dated = np.zeros(len(frame), dtype=np.int16)
    for name in table.keys() & births:
        dated += ~pd.isna(table[name])
    if "v201" in frame:
        # DHS keeps the latest 20 births.
        short = np.count_nonzero((numbers(frame["v201"]) > dated) & (dated < 20))
    else:
        short = np.count_nonzero(dated == len(births))
        short *= len(frame) >= LARGE_SAMPLE and short > len(frame) / 20
    if short:
        code = "dhs.undated_children" if "v201" in frame else "dhs.full_histories"
        warn_and_note(notes, Message(code, n=short, columns=len(births)))
