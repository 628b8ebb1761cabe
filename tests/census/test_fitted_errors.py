"""Errors of M and m from a roster's PSUs, and rosters in parts."""

import copy
import gc
import pickle
import warnings
import weakref

import dask
import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from ctglm import CoaleTrussellPoisson, Roster
from ctglm.cli.main import main
from ctglm.core import limits
from tests.census.conftest import OPTIONS
from tests.helpers import poisson

AGES = {"ages": (20, 50), "step": 5}


def marital(roster, census, by="province", shares_by="province"):
    own = ctglm.own_children(roster, census.life_table, by=by, **AGES)
    return ctglm.marital_table(
        own, ctglm.share_married(roster, "ever_married", 1, by=shares_by, **AGES)
    )


@pytest.mark.filterwarnings("ignore:.* rest on (as few as|5 degrees)")
@pytest.mark.parametrize("shares_by", ["province", ()])
def test_errors_against_the_jackknife_of_the_whole_chain(census, shares_by):
    data = census.data[census.data["household"] % 2 == 0].assign(psu=lambda x: x["block"] % 30)

    def fit(without=-1):
        options = OPTIONS | {"psu": "psu", "strata": None}
        table = marital(
            Roster.from_long_form(data[data["psu"] != without], **options),
            census,
            shares_by=shares_by,
        )
        return poisson("births ~ C(province)", table)

    jackknife = np.sqrt(29 * np.var([fit(psu).params for psu in range(30)], axis=0))
    assert_allclose(fit().bse, jackknife, rtol=0.03)
    assert fit().df_resid == 29


def test_selections_and_sums_keep_their_errors(roster, census):
    table = marital(roster, census)
    each = CoaleTrussellPoisson.fit_each("births ~ 1", table, by="province")
    one = table.sel(province=12)
    assert_allclose(poisson("births ~ 1", one).bse, each["bse"].sel(province=12))
    pooled = one.sum("years_before", keep_attrs=True)
    assert_allclose(poisson("births ~ 1", pooled).bse, each["bse"].sel(province=12), rtol=1e-6)


def test_a_table_holds_its_errors_without_its_roster(census):
    roster = Roster.from_long_form(census.data, **OPTIONS)
    table, members = marital(roster, census), weakref.ref(roster.members)
    del roster
    gc.collect()
    assert members() is None and type(table.attrs["errors"]) is str
    expected = poisson("births ~ 1", table).bse
    for other in (pickle.loads(pickle.dumps(table)), copy.deepcopy(table)):
        assert_allclose(poisson("births ~ 1", other).bse, expected, rtol=1e-12)
    pooled = table.sum("years_before")
    assert_allclose(poisson("births ~ 1", pooled).bse, expected, rtol=1e-6)


@pytest.mark.parametrize("loss", ["netcdf", "csv", "edited", "limit", "released file"])
def test_errors_that_are_lost_are_withheld(roster, census, tmp_path, monkeypatch, loss):
    known = marital(roster, census)
    if loss == "limit":
        monkeypatch.setattr(limits, "CENSUS_FITS", limits.Limit(100, "people"))
    table = marital(roster, census)
    if loss == "released file":
        table["ctglm_exposure"] = table["ctglm_exposure"] - 128
    if loss in ("netcdf", "released file"):
        table.to_netcdf(tmp_path / "a.nc")
        table = xr.load_dataset(tmp_path / "a.nc")
    elif loss == "csv":
        ctglm.write_table(table, tmp_path / "a.csv")
        table = ctglm.read_table(tmp_path / "a.csv").rename(columns={"age": "age_start"})
    elif loss == "edited":
        table = table.assign(exposure=table["exposure"] * (1 + 1e-4))
    with pytest.warns(ctglm.DataWarning, match="withheld as NaN"):
        fit = poisson("births ~ 1", table)
    assert_allclose(fit.params, poisson("births ~ 1", known).params, atol=2e-4)
    assert fit.bse.isna().all() and fit.indices()["tmfr_se"].isna().all()
    assert "withheld" in str(fit.summary())
    with pytest.warns(ctglm.DataWarning, match="withheld as NaN"):
        assert CoaleTrussellPoisson.fit_each("births ~ 1", table, "province")["M_se"].isnull().all()
    with pytest.warns(ctglm.DataWarning, match="withheld as NaN"):
        assert ctglm.rates(table, by="province")["tfr_se"].isnull().all()


def test_other_models_of_a_census_table_have_no_errors(roster, census):
    table = marital(roster, census)
    with warnings.catch_warnings(record=True, action="always") as caught:
        dispersed = ctglm.CoaleTrussellNB.from_formula("births ~ 1", table).fit()
        mixed = poisson("births ~ (1 | province)", table)
    assert sum("withheld as NaN" in str(x.message) for x in caught) == 2
    assert dispersed.bse.isna().all() and mixed.bse.isna().all()
    assert mixed.effects()["M_se"].isnull().all() and mixed.effects()["M"].notnull().all()


def test_rates_of_a_census_table_have_its_own_errors(roster, census):
    single = ctglm.own_children(roster, census.life_table, by="province", ages=(15, 50))
    grouped = ctglm.own_children(roster, census.life_table, by="province", ages=(15, 50), step=5)
    rates = ctglm.rates(single, by="province", reference=11)
    for name in ("asfr", "tfr"):
        for end in ("", "_se", "_lower"):
            assert_allclose(rates[name + end], grouped[f"{name}_pooled{end}"], rtol=1e-7)
    # Provinces are strata here, so they are independent.
    se = rates["tfr_se"]
    assert_allclose(rates["tfr_difference_se"][1:], np.hypot(se[1:], se[0]), rtol=1e-7)


def test_a_direct_table_gives_a_fit_the_errors_of_its_women(census):
    roster = Roster.from_long_form(census.data, **OPTIONS)
    table = ctglm.direct_method(roster, "recent_births", ages=(20, 50), by="province")
    women = census.data[(census.data["P304"] == 2) & census.data["P306"].between(20, 49)]
    rows = women.assign(
        births=women["recent_births"].fillna(0), exposure=1.0, age=women["P306"] // 5 * 5
    )
    design = ctglm.SurveyDesign(OPTIONS["weight"], OPTIONS["strata"], OPTIONS["psu"])
    expected = poisson(
        "births ~ C(province)", rows, age="age", width=5, design=design, all_women=True
    )
    fit = poisson("births ~ C(province)", table, all_women=True)
    assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert_allclose(fit.bse, expected.bse, rtol=2e-3)


def test_shares_that_were_changed_are_taken_as_known(roster, census):
    own = ctglm.own_children(roster, census.life_table, **AGES)
    married = 0.9 * ctglm.share_married(roster, "ever_married", 1, **AGES)
    with pytest.warns(ctglm.DataWarning, match="proportions married as known"):
        poisson("births ~ 1", ctglm.marital_table(own, married))


def test_shares_must_be_the_tables_own_and_used_once(roster, census):
    own = ctglm.own_children(roster, census.life_table, by="province", **AGES)
    married = ctglm.share_married(roster, "ever_married", 1, by="province", **AGES)
    one = ctglm.marital_table(own.sel(province=11), married.sel(province=11))
    assert_allclose(
        poisson("births ~ 1", one).bse,
        poisson("births ~ 1", marital(roster, census).sel(province=11)).bse,
    )
    assert "table's estimates" in repr(ctglm.regression_table(poisson("births ~ 1", one)))
    with pytest.raises(ValueError, match="for province = 12"):
        ctglm.marital_table(own.sel(province=11), married.sel(province=12))
    with pytest.raises(ValueError, match="married women's already"):
        ctglm.marital_table(one, married.sel(province=11))


def test_small_areas_and_codes_for_not_stated_are_reported(census):
    data = census.data.assign(province=1 * (census.data["block"] > 9))
    roster = Roster.from_long_form(data, **OPTIONS)
    with pytest.warns(ctglm.DataWarning, match="as few as 9 PSUs"):
        poisson("births ~ C(province)", marital(roster, census))
    data["ever_married"] = data["ever_married"].mask(data["household"] % 4 == 0, 9)
    with pytest.warns(ctglm.DataWarning, match="is 9 count as not married"):
        ctglm.share_married(Roster.from_long_form(data, **OPTIONS), "ever_married", 1)


def test_files_that_change_under_a_roster_are_refused(census, tmp_path):
    census.data.to_parquet(path := tmp_path / "a.parquet")
    roster = Roster.from_long_form(dd.read_parquet(path), **OPTIONS)
    census.data.assign(weight=3 * census.data["weight"]).to_parquet(path)
    with pytest.raises(ValueError, match="files have changed"):
        roster.population()


@pytest.mark.filterwarnings("ignore:.* rest on (as few as|5 degrees)")
@pytest.mark.parametrize("order", ["sorted", "scattered", "large PSUs"])
def test_parts_give_the_same_errors_and_leave_no_files(census, tmp_path, order):
    data = census.data.sample(frac=1, random_state=0) if order == "scattered" else census.data
    data = data.assign(block=data["block"] // 200) if order == "large PSUs" else data
    data = data.assign(province=data["province"].astype(str).astype("category")).reset_index(
        drop=True
    )
    expected = poisson("births ~ province", marital(Roster.from_long_form(data, **OPTIONS), census))

    def run():
        with dask.config.set({"temporary-directory": str(tmp_path)}):
            parted = Roster.from_long_form(
                dd.from_pandas(data, npartitions=13, sort=False), **OPTIONS
            )
        files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.arrow")}
        assert bool(files) == (order == "scattered")
        table = marital(parted, census)
        assert_allclose(
            poisson("births ~ province", table).cov_params(), expected.cov_params(), atol=1e-12
        )
        assert files == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.arrow")}
        return table

    table = run()
    gc.collect()
    assert "Taylor" in table.attrs["errors"] and not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [0, 2])
@pytest.mark.parametrize("fault", ["cut", "overwritten"])
def test_a_damaged_file_is_named(census, tmp_path, capsys, fault, number):
    dd.from_pandas(census.data, npartitions=4).to_parquet(tmp_path, write_index=False)
    whole = (path := tmp_path / f"part.{number}.parquet").read_bytes()
    half = len(whole) // 2
    path.write_bytes(
        whole[:half] if fault == "cut" else whole[:4] + b"\xff" * half + whole[half + 4 :]
    )
    assert main(["own-children", str(tmp_path), "--household", "household", "--e0", "70"]) == 1
    assert f"1 file is damaged or cut short: {path}" in capsys.readouterr().err
