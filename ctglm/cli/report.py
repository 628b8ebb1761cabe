"""The one file that holds all of a command's results, and how they came about."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import ctglm
from ctglm.cli.common import Arguments, style_of
from ctglm.core.provenance import DELIVERED
from ctglm.core.types import Subset, Table
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.results.results import Results
from ctglm.presentation.documents.blocks import Block, Heading, Paragraph, Picture
from ctglm.presentation.documents.files import write_report
from ctglm.presentation.documents.notebook import brief
from ctglm.presentation.documents.readable import footnotes_of, readable
from ctglm.presentation.documents.style import Style
from ctglm.presentation.figures.canvas import as_png
from ctglm.presentation.reports import methods

_MOST_LEVELS = 40
_RANKED = {
    "tmfr": "TMFR",
    "median_interval": "The median interval in months",
    "share_stopping": "The share who stop",
}


class FamilySizes(NamedTuple):
    """A fit of first births, the family sizes that it led to, and their parts by sterility."""

    first: Results
    table: xr.Dataset
    by_sterility: xr.Dataset | None


def _quoted(word: str) -> str:
    """Quote a word in the one way that both Windows and Unix shells read."""
    return word if re.fullmatch(r"[\w./:=,@+-]+", word) else '"' + word.replace('"', r"\"") + '"'


@dataclass
class _Report:
    """Numbers the tables and figures as they are added."""

    args: Arguments
    blocks: list[Block] = field(default_factory=list)
    tables: int = 0
    figures: int = 0

    def table(self, title: str, table: Table, notes: Sequence[str] | None = None) -> None:
        self.tables += 1
        style = Style(**style_of(self.args))
        self.blocks += readable(table, style, f"Table {self.tables}. {title}", notes)

    def figure(self, caption: str, draw: Callable[..., object]) -> None:
        self.figures += 1
        self.blocks.append(Picture(as_png(draw), f"Figure {self.figures}. {caption}"))

    def sample(
        self, rows: pd.DataFrame, names: list[str], design: SurveyDesign | None, subset: Subset
    ) -> None:
        if "woman" in rows:
            table = ctglm.describe(rows, names, design, subset=subset)
            self.table(
                "The mothers" if DELIVERED in rows else "The sample",
                table,
                table.attrs["notes"][:1],
            )

    def write(self, title: str, words: Sequence[str]) -> None:
        warnings = list(dict.fromkeys(self.args.warnings)) or ["There were none."]
        command = " ".join(map(_quoted, ["ctglm", *self.args.words]))
        blocks: list[Block] = [Heading(title, 1), Heading("Warnings"), *map(Paragraph, warnings)]
        blocks += [Heading("Results"), *self.blocks, Heading("Methods")]
        if self.args.subset:
            words = [f"Only the rows with {self.args.subset} were used. {text}" for text in words]
        blocks += [*map(Paragraph, dict.fromkeys(words)), Heading("Command")]
        blocks += [
            Paragraph(f"Made with ctglm {ctglm.__version__} by:"),
            Paragraph(command, code=True),
        ]
        write_report(blocks, self.args.report)


def of_fits(
    args: Arguments,
    fits: Mapping[str, Results],
    data: pd.DataFrame,
    sizes: FamilySizes | None = None,
) -> None:
    """Write the report of some regressions, and of any family ``sizes``; the last is in detail."""
    report, (name, fit) = _Report(args), list(fits.items())[-1]
    which, observations = f" ({name})" if len(fits) > 1 else "", fit.model.problem.observations
    used = np.isin(np.arange(len(data)), observations.positions)
    coded = {f.label for f in fit.model.metadata.formula.factors.values() if f.levels}
    factors = [f for f in fit.model.metadata.formula.factors.values() if not f.baseline]
    columns = [k for k in observations.covariates.columns if any(k in f.columns for f in factors)]
    names = [f"C({k})" if k in coded else k for k in columns]
    report.sample(data, names, fit.model.design, used)
    table = ctglm.regression_table(fits, **style_of(args))
    formulas = [f"{label}: {one.model.formula}" for label, one in fits.items()]
    report.table("Coefficients", table, [*formulas, *footnotes_of(table)])
    named = [f.label for f in factors if f.label and len(f.levels or []) <= _MOST_LEVELS]
    for column in dict.fromkeys(named or [""]):
        try:
            margins = fit.margins(column or None)
        except ValueError as error:
            report.blocks.append(Paragraph(f"There are no means by {column}: {error}"))
            continue
        hidden = [k for k in margins if str(k).split("_")[0] in ("skewness", "kurtosis")]
        title = f"Means by {column}, other things equal" if column else "Means"
        report.table(
            title + which,
            margins.drop(columns=hidden),
            margins.attrs["notes"][: 1 + ("groups" in margins)],
        )
    report.figure(f"Observed and fitted{which}", fit.plot)
    if factors:
        report.figure("Coefficients, with 95% intervals", partial(ctglm.plots.coefficients, fits))
    words = [methods.of_fit(one) for one in fits.values()]
    if sizes is not None:
        _family_size(report, sizes)
        words.append(methods.of_family_size(sizes.table))
    report.write(fit.summary().title, words)


def _family_size(report: _Report, results: FamilySizes) -> None:
    sizes = results.table
    first = results.first.margins(str(sizes["children"].dims[0]))
    hidden = [k for k in first if str(k).startswith(("sd", "skewness", "kurtosis"))]
    words = "Ages are in years, and ever is the share of women who ever have a child."
    report.table(
        "Age at first birth", first.drop(columns=hidden).dropna(axis=1, how="all"), [words]
    )
    totals = sizes.drop_dims(["age", "parity"])
    own = [k for k in totals if not str(k).startswith(("starting", "spacing", "stopping"))]
    notes = [note for note in footnotes_of(sizes) if note not in report.args.warnings]
    report.table("Children per woman", totals[own], notes)
    if "starting" in totals:
        report.table("The parts of the difference in children", totals.drop_vars(own), [])
    if results.by_sterility is not None:
        words = "The standard errors above do not include the doubt about this age."
        report.table("The parts at other ages of sterility", results.by_sterility, [words])
    report.figure("Family size, with 95% intervals", partial(ctglm.plots.family_size, sizes))


def of_separate_fits(
    args: Arguments, each: xr.Dataset, data: pd.DataFrame, design: SurveyDesign | None
) -> None:
    """Write the report of a model that was fitted to each group."""
    report = _Report(args)
    report.sample(data, [f"C({k})" for k in args.by], design, args.subset)
    intervals, simple = "intervals" in each, "M" in each or "share_stopping" in each
    report.table("Each group's fit", each.drop_dims("parameter") if simple else each)
    if "M" in each:
        report.figure("M and m, with 95% intervals", partial(ctglm.plots.indices, each))
    for name in filter(each.__contains__, _RANKED):
        report.figure(
            f"{_RANKED[name]}, with 95% intervals", partial(ctglm.plots.ranked, each, name)
        )
    title, model = "Coale-Trussell", "The model of Coale and Trussell (1974)"
    if intervals:
        title, model = "Parity progression", "A mixture model of spacing and stopping"
    words = f"{model} was fitted to each group by maximum likelihood."
    report.write(f"{title} fits by group", [" ".join([words, *footnotes_of(each)])])


def of_rates(
    args: Arguments, table: xr.Dataset, data: pd.DataFrame, design: SurveyDesign | None
) -> None:
    """Write the report of direct rates."""
    report, by = _Report(args), [str(dim) for dim in table["tfr"].dims]
    report.sample(data, [f"C({k})" for k in by], design, args.subset)
    shown = brief(table)
    report.table("Summary rates", shown.drop_dims("age"))
    report.table(
        "Rates by age",
        shown[[k for k, x in shown.items() if "age" in x.dims]],
        ["A flag marks a rate on few woman-years."],
    )
    report.figure("Rates by age", partial(ctglm.plots.rates, table))
    if {"period", "survey"} & set(by):
        report.figure("The trend", partial(ctglm.plots.trend, table))
    elif by:
        report.figure("The total over ages, with 95% intervals", partial(ctglm.plots.ranked, table))
    report.write("Fertility rates", [methods.of_rates(table)])
