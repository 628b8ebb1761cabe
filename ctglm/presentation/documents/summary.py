"""The printed summary of a fit."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ctglm.core.checks import as_list
from ctglm.core.messages import Message, catalogue, code_of
from ctglm.core.records import stored
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.latex import as_latex
from ctglm.presentation.documents.sheets import grids_as_csv
from ctglm.presentation.documents.web import as_html
from ctglm.presentation.style import Style

_WIDTH = 78
# Numbers beyond these are written with an exponent.
_SMALL, _LARGE = 1e-3, 1e6
_GAP = "   "
_NUMERAL = re.compile(r"-?\d[\d.,]*(e[-+]\d+)?")
# The facts whose values are options, which a fit holds as they were typed.
_OPTIONS = ("facts.integration", "facts.distribution", "facts.covariance")


def _number(value: float) -> str:
    ordinary = value == 0 or _SMALL <= abs(value) < _LARGE
    return f"{value:.4f}" if ordinary else f"{value:.2e}"


def _worded(label: str, value: str) -> str:
    """Return an option as a message, if it is a word that can be translated."""
    code = f"summary_values.{value}"
    return Message(code) if code_of(label) in _OPTIONS and code in catalogue() else value


def _fact(label: str, value: str, style: Style) -> tuple[str, str]:
    named = code_of(label) in ("facts.response", "facts.standard")
    number = not (named or code_of(value)) and _NUMERAL.fullmatch(str(value))
    return style.text(label), style.marks(value) if number else style.text(value)


@stored("Description")
@dataclass(frozen=True)
class Description:
    """What a summary says around its table of estimates."""

    title: str
    facts: list[tuple[str, str]]
    notes: list[str]


class FitSummary(Summary):
    """A statsmodels summary whose labels stay text in HTML, LaTeX and CSV.

    ``title``, ``facts`` and ``notes`` keep their records; only what is printed follows the style.
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        table: pd.DataFrame,
        headers: Sequence[str],
        notes: Sequence[str],
        style: Style | None = None,
    ) -> None:
        super().__init__()
        self._style = style = style or Style()
        self.title, self.notes = title, list(notes)
        self.facts = {label: _worded(label, value) for label, value in facts}
        facts = [_fact(label, value, style) for label, value in self.facts.items()]
        half = (len(facts) + 1) // 2
        pairs = zip_longest(facts[:half], facts[half:], fillvalue=("", ""))
        top = [[f"{a}:", b, f"{c}:" if c else "", d] for (a, b), (c, d) in pairs]
        body = [["", *(style.text(x) if code_of(x) else style.marks(x) for x in headers)]]
        for name, row in zip(table.index, table.to_dict("records"), strict=True):
            if row["boundary"]:
                cells = [_number(row["estimate"]), style.text(Message("summary.boundary"))]
                cells += [""] * 4
            else:
                cells = [_number(row["estimate"]), _number(row["se"])]
                tested = not str(name).startswith(("sd:", "corr:"))
                cells += [f"{row[k]:.3f}" * tested for k in ("statistic", "pvalue")]
                cells += [_number(row["lower"]), _number(row["upper"])]
            body.append([str(name), *map(style.marks, cells)])
        self._rows = top, body
        # Pad the first column of each table, so that their rules are equally long.
        sizes = [[max(map(len, cells)) for cells in zip(*rows, strict=True)] for rows in self._rows]
        lengths = [sum(size) + len(_GAP) * (len(size) - 1) for size in sizes]
        for size, length in zip(sizes, lengths, strict=True):
            size[0] += max(_WIDTH, *lengths) - length
        left = {"data_aligns": "lr", "table_dec_below": "", "colwidths": sizes[0], "colsep": _GAP}
        right = {"data_aligns": "lrrrrrr", "colwidths": sizes[1], "colsep": _GAP}
        self.tables = [
            SimpleTable(top, title=style.text(title), txt_fmt=left),
            SimpleTable(body[1:], headers=body[0], txt_fmt={**right, "header_align": "r"}),
        ]
        self._printed: list[SimpleTable] = []
        self.add_extra_txt([])

    def use_frames(self, estimates: pd.DataFrame) -> None:
        """Hold ``tables`` as DataFrames, as statsmodels' ``summary2`` does."""
        self._printed, self.tables = self.tables, [pd.DataFrame(self._rows[0]), estimates]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add lines below the notes, in every format."""
        self.notes += as_list(etext)
        self.extra_txt = "\n".join(
            textwrap.fill(note, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            for note in map(self._style.text, self.notes)
        )

    def as_text(self) -> str:
        """Return the summary as plain text."""
        tables = self._printed or self.tables
        return "\n".join([*(table.as_text().rstrip() for table in tables), self.extra_txt, ""])

    def _grids(self, title: str) -> list[Grid]:
        facts, (header, *estimates) = self._rows
        return [
            Grid([], facts, title=self._style.text(title), align="lrlr"),
            Grid(header, estimates, notes=list(map(self._style.text, self.notes)), align="lrrrrrr"),
        ]

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return as_html(self._grids(self.title), css_class="simpletable")

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        return grids_as_csv(self._grids(self.title))

    def as_latex(self) -> str:
        """Return the summary as LaTeX, whose caption is left to the document."""
        return as_latex(self._grids(title=""))
