"""The shape of the package, as docs/architecture.md describes it."""

import ast
import graphlib
from pathlib import Path

import pytest

import ctglm

ROOT = Path(ctglm.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}
SHOWING = ["presentation.documents", "presentation.figures"]
STAGES = ["core", "estimates", *SHOWING, "builders", "readers", "measures", "census", "models"]
LAYERS = ["formulas", "engine", "inference", "multilevel", "results", "standards"]
MODELS = ["coale_trussell", "coale_mcneil", "parity_progression", "spline"]
BASE = ["core", "estimates", "presentation.documents"]
MAY_IMPORT = {
    "core": [],
    "estimates": ["core"],
    "presentation.figures": ["core", "estimates"],
    "presentation.documents": ["core", "estimates"],
    "builders": BASE,
    "readers": ["core", "estimates", "builders"],
    "measures": [*BASE, "builders"],
    "census": [*BASE, "builders", "measures"],
    "presentation.reports": STAGES,
    "studies": STAGES,
    "datasets": STAGES,
    **{
        f"models.{name}": [*BASE, *SHOWING, *(f"models.{layer}" for layer in LAYERS[:i])]
        for i, name in enumerate([*LAYERS, *MODELS])
    },
}


def imports(tree):
    """Every module of ours that one imports, also inside functions and for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_data_flow_one_way(package):
    allowed = tuple(f"ctglm.{name}" for name in (package, *MAY_IMPORT[package]))
    own = {name: tree for name, tree in MODULES.items() if name.startswith(f"ctglm.{package}.")}
    assert own
    assert [
        (k, v) for k, tree in own.items() for v in imports(tree) if not v.startswith(allowed)
    ] == []


def test_there_is_no_import_circle():
    graph = {name: set(imports(tree)) for name, tree in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def private(name):
    return name.startswith("_") and not name.startswith("__")


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", None) or getattr(node, "id", None)


def test_private_names_stay_in_their_module():
    foreign = []
    for name, tree in MODULES.items():
        own = set(defined(tree))
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and private(node.attr) and node.attr not in own:
                foreign.append(f"{name}: {node.attr}")
            elif isinstance(node, ast.ImportFrom):
                foreign += [f"{name}: {a.name}" for a in node.names if private(a.name)]
    # python-docx has no other way to a table's rules, nor openpyxl to its temporary files.
    assert set(foreign) == {
        "ctglm.presentation.documents.word: _tbl",
        "ctglm.presentation.documents.excel: _writer",
    }
