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
    """The women of a survey, and the dates of their births.

    Make one with `read_dhs`, `from_frame` or `from_tables`. Dates are held as century-month codes,
    which count the months from January 1900 (code 1).

    Attributes
    ----------
    women : pandas.DataFrame
        One row for each woman. ``woman`` identifies her. ``interview``, ``born`` and ``union`` are
        the dates of her interview, her own birth and her first union. ``weight``, ``stratum`` and
        ``psu`` hold the survey design. The kept columns follow. If you add a column, `lexis` and
        similar functions copy it to their results.
    births : pandas.DataFrame
        One row for each birth, with ``woman`` and ``date``.
    unions : pandas.DataFrame or None
        One row for each union, if unions were read, with ``woman``, ``start`` and ``end``. ``end``
        is NaN if the union has not ended.
    design : SurveyDesign or None
        The survey design. Pass it to rates and models as ``design=``.
    ever_married : bool
        Whether only ever-married women were interviewed.
    notes : list of str
        The decisions that were made while the data were read. Summaries repeat them.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_survey(500).data
    >>> survey = ctglm.read_dhs(synthetic, keep={"v025": "residence"})
    >>> len(survey.women), len(survey.births)
    (500, 877)
    >>> list(survey.births)
    ['woman', 'date']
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
        """Read birth histories from a table with one row per woman and one column per birth.

        Each date can be given in three ways: as a column of dates, as a pair of ``(year, month)``
        columns, or as a column of century-month codes. Such a code counts the months from January
        1900 (code 1).

        Parameters
        ----------
        frame : pandas.DataFrame
            The women. The table is not changed.
        interview : str or tuple of str
            The date of the interview.
        born : str or tuple of str
            The woman's own date of birth.
        births : list or str
            The dates of her children's births, in any order. Twins appear twice. A pattern such as
            ``"b*2"`` stands for all the columns that match it.
        union : str or tuple of str, optional
            The date of her first union. A missing date means that she has never married.
        missing : sequence, optional
            Codes in the date columns that mean "none", such as 8888.
        weight : str, optional
            The column of sampling weights.
        strata : str, optional
            The column of sampling strata.
        psu : str, optional
            The column of primary sampling units (PSUs), also called clusters.
        all_women_factor : str, optional
            For an ever-married sample, the column with the number of all women per 100 ever-married
            women, as in DHS files. A missing value means 100.
        keep : list of str or dict, optional
            Other columns to keep, such as covariates. A dict ``{old: new}`` also renames them.
        subgroup_factors : dict, optional
            The all-women factors of subgroups, as in ``{"residence": "awfactu"}``. Each key is the
            new name of a kept column. Each value is the column of its factor.
        currently_married : str, optional
            A column that is True for women who are married now. ``marital="current"`` needs it. A
            woman who is True here but has no date of union is left out of marital results.
        married_once : str, optional
            A column that is True for women who have had exactly one union. ``marital="first"``
            needs it. A woman who is True here but has no date of union is left out of marital
            results.
        unions : list of tuple, optional
            The ``(start, end)`` dates of each union, which ``marital="in_union"`` needs. An empty
            end means that the union has not ended. The earliest start is her first union.
        invalid : {"raise", "drop"}, default "raise"
            What to do with a birth or a union whose date is impossible. ``"raise"`` stops with an
            error. ``"drop"`` leaves out that birth or union with a warning, and keeps the woman. It
            also leaves out births before the mother's 10th birthday.
        pregnant : str, optional
            A column that is True for women who were pregnant at the interview, and missing if
            that is not known. `chapter` uses it.

        Returns
        -------
        BirthHistories
            The women, their births and the survey design.

        Examples
        --------
        >>> import ctglm
        >>> import pandas as pd
        >>> synthetic = pd.DataFrame(
        ...     {"date": 1412, "dob": [1050, 1110], "child1": [1330, 1390], "child2": [1385, None]}
        ... )
        >>> survey = ctglm.BirthHistories.from_frame(
        ...     synthetic, interview="date", born="dob", births=["child1", "child2"]
        ... )
        >>> len(survey.women), len(survey.births)
        (2, 3)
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
            answers = column(frame, pregnant)
            women[PREGNANT] = np.full(len(frame), np.nan)
            women[PREGNANT][answers.notna().to_numpy()] = flags(answers.dropna())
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
        """Read birth histories from a table of women and a separate table of births.

        Parameters
        ----------
        women : pandas.DataFrame
            One row for each woman, including the women who have no children.
        births : pandas.DataFrame
            One row for each birth, in any order.
        woman : str or list of str
            The column or columns that identify a woman in both tables.
        date : str or tuple of str
            The date of each birth, in ``births``. It is a column of dates or of century-month
            codes, or a pair of ``(year, month)`` columns.
        **columns
            Arguments of `from_frame`, which name columns of ``women``. ``interview`` and ``born``
            are required. Others, such as ``union``, ``weight``, ``strata``, ``psu`` and ``keep``,
            are optional.

        Returns
        -------
        BirthHistories
            The women, their births and the survey design.

        Examples
        --------
        >>> import ctglm
        >>> import pandas as pd
        >>> women = pd.DataFrame({"id": [1, 2], "date": 1412, "dob": [1050, 1110]})  # synthetic
        >>> births = pd.DataFrame({"id": [1, 1], "year": [2010, 2015], "month": [10, 5]})
        >>> survey = ctglm.BirthHistories.from_tables(
        ...     women, births, woman="id", date=("year", "month"), interview="date", born="dob"
        ... )
        >>> len(survey.women), len(survey.births)
        (2, 2)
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
        raise ValueError(
            "The data have no rows. Check the file, and any filter that you applied to it."
        )
    if len(set(map(str, births))) < len(births):
        raise ValueError(
            "births names a column twice, which would count its births twice. List each column "
            "once."
        )
    if subgroup_factors and factor is None:
        raise ValueError(
            "subgroup_factors needs all_women_factor as well. Name the column of the factor for "
            "the whole sample, such as 'awfactt'."
        )
    if strange := [group for group in subgroup_factors if group not in kept.values()]:
        raise ValueError(
            f"subgroup_factors names {strange[0]!r}, which is not in keep. Add it to keep. If keep "
            "renames it, use the new name."
        )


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
