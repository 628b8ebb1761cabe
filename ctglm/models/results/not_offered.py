"""Attributes and arguments of statsmodels' that are not offered, with what to use instead."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")


class NotOfferedError(AttributeError, ValueError):
    """An attribute that this fit cannot give; `hasattr` is False for it."""


def where_offered(getter: Callable[[Any], T]) -> Callable[[Any], T]:
    """Turn a property's refusal into the lack of that attribute."""

    @wraps(getter)
    def get(self: object) -> T:
        try:
            return getter(self)
        except ValueError as error:
            raise NotOfferedError(str(error)) from None

    return get


_NO_EXPOSURE = (
    "This model describes the time to an event, so it has no exposure and no offset. To allow for "
    "a variable, put it in the formula. For counts of births, use CoaleTrussellPoisson."
)
_WEIGHTS = (
    "For sampling weights, give from_formula design=ctglm.SurveyDesign('name of the weight "
    "column'). For rows that stand for several women, CoaleMcNeil takes counts=."
)
_GROUPS = (
    "Write random effects in the formula, as in (1 | district). For clustered standard errors, "
    "use fit(cov_type='cluster', cov_kwds={'groups': 'district'})."
)
_INSTEAD = {
    **dict.fromkeys(("offset", "exposure"), _NO_EXPOSURE),
    **dict.fromkeys(("weights", "freq_weights", "var_weights"), _WEIGHTS),
    **dict.fromkeys(("groups", "re_formula", "vc_formula"), _GROUPS),
    "family": "The model's class sets the distribution, so leave family out.",
}


def explains_arguments(build: Callable[P, T]) -> Callable[P, T]:
    """Make a model's constructor say what to use for an argument of statsmodels' that it lacks."""
    lacking = _INSTEAD.keys() - inspect.signature(build).parameters.keys()

    @wraps(build)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if given := lacking & kwargs.keys():
            name = min(given)
            raise TypeError(f"got an unexpected keyword argument {name!r}. {_INSTEAD[name]}")
        return build(*args, **kwargs)

    return checked


# For some names, why they are lacking, and each thing to use with the attribute that it needs.
_CHECKS = {"goodness_of_fit": "goodness_of_fit().cells", "plot": "plot()"}
_LACKING = {
    "get_margeff": (
        "A covariate may act through several parts, so compare whole indices or predictions.",
        {
            "margins": "margins(covariate)",
            "contrasts": "contrasts(covariate)",
            "predict": "get_prediction(new_data)",
        },
    ),
    "get_influence get_hat_matrix_diag outlier_test": (
        "A row has no single leverage in this model, and one woman or PSU may have many rows.",
        {"resid_pearson": "resid_pearson", **_CHECKS, "params": "a fit with subset="},
    ),
    "resid resid_response resid_pearson resid_deviance resid_dev resid_generalized resid_working "
    "resid_anscombe resid_anscombe_scaled resid_anscombe_unscaled": (
        "This kind of residual is not defined for this model. An age or an interval that is "
        "censored (not yet complete) has no residual.",
        {
            "resid_deviance": "resid_deviance",
            "nonparametric": "nonparametric()",
            **_CHECKS,
            "params": "endog with fittedvalues",
        },
    ),
    "plot_added_variable plot_partial_residuals plot_ceres_residuals get_diagnostic im_ratio": (
        "It is made for a model with one linear predictor.",
        {**_CHECKS, "overdispersion": "overdispersion()", "params": "wald_test_terms()"},
    ),
    "deviance pearson_chi2 null_deviance bic_deviance": (
        "A deviance depends on how the rows are pooled.",
        {"goodness_of_fit": "goodness_of_fit()", "params": "llf, llnull and bic"},
    ),
    "score_test compare_lm_test compare_f_test": (
        "",
        {"params": "wald_test or wald_test_terms(), or compare_lr_test without a survey design"},
    ),
    "get_distribution predict_prob": (
        "",
        {"distribution": "distribution()", "schedule": "schedule()", "predict": "predict()"},
    ),
    "mu": ("", {"params": "fittedvalues"}),
    "null set_null_options": ("", {"params": "llnull, or a fit of 'response ~ 1'"}),
    "info_criteria bic_llf": ("", {"params": "aic or bic, which come from the log-likelihood"}),
    "llf_scaled": ("The scale is always 1.", {"params": "llf"}),
    "rsquared rsquared_adj": ("", {"params": "prsquared or pseudo_rsquared()"}),
    "fvalue f_pvalue": ("", {"params": "wald_test_terms(), or llr_pvalue without a survey design"}),
    "lnalpha lnalpha_std_err": (
        "A negative binomial's alpha may be 0, so it is not fitted in logs.",
        {"params": "params['alpha'] and bse['alpha']"},
    ),
    "bse_re vcomp cov_re_unscaled profile_re k_re k_re2 k_vc": (
        "Random effects are reported as standard deviations and correlations.",
        {"params": "the sd: and corr: rows of to_frame(), cov_re, or variance_test()"},
    ),
    "random_effects_cov": (
        "",
        {"effects": "effects(grouping), which has the errors", "predict": "get_prediction()"},
    ),
    "k_fe": ("", {"params": "len(fe_params)"}),
}


def refusal(fit: object, name: str) -> NotOfferedError | None:
    """Return the error for a name of statsmodels', naming only what this fit does have."""
    for names, (reason, others) in _LACKING.items():
        if name in names.split():
            has = {*dir(type(fit)), "params"}
            uses = " or ".join(words for needed, words in others.items() if needed in has)
            sentences = f"{name} is not offered for this fit.", reason, f"Use {uses}."
            return NotOfferedError(" ".join(filter(None, sentences)))
    return None
