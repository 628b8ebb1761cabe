"""A paragraph on the methods, for an author to adapt."""

from collections.abc import Sequence

import xarray as xr

from ctglm.core.ages import age_label
from ctglm.core.checks import listing
from ctglm.core.dhs_labels import variable_in_note
from ctglm.core.messages import Message, code_of, find_messages
from ctglm.core.notes import attribute_of, notes_of
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.parity_progression.results import ParityProgressionResults
from ctglm.models.results.groups import method_notes
from ctglm.models.results.results import Results
from ctglm.presentation.documents.footnotes import footnotes_of


def _paragraph(sentences: Sequence[str]) -> Message:
    return Message("lists.sentences", sentences=sentences)


def _exposure(notes: Sequence[str]) -> list[Message]:
    windows = [note.values["of"] for note in find_messages(notes, "window.exposure")]
    return [Message("methods.exposure", of=window) for window in windows]


def _errors(method: str, weighted: bool) -> list[Message]:
    return [*[Message("methods.weights")] * weighted, Message("errors.sentence", method=method)]


def _of_schedules(fit: CoaleTrussellResults) -> list[str]:
    spec = fit.model.spec
    family = "methods.negative_binomial" if spec.overdispersed else "methods.poisson"
    return [
        Message(family, ages=age_label(*spec.covered)),
        Message("methods.schedule", standard=spec.standard.name),
        *spec.baseline_notes(),
        Message("methods.indices_of_all_women" if spec.marital is False else "methods.indices"),
    ]


def _of_first_events(fit: CoaleMcNeilResults) -> list[Message]:
    spec = fit.model.spec
    if spec.constants:
        model = Message("methods.shape_estimated")
    elif spec.lam:
        model = Message("methods.shape_tied")
    else:
        model = Message("methods.shape_held", shape=spec.shape)
    return [model, Message("methods.event_predictors"), Message(f"methods.sample_{spec.sample}")]


def _of_intervals(fit: ParityProgressionResults) -> list[str]:
    spec, formula = fit.model.spec, fit.model.metadata.formula
    baseline = [factor.columns[0] for factor in formula.factors.values() if factor.baseline]
    return [
        Message("methods.mixture"),
        Message(f"methods.{spec.distribution}"),
        Message("methods.interval_predictors"),
        *[Message("methods.baseline", columns=list(map(variable_in_note, baseline)))]
        * bool(baseline),
        *spec.notes(),
    ]


def of_fit(fit: Results) -> Message:
    """Return the methods of a regression."""
    sentences: list[str] = [*_exposure(fit.notes)]
    if isinstance(fit, CoaleTrussellResults):
        sentences += _of_schedules(fit)
    elif isinstance(fit, CoaleMcNeilResults):
        sentences += _of_first_events(fit)
    elif isinstance(fit, ParityProgressionResults):
        sentences += _of_intervals(fit)
    if terms := fit.model.metadata.formula.random:
        groupings = listing(term.name for term in terms)
        sentences.append(Message("methods.random_effects", groupings=groupings))
    sentences += method_notes(fit.model.metadata)
    design = fit.model.design
    sentences += _errors(fit.fit_result.covariance.description, bool(design and design.weight))
    return _paragraph(sentences)


def of_separate_fits(each: xr.Dataset) -> Message:
    """Return the methods of a model that was fitted to each group."""
    model = "methods.separate_intervals" if "intervals" in each else "methods.separate_schedules"
    return _paragraph([Message(model), *footnotes_of(each)])


def of_family_size(table: xr.Dataset) -> Message:
    """Return the methods of a table of family sizes."""
    sentences = [Message("methods.first_births"), Message("methods.family_size")]
    if "starting" in table:
        sentences.append(Message("methods.decomposition"))
    return _paragraph([*sentences, Message("methods.delta_method")])


def of_rates(table: xr.Dataset) -> Message:
    """Return the methods of direct rates."""
    total = "methods.marital_rates" if table.attrs.get("marital") else "methods.rates"
    sentences = [
        *_exposure(notes_of(table)),
        Message(total, ages=_ages(table)),
        *_errors(attribute_of(table, "errors"), "design_df" in table),
        Message("methods.rate_intervals"),
    ]
    return _paragraph(sentences)


def _ages(table: xr.Dataset) -> str:
    return age_label(table["age"].min().item(), table["age_end"].max().item())


def of_own_children(table: xr.Dataset) -> Message:
    """Return the methods of own-children rates."""
    method = Message("methods.own_children", years=table.sizes["years_before"], ages=_ages(table))
    return _paragraph([method, *[Message("methods.own_children_errors")] * ("tfr_se" in table)])


def of_small_areas(table: xr.Dataset, within: str | None, covariates: Sequence[str]) -> Message:
    """Return the methods of smoothed rates."""
    sentences = [Message("methods.areas_model", ages=_ages(table))]
    if within:
        sentences.append(Message("methods.areas_within", within=variable_in_note(within)))
    if covariates:
        sentences.append(Message("methods.areas_covariates", names=list(covariates)))
    sentences += [Message("methods.areas_periods", period=k) for k in table["tfr"].dims[1:]]
    from_errors = any(find_messages(notes_of(table), "small_areas.table_errors"))
    if from_errors or code_of(attribute_of(table, "errors")) == "small_areas.errors_with_design":
        sentences.append(Message("methods.areas_precision"))
    return _paragraph([*sentences, Message("methods.areas_fit")])
