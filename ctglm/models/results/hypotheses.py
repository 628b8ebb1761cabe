"""The estimates of a fit under statsmodels' names, and tests of hypotheses about them."""

from collections.abc import Sequence
from itertools import combinations
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from ctglm.core.checks import choose, listing
from ctglm.core.messages import Message, warn
from ctglm.core.types import Array, Options
from ctglm.estimates.estimate import Estimate
from ctglm.models.inference import wald
from ctglm.models.inference.degrees_of_freedom import DegreesOfFreedom
from ctglm.models.inference.fit_result import FitResult
from ctglm.models.inference.parameter_estimates import ParameterEstimates
from ctglm.models.multilevel import variances
from ctglm.models.results.statsmodels_adapter import StatsmodelsAdapter

# Text such as "m:urban = 0", a matrix, or a matrix and its values under the null.
Constraint: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]


class Coefficients(GenericLikelihoodModelResults):
    """Parameters with pandas labels, their errors and Wald tests."""

    def __init__(self, model: StatsmodelsAdapter, fit_result: FitResult) -> None:
        names, errors = model.exog_names, fit_result.covariance
        self.model, self.fit_result, self.nobs, self.scale = model, fit_result, model.nobs, 1.0
        self.params = pd.Series(fit_result.params, index=names, copy=True)
        self.boundary = pd.Series(fit_result.boundary, index=names, copy=True)
        self.normalized_cov_params = pd.DataFrame(fit_result.inverse, names, names, copy=True)
        self.cov_params_default = errors.matrix
        self.cov_type = errors.kind
        self.use_t = fit_result.use_t
        self.cov_kwds = {"description": Message("errors.sentence", method=errors.description)}
        self.df_model, self.k_constant = model.df_model, model.k_constant
        self.df_resid = errors.df if errors.kind == "survey" else model.df_resid
        self.df_resid_inference = model.df_resid if errors.df is None else errors.df
        self.converged = fit_result.converged
        self.mle_retvals: Options = {
            "converged": self.converged,
            "iterations": fit_result.iterations,
        }
        self.mle_settings = {"optimizer": "newton"}
        self.notes = model.notes + fit_result.notes
        if errors.sparse_levels and self.use_t:
            terms = listing(levels.term for levels in errors.sparse_levels)
            self.notes.append(Message("fit.sparse_levels", terms=terms))
        self._cache: Options = {}  # statsmodels' own

    @property
    def outcome(self) -> FitResult:
        """The fit's result, under the name that an earlier release gave it."""
        return self.fit_result

    @property
    def estimate(self) -> ParameterEstimates:
        """The formula, the parameters, their covariance and the degrees of freedom."""
        freedom = self._freedom if self.use_t else DegreesOfFreedom(None)
        params = np.asarray(self.params, dtype=float)
        return ParameterEstimates(
            self.model.metadata.formula, params, self.cov_params_default, freedom
        )

    @property
    def _is_variance(self) -> Array:
        return np.arange(len(self.params)) >= len(self.model.metadata.formula.names)

    @property
    def _freedom(self) -> DegreesOfFreedom:
        return DegreesOfFreedom(self.df_resid_inference, self.fit_result.covariance.sparse_levels)

    @property
    def _clustered(self) -> bool:
        return self.fit_result.covariance.df is not None

    @property
    def bse(self) -> pd.Series:
        """The standard error of each parameter."""
        errors = np.sqrt(np.abs(np.diag(self.cov_params_default)))
        errors[self._is_variance & np.asarray(self.boundary)] = np.nan
        return pd.Series(errors, self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate divided by its standard error.

        It is NaN for the standard deviations and correlations of random effects. Test a standard
        deviation with `variance_test`.
        """
        return self.params / np.where(self._is_variance, np.nan, self.bse.to_numpy())

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each parameter, for the hypothesis that it is 0."""
        return pd.Series(
            self.estimate.reference.pvalues(self.tvalues.to_numpy()), index=self.params.index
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
        distribution if not. For random effects, the intervals of standard deviations and
        correlations stay within their possible ranges.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", women, design=survey.design).fit()
        >>> fit.conf_int().loc["mean:Intercept"].round(1).tolist()
        [21.3, 22.1]
        """
        estimate = Estimate(
            self.params.to_numpy(), self.bse.to_numpy() ** 2, self.estimate.reference, alpha
        )
        bounds, random = np.column_stack(estimate.bounds()), self._is_variance
        half = (bounds[:, 1] - estimate.value)[random]
        bounds[random] = variances.bounds(
            self.model.metadata.formula.random, estimate.value[random], half
        )
        return pd.DataFrame(bounds, self.params.index, [0, 1])

    def _unlabelled(self) -> LikelihoodModelResults:
        """Return statsmodels' own results over these estimates, which do the tests."""
        result = LikelihoodModelResults(self.model, self.params.to_numpy(), self.cov_params_default)
        result.use_t, result.df_resid = self.use_t, self.df_resid_inference
        return result

    def _constraint(self, r_matrix: Constraint) -> tuple[Array, Array]:
        # Parsed here so that it reads the same under either of statsmodels' formula engines.
        try:
            parsed = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(f"{error}\nThe parameters are {list(self.params.index)}.") from None
        names, fixed = self.params.index, ~self._is_variance
        if len(spreads := names[parsed.coefs.any(axis=0) & ~fixed]):
            raise ValueError(
                f"A Wald test does not hold for {listing(spreads)}. Use variance_test to test "
                "that a standard deviation is 0. Use conf_int for other values, and for "
                "correlations."
            )
        edge = self.model.spec.on_boundary(np.zeros(fixed.sum()))
        alone = (np.count_nonzero(parsed.coefs, axis=1) == 1) & (parsed.constants[:, 0] == 0)
        if len(edges := names[fixed][edge & parsed.coefs[alone][:, fixed].any(axis=0)]):
            warn(Message("tests.on_boundary", names=listing(edges)))
        return parsed.coefs, parsed.constants

    def cov_params(self, *args: object, **kwargs: object) -> pd.DataFrame | Array:
        """Return the covariance matrix of the estimates.

        Parameters
        ----------
        *args
            statsmodels' arguments, in its order: ``r_matrix``, ``column``, ``scale``, ``cov_p`` and
            ``other``.
        **kwargs
            The same arguments by name. ``column`` chooses some parameters, by name or by position.
            ``r_matrix`` is a matrix R, and gives the covariance of ``R @ params``.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame that is labelled by parameter, if you give no argument or give names as
            ``column``. Otherwise it is an array.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> print(fit.cov_params().round(4))
                        logM:Intercept  m:Intercept
        logM:Intercept          0.0032       0.0032
        m:Intercept             0.0032       0.0049
        """
        if (column := kwargs.get("column")) is not None and np.asarray(column).dtype.kind in "UO":
            return pd.DataFrame(self.cov_params()).loc[column, column]
        if args or kwargs:
            return self._unlabelled().cov_params(*args, **kwargs)
        names = self.params.index
        return pd.DataFrame(self.cov_params_default, index=names, columns=names, copy=True)

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, which follows the design or the clusters where there are any."""
        if self._clustered or self.model.design is not None:
            return self.cov_params_default.copy()
        inverse = self.normalized_cov_params.to_numpy()
        return inverse @ self.model.problem.outer_product(self.estimate.params) @ inverse

    @property
    def covjac(self) -> Array:
        """The inverse of the scores' outer product, for independent rows only."""
        if self._clustered or self.model.design is not None:
            raise ValueError(
                "The scores' outer product (covjac, bsejac) ignores weights and clusters. Use bse "
                "or cov_params(), which allow for them."
            )
        return np.linalg.inv(self.model.problem.outer_product(self.estimate.params))

    def t_test(
        self, r_matrix: Constraint, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses about the parameters, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses. Write them as text, such as ``"m:Intercept = 0"``, with commas between
            several. Or give a matrix R to test ``R @ params = 0``, or a tuple ``(R, q)`` to test
            ``R @ params = q``.
        cov_p : array_like, optional
            A covariance matrix to use in place of the fit's own.
        use_t : bool, optional
            Whether to use the t distribution, in place of the normal. By default, the test follows
            the fit's ``use_t``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Its ``effect``, ``sd``, ``tvalue`` and ``pvalue`` have one value for each hypothesis.
            ``summary_frame()`` gives them as a table.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> test = fit.t_test("m:Intercept = 0.2")
        >>> round(test.pvalue.item(), 3)
        0.011
        """
        matrix, null = self._constraint(r_matrix)
        if not self._clustered or not (self.use_t if use_t is None else use_t):
            return self._unlabelled().t_test((matrix, null), cov_p=cov_p, use_t=use_t)
        covariance = self.cov_params_default if cov_p is None else np.asarray(cov_p)
        return wald.t_test(
            matrix @ self.params.to_numpy(), matrix, null[:, 0], covariance, self._freedom
        )

    def wald_test(
        self, r_matrix: Constraint, *args: object, scalar: bool = True, **kwargs: object
    ) -> ContrastResults:
        r"""Test several linear hypotheses about the parameters together.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses. Write them as text, such as ``"m:Intercept = 0"``, with commas between
            several. Or give a matrix R to test ``R @ params = 0``, or a tuple ``(R, q)`` to test
            ``R @ params = q``.
        *args
            statsmodels' arguments, in its order: ``cov_p``, ``invcov``, ``use_f`` and
            ``df_constraints``.
        scalar : bool, default True
            Whether the statistic is a number. If False, it is an array with one value.
        **kwargs
            The same arguments by name. ``cov_p`` is a covariance matrix to use in place of the
            fit's own. ``use_f`` chooses between the F and chi-squared distributions.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With the ``statistic`` and its ``pvalue``.

        Notes
        -----
        Let W be the Wald statistic of q hypotheses. If the fit's ``use_t`` is False, W is compared
        with the chi-squared distribution on q degrees of freedom. With survey errors, or with few
        clusters, the test uses the adjusted F statistic

        .. math::

            F = \frac{d - q + 1}{q d} W,

        on q and d - q + 1 degrees of freedom. In a survey, d is the number of primary sampling
        units (PSUs) minus the number of strata. It is smaller for a level of a covariate that lies
        in few PSUs.

        References
        ----------
        Korn and Graubard (1990), for the adjusted F test.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> test = fit.wald_test("logM:residence[T.rural] = 0, m:residence[T.rural] = 0")
        >>> round(float(test.pvalue), 2)
        0.62
        """
        matrix, null = self._constraint(r_matrix)
        given = (
            dict(zip(("cov_p", "invcov", "use_f", "df_constraints"), args, strict=False)) | kwargs
        )
        use_f = self.use_t if given.get("use_f") is None else given["use_f"]
        if not (self._clustered and use_f) or any(
            given.get(name) is not None for name in ("invcov", "df_constraints")
        ):
            return self._unlabelled().wald_test((matrix, null), *args, scalar=scalar, **kwargs)
        cov_p = given.get("cov_p")
        covariance = self.cov_params_default if cov_p is None else np.asarray(cov_p)
        gap = matrix @ self.params.to_numpy() - null[:, 0]
        return wald.adjusted_f(gap, matrix, covariance, self._freedom, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Constraint]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term in each part of the formula.

        All the parameters of a term are tested together, by `wald_test`. So one p-value says
        whether a covariate with several levels matters.

        Parameters
        ----------
        skip_single : bool, default False
            Whether to leave out terms that have only one parameter.
        extra_constraints : list of tuple, optional
            Further tests. Each is a name, and hypotheses in a form that `wald_test` accepts.
        combine_terms : list of str, optional
            For each word, one more test of all the terms whose names contain it. So
            ``["residence"]`` tests residence in every part at once.
        scalar : bool, default True
            Whether each statistic is a number. If False, it is an array with one value.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` is a DataFrame with a row for each test. The columns are ``statistic``,
            ``pvalue`` and ``df_constraint``. F tests add ``df_denom``.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> episodes = ctglm.lexis(survey, marital=True)
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula(
        ...     "births ~ residence | residence", episodes, design=survey.design
        ... ).fit()
        >>> tests = fit.wald_test_terms(combine_terms=["residence"]).table
        >>> round(float(tests.loc["residence", "pvalue"]), 2)
        0.62
        """
        terms, unit = self.estimate.formula.terms(), np.eye(len(self.params))
        tests = [(name, unit[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
        for word in combine_terms or ():
            at = [i for name, positions in terms.items() if word in name for i in positions]
            tests.append((word if at else choose("term", word, terms), unit[at]))
        rows = {}
        for name, constraint in [*tests, *(extra_constraints or ())]:
            test = self.wald_test(constraint, scalar=scalar)
            df = [int(test.df_num), test.df_denom] if self.use_t else [int(test.df_denom)]
            rows[name] = [test.statistic, float(test.pvalue), *df]
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + self.use_t]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare every pair of levels of a categorical term.

        Parameters
        ----------
        term_name : str
            The part of the formula and the term, such as ``"logM:education"``.
        method : str or list of str, default "hs"
            How to correct the p-values for making many tests. ``"hs"`` is the Holm-Sidak method.
            Any method of statsmodels' ``multipletests`` is accepted, such as ``"bonferroni"``.
        alpha : float, default 0.05
            The significance level of the tests.
        factor_labels : list of str, optional
            The names to show for the levels. Give one for each level that has rows, in their order.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has a row for each pair. It shows the difference (``coef``), its
            test and its interval. It also has the corrected p-value and the decision, in columns
            such as ``pvalue-hs`` and ``reject-hs``.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ population", table).fit()
        >>> pairs = fit.t_test_pairwise("logM:population").result_frame
        >>> round(float(pairs.loc["Norway-Canada", "coef"]), 2)
        -0.29
        """
        formula = self.estimate.formula
        terms = formula.terms()
        contrasts = {
            f"{part.name}:{piece.term}": (formula.factors[code].levels or [], contrast)
            for part in formula.parts
            for piece in part.pieces
            for code, contrast in piece.contrasts.items()
            if code == piece.term and contrast is not None
        }
        levels, contrast = contrasts[choose("categorical term", term_name, contrasts)]
        if factor_labels is not None:
            if len(factor_labels) != len(levels):
                raise ValueError(
                    f"{term_name} has {len(levels)} levels, but factor_labels has "
                    f"{len(factor_labels)}. Give one label for each of: {listing(levels, 12)}."
                )
            levels = list(factor_labels)
        pairs = list(combinations(range(len(levels)), 2))
        matrix = np.zeros((len(pairs), len(self.params)))
        matrix[:, terms[term_name]] = [contrast[j] - contrast[i] for i, j in pairs]
        names = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
        frame = t_test_multi(self, matrix, method, alpha, contrast_names=names)
        return MultiCompResult(
            result_frame=frame,
            contrasts=matrix,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=contrast,
        )

    def get_nlfun(self, fun: object) -> NoReturn:
        """Refuse, as statsmodels does, but say what gives errors for functions of the estimates."""
        raise NotImplementedError(
            "get_nlfun is not offered. Use indices, get_prediction, or t_test for a linear "
            "function of the parameters."
        )
