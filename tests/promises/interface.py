"""Describe the public interface. Run against a release, it writes the file that it is given."""

import argparse
import contextlib
import dataclasses
import inspect
import json
import sys
import warnings
from functools import cached_property
from pathlib import Path
from unittest import mock

import pandas as pd
import xarray as xr

import ctglm
from ctglm.cli.main import main

# Made by class methods or by other functions, so their constructors are not public.
BUILT = ("BirthHistories", "Standard", "Roster", "LifeTable", "Results", "Warning", "Synthetic")


def arguments(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("ctglm")]
    for member in {k for base in own for k in vars(base) if not k.startswith("_")}:
        value = inspect.getattr_static(kind, member)
        if isinstance(value, classmethod) or inspect.isfunction(value):
            yield f"{name}.{member}", arguments(getattr(kind, member))
        elif isinstance(value, property | cached_property):
            yield f"{name}.{member}", None


def examples():
    """Return one of everything that the package hands back, from synthetic data."""
    made = ctglm.datasets.simulate_survey(2000)
    survey = ctglm.read_dhs(made.data, keep={"v025": "residence"})
    design, episodes = survey.design, ctglm.lexis(survey, marital=True)
    family, table = ctglm.CoaleTrussellPoisson, ctglm.datasets.load("natural_fertility")
    fit = family.from_formula("births ~ residence", episodes, design=design).fit()
    plain = ctglm.CoaleTrussellNB.from_formula("births ~ 1", table).fit()
    unions = ctglm.first_event(survey, "union")
    marriage = ctglm.CoaleMcNeil.from_formula("event_age ~ 1", unions, design=design).fit()
    census = ctglm.datasets.simulate_census(10_000)
    roster = ctglm.Roster.from_long_form(
        census.data, household="household", psu="block", keep=["recent_births"]
    )
    observed = ctglm.datasets.load("bps_asfr")
    compared = ctglm.compare_designs("births ~ 1", ctglm.datasets.load("brostrom"))
    found = {
        "SyntheticSurvey": made,
        "SyntheticCensus": census,
        "BirthHistories": survey,
        "women": survey.women,
        "Roster": roster,
        "LifeTable": census.life_table,
        "Standard": fit.model.standard,
        "CoaleMcNeilDistribution": marriage.distribution(),
        "CoaleTrussellPoisson": fit.model,
        "CoaleTrussellResults": fit,
        "CoaleMcNeil": marriage.model,
        "CoaleMcNeilResults": marriage,
        "GoodnessOfFit": fit.goodness_of_fit(),
        "StandardFit": ctglm.fit_natural_standard(table),
        "SplineFit": ctglm.fit_quadratic_spline(observed["asfr"], observed["age_start"]),
        "DesignComparison": compared,
        "Growth": ctglm.fit_growth(pd.Series([10.0, 11, 12], [2000, 2001, 2002])),
        "lexis": ctglm.lexis(survey, marital=True, periods=2),
        "last_birth": ctglm.last_birth(survey),
        "first_event": unions,
        "rates": ctglm.rates(episodes, design=design),
        "rate_10_14": ctglm.rate_10_14(survey),
        "fit_each": family.fit_each("births ~ 1", table, "population"),
        "indices": fit.indices(),
        "decompose": fit.decompose(),
        "schedule": fit.schedule(),
        "to_frame": fit.to_frame(),
        "wald_test_terms": fit.wald_test_terms().table,
        "cells": fit.goodness_of_fit().cells,
        "overdispersion": plain.overdispersion(),
        "overdispersion rows": plain.overdispersion().T,
        "marriage indices": marriage.indices(),
        "marriage schedule": marriage.schedule(),
        "by_cohort": marriage.goodness_of_fit().by_cohort,
        "compare_fits": ctglm.compare_fits([plain]),
        "compare_designs": compared.table,
        "general_fertility": ctglm.general_fertility(marriage, fit),
        "own_children": ctglm.own_children(roster, census.life_table, step=5),
        "direct_method": ctglm.direct_method(roster, "recent_births"),
        "report": roster.report,
    }
    if hasattr(ctglm, "small_areas"):
        found |= later_examples(survey, fit, marriage)
    if hasattr(ctglm, "ParityProgression"):
        found |= third_examples()
    return found


def later_examples(survey, fit, marriage):
    """Return the same for what the second release added."""
    made = ctglm.datasets.simulate_districts(24)
    districts = ctglm.read_dhs(made.data, keep=["district", "urban"])
    episodes, design = ctglm.lexis(districts, marital=True), districts.design
    formula = "births ~ urban + (1 | district)"
    levels = ctglm.CoaleTrussellPoisson.from_formula(formula, episodes, design=design).fit()
    ages = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ urban + (1 | district)", ctglm.first_event(districts, "union"), design=design
    ).fit()
    return {
        "SyntheticDistricts": made,
        "truth of districts": made.truth,
        "pooled women": ctglm.pool({2012: survey, 2017: survey}).women,
        "lexis by parity": ctglm.lexis(survey, marital=True, parity=True, since_birth=[24]),
        "differences": ctglm.rates(
            ctglm.lexis(survey), by="residence", design=survey.design, reference="urban"
        ),
        "margins": fit.margins("residence"),
        "contrasts": fit.contrasts("residence"),
        "decompose_change": fit.decompose_change("residence", "urban", "rural"),
        "marriage margins": ages.margins("urban"),
        "marriage contrasts": ages.contrasts("urban"),
        "marriage effects": ages.effects(),
        "effects": levels.effects(),
        "parameters": levels.to_frame().T,
        "indices of a district": levels.indices({"district": 1101, "urban": 1}),
        "margins by district": levels.margins(by="district"),
        "variance_test": levels.variance_test(),
        "prediction": marriage.get_prediction().summary_frame(),
        "small_areas": ctglm.small_areas(ctglm.lexis(districts), design=design),
        "describe": ctglm.describe(episodes, "urban", design),
        "regression_table": ctglm.regression_table(fit),
    }


def third_examples():
    """Return the same for what the third release added."""
    made = ctglm.datasets.simulate_lives(2000)
    survey = ctglm.read_dhs(made.data, keep={"v025": "residence"})
    intervals, design = ctglm.birth_intervals(survey), survey.design
    formula = "months ~ residence | residence"
    later = ctglm.ParityProgression.from_formula(formula, intervals, design=design).fit()
    first = ctglm.CoaleMcNeil.from_formula(
        "event_age ~ residence", ctglm.first_event(survey, "birth"), design=design
    ).fit()
    chapter = ctglm.chapter(survey, by=["residence"])
    return {
        "SyntheticLives": made,
        "truth of lives": made.truth,
        "birth_intervals": intervals,
        "ParityProgression": later.model,
        "ParityProgressionResults": later,
        "interval indices": later.indices(),
        "interval margins": later.margins("residence"),
        "interval contrasts": later.contrasts("residence"),
        "interval schedule": later.schedule(),
        "interval cells": later.goodness_of_fit().cells,
        "by_parity": later.goodness_of_fit().by_parity,
        "interval fit_each": ctglm.ParityProgression.fit_each("months ~ 1", intervals, "residence"),
        "sensitivity": later.sensitivity(sterility=[41]),
        "family_size": ctglm.family_size(first, later, by="residence", reference="urban"),
        "Chapter": chapter,
        "chapter estimates": chapter.estimates,
    }


def flags():
    def parser_for(words):
        parsers = []
        with (
            mock.patch.object(
                argparse.ArgumentParser,
                "parse_known_args",
                lambda self, _: sys.exit(parsers.append(self)),
            ),
            contextlib.suppress(SystemExit),
        ):
            main(words)
        return parsers[0]

    def commands_of(parser):
        return parser._subparsers._group_actions[0].choices

    top = parser_for([])
    commands = {name: commands_of(parser_for([name]))[name] for name in commands_of(top)}
    return {
        f"{name} {(action.option_strings or [action.dest])[-1]}": [
            action.nargs,
            repr(action.default or None),
            action.required,
            sorted(action.choices or []),
        ]
        for name, parser in {"ctglm": top, **commands}.items()
        for action in parser._actions
    }


def describe():
    public = {name: getattr(ctglm, name) for name in ctglm.__all__}
    for module in (public.pop(name) for name in ("plots", "datasets", "extend") if name in public):
        public |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    signatures, names = {}, {}
    for name, thing in public.items():
        built = inspect.isclass(thing) and any(word in name for word in BUILT)
        signatures[name] = None if built or not callable(thing) else arguments(thing)
        signatures |= dict(members(name, thing)) if inspect.isclass(thing) else {}
    with warnings.catch_warnings(action="ignore"):
        for name, thing in examples().items():
            if isinstance(thing, pd.DataFrame | xr.Dataset):
                names[name] = list(map(str, thing))
            else:
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else []
                found = {*vars(thing), *(field.name for field in fields)}
                signatures |= dict(members(name, type(thing)))
                names[name] = sorted(k for k in found if not k.startswith("_"))
    return {"signatures": signatures, "names": names, "flags": flags()}


if __name__ == "__main__":
    lines = [
        f'"{topic}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(rows.items()))
        + "\n}"
        for topic, rows in describe().items()
    ]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    Path(sys.argv[1]).write_text(text, encoding="utf-8")
