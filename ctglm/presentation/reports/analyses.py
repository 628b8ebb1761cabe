"""What the report of each kind of analysis holds."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.messages import Message, code_of, find_messages
from ctglm.core.notes import notes_of
from ctglm.core.provenance import DELIVERED
from ctglm.core.types import Subset
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.engine.observations import Observations
from ctglm.models.formulas.factors import Factor
from ctglm.models.results.checks import fit_check
from ctglm.models.results.results import Results
from ctglm.presentation.documents.footnotes import footnotes_of
from ctglm.presentation.documents.rate_tables import RateTables
from ctglm.presentation.plots.fits import coefficients, indices, standards
from ctglm.presentation.plots.groups import ranked
from ctglm.presentation.plots.rates import rates, trend
from ctglm.presentation.plots.studies import family_size
from ctglm.presentation.reports import methods
from ctglm.presentation.reports.regression import RegressionLayout
from ctglm.presentation.reports.report import Report, ReportOptions
from ctglm.presentation.reports.sample import describe

_MOST_LEVELS, _MOST_WITH_PVALUES = 40, 3
_RANKED = ("tmfr", "median_interval", "share_stopping")


class FamilySizes(NamedTuple):
    """A fit of first births, the family sizes that it led to, and their parts by sterility."""

    first: Results
    table: xr.Dataset
    by_sterility: xr.Dataset | None


def add_sample(
    report: Report,
    rows: pd.DataFrame,
    names: list[str],
    design: SurveyDesign | None,
    subset: Subset,
) -> None:
    """Add the table that describes the women, if the rows are those of women."""
    if "woman" in rows:
        table = describe(rows, names, design, subset=subset)
        codes = ("describe.weighted", "describe.unweighted")
        weighting = [note for note in notes_of(table) if code_of(note) in codes]
        caption = Message("captions.mothers" if DELIVERED in rows else "captions.sample")
        report.table(caption, table, weighting)


def report_fits(
    options: ReportOptions,
    fits: Mapping[str, Results],
    data: pd.DataFrame,
    sizes: FamilySizes | None = None,
    alpha: float = 0.05,
) -> None:
    """Write the report of some regressions, and of any family ``sizes``; the last is in detail."""
    report, (name, fit) = Report(options), list(fits.items())[-1]
    which, observations = name if len(fits) > 1 else None, fit.model.problem.observations
    factors = [f for f in fit.model.metadata.formula.factors.values() if not f.baseline]
    rows, names = _with_terms(data, factors, observations)
    for other in fits.values():
        labelled = (f for f in other.model.metadata.formula.factors.values() if not f.baseline)
        more = {f.label: f.levels for f in labelled if f.label and f.label in data}
        names += [f"C({k})" if x else k for k, x in more.items() if not {k, f"C({k})"} & {*names}]
    used = np.isin(np.arange(len(data)), observations.positions)
    add_sample(report, rows, names, fit.model.design, used)
    layout = RegressionLayout(
        True, "columns" if len(fits) == 1 else "se", True, len(fits) <= _MOST_WITH_PVALUES
    )
    coefficients_table = replace(layout, **options.regression).table(
        fits, options.style, alpha, formulas=True
    )
    report.table(Message("captions.coefficients"), coefficients_table)
    named = [f.label for f in factors if f.label and len(f.levels or []) <= _MOST_LEVELS]
    for column in dict.fromkeys(named or [""]):
        _add_margins(report, fit, which, column, alpha)
    _add_check(report, fit, which)
    report.figure(_about(Message("captions.fitted"), which), fit.plot)
    if isinstance(fit, CoaleTrussellResults) and fit.model.spec.baseline is not None:
        caption = _about(Message("captions.corrected"), which)
        report.figure(caption, partial(standards, "n", fit), alpha)
    if factors:
        draw = partial(coefficients, fits, alpha=alpha)
        report.figure(Message("captions.coefficients"), draw, alpha)
    paragraphs = [methods.of_fit(one) for one in fits.values()]
    if sizes is not None:
        _add_family_size(report, sizes, alpha)
        paragraphs.append(methods.of_family_size(sizes.table))
    report.write(fit.summary().title, paragraphs)


def _with_terms(
    data: pd.DataFrame, factors: list[Factor], observations: Observations
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows and the columns to describe: a term's own values, if they are what it means.

    That holds for bands, and for an age that is worked out from two dates.
    """
    covariates, made, names = observations.covariates, {}, []
    shown = covariates.table()
    for factor in factors:
        values = covariates.values[factor.code]
        if factor.label is None and factor.levels is not None:
            made[factor.code] = shown[factor.code]
        elif len(factor.columns) > 1 and np.shape(values) == (covariates.n, 1):
            made[factor.code] = pd.Series(np.ravel(values))
        else:
            names += [f"C({k})" if factor.levels else k for k in factor.columns if k in data]
            continue
        names.append(factor.code)
    everywhere = {
        k: x.set_axis(observations.positions).reindex(range(len(data))).values
        for k, x in made.items()
    }
    return data.assign(**everywhere), [k for k in dict.fromkeys(names) if f"C({k})" not in names]


def _about(caption: Message, which: str | None) -> Message:
    """Say which fit a caption is about, if there are several."""
    return caption if which is None else Message("captions.of_fit", caption=caption, name=which)


def _levels(fit: Results, column: str) -> list[Hashable]:
    factors = fit.model.metadata.formula.factors.values()
    return next((f.levels for f in factors if f.label == column and f.levels), [])


def _add_check(report: Report, fit: Results, which: str | None) -> None:
    """Add the observed TMFR, median or share beside the fitted one, for each group of women."""
    check, style = fit_check(fit), report.options.style
    k = check.tabulator.headline
    rows: list[tuple[str, float, float, float]] = []
    kind = check.comparisons[0].quantities[k].message
    for comparison, pvalues in zip(check.comparisons, check.pvalues(), strict=True):
        variable = comparison.variable
        if comparison.quantities[k].message != kind or variable.size > _MOST_LEVELS:
            continue
        names: list[str] = [Message("check.all_women")]
        if not variable.is_whole_sample:
            name = style.variable(variable.name, variable.labels)
            levels = style.levels(variable.labels, variable.name)
            names = [Message("lists.about", subject=name, note=level) for level in levels]
        values = comparison.observed[:, k], comparison.fitted[:, k], pvalues[:, k]
        rows += zip(names, *values, strict=True)
    table = pd.DataFrame(rows, columns=["level", "observed", "fitted", "pvalue"])
    table["level"] = pd.Series([row[0] for row in rows], dtype=object)
    notes = [check.tabulator.notes(check.comparisons)[0], Message("check.about_pvalue")]
    caption = Message(f"captions.check_{kind.partition('.')[2]}")
    report.table(_about(caption, which), table, notes)


def _add_margins(
    report: Report, fit: Results, which: str | None, column: str, alpha: float
) -> None:
    name = report.options.style.variable(column, _levels(fit, column))
    try:
        margins = fit.margins(column or None, alpha=alpha)
    except ValueError as error:
        report.paragraph(Message("report.no_means", column=name, error=error))
        return
    hidden = [k for k in margins if str(k).split("_")[0] in ("skewness", "kurtosis")]
    caption = Message("captions.means_by", column=name) if column else Message("captions.means")
    # What every table of the fit says is under its coefficients already.
    shared = notes_of(fit.to_frame())
    notes = [note for note in notes_of(margins) if note not in shared]
    late = find_messages(fit.notes, "totals.late_bands")
    notes += [note for note in late if note.values["name"] == column]
    report.table(_about(caption, which), margins.drop(columns=hidden), notes)


def _add_family_size(report: Report, results: FamilySizes, alpha: float) -> None:
    sizes = results.table
    first = results.first.margins(str(sizes["children"].dims[0]), alpha=alpha)
    hidden = [k for k in first if str(k).startswith(("sd", "skewness", "kurtosis"))]
    first = first.drop(columns=hidden).dropna(axis=1, how="all")
    report.table(Message("captions.first_birth"), first, [Message("footnotes.first_birth")])
    totals = sizes.drop_dims(["age", "parity"])
    parts = [k for k in totals if str(k).startswith(("starting", "spacing", "stopping"))]
    notes = [note for note in footnotes_of(sizes) if note not in report.options.warnings]
    report.table(Message("captions.children"), totals.drop_vars(parts), notes)
    if parts:
        report.table(Message("captions.parts"), totals[parts], [])
    if results.by_sterility is not None:
        caption = Message("captions.parts_by_sterility")
        report.table(caption, results.by_sterility, [Message("footnotes.sterility")])
    draw = partial(family_size, sizes)
    report.figure(Message("captions.family_size"), draw, sizes.attrs.get("alpha"))


def report_separate_fits(
    options: ReportOptions, each: xr.Dataset, data: pd.DataFrame, design: SurveyDesign | None
) -> None:
    """Write the report of a model that was fitted to each group."""
    report, alpha = Report(options), each.attrs.get("alpha")
    add_sample(report, data, [f"C({k})" for k in each["status"].dims], design, options.subset)
    simple = "M" in each or "share_stopping" in each
    report.table(Message("captions.separate_fits"), each.drop_dims("parameter") if simple else each)
    if "M" in each:
        report.figure(Message("captions.indices"), partial(indices, each), alpha)
    for name in filter(each.__contains__, _RANKED):
        report.figure(Message(f"captions.{name}"), partial(ranked, each, name), alpha)
    title = "report.separate_intervals" if "intervals" in each else "report.separate_schedules"
    report.write(Message(title), [methods.of_separate_fits(each)])


def report_rates(
    options: ReportOptions, table: xr.Dataset, data: pd.DataFrame, design: SurveyDesign | None
) -> None:
    """Write the report of direct rates."""
    report, by = Report(options), [str(dim) for dim in table["tfr"].dims]
    add_sample(report, data, [f"C({k})" for k in by], design, options.subset)
    notes = [note for note in RateTables.notes(table) if note not in options.warnings]
    report.table(Message("captions.rates_by_age"), table, notes)
    report.figure(Message("captions.rates_by_age"), partial(rates, table))
    if {"period", "survey"} & set(by):
        report.figure(Message("captions.trend"), partial(trend, table))
    elif by:
        report.figure(Message("captions.total"), partial(ranked, table), table.attrs.get("alpha"))
    report.write(Message("report.rates"), [methods.of_rates(table)])
