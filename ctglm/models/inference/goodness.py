"""Observed against expected counts, in cells of covariate pattern."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.models.formulas.formula import Covariates
from ctglm.models.inference.chi_squared import holds
from ctglm.presentation.style import current_style

_MANY_VALUES = 20


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """How well a model's expected counts agree with the observed counts.

    The method ``goodness_of_fit`` of a model's results returns it. The counts are compared in
    cells, such as age groups. A small p-value means that the model fits badly.

    Attributes
    ----------
    deviance : float
        The deviance (likelihood ratio statistic), summed over the cells.
    pearson_chi2 : float
        Pearson's chi-squared statistic, summed over the cells.
    df : int
        The degrees of freedom. This is the number of cells that are free to vary, minus the
        parameters as far as they were estimated from those cells.
    deviance_pvalue : float
        The p-value of the deviance. It is NaN if there are no degrees of freedom, under a survey
        design, or if the chi-squared distribution does not hold for another reason. ``notes`` gives
        the reason.
    pearson_pvalue : float
        The p-value of Pearson's statistic. It can be NaN for the same reasons.
    raftery_bic : float
        Raftery's BIC, ``deviance - df * log(events)``. Lower is better. It differs from the ``bic``
        of the results. It is NaN under a survey design, and for a parity progression fit.
    cells : DataFrame
        One row for each cell, with its observed count, ``expected``, ``deviance`` and
        ``pearson_chi2``.
    by_cohort : DataFrame or None
        For a Coale-McNeil fit, the statistics in each five-year group of current age.
    by_parity : DataFrame or None
        For a parity progression fit, how far each parity's fitted curve is from the observed
        (Kaplan-Meier) curve.
    notes : list of str
        What the cells are, and any reason not to trust the p-values.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("brostrom")
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
    >>> print(fit.goodness_of_fit().cells[["age_start", "births", "expected"]].head(3).round())
       age_start  births  expected
    0       20.0   109.0     112.0
    1       25.0   250.0     252.0
    2       30.0   280.0     273.0
    """

    deviance: float
    pearson_chi2: float
    df: int
    deviance_pvalue: float
    pearson_pvalue: float
    raftery_bic: float
    cells: pd.DataFrame
    notes: list[Message] = field(default_factory=list)
    by_cohort: pd.DataFrame | None = None
    by_parity: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        cells: pd.DataFrame,
        df: int,
        events: float,
        survey: bool,
        notes: list[Message],
        untested: str = "",
    ) -> "GoodnessOfFit":
        """Total a table with columns ``expected``, ``deviance`` and ``pearson_chi2``.

        ``untested`` is any reason, other than a survey design, to withhold the p-values.
        """
        statistics = [float(cells[name].sum()) for name in ("deviance", "pearson_chi2")]
        untested = Message("goodness.survey") if survey else untested
        valid = (False, False) if untested else holds(cells["expected"].to_numpy(), df)
        p = [
            float(stats.chi2.sf(x, df)) if ok else np.nan
            for x, ok in zip(statistics, valid, strict=True)
        ]
        if untested:
            notes = [*notes, Message("goodness.untested", reason=untested)]
        elif df > 0 and not all(valid):
            which = "pearson" if valid[0] else "deviance" if valid[1] else "both"
            share = (cells["expected"] < 5).mean()
            notes = [*notes, Message(f"goodness.sparse_{which}", share=share)]
        bic = np.nan if survey else float(statistics[0] - df * np.log(events))
        return cls(statistics[0], statistics[1], df, p[0], p[1], bic, cells, notes)

    def __repr__(self) -> str:
        style, lines = current_style(), []
        for name, value, p in (
            (Message("summary.deviance"), self.deviance, self.deviance_pvalue),
            (Message("summary.pearson"), self.pearson_chi2, self.pearson_pvalue),
        ):
            line = Message("summary.statistic", name=name, value=value, df=self.df)
            if not np.isnan(p):
                line = Message("summary.with_pvalue", statistic=line, pvalue=p)
            lines.append(style.text(line))
        tables = (x for x in (self.by_cohort, self.by_parity) if x is not None)
        lines += [x.round(3).to_string(decimal=style.decimal) for x in tables]
        return "\n".join([*lines, *map(style.text, self.notes)])


def coarse_patterns(covariates: Covariates) -> tuple[Array, pd.DataFrame, list[str]]:
    """Return each row's pattern, the patterns, and the continuous columns cut into quartiles."""
    table, cut = covariates.table(), []
    categorical = {f.label or f.code for f in covariates.formula.factors.values() if f.levels}
    for name, values in table.items():
        if (
            name not in categorical
            and values.dtype.kind in "iuf"
            and values.nunique() > _MANY_VALUES
        ):
            table[name] = pd.qcut(values, 4, duplicates="drop")
            cut.append(name)
    codes, example = distinct([v.values for _, v in table.items()], covariates.n, sort=True)
    return codes, table.iloc[example].reset_index(drop=True), cut
