"""What a saved fit keeps of the respondents, and what it notices when it is opened."""

import copy
import io
import pickle
import struct
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import ctglm
from ctglm import DataWarning
from tests.helpers import poisson, unweighted
from tests.models.engine import test_own_models

FIRST = 7_654_000


def saved(fit, remove_data=True):
    fit.save(file := io.BytesIO(), remove_data)
    return file.getvalue()


def opened(content):
    return ctglm.CoaleTrussellResults.load(io.BytesIO(content))


@pytest.fixture(scope="module")
def rows(survey):
    """Synthetic episodes whose identifiers and incomes can be searched for in a file."""
    rows = unweighted(ctglm.lexis(survey, window=72, marital=True, ages=(20, 50)))[:7000]
    income = np.random.default_rng(0).lognormal(size=rows["woman"].max() + 1)[rows["woman"]]
    rows = rows.assign(woman=rows["woman"] + FIRST, income=income, area=rows["woman"] % 60)
    return rows.assign(caseid=pd.Categorical(rows["woman"].map("case{}".format)))


def leaks(content, rows):
    """Count the women whose identifier or income is in a file, in any of the usual encodings."""
    women = rows.drop_duplicates("woman")
    return sum(
        any(
            needle in content
            for needle in (
                struct.pack("<i", woman),
                str(woman).encode(),
                *(struct.pack(code, x) for code in ("<d", ">d") for x in (income, woman)),
            )
        )
        for woman, income in zip(women["woman"], women["income"], strict=True)
    )


class Holder:
    def __init__(self, values):
        self.values = values

    def __call__(self, woman):
        return woman.map(self.values)


def look_up(values, woman):
    return woman.map(values)


@patsy.stateful_transform
class Rank:
    """A stateful transform that remembers every value."""

    def memorize_chunk(self, x):
        self.seen = np.sort(x)

    def memorize_finish(self):
        pass

    def transform(self, x):
        return np.searchsorted(self.seen, x) / len(self.seen)


@pytest.mark.parametrize(
    "term",
    [
        "woman.map(series)",
        "woman.map(mapping)",
        "woman.map(get)",
        "woman.isin(ids)",
        "woman.isin(few)",
        "np.isin(woman, array)",
        "caseid.isin(texts)",
        "caseid.isin(national)",
        "caseid.str.contains(pattern)",
        "np.isin(caseid, national)",
        "I(years - box.values.mean())",
        "I(income > 1)",
        "income.isin(incomes)",
        "I(years - series.mean())",
        "I(years - table['income'].mean())",
        "holder(woman)",
        "bound(woman)",
        "rank(income)",
        "income",
    ],
)
def test_no_respondent_is_in_a_fit_without_data(rows, term):
    series = rows.groupby("woman")["income"].first()
    ids = list(series.index[series > 1])
    scope = {"series": series, "mapping": series.to_dict(), "ids": ids, "array": np.array(ids)}
    scope |= {"few": list(rows.loc[rows["births"] > 0, "woman"].unique()[:20]), "table": rows}
    scope |= {"texts": {f"case{x}" for x in ids}, "incomes": series[ids].tolist()}
    named = [f"case{x}" for x in scope["few"][:9]]
    scope |= {"national": named + list("abcdefghijklm"), "pattern": "|".join(named)}
    scope |= {"box": SimpleNamespace(values=series.to_numpy())}
    scope |= {"holder": Holder(series), "bound": partial(look_up, series)}
    scope |= {"get": scope["mapping"].get, "rank": Rank}
    fit = ctglm.CoaleTrussellPoisson.from_formula(f"births ~ {term}", rows, eval_env=scope).fit()
    stripped = copy.copy(fit)
    stripped.remove_data()
    for content in (saved(fit), pickle.dumps(stripped)):
        assert leaks(content, rows) == 0
    assert str(opened(saved(fit)).summary()) == str(fit.summary())
    if term in ("income", "woman.map(series)"):
        assert leaks(saved(fit, False), rows) == rows["woman"].nunique()
    if term == "woman.map(series)":
        with pytest.raises(ValueError, match="uses series.*removed with the data"):
            stripped.predict(rows)


@pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
@pytest.mark.parametrize("terms", ["(1 | caseid)", "income"])
def test_rows_that_name_no_woman_are_not_taken_for_women(rows, terms):
    long = rows[rows.groupby("woman")["births"].transform("size") >= 5]
    assert leaks(saved(poisson(f"births ~ {terms}", long.drop(columns="woman"))), rows) == 0


@pytest.mark.filterwarnings("ignore")
def test_a_coefficient_for_each_woman_cannot_be_made_safe(rows):
    fit = poisson("births ~ caseid", rows[:600])
    with pytest.raises(ValueError, match="caseid has a coefficient for each woman"):
        saved(fit)
    assert fit.endog is not None


def schooled(years):
    return np.minimum(years, 9)


@pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
@pytest.mark.parametrize("dropped", [[], ["woman"]])
def test_what_is_safe_still_predicts(rows, dropped):
    scope = {"poverty": pd.Series(np.sin(np.arange(514))), "east": list(range(0, 60, 2))}
    scope |= {"bins": [0, 1, 2, np.inf], "cut": 6, "schooled": schooled, "where": np.where}
    terms = "area.map(poverty) + area.isin(east) + pd.cut(income, bins) + where(years > cut, 1, 0)"
    terms += " + schooled(years) + cr(income, df=3):years + (1 | area)"
    model = ctglm.CoaleTrussellPoisson
    fit = model.from_formula(f"births ~ {terms}", rows.drop(columns=dropped), eval_env=scope).fit()
    assert_allclose(opened(saved(fit)).predict(rows[:99]), fit.predict(rows[:99]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "term",
    [
        "I(income * area.map(poverty))",
        "I(income * area.isin(east))",
        "C(area, levels=levels)",
        "np.digitize(income, grid)",
        "I(years > settings.cut)",
        "years.clip(1, 3).astype(order)",
    ],
)
def test_safe_objects_beside_a_womans_own_values(rows, term):
    scope = {"poverty": {k: np.sin(k) for k in range(60)}, "east": list(range(0, 60, 2))}
    scope |= {
        "levels": list(np.random.default_rng(0).permutation(60)),
        "grid": np.arange(0, 9, 0.2),
    }
    scope |= {"settings": SimpleNamespace(cut=6), "order": pd.CategoricalDtype([3, 2, 1])}
    fit = ctglm.CoaleTrussellPoisson.from_formula(f"births ~ {term}", rows, eval_env=scope).fit()
    assert_allclose(opened(saved(fit)).predict(rows[:99]), fit.predict(rows[:99]))


@pytest.mark.filterwarnings("ignore::ctglm.BoundaryWarning")
def test_one_small_group_goes_alone(rows):
    lone = rows["woman"] == rows["woman"].iloc[0]
    rows = rows.assign(
        area=rows["area"].mask(lone, rows["woman"]), births=rows["births"] * (1 + rows["area"] % 2)
    )
    fit = poisson("births ~ (1 | area)", rows)
    again = opened(content := saved(fit))
    assert leaks(content, rows) == 0
    assert_allclose(again.predict(rows[~lone]), fit.predict(rows[~lone]))
    with pytest.warns(DataWarning, match="1 level of area with no data"):
        assert_allclose(again.predict(rows[lone]), fit.predict(rows[lone].drop(columns="area")))
    with pytest.raises(ValueError, match="removed with the data"):
        again.effects()


def test_whatever_else_a_fit_has_worked_out_goes_with_the_data(rows):
    fit = poisson("births ~ years", rows)
    fit.kept["something new"] = rows["income"].to_numpy()
    assert leaks(saved(fit), rows) == 0


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize(
    "term", ["schooled(years)", "schooled(10 * income)", "own.schooled(years)"]
)
def test_a_function_that_was_edited_is_noticed(rows, monkeypatch, remove_data, term):
    own = sys.modules[__name__]
    fit = poisson(f"births ~ {term}", rows)
    content = saved(fit, remove_data)
    assert_allclose(opened(content).predict(rows), fit.fittedvalues)
    pickled = pickle.dumps(opened(content))
    monkeypatch.setattr(own, "schooled", lambda years: np.minimum(years, 12))
    with pytest.warns(DataWarning, match="no longer gives the values that it gave in the fit"):
        again = opened(content)
    with pytest.warns(DataWarning, match="no longer gives"):
        pickle.loads(pickled)
    assert_allclose(again.params, fit.params)
    with pytest.raises(ValueError, match="has changed since"):
        again.predict(rows)


def test_an_edited_function_is_noticed_in_a_file_of_format_2(monkeypatch, request):
    from tests.promises import stored_later

    monkeypatch.setattr(stored_later, "schooled", lambda years: np.minimum(years, 12))
    path = request.config.rootpath / "tests" / "promises" / "later_format_2" / "duration.pickle"
    with pytest.warns(DataWarning, match="own has changed"):
        opened(path.read_bytes())


def test_an_edited_likelihood_is_noticed(rows, monkeypatch):
    content = saved(test_own_models.FreeRates.from_formula("births ~ years", rows).fit())
    monkeypatch.setattr(test_own_models.Births, "mean", lambda self, eta: np.exp(eta[0]))
    with pytest.warns(DataWarning, match="standard or likelihood has changed"):
        opened(content)


def test_no_changed_bit_changes_a_result(brostrom):
    fit = poisson("births ~ 1", brostrom)
    content, refused = saved(fit), 0
    places = [*range(230), *range(230, len(content), 37), *range(len(content) - 40, len(content))]
    for place in places:
        damaged = bytearray(content)
        damaged[place] ^= 1 << place % 7
        try:
            again = opened(bytes(damaged))
        except ValueError as error:
            refused += any(
                x in str(error) for x in ("damaged", "not a whole", "later", "not a fit")
            )
        else:
            assert str(again.summary()) == str(fit.summary())
    assert refused > 0.9 * len(places)


def test_a_save_that_fails_leaves_the_old_file(brostrom, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.pickle").write_bytes(b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="Cannot write .*fit.pickle"):
        poisson("births ~ 1", brostrom).save(path)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"old"]
