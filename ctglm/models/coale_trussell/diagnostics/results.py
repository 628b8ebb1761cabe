"""The part of a fit's results that checks it: residuals, fit, dispersion and the summary."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.models.coale_trussell.diagnostics import overdispersion
from ctglm.models.coale_trussell.diagnostics.age_cells import AgeCells, is_grouped
from ctglm.models.coale_trussell.diagnostics.data_checks import MEANING
from ctglm.models.coale_trussell.likelihoods import as_poisson
from ctglm.models.coale_trussell.negative_binomial import deviance
from ctglm.models.coale_trussell.spec import RateSpec
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.inference.goodness import GoodnessOfFit
from ctglm.models.inference.nested import boundary_pvalue
from ctglm.models.results.not_offered import where_offered
from ctglm.models.results.prediction import remembered
from ctglm.models.results.results import Results
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter
from ctglm.models.results.statsmodels_results import null_model
from ctglm.presentation.documents.summary import Description


def has_likelihood_ratio(fit: Results) -> bool:
    """Tell whether the likelihood ratio is a valid test of a fit's alpha."""
    independent = fit.cov_type == "nonrobust" and fit.model.design is None
    return independent and not fit.model.metadata.formula.random


def dispersion_notes(fit: Results) -> list[Message]:
    """Say what a negative binomial's alpha measures in a table, and how it is tested."""
    notes = []
    if is_grouped(fit.model.problem):
        notes.append(Message("coale_trussell.alpha_of_table"))
    if fit.params["alpha"] > 0:
        test = "likelihood_ratio" if has_likelihood_ratio(fit) else "wald"
        notes.append(Message(f"coale_trussell.alpha_{test}"))
    return notes


class CheckedResults(Results):
    """The base of `CoaleTrussellResults`."""

    model: StatsmodelsAdapter[RateSpec]

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each parameter, for the hypothesis that it is 0.

        The p-value of the negative binomial's alpha is one-sided. It comes from the likelihood
        ratio where that test is valid.
        """
        pvalues = super().pvalues
        if self.model.spec.overdispersed and self.params["alpha"] > 0:
            plain = has_likelihood_ratio(self)
            # The oldest files kept no likelihood ratio with a fit that has lost its data.
            known = plain and (self.model.endog is not None or "gain" in self.kept)
            pvalues["alpha"] = boundary_pvalue(self._gain()) if known else pvalues["alpha"] / 2
        return pvalues

    def _poisson_params(self) -> Array:
        params = self.estimate.params
        if not self.model.spec.overdispersed:
            return params
        return np.asarray(
            as_poisson(self.model.problem.objective, params[None], OptimiserOptions()).params[0]
        )

    def _gain(self) -> float:
        """Return the likelihood ratio of the negative binomial over the Poisson fit."""
        if self.params.iloc[-1] == 0:
            return 0.0
        return remembered(
            self,
            "gain",
            lambda: max(2 * (self.llf - self.model.loglike(self._poisson_params())), 0.0),
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a confidence interval for each parameter.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            One row for each parameter. Column 0 is the lower bound, and column 1 is the upper
            bound.

        Notes
        -----
        These are Wald intervals: the estimate, plus or minus a quantile times the standard error.
        The quantile is from the t distribution if ``use_t`` is True, and from the normal
        distribution if not. The intervals of the negative binomial's dispersion, and of the
        standard deviations and correlations of random effects, stay within their possible ranges.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> print(fit.conf_int().round(2))
                           0     1
        logM:Intercept -0.30 -0.07
        m:Intercept     0.24  0.51
        """
        bounds = super().conf_int(alpha)
        if self.model.spec.overdispersed:
            bounds.loc["alpha"] = bounds.loc["alpha"].clip(lower=0)
        return bounds

    @property
    def resid(self) -> pd.Series:
        """Observed minus expected births in each row used."""
        return self.endog - self.fittedvalues

    resid_response = resid

    @property
    def resid_pearson(self) -> pd.Series:
        """Each row's residual, divided by the standard deviation that the model gives it."""
        mu = self.fittedvalues
        return (self.endog - mu) / np.sqrt(mu + self.params.get("alpha", 0) * mu**2)

    @property
    def resid_deviance(self) -> pd.Series:
        """The square root of each row's deviance, with the sign of its residual."""
        mu = self.fittedvalues.to_numpy()
        return np.sign(self.resid) * np.sqrt(
            deviance(self.model.problem.values.births, mu, self.params.get("alpha", 0))
        )

    def goodness_of_fit(self, step: float | None = None) -> GoodnessOfFit:
        """Check the fit, by comparing observed with expected births.

        The births are compared in cells. A cell is an age group within one pattern (combination of
        covariate values). Continuous covariates are cut at their quartiles. The check is not
        offered with random effects.

        Parameters
        ----------
        step : float, optional
            The width of the age groups, in years. By default, episodes are added up into five-year
            groups, and the rows of a grouped table stay as they are.

        Returns
        -------
        GoodnessOfFit
            The deviance and Pearson's chi-squared, with their p-values. Its ``cells`` has the
            covariates, ``age_start``, ``age_end``, ``exposure``, ``births``, ``expected``,
            ``deviance`` and ``pearson_chi2``.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> check = fit.goodness_of_fit()
        >>> print(f"{check.deviance:.2f} on {check.df} df, p = {check.deviance_pvalue:.2f}")
        4.68 on 4 df, p = 0.32
        """
        spec = self.model.spec
        cells = AgeCells.of(self.model.single_level("A test of fit"), spec.ages, step)
        return cells.goodness_of_fit(
            self.estimate.params, self.fit_result.inverse, spec.overdispersed
        )

    @property
    def _statistics(self) -> tuple[float, float, int, list[Message]]:
        def work_out() -> tuple[float, float, int, list[Message]]:
            fit = self.goodness_of_fit()
            return fit.deviance, fit.pearson_chi2, fit.df, fit.notes

        return remembered(self, "statistics", work_out)

    @property
    def deviance(self) -> float:
        """The deviance on the cells of `goodness_of_fit`."""
        return self._statistics[0]

    @property
    @where_offered
    def null_deviance(self) -> float:
        """The deviance with only an intercept in each part, on the same cells as `deviance`."""
        if self.model.spec.overdispersed:
            raise ValueError(
                "null_deviance is not offered for the negative binomial, because deviances at "
                "different values of alpha cannot be compared. Use llnull and llr."
            )

        def work_out() -> float:
            null, cells = null_model(self), AgeCells.of(self.model.problem, self.model.spec.ages)
            eta = null.problem.predictors(null.params)
            return float(replace(cells, problem=null.problem).compare(eta)["deviance"].sum())

        return remembered(self, "null_deviance", work_out)

    @property
    def pearson_chi2(self) -> float:
        """Pearson's chi-squared on the cells of `goodness_of_fit`."""
        return self._statistics[1]

    def overdispersion(self) -> pd.DataFrame:
        """Test whether births vary more than Poisson counts would.

        A small p-value suggests that the Poisson model's standard errors are too small. The tests
        are not offered with random effects, or under a survey design.

        Returns
        -------
        DataFrame
            The columns are ``statistic``, ``df``, ``ratio`` and ``pvalue``. The rows ``pearson``
            and ``deviance`` test the Poisson fit. A negative binomial fit adds the row
            ``likelihood_ratio``, which tests alpha = 0.

        Notes
        -----
        For a grouped table, the two tests are Pearson's chi-squared and the deviance, summed over
        its rows.

        For episodes, the tests use each woman's total births, and ask whether women differ. In the
        row ``pearson``, the ratio is the variance of those totals over their mean, and the p-value
        is from a score test. The row ``deviance`` is the fall in the deviance when each woman's
        rate has its own factor, drawn from a gamma distribution.

        Where the null hypothesis is at the edge of a parameter's range, the p-value is halved.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> fit.overdispersion()["pvalue"].round(2).to_dict()
        {'pearson': 0.43, 'deviance': 0.32}
        """
        problem = self.model.single_level("A test of overdispersion")
        if self.model.design is not None:
            raise ValueError(
                "Overdispersion tests are not valid under a survey design, whose standard errors "
                "already allow for it. Test terms with wald_test_terms."
            )
        params = self._poisson_params()
        if is_grouped(problem):
            cells = AgeCells.of(problem, self.model.spec.ages)
            rows = overdispersion.in_table(
                cells.goodness_of_fit(params, self.fit_result.inverse, False)
            )
        else:
            rows = overdispersion.between_women(problem, params)
        if self.model.spec.overdispersed:
            rows["likelihood_ratio"] = [self._gain(), 1, np.nan, boundary_pvalue(self._gain())]
        columns = ["statistic", "df", "ratio", "pvalue"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("test")

    def _describe(self) -> Description:
        spec, problem = self.model.spec, self.model.problem
        women, counts = problem.observations.n_women, problem.values
        facts: list[tuple[str, str]] = [
            (Message("facts.standard"), spec.corrected.name),
            (Message("facts.integration"), spec.integrate),
            (Message("facts.ages"), Message("facts.range", low=spec.ages[0], high=spec.ages[1])),
            (Message("facts.rows"), f"{self.nobs:,}"),
            (Message("facts.women"), f"{women:,}" if women else Message("facts.not_known")),
            (Message("facts.births"), f"{counts.births.sum():,.1f}".removesuffix(".0")),
            (Message("facts.exposure"), f"{counts.exposure.sum():,.1f}"),
        ]
        notes: list[str] = [Message("coale_trussell.scale", scale=spec.standard.scale)]
        notes += [*spec.baseline_notes(), MEANING]
        if not self.estimate.formula.random:
            statistic, pearson, df, cell_notes = self._statistics
            facts += [
                (Message("facts.deviance", df=df), f"{statistic:.3f}"),
                (Message("facts.pearson"), f"{pearson:.3f}"),
            ]
            notes.append(Message("coale_trussell.deviance", notes=cell_notes))
        title = Message("titles.negative_binomial" if spec.overdispersed else "titles.poisson")
        return Description(title, facts, notes)
