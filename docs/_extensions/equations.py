"""Typeset equations as MathML when the site is built, so that reading them needs no script."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _displayed(writer: HTML5Translator, node: nodes.math_block) -> None:
    mathml = convert(node.astext(), display="block")
    writer.body.append(f"{writer.starttag(node, 'div', CLASS='equation')}{mathml}</div>\n")
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Add the math renderer ``mathml``."""
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
