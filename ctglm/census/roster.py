"""A census or survey roster, with children linked to their mothers."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.builders.columns import Keep, renaming
from ctglm.census.linking import OLDEST, People, RosterColumns, combine, count_psus, tabulate
from ctglm.census.members import Members
from ctglm.census.partitions.damage import check_columns
from ctglm.census.partitions.running import Frame, InMemory, Partitioned
from ctglm.census.report import check_tally
from ctglm.core.area_codes import is_district, restarts_in
from ctglm.core.checks import as_list, find_column, match_column, numbers
from ctglm.core.messages import Message, warn
from ctglm.core.notes import notes_of
from ctglm.core.spelling import option
from ctglm.core.tables import age_coordinates, as_pandas, is_dask
from ctglm.core.types import Names, Options
from ctglm.presentation.documents.readable import readable
from ctglm.presentation.documents.web import as_html
from ctglm.presentation.style import Style

_RESERVED = ("age", "age_end", "sex", "years_before", "cell", "answer", "stratum", "psu")


class Roster:
    """The members of the households in a census, with children linked to their mothers.

    Only children under 15 are linked. Make a roster with `from_frame`, `from_long_form` or
    `from_ipums`. Then pass it to a census method, such as `own_children`.

    Attributes
    ----------
    report : pandas.DataFrame
        How many children were linked, and why the others were not. The column ``people`` holds the
        counts, and ``weighted`` holds their weighted totals. The last row counts the people of
        unknown age, who are left out of every result.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> roster = ctglm.Roster.from_long_form(synthetic.data, household="household", weight="weight")
    >>> roster.report["people"].head(2).to_dict()
    {'linked': 1077, 'no mother in the household': 92}
    """

    def __init__(
        self, parts: InMemory | Partitioned, layout: RosterColumns, notes: list[str]
    ) -> None:
        tally, *strata = parts.total(_tallies, _add_tallies)
        self.report = check_tally(tally, layout)
        if weightless := tally["#people"][tally["topic"] == "no weight"].sum():
            notes.append(Message("roster.no_weight", n=weightless))
        n = self.report["people"]
        self.members = Members(
            parts,
            layout,
            not np.allclose(n, self.report["weighted"]),
            int(tally["#people"][tally["topic"] == "sex"].sum()),
            notes,
            strata[0] if strata else None,
            {},
        )
        notes.append(Message("roster.linked", linked=n.iloc[0], children=n.iloc[:-1].sum()))
        if n.iloc[-1]:
            notes.append(Message("roster.ageless", n=n.iloc[-1]))

    @classmethod
    def from_frame(
        cls,
        frame: Frame,
        *,
        household: Names,
        line: str,
        age: str,
        sex: str,
        mother: str,
        female: object = 2,
        weight: str | None = None,
        keep: Keep = (),
        strata: str | None = None,
        psu: str | None = None,
        stepmother: str | None = None,
        missing_ages: Sequence[float] = (),
        mother_ages: tuple[float, float] = (10, 55),
        progress: bool = True,
        no_mother: Sequence[float] = (),
    ) -> "Roster":
        """Make a roster from any table of household members, and link children to mothers.

        Parameters
        ----------
        frame : pandas, Polars or Dask DataFrame
            One row for each person, in any order. The table is not changed.
        household : str or list of str
            The column or columns that together identify a household.
        line : str
            The column of each person's line number within the household.
        age : str
            The column of ages, in completed years.
        sex : str
            The column that holds each person's sex.
        mother : str
            The column of the mother's line number. It is 0 or empty if she is not in the household.
        female : int or str, default 2
            The value of ``sex`` that means female.
        weight : str, optional
            The column of each person's sampling weight.
        keep : list of str or dict, optional
            Other columns to keep, such as those to group by. A dict ``{old: new}`` also renames
            them.
        strata : str, optional
            The column of sampling strata. It needs ``psu`` too.
        psu : str, optional
            The column of primary sampling units (PSUs), such as census blocks. Rates get standard
            errors only if it is given.
        stepmother : str, optional
            A column that is above 0 if ``mother`` names someone who is not the biological mother.
        missing_ages : sequence of float, optional
            Codes for an unknown age, such as 98 and 999.
        mother_ages : tuple of float, default (10, 55)
            The smallest and the largest possible difference between the ages of a mother and her
            child. Links outside these limits are rejected.
        progress : bool, default True
            If True, long calculations on a Dask DataFrame show a progress bar.
        no_mother : sequence of float, optional
            Other codes in ``mother`` that mean the same as 0, such as 98 for "dead" and 99 for
            "lives elsewhere".

        Returns
        -------
        Roster
            The linked roster. Its ``report`` says how many children were linked.

        Examples
        --------
        >>> import ctglm
        >>> synthetic = ctglm.datasets.simulate_census(5000)
        >>> roster = ctglm.Roster.from_frame(
        ...     synthetic.data,
        ...     household="household",
        ...     line="P301",
        ...     age="P306",
        ...     sex="P304",
        ...     mother="P308",
        ...     weight="weight",
        ... )
        >>> int(roster.report.loc["linked", "people"])
        1077
        """
        frame = _people(frame)
        if strata and not psu:
            raise ValueError(
                "strata needs psu as well. Name the column of primary sampling units, such as "
                f"census blocks, with {option('psu')}."
            )
        roles = [*as_list(household), line, age, sex, mother, weight, strata, psu, stepmother]
        check_columns(frame, [*roles, *renaming(keep)])
        find = partial(find_column, frame.columns)
        carried = {new: find(old) for old, new in renaming(keep).items()}
        if taken := [name for name in carried if name in _RESERVED or name.startswith("#")]:
            raise ValueError(
                f"Results use the name {taken[0]!r} for a column of their own. Rename your column "
                f"with keep={{old: new}}."
            )
        carried |= {role: find(name) for role, name in (("stratum", strata), ("psu", psu)) if name}
        layout = RosterColumns(
            [find(name) for name in as_list(household)],
            *(find(line), find(age), find(sex), find(mother), female),
            weight and find(weight),
            stepmother and find(stepmother),
            as_list(missing_ages),
            mother_ages,
            carried,
            tuple(numbers(pd.Series(as_list(no_mother), name="no_mother", dtype=object))),
        )
        if isinstance(frame, pd.DataFrame):
            roster, some = (
                cls(InMemory(frame, layout), layout, notes_of(frame)),
                slice(None, None, 1 + len(frame) // 100_000),
            )
            for new, old in carried.items():
                if is_district(old) and (
                    larger := restarts_in(frame, some, frame[old].values[some])
                ):
                    roster.members.restarting[new] = larger
            return roster
        return cls(Partitioned(frame, layout, progress), layout, [])

    @classmethod
    def from_long_form(cls, frame: Frame, *, household: Names, **options: Any) -> "Roster":
        """Make a roster from the Long Form of Indonesia's 2020 census (SP2020).

        Parameters
        ----------
        frame : pandas, Polars or Dask DataFrame
            One row for each person. It needs questions 301 (line number), 304 (sex), 306 (age) and
            308 (mother's line number). Their names begin with P or R, as in ``P301``.
        household : str or list of str
            The column or columns that together identify a household. They differ between releases
            of the data.
        **options
            Other arguments of `from_frame`, such as ``weight``, ``keep``, ``strata``, ``psu``,
            ``missing_ages`` and ``no_mother``.

        Returns
        -------
        Roster
            The linked roster. Its ``report`` says how many children were linked.

        Examples
        --------
        >>> import ctglm
        >>> synthetic = ctglm.datasets.simulate_census(5000)
        >>> roster = ctglm.Roster.from_long_form(
        ...     synthetic.data, household="household", weight="weight", keep=["province"]
        ... )
        >>> int(roster.report.loc["linked", "people"])
        1077
        """
        frame = _people(frame)
        for role, number in {"line": 301, "sex": 304, "age": 306, "mother": 308}.items():
            names = [
                name
                for prefix in "PR"
                if (name := match_column(frame.columns, f"{prefix}{number}"))
            ]
            if role not in options and len(names) != 1:
                check_columns(frame, [f"{prefix}{number}" for prefix in "PR"])
                raise ValueError(
                    f"Expected one column P{number} or R{number}. Name it with {role}=."
                )
            options.setdefault(role, names and names[0])
        return cls.from_frame(frame, household=household, **options)

    @classmethod
    def from_ipums(cls, frame: Frame, **options: Any) -> "Roster":
        """Make a roster from a census extract of IPUMS International.

        Parameters
        ----------
        frame : pandas, Polars or Dask DataFrame
            One row for each person, with codes and not labels. It needs ``SERIAL``, ``PERNUM``,
            ``AGE``, ``SEX`` and ``MOMLOC``. Include ``SAMPLE``, ``PERWT`` and ``STEPMOM`` if you
            can. Age 999 means unknown.
        **options
            Arguments of `from_frame`, such as ``keep``, ``strata`` and ``psu``. An argument that
            you give, such as ``weight``, replaces the usual IPUMS column.

        Returns
        -------
        Roster
            The linked roster. Its ``report`` says how many children were linked.

        Examples
        --------
        >>> import ctglm
        >>> synthetic = ctglm.datasets.simulate_census(5000)
        >>> names = {"household": "SERIAL", "P301": "PERNUM", "P304": "SEX", "P306": "AGE"}
        >>> names |= {"P308": "MOMLOC", "weight": "PERWT"}
        >>> extract = synthetic.data.rename(columns=names).assign(STEPMOM=0)
        >>> int(ctglm.Roster.from_ipums(extract).report.loc["linked", "people"])
        1077
        """
        frame = _people(frame)
        has = partial(match_column, frame.columns)
        preset: Options = {
            "household": [*filter(has, ("SAMPLE", "COUNTRY", "YEAR")), "SERIAL"],
            **{"line": "PERNUM", "age": "AGE", "sex": "SEX", "mother": "MOMLOC"},
            **{"weight": has("PERWT"), "stepmother": has("STEPMOM"), "missing_ages": [999]},
        } | options
        # A column that only the first file lacks would pass for one that the extract lacks.
        optional = {"weight": "PERWT", "stepmother": "STEPMOM", "household": "SAMPLE"}
        check_columns(frame, [name for role, name in optional.items() if role not in options])
        samples = [
            name for name in map(has, ("SAMPLE", "YEAR")) if name and len(frame[name].unique()) > 1
        ]
        if samples and not match_column(renaming(options.get("keep", ())), samples[0]):
            warn(Message("ipums.several_censuses", name=samples[0]))
        if not preset["stepmother"]:
            warn(Message("ipums.no_stepmom"))
        if not preset["weight"]:
            warn(Message("ipums.no_weight"))
        return cls.from_frame(frame, **preset)

    def population(self, by: Names = ()) -> xr.DataArray:
        """Return the weighted population by single year of age and by sex.

        Parameters
        ----------
        by : str or list of str, optional
            The columns whose groups each get a result, such as ``"province"``. They must be in the
            roster's ``keep``.

        Returns
        -------
        xarray.DataArray
            The population by ``age``, ``sex`` and the groups of ``by``. Anyone who is not coded as
            female is counted as male.

        Examples
        --------
        >>> import ctglm
        >>> synthetic = ctglm.datasets.simulate_census(5000)
        >>> roster = ctglm.Roster.from_long_form(
        ...     synthetic.data, household="household", weight="weight"
        ... )
        >>> women = roster.population().sel(sex="female")
        >>> round(float(women.sel(age=slice(15, 49)).sum() / women.sum()), 2)  # aged 15 to 49
        0.49
        """
        by = self.members.kept(by)
        table, grouping = self.members.grouped(self.members.total(partial(_population, by=by)), by)
        size = grouping.size * (OLDEST + 1) * 2
        sums = np.bincount(
            grouping.codes * (OLDEST + 1) * 2 + table["cell"], table["#weight"], size
        )
        ages = int(table["cell"].max()) // 2 + 1
        dims, values = grouping.variable(sums.reshape(grouping.size, -1, 2)[:, :ages], "age", "sex")
        coords = {
            **age_coordinates(np.arange(ages + 1)),
            "sex": ["male", "female"],
            **grouping.coords,
        }
        return xr.DataArray(values, coords, dims, name="population")

    def _repr_html_(self) -> str:
        return as_html(readable(pd.DataFrame(self.report), Style(digits=1), "Roster"))

    def __repr__(self) -> str:
        return f"Roster\n{self.report.round(1)}"


def _tallies(people: People) -> list[pd.DataFrame]:
    return [people.tally, *([count_psus(people)] if "psu" in people.columns else [])]


def _add_tallies(parts: list[list[pd.DataFrame]]) -> list[pd.DataFrame]:
    return [combine(list(tables)) for tables in zip(*parts, strict=True)]


def _people(frame: Frame) -> Frame:
    """Return a pandas or Dask frame."""
    frame = frame if is_dask(frame) else as_pandas(frame)
    if not hasattr(frame, "columns"):
        raise TypeError(
            "frame must be a pandas, Polars or Dask DataFrame; read a file with read_table."
        )
    return frame


def _population(people: People, by: list[str]) -> pd.DataFrame:
    rows = np.flatnonzero(people.age >= 0)
    keys = {**people.keys(by, rows), "cell": people.age[rows].astype(int) * 2 + people.female[rows]}
    return tabulate(keys, {"weight": people.weight[rows], "people": np.ones(len(rows))})
