"""Several fits side by side, as a journal prints them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.checks import choose
from ctglm.core.messages import Message, code_of, find_messages, numeric
from ctglm.core.notes import merged_notes
from ctglm.models.results.results import Results
from ctglm.presentation.coefficients import RATIOS, Fits, coefficient_table, named_fits, part_title
from ctglm.presentation.documents.blocks import has_words
from ctglm.presentation.documents.columns import interval_heading
from ctglm.presentation.documents.notebook import PaperTable
from ctglm.presentation.documents.readable import BLOCK, RECORDS
from ctglm.presentation.style import POINT, Labels, Style, confidence_level

_FOOT = (
    *("women", "births", "events", "intervals", "closed", "exposure"),
    *("ages", "standard", "sample", "distribution", "aic"),
)
_ERRORS = {
    "survey": "survey",
    "nonrobust": "none",
    "cluster": "clustered",
    "HC0": "robust",
    "HC1": "robust",
}
ERRORS = ("interval", "se", "columns")
_STARS = (0.05, 0.01, 0.001)


def regression_table(
    fits: Fits,
    ratios: bool = True,
    labels: Labels | None = None,
    *,
    errors: str = "interval",
    stars: bool = False,
    digits: int = 3,
    decimal: str = POINT,
    alpha: float = 0.05,
    pvalues: bool = False,
    language: str | None = None,
) -> pd.DataFrame:
    """Set the coefficients of several fits side by side, ready for `write_table`.

    Parameters
    ----------
    fits : dict, list or results
        The fits, by the name that heads each one's column.
    ratios : bool
        Show the part for log M as rate ratios, and its intercept as M. Where a covariate is in m
        too, its ratio holds only at the ages where v is 0. For birth intervals, show spacing as
        ratios of waits, and stopping as odds ratios.
    labels : dict, optional
        Your own words for columns, levels, parts such as ``"logM"``, or the table's own words.
        Codes go under their column, as in ``{"v025": {"v025": "Residence", 1: "Urban"}}``.
    errors : {"interval", "se", "columns"}
        What follows each estimate: its interval, its standard error, or both in columns of their
        own.
    stars : bool
        Mark p-values below 0.05, 0.01 and 0.001.
    digits : int
        Decimals.
    decimal : {".", ","}
        The decimal mark. If it is left out, it is that of the language.
    alpha : float
        One minus the coverage of the intervals.
    pvalues : bool
        Add a column of p-values for each fit.
    language : {"en", "id"}, optional
        English, which is the default, or Indonesian.

    Returns
    -------
    DataFrame
        Text, with a block of rows for each part, and a last for the sample, standard and design.
        Its notes, which hold every fit's warnings, are printed and written with it.

    Examples
    --------
    >>> import ctglm
    >>> table = ctglm.datasets.load("brostrom")
    >>> fit = ctglm.CoaleTrussellPoisson.from_formula("births ~ 1", table).fit()
    >>> ctglm.regression_table(fit, stars=True, language="id").iloc[1, 0]
    '0,377*** [0,240; 0,515]'
    """
    style = replace(Style.of(language, labels or {}, digits, decimal), verbatim=True)
    layout = RegressionLayout(ratios, choose("errors", errors, ERRORS), stars, pvalues)
    return layout.table(named_fits(fits), style, alpha)


@dataclass(frozen=True)
class RegressionLayout:
    """What a table shows of each coefficient, as the arguments of `regression_table` say."""

    ratios: bool = True
    errors: str = "interval"
    stars: bool = False
    pvalues: bool = False

    def table(
        self, fits: Mapping[str, Results], style: Style, alpha: float, formulas: bool = False
    ) -> pd.DataFrame:
        """Return the table, whose notes may begin with each fit's formula."""
        # The cells are made as English messages, so that they can be written in any language later.
        english, cells = (
            replace(style, language="en", decimal="."),
            dict[tuple[str, str], dict[str, str]](),
        )
        headings = {name: self._headings(name, len(fits) > 1, alpha) for name in fits}
        for (part, label, name), row in coefficient_table(fits, english, alpha).iterrows():
            ratio = self.ratios and part in RATIOS
            if ratio and code_of(label) == "cells.Intercept":
                label = style.word(Message(f"parts.{part}_intercept"))
            texts = zip(headings[name], self._cells(row, ratio, english), strict=False)
            cells.setdefault((part_title(part, self.ratios, style), label), {}).update(texts)
        for name, fit in fits.items():
            for fact, text in _foot(fit).items():
                place = style.word(Message("cells.data")), style.word(fact)
                text = style.word(text)
                cells.setdefault(place, {})[headings[name][0]] = (
                    text if has_words(text) else numeric(text)
                )
        notes = [_key(self.errors, self.stars, alpha), *_notes(fits, self.ratios)]
        if formulas:
            notes[:0] = [
                Message("lists.about", subject=k, note=x.model.formula) for k, x in fits.items()
            ]
        return _in_style(cells, [x for each in headings.values() for x in each], notes, style)

    def _headings(self, name: str, several: bool, alpha: float) -> list[str]:
        """Return the names of one fit's columns."""
        further = [Message("columns.se"), interval_heading(alpha)] * (self.errors == "columns")
        further += [Message("columns.pvalue")] * self.pvalues
        if not further:
            return [name]
        parts = [Message("columns.estimate"), *further]
        return [Message("lists.about", subject=name, note=x) if several else x for x in parts]

    def _cells(self, row: pd.Series, ratio: bool, style: Style) -> list[str]:
        if row["reference"] or row["boundary"]:
            return [
                style.word(Message("cells.reference" if row["reference"] else "cells.boundary"))
            ]
        with np.errstate(over="ignore"):
            value, lower, upper = (
                np.exp(row[k]) if ratio else row[k] for k in ("estimate", "lower", "upper")
            )
        error = row["se"] * (value if ratio else 1)
        places = style.places_for(error)
        asterisks = "*" * sum(row["pvalue"] < p for p in _STARS) * self.stars
        estimate, se = style.number(value, places) + asterisks, style.number(error, places)
        interval = style.interval(lower, upper, places)
        if self.errors == "columns":
            texts = [estimate, se, interval]
        else:
            texts = [
                f"{estimate} {interval if self.errors == 'interval' else se and f'({se})'}".rstrip()
            ]
        return list(map(numeric, texts + [style.pvalue(row["pvalue"])] * self.pvalues))


def _in_style(
    cells: dict[tuple[str, str], dict[str, str]], columns: list[str], notes: list[str], style: Style
) -> pd.DataFrame:
    """Return the frame of text, which remembers the message behind each."""
    records: dict[str, str] = {}

    def text(words: str) -> str:
        shown = str(style.text(words))
        records.update({shown: words} if isinstance(words, Message) else {})
        return shown

    term = text(style.worded("term", Message("columns.term")))
    index = pd.MultiIndex.from_tuples([tuple(map(text, x)) for x in cells], names=[BLOCK, term])
    rows = [[text(row.get(name, "")) for name in columns] for row in cells.values()]
    table = PaperTable(rows, index, list(map(text, columns)))
    table.attrs = {"written": True, "notes": notes, RECORDS: records, **style.attributes()}
    return table


def _key(errors: str, stars: bool, alpha: float) -> Message:
    """Say what follows each estimate."""
    if errors == "se":
        key = Message("regression_table.errors")
    else:
        key = Message("regression_table.intervals", level=confidence_level(alpha))
    one, two, three = _STARS
    return (
        Message("regression_table.stars", key=key, one=one, two=two, three=three) if stars else key
    )


def _foot(fit: Results) -> dict[str, str]:
    facts = {code_of(label): value for label, value in fit.summary().facts.items()}
    foot: dict[str, str] = {}
    for name in _FOOT:
        if (value := facts.get(f"facts.{name}")) is not None:
            if isinstance(value, Message) and name == "ages":
                value = age_label(value.values["low"], value.values["high"])
            foot[Message("facts.woman_years" if name == "exposure" else f"facts.{name}")] = value
    weighted = fit.model.design is not None and fit.cov_type != "survey"
    kind = "weights" if weighted else _ERRORS.get(fit.cov_type)
    foot[Message("cells.design")] = Message(f"cells.design_{kind}") if kind else fit.cov_type
    return foot if fit.converged else foot | {Message("facts.converged"): Message("facts.no")}


def _notes(fits: Mapping[str, Results], ratios: bool) -> list[str]:
    """Return each note once, with the fits that it is about unless that is all of them."""
    by_fit = {}
    for name, fit in fits.items():
        formula = fit.model.metadata.formula
        parts = {part.name: set(part.codes) for part in formula.parts}
        notes = [*fit.model.spec.notes(), fit.cov_kwds["description"], *fit.notes]
        if ratios and parts.get("logM", set()) & parts.get("m", set()):
            notes.insert(0, Message("regression_table.youngest"))
        if any(factor.baseline for factor in formula.factors.values()):
            notes.append(Message("regression_table.baseline"))
        if formula.random:
            notes.append(Message("regression_table.typical"))
        by_fit[name] = [*notes, *find_messages(fit.summary().notes, "fit.totals")]
    return merged_notes(by_fit)
