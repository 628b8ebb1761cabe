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
        """Standard errors."""
        errors = pd.Series(np.sqrt(np.abs(np.diag(self.cov_params_default))), self.params.index)
        return errors.mask(self._is_variance & self.boundary)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors; NaN for variances, which have their own test."""
        return (self.params / self.bse).mask(self._is_variance)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return pd.Series(
            self.estimate.reference.pvalues(self.tvalues.to_numpy()), index=self.params.index
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals, with the lower bound in column 0 and the upper in column 1."""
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
                "that an sd is 0, and conf_int for other values and for correlations."
            )
        edge = self.model.spec.on_boundary(np.zeros(fixed.sum()))
        alone = (np.count_nonzero(parsed.coefs, axis=1) == 1) & (parsed.constants[:, 0] == 0)
        if len(edges := names[fixed][edge & parsed.coefs[alone][:, fixed].any(axis=0)]):
            warn(Message("tests.on_boundary", names=listing(edges)))
        return parsed.coefs, parsed.constants

    def cov_params(self, *args: object, **kwargs: object) -> pd.DataFrame | Array:
        """Return the covariance of the estimates. Arguments are as in statsmodels."""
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
        """Test linear hypotheses one at a time, such as ``"m:Intercept + m:urban = 0"``."""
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
        """Test linear hypotheses jointly, by the adjusted F under a design; else as statsmodels."""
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
        """Test each term of each part, by the adjusted F under a design, and else by chi-squared.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one parameter.
        extra_constraints : list of (name, constraint), optional
            Further hypotheses.
        combine_terms : list of str, optional
            For each, one test of all terms whose names contain it: ``["urban"]`` tests urban in
            every part at once.
        scalar : bool
            As in statsmodels.

        Returns
        -------
        WaldTestResults
            Its ``table`` is a DataFrame.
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
            The part and the term, such as ``"logM:education"``.
        method : str or list of str
            The correction for multiple tests, as in statsmodels.
        alpha : float
            The level of the tests.
        factor_labels : list of str, optional
            Names to show for the levels that have rows, in their order.

        Returns
        -------
        MultiCompResult
            Its ``result_frame`` has a row for each pair.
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
        raise NotImplementedError("Use indices, get_prediction, or t_test for a linear function.")
