"""Tables as LaTeX that needs no package."""

from collections.abc import Sequence

from ctglm.presentation.documents.blocks import Grid
from ctglm.presentation.documents.latex_text import escape, with_definitions
from ctglm.presentation.documents.text import padded

# A tabular cannot break across pages, so a long table is written as several.
_LINES_ON_A_PAGE = 42


def _cell(text: str) -> str:
    lines = [
        f"$-${x[1:]}" if x[:1] == "-" and x[1:2].isdigit() else x
        for x in map(escape, text.split("\n"))
    ]
    stacked = r" \\ ".join(lines)
    return (
        stacked
        if len(lines) == 1
        else rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{stacked}\end{{tabular}}"
    )


def _tabular(header: list[str], rows: list[list[str]], sides: str) -> str:
    """Return a tabular between rules, whose source has aligned columns too."""
    # The first row only sets the least width of each column.
    least = [cell + "  " for cell in header] or [""] * len(sides)
    body = [[cell.strip() for cell in row] for row in rows]
    _, *cells = padded([least, *[header] * bool(header), *body], sides)
    lines = [rf" {' & '.join(row)} \\" for row in cells]
    if header:
        lines.insert(1, r"\hline")
    return "\n".join(
        [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"]
    )


def _grid(grid: Grid) -> list[str]:
    rows = [
        grid.filled([rf"\textbf{{{escape(row[0])}}}"]) if grid.heads(row) else list(map(_cell, row))
        for row in grid.rows
    ]
    tallest = 1 + max((cell.count("\n") for row in grid.rows for cell in row), default=0)
    size, header = max(_LINES_ON_A_PAGE // tallest, 1), list(map(_cell, grid.header))
    tables = [
        _tabular(header, rows[i : i + size], grid.sides("c"))
        for i in range(0, len(rows) or 1, size)
    ]
    title = [rf"\textbf{{{escape(grid.title)}}}\nopagebreak"] * bool(grid.title)
    return [*title, *tables, *(rf"{{\footnotesize {escape(note)}\par}}" for note in grid.notes)]


def as_latex(grids: Sequence[Grid]) -> str:
    """Return a fragment for a document to input."""
    parts = "\n\n".join(part for grid in grids for part in _grid(grid))
    parts = with_definitions(parts)
    return f"{{\\small\\parindent=0pt\\parskip=3pt\\tabcolsep=3pt\n{parts}\n\\par}}\n"
