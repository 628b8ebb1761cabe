"""The tables and the figure of a comparison of designs."""

import textwrap
from dataclasses import dataclass

import pandas as pd

from ctglm.core.checks import choose
from ctglm.core.messages import Message, warn
from ctglm.core.types import Axes
from ctglm.estimates.distributions import NORMAL
from ctglm.presentation.figures import comparisons
from ctglm.presentation.figures.labels import pattern_labels
from ctglm.presentation.style import Style, styled

STATISTICS = ["deviance", "pearson_chi2", "df", "deviance_pvalue", "pearson_pvalue"]


@dataclass(frozen=True, repr=False)
class DesignComparison:
    """The fits of one formula under several standards and methods, from `compare_designs`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each group, standard, method and combination of covariates. ``M`` and its errors
        are on a common scale, where the Hutterites have M = 1. ``M_own_scale`` is on the scale of
        the row's own standard. The table also has ``m``, ``tmfr``, the overdispersion ``alpha``,
        and statistics of fit such as ``deviance`` and ``aic``. ``note`` holds any warning.
        ``heldout`` ranks the designs of one group: it is 0 for the one that predicts best, and
        below 0 for the rest. ``heldout_se`` is its standard error.
    coefficients : pandas.DataFrame
        The estimates and standard errors of each fit, on the scale of its own standard.

    Examples
    --------
    >>> import ctglm
    >>> comparison = ctglm.compare_designs(
    ...     "births ~ 1",
    ...     ctglm.datasets.load("brostrom"),
    ...     standards=["coale_trussell", "sumarno"],
    ...     methods=["poisson"],
    ... )
    >>> print(comparison.table[["standard", "M", "m", "deviance"]].round(2))
             standard     M     m  deviance
    0  coale_trussell  0.79  0.36      1.15
    1         sumarno  0.83  0.38      4.68
    """

    table: pd.DataFrame
    coefficients: pd.DataFrame
    _by: list[str]
    _covariates: list[str]
    _episodes: bool = False

    def _wide(
        self, table: pd.DataFrame, rows: list[str], columns: list[str], values: list[str]
    ) -> pd.DataFrame:
        table = table.assign(population="all") if not rows else table
        indexed = table.set_index([*(rows or ["population"]), *columns])[values]
        wide = indexed.unstack(columns)
        return wide.reorder_levels([*range(1, len(columns) + 1), 0], axis=1).sort_index(
            axis=1, level=columns, sort_remaining=False
        )

    def indices(self, own_scale: bool = False) -> pd.DataFrame:
        """Return M and m under each method and standard, side by side.

        The layout is that of Table 5 of Ramadhani, Sumarno and Mangku.

        Parameters
        ----------
        own_scale : bool, default False
            If True, M stays on the scale of each standard, as it does in that table. If False, the
            Hutterites have M = 1 under every standard.

        Returns
        -------
        pandas.DataFrame
            One row for each group and combination of covariates. The columns have three levels: the
            method, the standard, and ``M`` or ``m``.

        Examples
        --------
        >>> import ctglm
        >>> comparison = ctglm.compare_designs(
        ...     "births ~ 1",
        ...     ctglm.datasets.load("brostrom"),
        ...     standards=["coale_trussell", "sumarno"],
        ...     methods=["poisson"],
        ... )
        >>> comparison.indices()["poisson"]["sumarno"].round(2).to_dict("records")
        [{'M': 0.83, 'm': 0.38}]
        """
        table = self.table.assign(M=self.table["M_own_scale"]) if own_scale else self.table
        return self._wide(table, self._by + self._covariates, ["method", "standard"], ["M", "m"])

    def overdispersion(self) -> pd.DataFrame:
        """Test whether the births vary more than the Poisson fits expect.

        The layout is that of Table 4 of Ramadhani, Sumarno and Mangku. A small p-value means
        overdispersion, or a model that does not fit.

        Returns
        -------
        pandas.DataFrame
            One row for each group. Under each standard, the columns are ``deviance``,
            ``pearson_chi2``, their degrees of freedom ``df``, ``deviance_pvalue`` and
            ``pearson_pvalue``.

        Examples
        --------
        >>> import ctglm
        >>> comparison = ctglm.compare_designs(
        ...     "births ~ 1",
        ...     ctglm.datasets.load("brostrom"),
        ...     standards=["coale_trussell", "sumarno"],
        ...     methods=["poisson"],
        ... )
        >>> comparison.overdispersion()["sumarno"]["pearson_pvalue"].round(2).tolist()
        [0.43]
        """
        fits = self.table[self.table["method"] == "poisson"].drop_duplicates(
            [*self._by, "standard"]
        )
        if fits.empty:
            raise ValueError(
                "The tests need 'poisson' among the methods. Run compare_designs again, and "
                "include it in methods=."
            )
        if self._episodes:
            warn(Message("designs.episodes"))
        return self._wide(fits, self._by, ["standard"], STATISTICS)

    def plot(
        self, index: str = "m", *, ax: Axes | None = None, language: str | None = None
    ) -> Axes:
        """Draw one index with its confidence interval, under every standard and method.

        Parameters
        ----------
        index : {"m", "M", "tmfr", "heldout"}, default "m"
            The index to draw. ``"tmfr"`` is the total marital fertility rate, and ``"heldout"`` is
            the held-out log-likelihood less that of the best design.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. If it is left out, a new figure is made.
        language : {"en", "id"}, optional
            The language of the figure: English or Indonesian. It also sets the decimal mark. If it
            is left out, the figure is in English.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the figure. Save it with ``ax.figure.savefig("figure.png")``.

        Examples
        --------
        >>> import ctglm
        >>> comparison = ctglm.compare_designs(
        ...     "births ~ 1",
        ...     ctglm.datasets.load("brostrom"),
        ...     standards=["coale_trussell", "sumarno"],
        ...     methods=["poisson"],
        ... )
        >>> ax = comparison.plot("m")
        >>> ax.get_xlabel()
        'm'
        """
        choose("index", index, ("m", "M", "tmfr", "heldout"))
        table, keys = self.table, self._by + self._covariates
        if index == "heldout":
            if table["heldout"].isna().all():
                raise ValueError(Message("designs.no_heldout"))
            table, keys = table.drop_duplicates([*self._by, "standard", "method"]), self._by
            half = NORMAL.critical(0.05) * table["heldout_se"]
            table = table.assign(
                heldout_lower=table["heldout"] - half, heldout_upper=table["heldout"] + half
            )
        with styled(Style.of(language)):
            return comparisons.designs(table.assign(row=pattern_labels(table[keys])), index, ax)

    def __repr__(self) -> str:
        ranked = self.table["heldout"].notna().any()
        # The deviance cannot rank designs on episodes, because its cells are five years wide.
        of_fit = ["heldout", "heldout_se"] if ranked else ["deviance", "df", "aic"]
        shown = [*self._by, *self._covariates, "standard", "method", "M", "M_se", "m", "m_se"]
        table = self.table[shown + of_fit]
        text = table.to_string(index=False, float_format="{:.3f}".format, max_rows=80)
        note = Message("designs.heldout" if ranked else "designs.no_heldout")
        return f"{text}\nM = 1 is the Hutterites married in 1921-30.\n{textwrap.fill(note, 78)}"
