"""Write docs/api.md from the package's signatures and docstrings."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import ctglm
from ctglm.models.inference.goodness import GoodnessOfFit
from ctglm.models.spline.fitting import SplineFit
from ctglm.models.standards.fitting import StandardFit
from ctglm.studies.designs import DesignComparison
from ctglm.studies.growth import Growth

INTRODUCTION = """# API reference

These names are the public interface; anything else may change. `help(name)` describes every
argument. Ranges of age are half-open, and rates are per woman-year. Bad input raises `ValueError`.
"""
SECTIONS = {
    "Reading and building": ("ctglm.readers", "ctglm.builders", "ctglm.core"),
    "Rates": ("ctglm.measures",),
    "Models": ("ctglm.models",),
    "Tables": ("ctglm.reports", "ctglm.documents"),
    "Censuses": ("ctglm.census",),
    "Studies": ("ctglm.studies",),
}
RETURNED = (GoodnessOfFit, StandardFit, SplineFit, DesignComparison, Growth)
# Made by class methods or by other functions, so their constructors are not public.
BUILT = (
    "BirthHistories",
    "Standard",
    "Roster",
    "LifeTable",
    "Results",
    "Warning",
    "Synthetic",
    "FormulaModel",
    "Likelihood",
)
SHARED_WITH = {"CoaleTrussellNB": "CoaleTrussellPoisson"}


def _signature(function: Any) -> str:
    signature = inspect.signature(function)
    empty = inspect.Parameter.empty
    arguments = [
        p.replace(annotation=empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=arguments, return_annotation=empty))


def _line(name: str, thing: Any, call: bool = True) -> str:
    summary = (inspect.getdoc(thing) or "").splitlines()[0].replace("``", "`")
    return f"- `{name}{_signature(thing) if call else ''}`: {summary}"


def _entry(name: str, thing: Any, constructor: bool = True) -> Iterator[str]:
    yield _line(
        name, thing, constructor and not (inspect.isclass(thing) and any(k in name for k in BUILT))
    )
    if not inspect.isclass(thing):
        return
    if name in SHARED_WITH:
        yield f"  - Its methods are those of `{SHARED_WITH[name]}`."
        return
    own = [base for base in thing.__mro__ if base.__module__.startswith("ctglm")]
    for member in dict.fromkeys(k for base in own for k in vars(base) if not k.startswith("_")):
        value = inspect.getattr_static(thing, member)
        if isinstance(value, property | cached_property):
            yield "  " + _line(member, value, call=False)
        elif isinstance(value, classmethod) or inspect.isfunction(value):
            yield "  " + _line(member, getattr(thing, member))


def page() -> str:
    """Return the page."""
    lines, public = [INTRODUCTION], {name: getattr(ctglm, name) for name in ctglm.__all__}
    for title, packages in SECTIONS.items():
        lines += [f"## {title}", ""]
        for name, thing in public.items():
            if getattr(thing, "__module__", "").startswith(packages):
                lines += _entry(name, thing)
        lines.append("")
    for module in (ctglm.plots, ctglm.datasets, ctglm.extend):
        lines += [f"## {module.__name__}", ""]
        lines += [
            line for name in module.__all__ for line in _entry(name, getattr(module, name))
        ] + [""]
    lines += [
        "## Returned objects",
        "",
        "Their attributes and methods are public, but not their import paths.",
        "",
    ]
    lines += [line for kind in RETURNED for line in _entry(kind.__name__, kind, constructor=False)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
