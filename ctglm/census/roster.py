"""A census or survey roster, with children linked to their mothers."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.builders.histories import Keep, renaming
from ctglm.census.linking import OLDEST, OUTCOMES, Layout, People, tabulate
from ctglm.census.partitions import InMemory, Partitioned, Summarise
from ctglm.core.checks import (
    Names,
    as_list,
    count,
    find_column,
    listing,
    match_column,
    unknown,
    warn,
)
from ctglm.core.rows import Rows
from ctglm.core.survey import Sample, SurveyDesign, draw
from ctglm.core.tables import Grouping, age_coordinates

_RESERVED = ("age", "age_end", "sex", "years_before", "cell", "stratum", "psu")


class Roster:
    """The members of households, with each child under 15 linked to its mother.

    Make one with `from_frame`, `from_long_form` or `from_ipums`.

    Attributes
    ----------
    report : DataFrame
        The ``people`` and their ``weighted`` total for each outcome of linking a child, and for
        those of unknown age, who are left out of everything.
    """

    def __init__(self, parts: InMemory | Partitioned, layout: Layout, notes: list[str]) -> None:
        self._parts, self._layout, self._notes = parts, layout, notes
        self._design = [name for name in ("stratum", "psu") if name in layout.carried]
        self.report = self._check(self._total(attrgetter("tally")))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        household: Names,
        line: str,
        age: str,
        sex: str,
        mother: str,
        female: Any = 2,
        weight: str | None = None,
        keep: Keep = (),
        strata: str | None = None,
        psu: str | None = None,
        stepmother: str | None = None,
        missing_ages: Sequence[float] = (),
        mother_ages: tuple[float, float] = (10, 55),
        progress: bool = True,
    ) -> "Roster":
        """Link children to mothers by household and line number.

        Parameters
        ----------
        frame : pandas or Dask DataFrame
            One row per person, in any order. It is not changed.
        household : str or list of str
            The column or columns that together identify a household.
        line, age, sex, mother : str
            The line number, completed age, sex, and mother's line number (0 or empty for none).
        female : object
            The value of ``sex`` for women.
        weight : str, optional
            Each person's weight.
        keep : list or dict, optional
            Columns to group by or to use later. A dict renames them.
        strata, psu : str, optional
            The design of a sample. With ``psu``, rates get standard errors.
        stepmother : str, optional
            A column that is above 0 where the link is not to the biological mother.
        missing_ages : sequence, optional
            Codes for an unknown age, such as 98 and 999.
        mother_ages : tuple
            The least and the most by which a mother's age can exceed her child's.
        progress : bool
            Show a progress bar on long Dask runs.

        Returns
        -------
        Roster
        """
        if not hasattr(frame, "columns"):
            raise TypeError(
                "frame must be a pandas or Dask DataFrame; read a file with read_table."
            )
        if strata and not psu:
            raise ValueError("strata needs psu as well.")
        find = partial(find_column, frame.columns)
        carried = {new: find(old) for old, new in renaming(keep).items()}
        if taken := [name for name in carried if name in _RESERVED or name.startswith("#")]:
            raise ValueError(
                f"Results use the name {taken[0]!r}. Rename it with keep={{old: new}}."
            )
        carried |= {role: find(name) for role, name in (("stratum", strata), ("psu", psu)) if name}
        layout = Layout(
            [find(name) for name in as_list(household)],
            *(find(line), find(age), find(sex), find(mother), female),
            weight and find(weight),
            stepmother and find(stepmother),
            as_list(missing_ages),
            mother_ages,
            carried,
        )
        if isinstance(frame, pd.DataFrame):
            return cls(InMemory(frame, layout), layout, list(frame.attrs.get("notes", [])))
        return cls(Partitioned(frame, layout, progress), layout, [])

    @classmethod
    def from_long_form(cls, frame: Any, *, household: Names, **options: Any) -> "Roster":
        """Link a roster laid out as Indonesia's Long Form SP2020 questionnaire.

        Parameters
        ----------
        frame : pandas or Dask DataFrame
            With questions 301 (line), 304 (sex), 306 (age) and 308 (mother's line), each with the
            prefix P or R.
        household : str or list of str
            The columns that identify a household, which differ between releases.
        **options
            The other arguments of `from_frame`.

        Returns
        -------
        Roster
        """
        for role, number in {"line": 301, "sex": 304, "age": 306, "mother": 308}.items():
            names = [
                name
                for prefix in "PR"
                if (name := match_column(frame.columns, f"{prefix}{number}"))
            ]
            if role not in options and len(names) != 1:
                raise ValueError(
                    f"Expected one column P{number} or R{number}. Name it with {role}=."
                )
            options.setdefault(role, names and names[0])
        return cls.from_frame(frame, household=household, **options)

    @classmethod
    def from_ipums(cls, frame: Any, **options: Any) -> "Roster":
        """Link an IPUMS International extract.

        Parameters
        ----------
        frame : pandas or Dask DataFrame
            With the codes of ``SERIAL``, ``PERNUM``, ``AGE``, ``SEX`` and ``MOMLOC``, and if
            possible ``SAMPLE``, ``PERWT`` and ``STEPMOM``. Age 999 is unknown.
        **options
            Arguments of `from_frame`, which override these.

        Returns
        -------
        Roster
        """
        has = partial(match_column, frame.columns)
        preset = {
            "household": [*filter(has, ("SAMPLE", "COUNTRY", "YEAR")), "SERIAL"],
            **{"line": "PERNUM", "age": "AGE", "sex": "SEX", "mother": "MOMLOC"},
            **{"weight": has("PERWT"), "stepmother": has("STEPMOM"), "missing_ages": [999]},
        } | options
        if not preset["stepmother"]:
            warn("Without STEPMOM, stepmothers count as mothers. Add it to the extract.")
        if not preset["weight"]:
            warn("Without PERWT, the results are unweighted. Add it to the extract.")
        return cls.from_frame(frame, **preset)

    def population(self, by: Names = ()) -> xr.DataArray:
        """Return the weighted population by single age and sex.

        Parameters
        ----------
        by : str or list of str, optional
            Kept columns.

        Returns
        -------
        DataArray
            Over ``age``, ``sex`` and ``by``. Anyone not coded as female counts as male.
        """
        by = self._kept(by)
        table, grouping, _ = self._grouped(self._total(partial(_population, by=by)), by)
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

    def _total(self, summarise: Summarise) -> pd.DataFrame:
        return self._parts.total(summarise)

    def _kept(self, names: Any) -> list[str]:
        """Return the names of kept columns, as they were kept."""
        kept = [name for name in self._layout.carried if name not in self._design]
        for name in as_list(names):
            if match_column(kept, name) is None:
                raise ValueError(f"{unknown('kept column', name, kept)} Add it to keep=.")
        return [find_column(kept, name) for name in as_list(names)]

    def _grouped(
        self, table: pd.DataFrame, by: list[str]
    ) -> tuple[pd.DataFrame, Grouping, Sample | None]:
        """Return the rows of a table of sums that have a group, their groups and their PSUs.

        Rows with a negative ``cell`` are there only so that every PSU is counted.
        """
        sample, rows = None, Rows(table)
        if "psu" in table:
            sample = draw(
                SurveyDesign(None, "stratum" if "stratum" in table else None, "psu"), table
            )
        rows.drop(table["cell"] < 0, "nobody of the ages needed")
        for name in by:
            lost = table[name].isna().to_numpy() & rows.used
            if rows.drop(lost, f"{name} is missing"):
                warn(
                    f"{count(table['#people'][lost].sum(), 'person', 'people')} left out: {name} is missing."
                )
        used = rows.positions()
        return table.iloc[used], Grouping.of(table, by, used), sample and sample.take(used)

    def _check(self, tally: pd.DataFrame) -> pd.DataFrame:
        layout = self._layout
        sums = {topic: part.set_index("value") for topic, part in tally.groupby("topic")}
        people = {topic: part["#people"][part["#people"] > 0] for topic, part in sums.items()}

        def found(topic: str) -> str:
            return listing(f"{value} ({n:,.0f})" for value, n in people[topic].items())

        if "female" not in people:
            raise ValueError("The roster has no rows.")
        if "repeated line" in people:
            raise ValueError(
                f"Column {layout.line!r} has duplicate lines within a household in "
                f"{count(people['repeated line'].sum(), 'row')}, such as "
                f"{people['repeated line'].index[0]}. List every column that identifies a "
                "household in household=, or remove repeated records."
            )
        if "impossible age" in people:
            raise ValueError(
                f"Column {layout.age!r} is not an age in {count(people['impossible age'].sum(), 'row')}"
                f": {found('impossible age')}. List codes for unknown in missing_ages=, such as "
                "missing_ages=(98, 999)."
            )
        if "True" not in people["female"]:
            raise ValueError(
                f"Nobody has {layout.sex!r} equal to {layout.female!r}; its values are "
                f"{found('sex')}. Say which means a woman with female=."
            )
        if len(people["sex"]) > 2 or "missing" in people["sex"]:
            warn(
                f"Column {layout.sex!r} has {found('sex')}. Only {layout.female!r} counts as a woman."
            )
        old = people.get("old age", pd.Series())
        usual = max(old.get(age, 0) for age in ("95", "96", "97"))
        if heaps := [
            f"{age} ({old[age]:,.0f})" for age in ("98", "99") if old.get(age, 0) > 3 * usual
        ]:
            warn(
                f"Column {layout.age!r} has far more people at {listing(heaps)} than at 95 to 97. "
                "If that is a code for unknown, list it in missing_ages=."
            )

        nobody = pd.DataFrame(columns=["#people", "#weighted"], dtype=float)
        rows = [sums.get("outcome", nobody).reindex([str(i) for i in range(len(OUTCOMES))])]
        rows.append(sums.get("unknown age", nobody).reindex(["0"]))
        counts = np.vstack([part[list(nobody)].fillna(0) for part in rows])
        index = pd.Index([*OUTCOMES, "age unknown"], name="outcome")
        report = pd.DataFrame({"people": counts[:, 0].astype(int), "weighted": counts[:, 1]}, index)
        n = report["people"]
        if rejected := [f"{k.split(': ')[1]} ({v:,})" for k, v in n.iloc[3:-1].items() if v]:
            warn(
                f"{count(n.iloc[3:-1].sum(), 'link')} rejected, and counted as unlinked: {listing(rejected)}."
            )
        if n.iloc[-1] and not layout.missing_ages:
            warn(f"{count(n.iloc[-1], 'person', 'people')} left out: {layout.age} is missing.")
        self._notes += [
            f"{n.iloc[0]:,} of {n.iloc[:-1].sum():,} children under 15 are linked to a mother.",
            *[f"{count(n.iloc[-1], 'person', 'people')} of unknown age left out."]
            * bool(n.iloc[-1]),
        ]
        return report

    def __repr__(self) -> str:
        return f"Roster\n{self.report.round(1)}"


def _population(people: People, by: list[str]) -> pd.DataFrame:
    rows = np.flatnonzero(people.age >= 0)
    keys = {**people.keys(by, rows), "cell": people.age[rows].astype(int) * 2 + people.female[rows]}
    return tabulate(keys, {"weight": people.weight[rows], "people": np.ones(len(rows))})


def with_every_psu(table: pd.DataFrame, people: People, design: list[str]) -> pd.DataFrame:
    """Add an empty row, with cell -1, for each PSU, so that those with no women still count."""
    if not design or not len(people.age):
        return table
    psus = tabulate(
        {name: people.columns[name] for name in design}, {"n": np.zeros(len(people.age))}
    )
    filler = {
        name: people.columns[name].take(np.zeros(len(psus), dtype=int))
        for name in table
        if name in people.columns and name not in design
    }
    sums = {name: 0.0 for name in table if name.startswith("#")}
    empty = psus[design].assign(cell=-1, **filler, **sums)
    return pd.concat([table, empty], ignore_index=True) if len(table) else empty
