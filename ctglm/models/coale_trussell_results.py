"""Results of a Coale-Trussell fit."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.ages import age_edges, age_range
from ctglm.core.checks import Array, warn
from ctglm.figures import fitted
from ctglm.models.count_likelihoods import deviance
from ctglm.models.delta import IDENTITY, LOG, Link, Prediction, Quantity, chain
from ctglm.models.formula import Covariates
from ctglm.models.goodness import AgeCells, GoodnessOfFit, is_grouped
from ctglm.models.life import Clock, log_rates
from ctglm.models.newton import MAX_ITERATIONS
from ctglm.models.overdispersion import between_women, boundary_pvalue
from ctglm.models.results import FormulaResults
from ctglm.models.shown import Shown, choose_patterns


class CoaleTrussellResults(FormulaResults):
    """Results of `CoaleTrussellPoisson` or `CoaleTrussellNB`.

    They have the attributes and methods of statsmodels results, with pandas labels: ``params``,
    ``bse``, ``pvalues``, ``llf``, ``aic``, ``bic``, ``nobs``, ``conf_int``, ``cov_params``,
    ``summary``, ``t_test``, ``wald_test``, ``wald_test_terms``, ``bootstrap`` and ``save``.

    Attributes
    ----------
    boundary : Series
        Which parameters lie at the edge of their range.
    converged : bool
        Whether the fit converged.
    notes : list of str
        The rows left out, and every warning.
    """

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._title = f"Coale-Trussell {self.model.family} regression"
        if self.model.k_extra:
            self.boundary.iloc[-1] = self.params.iloc[-1] == 0

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values. Alpha's is one-sided, and by likelihood ratio if it can be."""
        pvalues = super().pvalues
        if self.model.k_extra and self.params.iloc[-1] > 0:
            plain = self.cov_type == "nonrobust" and self.model.design is None
            pvalues.iloc[-1] = boundary_pvalue(self._gain) if plain else pvalues.iloc[-1] / 2
        return pvalues

    @cached_property
    def _poisson_params(self) -> Array:
        model = self.model
        start = self.params.to_numpy()[None]
        return np.asarray(model._poisson(model._matrix, start, MAX_ITERATIONS).params[0])

    @cached_property
    def _gain(self) -> float:
        """The likelihood ratio of the negative binomial over the Poisson fit."""
        inside = self.params.iloc[-1] > 0
        return (
            max(2 * (self.llf - self.model.loglike(self._poisson_params)), 0.0) if inside else 0.0
        )

    def remove_data(self) -> None:
        """Drop every respondent's values, keeping the summary, tests and prediction for new data.

        Covariate patterns are kept only if at least five women share each of them.
        """
        _ = self.pvalues
        super().remove_data()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals in columns 0 and 1. The dispersion's stops at 0."""
        bounds = super().conf_int(alpha)
        if self.model.k_extra:
            bounds.iloc[-1] = bounds.iloc[-1].clip(lower=0)
        return bounds

    def indices(
        self, newdata: Any = None, *, ages: tuple[float, float] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return M, m and total marital fertility.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        ages : tuple, optional
            The ages that TMFR totals. The default is the fit's.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            The covariates, then ``M``, ``m`` and ``tmfr``, each with ``_se``, ``_lower`` and
            ``_upper``. Intervals for M and TMFR are symmetric in their logarithms. A ``duration``
            is that at the first age: M and m hold there, and TMFR lets it advance with age.
        """
        limits = self._ages(ages)
        self.model._clock.warn(self._covariates(newdata)[1])

        def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            log_M, m = covariates.predictors(self.params.to_numpy())[:2]
            tmfr = self._log_total(covariates, limits)
            return {"M": (log_M, LOG), "m": (m, IDENTITY), "tmfr": (tmfr, LOG)}

        return self._table(quantities, newdata, alpha)

    def _log_total(
        self, covariates: Covariates, ages: tuple[float, float], stopping: bool = True
    ) -> Quantity:
        model, limits = self.model, (np.array(ages[:1]), np.array(ages[1:]))
        params = self.params.to_numpy()
        mean = log_rates(model.standard, model._clock, covariates, params, limits, stopping)
        return replace(mean, value=mean.value[:, 0] + np.log(ages[1] - ages[0]))

    def decompose(
        self, newdata: Any = None, *, ages: tuple[float, float] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Split the gap between the standard's total and TMFR into spacing and stopping.

        Parameters
        ----------
        newdata, ages, alpha
            As in `indices`.

        Returns
        -------
        DataFrame
            The covariates and the columns of `Standard.decompose`, with errors and bounds.
        """
        limits = self._ages(ages)
        total = self.model.standard.decompose(1, 0, limits)["standard"].iloc[0]
        self.model._clock.warn(self._covariates(newdata)[1])

        def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            logs = [self._log_total(covariates, limits, stopping) for stopping in (False, True)]
            return {
                "natural": (chain(lambda x: np.exp(x[0]), logs), IDENTITY),
                "spacing": (chain(lambda x: total - np.exp(x[0]), logs), IDENTITY),
                "stopping": (chain(lambda x: np.exp(x[0]) - np.exp(x[1]), logs), IDENTITY),
                "tmfr": (logs[1], LOG),
            }

        table = self._table(quantities, newdata, alpha)
        table.insert(table.columns.get_loc("natural"), "standard", total, allow_duplicates=True)
        return table

    def _ages(self, ages: Any) -> tuple[float, float]:
        return self.model._covered() if ages is None else age_range(ages)

    def schedule(
        self,
        newdata: Any = None,
        ages: Any = None,
        *,
        width: float | None = None,
        alpha: float = 0.05,
    ) -> xr.Dataset:
        """Return fitted marital fertility by age, with pointwise bands.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Covariates. The default is each pattern in the data.
        ages : tuple or array_like, optional
            A tuple ``(low, high)`` gives the mean rate in each year of age, and a list or array
            gives the rate at those exact ages. The default is the fit's limits.
        width : float, optional
            The width of each interval, in place of 1 for a tuple and 0 for a list.
        alpha : float
            One minus the coverage of the bands.

        Returns
        -------
        Dataset
            ``rate``, ``rate_se``, ``rate_lower`` and ``rate_upper`` over ``pattern`` and ``age``.
            A ``duration`` is that at the first age, and advances with age.
        """
        self.model._clock.warn(self._covariates(newdata)[1])
        return self._schedule(newdata, ages, width, alpha, self.model._clock)

    def _schedule(
        self, newdata: Any, ages: Any, width: float | None, alpha: float, clock: Clock
    ) -> xr.Dataset:
        if ages is None or (isinstance(ages, tuple) and len(ages) == 2):
            edges = age_edges(self._ages(ages), width or 1)
            start, end = edges[:-1], edges[:-1] if width == 0 else edges[1:]
        else:
            start = np.array(ages, dtype=float, ndmin=1)
            end = start + (width or 0)

        def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            standard, params = self.model.standard, self.params.to_numpy()
            return {"rate": (log_rates(standard, clock, covariates, params, (start, end)), LOG)}

        curves = self._curves(quantities, newdata, alpha, age=start, age_end=("age", end))
        return curves.assign_attrs(standard=self.model.standard.name)

    def predict(self, exog: Any = None, which: str = "mean", **given: Any) -> pd.Series:
        """Return expected births, or rates.

        Parameters
        ----------
        exog : DataFrame, Dataset or dict, optional
            New rows with covariates, ages and exposure. The default is the rows of the fit. A
            model built from arrays takes the design of log M.
        which : {"mean", "rate"}
            Births over each row's exposure, or births per woman-year.
        **given
            ``exposure``, ``age`` and ``width`` in place of columns, and ``exog_m`` for a model
            built from arrays.

        Returns
        -------
        Series
        """
        return self._predicted(exog, which, given)

    def get_prediction(self, exog: Any = None, which: str = "mean", **given: Any) -> Prediction:
        """Return `predict` with errors and intervals; call ``summary_frame()`` on the result."""
        model, index = self.model, self._predicted(exog, which, given).index
        if exog is None and not given:
            covariates, counts = model._covariates, model._counts
        else:
            frame, counts = model._new_rows(exog, which, given)
            covariates = model._formula.apply(frame)
        per_year = replace(counts, exposure=np.ones(len(index)))
        eta = covariates.predictors(self.params.to_numpy())[:2]
        log_rate = chain(lambda e: np.log(model._expected(e, per_year)), eta)

        def table(alpha: float) -> pd.DataFrame:
            rates = self._interval("", log_rate, LOG, alpha)
            return pd.DataFrame(rates, index).mul(counts.exposure if which == "mean" else 1, axis=0)

        return Prediction(table)

    @property
    def resid(self) -> pd.Series:
        """Observed minus expected births in each row used."""
        return self.endog - self.fittedvalues

    resid_response = resid

    @property
    def resid_pearson(self) -> pd.Series:
        """Residuals over their standard deviations."""
        mu = self.fittedvalues
        return (self.endog - mu) / np.sqrt(mu + self.params.get("alpha", 0) * mu**2)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed root of each row's deviance."""
        mu = self.fittedvalues.to_numpy()
        return np.sign(self.resid) * np.sqrt(
            deviance(self.model.endog, mu, self.params.get("alpha", 0))
        )

    def goodness_of_fit(self, step: float | None = None) -> GoodnessOfFit:
        """Compare observed and expected births in cells of age group by covariate pattern.

        Parameters
        ----------
        step : float, optional
            The width of the age groups. By default episodes are pooled into five-year groups,
            and the rows of a grouped table are left as they are. Continuous covariates are cut
            at their quartiles.

        Returns
        -------
        GoodnessOfFit
        """
        model = self.model
        eta, cells = model._eta(self.params), AgeCells.of(model, step)
        compared = cells.compare(model, eta)
        table = cells.patterns.iloc[cells.pattern].reset_index(drop=True)
        table = table.rename(columns={name: f"{name}_covariate" for name in compared})
        df = len(table) - cells.absorbed(model, eta, self.normalized_cov_params.to_numpy())
        untested = ""
        if model.k_extra and isinstance(self.params, pd.Series) and cells.are_rows:
            untested = "Since alpha was fitted to these cells,"
        return GoodnessOfFit.of(
            table.assign(**compared),
            df,
            model.endog.sum(),
            model.design is not None,
            [cells.note],
            untested,
        )

    @cached_property
    def _statistics(self) -> tuple[float, float, int, list[str]]:
        fit = self.goodness_of_fit()
        return fit.deviance, fit.pearson_chi2, fit.df, fit.notes

    @property
    def deviance(self) -> float:
        """The deviance on the cells of `goodness_of_fit`."""
        return self._statistics[0]

    @property
    def pearson_chi2(self) -> float:
        """Pearson's chi-squared on the cells of `goodness_of_fit`."""
        return self._statistics[1]

    def overdispersion(self) -> pd.DataFrame:
        """Test whether births vary more than Poisson counts would.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``ratio`` and ``pvalue`` of two tests of the Poisson fit. For a
            table they are Pearson's statistic and the deviance, on its rows. For episodes they
            test variation between women, on each woman's total: ``pearson`` has the ratio of its
            variance to its mean, with the score test's p-value, and ``deviance`` is the fall in
            deviance that a gamma frailty gives. A negative-binomial fit adds the likelihood ratio
            for alpha = 0. Where the null value is a boundary, p-values are halved.
        """
        model = self.model
        model._require_data()
        if model.design is not None:
            raise ValueError(
                "Overdispersion tests are not valid under a survey design, whose standard errors "
                "already allow for it. Test terms with wald_test_terms."
            )
        poisson = copy(self)
        if model.k_extra:
            poisson.params = self._poisson_params
        rows = poisson._table_tests() if is_grouped(model) else poisson._tests_between_women()
        if model.k_extra:
            rows["likelihood_ratio"] = [self._gain, 1, np.nan, boundary_pvalue(self._gain)]
        columns = ["statistic", "df", "ratio", "pvalue"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("test")

    def _table_tests(self) -> dict[str, list[float]]:
        fit = self.goodness_of_fit()
        df = fit.df if fit.df > 0 else np.nan
        if np.isnan(fit.pearson_pvalue + fit.deviance_pvalue) and fit.df > 0:
            warn(fit.notes[-1])
        return {
            "pearson": [fit.pearson_chi2, fit.df, fit.pearson_chi2 / df, fit.pearson_pvalue],
            "deviance": [fit.deviance, fit.df, fit.deviance / df, fit.deviance_pvalue],
        }

    def _tests_between_women(self) -> dict[str, list[float]]:
        model = self.model
        middle, expected = (model._counts.start + model._counts.end) / 2, model.predict(self.params)
        parameters = model.nparams - model.k_extra
        rows = between_women(model._women, middle, model.endog, expected, parameters)
        mothers = np.flatnonzero(model.endog)
        once = model._women is None or len(pd.unique(model._women[mothers])) == len(mothers)
        if model._birth_v is not None and once:
            warn(
                "No woman can have two births in these rows, which begin or end at a birth, so "
                "they cannot show variation between women: the p-values are NaN. Use full "
                "histories."
            )
            return {name: [*row[:3], np.nan] for name, row in rows.items()}
        return rows

    def plot(self, newdata: Any = None, *, ax: Any = None, alpha: float = 0.05) -> Any:
        """Draw observed rates against the fitted schedules, with their bands.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariate patterns to draw. The default is the eight with the most exposure.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha : float
            One minus the coverage of the bands.

        Returns
        -------
        matplotlib.axes.Axes
        """
        shown = choose_patterns(self, newdata, getattr(self.model, "exposure", None))
        low, high = self._ages(None)
        # The points are at one duration for all ages, so the curves must be too.
        ages = np.linspace(low, high - 1e-6, 241)
        curves = self._schedule(shown.newdata, ages, None, alpha, Clock())
        return fitted.schedules(curves, shown.labels, self._observed(shown), shown.note, ax)

    def _observed(self, shown: Shown) -> list[pd.DataFrame]:
        """Return the observed rates by age group, for each pattern shown."""
        if self.model.endog is None:
            return []
        model, tables = self.model, []
        cells = AgeCells.of(model)
        for rows in shown.rows:
            sums = {
                "births": cells.total(model, model.endog * rows),
                "exposure": cells.total(model, model.exposure * rows),
            }
            table = pd.DataFrame({"age_start": cells.start, "age_end": cells.end, **sums})
            table = table.groupby(["age_start", "age_end"], as_index=False).sum()
            table = table[table["exposure"] > 0]
            tables.append(table.assign(rate=table["births"] / table["exposure"]))
        return tables

    def _describe(self) -> tuple[list[tuple[str, str]], list[str]]:
        model = self.model
        statistic, pearson, df, cell_notes = self._statistics
        women = "not known" if model._women is None else f"{len(pd.unique(model._women)):,}"
        facts = [
            ("Standard", model.standard.name),
            ("Integration", model.integrate),
            ("Ages", "{:g} to {:g}".format(*model.ages)),
            ("Rows", f"{self.nobs:,}"),
            ("Women", women),
            ("Births", f"{model.endog.sum():,.1f}".removesuffix(".0")),
            ("Exposure (woman-years)", f"{model.exposure.sum():,.1f}"),
            (f"Deviance ({df} df)", f"{statistic:.3f}"),
            ("Pearson chi2", f"{pearson:.3f}"),
        ]
        return facts, [f"Scale: {model.standard.scale}.", "Deviance: " + " ".join(cell_notes)]
