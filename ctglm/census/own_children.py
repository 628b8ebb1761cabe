"""Fertility in the years before a census, from children and the mothers they live with."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ctglm.census.coverage import ENOUGH_CHILDREN, check_children, check_women, split_coverage
from ctglm.census.life_table import LifeTable, describe
from ctglm.census.linking import CHILD_AGES
from ctglm.census.own_children_cells import (
    NO_MOTHER,
    cells_of,
    check_inherited,
    count_cells,
    read_cells,
    share_unlinked,
)
from ctglm.census.reverse_survival import UNLINKED, WIDTH, ReverseSurvival
from ctglm.census.roster import Roster
from ctglm.census.sampling_errors import (
    RosterSums,
    counted_sums,
    hold_table_errors,
    narrow_intervals,
)
from ctglm.core.ages import age_edges
from ctglm.core.checks import as_list, count, find_column, listing, refuse, whole_number
from ctglm.core.groups import members
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.notes import annotate
from ctglm.core.provenance import Kind
from ctglm.core.spelling import option
from ctglm.core.tables import RATE_UNITS, Grouping, age_coordinates, as_pandas
from ctglm.core.types import Array, Names, Options
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.estimates.estimate import Estimate, RateEstimate, Variables, result_table
from ctglm.estimates.linearisation import PsuSums

# Up to this share, giving unlinked children the ages of linked ones' mothers does little harm.
_FEW_UNLINKED = 0.2
_HOST, _HOSTS = "#host", "#hosts"

Mortality = LifeTable | Sequence[LifeTable]


def own_children(
    roster: Roster | pd.DataFrame,
    life_table: Mortality | Mapping[Hashable, LifeTable] | Mapping[Hashable, Mortality],
    *,
    years: int = 3,
    ages: tuple[int, int] = (10, 50),
    by: Names = (),
    step: int = 1,
    mother_alive: str | Sequence[float] | None = None,
    traits: Names = (),
    alpha: float = 0.05,
) -> xr.Dataset:
    """Estimate fertility in the years before a census, by the own-children method.

    Each child is linked to its mother in the same household. The child's age shows the year of the
    birth, and the mother's age shows how old she was then. A life table adds back the children and
    the women who have died since. This is called reverse survival.

    Parameters
    ----------
    roster : Roster or pandas.DataFrame
        A roster, or a table that is already counted. Such a table has the columns ``mother_age``,
        ``child_age``, ``children`` and ``women``. ``women`` is the number of all women of that age,
        repeated in each row of that age. A ``mother_age`` that is 99 or empty marks children who
        are not linked to a mother.
    life_table : LifeTable, list or dict
        The mortality of children and women. Give one table, or a list with a table for each year
        before the census, starting with the most recent (see `LifeTable.by_year`). If groups differ
        in mortality, give a dict of tables or of lists. Its keys are the values of the first column
        of ``by``, or tuples of the values of all the columns.
    years : int, default 3
        The number of years before the census to estimate, up to 15.
    ages : tuple of int, default (10, 50)
        The lower and upper limits of the women's ages. The upper limit is not included, so
        ``(10, 50)`` means ages 10 to 49.
    by : str or list of str, optional
        The columns whose groups each get their own rates, such as ``"province"``. They must be in
        the roster's ``keep``. A linked child belongs to its mother's group.
    step : int, default 1
        The width of the age groups, in years.
    mother_alive : str or sequence of float, optional
        Give this to apply the correction for orphans of Timaeus (2021). It may name a kept column
        that is 1 if a child's mother is alive and 0 if she is dead. It may also be a list of the
        shares of children whose mother is alive, at each age from 0.
    traits : str or list of str, optional
        The columns of ``by`` that describe the woman herself, such as education. They are unknown
        for a child who is not linked to a mother. Such children are shared among the groups, in
        proportion to the linked children who match them in the other columns. So are children whose
        group is missing.
    alpha : float, default 0.05
        The significance level. The value 0.05 gives 95% confidence intervals.

    Returns
    -------
    xarray.Dataset
        For each group of ``by``:

        - ``births``, ``exposure`` and the rate ``asfr``, by ``years_before`` and ``age``;
        - ``tfr``, by ``years_before``;
        - ``asfr_pooled`` and ``tfr_pooled``, for all the years together.

        ``years_before`` is 0 for the twelve months before the census. Rates are per woman-year. If
        the roster has primary sampling units (PSUs), each rate has a standard error (``_se``) and a
        confidence interval (``_lower`` and ``_upper``). These treat the life table as exact.

    Notes
    -----
    Let C(x, a) be the children aged x whose mother is aged a, and U(x) the children who are not
    linked. Let W(a) be the women aged a. L and Lf are the life table's person-years for children
    and for women. For women aged j, between x and x + 1 years before the census::

        K(x)     = 1 + U(x) / (sum over a of C(x, a))
        births   = K(x) * (C(x, j+x) + C(x, j+x+1)) / (2 * L(x))
        exposure = Lf(j) * (W(j+x) / Lf(j+x) + W(j+x+1) / Lf(j+x+1)) / 2

    Births and exposure are each added up over ages and years, and then divided. The correction for
    orphans multiplies the births by the share of children whose mother is alive, and leaves out Lf.

    References
    ----------
    BPS (2023). Kajian Fertilitas Remaja Umur 10-14 Tahun di Indonesia.

    Timaeus (2021), for the correction for orphans.

    Examples
    --------
    >>> import ctglm
    >>> synthetic = ctglm.datasets.simulate_census(5000)
    >>> roster = ctglm.Roster.from_long_form(synthetic.data, household="household", weight="weight")
    >>> life_table = ctglm.LifeTable.coale_demeny_west(e0_female=70)
    >>> table = ctglm.own_children(roster, life_table, years=3, step=5)
    >>> round(float(table["tfr_pooled"]), 1)
    2.3
    """
    years, edges = whole_number("years", years), age_edges(ages, whole_number("step", step))
    if years > CHILD_AGES or (edges % 1).any() or edges[-1] + years >= NO_MOTHER:
        raise ValueError(
            f"years must be at most {CHILD_AGES}, and ages must be whole numbers up to 80."
        )
    by = roster.members.kept(by) if isinstance(roster, Roster) else as_list(by)
    traits = [find_column(by, name) for name in as_list(traits)]
    alive = mother_alive if isinstance(mother_alive, str) else None
    if isinstance(roster, Roster):
        notes = list(roster.members.notes)
        options: Options = {
            "years": years,
            "ages": ages,
            "alive": alive and roster.members.kept(alive)[0],
        }
        table = roster.members.total(partial(count_cells, by=by, **options))
        table, coverage = split_coverage(table, by)
        check_children(coverage, notes)
        check_women(coverage, notes)
        check_inherited(table, [name for name in by if name not in traits], years)
        # Shared children follow the linked ones that they join, and so do their errors.
        table = table.assign(**{_HOST: table["cell"], _HOSTS: table["#weight"]})
        table, grouping = roster.members.grouped(share_unlinked(table, by, traits, years), by)
        weighted = roster.members.weighted
    else:
        notes, weighted = [], False
        cells = read_cells(as_pandas(roster), by, years, ages, alive)
        table = share_unlinked(cells, by, traits, years)
        table = table[table["cell"] >= 0]
        refuse(
            table[by].isna().any(axis=1),
            "Unlinked children have no group to join",
            "Fill in the columns of by for those children.",
        )
        grouping = Grouping.of(table, by)

    cell, weight, size = table["cell"].to_numpy(), table["#weight"].to_numpy(), (years + 1) * WIDTH
    counts = np.bincount(grouping.codes * size + cell, weight, grouping.size * size)
    counts = counts.reshape(grouping.size, years + 1, WIDTH)
    childless = _check_groups(counts, grouping, notes)
    _check_unlinked(table, grouping, years, notes)
    correction = _correction(mother_alive, years)
    births, exposure = np.zeros((2, grouping.size, years, len(edges) - 1))
    rates = np.full((grouping.size, years + 1, len(edges)), np.nan)
    methods = {
        group: ReverseSurvival(
            years, edges, _life_tables(life_table, grouping, group, years), correction
        )
        for group in np.unique(grouping.codes)
    }
    for group, method in methods.items():
        births[group], exposure[group] = method.totals(counts[group])
        rates[group] = method.rates(births[group], exposure[group])
    errors = RosterSums(None, None)
    if isinstance(roster, Roster) and roster.members.design:
        share = (table["#weight"] / table[_HOSTS]).to_numpy()
        hosts = grouping.codes, cell, table[_HOST].to_numpy(), share
        jacobian = partial(_jacobian, methods, counts, *hosts)
        counted = partial(cells_of, **options)
        errors = counted_sums(roster.members, counted, table, by, size, jacobian(of_totals=False))
    if (sums := errors.sums) is not None:
        warn_and_note(notes, *sums.freedom.warnings(grouping.describe))
        warn_and_note(notes, *narrow_intervals(sums.freedom, grouping))
    births[childless] = rates[childless] = np.nan
    if (gaps := (exposure == 0).any(axis=(1, 2)) & ~childless).any():
        groups = grouping.describe(gaps)
        warn_and_note(
            notes, Message("own_children.no_women", groups=groups, option=option("step", 5))
        )
    mortality = listing(sorted({describe(method.life_tables) for method in methods.values()}), 3)
    notes.append(Message("own_children.mortality", tables=mortality))
    notes += [Message("own_children.orphans")] * (correction is not False)

    dims = "years_before", "age"
    variables: Variables = {"births": (dims, births), "exposure": (dims, exposure)}
    variables |= _rate_variables(rates, sums, alpha)
    coords = {"years_before": np.arange(years), **age_coordinates(edges)}
    kind = Kind.of(False, weighted, sums is not None)
    result = result_table(variables, coords, notes, grouping, kind, units=RATE_UNITS)
    if sums is not None:
        hold_table_errors(result, by, errors.totals, partial(jacobian, of_totals=True))
        annotate(result, None, {"errors": sums.freedom.describe()})
    return result


def _check_unlinked(table: pd.DataFrame, grouping: Grouping, years: int, notes: list[str]) -> None:
    """Warn where so many children are unlinked that their mothers' ages matter."""
    age, place = np.divmod(table["cell"].to_numpy(), WIDTH)
    weight, child = table["#weight"].to_numpy(), age < years
    people = table["#people"].to_numpy() if "#people" in table else weight
    counted, children, unlinked = (
        np.bincount(grouping.codes, values * child, grouping.size)
        for values in (people, weight, weight * (place >= UNLINKED))
    )
    many = (counted >= ENOUGH_CHILDREN) & (unlinked > _FEW_UNLINKED * children)
    if (many := many & (unlinked < children)).any():
        share, groups = unlinked[many].sum() / children[many].sum(), grouping.describe(many)
        warn_and_note(notes, Message("own_children.unlinked", share=share, groups=groups))


def _check_groups(counts: Array, grouping: Grouping, notes: list[str]) -> Array:
    """Report groups whose unlinked children have no mothers to follow; return the childless."""
    linked, unlinked = counts[:, :-1, :UNLINKED].sum(axis=2), counts[:, :-1, UNLINKED:].sum(axis=2)
    if not linked.any():
        raise ValueError(
            f"There are no linked children, and {unlinked.sum():,.0f} unlinked. Check the column "
            "of the mother's line number. The roster's report says why children were not linked."
        )
    childless = ~linked.any(axis=1)
    affected = (childless | ((linked == 0) & (unlinked > 0)).any(axis=1)) & counts.any(axis=(1, 2))
    if affected.any():
        lost, groups = unlinked[linked == 0].sum(), grouping.describe(affected)
        warn_and_note(
            notes,
            Message("own_children.none_linked", n=affected.sum(), unlinked=lost, groups=groups),
        )
    if (gaps := (linked + unlinked == 0) & ~childless[:, None]).any():
        ages = listing(np.flatnonzero(gaps.any(axis=0)))
        groups = grouping.describe(gaps.any(axis=1))
        warn_and_note(notes, Message("own_children.no_children", ages=ages, groups=groups))
    return np.asarray(childless)


def _correction(mother_alive: str | Sequence[float] | None, years: int) -> Array | bool:
    if mother_alive is None or isinstance(mother_alive, str):
        return mother_alive is not None
    shares = np.array(mother_alive, dtype=float, ndmin=1)[:years]
    if (
        isinstance(mother_alive, bool)
        or len(shares) < years
        or not np.all((shares > 0) & (shares <= 1))
    ):
        raise ValueError(
            f"mother_alive must be the name of a column, or a list of {years} shares between 0 and "
            "1, one for each age of child from 0."
        )
    return shares


def _life_tables(
    tables: object, grouping: Grouping, group: int, years: int
) -> tuple[LifeTable, ...]:
    """Return a group's life table for each year before the census."""
    if isinstance(tables, LifeTable):
        return (tables,) * years
    if isinstance(tables, Sequence) and all(isinstance(table, LifeTable) for table in tables):
        if len(tables) < years:
            fewer = f", or pass {option('years', len(tables))}" if tables else ""
            raise ValueError(
                f"There are life tables for {count(len(tables), 'year')}, and {years} are needed. "
                f"Give one for each year before the census, the most recent first{fewer}."
            )
        return tuple(tables[:years])
    if not isinstance(tables, Mapping) or not grouping.levels:
        raise TypeError(
            "life_table must be a LifeTable, or a list with one for each year before the census. "
            f"With {option('by')}, it may also be a dict with a table or a list for each group. To "
            "read a DataFrame, use LifeTable.from_frame, or LifeTable.by_year if it has several "
            "years."
        )
    at = np.unravel_index(group, grouping.shape)
    key = tuple(levels[i].item() for levels, i in zip(grouping.levels.values(), at, strict=True))
    if (table := tables.get(key, tables.get(key[0]))) is None:
        raise ValueError(
            f"life_table has no entry for {key[0]!r}; it has {listing(map(repr, tables))}. Add a "
            "life table for that group."
        )
    return _life_tables(table, grouping, group, years)


def _jacobian(
    methods: dict[int, ReverseSurvival],
    counts: Array,
    group: Array,
    cell: Array,
    host: Array,
    share: Array,
    of_totals: bool,
) -> sparse.csr_array:
    """Return the derivatives of every group's rates, or totals, in every group's counts.

    Each ``cell`` of a ``group`` has some ``share`` of the people who were counted in its ``host``.
    """
    blocks = {}
    for code, rows in enumerate(members(group, len(counts))):
        if len(rows):
            held, which = np.unique(cell[rows], return_inverse=True)
            hosts = sparse.csr_array(
                (share[rows], (host[rows], which)), (counts[0].size, len(held))
            )
            blocks[code] = sparse.csr_array(
                hosts @ methods[code].gradient(counts[code], held, of_totals)
            )
    empty = sparse.csr_array(next(iter(blocks.values())).shape)
    return sparse.csr_array(
        sparse.block_diag([blocks.get(code, empty) for code in range(len(counts))])
    )


def _rate_variables(rates: Array, sums: PsuSums | None, alpha: float) -> Variables:
    """Name the parts of rates over (group, each year and then all, each age and then TFR)."""
    parts: dict[str, tuple[tuple[str, ...], tuple[slice | int, ...]]] = {
        "asfr": (("years_before", "age"), np.s_[:, :-1, :-1]),
        "tfr": (("years_before",), np.s_[:, :-1, -1]),
        "asfr_pooled": (("age",), np.s_[:, -1, :-1]),
        "tfr_pooled": ((), np.s_[:, -1, -1]),
    }
    if sums is None:
        return {name: (dims, rates[at]) for name, (dims, at) in parts.items()}
    df, variance = sums.freedom.df, sums.covariance().reshape(rates.shape)
    estimate = Estimate(
        rates, variance, ReferenceDistribution(df[:, None, None]), alpha, limits=(0, np.inf)
    )
    variables: Variables = {
        name: (dims, RateEstimate.of(estimate[at]) if "age" in dims else estimate[at])
        for name, (dims, at) in parts.items()
    }
    return variables | {"design_df": ((), df)}
