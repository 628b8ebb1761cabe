"""Women and the dates of their births."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ctglm.builders.columns import (
    EVER_MARRIED,
    LARGE_SAMPLE,
    PREGNANT,
    SURVEY,
    Keep,
    all_women_factors,
    dates_of_women,
    flags,
    kept_columns,
    renaming,
    years_apart,
)
from ctglm.builders.dates import DateColumns, birth_columns, read_dates
from ctglm.builders.events import DateValidator, births_table, dated, read_unions
from ctglm.core.all_women import FACTOR, subgroups
from ctglm.core.checks import as_list, column, listing, match_column, numbers, refuse
from ctglm.core.groups import distinct, end_to_end
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.notes import notes_of
from ctglm.core.provenance import fingerprint
from ctglm.core.spelling import option
from ctglm.core.tables import as_pandas
from ctglm.core.types import Array, Names, Options, Values
from ctglm.estimates.survey import SurveyDesign, design_of, remember_sample
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.web import as_html

_MOST_MOTHERS = 0.6


@dataclass(frozen=True)
class Origin:
    """What was true of some histories when they were read, whatever is done to them later."""

    kept: tuple[str, ...] = ()
    survey: int = 0
    # Kept columns that count or date the women's own births.
    outcomes: tuple[str, ...] = ()
    # For each all-women factor, the women at each of its levels.
    sampled: dict[str, pd.Series] = field(default_factory=dict)
    # The column that tells pooled surveys apart.
    pooled_as: str = ""
    # Whether the file had a column woman, with other numbers than these.
    renumbered: bool = False
    # For kept columns of a DHS file, the standard variable that each was.
    sources: dict[str, str] = field(default_factory=dict)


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
    unions : DataFrame or None
        One row per union, if they were read: ``woman``, ``start``, and ``end``, which is NaN
        while it lasts.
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
    origin: Origin = field(default_factory=Origin)
    unions: pd.DataFrame | None = None

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        interview: DateColumns,
        born: DateColumns,
        births: Sequence[DateColumns] | str,
        union: DateColumns | None = None,
        missing: Sequence[object] = (),
        weight: str | None = None,
        strata: str | None = None,
        psu: str | None = None,
        all_women_factor: str | None = None,
        keep: Keep = (),
        subgroup_factors: Mapping[str, str] | None = None,
        currently_married: str | None = None,
        married_once: str | None = None,
        unions: Sequence[tuple[DateColumns, DateColumns]] = (),
        invalid: str = "raise",
        pregnant: str | None = None,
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
        births : list or str
            The dates of her births, in any order. Twins appear twice. A pattern such as ``"b*2"``
            stands for all the columns that match it.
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
        unions : list of (start, end), optional
            The dates of each union, for ``marital="in_union"``. An empty end is still open. The
            earliest start is her first union.
        invalid : {"raise", "drop"}
            Whether an impossible birth or union is an error, or is left out with a warning; the
            woman stays. ``"drop"`` also leaves out births before the mother's 10th birthday.
        pregnant : str, optional
            A column of True and False: whether she was pregnant at the interview, for `chapter`.

        Returns
        -------
        BirthHistories
        """
        frame = as_pandas(frame)
        missing = as_list(missing)
        kept = renaming(keep)
        sources = birth_columns(frame, births)
        _check_arguments(frame, sources, kept, all_women_factor, subgroup_factors or {})
        notes = notes_of(frame)
        validator, marriages = DateValidator(invalid, notes), None
        roles = {"weight": weight, "stratum": strata, "psu": psu}
        states = {"currently_married": currently_married, "married_once": married_once}
        dates = {"interview": interview, "born": born, "union": union}
        women: dict[str, Values] = dict(dates_of_women(frame, interview, born, missing))
        if union is not None or len(unions):
            marriages = read_unions(frame, women, union, unions, missing, validator)
            women["union"] = marriages.first
        women |= {
            k: column(frame, name).values.copy() for k, name in roles.items() if name is not None
        }
        married = {k: flags(column(frame, name)) for k, name in states.items() if name is not None}
        women |= married | kept_columns(frame, kept, {**roles, **states, **dates})
        if pregnant is not None:
            women[PREGNANT] = flags(column(frame, pregnant))
        if all_women_factor is not None:
            women |= all_women_factors(frame, all_women_factor, subgroup_factors or {}, notes)
        if marriages is not None and (married or marriages.lost.any()):
            undated = np.any([*married.values()], axis=0) & np.isnan(marriages.first)
            women["union_unknown"] = undated | marriages.lost

        table, design = pd.DataFrame(women, copy=False), design_of(roles)
        survey = fingerprint(women["interview"], women["born"])
        design = design and remember_sample(design, table, (survey,))
        units = [women[role] for role in ("stratum", "psu") if role in women]
        if psu is not None and (spread := years_apart(women["interview"], units)):
            warn_and_note(
                notes,
                Message("histories.years_apart", n=spread, name=psu),
            )
        sampled = {k: levels.value_counts() for k, levels in factor_levels(table, survey).items()}
        children = births_table(
            table, [dated(frame, source, missing) for source in sources], validator
        )
        origin = Origin(
            tuple(kept.values()),
            survey,
            _counting_births(table, children, kept.values()),
            sampled,
            renumbered="woman" in frame and not np.array_equal(frame["woman"], table["woman"]),
        )
        if (
            all_women_factor is None
            and (factor := match_column(frame.columns, "awfactt"))
            and (pd.to_numeric(frame[factor], errors="coerce") > 100).any()
        ):
            warn_and_note(
                notes,
                Message("histories.unused_factor", name=factor, option=option("all_women_factor")),
            )
        every_union = None if marriages is None else marriages.table
        return cls(
            table, children, design, all_women_factor is not None, notes, origin, every_union
        )

    @classmethod
    def from_tables(
        cls,
        women: pd.DataFrame,
        births: pd.DataFrame,
        *,
        woman: Names,
        date: DateColumns,
        **columns: object,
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
        options: Options = columns
        women, births = as_pandas(women), as_pandas(births)
        histories = cls.from_frame(women, births=[], **options)
        names = as_list(woman)
        mother = _mothers_rows(women, births, names)
        dates = read_dates(births, date, as_list(columns.get("missing")))
        validator = DateValidator(options.get("invalid", "raise"), histories.notes)
        histories.births = births_table(histories.women, [(date, mother, dates)], validator)
        outcomes = _counting_births(histories.women, histories.births, histories.origin.kept)
        histories.origin = replace(histories.origin, outcomes=outcomes)
        if len(names) == 1:
            histories.origin = replace(histories.origin, renumbered=False)
            identifiers = column(women, names[0]).values
            for table in (histories.women, histories.births, histories.unions):
                if table is not None:
                    table["woman"] = identifiers.take(table["woman"].to_numpy())
        return histories

    def _repr_html_(self) -> str:
        facts = {"Women": len(self.women), "Births": len(self.births)}
        first = self.women.head().drop(columns=[SURVEY, EVER_MARRIED, PREGNANT], errors="ignore")
        grids = readable(pd.DataFrame([facts]), title="Birth histories")
        return as_html([*grids, *readable(first, title="The first women", notes=self.notes)])

    def __repr__(self) -> str:
        only = np.all(self.women.get(EVER_MARRIED, self.ever_married))
        sample = "ever-married women" if only else "women"
        lines = [f"BirthHistories: {len(self.women):,} {sample}, {len(self.births):,} births"]
        return "\n".join([*lines, f"Columns: {listing(self.women, 20)}", *self.notes])


def _mothers_rows(women: pd.DataFrame, births: pd.DataFrame, names: list[str]) -> Array:
    """Return the row of each birth's mother."""
    if not names:
        raise ValueError("woman is empty. Name the columns that identify a woman in both tables.")
    # Identifiers that differ only in blanks are kept apart where two women would otherwise be one.
    for apart in (False, True):
        keys = [end_to_end(column(women, name), column(births, name), apart) for name in names]
        codes, example = distinct(keys, len(women) + len(births))
        of_women, of_births = np.split(codes, [len(women)])
        if not (repeated := pd.Index(of_women).duplicated()).any():
            break
    named = [pd.Series(key[: len(women)]) for key in keys]
    blank = np.any([key.isna() | (key == "") for key in named], axis=0)
    remedy = "Each woman needs one row and her own identifier."
    refuse(repeated | blank, f"{listing(names)} is repeated or missing", remedy)
    row = np.full(len(example), -1, dtype=np.int64)
    row[of_women] = np.arange(len(women))
    if (lost := row[of_births] < 0).any():
        remedy = f"Check that {listing(names)} is written alike in both tables."
        given = pd.MultiIndex.from_arrays([column(births, name) for name in names])
        refuse(lost, "No woman matches the birth", remedy, given)
    return row[of_births]


def _check_arguments(
    frame: pd.DataFrame,
    births: list[DateColumns],
    kept: Mapping[str, str],
    factor: str | None,
    subgroup_factors: Mapping[str, str],
) -> None:
    if not len(frame):
        raise ValueError("The data have no rows.")
    if len(set(map(str, births))) < len(births):
        raise ValueError("births names a column twice, which would count its births twice.")
    if subgroup_factors and factor is None:
        raise ValueError("subgroup_factors needs all_women_factor as well.")
    if strange := [group for group in subgroup_factors if group not in kept.values()]:
        raise ValueError(f"subgroup_factors names {strange[0]!r}, which is not in keep.")


def _counting_births(
    women: pd.DataFrame, births: pd.DataFrame, kept: Iterable[str]
) -> tuple[str, ...]:
    """Return the kept columns that are, for most mothers, the number of their births."""
    numeric = [name for name in kept if women[name].dtype.kind in "iuf"]
    if not numeric or len(births) < LARGE_SAMPLE:
        return ()
    born = np.bincount(births["woman"], minlength=len(women))
    same = {name: (numbers(women[name]) == born)[born > 0].mean() for name in numeric}
    return tuple(name for name, share in same.items() if share > _MOST_MOTHERS)


def factor_levels(women: pd.DataFrame, survey: Array | int) -> dict[str, pd.Series]:
    """Return each woman's survey and level under each all-women factor ("" for the total)."""
    if FACTOR not in women:
        return {}
    groups = [name for name in subgroups(women.columns) if name in women]
    whole = pd.Series(survey, women.index).map(str)
    return {"": whole} | {k: whole + women[k].astype(object).map(str).str.lower() for k in groups}
