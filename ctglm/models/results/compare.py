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
    """Set several fits side by side.

    Parameters
    ----------
    fits : dict or list
        Results of any of the models, by name.

    Returns
    -------
    DataFrame
        One row per fit, with its likelihood, criteria and goodness of fit. Coale-Trussell fits
        with no covariates add ``M``, ``m`` and ``M_hutterite``, which is M on the one scale where
        the Hutterites have 1.

    Notes
    -----
    Likelihoods compare only on the same rows, and not under a survey design. In those cases
    ``llf``, ``aic`` and ``bic`` are NaN, with a warning. The deviance and Raftery's BIC compare
    only on the same cells, so not between formulas that pool episodes differently.
    """
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits, start=1))
    if not named:
        raise ValueError("There are no fits to compare.")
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
