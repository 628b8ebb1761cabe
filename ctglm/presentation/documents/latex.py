"""Tables as LaTeX that needs no package."""

from collections.abc import Sequence

from ctglm.presentation.documents.blocks import Block, Grid, Heading, Paragraph, has_words
from ctglm.presentation.documents.latex_text import escape, with_definitions
from ctglm.presentation.documents.text import padded
from ctglm.presentation.documents.widths import RANGE, FittedGrid, fitted, wrapped

# A tabular cannot break across pages, so a long table is written as several.
_LINES_ON_A_PAGE = 40
# In points: the text of LaTeX's usual page, and the space between columns.
_PAGE, _GAP = 345, 6
_SIZES = {9: "", 8: r"\footnotesize", 7: r"\scriptsize"}
# Computer Modern's small sizes are wider for their height.
_STRETCH = 1.06
_RAGGED = {"l": r"\raggedright", "c": r"\centering", "r": r"\raggedleft"}


def _cell(text: str, side: str, base: str = "t", bold: bool = False) -> str:
    lines = [
        f"$-${x[1:]}" if x[:1] == "-" and x[1:2].isdigit() else x
        for x in map(escape, text.split("\n"))
    ]
    stacked = r" \\ ".join(rf"\textbf{{{x}}}" if bold and x else x for x in lines)
    if len(lines) == 1:
        return stacked
    return rf"\begin{{tabular}}[{base}]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _within(text: str, side: str, base: str, bold: bool, width: float, size: float) -> str:
    """Return a cell whose words are broken into lines if they pass a width in points."""
    lines = wrapped(text, width / size) if has_words(text) else text
    if lines == text or "\n" in text or RANGE.search(text):
        # LaTeX would break a range such as 15-19 at its hyphen.
        return _cell(text if "\n" in text else lines, side, base, bold)
    words = _cell(text, side, bold=bold)
    return rf"\parbox[{base}]{{{_STRETCH * width:.0f}pt}}{{{_RAGGED[side]}\strut {words}\strut}}"


def _head(table: FittedGrid) -> list[str]:
    """Return the lines of any headings that span columns."""
    cells, rules, first = [], "", 0
    for text, n in table.grid.spans:
        words = _within(text, "c", "b", False, sum(table.widths[first : first + n]), table.size)
        cells.append(rf"\multicolumn{{{n}}}{{c}}{{{words}}}")
        rules += rf"\cline{{{first + 1}-{first + n}}}" * bool(text)
        first += n
    return [rf" {' & '.join(cells)} \\", rules] if cells else []


def _tabular(table: FittedGrid, head: list[str], header: list[str], rows: list[list[str]]) -> str:
    """Return a tabular between rules, whose source has aligned columns too."""
    sides = table.grid.sides
    # The first row only sets the least width of each column.
    least = [cell + "  " for cell in header] or [""] * len(sides)
    body = [[cell.strip() for cell in table.grid.filled(row)] for row in rows]
    _, *cells = padded([least, *[header] * bool(header), *body], sides)
    lines = [rf" {' & '.join(row)} \\" for row in cells]
    for i, row in enumerate(rows, start=bool(header)):
        if table.grid.heads(row):
            lines[i] = rf" \multicolumn{{{len(sides)}}}{{l}}{{{row[0]}}} \\"
    if header:
        lines.insert(1, r"\hline")
    opening = rf"\begin{{tabular}}{{{sides}}}"
    text = "\n".join([opening, r"\hline", *head, *lines, r"\hline", r"\end{tabular}"])
    size = _SIZES[round(table.size)]
    return f"{{{size}\n{text}\\par}}" if size else text


def _table(table: FittedGrid) -> list[str]:
    grid = table.grid

    def cells(row: list[str], base: str, bold: bool) -> list[str]:
        widths = [_PAGE] if grid.heads(row) else table.widths
        columns = zip(row, grid.sides, widths, strict=False)
        return [_within(x, side, base, bold, width, table.size) for x, side, width in columns]

    pages, lines = [list[list[str]]()], 0
    for i, row in enumerate(grid.rows):
        broken = (
            wrapped(x, n / table.size) if has_words(x) else x
            for x, n in zip(row, table.widths, strict=False)
        )
        height = 2 if grid.heads(row) else 1 + max(x.count("\n") for x in broken)
        if (lines := lines + height) > _LINES_ON_A_PAGE:
            pages, lines = [*pages, []], height
        pages[-1].append(cells(row, "t", grid.heads(row) or i in grid.totals))
    tables = [_tabular(table, _head(table), cells(grid.header, "b", False), rows) for rows in pages]
    title = [rf"\textbf{{{escape(grid.title)}}}\nopagebreak"] * bool(grid.title)
    notes = [rf"{{\footnotesize {escape(note)}\par}}" for note in grid.notes]
    return [*title, *tables, *notes]


def _block(block: Block) -> list[str]:
    if isinstance(block, Grid):
        if block.align:
            return _table(FittedGrid(block, max(_SIZES), [_PAGE] * block.width))
        tables = fitted(block, _PAGE / _STRETCH, list(_SIZES), _GAP)
        return [part for table in tables for part in (*_table(table), r"\medskip")]
    if isinstance(block, Heading):
        return [rf"\{'sub' * (block.level - 1)}section*{{{escape(block.text)}}}"]
    if isinstance(block, Paragraph):
        text = escape(block.text)
        return [rf"{{\raggedright\ttfamily {text}\par}}" if block.code else text]
    return []


def as_latex(blocks: Sequence[Block]) -> str:
    """Return a fragment for a document to input. Figures would need a package, and are left out."""
    parts = with_definitions("\n\n".join(part for block in blocks for part in _block(block)))
    return f"{{\\small\\parindent=0pt\\parskip=3pt\\tabcolsep=3pt\n{parts}\n\\par}}\n"
