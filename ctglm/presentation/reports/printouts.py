"""Each kind of result in brief for a terminal, with its full table and its figure."""

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from ctglm.core.messages import Message
from ctglm.core.notes import attribute_of, notes_of
from ctglm.core.recognition import recognised
from ctglm.core.types import NewData, Options, Table
from ctglm.estimates.estimate import ENDINGS
from ctglm.models.results.results import Results
from ctglm.presentation.coefficients import named_fits
from ctglm.presentation.documents.files import write_results
from ctglm.presentation.documents.sheets import tidy
from ctglm.presentation.documents.text import as_columns
from ctglm.presentation.figures.canvas import save
from ctglm.presentation.plots.fits import coefficients, indices
from ctglm.presentation.plots.groups import ranked, small_areas
from ctglm.presentation.plots.rates import rates, trend
from ctglm.presentation.plots.studies import family_size
from ctglm.presentation.reports.analyses import FamilySizes
from ctglm.presentation.reports.regression import RegressionLayout
from ctglm.presentation.style import Style, current_style

_MOST_PATTERNS = 40


@dataclass(frozen=True)
class Printout:
    """A result as text, and as a table with its notes; ``draw(ax=...)`` makes its figure.

    A reader is ``shown`` another form of the table, if there is one.
    """

    text: str
    table: pd.DataFrame
    notes: Sequence[str] = ()
    draw: Callable[..., object] | None = None
    shown: Table | None = None

    def write(self, path: Path, style: Style) -> None:
        """Write the table to a file, with these notes if it has none of its own."""
        table = self.table.copy(deep=False)
        table.attrs = {**table.attrs, "notes": table.attrs.get("notes") or list(self.notes)}
        write_results(table, path, style, shown=self.shown)

    def plot(self, path: Path) -> None:
        """Write the figure to a file, if there is one."""
        if self.draw:
            save(self.draw, path)


def _lines(notes: Iterable[str]) -> str:
    return "\n".join(current_style().text(recognised(note)) for note in notes)


def _text(tables: Sequence[pd.DataFrame], notes: Sequence[str]) -> str:
    return "\n\n".join([*map(as_columns, tables), _lines(notes)])


def _with_errors(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_se")]


def _with_intervals(name: str) -> list[str]:
    return [name + end for end in ENDINGS]


def _notes_of_rates(result: xr.Dataset) -> list[str]:
    if errors := attribute_of(result, "errors"):
        return [Message("printout.rates_and_errors", errors=errors), *notes_of(result)]
    return [Message("printout.rates"), *notes_of(result)]


def of_rates(result: xr.Dataset, over_time: bool = False) -> Printout:
    """Show rates by age, and their totals. The figure is by age, or else ``over_time``."""
    by, notes = list(result["tfr"].dims), _notes_of_rates(result)
    table = tidy(result, [*by, "age"])
    by_age = [*by, "age", "age_end", *_with_intervals("asfr"), "woman_years", "flag"]
    totals = [*_with_intervals("tfr"), "gfr", "mean_age"]
    if "tfr_difference" in result:
        totals += [*_with_errors("tfr_difference"), "tfr_difference_pvalue"]
    text = _text([table[by_age], tidy(result[totals])], notes)
    table = table[by_age + [name for name in table if name not in by_age]]
    return Printout(text, table, notes, partial(trend if over_time else rates, result), result)


def of_rate_under_15(result: xr.Dataset) -> Printout:
    """Show the rate at ages 10-14, and the single ages behind it."""
    parts = [result.drop_dims("age"), result[["births", "exposure", "rate", "weight"]]]
    notes = _notes_of_rates(result)
    return Printout(_text([tidy(part) for part in parts], notes), tidy(result), notes)


def of_own_children(result: xr.Dataset, linking: pd.DataFrame | pd.Series | None) -> Printout:
    """Show a roster's report of its ``linking``, if there is one, and the rates."""
    tables, notes = [] if linking is None else [linking.reset_index()], _notes_of_rates(result)
    for name in ("asfr_pooled", "tfr", "tfr_pooled"):
        part = result[[k for k in _with_errors(name) if k in result]]
        tables.append(tidy(part.transpose(*result["tfr"].dims[1:], ...)))
    draw = partial(rates, result, "asfr_pooled")
    return Printout(_text(tables, notes), tidy(result), notes, draw, result)


def of_small_areas(result: xr.Dataset, by_age: bool = False) -> Printout:
    """Show each area's smoothed and direct TFR. The table has a row for each, or ``by_age``."""
    totals, notes = tidy(result.drop_dims("age")), _notes_of_rates(result)
    shown = totals[[*result["tfr"].dims, *_with_intervals("tfr"), *_with_errors("tfr_direct")]]
    if "tfr_change" in result:
        shown = shown.join(totals[_with_errors("tfr_change")])
    if (totals["tfr_flag"] != "").any():
        shown = shown.join(totals["tfr_flag"])
    table = tidy(result) if by_age else totals
    draw, for_reader = partial(small_areas, result), result if by_age else result.drop_dims("age")
    return Printout(_text([shown], notes), table, notes, draw, for_reader)


def of_fit(
    fit: Results,
    names: Sequence[str],
    write_indices: bool = False,
    newdata: NewData = None,
    more: Sequence[str] = (),
    regression: Options | None = None,
) -> Printout:
    """Show a fit's summary, its indices of these ``names``, and any ``more`` lines.

    The table holds the coefficients, unless ``write_indices``. A reader gets them as
    ``regression`` says.
    """
    table, summary = fit.indices(newdata), fit.summary()
    shown = table[[*table.columns[: table.columns.get_loc(names[0])], *_with_errors(*names)]]
    lines = [str(summary), as_columns(shown.head(_MOST_PATTERNS))]
    if len(table) > _MOST_PATTERNS:
        lines.append(_lines([Message("printout.more_patterns", n=len(table))]))
    text, notes = "\n".join([*lines, "", _lines(more)] if more else lines), [*summary.notes, *more]
    if write_indices:
        return Printout(text, table, notes, fit.plot)
    layout = replace(RegressionLayout(False, "columns", pvalues=True), **regression or {})
    for_reader = layout.table(named_fits(fit), current_style(), 0.05, formulas=True)
    if regression:
        # statsmodels' summary has no place for the stars or ratios that were asked for.
        text = f"{text}\n\n{for_reader!r}"
    return Printout(text, fit.to_frame(), notes, fit.plot, for_reader)


def of_fits(fits: Mapping[str, Results], regression: Options) -> Printout:
    """Show several fits in one table, as ``regression`` says."""
    style, layout = current_style(), RegressionLayout(**regression)
    table = layout.table(fits, replace(style, verbatim=True), 0.05, formulas=True)
    for_reader = layout.table(fits, style, 0.05, formulas=True)
    return Printout(repr(table), table, notes_of(table), partial(coefficients, fits), for_reader)


def of_separate_fits(each: xr.Dataset, names: Sequence[str]) -> Printout:
    """Show each group's indices of these ``names``, or else its coefficients."""
    size = "intervals" if "intervals" in each else "births"
    table = shown = each[["params", "bse", "status"]].to_dataframe().reset_index()
    if names[0] in each:
        table = tidy(each.drop_dims("parameter"))
        observed = ["observed_tmfr"] if "observed_tmfr" in each else []
        shown = table[[*each["status"].dims, *_with_errors(*names), *observed, size, "status"]]
    notes: list[str] = [
        Message(f"printout.{name}", text=text)
        for name in ("formula", "standard", "errors", "scale")
        if (text := attribute_of(each, name))
    ]
    if others := notes_of(each):
        notes += [Message("printout.notes", text=others[0]), *others[1:]]
    draw = partial(indices, each) if size == "births" else partial(ranked, each, "share_stopping")
    return Printout(_text([shown], notes), table, notes, draw)


def of_family_size(later: Results, sizes: FamilySizes) -> Printout:
    """Show the fit of the intervals, children per woman, and the parts of any gaps."""
    table, notes = tidy(sizes.table.drop_dims(["age", "parity"])), notes_of(sizes.table)
    names = ("children", "children_difference", "starting", "spacing", "stopping")
    shown = table[[table.columns[0], *_with_errors(*filter(table.__contains__, names))]]
    summary = later.summary()
    blocks = [f"{summary}\n{as_columns(shown)}"]
    if sizes.by_sterility is not None:
        heading = _lines([Message("printout.by_sterility")])
        blocks.append(f"{heading}\n{as_columns(tidy(sizes.by_sterility))}")
    blocks.append(_lines(note for note in notes if note not in summary.notes))
    return Printout("\n\n".join(blocks), table, notes, partial(family_size, sizes.table))


def _computed(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 5000 else f"{value:.4f}"


def of_replication(figures: pd.DataFrame) -> Printout:
    """Show published figures beside those computed, table by table, and count their statuses."""
    lines = []
    for (paper, table), rows in figures.groupby(["paper", "table"], sort=False):
        formats = {"published": "{:,.10g}".format, "computed": _computed}
        lines += [f"{paper}: {table}", as_columns(rows.loc[:, "item":"status"], formats, "")]
        for note in filter(None, rows["note"].unique()):
            lines.append(textwrap.fill(note, 78, initial_indent="  * ", subsequent_indent="    "))
        lines.append("")
    counts = figures.groupby(["paper", "status"], sort=False).size().unstack(fill_value=0)
    return Printout("\n".join([*lines, counts.to_string()]), figures)
