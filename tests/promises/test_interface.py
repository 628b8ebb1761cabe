"""Every name, argument, default, column and flag of each release still holds."""

import json
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from tests.promises import interface

FILES = {
    "e859988": "released.json",
    "1e2f0c3": "released_1e2f0c3.json",
    "35b590e": "released_35b590e.json",
}


@pytest.fixture(scope="module", params=FILES)
def released(request):
    return json.loads(Path(__file__).with_name(FILES[request.param]).read_text("utf-8"))


@pytest.fixture(scope="module")
def now():
    return interface.describe()


@pytest.fixture(scope="module")
def examples():
    with warnings.catch_warnings(action="ignore"):
        return interface.examples()


def test_signatures(released, now, examples):
    for name, old in released["signatures"].items():
        owner, _, member = name.rpartition(".")
        if old is None and owner in examples:
            assert member in dir(examples[owner]), name
        elif old is not None:
            new = now["signatures"][name]
            assert [argument for argument in new if argument in old] == old, name
            positional = [argument for argument in old if argument[1].startswith("POSITIONAL")]
            assert new[: len(positional)] == positional, name
            added = [a for a in new if a not in old and not a[1].startswith("VAR")]
            assert all(default is not None for _, _, default in added), name
        else:
            assert name in now["signatures"]


def test_columns_and_attributes(released, examples):
    for name, old in released["names"].items():
        thing = examples[name]
        if isinstance(thing, pd.DataFrame | xr.Dataset):
            # New columns come last, so that old ones keep their places.
            assert list(map(str, thing))[: len(old)] == old, name
        else:
            assert [attribute for attribute in old if not hasattr(thing, attribute)] == [], name


def test_flags(released, now):
    for name, (nargs, default, required, choices) in released["flags"].items():
        new = now["flags"][name]
        assert new[0] in (nargs, "+" if nargs is None else nargs) and new[1] == default, name
        assert new[2] <= required and set(choices) <= set(new[3]), name
