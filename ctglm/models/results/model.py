"""The base of every model: statsmodels' ``fit``, on the engine."""

from collections.abc import Callable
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
        **options: object,
    ) -> R:
        """Fit the model by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Starting values. The default comes from the data.
        method : str
            ``"newton"``, or one of statsmodels' optimisers to run before it.
        maxiter : int
            The most iterations to take.
        full_output, disp : bool
            Accepted as in statsmodels. ``mle_retvals`` is always filled in.
        cov_type : {"survey", "nonrobust", "HC0", "HC1", "cluster"}, optional
            The default is ``"survey"`` if the model has a design, and ``"nonrobust"`` if not.
        cov_kwds : dict, optional
            For ``"cluster"``: ``groups``, a column's name or one value per row of the data, and
            optionally ``use_correction`` and ``df_correction``.
        use_t : bool, optional
            Whether tests use t and F. The default is True for survey errors, and for up to 100
            clusters.
        callback : callable, optional
            Called with the parameters after each step.
        retall : bool
            Keep those parameters, from the start on, in ``mle_retvals["allvecs"]``.
        **options
            For statsmodels' optimisers. Newton's method accepts ``tol`` and ``skip_hessian``, but
            always converges to rounding error and always has its Hessian.

        Returns
        -------
        CoaleTrussellResults, CoaleMcNeilResults or ParityProgressionResults
        """
        problem, maxiter = self.problem, whole_number("maxiter", maxiter, 0)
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
        if results.converged:
            warn_and_note(results.notes, *self._diagnostics(results))
        return results

    def predict(
        self, params: ArrayLike, exog: NewData = None, which: str = "mean", **given: object
    ) -> Array:
        """Return predictions at any parameters; the arguments are those of the results' method."""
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

    def _diagnostics(self, results: R) -> list[Message]:
        """Return warnings of results that another formula or assumption would change much."""
        return []

    def _request(self, cov_type: str | None, options: Options) -> CovarianceOptions:
        return CovarianceOptions.read(cov_type, options, self.problem.observations, self.frame)
