"""Standard schedules of natural fertility, n, and of fertility control, v."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.ages import TOLERANCE, age_bounds, age_edges, age_range
from ctglm.core.checks import amounts, choose, column, numbers, refuse
from ctglm.core.messages import Message
from ctglm.core.published import load
from ctglm.core.records import stored
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.models.standards.curves import ControlCurve, Curve, Curves, Lines, NaturalCurve, Steps
from ctglm.models.standards.quadrature import Quadrature, nodes_over

STANDARDS = ("coale_trussell", "xie", "coale_trussell_single", "sumarno", "sumarno_printed")
# The Hutterites married in 1921-30, against the mean of ten natural-fertility populations.
HUTTERITE_M = 1.229
SUMARNO_N = (0.888474, 29.87466, 14.77141, 0.0195729)
SUMARNO_V = (0.903, 7.40, 15.21)


_NODES = 4
# Births per woman-year that no n exceeds.
_HIGHEST_N = 2


@stored("Standard")
@dataclass(frozen=True, eq=False)
class Standard:
    """The age patterns in marital fertility ``M n(a) exp(m v(a))``.

    Make one with `named`, `from_table` or `from_functions`.

    Attributes
    ----------
    name : str
        What summaries call it.
    ages : tuple
        The ages it covers.
    hutterite_M : float or None
        The scale of M: its value for the Hutterites married in 1921-30, if that is known.
    """

    name: str
    ages: tuple[float, float]
    hutterite_M: float | None
    curves: Curves = field(repr=False)

    @classmethod
    def named(cls, name: "str | Standard") -> "Standard":
        """Return a published standard.

        Parameters
        ----------
        name : str
            ``"coale_trussell"``, ``"xie"``, ``"coale_trussell_single"``, ``"sumarno"`` or
            ``"sumarno_printed"``.

        Returns
        -------
        Standard
        """
        return (
            name if isinstance(name, Standard) else _published(choose("standard", name, STANDARDS))
        )

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame,
        *,
        age: str | None = None,
        width: float | None = None,
        name: str = "custom",
        hutterite_M: float | None = None,
    ) -> "Standard":
        """Make a standard from columns ``n`` and ``v``.

        Parameters
        ----------
        table : DataFrame
            One row per age group, within which n and v are constant, or per exact age, between
            which they are linear. n is per woman-year, and v is zero or negative.
        age, width
            How to read the ages, as in `CoaleTrussellPoisson.from_formula`.
        name, hutterite_M
            See the attributes.

        Returns
        -------
        Standard
        """
        start, end = age_bounds(table, age, width)
        n, v = amounts(column(table, "n")), numbers(column(table, "v"))
        refuse(~np.isfinite(start + end + n + v), "Age, n or v is missing", "Fill it in.")
        order = np.argsort(start)
        start, end, n, v = start[order], end[order], n[order], v[order]
        stepped = bool((end > start).any())
        joined = np.isclose(start[1:], end[:-1]) if stepped else np.diff(start) > 0
        refuse(~joined, "The ages repeat or leave a gap", "Give each age once.", start[1:])
        if stepped:
            edges = np.append(start, end[-1])
            curves = Curves(Steps(edges, n), Steps(edges, v), edges, stepped=True)
        else:
            edges = np.union1d(start, age_edges((start[0], start[-1]), 1))
            curves = Curves(Lines(start, n), Lines(start, v), edges)
        return cls(name, (float(edges[0]), float(edges[-1])), hutterite_M, curves)

    @classmethod
    def from_functions(
        cls,
        n: Curve,
        v: Curve,
        *,
        ages: tuple[float, float] = (12, 50),
        name: str = "custom",
        hutterite_M: float | None = None,
    ) -> "Standard":
        """Make a standard from two functions of exact age.

        Parameters
        ----------
        n, v : callable
            Each takes an array of ages, and is smooth between birthdays. To save results, define
            them at the top of a module.
        ages, name, hutterite_M
            See the attributes.

        Returns
        -------
        Standard
        """
        return cls(name, age_range(ages), hutterite_M, Curves(n, v, age_edges(ages, 1)))

    def __post_init__(self) -> None:
        middles = (self.curves.edges[:-1] + self.curves.edges[1:]) / 2
        n, v = self.n(middles), self.v(middles)
        refuse(~np.isfinite(n + v), "n or v is not a number", "Narrow the ages.", middles, "age")
        refuse((n < 0) | (n > _HIGHEST_N), "n is not a rate", "Give it per woman-year.", n, "age")
        if v.min() >= 0 and v.max() > 0:
            raise ValueError(
                "v is positive, which would turn m upside down. Give it its minus sign."
            )

    def _evaluate(self, curve: Curve, age: ArrayLike) -> Array:
        age = np.asarray(age, dtype=float)
        require_ages(self, age, age)
        return np.asarray(curve(age), dtype=float) + np.zeros_like(age)

    def n(self, age: ArrayLike) -> Array:
        """Return natural fertility, per woman-year, at exact ages."""
        return self._evaluate(self.curves.natural, age)

    def v(self, age: ArrayLike) -> Array:
        """Return the pattern of control at exact ages."""
        return self._evaluate(self.curves.control, age)

    def means(self, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array]:
        """Return the means of n and of v over the age intervals [start, end)."""
        rule = quadrature(self, start, end, "average")
        return rule.weight[0], rule.v[0]

    def rate(
        self, M: ArrayLike, m: ArrayLike, start: ArrayLike, end: ArrayLike | None = None
    ) -> Array:
        """Return marital fertility at exact ages, or its mean over intervals.

        Parameters
        ----------
        M, m : array_like
            The level, and the fall with age.
        start, end : array_like
            Exact ages, or with ``end`` the intervals [start, end).

        Returns
        -------
        ndarray
            Births per woman-year, with the shape of M and m followed by that of the ages.
        """
        rule = quadrature(self, start, start if end is None else end, "exact")
        distinct, which = np.unique(np.asarray(m), return_inverse=True)
        shape = rule.outer(distinct)[which.reshape(np.shape(m))]
        rates = np.asarray(M)[..., None] * shape
        return rates if np.ndim(start) or np.asarray(end).ndim else rates[..., 0]

    def decompose(
        self, M: ArrayLike, m: ArrayLike, ages: tuple[float, float] = (20, 50)
    ) -> pd.DataFrame:
        """Split the gap between the standard's total and TMFR into spacing and stopping.

        These are only names for the parts due to M and to m; see `CoaleTrussellResults.decompose`.

        Parameters
        ----------
        M, m : float or array_like
            One value for each population.
        ages : tuple
            The ages to total over.

        Returns
        -------
        DataFrame
            ``standard`` (the integral of n), ``natural`` (M times it), ``tmfr``, ``spacing``
            (standard minus natural) and ``stopping`` (natural minus TMFR).
        """
        low, high = age_range(ages)
        M, m = np.broadcast_arrays(np.atleast_1d(M), np.atleast_1d(m))
        total = float(self.rate(1, 0, low, high)) * (high - low)
        tmfr = self.rate(M, m, low, high) * (high - low)
        columns = {"standard": total, "natural": M * total, "tmfr": tmfr}
        return pd.DataFrame({**columns, "spacing": total - M * total, "stopping": M * total - tmfr})

    @property
    def scale(self) -> str:
        """What M = 1 means, in words."""
        if self.hutterite_M is None:
            return Message("scale.own")
        if self.hutterite_M == 1:
            return Message("scale.hutterite")
        if self.hutterite_M == HUTTERITE_M:
            return Message("scale.mean", hutterite=self.hutterite_M)
        return Message("scale.own_and_hutterite", hutterite=self.hutterite_M)


def require_ages(standard: Standard, start: Array, end: Array) -> None:
    """Refuse intervals that reach beyond a standard."""
    low, high = standard.ages
    refuse(
        (start < low - TOLERANCE) | (end > high + TOLERANCE),
        f"The standard {standard.name!r} covers ages {low:g} to {high:g} only, which is exceeded",
        f"Narrow {option('ages')}, or choose another standard: 'sumarno' covers 12 to 50.",
        np.floor(start),
    )


def quadrature(standard: Standard, start: ArrayLike, end: ArrayLike, integrate: str) -> Quadrature:
    """Return the rule that averages a standard's rate over each of some intervals."""
    low, high = np.broadcast_arrays(*(np.array(x, dtype=float, ndmin=1) for x in (start, end)))
    refuse(~(high >= low), "An age is missing, or an interval runs backwards", "Correct it.")
    require_ages(standard, low, high)
    nodes = 1 if standard.curves.stepped else _NODES
    ages, share, first = nodes_over(low, high, standard.curves.edges, nodes)
    rule = Quadrature(share * standard.n(ages), standard.v(ages), first)
    return rule if integrate == "exact" else rule.averaged(share)


@cache
def _published(name: str) -> Standard:
    if name.startswith("sumarno"):
        n = SUMARNO_N if name == "sumarno" else (0.89, 29.88, 14.77, 0.02)
        curves = NaturalCurve(n), ControlCurve(SUMARNO_V)
        return Standard.from_functions(*curves, name=name, hutterite_M=1)
    if name == "coale_trussell_single":
        years = load("single_year_standard")
        inner = pd.DataFrame({"age": years["age"] + 0.5, "n": years["n"], "v": years["v"]})
        ends = pd.DataFrame({"age": [11.5, 50.5], "n": 0.0, "v": [0.0, years["v"].iloc[-1]]})
        table = pd.concat([inner, ends])
        return Standard.from_table(table, age="age", width=0, name=name, hutterite_M=HUTTERITE_M)
    groups = load("five_year_standards")
    table = groups[groups["standard"] == name]
    return Standard.from_table(table, name=name, hutterite_M=HUTTERITE_M)
