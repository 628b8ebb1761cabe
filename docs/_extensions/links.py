"""Link public names to their pages, in docstrings and in the Markdown pages."""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

from .interface import public, with_pages


def _pages() -> dict[str, str]:
    """Return each name's page. Windows takes `Chapter` and `chapter` for one file name."""
    names = [entry.name for entry in with_pages()]
    clashing = {name for name in names if name != name.lower() and name.lower() in names}
    return {name: f"generated/{name}{'-class' * (name in clashing)}" for name in names}


PAGES = _pages()
_CLASSES = "|".join(x.name.rpartition(".")[2] for x in public() if x.kind == "class")


def link_classes(text: str) -> str:
    """Mark up the public classes that a parameter's type names."""
    return text if "`" in text else re.sub(rf"(?<![^ ])({_CLASSES})(?![^ ,])", r"`\1`", text)


def _page_of(target: str, owner: str | None = None) -> str | None:
    """Find a name in its class, then in the package, then wherever it is the only one."""
    target = target.removesuffix("()")
    for name in (f"{owner}.{target}", target, f"ctglm.{target}"):
        if name in PAGES:
            return PAGES[name]
    found = [page for name, page in PAGES.items() if name.endswith(f".{target}")]
    return found[0] if len(found) == 1 else None


def _resolve_in_docstring(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.reference | None:
    if node.get("refdomain") != "py":
        return None
    owner, target = node.get("py:class") or "", node["reftarget"]
    # A function of `ctglm.plots` that says `rates` means `ctglm.rates`.
    page = _page_of(target, owner if owner in PAGES else None)
    return make_refnode(app.builder, node["refdoc"], page, None, text) if page else None


def _link_code(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Link code in running text. A small word, such as `rates`, may be a command or a column."""
    for code in list(doctree.findall(nodes.literal)):
        text = code.astext()
        if isinstance(code.parent, nodes.paragraph) and re.search(r"[._A-Z]", text):
            page = _page_of(text)
            if page and page != docname:
                code.replace_self(make_refnode(app.builder, docname, page, None, code.deepcopy()))


def setup(app: Sphinx) -> None:
    """Resolve the names once every page has been read."""
    app.connect("missing-reference", _resolve_in_docstring)
    app.connect("doctree-resolved", _link_code)
