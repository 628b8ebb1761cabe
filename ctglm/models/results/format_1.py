"""Opening fits of format 1, which were pickles of the classes of ctglm 0.1.

Those classes are gone. Each is read as a bare bag of its attributes, and the bags are rewritten as
the tree that `save` writes today.
"""

import pickle
import warnings
from functools import cache, partial
from typing import Any

import numpy as np

from ctglm.core.messages import Message, warn
from ctglm.core.records import Tree, record

_PUBLIC = {"CoaleTrussellPoisson", "CoaleTrussellNB", "CoaleMcNeil"}
# Degrees of freedom were once those of the whole sample. Below this many, the difference shows.
_FEW = 30


class _Bag:
    """The attributes of one object, or the name of one function."""

    name = ""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state=state)

    def __getattr__(self, name: str) -> Any:
        if self.name == "Standard" and name in ("n", "v"):
            # A method of another standard, which an estimated one borrows.
            return self, name
        try:
            return vars(self)["state"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __getitem__(self, name: str) -> Any:
        return self.state.get(name)


@cache
def _bag(name: str) -> type:
    return type(name, (_Bag,), {"name": name})


class Unpickler(pickle.Unpickler):
    """Reads ctglm's own classes and functions as bags."""

    def find_class(self, module: str, name: str) -> object:
        """Return what a name in the file stands for."""
        if module.startswith("ctglm."):
            return _bag(name)
        with warnings.catch_warnings():
            # An old file names modules that have since moved, which its reader cannot help.
            warnings.simplefilter("ignore", DeprecationWarning)
            return super().find_class(module, name)


def migrate(fit: object) -> Tree:
    """Return the contents of a fit that `Unpickler` has read."""
    if not isinstance(fit, _Bag) or fit["model"] is None or fit.model.name not in _PUBLIC:
        raise ValueError(
            "The file is a Python pickle, but not a fit that ctglm's save wrote. Choose a file "
            "that was written by fit.save()."
        )
    model = fit.model
    formula = _formula(model["_formula"])
    spec, values = (_events if model.name == "CoaleMcNeil" else _rates)(model)
    data = None if model.endog is None else (_observations(model, formula), values)
    metadata = record(
        "Outline",
        formula=formula,
        design=_design(model.design),
        nobs=model.nobs,
        left_out=model.left_out,
        notes=model.notes,
    )
    _warn_if_few_psus(fit)
    return record(
        "Contents",
        model=record("class", tag=model.name),
        spec=spec,
        outline=metadata,
        data=data,
        outcome=_outcome(fit),
        kept={} if data else _kept(fit, formula),
        notes=fit.notes,
    )


def _design(design: _Bag | None) -> Tree:
    if design is None:
        return None
    names = {name: design[name] for name in ("weight", "strata", "psu")}
    return record("SurveyDesign", **names, _sizes=design["_sizes"], _surveys=())


def _formula(formula: _Bag) -> Tree:
    def factor(old: _Bag) -> Tree:
        state = dict(old.state)
        renamed = {"dtypes": state.pop("_dtypes"), "transforms": state.pop("_learned")}
        return record("Factor", **state, **renamed)

    def part(old: _Bag) -> Tree:
        pieces = [record("Piece", **piece.state) for piece in old.pieces]
        return record("Part", **old.state | {"pieces": pieces})

    return record(
        "Formula",
        text=formula.text,
        response=formula.response,
        factors={code: factor(old) for code, old in formula.factors.items()},
        parts=list(map(part, formula.parts)),
        from_arrays=formula.from_arrays,
    )


def _observations(model: _Bag, formula: Tree) -> Tree:
    sample = model["_sample"]
    return record(
        "Observations",
        covariates=record("Covariates", **model["_covariates"].state | {"formula": formula}),
        index=model["_index"],
        positions=model["_rows"],
        women=model["_women"],
        sample=sample and record("Sample", **sample.state),
        counts=model["_counts"] if model.name == "CoaleMcNeil" else None,
    )


def _curve(curve: object) -> Tree:
    if isinstance(curve, tuple):
        return _curve(curve[0][f"_{curve[1]}"])
    if not isinstance(curve, partial):
        return curve
    given = curve.keywords
    if curve.func is np.interp:
        return record("Lines", ages=given["xp"], values=given["fp"])
    if not (isinstance(curve.func, type) and issubclass(curve.func, _Bag)):
        return curve
    if curve.func.name == "_step":
        return record("Steps", **given)
    return record(
        {"natural_curve": "NaturalCurve", "control_curve": "ControlCurve"}[curve.func.name], **given
    )


def _rates(model: _Bag) -> tuple[Tree, Tree]:
    old = model.standard
    curves = record(
        "Curves",
        natural=_curve(old["_n"]),
        control=_curve(old["_v"]),
        edges=old["_edges"],
        stepped=old["_stepped"],
    )
    standard = record(
        "Standard", name=old["name"], ages=old.ages, hutterite_M=old.hutterite_M, curves=curves
    )
    read = {name for factor in model["_formula"].factors.values() for name in factor.columns}
    spec = record(
        "RateSpec",
        standard=standard,
        integrate=model.integrate,
        ages=model.ages,
        overdispersed=model.name == "CoaleTrussellNB",
        marital=model["_marital"],
        clock=record("Clock", column="duration" if "duration" in read else None),
        **model["_columns"],
    )
    return spec, model["_counts"] and record("Counts", **model["_counts"].state)


def _events(model: _Bag) -> tuple[Tree, Tree]:
    options = {name: model[name] for name in ("sample", "shape", "lam", "width")}
    spec = record("EventSpec", **options, age_column=model["_age_column"], span=model["_span"])
    if model.endog is None:
        return spec, None
    cells = model["_events"]
    rows = {k: cells[k][model["_cell"]] for k in ("share", "low", "high", "seen", "spread")}
    events = record("Events", **rows, truncated=cells.truncated)
    return spec, record(
        "EventRows", response=model.endog, age=model["_age"], events=events, counts=model["_counts"]
    )


def _outcome(fit: _Bag) -> Tree:
    clustered = fit.cov_type == "survey" or fit.df_resid_inference != fit.model.df_resid
    covariance = record(
        "Covariance",
        kind=fit.cov_type,
        matrix=fit.cov_params_default,
        description=fit.cov_kwds["description"].removeprefix("Standard errors: ").removesuffix("."),
        df=fit.df_resid_inference if clustered else None,
    )
    return record(
        "Outcome",
        params=fit.params.to_numpy(),
        boundary=fit.boundary.to_numpy(),
        inverse=fit.normalized_cov_params.to_numpy(),
        covariance=covariance,
        use_t=fit["_use_t"],
        converged=fit.converged,
        iterations=fit.mle_retvals["iterations"],
        notes=fit.notes[len(fit.model.notes) :],
    )


def _kept(fit: _Bag, formula: Tree) -> Tree:
    """Return what a fit without its data had worked out from them."""
    facts, notes = fit["_description"]
    title = fit["_title"] or "Coale-McNeil regression"
    kept = {"llf": fit.llf, "size": fit["_sample_size"], "statistics": fit["_statistics"]}
    kept["description"] = record("Description", title=title, facts=facts, notes=notes)
    if patterns := fit["_patterns"]:
        kept["patterns"] = record(
            "Covariates", **patterns[1].state | {"formula": formula}, pooled=True
        )
    return kept


def _warn_if_few_psus(fit: _Bag) -> None:
    if fit.cov_type != "survey" or (sample := fit.model["_sample"]) is None:
        return
    psus = np.unique(sample.psu)
    df = len(psus) - len(np.unique(sample.stratum[psus]))
    if df < min(_FEW, fit.df_resid_inference / 2):
        warn(Message("saved.whole_sample_df", saved=fit.df_resid_inference, df=df))
