"""Women and the dates of their births."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ctglm.builders.dates import DateColumns, read_dates
from ctglm.core.all_women import FACTOR, subgroups
from ctglm.core.checks import (
    Array,
    Names,
    as_list,
    column,
    count,
    listing,
    numbers,
    refuse,
    warn,
    warn_and_note,
)
from ctglm.core.groups import distinct
from ctglm.core.marks import fingerprint
from ctglm.core.survey import SurveyDesign, design_of, remember_sample

Keep = Names | Mapping[str, str]

# Columns of `women` that builders use up, and do not pass on unless they are kept.
_WORKING = ("interview", "born", "union", "union_unknown", "currently_married", "married_once")
_RESERVED = (
    *_WORKING,
    *("woman", "weight", "stratum", "psu", "awfact", "period"),
    *("age_start", "age_end", "exposure", "births", "event_age", "current_age"),
)
# Enough women for the absence of some kind of them to mean something.
TELLING = 100
_ODD_BLANKS = 0.02
# Months between the first and last interviews in a PSU.
_LONGEST_VISIT = 18
_MARK_MISSING = "Correct the dates or blank them; from_frame takes codes, as in missing=[8888]."


def renaming(keep: Keep) -> dict[str, str]:
    """Return a ``keep`` argument as a mapping from old names to new."""
    names = dict(keep) if isinstance(keep, Mapping) else {name: name for name in as_list(keep)}
    if len(set(names.values())) < len(names):
        raise ValueError(f"keep gives two columns the same name: {listing(names.values())}.")
    return names


@dataclass(repr=False, eq=False)
class BirthHistories:
    """The women of a survey and the dates of their births.

    Make one with `from_frame`, `from_tables` or `read_dhs`.

    Attributes
    ----------
    women : DataFrame
        One row per woman: ``woman``, the century-month codes ``interview``, ``born`` and
        ``union``, the design's ``weight``, ``stratum`` and ``psu``, and the kept columns.
        Columns that you add to it reach the built frames too.
    births : DataFrame
        One row per birth: ``woman`` and the century-month code ``date``.
    design : SurveyDesign or None
        The design to pass to models and rates.
    ever_married : bool
        Whether only ever-married women were interviewed.
    notes : list of str
        What was decided while reading. Summaries repeat them.
    """

    women: pd.DataFrame
    births: pd.DataFrame
    design: SurveyDesign | None = None
    ever_married: bool = False
    notes: list[str] = field(default_factory=list)
    _kept: tuple[str, ...] = ()
    _survey: int = 0
    # For each all-women factor, the women at each of its levels when the survey was read.
    _sampled: dict[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        interview: DateColumns,
        born: DateColumns,
        births: Sequence[DateColumns],
        union: DateColumns | None = None,
        missing: Sequence[Any] = (),
        weight: str | None = None,
        strata: str | None = None,
        psu: str | None = None,
        all_women_factor: str | None = None,
        keep: Keep = (),
        subgroup_factors: Mapping[str, str] | None = None,
        currently_married: str | None = None,
        married_once: str | None = None,
    ) -> "BirthHistories":
        """Read histories from one row per woman, with a column for each birth.

        Every date is a column of century-month codes, a column of dates, or a tuple of
        ``(year, month)`` columns.

        Parameters
        ----------
        frame : DataFrame
            The women. It is not changed.
        interview, born : str or tuple
            The dates of the interview and of her own birth.
        births : list
            The dates of her births, in any order. Twins appear twice.
        union : str or tuple, optional
            The date of first union; missing means never married.
        missing : sequence, optional
            Codes in the date columns that mean "none", such as 8888.
        weight, strata, psu : str, optional
            The survey design.
        all_women_factor : str, optional
            For an ever-married sample, all women per 100 ever-married women, as in DHS files.
            Missing means 100.
        keep : list or dict, optional
            Covariates to carry along. A dict renames them.
        subgroup_factors : dict, optional
            For kept columns, by their new names, the column of their own all-women factor.
        currently_married, married_once : str, optional
            Columns of True and False, for ``marital="current"`` and ``marital="first"``. A
            woman who is True in either, but has no date of union, is left out of marital results.

        Returns
        -------
        BirthHistories
        """
        missing = as_list(missing)
        if not len(frame):
            raise ValueError("The data have no rows.")
        women = _dates_of_women(frame, interview, born, union, missing)
        roles = {"weight": weight, "stratum": strata, "psu": psu}
        for role, name in roles.items():
            if name is not None:
                women[role] = column(frame, name).values.copy()
        flags = {"currently_married": currently_married, "married_once": married_once}
        for role, name in flags.items():
            if name is not None:
                women[role] = _flags(column(frame, name))
        kept = renaming(keep)
        own_role = {**roles, **flags, "interview": interview, "born": born, "union": union}
        for old, new in kept.items():
            if new not in _RESERVED:
                women[new] = column(frame, old).values.copy()
            elif own_role.get(new) != old:
                raise ValueError(
                    f"The builders use the name {new!r} themselves. Rename the column, as in "
                    f"keep={{{old!r}: 'my_{new}'}}."
                )
        if subgroup_factors and all_women_factor is None:
            raise ValueError("subgroup_factors needs all_women_factor as well.")
        notes = list(frame.attrs.get("notes", []))
        if all_women_factor is not None:
            for group in subgroup_factors or {}:
                if group not in kept.values():
                    raise ValueError(f"subgroup_factors names {group!r}, which is not in keep.")
            women |= _all_women_factors(frame, all_women_factor, subgroup_factors or {}, notes)
        married = [women[role] for role in flags if role in women]
        if union is not None and married:
            women["union_unknown"] = np.any(married, axis=0) & np.isnan(women["union"])

        table, design = pd.DataFrame(women, copy=False), design_of(roles)
        survey = fingerprint(women["interview"], women["born"])
        design = design and remember_sample(design, table, (survey,))
        histories = cls(table, pd.DataFrame(), design, all_women_factor is not None, notes)
        histories._kept, histories._survey = tuple(kept.values()), survey
        histories._sampled = {name: levels.value_counts() for name, levels in histories._levels()}
        if psu is not None and (spread := years_apart(table)):
            warn_and_note(
                notes,
                f"{count(spread, 'PSU')} of {psu!r} with interviews years apart. If these are "
                "several surveys, their PSUs are confused: number them apart.",
            )
        sources = as_list(births)
        if len(set(map(str, sources))) < len(sources):
            raise ValueError("births names a column twice, which would count its births twice.")
        everyone = np.arange(len(frame))
        histories._set_births([(s, everyone, read_dates(frame, s, missing)) for s in sources])
        return histories

    @classmethod
    def from_tables(
        cls,
        women: pd.DataFrame,
        births: pd.DataFrame,
        *,
        woman: Names,
        date: DateColumns,
        **columns: Any,
    ) -> "BirthHistories":
        """Read histories from a table of women and a table with one row per birth.

        Parameters
        ----------
        women : DataFrame
            All women, the childless included.
        births : DataFrame
            One row per birth, in any order.
        woman : str or list of str
            The column or columns that identify a woman in both tables.
        date : str or tuple
            The date of each birth.
        **columns
            ``interview``, ``born`` and the other arguments of `from_frame`, naming columns of
            ``women``.

        Returns
        -------
        BirthHistories
        """
        histories = cls.from_frame(women, births=[], **columns)
        names = as_list(woman)
        own, mothers = (
            pd.MultiIndex.from_arrays([column(table, name) for name in names])
            for table in (women, births)
        )
        blank = own.to_frame().isna().any(axis=1).to_numpy()
        remedy = "Each woman needs one row and her own identifier."
        refuse(own.duplicated() | blank, f"{listing(names)} is repeated or missing", remedy)
        mother = own.get_indexer(mothers)
        remedy = f"Check that {listing(names)} is written alike in both tables."
        refuse(mother < 0, "No woman matches the birth", remedy, mothers)
        dates = read_dates(births, date, as_list(columns.get("missing")))
        refuse(np.isnan(dates), f"The date of birth {date!r} is missing", "Impute it first.")
        if len(names) == 1:
            histories.women["woman"] = column(women, names[0]).values.copy()
        histories._set_births([(date, mother, dates)])
        return histories

    def _set_births(self, sources: list[tuple[DateColumns, Array, Array]]) -> None:
        interview, born = self.women["interview"].to_numpy(), self.women["born"].to_numpy()
        mothers, dates = [np.zeros(0, dtype=int)], [np.zeros(0)]
        late, early = {}, {}
        for source, mother, date in sources:
            known = np.flatnonzero(~np.isnan(date))
            mother, date = mother[known], date[known]
            late[source] = date[date > interview[mother]]
            early[source] = date[date <= born[mother]]
            mothers.append(mother)
            dates.append(date)
        for when, found in (("after the interview", late), ("before the mother's own", early)):
            if at_fault := [source for source, values in found.items() if len(values)]:
                values = np.concatenate(list(found.values()))
                raise ValueError(
                    f"{count(len(values), 'birth')} in {listing(at_fault)} dated {when} "
                    f"(found {listing(pd.unique(values))}). {_MARK_MISSING}"
                )
        mother, date = np.concatenate(mothers), np.concatenate(dates).astype(np.int64)
        if young := np.count_nonzero(date - born[mother] < 8 * 12):
            warn(f"{count(young, 'birth')} dated before the mother's 8th birthday. Check them.")
        self.births = pd.DataFrame(
            {"woman": self.women["woman"].values[mother], "date": date}, copy=False
        )

    def _mothers(self, since: float = -np.inf) -> tuple[Array, Array]:
        """Return each birth's row in `women`, which users may have filtered, and its date."""
        recent = np.flatnonzero(self.births["date"].to_numpy() >= since)
        date = self.births["date"].to_numpy()[recent]
        mother = pd.Index(self.women["woman"]).get_indexer(self.births["woman"].values.take(recent))
        known = mother >= 0
        return mother[known], date[known]

    def _levels(self) -> list[tuple[str, pd.Series]]:
        """Return each woman's level under each all-women factor; "" is the whole sample's."""
        if FACTOR not in self.women:
            return []
        own = [name for name in subgroups(self.women.columns) if name in self.women]
        whole = pd.Series("", self.women.index)
        return [("", whole), *((name, self.women[name].astype(object).map(str)) for name in own)]

    def _shares_present(self) -> dict[str, Array]:
        """Return how much of each woman's level is left, since users may filter `women`."""
        shares = {}
        for name, levels in self._levels():
            now = levels.value_counts()
            share = now / self._sampled.get(name, now)
            shares[name] = levels.map(share).fillna(1).to_numpy(dtype=float)
        return shares

    def _age_limit(self) -> int:
        """Return the age from which women were not interviewed, ignoring a few stray dates."""
        return int(np.quantile(self._ages(), 0.98, method="higher") // 5 + 1) * 5

    def _ages(self) -> Array:
        return np.asarray(
            (self.women["interview"].to_numpy() - self.women["born"].to_numpy()) // 12
        )

    def _has_girls(self) -> bool:
        """Tell a sample of girls under 15 from a few respondents whose dates make them 14."""
        age = self._ages()
        return bool(np.count_nonzero(age < 15) > np.count_nonzero((age >= 15) & (age < 20)) / 20)

    def _build(self, rows: Array, columns: dict[str, Any], notes: list[str]) -> pd.DataFrame:
        """Return a built frame: new columns, beside the carried ones of each row's woman."""
        carried = [c for c in self.women if c not in _WORKING or c in self._kept]
        if clash := [name for name in carried if name in columns and name != "duration"]:
            raise ValueError(
                f"The builders make a column {clash[0]!r} themselves. Rename the one in women."
            )
        values = {name: self.women[name].values[rows] for name in carried}
        frame = pd.DataFrame({"woman": values["woman"], **columns, **values}, copy=False)
        frame.attrs["notes"] = self.notes + notes
        return frame

    def __repr__(self) -> str:
        sample = "ever-married women" if self.ever_married else "women"
        lines = [f"BirthHistories: {len(self.women):,} {sample}, {len(self.births):,} births"]
        return "\n".join([*lines, f"Columns: {listing(self.women, 20)}", *self.notes])


def _dates_of_women(
    frame: pd.DataFrame,
    interview: DateColumns,
    born: DateColumns,
    union: DateColumns | None,
    missing: Sequence[Any],
) -> dict[str, Any]:
    women: dict[str, Any] = {"woman": np.arange(len(frame))}
    for role, source in (("interview", interview), ("born", born)):
        dates = read_dates(frame, source, missing)
        remedy = "Every woman needs this date: impute it or remove her."
        refuse(np.isnan(dates), f"The date {source!r} is missing", remedy)
        women[role] = dates.astype(np.int64)
    months = women["interview"] - women["born"]
    remedy = "Both must be century-month codes, dates, or (year, month) columns, with no codes."
    # Calendar years passed as months make everyone a small child.
    bad = (months <= 0) | (months > 120 * 12) | (months.max() < 8 * 12)
    refuse(bad, f"{interview!r} minus {born!r} is not a possible age in months", remedy, months)
    if union is not None:
        dates = women["union"] = read_dates(frame, union, missing).copy()
        name = f"The union {union!r} is dated"
        refuse(dates > women["interview"], f"{name} after the interview", _MARK_MISSING, dates)
        refuse(dates <= women["born"], f"{name} before her own birth", _MARK_MISSING, dates)
    return women


def _flags(values: pd.Series) -> Array:
    flags = numbers(values)
    remedy = "Recode it to True or False."
    refuse(~np.isin(flags, (0, 1)), f"Column {values.name!r} is not 0 or 1", remedy, flags)
    return flags == 1


def years_apart(women: pd.DataFrame) -> int:
    """Return how many PSUs were visited in different years, as when surveys are appended."""
    interview = women["interview"].to_numpy()
    if np.ptp(interview) <= _LONGEST_VISIT:
        return 0
    keys = [women[name].values for name in ("stratum", "psu") if name in women]
    dates = pd.Series(interview).groupby(distinct(keys, len(women))[0])
    return int((dates.max() - dates.min() > _LONGEST_VISIT).sum())


def _all_women_factors(
    frame: pd.DataFrame, whole: str, own: Mapping[str, str], notes: list[str]
) -> dict[str, Array]:
    """Return the factors that the file really holds; a subgroup's needs the whole sample's."""
    found = {}
    for name, source in {FACTOR: whole, **{f"{FACTOR}_{k}": v for k, v in own.items()}}.items():
        given = numbers(column(frame, source))
        factors, blank = np.nan_to_num(given, nan=100), np.isnan(given)
        remedy = "All-women factors are per 100, as in DHS files: write 1.25 as 125."
        refuse(factors < 100, f"Column {source!r} is below 100", remedy, factors)
        if blank.all() or (len(frame) >= TELLING and (factors == 100).all()):
            continue
        if blank.sum() > max(1, _ODD_BLANKS * len(frame)):
            warn_and_note(
                notes,
                f"The all-women factor {source!r} is blank for "
                f"{count(blank.sum(), 'woman', 'women')}, and is taken as 100, so all-women rates "
                "may be too high. Fill it in.",
            )
        found[name] = factors / 100
    return found if FACTOR in found else {}
