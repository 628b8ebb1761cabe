"""The printed summary of a fit."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ctglm.core.checks import as_list
from ctglm.core.records import stored
from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.latex import as_latex
from ctglm.presentation.documents.sheets import grids_as_csv
from ctglm.presentation.documents.web import as_html

_WIDTH = 78
# Numbers beyond these are written with an exponent.
_SMALL, _LARGE = 1e-3, 1e6
_GAP = "   "


def _number(value: float) -> str:
    ordinary = value == 0 or _SMALL <= abs(value) < _LARGE
    return f"{value:.4f}" if ordinary else f"{value:.2e}"


@stored("Description")
@dataclass(frozen=True)
class Description:
    """What a summary says around its table of estimates."""

    title: str
    facts: list[tuple[str, str]]
    notes: list[str]


class FitSummary(Summary):
    """A statsmodels summary whose labels stay text in HTML, LaTeX and CSV."""

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        table: pd.DataFrame,
        headers: Sequence[str],
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        self.title, self.facts, self.notes = title, dict(facts), list(notes)
        half = (len(facts) + 1) // 2
        pairs = zip_longest(facts[:half], facts[half:], fillvalue=("", ""))
        top = [[f"{a}:", b, f"{c}:" if c else "", d] for (a, b), (c, d) in pairs]
        body = [["", *headers]]
        for name, row in table.iterrows():
            if row["boundary"]:
                body.append([str(name), _number(row["estimate"]), "boundary", "", "", "", ""])
            else:
                cells = [_number(row["estimate"]), _number(row["se"])]
                tested = not str(name).startswith(("sd:", "corr:"))
                cells += [f"{row[k]:.3f}" * tested for k in ("statistic", "pvalue")]
                body.append([str(name), *cells, _number(row["lower"]), _number(row["upper"])])
        self._rows = top, body
        # Pad the first column of each table, so that their rules are equally long.
        sizes = [[max(map(len, cells)) for cells in zip(*rows, strict=True)] for rows in self._rows]
        lengths = [sum(size) + len(_GAP) * (len(size) - 1) for size in sizes]
        for size, length in zip(sizes, lengths, strict=True):
            size[0] += max(_WIDTH, *lengths) - length
        left = {"data_aligns": "lr", "table_dec_below": "", "colwidths": sizes[0], "colsep": _GAP}
        right = {"data_aligns": "lrrrrrr", "colwidths": sizes[1], "colsep": _GAP}
        self.tables = [
            SimpleTable(top, title=title, txt_fmt=left),
            SimpleTable(body[1:], headers=body[0], txt_fmt={**right, "header_align": "r"}),
        ]
        self.add_extra_txt([])

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add lines below the notes, in every format."""
        self.notes += as_list(etext)
        self.extra_txt = "\n".join(
            textwrap.fill(note, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            for note in self.notes
        )

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return "\n".join([*(table.as_text().rstrip() for table in self.tables), self.extra_txt, ""])

    def _grids(self, title: str) -> list[Grid]:
        facts, (header, *estimates) = self._rows
        return [
            Grid([], facts, title=title, align="lrlr"),
            Grid(header, estimates, notes=self.notes, align="lrrrrrr"),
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
