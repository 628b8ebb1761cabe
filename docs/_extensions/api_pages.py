"""Write a page for each public name and method, and list the pages as api.md groups them.

autodoc is not used, because it documents a name by its import path, and spells out type aliases.
"""

import inspect
import re
from pathlib import Path
from types import GenericAlias

from numpydoc.docscrape import NumpyDocString, Parameter
from numpydoc.docscrape_sphinx import SphinxDocString
from sphinx.application import Sphinx
from sphinx.util.template import SphinxRenderer

from .interface import Entry, with_pages
from .links import PAGES, link_classes


def _signature(entry: Entry) -> str:
    """Return the arguments with their defaults. The types are given in words below them."""
    if entry.signature is None:
        return ""
    parameters = entry.signature.parameters.values()
    return str(inspect.Signature([x.replace(annotation=x.empty) for x in parameters]))


def _with_default(described: Parameter, entry: Entry) -> Parameter:
    """Add the signature's default to a parameter's type, unless that default is None."""
    real = entry.signature.parameters.get(described.name) if entry.signature else None
    if real is None or real.default is real.empty or real.default in (None, ()):
        return described
    kind = re.sub(r",? *\b(optional|default\b.*)$", "", described.type)
    return described._replace(type=f"{kind}, default ``{real.default!r}``".removeprefix(", "))


def _as_attribute(member: Entry) -> Parameter:
    """Describe a property, with its type where that is one class."""
    getter = member.value.fget if isinstance(member.value, property) else member.value.func
    returned = inspect.get_annotations(getter).get("return")
    kind = returned.__name__ if isinstance(returned, type | GenericAlias) else ""
    doc = NumpyDocString(member.doc)
    lines = [*doc["Summary"], "", *doc["Extended Summary"]]
    return Parameter(member.name.rpartition(".")[2], kind, lines)


def _docstring(entry: Entry) -> dict[str, str]:
    """Return the docstring as reStructuredText, with any attributes that follow the methods."""
    doc, attributes = SphinxDocString(entry.doc), SphinxDocString("")
    listed = {x.name for x in doc["Attributes"]}
    properties = [_as_attribute(x) for x in entry.members() if x.kind == "property"]
    doc["Attributes"] += [x for x in properties if x.name not in listed]
    for section in ("Parameters", "Other Parameters", "Attributes", "Returns"):
        doc[section] = [x._replace(type=link_classes(x.type)) for x in doc[section]]
    doc["Parameters"] = [_with_default(x, entry) for x in doc["Parameters"]]
    doc["Methods"] = []
    if any(x.kind != "property" for x in entry.members()):
        attributes["Attributes"], doc["Attributes"] = doc["Attributes"], []
    return {"docstring": str(doc), "attributes": str(attributes)}


def _write_pages(app: Sphinx) -> None:
    renderer = SphinxRenderer([app.confdir / "_templates"])
    texts = {}
    for entry in with_pages():
        methods = [
            (x.name, PAGES[x.name], " ".join(NumpyDocString(x.doc)["Summary"]))
            for x in entry.members()
            if x.kind != "property"
        ]
        texts[Path(app.srcdir, f"{PAGES[entry.name]}.rst")] = renderer.render(
            "api_page.rst.jinja",
            {
                "name": entry.name,
                "kind": entry.kind,
                "signature": _signature(entry),
                "methods": methods,
                **_docstring(entry),
            },
        )
    (folder,) = {path.parent for path in texts}
    folder.mkdir(exist_ok=True)
    for stale in set(folder.iterdir()) - set(texts):
        stale.unlink()
    for path, text in texts.items():
        path.write_text(text, "utf-8")


def _add_toctrees(app: Sphinx, docname: str, source: list[str]) -> None:
    """Give api.md a toctree for each of its headings, so that the file stays plain Markdown."""
    if docname != "api":
        return
    for section in source[0].split("\n## ")[1:]:
        names = re.findall(r"^\| `([\w.]+)` \|", section, re.MULTILINE)
        entries = [f"{name.removeprefix('ctglm.')} <{PAGES[name]}>" for name in names]
        if entries:
            head = ["", "```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", ""]
            source[0] += "\n".join([*head, *entries, "```", ""])


def setup(app: Sphinx) -> None:
    """Write the pages before Sphinx looks for its sources."""
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _add_toctrees)
