"""Documents for Word."""

import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from itertools import accumulate
from typing import TYPE_CHECKING

from ctglm.core import limits
from ctglm.presentation.documents.blocks import SIDES, Block, Grid, Heading, Paragraph
from ctglm.presentation.documents.characters import printable
from ctglm.presentation.documents.widths import BOLD, RANGE, FittedGrid, fitted, wrapped

if TYPE_CHECKING:
    from docx.document import Document
    from docx.text.paragraph import Paragraph as WordParagraph

# A4, in centimetres.
_PAGE, _MARGIN = (21.0, 29.7), 2.2
_WIDTH, _TALLEST = _PAGE[0] - 2 * _MARGIN, 22.5
_POINTS_IN_CM, _TWIPS = 72 / 2.54, 20
# The type that theses ask for, its sizes in tables, and the space between columns, in points.
_FONT, _SIZES, _GAP = "Times New Roman", (10, 9, 8), 6
_KEPT_TOGETHER = 42
_LOCALES = {"en": "en-GB", "id": "id-ID"}
_TEXT = '<w:t xml:space="preserve">'
# Word counts type in halves of a point, and space in twentieths.
_CELL = (
    '<w:tc><w:tcPr><w:tcW w:type="dxa" w:w="{width}"/>{shape}</w:tcPr><w:p><w:pPr>{keep}'
    '<w:spacing w:before="10" w:after="10" w:line="240" w:lineRule="auto"/>{side}'
    '<w:rPr><w:sz w:val="{size}"/></w:rPr></w:pPr>'
    '<w:r><w:rPr>{bold}<w:sz w:val="{size}"/></w:rPr>{text}</w:r></w:p></w:tc>'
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


def _cell(
    table: FittedGrid,
    text: str,
    columns: slice,
    side: str,
    rules: Sequence[str] = (),
    bold: bool = False,
    keep: bool = True,
    heading: bool = False,
) -> str:
    """Return a cell as XML, which may span columns and have rules on some sides."""
    widths = table.widths[columns]
    shape = f'<w:gridSpan w:val="{len(widths)}"/>' * (len(widths) > 1)
    if rules:
        lines = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in rules)
        shape += f"<w:tcBorders>{lines}</w:tcBorders>"
    if heading and RANGE.search(text):
        # Word would break a range such as 15-19 at its hyphen.
        text = wrapped(text, sum(widths) / table.size / BOLD)
    indent = '<w:ind w:left="100"/>' * (side == "indented")
    return _CELL.format(
        width=round(_TWIPS * (sum(widths) + _GAP * len(widths))),
        shape=shape + '<w:vAlign w:val="bottom"/>' * heading,
        keep="<w:keepNext/>" * keep,
        side=indent or f'<w:jc w:val="{SIDES[side]}"/>' * (side != "l"),
        size=round(2 * table.size),
        bold="<w:b/>" * (bold or heading),
        text=_text(text),
    )


def _rows(table: FittedGrid) -> Iterator[tuple[bool, list[str]]]:
    """Yield each row's cells, and whether it is repeated at the top of each page."""
    grid, cell = table.grid, partial(_cell, table)
    each, top = [slice(j, j + 1) for j in range(grid.width)], ["top"]
    if grid.spans:
        ends = list(accumulate(n for _, n in grid.spans))
        yield (
            True,
            [
                cell(text, slice(end - n, end), "c", top + ["bottom"] * bool(text), heading=True)
                for (text, n), end in zip(grid.spans, ends, strict=True)
            ],
        )
        top = []
    if grid.header:
        cells = zip(grid.header, each, grid.sides, strict=True)
        yield True, [cell(*x, [*top, "bottom"], heading=True) for x in cells]
        top = []
    under_heading, last = False, len(grid.rows) - 1
    for i, row in enumerate(grid.rows):
        rules = top * (i == 0) + ["bottom"] * (i == last)
        # A long table may break, but not so that its notes or its last row are left alone.
        keep = len(grid.rows) < _KEPT_TOGETHER or (i >= last - 1)
        keep &= i < last or bool(grid.notes)
        if grid.heads(row):
            under_heading = True
            yield False, [cell(row[0], slice(None), "l", rules, bold=True)]
            continue
        sides = list(grid.sides)
        if under_heading and grid.stubs and i not in grid.totals:
            sides[0] = "indented"
        cells = zip(row, each, sides, strict=True)
        yield False, [cell(*x, rules, i in grid.totals, keep) for x in cells]


def _table(document: "Document", fit: FittedGrid) -> None:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt

    grid, names = fit.grid, nsdecls("w")
    if grid.title:
        _caption(document, grid.title)
    table = document.add_table(0, grid.width)
    table.autofit = False
    for column, width in zip(table.columns, fit.widths, strict=True):
        column.width = Pt(width + _GAP)
    # python-docx has no call for margins, rules or a header on each page, and its cells are slow.
    margins = (f'<w:{x} w:w="{_TWIPS * _GAP // 2}" w:type="dxa"/>' for x in ("left", "right"))
    layout = table._tbl.tblPr.xpath("w:tblLayout")[0]
    layout.addnext(parse_xml(f"<w:tblCellMar {names}>{''.join(margins)}</w:tblCellMar>"))
    for repeated, cells in _rows(fit):
        options = f"<w:trPr><w:cantSplit/>{'<w:tblHeader/>' * repeated}</w:trPr>"
        table._tbl.append(parse_xml(f"<w:tr {names}>{options}{''.join(cells)}</w:tr>"))
    for note in [*grid.notes, ""]:
        _write(document.add_paragraph(), note, 8)


def _caption(document: "Document", text: str) -> None:
    _write(caption := document.add_paragraph(), text, 10, bold=True)
    caption.paragraph_format.keep_with_next = True


def _blank_document(language: str) -> "Document":
    """Return a document on A4 in black Times, whose spelling is checked in its own language."""
    from docx import Document
    from docx.oxml.ns import qn
    from docx.shared import Cm, RGBColor

    document = Document()
    section = document.sections[0]
    section.page_width, section.page_height = map(Cm, _PAGE)
    section.left_margin = section.right_margin = Cm(_MARGIN)
    document.core_properties.author = document.core_properties.comments = ""
    for name in ("Normal", "Heading 1", "Heading 2"):
        style = document.styles[name]
        for fonts in style.element.xpath("w:rPr/w:rFonts"):
            # A theme's type would prevail over any that is named.
            fonts.attrib.clear()
        style.font.name, style.font.color.rgb = _FONT, RGBColor(0, 0, 0)
    for element in document.styles.element.xpath("w:docDefaults//w:lang"):
        element.set(qn("w:val"), _LOCALES[language])
    return document


def as_word(blocks: Sequence[Block], name: str, language: str) -> bytes:
    """Return a document on A4."""
    from docx.shared import Cm

    check_cells(sum(len(x.rows) * x.width for x in blocks if isinstance(x, Grid)), name)
    document = _blank_document(language)
    for block in blocks:
        if isinstance(block, Grid):
            for part in fitted(block, _WIDTH * _POINTS_IN_CM, _SIZES, _GAP):
                _table(document, part)
        elif isinstance(block, Heading):
            heading = document.add_heading(printable(block.text), block.level)
            heading.paragraph_format.page_break_before = block.new_page or None
        elif isinstance(block, Paragraph):
            run = document.add_paragraph().add_run(printable(block.text))
            run.font.name = "Consolas" if block.code else None
        else:
            _caption(document, block.caption)
            picture = document.add_picture(io.BytesIO(block.image), width=Cm(_WIDTH - 2))
            if (excess := picture.height / Cm(_TALLEST)) > 1:
                picture.width, picture.height = round(picture.width / excess), Cm(_TALLEST)
    document.save(file := io.BytesIO())
    return file.getvalue()
