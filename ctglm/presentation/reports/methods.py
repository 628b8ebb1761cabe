"""A paragraph on the methods, for an author to adapt."""

import xarray as xr

from ctglm.core.ages import age_label
from ctglm.core.checks import listing
from ctglm.core.messages import Message, find_messages
from ctglm.core.notes import notes_of
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.parity_progression.results import ParityProgressionResults
from ctglm.models.results.groups import method_notes
from ctglm.models.results.results import Results

_SAMPLES = {
    "all": "Women who had not had the event by the interview were censored at their current age.",
    "ever": "All the women sampled had had the event, so ages were truncated at the interview.",
    "status": "Only each woman's current status was used.",
}


def _exposure(notes: list[str]) -> list[str]:
    windows = [note.values["of"] for note in find_messages(notes, "window.exposure")]
    return [Message("methods.exposure", of=window) for window in windows]


def _errors(words: str, weighted: bool) -> str:
    weights = "Estimates use the sampling weights. " if weighted else ""
    return f"{weights}Standard errors: {words}."


def _of_intervals(fit: ParityProgressionResults) -> list[str]:
    spec, formula = fit.model.spec, fit.model.metadata.formula
    law = {"lognormal": "log-normal", "loglogistic": "log-logistic"}[spec.distribution]
    held = [factor.columns[0] for factor in formula.factors.values() if factor.baseline]
    return [
        "We fitted a mixture model to the open and closed birth intervals by maximum likelihood.",
        f"After each birth a woman either stops, or waits for a {law} time beyond six months.",
        "The logarithm of the median wait, the logit of the chance of stopping and the logarithm "
        "of the spread of waits are linear in the covariates.",
        *[f"The first two also depend on her {' and '.join(held)} at that birth."] * bool(held),
        *spec.notes(),
    ]


def of_family_size(table: xr.Dataset) -> str:
    """Return the methods of a table of family sizes."""
    split = (
        "A gap between groups is split into starting, spacing and stopping, each averaged over the "
        "six orders in which the three can change."
    )
    sentences = [
        "First births were fitted by the model of Coale and McNeil (1972).",
        "Family size follows a life to age 50, with the first birth from that fit, and each later "
        "birth from the fit of the intervals.",
        *[split] * ("starting" in table),
        "Its standard errors are by the delta method.",
    ]
    return " ".join(sentences)


def of_fit(fit: Results) -> str:
    """Return the methods of a regression."""
    sentences = _exposure(fit.notes)
    if isinstance(fit, CoaleTrussellResults):
        spec = fit.model.spec
        sentences += [
            f"We fitted the model of Coale and Trussell (1974) to ages {age_label(*spec.covered)} "
            f"by {'negative-binomial' if spec.overdispersed else 'Poisson'} regression.",
            "The rate at age a is M n(a) exp(m v(a)), where n is natural fertility and v the age "
            f"pattern of control, both from the standard {spec.standard.name!r}.",
            "M is the level of marital fertility at ages 20-24, and m is its fall with age; log M "
            "and m are linear in the covariates. Each responds to spacing, to stopping and to the "
            "age at marriage, so neither measures one behaviour alone. The total marital fertility "
            "rate (TMFR) sums the rate over those ages.",
        ]
    elif isinstance(fit, CoaleMcNeilResults):
        own = fit.model.spec
        shape = (
            "estimated"
            if own.constants
            else "tied to the spread"
            if own.lam
            else f"held at {own.shape}"
        )
        sentences += [
            "We fitted the model of Coale and McNeil (1972) to the age at the event by maximum "
            f"likelihood, with its shape {shape}.",
            "The mean age, the logarithm of its standard deviation and, where the sample shows it, "
            "the logit of the proportion who ever have the event are linear in the covariates.",
            _SAMPLES[own.sample],
        ]
    elif isinstance(fit, ParityProgressionResults):
        sentences += _of_intervals(fit)
    design = fit.model.design
    if terms := fit.model.metadata.formula.random:
        sentences.append(f"There are random effects for {listing(term.name for term in terms)}.")
    sentences += method_notes(fit.model.metadata)
    return " ".join(
        [*sentences, _errors(fit.fit_result.covariance.description, bool(design and design.weight))]
    )


def of_rates(table: xr.Dataset) -> str:
    """Return the methods of direct rates."""
    ages = age_label(table["age"].min().item(), table["age_end"].max().item())
    total = "total marital fertility rate" if table.attrs.get("marital") else "total fertility rate"
    sentences = [
        *_exposure(notes_of(table)),
        "Each age-specific rate is births over woman-years. The "
        f"{total} (tfr) sums them over ages {ages}.",
        _errors(table.attrs["errors"], "design_df" in table),
        "Intervals for age-specific rates are symmetric in their logarithms.",
    ]
    return " ".join(sentences)
