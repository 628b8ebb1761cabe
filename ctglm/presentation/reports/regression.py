"""Several fits side by side, as a journal prints them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.checks import choose
from ctglm.core.messages import Message, code_of, find_messages
from ctglm.core.notes import merged_notes
from ctglm.models.results.results import Results
from ctglm.presentation.coefficients import RATIOS, Fits, coefficient_table, named_fits, part_title
from ctglm.presentation.documents.notebook import PaperTable
from ctglm.presentation.documents.readable import BLOCK
from ctglm.presentation.style import Labels, Style, confidence_level

_FOOT = (
    *("women", "births", "events", "intervals", "closed", "exposure"),
    *("ages", "standard", "sample", "distribution", "aic"),
)
_ERRORS = {
    "survey": "survey",
    "nonrobust": "none",
    "cluster": "clustered",
    "HC0": "none (robust errors)",
    "HC1": "none (robust errors)",
}
_STARS = (0.05, 0.01, 0.001)


def regression_table(
    fits: Fits,
    ratios: bool = True,
    labels: Labels | None = None,
    *,
    errors: str = "interval",
    stars: bool = False,
    digits: int = 3,
    decimal: str = ".",
    alpha: float = 0.05,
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
    errors : {"interval", "se"}
        What follows each estimate.
    stars : bool
        Mark p-values below 0.05, 0.01 and 0.001.
    digits : int
        Decimals.
    decimal : {".", ","}
        The decimal mark.
    alpha : float
        One minus the coverage of the intervals.

    Returns
    -------
    DataFrame
        Text, with a block of rows for each part, and a last for the sample, standard and design.
        Its notes, which hold every fit's warnings, are printed and written with it.
    """
    named, style = named_fits(fits), Style(digits, decimal, labels or {})
    choose("errors", errors, ("interval", "se"))
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for (part, label, name), row in coefficient_table(named, style, alpha).iterrows():
        ratio = ratios and part in RATIOS
        if ratio and label == "Intercept":
            label = style.word(f"Intercept ({RATIOS[part][1]})")
        text = _cell(row, ratio, errors, stars, style)
        cells.setdefault((part_title(part, ratios, style), label), {})[name] = text
    for name, fit in named.items():
        for fact, text in _foot(fit).items():
            cells.setdefault((style.word("Data"), style.word(fact)), {})[name] = style.marks(
                style.word(text)
            )
    index = pd.MultiIndex.from_tuples(cells, names=[BLOCK, style.word("term")])
    table = PaperTable(
        [[row.get(name, "") for name in named] for row in cells.values()], index, list(named)
    )
    table.attrs["written"] = True
    table.attrs["notes"] = [_key(errors, stars, style, alpha), *_notes(named, ratios)]
    return table


def table_with_formulas(
    fits: Mapping[str, Results], style: Style, alpha: float = 0.05
) -> pd.DataFrame:
    """Return the `regression_table`, with each fit's formula first among its notes."""
    table = regression_table(
        fits, labels=style.labels, digits=style.digits, decimal=style.decimal, alpha=alpha
    )
    formulas = [Message("lists.about", subject=k, note=x.model.formula) for k, x in fits.items()]
    table.attrs["notes"] = [*formulas, *table.attrs["notes"]]
    return table


def _key(errors: str, stars: bool, style: Style, alpha: float) -> Message:
    """Say what follows each estimate."""
    if errors == "se":
        key = Message("regression_table.errors")
    else:
        key = Message("regression_table.intervals", level=confidence_level(alpha))
    if not stars:
        return key
    one, two, three = (style.marks(f"{p:g}") for p in _STARS)
    return Message("regression_table.stars", key=key, one=one, two=two, three=three)


def _cell(row: pd.Series, ratio: bool, errors: str, stars: bool, style: Style) -> str:
    if row["reference"]:
        return style.word("ref.")
    if row["boundary"]:
        return style.word("boundary")
    with np.errstate(over="ignore"):
        value, lower, upper = (
            np.exp(row[k]) if ratio else row[k] for k in ("estimate", "lower", "upper")
        )
    asterisks = "*" * sum(row["pvalue"] < p for p in _STARS) if stars else ""
    error = row["se"] * (value if ratio else 1)
    places = style.places_for(error)
    se = style.number(error, places)
    spread = style.interval(lower, upper, places) if errors == "interval" else se and f"({se})"
    return f"{style.number(value, places)}{asterisks} {spread}".rstrip()


def _foot(fit: Results) -> dict[str, str]:
    facts = {code_of(label): value for label, value in fit.summary().facts.items()}
    foot: dict[str, str] = {}
    for name in _FOOT:
        if (value := facts.get(f"facts.{name}")) is not None:
            if isinstance(value, Message) and name == "ages":
                value = age_label(value.values["low"], value.values["high"])
            foot[Message("facts.woman_years" if name == "exposure" else f"facts.{name}")] = value
    weighted = fit.model.design is not None and fit.cov_type != "survey"
    foot["Design"] = "weights only" if weighted else _ERRORS.get(fit.cov_type, fit.cov_type)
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
        if formula.baseline_names:
            notes.append(Message("regression_table.baseline"))
        if formula.random:
            notes.append(Message("regression_table.typical"))
        by_fit[name] = [*notes, *find_messages(fit.summary().notes, "fit.totals")]
    return merged_notes(by_fit)
