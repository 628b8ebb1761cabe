"""Every page of the API reference describes its parameters truly, and has an example that runs.

A test's id is the module that holds the docstring, and then the name. So `-k ctglm.census`
selects a package, and `-k "ctglm.census and not runs"` leaves out its slower tests.
"""

import ast
import doctest
import re
import warnings
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

from docs._extensions import interface

INDEX = Path(__file__).resolve().parents[1] / "docs" / "api.md"
DEFAULT_IN_TYPE = re.compile(r"\bdefault(?: is|s to)?[ :=]+(.+)")
LITERAL = r"``[^`]+``|\"[^\"]*\"|(?:-?\d+(?:,\d{3})*(?:\.\d+)?|True|False|None)(?=[.,;]?$|[.,;] )"
DEFAULT_IN_TEXT = re.compile(rf"\b[Dd]efault(?: is|s to|:|,) ({LITERAL})")


def label(entry):
    return f"{entry.value.__module__}:{entry.value.__qualname__}"


# A method that several classes inherit has one docstring, and is tested once.
ENTRIES = {label(entry): entry for entry in interface.with_pages()}
every_entry = pytest.mark.parametrize("entry", ENTRIES.values(), ids=list(ENTRIES))


def parameters_of(entry):
    return {} if entry.signature is None else entry.signature.parameters


def bare(name):
    return name.lstrip("\\*")


def has_type(described):
    return not re.fullmatch(r"|optional|default\b.*", described.type)


def literal(text):
    """Return the value that the text spells, or else the text."""
    text = text.strip("`")
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text):
        text = text.replace(",", "")
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def false_defaults(described, parameter):
    """Return what a parameter's description says of its default, where that is false."""
    stated = [literal(x) for x in DEFAULT_IN_TYPE.findall(described.type)]
    if parameter.default is parameter.empty:
        variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        return stated + ([] if variadic else re.findall(r", (optional)$", described.type))
    # Where the default is None, the text says what takes its place.
    if parameter.default is not None:
        stated += map(literal, DEFAULT_IN_TEXT.findall(" ".join(described.desc)))
    return [x for x in stated if x not in (parameter.default, repr(parameter.default))]


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^\| `([\w.]+)` \|", INDEX.read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(entry.name for entry in interface.public())


def test_every_hidden_member_exists():
    members = {name for entry in interface.public() for name in dir(entry.value)}
    assert members >= interface.INTERNAL | interface.FOR_STATSMODELS


@every_entry
def test_each_parameter_is_described_on_its_own(entry):
    doc = NumpyDocString(entry.doc)
    described = doc["Parameters"] + doc["Other Parameters"]
    names, real = [bare(x.name) for x in described], parameters_of(entry)
    # "Other Parameters" may name what **options passes on.
    passes_on = any(x.kind is x.VAR_KEYWORD for x in real.values())
    passed_on = [x.name for x in doc["Other Parameters"] if passes_on]
    faults = {
        "described together": [x.name for x in described + doc["Attributes"] if "," in x.name],
        "not described": [x for x in real if x not in names],
        "not in the signature": [x for x in names if x not in [*real, *passed_on] and "," not in x],
        "described twice": sorted({x for x in names if names.count(x) > 1}),
        "without a type": [x.name for x in described if not has_type(x) and "*" not in x.name],
        "without any text": [x.name for x in described if not x.desc],
    }
    found = [f"{fault}: {'; '.join(which)}" for fault, which in faults.items() if which]
    if found:
        pytest.fail("\n".join(found), pytrace=False)


@every_entry
def test_stated_defaults_are_true(entry):
    doc, real = NumpyDocString(entry.doc), parameters_of(entry)
    for described in doc["Parameters"] + doc["Other Parameters"]:
        if parameter := real.get(bare(described.name)):
            assert false_defaults(described, parameter) == [], (parameter.name, parameter.default)


@every_entry
def test_there_is_an_example(entry):
    if not any(">>>" in line for line in NumpyDocString(entry.doc)["Examples"]):
        pytest.fail("There is no Examples section with code.", pytrace=False)


@pytest.mark.parametrize("name", [name for name, entry in ENTRIES.items() if ">>>" in entry.doc])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The scope is empty, so that an example works when a reader pastes it.
    test = doctest.DocTestParser().get_doctest(
        ENTRIES[name].doc, {"__name__": "__main__"}, name, None, 0
    )
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    report = []
    # pytest's settings make every warning an error; the block undoes an example's own filters.
    with warnings.catch_warnings():
        failed = runner.run(test, out=report.append).failed
    if failed:
        pytest.fail("".join(report), pytrace=False)
