"""Whatever a release has stored still opens, whole."""

import io
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from ctglm.models.results import storage
from tests.helpers import misfitting, poisson
from tests.promises import stored, stored_later

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("format_*/*.pickle"))
LATER = sorted(HERE.glob("later_*/*.pickle"))
# Format 1 holds pandas' own objects, so it needs a pandas as new as the one that wrote it.
NEW_PANDAS = int(pd.__version__.split(".")[0]) >= 3


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
@misfitting
def test_saved_fits_open(file):
    if file.parent.name == "format_1" and not NEW_PANDAS:
        pytest.skip("written under a later pandas")
    expected = json.loads(file.with_name("expected.json").read_text("utf-8"))[file.name]
    name, data = file.stem.removesuffix("_bare"), not file.stem.endswith("_bare")
    fit = ctglm.CoaleTrussellResults.load(file)
    again = io.BytesIO()
    fit.save(again)
    again.seek(0)
    for opened in (fit, ctglm.CoaleMcNeilResults.load(again)):
        assert opened.notes == expected["notes"]
        for key, values in stored.answers(name, opened, data).items():
            # A free shape's Hessian is differenced numerically, and so varies with scipy.
            rtol = 1e-5 if (name, key) == ("shape", "hessian") else 1e-7
            assert_allclose(values, expected["answers"][key], rtol=rtol, atol=1e-9, err_msg=key)
        assert fit.model.formula in " ".join(str(opened.summary()).split())
    if data:
        assert_allclose(fit.model.fit().params, fit.params, atol=1e-6)
        assert fit.plot().lines


@pytest.mark.parametrize("file", LATER, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_saved_fits_of_later_kinds_open(file):
    expected = json.loads(file.with_name("expected.json").read_text("utf-8"))[file.name]
    fit = ctglm.CoaleTrussellResults.load(file)
    fit.save(again := io.BytesIO())
    for opened in (fit, fit.load(io.BytesIO(again.getvalue()))):
        assert opened.notes == expected["notes"]
        found = stored_later.answers(opened, not file.stem.endswith("_bare"))
        assert list(found) == list(expected["answers"])
        for key, values in found.items():
            # A group's errors come from numerical derivatives, at a mode that is found again.
            assert_allclose(values, expected["answers"][key], rtol=1e-4, atol=1e-8, err_msg=key)


@pytest.mark.parametrize("folder", ["format_1", "later_format_2", "format_3"])
@pytest.mark.parametrize("suffix", ["nc", "csv", "xlsx"])
def test_stored_tables_open(folder, suffix):
    path = HERE / folder / f"rates.{suffix}"
    table = (
        xr.load_dataset(path).to_dataframe().reset_index()
        if suffix == "nc"
        else ctglm.read_table(path)
    )
    with pytest.warns(ctglm.DataWarning, match="weighted totals"):
        again = ctglm.rates(table.rename(columns={"age": "age_start"}), by="residence")
    assert_allclose(again["tfr"], table.groupby("residence")["tfr"].first())


def test_a_file_names_none_of_our_modules_or_pandas(survey, episodes, tmp_path):
    fit = poisson("births ~ education + bs(years, df=4)", episodes, design=survey.design)
    fit.save(path := tmp_path / "fit.pickle")
    assert not any(word in path.read_bytes() for word in (b"ctglm.", b"pandas", b"numpy"))
    assert list(pickletools.genops(path.read_bytes()))
    for opened in (
        sm.load(str(path)),
        pickle.loads(path.read_bytes()),
        pickle.loads(pickle.dumps(fit)),
    ):
        assert str(opened.summary()) == str(fit.summary())


@pytest.mark.parametrize(
    "index",
    [
        lambda n: pd.Index([f"row {i}" for i in range(n)], name="id"),
        lambda n: pd.MultiIndex.from_arrays(
            [np.arange(n) // 2, np.array(["a", "b"])[np.arange(n) % 2]]
        ),
        lambda n: pd.date_range("2000-01-01", periods=n),
    ],
)
def test_labels_of_every_kind_come_back(plain, index, tmp_path):
    data = plain[:900].assign(
        text=lambda d: d["residence"].astype(str), woman=lambda d: d["woman"].map("w{}".format)
    )
    fit = poisson("births ~ text + I(years > 6)", data.set_axis(index(900)))
    fit.save(tmp_path / "fit")
    opened = ctglm.CoaleTrussellResults.load(tmp_path / "fit")
    assert list(opened.fittedvalues.index) == list(fit.fittedvalues.index)
    pd.testing.assert_frame_equal(opened.indices(), fit.indices())


def test_files_that_cannot_be_opened_say_why(brostrom, tmp_path, monkeypatch):
    path, fit = tmp_path / "fit", poisson("births ~ 1", brostrom)
    fit.save(path)
    for content, message in (
        (path.read_bytes()[:500], "not a whole"),
        (pickle.dumps([1]), "not a fit"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.load(io.BytesIO(content))
    monkeypatch.setattr(storage, "FORMAT", storage.FORMAT - 1)
    with pytest.raises(ValueError, match="later ctglm"):
        fit.load(path)
