"""Documents for Word."""

import io
import re
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from ctglm.core import limits
from ctglm.presentation.documents.blocks import SIDES, Block, Grid, Heading, Paragraph
from ctglm.presentation.documents.characters import printable

if TYPE_CHECKING:
    from docx.document import Document
    from docx.text.paragraph import Paragraph as WordParagraph

# A4, in centimetres.
_PAGE, _MARGIN = (21.0, 29.7), 2.2
_WIDTH = _PAGE[0] - 2 * _MARGIN
_LONGEST_LABEL, _KEPT_TOGETHER = 34, 30
_TEXT = '<w:t xml:space="preserve">'
# As in _write, at 9 points. Word counts type in halves of a point, and space in twentieths.
_CELL = (
    '<w:tc><w:tcPr><w:tcW w:type="dxa" w:w="{width}"/>{shape}</w:tcPr><w:p><w:pPr>{keep}'
    '<w:spacing w:after="40" w:line="240" w:lineRule="auto"/>{side}</w:pPr>'
    '<w:r><w:rPr>{bold}<w:sz w:val="18"/></w:rPr>{text}</w:r></w:p></w:tc>'
)


def check_cells(cells: int, name: str) -> None:
    """Refuse tables of thousands of pages."""
    remedy = "Choose fewer rows or columns, or write a .xlsx or .csv file."
    limits.WORD_CELLS.check(cells, f"{name} would have {{}} cells", remedy)


def _write(paragraph: "WordParagraph", text: str, size: float, bold: bool = False) -> None:
    from docx.shared import Pt

    run = paragraph.add_run(printable(text))
    run.font.size, run.bold = Pt(size), bold
    paragraph.paragraph_format.space_after = Pt(2)
    paragraph.paragraph_format.line_spacing = 1


def _text(text: str) -> str:
    lines = re.split(r"\r\n?|\n", escape(printable(text), quote=False))
    pieces = (
        [f"<w:t>{x}</w:t>" if x == x.strip() else f"{_TEXT}{x}</w:t>" for x in line.split("\t")]
        for line in lines
    )
    return "<w:br/>".join(map("<w:tab/>".join, pieces))


def _cells(grid: Grid, row: list[str], widths: list[int], rules: list[str], keep: bool) -> str:
    """Return a row's cells as XML, with rules on these sides."""
    heads, sides = grid.heads(row), grid.sides("c")
    shape = f'<w:gridSpan w:val="{len(widths)}"/>' * heads
    if rules:
        lines = "".join(f'<w:{side} w:val="single" w:sz="8"/>' for side in rules)
        shape += f"<w:tcBorders>{lines}</w:tcBorders>"
    return "".join(
        _CELL.format(
            width=sum(widths) if heads else widths[i],
            shape=shape,
            keep="<w:keepNext/>" * (heads or keep),
            side=f'<w:jc w:val="{SIDES[sides[i]]}"/>' * (sides[i] != "l"),
            bold="<w:b/>" * (heads or row is grid.header),
            text=_text(text),
        )
        for i, text in enumerate(row)
    )


def _grid(document: "Document", grid: Grid) -> None:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Cm

    if grid.title:
        _write(title := document.add_paragraph(), grid.title, 10, bold=True)
        title.paragraph_format.keep_with_next = True
    full = [row for row in grid.all_rows if not grid.heads(row)]
    sizes = [
        3 + min(max(len(line) for cell in cells for line in cell.split("\n")), _LONGEST_LABEL)
        for cells in zip(*full, strict=True)
    ]
    table = document.add_table(0, grid.width)
    table.autofit = False
    for column, size in zip(table.columns, sizes, strict=True):
        column.width = Cm(_WIDTH * size / sum(sizes))
    widths, last = [column.width.twips for column in table.columns], len(grid.all_rows) - 1
    # python-docx has no call for rules or for a header on each page, and its cells are slow.
    for i, row in enumerate(grid.all_rows):
        rules = ["top"] * (i == 0) + ["bottom"] * (row is grid.header or i == last)
        repeated = "<w:trPr><w:tblHeader/></w:trPr>" * (row is grid.header)
        cells = _cells(grid, row, widths, rules, len(full) < _KEPT_TOGETHER)
        table._tbl.append(parse_xml(f"<w:tr {nsdecls('w')}>{repeated}{cells}</w:tr>"))
    for note in [*grid.notes, ""]:
        _write(document.add_paragraph(), note, 8)


def as_word(blocks: Sequence[Block], name: str) -> bytes:
    """Return a document on A4."""
    from docx import Document
    from docx.shared import Cm

    check_cells(sum(len(x.rows) * x.width for x in blocks if isinstance(x, Grid)), name)
    document = Document()
    section = document.sections[0]
    section.page_width, section.page_height = map(Cm, _PAGE)
    section.left_margin = section.right_margin = Cm(_MARGIN)
    document.core_properties.author = document.core_properties.comments = ""
    for block in blocks:
        if isinstance(block, Grid):
            _grid(document, block)
        elif isinstance(block, Heading):
            document.add_heading(printable(block.text), block.level)
        elif isinstance(block, Paragraph):
            run = document.add_paragraph().add_run(printable(block.text))
            run.font.name = "Consolas" if block.code else None
        else:
            _write(caption := document.add_paragraph(), block.caption, 10, bold=True)
            caption.paragraph_format.keep_with_next = True
            document.add_picture(io.BytesIO(block.image), width=Cm(_WIDTH - 2))
    document.save(file := io.BytesIO())
    return file.getvalue()
