"""A MkDocs hook that typesets equations when the site is built, so that it needs no script."""

import html
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', re.DOTALL)


def on_page_content(page_html: str, **_: object) -> str:
    """Return a page with each displayed equation as MathML."""
    return _EQUATION.sub(
        lambda m: f"<p>{convert(html.unescape(m[1]), display='block')}</p>", page_html
    )
