"""Life tables for reverse survival."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import interpolate, optimize

from ctglm.core.ages import read_ages
from ctglm.core.checks import column, listing, numbers, refuse, whole_number
from ctglm.core.messages import Message
from ctglm.core.published import load
from ctglm.core.spelling import either, option
from ctglm.core.tables import as_pandas
from ctglm.core.types import Array

_AGES = np.array([0, 1, *range(5, 85, 5)])
_BOYS = 1.05 / 2.05
# Years lived by infants who die (intercept, slope on q0, cap), and by those dying at 1-4.
_INFANTS = {"female": (0.050, 3.0, 0.35), "male": (0.0425, 2.875, 0.33)}
_TODDLERS = {"female": (1.524, -1.627), "male": (1.653, -3.013)}
# The share of deaths at 1-4 still to come at exact ages 2, 3 and 4.
_STILL_TO_COME = np.array([0.57, 0.30, 0.12])
# No life table closes before this age, so an earlier rise in person-years is a fault.
_YOUNGEST_OPEN = 50


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """A life table, which gives `own_children` the mortality of children and women.

    It holds the person-years lived at each single age (Lx), for one birth. Make one with
    `coale_demeny_west` or `from_frame`. To make one for each year, use `by_year`.

    Attributes
    ----------
    children : pandas.Series
        The person-years lived at each age, for both sexes together.
    women : pandas.Series
        The person-years lived at each age, for women.
    survivors : pandas.DataFrame or None
        For a model life table, the share who survive to each exact age from 0 to 80 (lx), in the
        columns ``female`` and ``male``.
    name : str
        The name of the table in the notes of a result.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.LifeTable.coale_demeny_west(e0_female=70)
    >>> table.children.head(3).round(3).tolist()
    [0.969, 0.962, 0.959]
    """

    children: pd.Series
    women: pd.Series
    survivors: pd.DataFrame | None = None
    name: str = Message("life_table.own")

    @classmethod
    def coale_demeny_west(
        cls,
        e0_female: float | None = None,
        e0_male: float | None = None,
        *,
        level: float | None = None,
    ) -> "LifeTable":
        """Compute a Coale-Demeny West model life table, from a life expectancy or a level.

        Parameters
        ----------
        e0_female : float, optional
            The life expectancy of women at birth, from 20 to 80 years. Give either this or
            ``level``.
        e0_male : float, optional
            The life expectancy of men at birth. If it is left out, men have the same level as
            women.
        level : float, optional
            The level of the table, from 1 to 25, in place of the life expectancies.

        Returns
        -------
        LifeTable
            The table. The two sexes are combined with 105 boys born per 100 girls.

        Notes
        -----
        Level L has a female life expectancy of 17.5 + 2.5 L years. The probability of dying in each
        age group, q, comes from two published regressions on the life expectancy at age 10, e10::

            q = A + B * e10
            log10(10000 * q) = A' + B' * e10

        One of the two values or their mean is used, by the authors' rule. e10 is chosen so that the
        table has the life expectancy at birth that you ask for.

        References
        ----------
        Coale, Demeny and Vaughan (1983).

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.LifeTable.coale_demeny_west(level=21)
        >>> round(float(table.survivors.loc[5, "female"]), 3)  # the share of girls who reach age 5
        0.961
        """
        if level is not None and e0_female is None and e0_male is None:
            e0_female = 17.5 + 2.5 * level
        elif level is not None or e0_female is None:
            raise ValueError(
                f"Give either e0_female or {option('level')}. If you give a level, leave out the "
                "life expectancies."
            )
        if e0_male is None:
            levels = load("coale_demeny_levels")
            e0_male = float(
                interpolate.make_interp_spline(levels["female"], levels["male"], k=1)(e0_female)
            )
        if not (20 <= e0_female <= 80 and 18 <= e0_male <= 80):
            raise ValueError(
                f"West tables cover female life expectancies of 20 to 80 (levels 1 to 25), not "
                f"{e0_female:g} for women and {e0_male:g} for men. For a level, pass "
                f"{option('level')}."
            )
        girls, women = _single_years("female", e0_female)
        boys, men = _single_years("male", e0_male)
        return cls(
            pd.Series((1 - _BOYS) * women + _BOYS * men).rename_axis("age"),
            pd.Series(women).rename_axis("age"),
            pd.DataFrame({"female": girls, "male": boys}).rename_axis("age"),
            Message("life_table.west", female=e0_female, male=e0_male),
        )

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        age: str = "age",
        children: str = "Lx_both",
        women: str = "Lx_female",
        radix: float = 1,
    ) -> "LifeTable":
        """Make a life table from your own table of person-years lived (Lx).

        Parameters
        ----------
        frame : pandas.DataFrame
            One row for each single year of age. A column may be empty at the ages where it is not
            needed. The last row may be an open age group, such as ``100+``, which is not used.
        age : str, default "age"
            The column of ages.
        children : str, default "Lx_both"
            The column of person-years lived (Lx) for both sexes together.
        women : str, default "Lx_female"
            The column of person-years lived (Lx) for women.
        radix : float, default 1
            The number of births that the table starts from, such as 100,000.

        Returns
        -------
        LifeTable
            The table, with its person-years divided by ``radix``.

        Examples
        --------
        >>> import ctglm
        >>> import pandas as pd
        >>> synthetic = pd.DataFrame({"age": range(70)})
        >>> synthetic["Lx_both"] = 98_000 - 150 * synthetic["age"]
        >>> synthetic["Lx_female"] = 98_200 - 130 * synthetic["age"]
        >>> table = ctglm.LifeTable.from_frame(synthetic, radix=100_000)
        >>> table.children.head(3).round(4).tolist()
        [0.98, 0.9785, 0.977]
        """
        frame, columns = as_pandas(frame), []
        ages, closed = _single_ages(column(frame, age))
        bad = pd.Series(ages).duplicated() | ~(ages % 1 == 0)
        remedy = (
            "Give single years of age. Read the tables of several years with "
            f"{either('LifeTable.by_year', 'latest', '--latest')}."
        )
        refuse(bad, f"Column {age!r} is repeated or not whole", remedy, ages)
        for name in (children, women):
            years = pd.Series(numbers(column(frame, name)) / radix, index=ages.astype(int))
            years = _before_the_end(years[closed].dropna().sort_index().rename_axis("age"))
            remedy = f"Give person-years by single year, and pass {option('radix')} if it is not 1."
            refuse((years <= 0) | (years > 1), f"Column {name!r} is not from 0 to 1", remedy, years)
            refuse(years.diff() > 1e-9, f"Column {name!r} rises with age", remedy, years)
            columns.append(years)
        if columns[0].get(0, 1) < 0.4:
            raise ValueError(
                f"Column {children!r} implies that most infants die. Check the column, and check "
                f"that {option('radix')} is the number of births that the table starts from."
            )
        if columns[0].get(0) == 1 and columns[0].min() < 1:
            raise ValueError(
                f"Column {children!r} starts at 1, like survivors (lx). Give person-years (Lx)."
            )
        return cls(columns[0], columns[1])

    @classmethod
    def by_year(
        cls,
        frame: pd.DataFrame,
        *,
        latest: int,
        year: str = "year",
        age: str = "age",
        children: str = "Lx_both",
        women: str = "Lx_female",
        radix: float = 1,
    ) -> list["LifeTable"]:
        """Make a life table for each year before a census, when mortality changes over time.

        Parameters
        ----------
        frame : pandas.DataFrame
            One row for each calendar year and single year of age. No year may be skipped.
        latest : int
            The year whose table applies to the twelve months before the census. Later years are not
            used.
        year : str, default "year"
            The column of calendar years.
        age : str, default "age"
            The column of ages.
        children : str, default "Lx_both"
            The column of person-years lived (Lx) for both sexes together.
        women : str, default "Lx_female"
            The column of person-years lived (Lx) for women.
        radix : float, default 1
            The number of births that the table starts from, such as 100,000.

        Returns
        -------
        list of LifeTable
            One table for each year, starting with the most recent. Pass the list to `own_children`.

        Examples
        --------
        >>> import ctglm
        >>> import pandas as pd
        >>> rows = [(year, age) for year in (2020, 2021) for age in range(70)]
        >>> synthetic = pd.DataFrame(rows, columns=["year", "age"])
        >>> lived = 0.97 + 0.01 * (synthetic["year"] - 2020) - 0.001 * synthetic["age"]
        >>> synthetic["Lx_both"] = synthetic["Lx_female"] = lived
        >>> tables = ctglm.LifeTable.by_year(synthetic, latest=2021)
        >>> [round(float(table.children[0]), 2) for table in tables]
        [0.98, 0.97]
        """
        frame, latest = as_pandas(frame), whole_number("latest", latest)
        years = numbers(column(frame, year))
        refuse(~(years % 1 == 0), f"Column {year!r} is not a whole year", "Correct them.", years)
        wanted = np.arange(latest, int(years.min(initial=latest)) - 1, -1)
        if len(lacking := wanted[~np.isin(wanted, years)]):
            raise ValueError(
                f"Column {year!r} lacks {listing(lacking)}. Give a table for every year up to "
                f"{option('latest', latest)}. If your tables cover longer periods, repeat them or "
                "interpolate between them."
            )
        tables = []
        for one in wanted:
            try:
                table = cls.from_frame(
                    frame[years == one], age=age, children=children, women=women, radix=radix
                )
            except ValueError as error:
                raise ValueError(f"In the life table of {one}: {error}") from None
            tables.append(replace(table, name=Message("life_table.own_of_year", year=one)))
        return tables

    def __repr__(self) -> str:
        return f"<LifeTable: {self.name}>"


def _single_ages(values: pd.Series) -> tuple[Array, Array]:
    """Return each row's age, and whether it is a single year and not labelled as the open group."""
    start, end = read_ages(values, 1)
    closed = ~np.isinf(end)
    wide = closed & (end - start > 1)
    refuse(wide, f"Column {values.name!r} is a group of ages", "Give single years of age.", values)
    return start, closed


def _before_the_end(years: pd.Series) -> pd.Series:
    """Leave out an open group, which holds all later years, and old ages rounded to nobody."""
    old = years.index >= _YOUNGEST_OPEN
    if len(years) > 1 and old[-1] and years.iloc[-1] > years.iloc[-2]:
        years, old = years.iloc[:-1], old[:-1]
    extinct = years[::-1].cummax()[::-1] == 0
    return years[~(old & extinct)]


def describe(tables: Sequence[LifeTable]) -> str:
    """Name the mortality of the years before a census, given the most recent first."""
    if all(table is tables[0] for table in tables):
        return tables[0].name
    return Message("life_table.by_year", latest=tables[0].name, earliest=tables[-1].name)


def person_years(table: LifeTable, who: str, ages: Array) -> Array:
    """Return the person-years of "children" or "women" at these ages."""
    values = getattr(table, who).reindex(ages).to_numpy()
    if (lacking := np.isnan(values)).any():
        raise ValueError(
            f"The life table is too short: it lacks {lacking.sum()} of the {len(ages)} ages needed "
            f"for {who} ({listing(ages[lacking])}). Add those ages to it, or ask for fewer ages or "
            "years."
        )
    return np.asarray(values)


@cache
def _coefficients(sex: str) -> Array:
    table = load("coale_demeny_west")
    return np.asarray(table.loc[table["sex"] == sex, "A":].to_numpy().T)


def _abridged(sex: str, e10: float) -> tuple[Array, Array]:
    """Return survivors at the abridged ages, and the person-years that follow each."""
    a, b, log_a, log_b = _coefficients(sex)
    linear, log = a + b * e10, 10 ** (log_a + log_b * e10) / 1e4
    steeper = b / (log_b * np.log(10) * log) < 1
    q = np.where(linear > log, (linear + log) / 2, np.where(steeper, linear, log))
    survivors = np.append(1, np.cumprod(1 - q))
    (base, slope, cap), (start, fall) = _INFANTS[sex], _TODDLERS[sex]
    lived = np.array(
        [min(base + slope * q[0], cap), start + fall * min(q[0], 0.1), 2.25, *[2.6] * 13, 2.5]
    )
    years = np.diff(_AGES) * survivors[1:] - lived * np.diff(survivors)
    return survivors, np.append(years, survivors[-1] * (3.725 + 6.25 * survivors[-1]))


def _single_years(sex: str, e0: float) -> tuple[Array, Array]:
    """Return survivors at ages 0 to 80, and person-years at 0 to 79."""
    e10 = optimize.brentq(lambda e10: _abridged(sex, e10)[1].sum() - e0, 20, 100)
    survivors, years = _abridged(sex, e10)
    young = survivors[2] + _STILL_TO_COME * (survivors[1] - survivors[2])
    curve = interpolate.PchipInterpolator(
        np.insert(_AGES, 2, [2, 3, 4]), np.insert(survivors, 2, young)
    )
    single = np.diff(curve.antiderivative()(np.arange(81)))
    return curve(np.arange(81)), np.append(years[0], single[1:])
