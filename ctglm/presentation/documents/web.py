"""Documents as HTML that needs no other file, and no script."""

import base64
from collections.abc import Sequence
from html import escape

from ctglm.presentation.documents.blocks import SIDES, Block, Grid, Heading, Paragraph

_STYLE = """
body { font-family: Georgia, serif; line-height: 1.45 }
body { max-width: 56em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; border-block: 2px solid; margin: 1.2em 0 0.4em }
caption, figcaption { font-weight: bold; text-align: left; padding: 0.3em 0 }
thead { border-bottom: 1px solid }
td, th { padding: 0.2em 0.7em; vertical-align: top; font-variant-numeric: lining-nums tabular-nums }
.note { font-size: 0.85em; margin: 0.15em 0 }
figure { margin: 1.5em 0 }
img { max-width: 100% }
pre { white-space: pre-wrap; background: #f3f3f3; padding: 0.6em }
"""


def _row(tag: str, cells: list[str], sides: str) -> str:
    styles = [SIDES[side] + "; white-space: nowrap" * (side == "c") for side in sides]
    lines = ("<br>".join(map(escape, cell.split("\n"))) for cell in cells)
    inner = (
        f'<{tag} style="text-align: {style}">{x}</{tag}>'
        for style, x in zip(styles, lines, strict=True)
    )
    return f"<tr>{''.join(inner)}</tr>"


def _grid(grid: Grid, css_class: str) -> str:
    heading = f'<tr><th colspan="{grid.width}" style="text-align: left">{{}}</th></tr>'
    sides, table = grid.sides("c"), f'<table class="{css_class}">' if css_class else "<table>"
    rows = [
        heading.format(escape(row[0])) if grid.heads(row) else _row("td", row, sides)
        for row in grid.rows
    ]
    # The classes keep a notebook from reading dollar signs as mathematics.
    lines = [f'<div class="tex2jax_ignore mathjax_ignore">{table}']
    if grid.title:
        lines.append(f"<caption>{escape(grid.title)}</caption>")
    if grid.header:
        lines.append(f"<thead>{_row('th', grid.header, sides)}</thead>")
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


def as_page(blocks: Sequence[Block]) -> str:
    """Return a whole page."""
    title = next((block.text for block in blocks if isinstance(block, Heading)), "Table")
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    body = f"<body>\n{as_html(blocks)}\n</body>"
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>{body}</html>\n'
