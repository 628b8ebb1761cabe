"""What the API reference documents. The site and the tests of docstrings both read this."""

import inspect
import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ctglm

MODULES = ("plots", "datasets", "extend")

# Users meet these only as results, so the manual does not show where they are defined.
RETURNED = (
    "ctglm.models.inference.goodness.GoodnessOfFit",
    "ctglm.models.standards.fitting.StandardFit",
    "ctglm.models.spline.fitting.SplineFit",
    "ctglm.studies.designs.results.DesignComparison",
    "ctglm.studies.family_planning.growth.Growth",
)

# Users call these classes. The others come from a function or a class method.
CONSTRUCTED = {
    "ctglm.CoaleMcNeil",
    "ctglm.CoaleMcNeilDistribution",
    "ctglm.CoaleTrussellNB",
    "ctglm.CoaleTrussellPoisson",
    "ctglm.ParityProgression",
    "ctglm.QuadraticSpline",
    "ctglm.SurveyDesign",
    "ctglm.extend.Terms",
}

# Members by which the package's parts speak to one another.
INTERNAL = {
    "cell_predictors",
    "estimate",
    "estimator",
    "multilevel",
    "of",
    "outcome",
    "outline",
    "problem",
    "response",
    "single_level",
    "view",
}

# Members that exist only because statsmodels' base classes have them.
FOR_STATSMODELS = {
    "covjac",
    "covjhj",
    "df_modelwc",
    "expandparams",
    "get_nlfun",
    "hessian_factor",
    "initialize",
    "nloglikeobs",
    "reduceparams",
}


@dataclass(frozen=True)
class Entry:
    """A function, class, method or property, under the name that the manual gives it."""

    name: str
    value: Any
    kind: str

    @property
    def doc(self) -> str:
        """The docstring, without its indentation."""
        return inspect.getdoc(self.value) or ""

    @property
    def signature(self) -> inspect.Signature | None:
        """What a user passes, or None if users never call this."""
        if self.kind == "property" or (self.kind == "class" and self.name not in CONSTRUCTED):
            return None
        signature = inspect.signature(self.value)
        parameters = list(signature.parameters.values())
        return signature.replace(parameters=parameters[self.kind == "method" :])

    def members(self) -> Iterator["Entry"]:
        """Yield a class's methods and properties, except those that another package defines."""
        if self.kind != "class":
            return
        own = [base for base in self.value.__mro__ if base.__module__.startswith("ctglm.")]
        names = {name for base in own for name in vars(base) if not name.startswith("_")}
        for name in sorted(names - INTERNAL - FOR_STATSMODELS):
            if kind := _kind_of_member(inspect.getattr_static(self.value, name)):
                yield Entry(f"{self.name}.{name}", getattr(self.value, name), kind)


def _kind_of_member(member: object) -> str | None:
    if isinstance(member, classmethod | staticmethod):
        return type(member).__name__
    if isinstance(member, property | cached_property):
        return "property"
    return "method" if inspect.isfunction(member) else None


def public() -> list[Entry]:
    """Return every public function and class."""
    paths = [f"ctglm.{name}" for name in ctglm.__all__ if name not in MODULES]
    paths += [f"ctglm.{m}.{name}" for m in MODULES for name in getattr(ctglm, m).__all__]
    named = {path: path for path in paths} | {path.rpartition(".")[2]: path for path in RETURNED}
    values = {name: pkgutil.resolve_name(path) for name, path in named.items()}
    return [Entry(k, x, "class" if inspect.isclass(x) else "function") for k, x in values.items()]


def with_pages() -> list[Entry]:
    """Return everything that has a page: the public names, and their methods."""
    return [x for top in public() for x in (top, *top.members()) if x.kind != "property"]
