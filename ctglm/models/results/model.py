"""The base of every model: statsmodels' ``fit``, on the engine."""

from collections.abc import Callable
from inspect import signature
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from ctglm.core.checks import choose, whole_number
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.types import Array, NewData, Options
from ctglm.models.engine.likelihood import OptimiserOptions
from ctglm.models.engine.newton import MAX_ITERATIONS
from ctglm.models.inference.covariance import Covariance, CovarianceOptions
from ctglm.models.inference.fit_result import FitResult
from ctglm.models.results.checks import misfit_warnings, skip_check
from ctglm.models.results.prediction import Fit, predicted
from ctglm.models.results.results import Results
from ctglm.models.results.statsmodels_adapter import S, StatsmodelsAdapter, checked

R = TypeVar("R", bound=Results)


class Model(StatsmodelsAdapter[S], Generic[S, R]):
    """A likelihood model with one formula for each of its linear predictors."""

    results_class: type[R]

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: str = "newton",
        maxiter: int = MAX_ITERATIONS,
        full_output: bool = True,
        disp: bool = False,
        *,
        cov_type: str | None = None,
        cov_kwds: Options | None = None,
        use_t: bool | None = None,
        callback: Callable[[Array], object] | None = None,
        retall: bool = False,
        check: bool = True,
        **options: object,
    ) -> R:
        """Fit the model by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            A starting value for each parameter. By default, they are worked out from the data.
        method : str, default "newton"
            The optimiser. If you name one of statsmodels' optimisers, such as ``"bfgs"``, it runs
            first, and Newton's method then finishes the fit. With random effects, only ``"newton"``
            is accepted.
        maxiter : int, default 200
            The largest number of iterations.
        full_output : bool, default True
            Has no effect, because ``mle_retvals`` is always filled in. It is accepted so that code
            written for statsmodels runs.
        disp : bool, default False
            Whether one of statsmodels' optimisers prints its messages. Newton's method prints none.
        cov_type : {"survey", "nonrobust", "HC0", "HC1", "cluster"}, optional
            The kind of standard errors; see the notes. The default is ``"survey"`` if the model has
            a survey design, and ``"nonrobust"`` if it has none. With random effects, only the
            default is accepted.
        cov_kwds : dict, optional
            Options for ``cov_type="cluster"``. ``"groups"`` is a column's name, or one value for
            each row of the data. ``"use_correction"`` and ``"df_correction"`` turn statsmodels'
            corrections for few clusters on or off.
        use_t : bool, optional
            Whether tests use the t and F distributions, in place of the normal and chi-squared. By
            default they do so for survey errors, and for up to 100 clusters.
        callback : callable, optional
            A function that is called with the parameters after each step.
        retall : bool, default False
            Whether to keep the parameters of every step in ``mle_retvals["allvecs"]``.
        check : bool, default True
            Whether to compare the fit with its data, as ``check`` does, and warn if it misses them.
            A Coale-Trussell fit also checks whether its groups differ in their age at marriage.
            Pass False to skip both in a loop or a simulation.
        **options
            Options for statsmodels' optimisers, such as ``gtol``. Newton's method accepts only
            ``tol`` and ``skip_hessian``, and they have no effect on it.

        Returns
        -------
        results
            The estimates and their standard errors. The class follows the model:
            `CoaleTrussellResults`, `CoaleMcNeilResults` or `ParityProgressionResults`. A model of
            your own gets results with the same summary, tests and predictions.

        Notes
        -----
        The estimates maximise the sum of the rows' log-likelihoods, each multiplied by its sampling
        weight. Let A be the observed information, which is minus the matrix of second derivatives
        of that sum. ``"nonrobust"`` errors are model-based: their covariance is the inverse of A.
        The other kinds use the sandwich

        .. math::

            V = A^{-1} B A^{-1},

        where B is the covariance of the first derivatives (the scores). ``"HC0"`` and ``"HC1"``
        estimate B from single rows, and ``"cluster"`` from the totals of clusters. ``"survey"``
        estimates it from the totals of primary sampling units (PSUs) within strata, which is Taylor
        linearisation.

        A model with random effects and a survey design always reports ``cov_type="survey"``, but
        its errors are computed in one of three ways. If the groupings are nested and the largest
        groups are the PSUs, it uses Taylor linearisation. If they are nested and there are at least
        100 of the largest groups, it uses the sandwich with those groups as clusters. Otherwise the
        errors are model-based: they come from the inverse of A, with PSUs as random effects. The
        summary and ``cov_kwds["description"]`` say which way was used.

        References
        ----------
        Binder (1983), for the standard errors under a survey design.

        White (1982), for the robust standard errors.

        Rabe-Hesketh and Skrondal (2006), for random effects with survey weights.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> fit = model.fit()
        >>> fit.params.round(2).to_dict()
        {'logM:Intercept': -0.19, 'm:Intercept': 0.38}
        """
        problem, maxiter = self.problem, whole_number("maxiter", maxiter, 0)
        choose("check", check, (True, False))
        request = self._request(cov_type, cov_kwds or {})
        start = None if start_params is None else checked(start_params, self.metadata)
        steps = list[Array]()

        def watch(params: Array) -> None:
            steps.append(np.ravel(params).copy())
            if callback is not None:
                callback(steps[-1].copy())

        optimiser_options = OptimiserOptions(maxiter, watch=watch)
        if method == "newton":
            for name in options:
                if name in signature(self.from_formula).parameters:
                    raise ValueError(f"{name} is a part of the model. Give it to from_formula.")
                choose("argument", name, ("tol", "skip_hessian"))
        self.estimator.check_method(method)
        given = start
        if method != "newton":
            given = problem.start() if start is None else start
            options |= {"disp": disp, "skip_hessian": True, "warn_convergence": False}
            options |= {"callback": watch} if callback or retall else {}
            with np.errstate(all="ignore"):
                start = LikelihoodModel.fit(self, given, method, maxiter, **options).params
        fitted = self.estimator.fit(start, optimiser_options, request, use_t)
        results = self.results_class(self, fitted.result, fitted.kept)
        if retall:
            results.mle_retvals["allvecs"] = [fitted.start if given is None else given, *steps]
        self.latest = fitted.result, results.kept
        results.notes.extend(self._notes(results))
        if results.converged:
            warn_and_note(results.notes, *self._diagnostics(results))
        if results.converged and check:
            warn_and_note(results.notes, *self._checks(results))
        else:
            skip_check(results)
        return results

    def predict(
        self, params: ArrayLike, exog: NewData = None, which: str = "mean", **given: object
    ) -> Array:
        """Return predictions at parameter values that you choose.

        To predict at the estimates, use ``predict`` on the results of `fit`. The page of that
        method describes the choices for each model.

        Parameters
        ----------
        params : array_like
            One value for each parameter, in the order of ``exog_names``.
        exog : DataFrame, dict or array_like, optional
            New rows, with the columns that the model uses. The default is the model's own rows.
        which : str, default "mean"
            What to predict. ``"mean"`` is the expected births in a Coale-Trussell model, and the
            mean age at the event in a Coale-McNeil model.
        **given
            Other values for the new rows, such as ``exposure`` for a Coale-Trussell model or
            ``current_age`` for a Coale-McNeil model.

        Returns
        -------
        ndarray
            One prediction for each row.

        Examples
        --------
        These are the births expected at each age if log M and m are both 0.

        >>> import ctglm
        >>> table = ctglm.datasets.load("brostrom")
        >>> model = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table)
        >>> model.predict([0, 0]).round().tolist()
        [139.0, 333.0, 421.0, 293.0, 142.0, 19.0]
        """
        params = checked(params, self.metadata)
        if self.latest is not None and np.array_equal(self.latest[0].params, params):
            fit = Fit(self, *self.latest)
        else:
            # A prediction's value does not depend on its errors.
            none = np.zeros((len(params), len(params)))
            errors = Covariance("nonrobust", none, "none")
            edges = np.zeros(len(params), dtype=bool)
            kept = {"view": Fit(self, *self.latest).view} if self.latest else {}
            fit = Fit(self, FitResult(params, edges, none, errors, False, True, 0, []), kept)
        return np.asarray(predicted(fit, exog, which, given))

    def _notes(self, results: R) -> list[Message]:
        """Return what a reader of the estimates should know, which is no warning."""
        return []

    def _diagnostics(self, results: R) -> list[Message]:
        """Return warnings of results that another formula or assumption would change much."""
        return []

    def _checks(self, results: R) -> list[Message]:
        """Return the warnings that ``check=False`` skips."""
        return misfit_warnings(results)

    def _request(self, cov_type: str | None, options: Options) -> CovarianceOptions:
        return CovarianceOptions.read(cov_type, options, self.problem.observations, self.frame)
