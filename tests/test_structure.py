"""The shape of the package, as docs/reference/architecture.md describes it."""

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
SHOWING = ["presentation.style", "presentation.documents", "presentation.figures"]
STAGES = ["core", "estimates", *SHOWING, "builders", "readers", "measures", "census", "models"]
LAYERS = ["formulas", "engine", "inference", "multilevel", "checking", "results", "standards"]
MODELS = ["coale_trussell", "coale_mcneil", "parity_progression", "spline"]
BASE = ["core", "estimates", "presentation.style", "presentation.documents"]
MAY_IMPORT = {
    "core": [],
    "estimates": ["core"],
    "presentation.style": ["core"],
    "presentation.figures": ["core", "estimates", "presentation.style"],
    "presentation.documents": ["core", "estimates", "presentation.style"],
    "builders": BASE,
    "readers": ["core", "estimates", "builders"],
    "measures": [*BASE, "builders"],
    "census": [*BASE, "builders", "measures"],
    "presentation.coefficients": STAGES,
    "presentation.plots": [*STAGES, "presentation.coefficients"],
    "presentation.reports": [*STAGES, "presentation.coefficients", "presentation.plots"],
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
                # The top module has its version before it imports anything.
                if inner != "ctglm.__version__":
                    yield inner if inner in MODULES else node.module


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_data_flow_one_way(package):
    allowed = tuple(f"ctglm.{name}" for name in (package, *MAY_IMPORT[package]))
    inside = {k: tree for k, tree in MODULES.items() if f"{k}.".startswith(f"ctglm.{package}.")}
    assert inside
    assert [
        (k, v) for k, tree in inside.items() for v in imports(tree) if not v.startswith(allowed)
    ] == []


def test_every_part_of_presentation_has_its_layer():
    parts = {name.split(".")[2] for name in MODULES if name.startswith("ctglm.presentation.")}
    assert {f"presentation.{part}" for part in parts} <= set(MAY_IMPORT)


def test_the_public_module_of_plots_only_exports():
    assert set(defined(MODULES["ctglm.plots"])) == {"__all__"}


def types(tree):
    """The public classes of a module, and its aliases, which are named as classes are."""
    for node in tree.body:
        if isinstance(node, ast.ClassDef) and not private(node.name):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            name = getattr(target, "id", "")
            if name[:1].isupper() and not name.isupper():
                yield name


def test_no_two_types_share_a_name():
    homes = {}
    for module, tree in MODULES.items():
        for name in types(tree):
            homes.setdefault(name, []).append(module)
    assert {"Grid", "Table", "Fits"} <= set(homes)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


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
        local = set(defined(tree))
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and private(node.attr) and node.attr not in local:
                foreign.append(f"{name}: {node.attr}")
            elif isinstance(node, ast.ImportFrom):
                foreign += [f"{name}: {a.name}" for a in node.names if private(a.name)]
    # python-docx has no other way to a table's rules, nor openpyxl to its temporary files.
    assert set(foreign) == {
        "ctglm.presentation.documents.word: _tbl",
        "ctglm.presentation.documents.excel: _writer",
    }
