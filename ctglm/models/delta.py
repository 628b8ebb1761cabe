"""Errors and intervals for functions of the linear predictors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ctglm.core.checks import Array

# Linear predictors, each an array over patterns, to a quantity over (patterns, ...).
Quantity = Callable[[Sequence[Array]], Array]
# The way back from the scale on which an interval is symmetric, and its derivative.
Link = tuple[Callable[[Array], Array], Callable[[Array], Array]]
IDENTITY: Link = (np.asarray, np.ones_like)
LOG: Link = (np.exp, np.exp)
LOGIT: Link = (special.expit, lambda x: special.expit(x) * special.expit(-x))


def delta_method(
    name: str, quantity: Quantity, link: Link, eta: Array, cov: Array, z: float
) -> dict[str, Array]:
    """Return a quantity with its error and bounds, from predictors and their covariances."""
    with np.errstate(all="ignore"):
        value, h = quantity(list(eta)), 1e-5
        steps = np.eye(len(eta))[:, :, None] * h
        slope = np.array([quantity(eta + d) - quantity(eta - d) for d in steps]) / (2 * h)
        se = np.sqrt(np.maximum(np.einsum("jn...,njk,kn...->n...", slope, cov, slope), 0))
        # An error this wide comes from a parameter at infinity, and its bounds mean nothing.
        se = np.where(se < 300, se, np.nan)
        back, derivative = link
        return {
            name: back(value),
            f"{name}_se": derivative(value) * se,
            f"{name}_lower": back(value - z * se),
            f"{name}_upper": back(value + z * se),
        }


def predictor_moments(x: Sequence[Array], params: Array, cov: Array) -> tuple[Array, Array]:
    """Return the predictors (k, n) and their covariances (n, k, k), from each one's design."""
    ends = np.cumsum([matrix.shape[1] for matrix in x])
    parts = [(m, slice(end - m.shape[1], end)) for m, end in zip(x, ends, strict=True)]
    eta = np.array([matrix @ params[where] for matrix, where in parts])
    blocks = [[((a @ cov[i, j]) * b).sum(axis=1) for b, j in parts] for a, i in parts]
    return eta, np.moveaxis(np.array(blocks), 2, 0)


@dataclass(frozen=True)
class Prediction:
    """Predictions with their errors, under the names that statsmodels uses."""

    _table: Callable[[float], pd.DataFrame]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return self._table(alpha).set_axis(names, axis="columns")

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper bounds."""
        return np.asarray(self._table(alpha).iloc[:, 2:])

    @property
    def predicted_mean(self) -> Array:
        """The predictions."""
        return np.asarray(self.summary_frame()["mean"])

    @property
    def se_mean(self) -> Array:
        """Their standard errors."""
        return np.asarray(self.summary_frame()["mean_se"])
