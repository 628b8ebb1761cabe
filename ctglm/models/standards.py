"""Standard schedules of natural fertility, n, and of fertility control, v."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.ages import TOLERANCE, age_band, age_bounds, age_edges, age_range
from ctglm.core.checks import Array, amounts, choose, column, numbers, refuse
from ctglm.core.published import load
from ctglm.models.quadrature import Quadrature

Curve = Callable[[Array], Array]

STANDARDS = ("coale_trussell", "xie", "coale_trussell_single", "sumarno", "sumarno_printed")
# The Hutterites married in 1921-30, against the mean of ten natural-fertility populations.
HUTTERITE_M = 1.229
SUMARNO_N = (0.888474, 29.87466, 14.77141, 0.0195729)
SUMARNO_V = (0.903, 7.40, 15.21)


def natural_curve(age: Array, params: Sequence[Any]) -> Array:
    """Return Sumarno's n."""
    a, b, c, d = params
    return a * np.exp(-(((age - b) / c) ** 4) - d * age)


def control_curve(age: Array, params: Sequence[Any]) -> Array:
    """Return Sumarno's v, a Weibull density turned upside down."""
    p, q, r = params
    return -p * q / r * (age / 30) ** (q - 1) * np.exp(-((age / 30) ** q) / r)


def _step(age: Array, edges: Array, values: Array) -> Array:
    return values[age_band(age + TOLERANCE, edges)]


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
    _n: Curve = field(repr=False)
    _v: Curve = field(repr=False)
    _edges: Array = field(repr=False)  # n and v are smooth between these
    _stepped: bool = field(default=False, repr=False)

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
            curves = [partial(_step, edges=edges, values=values) for values in (n, v)]
        else:
            edges = np.union1d(start, age_edges((start[0], start[-1]), 1))
            curves = [partial(np.interp, xp=start, fp=values) for values in (n, v)]
        ages = float(edges[0]), float(edges[-1])
        return cls(name, ages, hutterite_M, curves[0], curves[1], edges, stepped)._checked()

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
        return cls(name, age_range(ages), hutterite_M, n, v, age_edges(ages, 1))._checked()

    def _checked(self) -> "Standard":
        middles = (self._edges[:-1] + self._edges[1:]) / 2
        n, v = self.n(middles), self.v(middles)
        refuse(~np.isfinite(n + v), "n or v is not a number", "Narrow the ages.", middles, "age")
        refuse((n < 0) | (n > 2), "n is not a rate", "Give it per woman-year.", n, "age")
        if v.min() >= 0 and v.max() > 0:
            raise ValueError(
                "v is positive, which would turn m upside down. Give it its minus sign."
            )
        return self

    def _covers(self, start: Array, end: Array) -> None:
        low, high = self.ages
        refuse(
            (start < low - TOLERANCE) | (end > high + TOLERANCE),
            f"The standard {self.name!r} covers ages {low:g} to {high:g} only, which is exceeded",
            "Narrow ages=, or choose another standard: 'sumarno' covers 12 to 50.",
            np.floor(start),
        )

    def _is_flat(self, start: Array, end: Array) -> bool:
        """Tell whether n and v are constant within every one of these intervals."""
        first = age_band(start + TOLERANCE, self._edges)
        return self._stepped and bool((end <= self._edges[first + 1] + TOLERANCE).all())

    def _at(self, curve: Curve, age: Any) -> Array:
        age = np.asarray(age, dtype=float)
        self._covers(age, age)
        return np.asarray(curve(age), dtype=float) + np.zeros_like(age)

    def n(self, age: Any) -> Array:
        """Return natural fertility, per woman-year, at exact ages."""
        return self._at(self._n, age)

    def v(self, age: Any) -> Array:
        """Return the pattern of control at exact ages."""
        return self._at(self._v, age)

    def means(self, start: Any, end: Any) -> tuple[Array, Array]:
        """Return the means of n and of v over the age intervals [start, end)."""
        rule = self._quadrature(start, end, "average")
        return rule.weight[0], rule.v[0]

    def rate(self, M: Any, m: Any, start: Any, end: Any = None) -> Array:
        """Return marital fertility at exact ages, or its mean over intervals.

        Parameters
        ----------
        M, m : array_like
            Spacing and stopping.
        start, end : array_like
            Exact ages, or with ``end`` the intervals [start, end).

        Returns
        -------
        ndarray
            Births per woman-year, with the shape of M and m followed by that of the ages.
        """
        rule = self._quadrature(start, start if end is None else end, "exact")
        distinct, which = np.unique(m, return_inverse=True)
        shape = rule.outer(distinct)[which.reshape(np.shape(m))]
        rates = np.asarray(M)[..., None] * shape
        return rates if np.ndim(start) or np.ndim(end) else rates[..., 0]

    def decompose(self, M: Any, m: Any, ages: tuple[float, float] = (20, 50)) -> pd.DataFrame:
        """Split the gap between the standard's total and TMFR into spacing and stopping.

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
            return "M = 1 is this standard's own level of natural fertility"
        if self.hutterite_M == 1:
            return "M = 1 is the Hutterites married in 1921-30"
        mean = "about the mean of ten natural-fertility populations"
        level = mean if self.hutterite_M == HUTTERITE_M else "this standard's own level"
        return f"M = 1 is {level}; the Hutterites married in 1921-30 have {self.hutterite_M:g}"

    def _quadrature(self, start: Any, end: Any, integrate: str) -> Quadrature:
        start, end = np.broadcast_arrays(*(np.array(x, dtype=float, ndmin=1) for x in (start, end)))
        refuse(~(end >= start), "An age is missing, or an interval runs backwards", "Correct it.")
        self._covers(start, end)
        nodes = 1 if self._stepped else 4
        return Quadrature.over(start, end, self._edges, nodes, self.n, self.v, integrate)


@cache
def _published(name: str) -> Standard:
    if name.startswith("sumarno"):
        n = SUMARNO_N if name == "sumarno" else (0.89, 29.88, 14.77, 0.02)
        curves = partial(natural_curve, params=n), partial(control_curve, params=SUMARNO_V)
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
