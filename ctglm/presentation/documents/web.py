"""Documents as HTML that needs no other file, and no script."""

import base64
from collections.abc import Sequence
from html import escape

from ctglm.presentation.documents.blocks import (
    SIDES,
    Block,
    Grid,
    Heading,
    Paragraph,
    has_words,
    texts_of,
)

_STYLE = """
body { font-family: Cambria, "Times New Roman", serif; line-height: 1.45 }
body { max-width: 60em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; border-block: 2px solid; margin: 0.4em 0; min-width: 60% }
table { font-size: 0.9em }
caption, figcaption { font-weight: bold; text-align: left; padding: 0.3em 0 }
thead { border-bottom: 1px solid }
td, th { padding: 0.15em 0.5em; font-variant-numeric: lining-nums tabular-nums }
td { vertical-align: top }
th { vertical-align: bottom }
div { overflow-x: auto; margin-bottom: 1.5em }
.note { font-size: 0.85em; margin: 0.15em 0 }
figure { margin: 1.5em 0 }
img { max-width: 100% }
pre { white-space: pre-wrap; background: #f3f3f3; padding: 0.6em }
"""


def _cell(tag: str, text: str, side: str, span: int = 1, style: str = "") -> str:
    style = f"text-align: {SIDES[side]}{style}" + "; white-space: nowrap" * (not has_words(text))
    columns = f' colspan="{span}"' * (span > 1)
    lines = "<br>".join(map(escape, text.split("\n")))
    return f'<{tag}{columns} style="{style}">{lines}</{tag}>'


def _row(tag: str, cells: list[str], sides: str, bold: bool = False) -> str:
    inner = "".join(_cell(tag, x, side) for side, x in zip(sides, cells, strict=True))
    return f'<tr style="font-weight: bold">{inner}</tr>' if bold else f"<tr>{inner}</tr>"


def _grid(grid: Grid, css_class: str) -> str:
    table = f'<table class="{css_class}">' if css_class else "<table>"
    rows = [
        f"<tr>{_cell('th', row[0], 'l', grid.width)}</tr>"
        if grid.heads(row)
        else _row("td", row, grid.sides, i in grid.totals)
        for i, row in enumerate(grid.rows)
    ]
    rule = "; border-bottom: 1px solid"
    spans = "".join(_cell("th", text, "c", n, rule * bool(text)) for text, n in grid.spans)
    # The classes keep a notebook from reading dollar signs as mathematics.
    lines = [f'<div class="tex2jax_ignore mathjax_ignore">{table}']
    if grid.title:
        lines.append(f"<caption>{escape(grid.title)}</caption>")
    if grid.header:
        lines.append(
            f"<thead>{spans and f'<tr>{spans}</tr>'}{_row('th', grid.header, grid.sides)}</thead>"
        )
    lines += ["<tbody>", *rows, "</tbody></table>"]
    return "\n".join([*lines, *(f'<p class="note">{escape(x)}</p>' for x in grid.notes), "</div>"])


def _block(block: Block, css_class: str) -> str:
    if isinstance(block, Grid):
        return _grid(block, css_class)
    if isinstance(block, Heading):
        return f"<h{block.level}>{escape(block.text)}</h{block.level}>"
    if isinstance(block, Paragraph):
        tag = "pre" if block.code else "p"
        return f"<{tag}>{escape(block.text)}</{tag}>"
    image, caption = base64.b64encode(block.image).decode(), escape(block.caption)
    return (
        f"<figure><figcaption>{caption}</figcaption>"
        f'<img alt="{caption}" src="data:image/png;base64,{image}"></figure>'
    )


def as_html(blocks: Sequence[Block], css_class: str = "") -> str:
    """Return a fragment, as for a notebook, whose tables may have a class."""
    return "\n".join(_block(block, css_class) for block in blocks)


def as_page(blocks: Sequence[Block], language: str) -> str:
    """Return a whole page."""
    title = next(texts_of(blocks)) or "ctglm"
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    body = f"<body>\n{as_html(blocks)}\n</body>"
    return f'<!DOCTYPE html>\n<html lang="{language}"><head>{head}</head>{body}</html>\n'
