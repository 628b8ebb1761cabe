"""What the results of every model share."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
import xarray as xr
from scipy import sparse
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults
from statsmodels.iolib.smpickle import save_pickle
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from ctglm.core.checks import Array, choose, count, listing, warn, whole_number
from ctglm.core.tables import pattern_coordinates
from ctglm.core.variance import Sample
from ctglm.models import wald
from ctglm.models.arrays import new_frame
from ctglm.models.covariance import Errors
from ctglm.models.delta import Link, Quantity, chain, interval
from ctglm.models.formula import Covariates
from ctglm.models.freedom import Freedom, Reference
from ctglm.models.newton import MAX_ITERATIONS, Solution
from ctglm.models.summary import FitSummary

# Patterns shared by fewer women than this could identify them.
_ANONYMOUS = 5
# With fewer clusters than this, normal theory would make intervals too short.
_MANY_CLUSTERS = 100
_PATTERNS_AT_ONCE = 5_000

# For some covariates, each quantity on the scale of its interval, and the way back from there.
Quantities = Callable[[Covariates], dict[str, tuple[Quantity, Link]]]


class FormulaResults(GenericLikelihoodModelResults):
    """Results with pandas labels, whose per-row values are worked out on request."""

    _title: str

    def __init__(
        self,
        model: Any,
        solution: Solution,
        runaway: Array,
        errors: Errors,
        use_t: bool | None,
        notes: list[str],
    ) -> None:
        names = model.exog_names
        self.model, self.nobs, self.scale = model, model.nobs, 1.0
        self.params = pd.Series(solution.params[0], index=names)
        self.boundary = pd.Series(runaway, index=names)
        self.normalized_cov_params = pd.DataFrame(solution.inverse[0], index=names, columns=names)
        self.cov_params_default = (errors.matrix + errors.matrix.T) / 2
        self.cov_type = errors.kind
        self.cov_kwds = {"description": f"Standard errors: {errors.description}."}
        few = errors.df is not None and (errors.df < _MANY_CLUSTERS or bool(errors.thin))
        self.use_t = errors.kind == "survey" or few if use_t is None else use_t
        self.df_model, self.k_constant = model.df_model, model.k_constant
        self.df_resid = errors.df if errors.kind == "survey" else model.df_resid
        self.df_resid_inference = model.df_resid if errors.df is None else errors.df
        self._clusters, self._thin, self._clustered = (
            errors.sample,
            errors.thin,
            errors.df is not None,
        )
        self.converged = bool(solution.converged[0])
        self.mle_retvals = {"converged": self.converged, "iterations": solution.iterations}
        self.mle_settings = {"optimizer": "newton"}
        self.notes = model.notes + notes
        self._cache: dict[str, Any] = {}
        if self._freedom.thin:
            self.notes.append(
                f"Some levels of {listing(levels.term for levels in self._thin)} lie in few PSUs. "
                "Intervals and tests that rest on them have fewer degrees of freedom, and are "
                "wider than their standard errors suggest."
            )

    # Likelihood

    @cached_property
    def llf(self) -> float:
        """The log-likelihood; under a survey design, a pseudo-likelihood."""
        return float(self.model.loglike(self.params))

    @cached_property
    def _sample_size(self) -> float:
        return float(self.model._units().sum())

    def _criterion(self, name: str, penalty: float) -> float:
        if self.model.design is not None:
            warn(f"{name} is not valid under a survey design, so it is NaN. Use wald_test_terms.")
            return np.nan
        return -2 * self.llf + penalty * len(self.params)

    @property
    def aic(self) -> float:
        """Akaike's criterion; NaN under a survey design."""
        return self._criterion("AIC", 2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in statsmodels; NaN under a survey design."""
        return self._criterion("BIC", np.log(self._sample_size))

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self.params)

    @property
    def endog(self) -> Array | None:
        """The response in the rows used."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The design in the rows used."""
        return self.model.exog

    # Inference

    @property
    def _freedom(self) -> Freedom:
        return Freedom(self.df_resid_inference, self._thin) if self.use_t else Freedom(None)

    @property
    def _reference(self) -> Reference:
        return self._freedom.each(sparse.csr_array(sparse.identity(len(self.params))))

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(np.sqrt(np.abs(np.diag(self.cov_params_default))), index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return pd.Series(self._reference.pvalues(self.tvalues), index=self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals, with the lower bound in column 0 and the upper in column 1."""
        half = self._reference.critical(alpha) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def _unlabelled(self) -> LikelihoodModelResults:
        """Return statsmodels' own results over these estimates, which do the tests."""
        result = LikelihoodModelResults(self.model, self.params.to_numpy(), self.cov_params_default)
        result.use_t, result.df_resid = self.use_t, self.df_resid_inference
        return result

    def _constraint(self, r_matrix: Any) -> tuple[Array, Array]:
        # Parsed here so that it reads the same under either of statsmodels' formula engines.
        try:
            parsed = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(f"{error}\nThe parameters are {list(self.params.index)}.") from None
        return parsed.coefs, parsed.constants

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance of the estimates. Arguments are as in statsmodels."""
        if (column := kwargs.get("column")) is not None and np.asarray(column).dtype.kind in "UO":
            return self.cov_params().loc[column, column]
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
        return inverse @ self._outer_product() @ inverse

    @property
    def covjac(self) -> Array:
        """The inverse of the scores' outer product, for independent rows only."""
        if self._clustered or self.model.design is not None:
            raise ValueError(
                "The scores' outer product (covjac, bsejac) ignores weights and clusters. Use bse "
                "or cov_params(), which allow for them."
            )
        return np.linalg.inv(self._outer_product())

    def _outer_product(self) -> Array:
        model = self.model
        return np.asarray(model._matrix.hessian(model._score_products(model._eta(self.params)))[0])

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one at a time, such as ``"m:Intercept + m:urban = 0"``."""
        matrix, null = self._constraint(r_matrix)
        if not self._clustered or not (self.use_t if use_t is None else use_t):
            return self._unlabelled().t_test((matrix, null), cov_p=cov_p, use_t=use_t)
        covariance = self.cov_params_default if cov_p is None else np.asarray(cov_p)
        freedom = Freedom(self.df_resid_inference, self._thin)
        return wald.t_test(matrix @ self.params.to_numpy(), matrix, null[:, 0], covariance, freedom)

    def wald_test(self, r_matrix: Any, *args: Any, scalar: bool = True, **kwargs: Any) -> Any:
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
        freedom = Freedom(self.df_resid_inference, self._thin)
        return wald.adjusted_f(gap, matrix, covariance, freedom, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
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
        terms, unit = self.model._formula.terms(), np.eye(len(self.params))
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

    def t_test_pairwise(self, term_name: str, method: str = "hs", alpha: float = 0.05) -> Any:
        """Compare every pair of levels of a categorical term, such as ``"logM:education"``."""
        formula = self.model._formula
        terms = formula.terms()
        contrasts = {
            f"{part.name}:{piece.term}": (formula.factors[code].levels, contrast)
            for part in formula.parts
            for piece in part.pieces
            for code, contrast in piece.contrasts.items()
            if code == piece.term and contrast is not None
        }
        levels, contrast = contrasts[choose("categorical term", term_name, contrasts)]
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

    def bootstrap(
        self,
        nrep: int = 100,
        method: str = "newton",
        disp: int = 0,
        store: int = 1,
        rng: Any = None,
    ) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
        """Refit on resamples of PSUs within strata or of clusters, or else of women, or of rows.

        Parameters
        ----------
        nrep : int
            The number of resamples. Each draws one unit fewer than a stratum has, and is scaled
            back up (Rao and Wu's method).
        method, disp, store
            Accepted as in statsmodels; the fits always use Newton's method.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        mean, std : Series
        estimates : DataFrame
            One row per resample that had a finite estimate.
        """
        model, rng = self.model, np.random.default_rng(rng)
        model._require_data()
        if model._sample is None and self._clusters is None and (model._units() != 1).any():
            raise ValueError("Counts cannot be resampled by row. Fit one row per woman.")
        units = np.arange(model.nobs) if model._women is None else model._women
        sample, estimates = self._clusters or model._sample or Sample.clustered(units), []
        if np.ptp(sample.psu) == 0:
            raise ValueError("The rows lie in one PSU, so there is nothing to resample.")
        for _ in range(whole_number("nrep", nrep, 2)):
            clone = model._reweighted(sample.resample(rng))
            solution = clone._solve(model._matrix, self.params.to_numpy()[None], MAX_ITERATIONS)
            lost = clone._runaway(model._matrix, solution)[0] & ~self.boundary.to_numpy()
            if solution.converged[0] and not lost.any():
                estimates.append(solution.params[0])
        if failed := nrep - len(estimates):
            warn(f"{count(failed, 'resample')} had no finite estimate and were left out.")
        table = pd.DataFrame(estimates, columns=self.params.index)
        return table.mean(), table.std(), table

    # Quantities by covariate pattern

    @cached_property
    def _patterns(self) -> tuple[Array, Covariates]:
        self.model._require_data()
        return self.model._covariates.patterns()

    def _covariates(self, newdata: Any) -> tuple[pd.DataFrame, Covariates]:
        """Return the covariates asked for, as users know them and as the formula does."""
        if newdata is None:
            return self._patterns[1].table(), self._patterns[1]
        frame = new_frame(self.model._formula, newdata, {})
        covariates = self.model._formula.apply(frame)
        return covariates.table().set_axis(frame.index), covariates

    def _at(self, newdata: Any) -> tuple[pd.DataFrame, Array]:
        """Return the covariates asked for, and their predictors."""
        table, covariates = self._covariates(newdata)
        return table, np.array(covariates.design().predictors(self.params.to_numpy()[None]))

    def _rowwise(self, functions: dict[str, tuple[Callable[[Any], Any], Link]]) -> Quantities:
        """Return quantities that are functions of each row's own predictors."""

        def quantities(covariates: Covariates) -> dict[str, tuple[Quantity, Link]]:
            eta = covariates.predictors(self.params.to_numpy())
            return {name: (chain(f, eta), link) for name, (f, link) in functions.items()}

        return quantities

    def _interval(
        self, name: str, quantity: Quantity, link: Link, alpha: float
    ) -> dict[str, Array]:
        law = self._freedom.each(quantity.jacobian)
        return interval(name, quantity, link, self.cov_params_default, law, alpha)

    def _estimates(
        self, quantities: Quantities, newdata: Any, alpha: float
    ) -> tuple[pd.DataFrame, dict[str, Array]]:
        (table, covariates), parts = self._covariates(newdata), []
        for rows in np.array_split(np.arange(covariates.n), 1 + covariates.n // _PATTERNS_AT_ONCE):
            parts.append(dict[str, Array]())
            for name, (quantity, link) in quantities(covariates.take(rows)).items():
                parts[-1] |= self._interval(name, quantity, link, alpha)
        return table, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _table(self, quantities: Quantities, newdata: Any, alpha: float) -> pd.DataFrame:
        table, values = self._estimates(quantities, newdata, alpha)
        return table.rename(columns={name: f"{name}_covariate" for name in values}).assign(**values)

    def _curves(
        self, quantities: Quantities, newdata: Any, alpha: float, **coords: Any
    ) -> xr.Dataset:
        table, values = self._estimates(quantities, newdata, alpha)
        variables = {name: (("pattern", "age"), value) for name, value in values.items()}
        return xr.Dataset(variables, {**pattern_coordinates(table, [*values, *coords]), **coords})

    def _predicted(self, exog: Any, which: str, given: dict[str, Any]) -> pd.Series:
        choose("transform", given.pop("transform", True), [True])
        values = self.model.predict(self.params, exog, which, **given)
        if exog is None and not given:
            return pd.Series(values, index=self.model._index[self.model._rows])
        return pd.Series(values, index=exog.index if isinstance(exog, pd.DataFrame) else None)

    @property
    def fittedvalues(self) -> pd.Series:
        """The default of ``predict`` in each row used."""
        return self._predicted(None, "mean", {})

    # Reports

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a tidy table of the estimates.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            One row per parameter: ``estimate``, ``se``, ``statistic``, ``pvalue``, ``lower``,
            ``upper``, and ``boundary``, which marks rows whose errors mean nothing.
        """
        bounds = self.conf_int(alpha)
        columns = {"estimate": self.params, "se": self.bse, "statistic": self.tvalues}
        columns |= {"pvalue": self.pvalues, "lower": bounds[0], "upper": bounds[1]}
        return pd.DataFrame({**columns, "boundary": self.boundary}).rename_axis("parameter")

    def _describe(self) -> tuple[list[tuple[str, str]], list[str]]:
        """Return the model's own facts and notes for the summary."""
        raise NotImplementedError

    @cached_property
    def _description(self) -> tuple[list[tuple[str, str]], list[str]]:
        facts, notes = self._describe()
        facts.append(("Converged", "yes" if self.converged else "NO"))
        if self.model.design is None:
            likelihood = {"Log-likelihood": self.llf, "AIC": self.aic, "BIC": self.bic}
            facts += [(name, f"{value:.3f}") for name, value in likelihood.items()]
        else:
            facts.append(("Pseudo log-likelihood", f"{self.llf:.3f}"))
            notes.append("Totals above are unweighted. Compare survey fits by Wald tests.")
        notes = [f"Formula: {self.model.formula}", *notes, self.cov_kwds["description"]]
        return [*facts, ("Covariance", self.cov_type)], notes + self.notes

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> FitSummary:
        """Return the estimates with all that is needed to report them.

        Parameters
        ----------
        yname, xname, title : optional
            Names to show for the response, the parameters and the table.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        table, (facts, notes) = self.to_frame(alpha), self._description
        table = table if xname is None else table.set_axis(list(xname))
        letter = "t" if self.use_t else "z"
        headers = [
            "coef",
            "std err",
            letter,
            f"P>|{letter}|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        facts = [("Dep. variable", yname or self.model.endog_names), *facts]
        return FitSummary(title or self._title, facts, table, headers, notes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}>"

    # Saving

    def remove_data(self) -> None:
        """Drop every respondent's values, keeping the summary, tests and prediction for new data.

        Covariate patterns are kept only if at least five women share each of them.
        """
        if self.model.endog is None:
            return
        for name in ("_description", "llf", "_sample_size"):
            getattr(self, name)
        codes, patterns = self._patterns
        women = np.arange(self.nobs) if self.model._women is None else self.model._women
        fewest = pd.Series(women).groupby(codes).nunique().min()
        self.model, self._cache, self._clusters = self.model._without_data(), {}, None
        del self._patterns
        if fewest >= _ANONYMOUS or patterns.n == 1:
            self._patterns = np.arange(0), replace(patterns, formula=self.model._formula)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results. Pickles are not for long-term storage; use `to_frame` for that.

        Parameters
        ----------
        fname : str, path or file
            Where to write.
        remove_data : bool
            Write a copy that holds no respondent's values. These results keep theirs.
        """
        saved = copy(self)
        if remove_data:
            saved.remove_data()
        save_pickle(saved, fname)
