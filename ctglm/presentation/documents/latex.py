"""Tables as LaTeX that needs no package."""

from collections.abc import Sequence

from ctglm.presentation.documents.blocks import Block, Grid, Heading, Paragraph, has_words
from ctglm.presentation.documents.latex_text import escape, with_definitions
from ctglm.presentation.documents.text import padded
from ctglm.presentation.documents.widths import FittedGrid, fitted, wrapped

# A tabular cannot break across pages, so a long table is written as several.
_LINES_ON_A_PAGE = 40
# In points: the text of LaTeX's usual page, and the space between columns.
_PAGE, _GAP = 345, 6
_SIZES = {9: "", 8: r"\footnotesize", 7: r"\scriptsize"}
# Computer Modern's small sizes are wider for their height.
_STRETCH = 1.06


def _cell(text: str, side: str, base: str = "t", bold: bool = False) -> str:
    lines = [
        f"$-${x[1:]}" if x[:1] == "-" and x[1:2].isdigit() else x
        for x in map(escape, text.split("\n"))
    ]
    stacked = r" \\ ".join(rf"\textbf{{{x}}}" if bold and x else x for x in lines)
    if len(lines) == 1:
        return stacked
    return rf"\begin{{tabular}}[{base}]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _head(table: FittedGrid, ems: list[float]) -> list[str]:
    """Return the lines of any headings that span columns."""
    cells, rules, first = [], "", 0
    for text, n in table.grid.spans:
        words = _cell(wrapped(text, sum(ems[first : first + n])), "c", "b")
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
    grid, ems = table.grid, [width / table.size for width in table.widths]

    def broken(row: list[str]) -> list[str]:
        if grid.align or grid.heads(row):
            return row
        return [wrapped(x, room) if has_words(x) else x for x, room in zip(row, ems, strict=True)]

    header = [_cell(x, side, "b") for x, side in zip(broken(grid.header), grid.sides, strict=False)]
    pages, lines = [list[list[str]]()], 0
    for i, row in enumerate(map(broken, grid.rows)):
        height = 1 + max(cell.count("\n") for cell in row) + grid.heads(row)
        if (lines := lines + height) > _LINES_ON_A_PAGE:
            pages, lines = [*pages, []], height
        bold = grid.heads(row) or i in grid.totals
        pages[-1].append([_cell(x, s, bold=bold) for x, s in zip(row, grid.sides, strict=False)])
    tables = [_tabular(table, _head(table, ems), header, rows) for rows in pages]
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
