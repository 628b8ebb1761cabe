"""Several fits side by side, as a journal prints them."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ctglm.core.ages import age_label
from ctglm.core.checks import choose
from ctglm.core.messages import Message, code_of, find_messages
from ctglm.core.notes import merged_notes
from ctglm.models.results.results import Results
from ctglm.presentation.documents.notebook import PaperTable
from ctglm.presentation.documents.readable import BLOCK
from ctglm.presentation.documents.style import Labels, Style
from ctglm.presentation.reports.terms import CoefficientRow, lines_of

Fits = Results | Sequence[Results] | Mapping[str, Results] | Mapping[Hashable, Results]

_PARTS = {
    "logM": "Spacing (log M)",
    "m": "Stopping (m)",
    "mean": "Mean age",
    "logsd": "Spread (log sd)",
    "logitever": "Proportion ever (logit)",
    "logwait": "Spacing (log wait)",
    "logitstop": "Stopping (logit)",
    "logspread": "Spread of waits (log)",
    "sterility": "Age of sterility",
    "alpha": "Dispersion",
    "logshape": "Shape",
    "random": "Random effects",
}
# The parts that can be shown as ratios: their heading, and what their intercept then is.
RATIOS = {
    "logM": ("Spacing (rate ratios)", "M"),
    "logwait": ("Spacing (ratios of waits)", "months"),
    "logitstop": ("Stopping (odds ratios)", "odds"),
}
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


def named_fits(fits: Fits) -> dict[str, Results]:
    """Return fits by name, however they were given."""
    given = [fits] if isinstance(fits, Results) else fits
    pairs = (
        given.items()
        if isinstance(given, Mapping)
        else ((f"Model {i}", x) for i, x in enumerate(given, 1))
    )
    named = {str(name): fit for name, fit in pairs}
    if not named or not all(isinstance(fit, Results) for fit in named.values()):
        raise TypeError("Give fitted models, as in {'Model 1': model.fit()}.")
    return named


def part_title(part: str, ratios: bool, style: Style) -> str:
    """Return the heading of one linear predictor."""
    title = RATIOS[part][0] if ratios and part in RATIOS else _PARTS.get(part, part)
    return style.word(part if part in style.labels else title)


def coefficients(fits: Mapping[str, Results], style: Style, alpha: float) -> pd.DataFrame:
    """Return ``to_frame`` of every fit by (part, label, fit), with rows for reference levels."""
    rows, terms = {}, dict[str, dict[str, list[str]]]()
    for name, fit in fits.items():
        table, lines = fit.to_frame(alpha), lines_of(fit.model.metadata.formula, style)
        known = {line.parameter for line in lines} | set(fit.model.metadata.formula.baseline_names)
        lines += [
            CoefficientRow("random", "", style.word(k), k) for k in table.index if k not in known
        ]
        for line in lines:
            if (line.part, line.label, name) in rows:
                raise ValueError(
                    f"Two rows of {name} would be called {line.label!r}. Change labels."
                )
            order = terms.setdefault(line.part, {}).setdefault(line.term, [])
            order += [line.label] * (line.label not in order)
            own = {} if line.parameter is None else table.loc[line.parameter].to_dict()
            rows[line.part, line.label, name] = own | {
                "reference": not own,
                "constant": not line.term,
            }
    places = [
        (part, label, name)
        for part, own in terms.items()
        for labels in own.values()
        for label in labels
        for name in fits
    ]
    found = {place: rows[place] for place in places if place in rows}
    return pd.DataFrame(
        list(found.values()), pd.MultiIndex.from_tuples(found, names=["part", "label", "fit"])
    )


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
    for (part, label, name), row in coefficients(named, style, alpha).iterrows():
        ratio = ratios and part in RATIOS
        if ratio and label == "Intercept":
            label = style.word(f"Intercept ({RATIOS[part][1]})")
        text = _cell(row, ratio, errors, stars, style)
        cells.setdefault((part_title(part, ratios, style), label), {})[name] = text
    for name, fit in named.items():
        for fact, text in _foot(fit).items():
            cells.setdefault((style.word("Data"), style.word(fact)), {})[name] = style.marked(
                style.word(text)
            )
    index = pd.MultiIndex.from_tuples(cells, names=[BLOCK, style.word("term")])
    table = PaperTable(
        [[row.get(name, "") for name in named] for row in cells.values()], index, list(named)
    )
    key = (
        "Standard errors are in parentheses."
        if errors == "se"
        else f"{100 - 100 * alpha:g}% intervals are in brackets."
    )
    if stars:
        key += (
            " "
            + "; ".join(f"{'*' * i} p < {style.marked(f'{p:g}')}" for i, p in enumerate(_STARS, 1))
            + "."
        )
    table.attrs["written"] = True
    table.attrs["notes"] = [key, *_notes(named, ratios)]
    return table


def _cell(row: pd.Series, ratio: bool, errors: str, stars: bool, style: Style) -> str:
    if row["reference"]:
        return style.word("ref.")
    if row["boundary"]:
        return style.word("boundary")
    with np.errstate(over="ignore"):
        value, lower, upper = (
            np.exp(row[k]) if ratio else row[k] for k in ("estimate", "lower", "upper")
        )
    marks = "*" * sum(row["pvalue"] < p for p in _STARS) if stars else ""
    error = row["se"] * (value if ratio else 1)
    places = style.places_for(error)
    se = style.number(error, places)
    spread = style.interval(lower, upper, places) if errors == "interval" else se and f"({se})"
    return f"{style.number(value, places)}{marks} {spread}".rstrip()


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
    return foot if fit.converged else foot | {"Converged": "NO"}


def _notes(fits: Mapping[str, Results], ratios: bool) -> list[str]:
    """Return each note once, with the fits that it is about unless that is all of them."""
    said = {}
    for name, fit in fits.items():
        parts = {part.name: set(part.codes) for part in fit.model.metadata.formula.parts}
        own = [*fit.model.spec.notes(), fit.cov_kwds["description"], *fit.notes]
        if ratios and parts.get("logM", set()) & parts.get("m", set()):
            own.insert(
                0, "The rate ratio of a covariate that is in m too holds at the youngest ages only."
            )
        if fit.model.metadata.formula.baseline_names:
            own.append("The baseline terms for parity and age are fitted, but not shown.")
        if fit.model.metadata.formula.random:
            own.append("Coefficients are for a typical group, whose random effects are 0.")
        own += find_messages(fit.summary().notes, "fit.totals")
        said[name] = own
    return merged_notes(said)
