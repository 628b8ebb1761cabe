"""Every method of a fit, and every function that takes one, with every kind of fit.

A cell agrees with another route to its numbers, in silence, unless a table below says otherwise.
A row of those tables holds where the fit has all of the row's tags, and none of those after a !.
"""

import inspect
import traceback
import warnings

import matplotlib.pyplot as plt
import pytest

import ctglm
from ctglm.models.results.model import Model
from tests.crossing.cases import MODELS, NAMES, case_of
from tests.crossing.routes import FUNCTIONS, METHODS, reloaded

NEED_DATA = (
    "compare_lr_test variance_test hessv bootstrap fittedvalues resid margins margins(by=) "
    "contrasts decompose_change sensitivity goodness_of_fit overdispersion nonparametric effects "
    "plots.log_ratio plot(by=)"
)
REMOVED, NO_EFFECTS = "needs the data, which were removed", "formula has no random effects"
REFUSALS = [
    ("check", "own", "model of your own"),
    ("check", "bare", REMOVED),
    ("get_nlfun", "", "Use indices, get_prediction"),
    ("shape_test", "", "shape was not estimated"),
    ("CoaleMcNeil", "", "lambda varies with covariates"),
    ("averaged variance_test effects effects(newdata=)", "!random", NO_EFFECTS),
    (
        "hessv bootstrap goodness_of_fit deviance overdispersion",
        "random",
        "not offered with random",
    ),
    ("llnull null_deviance", "random !nb", "null model is not offered with random"),
    ("llnull", "random", "null model is not offered with random"),
    ("null_deviance", "nb", "not offered for the negative binomial"),
    ("llnull", "bare !random", REMOVED),
    ("null_deviance", "bare !random !nb", REMOVED),
    ("get_robustcov_results", "bare", REMOVED),
    ("cov_re", "!random", NO_EFFECTS),
    ("covjac", "design", "ignores weights and clusters"),
    ("covjac", "random", "ignores weights and clusters"),
    (NEED_DATA, "bare", REMOVED),
    ("covjac covjhj", "bare !design !random", REMOVED),
    ("plot", "bare progression", REMOVED),
    ("plots.indices", "bare duration", REMOVED),
    ("plots.indices", "bare parity", REMOVED),
    ("compare_fits", "bare !design", REMOVED),
    ("compare_fits", "bare !random !own", REMOVED),
    ("compare_lr_test", "design", "not valid under a survey design"),
    ("overdispersion", "design", "not valid under a survey design"),
    ("bootstrap", "census trussell", "rows cannot be resampled"),
    ("margins(by=)", "loaded !random", "saved or changed since"),
    ("margins(by=)", "census", "Unknown column"),
    ("general_fertility", "parity", "changes with each birth"),
]
INDEPENDENT = "errors take the two fits as independent"
WARNINGS = [
    ("check", "census trussell loaded", "the check has no standard errors"),
    ("aic compare_fits llnull", "design", "not valid under a survey design"),
    (
        "indices margins margins(by=) contrasts decompose decompose_change schedule plots.indices "
        "plots.areas plots.log_ratio",
        "parity",
        "Totals and schedules over ages are NaN",
    ),
    ("family_size", "random", "alike in stopping by assumption"),
    ("general_fertility family_size", "design random", INDEPENDENT),
    ("general_fertility family_size", "design bare", INDEPENDENT),
]


def listed(table, name, tags):
    """Return the messages of the rows that hold."""

    def holds(tag):
        return tag[1:] not in tags if tag[0] == "!" else tag in tags

    return [
        x for names, needed, x in table if name in names.split() and all(map(holds, needed.split()))
    ]


def checks_of(case):
    """Return each check that applies to a fit, under the first of its names."""
    found = {}
    for name, check in METHODS.items():
        if hasattr(type(case.fit), name.partition("(")[0]):
            found.setdefault(check, name)
    found |= {check: name for name, (check, tags) in FUNCTIONS.items() if tags & case.tags}
    return found


def fault(check, name, fit, case, tags):
    """Say what is wrong with one cell, if anything is."""
    refusals, expected = listed(REFUSALS, name, tags), listed(WARNINGS, name, tags)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            check(fit, case)
        except Exception as error:
            clear = isinstance(error, ValueError | NotImplementedError)
            refused = clear and any(words in str(error) for words in refusals)
            return None if refused else "".join(traceback.format_exception(error, limit=2))
        finally:
            plt.close("all")
    if refusals:
        return f"was not refused with {refusals}"
    said = [str(x.message) for x in caught if x.category in (ctglm.DataWarning, RuntimeWarning)]
    # These lives follow no model, and tests/models/checking shows when that is warned of.
    said = [text for text in said if "misses its data" not in text]
    if lacking := [words for words in expected if not any(words in x for x in said)]:
        return f"did not warn {lacking}"
    return next((x for x in said if not any(words in x for words in expected)), None)


@pytest.mark.parametrize("state", ["fitted", "loaded", "bare"])
@pytest.mark.parametrize("name", NAMES)
def test_every_cell(name, state):
    case = case_of(name)
    fit = case.fit if state == "fitted" else reloaded(case.fit, state == "bare")
    assert (fit.endog is None) == (state == "bare")
    faults = {
        name: fault(check, name, fit, case, case.tags | {state})
        for check, name in checks_of(case).items()
    }
    found = [f"{name}: {text}" for name, text in faults.items() if text]
    assert not found, "\n".join(found)


def test_every_model_has_its_rows():
    public = [getattr(module, k) for module in (ctglm, ctglm.extend) for k in module.__all__]
    models = [x for x in public if inspect.isclass(x) and issubclass(x, Model)]
    assert len(models) == len(MODELS)
    assert all(any(issubclass(own, model) for own in MODELS.values()) for model in models)


@pytest.mark.parametrize("model", MODELS.values())
def test_every_method_has_its_route(model):
    assert {name for name in dir(model.results_class) if name[0] != "_"} <= set(METHODS)


def test_every_function_that_takes_a_fit_has_its_route():
    public = {name: getattr(ctglm, name) for name in ctglm.__all__}
    public |= {f"plots.{name}": getattr(ctglm.plots, name) for name in ctglm.plots.__all__}
    takers = {
        name
        for name, thing in public.items()
        if callable(thing)
        and not name.endswith("Warning")
        and "Results" in str(list(inspect.signature(thing).parameters.values()))
    }
    assert takers == set(FUNCTIONS)
