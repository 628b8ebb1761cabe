"""The base of every model: statsmodels' ``fit``, on the engine."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from ctglm.core.checks import choose, warn_and_note, whole_number
from ctglm.core.types import Array, Options
from ctglm.models.engine.likelihood import Search
from ctglm.models.engine.newton import MAX_ITERATIONS
from ctglm.models.inference import outcome
from ctglm.models.inference.covariance import Request
from ctglm.models.results.face import LikelihoodFace, S, checked
from ctglm.models.results.results import Results

R = TypeVar("R", bound=Results)


class Model(LikelihoodFace[S], Generic[S, R]):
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
        if self.outline.formula.random:
            search = Search(maxiter, watch=callback)
            return self._reviewed(
                self._fit_levels(start_params, search, use_t, method, request, options)
            )
        start = problem.start() if start_params is None else checked(start_params, self.outline)
        steps = [start]

        def watch(params: Array) -> None:
            steps.append(np.ravel(params).copy())
            if callback is not None:
                callback(steps[-1].copy())

        if method == "newton":
            for name in options:
                choose("argument", name, ("tol", "skip_hessian"))
        else:
            options |= {"disp": disp, "skip_hessian": True, "warn_convergence": False}
            options |= {"callback": watch} if callback or retall else {}
            with np.errstate(all="ignore"):
                start = LikelihoodModel.fit(self, start, method, maxiter, **options).params
        search = Search(maxiter, watch=watch)
        results = self.results_class(
            self, outcome.fit(self.spec, problem, start, search, request, use_t)
        )
        if retall:
            results.mle_retvals["allvecs"] = steps
        return self._reviewed(results)

    def _diagnostics(self, results: R) -> list[str]:
        """Return warnings of results that another formula or assumption would change much."""
        return []

    def _reviewed(self, results: R) -> R:
        for message in self._diagnostics(results) if results.converged else ():
            warn_and_note(results.notes, message)
        return results

    def _request(self, cov_type: str | None, options: Options) -> Request:
        return Request.read(cov_type, options, self.problem.observations, self.frame)

    def _fit_levels(
        self,
        start: ArrayLike | None,
        search: Search,
        use_t: bool | None,
        method: str,
        request: Request,
        options: Options,
    ) -> R:
        choose("method for random effects", method, ["newton"])
        choose(
            "cov_type for random effects",
            request.kind,
            ["nonrobust" if self.design is None else "survey"],
        )
        for name in options:
            choose("argument", name, ("tol", "skip_hessian"))
        found, llf = self.multilevel.fit(
            None if start is None else checked(start, self.outline), search, use_t
        )
        return self.results_class(self, found, {"llf": llf})
