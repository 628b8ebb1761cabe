"""What users of statsmodels' GLM, count and mixed models ask of a fit, beyond its coefficients."""

from collections.abc import Hashable
from copy import copy
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import stats

from ctglm.core.checks import choose, listing
from ctglm.core.messages import Message, code_of, held_warnings, warn
from ctglm.models.inference.nested import spans
from ctglm.models.inference.null_model import NullModel
from ctglm.models.multilevel import variances
from ctglm.models.results.checks import was_checked
from ctglm.models.results.groups import term_named
from ctglm.models.results.not_offered import refusal, where_offered
from ctglm.models.results.prediction import Fit, groups_of, remembered, sample_size


def null_model(fit: Fit) -> NullModel:
    """Fit only the intercepts to a fit's rows."""
    if fit.model.metadata.formula.random:
        raise ValueError(
            "A null model is not offered with random effects. Fit a smaller formula with the same "
            "random effects and use compare_lr_test, or use wald_test_terms."
        )
    return NullModel.of(fit.model.spec, fit.model.problem)


def has_likelihood(fit: Fit, name: str) -> bool:
    """Tell whether a fit's likelihood is a true one, and warn that a statistic is NaN if not."""
    if fit.model.design is not None:
        warn(Message("fit.no_criterion", name=name))
    return fit.model.design is None


class StatsmodelsResults(Fit):
    """The null model, other errors, and random effects, in statsmodels' names and shapes."""

    if not TYPE_CHECKING:  # A type checker would take every name for an attribute.

        def __getattr__(self, name: str) -> object:
            if not hasattr(type(self), name) and (error := refusal(self, name)):
                raise error
            # Python has dropped the first error, which may be a property's own.
            return object.__getattribute__(self, name)

    def _null(self) -> tuple[float, int, bool]:
        """Return the null model's log-likelihood, its parameters, and whether it is nested."""

        def work_out() -> tuple[float, int, bool]:
            null = null_model(self)
            return null.llf, len(null.params), spans(self.model.problem, null.problem)

        return remembered(self, "null", work_out)

    @property
    @where_offered
    def llnull(self) -> float:
        """The log-likelihood of the null model, which has only an intercept in each part.

        For birth intervals, the null model has no terms for age or parity either. Under a survey
        design the likelihood is weighted, as `llf` is.
        """
        return self._null()[0]

    @property
    @where_offered
    def llr(self) -> float:
        """The likelihood ratio statistic ``2 (llf - llnull)``; NaN under a survey design."""
        null = self.llnull
        return 2 * (self.llf - null) if has_likelihood(self, "llr") else np.nan

    @property
    @where_offered
    def llr_pvalue(self) -> float:
        """The chi-squared p-value of `llr`; NaN under a survey design, or with no covariates."""
        null, parameters, nested = self._null()
        if not has_likelihood(self, "llr_pvalue"):
            return np.nan
        if not nested:
            raise ValueError(
                "A part of the formula has no intercept, so the null model is not a special case "
                "of it. Use wald_test_terms, or compare_lr_test with a smaller formula."
            )
        if self.cov_type != "nonrobust":
            warn(Message("tests.dependent_rows"))
        return float(stats.chi2.sf(2 * (self.llf - null), len(self.params) - parameters))

    @property
    @where_offered
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``; NaN under a survey design."""
        return self.pseudo_rsquared("mcf")

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Return a pseudo R-squared, which compares the fit with a model that has no covariates.

        Parameters
        ----------
        kind : {"cs", "mcf"}, default "cs"
            ``"cs"`` is Cox and Snell's ``1 - exp(-llr / n)``, where n is the number of
            observations. ``"mcf"`` is McFadden's ``1 - llf / llnull``.

        Returns
        -------
        float
            NaN under a survey design.

        Notes
        -----
        Both kinds change with the way in which the data are cut into rows. So compare them only
        between fits to the same rows. They are not offered with random effects.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ population", table).fit()
        >>> 0 < fit.pseudo_rsquared("mcf") < 1
        True
        """
        kinds = ("cs", "cox-snell", "lr", "mcf", "mcfadden")
        kind, null = choose("kind", kind.lower(), kinds), self.llnull
        if not has_likelihood(self, "A pseudo R-squared"):
            return np.nan
        if kind.startswith("mcf"):
            return float(1 - self.llf / null)
        return float(-np.expm1(2 * (null - self.llf) / sample_size(self)))

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: object
    ) -> Self:
        """Return new results with the same estimates and another kind of standard errors.

        Parameters
        ----------
        cov_type : {"HC0", "HC1", "cluster", "nonrobust", "survey"}, default "HC1"
            The kind of standard errors. ``"HC0"`` and ``"HC1"`` are robust errors for independent
            rows, and ``"cluster"`` is for rows in clusters. ``"nonrobust"`` is model-based, and
            ``"survey"`` follows the survey design. A fit with random effects accepts only the kind
            that it already has.
        use_t : bool, optional
            Whether tests use the t and F distributions, in place of the normal and chi-squared. By
            default they do so for survey errors, and for up to 100 clusters.
        **kwargs
            Options for ``"cluster"``. ``groups`` is a column's name, or one value for each row of
            the data. ``use_correction`` and ``df_correction`` turn statsmodels' corrections for few
            clusters on or off.

        Returns
        -------
        results
            Results of the same class.

        Examples
        --------
        >>> import ctglm
        >>> table = ctglm.datasets.load("natural_fertility")
        >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
        >>> fit.get_robustcov_results("cluster", groups="population").cov_type
        'cluster'
        """
        # An estimate on its way to infinity is no place to start from.
        start = None if self.boundary.any() else self.params
        with held_warnings() as messages:
            other: Self = copy(self.model).fit(
                start, cov_type=cov_type, cov_kwds=kwargs, use_t=use_t, check=was_checked(self)
            )
        warn(*(message for message in messages if message not in self.notes))
        # Some checks need the caller's frame, which a saved fit has lost.
        known = {*map(code_of, [*self.fit_result.notes, *other.notes]), "fit.sparse_levels", ""}
        known |= {"coale_trussell.alpha_likelihood_ratio", "coale_trussell.alpha_wald"}
        other.notes += [note for note in self.notes if code_of(note) not in known]
        other.kept["view"] = self.view
        return other

    @property
    def fe_params(self) -> pd.Series:
        """The coefficients of the covariates, without variances or constants such as alpha."""
        return self.params.iloc[: len(self.params) - self.model.k_extra].copy()

    @property
    def bse_fe(self) -> pd.Series:
        """The standard errors of `fe_params`."""
        return self.bse.iloc[: len(self.fe_params)]

    def _only_grouping(self, name: str) -> int:
        terms = self.model.metadata.formula.random
        if len(written := [term.name for term in terms if not term.added]) > 1:
            raise ValueError(
                f"{name} is for one grouping, but this fit has {listing(written)}. Use "
                f"effects({written[0]!r}) for each group's effects. For their spread, read the "
                "rows of params that start with sd: or corr:."
            )
        return term_named(terms, None)

    @property
    @where_offered
    def cov_re(self) -> pd.DataFrame:
        """The covariance of one group's random effects, if the formula has one grouping."""
        term = self.model.metadata.formula.random[self._only_grouping("cov_re")]
        matrix = variances.covariance_of(term, self.params[term.parameters].to_numpy())
        labels = [effect.label for effect in term.effects]
        return pd.DataFrame(matrix, labels, labels)

    @property
    @where_offered
    def random_effects(self) -> dict[Hashable, pd.Series]:
        """Each group's predicted effects by its label, if the formula has one grouping."""
        place = self._only_grouping("random_effects")
        term, groups = self.model.metadata.formula.random[place], groups_of(self)
        groups.require(place, term.name)
        labels = pd.DataFrame(groups.labels[place])
        keys = labels.iloc[:, 0] if labels.shape[1] == 1 else labels.itertuples(False, None)
        names, values = [x.label for x in term.effects], groups.posterior.terms[place].value
        return {k: pd.Series(x, names, copy=True) for k, x in zip(keys, values, strict=True)}
