"""Results of a Coale-McNeil fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ctglm.core.ages import age_edges
from ctglm.core.checks import Array, choose
from ctglm.figures import fitted
from ctglm.models import event_checks
from ctglm.models.delta import IDENTITY, LOG, LOGIT, Link, Prediction
from ctglm.models.distribution import STANDARD_SHAPE, CoaleMcNeilDistribution
from ctglm.models.goodness import GoodnessOfFit
from ctglm.models.newton import MAX_ITERATIONS
from ctglm.models.results import FormulaResults
from ctglm.models.shown import Shown, choose_patterns

_SAMPLES = {"all": "all women", "ever": "ever (truncated)", "status": "current status"}


def _moment_link(letter: str) -> Link:
    """Return the way from minus the log shape to a moment, which rises with it and levels off."""

    def moment(x: Array) -> Array:
        return np.asarray(CoaleMcNeilDistribution(0, 1, np.exp(-np.clip(x, -30, 30))).stats(letter))

    return moment, lambda x: (moment(x + 1e-5) - moment(x - 1e-5)) / 2e-5


class CoaleMcNeilResults(FormulaResults):
    """Results of `CoaleMcNeil`.

    They share the statsmodels attributes and methods that `CoaleTrussellResults` lists, and its
    ``boundary``, ``converged`` and ``notes``.
    """

    _title = "Coale-McNeil regression"

    def _of_law(self, value: Callable[[CoaleMcNeilDistribution], Any]) -> Callable[[Any], Any]:
        return lambda eta: value(self.model._law(eta)[0]) + 0 * eta[0]

    def _lambda(self) -> float:
        """Return lambda, for a fit in which it has no covariates."""
        eta = [self.params.get(f"{part}:Intercept", 0.0) for part in ("mean", "logsd", "logitever")]
        return float(self.model._law([*eta, self.params.get("logshape")])[0].lam)

    def indices(self, newdata: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean, spread and other summaries of the age at the event.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            The covariates, then ``mean``, ``sd``, ``ever``, ``median``, ``skewness`` and excess
            ``kurtosis``, each with ``_se``, ``_lower`` and ``_upper``. All but ``ever`` describe
            the women who have the event. ``ever`` is NaN for a truncated sample; on the boundary
            it is 1, and its error is NaN.
        """
        truncated, peaked = (
            self.model.sample == "ever",
            self._of_law(lambda law: -np.log(law.shape)),
        )
        quantities: dict[str, tuple[Callable[[Any], Any], Link]] = {
            "mean": (lambda eta: eta[0], IDENTITY),
            "sd": (lambda eta: eta[1], LOG),
            "ever": (lambda eta: eta[0] * np.nan if truncated else eta[2], LOGIT),
            "median": (self._of_law(lambda law: law.median()), IDENTITY),
            "skewness": (peaked, _moment_link("s")),
            "kurtosis": (peaked, _moment_link("k")),
        }
        table = self._table(self._rowwise(quantities), newdata, alpha)
        table["ever"] = table["ever"].mask(table["ever_se"].isna() & (table["ever"] > 0.99), 1.0)
        return table

    def distribution(self, newdata: Any = None) -> CoaleMcNeilDistribution:
        """Return the fitted distribution, with one set of parameters for each row of `indices`."""
        return self.model._law(list(self._at(newdata)[1].squeeze()))[0]

    def schedule(self, newdata: Any = None, ages: Any = None, *, alpha: float = 0.05) -> xr.Dataset:
        """Return the density, hazard and proportion at exact ages, with pointwise bands.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        ages : tuple or array_like, optional
            A tuple ``(low, high)`` for each birthday from low up to high, or a list of exact
            ages. The default is ``(10, 50)``.
        alpha : float
            One minus the coverage of the bands.

        Returns
        -------
        Dataset
            ``density``, ``hazard`` and ``proportion`` over ``pattern`` and ``age``, each with
            ``_se``, ``_lower`` and ``_upper``. They describe all women, or for a truncated sample
            those who ever have the event.
        """
        if ages is None or (isinstance(ages, tuple) and len(ages) == 2):
            ages = age_edges(ages or (10, 50), 1)[:-1]
        age = np.array(ages, dtype=float, ndmin=1)

        def logs(eta: Sequence[Array]) -> tuple[Array, Array, Array]:
            """Return the logs of the density, and of the shares with and without the event."""
            law, ever = self.model._law([x[:, None] for x in eta])
            waiting = np.logaddexp(np.log1p(-ever), np.log(ever) + law.logsf(age))
            return np.log(ever) + law.logpdf(age), np.log(ever) + law.logcdf(age), waiting

        quantities: dict[str, tuple[Callable[[Any], Any], Link]] = {
            "density": (lambda eta: logs(eta)[0], LOG),
            "hazard": (lambda eta: np.subtract(*logs(eta)[::2]), LOG),
            "proportion": (lambda eta: np.subtract(*logs(eta)[1:]), LOGIT),
        }
        return self._curves(self._rowwise(quantities), newdata, alpha, age=age)

    def predict(self, exog: Any = None, which: str = "mean", **given: Any) -> pd.Series:
        """Return an index for each row.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit. A model built from arrays takes the
            design of the mean.
        which : {"mean", "median", "sd", "ever", "proportion"}
            ``"proportion"`` is the chance of having had the event by the current age.
        **given
            ``current_age`` in place of the column, and ``exog_sd`` and ``exog_ever`` for a model
            built from arrays.

        Returns
        -------
        Series
        """
        return self._predicted(exog, which, given)

    def get_prediction(self, exog: Any = None, which: str = "mean") -> Prediction:
        """Return one of `indices` for each row; call ``summary_frame()`` on the result."""
        choose("which", which, ("mean", "median", "sd", "ever"))
        columns = [which + end for end in ("", "_se", "_lower", "_upper")]

        def table(alpha: float) -> pd.DataFrame:
            indices = self.indices(exog, alpha=alpha)[columns]
            if exog is None:
                return indices.iloc[self._patterns[0]].set_axis(self.fittedvalues.index)
            return indices

        return Prediction(table)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Compare observed and expected women by age at the event, within five-year cohorts.

        Returns
        -------
        GoodnessOfFit
            Its ``by_cohort`` shows which cohorts the model misses.
        """
        return event_checks.goodness_of_fit(
            self.model, self.model._eta(self.params), self.normalized_cov_params.to_numpy()
        )

    def shape_test(self, shape: float = STANDARD_SHAPE) -> pd.DataFrame:
        """Test the standard shape, in a fit made with ``shape="free"``.

        Parameters
        ----------
        shape : float
            The shape under the null hypothesis.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` of the Wald test and, without a survey design, of the
            likelihood ratio.
        """
        model = self.model
        if not model.k_extra:
            raise ValueError("The shape was not estimated. Build the model with shape='free'.")
        wald = self.wald_test((np.eye(model.nparams)[-1:], np.log([shape])))
        rows = {"wald": [wald.statistic, float(wald.pvalue)]}
        if model.design is None:
            model._require_data()
            start = np.append(model._start()[:-1], np.log(shape))[None]
            free = np.arange(model.nparams)[None] < model.nparams - 1
            null = model._solve(model._matrix, start, MAX_ITERATIONS, free)
            ratio = max(2 * (self.llf - null.value[0]), 0) if null.converged[0] else np.nan
            rows["likelihood_ratio"] = [ratio, stats.chi2.sf(ratio, 1)]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])
        return table.rename_axis("test")

    def _observed(self, shown: Shown) -> list[pd.Series]:
        estimates = [event_checks.nonparametric(self.model, rows) for rows in shown.rows]
        if self.model.sample == "ever":
            # A truncated sample shows the shares among those who have the event by its last age.
            law = self.model._law(list(self._at(shown.newdata)[1]))[0]
            last = [series.index.max() if len(series) else np.inf for series in estimates]
            estimates = [x * scale for x, scale in zip(estimates, law.cdf(last or 0), strict=False)]
        return [series.iloc[:: 1 + len(series) // 60] for series in estimates]

    def nonparametric(self, newdata: Any = None) -> pd.Series:
        """Return the proportion who have had the event by each exact age, with no model.

        It is Kaplan and Meier's estimate for all women, Lynden-Bell's for a truncated sample
        (where it reaches 1 at the oldest age seen), and the observed shares for current status.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Use only women with these covariate patterns. The default is everyone.

        Returns
        -------
        Series
        """
        self.model._require_data()
        rows = [np.ones(self.nobs)] if newdata is None else choose_patterns(self, newdata).rows
        estimate = event_checks.nonparametric(self.model, np.any(rows, axis=0))
        return estimate.rename("proportion").rename_axis("age")

    def plot(self, newdata: Any = None, *, ax: Any = None, alpha: float = 0.05) -> Any:
        """Draw the fitted proportion by age against the nonparametric estimate.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariate patterns to draw. The default is the eight with the most women.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha : float
            One minus the coverage of the bands.

        Returns
        -------
        matplotlib.axes.Axes
        """
        shown = choose_patterns(self, newdata, getattr(self.model, "_counts", None))
        ages = np.linspace(min(10, self.model._span[0]), self.model._span[1], 160)
        curves = self.schedule(shown.newdata, ages, alpha=alpha)
        return fitted.proportions(curves, shown.labels, self._observed(shown), shown.note, ax)

    def _describe(self) -> tuple[list[tuple[str, str]], list[str]]:
        model = self.model
        widths = {1: "completed years", 1 / 12: "months", 0: "exact"}
        shape = "free" if model.k_extra else f"{model.shape:g}"
        facts = [
            ("Sample", _SAMPLES[model.sample]),
            ("Shape", shape) if model.lam is None else ("Lambda, held at", f"{model.lam:.4f}"),
            ("Ages in", widths.get(model.width, f"steps of {model.width:g}")),
            ("Rows", f"{self.nobs:,}"),
            ("Women", f"{model._counts.sum():,.0f}"),
            ("Events", f"{model._counts @ model._events.share[model._cell]:,.0f}"),
        ]
        partial = model.sample == "all" and model.width > 0
        return facts, ["An event at the current age counts as not yet happened."] * partial
