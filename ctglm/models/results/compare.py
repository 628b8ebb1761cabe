"""A table that compares fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ctglm.core.messages import Message, warn
from ctglm.core.types import Array
from ctglm.models.inference.nested import same_rows
from ctglm.models.results.results import Results
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter


def compare_fits(fits: Mapping[str, Results] | Sequence[Results]) -> pd.DataFrame:
    """Compare several fits in one table.

    Parameters
    ----------
    fits : dict or list
        The results of any of the models. The keys of a dict name the rows. The fits in a list are
        numbered from 1.

    Returns
    -------
    DataFrame
        One row for each fit. The columns are ``formula``, ``nobs``, ``parameters``, ``llf``,
        ``aic``, ``bic``, ``deviance``, ``pearson_chi2``, ``df``, ``deviance_pvalue`` and
        ``raftery_bic``. Coale-Trussell fits add ``family``, ``standard`` and ``integrate``. If they
        have no covariates, they also add ``M``, ``M_se``, ``m``, ``m_se`` and ``M_hutterite``. The
        last is M on a scale that all standards share, on which the Hutterites have 1.

    Notes
    -----
    Likelihoods can be compared only if the fits use the same rows and have no survey design.
    Otherwise ``llf``, ``aic`` and ``bic`` are NaN, and a warning says why.

    The deviance and Raftery's BIC are sums over cells, such as age groups within each pattern of
    covariates. Do not compare them between formulas that make different cells.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("brostrom")
    >>> fits = {
    ...     name: ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table, standard=name).fit()
    ...     for name in ["coale_trussell", "xie"]
    ... }
    >>> print(ctglm.compare_fits(fits)[["M", "m", "deviance"]].round(3))
                        M      m  deviance
    fit
    coale_trussell  0.973  0.358     1.146
    xie             0.997  0.393     6.636
    """
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits, start=1))
    if not named:
        raise ValueError(
            "There are no fits to compare. Give a list of fits, or a dict of fits by name."
        )
    rows = {name: _row(fit) for name, fit in named.items()}
    first, *others = (fit.model for fit in named.values())
    if any(model.design is not None for model in (first, *others)):
        warn(Message("tests.survey_likelihoods"))
    elif not all(same_rows(_observed(first), _observed(model)) for model in others):
        warn(Message("tests.different_rows"))
    else:
        for name, fit in named.items():
            rows[name].update(llf=fit.llf, aic=fit.aic, bic=fit.bic)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")


def _observed(model: StatsmodelsAdapter) -> list[Array]:
    return list(model.spec.observed(model.problem.values))


def _row(fit: Results) -> dict[str, object]:
    model = fit.model
    tested = hasattr(fit, "goodness_of_fit") and not model.metadata.formula.random
    goodness = fit.goodness_of_fit() if tested else None
    row: dict[str, object] = {"formula": model.formula}
    if standard := getattr(model, "standard", None):
        row |= {"family": model.family, "standard": standard.name, "integrate": model.integrate}
        if not model.metadata.formula.factors:
            indices = fit.indices(ages=model.spec.fitted).iloc[0]
            row |= indices[["M", "M_se", "m", "m_se"]].to_dict()
            row["M_hutterite"] = indices["M"] / (standard.hutterite_M or np.nan)
    row |= {"nobs": fit.nobs, "parameters": len(fit.params)}
    row |= dict.fromkeys(("llf", "aic", "bic"), np.nan)
    statistics = ("deviance", "pearson_chi2", "df", "deviance_pvalue", "raftery_bic")
    return row | {name: getattr(goodness, name, np.nan) for name in statistics}
