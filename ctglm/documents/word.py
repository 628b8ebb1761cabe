"""Documents for Word."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ctglm.core.checks import optional
from ctglm.documents.blocks import Block, Grid, Heading, Paragraph

if TYPE_CHECKING:
    from docx.document import Document
    from docx.table import Table
    from docx.text.paragraph import Paragraph as WordParagraph

# Characters that XML cannot hold.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
# A4, in centimetres.
_PAGE, _MARGIN = (21.0, 29.7), 2.2
_WIDTH = _PAGE[0] - 2 * _MARGIN
_LONGEST_LABEL, _KEPT_TOGETHER = 34, 30


def _write(paragraph: "WordParagraph", text: str, size: float, bold: bool = False) -> None:
    from docx.shared import Pt

    run = paragraph.add_run(_CONTROL.sub(" ", text))
    run.font.size, run.bold = Pt(size), bold
    paragraph.paragraph_format.space_after = Pt(2)
    paragraph.paragraph_format.line_spacing = 1


def _rules(table: "Table") -> None:
    """Draw the three rules of a journal's table, and repeat its header on each page."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    # python-docx has no call for either, and documents this way down to the XML.
    def rule(*sides: str) -> str:
        return "".join(f'<w:{side} w:val="single" w:sz="8"/>' for side in sides)

    space = nsdecls("w")
    first = table.rows[0]
    for row, sides in ((first, ("top", "bottom")), (table.rows[-1], ("bottom",))):
        for cell in row.cells:
            borders = parse_xml(f"<w:tcBorders {space}>{rule(*sides)}</w:tcBorders>")
            cell._tc.get_or_add_tcPr().append(borders)
    first._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {space}/>"))


def _grid(document: "Document", grid: Grid) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Cm

    if grid.title:
        _write(title := document.add_paragraph(), grid.title, 10, bold=True)
        title.paragraph_format.keep_with_next = True
    full = [row for row in (grid.header, *grid.rows) if not grid.heads(row)]
    sizes = [
        3 + min(max(len(line) for cell in cells for line in cell.split("\n")), _LONGEST_LABEL)
        for cells in zip(*full, strict=True)
    ]
    table = document.add_table(0, len(grid.header))
    table.autofit = False
    for column, size in zip(table.columns, sizes, strict=True):
        column.width = Cm(_WIDTH * size / sum(sizes))
    for row in (grid.header, *grid.rows):
        cells = table.add_row().cells
        if grid.heads(row):
            cells[0].merge(cells[-1])
        for i, (cell, text) in enumerate(zip(cells, row, strict=False)):
            paragraph = cell.paragraphs[0]
            _write(paragraph, text, 9, bold=row is grid.header or grid.heads(row))
            paragraph.paragraph_format.keep_with_next = (
                grid.heads(row) or len(full) < _KEPT_TOGETHER
            )
            if i >= grid.stubs:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _rules(table)
    for note in [*grid.notes, ""]:
        _write(document.add_paragraph(), note, 8)


def write_word(blocks: Sequence[Block], path: Path) -> None:
    """Write a document on A4."""
    document = optional("docx", "report", "Writing Word files").Document()
    from docx.shared import Cm

    section = document.sections[0]
    section.page_width, section.page_height = map(Cm, _PAGE)
    section.left_margin = section.right_margin = Cm(_MARGIN)
    document.core_properties.author = document.core_properties.comments = ""
    for block in blocks:
        if isinstance(block, Grid):
            _grid(document, block)
        elif isinstance(block, Heading):
            document.add_heading(_CONTROL.sub(" ", block.text), block.level)
        elif isinstance(block, Paragraph):
            run = document.add_paragraph().add_run(_CONTROL.sub(" ", block.text))
            run.font.name = "Consolas" if block.code else None
        else:
            _write(caption := document.add_paragraph(), block.caption, 10, bold=True)
            caption.paragraph_format.keep_with_next = True
            document.add_picture(io.BytesIO(block.image), width=Cm(_WIDTH - 2))
    document.save(str(path))
