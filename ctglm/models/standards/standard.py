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


NODES = 4
# Births per woman-year that no n exceeds.
_HIGHEST_N = 2


@stored("Standard")
@dataclass(frozen=True, eq=False)
class Standard:
    r"""The two age patterns, n and v, that the Coale-Trussell model needs.

    n is natural fertility: the marital rate at each age when couples do not control their
    fertility. v says how strongly control lowers the rate at each age. Make a standard with
    `named`, `from_table` or `from_functions`, and give it to a model as ``standard=``.

    Attributes
    ----------
    name : str
        The name that summaries show.
    ages : tuple of float
        The youngest and the oldest exact age that the standard covers.
    hutterite_M : float or None
        The value of M for the Hutterites married in 1921-30, if it is known. It shows the scale of
        M, which differs between standards.

    Notes
    -----
    The rate of marital fertility at age a is

    .. math::

        r(a) = M \, n(a) \, e^{m \, v(a)}.

    References
    ----------
    Coale, A. J. and Trussell, T. J. (1974). *Population Index* 40, 185-258.

    Xie, Y. and Pimentel, E. E. (1992). Age patterns of marital fertility: revising the
    Coale-Trussell method. *Journal of the American Statistical Association* 87, 977-984.

    Sumarno, H. (2003). Bentuk fungsional tingkat fertilitas alami dan tingkat perilaku hentian.
    *JMA* 2.

    Examples
    --------
    >>> import ctglm
    >>> standard = ctglm.Standard.named("coale_trussell")
    >>> float(standard.n(32)), float(standard.v(32))
    (0.395, -0.667)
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
        name : str or Standard
            One of the names in the notes. A `Standard` is returned as it is.

        Returns
        -------
        Standard
            The standard of that name.

        Notes
        -----
        ``"coale_trussell"`` and ``"xie"`` have one value for each five-year age group from 20-24 to
        45-49. ``"coale_trussell_single"`` has Coale and Trussell's values for single years of age,
        joined by straight lines.

        ``"sumarno"`` has Sumarno's smooth curves for ages 12 to 50. ``"sumarno_printed"`` has the
        same curves with the rounded parameters that his paper prints. Under these two, M = 1 is the
        Hutterites married in 1921-30. Under the others, those Hutterites have M = 1.229.

        References
        ----------
        Coale, A. J. and Trussell, T. J. (1974). *Population Index* 40, 185-258.

        Xie, Y. and Pimentel, E. E. (1992). Age patterns of marital fertility: revising the
        Coale-Trussell method. *Journal of the American Statistical Association* 87, 977-984.

        Sumarno, H. (2003). Bentuk fungsional tingkat fertilitas alami dan tingkat perilaku hentian.
        *JMA* 2.

        Examples
        --------
        >>> import ctglm
        >>> ctglm.Standard.named("xie").ages
        (20.0, 50.0)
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
        """Make a standard from a table of n and v by age.

        Parameters
        ----------
        table : DataFrame
            The ages, and the columns ``n`` and ``v``. n is in births per woman-year, and v is 0 or
            negative. If the rows are age groups, n and v are constant within each group. If the
            rows are exact ages, straight lines join them.
        age : str, optional
            The column of ages. It holds labels such as ``20-24``, or numbers. By default, the
            columns ``age_start`` and ``age_end`` are used.
        width : float, optional
            The years that each age covers, if ``age`` holds numbers: 5, 1, or 0 for an exact age.
        name : str, default "custom"
            The name that summaries show for the standard.
        hutterite_M : float, optional
            The value of M, under this standard, for the Hutterites married in 1921-30. It lets
            `compare_fits` put M on a common scale.

        Returns
        -------
        Standard
            The standard, which covers the ages of the table.

        Examples
        --------
        >>> import pandas as pd
        >>> import ctglm
        >>> table = pd.DataFrame(
        ...     {"age": ["20-29", "30-39", "40-49"], "n": [0.45, 0.36, 0.1], "v": [0, -0.8, -1.5]}
        ... )
        >>> float(ctglm.Standard.from_table(table, age="age").n(35))
        0.36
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

        Each function must be smooth between one birthday and the next. If you want to save a fit
        that uses them, define them at the top of a module.

        Parameters
        ----------
        n : callable
            Takes an array of ages, and returns natural fertility in births per woman-year.
        v : callable
            Takes an array of ages, and returns the pattern of control, which is 0 or negative.
        ages : tuple of float, default (12, 50)
            The youngest and the oldest exact age that the functions cover.
        name : str, default "custom"
            The name that summaries show for the standard.
        hutterite_M : float, optional
            The value of M, under this standard, for the Hutterites married in 1921-30. It lets
            `compare_fits` put M on a common scale.

        Returns
        -------
        Standard
            The standard.

        Examples
        --------
        >>> import ctglm
        >>> standard = ctglm.Standard.from_functions(
        ...     n=lambda age: 0.015 * (50 - age), v=lambda age: (20 - age) / 20, ages=(20, 50)
        ... )
        >>> float(standard.v(30))
        -0.5
        """
        return cls(name, age_range(ages), hutterite_M, Curves(n, v, age_edges(ages, 1)))

    def __post_init__(self) -> None:
        middles = (self.curves.edges[:-1] + self.curves.edges[1:]) / 2
        n, v = self.n(middles), self.v(middles)
        refuse(
            ~np.isfinite(n + v),
            "n or v is not a number",
            "Give ages= only the range in which both are defined.",
            middles,
            "age",
        )
        refuse(
            (n < 0) | (n > _HIGHEST_N),
            "n is not a rate",
            "Give it as births per woman-year, from 0 to 2.",
            n,
            "age",
        )
        if v.min() >= 0 and v.max() > 0:
            raise ValueError(
                "v is positive, which would reverse the sign of m. Give v its minus sign, so "
                "that its values are 0 or negative."
            )

    def _evaluate(self, curve: Curve, age: ArrayLike) -> Array:
        age = np.asarray(age, dtype=float)
        require_ages(self, age, age)
        return np.asarray(curve(age), dtype=float) + np.zeros_like(age)

    def n(self, age: ArrayLike) -> Array:
        """Return natural fertility at exact ages.

        Parameters
        ----------
        age : float or array_like
            Exact ages, within the range that the standard covers.

        Returns
        -------
        float or ndarray
            Births per woman-year.

        Examples
        --------
        >>> import ctglm
        >>> ctglm.Standard.named("sumarno").n([20, 30, 40]).round(3).tolist()
        [0.492, 0.494, 0.326]
        """
        return self._evaluate(self.curves.natural, age)

    def v(self, age: ArrayLike) -> Array:
        """Return the pattern of fertility control at exact ages.

        Parameters
        ----------
        age : float or array_like
            Exact ages, within the range that the standard covers.

        Returns
        -------
        float or ndarray
            The values of v. The more negative v is, the more control lowers fertility at that age.

        Examples
        --------
        >>> import ctglm
        >>> ctglm.Standard.named("sumarno").v([20, 30, 40]).round(3).tolist()
        [-0.033, -0.411, -1.594]
        """
        return self._evaluate(self.curves.control, age)

    def means(self, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array]:
        """Return the means of n and of v in age groups.

        Parameters
        ----------
        start : float or array_like
            The exact age at which each group starts.
        end : float or array_like
            The exact age at which each group ends, such as 25 for the group 20-24.

        Returns
        -------
        n : ndarray
            The mean of n in each group.
        v : ndarray
            The mean of v in each group.

        Examples
        --------
        >>> import ctglm
        >>> n, v = ctglm.Standard.named("sumarno").means([20, 25], [25, 30])
        >>> n.round(3).tolist()
        [0.53, 0.518]
        """
        rule = quadrature(self, start, end, "average")
        return rule.weight[0], rule.v[0]

    def rate(
        self, M: ArrayLike, m: ArrayLike, start: ArrayLike, end: ArrayLike | None = None
    ) -> Array:
        """Return the marital fertility that M and m give, at exact ages or in age groups.

        Parameters
        ----------
        M : float or array_like
            The level of marital fertility.
        m : float or array_like
            How fast marital fertility falls with age.
        start : float or array_like
            The exact age at which each group starts, or the exact ages.
        end : float or array_like, optional
            The exact age at which each group ends, such as 25 for the group 20-24. Leave it out for
            exact ages.

        Returns
        -------
        ndarray
            Births per woman-year. The array has the dimensions of M and m, and then those of the
            ages.

        Examples
        --------
        >>> import ctglm
        >>> standard = ctglm.Standard.named("coale_trussell")
        >>> standard.rate(M=0.8, m=1, start=[20, 35], end=[25, 40]).round(3).tolist()
        [0.368, 0.091]
        """
        rule = quadrature(self, start, start if end is None else end, "exact")
        rates = np.asarray(M)[..., None] * rule.at_each(m)
        return rates if np.ndim(start) or np.asarray(end).ndim else rates[..., 0]

    def decompose(
        self, M: ArrayLike, m: ArrayLike, ages: tuple[float, float] = (20, 50)
    ) -> pd.DataFrame:
        """Split the gap between the standard's total and TMFR into spacing and stopping.

        TMFR is the total marital fertility rate. Here "spacing" and "stopping" are only names for
        the parts that are due to M and to m. They are not the births that the two behaviours
        prevent.

        Parameters
        ----------
        M : float or array_like
            The level of marital fertility, with one value for each population.
        m : float or array_like
            How fast marital fertility falls with age, with one value for each population.
        ages : tuple of float, default (20, 50)
            The ages that the totals cover: ``(20, 50)`` means 20 to 49.

        Returns
        -------
        DataFrame
            One row for each population, in births per woman. ``standard`` is the total of n,
            ``natural`` is M times that total, and ``tmfr`` is the TMFR. ``spacing`` is
            ``standard - natural``, and ``stopping`` is ``natural - tmfr``.

        Examples
        --------
        >>> import ctglm
        >>> print(ctglm.Standard.named("sumarno").decompose(M=0.5, m=1).round(1))
           standard  natural  tmfr  spacing  stopping
        0      10.9      5.5   3.3      5.5       2.2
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
        f"The standard {standard.name!r} covers ages {low:g} to {high:g} only, but the age is "
        "outside that range",
        f"Narrow {option('ages')}, or choose another standard: 'sumarno' covers 12 to 50.",
        np.floor(start),
    )


def quadrature(
    standard: Standard, start: ArrayLike, end: ArrayLike, integrate: str, basis: Curve | None = None
) -> Quadrature:
    """Return the rule that averages a standard's rate over each of some intervals.

    ``basis`` gives the terms of a baseline at exact ages.
    """
    low, high = np.broadcast_arrays(*(np.array(x, dtype=float, ndmin=1) for x in (start, end)))
    refuse(~(high >= low), "An age is missing, or an interval runs backwards", "Correct it.")
    require_ages(standard, low, high)
    nodes = 1 if standard.curves.stepped else NODES
    ages, share, first = nodes_over(low, high, standard.curves.edges, nodes)
    terms = None if basis is None else basis(ages)
    rule = Quadrature(share * standard.n(ages), standard.v(ages), first, terms)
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
