"""Errors of M and m from a roster's PSUs, and rosters in parts."""

import gc
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ctglm
from ctglm import CoaleTrussellPoisson, Roster
from ctglm.cli.main import main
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


def test_a_table_that_lost_its_way_back_warns(roster, census, tmp_path):
    table = marital(roster, census)
    table.to_netcdf(tmp_path / "a.nc")
    edited = table.assign(births=table["births"] * 1.1)
    for other in (xr.load_dataset(tmp_path / "a.nc"), pickle.loads(pickle.dumps(table)), edited):
        with pytest.warns(ctglm.DataWarning) as said:
            poisson("births ~ 1", other)
        assert "weighted totals" in str(said[0].message)
    assert "PSUs could not be used" in str(said[1].message)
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
